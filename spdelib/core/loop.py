"""The loop over time, which advances several discretisations on the same noise.

The loop counts the shortest steps. A stepper whose own step is `stride` times as long moves at
every multiple of `stride`, with the sum of the normals since its last move. Observers then record
what they need. The loop knows these parts only by the three protocols below, so the rest of spdelib
passes in richer ones.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any, Protocol

import numpy as np


class Accumulator(Protocol):
    """Keeps a running sum of normals, as `noise.IncrementSum` does."""

    def update(self, z: np.ndarray, step: int, /) -> None: ...


class Stepper(Protocol):
    """Has a state and moves it, as `schemes.Chain` does."""

    stride: int

    def advance(self, z: np.ndarray, step: int, /) -> None: ...


class Observer(Protocol):
    """Records something at each of its `steps`. Step 0 is the initial condition."""

    @property
    def steps(self) -> Collection[int]: ...

    def observe(self, step: int, /) -> None: ...


def run(
    normals: Iterable[np.ndarray],
    sums: Sequence[Accumulator],
    steppers: Sequence[tuple[Stepper, Any]],
    observers: Sequence[Observer],
    step: int = 0,
) -> int:
    """Take a short step for each array of normals, and return the number of the last step.

    Each stepper comes with the object whose `sum` drives it, or with None if it takes the normals
    as they are. A run that was paused goes on from `step`.
    """
    if step == 0:
        observe(observers, 0)
    for z in normals:
        step += 1
        for total in sums:
            total.update(z, step)
        for stepper, source in steppers:
            if step % stepper.stride == 0:
                stepper.advance(z if source is None else source.sum, step)
        observe(observers, step)
    return step


def observe(observers: Sequence[Observer], step: int) -> None:
    """Call the observers that are due at this step, in their order."""
    for observer in observers:
        if step in observer.steps:
            observer.observe(step)


class Snapshots:
    """An observer that stores `read(step)` at some rising steps, in the rows of `values`."""

    def __init__(
        self, read: Callable[[int], np.ndarray], steps: Sequence[int], values: np.ndarray
    ) -> None:
        self.read, self.values, self.rising = read, values, steps
        self.steps = dict.fromkeys(steps)  # The loop can look a step up quickly in a dict.

    def observe(self, step: int) -> None:
        rows = slice(bisect_left(self.rising, step), bisect_right(self.rising, step))
        self.values[rows] = self.read(step)


class TimeAverage:
    """An observer that averages `read(step)` over a range of steps. It adds to `total`."""

    def __init__(self, read: Callable[[int], np.ndarray], steps: range, total: np.ndarray) -> None:
        self.read, self.steps, self.total = read, steps, total

    def observe(self, step: int) -> None:
        self.total += self.read(step)

    def mean(self, step: int) -> np.ndarray:
        """Return the average up to this step, which is the last that the loop has taken."""
        count = (step - self.steps.start) // self.steps.step + 1
        return self.total / count  # (4.28)
