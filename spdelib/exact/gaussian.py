"""Reference values that involve no sampling."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import exprel

from ..engine.job import read_scheme
from ..equation import basis
from ..equation.problem import Problem, checked
from ..equation.schemes import Scheme
from ..reading import inputs
from ..reading.formula import Formula
from ..reading.functions import Function, Observable
from ..reading.grammar import shown
from ..reading.inputs import Number
from .feynman_kac import bridge_mean

# Modes in each direction that are summed one by one when all are wanted; the rest is extrapolated.
_MANY = {1: 2**16, 2: 2**9, 3: 2**7}


def _shape(phi: Function) -> tuple[float, float, float]:
    """(A, s, B) such that phi is A exp(-s r^2) + B, or A r^2 + B with s = 0."""
    observable = Observable(phi)

    def at(squares: Any) -> np.ndarray:
        return observable(np.sqrt(squares)[:, None])

    squares = np.concatenate([[0], np.geomspace(1e-6, 1e6, 400)])
    with np.errstate(all="ignore"):
        for h in (1.0, 1e-2, 1e2, 1e-4, 1e4) if observable.radial else ():
            a, b, c = at(h * np.arange(3))
            s = -np.log((c - b) / (b - a)) / h
            for A, rate in (((b - a) / h, 0.0), ((b - a) / np.expm1(-s * h), s)):
                model = a + A * (np.expm1(-rate * squares) if rate else squares)
                if rate >= 0 and np.allclose(model, at(squares), 1e-11, 1e-12 * abs(A)):
                    return float(A), float(rate), float(a - A if rate else a)
    raise ValueError(
        f"phi = {shown(phi)} has no exact value here: that needs a formula A*exp(-s*r^2) + B with "
        "s > 0, or A*r^2 + B. Use ergodic_limit for any other"
    )


@dataclass(frozen=True, repr=False)
class Gaussian:
    """Independent normal coefficients, each array of shape (n,) * dim."""

    mean: np.ndarray
    variance: np.ndarray
    tail: float = 0.0  #: the part of E r^2 in the modes beyond the arrays
    tail_error: float = 0.0  #: an estimate of the error in `tail`

    @cached_property
    def energy(self) -> float:
        """E r^2."""
        return float((self.mean**2 + self.variance).sum()) + self.tail

    def expectation(self, phi: Function) -> float:
        """E phi, for a formula A*exp(-s*r^2) + B or A*r^2 + B."""
        A, s, B = _shape(phi)
        if s == 0:
            return A * self.energy + B
        x = 2 * s * self.variance
        exponent = (np.log1p(x) / 2 + s * self.mean**2 / (1 + x)).sum() + s * self.tail
        return A * math.exp(-exponent) + B

    def __repr__(self) -> str:
        return f"Gaussian(modes={self.mean.shape}, mean of r^2={self.energy:.6g})"


def _affine(problem: Problem) -> tuple[float, float]:
    if problem.affine:
        return problem.affine
    u = np.sinh(np.linspace(-30, 30, 2001))
    values, b = problem.reaction(u), problem.f0
    a = float(values[-1] - b) / u[-1]
    if not np.allclose(values, a * u + b, rtol=1e-10, atol=1e-12 * abs(b)):
        raise ValueError(f"f = {problem.f!r} must be affine, like '1 + 2*u', for a Gaussian law")
    return a, b


def _remainder(energy: np.ndarray) -> tuple[float, float]:
    """What the sum of a spectrum lacks, and how well that is known, by Aitken's method."""
    n = len(energy)
    sums = np.array([energy[basis.first(n >> k, energy.ndim)].sum() for k in range(5, -1, -1)])
    total, candidates = sums[-1], [(abs(sums[-1] - sums[-2]) * 100, sums[-1])]
    for _ in range(2):
        gaps = np.diff(sums)
        with np.errstate(all="ignore"):
            ratio = gaps[1:] / gaps[:-1]
            sums = sums[2:] + np.where(np.abs(ratio) < 1, gaps[1:] * ratio / (1 - ratio), 0)
        candidates.append((abs(sums[-1] - sums[-2]), sums[-1]))
    error, limit = min(candidates)
    return max(0.0, float(limit - total)), float(error)


