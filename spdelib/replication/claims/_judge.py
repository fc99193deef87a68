"""Record claims, and detect when an experiment differs from the one that they are made for."""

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
_EDITED_NOTE = "the equation or the test function is not the claim's"


def _canonical_form(thing: Any) -> Any:
    """Return a form of a problem, a test function or a mapping of them that can be compared.

    Formulas are replaced by their parsed programs, so that their spacing does not matter.
    """
    if isinstance(thing, Mapping):
        return {name: _canonical_form(item) for name, item in thing.items()}
    if isinstance(thing, Problem):
        return [repr(getattr(part, "program", part)) for part in vars(thing).values()]
    if isinstance(thing, str):
        phi = Observable(thing)
        return phi.function.program, [feature.key for feature in phi.features]
    return thing


def same(found: Any, stated: Any) -> bool:
    """Return whether two problems, test functions or mappings of them are equal once parsed."""
    return bool(_canonical_form(found) == _canonical_form(stated))


def _all_stated(problems: Problems, stated: Problems) -> bool:
    """Return whether each problem equals the stated problem of the same name."""
    return all(same(problem, stated.get(name)) for name, problem in problems.items())


def is_h1_moment(phi: Any, problem: Problem, n: int) -> bool:
    """Return whether phi is a callable that gives sum(lam y^2) on two trial states of n modes."""
    y = np.cos(np.arange(2.0 * n)).reshape(2, n)
    return callable(phi) and np.allclose(phi(y), y**2 @ problem.eigenvalues(n))


class Judge:
    """A recorder of claims that are made for the `stated` equations, by default the paper's.

    `intact` is true while the equations are the stated ones, phi is the paper's test function, and
    every condition given to `expect` holds. Once it is false, further claims get the verdict "not
    comparable".
    """

    def __init__(
        self, run: Run, problems: Problems, phi: Any = paper.PHI, stated: Problems | None = None
    ) -> None:
        self.run, self.problems = run, problems
        self.intact = same(phi, paper.PHI) and _all_stated(problems, stated or paper.examples())

    def expect(self, condition: bool) -> None:
        """Add a condition without which the claims are not comparable."""
        self.intact = self.intact and condition

    def expect_tables(self, tables: Tables, problems: Problems | None = None) -> None:
        """Expect each error table to come from its problem and from the paper's test function.

        This detects an edit in the call that made a table. A table whose `attrs` do not record its
        origin is accepted.
        """
        for name, table in tables.items():
            stated = repr((problems or self.problems).get(name))
            self.expect(table.attrs.get("problem", stated) == stated)
            self.expect(same(table.attrs.get("phi", paper.PHI), paper.PHI))

    def claim(
        self,
        item: str,
        whose: str,
        stated: str,
        here: str,
        verdict: str,
        figure: str = "",
        table: str = "",
    ) -> None:
        """Record a claim with `Run.claim`, as not comparable if the experiment was edited."""
        if not self.intact:
            here, verdict = f"{here}; {_EDITED_NOTE}", verdicts.OTHER
        self.run.claim(item, stated, here, verdict, figure, whose=whose, table=table)
