"""The claims of notebook 04, which compares `ee` with `lie` as in the paper's Table 4."""

from collections.abc import Callable
from typing import Any

from ..._analysis.estimate import Estimate
from ..._analysis.orders import rows_of_scheme
from ..._equation.problem import Problem
from ...display.notebook import OURS, PAPER, Run
from ...display.tables import digits, power
from .. import paper, verdicts
from ..closed_form import slope
from ..comparison import beside, cells, last, listing
from ._judge import Judge, Problems, Tables

_EE_AND_LIE = ("ee", "lie")
#: We infer that the printed column of LIE was computed with steps this many times the stated ones.
FACTOR = 20


def scheme_cells(errors: Tables, *schemes: str) -> dict[paper.Cell, Estimate]:
    """Return the errors of these schemes, keyed by (noise, tau, scheme)."""
    return cells({(k, s): rows_of_scheme(errors[k], s) for k in errors for s in schemes}, "tau")


def table4(run: Run, errors: Tables) -> None:
    """Show our errors of `ee` and `lie` beside the paper's Table 4."""
    rows = beside(scheme_cells(errors, *_EE_AND_LIE), paper.TABLE4, "τ")
    run.table("table4", rows, "Table 4. Errors against the reference, ours and the paper's.")


def _by_stated_step(longer: Tables) -> dict[paper.Cell, Estimate]:
    """Return the errors of `lie` at the longer steps, keyed by (noise, stated step, "lie")."""
    stated = {(k, "lie"): table.assign(tau=table["tau"] / FACTOR) for k, table in longer.items()}
    return cells(stated, "tau")


def longer_steps(run: Run, longer: Tables) -> None:
    """Show the errors of `lie` at the longer steps beside the paper's column of LIE."""
    rows = []
    for (noise, tau, _), error in _by_stated_step(longer).items():
        printed = paper.TABLE4.get((noise, tau, "lie"))
        rows.append({"noise": noise, "τ as stated": tau, "step taken": FACTOR * tau, "lie": error})
        rows[-1]["lie paper"] = printed
    run.table("longer_steps", rows, f"LIE at {FACTOR} times the stated step, and the paper's LIE.")


def _judge_longer_steps(judge: Judge, longer: Tables) -> None:
    """Record our claim that the longer steps give the printed cells of LIE, and their slopes."""
    run, ours = judge.run, _by_stated_step(longer)
    comparable = judge.intact and (run.n, run.long_tau_ref, run.long_T) == (100, FACTOR / 2**15, 20)
    evidence, on_cells = verdicts.agreement(ours, paper.TABLE4, comparable)
    fits = {noise: verdicts.order(table) for noise, table in longer.items()}
    printed = {noise: slope(paper.table4(noise, "lie")) for noise in longer}
    on_slopes = verdicts.agreement(
        {(noise, 0, "slope"): fit for noise, fit in fits.items() if fit},
        {(noise, 0, "slope"): value for noise, value in printed.items()},
        comparable and ours.keys() == {cell for cell in paper.TABLE4 if cell[2] == "lie"},
        rounding=0.005,
    )[1]
    judge.claim(
        f"Table 4: LIE, at {FACTOR} times the step",
        f"{OURS}, inferred from Table 4",
        f"2^j steps over T = 20 give the printed column, whose slopes are {listing(printed)}",
        f"{last(paper.TABLE4, ours, 'lie', 'for the stated τ')[1]}; {evidence}; "
        f"slopes {listing(fits)}",
        verdicts.weakest([on_cells, on_slopes]),
        "longer_steps",
    )


def guess(run: Run, problems: Problems, error: Callable[[Problem, float], float]) -> None:
    """Show `error(problem, tau)` beside the paper's LIE. Earlier editions of chapter 4 call it."""
    guesses = {
        (noise, tau, "lie"): digits(error(problem, tau))
        for noise, problem in problems.items()
        for tau in paper.table4(noise, "lie")["tau"]
    }
    caption = "LIE at 16 τ, in closed form for f = 1 + 2u, beside the paper's LIE at τ."
    run.table("guess", beside(guesses, paper.TABLE4, "τ"), caption)


def judge(
    run: Run,
    problems: Problems,
    phi: Any,
    *,
    errors: Tables,
    with_aee: Tables,
    longer: Tables | None = None,
) -> None:
    """Record the claims on the two columns of Table 4, on their ranking, and on `aee`.

    `errors` has a table of `ee` and `lie` for each noise. The tables in `with_aee` also have `aee`.
    `longer` has the errors of `lie` at FACTOR times the steps. The printed column of LIE is taken
    to have their standard errors, which are larger than those at the stated steps.
    """
    judge = Judge(run, problems, phi)
    judge.expect_tables(errors)
    judge.expect_tables(with_aee)
    judge.expect_tables(longer or {})
    claim, like_printed = judge.claim, _by_stated_step(longer or {})
    comparable = judge.intact and (run.n, run.tau_ref) == (100, 2**-15) and run.T >= paper.SETTLED
    for scheme in _EE_AND_LIE:
        ours = scheme_cells(errors, scheme)
        evidence, verdict = verdicts.agreement(ours, paper.TABLE4, comparable, 0, like_printed)
        stated, here = last(paper.TABLE4, ours, scheme, "at τ")
        claim(f"Table 4: {scheme.upper()}", PAPER, stated, f"{here}; {evidence}", verdict, "table4")
    reversal = all(verdicts.exceeds(t, "ee", "lie") == verdicts.CONFIRMED for t in errors.values())
    here = "LIE is more accurate at every step" if reversal else "no clear reversal"
    verdict = verdicts.printed_ranking(errors.values(), "lie", "ee", comparable)
    claim("Table 4: ranking", PAPER, "EE is more accurate", here, verdict, "table4")
    if longer:
        _judge_longer_steps(judge, longer)
    step = min(run.aee_taus, key=lambda tau: abs(tau - 2**-6))
    ratios = {k: verdicts.ratio(t[t["tau"] == step], "ee", "aee") for k, t in with_aee.items()}
    here = f"at τ = {power(step)}, the error of EE is {listing(ratios)} times that of aee"
    verdict = verdicts.weakest(
        verdicts.exceeds(t, scheme, "aee") for t in with_aee.values() for scheme in _EE_AND_LIE
    )
    claim("aee beats both", OURS, "a smaller error at every step", here, verdict, "aee")
