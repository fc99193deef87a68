"""Orthonormal bases on an interval, one for each kind of boundary.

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
import scipy.special

from ..core import basis as core

Real = type[np.floating[Any]]
_NODES, _WEIGHTS = scipy.special.roots_legendre(12)  # to round-off for half a wave on a panel


@dataclass(frozen=True)
class Line:
    """The eigenfunctions of the second derivative on (0, length), by rising frequency.

    Each is a sine or a cosine with a whole number of half waves.
    """

    length: float
    offset = 0.5  # of the points of the fast transform, in steps

    def wavenumbers(self, i: np.ndarray) -> np.ndarray:
        """k for the functions at the positions i = 1, 2, ..."""
        raise NotImplementedError

    def halves(self, i: np.ndarray) -> np.ndarray:
        """How many half waves they have."""
        return self.wavenumbers(i)

    def is_sine(self, i: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def frequencies(self, i: np.ndarray) -> np.ndarray:
        return np.pi * self.halves(i) / self.length

    def _sizes(self, i: np.ndarray) -> np.ndarray:
        return np.where(self.halves(i) == 0, 1, math.sqrt(2)) / math.sqrt(self.length)

    def values(self, n: int, x: np.ndarray, slopes: bool = False) -> np.ndarray:
        """The first n functions, or their slopes, at the points x: shape (len(x), n)."""
        i = np.arange(1, n + 1)
        quarters, w = (
            1 - self.is_sine(i) + slopes,
            self.frequencies(i),
        )  # each leads a sine by these
        return np.sin(np.outer(x, w) + quarters * np.pi / 2) * (self._sizes(i) * w**slopes)

    def one(self, n: int) -> np.ndarray:
        """Exact coefficients of the constant function 1."""
        return math.sqrt(self.length) * (np.arange(n) == 0)

    def project(self, function: Callable[..., np.ndarray], n: int) -> np.ndarray:
        """Coefficients by Gauss quadrature on equal panels, so that each node costs one FFT."""
        return self._coefficients(np.array([function(x) for x in self._nodes(n)]), n)

    def _nodes(self, n: int) -> np.ndarray:
        """A row for each of Gauss's nodes, and a column for each panel."""
        panels = scipy.fft.next_fast_len(max(n, 4000), real=True)
        return (np.arange(panels) + (_NODES[:, None] + 1) / 2) * self.length / panels

    def _coefficients(self, values: np.ndarray, n: int) -> np.ndarray:
        i, total, panels = np.arange(1, n + 1), np.zeros(n, complex), values.shape[1]
        for row, node, weight in zip(values, (_NODES + 1) / 2, _WEIGHTS / 2, strict=True):
            spectrum = scipy.fft.rfft(row, 2 * panels)[self.halves(i)]
            total += weight * spectrum * np.exp(-1j * np.pi * self.halves(i) * node / panels)
        return (
            np.where(self.is_sine(i), -total.imag, total.real)
            * self._sizes(i)
            * self.length
            / panels
        )

    def _series(self, y: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The values of coefficients along the first axis, at len(x) >= len(y) even steps.

        The points come last in the result.
        """
        i = np.arange(1, len(y) + 1)
        phases = np.where(self.is_sine(i), -1j, 1) * np.exp(1j * self.frequencies(i) * x[0])
        spectrum = np.zeros((2 * len(x), *y.shape[1:]), complex)
        np.add.at(spectrum, self.halves(i), (y.T * phases * self._sizes(i)).T)
        return np.moveaxis(scipy.fft.ifft(spectrum, axis=0, norm="forward")[: len(x)].real, 0, -1)

    def _derivative(self, y: np.ndarray) -> tuple[Line, np.ndarray]:
        """The basis and the coefficients of the slope of a series. The modes come first."""
        raise NotImplementedError

    def _squares(self, y: np.ndarray) -> tuple[Line, np.ndarray]:
        """The basis and the coefficients of the sum of y times the squares of the functions."""
        i, cosines = np.arange(1, len(y) + 1), Cosines(self.length)
        halves, doubled = y * self._sizes(i)[:, None] ** 2 / 2, 2 * self.halves(i)
        series = np.zeros((doubled.max() + 1, y.shape[1]))
        np.add.at(series, doubled, np.where(self.is_sine(i)[:, None], -halves, halves))
        series[0] += halves.sum(0)
        return cosines, series / cosines._sizes(np.arange(1, len(series) + 1))[:, None]

    def _times_frequencies(self, y: np.ndarray) -> np.ndarray:
        return y * self.frequencies(np.arange(1, len(y) + 1)).astype(y.dtype)[:, None]

    def to_midpoints(self, u: np.ndarray, n: int) -> np.ndarray:
        """The fast transform of n coefficients, padded with zeros along axis 0. It spoils u."""
        raise NotImplementedError

    def from_midpoints(self, u: np.ndarray, n: int) -> np.ndarray:
        """The first n coefficients of values at midpoints; u is overwritten."""
        raise NotImplementedError


class Sines(Line):
    """Zero end values: sin(pi x/L), sin(2 pi x/L), ..."""

    def wavenumbers(self, i: np.ndarray) -> np.ndarray:
        return i

    def is_sine(self, i: np.ndarray) -> np.ndarray:
        return i > 0

    def one(self, n: int) -> np.ndarray:
        return core.coefficients_of_one(n, self.length)

    def _derivative(self, y: np.ndarray) -> tuple[Line, np.ndarray]:
        return Cosines(self.length), np.pad(self._times_frequencies(y), ((1, 0), (0, 0)))

    def to_midpoints(self, u: np.ndarray, n: int) -> np.ndarray:
        return core.to_values(u, self.length)

    def from_midpoints(self, u: np.ndarray, n: int) -> np.ndarray:
        return core.to_coefficients(u, n, self.length)


class Cosines(Line):
    """Zero end slopes: 1, cos(pi x/L), cos(2 pi x/L), ..."""

    def wavenumbers(self, i: np.ndarray) -> np.ndarray:
        return i - 1

    def is_sine(self, i: np.ndarray) -> np.ndarray:
        return i < 0

    def _derivative(self, y: np.ndarray) -> tuple[Line, np.ndarray]:
        return Sines(self.length), -self._times_frequencies(y)[1:]

    def to_midpoints(self, u: np.ndarray, n: int) -> np.ndarray:
        u *= math.sqrt(len(u) / self.length)
        return scipy.fft.dct(u, 3, axis=0, norm="ortho", overwrite_x=True)

    def from_midpoints(self, u: np.ndarray, n: int) -> np.ndarray:
        y = scipy.fft.dct(u, 2, axis=0, norm="ortho", overwrite_x=True)[:n]
        y *= math.sqrt(self.length / len(u))
        return y


class Waves(Line):
    """Periodic ends: 1, cos(2 pi x/L), sin(2 pi x/L), cos(4 pi x/L), ...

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

    def _derivative(self, y: np.ndarray) -> tuple[Line, np.ndarray]:
        y = np.pad(self._times_frequencies(y), ((0, 1 - len(y) % 2), (0, 0)))
        y[1::2], y[2::2] = y[2::2].copy(), -y[1::2]  # each cosine swaps with its sine
        return self, y

    def _scales(self, n: int, u: np.ndarray) -> np.ndarray:
        i = np.arange(1, n + 1)
        return (np.where(self.is_sine(i), -1, 1) * self._sizes(i)).astype(u.dtype)[:, None]

    def to_midpoints(self, u: np.ndarray, n: int) -> np.ndarray:
        u[:n] *= len(u) / self.length / self._scales(n, u)
        return scipy.fftpack.irfft(u, axis=0, overwrite_x=True)

    def from_midpoints(self, u: np.ndarray, n: int) -> np.ndarray:
        y = scipy.fftpack.rfft(u, axis=0, overwrite_x=True)[:n]
        y *= self._scales(n, u) * (self.length / len(u))
        return y


LINES: dict[str, type[Line]] = {"dirichlet": Sines, "neumann": Cosines, "periodic": Waves}


def first(n: int, dim: int) -> tuple[slice, ...]:
    """The index of the first n modes in each direction."""
    return (slice(n),) * dim


def resize(y: np.ndarray, n: int, dim: int) -> np.ndarray:
    """Coefficients (modes first) cut or padded with zeros to n modes in each direction."""
    result = np.zeros((n,) * dim + y.shape[dim:])
    shared = tuple(slice(min(n, size)) for size in y.shape[:dim])
    result[shared] = y[shared]
    return result
