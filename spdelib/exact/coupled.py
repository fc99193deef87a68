"""Compute the mean and the covariance of a Gaussian law whose modes are coupled by f or the noise.

A step of a scheme, or the exact flow over a short time, is the map y <- G y + b + noise, where the
noise has the covariance S. Two such maps compose to a third, so repeated squaring gives the law
after N steps in about log2(N) products. For the invariant law the map is squared until G vanishes.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import expm

from .._discrete.level import Level
from .._discrete.terms import Drift
from .._discrete.trial import convolution_rates
from .._equation import covariance, extent, stability
from .._equation.problem import Problem
from .._equation.schemes import Scheme
from .._reading import inputs
from .._reading.fast_numpy import one_thread
from . import _affine

Step = tuple[np.ndarray, np.ndarray, np.ndarray]  #: The triple (G, b, S).
_DEFAULT_MODES = {1: 256, 2: 32}  # By dimension, the modes in each direction that stand for all.


def _compose(first: Step, second: Step) -> Step:
    G, b, S = second
    return G @ first[0], G @ first[1] + b, G @ first[2] @ G.T + S


def _exact_step(A: np.ndarray, b: np.ndarray, C: np.ndarray, h: float) -> Step:
    """Return the flow of dy = (A y + b) dt + noise of covariance C dt, over a short time h.

    It comes from Van Loan's exponentials of block matrices.
    """
    size = len(A)
    block = expm(h * np.block([[-A, C], [0 * A, A.T]]))
    G = block[size:, size:].T
    shift = expm(h * np.block([[A, b[:, None]], [np.zeros(size + 1)]]))[:size, -1]
    return G, shift, G @ block[:size, size:]


def _deviations(matrix: np.ndarray) -> np.ndarray:
    return np.sqrt(np.abs(matrix.diagonal()))


def _scheme_step(
    level: Level, B: np.ndarray, b: np.ndarray
) -> tuple[Step, np.ndarray, Callable[..., None]]:
    """Return a scheme's step for F = B y + b, the covariance of its blur, and a check of the step.

    The blur is the noise that some schemes add to what is observed.
    """
    affine = _affine.AffineStep(level, lambda v: B @ v, b[:, None])
    C, lam = level.modes.covariance * affine.strength**2, affine.lam
    if level.scheme.convolved:
        rates = convolution_rates(level.scheme, lam, level.tau)
        C = covariance.convolved(C, lam if rates is None else rates, level.tau)
    shift, G, R = affine.parts(np.eye(len(lam)))
    check = partial(affine.check, lambda y, z: G @ y + shift + R @ z, _deviations(C))
    return (G, shift[:, 0], R @ C @ R.T), C * np.outer(affine.blur, affine.blur), check


def _with_mean(step: Step, mean: float) -> Step:
    """Return the step changed to set the constant mode to `mean`, so that G^k can tend to 0."""
    G, b, S = (part.copy() for part in step)
    G[0], b[0], S[0], S[:, 0] = 0, mean, 0, 0
    return G, b, S


def _unit_for(size: float) -> float:
    """Return a power of 2 within a factor of 256 of this size.

    Ordinary sizes get the unit 1. Any other unit would change the round-off of their laws, and
    with it the key of every checkpoint that depends on such a law.
    """
    return 2.0 ** (16 * round(math.log2(size) / 16))


@one_thread()
def moments(
    p: Problem, n: inputs.Number | None, tau: inputs.Number | None, T: float | None, scheme: Scheme
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean coefficients and their covariance matrix.

    With tau = None time is continuous, with T = None the law is the invariant one, and with
    n = None many modes stand for all.
    """
    if n is None and p.dim not in _DEFAULT_MODES:
        raise ValueError("the modes of this law are coupled, and too many in dim = 3. Give n")
    n = _DEFAULT_MODES[p.dim] if n is None else inputs.count("n", n)
    size, shape, lam = n**p.dim, (n,) * p.dim, p.eigenvalues(n).ravel()
    level = Level(p, n, 1.0, Scheme(), grid=p.space.points(n, 2, False))
    memory = 60.0 * size * level.quadrature.points(n) ** p.dim
    inputs.require_memory(f"n = {n} in dim = {p.dim}", memory, "Lower n")
    where = extent.of(p)  # In a smaller unit, the constant in F would drown its linear part.
    unit = _unit_for((abs(where.centre) + where.scale) * p.space.volume**0.5)
    units = unit * np.eye(size, size + 1).reshape(*shape, -1)  # Each unit vector, and then zero.
    F = Drift(level, n, size + 1, np.float64)(units).reshape(size, -1)
    B, b, C = (F[:, :-1] - F[:, -1:]) / unit, F[:, -1], p.noise_covariance(n) * p.strength**2
    A, blur, check = B - np.diag(lam), np.zeros(()), None
    if tau is None:
        span = T or _unit_for(1 / p.lam_wave)
        count = 2 ** max(0, math.ceil(math.log2(span * np.abs(A).sum(1).max() + 1)))
        G, shift, S = _exact_step(A, b / unit, C / unit**2, span / count)
        step = G, unit * shift, unit**2 * S
    else:
        h = inputs.positive("tau", tau)
        count = inputs.steps("T", T, "tau", h) if T else 1
        step, blur, check = _scheme_step(Level(p, n, h, scheme), B, b)
    first = step
    if not T and p.conserved_mean is not None:
        step = _with_mean(step, p.conserved_mean)
    total: Step = (np.eye(size), p.initial(n).ravel(), 0 * C)
    with np.errstate(all="ignore"):
        for power in range(count.bit_length() if T else 60):  # by repeated squaring
            if T and count >> power & 1 or not T and np.abs(step[0]).max() < 1e-17:
                total = _compose(total, step)
                if not T:
                    break
            step = _compose(step, step)
    if not T and not np.abs(total[0]).max() < 1e-16:
        if check:  # If the step is not affine, report that first.
            check((first[1], first[1]), _deviations(first[2]))
            free = slice(int(p.conserved_mean is not None), None)
            if np.linalg.eigvals(A[free, free]).real.max() < -1e-9 * p.lam_wave:
                raise _affine.unstable(h, scheme)
        stability.require_damped_modes(p)
        raise ValueError(
            f"f = {p.f!r} does not damp every mode, so the law need not settle. Give a finite T"
        )
    if not np.isfinite(total[2]).all():
        raise FloatingPointError(f"the law of f = {p.f!r} overflows; use a smaller T or tau")
    if check:
        initial = p.initial(n).ravel() if T else total[1]
        check((initial, total[1]), _deviations(total[2]), T and count)
    return total[1].reshape(shape), (total[2] + total[2].T) / 2 + blur
