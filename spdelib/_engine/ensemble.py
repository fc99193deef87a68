"""Run all blocks of a job, and combine their records in a fixed order.

A worker advances a block for a few seconds and hands its state back. So only this process writes
checkpoints, a cluster needs no shared disk, and a lost worker costs only those seconds. The fixed
order makes the results the same for any number of workers.
"""

import os
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._discrete.job import Job, Options
from .._reading import inputs
from ..core.statistics import RunningMoments
from . import choice
from .progress import Progress
from .storage.checkpoint import Checkpoint
from .storage.spot_checks import State
from .workers import Pool

CHECKPOINT = "SPDELIB_CHECKPOINT"  # This variable names the folder if a call does not.

#: Seconds of worker time behind the results so far: the "total", and how many of those were
#: "resumed" from files, or spent on the "compiled" path.
seconds = {"total": 0.0, "resumed": 0.0, "compiled": 0.0}


def _steps_done(state: State | None) -> int:
    return 0 if state is None else int(state["step"])


def records(job: Job, workers: Any, options: Options) -> Iterator[np.ndarray]:
    """Yield the records of each block, in order. Only a few blocks a worker are held at once."""
    choice.backend(job)
    folder, wanted = options.get("checkpoint"), options.get("progress")
    folder = (os.environ.get(CHECKPOINT) or None) if folder is None else folder
    pool = Pool(job, workers, folder is not None)
    store = None if folder is None else Checkpoint(folder, job)
    wanted = None if wanted is None else inputs.flag("progress", wanted)
    width = 8 * pool.size if pool.size > 1 else 1
    with closing(Progress(job.samples * job.steps, wanted)) as progress:
        for first in range(0, job.blocks, width):
            batch = range(first, min(first + width, job.blocks))
            states: dict[int, Any] = {k: store.load(k) if store else None for k in batch}
            for k, state in states.items():
                if state is not None:
                    progress.update(job.block_size(k) * _steps_done(state), resumed=True)
                    seconds["resumed"] += float(state["seconds"])
            while pending := [k for k in batch if _steps_done(states[k]) < job.steps]:
                if len(pending) > pool.size:  # Give each worker equally many, so that none waits.
                    pending.sort(key=lambda k: _steps_done(states[k]))
                    del pending[len(pending) - len(pending) % pool.size :]
                advanced = pool.advance({k: states[k] for k in pending})
                for k, state in zip(pending, advanced, strict=True):
                    if store:
                        store.save(k, state)
                    steps = _steps_done(state) - _steps_done(states[k])
                    progress.update(job.block_size(k) * steps)
                    states[k] = state
            if first == 0:
                job.final_states = [states[0].get(f"last{k}") for k in range(len(job.levels))]
            for k in batch:
                seconds["total"] += float(states[k]["seconds"])
                seconds["compiled"] += float(states[k].get("compiled", 0))
                yield states.pop(k)["records"]


def states(job: Job, workers: Any, options: Options) -> np.ndarray:
    """Run a job without probes, and return its states in the shape (times, samples, n, ...)."""
    result, filled = np.empty((len(job.output_steps), job.samples, *(job.n,) * job.dim)), 0
    for block in records(job, workers, options):
        result[:, filled : filled + block.shape[1]] = block
        filled += block.shape[1]
    return result


@dataclass
class Moments:
    """The means of a job's probes over its samples, and the covariances of those means."""

    samples: int
    mean: np.ndarray  #: It has the shape (times, phis, probes).
    covariance: np.ndarray  #: It has one more axis of probes, and is infinite for one sample.
    tied: Any = 0  #: How many samples equal the least, the greatest or zero, whichever are most.
    peak: Any = 0.0  #: The largest distance of a sample from the mean.
    #: `covariance` is that of the means / unit, of shape (times, phis, 1). See `RunningMoments`.
    unit: Any = 1.0

    @property
    def stderr(self) -> np.ndarray:
        return self.unit * np.sqrt(np.diagonal(self.covariance, axis1=-2, axis2=-1))


def moments(job: Job, workers: Any, options: Options) -> Moments:
    """Run a job with probes. Blocks are taken in one by one, so the memory does not grow."""
    running = RunningMoments((len(job.output_steps), len(job.phis), len(job.probes)))
    least, greatest, zero = running.mean + np.inf, running.mean - np.inf, running.mean * 0
    ties = np.zeros((3, *zero.shape), int)  # the numbers of samples that equal each of those
    for block in records(job, workers, options):
        running.add(values := block.swapaxes(1, 2))
        old = np.stack([least, greatest, zero])
        least, greatest = np.fmin(least, values.min(-1)), np.fmax(greatest, values.max(-1))
        new = np.stack([least, greatest, zero])
        ties = ties * (new == old) + (values == new[..., None]).sum(-1)
    varies = least < greatest  # Equal samples have no variance, whatever the round-off of the mean.
    running.products *= varies[..., :, None] & varies[..., None, :]
    peak = np.maximum(np.abs(least - running.mean), np.abs(greatest - running.mean))
    covariance = running.covariance(running.unit)
    return Moments(running.count, running.mean, covariance, ties.max(0), peak, running.unit)
