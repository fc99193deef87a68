"""The claims of notebook 05."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..._analysis.estimate import Estimate
from ..._analysis.orders import of
from ..._equation.schemes import SCHEMES
from ...display.notebook import OURS, PAPER, Run
from .. import verdicts
from ..closed_form import linear_errors, slope
from ..comparison import listing
from ._judge import TANGENT, Judge, Problems, Tables

_CURVED = "5*cos(3*u)"
#: Who states a scheme's orders for the paper's f, where that is not we alone.
_WHOSE = {
    "ee": f"{PAPER}, Theorem 4.11",
    "lie": f"Bréhier, 2014, for white noise and a bounded f; else {OURS}",
    "postprocessed": f"Bréhier and Vilmart, in a linear case; else {OURS}",
}


def _order(judge: Judge, scheme: str, errors: Tables) -> None:
    stated = dict(zip(errors, SCHEMES[scheme].orders, strict=True))
    linear, far = {}, {}
    for k, problem in judge.problems.items():
        linear[k] = linear_errors(problem, "tau", judge.run.taus, {}, scheme=scheme)
        far[k] = slope(linear_errors(problem, "tau", [2**-12, 2**-13], {}, scheme=scheme))
    fits = {k: verdicts.order(table) for k, table in errors.items()}
    judge.claim(
        f"Order of {scheme}",
        _WHOSE.get(scheme, OURS),
        listing(stated),
        f"measured {listing(fits)}; at steps near 2^-13, the {TANGENT} has {listing(far)}",
        verdicts.weakest(verdicts.follows(errors[k], linear[k], far[k], stated[k]) for k in far),
        "schemes",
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
    """`errors` is by noise and scheme; `limit` and `truth` are those for white noise."""
    judge = Judge(run, problems, phi)
    judge.expect_tables(curved, {k: p.replace(f=_CURVED) for k, p in problems.items()})
    for s in SCHEMES:
        _order(judge, s, {k: errors[k][s] for k in problems})
    for s in SCHEMES:
        for k, order in zip(problems, SCHEMES[s].orders, strict=True):
            fit = {k: verdicts.order(of(curved[k], s))}
            item, verdict = (
                f"{s} is near its order for a curved f, {k}",
                verdicts.orders(fit, {k: order}),
            )
            judge.claim(item, OURS, f"{order:g}", listing(fit), verdict, "curved")
    judge.claim(
        "ergodic_limit finds the limit",
        OURS,
        "its interval holds the exact value",
        f"{limit}; exactly {truth:.9f}",
        verdicts.near(limit, truth),
        "schemes",
    )
