"""Stand-ins for arrays, which record the arithmetic that is done to them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

ARITHMETIC = {
    *("add", "subtract", "multiply", "divide", "negative", "absolute", "minimum", "maximum"),
    *("sign", "floor", "ceil", "sqrt", "exp", "expm1", "sin", "cos", "tanh"),
    *("log", "log1p", "arctan", "sinh", "cosh", "arcsinh"),
    *("less", "less_equal", "greater", "greater_equal", "equal", "not_equal"),
}
LOGIC = {
    **{"logical_and": "logical_and", "logical_or": "logical_or", "logical_not": "logical_not"},
    **{"bitwise_and": "logical_and", "bitwise_or": "logical_or", "invert": "logical_not"},
}
BOOL, DOUBLE = np.dtype(bool), np.dtype(float)
_SCREENING = ContextVar("screening", default=False)  # whether a user's code is being tried
_MODES_LAST = ContextVar("modes_last", default=0)  # so many axes of an array, as in `advance`


class Untraceable(BaseException):
    """Code did what no record can hold. It is no Exception, so that the code cannot swallow it."""


@dataclass(eq=False)
class Node:
    """A value: `op` applied to `args`. Its shape leaves out the samples."""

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
        """Each node that this one needs, once and after its arguments, down to the leaves."""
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
    """A number, or an array that is the same for all samples: its last axis has length 1."""
    array = np.array(value)
    if array.dtype.kind not in "fiub" or array.shape[-1:] not in ((), (1,)):
        raise Untraceable
    return Node("constant", (), array.dtype, array.shape[:-1], array)


def node_of(value: Any) -> Node:
    if isinstance(value, Symbol):
        return value.node
    if type(value) is np.ndarray and value.ndim and (dim := _MODES_LAST.get()):
        if value.shape[:-dim] not in ((), (1,)):
            raise Untraceable
        return constant(value.reshape(*value.shape[-dim:], 1))
    if type(value) is np.ndarray or isinstance(value, int | float | np.generic):
        return constant(value)
    raise Untraceable


def _apply(op: str, dtype: Any, *args: Node) -> Node:
    shapes = {arg.shape for arg in args if arg.shape} or {()}
    shape = np.broadcast_shapes(*shapes) if len(shapes) > 1 else shapes.pop()
    return Node(op, args, np.dtype(dtype), shape)


def _real(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Whole numbers, such as 2 * (u > 0), are held as doubles."""
    if dtype.char not in "fdlq":
        raise Untraceable
    return dtype if dtype.kind == "f" else DOUBLE


def _power(base: Symbol, exponent: Node) -> Any:
    k = float(exponent.datum) if exponent.op == "constant" and not exponent.datum.ndim else 0.0
    if k < 0:
        return 1 / _power(base, constant(-k))
    if k == 0.5:
        return np.sqrt(base)
    if k not in range(1, 33):
        raise Untraceable
    return base.copy() if k == 1 else _power(base, constant(k - 1)) * base


def _ufunc(ufunc: np.ufunc, inputs: tuple[Any, ...]) -> Node:
    name, nodes = ufunc.__name__, [node_of(value) for value in inputs]
    if name in LOGIC:
        if LOGIC[name] != name and any(node.dtype != BOOL for node in nodes):
            raise Untraceable
        return _apply(LOGIC[name], BOOL, *(node.cast(BOOL) for node in nodes))
    kinds = [
        type(value) if type(value) in (int, float) else node.dtype  # Python's numbers give way
        for value, node in zip(inputs, nodes, strict=True)
    ]
    if name not in {*ARITHMETIC, "power", "square"}:
        raise Untraceable
    *taken, result = ufunc.resolve_dtypes((*kinds, None))
    args = [node.cast(_real(dtype)) for node, dtype in zip(nodes, taken, strict=True)]
    if name in ("power", "square"):
        return _power(Symbol(args[0]), args[1] if name == "power" else constant(2)).node
    return _apply(name, result if result == BOOL else _real(result), *args)


def _where(condition: Any, *values: Any) -> Symbol:
    dtype = _real(np.result_type(*(v.dtype if isinstance(v, Symbol) else v for v in values)))
    choices = (node_of(value).cast(dtype) for value in values)
    return Symbol(_apply("where", dtype, node_of(condition).cast(BOOL), *choices))


_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.where: _where,
    np.clip: lambda a, low, high: np.minimum(np.maximum(a, low), high),
    np.copy: lambda a: a.copy(),
    np.empty_like: lambda a: Symbol.zeros(a.dtype),
    np.zeros_like: lambda a: Symbol.zeros(a.dtype),
    np.ones_like: lambda a: Symbol.zeros(a.dtype) + 1,
}


class Symbol(np.lib.mixins.NDArrayOperatorsMixin):
    """A buffer. Writing to it changes the node that it holds."""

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
        if function not in _FUNCTIONS or keywords:
            raise Untraceable
        return _FUNCTIONS[function](*args)

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise Untraceable

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """What `isinstance` asks for, before it says that a symbol is no array."""
        if _SCREENING.get():
            raise Untraceable
        return Symbol

    # Whatever would let code see a value or a shape, and so take a turn that is not recorded.
    __array__ = __bool__ = __float__ = __index__ = __len__ = __iter__ = _refuse
    __getitem__ = __getattr__ = _refuse
