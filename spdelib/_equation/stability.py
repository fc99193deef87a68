"""Whether a problem has a solution and an invariant law, with f taken at points of the domain."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace
from functools import partial

import numpy as np

from .._reading.formula import Formula
from .._reading.functions import Pointwise
from . import assumptions, conditions, linear_part
from .assumptions import Assumptions, Reaction
from .data import Equation
from .grids import TensorGrid
from .quadrature.integrand import integrand
from .space import AXES, SLOPES


def sections(p: Equation) -> list[Reaction]:
    """f as a function of u alone, at some points and times, and without slopes."""
    shares = np.linspace(1e-3, 1 - 1e-3, 9 if p.dim == 1 else 3)
    choices = {axis: shares * size for axis, size in zip(AXES, p.space.lengths, strict=False)}
    if set(AXES) & set(p.f.variables):  # and in the narrowest panels of f that those points miss
        for axis, panels in zip(AXES, integrand(p.f, p.space).joint.panels, strict=False):
            widths, held = np.diff(panels.edges), np.searchsorted(panels.edges, choices[axis]) - 1
            missed = [
                k for k in np.argsort(widths) if k not in held and widths[k] > 1e-9 * sum(widths)
            ]
            choices[axis] = np.r_[choices[axis], panels.middles[missed[: len(shares)]]]
    choices["t"] = np.array([0, 0.3, 1.6, 4.7])
    used = [name for name in choices if name in p.f.variables]
    points = itertools.product(*(choices[name] for name in used))
    return [partial(p.reaction, **dict(zip(used, point, strict=True))) for point in points]


def _margin(p: Equation) -> float:
    """The lowest eigenvalue of A/M less f(x, u)/u far out, which may be large at some x only."""
    n = {1: 32, 2: 10, 3: 5}[p.dim]
    grid = p.space.grid(n, 3 * n, n**p.dim, np.float64, smooth=False)
    if (whole := integrand(p.f, p.space, n, 1)).plan(3 * n):
        rules = [one.rule(2 * n) for one in whole.joint.panels]
        grid = TensorGrid(p.space.lines, n, rules, n**p.dim, np.float64)
    where = dict(zip(AXES, np.meshgrid(*grid.axes, indexing="ij"), strict=False))
    far = np.full_like(where["x"], 1e11)
    slope = np.fmax(*(p.reaction(u, **where) / u for u in (far, -far)))
    grid.synthesise(np.eye(n**p.dim).reshape(*(n,) * p.dim, -1))
    reaction = grid.analyse(grid.u * grid.place(np.nan_to_num(slope).clip(-1e3 * p.lam_wave, 1e12)))
    A, M = p.eigenvalues(n).ravel(), p.linear_part.mobilities(n).ravel()
    moved = reaction.reshape(n**p.dim, -1)[np.ix_(M > 0, M > 0)]
    return float(np.linalg.eigvalsh(np.diag(A[M > 0] / M[M > 0]) - moved)[0])


def critical_slope(p: Equation) -> float:
    """The slope of f from which on some mode grows: lam1, unless there is a mobility."""
    return p.linear_part.slope_for(0.0)


def _has_a_loose_mode(p: Equation) -> bool:
    """Whether neither A nor f can hold some mode, other than a mean that is conserved."""
    _, A, M = p.linear_part.survey
    loose = (A <= 0) & (M == 0)
    return bool(loose[1:].any() or (loose[0] and p.conserved_mean is None))


def require_damped_modes(p: Equation) -> None:
    if _has_a_loose_mode(p):
        raise ValueError(
            f"mobility = {p.mobility!r} keeps f from a mode that operator = {p.operator!r} does "
            "not damp, so nothing is seen to hold that mode. If it is the mean of u, conserve it: "
            "take a constant g, and a q that is 0 at lam = 0"
        )


def far_initial_condition(p: Equation, size: float) -> float | np.ndarray:
    """u0 = size; or if the mean is conserved, that mean plus the first wave of this size."""
    if p.conserved_mean is None:
        return size
    y, lam = p.rest_state(2), p.linear_part.laplace(2)
    y.flat[np.argsort(lam, None, kind="stable")[1]] = size * math.sqrt(p.space.volume)
    return y


def radius(p: Equation) -> float:
    """About the largest |u| that the drift can sustain. It is infinite if solutions may escape."""
    threshold = critical_slope(p)
    if _has_a_loose_mode(p) or (p.affine and p.affine[0] >= threshold):
        return math.inf
    found = max(assumptions.radius(f, threshold) for f in sections(p))
    if (
        math.isinf(found)
        and set(AXES) & set(p.f.variables)
        and (margin := _margin(p)) > 1e-6 * p.lam_wave
    ):
        found = 1 + max(abs(f(np.zeros(1))[0]) for f in sections(p)) / margin
    mean = (p.conserved_mean or 0) / math.sqrt(p.space.volume)
    return found + max(map(abs, p.space.ends or [mean]))


def _bends_in_slopes(p: Equation) -> bool:
    """Whether f is seen not to be linear in the slopes, at points across the domain."""
    steps = np.arange(1, 65)[:, None] + np.zeros(4)
    where = {
        axis: (steps * math.sqrt(prime) % 1) * length  # these fill a box evenly
        for axis, prime, length in zip(AXES, (2, 3, 5), p.space.lengths, strict=False)
    }
    where |= {name: np.array([-3.0, -1, 1, 3]) * (1 + k / 3) for k, name in enumerate(p.slopes)}
    for t in (0, 0.3, 1.6, 4.7):
        values = p.reaction(steps / 32.5 - 1, t=t, **where)
        if (np.abs(np.diff(values, 2)) > 1e-9 * np.abs(np.nan_to_num(values)).max()).any():
            return True
    return False


def _too_rough(p: Equation) -> ValueError:
    growth, shift = p.linear_part.growth, "lam" if p.space.dirichlet else "(1 + lam)"
    most, proviso, operator = growth - p.dim / 2, "", ""
    if getattr(p.q, "constant", None) is None:
        proviso = f"if it keeps to lam^{p.power_of_q:.3g}, as around wavenumber 30,000, "
    if not p.linear_part.plain:
        operator = (
            f" for operator = {p.operator!r}, which far out is seen to grow like lam^{growth:g}. "
            "Then the sum of q/A over the modes is infinite"
        )
    bound = f"fall faster than lam^{most:g}" if most <= 0 else f"grow more slowly than lam^{most:g}"
    return ValueError(
        f"q = {p.q!r} is too rough in dim = {p.dim}{operator}: {proviso}the equation has no "
        f"solution in L2. q must {bound}, as '{shift}^{most - 0.5:g}' does"
    )


def require_solution(p: Equation) -> None:
    """Refuse noise that is too rough for A, f or g, and a mobility that is too strong for A."""
    growth, derivatives = p.linear_part.growth, p.sobolev_regularity
    if derivatives <= 0:
        raise _too_rough(p)
    if p.slopes and derivatives <= 1 and _bends_in_slopes(p):
        noise = f"covariance = {p.covariance!r}" if p.covariance else f"q = {p.q!r}"
        raise ValueError(
            f"f = {p.f!r} is not linear in the slope of u, and with {noise} that slope is "
            f"infinite: the equation would need renormalising. Use a q that falls faster than "
            f"lam^{growth - 1 - p.dim / 2:g}" + (", or a covariance" if growth >= 1 else "")
        )
    if p.linear_part.plain:
        return
    if p.linear_part.gain <= 0 and varies_with_u(p.f):
        raise ValueError(
            f"mobility = {p.mobility!r} grows as fast as operator = {p.operator!r}, so M f is not "
            "of lower order than A u, and the equation is not semilinear. Move the leading part "
            "of M f into the operator"
        )
    if (power := p.power_of_q) > 0 and power >= _smoothness_of_g(p):
        raise ValueError(
            f"q = {p.q!r} is too rough for g = {p.g!r}: the product would give each mode an "
            "infinite variance. Use a constant g, or a q that does not grow"
        )


def _smoothness_of_g(p: Equation) -> float:
    """The derivatives in L2 of g times the first mode, which bound how fast q may grow."""
    found = p.sobolev_regularity if varies_with_u(p.g) else math.inf

    def product(*x: np.ndarray) -> np.ndarray:
        pairs = zip(p.space.lines, x, strict=True)
        mode = math.prod(line.values(1, axis).reshape(axis.shape) for line, axis in pairs)
        return mode * p.amplitude(0.37 + 0 * x[0], t=0.3, **dict(zip(AXES, x, strict=False)))

    if set(AXES) & set(p.g.variables):
        found = min(found, conditions.regularity(p, product) - conditions.SLACK)
    return found


def varies_with_u(function: Formula | Pointwise) -> bool:
    return isinstance(function, Pointwise) or function.degree(["u", *SLOPES]) > 0


def _drives_an_undamped_mode(p: Equation) -> bool:
    """For an affine f, among the first modes."""
    n = min(p.q.shape) if not p.covariance and isinstance(p.q, np.ndarray) else 3
    undamped = p.linear_part.rates(n, (p.affine or (0, 0))[0]) <= 0
    return not p.is_noiseless(p.noise_variances(n)[undamped].max(initial=0))


def _surely_escapes(p: Equation) -> bool:
    """Whether it is proved that there is no invariant law.

    That takes a polynomial f, and additive noise that drives the first mode. If f is linear, a
    mode that is not damped then spreads for ever. If f points outward at a higher degree, the noise
    can carry any start to where it blows up.
    """
    if not (isinstance(p.f, Formula) and p.additive and p.strength) or p.slopes:
        return False
    if not p.linear_part.plain:
        return bool(p.affine) and _drives_an_undamped_mode(p)
    first = p.noise_variances(1).item()
    if first <= (1e-9 * p.noise_variances(2).max() if p.covariance else 0):
        return False
    if p.affine:
        return p.affine[0] >= p.lam1
    degree = p.f.degree(["u"])
    if p.covariance or math.isinf(p.f.degree(p.f.variables)):
        return False
    if degree <= 1:
        return _margin(p) < -0.01 * p.lam_wave  # well beyond the error of that eigenvalue
    far = np.array([-1, 1]) * 1e250 ** (1 / degree)  # where the leading term rules
    return p.f.variables == ("u",) and bool((p.reaction(far) / far > np.abs(far) ** 0.5).any())


def require_invariant_law(p: Equation) -> None:
    for name, function in {"f": p.f, "g": p.g}.items():
        if "t" in function.variables:
            raise ValueError(
                f"{name} = {function!r} depends on t, and an invariant law is sought only for an "
                "equation that does not. Use expectation or time_average"
            )
    if math.isfinite(radius(p)):
        return
    require_damped_modes(p)
    name = "the least A/M" if p.linear_part.mobile else "lam1"
    need = f"f(u)/u must stay below {name} = {critical_slope(p):.6g} for large |u|"
    if not _surely_escapes(p):
        conserved = ""
        if not p.space.dirichlet and p.eigenvalues(1).item() == p.noise_variances(1).item() == 0:
            conserved = ". The mean counts as conserved only if the mobility is 0 at lam = 0"
        raise ValueError(
            f"f = {p.f!r} is not seen to hold u back: for this method {need}, of either sign. "
            "There may be an invariant law all the same, as when the noise keeps u positive. "
            f"time_average follows the paths from u0, and does not need this{conserved}"
        )
    cure = "Weaken f or raise " + ("diffusion" if p.linear_part.plain else "the operator")
    if p.linear_part.plain and not p.lam1:
        cure = f"With boundary = {p.boundary!r} only f can hold the mean of u, as '-u' does"
    raise ValueError(f"f = {p.f!r} gives no invariant law with this noise: {need}. {cure}")


def _contraction(p: Equation, L_F: float) -> float:
    """Under a mobility, solutions close in at this rate in the norm of u/sqrt(M)."""
    return p.linear_part.slowest(L_F) if math.isfinite(L_F) else -math.inf


def examine(p: Equation) -> Assumptions:
    """The paper's conditions, and its constants at the worst of the sections."""
    constant = bool(p.covariance) or getattr(p.q, "constant", None) is not None
    exact_beta = constant and (bool(p.covariance) or p.operator is linear_part.LAPLACE)
    reactions, beta = sections(p), p.noise_regularity()
    each = [assumptions.examine(f, p.affine, p.lam1, beta, exact_beta) for f in reactions]
    factor = getattr(p.mobility, "constant", None)  # which is a part of the paper's F
    L, L_F = ((factor or 1) * max(getattr(one, name) for one in each) for name in ("L", "L_F"))
    terms = {
        assumptions.SLOPES_IN_F: p.slopes,
        "t in f or g": "t" in (*p.f.variables, *p.g.variables),
        "a g that varies": not p.additive,
        assumptions.MOBILITY: factor is None,
    }
    return replace(
        each[0],
        L=L,
        L_F=L_F,
        growth=p.linear_part.growth,
        _contraction=None if factor else _contraction(p, L_F),
        dissipative=math.isfinite(radius(p)),
        beyond=tuple(term for term, present in terms.items() if present),
        conditions=(
            *conditions.noise(p),
            conditions.start(p, each[0].beta),
            *conditions.drift(p, reactions),
            assumptions.Condition("the test function", "in C_b²", None),
        ),
    )
