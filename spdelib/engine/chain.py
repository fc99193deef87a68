"""One level for one block of samples: its drift, its state and its step."""

from __future__ import annotations

import math

import numpy as np

from ..equation import basis
from ..equation.basis import Real
from .job import Level


def _across(modes: np.ndarray, samples: int, dtype: Real) -> np.ndarray:
    """A copy for every sample, as NumPy is much faster without broadcasting; no denormals."""
    modes = np.where(np.abs(modes) < negligible(dtype), 0, modes)
    return np.repeat(modes[..., None], samples, -1).astype(dtype)


def negligible(dtype: Real) -> float:
    """Numbers below this are set to zero, because arithmetic on denormals is slow."""
    return 1e-30 if dtype is np.float32 else 1e-290


class Drift:
    """F = P_n f, from coefficients to coefficients. The next call overwrites the result."""

    def __init__(self, level: Level, n: int, samples: int, dtype: Real) -> None:
        p, galerkin = level.problem, level.projection == "galerkin"
        self.tau, self.tamed = level.tau, level.tamed
        self.affine = p.affine if galerkin else None
        constant = p.f0 * basis.one(n, p.dim, p.length) * galerkin
        if self.affine:
            self.out = np.empty((n,) * p.dim + (samples,), dtype)
        else:
            make = basis.midpoint_grid if galerkin else basis.collocation_grid
            self.grid = make(n, level.points(n), p.dim, p.length, samples, dtype)
            self.f = p.f.bind(self.grid.u)
            if constant.any():
                # f(0) does not vanish on the boundary, so quadrature gets it wrong by O(n^-2).
                # Adding the exact coefficients less the quadrature's undoes that.
                grid = make(n, level.points(n), p.dim, p.length, 1, np.float64)
                constant = constant - grid.analyse(np.full_like(grid.u, p.f0))[..., 0]
        self.constant = _across(constant, samples, dtype) if constant.any() else None

    def __call__(self, y: np.ndarray) -> np.ndarray:
        F: np.ndarray
        if self.affine:
            F = np.multiply(y, self.affine[0], self.out)
        else:
            self.grid.synthesise(y)
            F = self.grid.analyse(self.f())
        if self.constant is not None:
            F += self.constant
        if self.tamed:
            flat = F.reshape(-1, F.shape[-1])
            square = np.einsum("is,is->s", flat, flat, dtype=float)
            F *= (1 / np.sqrt(1 + self.tau**2 * square)).astype(F.dtype)
        return F


class Chain:
    """The state `y` of a level, holding its live modes, in float64 at either precision."""

    def __init__(self, level: Level, fine: float, samples: int, dtype: Real) -> None:
        p, scheme = level.problem, level.scheme
        self.level, self.dtype, self.stride = level, dtype, round(level.tau / fine)
        self.modes = basis.first(level.live, p.dim)
        lam, root_q = p.eigenvalues(level.live), np.sqrt(level.q[self.modes])
        c = scheme.coefficients(lam, level.tau)
        variance: float | np.ndarray = self.stride  # of the sum of fine increments in one step
        if scheme.convolved and self.stride > 1:
            variance = np.expm1(-2 * lam * level.tau) / np.expm1(-2 * lam * fine)
        c["spread"] = c["spread"] * root_q / np.sqrt(variance)
        self.blur = c.pop("blur")[..., None] * root_q[..., None] if "blur" in c else None
        self.c = {
            k: _across(v, samples, np.float64 if k == "decay" else dtype) for k, v in c.items()
        }
        self.F = Drift(level, level.live, samples, dtype)
        self.y = _across(level.start[self.modes], samples, np.float64)
        self.w = np.empty(self.y.shape, dtype)
        self.lowest = self.y.reshape(-1, samples)[0]

    def step(self, z: np.ndarray, first: bool) -> bool:
        """Advance by one step with the summed increments z. False if the state is not finite."""
        level, F = self.level, self.F
        np.multiply(z[self.modes], self.c["spread"], self.w)
        if first and level.live < level.n:  # the modes that die still act on the first step
            whole = Drift(level, level.n, 1, self.dtype)(level.start[..., None])
            change = np.repeat(whole[self.modes], self.y.shape[-1], -1)
            level.scheme.step(self.c, self.y, lambda _: change, self.w)
        else:
            level.scheme.step(self.c, self.y, F, self.w)
        # A transform spreads a NaN to every mode, so the lowest one is enough to watch.
        return math.isfinite(self.lowest.dot(self.lowest))


class Increments:
    """Sums the increments of a finer step over a coarser one, with the weights of a scheme."""

    def __init__(self, level: Level, source_tau: float, n: int, samples: int) -> None:
        self.modes = basis.first(n, level.problem.dim)
        fade = np.exp(-level.problem.eigenvalues(n) * source_tau)
        self.fade = _across(fade, samples, np.float64) if level.scheme.convolved else None
        self.sum = np.zeros((*fade.shape, samples))

    def add(self, z: np.ndarray, restart: bool) -> None:
        if restart:
            self.sum[...] = z[self.modes]
            return
        if self.fade is not None:
            self.sum *= self.fade
        self.sum += z[self.modes]
