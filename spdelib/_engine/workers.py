"""Advance blocks in a pool of processes, or in this process if the job is small.

A job with a user's code needs care. A worker outlives a job, and keeps modules and environment
variables as it first saw them. So the user's modules are sent by value, with the variables that
they name. The worker checks what arrived, and this process checks the worker's results.
"""

from __future__ import annotations

import io
import os
import pickle
import sys
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from types import ModuleType
from typing import Any, ForwardRef

import cloudpickle
import joblib

from .._discrete.job import Job
from .._discrete.level import Level, patched
from .._reading import inputs
from .._reading.formula import Formula
from .._reading.functions import Pointwise
from . import cluster
from .solver import advance
from .storage import spot_checks
from .storage.dependencies import Dependencies
from .storage.spot_checks import State

SLICE = 4.0  # A worker advances a block for so many seconds, and then hands its state back.
SMALL = 2e7  # A job with less work than this takes less time than starting a pool.
WORKERS = "SPDELIB_WORKERS"  # This variable gives the number of workers if a call does not.


def _without_setup_callables(level: Level) -> Level:
    """Replace a callable q, u0 or covariance by its values, as a worker never has to call it."""
    p, modes = level.problem, level.modes
    values = {"q": modes.variances, "u0": modes.initial, "covariance": Formula("covariance", "0")}
    p = patched(p, **{k: v for k, v in values.items() if isinstance(vars(p).get(k), Pointwise)})
    parts = {"modes": patched(modes, problem=p), "quadrature": patched(level.quadrature, problem=p)}
    return patched(level, problem=p, **parts)


def _for_workers(job: Job) -> Job:
    levels = list(map(_without_setup_callables, job.levels))
    return patched(job, levels=levels, requested_levels=levels)


class _Pickler(cloudpickle.Pickler):
    """Sends only the `used` names of a user's module. Modules may refer to each other."""

    used: dict[str, set[str]]

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, ModuleType) and thing.__name__ in self.used:
            names = {"__file__", *self.used[thing.__name__]}
            contents = {k: v for k, v in vars(thing).items() if k in names}
            return ModuleType, (thing.__name__,), contents
        # From Python 3.14, an annotation may hold an undefined name. That of a dataclass's field
        # then carries all of its module, and cloudpickle fails to evaluate that of a function.
        if isinstance(thing, ForwardRef):
            return str, (thing.__forward_arg__,)
        try:
            return super().reducer_override(thing)
        except NameError:
            annotate, thing.__annotate__ = thing.__annotate__, None
            try:
                return super().reducer_override(thing)
            finally:
                thing.__annotate__ = annotate


@dataclass(frozen=True)
class PickledJob:
    """A job with a user's code, and what a worker needs to check that it arrived unchanged."""

    job: bytes
    digest: str
    environment: dict[str, str | None]

    @classmethod
    def of(cls, job: Job) -> PickledJob:
        dependencies, job = Dependencies(job.user_code), _for_workers(job)
        names = dependencies.modules.keys() - cloudpickle.list_registry_pickle_by_value()
        modules, file = [sys.modules[name] for name in names if name in sys.modules], io.BytesIO()
        pickler = _Pickler(file)
        pickler.used = dependencies.modules
        try:
            for module in modules:
                cloudpickle.register_pickle_by_value(module)
            pickler.dump(job)
        except Exception:  # Something in the modules cannot be pickled, so send their names.
            file = io.BytesIO(cloudpickle.dumps(job))
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)
        return cls(file.getvalue(), dependencies.digest, dependencies.environment)

    def advance(self, index: int, state: State | None, seconds: float) -> State | str:
        """In a worker, return the block's next state, or the reason why there is none."""
        for name, value in self.environment.items():
            os.environ.pop(name, None) if value is None else os.environ.update({name: value})
        try:
            job = pickle.loads(self.job)
            if Dependencies(job.user_code).digest != self.digest:
                return "they see other modules or files"
            return advance(job, index, state, seconds, True)
        except Exception as error:  # If the error is real, the calling process will meet it too.
            return f"{type(error).__name__}: {error}"


def _exit_with(parent: int) -> None:
    """Make a local worker stop when its parent process has been killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":  # Elsewhere an orphan keeps the number of its parent.
        threading.Thread(target=watch, daemon=True).start()


class Pool:
    """The workers of one job. `saved` says whether the states go into checkpoints."""

    def __init__(self, job: Job, workers: Any, saved: bool) -> None:
        backend, configured = joblib.parallel.get_active_backend()
        local = isinstance(backend, joblib.parallel.LokyBackend)
        self.dask: Any = backend if type(backend) is joblib.parallel.BACKENDS.get("dask") else None
        has_n_jobs = configured is not None and (local or configured > 0)
        if workers is None and has_n_jobs and not self.dask:
            workers = backend.effective_n_jobs(configured)
        workers = (os.environ.get(WORKERS) or None) if workers is None else workers
        if workers is not None:
            size = inputs.count("workers", workers, most=100_000)
        elif local:
            size = 1 if job.work < SMALL else joblib.cpu_count()
        else:
            size = self._cluster_size() if self.dask else max(2, backend.effective_n_jobs(-1))
        extra: dict[str, Any] = {}
        if local:
            size = min(size, job.blocks)
            extra = {"initializer": _exit_with, "initargs": (os.getpid(),), "max_nbytes": None}
        results = "generator" if backend.supports_return_generator else "list"
        self.parallel = joblib.Parallel(size, return_as=results, batch_size=1, **extra)
        self.job, self.size, self.spot_checked = job, size, saved and bool(job.user_code)
        self.sends_code = bool(job.user_code) and not getattr(backend, "uses_threads", False)
        self.pickled: PickledJob | None = None

    def advance(self, states: dict[int, Any]) -> Iterator[State]:
        """Yield the next state of each of these blocks, in their order."""
        if self.size == 1:
            return self._here(states)
        if self.sends_code:
            return self._with_user_code(states)
        job, task = _for_workers(self.job), joblib.delayed(advance)
        return self._run(task(job, k, s, SLICE, self.spot_checked) for k, s in states.items())

    def _cluster_size(self) -> int:
        """Return the number of the cluster's threads, but not 1, which would mean this process."""
        return max(2, sum(self.dask.client.nthreads().values()))

    def _run(self, tasks: Iterator[Any]) -> Any:
        if not self.dask:
            return self.parallel(tasks)
        self.size = self._cluster_size()  # Workers may have come or gone.
        return cluster.run(self.dask, tasks)

    def _here(self, states: dict[int, Any]) -> Iterator[State]:
        for k, state in states.items():
            yield advance(self.job, k, state, SLICE, self.spot_checked)

    def _with_user_code(self, states: dict[int, Any]) -> Iterator[State]:
        """Check each result of the pool. After one has failed, do all the rest in this process."""
        fault, left = "", dict(states)
        try:
            self.pickled = self.pickled or PickledJob.of(self.job)
            task = joblib.delayed(self.pickled.advance)
            results = list(self._run(task(k, old, SLICE) for k, old in states.items()))
            for k, state in zip(states, results, strict=True):
                if isinstance(state, str) or not spot_checks.agrees(self.job, state):
                    fault = state if isinstance(state, str) else "it gives other values there"
                    break
                del left[k]
                yield state
        except (TypeError, pickle.PicklingError) as error:
            fault = str(error)
        if fault:
            self.size = 1
            yield from self._here(left)
            inputs.warn(
                f"the workers cannot run your function or scheme as this process does ({fault}), "
                "so it runs here alone. Pass what it reads as plain values to use them again"
            )
