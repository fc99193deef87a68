"""The `Chapter` classes of the released notebooks 05, 06, 08 and 11, which go beyond the paper.

`chapters_of_the_paper` says what these classes are for, and has their base class.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .. import exact
from .._analysis.averages import time_average
from .._analysis.estimate import Estimate
from .._analysis.orders import rows_of_scheme
from .._analysis.paths import Paths
from .._equation.problem import Problem
from .._equation.schemes import SCHEMES
from .._limit.multilevel import Limit
from ..display import plots
from ..display.notebook import Run
from ..display.tables import digits, gathered, level_rows, power
from ..replication import costs, paper, verdicts
from ..replication.claims import (
    ergodic_limit,
    higher_order,
    two_and_three_dimensions,
)
from ..replication.claims._judge import TANGENT
from ..replication.closed_form import linear_errors, slope
from ..replication.comparison import by_step
from . import claims_of_chapter_8 as invariant_measure
from .chapters_of_the_paper import Chapter, distances

SLOPES: dict[str, list[float]] = {"white": [0.5, 1.5], "trace": [1, 2]}
# The line of ee is extrapolated to an error this many times smaller, which takes about an hour.
_EXTRAPOLATION = 5


def errors_against(
    limit: Estimate,
    problem: Problem,
    control: str,
    scheme: str,
    taus: Sequence[float],
    seed: int,
    **run: Any,
) -> pd.DataFrame:
    """Return the error of a scheme's invariant law in E exp(-r^2), at each step.

    Only the difference from the affine equation f = `control` is sampled. That equation's own
    mean under the scheme is added in closed form, with all of its modes.
    """
    linear, results = problem.replace(f=control), []
    for k, tau in enumerate(taus):
        known = exact.law(linear, tau=tau, scheme=scheme).expectation(paper.PHI)
        difference = time_average(
            problem, paper.PHI, tau=tau, minus=linear, scheme=scheme, seed=seed + k, **run
        )
        results.append(difference.affine(shift=known - limit.value))
    return gathered(taus, results, limit.margin() / 2)


class HigherOrderChapter(Chapter):
    """The results of notebook 05, on schemes of higher order."""

    def limits(self, truth: float, **limits: Limit) -> None:
        self.exact, self.found = truth, limits
        self.truth: dict[str, Estimate] = {**limits, "white": Estimate(truth, 0, 2)}
        white = limits["white"]
        self.run.table("levels", level_rows(white), f"The terms of {white}, for white noise.")

    def schemes(self, mean: Callable[..., Estimate]) -> None:
        """Show each scheme's error. `mean(problem, scheme, tau, seed)` gives its invariant mean."""
        run, self.errors = self.run, {}
        for k, p in self.problems.items():
            for s in SCHEMES:
                estimates = [mean(p, s, tau, run.seed + j) for j, tau in enumerate(run.taus)]
                errors = [e.affine(shift=-self.truth[k].value) for e in estimates]
                self.errors[k, s] = gathered(run.taus, errors, self.truth[k].margin() / 2)
        panels = {k: {s: self.errors[k, s] for s in SCHEMES} for k in self.problems}
        figure = plots.convergence(panels, SLOPES)
        run.figure("schemes", figure, "The errors of five schemes against the limit")
        rows = [
            {"noise": k, "scheme": s, **by_step(table)} for (k, s), table in self.errors.items()
        ]
        run.table("errors", rows, "The mean under each scheme less the limit, by step.")

    def orders(self) -> None:
        rows, self.linear, self.far = [], {}, {}
        for (k, s), table in self.errors.items():
            self.linear[k, s] = linear_errors(self.problems[k], "tau", self.run.taus, {}, scheme=s)
            self.far[k, s] = slope(
                linear_errors(self.problems[k], "tau", [2**-12, 2**-13], {}, scheme=s)
            )
            rows.append(
                {"noise": k, "scheme": s, "measured": verdicts.order(table)}
                | {"closed form": slope(self.linear[k, s]), "far out": self.far[k, s]}
                | {"stated": SCHEMES[s].orders[k == "trace"]}
            )
        self.run.table(
            "orders", rows, "Orders in τ. Far out is the closed form between 2^-12 and 2^-13."
        )

    def curved(self, f: Any = higher_order.CURVED_F, **errors: pd.DataFrame) -> None:
        self._curved = errors
        panels = {k: {s: rows_of_scheme(table, s) for s in SCHEMES} for k, table in errors.items()}
        figure = plots.convergence(panels, SLOPES)
        self.run.figure("curved", figure, "With a curved f, postprocessed loses its high order")
        self.fits = {s: {k: verdicts.order(panels[k][s]) for k in panels} for s in SCHEMES}
        rows = [{"scheme": s, **fits} for s, fits in self.fits.items()]
        self.run.table("curved", rows, f"Measured orders for f = {f}.")

    def cost(self, times: Mapping[str, Estimate]) -> None:
        """Plot bias against cost. `times` has each scheme's nanoseconds per mode and step."""
        panels: dict[str, dict[str, pd.DataFrame]] = {k: {} for k in self.problems}
        rows, taus = [], 2.0 ** -np.arange(2, 23, 2)
        for k, s in self.errors:
            table = linear_errors(self.problems[k], "tau", taus.tolist(), {}, scheme=s)
            errors = table["error"].abs()
            cost = times[s].value * self.run.n / taus / 1e3
            panels[k][s] = plots.line(cost, errors)[errors > 1e-7]
            log_costs = np.interp(
                -np.log(self.run.cost_tols),
                -np.log(errors[errors > 1e-9]),
                np.log(cost[errors > 1e-9]),
                right=np.inf,
            )
            costs_shown = [f"{x:.1g}" if x < np.inf else "out of reach" for x in np.exp(log_costs)]
            rows.append(
                {"noise": k, "scheme": s}
                | dict(zip(map("{:g}".format, self.run.cost_tols), costs_shown, strict=True))
            )
        figure = plots.curves(
            panels, "microseconds for one path and unit of time", "bias", log="xy"
        )
        self.run.figure("cost", figure, "The bias of each scheme against its cost")
        caption = "Microseconds for one path and unit of time, by the bias to be reached."
        self.run.table("cost", rows, f"{caption} Timings vary.")

    def verdict(self) -> None:
        errors = {k: {s: self.errors[k, s] for s in SCHEMES} for k in self.problems}
        self._show_verdicts(
            higher_order.judge,
            errors=errors,
            curved=self._curved,
            limit=self.found["white"],
            truth=self.exact,
        )


