"""Find the checkpoints of release 04ce571 that lie under other keys than today's.

It knew a callable by its code and its values at some points, and a scheme by one step. Its files
hold no witness. Nothing here may change, as it must give the keys that the release gave.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import itertools
import json
import sys
import sysconfig
import types
import zipfile
from pathlib import Path
from typing import Any

import joblib
import numpy as np

from .._checks.user_scheme import own_step
from .._discrete.job import Job, Probe
from .._discrete.trial import private
from .._engine.storage import keys
from .._engine.storage.dependencies import Reach
from .._equation.problem import Problem
from .._equation.schemes import SCHEMES
from .._reading import inputs
from .._reading.functions import Pointwise, Vectorised
from .._reading.observables import Observable

_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


@functools.cache
def _is_old(path: Path) -> bool:
    with contextlib.suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        return "compiled.npy" not in archive.namelist()
    return False


def _keys(folder: Path) -> set[str]:
    """The keys of the release's files in a folder."""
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
        return keys._datum(value)
    points = np.sinh(np.linspace(-6, 6, 257))
    values = value(*(points + k for k in range(arity)))
    return [_contents(value.function, []), keys._rounded(values)]


def _problem(p: Problem) -> Any:
    later = {"boundary", "g", "covariance", "operator", "mobility"} & vars(p).keys()
    if later or p.f.variables != ("u",):
        raise LookupError("the release had no such problem")
    return [_datum(p.f), _datum(p.q), _datum(p.u0, p.dim), p.dim, p.diffusion, p.length]


def _phi(phi: Observable, n: int, dim: int) -> Any:
    if phi.typed:
        return keys._phi(phi)
    y = np.sin(np.arange(1.0, 3 * n**dim + 1)).reshape(3, *(n,) * dim) / n**dim
    return [_contents(phi.function, []), keys._rounded(phi(y))]


def _digest(description: Any) -> str:
    return hashlib.sha256(json.dumps(description).encode()).hexdigest()[:32]


def _key(job: Job) -> str:
    levels = [
        [
            _problem(one.problem),
            [
                *(one.n, one.tau, keys._by_one_step(private(one.scheme))),
                *(one.projection, one.points(one.live)),
            ],
            [one.tamed, keys._rounded(one.field.tail)],
        ]
        for one in job.levels
    ]
    head = [1, job.tau, job.samples, job.blocks, job.seed, job.stream, job.precision]
    probes = [[probe.weights, probe.start, probe.stride] for probe in job.probes]
    phis = [_phi(phi, job.n, job.dim) for phi in job.phis]
    return _digest([head, list(job.marks), probes, phis, levels])


def find(folder: Path, job: Job, released: Job) -> tuple[str, str] | None:
    """The key of the release's files for a job, and what it did that puts them in doubt, or "".

    `released` is the job as far as the release's key saw it.
    """
    plain = all(type(probe) is Probe for probe in job.probes)
    if not plain or job._start or any(any(one._key.values()) for one in job.levels):
        return None
    if not (stored := _keys(folder)):
        return None
    try:
        with np.errstate(all="ignore"):
            key = _key(released)
    except Exception:  # then the release could not have saved this job either
        return None
    if key not in stored:
        return None
    data = (vars(one.problem).get(name) for one in job.levels for name in ("q", "u0"))
    reach = Reach(job.user_code, [h.function for h in data if isinstance(h, Pointwise)])
    doubts = keys._reasons(job)
    if any(own_step(one.scheme) for one in job.levels):
        doubts.append("kept no record of the code of a scheme's step")
    if reach._files or any(reach.environment.values()) or any(reach.modules.values()):
        doubts.append("kept no record of the files, variables and modules that a callable reads")
    return key, " and ".join(doubts)


def explain_limit(folder: Any, p: Problem, seed: int, precision: str) -> None:
    """Warn if the folder holds the first run that the release's `ergodic_limit` made for p."""
    if not isinstance(folder, str | Path) or not (stored := _keys(Path(folder).expanduser())):
        return
    try:
        with np.errstate(all="ignore"):
            problem, scheme = _problem(p), keys._by_one_step(SCHEMES["etd2"])
    except Exception:
        return
    # Its pilot chose n and tau among the powers of 2, and ran 128 paths for 64 steps.
    for k, j, tamed in itertools.product(range(1, 13), range(-10, 30), (False, True)):
        n, tau, size = 2**k, 2.0**-j, 128 * 2 ** (k * p.dim)
        blocks = min(128, 2 * -(-size // 2**17) if size >= 2048 else 1)
        usual = max({2: 24, 3: 12}[p.dim], 3 * n // 2) if p.dim > 1 else max(32, n + 12)
        grid = min(usual, 2 * n if p.dim == 1 else 3 * n // 2 + 1)
        level = [problem, [n, tau, scheme, "galerkin", grid], [tamed, keys._rounded(0)]]
        head = [1, tau, 128, blocks, seed, [1], precision]
        if _digest([head, list(range(65)), [], [], [level]]) in stored:
            inputs.warn(
                f"the checkpoint of this ergodic_limit in {folder} is kept but not resumed, as an "
                "earlier version of spdelib found the limit from other runs than this one makes. "
                "To be rid of this message, use another folder"
            )
            return
