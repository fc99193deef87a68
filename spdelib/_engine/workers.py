"""Send a job with a user's code to other processes.

A worker outlives a job, and keeps modules and the environment as it first saw them. So the user's
modules travel by value, with the variables that they name, and the worker checks what arrived.
"""

from __future__ import annotations

import io
import os
import pickle
import sys
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import cloudpickle

from .._discrete.job import Job
from .solver import State, advance
from .storage.dependencies import Reach


class _Pickler(cloudpickle.Pickler):
    """Sends only the part of a module that is in use, and modules that refer to each other."""

    used: dict[str, set[str]]

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, ModuleType) and thing.__name__ in self.used:
            names = {"__file__", *self.used[thing.__name__]}
            return (
                ModuleType,
                (thing.__name__,),
                {k: v for k, v in vars(thing).items() if k in names},
            )
        return super().reducer_override(thing)


@dataclass(frozen=True)
class Parcel:
    job: bytes
    digest: str
    environment: dict[str, str | None]

    @classmethod
    def of(cls, job: Job) -> Parcel:
        reach = Reach(job.user_code)
        names = reach.modules.keys() - cloudpickle.list_registry_pickle_by_value()
        modules, file = [sys.modules[name] for name in names if name in sys.modules], io.BytesIO()
        pickler = _Pickler(file)
        pickler.used = reach.modules
        try:
            for module in modules:
                cloudpickle.register_pickle_by_value(module)
            pickler.dump(job)
        except Exception:  # something in them cannot travel; their names may do
            file = io.BytesIO(cloudpickle.dumps(job))
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)
        return cls(file.getvalue(), reach.digest, reach.environment)

    def advance(self, index: int, state: State | None, seconds: float) -> State | str:
        """In a worker: the block's next state, or why there is none."""
        for name, value in self.environment.items():
            os.environ.pop(name, None) if value is None else os.environ.update({name: value})
        try:
            job = pickle.loads(self.job)
            if Reach(job.user_code).digest != self.digest:
                return "they see other modules or files"
            return advance(job, index, state, seconds, witnessed=True)
        except Exception as error:  # if it is real, the caller will meet it too
            return f"{type(error).__name__}: {error}"
