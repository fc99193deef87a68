"""Decide whether a record of a user's function or scheme can stand in for it.

It can if the code changes nothing that it can be seen to depend on, does only recorded arithmetic,
never asks for the type of an array, does the same twice, and gives on real arrays what its record
gives. Any other code is called as it is, at every step. `_audit.py` goes on comparing in the run.
"""

from __future__ import annotations

import hashlib
import pickle
import random
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..._discrete.level import Level
from ..._discrete.trial import CoefficientTrial, Trial, trial
from ..._equation.schemes import built_in
from ..._reading.formula import Formula
from ..._reading.functions import Pointwise
from ..._reading.grammar import OPERATIONS
from ..storage.dependencies import Dependencies
from .advancing import Recorder
from .symbols import _SCREENING, Node, Symbol, Untraceable, constant, node_of

LONGEST = 2000  # operations, beyond which compiling takes too long
_TRIES = 8
PROBE = (np.sin(np.arange(1, 34.0) ** 2) * np.geomspace(0.01, 5, 33))[:, None]


def apply(function: Formula | Pointwise, *symbols: Any) -> Any:
    """The record of a function of these symbols, in the precision of the first."""
    dtype = symbols[0].dtype
    given = {name: one.copy() for name, one in zip(function.variables, symbols, strict=True)}
    if isinstance(function, Pointwise):
        return Symbol(node_of(function.by_name(given)).cast(dtype))
    stack: list[Symbol] = []
    for item in function.program:
        if isinstance(item, float) or item in given:
            stack.append(
                Symbol(constant(item).cast(dtype)) if isinstance(item, float) else given[item]
            )
        else:
            taken = [stack.pop() for _ in range(OPERATIONS[item].nin)]
            stack.append(OPERATIONS[item](*reversed(taken)).astype(dtype))
    return stack[0].astype(dtype)


def _replay(result: Node) -> tuple[np.ndarray, str]:
    """The value of a record of constants, and a digest of its operations and plain numbers."""
    values: dict[Node, np.ndarray] = {}
    places, digest = {}, hashlib.sha256()
    for place, node in enumerate(result.walk()):
        if place > LONGEST:
            raise Untraceable
        args, places[node] = [values[arg] for arg in node.args], place
        if node.op == "sum":
            values[node] = args[0].reshape(-1, 1).sum(0)
        elif node.op in ("constant", "cast"):
            values[node] = (args[0] if args else node.datum).astype(node.dtype)
        else:
            values[node] = getattr(np, node.op)(*args)
        number = f"{values[node]:.11e}" if not args and not node.datum.ndim else ""
        digest.update(f"{node.op} {[places[arg] for arg in node.args]} {number};".encode())
    return values[result], digest.hexdigest()


def _generators() -> tuple[Any, bytes]:
    return random.getstate(), pickle.dumps(np.random.get_state(legacy=False))


def _state(code: Any) -> tuple[Any, ...]:
    """What a call may change: all that the code reaches, and the global random generators."""
    return Dependencies(code).digest, *_generators()


def traced(trace: Callable[..., Any], *probes: np.ndarray) -> tuple[np.ndarray, str]:
    """What a record gives on these arrays, and its digest."""
    token = _SCREENING.set(True)
    try:
        return _replay(trace(*(Symbol(constant(probe)) for probe in probes)).node)
    finally:
        _SCREENING.reset(token)


def _screened(code: Any, call: Callable[..., Any], trace: Callable[..., Any], *probes: Any) -> str:
    """The digest of a record that can stand in for `code`, or "" if there is none.

    Another thread, as in a Dask worker, may draw from a global generator meanwhile. That must not
    choose the path, so it is tried again: code that draws does so every time.
    """
    for _ in range(_TRIES):
        before = _generators()
        if (digest := _tried(code, call, trace, *probes)) or _generators() == before:
            break
    return digest


def _tried(code: Any, call: Callable[..., Any], trace: Callable[..., Any], *probes: Any) -> str:
    with np.errstate(all="ignore"):
        try:
            if (
                "type" in Dependencies(code).builtins
            ):  # the one question that a symbol cannot refuse
                return ""
            before = _state(code)
            call(*(0 * probe + 0 for probe in probes))
            if _state(code) != before:  # it might keep a symbol, so it is shown none
                return ""
            (values, digest), (_, again) = traced(trace, *probes), traced(trace, *probes)
            truth = call(*(probe.copy() for probe in probes))  # only plain arithmetic gets here
            same = again == digest and np.allclose(values, truth, 1e-12, 1e-12, equal_nan=True)
            return digest if same and _state(code) == before else ""
        except (Exception, Untraceable):  # an error of the code's own will show in the run
            return ""


def of_function(function: Formula | Pointwise) -> str:
    probes = [
        0 * PROBE + 0.7 if name == "t" else np.roll(PROBE, k)
        for k, name in enumerate(function.variables)
    ]
    code = function.function if isinstance(function, Pointwise) else None
    return _screened(code, function, lambda *symbols: apply(function, *symbols), *probes)


def trial_step(copy: Trial, F: Callable[[Any], Any], t: float, y: Any, w: Any) -> Any:
    """Advance y in place with a copy of a scheme, on arrays or on symbols, and return it."""
    if isinstance(copy, CoefficientTrial):
        copy.scheme.step(copy.c, y, F, w)
        return y
    adapter = copy.adapter
    # These stand-ins depend on every argument, so that a trace which passes a wrong one shows.
    adapter.drift = lambda v, time: F(v) + (time - t) / adapter.level.tau
    adapter.noise = lambda z, v, _: z * (2 + np.cos(v))
    if type(y) is Symbol:
        Recorder(adapter).move(y, w, Symbol(constant(np.full(1, t))))
    else:
        adapter.move(y, w, t)
    return y


def of_scheme(level: Level) -> str:
    if built_in(level.scheme):
        return "built in"
    try:
        own = trial(level, level.tau)
    except Exception:
        return ""
    step, shape = (
        partial(trial_step, own, np.cos, level.tau),
        (level.modes.active,) * level.problem.dim,
    )
    y, w = (np.resize(np.roll(PROBE, k), (*shape, 1)) for k in (0, 1))
    return _screened(own.code, step, step, y, w)


def of_level(level: Level) -> str:
    """One digest for all of the user's code in a step, or "" unless all of it can be recorded."""
    functions = [h for h in (level.problem.f, level.problem.g) if isinstance(h, Pointwise)]
    digests = [of_scheme(level), *map(of_function, functions)]
    return hashlib.sha256(str(digests).encode()).hexdigest() if all(digests) else ""
