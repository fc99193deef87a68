"""The `Step` that a scheme's `advance` is given while it is recorded."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any, NoReturn

import numpy as np

from ..._discrete.adapter import AdvanceAdapter
from .symbols import _MODES_LAST, DOUBLE, Node, Symbol, Untraceable, node_of


@contextlib.contextmanager
def _modes_last(dim: int) -> Iterator[None]:
    token = _MODES_LAST.set(dim)
    try:
        yield
    finally:
        _MODES_LAST.reset(token)


class Recorder:
    """The parts of `Step` that are plain arithmetic. A scheme that uses another is not traced.

    A symbol has no axis for the samples, so only the arrays that meet it need to be turned.
    """

    def __init__(self, adapter: AdvanceAdapter) -> None:
        self._real, self._level = adapter, adapter.level
        step = adapter.step
        self.tau, self.lam, self.additive = step.tau, step.lam, step.additive
        self.mobility = step.mobility

    def move(self, y: Any, z: Any, elapsed: Any) -> None:
        self._z, self._elapsed = z, elapsed
        with _modes_last(self.lam.ndim):
            new = self._real.scheme.advance(y.copy(), self)  # type: ignore[arg-type]
        y[...] = self._state(new)

    def __getattr__(self, name: str) -> NoReturn:
        raise Untraceable

    def _state(self, y: Any) -> Any:
        if type(y) is not Symbol or y.node.shape != self.lam.shape:
            raise Untraceable
        return y.astype(float)

    @property
    def t(self) -> Any:
        """A new symbol each time, as `t += tau` changes a symbol where it replaces a number."""
        return self._level.clock.start + self._elapsed

    @property
    def dW(self) -> Any:
        return self._z.astype(float) * self._real.factor

    def F(self, y: Any, t: Any = None) -> Any:
        with _modes_last(0):
            time = self._level.time(self._elapsed, 0.0 if t is None else t - self.t)
            return self._real.drift(self._state(y), time).astype(float)

    def noise(self, y: Any) -> Any:
        with _modes_last(0):
            return self._real.noise(self._z, self._state(y), self._elapsed).astype(float)

    def norm(self, y: Any) -> Any:
        return np.sqrt(Symbol(Node("sum", (node_of(np.square(self._state(y))),), DOUBLE)))
