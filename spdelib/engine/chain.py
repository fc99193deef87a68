"""One level for one block of samples: its state and its step."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import exprel

from ..equation import basis
from ..equation.basis import Real
from .drift import Drift, across
from .increments import Additive, Multiplicative
from .level import Level


class Chain:
    """The state `y` of a level, holding its live modes, in float64 at either precision."""

    def __init__(self, level: Level, fine: float, samples: int, dtype: Real) -> None:
        p, scheme = level.problem, level.scheme
        self.level, self.dtype, self.stride = level, dtype, round(level.tau / fine)
        self.modes = basis.first(level.live, p.dim)
        lam = p.eigenvalues(level.live)
        c = scheme.coefficients(lam, level.tau)
        variance: float | np.ndarray = self.stride  # of the sum of fine increments in one step
        if level.convolved and self.stride > 1:
            variance = self.stride * exprel(-2 * lam * level.tau) / exprel(-2 * lam * fine)
        # Under a covariance, the normals arrive with their sizes.
        size = (
            np.sign(p.strength) * np.sqrt(level.q[self.modes])
            if not p.covariance
            else p.strength + 0 * lam
        )
        self.blur = (c.pop("blur") * size)[..., None] if "blur" in c else None
        kind = Additive if p.additive else Multiplicative
        self.noise = kind(level, c["spread"], size / np.sqrt(variance), samples, dtype)
        c["spread"] = c["spread"] * size / np.sqrt(variance)
        self.c = {
            k: across(v, samples, np.float64 if k == "decay" else dtype) for k, v in c.items()
        }
        self.F = Drift(level, level.live, samples, dtype)
        self.y = across(level.start[self.modes], samples, np.float64)
        self.lowest = self.y.reshape(-1, samples)[0]

    def step(self, z: np.ndarray, first: bool, t: float = 0.0) -> bool:
        """Advance from time t with the summed increments z. False if the state is not finite."""
        level, w = self.level, self.noise(z[self.modes], self.y, t)
        self.F.begin(t)
        if first and level.live < level.n:  # the modes that die still act on the first step
            whole = Drift(level, level.n, 1, self.dtype)(level.start[..., None])
            change = np.repeat(whole[self.modes], self.y.shape[-1], -1)
            level.scheme.step(self.c, self.y, lambda _: change, w)
        else:
            level.scheme.step(self.c, self.y, self.F, w)
        # A transform spreads a NaN to every mode, so the lowest one is enough to watch.
        return math.isfinite(self.lowest.dot(self.lowest))
