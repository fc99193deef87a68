"""The kit with which a `Chain` works on symbols, so that its own step writes the record."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...equation.basis import Line, Real
from ...equation.grids import Grid, TensorGrid
from ...reading.formula import Formula
from ...reading.functions import Pointwise
from ..kit import Kit
from . import screening
from .memory import Buffer
from .stages import Transform
from .symbols import DOUBLE, Node, Symbol, node_of

FEW = 10  # modes in a direction, up to which a plain matrix beats an FFT


def reading(buffer: Buffer) -> Any:
    return Symbol(Node("buffer", (), buffer.view.dtype, buffer.shape, buffer))


def step_number() -> Any:
    return Symbol(Node("step", (), DOUBLE))


def _transform(grid: Grid, line: Line, n: int, axis: int, slopes: bool) -> Transform:
    x = grid.axes[axis]
    places = x * len(x) / line.length
    offset = round(2 * places[0]) / 2
    if isinstance(grid, TensorGrid):
        if n <= FEW or np.abs(places - offset - np.arange(len(x))).max() > 1e-9:
            return Transform.dense(grid.up[axis][0].T, grid.down[-1 - axis][0])
    return Transform.fast(line, n, len(x), offset, slopes)


class TracedGrid:
    """The points and weights of a grid, with an order of values of its own."""

    def __init__(self, grid: Grid, lines: Sequence[Line], n: int, along: int | None) -> None:
        self.axes, self.modes, self.u = grid.axes, (n,) * len(lines), Symbol.zeros(grid.u.dtype)
        self.y = self.u.copy()  # each result overwrites the last, as in NumPy
        self.lines = [_transform(grid, line, n, k, k == along) for k, line in enumerate(lines)]
        signs = functools.reduce(np.multiply.outer, [line.signs for line in self.lines])
        self.signs = signs[..., None].astype(grid.u.dtype)

    def _signed(self, values: Any) -> Any:
        return values * self.signs if (self.signs < 0).any() else values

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


class Tracing(Kit):
    """A function that cannot be recorded is called from the record, on all tiles at once."""

    def __init__(self) -> None:
        self.traceable = functools.cache(screening.of_function)

    def empty(self, shape: tuple[int, ...], dtype: Real) -> Any:
        return Symbol.zeros(dtype)

    def grid(self, grid: Grid, lines: Sequence[Line], n: int, along: int | None) -> Any:
        return TracedGrid(grid, lines, n, along)

    def everywhere(self, number: Any, like: Any) -> Any:
        return number

    def bind(self, function: Formula | Pointwise, *arrays: Any) -> Callable[[], Any]:
        def evaluate() -> Any:
            nodes = tuple(map(node_of, arrays))
            if self.traceable(function):
                return screening.apply(function, *map(Symbol, nodes))
            return Symbol(Node("python", nodes, nodes[0].dtype, nodes[0].shape, function.bind))

        return evaluate

    def square_sum(self, y: Any) -> Any:
        return Symbol(Node("sum", (np.square(y.astype(float)).node,), DOUBLE))
