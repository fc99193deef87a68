"""From the normals of a fine step to the noise of a level's step: correlate, sum, and scale."""

from __future__ import annotations

import numpy as np

from .._equation import basis
from .._equation.basis import Real
from .backend import NUMPY, Kit
from .drift import OnGrid, across
from .level import Level


class Correlated:
    """The normals of one fine step, times the square root of a covariance."""

    def __init__(self, root: np.ndarray, dim: int, samples: int) -> None:
        n = round(len(root) ** (1 / dim))
        self.root, self.modes = root, basis.first(n, dim)
        self.sum = np.zeros((n,) * dim + (samples,))

    def add(self, z: np.ndarray, restart: bool = True) -> None:
        self.sum[...] = (self.root @ z[self.modes].reshape(len(self.root), -1)).reshape(
            self.sum.shape
        )


class Increments:
    """Sums the increments of a finer step over a coarser one, with the weights of a scheme."""

    def __init__(self, level: Level, source_tau: float, n: int, samples: int) -> None:
        self.modes = basis.first(n, level.problem.dim)
        fade = np.exp(-level.problem.eigenvalues(n) * source_tau)
        self.fade = across(fade, samples, np.float64) if level.convolved else None
        self.sum = np.zeros((*fade.shape, samples))

    def add(self, z: np.ndarray, restart: bool) -> None:
        if restart:
            self.sum[...] = z[self.modes]
            return
        if self.fade is not None:
            self.sum *= self.fade
        self.sum += z[self.modes]


class Additive:
    """w = spread * size * z."""

    def __init__(
        self,
        level: Level,
        spread: np.ndarray,
        size: np.ndarray,
        samples: int,
        dtype: Real,
        kit: Kit = NUMPY,
    ) -> None:
        self.factor = across(spread * size, samples, dtype)
        self.w = kit.empty(self.factor.shape, dtype)

    def __call__(self, z: np.ndarray, y: np.ndarray, t: float) -> np.ndarray:
        return np.multiply(z, self.factor, self.w)


class Multiplicative:
    """w = spread * P_n (g(u) times the field of size * z), with u at the start of the step: Ito."""

    def __init__(
        self,
        level: Level,
        spread: np.ndarray,
        size: np.ndarray,
        samples: int,
        dtype: Real,
        kit: Kit = NUMPY,
    ) -> None:
        self.spread, self.size = (across(array, samples, dtype) for array in (spread, size))
        self.g = OnGrid(level.problem.g, level, level.n, samples, dtype, kit)
        self.grid, self._time = self.g.make(), level._time

    def times_g(self, v: np.ndarray, g: np.ndarray) -> np.ndarray:
        self.grid.synthesise(v)
        self.grid.u *= g
        return self.grid.analyse(self.grid.u)

    def __call__(self, z: np.ndarray, y: np.ndarray, t: float) -> np.ndarray:
        self.g.time[...] = self._time(t, 0.0)
        return self.spread * self.times_g(z * self.size, self.g(y))
