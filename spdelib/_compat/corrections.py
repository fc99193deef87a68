"""The kinds of job for which a release gave wrong numbers.

Such a job's reasons enter its key. So it leaves the release's checkpoint alone, and can say why.
"""

from __future__ import annotations

import contextlib
import copy

from .._discrete.job import Job
from .._discrete.level import Level
from .._equation.quadrature import choice
from .._reading.observables import Observable, PhiParser


class _Products(PhiParser):
    """Reads u(0.5) inside an integral as a product, as release 472aa3c did."""

    def _point_follows(self) -> bool:
        return False


def _as_read(phi: Observable) -> Observable:
    if phi.features:
        with contextlib.suppress(ValueError):
            return Observable(phi.function.text, _parser=_Products)
    return phi


def _of_phi(phi: Observable, level: Level) -> list[str]:
    found = []
    if [one.key for one in _as_read(phi).features] != [one.key for one in phi.features]:
        found.append("read a point value in phi as a product")
    for one in (one for one in phi.features if one.h):
        sharp = one.kind == "integral" and level.field.sharp and choice.switches(one.h)
        if sharp or choice.plan(one.h, level.problem.space, level.live):
            found.append("did not resolve phi in space")
    return found


def reasons(job: Job) -> list[str]:
    """What a release got wrong in this job. Each completes "an earlier version ..."."""
    found = [reason for level in job.levels for reason in level._corrections]
    found += [one for phi in job.phis for level in job.levels for one in _of_phi(phi, level)]
    return sorted(set(found))


def as_released(job: Job) -> Job:
    """The job as far as a release's key saw it."""
    old = copy.copy(job)
    old.phis, old.levels = [_as_read(phi) for phi in job.phis], []
    for level in job.levels:
        twin = object.__new__(type(level))
        vars(twin).update(vars(level), start=level._start.plain)
        old.levels.append(twin)
    return old
