"""How notebook 01 presents and judges its results."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..analysis.averages import time_average
from ..analysis.estimate import Estimate
from ..analysis.orders import gathered
from ..analysis.paths import Paths
from ..display import plots
from ..display.times import whole
from ..equation.problem import Problem
from . import chapter, paper, verdicts
from .closed_form import linear_h1_moments, slope
from .comparison import beside, cells, last, listing


def means(times: np.ndarray, values: np.ndarray) -> pd.DataFrame:
    """Sample means of an array of shape (times, samples), as a table of T, value and stderr."""
    results = [Estimate.of(row) for row in values]
    return pd.DataFrame(
        {"T": times, "value": [e.value for e in results], "stderr": [e.stderr for e in results]}
    )


def distances(a: Paths, b: Paths) -> np.ndarray:
    """The L2 distance between matching paths: shape (times, samples)."""
    return Paths(a.problem, a.times, a.coefficients - b.coefficients).norms()


def power_moment(paths: Paths, power: float) -> pd.DataFrame:
    """E r^power at each saved time."""
    return means(paths.times, paths.norms() ** power)


def trend(paths: Paths, power: float) -> Estimate | None:
    """E r^power in the later half of the settled times less the earlier; None if too short."""
    settled = paths.norms()[paths.times >= paper.SETTLED] ** power
    if len(settled) < 2:
        return None
    early, late = np.array_split(settled, 2)
    return Estimate.of(late.mean(0) - early.mean(0))


def sizes(table: pd.DataFrame, times: Sequence[float]) -> pd.DataFrame:
    """The errors of one level at these times, without their signs, as the paper prints them."""
    return table.assign(T=sorted(times), error=table["error"].abs())


def h1_moments(
    problem: Problem, n: int, taus: Sequence[float], seed: int, **run: Any
) -> pd.DataFrame:
    """The stationary mean of sum(lam y^2) under `ee`, in the column `error` for fitting."""
    lam, results = problem.eigenvalues(n), []
    for k, tau in enumerate(taus):
        T = whole(2, tau)
        results.append(
            time_average(problem, lambda y: y**2 @ lam, n, tau, T, burn_in=1, seed=seed + k, **run)
        )
    return gathered(taus, results)


class Chapter(chapter.Chapter):
    def table1(self, **averages: Mapping[str, Mapping[str, pd.DataFrame]]) -> None:
        """Running averages for each noise, by start and then by test function."""
        self.averages = averages
        panels = {
            k: {u0: by_phi["exp(-r²)"] for u0, by_phi in own.items()} for k, own in averages.items()
        }
        figure = plots.curves(panels, "$T$", r"average of $\Phi$ over $[0, T]$", log="x")
        self.run.figure("running_averages", figure, "Running averages from three starts meet")
        columns = {(k, u0): table for k, own in panels.items() for u0, table in own.items()}
        self.first = cells(columns, "T", self.run.times)
        self.run.table(
            "table1", beside(self.first, paper.TABLE1, "T"), "Table 1. Time averages of exp(-r²)."
        )

    def startup(self, **gaps: Mapping[str, Estimate]) -> None:
        T = min(self.run.times)
        self.c = {
            (k, T, u0): gap.affine(factor=T) for k, own in gaps.items() for u0, gap in own.items()
        }
        caption = "c = T × (the average from u0¹ less the average from another start)."
        self.run.table("startup", beside(self.c, paper.STARTUP, "T"), caption)

    def table2(self) -> None:
        columns = {
            (k, phi): table for k, own in self.averages.items() for phi, table in own["u0²"].items()
        }
        self.second = cells(columns, "T", self.run.times)
        self.run.table(
            "table2", beside(self.second, paper.TABLE2, "T"), "Table 2. Time averages from u0²."
        )

    def _table3(
        self, kind: str, columns: Mapping[tuple[str, str], pd.DataFrame]
    ) -> dict[paper.Cell, Estimate]:
        found = cells(
            {key: sizes(table, self.run.table3_times) for key, table in columns.items()}, "T"
        )
        self.run.table(
            f"table3_{kind}", beside(found, paper.TABLE3, "T"), f"Table 3, {kind} errors."
        )
        return found

    def table3_temporal(self, **errors: pd.DataFrame) -> None:
        self.temporal = self._table3("temporal", {(k, "temporal"): t for k, t in errors.items()})

    def table3_spatial(self, **errors: Sequence[pd.DataFrame]) -> None:
        """For each noise, the errors under the Galerkin projection and under the n-point rule."""
        rules = ("Galerkin", "n-point")
        columns = {(k, rule): pair[j] for k, pair in errors.items() for j, rule in enumerate(rules)}
        self.spatial = self._table3("spatial", columns)

    def contraction(self, **pairs: Sequence[Paths]) -> None:
        panels, self.worst = {}, {}
        for k, (a, b) in pairs.items():
            gap = distances(a, b)
            bound = gap[0, 0] * np.exp(-a.problem.assumptions().contraction_rate * a.times)
            lines = {"bound": bound, "widest pair": gap.max(1), "closest pair": gap.min(1)}
            panels[k] = {label: plots.line(a.times, values) for label, values in lines.items()}
            self.worst[k] = float((gap.max(1) / bound)[1:].max())
        self.run.figure(
            "contraction",
            plots.curves(panels, "$t$", "distance", log="y"),
            "Pairs of paths close in",
        )

    def moments(self, **paths: Paths) -> None:
        self.trends = {k: trend(own, 2) for k, own in paths.items()}
        panels = {
            k: {f"$E\\,r^{m}$": power_moment(own, m) for m in (2, 4)} for k, own in paths.items()
        }
        self.run.figure(
            "moments", plots.curves(panels, "$t$", "moment", log="y"), "Moments stay level in time"
        )

    def h1_moment(self, **moments: Sequence[Estimate]) -> None:
        run = self.run
        self.h1 = {k: gathered(run.h1_taus, own) for k, own in moments.items()}
        self.linear = {k: linear_h1_moments(self.problems[k], run.n, run.h1_taus) for k in moments}
        panels = {
            k: {"ee, measured": self.h1[k], f"ee, {chapter.TANGENT}": self.linear[k]}
            for k in moments
        }
        figure = plots.convergence(
            panels, {"white": [-0.5], "trace": [-0.25]}, r"$E \sum_i \lambda_i y_i^2$"
        )
        run.figure("h1_moment", figure, "The H1 moment grows as the step falls")

    def _limits(self) -> None:
        claim, same = self.run.claim, self.as_printed and (self.run.n, self.run.tau) == (100, 2**-6)
        both = {1: (self.first, paper.TABLE1, "u0²"), 2: (self.second, paper.TABLE2, "sin r")}
        for number, (ours, printed, column) in both.items():
            late = {cell: value for cell, value in ours.items() if cell[1] >= 100}
            evidence, verdict = verdicts.agreement(late, printed, same, rounding=5e-6)
            theirs, here = last(printed, ours, column, f"{column} at T")
            claim(
                f"Table {number}: limits",
                theirs,
                f"{here}; {evidence}",
                verdict,
                "running_averages",
            )
        verdict = verdicts.agreement(self.c, paper.STARTUP, same, rounding=1e-4)[1]
        verdict = "differs a little" if verdict == verdicts.NO else verdict
        claim("Table 1: start-up", *last(paper.STARTUP, self.c, "u0²", "c for u0² at T"), verdict)
        swaps = paper.misprints()
        theirs, here = (" and ".join(map(str, side)) for side in (swaps, swaps.values()))
        claim("Table 2: first column", theirs, f"Table 1 has {here}", f"{len(swaps)} misprints")

    def _errors(self) -> None:
        run = self.run
        shared = self.as_printed and (run.table3_n_ref, run.table3_tau) == (100, 2**-5)
        evidence, verdict = verdicts.agreement(
            self.temporal, paper.TABLE3, shared and run.table3_tau_ref == 2**-8
        )
        theirs, here = last(paper.TABLE3, self.temporal, "temporal", "at T")
        run.claim("Table 3: temporal", theirs, f"{here}; {evidence}", verdict)
        evidence, verdict = verdicts.agreement(
            self.spatial, paper.TABLE3, shared and run.table3_n == 50
        )
        galerkin = max(e.value for cell, e in self.spatial.items() if cell[2] == "Galerkin")
        theirs, here = last(paper.TABLE3, self.spatial, "n-point", "at T")
        verdict = "quadrature error" if verdict == verdicts.YES and galerkin < 1e-9 else verdict
        run.claim(
            "Table 3: spatial",
            theirs,
            f"Galerkin {galerkin:.1g}; n-point rule {here}; {evidence}",
            verdict,
        )

    def verdict(self) -> None:
        self._limits()
        self._errors()
        claim, here = self.run.claim, f"distance over bound, at most {listing(self.worst)}"
        verdict = verdicts.holds(max(self.worst.values()) <= 1)
        claim("Contraction", "at rate λ1 - L_F or more", here, verdict, "contraction")
        verdict = verdicts.weakest(
            verdicts.near(e, 0) if e else verdicts.OPEN for e in self.trends.values()
        )
        claim(
            "Moments",
            "bounded in time",
            f"late less early E r²: {listing(self.trends)}",
            verdict,
            "moments",
        )
        far = {
            k: slope(linear_h1_moments(self.problems[k], 2**14, [2**-22, 2**-24])) for k in self.h1
        }
        verdict = verdicts.weakest(
            verdicts.follows(self.h1[k], self.linear[k], far[k], paper.BETA[k] - 1) for k in far
        )
        here = f"slope near τ = 2^-23: {listing(far)}"
        claim("H1 moment", "at most C τ^(β - 1 - ε)", here, verdict, "h1_moment")
        self.run.verdict()
