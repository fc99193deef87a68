"""Allow for the modes that a level lacks or does not resolve, by the linearised equation.

High modes relax quickly and are nearly Gaussian, with the variances that they have under the
linearised equation. This has three uses.

- `HighModes` gives the energy of the modes beyond n, and the standard deviation of their sum at
  each point. A level adds that energy to r^2, and averages f and phi over a Gaussian perturbation
  of u with that standard deviation.
- `FineScaleCheck` estimates a bias in n that the first differences in n cannot show.
- `stiff_mode_bias` estimates a bias in tau that the first differences in tau cannot show.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from .._discrete.level import Level
from .._discrete.terms import Drift
from .._equation import basis
from .._equation.problem import Problem
from .._reading.observables import Observable
from ..core import noise
from ..exact.gaussian import Gaussian, law_without_warning
from .task import BOUND_SIGMAS

# A variance of u(x) that is below this share of its mean over x is round-off, as at a boundary on
# which u is given.
_ROUND_OFF = 1e-13
_NO_VARIANCE = 1e-25  # A variance below this counts as 0, however small that mean is.
# Under a covariance, the variances of so many modes in each direction are found. They come from a
# matrix with a row for each mode, so a square or a box can afford few.
_COVARIANCE_N_1D, _COVARIANCE_N_2D_3D = 128, 8
# The variance of the high modes is summed point by point up to _POINTWISE_FACTOR times n, and at
# least up to _POINTWISE_N for the dimension. The rest is spread evenly: cheaper, but cruder.
_POINTWISE_FACTOR = 4
_POINTWISE_N = {1: 512, 2: 64, 3: 24}

# The modes of `FineScaleCheck` in each direction, by the dimension. More would find finer features,
# and cost more on every state.
_FINE_N = {1: 256, 2: 32, 3: 12}
_FINE_SAMPLES = 128  # More would tell a smaller change from noise, but each holds all those modes.
_SIGNIFICANT = 4  # A change counts from so many standard errors, so that noise alone finds nothing.

# `stiff_mode_bias` perturbs at most so many modes in each direction, by the dimension. That caps
# the cost of its two Gaussian laws.
_STIFF_N = {1: 128, 2: 16, 3: 8}
_PERTURBATIONS = 4  # For each state. They cut the standard error, and need no new paths.


class PointwiseDeviation:
    """The standard deviation sigma(x) of the sum of the modes beyond n.

    sigma(x)^2 is the sum of variance_k e_k(x)^2 over the given modes beyond n, plus `beyond`
    divided by the volume. `beyond` is the total variance of all further modes. Where the sum
    vanishes, so does sigma.
    """

    def __init__(self, linear: Problem, variance: np.ndarray, n: int, beyond: float) -> None:
        self.space, self.beyond, self.variance = linear.space, beyond, variance.copy()
        self.variance[basis.first(n, linear.dim)] = 0
        self.key = f"{self.variance.sum() + beyond:.8e}"  #: A part of the key of a checkpoint.
        self._cache: dict[bytes, np.ndarray] = {}

    def deviation(self, axes: Sequence[np.ndarray]) -> np.ndarray:
        """Return sigma on the grid that has these points in each direction."""
        if (grid := b"".join(x.tobytes() for x in axes)) not in self._cache:
            square = self.space.contract(self.variance, axes, 2)
            inside = square > _ROUND_OFF * self.variance.sum() / self.space.volume + _NO_VARIANCE
            self._cache[grid] = np.sqrt(inside * (square + self.beyond / self.space.volume))
        return self._cache[grid]


class HighModes:
    """The modes beyond any n, under the invariant measure of an affine equation.

    Of a covariance, only the diagonal is used, as its high modes are tiny.
    """

    def __init__(self, linear: Problem) -> None:
        if linear.covariance:
            n = _COVARIANCE_N_1D if linear.dim == 1 else _COVARIANCE_N_2D_3D
            rate = linear.relaxation_rates(n)
            variance = linear.noise_variances(n) * linear.strength**2 / (2 * rate)
            mean = linear.linear_part.mobilities(n) * linear.forcing(n) / rate
            law = Gaussian(mean, variance, space=linear.space)
        else:
            law = law_without_warning(linear)
        self.linear, self.law = linear, law
        lift = linear.space.lift_coefficients(len(law.mean))  # It carries the boundary values.
        self._energy = law.variance + law.mean * (law.mean + 2 * lift)
        self._total = float(self._energy.sum()) + law.tail
        self._deviations: dict[int, PointwiseDeviation] = {}

    def energy(self, n: int) -> float:
        """Return what the modes beyond n add to E r^2."""
        return self._total - math.fsum(self._energy[basis.first(n, self.linear.dim)].ravel())

    def pointwise(self, n: int) -> PointwiseDeviation:
        """Return the standard deviation of the sum of the modes beyond n, as a function of x."""
        if n not in self._deviations:
            dim, variance = self.linear.dim, self.law.variance
            near = variance[basis.first(max(_POINTWISE_FACTOR * n, _POINTWISE_N[dim]), dim)]
            beyond = max(0.0, float(variance.sum() - near.sum())) + self.law.tail
            self._deviations[n] = PointwiseDeviation(self.linear, near, n, beyond)
        return self._deviations[n]


def _measure(level: Level, phi: Observable, y: np.ndarray) -> np.ndarray:
    """Return phi of states that have the samples last."""
    return level.field.measure(phi, np.moveaxis(y, -1, 0))


def _gaussian_noise(variance: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return centred normals of the shape of y, from a fixed seed, with these modes' variances."""
    deviation = np.sqrt(basis.resize(variance, len(y), y.ndim - 1))[..., None]
    return deviation * noise.Normals(y.shape).draw(noise.bits(0))[0]


