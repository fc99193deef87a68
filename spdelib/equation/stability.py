"""Whether a problem has a solution and an invariant law, with f taken at points of the domain."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from . import assumptions
from .assumptions import Assumptions, Reaction
from .space import AXES

if TYPE_CHECKING:
    from .problem import Problem


def sections(p: Problem) -> list[Reaction]:
    """f as a function of u alone, at some points and times, and without slopes."""
    shares = np.linspace(1e-3, 1 - 1e-3, 9 if p.dim == 1 else 3)
    choices = {axis: shares * size for axis, size in zip(AXES, p.space.lengths, strict=False)}
    choices["t"] = np.array([0, 0.3, 1.6, 4.7])
    used = [name for name in choices if name in p.f.variables]
    points = itertools.product(*(choices[name] for name in used))
    return [partial(p.reaction, **dict(zip(used, point, strict=True))) for point in points]


def _margin(p: Problem) -> float:
    """The lowest eigenvalue of -A less f(x, u)/u far out, which may pass lam1 at some x only."""
    n = {1: 32, 2: 10, 3: 5}[p.dim]
    grid = p.space.grid(n, 3 * n, n**p.dim, np.float64, smooth=False)
    where = dict(zip(AXES, np.meshgrid(*grid.axes, indexing="ij"), strict=False))
    far = np.full_like(where["x"], 1e11)
    slope = np.fmax(*(p.reaction(u, **where) / u for u in (far, -far)))
    grid.synthesise(np.eye(n**p.dim).reshape(*(n,) * p.dim, -1))
    reaction = grid.analyse(grid.u * grid.place(np.nan_to_num(slope).clip(-1e3 * p.lam_wave, 1e12)))
    return float(
        np.linalg.eigvalsh(np.diag(p.eigenvalues(n).ravel()) - reaction.reshape(n**p.dim, -1))[0]
    )


def radius(p: Problem) -> float:
    """About the largest |u| that the drift can sustain. It is infinite if solutions may escape."""
    if p.affine and p.affine[0] >= p.lam1:
        return math.inf
    found = max(assumptions.radius(f, p.lam1) for f in sections(p))
    if (
        math.isinf(found)
        and set(AXES) & set(p.f.variables)
        and (margin := _margin(p)) > 1e-6 * p.lam_wave
    ):
        found = 1 + max(abs(f(np.zeros(1))[0]) for f in sections(p)) / margin
    return found + max(map(abs, p.space.ends or [0]))


def require_solution(p: Problem) -> None:
    """Refuse noise that is too rough for the dimension, or for the slopes in f."""
    if (beta := p.noise_regularity()) <= 0:
        shift = "lam" if p.lam1 else "(1 + lam)"
        raise ValueError(
            f"q = {p.q!r} is too rough in dim = {p.dim}: the equation has no solution "
            f"in L2. q must fall faster than lam^{1 - p.dim / 2:g}, "
            f"as '{shift}^{0.5 - p.dim / 2:g}' does"
        )
    if p.slopes and beta <= 1:
        u, size = np.linspace(-1, 1, 6)[:, None] + np.zeros(4), np.array([-3.0, -1, 1, 3])
        values = p.reaction(u, **{name: size * (1 + k / 3) for k, name in enumerate(p.slopes)})
        if (np.abs(np.diff(values, 2)) > 1e-9 * np.abs(np.nan_to_num(values)).max()).any():
            raise ValueError(
                f"f = {p.f!r} is not linear in the slope of u, and with q = {p.q!r} that slope is "
                f"infinite: the equation would need renormalising. Use a q that falls faster than "
                f"lam^{-p.dim / 2:g}, or a covariance"
            )


def require_invariant_law(p: Problem) -> None:
    for name, function in {"f": p.f, "g": p.g}.items():
        if "t" in function.variables:
            raise ValueError(
                f"{name} = {function!r} depends on t, so there is no invariant law. "
                "Use expectation or time_average"
            )
    if math.isinf(radius(p)):
        cure = "Weaken f or raise diffusion"
        if not p.lam1:
            cure = f"With boundary = {p.boundary!r} only f can hold the mean of u, as '-u' does"
        raise ValueError(
            f"f = {p.f!r} gives no invariant law: f(u)/u must stay below "
            f"lam1 = {p.lam1:.6g} for large |u|. {cure}"
        )


def examine(p: Problem) -> Assumptions:
    """The paper's constants, at the worst of the sections."""
    exact_beta = bool(p.covariance) or getattr(p.q, "constant", None) is not None
    each = [
        assumptions.examine(f, p.affine, p.lam1, p.noise_regularity(), exact_beta)
        for f in sections(p)
    ]
    timed = "t" in (*p.f.variables, *p.g.variables)
    terms = {"slopes of u in f": p.slopes, "t in f or g": timed, "a g that varies": not p.additive}
    return replace(
        each[0],
        L=max(one.L for one in each),
        L_F=max(one.L_F for one in each),
        dissipative=math.isfinite(radius(p)),
        beyond=tuple(term for term, present in terms.items() if present),
    )
