"""When within a step a scheme calls F, found by letting it solve t' = 1.

That makes t one more unknown of the equation, which keeps the order of an explicit scheme. A step
that iterates until it converges needs more care, as the clock converges sooner than a run does.
"""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from .trial import Trial

SLOW = 1e-5  # lam tau of the clock: nearly 0, which some coefficients cannot take
FAINT = 2.0**-30  # a rate of the clock that no taming notices
LOUD = 2.0**16  # a rate at which a loose tolerance does not end an iteration
SHAKE, SHAKEN = 1e-4, 12  # errors in the first calls, which keep an iteration going but round away
DENOMINATOR = 1000  # times are rounded to fractions of tau with no larger one


@dataclass(frozen=True)
class Stages:
    times: list[float]
    iterates: bool = False  #: whether any number of further calls take place at the last time


class _Clock:
    """A copy of the scheme that solves t' = rate."""

    def __init__(self, scheme: Any, tau: float, rate: float = 1.0) -> None:
        self.trial, self.tau, self.rate = Trial(scheme, np.array([SLOW / tau]), tau), tau, rate
        self.reading = 0.0

    def step(self, *errors: float) -> list[float]:
        """The times of the calls in the next step. The first calls err by these shares."""
        times: list[float] = []
        start, unit = self.reading, self.rate * self.tau

        def F(t: np.ndarray) -> float:
            error = errors[len(times)] if len(times) < len(errors) else 0.0
            share = Fraction((t.item() - start) / unit).limit_denominator(DENOMINATOR)
            times.append(float(share) * self.tau)
            return self.rate * (1 + error)

        with np.errstate(all="ignore"):
            self.reading = self.trial.step(start, F, 0.0).item()
        return times


def unknown(scheme: Any, cause: str) -> ValueError:
    return ValueError(
        f"f depends on t, but the times at which the scheme {type(scheme).__name__} calls F are "
        f"not known, as {cause}. Make the same calls in every step, for example with a fixed "
        "number of iterations"
    )


def _alike(first: list[float], second: list[float], tau: float) -> bool:
    """Whether the shorter list is the beginning of the other, as far as shaking allows."""
    return all(abs(a - b) <= 20 * SHAKE * tau for a, b in zip(first, second, strict=False))


def _iteration(scheme: Any, tau: float, times: list[float]) -> Stages:
    """The stages of a step that ends by calling F at one time again and again."""
    times = list(times)
    (clock := _Clock(scheme, tau)).step()
    for call in range(len(times)):
        (other := _Clock(scheme, tau)).step(*[0.0] * call, 1.0)
        if abs(other.reading - clock.reading) < SHAKE * tau:  # it only gave a first guess
            times[call] = times[-1]
    while times[-2:] == [times[-1]] * 2:
        times.pop()
    return Stages(times, iterates=True)


def released(scheme: Any, tau: float) -> Stages:
    """What one plain step of the clock gives, which is all that earlier releases asked."""
    return Stages(_Clock(scheme, tau).step())


def find(scheme: Any, tau: float) -> Stages:
    """The stages, or a ValueError if the clock cannot tell them."""
    clock = _Clock(scheme, tau)
    plain, second = clock.step(), clock.step()
    if not _alike(plain, second, tau):
        raise unknown(scheme, "they differ from one step to the next")
    errors = SHAKE * np.cos(np.arange(SHAKEN))
    shaken, loud = (_Clock(scheme, tau, rate).step(*errors) for rate in (1.0, LOUD))
    for times in (shaken, loud):
        settled = plain + plain[-1:] * (len(times) - len(plain))
        if len(times) != len(plain) and _alike(settled, times, tau):
            return _iteration(scheme, tau, plain)
    if len(shaken) != len(plain):
        raise unknown(scheme, "their number varies, and they are not all at one time")
    faint = _Clock(scheme, tau, FAINT).step()
    return Stages(faint if len(faint) == len(plain) else plain)
