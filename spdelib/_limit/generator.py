"""The control variate L g, where L is the generator of the Galerkin equation dy = b dt + G dW.

For any smooth g, L g = b . grad g + (1/2) trace(G G' Hess g) has mean 0 under the invariant
measure. So phi - L g has the mean of phi, and no variance at all if g solves the Poisson equation
L g = phi - E phi (Assaraf and Caffarel's zero-variance principle). This g is not the noise's g.

Here g is a polynomial in a few variables v_j = asinh((z_j - centre_j) / scale_j). The z_j are the
leading modes, which are those of the largest variance, and under additive noise also a weighted
energy s of all other modes. asinh gives L g light tails. By Ito's formula,

    L g = sum over j of (L v_j) dg/dv_j + (1/2) sum over j, k of C_jk d^2 g / (dv_j dv_k),

where C_jk dt is the covariance of dv_j and dv_k. `controls` fits the coefficients of g.
"""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._discrete.backend import NUMPY
from .._discrete.chain import Chain
from .._discrete.level import Level
from .._discrete.terms import Multiplicative
from .._equation.basis import resize
from .._equation.problem import Problem

#: The scale of the first variable, in standard deviations. Typical states lie within it, so g is
#: nearly a polynomial in the modes there, and grows slowly outside.
ASINH_SCALE = 4.0
MODES_PER_VARIABLE = 2  #: At least so many, so that half of the modes or more are left for s.
_LEAST_DEGREE = 2  # This weighted degree holds the square of the first mode, which r^2 needs.
_MAX_DEGREE = 14  # With few variables, ever higher powers would be nearly linearly dependent.
_NEGLIGIBLE = 1e-9  # A mode that varies less, relatively, gets no variable: it would fit round-off.
# In the weighted degree of a monomial, each power counts with the weight of its variable, so that
# most monomials go to the modes that vary most. The weight is 1, plus _WEIGHT_PER_HALVING for each
# halving of the mode's variance, rounded.
_WEIGHT_PER_HALVING = 0.6
_MAX_EXTRA_WEIGHT = 4  # With this cap, a small mode can still enter at a modest degree.
# s has the weight of the last leading mode, within these bounds: it is a square, but of many modes.
_LEAST_ENERGY_WEIGHT, _MAX_ENERGY_WEIGHT = 2, 4


def _is_even(powers: np.ndarray, flips: np.ndarray) -> np.ndarray:
    """Return whether each monomial is unchanged by every symmetry.

    A row of `flips` is a symmetry, and marks the variables that change their signs together.
    """
    return ~(powers @ flips.T % 2).any(1)


def _exponents(weights: list[int], flips: np.ndarray, max_terms: int) -> np.ndarray:
    """Return a row of exponents for each monomial, sorted by their sums.

    The weighted degree is the highest that gives at most `max_terms` even monomials, within bounds.
    """

    def up_to(degree: int) -> np.ndarray:
        powers, degrees = np.zeros((1, 0), int), np.zeros(1, int)
        for weight in weights:
            rows, power = np.nonzero(degrees[:, None] + weight * np.arange(degree + 1) <= degree)
            powers, degrees = np.c_[powers[rows], power], degrees[rows] + weight * power
        return powers[np.argsort(powers.sum(1), kind="stable")]

    degree = _LEAST_DEGREE
    while degree < _MAX_DEGREE and _is_even(up_to(degree + 1), flips).sum() <= max_terms:
        degree += 1
    return up_to(degree)


