"""A key that changes whenever anything that affects a job's numbers changes."""

from __future__ import annotations

import functools
import hashlib
import json
import sys
import sysconfig
import types
from typing import Any

import joblib
import numpy as np

from .formula import Formula
from .functions import Observable, Pointwise
from .job import Job, Level
from .schemes import Scheme

# Raise this with any change to the solver that changes its numbers beyond round-off.
ENGINE = 1
_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


def _rounded(values: Any) -> list[str]:
    """Nine digits, on which processors agree."""
    return [f"{value:.8e}" for value in np.ravel(values)]


def _names(code: types.CodeType) -> list[str]:
    inner = (_names(c) for c in code.co_consts if isinstance(c, types.CodeType))
    return [*code.co_names, *(name for names in inner for name in names)]


def _installed(thing: Any) -> bool:
    """Whether a module, or a function or class, belongs to Python or an installed package."""
    module = thing if isinstance(thing, types.ModuleType) else sys.modules.get(thing.__module__)
    if module is None or module.__name__ == "__main__":
        return False
    built_in = module.__name__ in sys.builtin_module_names
    return built_in or str(getattr(module, "__file__", "")).startswith(_LIBRARIES)


def _contents(thing: Any, seen: list[Any]) -> Any:
    """The code of a callable and every value that it reaches, but no file names or addresses."""
    if thing is None or isinstance(thing, str | bytes | int | float | complex):
        return repr(thing)
    if any(thing is other for other in seen):
        return "seen"
    seen = [*seen, thing]
    parts: Any
    if isinstance(thing, types.CodeType):
        parts = [thing.co_code, thing.co_consts, thing.co_names]
    elif isinstance(thing, types.FunctionType):
        cells = [cell.cell_contents for cell in thing.__closure__ or ()]
        parts = [thing.__qualname__, cells, thing.__defaults__, thing.__kwdefaults__]
        if not _installed(thing):
            names = _names(thing.__code__)
            used = [thing.__globals__[name] for name in names if name in thing.__globals__]
            modules = [m for m in used + cells if isinstance(m, types.ModuleType)]
            used += [vars(m).get(name) for m in modules if not _installed(m) for name in names]
            parts += [thing.__code__, used, vars(thing)]
    elif isinstance(thing, types.ModuleType | np.ufunc):
        parts = [thing.__name__]
    elif isinstance(thing, type):
        own = {} if _installed(thing) else vars(thing)
        hidden = ("__dict__", "__weakref__", "__slotnames__", "__firstlineno__", "_abc_impl")
        members = [v for k, v in own.items() if k not in hidden and not k.startswith("__dataclass")]
        parts = [thing.__qualname__, thing.__bases__, members]
    elif isinstance(thing, types.MethodType):
        parts = [thing.__func__, thing.__self__]
    elif isinstance(thing, staticmethod | classmethod | property):
        parts = [thing.fget if isinstance(thing, property) else thing.__func__]
    elif isinstance(thing, functools.partial):
        parts = [thing.func, thing.args, thing.keywords]
    elif isinstance(thing, list | tuple | dict):
        parts = thing.items() if isinstance(thing, dict) else thing
    elif hasattr(thing, "__dict__") and not _installed(type(thing)):
        parts = [type(thing), vars(thing)]
    elif hasattr(thing, "__wrapped__") or isinstance(thing, np.vectorize):
        parts = [thing.pyfunc if isinstance(thing, np.vectorize) else thing.__wrapped__]
    else:
        return joblib.hash(thing)
    return [_contents(part, seen) for part in parts]


def _callable(function: Any, values: np.ndarray) -> Any:
    try:
        return [_contents(function, []), _rounded(values)]
    except Exception as error:
        raise TypeError(
            f"checkpoint: a change in {function!r} could not be detected, so it cannot be resumed "
            f"safely. Give a formula or a plain function, or no checkpoint ({error})"
        ) from error


def _datum(value: Any, arity: int = 1) -> Any:
    if isinstance(value, Formula):
        return value.program
    if isinstance(value, Pointwise):
        points = np.sinh(np.linspace(-6, 6, 257))
        return _callable(value.function, value(*(points + k for k in range(arity))))
    return value.tolist()


def _phi(phi: Observable, n: int, dim: int) -> Any:
    if phi.radial:
        return phi.function.program
    y = np.sin(np.arange(1.0, 3 * n**dim + 1)).reshape(3, *(n,) * dim) / n**dim
    return _callable(phi.function, phi(y))


def _scheme(scheme: Scheme) -> Any:
    """A scheme is known by what it does, so that editing one is noticed."""
    c, y = scheme.coefficients(np.array([0.3, 2.0, 11.0]), 0.25), np.array([0.7, -0.4, 1.3])
    scheme.step(c, y, np.cos, c["spread"] * 0.6)
    return [_rounded(y), _rounded(c.get("blur", 0)), scheme.convolved, scheme.cutoff]


def _level(level: Level) -> Any:
    p = level.problem
    return [
        [_datum(p.f), _datum(p.q), _datum(p.u0, p.dim), p.dim, p.diffusion, p.length],
        [level.n, level.tau, _scheme(level.scheme), level.projection, level.points(level.live)],
        [level.tamed, _rounded(level.tail)],
    ]


def key(job: Job) -> str:
    """A hexadecimal digest of the job."""
    with np.errstate(all="ignore"):
        description = [
            [ENGINE, job.tau, job.samples, job.blocks, job.seed, job.stream, job.precision],
            list(job.marks),
            [[probe.weights, probe.start, probe.stride] for probe in job.probes],
            [_phi(phi, job.n, job.dim) for phi in job.phis],
            [_level(level) for level in job.levels],
        ]
    return hashlib.sha256(json.dumps(description).encode()).hexdigest()[:32]
