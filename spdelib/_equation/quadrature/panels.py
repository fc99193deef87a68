"""Panels on which a function of the position is smooth, and Gauss's rule on them.

Each direction is cut at the function's landmarks, and its panels are halved until a polynomial
fits on each. That follows a jump along a line of the grid exactly. A curved edge is only fenced in
by small panels, so the rule is compared with a coarser one, and their gap is its `error_estimate`.

Where a function of one variable may jump or peak, read off its own arithmetic.

A window abs(x - 0.3) < 1e-6 slips between any samples, but x - 0.3 changes sign in plain view. So
the function is run on an array that notes each value that NumPy computes on the way, and a landmark
is a point at which one of those changes sign. A landmark only says where to look closely.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev, legendre

from ..._reading.formula import Formula
from ..basis import Line
from .rules import Rule, gauss

_CUTS = 32  # parts into which each round cuts a bracket
_ROUNDS = 9  # take a bracket from a thousandth of the range to round-off


def _signs(function: Callable[[np.ndarray], Any], x: np.ndarray) -> np.ndarray:
    """A row for each value that the function computes on the way: whether it is positive."""
    seen = [np.zeros(len(x), bool)]

    class Noting(np.ndarray):
        def __array_ufunc__(self, ufunc: Any, method: Any, *given: Any, **keywords: Any) -> Any:
            given = tuple(np.asarray(a) if isinstance(a, Noting) else a for a in given)
            if "out" in keywords:
                keywords["out"] = tuple(map(np.asarray, keywords["out"]))
            if ufunc in (np.floor, np.ceil, np.mod, np.fmod):  # these jump at whole numbers
                seen.append(np.sin(np.pi * given[0] / (given[1] if given[1:] else 1)) > 0)
            result = getattr(ufunc, method)(*given, **keywords)
            if not isinstance(result, np.ndarray):
                return result
            seen.append(result > 0)
            return result.view(Noting)

    try:
        with np.errstate(all="ignore"):
            function(x.copy().view(Noting))
    except Exception:  # a callable need not take such an array; then samples alone must do
        pass
    return np.array([row for row in seen if row.shape == x.shape])


def landmarks(
    function: Callable[[np.ndarray], Any], length: float, samples: int, most: int
) -> np.ndarray:
    """Points of (0, length), in order. A value that changes sign over `most` times gives none."""
    x = np.linspace(1e-14 * length, (1 - 1e-14) * length, samples)[None]
    for _ in range(_ROUNDS + 1):
        signs = _signs(function, x.ravel()).reshape(-1, *x.shape)
        changes = signs[..., 1:] != signs[..., :-1]
        changed = changes[changes.sum((1, 2)) <= most].any(0)
        left, right = x[:, :-1][changed], x[:, 1:][changed]
        if not left.size:
            break
        x = np.linspace(left, right, _CUTS + 1, axis=1)
    return np.unique(right)


Spatial = Callable[..., np.ndarray]
"""Of x[, y[, z]], arrays of one shape. The values have that shape, perhaps after one more axis."""

TOLERABLE = 1e-3  # a relative error of quadrature, beyond which the user is told
_DEGREE = 24  # of the polynomial that must fit on a panel
_FIT = 1e-11  # its misfit times the panel's width, beside the integral of |function|
_THINNEST = 1e-12  # panel, beside the length; its nodes are still distinct numbers
_SLAB = 2**19  # points that are evaluated at once
# By dimension: samples along a direction, and lines across it. What is narrower than their
# spacing is found only through its landmarks.
_ALONG, _ACROSS = {1: 8192, 2: 1024, 3: 128}, {2: 65, 3: 17}
# The most panels that are halved at once. More than these mean an edge that is not straight.
_MOST = {1: 2048, 2: 12, 3: 6}
_MARKS = {1: 2048, 2: 64, 3: 16}  # the most landmarks from one value; each makes a panel
_NODES = {1: 4096, 2: 1024, 3: 150}  # in a direction, for an edge that panels cannot follow

_LOBATTO = -np.cos(np.linspace(0, np.pi, _DEGREE + 1))
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_LOBATTO, _DEGREE))


@dataclass(frozen=True, eq=False)
class Panels:
    """Those of one direction."""

    edges: np.ndarray
    degrees: np.ndarray  #: of the polynomial that the function is on each; 0 if none fits

    def rule(self, halves: float, each: int = 0, spread: float = 0) -> Rule:
        """For the function times up to so many half waves, with some more nodes for `each` panel.

        `spread` are further nodes, laid evenly from the first inner edge to the last.
        """
        widths = np.diff(self.edges)
        waves = halves * widths / self.edges[-1]
        shares = np.minimum(widths, widths[1:-1].max() if len(widths) > 2 else np.inf)
        counts = np.pi / 4 * waves + 4.5 * np.cbrt(waves) + self.degrees / 2 + 2 + each
        counts = np.ceil(counts + spread * shares / shares.sum())
        nodes, weights = zip(*(gauss(int(count), 1.0) for count in counts), strict=True)
        return (
            np.concatenate([a + w * x for a, w, x in zip(self.edges, widths, nodes, strict=False)]),
            np.concatenate([w * each for w, each in zip(widths, weights, strict=True)]),
        )

    def blunt(self, rule: Rule) -> Rule:
        """The rule with no weight on panels that were too thin to halve."""
        (x, weights), wide = rule, np.diff(self.edges) > 2 * _THINNEST * self.edges[-1]
        return x, weights * wide[np.searchsorted(self.edges[1:-1], x)]

    def even(self, count: int) -> Rule:
        """About so many nodes, evenly spread, for a function with jumps in unknown places."""
        parts = np.ceil(count / 4 * np.diff(self.edges) / self.edges[-1]).astype(int)
        pieces = zip(self.edges, self.edges[1:], np.maximum(parts, self.degrees // 2), strict=False)
        edges = np.unique(np.concatenate([np.linspace(a, b, k + 1) for a, b, k in pieces]))
        (x, w), widths = gauss(4, 1.0), np.diff(edges)[:, None]
        return (edges[:-1, None] + widths * x).ravel(), (widths * w).ravel()

    @property
    def middles(self) -> np.ndarray:
        return (self.edges[1:] + self.edges[:-1]) / 2


def _edges(points: np.ndarray, length: float) -> np.ndarray:
    """0, these points and the length, without panels that are too thin."""
    thin = _THINNEST * length / 4
    inner = np.unique(points[(points > thin) & (points < length - thin)])
    return np.r_[0, inner[np.diff(inner, prepend=0) > thin], length]


def _misfit(
    series: np.ndarray, left: np.ndarray, width: np.ndarray, x: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """How far each panel's polynomial is from the samples in it, or from having converged."""
    worst = np.abs(series[:, -3:]).max((1, 2))
    starts, stops = np.searchsorted(x, [left, left + width])
    for k in np.flatnonzero(stops > starts):
        inside = slice(starts[k], stops[k])
        angles = np.arccos((2 * (x[inside] - left[k]) / width[k] - 1).clip(-1, 1))
        fitted = np.cos(np.outer(angles, np.arange(_DEGREE + 1))) @ series[k]
        worst[k] = max(worst[k], np.abs(fitted - values[inside]).max())
    return worst


