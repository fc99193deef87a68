"""This module holds the base class of the `Chapter` classes of all released notebooks."""

from __future__ import annotations

from typing import Any

from ..._equation.problem import Problem
from ...display.notebook import Run
from ...replication import paper, verdicts
from ...replication.claims._judge import TANGENT as TANGENT
from ...replication.claims._judge import Judge


def _follows(*arguments: Any) -> str:
    """Return `verdicts.follows` in the released words, where agreement was called "confirmed"."""
    verdict = verdicts.follows(*arguments)
    return verdicts.CONFIRMED if verdict == verdicts.LINEARISED else verdict


class Chapter:
    """A chapter shows each result of a notebook, and keeps the results for the verdict.

    Results are passed by keyword, under the names of the problems: `white=..., trace=...`.
    """

    def __init__(self, run: Run, phi: Any = paper.PHI, **problems: Problem) -> None:
        self.run, self.problems, self._phi = run, problems, phi
        #: This is true if the equations and the test function are still the paper's.
        self.as_printed = Judge(run, problems, phi).intact
        self._results: dict[str, Any] = {}
