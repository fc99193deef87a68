"""One level for one block of samples: its state and its step."""

from __future__ import annotations

import itertools
import math
import weakref
from functools import partial

import numpy as np
from scipy.special import exprel

from .._equation import basis, schemes
from .._equation.basis import Real
from . import stages
from .backend import NUMPY, Kit
from .drift import Drift, across
from .increments import Additive, Multiplicative
from .level import Level, built_in
from .rates import rates as own_rates
from .step_parts import Stepper, spread
from .trial import private


class Chain:
    """The state `y` of a level, holding its live modes, in float64 at either precision."""

    def __init__(
        self, level: Level, fine: float, samples: int, dtype: Real, kit: Kit = NUMPY
    ) -> None:
        p, own = level.problem, not built_in(level.scheme)
        self.scheme = private(level.scheme) if own else level.scheme
        self._kit = kit._serving("f")
        self.level, self.dtype, self.stride = level, dtype, round(level.tau / fine)
        self.modes = basis.first(level.live, p.dim)
        lam = p.eigenvalues(level.live)
        advances = schemes.has_advance(self.scheme)
        c = (
            {"spread": spread(self.scheme, lam, level.tau)}
            if advances
            else dict(self.scheme.coefficients(lam, level.tau))
        )
        variance: float | np.ndarray = self.stride  # of the sum of fine increments in one step
        if level.convolved and self.stride > 1:
            rates = own_rates(level.scheme, lam, fine)
            rates = lam if rates is None else rates
            variance = self.stride * exprel(-2 * rates * level.tau) / exprel(-2 * rates * fine)
        # Under a covariance, the normals arrive with their sizes.
        size = (
            np.sign(p.strength) * np.sqrt(level.q[self.modes])
            if not p.covariance
            else p.strength + 0 * lam
        )
        self.blur = (c.pop("blur") * size)[..., None] if "blur" in c else None
        kind = Additive if p.additive else Multiplicative
        self.noise = kind(
            level, c["spread"], size / np.sqrt(variance), samples, dtype, kit._serving("g")
        )
        self._stepper = None
        if advances:
            unit = (1.0 if p.covariance else np.sqrt(level._variances)) / np.sqrt(variance)
            drift = partial(Chain._drift, weakref.proxy(self))  # a cycle would outlive the block
            self._stepper = Stepper(
                level, self.scheme, dtype, c["spread"] * unit, drift, self.noise
            )
        c["spread"] = c["spread"] * size / np.sqrt(variance)
        self.c = {
            k: across(v, samples, np.float64 if k == "decay" else dtype) for k, v in c.items()
        }
        self.F = Drift(level, level.live, samples, dtype, self._kit)
        timed = own and not advances and "t" in p.f.variables
        self._stages = stages.find(level.scheme, level.tau) if timed else None
        self.y = across(level.start[self.modes], samples, np.float64)
        self._start = level.start[..., None]  # on all modes, for one sample or for each
        self._first = (0,) * p.dim

    def _begin(self, states: np.ndarray) -> None:
        """Start each sample from its own state."""
        self._start = basis.resize(states, self.level.n, self.level.problem.dim)
        self.y[...] = self._start[self.modes]

    @property
    def lowest(self) -> np.ndarray:
        return self.y[self._first]

    @property
    def finite(self) -> bool:
        """A transform spreads a NaN to every mode, so the lowest one is enough to watch."""
        lowest = self.lowest
        return math.isfinite(lowest.dot(lowest))

    def move(self, z: np.ndarray, t: float, F: schemes.Drift | None = None) -> None:
        """A step from time t, with the summed increments z of the live modes."""
        if self._stepper:
            return self._stepper._move(self.y, z, t)
        w = self.noise(z, self.y, t)
        self.F.begin(t)
        self.scheme.step(self.c, self.y, F or self._counted(), w)

    def _drift(self, y: np.ndarray, t: float) -> np.ndarray:
        """The compiled path may replace F after this chain is made."""
        return self.F._at(y, t)

    def _counted(self) -> schemes.Drift:
        """F for one step, which must know the time of each call that a user's scheme makes."""
        known_stages, calls, time = self._stages, itertools.count(), 0.0
        if known_stages is None:
            return self.F
        known = self.F.times

        def F(y: np.ndarray) -> np.ndarray:
            nonlocal time
            if next(calls) < len(known_stages.times):
                time = next(known)
            elif not known_stages.iterates:
                raise stages.unknown(self.scheme, "their number depends on the state")
            self.F.times = itertools.repeat(time)
            return self.F(y)

        return F

    def _first_drift(self) -> schemes.Drift | None:
        """F for the first step, if that differs: the modes that die in it still act on it."""
        level = self.level
        if level.live == level.n:
            return None
        whole = Drift(level, level.n, self._start.shape[-1], self.dtype, self._kit)(self._start)
        change = np.broadcast_to(whole[self.modes], self.y.shape).copy()
        return lambda _: change

    def step(self, z: np.ndarray, first: bool, t: float = 0.0) -> bool:
        """Advance from time t with the summed increments z. False if the state is not finite."""
        self.move(z[self.modes], t, self._first_drift() if first else None)
        return self.finite
