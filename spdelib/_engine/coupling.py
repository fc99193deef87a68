"""Lead the normals of the finest step to each level, through running sums over longer steps."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._discrete.chain import Chain
from .._discrete.drift import across
from .._discrete.increments import Correlated, Increments
from .._discrete.job import Job

Sum = Correlated | Increments


class Merge(NamedTuple):
    """`total` adds up `source` over `stride` fine steps. A source of None is the normals."""

    total: Sum
    stride: int
    source: Sum | None
    finer: int  #: the stride of the source


class Feed(NamedTuple):
    """Where a level takes its increments from."""

    place: int  #: of the level in its job
    chain: Chain
    source: Sum | None


def _weights(job: Job, place: int) -> tuple[int | None, bool, bytes]:
    """Levels can share their sums if these agree: the covariance, and how the past fades."""
    level = job.levels[place]
    rates = job._rates(level, job.n)
    return job.sources[place], level.convolved, b"" if rates is None else rates.tobytes()


def _running_sum(job: Job, place: int, finer: int, samples: int) -> Increments:
    """A sum for this level's step, with enough modes for the longer steps that it may feed."""
    level, tau = job.levels[place], finer * job.tau
    n = max(
        other.live
        for other, source in zip(job.levels, job.sources, strict=True)
        if source == job.sources[place] and job.stride(other) >= job.stride(level)
    )
    total = Increments(level, tau, n, samples)
    if (rates := job._rates(level, job.n)) is not None:
        total.fade = across(np.exp(-rates[total.modes] * tau), samples, np.float64)
    return total


def link(job: Job, chains: Sequence[Chain], samples: int) -> tuple[list[Merge], list[Feed]]:
    """The sums to update in each fine step, in order, and the source of each level.

    From the finest step to the coarsest, each gets a sum, fed by the longest step that divides it.
    """
    correlated = [Correlated(root, job.dim, samples) for root in job.mixers]
    merges = [Merge(one, 1, None, 1) for one in correlated]
    feeds = []
    families: dict[tuple[int | None, bool, bytes], dict[int, Sum | None]] = {}
    for place, chain in sorted(enumerate(chains), key=lambda pair: pair[1].stride):
        mixer = job.sources[place]
        finest = None if mixer is None else correlated[mixer]
        by_stride = families.setdefault(_weights(job, place), {1: finest})
        if chain.stride not in by_stride:
            finer = max(stride for stride in by_stride if chain.stride % stride == 0)
            total = _running_sum(job, place, finer, samples)
            merges.append(Merge(total, chain.stride, by_stride[finer], finer))
            by_stride[chain.stride] = total
        feeds.append(Feed(place, chain, by_stride[chain.stride]))
    return merges, feeds
