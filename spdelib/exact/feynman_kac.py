"""The invariant law under white noise in dimension 1, through Feynman-Kac kernels.

In x that law is a Brownian motion of variance q/(2 diffusion), weighted by exp((2/q) int V) with
V' = f. Its kernel K solves a heat equation in u with a potential. The total weight is K(a, b) for
given ends, the double integral of K for Neumann ends, and its trace for periodic ones. The heat
kernel is applied in real space, where all terms are positive: the weight would amplify the
round-off of an FFT.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from .._equation import assumptions, stability
from .._equation.field import evaluate
from .._equation.problem import Problem, checked
from .._equation.quadrature.integrand import integrand
from .._equation.quadrature.rules import Rule, gauss
from .._reading.fast_numpy import one_thread
from .._reading.formula import Formula
from .._reading.functions import Function, Pointwise
from .._reading.grammar import shown
from . import means

SQUARE = Formula("phi", "u^2", ["u"])
_COMPARED = 2**16  # modes on which the spectra must have their form


def _edges(function: Formula | Pointwise, p: Problem) -> np.ndarray:
    """Those of its panels, if a function has jumps or peaks in x that the steps could miss."""
    shape = integrand(function, p.space, 4)
    if not shape.positional or shape.error([gauss(32, p.length)]) < 1e-9:
        return np.zeros(0)
    return shape.joint.panels[0].edges


def _share(x: float, other: float, edges: np.ndarray) -> Rule:
    """The half of a step's integral that falls to its end x: a hat function's, beside an edge."""
    low, high = sorted((x, other))
    inside = edges[np.abs(edges - (low + high) / 2) < 0.501 * (high - low)]
    if not inside.size:
        return np.array([x]), np.array([(high - low) / 2])
    cuts, (t, w) = np.unique(np.r_[low, inside.clip(low, high), high]), gauss(12, 1.0)
    nodes = (cuts[:-1, None] + np.outer(np.diff(cuts), t)).ravel()
    return nodes, np.outer(np.diff(cuts), w).ravel() * (nodes - other) / (x - other)


def _radius(p: Problem) -> float:
    """About the largest |u| that f can sustain. A narrow source counts by its mass."""
    found = stability.radius(p)
    if not _edges(p.f, p).size:
        return found
    x, weights = integrand(p.f, p.space, 4).joint.panels[0].rule(0)

    def spread(u: np.ndarray) -> np.ndarray:  # at a point, a mass acts up to pi^2/4 times as much
        parts = (w * p.reaction(u, x=one) for one, w in zip(x, weights, strict=True))
        return 2.5 / p.length * sum(parts, np.zeros_like(u))

    return min(found, assumptions.radius(spread, p.lam1) + max(map(abs, p.space.ends or [0])))


class _Kernel:
    """Strang splitting on a grid of u that resolves steps of dx."""

    def __init__(self, p: Problem, q: float, dx: float, reach: float) -> None:
        self.p, self.q, self.rate, self.edges = p, q, q / (2 * p.diffusion), _edges(p.f, p)
        self.h = math.sqrt(self.rate * dx) / 1.5
        half = max(60, math.ceil(reach / self.h))
        if half * p.length / dx > 1e8 or p.space.periodic and half > 1500:
            raise ValueError(f"q = {q:g} is too small beside f = {p.f!r} for exact.gibbs")
        self.u = self.h * np.arange(-half, half + 1)
        self.fixed = None if "x" in p.f.variables else self._potential(0)

    def _potential(self, x: float) -> np.ndarray:
        (nodes, weights), half = gauss(8, self.h), len(self.u) // 2
        cells = self.p.reaction(self.u[:-1, None] + nodes, x=x) @ weights
        if not np.isfinite(cells).all():
            raise ValueError(f"f = {self.p.f!r} must be finite for every real u")
        V = np.concatenate([-np.cumsum(cells[:half][::-1])[::-1], [0], np.cumsum(cells[half:])])
        return (V - V.max()) * 2 / self.q

    def _weight(self, share: Rule, h: Formula, tilt: complex) -> np.ndarray:
        x, w = share
        V = [self._potential(one) if self.fixed is None else self.fixed for one in x]
        u = np.broadcast_to(self.u[:, None], (len(self.u), len(x)))
        return np.exp(w @ np.array(V) - tilt * (evaluate(h, u, [x]) @ w))

    def carry(
        self, nodes: np.ndarray, h: Formula, tilt: complex
    ) -> Iterator[tuple[np.ndarray, Any]]:
        """The weight of reaching each u at each node after the first, which is an end, and its log.

        With periodic ends there is a column for each value at that first node.
        """
        p, u, dx = self.p, self.u, abs(nodes[1] - nodes[0])
        steady = self.fixed is not None and "x" not in h.variables
        edges = np.union1d(self.edges, _edges(h, p))
        share = _share(nodes[0], nodes[1], edges)
        weight, scale = self._weight(share, h, tilt), 0.0 * tilt
        offsets = np.subtract.outer(u, u) if p.space.periodic else self.h * np.arange(-55, 56)
        heat = np.exp(-(offsets**2) / (2 * self.rate * dx))
        if p.space.dirichlet:  # the first step spreads a point
            end = np.full(len(share[0]), p.space.lift(nodes[0]))
            psi = np.exp(-((u - end[0]) ** 2) / (2 * self.rate * dx))
            scale = -tilt * (evaluate(h, end, [share[0]]) @ share[1])
        else:
            heat *= heat > 1e-100 * p.space.periodic  # arithmetic on denormals is slow
            psi = heat * weight if p.space.periodic else np.convolve(weight, heat, "same")
        for before, x, after in zip(nodes, nodes[1:], [*nodes[2:], nodes[-2]], strict=False):
            weight = weight if steady else self._weight(_share(x, before, edges), h, tilt)
            psi = (psi.T * weight).T
            top = psi.real.max()
            psi, scale = psi / top, scale + np.log(top)
            yield psi, scale
            if (np.abs(edges - x) < 1.01 * dx).any():  # elsewhere both sides weigh the same
                weight = self._weight(_share(x, after, edges), h, tilt)
            psi = (psi.T * weight).T
            psi = (
                heat @ (psi * (psi.real > 1e-100))
                if psi.ndim > 1
                else np.convolve(psi, heat, "same")
            )

    def at(
        self, cut: float, steps: Sequence[int], h: Formula = SQUARE, tilt: complex = 0
    ) -> tuple[np.ndarray, Any]:
        """The weight of each value of u(cut), and its log. Each side takes its own steps."""
        p, sides = self.p, []
        if p.space.periodic and self.fixed is not None and "x" not in h.variables:
            step, scale = next(self.carry(np.array([0, p.length / sum(steps)]), h, tilt))
            if not np.iscomplexobj(step):
                values, vectors = np.linalg.eigh(step)
            else:  # to first order, a tiny imaginary part moves the eigenvalues alone
                values, vectors = np.linalg.eigh(step.real)
                values = values + 1j * np.einsum("ik,ik->k", vectors, step.imag @ vectors)
            top = values.real.max()
            powers = np.where(values.real > 1e-3 * top, values / top, 1e-300) ** sum(steps)
            return vectors**2 @ powers, sum(steps) * (scale + np.log(top))
        for end, count in zip((0, p.length), steps, strict=True):
            if count:
                *_, last = self.carry(np.linspace(end, cut, count + 1), h, tilt)
                sides.append(last)
        weight: Any = math.prod(psi for psi, _ in sides)
        if p.space.periodic:
            weight = weight.sum(1) if len(sides) == 2 else weight.diagonal()
        return np.asarray(weight), sum(scale for _, scale in sides)


class Gibbs:
    """The means that `means.of` asks for, by Romberg extrapolation in the steps."""

    def __init__(self, p: Problem, q: float) -> None:
        self.p, self.q = p, q
        self.reach = 4 * math.sqrt(q * p.length / p.diffusion) + 2 * _radius(p)
        while True:
            kernel = _Kernel(p, q, p.length / 64, self.reach)
            with one_thread():
                weight = kernel.at(p.length / 2, (32, 32))[0]
            if not weight[np.abs(kernel.u) > 0.8 * kernel.u[-1]].sum() > 1e-18 * weight.sum() * (
                1 + 1e3 * p.space.periodic
            ):
                break
            self.reach *= 1.5

    def _limit(
        self, cut: float, value: Callable[[_Kernel, Sequence[int]], float], h: Formula = SQUARE
    ) -> float:
        p, row = self.p, list[float]()
        enough = 1e-9 if p.space.periodic else 2e-11
        if _edges(p.f, p).size or _edges(h, p).size:  # then extrapolation gains little
            enough = 1e-7
        sides = np.array([cut, p.length - cut])
        first = np.ceil(sides / p.length * 32).astype(int)
        for steps in (first << k for k in range(5 if p.space.periodic else 9)):
            kernel = _Kernel(p, self.q, min(sides[steps > 0] / steps[steps > 0]), self.reach)
            previous, row = row, [value(kernel, steps)]
            for k, coarse in enumerate(previous[:3], 1):
                row.append(row[-1] + (row[-1] - coarse) / (4**k - 1))
            change = abs(row[-1] - previous[-1]) if previous else math.inf
            if change <= enough * abs(row[-1]) + 1e-14:
                break
        if not change <= 1e-5 * abs(row[-1]) + 1e-12:
            raise ValueError(
                f"exact.gibbs does not converge for f = {p.f!r} and this phi; use ergodic_limit"
            )
        return row[-1]

    def integral(self, h: Formula, s: float) -> float:
        cut = self.p.length / 2

        def value(kernel: _Kernel, steps: Sequence[int]) -> float:
            # The mean itself is minus the derivative in s at 0: take a complex step.
            (plain, low), (tilted, high) = (kernel.at(cut, steps, h, t) for t in (0, s or 1e-30j))
            ratio = tilted.sum() / plain.sum() * np.exp(high - low)
            return float(ratio if s else -ratio.imag / 1e-30)

        return self._limit(cut, value, h)

    def norm(self, s: float) -> float:
        return self.integral(SQUARE, s)

    def point(self, h: means.Curve, x: Sequence[float]) -> float:
        def value(kernel: _Kernel, steps: Sequence[int]) -> float:
            weight = kernel.at(x[0], steps)[0]
            if not np.isfinite(weight).all():
                raise ValueError(
                    f"q = {self.q:g} is too small beside f = {self.p.f!r} for exact.gibbs"
                )
            inside = np.flatnonzero(
                weight > (1e-15 if self.p.space.periodic else 1e-40) * weight.max()
            )
            u, weight = (array[inside[0] : inside[-1] + 1] for array in (kernel.u, weight))
            log = CubicSpline(u, np.log(weight.clip(1e-300) / weight.sum() / kernel.h))
            return means.quadrature(lambda v: h(v) * np.exp(log(v)), u[0], u[-1])

        if self.p.space.dirichlet and x[0] in (0, self.p.length):
            return float(h(np.array([self.p.space.lift(x[0])]))[0])
        return self._limit(x[0], value)

    def marginals(self, steps: int = 512) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Inner points x, values u, and the density of u(x) in a row for each x; not periodic."""
        x, kernel = (
            np.linspace(0, self.p.length, steps + 1),
            _Kernel(self.p, self.q, self.p.length / steps, self.reach),
        )
        left, right = (
            [psi for psi, _ in kernel.carry(nodes, SQUARE, 0)][:-1] for nodes in (x, x[::-1])
        )
        density = np.array(left) * right[::-1]
        return x[1:-1], kernel.u, density / density.sum(1, keepdims=True) / kernel.h


