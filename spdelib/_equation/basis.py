"""Orthonormal bases on an interval, one for each kind of boundary condition.

Each basis function is a multiple of sin(k pi x/L) or cos(k pi x/L), for a whole number k of half
waves. It is an eigenfunction of -d^2/dx^2, with the eigenvalue (k pi/L)^2.

Inside the solver an array of coefficients has shape (n, ..., n, samples): with the modes first,
"the first k modes" and "the odd modes" are views that BLAS takes without a copy.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft
import scipy.fftpack

from ..core import basis as core
from .quadrature.rules import composite_fourier_sums, composite_nodes

Real = type[np.floating[Any]]


@dataclass(frozen=True)
class Line:
    """A basis on the interval (0, length). Its functions i = 1, 2, ... rise in frequency."""

    length: float
    offset = 0.5  #: The fast transform on m points uses x_j = (j + offset) length/m.

    def wavenumbers(self, i: np.ndarray) -> np.ndarray:
        """Return the wavenumbers of the functions i, which a formula for q knows as `k`."""
        raise NotImplementedError

    def halves(self, i: np.ndarray) -> np.ndarray:
        """Return the numbers of half waves of the functions i."""
        return self.wavenumbers(i)

    def is_sine(self, i: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def frequencies(self, i: np.ndarray) -> np.ndarray:
        return np.pi * self.halves(i) / self.length

    def amplitudes(self, i: np.ndarray) -> np.ndarray:
        """Return the factors that give the functions i the norm 1."""
        return np.where(self.halves(i) == 0, 1, math.sqrt(2)) / math.sqrt(self.length)

    def values(self, n: int, x: np.ndarray, slopes: bool = False) -> np.ndarray:
        """Return the first n functions, or their derivatives, at x, in the shape (len(x), n)."""
        i = np.arange(1, n + 1)
        # A cosine leads a sine by a quarter of a period, and a derivative adds another quarter.
        quarters, w = 1 - self.is_sine(i) + slopes, self.frequencies(i)
        return np.sin(np.outer(x, w) + quarters * np.pi / 2) * (self.amplitudes(i) * w**slopes)

    def one(self, n: int) -> np.ndarray:
        """Return the exact coefficients of the constant function 1."""
        return math.sqrt(self.length) * (np.arange(n) == 0)

    def project(self, function: Callable[..., np.ndarray], n: int) -> np.ndarray:
        """Return the first n coefficients of a smooth function, by the composite Gauss rule."""
        rows = composite_nodes(n, self.length)
        return self.from_composite_nodes(np.array([function(x) for x in rows]), n)

    def from_composite_nodes(self, values: np.ndarray, n: int) -> np.ndarray:
        """Return the first n coefficients of a function, from its values on `composite_nodes`."""
        i, panels = np.arange(1, n + 1), values.shape[1]
        sums = composite_fourier_sums(values, self.halves(i))
        integrals = np.where(self.is_sine(i), -sums.imag, sums.real)
        return integrals * self.amplitudes(i) * self.length / panels

    def sum_series(self, y: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Sum the series with the coefficients y at len(x) >= len(y) equispaced points, by an FFT.

        The points are length/len(x) apart. The modes are the first axis of y, and the points are
        the last axis of the result.
        """
        i = np.arange(1, len(y) + 1)
        phases = np.where(self.is_sine(i), -1j, 1) * np.exp(1j * self.frequencies(i) * x[0])
        spectrum = np.zeros((2 * len(x), *y.shape[1:]), complex)
        np.add.at(spectrum, self.halves(i), (y.T * phases * self.amplitudes(i)).T)
        return np.moveaxis(scipy.fft.ifft(spectrum, axis=0, norm="forward")[: len(x)].real, 0, -1)

    def derivative(self, y: np.ndarray) -> tuple[Line, np.ndarray]:
        """Return the basis and the coefficients of the derivative of the series y."""
        raise NotImplementedError

    def squares(self, y: np.ndarray) -> tuple[Line, np.ndarray]:
        """Return the basis and the coefficients of the function sum_i y_i e_i(x)^2."""
        i, cosines = np.arange(1, len(y) + 1), Cosines(self.length)
        halves, doubled = y * self.amplitudes(i)[:, None] ** 2 / 2, 2 * self.halves(i)
        series = np.zeros((doubled.max() + 1, y.shape[1]))
        np.add.at(series, doubled, np.where(self.is_sine(i)[:, None], -halves, halves))
        series[0] += halves.sum(0)
        return cosines, series / cosines.amplitudes(np.arange(1, len(series) + 1))[:, None]

    def _times_frequencies(self, y: np.ndarray) -> np.ndarray:
        return y * self.frequencies(np.arange(1, len(y) + 1)).astype(y.dtype)[:, None]

    def to_midpoints(self, u: np.ndarray, n: int) -> np.ndarray:
        """Return the values at the midpoints of len(u) cells, by a fast transform.

        `u` holds n coefficients, padded with zeros along axis 0. It is overwritten.
        """
        raise NotImplementedError

    def from_midpoints(self, u: np.ndarray, n: int) -> np.ndarray:
        """Return the first n coefficients of the values u at the midpoints. u is overwritten."""
        raise NotImplementedError


