"""Arrays as kernels see them: a row of a tile is one vector, with a sample in each lane."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided

from .jit import TILE, _wide


def aligned(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """Zeros that start on a cache line, with room for a vector that runs past their end."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    room = np.zeros(size + 192, np.uint8)
    return room[-room.ctypes.data % 64 :][:size].view(dtype).reshape(shape)


@dataclass(frozen=True)
class Buffer:
    """`view` has the shape (tiles, ..., lanes). At odd steps the data lie `odd` bytes further.

    All tiles share a view that has only one.
    """

    view: np.ndarray
    odd: int = 0

    @property
    def address(self) -> list[Any]:
        return [self.view, self.view.strides[0] if len(self.view) > 1 else 0, self.odd]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.view.shape[1:-1]

    def cut(self, modes: tuple[slice, ...]) -> Buffer:
        return Buffer(self.view[(slice(None), *modes)], self.odd)


class Tiles:
    """The samples of a block in whole vectors. Spare lanes hold paths that nobody reads."""

    def __init__(self, samples: int, dtype: Any, _small: bool = True) -> None:
        """Wider vectors gain only while a sample is so `_small` that a tile stays in the cache."""
        self.samples, self.dtype = samples, np.dtype(dtype)
        self.lanes = TILE // self.dtype.itemsize
        if _small and _wide() and samples > self.lanes:
            self.lanes *= 2
        self.count = -(-samples // self.lanes)

    def padded(self, array: np.ndarray) -> np.ndarray:
        """A copy of an array with the samples last, whose rows have room for the spare lanes."""
        width = (self.count | 1) * self.lanes  # rows a power of 2 apart would crowd the cache
        wide = aligned((*array.shape[:-1], width), array.dtype)
        wide[...] = array[..., :1]
        wide[..., : self.samples] = array
        return wide[..., : self.samples]

    def over(self, array: np.ndarray, odd: int = 0) -> Buffer:
        """An array from `padded`, or one from `aligned` that is only read."""
        shape = (self.count, *array.shape[:-1], self.lanes)
        strides = (self.lanes * array.itemsize, *array.strides[:-1], array.itemsize)
        return Buffer(as_strided(array, shape, strides), odd)

    def scratch(self, shape: tuple[int, ...], dtype: Any, lasting: bool) -> Buffer:
        """Room for each tile if it must last while others are worked on, or else for one."""
        return Buffer(aligned((self.count if lasting else 1, *shape, self.lanes), dtype))

    def tidy(self, buffer: Buffer) -> None:
        """Make the spare lanes repeat a real one."""
        if real := self.samples % self.lanes:
            buffer.view[-1, ..., real:] = buffer.view[-1, ..., :1]
