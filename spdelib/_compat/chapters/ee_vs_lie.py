"""A copy of the released notebook 04 calls this module to show its results."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from ..._analysis.estimate import Estimate
from ..._analysis.orders import of
from ..._equation.problem import Problem
from ...display import plots
from ...replication import paper
from ...replication.claims import ee_vs_lie as claims
from ...replication.closed_form import linear_errors
from ...replication.comparison import beside
from . import chapter

PAIR, THREE = ("ee", "lie"), ("ee", "lie", "aee")


class Chapter(chapter.Chapter):
    def table4(self, **errors: pd.DataFrame) -> None:
        run, self.errors, self.ours = self.run, errors, claims._cells(errors, *PAIR)
        panels: dict[str, dict[str, pd.DataFrame]] = {k: {} for k in errors}
        reference = {"tau": run.tau_ref, "scheme": "ee"}
        for k, series in panels.items():
            for s in PAIR:
                linear = linear_errors(
                    self.problems[k], "tau", run.taus, reference, n=run.n, T=run.T, scheme=s
                )
                series |= {f"{s}, measured": of(errors[k], s), f"{s}, paper": paper.table4(k, s)}
                series[f"{s}, {chapter.TANGENT}"] = linear
        figure = plots.convergence(panels, {k: [beta] for k, beta in paper.BETA.items()})
        run.figure("table4", figure, "Table 4: the errors of EE and LIE, ours and the paper's")
        claims.table4(run, errors)

    def variances(self, x: np.ndarray, **shares: np.ndarray) -> None:
        series = {label: plots.line(x, share) for label, share in shares.items()}
        series["aee (exact)"] = plots.line(x, np.ones_like(x))
        figure = plots.curves(
            {"f = 0": series}, r"$\lambda \tau$", "share of a mode's variance kept", log="x"
        )
        self.run.figure("variances", figure, "EE keeps less of each mode's variance than LIE")

    def guess(self, error: Callable[[Problem, float], float]) -> None:
        """Tabulate `error(problem, tau)`, which is a guess at the paper's entry for LIE."""
        claims.guess(self.run, self.problems, error)

    def aee(self, **errors: pd.DataFrame) -> None:
        self.every = errors
        panels = {k: {s: of(table, s) for s in THREE} for k, table in errors.items()}
        figure = plots.convergence(panels, {"white": [0.5, 1], "trace": [1]})
        self.run.figure("aee", figure, "aee beside ee and lie")
        rows = beside(claims._cells(errors, *THREE), {}, "τ")
        self.run.table("aee", rows, "Errors against etd2, averaged over time.")

    def cost(self, times: Mapping[str, Estimate]) -> None:
        rows = [{"scheme": s, "time": time} for s, time in times.items()]
        self.run.table("cost", rows, "Nanoseconds for one mode, step and sample.")

    def verdict(self) -> None:
        claims.judge(self.run, self.problems, self._phi, errors=self.errors, with_aee=self.every)
        self.run.verdict()
