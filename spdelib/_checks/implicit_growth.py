"""Warn if an implicit step is too long for the growth of the equation at the states of a run.

An implicit Euler step multiplies a mode that grows at the rate r by 1/(1 - r tau). If r tau > 1,
that factor is negative, and a state that the equation leaves can hold the scheme for ever.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._discrete.level import Level
from .._discrete.terms import Drift
from .._equation import basis
from .._equation.schemes import name_of
from .run import Run

_MODES = {1: 48, 2: 10, 3: 5}  # By dimension, the most modes in each direction of the Jacobian.


def _growth_rate(level: Level, y: np.ndarray, t: float) -> float:
    """Return the largest real part of an eigenvalue of the Jacobian F'(y) - A, by differences."""
    p = level.problem
    n = min(level.n, _MODES[p.dim])
    y, size = basis.resize(y, n, p.dim).reshape(-1, 1), n**p.dim
    h = 1e-6 * (np.abs(y).max() + 1e-3)
    states = (y + h * np.eye(size, size + 1)).reshape(*(n,) * p.dim, -1)
    drift = Drift(replace(level, n=n, tamed=False), n, size + 1, np.float64)
    F = drift.at(states, level.time(t)).reshape(size, -1)
    jacobian = (F[:, :-1] - F[:, -1:]) / h - np.diag(p.eigenvalues(n).ravel())
    return float(np.linalg.eigvals(np.nan_to_num(jacobian, posinf=0, neginf=0)).real.max())


def check(run: Run) -> Iterator[str]:
    """Examine the initial and the final states, if the scheme uses `step.solve`."""
    if "solve" not in run.parts_used:
        return
    level, t = run.level, run.duration - run.level.tau
    final = (_growth_rate(level, state, t) for state in np.moveaxis(run.final, -1, 0))
    rate = max(_growth_rate(level, level.modes.initial, 0.0), *final)
    if rate * level.tau >= 1:
        yield (
            f"tau = {level.tau:g} is too long for the scheme {name_of(level.scheme)}: under f = "
            f"{level.problem.f!r} a mode grows at the rate {rate:.3g}, which an implicit step of "
            "this length can turn into decay. So the result need not be the equation's. "
            f"Use tau = {2.0 ** math.floor(-math.log2(4 * rate)):.15g} or less"
        )
