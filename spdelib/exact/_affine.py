"""Read the affine map off a scheme's step, and check on states of the law that the step is that."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._checks import omitted_terms
from .._discrete.level import Level
from .._discrete.trial import AdvanceTrial, CoefficientTrial
from .._engine.storage.dependencies import Dependencies
from .._equation.schemes import has_advance, has_user_step, name_of
from .._reading import inputs

Map = Callable[[np.ndarray], np.ndarray]
TOLERANCE = 1e-6  # of the change in a step; it leaves room for a step that iterates
ROUND_OFF = 1e-12  # of the state
NUMBERS = 2**23  # in all the states tried, which takes some tenths of a second at the most
FEWEST, MOST = 8, 256  # steps in a row, so that a memory of earlier ones shows
WIDTH = 1.5  # of the states tried, in deviations of the law, so that its tails are met
_DEAR = 64  # times fewer steps, for a scheme that may solve an equation or use a grid in each
_FOR_EVER = 2**30  # steps whose times stand for those of an invariant law


class Probe:
    """A level's scheme under F = linear(y) + b. Arrays are shaped like b, with samples last."""

    def __init__(self, level: Level, linear: Map, b: np.ndarray) -> None:
        self.level, self.linear, self.b = level, linear, b
        self.lam = level.problem.eigenvalues(level.n).reshape(b.shape[:-1])
        self.advances = has_advance(level.scheme)
        #: of z beside W^Q. A scheme with `advance` applies g itself.
        self.strength = 1.0 if self.advances else level.problem.strength
        self.blur = np.zeros(1)
        if not self.advances:
            self.blur = CoefficientTrial(level.scheme, self.lam, level.tau).c.get("blur", self.blur)

    def _copy(self, samples: int = 1) -> Any:
        if self.advances:
            return AdvanceTrial(self.level, samples)
        return CoefficientTrial(self.level.scheme, self.lam, self.level.tau, samples)

    def _step(self, copy: Any, y: Any, z: Any, b: Any, count: int = 0) -> np.ndarray:
        """By this copy of the scheme, after so many steps, with this constant in F."""
        if not self.advances:
            return copy.step(y, lambda v: self.linear(v) + b, z)
        shape = (*self.lam.shape, copy.shape[-1])

        def F(v: np.ndarray) -> np.ndarray:
            return (self.linear(v.reshape(shape)) + b).reshape(v.shape)

        y, z = (np.broadcast_to(one, shape).reshape(copy.shape) for one in (y, z))
        return copy.step(y, F, z, count * self.level.tau).reshape(shape)

    def parts(self, unit: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The step from zero, and what y = unit and z = unit each add to it."""

        def added(y: Any, z: Any, b: Any) -> np.ndarray:
            return self._step(self._copy(np.shape(unit)[-1] if np.ndim(unit) else 1), y, z, b)

        shift = self._step(first := self._copy(), 0, 0, self.b)
        if not self.advances:
            return shift, added(unit, 0, 0), added(0, unit, 0)
        for message in omitted_terms.findings(self.level, first.adapter.used):
            inputs.warn(message)
        # f itself may be used, with its constant. So that is taken off, and must not drown them.
        size = 2.0 ** np.frexp(1 + np.abs(shift).max())[1]
        y, z = added(size * unit, 0, self.b), added(0, size * unit, self.b)
        return shift, (y - shift) / size, (z - shift) / size

    def check(
        self,
        predict: Callable[[np.ndarray, np.ndarray], np.ndarray],
        noise: np.ndarray,
        ends: tuple[np.ndarray, np.ndarray],
        deviation: np.ndarray | float = 0.0,
        span: float | None = None,
    ) -> None:
        """Refuse unless `predict(y, z)` is the step, for z of the size `noise`.

        The states y scatter by `deviation` about the line between the two `ends`. The times are
        those of the first steps, and of others up to the last of the `span`.
        """
        scheme, lam = self.level.scheme, self.lam
        if not (has_user_step(scheme) or self.advances):
            return
        steps = min(max(NUMBERS // lam.size // (_DEAR if self.advances else 1), FEWEST), MOST)
        late = np.geomspace(1, span or _FOR_EVER, steps - steps // 2).round().astype(int) - 1
        counts = np.r_[np.arange(steps // 2) % (span or _FOR_EVER), late]
        copy, generator, memories = self._copy(), np.random.default_rng(0), set()
        for k, share in enumerate(np.linspace(0, 1, steps)):
            scatter, z = generator.standard_normal((2, *lam.shape))
            y = (ends[0] + share * (ends[1] - ends[0]) + WIDTH * deviation * scatter)[..., None]
            z = (noise * z)[..., None] if k % 2 else np.zeros_like(y)  # noise would hide a small F
            with np.errstate(all="ignore"):
                try:
                    expected, found = predict(y, z), self._step(copy, y, z, self.b, counts[k])
                except LookupError as error:  # in a memory that lacks the steps left out here
                    raise _refusal(self.level, remembers=True) from error
                allowed = TOLERANCE * np.abs(expected - y).max() + 1e-300
                allowed += ROUND_OFF * np.abs(y).max()
                if not np.abs(found - expected).max() <= allowed:
                    afresh = self._step(self._copy(), y, z, self.b)
                    raise _refusal(self.level, remembers=np.abs(found - afresh).max() > allowed)
            if self.advances:  # weights that are kept do no harm, but a count may act later
                memories.add(Dependencies(copy.adapter.step.memory).digest)
        if len(memories) > 1:
            raise _refusal(self.level, remembers=True)


def _refusal(level: Level, remembers: bool) -> ValueError:
    start = f"scheme = {name_of(level.scheme)} has no exact law here, as its step"
    sample = "Sample it with expectation or time_average"
    if remembers:
        hint = (
            ". A step that averages the last two noises can also be written with no memory, as one "
            "with a 'blur' among its coefficients: see `postprocessed`"
        )
        return ValueError(
            f"{start} depends on earlier steps or on the time, or draws random numbers. {sample}"
            + ("" if has_advance(level.scheme) else hint)
        )
    return ValueError(
        f"{start} is not affine in y, F and w, mode by mode, on the states that the law takes. "
        f"{sample}"
    )
