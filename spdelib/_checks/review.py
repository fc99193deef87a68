"""Check a finished run on its own states, and say so if its numbers are not the equation's."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from .._discrete.job import Job
from .._discrete.level import Level, built_in
from .._discrete.rehearsal import apart, parts_used
from .._engine.solver import BlowUpError
from .._equation.grids import gauss
from .._equation.quadrature.integrand import report
from .._equation.schemes import has_advance
from .._reading import inputs
from .._reading.fast_numpy import one_thread
from .._reading.functions import Undefined
from . import implicit_growth, instability, overshoot, sensitivity

_BEFORE = 0.7  # of the time to a blow-up; nearer to it, any error grows


def _quadrature_doubts(level: Level, y: np.ndarray) -> dict[str, float]:
    """A function that does not split was tried at a few values of u. Try the run's, if larger."""
    p, doubts = level.problem, {}
    for name, function in {"f": p.f, "g": p.g}.items():
        integrand, plan = level._integrand(function, level.live), level._plan(function, level.live)
        if integrand.positional and integrand.terms is None:
            axes = [np.linspace(0, size, 17) for size in p.space.lengths]
            values = np.quantile(p.space.contract(np.moveaxis(y, -1, 0), axes), [0.02, 0.5, 0.98])
            if np.abs(values).max() < 2 * max(map(abs, integrand.values)):
                continue
            plain = [gauss(level.points(level.live), size) for size in p.space.lengths]
            doubt = replace(integrand, values=(0.0, *values)).error(plan.rules if plan else plain)
            if doubt > 10 * (plan.doubt if plan else 0):  # or else it has been said
                doubts[f"{name} = {function!r}"] = doubt
    return doubts


def _excused(level: Level) -> tuple[type[Exception], ...]:
    """What a check may meet and the run did not.

    A table may end where the run did, and an implicit step have no solution beyond. A user's
    `advance` may count on a memory of all earlier steps, which a check in mid-run lacks.
    """
    own = has_advance(level.scheme) and not built_in(level.scheme)
    return (Exception,) if own else (Undefined, BlowUpError)


def _checks(job: Job, level: Level, y: np.ndarray) -> list[Callable[[], str]]:
    """Each gives a fault or "". The first that finds one is heard."""
    T, used = job.steps * job.tau, parts_used(level)
    checks: list[Callable[[], str]] = [
        lambda: sensitivity.fault(job, level, y),
        lambda: instability.fault(level, y, T),
    ]
    if "solve" in used:
        checks.insert(0, lambda: implicit_growth.fault(level, y, T))
    if "explicit" in used or not used & {"solve", "flow"}:
        checks.append(lambda: overshoot.fault(job, level, y))
    return checks


def _finished(job: Job) -> None:
    """Only the finest levels are examined: a study measures what the coarser ones get wrong."""
    for level, y in zip(job.levels, job.last, strict=False):
        if y is None or level.tau != job.tau or level.n != job.n:
            continue
        fault, doubts, level = "", {}, apart(level)
        with one_thread(), contextlib.suppress(*_excused(level)):
            doubts = _quadrature_doubts(level, y)
        for check in _checks(job, level, y):
            with one_thread(), contextlib.suppress(*_excused(level)):
                fault = fault or check()
        for name, doubt in doubts.items():
            report(name, doubt)
        if fault:
            inputs.warn(fault)


def _failed(job: Job, error: BlowUpError) -> None:
    """Add to a blow-up's message if an error in the start had grown well before it."""
    step = int(_BEFORE * error._step)
    if len(job.levels) == 1 and 0 < step <= sensitivity.LONGEST:
        with one_thread(), np.errstate(all="ignore"), contextlib.suppress(Undefined):
            if cause := sensitivity.cause(job, apart(job.levels[0]), [step]):
                time = job.levels[0]._since + step * job.tau
                error.args = (f"{error}. But already by t = {time:.6g}, {cause}",)


@contextlib.contextmanager
def reviewed(job: Job) -> Iterator[None]:
    """Check the job that is run inside."""
    try:
        yield
    except BlowUpError as error:
        _failed(job, error)
        raise
    _finished(job)