class FineScaleCheck:
    """A comparison of phi on states with very many modes, and on their first n modes.

    Differences between levels cannot show a source in f, or a weight in phi, that is finer than
    all of the levels. So typical states y are extended by modes that are in equilibrium with the
    drift: mode k is F_k(y) / rate_k, plus its Gaussian noise.
    """

    def __init__(
        self,
        level_at: Callable[[int], Level],
        phi: Observable,
        linear: Problem,
        high: HighModes | None,
        y: np.ndarray | None,
    ) -> None:
        """Extend the states y, which have the samples first. If y is None, fill in every mode.

        `level_at(n)` returns the level with n modes. `high` is the `HighModes`, or None to add no
        noise.
        """
        self.level_at, self.phi, dim = level_at, phi, linear.dim
        self.fine = level_at(n := _FINE_N[dim])
        low = np.repeat(linear.rest_state(n)[..., None], _FINE_SAMPLES, -1)
        added = np.ones((*(n,) * dim, 1))  # This is 1 for the modes that are filled in.
        if y is not None:
            low = basis.resize(np.moveaxis(y[np.arange(_FINE_SAMPLES) % len(y)], 0, -1), n, dim)
            added[basis.first(y.shape[1], dim)] = 0
        rate = linear.relaxation_rates(n)[..., None]
        self.noise = added * _gaussian_noise(high.law.variance, low) if high else np.zeros_like(low)
        with np.errstate(all="ignore"):
            drift = Drift(self.fine, n, _FINE_SAMPLES, np.float64).untamed(low)
            self.states = low + added * drift / rate + self.noise
            self.values = _measure(self.fine, phi, self.states)
        self._cache: dict[int, float] = {}

    def bias(self, n: int) -> float:
        """Bound how much of the mean of phi is missed with n modes, or return 0 if none is seen."""
        if n < self.fine.n and n not in self._cache:
            first = basis.first(n, self.states.ndim - 1)
            antithetic = self.states - 2 * self.noise  # This cancels most of the variance.
            antithetic[first] = self.states[first]
            with np.errstate(all="ignore"):
                fine = (self.values + _measure(self.fine, self.phi, antithetic)) / 2
                changes = fine - _measure(self.level_at(n), self.phi, self.states[first])
                mean, stderr = abs(changes.mean()), changes.std() / math.sqrt(_FINE_SAMPLES)
            significant = mean > _SIGNIFICANT * stderr
            self._cache[n] = float(mean + BOUND_SIGMAS * stderr) if significant else 0.0
        return self._cache.get(n, 0.0)


def stiff_mode_bias(level: Level, phi: Observable, linear: Problem, states: np.ndarray) -> float:
    """Bound the bias of phi from the level's error in the modes that relax within one step.

    Under a mobility, that error falls so slowly, and so unevenly from mode to mode, that the first
    differences in tau can cancel while most of the bias is still to come. So each of the typical
    `states` y, which have the samples first, is perturbed by a Gaussian z. The variance of z_k is
    the absolute error of the scheme in the variance of mode k of the linearised equation. The
    result is the size of the mean of (phi(y + z) + phi(y - z)) / 2 - phi(y), plus a standard error.
    """
    n = min(level.n, _STIFF_N[linear.dim])
    discrete = law_without_warning(linear, n, level.tau, scheme=level.scheme)
    y = basis.resize(np.moveaxis(np.repeat(states, _PERTURBATIONS, 0), 0, -1), level.n, linear.dim)
    z = _gaussian_noise(np.abs(discrete.variance - law_without_warning(linear, n).variance), y)
    with np.errstate(all="ignore"):
        centre, up, down = (_measure(level, phi, state) for state in (y, y + z, y - z))
        changes = np.nan_to_num((up + down) / 2 - centre)
    return float(abs(changes.mean()) + changes.std() / math.sqrt(changes.size))
