"""The claims of notebook 01, on ergodicity, and our versions of the paper's Tables 1 to 3."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._analysis.estimate import Estimate
from ..._analysis.paths import Paths
from ..._equation.problem import Problem
from ...display.notebook import OURS, PAPER, Run
from .. import paper, verdicts
from ..closed_form import linear_h1_moments, slope
from ..comparison import beside, cells, last, listing
from ._judge import TANGENT, Judge, Problems, Tables, is_h1_moment, same

_Averages = Mapping[str, Mapping[str, Tables]]  # by noise, initial condition and test function
_Startup = Mapping[str, Mapping[str, Estimate]]  # by noise and initial condition
_Cells = dict[paper.Cell, Estimate]


def table1_cells(run: Run, averages: _Averages) -> _Cells:
    """Return the time averages of exp(-r²), keyed by (noise, T, initial condition)."""
    columns = {(k, u0): by_u0[u0]["exp(-r²)"] for k, by_u0 in averages.items() for u0 in by_u0}
    return cells(columns, "T", run.times)


def table2_cells(run: Run, averages: _Averages) -> _Cells:
    """Return the time averages from u0², keyed by (noise, T, test function)."""
    columns = {(k, phi): table for k in averages for phi, table in averages[k]["u0²"].items()}
    return cells(columns, "T", run.times)


def startup_cells(run: Run, c: _Startup) -> _Cells:
    """Return the start-up constants, keyed by (noise, first T, initial condition)."""
    return {(noise, min(run.times), u0): c[noise][u0] for noise in c for u0 in c[noise]}


def table3_cells(run: Run, columns: Mapping[str, Tables]) -> _Cells:
    """Return the absolute errors, as the paper prints them, keyed by (noise, T, column)."""
    absolute = {
        (noise, name): table.assign(T=sorted(run.table3_times), error=table["error"].abs())
        for name, tables in columns.items()
        for noise, table in tables.items()
    }
    return cells(absolute, "T")


def table1(run: Run, averages: _Averages) -> None:
    """Show our time averages from three initial conditions beside the paper's Table 1."""
    rows = beside(table1_cells(run, averages), paper.TABLE1, "T")
    run.table("table1", rows, "Table 1. Time averages of exp(-r²) from three initial conditions.")


def startup(run: Run, c: _Startup) -> None:
    """Show our start-up constants c beside those of the paper, `paper.STARTUP`."""
    caption = "The start-up c: T times the gap from the average for u0¹."
    run.table("startup", beside(startup_cells(run, c), paper.STARTUP, "T"), caption)


def table2(run: Run, averages: _Averages) -> None:
    """Show our time averages of three test functions beside the paper's Table 2."""
    rows = beside(table2_cells(run, averages), paper.TABLE2, "T")
    run.table("table2", rows, "Table 2. Time averages of three test functions, from u0².")


def table3_temporal(run: Run, errors: Tables) -> None:
    """Show our temporal errors beside those of the paper's Table 3."""
    rows = beside(table3_cells(run, {"temporal": errors}), paper.TABLE3, "T")
    run.table("table3_temporal", rows, "Table 3. The size of the error in time, at each T.")


def table3_spatial(run: Run, galerkin: Tables, n_point: Tables) -> None:
    """Show our spatial errors, by the Galerkin and the n-point rule, beside the paper's Table 3."""
    rows = beside(table3_cells(run, {"Galerkin": galerkin, "n-point": n_point}), paper.TABLE3, "T")
    caption = "Table 3. The size of the error in space; the last column is the printed one."
    run.table("table3_spatial", rows, caption)


def judge_averages(judge: Judge, averages1: _Cells, averages2: _Cells, c: _Cells) -> None:
    """Record the claims on Tables 1 and 2, from our cells for each and the start-up constants c.

    The limits are judged on the rows with T >= 100, where the effect of the start-up is small.
    """
    claim, comparable = judge.claim, judge.intact and (judge.run.n, judge.run.tau) == (100, 2**-6)
    tables = {1: (averages1, paper.TABLE1, "u0²"), 2: (averages2, paper.TABLE2, "sin r")}
    for number, (ours, printed, column) in tables.items():
        late = {cell: value for cell, value in ours.items() if cell[1] >= 100}
        evidence, verdict = verdicts.agreement(late, printed, comparable, rounding=5e-6)
        stated, here = last(printed, ours, column, f"{column} at T")
        here += f"; {evidence}"
        item = f"Table {number}: limits"
        claim(item, PAPER, stated, here, verdict, "running_averages", f"table{number}")
    each_cell = verdicts.agreement(averages1, paper.TABLE1, comparable, rounding=5e-6)[0]
    evidence, verdict = verdicts.agreement(c, paper.STARTUP, comparable, rounding=1e-4)
    stated, here = last(paper.STARTUP, c, "u0²", "c for u0² at T")
    here += (
        f"; {evidence}; c/T fades, so the limits are not affected; in Table 1 itself, {each_cell}"
    )
    whose = f"{OURS}, inferred from Table 1"  # The paper states no such constant.
    claim("Table 1: start-up", whose, stated, here, verdict, "running_averages", "startup")
    misprints = paper.misprints()
    stated, here = (" and ".join(map(str, side)) for side in (misprints, misprints.values()))
    here = f"its Table 1 has {here} for the same quantities"
    claim("Table 2: first column", PAPER, stated, here, verdicts.repeated(misprints), "", "table2")


