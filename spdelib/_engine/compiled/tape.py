"""A list of calls, each with the steps at which it is due, and the loop that runs them."""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .jit import Kernel, compiled

ONCE = 2**61  # a period that no run reaches
Handler = Callable[[int], int | None]
"""Python code, called with the step. It may return the step at which it is next due."""

_Entry = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 4)


@dataclass
class Group:
    """Kernels to call on each tile in turn; then the handler, if one asks or there are none."""

    first: int
    period: int
    tiles: int
    calls: list[int] = field(default_factory=list)
    handler: Handler = lambda _: None


def driver(k: Kernel) -> None:
    """Run the groups that are due from this step on. Return 1 + the number of one for Python."""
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
                        entry = (calls + 8 * call).load()
                        kernel, arguments = entry.load().convert("inttoptr", "ptr"), entry + 8
                        alarm[0] |= k.emit(
                            f"call i64 {kernel.name}({arguments}, {tile}, {step})", "i64"
                        )
                with k.when(alarm[0].compare("ne", 0), rare=True):
                    k.leave(group + 1)


class Tape:
    """Within a step, groups run in the order in which they were added."""

    def __init__(self) -> None:
        self.groups: list[Group] = []
        self.kept: list[np.ndarray] = []  # whatever a kernel has the address of

    def group(self, first: int, period: int, tiles: int = 1) -> Group:
        self.groups.append(Group(first, period, tiles))
        return self.groups[-1]

    def python(self, first: int, period: int, handler: Handler) -> None:
        self.group(first, period).handler = handler

    def call(self, kernel: int, *arguments: Any) -> None:
        """Add a call to the last group. An array stands for its address."""
        self.groups[-1].calls.append(
            self._address(np.array([kernel, *map(self._address, arguments)], np.int64))
        )

    def _address(self, item: Any) -> int:
        if not isinstance(item, np.ndarray):
            return int(item)
        self.kept.append(item)
        return item.ctypes.data

    def start(self, step: int) -> None:
        """Get ready to run the steps after this one."""
        rows = []
        for group in self.groups:
            passed = max(0, (step - group.first) // group.period + 1)
            calls = self._address(np.array(group.calls, np.int64))
            due = group.first + passed * group.period
            rows.append([due, group.period, group.tiles, calls, len(group.calls)])
        self.table, self.reached = np.array(rows, np.int64), np.array([step])
        self.head = np.array([self._address(self.table), len(rows), 0, self._address(self.reached)])

    def run(self, step: int, last: int) -> None:
        """Run the steps after `step`, up to `last`."""
        enter, head, self.head[2] = _Entry(compiled(driver)), self.head.ctypes.data, last
        step += 1
        while number := enter(head, 0, step):
            step = self.reached.item()
            if (due := self.groups[number - 1].handler(step) or 0) > step:
                self.table[number - 1, 0] = due
