"""The kit with which a `Chain` works on symbols, so that its own step writes the record."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from ..._discrete.backend import Backend
from ..._equation.basis import Line, Real
from ..._equation.grids import Grid
from ..._equation.nufft import scattered
from ..._equation.quadrature.rules import Rule
from ..._reading.formula import Formula
from ..._reading.functions import Pointwise
from . import screening
from .bands import Bands
from .memory import Buffer
from .stages import Transform
from .symbols import DOUBLE, Node, Symbol, constant, node_of

FEW = 10  # modes in a direction, up to which a plain matrix beats an FFT
_FEW_ELSEWHERE = 40  # the same, on points that are not equally spaced


def reading(buffer: Buffer) -> Any:
    return Symbol(Node("buffer", (), buffer.view.dtype, buffer.shape, buffer))


def step_number() -> Any:
    return Symbol(Node("step", (), DOUBLE))


def _transform(rule: Rule, line: Line, n: int, slopes: bool, dtype: Real) -> Transform:
    x, weights = rule
    places = x * len(x) / line.length - np.arange(len(x))
    for offset in {0.5, line.offset}:
        if n > FEW and np.abs(places - offset).max() < 1e-9:
            return Transform.fast(line, n, len(x), offset, slopes)
    if n > _FEW_ELSEWHERE:
        return Transform._scattered(scattered(line, n, x, slopes, dtype), weights.tobytes())
    return _dense(line, n, x.tobytes(), weights.tobytes(), slopes)


@functools.lru_cache(64)
def _dense(line: Line, n: int, x: bytes, weights: bytes, slopes: bool) -> Transform:
    matrix = line.values(n, np.frombuffer(x), slopes)
    return Transform.dense(matrix, matrix.T * np.frombuffer(weights))


class _Nodes(Protocol):
    """What a record needs of a grid."""

    @property
    def rules(self) -> Sequence[Rule]: ...

    @property
    def u(self) -> np.ndarray: ...


class TracedGrid:
    """The points and weights of a grid, with an order of values of its own."""

    def __init__(self, grid: _Nodes, lines: Sequence[Line], n: int, along: int | None) -> None:
        dtype = grid.u.dtype.type
        self.axes, self.modes = [x for x, _ in grid.rules], (n,) * len(lines)
        self.u, self.y = Symbol.zeros(dtype), Symbol.zeros(dtype)  # overwritten, as in NumPy
        self.lines = tuple(
            _transform(grid.rules[k], line, n, k == along, dtype) for k, line in enumerate(lines)
        )
        signs = functools.reduce(np.multiply.outer, [line.signs for line in self.lines])
        self.signs = signs[..., None].astype(dtype)
        self._signs = Symbol(constant(self.signs))  # one node, so that a pass reads it once

    def _signed(self, values: Any) -> Any:
        return values * self._signs if (self.signs < 0).any() else values

    def synthesise(self, y: Any) -> None:
        node = Node("synthesise", (node_of(y),), self.u.dtype, self.signs.shape[:-1], self.lines)
        self.u[...] = self._signed(Symbol(node))

    def analyse(self, u: Any) -> Any:
        values = node_of(self._signed(u)).cast(self.u.dtype)
        self.y[...] = Symbol(Node("analyse", (values,), self.u.dtype, self.modes, self.lines))
        return self.y

    def place(self, values: np.ndarray) -> np.ndarray:
        ordered = values[np.ix_(*(line.points for line in self.lines))]
        return ordered[..., None].astype(self.u.dtype)


class Tracing(Backend):
    """A function that cannot be recorded is called from the record, on all tiles at once."""

    def __init__(self) -> None:
        self.traceable = functools.cache(screening.of_function)

    def empty(self, shape: tuple[int, ...], dtype: Real) -> Any:
        return Symbol.zeros(dtype)

    def grid(self, grid: Grid, lines: Sequence[Line], n: int, along: int | None) -> Any:
        return TracedGrid(grid, lines, n, along)

    def broadcast(self, number: Any, like: Any) -> Any:
        return number

    def bind(self, function: Formula | Pointwise, *arrays: Any) -> Callable[[], Any]:
        def evaluate() -> Any:
            nodes = tuple(map(node_of, arrays))
            if self.traceable(function):
                return screening.apply(function, *map(Symbol, nodes))
            return Symbol(Node("python", nodes, nodes[0].dtype, nodes[0].shape, function.bind))

        return evaluate

    def square_sum(self, y: Any) -> Any:
        y = y.astype(float)
        return self.inner(y, y)

    def inner(self, a: Any, b: Any) -> Any:
        return Symbol(Node("sum", ((b * a).node,), DOUBLE))

    def product(self, matrix: np.ndarray, a: Any) -> Any:
        return Symbol(Node("product", (a.node,), DOUBLE, matrix.shape[:1], Bands(matrix)))

    def monomials(self, lower: np.ndarray, variable: np.ndarray, v: Any) -> Any:
        return Symbol(Node("monomials", (v.node,), DOUBLE, lower.shape, (lower, variable)))
