"""Values of a series at any points of a line, at the cost of a fast transform: a non-uniform FFT.

Divide each coefficient by the Fourier transform of a narrow bump, take the fast transform to twice
as many equal steps as there are modes, and sum the values there under a bump about each point
(Dutt and Rokhlin). Beyond an end, those values are mirrored or repeated as the basis is. The bump
is the exponential of a semicircle (Barnett, Magland and af Klinteberg), and so wide that only
round-off is left.
"""

from __future__ import annotations

import functools
import math
import operator
from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.sparse

from .basis import Line, Real, Sines, Waves

FAST = 256  # modes on a line, beyond which NumPy's fast transforms beat its matrices
_WIDTH = {"float64": 16, "float32": 8}  # of the bump, in steps; each gives about a digit
_SHAPE = 2.3  # the height of the semicircle for each step of the width
# Measured times for a point: for each prime factor of a length, and for all else.
_PASSES, _OTHER_WORK = {2: 1.0, 3: 2.0, 5: 3.6}, 6.5


@functools.lru_cache(256)
def fast_length(least: int) -> int:
    """The even number of points, from this one to a tenth more, that a step takes least time on."""

    def cost(m: int) -> float:
        powers = (round(math.log(math.gcd(m // 2, prime**40), prime)) for prime in _PASSES)
        return m * (_OTHER_WORK + sum(map(operator.mul, powers, _PASSES.values())))

    halves = range(-(-least // 2), math.ceil(0.55 * least) + 1)
    return min(sorted({2 * scipy.fft.next_fast_len(half, real=True) for half in halves}), key=cost)


def _bump(distance: np.ndarray, width: int) -> np.ndarray:
    square = np.minimum((2 * distance / width) ** 2, 1)
    return np.exp(-_SHAPE * width * square / (1 + np.sqrt(1 - square)))


@dataclass(frozen=True, eq=False)
class Scattered:
    """The values are `matrix` times those of `scales` times y on equal steps. Modes come first."""

    line: Line
    slopes: bool
    scales: np.ndarray
    matrix: scipy.sparse.csr_array

    @property
    def steps(self) -> int:
        return int(self.matrix.shape[1])

    def values(self, y: np.ndarray) -> np.ndarray:
        line, y = self.line, y * self.scales[:, None]
        if self.slopes:
            line, y = line._derivative(y)
        padded = np.zeros((self.steps, y.shape[1]), self.scales.dtype)
        padded[: len(y)] = y
        return self.matrix @ line.to_midpoints(padded, len(y))

    def sums(self, values: np.ndarray) -> np.ndarray:
        """The transpose: for each function of the basis, the sum of its products with these."""
        y = self.line.from_midpoints(self.matrix.T @ values, len(self.scales))
        y *= self.scales[:, None] * (self.steps / self.line.length)
        return y


@functools.lru_cache(12)
def _scattered(line: Line, n: int, points: bytes, slopes: bool, dtype: str) -> Scattered:
    width, m = _WIDTH[dtype], fast_length(2 * n)
    turns = line.frequencies(np.arange(1, n + 1)) * line.length / m  # from one step to the next
    across = np.arange(-width, width + 1) / 2  # half steps integrate the bump to round-off
    spectrum = np.cos(np.outer(turns, across)) @ _bump(across, width) / 2
    places = np.frombuffer(points)[:, None] * (m / line.length) - line.offset
    steps = np.ceil(places - width / 2).astype(int) + np.arange(width)
    numbers = _bump(places - steps, width)
    if isinstance(line, Waves):
        steps %= m
    else:
        steps %= 2 * m
        if isinstance(line, Sines) != slopes:  # the series is odd about each end
            numbers[steps >= m] *= -1
        steps = np.minimum(steps, 2 * m - 1 - steps)
    starts = np.arange(len(steps) + 1) * width
    matrix = scipy.sparse.csr_array((numbers.ravel(), steps.ravel(), starts), (len(steps), m))
    matrix.sum_duplicates()
    return Scattered(line, slopes, (1 / spectrum).astype(dtype), matrix.astype(dtype))


def scattered(
    line: Line, n: int, x: np.ndarray, slopes: bool = False, dtype: Real = np.float64
) -> Scattered:
    """For the first n functions of a line, or their slopes, at the points x."""
    return _scattered(line, n, np.asarray(x, float).tobytes(), slopes, np.dtype(dtype).name)
