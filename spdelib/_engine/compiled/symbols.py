"""Symbols stand in for arrays, and build a trace of the arithmetic that is done to them.

NumPy hands an expression such as `np.sin(u) + 1` over to the symbol u, which returns a new symbol.
Each symbol holds a `Node`: an operation, with the nodes of its arguments. The graph of these nodes
is the trace. A symbol has no values, so whatever would need them raises `Untraceable`.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from ..._discrete.adapter import AdvanceAdapter

#: The NumPy functions that a trace can hold. `arithmetic.FUNCTIONS` has the code for each.
ARITHMETIC = {
    *("add", "subtract", "multiply", "divide", "negative", "absolute", "minimum", "maximum"),
    *("sign", "floor", "ceil", "sqrt", "exp", "expm1", "sin", "cos", "tanh"),
    *("log", "log1p", "arctan", "sinh", "cosh", "arcsinh"),
    *("less", "less_equal", "greater", "greater_equal", "equal", "not_equal"),
}
#: NumPy's logical functions, with the operation that each becomes in a trace.
LOGIC = {
    **{"logical_and": "logical_and", "logical_or": "logical_or", "logical_not": "logical_not"},
    **{"bitwise_and": "logical_and", "bitwise_or": "logical_or", "invert": "logical_not"},
}
BOOL, DOUBLE = np.dtype(bool), np.dtype(float)
_SCREENING = ContextVar("screening", default=False)  # Whether a user's code is being screened.
# Inside `advance`, arrays have the modes last, in so many axes. At 0, they have the samples last.
_MODES_LAST = ContextVar("modes_last", default=0)


@contextlib.contextmanager
def _temporarily(variable: ContextVar[Any], value: Any) -> Iterator[None]:
    """Give a context variable this value for the length of a `with` block."""
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


class Untraceable(BaseException):
    """Code did what no trace can hold. A user's `except Exception` does not catch this."""


@dataclass(eq=False)
class Node:
    """A value in a trace: the operation `op`, applied to `args`. Its shape leaves out the samples.

    `datum` is whatever else the operation needs, such as the array of a "constant".
    """

    op: str
    args: tuple[Node, ...]
    dtype: np.dtype[Any]
    shape: tuple[int, ...] = ()
    datum: Any = None

    def cast(self, dtype: Any) -> Node:
        if self.dtype == dtype:
            return self
        if self.op == "constant":
            return constant(self.datum.astype(dtype))
        return Node("cast", (self,), np.dtype(dtype), self.shape)

    def walk(self, leaf: Callable[[Node], bool] = lambda _: False) -> Iterator[Node]:
        """Yield this node and all that it depends on, each once and after its arguments.

        The walk does not go into the arguments of a node for which `leaf` is true.
        """
        seen, stack = set(), [(self, False)]
        while stack:
            node, ready = stack.pop()
            if ready:
                yield node
            elif node not in seen:
                seen.add(node)
                stack.append((node, True))
                stack += [] if leaf(node) else [(arg, False) for arg in reversed(node.args)]


def constant(value: Any) -> Node:
    """Return the node of a number, or of an array for all samples, whose last axis has length 1."""
    array = np.array(value)
    if array.dtype.kind not in "fiub" or array.shape[-1:] not in ((), (1,)):
        raise Untraceable
    return Node("constant", (), array.dtype, array.shape[:-1], array)


def node_of(value: Any) -> Node:
    """Return the node of a symbol, or a constant node for a number or a plain array."""
    if isinstance(value, Symbol):
        return value.node
    if type(value) is np.ndarray and value.ndim and (dim := _MODES_LAST.get()):
        if value.shape[:-dim] not in ((), (1,)):
            raise Untraceable
        return constant(value.reshape(*value.shape[-dim:], 1))
    if type(value) is np.ndarray or isinstance(value, int | float | np.generic):
        return constant(value)
    raise Untraceable


def _pointwise(op: str, dtype: Any, *args: Node) -> Node:
    """Return the node of an operation on each entry, whose arguments are broadcast."""
    shapes = {arg.shape for arg in args if arg.shape} or {()}
    shape = np.broadcast_shapes(*shapes) if len(shapes) > 1 else shapes.pop()
    return Node(op, args, np.dtype(dtype), shape)


def _floating(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Return the type of such numbers in a trace. Integers, as in 2*(u > 0), become doubles."""
    if dtype.char not in "fdlq":
        raise Untraceable
    return dtype if dtype.kind == "f" else DOUBLE


def _power(base: Symbol, exponent: Node) -> Any:
    """Trace base^k by products, a root and a division. |k| must be 1/2 or one of 1, 2, ..., 32."""
    k = float(exponent.datum) if exponent.op == "constant" and not exponent.datum.ndim else 0.0
    if k < 0:
        return 1 / _power(base, constant(-k))
    if k == 0.5:
        return np.sqrt(base)
    if k not in range(1, 33):
        raise Untraceable
    return base.copy() if k == 1 else _power(base, constant(k - 1)) * base


def _ufunc(ufunc: np.ufunc, inputs: tuple[Any, ...]) -> Node:
    """Trace a call of one of NumPy's pointwise functions, in the types that NumPy would choose."""
    name, nodes = ufunc.__name__, [node_of(value) for value in inputs]
    if name in LOGIC:
        if LOGIC[name] != name and any(node.dtype != BOOL for node in nodes):
            raise Untraceable
        return _pointwise(LOGIC[name], BOOL, *(node.cast(BOOL) for node in nodes))
    if name not in {*ARITHMETIC, "power", "square"}:
        raise Untraceable
    # A Python number has no precision of its own, and adopts that of the other operand.
    pairs = zip(inputs, nodes, strict=True)
    types = [type(value) if type(value) in (int, float) else node.dtype for value, node in pairs]
    *arg_types, result = ufunc.resolve_dtypes((*types, None))
    args = [node.cast(_floating(dtype)) for node, dtype in zip(nodes, arg_types, strict=True)]
    if name in ("power", "square"):
        return _power(Symbol(args[0]), args[1] if name == "power" else constant(2)).node
    return _pointwise(name, result if result == BOOL else _floating(result), *args)


def _where(condition: Any, *values: Any) -> Symbol:
    dtype = _floating(np.result_type(*(v.dtype if isinstance(v, Symbol) else v for v in values)))
    choices = (node_of(value).cast(dtype) for value in values)
    return Symbol(_pointwise("where", dtype, node_of(condition).cast(BOOL), *choices))


_ARRAY_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.where: _where,
    np.clip: lambda a, low, high: np.minimum(np.maximum(a, low), high),
    np.copy: lambda a: a.copy(),
    np.empty_like: lambda a: Symbol.zeros(a.dtype),
    np.zeros_like: lambda a: Symbol.zeros(a.dtype),
    np.ones_like: lambda a: Symbol.zeros(a.dtype) + 1,
}


