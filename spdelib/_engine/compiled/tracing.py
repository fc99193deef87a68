"""Run a step, or a formula for phi, on symbols, which gives its trace.

The step is not written a second time. `Tracing` is a back end under which an ordinary `Chain` works
on symbols, and which makes one node of each operation that is more than pointwise arithmetic.

phi is written a second time: `TracedField` restates on symbols what `Field` in `_equation/field.py`
computes on arrays. A change to either needs the same change in the other.
"""

import functools
import math
from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..._discrete.backend import Backend
from ..._equation.basis import Line, Real
from ..._equation.field import HERMITE, NODES, RISE, WEIGHTS, Field
from ..._equation.grids import Grid
from ..._equation.quadrature import choice
from ..._equation.space import AXES, SLOPES
from ..._reading.formula import Formula
from ..._reading.functions import Pointwise
from ..._reading.observables import Feature, Observable
from . import screening
from .schedule import Buffer
from .symbols import DOUBLE, Node, Symbol, Untraceable, constant, node_of, total
from .transforms import Bands, choose_transform

Variables = dict[str, Any]
"""The values of the variables of a formula, by name: symbols, arrays or numbers."""


def symbol_of(buffer: Buffer) -> Any:
    """Return a symbol for whatever the buffer holds at the time when a kernel reads it."""
    return Symbol(Node("buffer", (), buffer.view.dtype, buffer.shape, buffer))


def step_number() -> Any:
    """Return a symbol for the number of the fine step at which a kernel is called."""
    return Symbol(Node("step", (), DOUBLE))


class TracedGrid:
    """The counterpart of a `Grid` on symbols. Of that grid it reads only `rules` and `u.dtype`.

    Its values are in the order in which the transform leaves them; see `place`. They are those of
    the derivative in the direction `along`, if one is given.
    """

    def __init__(self, grid: Any, lines: Sequence[Line], n: int, along: int | None) -> None:
        dtype = grid.u.dtype.type
        self.axes, self.modes = [x for x, _ in grid.rules], (n,) * len(lines)
        self.u, self.y = Symbol.zeros(dtype), Symbol.zeros(dtype)  # Each call overwrites these.
        self.transforms = tuple(
            choose_transform(grid.rules[k], line, n, k == along, dtype)
            for k, line in enumerate(lines)
        )
        signs = functools.reduce(np.multiply.outer, [each.signs for each in self.transforms])
        self.signs = signs[..., None].astype(dtype)
        self._signs = Symbol(constant(self.signs))  # With one node, a kernel reads them only once.

    def _signed(self, values: Any) -> Any:
        return values * self._signs if (self.signs < 0).any() else values

    def synthesise(self, y: Any) -> None:
        """Set `u` to the grid values of the field with the coefficients y."""
        shape = self.signs.shape[:-1]
        values = Symbol(Node("synthesise", (node_of(y),), self.u.dtype, shape, self.transforms))
        self.u[...] = self._signed(values)

    def analyse(self, u: Any) -> Any:
        """Return the coefficients of the grid values u, by quadrature."""
        values = node_of(self._signed(u)).cast(self.u.dtype)
        self.y[...] = Symbol(Node("analyse", (values,), self.u.dtype, self.modes, self.transforms))
        return self.y

    def place(self, values: np.ndarray) -> np.ndarray:
        """Put an array of values at the grid's points into the order and the precision of `u`."""
        ordered = values[np.ix_(*(transform.points for transform in self.transforms))]
        return ordered[..., None].astype(self.u.dtype)


class Tracing(Backend):
    """The back end on symbols. `Backend` says what each method computes.

    A function that the screening refuses becomes a "python" node: the schedule then calls it in
    each step, on all tiles at once.
    """

    def __init__(self) -> None:
        self.traceable = functools.cache(screening.of_function)

    def empty(self, shape: tuple[int, ...], dtype: Real) -> Any:
        return Symbol.zeros(dtype)

    def grid(self, grid: Grid, lines: Sequence[Line], n: int, along: int | None) -> Any:
        return TracedGrid(grid, lines, n, along)

    def broadcast(self, number: Any, like: Any) -> Any:
        return number

    def bind(self, function: Formula | Pointwise, *arrays: Any) -> Callable[[], Any]:
        def evaluate() -> Any:
            nodes = tuple(map(node_of, arrays))
            if self.traceable(function):
                return screening.trace_function(function, *map(Symbol, nodes))
            return Symbol(Node("python", nodes, nodes[0].dtype, nodes[0].shape, function.bind))

        return evaluate

    def square_sum(self, y: Any) -> Any:
        return total(np.square(y.astype(float)))

    def inner(self, a: Any, b: Any) -> Any:
        return total(b * a)

    def product(self, matrix: np.ndarray, a: Any) -> Any:
        return Symbol(Node("product", (a.node,), DOUBLE, matrix.shape[:1], Bands(matrix)))

    def monomials(self, lower: np.ndarray, variable: np.ndarray, v: Any) -> Any:
        return Symbol(Node("monomials", (v.node,), DOUBLE, lower.shape, (lower, variable)))


