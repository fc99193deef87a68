"""A copy of the released notebook 09 calls this module to show its results."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._analysis.estimate import Estimate
from ..._equation.problem import Problem
from ..._equation.schemes import Scheme
from ...display import plots
from ...replication import verdicts
from ...replication.claims import your_own_scheme as claims
from ...replication.closed_form import linear_errors, slope
from ...replication.comparison import by_step
from . import chapter


class Chapter(chapter.Chapter):
    def law(
        self,
        ours: np.ndarray,
        lie: np.ndarray,
        equation: np.ndarray,
        problem: Problem | None = None,
    ) -> None:
        """Plot the variances of the modes for `problem`, which must have f = 0 and white noise."""
        self._results.update(free=problem or Problem(f=0, q=1), kept=ours / equation)
        self.defect, i = float(np.abs(ours / equation - 1).max()), np.arange(1, len(ours) + 1)
        series = {"yours": plots.line(i, ours / equation), "lie": plots.line(i, lie / equation)}
        figure = plots.curves(
            {"f = 0, white noise": series}, "mode $i$", "share of its variance kept", log="x"
        )
        self.run.figure(
            "variances", figure, "The variance of each mode under your scheme and under lie"
        )

    def orders(self, scheme: Scheme, **errors: pd.DataFrame) -> None:
        run, panels, rows, self.found = self.run, {}, [], {}
        self._results.update(scheme=scheme, errors=errors)
        self.fits = {k: verdicts.order(table) for k, table in errors.items()}
        for k, table in errors.items():
            p, reference = self.problems[k], {"tau": run.tau_ref, "scheme": "etd2"}
            linear = linear_errors(p, "tau", run.taus, reference, n=run.n, scheme=scheme)
            lie = linear_errors(p, "tau", run.taus, reference, n=run.n, scheme="lie")
            far = slope(linear_errors(p, "tau", [2**-16, 2**-18], {}, scheme=scheme))
            stated = scheme.orders[k == "trace"]
            self.found[k] = chapter._follows(table, linear, far, stated)
            panels[k] = {
                "yours, measured": table,
                f"yours, {chapter.TANGENT}": linear,
                f"lie, {chapter.TANGENT}": lie,
            }
            rows.append(
                {
                    "noise": k,
                    "measured": self.fits[k],
                    "closed form": slope(linear),
                    "far out": far,
                    "stated": stated,
                }
            )
        figure = plots.convergence(panels, {"white": [0.5, 1], "trace": [1]})
        run.figure("orders", figure, "The errors of your scheme")
        run.table(
            "orders",
            rows,
            "Orders in τ. Far out is the closed form between 2^-16 and 2^-18, with all modes.",
        )

    def curved(self, **errors: pd.DataFrame) -> None:
        rows = [
            {"noise": k, **by_step(table), "order": verdicts.order(table)}
            for k, table in errors.items()
        ]
        self.run.table("curved", rows, "Errors of your scheme for the curved f, by step.")

    def cost(self, errors: Mapping[str, pd.DataFrame], times: Mapping[str, Estimate]) -> None:
        """Plot error against cost. `times` has each scheme's nanoseconds per mode and step."""
        series = {
            name: pd.DataFrame(
                {
                    "x": times[name].value * self.run.n / table["tau"] / 1e3,
                    "y": table["error"].abs(),
                    "stderr": table["stderr"],
                }
            )
            for name, table in errors.items()
        }
        figure = plots.curves(
            {"white": series},
            "microseconds for one path and unit of time",
            r"error in $E\,\Phi$",
            log="xy",
        )
        self.run.figure("cost", figure, "Error against cost, for your scheme and the built-in ones")

    def strong(self, errors: Mapping[str, pd.DataFrame], stated: Mapping[str, float]) -> None:
        """Compare each scheme's strong errors with its stated order."""
        title, fits = "multiplicative noise", {k: verdicts.order(one) for k, one in errors.items()}
        figure = plots.convergence(
            {title: errors}, {title: sorted(stated.values())}, "strong error"
        )
        self.run.figure("strong", figure, "The strong errors of your second scheme and of ee")
        rows = [{"scheme": k, "measured": fit, "stated": stated[k]} for k, fit in fits.items()]
        self.run.table("strong", rows, "Strong orders in τ.")
        self._results.update(strong=errors, strong_orders=stated)

    def verdict(self) -> None:
        results: dict[str, Any] = {"strong": {}, "strong_orders": {}} | self._results
        claims.judge(self.run, self.problems, self._phi, **results)
        self.run.verdict()
