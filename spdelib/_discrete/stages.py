"""Find the times within a step at which a scheme with `coefficients` evaluates F.

Such a scheme never names a time, but an f that depends on t needs one. So a copy of the scheme
solves the clock equation t' = 1, and the state at each call of F is the time of that stage. This is
the usual way to make an equation autonomous, and it keeps the order of an explicit scheme. A step
that iterates needs more care, as it converges sooner on the clock equation than in a run.
"""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from .._equation.schemes import Scheme, has_advance
from .trial import CoefficientTrial

_SMALL_LAM_TAU = 1e-5  # It stands for lam = 0, at which some coefficients are not defined.
_SLOW_RATE = 2.0**-30  # A clock that runs at this rate is too slow for any taming to act on.
_FAST_RATE = 2.0**16  # At this rate, a loose tolerance does not end an iteration early.
# Errors of this relative size in the first calls keep an iteration going, but round away.
_PERTURBATION, _PERTURBED_CALLS = 1e-4, 12
_DENOMINATOR = 1000  # Times are rounded to fractions of tau with at most this denominator.


@dataclass(frozen=True)
class Stages:
    times: list[float]  #: For each call of F, the time since the start of the step.
    iterates: bool = False  #: Whether any number of further calls take place at the last time.


class ClockTrial:
    """A copy of the scheme that solves t' = rate."""

    def __init__(self, scheme: Scheme, tau: float, rate: float = 1.0) -> None:
        self.trial = CoefficientTrial(scheme, np.array([_SMALL_LAM_TAU / tau]), tau)
        self.tau, self.rate, self.t = tau, rate, 0.0

    def step(self, *errors: float) -> list[float]:
        """Take a step, and return the times of its calls. The first have these relative errors."""
        times: list[float] = []
        start, unit = self.t, self.rate * self.tau

        def F(t: np.ndarray) -> float:
            error = errors[len(times)] if len(times) < len(errors) else 0.0
            fraction = Fraction((t.item() - start) / unit).limit_denominator(_DENOMINATOR)
            times.append(float(fraction) * self.tau)
            return self.rate * (1 + error)

        with np.errstate(all="ignore"):
            self.t = self.trial.step(start, F, 0.0).item()
        return times


def unknown(scheme: Scheme, cause: str) -> ValueError:
    """Make the error for a scheme whose stage times cannot be found."""
    return ValueError(
        f"f depends on t, but the times at which the scheme {type(scheme).__name__} calls F are "
        f"not known, as {cause}. Make the same calls in every step, for example with a fixed "
        "number of iterations"
    )


def _agree(first: list[float], second: list[float], tau: float) -> bool:
    """Tell whether the shorter list is the beginning of the other, up to the perturbations."""
    return all(abs(a - b) <= 20 * _PERTURBATION * tau for a, b in zip(first, second, strict=False))


def _iteration(scheme: Scheme, tau: float, times: list[float]) -> Stages:
    """Return the stages of a step that ends by calling F again and again at one time."""
    times = list(times)
    (clock := ClockTrial(scheme, tau)).step()
    for call in range(len(times)):
        (other := ClockTrial(scheme, tau)).step(*[0.0] * call, 1.0)
        if abs(other.t - clock.t) < _PERTURBATION * tau:  # This call only gave a first guess.
            times[call] = times[-1]
    while times[-2:] == [times[-1]] * 2:
        times.pop()
    return Stages(times, iterates=True)


def find(scheme: Scheme, tau: float) -> Stages:
    """Return the stages of a scheme, or raise ValueError if the clock equation cannot tell them."""
    clock = ClockTrial(scheme, tau)
    plain, second = clock.step(), clock.step()
    if not _agree(plain, second, tau):
        raise unknown(scheme, "they differ from one step to the next")
    errors = _PERTURBATION * np.cos(np.arange(_PERTURBED_CALLS))
    perturbed, fast = (ClockTrial(scheme, tau, rate).step(*errors) for rate in (1.0, _FAST_RATE))
    for times in (perturbed, fast):
        continued = plain + plain[-1:] * (len(times) - len(plain))
        if len(times) != len(plain) and _agree(continued, times, tau):
            return _iteration(scheme, tau, plain)
    if len(perturbed) != len(plain):
        raise unknown(scheme, "their number varies, and they are not all at one time")
    slow = ClockTrial(scheme, tau, _SLOW_RATE).step()
    return Stages(slow if len(slow) == len(plain) else plain)


def stage_times(scheme: Scheme, tau: float) -> list[float]:
    """Return the times of the calls of F. With `advance` a scheme names its own, from 0 to tau."""
    return [0.0, tau] if has_advance(scheme) else find(scheme, tau).times
