"""A back end supplies the few operations of a step that are more than arithmetic on arrays.

`Backend` does them with NumPy. The compiled path has a subclass under which the same step is traced
and not run, and `blow_up.InspectedBackend` shows each evaluation of f and g to a function.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from .._equation.basis import Line, Real
from .._equation.grids import Grid
from .._reading.formula import Formula
from .._reading.functions import Pointwise


class Backend:
    """The NumPy back end. Arrays have the samples in their last axis."""

    def for_function(self, name: str) -> Backend:
        """Return the back end for the part of a step that evaluates "f" or "g"."""
        return self

    def empty(self, shape: tuple[int, ...], dtype: Real) -> np.ndarray:
        return np.zeros(shape, dtype)

    def grid(self, grid: Grid, lines: Sequence[Line], n: int, along: int | None) -> Grid:
        """Return this back end's version of a transform between coefficients and values."""
        return grid

    def broadcast(self, number: np.ndarray, like: np.ndarray) -> np.ndarray:
        """Return a view of `number` in the shape of `like`. It changes when the number does."""
        return np.broadcast_to(number, like.shape)

    def bind(self, function: Formula | Pointwise, *arrays: np.ndarray) -> Callable[[], np.ndarray]:
        """Return a callable that evaluates the function on the present contents of the arrays."""
        return function.bind(*arrays)

    def square_sum(self, y: np.ndarray) -> np.ndarray:
        """Return the sum of y^2 over the modes, for each sample, in float64."""
        flat = y.reshape(-1, y.shape[-1])
        return np.einsum("is,is->s", flat, flat, dtype=float)

    def inner(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Return the sum of a b over the modes, for each sample. All samples may share one a."""
        a, b = (array.reshape(-1, array.shape[-1]) for array in (a, b))
        return a[:, 0] @ b if a.shape[1] == 1 else np.einsum("is,is->s", a, b)

    def product(self, matrix: np.ndarray, a: np.ndarray) -> np.ndarray:
        """Multiply the flattened modes of each sample by a matrix."""
        return matrix @ a.reshape(-1, a.shape[-1])

    def monomials(self, lower: np.ndarray, variable: np.ndarray, v: np.ndarray) -> np.ndarray:
        """Tabulate monomials in the rows of v: row 0 is 1, and row k is an earlier row times a v.

        That earlier row is `lower[k]`, and the factor is `v[variable[k]]`.
        """
        table, done = np.ones((len(lower), v.shape[-1])), 1
        while done < len(lower):
            rows = slice(done, done + int(np.argmax(np.r_[lower[done:] >= done, True])))
            np.multiply(table[lower[rows]], v[variable[rows]], table[rows])
            done = rows.stop
        return table


NUMPY = Backend()