def _halved(lines: Spatial, edges: np.ndarray, dim: int) -> Panels:
    """Halve panels until polynomials fit. `lines(x)` has a column for each line across."""
    length, found = edges[-1], []
    x = (np.arange(_ALONG[dim]) + 0.381966) * length / _ALONG[dim]  # off the round numbers
    samples, left, width = lines(x), edges[:-1], np.diff(edges)
    size = np.abs(samples).max(1).mean() * length
    while left.size:
        inner = width[:, None] / 2 - 4e-15 * length  # a jump at an edge belongs to neither side
        nodes = (left + width / 2)[:, None] + inner * _LOBATTO
        values = lines(nodes.ravel()).reshape(*nodes.shape, -1)
        size = max(size, np.median(np.abs(values).max(2), axis=1) @ width)
        series = _TO_SERIES @ values
        rough = _misfit(series, left, width, x, samples) * width > _FIT * size
        counts = np.abs(series).max(2) * width[:, None] > _FIT * size
        degrees = np.where(rough, 0, (counts * np.arange(_DEGREE + 1)).max(1))
        halve = rough & (width > _THINNEST * length) & (rough.sum() <= _MOST[dim])
        found.append(np.stack([left, degrees])[:, ~halve])
        left = np.r_[left[halve], left[halve] + width[halve] / 2]
        width = np.tile(width[halve] / 2, 2)
    left, degrees = np.hstack(found)
    order = np.argsort(left)
    return Panels(np.r_[left[order], length], degrees[order].astype(int))


