"""The terms that are sampled by running coupled chains."""

from __future__ import annotations

import math

from .._discrete.job import Job
from .._discrete.level import Level
from .._discrete.probes import Probe
from .._engine import ensemble
from .pilot import Plan
from .task import Task
from .telescope import REPLICATES, Term

IDLE = 2500  # grid points, whose work takes as long as the fixed cost of a step
_LEAST_IDLE = 4  # samples that this cost counts as on a large grid, to keep the paths short there
# The time over which a path is averaged, in burn-ins.
_SHORTEST = 0.5  # below this, more than two thirds of the work would be burn-in
_LONGEST = 20  # here under 5% is, so further work goes to more paths, which workers can share
_READINGS = 8  # of phi, at most, in a step of the base level: closer ones would be nearly alike


class ChainTerm(Term):
    """The time average of a weighted sum of phi over coupled levels."""

    def __init__(self, kind: str, task: Task, plan: Plan, parts: list[tuple[Level, float]]) -> None:
        super().__init__(kind, parts[0][0].n, parts[0][0].tau)
        self.task, self.plan, self.parts = task, plan, parts
        self.time = 0.0  # averaged over, summed over the samples
        self._sample(REPLICATES * plan.burn_in * _SHORTEST)

    def grow(self, factor: float) -> None:
        self._sample((factor - 1) * self.time)

    def _sample(self, time: float) -> None:
        """Pool a new batch with the old ones, weighted by how long each was averaged."""
        task, plan, levels = self.task, self.plan, [level for level, _ in self.parts]
        # A step costs as much as `idle` samples whatever it holds, and each path needs a burn-in.
        idle = max(_LEAST_IDLE, IDLE / levels[0].work)
        window = min(
            max(math.sqrt(time * plan.burn_in / idle), plan.burn_in * _SHORTEST),
            _LONGEST * plan.burn_in,
        )
        window = min(window, max(time / REPLICATES, plan.burn_in * _SHORTEST))
        window = math.ceil(window / plan.tau) * plan.tau
        samples = max(REPLICATES, math.ceil(time / window))
        stride = round(max(plan.tau / _READINGS, *(level.tau for level in levels)) / self.tau)
        weights = tuple(enumerate(weight for _, weight in self.parts))
        probe = Probe(weights, round(plan.burn_in / self.tau), stride)
        marks = [round((plan.burn_in + window) / self.tau)]
        work = (
            samples
            * marks[0]
            * sum(
                level.work * self.tau / level.tau + task.look(level.n) / stride for level in levels
            )
        )
        task.spend(work)
        job = Job(
            levels,
            self.tau,
            marks,
            samples,
            task.seed,
            task.precision,
            [task.phi],
            [probe],
            task.stream(),
        )
        batch = ensemble.moments(job, task.workers, task.options)
        self.time += samples * window
        share = samples * window / self.time
        self.value += share * (batch.mean.item() - self.value)
        self.scatter = math.hypot((1 - share) * self.scatter, share * batch.stderr.item())
        self.stderr = math.hypot(self.scatter, task.unseen(self.time * plan.rate))
        self.samples, self.work = self.samples + samples, self.work + work
