"""The terms of the telescoping sum in `ergodic_limit`, each able to refine its own estimate."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from .. import exact
from ..engine import ensemble
from ..engine.job import Job, Level, Probe
from ..equation import basis, noise
from ..equation.problem import Problem
from .pilot import Plan, Task

REPLICATES = 32  # the fewest independent values behind any standard error


@dataclass
class Term:
    """A mean that is being estimated. `kind` says what it corrects."""

    kind: str
    n: int
    tau: float
    value: float = 0.0
    stderr: float = 0.0
    samples: int = 0
    work: float = 0.0
    scatter: float = 0.0  #: the part of `stderr` that the samples show; the rest is for rare values

    def grow(self, factor: float) -> None:
        """Sample `factor` times as much in all."""
        raise NotImplementedError


class ChainTerm(Term):
    """The time average of a weighted sum of phi over coupled levels."""

    def __init__(self, kind: str, task: Task, plan: Plan, parts: list[tuple[Level, float]]) -> None:
        super().__init__(kind, parts[0][0].n, parts[0][0].tau)
        self.task, self.plan, self.parts = task, plan, parts
        self.time = 0.0  # averaged over, summed over the samples
        self._sample(REPLICATES * plan.burn_in / 2)

    def grow(self, factor: float) -> None:
        self._sample((factor - 1) * self.time)

    def _sample(self, time: float) -> None:
        """Pool a new batch with the old ones, weighted by how long each was averaged."""
        task, plan, levels = self.task, self.plan, [level for level, _ in self.parts]
        window = min(max(time / (4 * REPLICATES), plan.burn_in / 2), 10 * plan.burn_in)
        window = math.ceil(window / plan.tau) * plan.tau
        samples = max(REPLICATES, math.ceil(time / window))
        stride = round(max(level.tau for level in levels) / self.tau)
        weights = tuple(enumerate(weight for _, weight in self.parts))
        probe = Probe(weights, round(plan.burn_in / self.tau), stride)
        marks = [round((plan.burn_in + window) / self.tau)]
        work = samples * marks[0] * sum(level.work * self.tau / level.tau for level in levels)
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


class GaussianTerm(Term):
    """E phi on n modes of an invariant Gaussian law, less the same on n/2 if `kind` says so.

    There are no time steps: the modes of largest variance follow Sobol points under independent
    random digital shifts, and any others are pseudo-random.
    """

    def __init__(
        self, kind: str, task: Task, linear: Problem, n: int, tails: dict[int, float]
    ) -> None:
        from scipy.stats import qmc  # slow to import

        super().__init__(kind, n, 0.0)
        task.afford(REPLICATES * n**linear.dim)
        self.task, self.law, self.tails = task, exact.law(linear, n), tails
        self.leading = np.argsort(-self.law.variance.ravel().astype("f4"), kind="stable")[:512]
        self.sobol = qmc.Sobol(len(self.leading), scramble=False, bits=32)
        self.bits = noise.bits(task.seed, *task.stream())
        self.shifts = self.bits.random_raw((REPLICATES, len(self.leading))).astype(np.uint32)
        self.sums, self.points, self.samples = np.zeros(REPLICATES), 0, REPLICATES
        self.batch = 2 ** int(math.log2(max(1, 2**16 // self.law.mean.size)))
        self._sample(min(self.batch, 64))

    def grow(self, factor: float) -> None:
        self._sample(self.points * (2 ** math.ceil(math.log2(factor)) - 1))

    def _sample(self, points: int) -> None:
        law, phi, batch = self.law, self.task.phi, min(points, self.batch)
        self.task.spend(work := REPLICATES * points * law.mean.size)
        half = (slice(None), *basis.first(self.n // 2, law.mean.ndim))
        for _ in range(points // batch):
            net = (self.sobol.random(batch) * 2.0**32).astype(np.uint32)
            for k, shift in enumerate(self.shifts):
                z = np.empty((batch, law.mean.size))
                if z.shape != net.shape:
                    z[...] = noise.Normals(z.shape[::-1]).draw(self.bits)[0].T
                z[:, self.leading] = ndtri(((net ^ shift) + 0.5) * 2.0**-32)
                y = law.mean + np.sqrt(law.variance) * z.reshape(batch, *law.mean.shape)
                with np.errstate(all="ignore"):
                    self.sums[k] += phi(y, self.tails[self.n]).sum()
                    if self.kind.endswith("space"):
                        self.sums[k] -= phi(y[half], self.tails[self.n // 2]).sum()
        if not np.isfinite(self.sums).all():
            raise FloatingPointError("phi is not finite on some states; use one that is")
        self.points, self.work = self.points + points, self.work + work
        self.value = float(self.sums.mean() / self.points)
        self.scatter = float(self.sums.std(ddof=1) / self.points / math.sqrt(REPLICATES))
        self.stderr = math.hypot(self.scatter, self.task.unseen(REPLICATES * self.points))


def remainder(ladder: list[Term], ratio: float, sigmas: float = 1.0) -> float:
    """A bound on the sum of the terms that would follow these, from the last two of them.

    Terms are taken to shrink by `ratio` each, or more slowly if they are seen to. Each counts
    as `sigmas` standard errors larger than its estimate.
    """
    before, last = (abs(term.value) + sigmas * term.stderr for term in ladder[-2:])
    least = abs(ladder[-1].value) - 2 * ladder[-1].stderr
    most = abs(ladder[-2].value) + 2 * ladder[-2].stderr
    if least > ratio * most:
        ratio = max(ratio, 0.95 if least > 0.95 * most else least / most)
    return max(last, ratio * before) * ratio / (1 - ratio)
