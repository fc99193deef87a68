"""Transforms between coefficients and values on a quadrature grid.

Every grid has `synthesise(y)`, which puts the values of y in the buffer `u`, and `analyse(values)`,
which integrates values against the basis. Its result may be a buffer that the next call overwrites.
Each grid stores the values in an order of its own. `place` takes an array over the grid's `axes`,
puts it in that order, and repeats it for each sample.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..core.basis import MANY_MODES
from .basis import Line, Real, Sines, Waves
from .nufft import nonuniform_transform
from .quadrature.rules import Rule, midpoint_rule


class TensorGrid:
    """Transforms by one matrix product for each direction.

    With `along`, it gives the derivative of u in that direction.
    """

    def __init__(
        self,
        lines: Sequence[Line],
        n: int,
        rules: Sequence[Rule],
        samples: int,
        dtype: Real,
        along: int | None = None,
    ) -> None:
        self.axes, dim, m = [x for x, _ in rules], len(lines), [len(x) for x, _ in rules]
        self.rules = rules
        matrices = [line.values(n, self.axes[k], k == along).T for k, line in enumerate(lines)]
        self.y = np.empty((n,) * dim + (samples,), dtype)
        # Each product moves the axis that it transforms from one end of the array to the other.
        sizes = [n ** (dim - 1 - k) * samples * math.prod(m[:k]) for k in range(dim)]
        self.up = [
            (np.ascontiguousarray(matrices[k], dtype), np.empty((sizes[k], m[k]), dtype))
            for k in range(dim)
        ]
        self.down = [
            (np.ascontiguousarray(matrices[k] * rules[k][1], dtype), np.empty((n, sizes[k]), dtype))
            for k in reversed(range(dim))
        ]
        self.u = self.up[-1][1]

    def synthesise(self, y: np.ndarray) -> None:
        u = self.y
        u[...] = y
        for matrix, out in self.up:
            u = u.reshape(len(self.y), -1).T.dot(matrix, out)

    def analyse(self, u: np.ndarray) -> np.ndarray:
        for matrix, out in self.down:
            u = matrix.dot(u.reshape(out.shape[1], -1).T, out)
        return u.reshape(self.y.shape)

    def place(self, values: np.ndarray) -> np.ndarray:
        return np.tile(values.ravel().astype(self.u.dtype), self.y.shape[-1]).reshape(self.u.shape)


class ParityGrid:
    """Transforms on the midpoints in dimension 1, with half the work of a matrix product.

    The modes are alternately even and odd about the middle of the interval. So the even and the odd
    part of u are computed on the left half, and their sum and difference give both halves.
    """

    def __init__(
        self, n: int, m: int, length: float, samples: int, dtype: Real, kind: type[Line] = Sines
    ) -> None:
        self.rules, self.wrap = [midpoint_rule(m, length)], kind is Waves
        self.axes = [self.rules[0][0]]
        size = n + self.wrap + (n + self.wrap) % 2
        half = kind(length).values(size, self.axes[0][: m // 2])
        half[:, n:] = 0
        if self.wrap:  # The periodic constant breaks the alternation, so it takes the last place.
            half[:, [0, -1]] = half[:, [-1, 0]]
        pair = np.stack([half[:, 0::2], half[:, 1::2]])
        self.synthesis = pair.astype(dtype)
        self.analysis = np.ascontiguousarray(pair.transpose(0, 2, 1) * length / m, dtype)
        # This matrix maps the parts of the two parities to the left and the right half.
        self.mirror = np.array([[1, 1], [-1, 1] if self.wrap else [1, -1]], dtype)
        padded = np.zeros((size, samples), dtype)
        self.y, self.modes = padded[:n], padded.reshape(-1, 2, samples).transpose(1, 0, 2)
        self.u, self.flat = np.empty((2, 2, m // 2 * samples), dtype)
        self.parts, self.last = self.flat.reshape(2, m // 2, samples), padded[-1]

    def synthesise(self, y: np.ndarray) -> None:
        self.y[...] = y
        if self.wrap:
            self.last[...] = y[0]
        np.matmul(self.synthesis, self.modes, self.parts)
        self.mirror.dot(self.flat, self.u)

    def analyse(self, u: np.ndarray) -> np.ndarray:
        self.mirror.T.dot(u, self.flat)
        np.matmul(self.analysis, self.parts, self.modes)
        if self.wrap:
            self.y[0] = self.last
        return self.y

    def place(self, values: np.ndarray) -> np.ndarray:
        halves = np.stack([values, values[::-1]])[:, : len(values) // 2]
        return np.repeat(halves, self.y.shape[-1], 1).astype(self.u.dtype)


def _for_each_sample(values: np.ndarray, like: np.ndarray) -> np.ndarray:
    return np.repeat(values[:, None], like.shape[1], 1).astype(like.dtype)


class FourierGrid:
    """Fast transforms on equispaced points in dimension 1, for more than a few hundred modes."""

    def __init__(
        self, n: int, m: int, length: float, samples: int, dtype: Real, kind: type[Line] = Sines
    ) -> None:
        self.n, self.line, self.u = n, kind(length), np.empty((m, samples), dtype)
        self.axes = [(np.arange(m) + kind.offset) * length / m]
        self.rules = [(self.axes[0], np.full(m, length / m))]

    def synthesise(self, y: np.ndarray) -> None:
        self._fill(self.line, y)

    def _fill(self, line: Line, y: np.ndarray) -> None:
        self.u[: len(y)], self.u[len(y) :] = y, 0
        values = line.to_midpoints(self.u, len(y))
        if not np.may_share_memory(values, self.u):  # SciPy may work in place, but need not.
            self.u[...] = values

    def analyse(self, u: np.ndarray) -> np.ndarray:
        return self.line.from_midpoints(u if u.flags.writeable else u.copy(), self.n)

    def place(self, values: np.ndarray) -> np.ndarray:
        return _for_each_sample(values, self.u)


class SlopeGrid(FourierGrid):
    """A `FourierGrid` that gives the derivative of u."""

    def synthesise(self, y: np.ndarray) -> None:
        self._fill(*self.line.derivative(y))


class _ScatteredGrid:
    """Non-uniform fast transforms in dimension 1, for a rule with arbitrary nodes."""

    def __init__(
        self, line: Line, n: int, rule: Rule, samples: int, dtype: Real, slopes: bool
    ) -> None:
        self.axes, self.rules = [rule[0]], [rule]
        self.u, self._weights = np.empty((len(rule[0]), samples), dtype), rule[1].astype(dtype)
        self._transform = nonuniform_transform(line, n, rule[0], slopes, dtype)

    def synthesise(self, y: np.ndarray) -> None:
        self.u[...] = self._transform.values(y)

    def analyse(self, u: np.ndarray) -> np.ndarray:
        return self._transform.sums(u * self._weights[:, None])

    def place(self, values: np.ndarray) -> np.ndarray:
        return _for_each_sample(values, self.u)


Grid = TensorGrid | ParityGrid | FourierGrid | _ScatteredGrid


def grid_on_rules(
    lines: Sequence[Line],
    n: int,
    rules: Sequence[Rule],
    samples: int,
    dtype: Real,
    along: int | None = None,
) -> Grid:
    """Return the faster transform between n modes and the nodes of these rules."""
    if len(lines) == 1 and n > MANY_MODES:
        return _ScatteredGrid(lines[0], n, rules[0], samples, dtype, along is not None)
    return TensorGrid(lines, n, rules, samples, dtype, along)
