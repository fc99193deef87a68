"""A copy of the released notebook 05 calls this module to show its results."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ... import exact
from ..._analysis.averages import time_average
from ..._analysis.estimate import Estimate
from ..._analysis.orders import of
from ..._equation.problem import Problem
from ..._equation.schemes import SCHEMES
from ..._limit.multilevel import Limit
from ...display import plots
from ...display.tables import gathered, level_rows
from ...replication import paper, verdicts
from ...replication.claims import higher_order as claims
from ...replication.closed_form import linear_errors, slope
from ...replication.comparison import by_step
from . import chapter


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
        rest = time_average(
            problem, paper.PHI, tau=tau, minus=linear, scheme=scheme, seed=seed + k, **run
        )
        results.append(rest.affine(shift=known - limit.value))
    return gathered(taus, results, limit.margin() / 2)


SLOPES: dict[str, list[float]] = {"white": [0.5, 1.5], "trace": [1, 2]}


class Chapter(chapter.Chapter):
    def limits(self, truth: float, **limits: Limit) -> None:
        self.exact, self.found = truth, limits
        self.truth: dict[str, Estimate] = {**limits, "white": Estimate(truth, 0, 2)}
        self.run.table(
            "levels",
            level_rows(limits["white"]),
            f"The terms of {limits['white']}, for white noise.",
        )

    def schemes(self, mean: Callable[..., Estimate]) -> None:
        """Show each scheme's error. `mean(problem, scheme, tau, seed)` gives its invariant mean."""
        run, self.errors = self.run, {}
        for k, p in self.problems.items():
            for s in SCHEMES:
                found = [mean(p, s, tau, run.seed + j) for j, tau in enumerate(run.taus)]
                errors = [e.affine(shift=-self.truth[k].value) for e in found]
                self.errors[k, s] = gathered(run.taus, errors, self.truth[k].margin() / 2)
        panels = {k: {s: self.errors[k, s] for s in SCHEMES} for k in self.problems}
        run.figure(
            "schemes",
            plots.convergence(panels, SLOPES),
            "The errors of five schemes against the limit",
        )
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

    def curved(self, f: Any = claims._CURVED, **errors: pd.DataFrame) -> None:
        self._curved = errors
        panels = {k: {s: of(table, s) for s in SCHEMES} for k, table in errors.items()}
        self.run.figure(
            "curved",
            plots.convergence(panels, SLOPES),
            "With a curved f, postprocessed loses its high order",
        )
        self.fits = {s: {k: verdicts.order(panels[k][s]) for k in panels} for s in SCHEMES}
        rows = [{"scheme": s, **fits} for s, fits in self.fits.items()]
        self.run.table("curved", rows, f"Measured orders for f = {f}.")

    def cost(self, times: Mapping[str, Estimate]) -> None:
        """Plot bias against cost. `times` has each scheme's nanoseconds per mode and step."""
        panels: dict[str, dict[str, pd.DataFrame]] = {k: {} for k in self.problems}
        rows, taus = [], 2.0 ** -np.arange(2, 23, 2)
        for k, s in self.errors:
            errors = linear_errors(self.problems[k], "tau", taus.tolist(), {}, scheme=s)[
                "error"
            ].abs()
            price = times[s].value * self.run.n / taus / 1e3
            panels[k][s] = plots.line(price, errors)[errors > 1e-7]
            reach = np.interp(
                -np.log(self.run.cost_tols),
                -np.log(errors[errors > 1e-9]),
                np.log(price[errors > 1e-9]),
                right=np.inf,
            )
            prices = [f"{x:.1g}" if x < np.inf else "out of reach" for x in np.exp(reach)]
            rows.append(
                {"noise": k, "scheme": s}
                | dict(zip(map("{:g}".format, self.run.cost_tols), prices, strict=True))
            )
        figure = plots.curves(
            panels, "microseconds for one path and unit of time", "bias", log="xy"
        )
        self.run.figure("cost", figure, "The bias of each scheme against its cost")
        self.run.table(
            "cost",
            rows,
            "Microseconds for one path and unit of time, by the bias to be reached. Timings vary.",
        )

    def verdict(self) -> None:
        errors = {k: {s: self.errors[k, s] for s in SCHEMES} for k in self.problems}
        claims.judge(
            self.run,
            self.problems,
            self._phi,
            errors=errors,
            curved=self._curved,
            limit=self.found["white"],
            truth=self.exact,
        )
        self.run.verdict()