class Sines(Line):
    """The basis for Dirichlet conditions: sin(pi x/L), sin(2 pi x/L), ..."""

    def wavenumbers(self, i: np.ndarray) -> np.ndarray:
        return i

    def is_sine(self, i: np.ndarray) -> np.ndarray:
        return i > 0

    def one(self, n: int) -> np.ndarray:
        return core.coefficients_of_one(n, self.length)

    def derivative(self, y: np.ndarray) -> tuple[Line, np.ndarray]:
        return Cosines(self.length), np.pad(self._times_frequencies(y), ((1, 0), (0, 0)))

    def to_midpoints(self, u: np.ndarray, n: int) -> np.ndarray:
        return core.to_values(u, self.length)

    def from_midpoints(self, u: np.ndarray, n: int) -> np.ndarray:
        return core.to_coefficients(u, n, self.length)


class Cosines(Line):
    """The basis for Neumann conditions: 1, cos(pi x/L), cos(2 pi x/L), ..."""

    def wavenumbers(self, i: np.ndarray) -> np.ndarray:
        return i - 1

    def is_sine(self, i: np.ndarray) -> np.ndarray:
        return i < 0

    def derivative(self, y: np.ndarray) -> tuple[Line, np.ndarray]:
        return Sines(self.length), -self._times_frequencies(y)[1:]

    def to_midpoints(self, u: np.ndarray, n: int) -> np.ndarray:
        u *= math.sqrt(len(u) / self.length)
        return scipy.fft.dct(u, 3, axis=0, norm="ortho", overwrite_x=True)

    def from_midpoints(self, u: np.ndarray, n: int) -> np.ndarray:
        y = scipy.fft.dct(u, 2, axis=0, norm="ortho", overwrite_x=True)[:n]
        y *= math.sqrt(self.length / len(u))
        return y


class Waves(Line):
    """The basis for periodic conditions: 1, cos(2 pi x/L), sin(2 pi x/L), cos(4 pi x/L), ...

    Its fast transform takes the points j L/m, which on a circle are as good as the midpoints.
    FFTPACK's real transform keeps a spectrum in this very order.
    """

    offset = 0.0

    def wavenumbers(self, i: np.ndarray) -> np.ndarray:
        return i // 2

    def halves(self, i: np.ndarray) -> np.ndarray:
        return 2 * self.wavenumbers(i)

    def is_sine(self, i: np.ndarray) -> np.ndarray:
        return (i % 2 == 1) & (i > 1)

    def derivative(self, y: np.ndarray) -> tuple[Line, np.ndarray]:
        y = np.pad(self._times_frequencies(y), ((0, 1 - len(y) % 2), (0, 0)))
        y[1::2], y[2::2] = y[2::2].copy(), -y[1::2]  # Each cosine swaps with its sine.
        return self, y

    def _scales(self, n: int, u: np.ndarray) -> np.ndarray:
        """Return the amplitudes as a column, with the sign that FFTPACK gives to the sines."""
        i = np.arange(1, n + 1)
        return (np.where(self.is_sine(i), -1, 1) * self.amplitudes(i)).astype(u.dtype)[:, None]

    def to_midpoints(self, u: np.ndarray, n: int) -> np.ndarray:
        u[:n] *= len(u) / self.length / self._scales(n, u)
        return scipy.fftpack.irfft(u, axis=0, overwrite_x=True)

    def from_midpoints(self, u: np.ndarray, n: int) -> np.ndarray:
        y = scipy.fftpack.rfft(u, axis=0, overwrite_x=True)[:n]
        y *= self._scales(n, u) * (self.length / len(u))
        return y


LINES: dict[str, type[Line]] = {"dirichlet": Sines, "neumann": Cosines, "periodic": Waves}


def first(n: int, dim: int) -> tuple[slice, ...]:
    """Return the index of the first n modes in each direction."""
    return (slice(n),) * dim


def resize(y: np.ndarray, n: int, dim: int) -> np.ndarray:
    """Truncate the coefficients, or pad them with zeros, to n modes in each direction."""
    result = np.zeros((n,) * dim + y.shape[dim:])
    shared = tuple(slice(min(n, size)) for size in y.shape[:dim])
    result[shared] = y[shared]
    return result