class Symbol(np.lib.mixins.NDArrayOperatorsMixin):
    """A stand-in for an array. Writing to it, as in `y[...] = v` or `y += v`, replaces its node."""

    def __init__(self, node: Node) -> None:
        self.node, self.dtype = node, node.dtype

    @classmethod
    def zeros(cls, dtype: Any) -> Any:
        return cls(constant(np.zeros((), dtype)))

    def copy(self) -> Any:
        return Symbol(self.node)

    def astype(self, dtype: Any) -> Any:
        if np.dtype(dtype).char not in "fd":
            raise Untraceable
        return Symbol(self.node.cast(dtype))

    def __setitem__(self, index: Any, value: Any) -> None:
        if not (index is ... or isinstance(index, slice) and index == slice(None)):
            raise Untraceable
        self.node = node_of(value).cast(self.dtype)

    def __array_ufunc__(self, ufunc: np.ufunc, method: Any, *inputs: Any, **keywords: Any) -> Any:
        (out,) = keywords.pop("out", None) or (None,)
        if method != "__call__" or keywords or not isinstance(out, Symbol | None):
            raise Untraceable
        result = Symbol(_ufunc(ufunc, inputs))
        if out is None:
            return result
        out[...] = result
        return out

    def __array_function__(self, function: Any, types: Any, args: Any, keywords: Any) -> Any:
        if function not in _ARRAY_FUNCTIONS or keywords:
            raise Untraceable
        return _ARRAY_FUNCTIONS[function](*args)

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise Untraceable

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """Catch `isinstance(u, np.ndarray)` in screened code, as it reads this before saying no."""
        if _SCREENING.get():
            raise Untraceable
        return Symbol

    # These would show a value or a shape, on which code could branch without the trace knowing.
    __array__ = __bool__ = __float__ = __index__ = __len__ = __iter__ = _refuse
    __getitem__ = __getattr__ = _refuse


def run_screened(code: Callable[..., Any], *inputs: np.ndarray) -> Node:
    """Return the trace of some code on constant arrays, whose symbols then refuse `isinstance`."""
    with _temporarily(_SCREENING, True):
        return code(*(Symbol(constant(array)) for array in inputs)).node


def total(values: Any) -> Any:
    """Trace the sum of a symbol of doubles over its modes or points, for each sample."""
    return Symbol(Node("sum", (values.node,), DOUBLE))


class TracedStep:
    """The `Step` that a scheme's `advance` is given while it is traced. It also acts as adapter.

    It has the parts of `Step` that are plain arithmetic. A scheme that uses another is not traced.
    `advance` has the samples first and the engine has them last. A symbol has no axis for the
    samples, so only the arrays that it is combined with need their axes moved; see `node_of`.
    """

    def __init__(self, adapter: AdvanceAdapter) -> None:
        self._adapter, self._level, step = adapter, adapter.level, adapter.step
        self.tau, self.lam, self.additive = step.tau, step.lam, step.additive
        self.mobility = step.mobility

    def move(self, y: Any, z: Any, elapsed: Any) -> None:
        """Advance the symbol y in place, as `AdvanceAdapter.move` does an array."""
        self._z, self._elapsed = z, elapsed
        with _temporarily(_MODES_LAST, self.lam.ndim):
            new = self._adapter.scheme.advance(y.copy(), self)  # type: ignore[arg-type]
        y[...] = self._state(new)

    def __getattr__(self, name: str) -> NoReturn:
        raise Untraceable

    def _state(self, y: Any) -> Any:
        """Return y in double precision. Raise `Untraceable` unless it is a symbol of all modes."""
        if type(y) is not Symbol or y.node.shape != self.lam.shape:
            raise Untraceable
        return y.astype(float)

    @property
    def t(self) -> Any:
        """The time, as a new symbol at each use: `t += tau` would change a symbol in place."""
        return self._level.clock.start + self._elapsed

    @property
    def dW(self) -> Any:
        return self._z.astype(float) * self._adapter.factor

    def F(self, y: Any, t: Any = None) -> Any:
        with _temporarily(_MODES_LAST, 0):
            time = self._level.time(self._elapsed, 0.0 if t is None else t - self.t)
            return self._adapter.drift(self._state(y), time).astype(float)

    def noise(self, y: Any) -> Any:
        with _temporarily(_MODES_LAST, 0):
            return self._adapter.noise(self._z, self._state(y), self._elapsed).astype(float)

    def norm(self, y: Any) -> Any:
        return np.sqrt(total(np.square(self._state(y))))
