"""Control variates from the generator of the Galerkin equation dy = b dt + G dW.

For any smooth g, L g = b . grad g + (1/2) trace(G G' Hess g) has mean 0 under the invariant law.
So phi - L g has the mean of phi, and no variance at all if g solves L g = phi - mean (Assaraf and
Caffarel's zero-variance principle). Here g is a polynomial in a few variables: the slowest modes,
and a weighted energy s of all others. Each passes through asinh, so that L g has light tails.
"""

from __future__ import annotations

import hashlib
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._discrete.backend import NUMPY
from .._discrete.chain import Chain
from .._discrete.level import Level
from .._discrete.terms import Multiplicative
from .._equation.basis import resize
from .._equation.problem import Problem

# Deviations, beyond which asinh takes hold of the slowest mode. Typical states lie within them, so
# g is nearly a polynomial there, and grows slowly outside.
SOFT = 4.0
_LEAST_DEGREE = 2  # the weighted degree that holds the square of the slowest mode, as r^2 needs
_TOP_DEGREE = 14  # a cap for few variables, where ever higher powers would be nearly dependent
_MODES_PER_VARIABLE = 2  # at least, so that half of the modes or more are left for the energy s
_NEGLIGIBLE = 1e-9  # a mode that varies less, relatively, gets no variable: it would fit round-off
# A variable counts several times in a degree, so that most monomials go to the modes that vary
# most. It counts once, and this much more for each halving of its mode's variance ...
_WEIGHT_PER_HALVING = 0.6
_MOST_EXTRA_WEIGHT = 4  # ... up to this, so that a small mode can still enter at a modest degree
# s counts as the last of those modes, within these bounds: it is a square, but sums many modes.
_LEAST_ENERGY_WEIGHT, _MOST_ENERGY_WEIGHT = 2, 4


def _powers(weights: list[int], flips: np.ndarray, most: int, top: int = _TOP_DEGREE) -> np.ndarray:
    """The exponents of monomials, up to the highest weighted degree with at most so many even ones.

    A row of `flips` marks variables that change their signs together.
    """

    def up_to(degree: int) -> np.ndarray:
        powers, spent = np.zeros((1, 0), int), np.zeros(1, int)
        for weight in weights:
            rows, own = np.nonzero(spent[:, None] + weight * np.arange(degree + 1) <= degree)
            powers, spent = np.c_[powers[rows], own], spent[rows] + weight * own
        return powers[np.argsort(powers.sum(1), kind="stable")]

    degree = _LEAST_DEGREE
    while degree < top and _even(up_to(degree + 1), flips).sum() <= most:
        degree += 1
    return up_to(degree)


def _even(powers: np.ndarray, flips: np.ndarray) -> np.ndarray:
    return ~(powers @ flips.T % 2).any(1)


