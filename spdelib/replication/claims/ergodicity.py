"""The paper's Tables 1 to 3 beside ours, and the claims of notebook 01."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._analysis.estimate import Estimate
from ..._analysis.simulation import Paths
from ..._equation.problem import Problem
from ...display.notebook import OURS, PAPER, Run
from .. import paper, verdicts
from ..closed_form import linear_h1_moments, slope
from ..comparison import beside, cells, last, listing
from ._judge import TANGENT, Judge, Problems, Tables, is_h1_moment, same

_Averages = Mapping[str, Mapping[str, Tables]]  # by noise, start and test function
_Startup = Mapping[str, Mapping[str, Estimate]]  # by noise and start
_Cells = dict[paper.Cell, Estimate]


def _first(run: Run, averages: _Averages) -> _Cells:
    columns = {(k, u0): own[u0]["exp(-r²)"] for k, own in averages.items() for u0 in own}
    return cells(columns, "T", run.times)


def _second(run: Run, averages: _Averages) -> _Cells:
    columns = {(k, phi): own["u0²"][phi] for k, own in averages.items() for phi in own["u0²"]}
    return cells(columns, "T", run.times)


def _startup(run: Run, c: _Startup) -> _Cells:
    return {(k, min(run.times), u0): own[u0] for k, own in c.items() for u0 in own}


def _third(run: Run, columns: Mapping[str, Tables]) -> _Cells:
    """The errors without their signs, as the paper prints them."""
    sizes = {
        (k, name): table.assign(T=sorted(run.table3_times), error=table["error"].abs())
        for name, tables in columns.items()
        for k, table in tables.items()
    }
    return cells(sizes, "T")


def table1(run: Run, averages: _Averages) -> None:
    rows = beside(_first(run, averages), paper.TABLE1, "T")
    run.table("table1", rows, "Table 1. Time averages of exp(-r²) from three starts.")


def startup(run: Run, c: _Startup) -> None:
    caption = "The start-up c: T times the gap from the average that starts at u0¹."
    run.table("startup", beside(_startup(run, c), paper.STARTUP, "T"), caption)


def table2(run: Run, averages: _Averages) -> None:
    rows = beside(_second(run, averages), paper.TABLE2, "T")
    run.table("table2", rows, "Table 2. Time averages of three test functions, from u0².")


def table3_temporal(run: Run, errors: Tables) -> None:
    rows = beside(_third(run, {"temporal": errors}), paper.TABLE3, "T")
    run.table("table3_temporal", rows, "Table 3. The size of the error in time, at each T.")


def table3_spatial(run: Run, galerkin: Tables, n_point: Tables) -> None:
    rows = beside(_third(run, {"Galerkin": galerkin, "n-point": n_point}), paper.TABLE3, "T")
    caption = "Table 3. The size of the error in space; the last column is the printed one."
    run.table("table3_spatial", rows, caption)


def _limits(judge: Judge, first: _Cells, second: _Cells, c: _Cells) -> None:
    claim, comparable = judge.claim, judge.intact and (judge.run.n, judge.run.tau) == (100, 2**-6)
    both = {1: (first, paper.TABLE1, "u0²"), 2: (second, paper.TABLE2, "sin r")}
    for number, (ours, printed, column) in both.items():
        late = {cell: value for cell, value in ours.items() if cell[1] >= 100}
        evidence, verdict = verdicts.agreement(late, printed, comparable, rounding=5e-6)
        theirs, here = last(printed, ours, column, f"{column} at T")
        here += f"; {evidence}"
        claim(f"Table {number}: limits", PAPER, theirs, here, verdict, "running_averages")
    evidence, verdict = verdicts.agreement(c, paper.STARTUP, comparable, rounding=1e-4)
    theirs, here = last(paper.STARTUP, c, "u0²", "c for u0² at T")
    here += f"; {evidence}; c/T fades, so the limits are not affected"
    claim("Table 1: start-up", PAPER, theirs, here, verdict)
    swaps = paper.misprints()
    theirs, here = (" and ".join(map(str, side)) for side in (swaps, swaps.values()))
    here = f"its Table 1 has {here} for the same quantities"
    claim("Table 2: first column", PAPER, theirs, here, verdicts.repeated(swaps))


def _errors(judge: Judge, temporal: _Cells, galerkin: _Cells, n_point: _Cells) -> None:
    """Both spatial columns come under the name of the printed one."""
    run, claim = judge.run, judge.claim
    shared = judge.intact and (run.table3_n_ref, run.table3_tau) == (100, 2**-5)
    comparable = shared and run.table3_tau_ref == 2**-8
    evidence, verdict = verdicts.agreement(temporal, paper.TABLE3, comparable)
    theirs, here = last(paper.TABLE3, temporal, "temporal", "at T")
    claim("Table 3: temporal", PAPER, theirs, f"{here}; {evidence}", verdict)
    comparable = shared and run.table3_n == 50
    evidence, verdict = verdicts.agreement(galerkin, paper.TABLE3, comparable)
    theirs, here = last(paper.TABLE3, galerkin, "n-point", "at T")
    claim("Table 3: spatial", PAPER, theirs, f"by the Galerkin method, {here}; {evidence}", verdict)
    evidence, verdict = verdicts.agreement(n_point, paper.TABLE3, comparable)
    here = last(paper.TABLE3, n_point, "n-point", "at T")[1]
    stated = "an n-point rule for f gives the printed column"
    claim("Table 3: spatial, as quadrature error", OURS, stated, f"{here}; {evidence}", verdict)


def _rise(paths: Paths, power: float = 2) -> Estimate | None:
    """E r^power in the later half of the settled times less the earlier; None if too short."""
    settled = paths.norms()[paths.times >= paper.SETTLED] ** power
    if len(settled) < 2:
        return None
    early, late = np.array_split(settled, 2)
    return Estimate.of(late.mean(0) - early.mean(0))


def _bounds(
    judge: Judge, pairs: Mapping[str, Sequence[Paths]], moments: Mapping[str, Paths], h1: Tables
) -> None:
    run, claim, worst = judge.run, judge.claim, {}
    for k, (a, b) in pairs.items():
        gap = np.linalg.norm(a.coefficients - b.coefficients, axis=-1).max(1)
        bound = gap[0] * np.exp(-a.problem.assumptions().contraction_rate * a.times)
        worst[k] = float((gap / bound)[1:].max())
    here = f"no pair is further apart than {listing(worst)} times the bound"
    verdict = verdicts.holds(max(worst.values()) <= 1)
    claim("Contraction", OURS, "at rate λ1 - L_F or more", here, verdict, "contraction")
    rises = {k: _rise(paths) for k, paths in moments.items()}
    here = f"from the first half of the run to the second, E r² changed by {listing(rises)}"
    verdict = verdicts.weakest(verdicts.near(rise, 0) for rise in rises.values())
    claim("Moments", f"{PAPER}, Lemma 4.1", "E r² is bounded in time", here, verdict, "moments")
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
    """`h1` has the means of `h1_phi` in its column error. None for that function is not checked."""
    judge = Judge(run, problems, phi)
    ours, printed = ({k: Problem(u0=own[k]) for k in own} for own in (starts, paper.STARTS))
    judge.expect(same(ours, printed) and same(phis, paper.PHIS))
    judge.expect(h1_phi is None or is_h1_moment(h1_phi, problems["white"], run.n))
    for tables in (temporal, galerkin, n_point):
        judge.expect_tables(tables)
    _limits(judge, _first(run, averages), _second(run, averages), _startup(run, c))
    spatial = (_third(run, {"n-point": tables}) for tables in (galerkin, n_point))
    _errors(judge, _third(run, {"temporal": temporal}), *spatial)
    _bounds(judge, pairs, moments, h1)
