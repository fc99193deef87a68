"""Evaluate a test function phi of the field u, from the coefficients of u.

phi is a formula in the L2 norm r and in *features* of u: point values, integrals and extremes. The
modes beyond n may be allowed for. They then count as a normal variable at each point, over which a
point value or an integrand is averaged by Gauss-Hermite quadrature.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import roots_hermitenorm

from .._reading.formula import Formula
from .._reading.observables import Feature, Observable
from .quadrature import choice
from .quadrature.integrand import warn_if_unresolved
from .space import AXES, SLOPES, Space

#: The nodes and weights of the three-point Gauss-Hermite rule, for a standard normal variable.
HERMITE = ((-math.sqrt(3), 1 / 6), (0.0, 2 / 3), (math.sqrt(3), 1 / 6))
#: The twelve-point rule, which also smooths a jump. Its weights are not normalised.
NODES, WEIGHTS = roots_hermitenorm(12)
# Under white noise, the modes beyond n raise a maximum by about this many of their standard
# deviations, as measured on a Brownian bridge. Another value would only leave more to finer levels.
RISE = 1.9
_AT_ONCE = 2**22  # The most values of u that an integral holds, unless one sample has more.

Given = dict[str, np.ndarray]
"""Further variables of a formula, by name."""


def evaluate(
    h: Formula, u: np.ndarray, axes: Sequence[np.ndarray], given: Given | None = None
) -> np.ndarray:
    """Return h(u, x, y, z, ...), where the last axes of u run over these coordinates."""
    place = dict(zip(AXES, np.meshgrid(*axes, indexing="ij", sparse=True), strict=False))
    place |= given or {}
    return h(u, *(np.broadcast_to(place[name], u.shape) for name in h.variables[1:]))


@dataclass(frozen=True)
class Field:
    """Evaluates test functions. All methods take coefficients of shape (samples, n, ...)."""

    space: Space
    #: If given, `missing.deviation(axes)` is the standard deviation of the modes beyond n.
    missing: Any = None
    sharp: bool = False  #: Whether u has so little noise that a jump in u needs many nodes.
    tail: float = 0.0  #: The mean energy of the modes beyond n, which is added to r^2.

    def check(self, phi: Observable) -> None:
        """Raise ValueError if phi names a point or a direction that the domain lacks.

        Also warn if the quadrature does not resolve one of its integrands.
        """
        sizes, name = self.space.lengths, f"phi = {phi.function!r}"
        for feature in phi.features:
            if feature.h and {*AXES[len(sizes) :], *SLOPES[len(sizes) :]} & {*feature.h.variables}:
                raise ValueError(f"{name} names a direction beyond dim = {len(sizes)}")
            if feature.kind == "integral" and (
                rule := choice.special_rule_for_phi(feature.h, self.space, 4)
            ):
                warn_if_unresolved(name, rule.error_estimate)
            x = np.array(feature.point)
            if x.size and (x.size != len(sizes) or (np.abs(x / sizes - 0.5) > 0.5 + 1e-12).any()):
                middle = ", ".join(f"{size / 2:g}" for size in sizes)
                raise ValueError(f"{name} needs a point of the domain, such as u({middle})")

    def measure(self, phi: Observable, y: np.ndarray) -> np.ndarray:
        """Return phi of each sample."""
        return phi(y, field=self)

    def square_norm(self, y: np.ndarray) -> np.ndarray:
        """Return r^2 of each sample, with the lift and the tail."""
        flat = y.reshape(len(y), -1)
        square = np.einsum("si,si->s", flat, flat)
        if self.space.ends:
            square += 2 * flat @ self.space.lift_coefficients(y.shape[1]) + self.space.lift_energy
        return square + self.tail if self.tail else square

    def _variables(
        self, h: Formula, y: np.ndarray, axes: list[np.ndarray], inner: Given, lifted: bool = True
    ) -> tuple[np.ndarray, Given]:
        """Return u on a grid, and by name the inner features and the derivatives that h uses."""
        space = self.space
        given = {name: value.reshape(-1, *[1] * len(axes)) for name, value in inner.items()}
        for k, name in enumerate(SLOPES):
            if name in h.variables:
                given[name] = space.contract(y, axes, along=k)
                given[name] += space.lift_slope if lifted else 0.0
        return space.values(y, axes) if lifted else space.contract(y, axes), given

    def _integral(self, h: Formula, y: np.ndarray, inner: Given) -> np.ndarray:
        nodes = choice.of_integral(h, self.space, y.shape[1], self.sharp)
        if len(y) > 1 and self.sharp and not np.ptp(y, axis=0).any():  # All samples are equal.
            first = {name: value[:1] for name, value in inner.items()}
            return self._integral(h, y[:1], first).repeat(len(y))
        if len(y) > 1 and len(y) * len(nodes.weights) > _AT_ONCE:
            halves = slice(len(y) // 2), slice(len(y) // 2, None)
            return np.concatenate(
                [self._integral(h, y[s], {k: v[s] for k, v in inner.items()}) for s in halves]
            )
        u, given = self._variables(nodes.function, y, nodes.axes, inner, nodes.lifted)

        def total(u: np.ndarray) -> np.ndarray:
            values = evaluate(nodes.function, u, nodes.axes, given | nodes.given)
            return values.reshape(len(y), -1) @ nodes.weights

        if self.missing is None:
            return total(u)
        spread = self.missing.deviation(nodes.axes)
        return np.sum([w * total(u + z * spread) for z, w in HERMITE], axis=0)

    def _extreme(self, h: Formula, y: np.ndarray, sign: int, inner: Given) -> np.ndarray:
        """Return the maximum of h for sign = 1, or its minimum for sign = -1.

        It is the best value on a fine grid. If h is a polynomial, that is improved in each
        direction by the vertex of the parabola through the point and its two neighbours.
        """
        axes = choice.of_extreme(h, self.space, y.shape[1])
        (u, given), m, dim = self._variables(h, y, axes, inner), len(axes[0]), len(axes)
        rise = self.missing and RISE * self.missing.deviation(axes)
        shifted = [u + rise, u - rise] if self.missing else [u]
        candidates = [sign * evaluate(h, v, axes, given) for v in shifted]
        values = functools.reduce(np.maximum, candidates).reshape(len(y), -1)
        rows, best = np.arange(len(y)), values.argmax(1)
        top = values[rows, best]
        result = top.copy()
        for stride in m ** np.arange(dim) if h.degree(h.variables) < math.inf else ():
            shift = stride * (best // stride % m % (m - 1) > 0)  # It is 0 on the boundary.
            left, right = top - values[rows, best - shift], top - values[rows, best + shift]
            result += (left - right) ** 2 / (8 * (left + right) + 1e-300)
        return sign * result

    def read(self, feature: Feature, y: np.ndarray, inner: Given | None = None) -> np.ndarray:
        """Return one feature of each sample. `inner` has the earlier features #0, #1, ..."""
        if feature.kind == "point":
            return self.space.values(y, [np.array(x) for x in feature.point])
        if feature.kind == "integral":
            return self._integral(feature.h, y, inner or {})
        return self._extreme(feature.h, y, 1 if feature.kind == "maximum" else -1, inner or {})

    def apply(
        self, formula: Formula, r: np.ndarray, features: Sequence[Feature], y: np.ndarray
    ) -> np.ndarray:
        """Evaluate a formula of the norm r and these features, for each sample."""
        values: Given = {}
        for k, feature in enumerate(features):
            values[f"#{k}"] = self.read(feature, y, values)
        names = formula.variables[1:]
        unshifted = formula(r, *(values[name] for name in names))
        result = unshifted.copy()
        for name, feature in zip(values, features, strict=True):
            if self.missing and feature.point and name in formula.variables:
                spread = self.missing.deviation([np.array(x) for x in feature.point])
                for z, weight in zip(NODES, WEIGHTS / WEIGHTS.sum(), strict=True):
                    moved = values | {name: values[name] + z * spread}
                    result += weight * (formula(r, *(moved[v] for v in names)) - unshifted)
        return result
