"""How notebook 07 presents and judges its results."""

from __future__ import annotations

from typing import Any

import pandas as pd

from ..analysis.paths import Paths
from ..display import plots
from ..display.tables import level_rows
from ..limit.multilevel import Limit
from . import chapter, verdicts
from .closed_form import exact_limit


class Chapter(chapter.Chapter):
    found: Limit | None = None
    refusal = ""

    def assumptions(self, report: Any) -> None:
        self.report = report
        self.run.table(
            "assumptions", report.rows(), f"The paper's assumptions for f = {self.run.f}."
        )

    def path(self, paths: Paths) -> None:
        self.run.figure("path", plots.fields({"one path": paths}), "One path of the equation")

    def limit(self, limit: Limit) -> None:
        self.found = limit
        self.run.table("levels", level_rows(limit), f"The terms of {limit}.")

    def no_limit(self, error: Exception) -> None:
        self.found, self.refusal = None, f"No limit: {error}"
        print(self.refusal)

    def running_average(self, table: pd.DataFrame) -> None:
        series = {"running average": table}
        if self.found:
            series["ergodic_limit"] = plots.line([self.run.tau, self.run.T], [self.found.value] * 2)
        figure = plots.curves(
            {"the approach to the limit": series}, "$T$", r"average of $\Phi$", log="x"
        )
        self.run.figure("running_average", figure, "A running average beside the limit")

    def verdict(self) -> None:
        run, a, limit = self.run, self.report, self.found
        here, verdict = (
            f"L = {a.L:.3g}, L_F = {a.L_F:.3g}",
            "they hold" if a.hold else "they do not hold",
        )
        run.claim(f"Assumptions for f = {run.f}", "needs L finite, L_F < λ1", here, verdict, "path")
        here, verdict = (f"{limit}", "no exact value") if limit else (self.refusal, "no limit")
        if limit and (truth := exact_limit(self.problems["problem"], run.phi)) is not None:
            here, verdict = f"{limit}; exactly {truth:.8g}", verdicts.near(limit, truth)
        run.claim(f"The limit of {run.phi}", "not tried", here, verdict, "running_average")
        run.verdict()
