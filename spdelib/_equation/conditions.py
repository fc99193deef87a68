"""The paper's conditions on Q, on u0 and on the smoothness of f, each tried on samples."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable

import numpy as np

from .._reading.formula import Formula
from .assumptions import Condition, Reaction
from .data import Equation

MODES = {1: 4096, 2: 64, 3: 16}  # of q, in each direction
COVARIANCE_MODES = {1: 16, 2: 4, 3: 3}  # of a covariance, whose matrix is dense
POINTS, SHELL = 2**14, 2**8  # u0 is sampled at 16 times as many points as its last mode, 4 SHELL
CROSSINGS = np.array([0.11, 0.29, 0.47, 0.68, 0.87])  # where, with no symmetry, its lines are taken
SLACK = 0.05  # the error allowed to an exponent that is measured on two shells of modes
FINEST = 2e-5  # the spacing of u below which round-off would hide a jump of f''


def _known(exact: bool) -> str:
    return "exact" if exact else "estimate"


def _positive(q: np.ndarray, zero: float, faint: float) -> bool | None:
    """Whether no variance is `zero` or less. It cannot be told if they fade out below `faint`."""
    later = np.maximum.accumulate(q[::-1])[::-1]
    if (q < 1e-25 * later).any():  # a gap, which may hold a squared round-off
        return False
    if q[-1] > zero:
        return True
    return None if ((q > zero) & (q < faint)).any() else False


def noise(p: Equation) -> list[Condition]:
    """Q is bounded and positive definite, and commutes with A."""
    bounded: bool | None = True
    commutes, exact = True, getattr(p.covariance or p.q, "constant", None) is not None
    if p.covariance:
        matrix = p.noise_covariance(COVARIANCE_MODES[p.dim])
        lam, size = p.eigenvalues(COVARIANCE_MODES[p.dim]).ravel(), np.abs(matrix).max()
        commutes = bool(np.abs(matrix[~np.isclose(lam[:, None], lam)]).max() <= 1e-6 * size)
        positive = _positive(np.linalg.eigvalsh(matrix)[::-1].clip(0), 1e-12 * size, 1e-4 * size)
    elif isinstance(p.q, np.ndarray):  # it says nothing of the modes after its last
        bounded, positive, exact = None, None if p.q.all() else False, True
    else:
        try:
            q = p.noise_variances(MODES[p.dim]).ravel()
        except Exception:  # a table that ends
            bounded = positive = None
        else:
            positive = _positive(q[p.linear_part.laplace(MODES[p.dim]).ravel().argsort()], 0, 1e-30)
            bounded = p.power_of_q <= 0
    if not p.strength:
        positive = False
    return [
        Condition("Q", "bounded", bounded, _known(exact or bool(p.covariance))),
        Condition("Q", "positive definite", positive, _known(exact)),
        Condition("Q", "commuting with A", commutes, _known(exact or not p.covariance)),
    ]


def regularity(p: Equation, function: Callable[..., np.ndarray]) -> float:
    """The supremum of the s with a function in H^s, from its coefficients along lines."""
    found, sizes = math.inf, p.space.lengths
    across = np.array(list(itertools.product(CROSSINGS, repeat=p.dim - 1))).T
    for k, line in enumerate(p.space.lines):
        shares = [*across[:k], (np.arange(POINTS)[:, None] + 0.5) / POINTS, *across[k:]]
        x = np.broadcast_arrays(*(share * size for share, size in zip(shares, sizes, strict=True)))
        with np.errstate(all="ignore"):
            u = function(*(axis.copy() for axis in x))
            round_off = 1e-24 * line.length * (u**2).mean(0).sum()
            y = line.from_midpoints(u - p.space.lift(x[0]), 4 * SHELL)
            near, far = (y[SHELL : 2 * SHELL] ** 2).sum(), (y[2 * SHELL :] ** 2).sum()
            if far > round_off:
                found = min(found, float(np.log2(near / far)) / 2)
    return found


def start(p: Equation, beta: float) -> Condition:
    """u0 is in H^max(2 beta, 1), which includes that it meets the boundary conditions.

    That space is the domain of a power of A, so it has `growth` times as many derivatives.
    """
    growth = p.linear_part.growth
    needed = f"in H^{growth * max(2 * beta, 1):.3g}"
    if isinstance(p.u0, np.ndarray):
        return Condition("u0", needed, True, "exact")
    s = regularity(p, p.u0)
    if s < 0.5 - 2 * SLACK:  # rougher than a jump, so probably finer than the samples
        return Condition("u0", needed, None)
    return Condition("u0", needed, s > max(2 * growth * beta - SLACK, growth + SLACK), "estimate")


def _breaks(f: Reaction, reach: float) -> bool:
    """Whether the largest change of f'' on [-reach, reach] survives ever closer looks."""
    u, before = np.linspace(-reach, reach, 20_001), 0.0
    while True:
        h, values = u[1] - u[0], f(u)
        with np.errstate(all="ignore"):
            second, round_off = np.diff(values, 2), 1e-13 * (1 + np.abs(u) + np.abs(values))
            change = (np.abs(second[3:] - second[:-3]) - round_off[2:-3]) / h**2
        k = int(np.where(np.isfinite(change), change, 0).argmax())
        if not change[k] > before / 2:
            return False
        if h < FINEST:
            return True
        u, before = np.linspace(u[k] - h, u[k + 5] + h, 71), change[k]


def drift(p: Equation, sections: list[Reaction]) -> list[Condition]:
    """F is twice differentiable, and its derivatives have two bounds in weaker norms."""
    smooth: bool | None = None
    polynomial = isinstance(p.f, Formula) and math.isfinite(p.f.degree(["u"]))
    if not p.slopes:
        smooth = polynomial or not any(
            _breaks(f, reach) for f in sections for reach in (10, 1e3, 1e6)
        )
    return [
        Condition("f", "twice differentiable", smooth, _known(polynomial)),
        Condition("F' and F''", "bounded in weaker norms", True if p.affine else None, "exact"),
    ]