class Polynomials:
    """The monomials that g is made of, chosen and scaled from typical states."""

    def __init__(
        self,
        linear: Problem,
        p: Problem,
        states: np.ndarray,
        modes: int,
        most: int,
        _symmetries: Sequence[np.ndarray] = (),
        _later: float = 0.0,
    ) -> None:
        """`states` has the modes first. `linear` gives the rates at which they relax.

        Each symmetry marks modes whose signs can change together, to no effect on g. For a
        variable that counts w times in a degree, asinh takes hold w^later times further out.
        """
        n, flat = len(states), states.reshape(-1, states.shape[-1])
        self.reach: int | None = None  #: if set, s takes in no more modes than these
        self.linear, deviation = linear, flat.std(1)
        # The order comes from the equation, so that round-off cannot change it.
        size = p.noise_variances(n).ravel() / self._rates(n)
        own = min(modes, len(flat) // _MODES_PER_VARIABLE)
        order = np.argsort(-size.astype("f4"), kind="stable")[:own]
        order = order[size[order] > _NEGLIGIBLE * size.max()]
        order = order[deviation[order] > _NEGLIGIBLE * (deviation.max() + np.abs(flat).max())]
        self.modes = np.unravel_index(order, states.shape[:-1])
        self.centre, self.scale = flat[order].mean(1), SOFT * deviation[order]
        weights = [
            1 + min(_MOST_EXTRA_WEIGHT, round(_WEIGHT_PER_HALVING * math.log2(size[order[0]] / s)))
            for s in size[order]
        ]
        energy = self.energy(flat, *self.rest(n))
        if p.additive and (spread := float(energy.std())) > 0:
            middle = float(energy.mean())
            self.centre, self.scale = np.r_[self.centre, middle], np.r_[self.scale, SOFT * spread]
            weights.append(max(_LEAST_ENERGY_WEIGHT, min(_MOST_ENERGY_WEIGHT, weights[-1])))
        count, self.scale = len(weights), self.scale * np.array(weights) ** _later
        flips = np.zeros((len(_symmetries), count), int)
        for row, marks in zip(flips, _symmetries, strict=True):
            row[: len(order)] = marks.ravel()[order]
        self.centre[flips.any(0)] = 0
        self.powers = _powers(weights, flips, most)
        self._even = np.flatnonzero(_even(self.powers, flips))  #: the monomials that g may have
        self.pairs = [
            (j, k) for j in range(count) for k in range(j, count) if j == k or not p.diagonal
        ]

    def _rates(self, n: int) -> np.ndarray:
        return self.linear.relaxation_rates(n).ravel()

    def rest(self, n: int) -> tuple[np.ndarray, np.ndarray, float]:
        """What `energy` needs on n modes. With given ends, r^2 is linear in the modes as well."""
        weights = 1 / self._rates(n)
        if self.reach:
            weights *= resize(np.ones((self.reach,) * self.linear.dim), n, self.linear.dim).ravel()
        weights[np.ravel_multi_index(self.modes, (n,) * self.linear.dim)] = 0
        q = self.linear.noise_variances(n).ravel() * self.linear.strength**2
        return (
            weights,
            4 * self.linear.space.lift_coefficients(n).reshape(-1, 1),
            float(weights**2 @ q / 2),
        )

    @staticmethod
    def energy(y: np.ndarray, weights: np.ndarray, shift: np.ndarray, mean: float) -> np.ndarray:
        """s, less about its mean, so that it hardly changes with n."""
        return weights @ (y * (y + shift)) - mean

    @cached_property
    def _index(self) -> dict[tuple[int, ...], int]:
        return {tuple(row): k for k, row in enumerate(self.powers.tolist())}

    def _lowered(self, variables: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        """The derivative of each monomial in these variables: a factor, and which monomial."""
        powers, factor = self.powers.copy(), np.ones(len(self.powers))
        for j in variables:
            factor, powers[:, j] = factor * powers[:, j], np.maximum(powers[:, j] - 1, 0)
        return factor, np.array([self._index[tuple(row)] for row in powers.tolist()])

    @cached_property
    def derivatives(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The first derivatives, and then the second ones for `pairs`."""
        return [
            self._lowered(own) for own in [*((j,) for j in range(len(self.scale))), *self.pairs]
        ]

    @cached_property
    def _recipe(self) -> tuple[np.ndarray, np.ndarray]:
        """For each monomial: a lower one, and the variable that it lacks."""
        variable = self.powers.argmax(1)
        return np.array([self.derivatives[j][1][k] for k, j in enumerate(variable)]), variable

    def monomials(self, v: np.ndarray) -> np.ndarray:
        return NUMPY.monomials(*self._recipe, v)


class Generator:
    """L of one level, acting on polynomials. With `coefficients` it is a control for that level."""

    def __init__(
        self, basis: Polynomials, level: Level, coefficients: np.ndarray | None = None
    ) -> None:
        p, n = level.problem, level.n
        self.basis, self.lam = basis, p.eigenvalues(n).reshape(-1, 1)
        self.explicit: Any = np.ravel_multi_index(basis.modes, (n,) * p.dim)
        self.rest = basis.rest(n)
        self.q = level.modes.q.ravel()
        self.matrix = p.noise_covariance(n) * p.strength**2 if p.covariance else None
        self.rows, self.columns = np.array(basis.pairs).T
        if coefficients is not None:
            self.table = np.zeros((len(basis.derivatives), len(basis.powers)))
            for row, (factor, lower) in zip(self.table, basis.derivatives, strict=True):
                np.add.at(row, lower[basis._even], factor[basis._even] * coefficients)
            parts = (self.table, basis.centre, basis.scale, self.rest[0], self.explicit)
            self.key = hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest()

    def _covariances(self, chain: Chain, slope: np.ndarray) -> np.ndarray:
        """Of the increments of each pair of variables. `slope` is the gradient of s."""
        shape = len(self.lam), chain.y.shape[-1]
        gradients: Any = np.zeros((len(self.basis.scale), *shape))
        gradients[len(self.explicit) :] = slope.reshape(shape)
        gradients[range(len(self.explicit)), self.explicit] = 1
        if isinstance(noise := chain.noise, Multiplicative):
            g = noise.g(chain.y)
            for row in gradients:
                row[...] = noise.times_g(row.reshape(chain.y.shape), g).reshape(shape)
        loaded = self.q[:, None] * gradients if self.matrix is None else self.matrix @ gradients
        return np.einsum("jis,kis->jks", gradients, loaded)[self.rows, self.columns]

    def _parts(self, chain: Chain) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The variables, and what multiplies the first and the second derivatives in L.

        Under diagonal noise this is plain arithmetic, which the compiled path records.
        """
        basis, backend, y, p = self.basis, chain.backend, chain.y, chain.level.problem
        lam, q, weights, shift = (
            one.reshape(*(chain.level.n,) * p.dim, 1) for one in (self.lam, self.q, *self.rest[:2])
        )
        b, slope = chain.F.precompute(y) - lam * y, weights * (2 * y + shift)
        picks = np.zeros((len(basis.scale), lam.size))
        picks[range(len(self.explicit)), self.explicit] = 1
        is_s, scale = 1 - picks.sum(1, keepdims=True), basis.scale[:, None]
        s = backend.inner(weights, y * (y + shift)) - self.rest[2]
        drift_of_s = backend.inner(slope, b) + float(self.rest[0] @ self.q)
        x = (backend.product(picks, y) + is_s * s - basis.centre[:, None]) / scale
        drift, square = backend.product(picks, b) + is_s * drift_of_s, 1 + x * x
        first = 1 / (np.sqrt(square) * scale)  # derivative of asinh, and its second:
        second = -first * x / (square * scale)
        if p.diagonal:
            variances = picks @ q.reshape(-1, 1) + is_s * backend.inner(q, slope * slope)
            spread = variances * first * first / 2
        else:
            covariances, same = self._covariances(chain, slope), self.rows == self.columns
            variances = covariances[same]
            spread = covariances * first[self.rows] * first[self.columns] * (1 - same / 2)[:, None]
        return np.arcsinh(x), first * drift + second * variances / 2, spread

    def factors(self, chain: Chain) -> tuple[np.ndarray, np.ndarray]:
        """The variables at the chain's state, and what multiplies each derivative in L."""
        v, *both = self._parts(chain)
        return v, np.vstack(both)

    def each(self, chain: Chain) -> np.ndarray:
        """L of every monomial that g may have: shape (monomials, samples)."""
        v, factors = self.factors(chain)
        table, even = self.basis.monomials(v), self.basis._even
        total = np.zeros((len(even), v.shape[1]))
        for row, (factor, lower) in zip(factors, self.basis.derivatives, strict=True):
            used = np.flatnonzero(factor[even])
            total[used] += table[lower[even[used]]] * factor[even[used], None] * row
        return total

    def __call__(self, chain: Chain) -> np.ndarray:
        """L g."""
        backend, (v, *both) = chain.backend, self._parts(chain)
        monomials = backend.monomials(*self.basis._recipe, v)
        tables = np.split(self.table, [len(self.basis.scale)])
        first, second = (
            backend.inner(factors, backend.product(table, monomials))
            for table, factors in zip(tables, both, strict=True)
        )
        return first + second
