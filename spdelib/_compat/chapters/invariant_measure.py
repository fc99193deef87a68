"""A copy of the released notebook 08 calls this module to show its results."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ... import exact
from ..._analysis.simulation import Paths
from ..._equation.problem import Problem
from ...display import plots
from ...display.notebook import Run
from ...display.tables import power
from ...replication import paper
from ...replication.claims import invariant_measure as claims
from . import chapter


def _points(ax: Any, table: pd.DataFrame, k: int, label: str) -> None:
    bars = np.nan_to_num(2 * table["stderr"], posinf=0)
    style = {"fmt": plots.MARKERS[k], "color": plots.COLOURS[k], "ms": 4, "capsize": 2}
    ax.errorbar(table["x"], table["y"], bars, label=label, **style)


class Chapter(chapter.Chapter):
    def __init__(self, run: Run, **problems: Problem) -> None:
        super().__init__(run, **problems)
        self._drawn = problems
        #: These are the distances of the sampled points from the exact ones, in standard errors.
        self.gaps: dict[str, list[float]] = {}

    def _compare(self, name: str, table: pd.DataFrame) -> None:
        gaps = (table["y"] - table["exact"]).abs() / table["stderr"]
        self.gaps.setdefault(name, []).extend(gaps)

    @staticmethod
    def _draws(ax: Any, paths: Paths, count: int) -> None:
        x = np.linspace(0, paths.problem.length, 401)
        for k, u in enumerate(
            Paths(paths.problem, paths.times, paths.coefficients[-1:, :count]).values(x)[0]
        ):
            ax.plot(x, u, lw=0.8, color=plots.COLOURS[k % len(plots.COLOURS)])
        ax.set(xlabel="$x$", ylabel="$u$")

    def _density(self, ax: Any, name: str, problem: Problem, middle: np.ndarray) -> None:
        (x, u, density), table = claims._marginals(problem), claims._histogram(problem, middle)
        self._compare(name, table)
        centres = table["x"].to_numpy()
        margin = 3.5 * (centres[1] - centres[0])
        ax.plot(u, density[len(x) // 2], color="0.2", lw=1.2, label="exact")
        _points(ax, table, 0, "sampled")
        ax.set(
            xlim=(centres[0] - margin, centres[-1] + margin), xlabel="$u(1/2)$", ylabel="density"
        )

    def draws(self, **paths: Paths) -> None:
        self._drawn = {k: own.problem for k, own in paths.items()}
        figure, axes = plots.layout(list(paths), 3.2)
        for ax, own in zip(axes, paths.values(), strict=True):
            self._draws(ax, own, 4)
        axes[-1].sharey(axes[0])
        self.run.figure("draws", figure, "Four draws from the invariant measure, for each noise")

    def pointwise(self, x: np.ndarray, u: np.ndarray) -> None:
        """Plot the mean and variance of u, which has a row per draw and a column per x."""
        self._results.update(x=x, u=u)
        dense, values, density = claims._marginals(self.problems["white"])
        mean, square = (density @ values**k * (values[1] - values[0]) for k in (1, 2))
        tables = claims._moments(self.problems["white"], x, u)
        figure, axes = plots.layout(["mean of $u(x)$", "variance of $u(x)$"], 3.2)
        for ax, curve, table in zip(axes, (mean, square - mean**2), tables, strict=True):
            ax.plot(dense, curve, color="0.2", lw=1.2, label="exact")
            _points(ax, table, 0, "sampled")
            self._compare("pointwise", table)
        plots.finish(figure, "$x$", "mean").axes[1].set_ylabel("variance")
        self.run.figure(
            "pointwise", figure, "The sampled mean and variance lie on the exact curves"
        )

    def density(self, middle: np.ndarray) -> None:
        figure, (ax,) = plots.layout(["white"], 3.2)
        self._results["middle"] = middle
        self._density(ax, "density", self.problems["white"], middle)
        self.run.figure(
            "density", plots.finish(figure, "$u(1/2)$", "density"), "The density of u(1/2)"
        )

    def closing(self, above: Paths, below: Paths, distance: np.ndarray) -> None:
        """Plot two laws over time, with the `distance` between their first coefficients."""
        figure, (left, right) = plots.layout(["the two laws of $u(1/2)$", "their distance"], 3.2)
        t, self.bound = above.times, above.problem.assumptions().contraction_rate
        for k, (label, paths) in enumerate({"from above": above, "from below": below}.items()):
            low, middle, high = np.quantile(paths.values(0.5), [0.05, 0.5, 0.95], axis=1)
            left.plot(
                t, middle, ls=plots.DASHES[k], color=plots.COLOURS[k], label=f"{label}: median, 90%"
            )
            left.fill_between(t, low, high, color=plots.COLOURS[k], alpha=0.2, lw=0)
        right.semilogy(t, distance, plots.MARKERS[2], ms=4, color=plots.COLOURS[2], label="sampled")
        right.plot(t, distance[0] * np.exp(-self.bound * t), color="0.2", lw=1.2, label="bound")
        self.rate = float((np.log(distance[0] / distance[1:]) / t[1:]).min())
        self._results.update(times=t, distance=distance)
        plots.finish(figure, "$t$", "$u(1/2)$").axes[1].set_ylabel("Wasserstein distance of $y_1$")
        self.run.figure("closing", figure, "Laws from distant starts close in exponentially")

    def distortion(self, **coefficients: np.ndarray) -> None:
        """Plot the share of each mode's variance that each scheme keeps, from its draws."""
        free, tau = self.problems["white"], self.run.tau
        figure, (ax,) = plots.layout([f"τ = {power(tau)}, white noise"], 3.6)
        linear = free.replace(f=paper.LINEARISED)
        for k, (s, y) in enumerate(coefficients.items()):
            n = y.shape[1]
            share = exact.law(linear, n, tau, scheme=s).variance / exact.law(linear, n).variance
            table = claims._shares(free, tau, s, y)
            self._compare("distortion", table[table["exact"] > 1e-6])
            _points(ax, table, k, f"{s}, sampled")
            style: dict[str, Any] = {"ls": plots.DASHES[k], "color": plots.COLOURS[k], "lw": 1.2}
            ax.plot(np.arange(1, n + 1), share, label=f"{s}, {chapter.TANGENT}", **style)
        self._results["coefficients"] = coefficients
        ax.set_xscale("log", base=2)
        plots.finish(figure, "mode $i$", "share of its variance kept")
        self.run.figure("distortion", figure, "ee and lie damp the high modes")

    def wells(self, draws: Mapping[float, Paths]) -> None:
        """Plot the draws and their density for each strength q of the noise."""
        self._results["wells"] = draws
        figure, axes = plots.layout(
            [f"q = {q:g}: {what}" for q in draws for what in ("draws", "density")], 2.9
        )
        for k, paths in enumerate(draws.values()):
            self._draws(axes[2 * k], paths, 6)
            self._density(axes[2 * k + 1], "wells", paths.problem, paths.values(0.5)[-1])
        figure.legend(
            *axes[1].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False
        )
        self.run.figure("wells", figure, "Less noise parts the two wells")

    def verdict(self) -> None:
        claims.judge(self.run, self.problems, drawn=self.problems | self._drawn, **self._results)
        self.run.verdict()
