"""Means over a reweighted Brownian bridge, as ratios of Feynman-Kac kernels.

The kernel from u = 0 to u = 0 is the integral of psi^2, where psi has been carried to the middle
of the interval by the heat equation in u with a potential. The heat kernel is applied in real
space, where all terms are positive: the weight exp(2V/q) would amplify the round-off of an FFT.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..equation import assumptions
from ..equation.problem import Problem

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


def _carrier(p: Problem, q: float, steps: int, reach: float) -> tuple[np.ndarray, Any]:
    """A grid of u, and a function that yields psi and its log scale at each multiple of dx."""
    dx, density = p.length / (2 * steps), 1.5  # grid points in one deviation of a step
    h = math.sqrt(q * dx / (2 * p.diffusion)) / density
    half = max(60, math.ceil(reach / h))
    if half * steps > 5e7:
        raise ValueError(f"q = {q:g} is too small beside f = {p.f!r} for exact.gibbs")
    u = h * np.arange(-half, half + 1)
    cells = p.reaction(u[:-1, None] + h * (_NODES + 1) / 2) @ _WEIGHTS * h / 2
    if not np.isfinite(cells).all():
        raise ValueError(f"f = {p.f!r} must be finite for every real u")
    V = np.concatenate([-np.cumsum(cells[:half][::-1])[::-1], [0], np.cumsum(cells[half:])])
    heat = np.exp(-((np.arange(-55, 56) / density) ** 2) / 2)

    def carry(tilt: complex) -> Iterator[tuple[np.ndarray, float]]:
        weight = np.exp(((V - V.max()) * 2 / q - tilt * u**2) * dx / 2)
        psi, scale = 1.0 * (u == 0), 0.0
        while True:
            yield psi, scale
            psi = weight * np.convolve(weight * psi, heat, "same")
            top = psi.real.max()
            psi, scale = psi / top, scale + np.log(top)

    return u, carry


def _split(p: Problem, q: float, s: float, steps: int, reach: float) -> tuple[float, float]:
    """The mean by Strang splitting, and the share of psi^2 near the ends of the grid."""
    u, carry = _carrier(p, q, steps, reach)
    tilt = s or 1e-30j  # E r^2 is minus the derivative in s at 0: take a complex step
    ends = (next(itertools.islice(carry(t), steps, None)) for t in (0, tilt))
    (plain, low), (tilted, high) = ((psi**2, 2 * scale) for psi, scale in ends)
    ratio = tilted.sum() / plain.sum() * np.exp(high - low)
    edge = plain[np.abs(u) > 0.8 * u[-1]].sum() / plain.sum()
    return float(ratio if s else -ratio.imag / 1e-30), float(edge)


def bridge_mean(p: Problem, q: float, s: float) -> float:
    """E exp(-s r^2) under the invariant law, or E r^2 if s = 0, by Romberg extrapolation."""
    reach = 4 * math.sqrt(q * p.length / p.diffusion) + 2 * assumptions.radius(p.reaction, p.lam1)
    with np.errstate(all="ignore"):
        while _split(p, q, s, 64, reach)[1] > 1e-18:
            reach *= 1.5
        row: list[float] = []
        for steps in 2 ** np.arange(5, 13):
            previous, row = row, [_split(p, q, s, int(steps), reach)[0]]
            for k, coarse in enumerate(previous[:3], 1):
                row.append(row[-1] + (row[-1] - coarse) / (4**k - 1))
            change = abs(row[-1] - previous[-1]) if previous else math.inf
            if change <= 2e-11 * abs(row[-1]):
                break
    if not change <= 1e-5 * abs(row[-1]):
        raise ValueError(f"exact.gibbs does not converge for f = {p.f!r}; use ergodic_limit")
    return row[-1]


def marginals(p: Problem, q: float, steps: int = 256) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Points x and u, and the density of u(x) under the invariant law, with a row for each x."""
    reach = 4 * math.sqrt(q * p.length / p.diffusion) + 2 * assumptions.radius(p.reaction, p.lam1)
    u, carry = _carrier(p, q, steps, reach)
    psi = np.array([row for row, _ in itertools.islice(carry(0), 2 * steps + 1)])
    density = psi * psi[::-1]
    return np.linspace(0, p.length, len(psi)), u, density / density.sum(1)[:, None] / (u[1] - u[0])
