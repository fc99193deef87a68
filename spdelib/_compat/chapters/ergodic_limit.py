"""A copy of the released notebook 11 calls this module to show its results."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..._analysis.estimate import Estimate
from ..._limit.multilevel import Limit
from ...display import plots
from ...display.tables import digits, level_rows
from ...replication import costs, paper
from ...replication.claims import ergodic_limit as claims
from . import chapter

# The line of ee is extrapolated to an error this many times smaller, which takes about an hour.
_STRETCH = 5


class Chapter(chapter.Chapter):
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
        beyond = costs.extrapolated(plain, plain["error"].iloc[-1] / _STRETCH, paper.BETA["white"])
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
        claims.judge(self.run, self.problems, self._phi, zero=self.zero, limits=self.found)
        self.run.verdict()
