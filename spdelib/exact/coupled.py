"""The Gaussian law where f or the noise couples the modes: y <- G y + b + noise of covariance S."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import expm

from .._discrete.level import Level
from .._discrete.terms import Drift
from .._discrete.trial import convolution_rates
from .._equation import covariance, stability
from .._equation.problem import Problem
from .._equation.schemes import Scheme
from .._reading import inputs
from .._reading.fast_numpy import one_thread
from . import _affine

Step = tuple[np.ndarray, np.ndarray, np.ndarray]
_MANY = {1: 256, 2: 32}


def _then(first: Step, second: Step) -> Step:
    G, b, S = second
    return G @ first[0], G @ first[1] + b, G @ first[2] @ G.T + S


def _continuous(A: np.ndarray, b: np.ndarray, C: np.ndarray, h: float) -> Step:
    """A short step of dy = (A y + b) dt + noise, by Van Loan's block exponentials."""
    size = len(A)
    block = expm(h * np.block([[-A, C], [0 * A, A.T]]))
    G = block[size:, size:].T
    return (
        G,
        expm(h * np.block([[A, b[:, None]], [np.zeros(size + 1)]]))[:size, -1],
        G @ block[:size, size:],
    )


def _discrete(
    level: Level, B: np.ndarray, b: np.ndarray
) -> tuple[Step, np.ndarray, Callable[..., None]]:
    """A scheme's step for F = B y + b, the covariance of its blur, and a check of that step."""
    probe = _affine.Probe(level, lambda v: B @ v, b[:, None])
    C, lam = level.modes.covariance * probe.strength**2, probe.lam
    if level.scheme.convolved:
        own = convolution_rates(level.scheme, lam, level.tau)
        C = covariance.convolved(C, lam if own is None else own, level.tau)
    shift, G, R = probe.parts(np.eye(len(lam)))
    check = partial(probe.check, lambda y, z: G @ y + shift + R @ z, np.sqrt(np.abs(C.diagonal())))
    return (G, shift[:, 0], R @ C @ R.T), C * np.outer(probe.blur, probe.blur), check


def _with_mean(step: Step, mean: float) -> Step:
    """The step that sets the constant mode to this, so that it forgets its start like the rest."""
    G, b, S = (part.copy() for part in step)
    G[0], b[0], S[0], S[:, 0] = 0, mean, 0, 0
    return G, b, S


@one_thread()
def moments(
    p: Problem, n: inputs.Number | None, tau: inputs.Number | None, T: float | None, scheme: Scheme
) -> tuple[np.ndarray, np.ndarray]:
    """The mean coefficients and their covariance matrix. None takes an argument to its limit."""
    if n is None and p.dim not in _MANY:
        raise ValueError("the modes of this law are coupled, and too many in dim = 3. Give n")
    n = _MANY[p.dim] if n is None else inputs.count("n", n)
    size, shape, lam = n**p.dim, (n,) * p.dim, p.eigenvalues(n).ravel()
    level = Level(p, n, 1.0, Scheme(), grid=p.space.points(n, 2, False))
    inputs.require_memory(
        f"n = {n} in dim = {p.dim}", 60.0 * size * level.quadrature.points(n) ** p.dim, "Lower n"
    )
    F = Drift(level, n, size + 1, np.float64)(np.eye(size, size + 1).reshape(*shape, -1)).reshape(
        size, -1
    )
    B, b, C = F[:, :-1] - F[:, -1:], F[:, -1], p.noise_covariance(n) * p.strength**2
    blur, check = np.zeros(()), None
    if tau is None:
        A = B - np.diag(lam)
        count = 2 ** max(0, math.ceil(math.log2((T or 1) * np.abs(A).sum(1).max() + 1)))
        step = _continuous(A, b, C, (T or 1) / count)
    else:
        h = inputs.positive("tau", tau)
        count = inputs.steps("T", T, "tau", h) if T else 1
        step, blur, check = _discrete(Level(p, n, h, scheme), B, b)
    first = step
    if not T and p.conserved_mean is not None:
        step = _with_mean(step, p.conserved_mean)
    total: Step = (np.eye(size), p.initial(n).ravel(), 0 * C)
    with np.errstate(all="ignore"):
        for power in range(count.bit_length() if T else 60):  # by repeated squaring
            if T and count >> power & 1 or not T and np.abs(step[0]).max() < 1e-17:
                total = _then(total, step)
                if not T:
                    break
            step = _then(step, step)
    if not T and not np.abs(total[0]).max() < 1e-16:
        if check:  # a step that is not affine is the first thing to be told
            check((first[1], first[1]), np.sqrt(np.abs(first[2].diagonal())))
        stability.require_damped_modes(p)
        raise ValueError(
            f"f = {p.f!r} does not damp every mode, or not at this tau, so the law need not "
            "settle. Give a finite T"
        )
    if not np.isfinite(total[2]).all():
        raise FloatingPointError(f"the law of f = {p.f!r} overflows; use a smaller T or tau")
    if check:
        start = p.initial(n).ravel() if T else total[1]
        check((start, total[1]), np.sqrt(np.abs(total[2].diagonal())), T and count)
    return total[1].reshape(shape), (total[2] + total[2].T) / 2 + blur
