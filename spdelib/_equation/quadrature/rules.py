"""The quadrature rules on (0, length) that do not depend on the integrand, and their sizes.

Frequencies are counted in half waves: cos(k pi x/length) has k of them. On m points the midpoint
rule integrates that cosine exactly for k < 2m. The Gauss-Legendre rule needs about pi k/4 points to
reach round-off, but it does so for the sine as well.
"""

import functools
import math

import numpy as np
import scipy.fft
import scipy.special

from ...core import basis as core

Rule = tuple[np.ndarray, np.ndarray]
"""The nodes and the weights in one direction."""

# From this many nodes on, the asymptotic expansion is accurate to round-off, and SciPy is slow.
_MANY_NODES = 2000
_COMPOSITE_NODES = 12  # They integrate half a wave on a panel to round-off.


def midpoint_rule(m: int, length: float) -> Rule:
    return (np.arange(m) + 0.5) * length / m, np.full(m, length / m)


def collocation_rule(m: int, length: float) -> Rule:
    """Return the m interior points j h with the weights h, for h = length/(m + 1)."""
    h = length / (m + 1)
    return np.arange(1, m + 1) * h, np.full(m, h)


def _asymptotic_gauss(m: int) -> Rule:
    """Return the Gauss rule on (-1, 1), from two terms of Bogaert's expansions in 1/(m + 1/2)^2."""
    zeros, small = scipy.special.jn_zeros(0, (m + 1) // 2), 1 / (m + 0.5)
    a = zeros * small
    correction = (a / np.tan(a) - 1) / (8 * a**2)
    nodes = np.cos(a * (1 + small**2 * correction))
    weights = 2 * small**2 * np.sin(a) / a / scipy.special.j1(zeros) ** 2
    weights /= 1 + small**2 * (correction + 1 / 8)
    return np.r_[-nodes, nodes[: m // 2][::-1]], np.r_[weights, weights[: m // 2][::-1]]


@functools.lru_cache(256)
def gauss(m: int, length: float) -> Rule:
    """Return the Gauss-Legendre rule with m nodes."""
    nodes, weights = scipy.special.roots_legendre(m) if m < _MANY_NODES else _asymptotic_gauss(m)
    return (nodes + 1) * length / 2, weights * length / 2


def composite_nodes(n: int, length: float) -> np.ndarray:
    """Return the nodes of a composite Gauss rule for n modes, with a column for each panel.

    The panels are equal. So each row is an equispaced grid, which an FFT can sum.
    """
    panels = scipy.fft.next_fast_len(max(n, 4000), real=True)
    return (np.arange(panels) + gauss(_COMPOSITE_NODES, 1.0)[0][:, None]) * length / panels


def composite_fourier_sums(values: np.ndarray, k: np.ndarray) -> np.ndarray:
    """Integrate `values` on the composite nodes against exp(-i pi k x/length), for each k.

    The integrals are returned in units of the width of a panel.
    """
    total, panels = np.zeros(len(k), complex), values.shape[1]
    for row, node, weight in zip(values, *gauss(_COMPOSITE_NODES, 1.0), strict=True):
        spectrum = scipy.fft.rfft(row, 2 * panels)[k]
        total += weight * spectrum * np.exp(-1j * np.pi * k * node / panels)
    return total


def grid_size(n: int, dim: int) -> int:
    """Return the least number of points in each direction for a Galerkin projection on n modes."""
    return max(24 if dim == 2 else 12, n + n // 2) if dim > 1 else core.grid_size(n)


def dealiased_size(n: int, dim: int, degree: float, midpoints: bool) -> int:
    """Return the number of midpoints, or Gauss nodes, that project u^degree without aliasing."""
    half_waves, least = (degree + 1) * n, grid_size(n, dim)  # The basis function adds one degree.
    if midpoints:
        return max(least, scipy.fft.next_fast_len(math.ceil(half_waves / 2) + 2, real=True))
    return max(least, math.ceil(math.pi / 4 * half_waves + 4.5 * half_waves ** (1 / 3)) + 2)
