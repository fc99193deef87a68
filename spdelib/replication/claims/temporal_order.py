"""The claims of notebook 03, on the order in tau."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ...display.notebook import PAPER, Run
from .. import paper, verdicts
from ..closed_form import linear_errors, slope
from ..comparison import listing
from ._judge import Judge, Problems, Tables


def judge(
    run: Run, problems: Problems, phi: Any, *, errors: Tables, sweep: Mapping[float, pd.DataFrame]
) -> None:
    """Record the claims that the weak order in tau is beta.

    `errors` has the tables of Figure 1b by noise, and `sweep` has error tables by the exponent p of
    q = i^-p.
    """
    judge = Judge(run, problems, phi)
    judge.expect_tables(errors)
    comparable = (run.n, sorted(run.taus), run.tau_ref) == (100, paper.TAUS, 2**-15)
    fits = {noise: verdicts.order(table) for noise, table in errors.items()}
    verdict = verdicts.printed_orders(fits, paper.BETA, comparable and run.T >= paper.SETTLED)
    stated = listing(paper.BETA)
    judge.claim("Figure 1b: order in τ", PAPER, stated, listing(fits), verdict, "figure1b")

    def follows(p: float) -> str:
        problem = problems["white"].replace(q=f"i^-{p}")
        linear = linear_errors(problem, "tau", run.sweep_taus, {}, n=run.n)
        far = slope(linear_errors(problem, "tau", [2**-22, 2**-24], {}))
        return verdicts.follows(sweep[p], linear, far, min(1, (1 + p) / 2))

    extremes = {f"s = {p:g}": verdicts.order(sweep[p]) for p in (min(sweep), max(sweep))}
    judge.claim(
        "Order in τ, from white to smooth noise",
        f"{PAPER}, Theorem 4.11",
        "β = min(1, (1 + s)/2) for q = i^-s",
        f"measured {listing(extremes)}",
        verdicts.weakest(map(follows, sweep)),
        "beta",
    )
