"""The released functions and methods that the library no longer has, in terms of today's.

An old path that needs one of them imports this module; see `names/`. That also puts the old methods
back on today's classes, since the library may hand an old program an instance of those.
"""

import collections
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from .._analysis.settings import read_level
from .._checks import lost_growth, mixing, omitted_terms, user_scheme
from .._checks.run import Run
from .._discrete.chain import Chain
from .._discrete.job import Job, prepare
from .._discrete.level import Level, patched
from .._discrete.probes import Probe
from .._engine import choice
from .._engine.block import Block
from .._equation.basis import Real, Sines
from .._equation.grids import Grid, TensorGrid
from .._equation.space import Space
from .._reading import inputs
from . import old_keys, old_pickles


def eigenvalues(n: int, dim: int, diffusion: float, length: float) -> np.ndarray:
    return Space.of("dirichlet", length, dim).eigenvalues(n, diffusion)


def sines(n: int, x: np.ndarray, length: float) -> np.ndarray:
    return Sines(length).values(n, x)


def one(n: int, dim: int, length: float) -> np.ndarray:
    return Space.of("dirichlet", length, dim).one(n)


def project(function: Callable[..., np.ndarray], n: int, dim: int, length: float) -> np.ndarray:
    return Space.of("dirichlet", length, dim).project(function, n)


def midpoint_grid(n: int, m: int, dim: int, length: float, samples: int, dtype: Real) -> Grid:
    return Space.of("dirichlet", length, dim).grid(n, m, samples, dtype)


class MatrixGrid(TensorGrid):
    """The sine basis on the points x with weights h, in every direction."""

    def __init__(
        self, n: int, dim: int, length: float, x: np.ndarray, h: float, samples: int, dtype: Real
    ) -> None:
        super().__init__([Sines(length)] * dim, n, [(x, np.full(len(x), h))] * dim, samples, dtype)


class CheckedJob(Job):
    """The released `Job`, whose constructor also tried its schemes and chose the back end."""

    def __post_init__(self) -> None:
        super().__post_init__()
        for check in (lost_growth.check, omitted_terms.check, user_scheme.check):
            for message in check(Run(self, self.levels[0])):
                inputs.warn(message)
        choice.backend(self)


_Feed = collections.namedtuple("_Feed", "place chain source")


def warn_if_trapped(job: Job) -> None:
    as_average = patched(job, probes=[Probe(((0, 1.0),), 0)])
    for message in mixing.check(Run(as_average, job.levels[0])):
        inputs.warn(message)


def _level_init(init: Callable[..., None]) -> Callable[..., None]:
    """Let `Level` take the fields of its clock as keywords."""

    def with_times(self: Level, *arguments: Any, misread: bool = False, **others: Any) -> None:
        times = {new: others.pop(old) for old, new in old_pickles.CLOCK.items() if old in others}
        init(self, *arguments, **others)
        vars(self)["clock"] = self.clock._replace(**times)

    signature, more = inspect.signature(init), inspect.signature(with_times).parameters["others"]
    vars(with_times)["__signature__"] = signature.replace(
        parameters=[*signature.parameters.values(), more]
    )
    return with_times


def _chain_step(self: Chain, z: np.ndarray, first: bool, t: float = 0.0) -> bool:
    self.move(z[self.modes], t, self.first_drift() if first else None)
    return self.finite


_METHODS: dict[type, dict[str, Any]] = {
    Level: {
        "__init__": _level_init(Level.__init__),
        "__setstate__": old_pickles.restore_level,
        "read": staticmethod(read_level),
        "measure": lambda self, phi, y: self.field.measure(phi, y),
        "points": lambda self, n: self.quadrature.points(n),
        "prepare": lambda self: prepare(self),
        "misread": property(old_keys.misread_a_jump),
    },
    Job: {
        "__setstate__": old_pickles.restore_job,
        "engine": property(choice.backend, lambda self, name: setattr(self, "backend", name)),
    },
    Chain: {"step": _chain_step},
    Block: {
        "feeds": property(
            lambda self: [_Feed(k, self.chains[k], s) for k, s in self.sources.items()]
        )
    },
}
for _kind, _methods in _METHODS.items():
    for _name, _method in _methods.items():
        setattr(_kind, _name, _method)
