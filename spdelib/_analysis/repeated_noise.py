"""Warn when a run would draw the very noise that made its initial states.

An array does not say where it came from. So `simulate` and `load` note here a hash of each state
that they return, with the streams of random numbers that went into it. A stream is a list of the
seed and of `Job.stream`. States that were altered, or that came by another way, are not recognised.
"""

from collections import deque

import numpy as np

from .._discrete.job import Job
from .._reading import inputs

_MOST = 1000  # So many of the latest runs are remembered, and so many of the last states of each.
_runs: deque[tuple[np.ndarray, list[list[int]]]] = deque(maxlen=_MOST)


def _hash(state: np.ndarray) -> int:
    """Return a hash of the first sample alone, so that a slice of the samples is recognised."""
    return hash(state[0].tobytes())


def remember(states: np.ndarray, streams: list[list[int]]) -> None:
    """Note the streams behind the states of a run, leaving out states that no noise has moved."""
    moved = [y for y in states[-_MOST:] if y[0].any() and (y[0] != states[0, 0]).any()]
    _runs.append((np.array([_hash(y) for y in moved], np.int64), streams))


def streams_behind(state: np.ndarray) -> list[list[int]]:
    """Return the streams that are known to have gone into the state of the samples at one time."""
    wanted = _hash(state)
    return next((streams for hashes, streams in reversed(_runs) if wanted in hashes), [])


def streams_of(job: Job) -> list[list[int]]:
    """Return the streams behind a job's states: those behind its start, and its own."""
    own = [[job.seed, *job.stream]] if job.levels[0].modes.q.any() else []
    return (streams_behind(job.start.states) if job.start else []) + own


def check(job: Job) -> None:
    """Warn if a job has noise, and its own stream is among those behind its start."""
    if job.start and job.levels[0].modes.q.any():
        if [job.seed, *job.stream] in streams_behind(job.start.states):
            inputs.warn(
                f"start holds states that were made with seed = {job.seed}, and this run draws the "
                "same noise again, so its paths do not have the law of the equation. Use another "
                "seed, or continue the earlier run with its Paths, as in start=paths"
            )