def closing_rate(a: Paths, b: Paths) -> float:
    """Return the slowest exponential rate of contraction among the pairs of matching paths."""
    gap = distances(a, b)
    return float(np.log(gap[0] / np.maximum(gap[-1], 1e-300)).min() / a.times[-1])


class TwoAndThreeDimensionsChapter(Chapter):
    """The results of notebook 06, on the unit square and the unit cube.

    The methods take a function of a problem, and apply it to each of the four problems.
    """

    def __init__(self, run: Run, problems: Mapping[str, Problem], phi: Any = paper.PHI) -> None:
        super().__init__(run, phi, **problems)
        self.beta = {k: p.assumptions().beta for k, p in problems.items()}
        self.found: dict[tuple[str, str], tuple[pd.DataFrame, pd.DataFrame, float, float]] = {}

    def fields(self, state: Callable[[Problem], Paths]) -> None:
        paths = {k: state(p) for k, p in self.problems.items()}
        figure = plots.fields(paths)
        self.run.figure("fields", figure, "Fields for rough and trace-class noise in 2D and 3D")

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

    def _n_ref(self, problem: Problem) -> int:
        return int(self.run.plane_n_ref if problem.dim == 2 else self.run.cube_n_ref)

    def _plot_errors(self, x: str, scheme: str, name: str, description: str) -> None:
        """Show the measured and closed-form errors against `x`, which is "n" or "τ"."""
        results = {k: result for (axis, k), result in self.found.items() if axis == x}
        panels = {
            k: {f"{scheme}, measured": a, f"{scheme}, closed form": b}
            for k, (a, b, *_) in results.items()
        }
        self.run.figure(
            name, plots.convergence(panels, {k: [results[k][3]] for k in results}), description
        )

    def spatial(self, errors: Callable[[Problem], pd.DataFrame]) -> None:
        for k, p in self.problems.items():
            table, fixed = errors(p), {"tau": max(self.run.taus), "scheme": "aee"}
            linear = linear_errors(p, "n", table["n"].tolist(), {"n": self._n_ref(p)}, **fixed)
            far = slope(linear_errors(p, "n", [32, 64], {}))
            self.found["n", k] = table, linear, far, 2 * self.beta[k]
        self._plot_errors("n", "aee", "spatial", "Errors against n")

    def temporal(self, errors: Callable[[Problem], pd.DataFrame]) -> None:
        for k, p in self.problems.items():
            reference = {"tau": self.run.tau_ref, "scheme": "aee"}
            linear = linear_errors(p, "tau", self.run.taus, reference, n=self._n_ref(p))
            far = slope(linear_errors(p, "tau", [2**-13, 2**-14], {}))
            self.found["τ", k] = errors(p), linear, far, self.beta[k]
        self._plot_errors("τ", "ee", "temporal", "Errors against the step")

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
        self._show_verdicts(
            two_and_three_dimensions.judge, rates=self.rates, spatial=spatial, temporal=temporal
        )


