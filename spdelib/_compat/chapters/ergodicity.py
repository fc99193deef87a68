"""A copy of the released notebook 01 calls this module to show its results."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..._analysis.averages import time_average
from ..._analysis.estimate import Estimate
from ..._analysis.simulation import Paths
from ..._equation.problem import Problem
from ...display import plots
from ...display.tables import gathered
from ...display.times import whole
from ...replication import paper
from ...replication.claims import ergodicity as claims
from ...replication.closed_form import linear_h1_moments
from . import chapter


def means(times: np.ndarray, values: np.ndarray) -> pd.DataFrame:
    """Return the means of an array of shape (times, samples) as a table of T, value and stderr."""
    results = [Estimate.of(row) for row in values]
    return pd.DataFrame(
        {"T": times, "value": [e.value for e in results], "stderr": [e.stderr for e in results]}
    )


def distances(a: Paths, b: Paths) -> np.ndarray:
    """Return the L2 distances between matching paths, in an array of shape (times, samples)."""
    return Paths(a.problem, a.times, a.coefficients - b.coefficients).norms()


def power_moment(paths: Paths, power: float) -> pd.DataFrame:
    """Return E r^power at each saved time."""
    return means(paths.times, paths.norms() ** power)


def trend(paths: Paths, power: float) -> Estimate | None:
    """Return the change in E r^power from the first half to the second half of the run.

    Times before `paper.SETTLED` are left out. The result is None if fewer than two times remain.
    """
    return claims._rise(paths, power)


def sizes(table: pd.DataFrame, times: Sequence[float]) -> pd.DataFrame:
    """Return the absolute errors of one level at these times, as the paper prints them."""
    return table.assign(T=sorted(times), error=table["error"].abs())


def h1_moments(
    problem: Problem, n: int, taus: Sequence[float], seed: int, **run: Any
) -> pd.DataFrame:
    """Return the stationary mean of sum(lam y^2) under `ee`, in the column `error` for fitting."""
    lam, results = problem.eigenvalues(n), []
    for k, tau in enumerate(taus):
        T = whole(2, tau)
        results.append(
            time_average(problem, lambda y: y**2 @ lam, n, tau, T, burn_in=1, seed=seed + k, **run)
        )
    return gathered(taus, results)


class Chapter(chapter.Chapter):
    def table1(
        self,
        starts: Mapping[str, Any] = paper.STARTS,
        phis: Mapping[str, Any] = paper.PHIS,
        **averages: Mapping[str, Mapping[str, pd.DataFrame]],
    ) -> None:
        """Show running averages, given by noise, initial condition and test function."""
        self._results.update(starts=starts, phis=phis, averages=averages)
        self.averages, self.first = averages, claims._first(self.run, averages)
        panels = {
            k: {u0: by_phi["exp(-r²)"] for u0, by_phi in own.items()} for k, own in averages.items()
        }
        figure = plots.curves(panels, "$T$", r"average of $\Phi$ over $[0, T]$", log="x")
        self.run.figure("running_averages", figure, "Running averages from three starts meet")
        claims.table1(self.run, averages)

    def startup(self, **gaps: Mapping[str, Estimate]) -> None:
        T = min(self.run.times)
        self._results["c"] = {k: {u0: T * own[u0] for u0 in own} for k, own in gaps.items()}
        self.c = claims._startup(self.run, self._results["c"])
        claims.startup(self.run, self._results["c"])

    def table2(self) -> None:
        self.second = claims._second(self.run, self.averages)
        claims.table2(self.run, self.averages)

    def table3_temporal(self, **errors: pd.DataFrame) -> None:
        self._results["temporal"] = errors
        self.temporal = claims._third(self.run, {"temporal": errors})
        claims.table3_temporal(self.run, errors)

    def table3_spatial(self, **errors: Sequence[pd.DataFrame]) -> None:
        """Tabulate each noise's errors under the Galerkin projection and the n-point rule."""
        galerkin, n_point = ({k: pair[j] for k, pair in errors.items()} for j in (0, 1))
        self._results.update(galerkin=galerkin, n_point=n_point)
        found = claims._third(self.run, {"Galerkin": galerkin, "n-point": n_point})
        self.spatial = {cell: found[cell] for k in errors for cell in found if cell[0] == k}
        claims.table3_spatial(self.run, galerkin, n_point)

    def contraction(self, **pairs: Sequence[Paths]) -> None:
        panels, self.worst, self._results["pairs"] = {}, {}, pairs
        for k, (a, b) in pairs.items():
            gap = distances(a, b)
            bound = gap[0, 0] * np.exp(-a.problem.assumptions().contraction_rate * a.times)
            lines = {"bound": bound, "widest pair": gap.max(1), "closest pair": gap.min(1)}
            panels[k] = {label: plots.line(a.times, values) for label, values in lines.items()}
            self.worst[k] = float((gap.max(1) / bound)[1:].max())
        figure = plots.curves(panels, "$t$", "distance", log="y")
        self.run.figure("contraction", figure, "Pairs of paths close in")

    def moments(self, **paths: Paths) -> None:
        self._results["moments"] = paths
        self.trends = {k: trend(own, 2) for k, own in paths.items()}
        panels = {
            k: {f"$E\\,r^{m}$": power_moment(own, m) for m in (2, 4)} for k, own in paths.items()
        }
        figure = plots.curves(panels, "$t$", "moment", log="y")
        self.run.figure("moments", figure, "Moments stay level in time")

    def h1_moment(
        self, phi: Callable[..., Any] | None = None, **moments: Sequence[Estimate]
    ) -> None:
        run = self.run
        self._results["h1_phi"] = phi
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

    def verdict(self) -> None:
        claims.judge(self.run, self.problems, self._phi, h1=self.h1, **self._results)
        self.run.verdict()
