"""The claims of notebook 05, on schemes of higher order."""

from collections.abc import Mapping
from typing import Any

from ..._analysis.estimate import Estimate
from ..._analysis.orders import rows_of_scheme
from ..._equation.schemes import SCHEMES
from ...display.notebook import OURS, PAPER, Run
from .. import verdicts
from ..closed_form import linear_errors, slope
from ..comparison import listing
from ._judge import TANGENT, Judge, Problems, Tables

#: A drift that is far from linear, unlike the paper's f.
CURVED_F = "5*cos(3*u)"
_TINY_STEPS = [2**-12, 2**-13]


def _judge_order(judge: Judge, scheme: str, errors: Tables) -> None:
    """Record the claim that a scheme has its stated orders, by the rule `verdicts.follows`."""
    stated = dict(zip(errors, SCHEMES[scheme].orders, strict=True))
    linear, far = {}, {}
    for k, problem in judge.problems.items():
        linear[k] = linear_errors(problem, "tau", judge.run.taus, {}, scheme=scheme)
        far[k] = slope(linear_errors(problem, "tau", _TINY_STEPS, {}, scheme=scheme))
    fits = {k: verdicts.order(table) for k, table in errors.items()}
    judge.claim(
        f"Order of {scheme}, for the paper's f",
        f"{PAPER}, Theorem 4.11" if scheme == "ee" else OURS,
        listing(stated),
        f"measured {listing(fits)}; at steps near 2^-13, the {TANGENT} has {listing(far)}",
        verdicts.weakest(verdicts.follows(errors[k], linear[k], far[k], stated[k]) for k in far),
        "schemes",
        "orders",
    )


def _judge_linear_case(judge: Judge) -> None:
    """Record Bréhier and Vilmart's claim, which is for a linear equation and white noise."""
    table = linear_errors(judge.problems["white"], "tau", _TINY_STEPS, {}, scheme="postprocessed")
    judge.claim(
        "Order of postprocessed, for an affine f",
        "Bréhier and Vilmart",
        "1.5 (white)",
        f"at steps near 2^-13, the exact law for f = 1 + 2u has {slope(table)}",
        verdicts.orders({"white": verdicts.order(table)}, {"white": 1.5}),
        table="orders",
    )


def judge(
    run: Run,
    problems: Problems,
    phi: Any,
    *,
    errors: Mapping[str, Tables],
    curved: Tables,
    limit: Estimate,
    truth: float,
) -> None:
    """Record the claims on the order of each scheme, and on `ergodic_limit`.

    `errors` has tables by noise and scheme for the paper's f, and `curved` has tables by noise for
    `CURVED_F`. `limit` and `truth` are the computed and the exact limit for white noise.
    """
    judge = Judge(run, problems, phi)
    judge.expect_tables(curved, {noise: p.replace(f=CURVED_F) for noise, p in problems.items()})
    for scheme in SCHEMES:
        _judge_order(judge, scheme, {noise: errors[noise][scheme] for noise in problems})
    _judge_linear_case(judge)
    for scheme in SCHEMES:
        for noise, order in zip(problems, SCHEMES[scheme].orders, strict=True):
            fit = {noise: verdicts.order(rows_of_scheme(curved[noise], scheme))}
            item = f"Order of {scheme}, for a curved f and {noise} noise"
            verdict = verdicts.orders(fit, {noise: order})
            judge.claim(item, OURS, f"{order:g}", listing(fit), verdict, "curved")
    judge.claim(
        "ergodic_limit finds the limit",
        OURS,
        "its interval holds the exact value",
        f"{limit}; exactly {truth:.9f}",
        verdicts.near(limit, truth),
        table="levels",
    )
