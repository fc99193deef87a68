"""The non-uniform FFT, which evaluates a series at arbitrary points of an interval.

Divide each coefficient by the Fourier transform of a narrow kernel. Take the fast transform to an
equispaced grid with twice as many points as there are modes. Then sum the values on that grid,
weighted by the kernel about each target point (Dutt and Rokhlin). Beyond the boundary, the values
are mirrored or repeated as the basis functions are. The kernel is the "exponential of a semicircle"
(Barnett, Magland and af Klinteberg), and is wide enough that only round-off is left.
"""

import functools
import math
import operator
from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.sparse

from .basis import Line, Real, Sines, Waves

_WIDTH = {"float64": 16, "float32": 8}  # Of the kernel, in cells. Each gives about a digit.
_SHAPE = 2.3  # The height of the semicircle, for each cell of the width.
# The measured time for one point: for each prime factor of the FFT's length, and for all else.
_PASSES, _OTHER_WORK = {2: 1.0, 3: 2.0, 5: 3.6}, 6.5


@functools.lru_cache(256)
def fast_length(least: int) -> int:
    """Return the even number of points, from `least` to about a tenth more, that is quickest."""

    def cost(m: int) -> float:
        powers = (round(math.log(math.gcd(m // 2, prime**40), prime)) for prime in _PASSES)
        return m * (_OTHER_WORK + sum(map(operator.mul, powers, _PASSES.values())))

    halves = range(-(-least // 2), math.ceil(0.55 * least) + 1)
    return min(sorted({2 * scipy.fft.next_fast_len(half, real=True) for half in halves}), key=cost)


def _kernel(distance: np.ndarray, width: int) -> np.ndarray:
    square = np.minimum((2 * distance / width) ** 2, 1)
    return np.exp(-_SHAPE * width * square / (1 + np.sqrt(1 - square)))


@dataclass(frozen=True, eq=False)
class NonuniformTransform:
    """The transform from coefficients, with the modes first, to values at given points."""

    line: Line
    slopes: bool  #: Whether it gives the derivative of the series.
    scales: np.ndarray  #: For each mode, the reciprocal of the kernel's Fourier transform.
    matrix: scipy.sparse.csr_array  #: The kernel's weights, from the equispaced grid to the points.

    @property
    def steps(self) -> int:
        """The number of points of the equispaced grid."""
        return int(self.matrix.shape[1])

    def values(self, y: np.ndarray) -> np.ndarray:
        line, y = self.line, y * self.scales[:, None]
        if self.slopes:
            line, y = line.derivative(y)
        padded = np.zeros((self.steps, y.shape[1]), self.scales.dtype)
        padded[: len(y)] = y
        return self.matrix @ line.to_midpoints(padded, len(y))

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Apply the transpose: return sum_j values_j e_i(x_j), for each basis function e_i."""
        y = self.line.from_midpoints(self.matrix.T @ values, len(self.scales))
        y *= self.scales[:, None] * (self.steps / self.line.length)
        return y


@functools.lru_cache(12)
def _scattered(line: Line, n: int, points: bytes, slopes: bool, dtype: str) -> NonuniformTransform:
    width, m = _WIDTH[dtype], fast_length(2 * n)
    phases = line.frequencies(np.arange(1, n + 1)) * line.length / m  # Across one cell.
    across = np.arange(-width, width + 1) / 2  # Half cells integrate the kernel to round-off.
    spectrum = np.cos(np.outer(phases, across)) @ _kernel(across, width) / 2
    places = np.frombuffer(points)[:, None] * (m / line.length) - line.offset
    steps = np.ceil(places - width / 2).astype(int) + np.arange(width)
    weights = _kernel(places - steps, width)
    if isinstance(line, Waves):
        steps %= m
    else:
        steps %= 2 * m
        if isinstance(line, Sines) != slopes:  # The series is odd about each boundary point.
            weights[steps >= m] *= -1
        steps = np.minimum(steps, 2 * m - 1 - steps)
    starts = np.arange(len(steps) + 1) * width
    matrix = scipy.sparse.csr_array((weights.ravel(), steps.ravel(), starts), (len(steps), m))
    matrix.sum_duplicates()
    return NonuniformTransform(line, slopes, (1 / spectrum).astype(dtype), matrix.astype(dtype))


def nonuniform_transform(
    line: Line, n: int, x: np.ndarray, slopes: bool = False, dtype: Real = np.float64
) -> NonuniformTransform:
    """Return the transform for n basis functions, or their derivatives, at the points x."""
    return _scattered(line, n, np.asarray(x, float).tobytes(), slopes, np.dtype(dtype).name)
