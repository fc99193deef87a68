"""Wells that paths seldom visit. Samples cannot show what they have missed there, so it is said.

If no path has entered such a well in a total time T, visits may still come at a rate of about 4/T.
To allow for those in the interval would often take a thousand times the work, also for a well that
is far too rare to matter.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._discrete.job import Job
from .._discrete.level import Level
from .._discrete.probes import Probe
from .._engine import ensemble
from .._equation import assumptions, stability
from .._reading import inputs
from .._reading.grammar import shown
from .forgetting import _rest
from .task import _SLOPE_POINTS, Task
from .telescope import _SURE, REPLICATES

_VISITS = 4  # that a term may be short of: where so many are due, none comes in 2% of runs
# The share of typical states below which a well is not sampled reliably: three or fewer of the
# pilot's 64. A larger share would also warn of wells that the samples do cover.
_SELDOM = 0.05
# States of rest differ from this share of the distance between the far starts. Nearer ones count
# as one well, so that they do not split its share of the states.
_APART = 0.01
_NO_SLOPE = -1e100  # stands for a slope where f is not defined, so that the maximum ignores it


def seldom_visited(levels: Sequence[Level], states: np.ndarray, reach: float) -> list[np.ndarray]:
    """The states of rest, without noise, that few of these typical states lie near.

    `levels` start from a typical state, from far above and from far below.
    """
    p = levels[0].problem
    with np.errstate(all="ignore"):
        slopes = [assumptions.slopes(f, reach, _SLOPE_POINTS) for f in stability.sections(p)]
    if p.linear_part.slowest(np.nan_to_num(slopes, nan=_NO_SLOPE).max()) > 0:
        return []  # there is one well
    rests: list[np.ndarray] = []
    apart = _APART * np.linalg.norm(levels[1].modes.initial - levels[2].modes.initial)
    for found in filter(None, map(_rest, levels)):
        if all(np.linalg.norm(found[0][..., 0] - other) > apart for other in rests):
            rests.append(found[0][..., 0])
    if len(rests) < 2:
        return []
    distances = [np.square(states - rest).reshape(len(states), -1).sum(1) for rest in rests]
    shares = np.bincount(np.argmin(distances, 0), minlength=len(rests)) / len(states)
    return [rest for rest, share in zip(rests, shares, strict=True) if share < _SELDOM]


def _excess(task: Task, level: Level, well: np.ndarray, typical: np.ndarray, span: float) -> float:
    """A bound on what a start in the well adds to the time integral of what the level records."""
    pair = [replace(level, problem=level.problem.replace(u0=u0)) for u0 in (well, typical)]
    marks, probes = [math.ceil(span / level.tau)], [Probe(((0, 1.0), (1, -1.0)), 0)]
    job = Job(
        pair, level.tau, marks, REPLICATES, task.seed, task.precision, [task.phi], probes, (0,)
    )
    gap = ensemble.moments(job, task.workers, task.options)
    return span * float(abs(gap.mean.item()) + _SURE * gap.stderr.item())


def report(
    task: Task,
    level: Level,
    wells: Sequence[np.ndarray],
    typical: np.ndarray,
    span: float,
    time: float,
) -> None:
    """Warn if visits that a term has not seen in this time could move the limit by tol."""
    if not wells:
        return
    try:
        excess = max(_excess(task, level, well, typical, span) for well in wells)
    except (FloatingPointError, ValueError, TypeError):  # phi need not be defined there
        return
    if _VISITS * excess / time > task.tol:
        inputs.warn(
            f"f = {shown(task.problem.f)} has a well that paths seldom visit, and the interval "
            f"does not allow for it: one visit in every {excess / task.tol:.1g} units of time "
            "would move the limit by about tol. Compare with exact.gibbs if it applies, or with a "
            "time_average whose samples together cover many times as long"
        )
