"""What the modules of all notebooks share."""

from __future__ import annotations

from ..display.notebook import Run
from ..equation.problem import Problem
from . import paper

TANGENT = "closed form for f = 1 + 2u"


def _equation(problem: Problem) -> list[object]:
    parts = (getattr(part, "program", part) for part in vars(problem).values())
    return [repr(part) for part in parts]


class Chapter:
    """Shows each result as a notebook hands it in, and keeps what the verdict will need.

    Results come by keyword, under the names of the problems: `white=..., trace=...`.
    """

    def __init__(self, run: Run, **problems: Problem) -> None:
        self.run, self.problems = run, problems
        examples = paper.examples()
        #: whether these are still the paper's equations, and so comparable with its numbers
        self.as_printed = all(
            k in examples and _equation(p) == _equation(examples[k]) for k, p in problems.items()
        )
