"""A copy of the released notebook 06 calls this module to show its results."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._analysis.simulation import Paths
from ..._equation.problem import Problem
from ...display import plots
from ...display.notebook import Run
from ...replication import paper, verdicts
from ...replication.claims import two_and_three_dimensions as claims
from ...replication.closed_form import linear_errors, slope
from . import chapter
from .ergodicity import distances


def closing_rate(a: Paths, b: Paths) -> float:
    """Return the slowest exponential rate of contraction among the pairs of matching paths."""
    gap = distances(a, b)
    return float(np.log(gap[0] / np.maximum(gap[-1], 1e-300)).min() / a.times[-1])


class Chapter(chapter.Chapter):
    """The methods take a function of a problem, and apply it to each of the four problems."""

    def __init__(self, run: Run, problems: Mapping[str, Problem], phi: Any = paper.PHI) -> None:
        super().__init__(run, phi, **problems)
        self.beta = {k: p.assumptions().beta for k, p in problems.items()}
        self.found: dict[tuple[str, str], tuple[pd.DataFrame, pd.DataFrame, float, float]] = {}

    def fields(self, state: Callable[[Problem], Paths]) -> None:
        paths = {k: state(p) for k, p in self.problems.items()}
        self.run.figure(
            "fields", plots.fields(paths), "Fields for rough and trace-class noise in 2D and 3D"
        )

    def ergodicity(
        self, average: Callable[[Problem], pd.DataFrame], paths: Callable[[Problem], Paths]
    ) -> None:
        starts = {k: (p.replace(u0=0), p) for k, p in self.problems.items()}
        panels = {
            k: {"from 0": average(a), "from the first mode": average(b)}
            for k, (a, b) in starts.items()
        }
        self.rates = {k: closing_rate(paths(a), paths(b)) for k, (a, b) in starts.items()}
        figure = plots.curves(panels, "$T$", r"average of $\Phi$ over $[0, T]$", log="x")
        self.run.figure("running_averages", figure, "Running averages from two starts meet")

    def _reference(self, problem: Problem) -> int:
        return int(self.run.plane_n_ref if problem.dim == 2 else self.run.cube_n_ref)

    def _figure(self, x: str, scheme: str, name: str, description: str) -> None:
        own = {k: found for (axis, k), found in self.found.items() if axis == x}
        panels = {
            k: {f"{scheme}, measured": a, f"{scheme}, closed form": b}
            for k, (a, b, *_) in own.items()
        }
        self.run.figure(name, plots.convergence(panels, {k: [own[k][3]] for k in own}), description)

    def spatial(self, errors: Callable[[Problem], pd.DataFrame]) -> None:
        for k, p in self.problems.items():
            table, fixed = errors(p), {"tau": max(self.run.taus), "scheme": "aee"}
            linear = linear_errors(p, "n", table["n"].tolist(), {"n": self._reference(p)}, **fixed)
            self.found["n", k] = (
                table,
                linear,
                slope(linear_errors(p, "n", [32, 64], {})),
                2 * self.beta[k],
            )
        self._figure("n", "aee", "spatial", "Errors against n")

    def temporal(self, errors: Callable[[Problem], pd.DataFrame]) -> None:
        for k, p in self.problems.items():
            reference = {"tau": self.run.tau_ref, "scheme": "aee"}
            linear = linear_errors(p, "tau", self.run.taus, reference, n=self._reference(p))
            far = slope(linear_errors(p, "tau", [2**-13, 2**-14], {}))
            self.found["τ", k] = errors(p), linear, far, self.beta[k]
        self._figure("τ", "ee", "temporal", "Errors against the step")

    def orders(self) -> None:
        rows = [
            {"order in": x, "case": k, "measured": verdicts.order(table)}
            | {"closed form": slope(linear), "far out": far, "theorem": stated}
            for (x, k), (table, linear, far, stated) in self.found.items()
        ]
        caption = (
            "Far out is the closed form, against its own limit, for n from 32 to 64 or τ from "
            "2^-13 to 2^-14."
        )
        self.run.table("orders", rows, caption)

    def verdict(self) -> None:
        spatial, temporal = ({k: self.found[x, k][0] for k in self.problems} for x in "nτ")
        claims.judge(
            self.run, self.problems, self._phi, rates=self.rates, spatial=spatial, temporal=temporal
        )
        self.run.verdict()
