"""The options that all simulating functions share, read once into one value."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._checks import review
from .._discrete import timing
from .._discrete.job import PRECISIONS, Job, Probe
from .._discrete.level import Level, Options
from .._discrete.start import Start
from .._engine import ensemble
from .._reading import inputs
from .._reading.observables import Functions, observables


def options_from(
    tamed: Any, projection: Any, grid: Any, blocks: Any, checkpoint: Any, progress: Any
) -> Options:
    """The keywords as they were given. Each is checked where it is used."""
    return Options(
        tamed=tamed,
        projection=projection,
        grid=grid,
        blocks=blocks,
        checkpoint=checkpoint,
        progress=progress,
    )


def _warn_of_too_few_modes(level: Level) -> None:
    p = level.problem
    if (needed := p.linear_part.needed(level.n)) > level.n:
        inputs.warn(
            f"n = {level.n} leaves out modes that operator = {p.operator!r} damps least or lets "
            f"grow, so the result and any estimate of its bias may be far off. Use an n well "
            f"above {needed}"
        )


@dataclass(frozen=True)
class Settings:
    """Makes levels and jobs with these options, which check them, and runs those jobs."""

    samples: Any
    seed: Any
    workers: Any
    precision: str
    options: Options
    _start: Start | None = None  #: in place of the problem's u0

    def level(self, problem: Any, n: Any, tau: Any, scheme: Any) -> Level:
        level = Level.read(problem, n, tau, scheme, self.options)
        if self._start is None:
            return level
        if self._start.time and level._blurs:
            inputs.warn(
                f"the scheme {level._name} adds noise to what is observed, and its own state has "
                "less. From observed states its variance is too large until it has forgotten them. "
                "Use one unbroken run, or another scheme"
            )
        problem = level.problem.replace(u0=self._start.largest)
        return replace(level, problem=problem, _since=self._start.time)

    @property
    def _since(self) -> float:
        return self._start.time if self._start else 0.0

    def _span(self, T: float, tau: float) -> float:
        """How long the run is that ends at time T."""
        return self._start.span(T, tau) if self._start and self._since else T

    def _burn_in(self, burn_in: Any, T: float, tau: float) -> float:
        """How long after the start that time is."""
        time = inputs.nonnegative("burn_in", burn_in)
        if not (self._start and self._since):
            return time
        inputs.at_most("burn_in", time * (1 - 1e-13), "T", T)
        return max(0.0, self._start.elapsed(time, tau))

    def job(
        self,
        levels: Sequence[Level],
        marks: Sequence[int],
        phi: Functions | None = None,
        probes: Sequence[Probe] = (),
        stream: tuple[int, ...] = (),
    ) -> Job:
        """A job whose `marks` count steps of the finest level."""
        tau, phis = min(level.tau for level in levels), observables(phi) if probes else ()  # type: ignore[arg-type]
        precision = inputs.choice("precision", self.precision, PRECISIONS)
        # A study measures what its coarser levels miss, and a job on another stream serves a first.
        levels = [
            timing.timed(level, marks[-1] * tau, precision, level.tau == tau and not stream)
            for level in levels
        ]
        if not stream:
            _warn_of_too_few_modes(max(levels, key=lambda level: level.n))
        sampling = (self.samples, self.seed, self.precision)
        if self._start:
            stream += self._start.stream
        blocks = self.options.get("blocks")
        return Job(levels, tau, marks, *sampling, phis, probes, stream, blocks, self._start)

    def moments(self, job: Job) -> ensemble.Moments:
        with review.reviewed(job):
            return ensemble.moments(job, self.workers, self.options)

    def states(self, job: Job) -> np.ndarray:
        with review.reviewed(job):
            return ensemble.states(job, self.workers, self.options)