def _panels(lines: Spatial, marks: np.ndarray, length: float, dim: int) -> Panels:
    """Halving closes in on a jump through some forty panels. Start again from the last of them."""
    first = _halved(lines, _edges(marks, length), dim)
    w = np.pad(np.diff(first.edges), 1, constant_values=length)
    last = (w[1:-1] < 1.01 * np.minimum(w[:-2], w[2:])) & (w[1:-1] < 1e-4 * length)
    if not last.any():
        return first
    jumps = np.r_[marks, first.edges[:-1][last], first.edges[1:][last]]
    return _halved(lines, _edges(jumps, length), dim)


def _on(function: Spatial, axes: Sequence[np.ndarray]) -> np.ndarray:
    """The values on a grid, after an axis for the function's parts."""
    with np.errstate(all="ignore"):
        values = function(*np.meshgrid(*axes, indexing="ij"))
    return np.asarray(values, float).reshape(-1, *map(len, axes))


def _slabs(function: Spatial, rules: Sequence[Rule]) -> Iterator[tuple[slice, np.ndarray]]:
    (x, _), *others = rules
    rows = max(1, _SLAB // math.prod(len(nodes) for nodes, _ in others))
    for start in range(0, len(x), rows):
        own = slice(start, start + rows)
        yield own, _on(function, [x[own], *(nodes for nodes, _ in others)])


def moments(function: Spatial, rules: Sequence[Rule], lines: Sequence[Line], n: int) -> np.ndarray:
    """The integrals of each part against n functions of these lines, by these rules."""
    first, *others = (
        line.values(n, x) * weights[:, None]
        for line, (x, weights) in zip(lines, rules, strict=True)
    )
    total = np.zeros(())
    for own, values in _slabs(function, rules):
        for matrix in others:
            values = np.tensordot(values, matrix, (2, 0))
        total = total + np.moveaxis(np.tensordot(values, first[own], (1, 0)), -1, 1)
    return total


def integrals(function: Spatial, rules: Sequence[Rule]) -> np.ndarray:
    """For each part, its integral and that of its size. What is not finite counts as 0."""
    total = np.zeros(())
    for own, values in _slabs(function, rules):
        values = np.nan_to_num(values, posinf=0, neginf=0)
        both = np.stack([values, np.abs(values)])
        for _, weights in rules[:0:-1]:
            both = both @ weights
        total = total + both @ rules[0][1][own]
    return total


def _landmarks(function: Spatial, lengths: Sequence[float]) -> list[np.ndarray]:
    def along(k: int, x: np.ndarray) -> np.ndarray:
        others = [np.full_like(x, 0.4142 * size) for size in lengths]
        return function(*others[:k], x, *others[k + 1 :])

    most = _MARKS[len(lengths)]
    return [
        landmarks(functools.partial(along, k), size, 2048, most) for k, size in enumerate(lengths)
    ]


def scattered(function: Spatial, lengths: Sequence[float], count: int) -> list[np.ndarray]:
    """The coordinates of so many points throughout, and of up to as many between landmarks."""
    edges = map(_edges, _landmarks(function, lengths), lengths)
    between = np.meshgrid(*((one[1:] + one[:-1]) / 2 for one in edges))
    return [
        np.r_[(np.arange(count) * root + 0.1) % 1 * size, x.ravel()[:: x.size // count + 1]]
        for x, size, root in zip(between, lengths, np.sqrt([2, 3, 5]), strict=False)
    ]


class Cover:
    """The panels of a function, in each direction of a domain with these lengths."""

    def __init__(self, function: Spatial, lengths: Sequence[float]) -> None:
        self.function, self.lengths, dim = function, lengths, len(lengths)
        self._marks = marks = _landmarks(function, lengths)
        self.panels = [
            Panels(_edges(*pair), np.zeros(0)) for pair in zip(marks, lengths, strict=True)
        ]
        # The second sweep's lines pass through what the first has found in the other directions.
        for k in [*range(dim), *range(dim - 1)]:
            self.panels[k] = _panels(self._lines(k), marks[k], lengths[k], dim)

    def _lines(self, k: int) -> Spatial:
        def across(j: int) -> np.ndarray:
            count, middles = _ACROSS[len(self.lengths)], self.panels[j].middles
            even = (np.arange(count) + 0.5) * self.lengths[j] / count
            return np.r_[even, self._marks[j], middles[:: len(middles) // count + 1]]

        axes = [across(j) for j in range(len(self.lengths)) if j != k]

        def lines(x: np.ndarray) -> np.ndarray:
            values = np.moveaxis(_on(self.function, [*axes[:k], x, *axes[k:]]), 1 + k, 0)
            return np.nan_to_num(values, posinf=0, neginf=0).reshape(len(x), -1)

        return lines

    @property
    def whole(self) -> bool:
        """Whether one polynomial fits on all of the domain."""
        return all(len(one.degrees) == 1 for one in self.panels)

    def _gap(self, coarse: Sequence[Sequence[Rule]], fine: Sequence[Rule]) -> float:
        value, size = integrals(self.function, fine)
        gaps = np.array([integrals(self.function, rules)[0] - value for rules in coarse])
        return float((np.abs(gaps) / (size + 1e-9 * size.max() + 1e-300)).max())

    @functools.cached_property
    def _spread(self) -> tuple[int, float]:
        """The further nodes in each direction that a curved edge needs, and the doubt left."""
        few, more = ([one.rule(0, each) for one in self.panels] for each in (2, 5))
        if (gap := self._gap([few], more)) < 1e-8:
            return 0, gap
        most = _NODES[len(self.panels)]
        # Two coarser rules, as one may agree by chance.
        fine, *coarse = ([one.rule(0, 2, k * most) for one in self.panels] for k in (1, 0.8, 0.65))
        # And one without the thinnest panels, which miss about as much of a pole as they hold.
        coarse.append([one.blunt(rule) for one, rule in zip(self.panels, fine, strict=True)])
        return most, self._gap(coarse, fine)

    @property
    def error_estimate(self) -> float:
        """About the error of `rules`, beside the integral of |function|."""
        return self._spread[1]

    def rules(self, halves: float) -> list[Rule]:
        """Integrate the function times up to so many half waves, to `error_estimate` at worst."""
        return [one.rule(halves, 2, self._spread[0]) for one in self.panels]

    def project(self, lines: Sequence[Line], n: int) -> np.ndarray:
        """The coefficients of a function with one part."""
        if len(lines) > 1:
            return moments(self.function, self.rules(n), lines, n)[0]
        x = lines[0]._nodes(n)
        return lines[0]._coefficients(self._evened(x), n)

    def _evened(self, x: np.ndarray) -> np.ndarray:
        """Values for Gauss's nodes on equal panels, a column to a panel, as an FFT needs them.

        On a panel that holds an edge, they are those of the nearest polynomial in the mean square.
        """
        values, (order, count) = _on(self.function, [x.ravel()]).reshape(x.shape), x.shape
        edges = self.panels[0].edges * count / self.lengths[0]  # in panels
        cut = np.unique(edges[1:-1].astype(int).clip(0, count - 1))
        if not cut.size:
            return values
        edges = np.unique(np.r_[edges[1:-1], cut, cut + 1])
        inside = np.isin(edges[:-1].astype(int), cut)
        left, width = edges[:-1][inside, None], np.diff(edges)[inside, None]
        t, w = gauss(_DEGREE, 1.0)
        nodes, owner = left + width * t, left.astype(int)
        there = _on(self.function, [nodes.ravel() * self.lengths[0] / count]).reshape(nodes.shape)
        series, waves = (
            np.zeros((count, order)),
            legendre.legvander(2 * (nodes - owner) - 1, order - 1),
        )
        np.add.at(series, owner[:, 0], np.einsum("pq,pqk->pk", there * width * w, waves))
        back = legendre.legvander(2 * gauss(order, 1.0)[0] - 1, order - 1)
        values[:, cut] = back @ (series[cut] * (2 * np.arange(order) + 1)).T
        return values


@functools.lru_cache(64)
def of_program(program: tuple[float | str, ...], lengths: tuple[float, ...]) -> Cover:
    """The cover of a formula in the position alone."""
    formula = Formula.of("", list(program), "xyz")
    return Cover(lambda *x: formula(*(x["xyz".index(v)] for v in formula.variables)), lengths)
