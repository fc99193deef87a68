"""Between coefficients and values on a quadrature grid, with the samples first and in float64."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .._equation.grids import FourierGrid, Grid, Rule, grid_on_rules
from .._equation.nufft import FAST
from .._equation.space import AXES, Space


class Points:
    """Both ways allow for given ends, so that one undoes the other."""

    def __init__(self, space: Space, n: int, rules: Sequence[Rule], equal: bool) -> None:
        """`equal` says that the rules are the midpoint rule."""
        self.space, self.n, self.rules, self.equal = space, n, rules, equal
        self.shape = tuple(len(x) for x, _ in rules)
        self.fast = len(rules) == 1 and n > FAST
        self.axes = self._grid(1).axes if self.fast else [x for x, _ in rules]
        self.where = dict(zip(AXES, np.ix_(*self.axes), strict=False))

    def _grid(self, samples: int) -> Grid:
        """A new one with fast transforms, so that nothing overwrites what it gives."""
        (line,), n = self.space.lines, self.n
        if self.equal:
            return FourierGrid(n, self.shape[0], line.length, samples, np.float64, type(line))
        return grid_on_rules([line], n, self.rules, samples, np.float64)

    @cached_property
    def _matrices(self) -> list[np.ndarray]:
        return [line.values(self.n, x) for line, x in zip(self.space.lines, self.axes, strict=True)]

    @cached_property
    def _weighted(self) -> list[np.ndarray]:
        return [e.T * weights for e, (_, weights) in zip(self._matrices, self.rules, strict=True)]

    @staticmethod
    def _each_direction(matrices: list[np.ndarray], a: np.ndarray) -> np.ndarray:
        for matrix in matrices:
            a = np.tensordot(a, matrix, (1, 1))
        return a

    def values(self, y: np.ndarray) -> np.ndarray:
        if self.fast:
            (grid := self._grid(len(y))).synthesise(y.T)
            u = grid.u.T.copy()
        else:
            u = self._each_direction(self._matrices, y)
        return u + self.space.lift(self.axes[0]) if self.space.ends else u

    def project(self, u: np.ndarray) -> np.ndarray:
        if self.space.ends:
            u = u - self.space.lift(self.axes[0])
        if self.fast:
            return self._grid(len(u)).analyse(u.T.copy()).T.copy()
        return self._each_direction(self._weighted, u)
