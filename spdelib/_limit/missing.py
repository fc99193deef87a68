"""The modes beyond n, which are fast and nearly Gaussian, and can be averaged over."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .. import exact
from .._equation import basis
from .._equation.problem import Problem
from ..exact.gaussian import law_without_warning

_ROUND_OFF = 1e-13  # a variance that is so small beside its mean is that at a given end
_NO_VARIANCE = 1e-25  # and one below this counts as 0, however small the mean is
# Modes in each direction whose variances are found under a covariance. They come from a matrix
# with a row for each mode, so a square or a box can afford few.
_COVARIANCE_N_LINE, _COVARIANCE_N_OTHER = 128, 8
# The variance of the missing modes is summed point by point up to _NEAR_FACTOR times n, and at
# least up to _NEAR_N for the dimension. The rest is spread evenly, which is cheaper and cruder.
_NEAR_FACTOR = 4
_NEAR_N = {1: 512, 2: 64, 3: 24}


class Spread:
    """The standard deviation of the sum of the modes beyond n, at points of the domain."""

    def __init__(self, linear: Problem, variance: np.ndarray, n: int, beyond: float) -> None:
        self.space, self.beyond = linear.space, beyond
        self.variance = variance.copy()
        self.variance[basis.first(n, linear.dim)] = 0
        self.key = f"{self.variance.sum() + beyond:.8e}"
        self._known: dict[bytes, np.ndarray] = {}

    def deviation(self, axes: Sequence[np.ndarray]) -> np.ndarray:
        if (name := b"".join(x.tobytes() for x in axes)) not in self._known:
            square = self.space.contract(self.variance, axes, 2)
            inside = square > _ROUND_OFF * self.variance.sum() / self.space.volume + _NO_VARIANCE
            self._known[name] = np.sqrt(inside * (square + self.beyond / self.space.volume))
        return self._known[name]


class HighModes:
    """Those of an affine equation. A covariance counts by its diagonal, as its modes are tiny."""

    def __init__(self, linear: Problem) -> None:
        self.linear = linear
        if linear.covariance:
            n = _COVARIANCE_N_LINE if linear.dim == 1 else _COVARIANCE_N_OTHER
            rate = linear.relaxation_rates(n)
            variance = linear.noise_variances(n) * linear.strength**2 / (2 * rate)
            mean = linear.linear_part.mobilities(n) * linear.forcing(n) / rate
            self.law = exact.Gaussian(mean, variance, space=linear.space)
        else:
            self.law = law_without_warning(linear)
        law = self.law
        self._energy = law.variance + law.mean * (
            law.mean + 2 * linear.space.lift_coefficients(len(law.mean))
        )
        self._total = float(self._energy.sum()) + law.tail
        self._spreads: dict[int, Spread] = {}

    def energy(self, n: int) -> float:
        """What the modes beyond n add to E r^2."""
        return self._total - math.fsum(self._energy[basis.first(n, self.linear.dim)].ravel())

    def spread(self, n: int) -> Spread:
        if n not in self._spreads:
            dim, variance = self.linear.dim, self.law.variance
            near = variance[basis.first(max(_NEAR_FACTOR * n, _NEAR_N[dim]), dim)]
            beyond = max(0.0, float(variance.sum() - near.sum())) + self.law.tail
            self._spreads[n] = Spread(self.linear, near, n, beyond)
        return self._spreads[n]
