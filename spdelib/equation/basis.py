"""The orthonormal sine basis on (0, length)^dim, and transforms to and from a quadrature grid.

Inside the solver an array of coefficients has shape (n, ..., n, samples): with the modes first,
"the first k modes" and "the odd modes" are views that BLAS takes without a copy.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.fft
import scipy.special

Real = type[np.floating[Any]]


def eigenvalues(n: int, dim: int, diffusion: float, length: float) -> np.ndarray:
    """Eigenvalues of -diffusion * Laplace, of shape (n,) * dim."""
    line = diffusion * (np.pi * np.arange(1, n + 1) / length) ** 2
    return functools.reduce(np.add.outer, [line] * dim)


def sines(n: int, x: np.ndarray, length: float) -> np.ndarray:
    """The first n basis functions of one direction at the points x: shape (len(x), n)."""
    return math.sqrt(2 / length) * np.sin(np.outer(x, np.arange(1, n + 1) * np.pi / length))


def one(n: int, dim: int, length: float) -> np.ndarray:
    """Exact coefficients of the constant function 1."""
    i = np.arange(1, n + 1)
    line = 2 * math.sqrt(2 * length) * (i % 2) / (np.pi * i)
    return functools.reduce(np.multiply.outer, [line] * dim)


def first(n: int, dim: int) -> tuple[slice, ...]:
    """The index of the first n modes in each direction."""
    return (slice(n),) * dim


def resize(y: np.ndarray, n: int, dim: int) -> np.ndarray:
    """Coefficients (modes first) cut or padded with zeros to n modes in each direction."""
    result = np.zeros((n,) * dim + y.shape[dim:])
    shared = tuple(slice(min(n, size)) for size in y.shape[:dim])
    result[shared] = y[shared]
    return result


def project(function: Callable[..., np.ndarray], n: int, dim: int, length: float) -> np.ndarray:
    """Coefficients of a function by Gauss quadrature: round-off accuracy if it is smooth."""
    if dim == 1:  # equal panels, so that each of the 12 Gauss nodes costs one FFT
        nodes, weights = scipy.special.roots_legendre(12)
        panels = scipy.fft.next_fast_len(max(n, 4000), real=True)
        i, total = np.arange(1, n + 1), np.zeros(n)
        for node, weight in zip((nodes + 1) / 2, weights / 2, strict=True):
            values = function((np.arange(panels) + node) * length / panels)
            spectrum = scipy.fft.rfft(values, 2 * panels)[1 : n + 1]
            total -= weight * (spectrum * np.exp(-1j * np.pi * i * node / panels)).imag
        return total * math.sqrt(2 * length) / panels
    nodes, weights = scipy.special.roots_legendre(n + (256 if dim == 2 else 64))
    x = (nodes + 1) * length / 2
    values = function(*np.meshgrid(*[x] * dim, indexing="ij"))
    matrix = sines(n, x, length) * weights[:, None] * length / 2
    for _ in range(dim):
        values = np.tensordot(values, matrix, (0, 0))
    return values


def grid_size(n: int, dim: int) -> int:
    """Quadrature points in each direction for the Galerkin projection on n modes."""
    if dim > 1:
        return max(24 if dim == 2 else 12, n + n // 2)
    return max(32, n + 12 + n % 2) if n <= 256 else scipy.fft.next_fast_len(n + 12, real=True)


class MatrixGrid:
    """Transforms as one matrix product for each direction, on the points x with weights h.

    Every grid has `synthesise(y)`, which puts the values of y in the buffer `u`, and
    `analyse(values)`, which returns coefficients in a buffer of its own. The order of the values
    is private to the grid, which is enough for a pointwise f.
    """

    def __init__(
        self, n: int, dim: int, length: float, x: np.ndarray, h: float, samples: int, dtype: Real
    ) -> None:
        matrix, m = sines(n, x, length), len(x)
        self.synthesis = np.ascontiguousarray(matrix.T, dtype)
        self.analysis = np.ascontiguousarray(matrix.T * h, dtype)
        self.y = np.empty((n,) * dim + (samples,), dtype)
        # Each product moves the axis that it transforms from one end of the array to the other.
        sizes = [n ** (dim - 1 - k) * samples * m**k for k in range(dim)]
        self.up = [np.empty((size, m), dtype) for size in sizes]
        self.down = [np.empty((n, size), dtype) for size in reversed(sizes)]
        self.u = self.up[-1]

    def synthesise(self, y: np.ndarray) -> None:
        u = self.y
        u[...] = y
        for out in self.up:
            u = u.reshape(len(self.y), -1).T.dot(self.synthesis, out)

    def analyse(self, u: np.ndarray) -> np.ndarray:
        for out in self.down:
            u = self.analysis.dot(u.reshape(out.shape[1], -1).T, out)
        return u.reshape(self.y.shape)


class ParityGrid:
    """Half the products in dimension 1: odd modes are symmetric about the middle, even ones not."""

    def __init__(self, n: int, m: int, length: float, samples: int, dtype: Real) -> None:
        half = sines(n + n % 2, (np.arange(m // 2) + 0.5) * length / m, length)
        half[:, n:] = 0
        pair = np.stack([half[:, 0::2], half[:, 1::2]])
        self.synthesis = pair.astype(dtype)
        self.analysis = np.ascontiguousarray(pair.transpose(0, 2, 1) * length / m, dtype)
        self.mirror = np.array([[1, 1], [1, -1]], dtype)  # (symmetric, not) <-> (left, right)
        padded = np.zeros((n + n % 2, samples), dtype)
        self.y, self.modes = padded[:n], padded.reshape(-1, 2, samples).transpose(1, 0, 2)
        self.u, self.flat = np.empty((2, 2, m // 2 * samples), dtype)
        self.parts = self.flat.reshape(2, m // 2, samples)

    def synthesise(self, y: np.ndarray) -> None:
        self.y[...] = y
        np.matmul(self.synthesis, self.modes, self.parts)
        self.mirror.dot(self.flat, self.u)

    def analyse(self, u: np.ndarray) -> np.ndarray:
        self.mirror.dot(u, self.flat)
        np.matmul(self.analysis, self.parts, self.modes)
        return self.y


class FourierGrid:
    """Sine transforms of types 3 and 2 in dimension 1, which win from a few hundred modes."""

    def __init__(self, n: int, m: int, length: float, samples: int, dtype: Real) -> None:
        self.n, self.u = n, np.empty((m, samples), dtype)
        self.up, self.down = 1 / math.sqrt(2 * length), math.sqrt(length / 2) / m

    def synthesise(self, y: np.ndarray) -> None:
        self.u[: self.n], self.u[self.n :] = y, 0
        self.u *= self.up
        values = scipy.fft.dst(self.u, 3, axis=0, overwrite_x=True)
        if not np.may_share_memory(values, self.u):  # SciPy may work in place, but need not
            self.u[...] = values

    def analyse(self, u: np.ndarray) -> np.ndarray:
        y: np.ndarray = scipy.fft.dst(u, 2, axis=0, overwrite_x=u.flags.writeable)[: self.n]
        y *= self.down
        return y


Grid = MatrixGrid | ParityGrid | FourierGrid


def midpoint_grid(n: int, m: int, dim: int, length: float, samples: int, dtype: Real) -> Grid:
    """The fastest transform between n modes and m > n midpoints in each direction."""
    if dim == 1 and n > 256:
        return FourierGrid(n, m, length, samples, dtype)
    if dim == 1 and n > 48 and m % 2 == 0:
        return ParityGrid(n, m, length, samples, dtype)
    return MatrixGrid(n, dim, length, (np.arange(m) + 0.5) * length / m, length / m, samples, dtype)


def collocation_grid(n: int, m: int, dim: int, length: float, samples: int, dtype: Real) -> Grid:
    """The plain rule on the m interior points j * length / (m + 1)."""
    h = length / (m + 1)
    return MatrixGrid(n, dim, length, np.arange(1, m + 1) * h, h, samples, dtype)
