"""The terms of the telescoping sum, and a bound on the terms that are left out.

An `AverageTerm` is a time average along paths of coupled levels. A `GaussianTerm` is an integral
over the invariant measure of an affine equation, and takes no time steps. Each takes a first sample
when it is made, and more when `grow` is called.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from .. import exact
from .._discrete.level import Level
from .._discrete.probes import Probe
from .._equation import basis
from .._equation.field import Field
from .._equation.problem import Problem
from ..core import noise
from .pilot import Plan
from .task import BOUND_SIGMAS, REPLICATES, Task

#: So many standard errors are added to a term before it is extrapolated, in case it is small by
#: chance. More would be safer, and would need more samples for the same bound.
PADDING_SIGMAS = 1.0
# The largest ratio that is inferred from two terms. It keeps the sum of those to come finite, at 19
# times the last, even if the two do not shrink at all.
_SLOWEST_RATIO = 0.95

STEP_OVERHEAD = 2500  #: The fixed cost of a step takes as long as the work on so many grid points.
_LEAST_OVERHEAD = 4  # It counts as at least so many paths, to keep paths short on a large grid.
# The window is the time over which one path is averaged. Its bounds are in burn-ins.
_SHORTEST_WINDOW = 0.5  # Below this, more than two thirds of the work would be burn-in.
_LONGEST_WINDOW = 20  # Here under 5% is. Further work goes to more paths, which workers can share.
# phi is evaluated at most so often in a step of the base level. Closer values would be alike.
_EVALUATIONS_PER_STEP = 8

# So many modes follow Sobol points. The others have the least variance, so little is lost on them.
_SOBOL_MODES = 512
_BATCH_SIZE = 2**16  # Coefficients in a batch: enough to spread the cost of a call, in 0.5 MB.
_FIRST_POINTS = 64  # A first error bar uses at most so many. Sobol points need a power of 2.


@dataclass
class Term:
    """The estimate of one term. `Limit.levels` explains the kinds."""

    kind: str
    n: int
    tau: float
    value: float = 0.0
    stderr: float = 0.0
    samples: int = 0
    work: float = 0.0
    #: The standard error that the samples show. `stderr` also allows for rare values of phi.
    sample_stderr: float = 0.0

    def grow(self, factor: float) -> None:
        """Take more samples, so that there are about `factor` times as many in all."""
        raise NotImplementedError


def remainder_bound(terms: list[Term], ratio: float, sigmas: float = PADDING_SIGMAS) -> float:
    """Bound the sum of the terms that would follow these, by a geometric series.

    The bound is max(last, ratio * before) * ratio / (1 - ratio). Here `before` and `last` are the
    sizes of the last two terms, each plus `sigmas` standard errors. The ratio is raised if these
    two shrink significantly more slowly.
    """
    before, last = (abs(term.value) + sigmas * term.stderr for term in terms[-2:])
    least = abs(terms[-1].value) - BOUND_SIGMAS * terms[-1].stderr
    most = abs(terms[-2].value) + BOUND_SIGMAS * terms[-2].stderr
    if least > ratio * most:
        ratio = max(ratio, _SLOWEST_RATIO if least > _SLOWEST_RATIO * most else least / most)
    return max(last, ratio * before) * ratio / (1 - ratio)


class AverageTerm(Term):
    """The time average of a weighted sum of phi over levels on common noise, the finest first."""

    def __init__(
        self, kind: str, task: Task, plan: Plan, weighted_levels: list[tuple[Level, float]]
    ) -> None:
        super().__init__(kind, weighted_levels[0][0].n, weighted_levels[0][0].tau)
        self.task, self.plan, self.weighted_levels = task, plan, weighted_levels
        self.time = 0.0  #: The time that has been averaged over, summed over the paths.
        self._sample(REPLICATES * plan.burn_in * _SHORTEST_WINDOW)

    def grow(self, factor: float) -> None:
        self._sample((factor - 1) * self.time)

    def _sample(self, time: float) -> None:
        """Average new paths over at least this total time, and pool them with the earlier ones.

        A step has a fixed cost, like that of `overhead` further paths. So a batch costs
        (time / window + overhead) (burn_in + window), which is least for the window
        sqrt(time burn_in / overhead). Batches are weighted by their total times.
        """
        task, plan, levels = self.task, self.plan, [level for level, _ in self.weighted_levels]
        overhead = max(_LEAST_OVERHEAD, STEP_OVERHEAD / levels[0].work)
        best = math.sqrt(time * plan.burn_in / overhead)
        window = min(best, _LONGEST_WINDOW * plan.burn_in, time / REPLICATES)
        window = math.ceil(max(window, plan.burn_in * _SHORTEST_WINDOW) / plan.tau) * plan.tau
        paths = max(REPLICATES, math.ceil(time / window))
        spacing = max(plan.tau / _EVALUATIONS_PER_STEP, *(level.tau for level in levels))
        steps, stride = round((plan.burn_in + window) / self.tau), round(spacing / self.tau)
        weights = tuple(enumerate(weight for _, weight in self.weighted_levels))
        probe = Probe(weights, round(plan.burn_in / self.tau), stride)
        step_work = sum(
            level.work * self.tau / level.tau + task.phi_work(level.n) / stride for level in levels
        )
        task.spend(work := paths * steps * step_work)
        mean, stderr = task.time_average(levels, steps, paths, probe, task.new_stream())
        self.time += paths * window
        share = paths * window / self.time
        self.value += share * (mean - self.value)
        self.sample_stderr = math.hypot((1 - share) * self.sample_stderr, share * stderr)
        self.stderr = math.hypot(self.sample_stderr, task.rare_stderr(self.time * plan.rate))
        self.samples, self.work = self.samples + paths, self.work + work


class GaussianTerm(Term):
    """E phi on n modes of a Gaussian measure. The kind "Gaussian space" subtracts that on n/2.

    The method is randomised quasi-Monte Carlo. The modes of largest variance follow Sobol points,
    and any others are pseudo-random. Each replicate has an independent random digital shift of the
    points, and the spread between the replicates gives the standard error.
    """

    def __init__(
        self,
        kind: str,
        task: Task,
        linear: Problem,
        n: int,
        energies: dict[int, float],
        pointwise: Any = None,
    ) -> None:
        """Take the first samples from the invariant measure of `linear`.

        `energies` maps n and n // 2 to the energy of the modes beyond them. `pointwise` is
        `HighModes.pointwise` if phi is to be averaged over those modes.
        """
        from scipy.stats import qmc  # It is slow to import.

        super().__init__(kind, n, 0.0)
        task.require_budget(REPLICATES * n**linear.dim)
        self.task, self.law, self.energies = task, exact.law(linear, n), energies
        self.fields = {m: Field(linear.space, pointwise and pointwise(m)) for m in energies}
        by_variance = np.argsort(-self.law.variance.ravel().astype("f4"), kind="stable")
        self.leading = by_variance[:_SOBOL_MODES]
        self.sobol = qmc.Sobol(len(self.leading), scramble=False, bits=32)
        self.bits = noise.bits(task.seed, *task.new_stream())
        self.shifts = self.bits.random_raw((REPLICATES, len(self.leading))).astype(np.uint32)
        self.sums, self.points, self.samples = np.zeros(REPLICATES), 0, REPLICATES
        self.batch = 2 ** int(math.log2(max(1, _BATCH_SIZE // self.law.mean.size)))
        self._sample(min(self.batch, _FIRST_POINTS))

    def grow(self, factor: float) -> None:
        self._sample(self.points * (2 ** math.ceil(math.log2(factor)) - 1))

    def _sample(self, points: int) -> None:
        """Add the next Sobol points to every replicate."""
        task, law, n, batch = self.task, self.law, self.n, min(points, self.batch)
        task.spend(work := REPLICATES * points * (law.mean.size + task.phi_work(n)))
        signs = {n: 1, n // 2: -1} if self.kind.endswith("space") else {n: 1}
        for _ in range(points // batch):
            net = (self.sobol.random(batch) * 2.0**32).astype(np.uint32)
            for k, shift in enumerate(self.shifts):
                z = np.empty((batch, law.mean.size))
                if z.shape != net.shape:
                    z[...] = noise.Normals(z.shape[::-1]).draw(self.bits)[0].T
                z[:, self.leading] = ndtri(((net ^ shift) + 0.5) * 2.0**-32)
                y = law.mean + np.sqrt(law.variance) * z.reshape(batch, *law.mean.shape)
                with np.errstate(all="ignore"):
                    for m, sign in signs.items():
                        low = y[:, *basis.first(m, law.mean.ndim)]
                        self.sums[k] += sign * task.phi(low, self.energies[m], self.fields[m]).sum()
        if not np.isfinite(self.sums).all():
            raise FloatingPointError("phi is not finite on some states; use one that is")
        self.points, self.work = self.points + points, self.work + work
        self.value = float(self.sums.mean() / self.points)
        self.sample_stderr = float(self.sums.std(ddof=1) / self.points / math.sqrt(REPLICATES))
        self.stderr = math.hypot(self.sample_stderr, task.rare_stderr(REPLICATES * self.points))
