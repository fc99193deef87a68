"""The claims of notebook 04, which compares `ee` with `lie` as in the paper's Table 4."""

from collections.abc import Callable
from typing import Any

from ..._analysis.estimate import Estimate
from ..._analysis.orders import rows_of_scheme
from ..._equation.problem import Problem
from ...display.notebook import OURS, PAPER, Run
from ...display.tables import digits, power
from .. import paper, verdicts
from ..comparison import beside, cells, last, listing
from ._judge import Judge, Problems, Tables

_EE_AND_LIE = ("ee", "lie")


def scheme_cells(errors: Tables, *schemes: str) -> dict[paper.Cell, Estimate]:
    """Return the errors of these schemes, keyed by (noise, tau, scheme)."""
    return cells({(k, s): rows_of_scheme(errors[k], s) for k in errors for s in schemes}, "tau")


def table4(run: Run, errors: Tables) -> None:
    """Show our errors of `ee` and `lie` beside the paper's Table 4."""
    rows = beside(scheme_cells(errors, *_EE_AND_LIE), paper.TABLE4, "τ")
    run.table("table4", rows, "Table 4. Errors against the reference, ours and the paper's.")


def guess(run: Run, problems: Problems, error: Callable[[Problem, float], float]) -> None:
    """Show a guess at the paper's errors of LIE beside them. `error(problem, tau)` gives it."""
    guesses = {
        (noise, tau, "lie"): digits(error(problem, tau))
        for noise, problem in problems.items()
        for tau in paper.table4(noise, "lie")["tau"]
    }
    caption = "LIE at 16 τ, in closed form for f = 1 + 2u, beside the paper's LIE at τ."
    run.table("guess", beside(guesses, paper.TABLE4, "τ"), caption)


def judge(run: Run, problems: Problems, phi: Any, *, errors: Tables, with_aee: Tables) -> None:
    """Record the claims on the two columns of Table 4, on their ranking, and on `aee`.

    `errors` has a table of `ee` and `lie` for each noise. The tables in `with_aee` also have `aee`.
    """
    judge = Judge(run, problems, phi)
    judge.expect_tables(errors)
    judge.expect_tables(with_aee)
    claim = judge.claim
    comparable = judge.intact and (run.n, run.tau_ref) == (100, 2**-15) and run.T >= paper.SETTLED
    for scheme in _EE_AND_LIE:
        ours = scheme_cells(errors, scheme)
        evidence, verdict = verdicts.agreement(ours, paper.TABLE4, comparable)
        stated, here = last(paper.TABLE4, ours, scheme, "at τ")
        claim(f"Table 4: {scheme.upper()}", PAPER, stated, f"{here}; {evidence}", verdict, "table4")
    reversal = all(verdicts.exceeds(t, "ee", "lie") == verdicts.CONFIRMED for t in errors.values())
    here = "LIE is more accurate at every step" if reversal else "no clear reversal"
    verdict = verdicts.printed_ranking(errors.values(), "lie", "ee", comparable)
    claim("Table 4: ranking", PAPER, "EE is more accurate", here, verdict, "variances")
    step = min(run.aee_taus, key=lambda tau: abs(tau - 2**-6))
    ratios = {k: verdicts.ratio(t[t["tau"] == step], "ee", "aee") for k, t in with_aee.items()}
    here = f"at τ = {power(step)}, the error of EE is {listing(ratios)} times that of aee"
    verdict = verdicts.weakest(
        verdicts.exceeds(t, scheme, "aee") for t in with_aee.values() for scheme in _EE_AND_LIE
    )
    claim("aee beats both", OURS, "a smaller error at every step", here, verdict, "aee")
