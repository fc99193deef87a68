"""The record of a formula for phi. It is what `equation/field.py` computes, on a state's symbol."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._equation.field import HERMITE, NODES, RISE, WEIGHTS, Field
from ..._equation.quadrature import choice
from ..._equation.quadrature.rules import Rule
from ..._equation.space import AXES, SLOPES
from ..._reading.formula import Formula
from ..._reading.observables import Feature, Observable
from . import screening
from .symbols import DOUBLE, Node, Symbol, Untraceable, node_of
from .tracing import TracedGrid, Tracing

Given = dict[str, Any]


@dataclass(frozen=True)
class _Points:
    rules: Sequence[Rule]
    u: np.ndarray


class Measuring:
    """For one state, which has n modes in each direction."""

    def __init__(self, field: Field, y: Any, backend: Tracing) -> None:
        self.field, self.space, self.y, self.backend = field, field.space, y, backend
        self.n = y.node.shape[0]

    def _apply(self, formula: Formula, given: Given) -> Any:
        if not self.backend.traceable(formula):
            raise Untraceable
        return screening.apply(formula, *(Symbol(node_of(given[v])) for v in formula.variables))

    def _against(self, coefficients: np.ndarray) -> Any:
        return self.backend.inner(coefficients[..., None], self.y)

    def _norm(self) -> Any:
        square = self.backend.square_sum(self.y)
        if self.space.ends:
            square += (
                2 * self._against(self.space.lift_coefficients(self.n)) + self.space.lift_energy
            )
        return np.sqrt(square + self.field.tail)

    def _point(self, point: tuple[float, ...]) -> Any:
        pairs = zip(self.space.lines, point, strict=True)
        rows = [line.values(self.n, np.array([x]))[0] for line, x in pairs]
        return self._against(functools.reduce(np.multiply.outer, rows)) + self.space.lift(point[0])

    def _on(self, h: Formula, axes: list[np.ndarray], lifted: bool) -> tuple[TracedGrid, Given]:
        """A grid, and on it u, the position and the slopes that h reads."""
        space, points = self.space, _Points([(x, np.ones(len(x))) for x in axes], np.zeros(0))
        directions = {"u": None} | {v: k for k, v in enumerate(SLOPES) if v in h.variables}
        grids = {v: TracedGrid(points, space.lines, self.n, k) for v, k in directions.items()}
        for grid in grids.values():
            grid.synthesise(self.y)
        given = {name: grid.u for name, grid in grids.items()}
        for name, x in zip(AXES, np.meshgrid(*axes, indexing="ij"), strict=False):
            given[name] = grids["u"].place(x)
        if space.ends and lifted:
            given["u"] += space.lift(given["x"])
            given["u_x"] = given.get("u_x", 0.0) + (space.lift(1.0) - space.lift(0.0))
        return grids["u"], given

    def _integral(self, h: Formula, inner: Given) -> Any:
        if self.field.sharp and choice.switches(h):  # equal samples then share very many nodes
            raise Untraceable
        nodes = choice.of_integral(h, self.space, self.n, self.field.sharp)
        grid, given = self._on(nodes.function, nodes.axes, nodes.lifted)
        given |= inner | {name: grid.place(weights) for name, weights in nodes.given.items()}
        if self.field.missing is None:
            values = self._apply(nodes.function, given)
        else:
            spread = grid.place(self.field.missing.deviation(nodes.axes))
            moved = ((w, given | {"u": given["u"] + z * spread}) for z, w in HERMITE)
            values = sum(w * self._apply(nodes.function, there) for w, there in moved)
        return self.backend.inner(
            grid.place(nodes.weights.reshape([*map(len, nodes.axes)])), values
        )

    def _extreme(self, h: Formula, sign: int, inner: Given) -> Any:
        axes = choice.of_extreme(h, self.space, self.n)
        grid, given = self._on(h, axes, True)
        each = [given["u"]]
        if self.field.missing:
            rise = RISE * grid.place(self.field.missing.deviation(axes))
            each = [given["u"] + rise, given["u"] - rise]
        each = [self._apply(h, given | inner | {"u": u}) for u in each]
        values = functools.reduce(np.maximum, each if sign > 0 else map(np.negative, each))
        if values.node.shape != (shape := tuple(map(len, axes))):
            raise Untraceable
        directions = len(axes) if h.degree(h.variables) < math.inf else 0
        return sign * Symbol(Node("peak", (values.node,), DOUBLE, (), (shape, directions)))

    def _read(self, feature: Feature, inner: Given) -> Any:
        if feature.kind == "point":
            return self._point(feature.point)
        if feature.kind == "integral":
            return self._integral(feature.h, inner)
        return self._extreme(feature.h, 1 if feature.kind == "maximum" else -1, inner)

    def __call__(self, phi: Observable) -> Any:
        found: Given = {}
        for k, feature in enumerate(phi.features):
            found[f"#{k}"] = self._read(feature, found)
        given, missing = found | {"r": self._norm()}, self.field.missing
        result = plain = self._apply(phi.function, given)
        for name, feature in zip(found, phi.features, strict=True):
            if missing and feature.point and name in phi.function.variables:
                spread = float(missing.deviation([np.array(x) for x in feature.point]))
                for z, weight in zip(NODES, WEIGHTS / WEIGHTS.sum(), strict=True):
                    moved = self._apply(phi.function, given | {name: found[name] + z * spread})
                    result = result + weight * (moved - plain)
        return result