def law(
    problem: Problem,
    n: Number | None = None,
    tau: Number | None = None,
    T: Number | None = None,
    scheme: str | Scheme = "ee",
) -> Gaussian:
    """The law at time T for an affine f, under `scheme` with n modes and step tau.

    Each of n, tau and T that is left out is taken to its limit: all modes, the equation's own
    continuous time, the invariant law.
    """
    (a, b), dim, method = _affine(checked(problem)), problem.dim, read_scheme(scheme)
    size = _MANY[dim] if n is None else inputs.count("n", n)
    inputs.require_memory(f"n = {size} in dim = {dim}", 120.0 * size**dim, "Lower n")
    lam, q = problem.eigenvalues(size), problem.noise_variances(size)
    forcing = b * basis.one(size, dim, problem.length)
    time = None if T is None else inputs.positive("T", T)
    with np.errstate(all="ignore"):
        if tau is None:  # dy = (-rate y + forcing) dt + sqrt(q) dW
            span, blur = time, 0.0
            rate, variance_rate = lam - a, 2 * (lam - a)
        else:  # y <- growth y + forcing + sqrt(q) z, read off the scheme's own step
            step = inputs.positive("tau", tau)
            span = None if time is None else inputs.steps("T", time, "tau", step)
            c = method.coefficients(lam, step)

            def response(y: float, constant: float, z: float) -> np.ndarray:
                state = np.full_like(lam, y)
                method.step(c, state, lambda v: a * v + constant, z * c["spread"])
                return state

            growth, blur = response(1, 0, 0), q * c.get("blur", 0.0) ** 2
            forcing, q = forcing * response(0, 1, 0), q * response(0, 0, 1) ** 2
            rate, variance_rate = 1 - growth, 1 - growth**2
        if span is None:
            if variance_rate.min() <= 0:
                raise ValueError(
                    f"f = {problem.f!r} gives no invariant law: its slope must be below "
                    f"{problem.lam1:.6g}, and tau small enough to be stable. Give a finite T"
                )
            mean, variance = forcing / rate, q / variance_rate
        elif tau is None:
            mean = problem.initial(size) * np.exp(-rate * span)
            mean += forcing * span * exprel(-rate * span)
            variance = q * span * exprel(-variance_rate * span)
        else:
            mean = problem.initial(size) * growth**span
            mean += forcing * np.where(rate == 0, span, (1 - growth**span) / rate)
            terms = (1 - growth ** (2 * span)) / variance_rate
            variance = q * np.where(variance_rate == 0, span, terms)
        variance = variance + blur
        energy = mean**2 + variance
    if not np.isfinite(energy).all():
        raise FloatingPointError(f"the law of f = {problem.f!r} overflows; use a smaller T or tau")
    return Gaussian(mean, variance, *(_remainder(energy) if n is None else ()))


def gibbs(problem: Problem, phi: Function) -> float:
    """The mean of phi under the invariant law of the equation, for constant q in dimension 1.

    That law is a Brownian bridge reweighted by exp((2/q) int V), where V' = f. phi must be a
    formula A*exp(-s*r^2) + B or A*r^2 + B. For a smooth f the result is good to about 1e-10.
    """
    q = None
    if checked(problem).dim == 1 and not isinstance(problem.q, np.ndarray):
        q = problem.q.constant if isinstance(problem.q, Formula) else None
        if q is None and np.ptp(spectrum := problem.noise_variances(_MANY[1])) == 0:
            q = float(spectrum[0])
    if not q:
        raise ValueError(
            f"q = {shown(problem.q)} in dim = {problem.dim} has no Gibbs formula, which needs a "
            "constant q > 0 in dim = 1. Use exact.law for an affine f, or ergodic_limit"
        )
    A, s, B = _shape(phi)
    problem.require_invariant_law()
    return A * bridge_mean(problem, q, s) + B
