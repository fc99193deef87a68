"""F for a scheme that NumPy must run, and F for a record that shares it with a control."""

from __future__ import annotations

import itertools

import numpy as np

from ..._discrete import terms
from ..._discrete.level import Level
from .memory import Buffer, Tiles
from .symbols import node_of
from .tape import Tape
from .tracing import Tracing, reading
from .writer import Writer


class Drift(terms.Drift):
    def __init__(self, level: Level, y: np.ndarray, tiles: Tiles, backend: Tracing) -> None:
        dtype = tiles.dtype.type
        super().__init__(level, level.modes.active, 1, dtype)
        self.y, self.F, self.time = map(tiles.padded, (y, y.astype(dtype), np.zeros(tiles.samples)))
        twin, self.tape = terms.Drift(level, level.modes.active, 1, dtype, backend), Tape()
        twin.times = itertools.repeat(reading(tiles.over(self.time)))
        F = twin.untamed(reading(tiles.over(self.y)))
        Writer(self.tape, tiles, 1, 1).store(node_of(F), tiles.over(self.F))
        self.tape.start(0)
        self.calls = itertools.count()

    def untamed(self, y: np.ndarray) -> np.ndarray:
        self.y[...], self.time[...] = y, next(self.times)
        self.tape.run(call := next(self.calls), call + 1)
        return self.F


class _Ahead(terms.Drift):
    """F on symbols. That of each new state is kept, for a control and for the next step."""

    def __init__(self, level: Level, y: np.ndarray, tiles: Tiles, backend: Tracing) -> None:
        super().__init__(level, level.modes.active, 1, tiles.dtype.type, backend)
        self.buffer = tiles.over(tiles.padded(y.astype(tiles.dtype)))
        self.precomputed = reading(self.buffer)

    def renew(self, writer: Writer, state: Buffer) -> Buffer:
        writer.store(node_of(self.untamed(reading(state))), self.buffer)
        return self.buffer

    def precompute(self, y: np.ndarray) -> np.ndarray:
        return reading(self.buffer)  # type: ignore[no-any-return]