def bridge_mean(p: Problem, q: float, s: float) -> float:
    """E exp(-s r^2) under the invariant law, or E r^2 if s = 0."""
    with one_thread():
        return Gibbs(p, q).norm(s)


def white(problem: Problem) -> float:
    """The strength of the noise, if the problem has a Gibbs law."""
    p = checked(problem)
    if (
        p.linear_part.plain
        and p.dim == 1
        and p.diagonal
        and not p.slopes
        and not isinstance(p.q, np.ndarray)
    ):
        spectrum = p.noise_variances(_COMPARED) * p.strength**2
        if np.ptp(spectrum) == 0 < spectrum[0]:
            return float(spectrum[0])
    raise ValueError(
        f"{shown(p)} has no Gibbs formula, which needs dim = 1, a constant q > 0, a constant g and "
        "no slope in f. Use exact.law for an affine f, or ergodic_limit"
    )


def _without_mobility(p: Problem) -> Problem:
    """The equation with the Laplacian that has the same law, if A = k M lam and q = c M."""
    if p.linear_part.plain:
        return p
    if p.dim == 1 and p.diagonal and not isinstance(p.q, np.ndarray):
        linear = p.linear_part
        lam, A, M = (of(_COMPARED) for of in (linear.laplace, p.eigenvalues, linear.mobilities))
        q = p.noise_variances(_COMPARED)
        k, c = A[1] / (M[1] * lam[1] or math.inf), q[1] / (M[1] or math.inf)
        if k > 0 and np.allclose(A, k * M * lam, 1e-10, 0) and np.allclose(q, c * M, 1e-10, 0):
            if M.all():
                return p.replace(operator="lam", mobility=1, q=c, diffusion=k * p.diffusion)
            raise ValueError(
                f"mobility = {p.mobility!r} conserves a mode, such as the mean of u, and "
                "exact.gibbs cannot hold that fixed. Use ergodic_limit"
            )
    raise ValueError(
        f"{shown(p)} has no Gibbs formula, which needs dim = 1, a constant g, and the operator and "
        "q to be constant multiples of mobility*lam and of the mobility. Use exact.law for an "
        "affine f, or ergodic_limit"
    )


