"""Decide whether the trace of a user's function or scheme can stand in for the code itself.

The trace can do so if the code changes nothing that it can be seen to depend on, does only
traceable arithmetic, never asks for the type of an array, gives the same trace twice, and gives on
real arrays what its trace gives. Any other code is called as it is, at every step. The functions
`of_...` return a digest of the trace, or "" if it cannot be used. Checkpoints store these digests.

This screening sees only a few fixed inputs, so an `Audit` repeats the comparison during the run.
"""

import hashlib
import pickle
import random
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from ..._discrete.blow_up import CompiledMismatch, InspectedBackend
from ..._discrete.chain import Chain
from ..._discrete.level import Level
from ..._discrete.trial import CoefficientTrial, Trial, trial
from ..._equation.schemes import built_in
from ..._reading.formula import Formula
from ..._reading.functions import Pointwise
from ..._reading.grammar import OPERATIONS
from ..storage.dependencies import Dependencies
from .symbols import Node, Symbol, TracedStep, Untraceable, constant, node_of, run_screened

MAX_OPERATIONS = 2000  # A longer trace takes too long to compile.
_TRIES = 8
#: The inputs on which code is screened: irregular numbers of either sign and of many sizes.
TEST_VALUES = (np.sin(np.arange(1, 34.0) ** 2) * np.geomspace(0.01, 5, 33))[:, None]
# Audits come at the steps 1, 8, 64, ..., then at each multiple of the gap, and at the last step.
_AUDIT_GROWTH, _AUDIT_GAP = 8, 4096
_AUDITED_SAMPLES = 4  # The largest of a block are taken, as they are furthest from the test values.
_AUDIT_TOLERANCE = 1e-9  # A trace computes powers as products, which may differ by round-off.


def trace_function(function: Formula | Pointwise, *symbols: Any) -> Any:
    """Return the symbol of a function of these symbols, in the precision of the first."""
    dtype = symbols[0].dtype
    given = {name: symbol.copy() for name, symbol in zip(function.variables, symbols, strict=True)}
    if isinstance(function, Pointwise):
        return Symbol(node_of(function.by_name(given)).cast(dtype))
    stack: list[Symbol] = []
    for item in function.program:  # A formula is held in postfix order.
        if isinstance(item, float):
            stack.append(Symbol(constant(item).cast(dtype)))
        elif item in given:
            stack.append(given[item])
        else:
            operands = [stack.pop() for _ in range(OPERATIONS[item].nin)]
            stack.append(OPERATIONS[item](*reversed(operands)).astype(dtype))
    return stack[0].astype(dtype)


def evaluate_trace(trace: Callable[..., Any], *inputs: np.ndarray) -> tuple[np.ndarray, str]:
    """Call `trace` on symbols of these arrays, and evaluate the resulting nodes with NumPy.

    Return the value, and a digest of the operations and of the scalar constants.
    """
    result = run_screened(trace, *inputs)
    values: dict[Node, np.ndarray] = {}
    places, digest = {}, hashlib.sha256()
    for place, node in enumerate(result.walk()):
        if place > MAX_OPERATIONS:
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


def _generator_states() -> tuple[Any, bytes]:
    return random.getstate(), pickle.dumps(np.random.get_state(legacy=False))


def _outside_state(code: Any) -> tuple[Any, ...]:
    """Return what a call may change: the code's dependencies, and the global random generators."""
    return Dependencies(code).digest, *_generator_states()


def _screened(code: Any, call: Callable[..., Any], trace: Callable[..., Any], *inputs: Any) -> str:
    """Return the digest of a trace that can stand in for `code`, or "" if there is none.

    `call` runs the code on arrays, and `trace` runs it on symbols.

    Another thread, as in a Dask worker, may draw from a global generator meanwhile. That must not
    decide between the paths, so the screening is then repeated: code that draws does so every time.
    """

    def attempt() -> str:
        if "type" in Dependencies(code).builtins:  # A symbol cannot notice a call of type(u).
            return ""
        before = _outside_state(code)
        call(*(0 * array + 0 for array in inputs))
        if _outside_state(code) != before:  # The code might keep a symbol, so it is shown none.
            return ""
        (values, digest), (_, again) = (evaluate_trace(trace, *inputs) for _ in range(2))
        truth = call(*(array.copy() for array in inputs))  # Only plain arithmetic gets here.
        same = again == digest and np.allclose(values, truth, 1e-12, 1e-12, equal_nan=True)
        return digest if same and _outside_state(code) == before else ""

    for _ in range(_TRIES):
        generators = _generator_states()
        # If the code itself has an error, that will show in the run.
        with np.errstate(all="ignore"), suppress(Exception, Untraceable):
            if digest := attempt():
                return digest
        if _generator_states() == generators:
            break
    return ""


