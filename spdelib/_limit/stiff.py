"""What a step gets wrong in the modes that relax within it, by the linearised equation.

Under a mobility that error falls so slowly, and so unevenly from mode to mode, that the first
differences in tau can cancel while most of it is still to come. So typical states are shaken by the
error in each mode's variance, whatever its sign, to see what that does to phi.
"""

from __future__ import annotations

import math

import numpy as np

from .._discrete.level import Level
from .._equation import basis
from .._equation.problem import Problem
from .._reading.observables import Observable
from ..core import noise
from ..exact.gaussian import law_without_warning

# The most that are shaken in each direction, by the dimension. It caps the cost of the two laws.
_MODES = {1: 128, 2: 16, 3: 8}
_REPEATS = 4  # shakes of each state, which cut the scatter of the gain and need no new paths


def bias(level: Level, phi: Observable, linear: Problem, states: np.ndarray) -> float:
    """A bound on what the level's step adds to the mean of phi. `states` have the samples first."""
    n, dim = min(level.n, _MODES[linear.dim]), linear.dim
    error = np.abs(
        law_without_warning(linear, n, level.tau, scheme=level.scheme).variance
        - law_without_warning(linear, n).variance
    )
    y = basis.resize(np.moveaxis(np.repeat(states, _REPEATS, 0), 0, -1), level.n, dim)
    shake = np.sqrt(basis.resize(error, level.n, dim))[..., None]
    shake = shake * noise.Normals(y.shape).draw(noise.bits(0))[0]
    with np.errstate(all="ignore"):
        plain, up, down = (
            level.field.measure(phi, np.moveaxis(one, -1, 0)) for one in (y, y + shake, y - shake)
        )
        gains = np.nan_to_num((up + down) / 2 - plain)
    return float(abs(gains.mean()) + gains.std() / math.sqrt(gains.size))
