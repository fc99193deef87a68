"""A copy of the released notebook 07 calls this module to show its results."""

from __future__ import annotations

from typing import Any

import pandas as pd

from ..._analysis.simulation import Paths
from ..._limit.multilevel import Limit
from ...display import plots
from ...display.tables import level_rows
from ...replication.claims import your_own_equation as claims
from . import chapter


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
        self.found, self.refusal = None, f"No limit was found: {error}"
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
        claims.judge(self.run, self.problems["problem"], limit=self.found, refusal=self.refusal)
        self.run.verdict()
