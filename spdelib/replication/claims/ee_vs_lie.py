"""The paper's Table 4 beside ours, and the claims of notebook 04."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ..._analysis.estimate import Estimate
from ..._analysis.orders import of
from ..._equation.problem import Problem
from ...display.notebook import OURS, PAPER, Run
from ...display.tables import digits, power
from .. import paper, verdicts
from ..comparison import beside, cells, last, listing
from ._judge import Judge, Problems, Tables

_PAIR = ("ee", "lie")


def _cells(errors: Tables, *schemes: str) -> dict[paper.Cell, Estimate]:
    return cells({(k, s): of(errors[k], s) for k in errors for s in schemes}, "tau")


def table4(run: Run, errors: Tables) -> None:
    rows = beside(_cells(errors, *_PAIR), paper.TABLE4, "τ")
    run.table("table4", rows, "Table 4. Errors against the reference, ours and the paper's.")


def guess(run: Run, problems: Problems, error: Callable[[Problem, float], float]) -> None:
    """`error` gives the guess at the paper's LIE entry for a problem and a step."""
    ours = {
        (k, tau, "lie"): digits(error(problem, tau))
        for k, problem in problems.items()
        for tau in paper.table4(k, "lie")["tau"]
    }
    caption = "LIE at 16 τ, in closed form for f = 1 + 2u, beside the paper's LIE at τ."
    run.table("guess", beside(ours, paper.TABLE4, "τ"), caption)


def judge(run: Run, problems: Problems, phi: Any, *, errors: Tables, with_aee: Tables) -> None:
    judge = Judge(run, problems, phi)
    judge.expect_tables(errors)
    judge.expect_tables(with_aee)
    claim = judge.claim
    comparable = judge.intact and (run.n, run.tau_ref) == (100, 2**-15) and run.T >= paper.SETTLED
    for s in _PAIR:
        evidence, verdict = verdicts.agreement(ours := _cells(errors, s), paper.TABLE4, comparable)
        theirs, here = last(paper.TABLE4, ours, s, "at τ")
        claim(f"Table 4: {s.upper()}", PAPER, theirs, f"{here}; {evidence}", verdict, "table4")
    reversal = all(verdicts.exceeds(t, "ee", "lie") == verdicts.CONFIRMED for t in errors.values())
    here = "LIE is more accurate at every step" if reversal else "no clear reversal"
    verdict = verdicts.printed_ranking(errors.values(), "lie", "ee", comparable)
    claim("Table 4: ranking", PAPER, "EE is more accurate", here, verdict, "variances")
    step = min(run.aee_taus, key=lambda tau: abs(tau - 2**-6))
    gains = {k: verdicts.ratio(t[t["tau"] == step], "ee", "aee") for k, t in with_aee.items()}
    here = f"at τ = {power(step)}, the error of EE is {listing(gains)} times that of aee"
    verdict = verdicts.weakest(
        verdicts.exceeds(t, s, "aee") for t in with_aee.values() for s in _PAIR
    )
    claim("aee beats both", OURS, "a smaller error at every step", here, verdict, "aee")
