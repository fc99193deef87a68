"""Find the checkpoints of release 04ce571 that lie under other keys than today's.

That release described a callable by its code and its values at some points, and a scheme by one
step. Its files hold no spot checks. Nothing here may change, as it must give that release's keys.
"""

import contextlib
import functools
import sys
import sysconfig
import types
import zipfile
from pathlib import Path
from typing import Any

import joblib
import numpy as np

from .._discrete.job import Job
from .._discrete.probes import Probe
from .._discrete.trial import copy_scheme
from .._engine.storage import keys
from .._engine.storage.dependencies import Dependencies
from .._equation.problem import Problem
from .._equation.schemes import has_user_step
from .._reading.functions import Pointwise, Vectorised
from .._reading.observables import Observable
from .._reading.refusals import undecorated

_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


@functools.cache
def _is_old(path: Path) -> bool:
    with contextlib.suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        return "compiled.npy" not in archive.namelist()
    return False


def _keys(folder: Path) -> set[str]:
    """Return the keys of the release's files in a folder."""
    return {path.name.split("-")[0] for path in folder.glob("*-0.npz") if _is_old(path)}


def _names(code: types.CodeType) -> list[str]:
    inner = (_names(c) for c in code.co_consts if isinstance(c, types.CodeType))
    return [*code.co_names, *(name for names in inner for name in names)]


def _installed(thing: Any) -> bool:
    module = thing if isinstance(thing, types.ModuleType) else sys.modules.get(thing.__module__)
    if module is None or module.__name__ == "__main__":
        return False
    built_in = module.__name__ in sys.builtin_module_names
    return built_in or str(getattr(module, "__file__", "")).startswith(_LIBRARIES)


def _contents(thing: Any, seen: list[Any]) -> Any:
    if thing is None or isinstance(thing, str | bytes | int | float | complex):
        return repr(thing)
    if any(thing is other for other in seen):
        return "seen"
    parts: Any
    if isinstance(thing, types.CodeType):
        parts = [thing.co_code, thing.co_consts, thing.co_names]
    elif isinstance(thing, types.FunctionType):
        thing = undecorated(thing)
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
    elif isinstance(thing, Vectorised):
        parts = [thing.function]
    elif hasattr(thing, "__dict__") and not _installed(type(thing)):
        parts = [type(thing), vars(thing)]
    elif hasattr(thing, "__wrapped__"):
        parts = [thing.__wrapped__]
    else:
        return joblib.hash(thing)
    return [_contents(part, [*seen, thing]) for part in parts]


def _datum(value: Any, arity: int = 1) -> Any:
    if not isinstance(value, Pointwise):
        return keys.describe_data(value)
    points = np.sinh(np.linspace(-6, 6, 257))
    values = value(*(points + k for k in range(arity)))
    return [_contents(value.function, []), keys.rounded(values)]


def _problem(p: Problem) -> Any:
    later = {"boundary", "g", "covariance", "operator", "mobility"} & vars(p).keys()
    if later or p.f.variables != ("u",):
        raise LookupError("the release had no such problem")
    return [_datum(p.f), _datum(p.q), _datum(p.u0, p.dim), p.dim, p.diffusion, p.length]


def _phi(phi: Observable, n: int, dim: int) -> Any:
    if phi.typed:
        return keys.describe_phi(phi)
    y = np.sin(np.arange(1.0, 3 * n**dim + 1)).reshape(3, *(n,) * dim) / n**dim
    return [_contents(phi.function, []), keys.rounded(phi(y))]


def _key(job: Job) -> str:
    levels = [
        [
            _problem(one.problem),
            [
                *(one.n, one.tau, keys.describe_step(copy_scheme(one.scheme))),
                *(one.projection, one.quadrature.points(one.modes.active)),
            ],
            [one.tamed, keys.rounded(one.tail)],
        ]
        for one in job.levels
    ]
    head = [1, job.tau, job.samples, job.blocks, job.seed, job.stream, job.precision]
    probes = [[probe.weights, probe.start, probe.stride] for probe in job.probes]
    phis = [_phi(phi, job.n, job.dim) for phi in job.phis]
    return keys.digest([head, list(job.output_steps), probes, phis, levels])


def find(folder: Path, job: Job, released: Job, corrections: list[str]) -> dict[str, str]:
    """Map the key of the release's files for a job to the reason not to resume them, or to "".

    `released` is the job as far as the release's key saw it.
    """
    plain = all(type(probe) is Probe for probe in job.probes)
    if not plain or job.start or any(one.missing or one.control for one in job.levels):
        return {}
    if not (stored := _keys(folder)):
        return {}
    try:
        with np.errstate(all="ignore"):
            key = _key(released)
    except Exception:  # then the release could not have saved this job either
        return {}
    if key not in stored:
        return {}
    data = (vars(one.problem).get(name) for one in job.levels for name in ("q", "u0"))
    read = Dependencies(job.user_code, [h.function for h in data if isinstance(h, Pointwise)])
    reasons = list(corrections)
    if any(has_user_step(one.scheme) for one in job.levels):
        reasons.append("kept no record of the code of a scheme's step")
    if read.files or any(read.environment.values()) or any(read.modules.values()):
        reasons.append("kept no record of the files, variables and modules that a callable reads")
    return {key: " and ".join(reasons)}
