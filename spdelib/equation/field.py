"""Read numbers off the field u behind coefficients: its norm, values, integrals, extremes."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import roots_hermitenorm

from ..reading.formula import Formula
from ..reading.observables import Feature, Observable
from .space import AXES, Space, gauss

HERMITE = ((-math.sqrt(3), 1 / 6), (0.0, 2 / 3), (math.sqrt(3), 1 / 6))  # for a standard normal
# The same with more nodes, which also smooth a jump.
NODES, WEIGHTS = roots_hermitenorm(12)
# Under white noise, the modes beyond n raise a maximum by about this many of their deviations, as
# measured on a Brownian bridge. Any other value would only leave more to the finer levels.
RISE = 1.9


def evaluate(h: Formula, u: np.ndarray, axes: Sequence[np.ndarray]) -> np.ndarray:
    """h(u, x, y, z), where the last axes of u run over these coordinates."""
    place = dict(zip(AXES, np.meshgrid(*axes, indexing="ij", sparse=True), strict=False))
    return h(u, *(np.broadcast_to(place[name], u.shape) for name in h.variables[1:]))


@dataclass(frozen=True)
class Field:
    """All methods take coefficients of shape (samples, n, ...).

    If `missing.deviation(axes)` gives the spread of the modes beyond n, features allow for them.
    """

    space: Space
    missing: Any = None

    def check(self, phi: Observable) -> None:
        """Refuse a formula that names a point or a direction which the domain lacks."""
        sizes, name = self.space.lengths, f"phi = {phi.function!r}"
        for feature in phi.features:
            if feature.h and not set(feature.h.variables[1:]) <= set(AXES[: len(sizes)]):
                raise ValueError(f"{name} names a direction beyond dim = {len(sizes)}")
            x = np.array(feature.point)
            if x.size and (x.size != len(sizes) or (x < 0).any() or (x > sizes).any()):
                middle = ", ".join(f"{size / 2:g}" for size in sizes)
                raise ValueError(f"{name} needs a point of the domain, such as u({middle})")

    def square_norm(self, y: np.ndarray) -> np.ndarray:
        flat = y.reshape(len(y), -1)
        square = np.einsum("si,si->s", flat, flat)
        if self.space.ends:
            square += 2 * flat @ self.space.lift_coefficients(y.shape[1]) + self.space.lift_energy
        return square

    def _integral(self, h: Formula, y: np.ndarray) -> np.ndarray:
        degree = h.degree(["u"])
        m = self.space.points(y.shape[1], min(degree, 8) - 1 if degree < math.inf else 3, False)
        if math.isinf(h.degree(h.variables)):  # it may have jumps, or waves of its own
            m = max(m, {1: 256, 2: 48, 3: 20}[y.ndim - 1])
        axes, weights = zip(*(gauss(m, size) for size in self.space.lengths), strict=True)
        u, weight = self.space.values(y, axes), functools.reduce(np.multiply.outer, weights).ravel()
        if self.missing is None:
            return evaluate(h, u, axes).reshape(len(y), -1) @ weight
        spread = self.missing.deviation(axes)
        return np.sum(
            [
                w * evaluate(h, u + z * spread, axes).reshape(len(y), -1) @ weight
                for z, w in HERMITE
            ],
            axis=0,
        )

    def _extreme(self, h: Formula, y: np.ndarray, sign: int) -> np.ndarray:
        """The best of a fine grid, raised in each direction to the top of a parabola."""
        n, dim = y.shape[1], y.ndim - 1
        m = {1: max(8 * n, 256), 2: max(4 * n, 48), 3: max(2 * n, 24)}[dim] + 1
        axes = [np.linspace(0, size, m) for size in self.space.lengths]
        u, rise = self.space.values(y, axes), self.missing and RISE * self.missing.deviation(axes)
        each = [
            sign * evaluate(h, v, axes) for v in ([u + rise, u - rise] if self.missing else [u])
        ]
        values = functools.reduce(np.maximum, each).reshape(len(y), -1)
        rows, best = np.arange(len(y)), values.argmax(1)
        top = values[rows, best]
        result = top.copy()
        for stride in m ** np.arange(dim) if h.degree(h.variables) < math.inf else ():
            shift = stride * (best // stride % m % (m - 1) > 0)  # not at an end
            left, right = top - values[rows, best - shift], top - values[rows, best + shift]
            result += (left - right) ** 2 / (8 * (left + right) + 1e-300)
        return sign * result

    def read(self, feature: Feature, y: np.ndarray) -> np.ndarray:
        if feature.kind == "point":
            return self.space.values(y, [np.array(x) for x in feature.point])
        if feature.kind == "integral":
            return self._integral(feature.h, y)
        return self._extreme(feature.h, y, 1 if feature.kind == "maximum" else -1)

    def apply(
        self, formula: Formula, r: np.ndarray, features: Sequence[Feature], y: np.ndarray
    ) -> np.ndarray:
        """A formula of r and these features."""
        values = [self.read(feature, y) for feature in features]
        plain = formula(r, *values)
        result = plain.copy()
        for k, feature in enumerate(features):
            if self.missing and feature.point:
                spread = self.missing.deviation([np.array(x) for x in feature.point])
                for z, weight in zip(NODES, WEIGHTS / WEIGHTS.sum(), strict=True):
                    result += weight * (
                        formula(r, *values[:k], values[k] + z * spread, *values[k + 1 :]) - plain
                    )
        return result
