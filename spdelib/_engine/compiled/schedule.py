"""Lay the samples out in tiles, and call kernels on those tiles from step to step.

A `Schedule` is a list of groups of calls, each due at the steps first, first + period, ... The loop
over steps, groups and tiles is a kernel too, the `driver`. It returns to Python only when a group's
handler is to be called, or when the last step that was asked for has been taken.
"""

import ctypes
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided

from .jit import VECTOR_BYTES, Kernel, compiled, has_wide_vectors

ONCE = 2**61  # No run is as long as this period.
Handler = Callable[[int], int | None]
"""A Python function that is called with the step. It may return the step when it is next due."""

_KernelFunction = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 4)


def aligned(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """Return zeros that start on a cache line, with room for a vector that runs past their end."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    room = np.zeros(size + 192, np.uint8)
    return room[-room.ctypes.data % 64 :][:size].view(dtype).reshape(shape)


@dataclass(frozen=True)
class Buffer:
    """An array as kernels see it. `view` has the shape (tiles, ..., lanes).

    A *row* is one vector: the lanes of one mode or point. If the view has only one tile, all tiles
    share that memory. At odd steps the data lie `odd` bytes further on.
    """

    view: np.ndarray
    odd: int = 0

    @property
    def address(self) -> list[Any]:
        """The three arguments from which `Kernel.address` finds the data of a tile at a step."""
        return [self.view, self.view.strides[0] if len(self.view) > 1 else 0, self.odd]

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape for one sample."""
        return self.view.shape[1:-1]

    def cut(self, modes: tuple[slice, ...]) -> "Buffer":
        """Return the part of the buffer that holds these modes."""
        return Buffer(self.view[(slice(None), *modes)], self.odd)


class Tiles:
    """Divides the samples of a block into tiles. Spare lanes hold paths that are never used.

    Vectors of double width are taken only if a sample is `small`, as they gain only while a tile
    stays in the cache.
    """

    def __init__(self, samples: int, dtype: Any, small: bool = True) -> None:
        self.samples, self.dtype = samples, np.dtype(dtype)
        self.lanes = VECTOR_BYTES // self.dtype.itemsize
        if small and has_wide_vectors() and samples > self.lanes:
            self.lanes *= 2
        self.count = -(-samples // self.lanes)

    def padded(self, array: np.ndarray) -> np.ndarray:
        """Copy an array with the samples last, into memory that has room for the spare lanes."""
        width = (self.count | 1) * self.lanes  # Rows a power of 2 apart would collide in the cache.
        wide = aligned((*array.shape[:-1], width), array.dtype)
        wide[...] = array[..., :1]
        wide[..., : self.samples] = array
        return wide[..., : self.samples]

    def over(self, array: np.ndarray, odd: int = 0) -> Buffer:
        """View as a buffer an array from `padded`, or one from `aligned` that is only read."""
        shape = (self.count, *array.shape[:-1], self.lanes)
        strides = (self.lanes * array.itemsize, *array.strides[:-1], array.itemsize)
        return Buffer(as_strided(array, shape, strides), odd)

    def scratch(self, shape: tuple[int, ...], dtype: Any, lasting: bool) -> Buffer:
        """Return a new buffer. All tiles share it, unless its values must be `lasting`."""
        return Buffer(aligned((self.count if lasting else 1, *shape, self.lanes), dtype))

    def reset_spare_lanes(self, buffer: Buffer) -> None:
        """Overwrite the spare lanes with a real sample."""
        if real := self.samples % self.lanes:
            buffer.view[-1, ..., real:] = buffer.view[-1, ..., :1]


@dataclass
class Group:
    """Calls of kernels, all of which are made on one tile before the next tile begins.

    The handler is called afterwards if a kernel returned a nonzero value, or if there are no calls.
    """

    first: int
    period: int
    tiles: int
    calls: list[int] = field(default_factory=list)
    handler: Handler = lambda _: None


def driver(k: Kernel) -> None:
    """Write the kernel that runs the groups, from the step that it is given up to a last one.

    It returns 0 at the end, or 1 + the index of a group whose handler is to be called. Its
    arguments are `Schedule.table`, the number of groups, the last step, and `Schedule.reached`.
    """
    table, groups, last, reached = k.take(4)
    for passed in k.loop(last - k.step + 1):
        reached.store(step := k.step + passed)
        for group in k.loop(groups):
            row = table + 40 * group
            with k.when(row.load().compare("eq", step)):
                period, tiles, calls, count = ((row + 8 * j).load() for j in range(1, 5))
                row.store(step + period)
                with k.when(count.compare("eq", 0)):
                    k.leave(group + 1)
                alarm = [k.number(0)]
                for tile in k.loop(tiles, alarm):
                    for call in k.loop(count, alarm):
                        entry = (calls + 8 * call).load()  # A kernel's address, then its arguments.
                        kernel, args = entry.load().convert("inttoptr", "ptr"), entry + 8
                        alarm[0] |= k.emit(f"call i64 {kernel.name}({args}, {tile}, {step})", "i64")
                with k.when(alarm[0].compare("ne", 0), rare=True):
                    k.leave(group + 1)


class Schedule:
    """The work of all steps. Within a step, groups run in the order in which they were added."""

    def __init__(self) -> None:
        self.groups: list[Group] = []
        self.kept: list[
            np.ndarray
        ] = []  #: Arrays must stay alive while kernels know their address.

    def group(self, first: int, period: int, tiles: int = 1) -> Group:
        """Begin a new group, to which the following calls are added."""
        self.groups.append(Group(first, period, tiles))
        return self.groups[-1]

    def python(self, first: int, period: int, handler: Handler) -> None:
        """Add a group that only calls a Python function."""
        self.group(first, period).handler = handler

    def call(self, kernel: int, *arguments: Any) -> None:
        """Add a call to the last group. An array among the arguments is passed as its address."""
        entry = [self.address(x) if isinstance(x, np.ndarray) else int(x) for x in arguments]
        self.groups[-1].calls.append(self.address(np.array([kernel, *entry], np.int64)))

    def address(self, array: np.ndarray) -> int:
        """Return the address of an array, and keep the array alive as long as the schedule."""
        self.kept.append(array)
        return array.ctypes.data

    def start(self, step: int) -> None:
        """Prepare to run the steps after this one, by making the driver's table of the groups."""
        rows = []
        for group in self.groups:
            passed = max(0, (step - group.first) // group.period + 1)
            calls = self.address(np.array(group.calls, np.int64))
            due = group.first + passed * group.period
            rows.append([due, group.period, group.tiles, calls, len(group.calls)])
        self.table, self.reached = np.array(rows, np.int64), np.array([step])
        self.head = np.array([self.address(self.table), len(rows), 0, self.address(self.reached)])

    def run(self, step: int, last: int) -> None:
        """Run the steps after `step`, up to and including `last`."""
        drive, head, self.head[2] = _KernelFunction(compiled(driver)), self.head.ctypes.data, last
        step += 1
        # The driver goes on within the same step, as the groups that have run are no longer due.
        while number := drive(head, 0, step):
            step = self.reached.item()
            if (due := self.groups[number - 1].handler(step) or 0) > step:
                self.table[number - 1, 0] = due
