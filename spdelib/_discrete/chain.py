"""The Markov chain of one level, for one block of samples: its state and its step.

This is the engine's counterpart of `core.schemes.Chain`, for any equation and either form of
scheme. A scheme with `coefficients` is given the arrays as they are. A scheme with `advance` is
reached through an `AdvanceAdapter`.
"""

import itertools
import math
import weakref
from functools import partial

import numpy as np
from scipy.special import exprel

from .._equation import basis, schemes
from . import stages
from .adapter import AdvanceAdapter, unit_deviation
from .backend import NUMPY, Backend
from .blow_up import NotFinite
from .level import Level
from .terms import Additive, Drift, Multiplicative, per_sample
from .trial import convolution_rates, copy_scheme


class Chain:
    """`y` holds the active modes, with the samples last. It is in float64 at either precision.

    `fine` is the step of the normals that drive the chain. F is evaluated in `dtype`.
    """

    def __init__(
        self, level: Level, fine: float, samples: int, dtype: basis.Real, backend: Backend = NUMPY
    ) -> None:
        p, active, users = level.problem, level.modes.active, not schemes.built_in(level.scheme)
        self.scheme = copy_scheme(level.scheme) if users else level.scheme
        self.level, self.dtype, self.backend = level, dtype, backend.for_function("f")
        self.fine, self.stride = fine, round(level.tau / fine)
        self.modes, lam = basis.first(active, p.dim), p.eigenvalues(active)
        if advances := schemes.has_advance(self.scheme):
            c = {"spread": unit_deviation(self.scheme, lam, level.tau)}
        else:
            c = dict(self.scheme.coefficients(lam, level.tau))
        # The normals of a step are a sum over the fine steps, with this standard deviation.
        deviation = np.sqrt(self._variance_of_sum(lam))
        if p.covariance:  # The normals then arrive multiplied by the square root of Q.
            size = p.strength + 0 * lam
        else:
            size = np.sign(p.strength) * np.sqrt(level.modes.q[self.modes])
        #: The standard deviation of the noise that the scheme adds to what is observed, if any.
        self.blur = (c.pop("blur") * size)[..., None] if "blur" in c else None
        self.noise = (Additive if p.additive else Multiplicative)(
            level, c["spread"], size / deviation, samples, dtype, backend.for_function("g")
        )
        self.adapter = None
        if advances:
            unit = (1.0 if p.covariance else np.sqrt(level.modes.variances)) / deviation
            drift = partial(Chain._drift, weakref.proxy(self))  # A cycle would outlive the block.
            self.adapter = AdvanceAdapter(
                level, self.scheme, dtype, c["spread"] * unit, drift, self.noise
            )
        c["spread"] = c["spread"] * size / deviation
        self.c = {
            k: per_sample(v, samples, np.float64 if k == "decay" else dtype) for k, v in c.items()
        }
        self.F = Drift(level, active, samples, dtype, self.backend)
        timed = users and not advances and "t" in p.f.variables
        self._stages = stages.find(level.scheme, level.tau) if timed else None
        self.y = per_sample(level.modes.initial[self.modes], samples, np.float64)
        #: The initial state on all n modes, for each sample or as one column for all.
        self.initial = level.modes.initial[..., None]
        self._lowest_mode = (0,) * p.dim

    def _variance_of_sum(self, lam: np.ndarray) -> float | np.ndarray:
        """Return the variance of the sum of the fine normals in one step; see `coupling`."""
        level = self.level
        if not level.convolved or self.stride == 1:
            return self.stride
        rates = convolution_rates(level.scheme, lam, self.fine)
        rates = lam if rates is None else rates
        return self.stride * exprel(-2 * rates * level.tau) / exprel(-2 * rates * self.fine)

    def start_from(self, states: np.ndarray) -> None:
        """Give each sample its own initial state."""
        self.initial = basis.resize(states, self.level.n, self.level.problem.dim)
        self.y[...] = self.initial[self.modes]

    @property
    def lowest(self) -> np.ndarray:
        """The coefficient of the lowest mode, for each sample."""
        return self.y[self._lowest_mode]

    @property
    def finite(self) -> bool:
        """Whether the lowest mode is finite. A transform spreads a NaN in any mode to that one."""
        lowest = self.y[self._lowest_mode]
        return math.isfinite(lowest.dot(lowest))

    def advance(self, z: np.ndarray, step: int) -> None:
        """Take the step of a run that ends at this fine step, as `core.loop.Stepper` asks."""
        F = self.first_drift() if step == self.stride else None
        self.move(z[self.modes], (step - self.stride) * self.fine, F)
        if not self.finite:
            raise NotFinite(self.level, step)

    def move(self, z: np.ndarray, t: float, F: schemes.Drift | None = None) -> None:
        """Take a step from the elapsed time t. `z` holds the summed normals of the active modes."""
        if self.adapter:
            return self.adapter.move(self.y, z, t)
        w = self.noise(z, self.y, t)
        self.F.begin_step(t)
        F = F or (self.F if self._stages is None else self._timed_drift(self._stages))
        self.scheme.step(self.c, self.y, F, w)

    def _drift(self, y: np.ndarray, t: float) -> np.ndarray:
        """Look F up at each call, as the compiled path may replace it after the chain is made."""
        return self.F.at(y, t)

    def _timed_drift(self, known: stages.Stages) -> schemes.Drift:
        """Return F for one step of a user's scheme, which gives each call its stage's time."""
        times, calls, time = self.F.times, itertools.count(), 0.0

        def F(y: np.ndarray) -> np.ndarray:
            nonlocal time
            if next(calls) < len(known.times):
                time = next(times)
            elif not known.iterates:
                raise stages.unknown(self.scheme, "their number depends on the state")
            self.F.times = itertools.repeat(time)
            return self.F(y)

        return F

    def first_drift(self) -> schemes.Drift | None:
        """Return F for the first step, if u0 has modes that the chain drops but that act on F."""
        level = self.level
        if level.modes.active == level.n:
            return None
        drift = Drift(level, level.n, self.initial.shape[-1], self.dtype, self.backend)
        change = np.broadcast_to(drift(self.initial)[self.modes], self.y.shape).copy()
        return lambda _: change