def gibbs(problem: Problem, phi: Function) -> float:
    """Find the mean of a test function under the invariant law, for white noise in dimension 1.

    That law is a Gibbs measure, and the mean is computed from its Feynman-Kac kernels, with no
    sampling, modes or time step.

    Parameters
    ----------
    problem : Problem
        It may have any boundary, and any f of u and x that holds u back. It needs ``dim=1``, a
        constant positive q and a constant g. With a mobility M or an operator A, it needs
        ``A = k M lam`` and ``q = c M`` for numbers k and c, and no mode where M is 0.
    phi : str
        One of the formulas that `Gaussian.expectation` takes, or ``A*exp(-s*integral(h)) + B``.

    Returns
    -------
    float
        The mean. For a smooth f it is good to about 1e-10, and to 1e-8 for a point value or
        periodic ends.

    Raises
    ------
    ValueError
        If the problem or phi is not of that kind, or the noise is too weak beside f for the
        computation to converge.

    See Also
    --------
    law : The whole law for an affine f, in any dimension and under a scheme.
    ergodic_limit : The same mean by sampling, for other equations and test functions too.

    Examples
    --------
    For f = 0 the law is a Brownian bridge, and this mean is ``sinh(1)^(-1/2)``:

    >>> import math
    >>> import spdelib as sp
    >>> round(sp.exact.gibbs(sp.Problem(), "exp(-r^2)"), 8), round(math.sinh(1) ** -0.5, 8)
    (0.92245224, 0.92245224)

    The paper's example:

    >>> round(sp.exact.gibbs(sp.Problem(f="1 + u + sin(u)"), "exp(-r^2)"), 8)
    0.90113949
    """
    problem = _without_mobility(checked(problem))
    q = white(problem)
    problem.require_invariant_law()
    return means.of(phi, Gibbs(problem, q), problem.space)
