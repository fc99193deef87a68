"""The protocol of a check, the run that it is given, and the ways to run a part of that again."""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .._discrete.blow_up import BlowUpError
from .._discrete.chain import Chain
from .._discrete.job import Job
from .._discrete.level import Level, patched
from .._discrete.trial import copy_scheme
from .._equation import basis, stability
from .._equation.problem import Problem
from .._equation.schemes import built_in, has_advance
from .._reading.fast_numpy import one_thread
from .._reading.functions import Undefined


@dataclass(frozen=True)
class Run:
    """What a check is given: a job, and the level of it that is to be examined."""

    job: Job
    level: Level
    #: Up to four final states, in the shape (active modes, ..., samples). They are there only for
    #: the checks in `ON_FINAL_STATES`.
    final: np.ndarray = field(default_factory=lambda: np.zeros(0))

    @property
    def duration(self) -> float:
        """The length of the run in time. It starts at `level.clock.start`."""
        return self.job.steps * self.job.tau

    @property
    def auxiliary(self) -> bool:
        """Whether the job only serves another one, as the finer runs for a bias do."""
        return self.job.stream != (self.job.start.stream if self.job.start else ())

    @cached_property
    def parts_used(self) -> set[str]:
        return parts_used(self.level)

    @property
    def explicit(self) -> bool:
        """Whether the scheme evaluates f anywhere but in an implicit equation or a flow."""
        return "explicit" in self.parts_used or not self.parts_used & {"solve", "flow"}


Check = Callable[[Run], Iterable[str]]
"""Yields the text of a warning for each fault that it finds in a run, or returns a list of them."""


def finest_runs(job: Job) -> Iterator[Run]:
    """Yield the finest levels of a finished job. A study measures the errors of the others."""
    for level, final in zip(job.levels, job.final_states, strict=False):
        if final is not None and level.tau == job.tau and level.n == job.n:
            yield Run(job, with_copied_scheme(level), final)


def findings_if_possible(check: Check, run: Run) -> list[str]:
    """Return what a check finds, or nothing if it meets an error that the run itself did not.

    A tabulated f may end where the run did, and an implicit step may have no solution beyond. A
    user's `advance` may rely on its memory of all earlier steps, which a check lacks.
    """
    scheme = run.level.scheme
    users = has_advance(scheme) and not built_in(scheme)
    with one_thread(), contextlib.suppress(*([Exception] if users else [Undefined, BlowUpError])):
        return list(check(run))
    return []


def first_of(*checks: Check) -> Check:
    """Join checks that see one fault in several ways. The first that finds something is heard."""

    def joined(run: Run) -> list[str]:
        return next(filter(None, (findings_if_possible(check, run) for check in checks)), [])

    return joined


def with_copied_scheme(level: Level) -> Level:
    """Copy the level's scheme, so that a check does not use up a user's random numbers."""
    return patched(level, scheme=copy_scheme(level.scheme, shared=()))


def chain_at(level: Level, y: np.ndarray) -> Chain:
    """Return a chain of the level, in double precision, at these states with the samples last."""
    chain = Chain(level, level.tau, y.shape[-1], np.float64)
    chain.y[...] = basis.resize(y, level.modes.active, y.ndim - 1)
    return chain


def one_step(level: Level, y: Any = None, z: Any = 0.0) -> Chain:
    """Return a chain of one sample after a step with the normals z, from y or else from u0."""
    chain = Chain(with_copied_scheme(level), level.tau, 1, np.float64)
    if y is not None:
        chain.y[...] = y
    with np.errstate(all="ignore"), contextlib.suppress(BlowUpError):  # The run will report that.
        chain.move(z + np.zeros_like(chain.y), 0.0)
    return chain


def parts_used(level: Level) -> set[str]:
    """Return the parts of `Step` that a scheme uses in its first step; see `AdvanceAdapter`."""
    adapter = one_step(level).adapter if has_advance(level.scheme) else None
    return adapter.used if adapter else set()


def holds_in_trial(test: Callable[..., bool], level: Level, *arguments: Any) -> bool:
    """Return the result of a test on made-up states, or False if `advance` fails on those."""
    with contextlib.suppress(*([Exception] if has_advance(level.scheme) else [])):
        return test(level, *arguments)
    return False


def values_of(p: Problem, y: np.ndarray) -> np.ndarray:
    """Return a row of values of u on a grid for each state. The samples are last in y."""
    axes = [np.linspace(0, size, {1: 257, 2: 33, 3: 17}[p.dim]) for size in p.space.lengths]
    return p.space.values(np.moveaxis(y, -1, 0), axes).reshape(y.shape[-1], -1)


def growth_rate(p: Problem, u: np.ndarray) -> float:
    """Return the fastest rate at which a mode can grow, for the f' between these rising values."""
    derivatives = [np.diff(f(u)) / np.diff(u) for f in stability.sections(p)]
    return -p.linear_part.slowest_rate(np.nan_to_num(derivatives, nan=-1e100).max())


def norm(y: np.ndarray) -> np.ndarray:
    """Return the L2 norm of each sample, from coefficients with the samples last."""
    return np.linalg.norm(y.reshape(-1, y.shape[-1]), axis=0)
