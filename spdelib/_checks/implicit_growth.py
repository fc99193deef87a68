"""Whether an implicit step is too long for the growth at the states of a run.

It multiplies a mode that grows at the rate r by 1/(1 - r tau). Beyond r tau = 1 that turns the mode
around, and a state that the equation leaves can hold the scheme for ever.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .._discrete.drift import Drift
from .._discrete.level import Level
from .._equation import basis

_MODES = {1: 48, 2: 10, 3: 5}  # in each direction, among which the fastest growth is sought


def _growth(level: Level, y: np.ndarray, t: float) -> float:
    """The largest rate of growth of the equation, linearised by differences about one state."""
    p = level.problem
    n = min(level.n, _MODES[p.dim])
    y, size = basis.resize(y, n, p.dim).reshape(-1, 1), n**p.dim
    small = 1e-6 * (np.abs(y).max() + 1e-3)
    states = (y + small * np.eye(size, size + 1)).reshape(*(n,) * p.dim, -1)
    drift = Drift(replace(level, n=n, tamed=False), n, size + 1, np.float64)
    F = drift._at(states, level._time(t, 0.0)).reshape(size, -1)
    jacobian = (F[:, :-1] - F[:, -1:]) / small - np.diag(p.eigenvalues(n).ravel())
    return float(np.linalg.eigvals(np.nan_to_num(jacobian, posinf=0, neginf=0)).real.max())


def fault(level: Level, y: np.ndarray, T: float) -> str:
    """What is wrong with a run that ended at time T in the states y, or "" if nothing is."""
    finals = (_growth(level, state, T - level.tau) for state in np.moveaxis(y, -1, 0))
    rate = max(_growth(level, level.start, 0.0), *finals)
    if rate * level.tau < 1:
        return ""
    return (
        f"tau = {level.tau:g} is too long for the scheme {level._name}: under f = "
        f"{level.problem.f!r} a mode grows at the rate {rate:.3g}, which an implicit step of this "
        "length can turn into decay. So the result need not be the equation's. "
        f"Use tau = {2.0 ** math.floor(-math.log2(4 * rate)):.15g} or less"
    )