class TracedField:
    """Traces formulas for phi at the symbol y of a state. It restates `Field`, part for part.

    As there, `field.missing` describes the modes beyond n, for which each feature allows.
    """

    def __init__(self, field: Field, y: Any, backend: Tracing) -> None:
        self.field, self.space, self.y, self.backend = field, field.space, y, backend
        self.n = y.node.shape[0]

    def _evaluate(self, h: Formula, given: Variables) -> Any:
        if not self.backend.traceable(h):
            raise Untraceable
        return screening.trace_function(h, *(Symbol(node_of(given[v])) for v in h.variables))

    def _norm(self) -> Any:
        square = self.backend.square_sum(self.y)
        if self.space.ends:  # |v + lift|^2 = |v|^2 + 2 (v, lift) + |lift|^2
            lift = self.space.lift_coefficients(self.n)[..., None]
            square += 2 * total(self.y * lift) + self.space.lift_energy
        return np.sqrt(square + self.field.tail)

    def _point_value(self, point: tuple[float, ...]) -> Any:
        pairs = zip(self.space.lines, point, strict=True)
        rows = [line.values(self.n, np.array([x]))[0] for line, x in pairs]
        basis_values = functools.reduce(np.multiply.outer, rows)[..., None]
        return total(self.y * basis_values) + self.space.lift(point[0])

    def _on_grid(self, h: Formula, axes: Any, lifted: bool) -> tuple[TracedGrid, Variables]:
        """Return the grid with these axes, and on it u, the position and the gradient that h reads.

        If `lifted`, u includes the linear function that carries the boundary values.
        """
        points = SimpleNamespace(rules=[(x, np.ones(len(x))) for x in axes], u=np.zeros(0))
        space = self.space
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

    def _integral(self, h: Formula, inner: Variables) -> Any:
        # A jump in h then needs very many nodes, and `Field` does that work once for equal samples.
        if self.field.sharp and choice.is_nonsmooth_in_u(h):
            raise Untraceable
        nodes = choice.of_integral(h, self.space, self.n, self.field.sharp)
        grid, given = self._on_grid(nodes.function, nodes.axes, nodes.lifted)
        given |= inner | {name: grid.place(weights) for name, weights in nodes.given.items()}
        if self.field.missing is None:
            values = self._evaluate(nodes.function, given)
        else:
            deviation = grid.place(self.field.missing.deviation(nodes.axes))
            shifted = ((w, given | {"u": given["u"] + z * deviation}) for z, w in HERMITE)
            values = sum(w * self._evaluate(nodes.function, there) for w, there in shifted)
        return total(values * grid.place(nodes.weights.reshape([*map(len, nodes.axes)])))

    def _extreme(self, h: Formula, sign: int, inner: Variables) -> Any:
        """Trace the maximum of h for sign = 1, and its minimum for sign = -1."""
        axes = choice.of_extreme(h, self.space, self.n)
        grid, given = self._on_grid(h, axes, True)
        fields = [given["u"]]
        if self.field.missing:
            rise = RISE * grid.place(self.field.missing.deviation(axes))
            fields = [given["u"] + rise, given["u"] - rise]
        each = [self._evaluate(h, given | inner | {"u": u}) for u in fields]
        values = functools.reduce(np.maximum, each if sign > 0 else map(np.negative, each))
        if values.node.shape != (shape := tuple(map(len, axes))):
            raise Untraceable
        directions = len(axes) if h.degree(h.variables) < math.inf else 0
        return sign * Symbol(Node("peak", (values.node,), DOUBLE, (), (shape, directions)))

    def _feature(self, feature: Feature, inner: Variables) -> Any:
        """Trace a point value, integral or extreme. It may use the `inner` features #0, #1, ..."""
        if feature.kind == "point":
            return self._point_value(feature.point)
        if feature.kind == "integral":
            return self._integral(feature.h, inner)
        return self._extreme(feature.h, 1 if feature.kind == "maximum" else -1, inner)

    def measure(self, phi: Observable) -> Any:
        """Return the symbol of phi, or raise `Untraceable`."""
        features: Variables = {}
        for k, feature in enumerate(phi.features):
            features[f"#{k}"] = self._feature(feature, features)
        given, missing = features | {"r": self._norm()}, self.field.missing
        result = plain = self._evaluate(phi.function, given)
        for name, feature in zip(features, phi.features, strict=True):
            if missing and feature.point and name in phi.function.variables:
                deviation = float(missing.deviation([np.array(x) for x in feature.point]))
                for z, weight in zip(NODES, WEIGHTS / WEIGHTS.sum(), strict=True):
                    shifted = given | {name: features[name] + z * deviation}
                    result = result + weight * (self._evaluate(phi.function, shifted) - plain)
        return result
