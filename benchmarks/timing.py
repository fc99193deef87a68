"""What the benchmarks share: one core, and turns."""

from __future__ import annotations

import contextlib
import math
import os
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import threadpoolctl

ROUNDS = 5


@contextlib.contextmanager
def one_core() -> Iterator[None]:
    """Enter this before JAX and numba start their threads. The process stays on that core."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    else:
        print("This system cannot pin a process to a core, so JAX may use more than one.")
    with threadpoolctl.threadpool_limits(1):
        yield


def race(runs: Mapping[str, Callable[[int], Any]]) -> tuple[dict[str, float], dict[str, list[Any]]]:
    """The best time of each run, after a first that compiles, and its results."""
    best = dict.fromkeys(runs, math.inf)
    results = {name: [run(0)] for name, run in runs.items()}
    for seed in range(1, ROUNDS + 1):
        for name, run in runs.items():
            began = time.perf_counter()
            results[name].append(run(seed))
            best[name] = min(best[name], time.perf_counter() - began)
    return best, results