def judge_table3(judge: Judge, temporal: _Cells, galerkin: _Cells, n_point: _Cells) -> None:
    """Record the claims on Table 3.

    The cells of both `galerkin` and `n_point` have the column "n-point", which is the name of the
    printed spatial column.
    """
    run, claim = judge.run, judge.claim
    as_printed = judge.intact and (run.table3_n_ref, run.table3_tau) == (100, 2**-5)
    comparable = as_printed and run.table3_tau_ref == 2**-8
    evidence, verdict = verdicts.agreement(temporal, paper.TABLE3, comparable)
    stated, here = last(paper.TABLE3, temporal, "temporal", "at T")
    claim("Table 3: temporal", PAPER, stated, f"{here}; {evidence}", verdict, "", "table3_temporal")
    comparable = as_printed and run.table3_n == 50
    evidence, verdict = verdicts.agreement(galerkin, paper.TABLE3, comparable)
    stated, here = last(paper.TABLE3, galerkin, "n-point", "at T")
    here = f"by the Galerkin method, {here}; {evidence}"
    claim("Table 3: spatial", PAPER, stated, here, verdict, "", "table3_spatial")
    evidence, verdict = verdicts.agreement(n_point, paper.TABLE3, comparable)
    here = f"{last(paper.TABLE3, n_point, 'n-point', 'at T')[1]}; {evidence}"
    stated = "an n-point rule for f gives the printed column"
    claim(
        "Table 3: spatial, as quadrature error", OURS, stated, here, verdict, "", "table3_spatial"
    )


def moment_change(paths: Paths, power: float = 2) -> Estimate | None:
    """Return the change in E r^power from the first half to the second half of the run.

    Times before `paper.SETTLED` are left out. The result is None if fewer than two times remain.
    """
    settled = paths.norms()[paths.times >= paper.SETTLED] ** power
    if len(settled) < 2:
        return None
    early, late = np.array_split(settled, 2)
    return Estimate.of(late.mean(0) - early.mean(0))


def _judge_bounds(
    judge: Judge, pairs: Mapping[str, Sequence[Paths]], moments: Mapping[str, Paths], h1: Tables
) -> None:
    """Record the claims that pairs of paths contract, and on the bounds of Lemmas 4.1 and 4.2."""
    run, claim, worst = judge.run, judge.claim, {}
    for k, (a, b) in pairs.items():
        distance = np.linalg.norm(a.coefficients - b.coefficients, axis=-1).max(1)
        bound = distance[0] * np.exp(-a.problem.assumptions().contraction_rate * a.times)
        worst[k] = float((distance / bound)[1:].max())
    here = f"no pair is further apart than {listing(worst)} times the bound"
    verdict = verdicts.holds(max(worst.values()) <= 1)
    claim("Contraction", OURS, "at rate λ1 - L_F or more", here, verdict, "contraction")
    changes = {k: moment_change(paths) for k, paths in moments.items()}
    here = f"from the first half of the run to the second, E r² changed by {listing(changes)}"
    verdict = verdicts.weakest(verdicts.near(change, 0) for change in changes.values())
    claim(
        "Moments",
        f"{PAPER}, Lemma 4.1 for γ = 0",
        "E r² is bounded in time",
        here,
        verdict,
        "moments",
    )
    linear = {k: linear_h1_moments(judge.problems[k], run.n, run.h1_taus) for k in h1}
    far = {k: slope(linear_h1_moments(judge.problems[k], 2**14, [2**-22, 2**-24])) for k in h1}
    here = f"at steps near 2^-23, the {TANGENT} has the slope {listing(far)}"
    verdict = verdicts.weakest(
        verdicts.follows(h1[k], linear[k], far[k], paper.BETA[k] - 1) for k in h1
    )
    claim("H1 moment", f"{PAPER}, Lemma 4.2", "at most C τ^(β - 1 - ε)", here, verdict, "h1_moment")


def judge(
    run: Run,
    problems: Problems,
    phi: Any,
    *,
    starts: Mapping[str, Any],
    phis: Mapping[str, Any],
    averages: _Averages,
    c: _Startup,
    temporal: Tables,
    galerkin: Tables,
    n_point: Tables,
    pairs: Mapping[str, Sequence[Paths]],
    moments: Mapping[str, Paths],
    h1: Tables,
    h1_phi: Any,
) -> None:
    """Record all claims of the notebook.

    `starts` and `phis` are the initial conditions and test functions of the time `averages`, and
    `c` has the start-up constants. `temporal`, `galerkin` and `n_point` are the errors for Table 3.
    `pairs` has paths from two initial conditions on the same noise, and `moments` the paths for E
    r². `h1` has the means of `h1_phi` in its column `error`. `h1_phi` must be sum(lam y^2), which
    is checked unless it is None.
    """
    judge = Judge(run, problems, phi)
    ours, printed = ({k: Problem(u0=u0s[k]) for k in u0s} for u0s in (starts, paper.STARTS))
    judge.expect(same(ours, printed) and same(phis, paper.PHIS))
    judge.expect(h1_phi is None or is_h1_moment(h1_phi, problems["white"], run.n))
    for tables in (temporal, galerkin, n_point):
        judge.expect_tables(tables)
    judge_averages(
        judge, table1_cells(run, averages), table2_cells(run, averages), startup_cells(run, c)
    )
    spatial = (table3_cells(run, {"n-point": tables}) for tables in (galerkin, n_point))
    judge_table3(judge, table3_cells(run, {"temporal": temporal}), *spatial)
    _judge_bounds(judge, pairs, moments, h1)
