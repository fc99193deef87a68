"""The product with a sparse matrix whose neighbouring rows share most of their columns."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from .jit import BYTES, TYPES, Kernel

_ROWS = 8  # that are summed side by side, which keeps the multipliers of a processor busy


@dataclass(frozen=True, eq=False)
class Bands:
    matrix: Any  #: dense or sparse
    rows: np.ndarray | None = None  #: where each row goes, if not in order
    columns: np.ndarray | None = None  #: likewise, where each column comes from

    @property
    def shape(self) -> tuple[int, int]:
        return self.matrix.shape[0], self.matrix.shape[1]

    @functools.cached_property
    def _table(self) -> tuple[np.ndarray, ...]:
        """For each band, how many columns it has and its rows; for each of those, its numbers."""
        (height, width), count = self.shape, -(-self.shape[0] // _ROWS)
        outs = np.minimum(np.arange(count * _ROWS), height - 1)  # spare rows repeat the last
        entries = scipy.sparse.csr_array(self.matrix)[outs].tocoo()
        keys = np.int64(width) * (entries.row // _ROWS) + entries.col
        used = np.union1d(
            keys, width * np.arange(count)[np.bincount(keys // width, None, count) == 0]
        )
        numbers = np.zeros((len(used), _ROWS))
        numbers[np.searchsorted(used, keys), entries.row % _ROWS] = entries.data
        ins = used % width
        return (
            np.bincount(used // width),
            outs if self.rows is None else self.rows[outs],
            ins if self.columns is None else self.columns[ins],
            numbers,
        )

    def arguments(self, source: int, target: int, dtype: Any) -> list[Any]:
        """The last ones of `bands`, given the strides between rows."""
        counts, outs, ins, numbers = self._table
        whole = (array.astype(np.int64) for array in (counts, outs * target, ins * source))
        return [len(counts), *whole, numbers.astype(dtype, copy=False)]


def bands(k: Kernel, lanes: int, given: str, letter: str) -> None:
    """Arguments: source and target, their strides from line to line, the lines, and a table."""
    real, size = TYPES[letter], BYTES[TYPES[letter]]
    source, target = k.address(), k.address()
    source_step, target_step, lines, count, counts, outs, ins, numbers = k.take(8)
    for line in k.loop(lines):
        here, there = source + line * source_step, target + line * target_step
        done = [k.number(0)]
        for band in k.loop(count, done):
            columns, totals = (counts + band * 8).load(), [k.number(-0.0, real, lanes)] * _ROWS
            places, factors = ins + done[0] * 8, numbers + done[0] * (_ROWS * size)
            for c in k.loop(columns, totals):
                x = (here + (places + c * 8).load()).load(TYPES[given], lanes).to(real)
                for r in range(_ROWS):
                    totals[r] += x * (factors + (c * _ROWS + r) * size).load(real).splat(lanes)
            for r, total in enumerate(totals):
                (there + (outs + (band * _ROWS + r) * 8).load()).store(total)
            done[0] += columns
