"""Run the blocks of a job over workers, and combine them in a fixed order.

Workers advance a block for a few seconds and hand its state back. So only this process writes
checkpoints, a cluster needs no shared disk, and a lost worker costs one slice.
"""

from __future__ import annotations

import os
import pickle
import threading
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import repeat
from typing import Any

import joblib
import numpy as np

from .._discrete.job import Job
from .._discrete.level import Options
from .._reading import inputs
from .progress import Progress
from .solver import State, advance
from .storage import spot_checks
from .storage.checkpoint import Checkpoint
from .workers import Parcel

SLICE = 4.0  # seconds
SMALL = 2e7  # work that takes less time than starting a pool
CHECKPOINT = "SPDELIB_CHECKPOINT"  # names the folder for calls that do not give one
WORKERS = "SPDELIB_WORKERS"  # the number of workers for calls that do not give one

#: Seconds of worker time behind the results so far: the "total", and how many of those were
#: "resumed" from files, or spent on the "compiled" path.
seconds = {"total": 0.0, "resumed": 0.0, "compiled": 0.0}


def _exit_with(parent: int) -> None:
    """In a local worker: stop when the parent has been killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":  # elsewhere an orphan keeps its parent's number
        threading.Thread(target=watch, daemon=True).start()


class _Workers:
    """Advances blocks in a pool, or here if the pool cannot be trusted with the user's code."""

    def __init__(self, job: Job, workers: Any, saved: bool) -> None:
        backend, configured = joblib.parallel.get_active_backend()
        local = isinstance(backend, joblib.parallel.LokyBackend)
        if workers is None and configured is not None and (local or configured > 0):
            workers = backend.effective_n_jobs(configured)
        workers = (os.environ.get(WORKERS) or None) if workers is None else workers
        if workers is not None:
            size = inputs.count("workers", workers, most=100_000)
        elif local:
            size = 1 if job.work < SMALL else joblib.cpu_count()
        else:
            size = max(2, backend.effective_n_jobs(-1))  # joblib would run one job in this process
        extra: dict[str, Any] = {}
        if local:
            size = min(size, job.blocks)
            extra = {"initializer": _exit_with, "initargs": (os.getpid(),), "max_nbytes": None}
        results = "generator" if backend.supports_return_generator else "list"
        self.pool = joblib.Parallel(size, return_as=results, batch_size=1, **extra)
        self.job, self.size, self.witnessed = job, size, saved and bool(job.user_code)
        self.parcel: Parcel | None = None
        self.sent = size > 1 and bool(job.user_code) and not getattr(backend, "uses_threads", False)

    def advance(self, states: dict[int, Any]) -> Iterator[State]:
        """The next state of each of these blocks, in order."""
        if self.sent:
            return self._by_parcel(states)
        if self.size == 1:
            return self._here(states)
        task = joblib.delayed(advance)
        return self.pool(task(self.job, k, old, SLICE, self.witnessed) for k, old in states.items())

    def _here(self, states: dict[int, Any]) -> Iterator[State]:
        one = partial(advance, self.job)
        return map(one, states, states.values(), repeat(SLICE), repeat(self.witnessed))

    def _by_parcel(self, states: dict[int, Any]) -> Iterator[State]:
        """With a user's code, the work of the pool is checked. What fails is done here."""
        fault, left = "", dict(states)
        try:
            self.parcel = self.parcel or Parcel.of(self.job)
            task = joblib.delayed(self.parcel.advance)
            results = list(self.pool(task(k, old, SLICE) for k, old in states.items()))
            for k, state in zip(states, results, strict=True):
                if isinstance(state, str) or not spot_checks.agrees(self.job, state):
                    fault = state if isinstance(state, str) else "it gives other values there"
                    break
                del left[k]
                yield state
        except (TypeError, pickle.PicklingError) as error:
            fault = str(error)
        if fault:
            self.sent, self.size = False, 1
            yield from self._here(left)
            inputs.warn(
                f"the workers cannot run your function or scheme as this process does ({fault}), "
                "so it runs here alone. Pass what it reads as plain values to use them again"
            )


def _folder(options: Options) -> Any:
    """Where a call's checkpoints go, or None."""
    given = options.get("checkpoint")
    return (os.environ.get(CHECKPOINT) or None) if given is None else given


