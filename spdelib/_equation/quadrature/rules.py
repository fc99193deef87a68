"""The standard quadrature rules on an interval, and their numbers of points."""

from __future__ import annotations

import functools

import numpy as np
import scipy.special

from ...core import basis as core

Rule = tuple[np.ndarray, np.ndarray]
"""Nodes and weights in one direction."""


_MANY = 2000  # nodes, from which their expansion is good to round-off, and SciPy's m^2 is slow


def _expanded(m: int) -> Rule:
    """Gauss's rule on (-1, 1), from two terms of Bogaert's expansions in 1/(m + 1/2)^2."""
    zeros, small = scipy.special.jn_zeros(0, (m + 1) // 2), 1 / (m + 0.5)
    a = zeros * small
    bend = (a / np.tan(a) - 1) / (8 * a**2)
    nodes = np.cos(a * (1 + small**2 * bend))
    weights = 2 * small**2 * np.sin(a) / a / scipy.special.j1(zeros) ** 2
    weights /= 1 + small**2 * (bend + 1 / 8)
    return np.r_[-nodes, nodes[: m // 2][::-1]], np.r_[weights, weights[: m // 2][::-1]]


@functools.lru_cache(256)
def gauss(m: int, length: float) -> Rule:
    nodes, weights = scipy.special.roots_legendre(m) if m < _MANY else _expanded(m)
    return (nodes + 1) * length / 2, weights * length / 2


def grid_size(n: int, dim: int) -> int:
    """Quadrature points in each direction for the Galerkin projection on n modes."""
    if dim > 1:
        return max(24 if dim == 2 else 12, n + n // 2)
    return core.grid_size(n)


def midpoint_rule(m: int, length: float) -> Rule:
    return (np.arange(m) + 0.5) * length / m, np.full(m, length / m)
