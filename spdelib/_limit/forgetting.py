"""Why paths are slow to forget their start, in words that claim only what was seen."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from .._discrete.chain import Chain
from .._discrete.level import Level
from .._reading.grammar import shown

_STEPS = 4096  # the most spent on a path without noise; a well that needs more goes unnamed
# A path is at rest once a step moves it by this share of its largest step: far above round-off,
# so that it can be reached.
_REST = 1e-9
# States of rest differ from this share of the gap between their starts: far above _REST, so that
# two paths into one well are not taken for two wells.
_APART = 1e-4
# At rest, the equation's own drift may move a state in one step by this share of the largest step.
# It is looser than _REST, as it only has to tell a state of rest from a step that is stuck.
_RESIDUAL = 1e-4
_ROUND_OFF = 1e-12  # is allowed besides, for a path that starts at rest and so has no large step
# Crossings count as slow from this many times the time to relax within a well. Nearer to 1, wells
# would be blamed for a wait that is no longer than it would be with one well.
_SLOW = 5.0


@dataclass(frozen=True)
class _Wells:
    gap: float  #: the L2 distance between two states of rest
    time: float  #: in which the slower path closes in on its own by a factor e


def _rest(level: Level) -> tuple[np.ndarray, float] | None:
    """Where a path comes to rest without noise, and its time to relax. None if it does not."""
    quiet = replace(level, problem=level.problem.replace(q=0, g=1))
    chain = Chain(quiet, level.tau, 1, np.float64)
    moves: list[float] = []
    largest = 0.0
    with np.errstate(all="ignore"):
        while len(moves) < _STEPS:
            before = chain.y.copy()
            chain.move(np.zeros_like(before), 0.0, None if moves else chain.first_drift())
            if not chain.finite:
                return None
            moves.append(float(np.linalg.norm(chain.y - before)))
            largest = max(largest, moves[-1])
            if moves[-1] <= _REST * largest:
                break
        # Beside a jump in f the step can stand still where the equation would not.
        drift = chain.F(chain.y) - level.problem.eigenvalues(level.n)[..., None] * chain.y
    if (
        moves[-1] > _REST * largest
        or np.linalg.norm(drift) * level.tau > _RESIDUAL * largest + _ROUND_OFF
    ):
        return None
    return chain.y, len(moves) * level.tau / -math.log(_REST)


def _wells(above: Level, below: Level) -> _Wells | None:
    """The wells in which these two starts settle without noise, if they are not the same."""
    high, low = _rest(above), _rest(below)
    if high is None or low is None:
        return None
    gap = float(np.linalg.norm(high[0] - low[0]))
    if gap <= _APART * np.linalg.norm(above.modes.initial - below.modes.initial):
        return None
    return _Wells(gap, max(high[1], low[1]))


def not_forgotten(above: Level, below: Level, t: float, gaps: list[float]) -> str:
    """The refusal for paths that have not met by time t. `gaps` are their distances so far."""
    p, wells = above.problem, _wells(above, below)
    high, low = (getattr(level.problem.u0, "constant", math.nan) for level in (above, below))
    starts = f"paths from u = {high:.2g} and u = {low:.2g}"
    if p.conserved_mean is not None:
        starts = "paths from two opposite waves about the mean of u0"
    if wells and not above.modes.q.any():
        return (
            f"the limit depends on u0: there is no noise, and {starts} come to rest in different "
            f"states, {wells.gap:.2g} apart. Use expectation with a large T for the one from u0"
        )
    if wells and t > _SLOW * wells.time:
        cause = f"They cross between the wells of f = {shown(p.f)} too slowly"
    else:
        cause = f"At t = {t / 2:g} that was {gaps[len(gaps) // 2]:.2g}"
    return (
        f"the chain has not forgotten its start by t = {t:g}: on common noise, {starts} are still "
        f"{gaps[-1]:.2g} apart on average. {cause}, and this budget reaches no tolerance. "
        "Raise max_work to wait longer"
    )


def slow_crossings(above: Level, below: Level, rate: float) -> str:
    """A sentence on the wells, if they are why paths forget at no more than this rate."""
    wells = _wells(above, below)
    if wells is None or 1 / rate < _SLOW * wells.time:
        return ""
    return (
        f"Paths cross between the wells of f = {shown(above.problem.f)} slowly, and the work grows "
        f"with that wait: they forget their start in a time of about {1 / rate:.2g}, and relax "
        f"within a well in {wells.time:.2g}. "
    )
