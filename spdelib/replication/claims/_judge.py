"""Note claims, and notice when an experiment is no longer the one that they are made for."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._equation.problem import Problem
from ..._reading.observables import Observable
from ...display.notebook import Run
from .. import paper, verdicts

Problems = Mapping[str, Problem]
Tables = Mapping[str, pd.DataFrame]
TANGENT = "closed form for f = 1 + 2u"
_EDITED = "the equation or the test function is not the claim's"


def _meaning(thing: Any) -> Any:
    """What a problem, a test function or a mapping of them says, whatever its spacing."""
    if isinstance(thing, Mapping):
        return {name: _meaning(item) for name, item in thing.items()}
    if isinstance(thing, Problem):
        return [repr(getattr(part, "program", part)) for part in vars(thing).values()]
    if isinstance(thing, str):
        phi = Observable(thing)
        return phi.function.program, [feature.key for feature in phi.features]
    return thing


def same(found: Any, stated: Any) -> bool:
    return bool(_meaning(found) == _meaning(stated))


def among(problems: Problems, stated: Problems) -> bool:
    return all(same(problem, stated.get(k)) for k, problem in problems.items())


def is_h1_moment(phi: Any, problem: Problem, n: int) -> bool:
    """Whether a test function is the sum of lam y^2, as judged on two states of n modes."""
    y = np.cos(np.arange(2.0 * n)).reshape(2, n)
    return callable(phi) and np.allclose(phi(y), y**2 @ problem.eigenvalues(n))


class Judge:
    """Notes claims that are made for the `stated` equations, by default the paper's."""

    def __init__(
        self, run: Run, problems: Problems, phi: Any = paper.PHI, stated: Problems | None = None
    ) -> None:
        self.run, self.problems = run, problems
        self.intact = same(phi, paper.PHI) and among(problems, stated or paper.examples())

    def expect(self, condition: bool) -> None:
        """A further condition, without which the claims are not comparable."""
        self.intact = self.intact and condition

    def expect_tables(self, tables: Tables, problems: Problems | None = None) -> None:
        """Check error tables that name their origin, for an edit in the call that made them."""
        for k, table in tables.items():
            stated = repr((problems or self.problems).get(k))
            self.expect(table.attrs.get("problem", stated) == stated)
            self.expect(same(table.attrs.get("phi", paper.PHI), paper.PHI))

    def claim(
        self, item: str, whose: str, stated: str, here: str, verdict: str, figure: str = ""
    ) -> None:
        if not self.intact:
            here, verdict = f"{here}; {_EDITED}", verdicts.OTHER
        self.run.claim(item, stated, here, verdict, figure, whose=whose)
