"""What phi would gain from modes far beyond those of a ladder.

Differences between levels cannot show a source or a sensor that is finer than all of them. So
typical states are filled up with modes that follow the drift at once, plus their Gaussian noise.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._discrete.level import Level
from .._discrete.terms import Drift
from .._equation import basis
from .._equation.problem import Problem
from .._reading.observables import Observable
from ..core import noise
from .missing import HighModes
from .telescope import _SURE

# In each direction, by the dimension. More would find finer features, and cost more on every state.
_MODES = {1: 256, 2: 32, 3: 12}
_SAMPLES = 128  # more would tell a smaller gain from noise; each holds all those modes
_SIGMAS = 4  # standard errors from which on a gain counts, so that noise alone finds nothing


class Beyond:
    """phi on states with many modes, to compare with phi on their first few."""

    def __init__(
        self,
        level: Callable[[int], Level],
        phi: Observable,
        linear: Problem,
        high: HighModes | None,
        states: Any,
    ) -> None:
        """`level` makes that of n modes. `states`, if any, give the first modes of each sample."""
        self.level, self.phi, dim = level, phi, linear.dim
        self.fine = level(n := _MODES[dim])
        y = np.repeat(linear.rest_state(n)[..., None], _SAMPLES, -1)
        filled = np.ones((*(n,) * dim, 1))
        if states is not None:
            y = basis.resize(np.moveaxis(states[np.arange(_SAMPLES) % len(states)], 0, -1), n, dim)
            filled[basis.first(states.shape[1], dim)] = 0
        rate = linear.relaxation_rates(n)[..., None]
        self.noise = np.zeros_like(y)
        if high:
            deviation = np.sqrt(basis.resize(high.law.variance, n, dim))[..., None]
            self.noise = filled * deviation * noise.Normals(y.shape).draw(noise.bits(0))[0]
        with np.errstate(all="ignore"):
            drift = Drift(self.fine, n, _SAMPLES, np.float64).untamed(y)
            self.states = y + filled * drift / rate + self.noise
            self.values = self._measure(self.fine, self.states)
        self._found: dict[int, float] = {}

    def _measure(self, level: Level, y: np.ndarray) -> np.ndarray:
        return level.field.measure(self.phi, np.moveaxis(y, -1, 0))

    def missed(self, n: int) -> float:
        """A bound on how much of the mean of phi a level with n modes is seen to miss, or 0."""
        if n >= self.fine.n:
            return 0.0
        if n not in self._found:
            first = basis.first(n, self.states.ndim - 1)
            mirrored = self.states - 2 * self.noise  # which cancels most of the scatter
            mirrored[first] = self.states[first]
            with np.errstate(all="ignore"):
                both = (self.values + self._measure(self.fine, mirrored)) / 2
                gains = both - self._measure(self.level(n), self.states[first])
                gain, stderr = abs(gains.mean()), gains.std() / math.sqrt(_SAMPLES)
            self._found[n] = float(gain + _SURE * stderr) if gain > _SIGMAS * stderr else 0.0
        return self._found[n]
