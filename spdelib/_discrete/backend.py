"""The few things in a step that are more than arithmetic on arrays.

The compiled path has a kit of its own, with which the same step is recorded rather than run.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from .._equation.basis import Line, Real
from .._equation.grids import Grid
from .._reading.formula import Formula
from .._reading.functions import Pointwise


class Kit:
    def _serving(self, name: str) -> Kit:
        """The kit for the part of a step that evaluates the function with this name: f or g."""
        return self

    def empty(self, shape: tuple[int, ...], dtype: Real) -> np.ndarray:
        return np.zeros(shape, dtype)

    def grid(self, grid: Grid, lines: Sequence[Line], n: int, along: int | None) -> Grid:
        return grid

    def everywhere(self, number: np.ndarray, like: np.ndarray) -> np.ndarray:
        """A view that follows the number when that is overwritten."""
        return np.broadcast_to(number, like.shape)

    def bind(self, function: Formula | Pointwise, *arrays: np.ndarray) -> Callable[[], np.ndarray]:
        return function.bind(*arrays)

    def square_sum(self, y: np.ndarray) -> np.ndarray:
        """For each sample, in float64."""
        flat = y.reshape(-1, y.shape[-1])
        return np.einsum("is,is->s", flat, flat, dtype=float)

    def _inner(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """The sum of a b over the modes, for each sample. All samples may share one a."""
        a, b = (one.reshape(-1, one.shape[-1]) for one in (a, b))
        return a[:, 0] @ b if a.shape[1] == 1 else np.einsum("is,is->s", a, b)

    def _product(self, matrix: np.ndarray, a: np.ndarray) -> np.ndarray:
        """A matrix times the flattened modes."""
        return matrix @ a.reshape(-1, a.shape[-1])

    def _monomials(self, lower: np.ndarray, variable: np.ndarray, v: np.ndarray) -> np.ndarray:
        """Row 0 is 1, and row k is the earlier row `lower[k]` times that of `variable[k]` in v."""
        table, done = np.ones((len(lower), v.shape[-1])), 1
        while done < len(lower):
            own = slice(done, done + int(np.argmax(np.r_[lower[done:] >= done, True])))
            np.multiply(table[lower[own]], v[variable[own]], table[own])
            done = own.stop
        return table


NUMPY = Kit()