class MonomialBasis:
    """The variables and the monomials of g, chosen and scaled from typical states."""

    def __init__(
        self,
        linear: Problem,
        p: Problem,
        states: np.ndarray,
        modes: int,
        max_terms: int,
        symmetries: Sequence[np.ndarray] = (),
        scale_exponent: float = 0.0,
        origin: float = 0.0,
    ) -> None:
        """Choose at most so many leading `modes`, from `states` that have the samples last.

        The linearised equation `linear` gives the rates at which modes relax. Each symmetry marks
        modes whose signs can change together, to no effect on g. The scale of a variable of weight
        w is multiplied by w^scale_exponent. Energy and signs are those of u - origin.
        """
        n, flat = len(states), states.reshape(-1, states.shape[-1])
        self.energy_n: int | None = None  #: If set, s is truncated to so many modes per direction.
        self.linear, self.origin, deviation = linear, origin, flat.std(1)
        # Modes are ranked by q / rate and not by the samples, so that round-off cannot change the
        # order. That is proportional to their variance under the linearised equation.
        size = p.noise_variances(n).ravel() / linear.relaxation_rates(n).ravel()
        order = np.argsort(-size.astype("f4"), kind="stable")
        order = order[: min(modes, len(flat) // MODES_PER_VARIABLE)]
        order = order[size[order] > _NEGLIGIBLE * size.max()]
        order = order[deviation[order] > _NEGLIGIBLE * (deviation.max() + np.abs(flat).max())]
        self.modes = np.unravel_index(order, states.shape[:-1])  #: The leading modes.
        self.centre, scale = flat[order].mean(1), ASINH_SCALE * deviation[order]
        halvings = [math.log2(size[order[0]] / size[k]) for k in order]
        weights = [1 + min(_MAX_EXTRA_WEIGHT, round(_WEIGHT_PER_HALVING * h)) for h in halvings]
        s = self.energy(flat, *self.energy_coefficients(n))
        if p.additive and s.std() > 0:
            self.centre, scale = np.r_[self.centre, s.mean()], np.r_[scale, ASINH_SCALE * s.std()]
            weights.append(max(_LEAST_ENERGY_WEIGHT, min(_MAX_ENERGY_WEIGHT, weights[-1])))
        count, self.scale = len(weights), scale * np.array(weights) ** scale_exponent
        flips = np.zeros((len(symmetries), count), int)
        for row, flipped in zip(flips, symmetries, strict=True):
            row[: len(order)] = flipped.ravel()[order]
        flipped = np.flatnonzero(flips.any(0))
        self.centre[flipped] = 0 - p.space.offset(n, origin).ravel()[order[flipped]]
        #: The exponents of all monomials. The odd ones are needed as derivatives of the even ones.
        self.powers = _exponents(weights, flips, max_terms)
        self.even = np.flatnonzero(_is_even(self.powers, flips))  #: The monomials that g may have.
        #: The pairs of variables (j, k), with j <= k, for which C_jk can differ from 0.
        self.pairs = [
            (j, k) for j in range(count) for k in range(j, count) if j == k or not p.diagonal
        ]

    def energy_coefficients(self, n: int) -> tuple[np.ndarray, np.ndarray, float]:
        """Return the weights, the shifts and the mean with which `energy` finds s on n modes.

        A weight is 1 / rate, or 0 for a leading mode. The shifts come from nonzero boundary values,
        under which r^2 has a part that is linear in the modes.
        """
        linear, dim = self.linear, self.linear.dim
        weights = 1 / linear.relaxation_rates(n).ravel()
        if self.energy_n:
            weights *= resize(np.ones((self.energy_n,) * dim), n, dim).ravel()
        weights[np.ravel_multi_index(self.modes, (n,) * dim)] = 0
        q = linear.noise_variances(n).ravel() * linear.strength**2
        shift = 4 * linear.space.offset(n, self.origin).reshape(-1, 1)
        return weights, shift, float(weights**2 @ q / 2)

    @staticmethod
    def energy(y: np.ndarray, weights: np.ndarray, shift: np.ndarray, mean: float) -> np.ndarray:
        """Return s. Its approximate mean is subtracted, so that s hardly changes with n."""
        return weights @ (y * (y + shift)) - mean

    @cached_property
    def derivatives(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The first derivatives of the monomials in each variable, then the second for `pairs`.

        Each is a pair (factor, lower): the derivative of monomial k is factor[k] times the monomial
        lower[k].
        """
        index, result = {tuple(row): k for k, row in enumerate(self.powers.tolist())}, []
        for variables in [*((j,) for j in range(len(self.scale))), *self.pairs]:
            powers, factor = self.powers.copy(), np.ones(len(self.powers))
            for j in variables:
                factor, powers[:, j] = factor * powers[:, j], np.maximum(powers[:, j] - 1, 0)
            result.append((factor, np.array([index[tuple(row)] for row in powers.tolist()])))
        return result

    @cached_property
    def recurrence(self) -> tuple[np.ndarray, np.ndarray]:
        """(lower, variable), such that monomial k > 0 is monomial lower[k] times v[variable[k]]."""
        variable = self.powers.argmax(1)
        return np.array([self.derivatives[j][1][k] for k, j in enumerate(variable)]), variable

    def monomials(self, v: np.ndarray) -> np.ndarray:
        """Return every monomial of the variables v, with the samples last."""
        return NUMPY.monomials(*self.recurrence, v)


class Generator:
    """The generator L of one level, acting on the monomials of a basis.

    With the `coefficients` of g, it is that level's control variate: calling it returns L g.
    """

    def __init__(
        self, basis: MonomialBasis, level: Level, coefficients: np.ndarray | None = None
    ) -> None:
        p, n = level.problem, level.n
        self.basis, self.lam = basis, p.eigenvalues(n).reshape(-1, 1)
        #: The flat indices of the leading modes on this level.
        self.leading: Any = np.ravel_multi_index(basis.modes, (n,) * p.dim)
        self.energy_coefficients, self.q = basis.energy_coefficients(n), level.modes.q.ravel()
        self.Q = p.noise_covariance(n) * p.strength**2 if p.covariance else None
        self.rows, self.columns = np.array(basis.pairs).T
        if coefficients is not None:
            #: The coefficients of each derivative of g, in the order of `basis.derivatives`.
            self.table = np.zeros((len(basis.derivatives), len(basis.powers)))
            for row, (factor, lower) in zip(self.table, basis.derivatives, strict=True):
                np.add.at(row, lower[basis.even], factor[basis.even] * coefficients)
            parts = self.table, basis.centre, basis.scale, self.energy_coefficients[0], self.leading
            #: A part of the key of a checkpoint.
            self.key = hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest()

    def _covariances(self, chain: Chain, grad_s: np.ndarray) -> np.ndarray:
        """Return grad z_j . G G' grad z_k for each of the basis's pairs (j, k)."""
        shape = len(self.lam), chain.y.shape[-1]
        gradients: Any = np.zeros((len(self.basis.scale), *shape))
        gradients[len(self.leading) :] = grad_s.reshape(shape)
        gradients[range(len(self.leading)), self.leading] = 1
        if isinstance(noise := chain.noise, Multiplicative):
            g = noise.g(chain.y)
            for row in gradients:
                row[...] = noise.times_g(row.reshape(chain.y.shape), g).reshape(shape)
        times_Q = self.q[:, None] * gradients if self.Q is None else self.Q @ gradients
        return np.einsum("jis,kis->jks", gradients, times_Q)[self.rows, self.columns]

    def _ito_terms(self, chain: Chain) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return v at the chain's state, and the factors of the first and second derivatives in L.

        Under diagonal noise this is plain arithmetic, which the compiled back end can trace.
        """
        basis, backend, y, p = self.basis, chain.backend, chain.y, chain.level.problem
        flat_weights, flat_shift, mean = self.energy_coefficients
        shape, flat = (*(chain.level.n,) * p.dim, 1), (self.lam, self.q, flat_weights, flat_shift)
        lam, q, weights, shift = (array.reshape(shape) for array in flat)
        b, grad_s = chain.F.precompute(y) - lam * y, weights * (2 * y + shift)
        select = np.zeros((len(basis.scale), lam.size))  # Row j picks mode z_j, and is 0 for s.
        select[range(len(self.leading)), self.leading] = 1
        is_s, scale = 1 - select.sum(1, keepdims=True), basis.scale[:, None]
        s = backend.inner(weights, y * (y + shift)) - mean
        drift_of_s = backend.inner(grad_s, b) + float(flat_weights @ self.q)
        x = (backend.product(select, y) + is_s * s - basis.centre[:, None]) / scale
        drift, square = backend.product(select, b) + is_s * drift_of_s, 1 + x * x
        dv = 1 / (np.sqrt(square) * scale)  # The first and second derivatives of v in z.
        d2v = -dv * x / (square * scale)
        if p.diagonal:
            variances = select @ q.reshape(-1, 1) + is_s * backend.inner(q, grad_s * grad_s)
            diffusion = variances * dv * dv / 2
        else:
            covariances, same = self._covariances(chain, grad_s), self.rows == self.columns
            variances = covariances[same]
            diffusion = covariances * dv[self.rows] * dv[self.columns] * (1 - same / 2)[:, None]
        return np.arcsinh(x), dv * drift + d2v * variances / 2, diffusion

    def factors(self, chain: Chain) -> tuple[np.ndarray, np.ndarray]:
        """Return v at the chain's state, and the factor in L of each of `basis.derivatives`."""
        v, *factors = self._ito_terms(chain)
        return v, np.vstack(factors)

    def of_monomials(self, chain: Chain) -> np.ndarray:
        """Return L of every monomial that g may have, in the shape (monomials, samples)."""
        v, factors = self.factors(chain)
        monomials, even = self.basis.monomials(v), self.basis.even
        total = np.zeros((len(even), v.shape[1]))
        for row, (factor, lower) in zip(factors, self.basis.derivatives, strict=True):
            used = np.flatnonzero(factor[even])
            total[used] += monomials[lower[even[used]]] * factor[even[used], None] * row
        return total

    def __call__(self, chain: Chain) -> np.ndarray:
        """Return L g at the chain's state, for each sample."""
        backend, (v, *factors) = chain.backend, self._ito_terms(chain)
        monomials = backend.monomials(*self.basis.recurrence, v)
        tables = np.split(self.table, [len(self.basis.scale)])
        first, second = (
            backend.inner(factor, backend.product(table, monomials))
            for table, factor in zip(tables, factors, strict=True)
        )
        return first + second


@dataclass(frozen=True)
class Fit:
    """A fitted polynomial g, and how well it did on paths that were not used to fit it."""

    basis: MonomialBasis
    coefficients: np.ndarray
    deviation: float  #: The standard deviation of phi - L g.
    variance: float  #: The average of phi - L g over a long time T has the variance `variance` / T.
    gain: float  #: The same for phi, divided by `variance`.

    def control(self, level: Level) -> Generator:
        """Return the control variate L g for this level."""
        return Generator(self.basis, level, self.coefficients)
