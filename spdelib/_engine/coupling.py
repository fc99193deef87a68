"""Drive every level with the same Brownian path, by summing the normals over its longer steps.

Wiener increments simply add up. A stochastic convolution over two steps of length h is
exp(-lam h) times that over the first, plus that over the second, so its sum decays as it grows. If
the noise has a covariance, the normals are first multiplied by its square root.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._discrete.chain import Chain
from .._discrete.job import Job
from .._discrete.level import Level
from .._discrete.terms import per_sample
from ..core.noise import IncrementSum


class Correlated(IncrementSum):
    """Holds the normals of the latest short step, times the square root of a covariance."""

    def __init__(self, root: np.ndarray, dim: int, samples: int) -> None:
        super().__init__((round(len(root) ** (1 / dim)),) * dim + (samples,))
        self.root = root

    def add(self, z: np.ndarray, restart: bool = True) -> None:
        flat = z[self.modes].reshape(len(self.root), -1)
        self.sum[...] = (self.root @ flat).reshape(self.sum.shape)


class Increments(IncrementSum):
    """Sums the increments of steps of length `source_tau` on n modes, as a level's scheme needs."""

    def __init__(self, level: Level, source_tau: float, n: int, samples: int) -> None:
        decay = np.exp(-level.problem.eigenvalues(n) * source_tau)
        super().__init__((*decay.shape, samples))
        self.decay = per_sample(decay, samples, np.float64) if level.convolved else None

    def add(self, z: np.ndarray, restart: bool) -> None:
        if self.decay is not None and not restart:
            self.sum *= self.decay
        IncrementSum.add(self, z, restart)


class Summation(NamedTuple):
    """Keeps `total` equal to the sum of `source` over the current `stride` short steps.

    A source of None is the normals. A sum that is fed by a shorter sum needs fewer additions.
    """

    total: IncrementSum
    stride: int
    source: IncrementSum | None
    source_stride: int

    def update(self, z: np.ndarray, step: int) -> None:
        total, stride, source, source_stride = self
        if step % source_stride == 0:
            total.add(source.sum if source else z, (step - source_stride) % stride == 0)


def _family(job: Job, k: int) -> tuple[int | None, bool, bytes]:
    """Return what two levels must have in common to share sums: the covariance and the decay."""
    rates = job.convolution_rates(job.levels[k], job.n)
    return job.root_index[k], job.levels[k].convolved, b"" if rates is None else rates.tobytes()


def _running_sum(job: Job, k: int, source_stride: int, samples: int) -> Increments:
    """Make the sum for level k, with enough modes for any longer steps that it may feed."""
    level, tau = job.levels[k], source_stride * job.tau
    n = max(
        other.modes.active
        for other, root in zip(job.levels, job.root_index, strict=True)
        if root == job.root_index[k] and job.stride(other) >= job.stride(level)
    )
    total = Increments(level, tau, n, samples)
    if (rates := job.convolution_rates(level, job.n)) is not None:
        total.decay = per_sample(np.exp(-rates[total.modes] * tau), samples, np.float64)
    return total


def link(
    job: Job, chains: Sequence[Chain], samples: int
) -> tuple[list[Summation], dict[int, IncrementSum | None]]:
    """Return the summations of a short step in their order, and the sum that drives each level.

    The levels come by index, from the shortest step to the longest. Each length of step gets one
    sum, which is fed by the longest step that divides it.
    """
    correlated = [Correlated(root, job.dim, samples) for root in job.noise_roots]
    noise_sums, sources = [Summation(one, 1, None, 1) for one in correlated], {}
    families: dict[tuple[int | None, bool, bytes], dict[int, IncrementSum | None]] = {}
    for k, chain in sorted(enumerate(chains), key=lambda pair: pair[1].stride):
        finest = None if (root := job.root_index[k]) is None else correlated[root]
        by_stride = families.setdefault(_family(job, k), {1: finest})
        if chain.stride not in by_stride:
            shorter = max(stride for stride in by_stride if chain.stride % stride == 0)
            by_stride[chain.stride] = total = _running_sum(job, k, shorter, samples)
            noise_sums.append(Summation(total, chain.stride, by_stride[shorter], shorter))
        sources[k] = by_stride[chain.stride]
    return noise_sums, sources