def of_function(function: Formula | Pointwise) -> str:
    """Return the digest of the trace of a function, or "" if the function must be called."""
    inputs = [
        0 * TEST_VALUES + 0.7 if name == "t" else np.roll(TEST_VALUES, k)
        for k, name in enumerate(function.variables)
    ]
    code = function.function if isinstance(function, Pointwise) else None
    return _screened(code, function, partial(trace_function, function), *inputs)


def _trial_step(copy: Trial, F: Callable[[Any], Any], t: float, y: Any, w: Any) -> Any:
    """Advance y in place with a copy of a scheme, on arrays or on symbols, and return y."""
    if isinstance(copy, CoefficientTrial):
        copy.scheme.step(copy.c, y, F, w)
        return y
    adapter = copy.adapter
    # These stand-ins depend on the state and the time, so that a wrong argument in a trace shows.
    adapter.drift = lambda v, time: F(v) + (time - t) / adapter.level.tau
    adapter.noise = lambda z, v, _: z * (2 + np.cos(v))
    if type(y) is Symbol:
        TracedStep(adapter).move(y, w, Symbol(constant(np.full(1, t))))
    else:
        adapter.move(y, w, t)
    return y


def of_scheme(level: Level) -> str:
    """Return the digest of the trace of a level's scheme, or "" if the scheme must be called."""
    if built_in(level.scheme):
        return "built in"
    try:
        copy = trial(level, level.tau)
    except Exception:
        return ""
    step = partial(_trial_step, copy, np.cos, level.tau)
    shape = (level.modes.active,) * level.problem.dim
    y, w = (np.resize(np.roll(TEST_VALUES, k), (*shape, 1)) for k in (0, 1))
    return _screened(copy.code, step, step, y, w)


def of_level(level: Level) -> str:
    """Return one digest for all the user's code in a step, or "" unless all of it can be traced."""
    functions = [h for h in (level.problem.f, level.problem.g) if isinstance(h, Pointwise)]
    digests = [of_scheme(level), *map(of_function, functions)]
    return hashlib.sha256(str(digests).encode()).hexdigest() if all(digests) else ""


def _compare(call: Callable[..., Any], trace: Callable[..., Any], *arrays: np.ndarray) -> None:
    """Raise `CompiledMismatch` unless some code and its trace agree on these arrays."""
    try:
        truth = call(*(array.copy() for array in arrays))
        values, _ = evaluate_trace(trace, *arrays)
    except (Exception, Untraceable) as error:  # The NumPy path will meet an error of the code too.
        raise CompiledMismatch from error
    floor = _AUDIT_TOLERANCE * np.abs(truth[np.isfinite(truth)]).max(initial=0)
    if not np.allclose(values, truth, _AUDIT_TOLERANCE, floor, equal_nan=True):
        raise CompiledMismatch


class Audit:
    """Compares the user's traced code with its traces, on states of one level of a run.

    `functions` names those of "f" and "g" that are traced callables, and `scheme` says whether a
    user's scheme is traced. Steps are counted in the level's own tau, up to `last`.
    """

    def __init__(self, chain: Chain, last: int, functions: set[str], scheme: bool) -> None:
        def inspect(name: str, function: Any, given: list[np.ndarray], values: np.ndarray) -> None:
            if name in functions:
                columns = (array.reshape(-1, 1) for array in given)
                _compare(function, partial(trace_function, function), *columns)

        self.chain, self.last, level = chain, last, chain.level
        self.samples = min(_AUDITED_SAMPLES, chain.y.shape[-1])
        #: A chain on NumPy arrays, which shows each of its evaluations of f and g to `inspect`.
        self.shadow = Chain(level, chain.fine, self.samples, np.float64, InspectedBackend(inspect))
        self.scheme_copy = trial(level, level.tau) if scheme else None

    def next_after(self, step: int) -> int:
        """Return the first later step that is audited. It does not depend on where a run pauses."""
        due = 1
        while due <= step:
            due = min(due * _AUDIT_GROWTH, (step // _AUDIT_GAP + 1) * _AUDIT_GAP)
        return min(due, self.last) if step < self.last else due

    def __call__(self, z: np.ndarray, step: int) -> int:
        """Audit a step before it is taken with the increments z. Return the next step to audit."""
        y, shadow = self.chain.y, self.shadow
        largest = np.argsort(np.square(y).reshape(-1, y.shape[-1]).sum(0))[-self.samples :]
        shadow.y[...], t = y[..., largest], (step - 1) * shadow.level.tau
        w = shadow.noise(z[shadow.modes][..., largest], shadow.y, t)
        shadow.F.begin_step(t)
        F = shadow.F(shadow.y)
        if self.scheme_copy:
            advance = partial(_trial_step, self.scheme_copy, lambda v: F[..., -1:] + np.sin(v), t)
            noise = z[shadow.modes][..., largest] if shadow.adapter else w
            _compare(advance, advance, shadow.y[..., -1:], noise[..., -1:])
        return self.next_after(step)
