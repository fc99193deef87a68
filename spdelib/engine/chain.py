"""One level for one block of samples: its state and its step."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import exprel

from ..equation import basis, schemes
from ..equation.basis import Real
from .drift import Drift, across
from .increments import Additive, Multiplicative
from .kit import NUMPY, Kit
from .level import Level


class Chain:
    """The state `y` of a level, holding its live modes, in float64 at either precision."""

    def __init__(
        self, level: Level, fine: float, samples: int, dtype: Real, kit: Kit = NUMPY
    ) -> None:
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
        self.noise = kind(level, c["spread"], size / np.sqrt(variance), samples, dtype, kit)
        c["spread"] = c["spread"] * size / np.sqrt(variance)
        self.c = {
            k: across(v, samples, np.float64 if k == "decay" else dtype) for k, v in c.items()
        }
        self.F = Drift(level, level.live, samples, dtype, kit)
        self.y = across(level.start[self.modes], samples, np.float64)
        self._first = (0,) * p.dim

    @property
    def lowest(self) -> np.ndarray:
        return self.y[self._first]

    @property
    def finite(self) -> bool:
        """A transform spreads a NaN to every mode, so the lowest one is enough to watch."""
        lowest = self.lowest
        return math.isfinite(lowest.dot(lowest))

    def move(self, z: np.ndarray, t: float, F: schemes.Drift | None = None) -> None:
        """A step from time t, with the summed increments z of the live modes."""
        w = self.noise(z, self.y, t)
        self.F.begin(t)
        self.level.scheme.step(self.c, self.y, F or self.F, w)

    def step(self, z: np.ndarray, first: bool, t: float = 0.0) -> bool:
        """Advance from time t with the summed increments z. False if the state is not finite."""
        level = self.level
        if first and level.live < level.n:  # the modes that die still act on the first step
            whole = Drift(level, level.n, 1, self.dtype)(level.start[..., None])
            change = np.repeat(whole[self.modes], self.y.shape[-1], -1)
            self.move(z[self.modes], t, lambda _: change)
        else:
            self.move(z[self.modes], t)
        return self.finite
