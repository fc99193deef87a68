"""A probe is a quantity that a job records for each sample, at chosen steps or as a time average.

To record another quantity, derive a class from `Probe` and give it a `measure`, as `Distance` does.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._equation import basis
from .._reading import inputs

OfLevel = Callable[[int], np.ndarray]
"""Maps the index of a level in the job to an array for the present step."""


@dataclass(frozen=True)
class Probe:
    """A weighted sum of phi over levels, such as phi on one level less phi on a reference.

    If `start` is given, the sum is averaged over the multiples of `stride` that are at least
    `start`. Both count the shortest steps of the job.
    """

    weights: tuple[tuple[int, float], ...]  #: Pairs of the index of a level and its weight.
    start: int | None = None
    stride: int = 1

    @classmethod
    def read(
        cls, weights: dict[int, float], burn_in: Any, T: float, tau: float, fine: float
    ) -> Probe:
        """Make a probe that averages at every step tau from `burn_in` on, unless that is None."""
        if burn_in is None:
            return cls(tuple(weights.items()))
        time, stride = inputs.nonnegative("burn_in", burn_in), round(tau / fine)
        inputs.at_most("burn_in", time * (1 - 1e-13), "T", T)
        return cls(tuple(weights.items()), math.ceil(time / tau * (1 - 1e-13)) * stride, stride)

    def measure(self, phis: OfLevel, state: OfLevel) -> np.ndarray:
        """Return the quantity now, in the shape (test functions, samples) or (samples,).

        `phis(k)` gives the test functions on level k, in the first of those shapes. `state(k)`
        gives its coefficients, read-only and in the shape (samples, n, ...).
        """
        return np.asarray(sum(weight * phis(k) for k, weight in self.weights))


class Distance(Probe):
    """The squared L2 distance between the two levels in `weights`, of which the second is finer."""

    def measure(self, phis: OfLevel, state: OfLevel) -> np.ndarray:
        coarse, fine = (state(k) for k, _ in self.weights)
        gap = fine.copy()
        gap[(slice(None), *basis.first(coarse.shape[1], coarse.ndim - 1))] -= coarse
        return np.square(gap.reshape(len(gap), -1)).sum(1)