def _draw_points(ax: Any, table: pd.DataFrame, k: int, label: str) -> None:
    style = {"fmt": plots.MARKERS[k], "color": plots.COLOURS[k], "ms": 4, "capsize": 2}
    ax.errorbar(table["x"], table["y"], plots.error_bars(table), label=label, **style)


class InvariantMeasureChapter(Chapter):
    """The results of notebook 08, which draws from the invariant measure."""

    def __init__(self, run: Run, **problems: Problem) -> None:
        super().__init__(run, **problems)
        self._drawn = problems
        #: These are the distances of the sampled points from the exact ones, in standard errors.
        self.gaps: dict[str, list[float]] = {}

    def _record_gaps(self, name: str, table: pd.DataFrame) -> None:
        """Add the deviations of a table's sampled points from its exact values to `gaps`."""
        gaps = (table["y"] - table["exact"]).abs() / table["stderr"]
        self.gaps.setdefault(name, []).extend(gaps)

    @staticmethod
    def _plot_draws(ax: Any, paths: Paths, count: int) -> None:
        """Plot the first `count` samples at the final time."""
        x = np.linspace(0, paths.problem.length, 401)
        final = Paths(paths.problem, paths.times, paths.coefficients[-1:, :count])
        for k, u in enumerate(final.values(x)[0]):
            ax.plot(x, u, lw=0.8, color=plots.COLOURS[k % len(plots.COLOURS)])
        ax.set(xlabel="$x$", ylabel="$u$")

    def _plot_density(self, ax: Any, name: str, problem: Problem, middle: np.ndarray) -> None:
        """Plot the histogram of the draws `middle` of u(1/2) over the exact density."""
        x, u, density = invariant_measure.marginals(problem)
        table = invariant_measure.histogram(problem, middle)
        self._record_gaps(name, table)
        centres = table["x"].to_numpy()
        margin = 3.5 * (centres[1] - centres[0])
        ax.plot(u, density[len(x) // 2], color="0.2", lw=1.2, label="exact")
        _draw_points(ax, table, 0, "sampled")
        ax.set(
            xlim=(centres[0] - margin, centres[-1] + margin), xlabel="$u(1/2)$", ylabel="density"
        )

    def draws(self, **paths: Paths) -> None:
        self._drawn = {k: sample.problem for k, sample in paths.items()}
        figure, axes = plots.layout(list(paths), 3.2)
        for ax, sample in zip(axes, paths.values(), strict=True):
            self._plot_draws(ax, sample, 4)
        axes[-1].sharey(axes[0])
        self.run.figure("draws", figure, "Four draws from the invariant measure, for each noise")

    def pointwise(self, x: np.ndarray, u: np.ndarray) -> None:
        """Plot the mean and variance of u, which has a row per draw and a column per x."""
        self._results.update(x=x, u=u)
        grid, values, density = invariant_measure.marginals(self.problems["white"])
        mean, square = (density @ values**k * (values[1] - values[0]) for k in (1, 2))
        tables = invariant_measure.pointwise_moments(self.problems["white"], x, u)
        figure, axes = plots.layout(["mean of $u(x)$", "variance of $u(x)$"], 3.2)
        for ax, curve, table in zip(axes, (mean, square - mean**2), tables, strict=True):
            ax.plot(grid, curve, color="0.2", lw=1.2, label="exact")
            _draw_points(ax, table, 0, "sampled")
            self._record_gaps("pointwise", table)
        plots.finish(figure, "$x$", "mean").axes[1].set_ylabel("variance")
        self.run.figure(
            "pointwise", figure, "The sampled mean and variance lie on the exact curves"
        )

    def density(self, middle: np.ndarray) -> None:
        figure, (ax,) = plots.layout(["white"], 3.2)
        self._results["middle"] = middle
        self._plot_density(ax, "density", self.problems["white"], middle)
        figure = plots.finish(figure, "$u(1/2)$", "density")
        self.run.figure("density", figure, "The density of u(1/2)")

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
        white, tau = self.problems["white"], self.run.tau
        figure, (ax,) = plots.layout([f"τ = {power(tau)}, white noise"], 3.6)
        linear = white.replace(f=paper.LINEARISED)
        for k, (s, y) in enumerate(coefficients.items()):
            n = y.shape[1]
            share = exact.law(linear, n, tau, scheme=s).variance / exact.law(linear, n).variance
            table = invariant_measure.variance_ratios(white, tau, s, y)
            self._record_gaps("distortion", table[table["exact"] > 1e-6])
            _draw_points(ax, table, k, f"{s}, sampled")
            style: dict[str, Any] = {"ls": plots.DASHES[k], "color": plots.COLOURS[k], "lw": 1.2}
            ax.plot(np.arange(1, n + 1), share, label=f"{s}, {TANGENT}", **style)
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
            self._plot_draws(axes[2 * k], paths, 6)
            self._plot_density(axes[2 * k + 1], "wells", paths.problem, paths.values(0.5)[-1])
        figure.legend(
            *axes[1].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False
        )
        self.run.figure("wells", figure, "Less noise parts the two wells")

    def verdict(self) -> None:
        drawn = self.problems | self._drawn
        invariant_measure.judge(self.run, self.problems, drawn=drawn, **self._results)
        self.run.verdict()


class ErgodicLimitChapter(Chapter):
    """The results of notebook 11, on how `ergodic_limit` works."""

    def identity(self, values: np.ndarray) -> None:
        """Tabulate the mean of L g. `values` has a row for each time and a column for each path."""
        self.zero = Estimate.of(values.mean(0))
        rows = [{"mean of L g": self.zero, "standard deviation of L g": digits(values.std(), 2)}]
        self.run.table("identity", rows, "L g for g = y1², over time and paths.")

    def variance(self, times: np.ndarray, series: Mapping[str, np.ndarray]) -> None:
        """Compare phi with its controlled versions. Each series is indexed by time and path."""
        figure, (left, right) = plots.layout(["along one path", "over all paths and times"], 3.3)
        shown = times <= times[0] + 2
        for k, (label, values) in enumerate(series.items()):
            style = {"color": plots.COLOURS[k], "ls": plots.DASHES[k], "lw": 1.1}
            left.plot(times[shown], values[shown, 0], label=label, **style)  # type: ignore[arg-type]
            gaps = np.sort(np.abs(values - values.mean()).ravel())
            right.loglog(gaps, 1 - np.arange(len(gaps)) / len(gaps), **style)  # type: ignore[arg-type]
        plots.finish(figure, "$t$", "value")
        right.set(
            xlim=(1e-4, 1), xlabel="distance from the mean", ylabel="share of values beyond it"
        )
        self.run.figure("variance", figure, "Subtracting L g takes most of the variance out of phi")
        rows = [
            {"averaged": label, "mean": Estimate.of(values.mean(0))}
            for label, values in series.items()
        ]
        self.run.table("variance", rows, "Time averages on the paths that did not fit g.")

    def limits(self, found: Mapping[str, tuple[Limit, float]]) -> None:
        """Tabulate the computed limit and the exact value of each equation."""
        self.found, (name, (first, _)) = found, next(iter(found.items()))
        self.run.table("levels", level_rows(first), f"The terms of {first}, for f = {name}.")
        rows = [
            {
                "f": f,
                "ergodic_limit": limit,
                "exact": round(truth, 8),
                "variance cut by": f"{limit.gain:.0e}",
            }
            for f, (limit, truth) in found.items()
        ]
        self.run.table("limits", rows, "The mean of exp(-r²) under the invariant law.")

    def cost(self, plain: pd.DataFrame, multilevel: pd.DataFrame, controlled: pd.DataFrame) -> None:
        beyond = costs.extrapolated(
            plain, plain["error"].iloc[-1] / _EXTRAPOLATION, paper.BETA["white"]
        )
        series = {
            "ee time average": plain,
            "ee, extrapolated": beyond,
            "plain multilevel": multilevel,
            "ergodic_limit": controlled,
        }
        figure = plots.curves({"white": series}, "CPU seconds", "error", log="xy")
        self.run.figure("cost", figure, "Error against CPU time, for three methods")
        rows = [
            {
                "method": name,
                "error": digits(t["error"].iloc[-1], 1),
                "CPU seconds": f"{t['seconds'].iloc[-1]:.2g}",
            }
            for name, t in series.items()
            if t is not beyond
        ]
        self.run.table("cost", rows, "The last run of each method. Timings vary from run to run.")

    def verdict(self) -> None:
        self._show_verdicts(ergodic_limit.judge, zero=self.zero, limits=self.found)