def records(job: Job, workers: Any, options: Options) -> Iterator[np.ndarray]:
    """The records of each block, in order. Only a few blocks for each worker are held at once."""
    folder = _folder(options)
    pool = _Workers(job, workers, folder is not None)
    store = None if folder is None else Checkpoint(folder, job)
    wanted = options.get("progress")
    wanted = None if wanted is None else inputs.flag("progress", wanted)
    width = 8 * pool.size if pool.size > 1 else 1

    def reached(state: State | None) -> int:
        return 0 if state is None else int(state["step"])

    with closing(Progress(job.samples * job.steps, wanted)) as progress:
        for first in range(0, job.blocks, width):
            wave = range(first, min(first + width, job.blocks))
            states: dict[int, Any] = {k: store.load(k) if store else None for k in wave}
            for k, state in states.items():
                if state is not None:
                    progress.update(job.block_size(k) * reached(state), resumed=True)
                    seconds["resumed"] += float(state["seconds"])
            while pending := [k for k in wave if reached(states[k]) < job.steps]:
                if len(pending) > pool.size:  # whole rounds, so that no worker waits for another
                    pending.sort(key=lambda k: reached(states[k]))
                    del pending[len(pending) - len(pending) % pool.size :]
                for k, state in zip(
                    pending, pool.advance({k: states[k] for k in pending}), strict=True
                ):
                    if store:
                        store.save(k, state)
                    progress.update(job.block_size(k) * (reached(state) - reached(states[k])))
                    states[k] = state
            if first == 0:
                job.last = [states[0].get(f"last{k}") for k in range(len(job.levels))]
            for k in wave:
                seconds["total"] += float(states[k]["seconds"])
                seconds["compiled"] += float(states[k].get("compiled", 0))
                yield states.pop(k)["records"]


def states(job: Job, workers: Any, options: Options) -> np.ndarray:
    """Run a job without probes, and gather its states: shape (marks, samples, n, ...)."""
    result, filled = np.empty((len(job.marks), job.samples, *(job.n,) * job.dim)), 0
    for block in records(job, workers, options):
        result[:, filled : filled + block.shape[1]] = block
        filled += block.shape[1]
    return result


@dataclass
class Moments:
    """Means over the samples of a job, and the covariances of those means."""

    samples: int
    mean: np.ndarray  #: shape (marks, phis, probes)
    covariance: np.ndarray  #: shape (marks, phis, probes, probes); infinite for one sample
    tied: Any = 0  #: how many samples equal the least, the greatest or zero, whichever are most
    peak: Any = 0.0  #: the largest distance of a sample from the mean

    @property
    def stderr(self) -> np.ndarray:
        return np.sqrt(np.diagonal(self.covariance, axis1=-2, axis2=-1))


def moments(job: Job, workers: Any, options: Options) -> Moments:
    """Run a job with probes. Blocks are folded in one by one, so memory is flat in samples."""
    count = 0
    mean = np.zeros((len(job.marks), len(job.phis), len(job.probes)))
    products = np.zeros((*mean.shape, len(job.probes)))
    ends = np.stack([mean + np.inf, mean - np.inf, mean])  # the least, the greatest and zero
    ties = np.zeros(ends.shape, int)
    for block in records(job, workers, options):
        values, size = block.swapaxes(1, 2), block.shape[-1]
        centre = values.mean(-1)
        spread, shift = values - centre[..., None], centre - mean
        with np.errstate(over="raise"):
            products += np.einsum("...is,...js->...ij", spread, spread)
            products += shift[..., :, None] * shift[..., None, :] * (count * size / (count + size))
        count += size
        mean += shift * (size / count)
        wider = np.stack(
            [np.fmin(ends[0], values.min(-1)), np.fmax(ends[1], values.max(-1)), ends[2]]
        )
        ties, ends = ties * (wider == ends) + (values == wider[..., None]).sum(-1), wider
    varies = ends[0] < ends[1]  # equal samples have no spread, whatever the round-off of their mean
    products *= varies[..., :, None] & varies[..., None, :]
    covariance = products / (count * (count - 1)) if count > 1 else products + np.inf
    return Moments(count, mean, covariance, ties.max(0), np.abs(ends[:2] - mean).max(0))
