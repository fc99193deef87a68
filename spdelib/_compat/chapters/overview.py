"""A copy of the released notebook 00 calls this module to show its results."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._analysis.estimate import Estimate
from ..._analysis.simulation import Paths
from ..._limit.multilevel import Limit
from ...display import plots
from ...replication import paper
from ...replication.claims import overview as claims
from . import chapter


class Chapter(chapter.Chapter):
    def paths(self, **paths: Paths) -> None:
        self.run.figure(
            "paths", plots.fields(paths), "One path for each noise, over time and space"
        )

    def by_hand(self, ours: np.ndarray, library: Estimate, affine: np.ndarray, law: float) -> None:
        """Compare means of phi under the notebook's own scheme with the library's values."""
        self.hand, self.library, self.affine = Estimate.of(ours), library, Estimate.of(affine)
        self.law = round(law, 6)
        rows = [
            {
                "f": paper.F,
                "by hand": self.hand,
                "beside": "sp.expectation",
                "which gives": library,
            },
            {
                "f": "1 + 2u",
                "by hand": self.affine,
                "beside": "sp.exact.law",
                "which gives": self.law,
            },
        ]
        self.run.table("by_hand", rows, "The mean of exp(-r²) under the scheme, for white noise.")

    def assumptions(self, **found: Any) -> None:
        self.found = found
        rows = [{"noise": k, **row} for k, report in found.items() for row in report.rows()]
        self.run.table("assumptions", rows, "The paper's assumptions, for its example.")

    def limit(self, truth: float, **pairs: tuple[Limit, Estimate]) -> None:
        self.exact, self.white = round(truth, 9), pairs["white"][0]
        rows = [
            {
                "noise": k,
                "exact": self.exact if k == "white" else None,
                "ergodic_limit": limit,
                "scheme": scheme,
            }
            for k, (limit, scheme) in pairs.items()
        ]
        self.run.table("limit", rows, "The mean of exp(-r²) under the invariant law.")

    def verdict(self) -> None:
        claims.judge(
            self.run,
            self.problems,
            self._phi,
            nonlinear=(self.hand, self.library),
            affine=(self.affine, self.law),
            limit=self.white,
            truth=self.exact,
        )
        self.run.verdict()
