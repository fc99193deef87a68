"""A state for each sample to start from, and the time that it has."""

from __future__ import annotations

import hashlib
import math
from dataclasses import dataclass

import numpy as np

from .._reading import inputs

_ROUND_OFF = 1e-13  # of a time


@dataclass(frozen=True, eq=False)
class Start:
    states: np.ndarray  #: shape (samples, n, ...)
    time: float = 0.0

    @property
    def stream(self) -> tuple[int, ...]:
        """Tells the noise after this time from that which led here, under one seed."""
        return (0, 2, int(np.float64(self.time).view(np.uint64))) if self.time else ()

    @property
    def key(self) -> str:
        return hashlib.sha256(f"{self.states.shape}".encode() + self.states.tobytes()).hexdigest()

    @property
    def largest(self) -> np.ndarray:
        """The state that stands for all in the checks of a run."""
        return self.states[np.square(self.states.reshape(len(self.states), -1)).sum(1).argmax()]

    def block(self, first: int, samples: int) -> np.ndarray:
        """So many states from this one on, with the samples last. They repeat if need be."""
        return np.moveaxis(self.states[(first + np.arange(samples)) % len(self.states)], 0, -1)

    def elapsed(self, T: float, tau: float) -> float:
        """From the start to time T, if that is a whole number of steps but for round-off."""
        steps = round((T - self.time) / tau)
        return steps * tau if abs(self.time + steps * tau - T) <= _ROUND_OFF * T else T - self.time

    def span(self, T: float, tau: float) -> float:
        """The same for a final time, which must be such a number of steps later."""
        span = self.elapsed(T, tau)
        if span <= 0:
            raise ValueError(
                f"T = {T:.15g} must lie after t = {self.time:.15g}, where start ends. T is the "
                "final time, and not the length of the run"
            )
        if span != round(span / tau) * tau:
            above = math.ceil(span / tau)
            raise ValueError(
                f"T = {T:.15g} and tau = {tau:.15g} do not fit: T must be a whole number of steps "
                f"after t = {self.time:.15g}, where start ends. Use T = "
                f"{self.time + above * tau:.15g} or tau = {span / above:.15g}"
            )
        inputs.steps("T less the time of start", span, "tau", tau)
        return span
