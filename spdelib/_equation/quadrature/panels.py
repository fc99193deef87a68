"""Divide the domain into panels on which a function is smooth, and put a Gauss rule on each.

Each direction is first cut at the function's landmarks. A panel is then bisected until a Chebyshev
interpolant fits the function on it. So a jump at a fixed x, y or z becomes an edge of a panel, and
costs no accuracy. A jump along a curve is only enclosed in small panels. The rule is therefore
compared with coarser ones, and the difference is its error estimate.

A *landmark* is a point at which some intermediate value of the function changes sign. Any sampling
would miss the window abs(x - 0.3) < 1e-6, but the sign change of x - 0.3 is easy to find. So the
function is called with an array that records each value that NumPy computes from it. A landmark
need not be a jump or a peak: it only says where to sample closely.
"""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev, legendre

from ..._reading.formula import Formula
from ..basis import Line
from .rules import Rule, composite_nodes, gauss

Spatial = Callable[..., np.ndarray]
"""A function of x[, y[, z]], which are arrays of one shape. Its values have that shape.

A function with several components puts them in a further, first axis.
"""

# Each round of the search for a landmark cuts its bracket into so many parts. So many rounds take
# a bracket from a thousandth of the range to round-off.
_CUTS, _ROUNDS = 32, 9
_DEGREE = 24  # The degree of the polynomial that must fit on a panel.
_FIT = 1e-11  # The largest misfit times width of a panel, relative to the integral of |function|.
_THINNEST = 1e-12  # The relative width at which bisection ends. The nodes are still distinct.
_SLAB = 2**19  # The number of points that are evaluated at once.

# The tables below are indexed by the dimension.
# The number of samples along a direction, and of cross-sections in each other direction. A feature
# that is narrower than their spacing is found only through its landmarks.
_SAMPLES, _SECTIONS = {1: 8192, 2: 1024, 3: 128}, {2: 65, 3: 17}
# The most panels that are bisected at once. A need for more indicates a curved edge.
_MOST_BISECTED = {1: 2048, 2: 12, 3: 6}
_MOST_LANDMARKS = {1: 2048, 2: 64, 3: 16}  # From one intermediate value. Each makes a panel.
_NODES_FOR_CURVES = {1: 4096, 2: 1024, 3: 150}  # In a direction, if panels cannot follow an edge.

_LOBATTO = -np.cos(np.linspace(0, np.pi, _DEGREE + 1))
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_LOBATTO, _DEGREE))


def _signs(function: Callable[[np.ndarray], Any], x: np.ndarray) -> np.ndarray:
    """Return a row for each intermediate value of the function, which says where it is positive."""
    rows = [np.zeros(len(x), bool)]

    class Recording(np.ndarray):
        def __array_ufunc__(self, ufunc: Any, method: Any, *given: Any, **keywords: Any) -> Any:
            given = tuple(np.asarray(a) if isinstance(a, Recording) else a for a in given)
            if "out" in keywords:
                keywords["out"] = tuple(map(np.asarray, keywords["out"]))
            if ufunc in (np.floor, np.ceil, np.mod, np.fmod):  # These jump at whole quotients.
                rows.append(np.sin(np.pi * given[0] / (given[1] if given[1:] else 1)) > 0)
            result = getattr(ufunc, method)(*given, **keywords)
            if not isinstance(result, np.ndarray):
                return result
            rows.append(result > 0)
            return result.view(Recording)

    # A user's callable may refuse such an array. Its features must then be found by sampling.
    with contextlib.suppress(Exception), np.errstate(all="ignore"):
        function(x.copy().view(Recording))
    return np.array([row for row in rows if row.shape == x.shape])


def breakpoints(
    function: Callable[[np.ndarray], Any], length: float, samples: int, most: int
) -> np.ndarray:
    """Return the landmarks of a function of one variable in (0, length), in increasing order.

    An intermediate value that changes sign more than `most` times gives none.
    """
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


def _landmarks_by_direction(function: Spatial, lengths: Sequence[float]) -> list[np.ndarray]:
    """Find the landmarks in each direction, with the other coordinates held at a generic point."""

    def along(k: int, x: np.ndarray) -> np.ndarray:
        others = [np.full_like(x, 0.4142 * size) for size in lengths]
        return function(*others[:k], x, *others[k + 1 :])

    most = _MOST_LANDMARKS[len(lengths)]
    return [breakpoints(functools.partial(along, k), L, 2048, most) for k, L in enumerate(lengths)]


@dataclass(frozen=True, eq=False)
class Panels:
    """The panels of one direction."""

    edges: np.ndarray
    degrees: np.ndarray  #: The degree of the polynomial that fits on each panel, or 0 if none fits.

    def rule(self, half_waves: float, extra: int = 0, spread: float = 0) -> Rule:
        """Return Gauss rules on the panels, for the function times up to so many half waves.

        Each panel gets `extra` further nodes. Another `spread` nodes are shared in proportion to
        the widths, where no panel counts as wider than the widest inner one.
        """
        widths = np.diff(self.edges)
        waves = half_waves * widths / self.edges[-1]
        shares = np.minimum(widths, widths[1:-1].max() if len(widths) > 2 else np.inf)
        counts = np.pi / 4 * waves + 4.5 * np.cbrt(waves) + self.degrees / 2 + 2 + extra
        counts = np.ceil(counts + spread * shares / shares.sum()).astype(int)
        nodes, weights = np.hstack([gauss(int(count), 1.0) for count in counts])
        left, width = self.edges[:-1].repeat(counts), widths.repeat(counts)
        return left + width * nodes, width * weights

    def without_thin_panels(self, rule: Rule) -> Rule:
        """Return the rule with zero weights on the panels that were too thin to bisect."""
        (x, weights), wide = rule, np.diff(self.edges) > 2 * _THINNEST * self.edges[-1]
        return x, weights * wide[np.searchsorted(self.edges[1:-1], x)]

    def uniform_rule(self, count: int) -> Rule:
        """Return about `count` evenly spread nodes, for a function that jumps in unknown places."""
        parts = np.ceil(count / 4 * np.diff(self.edges) / self.edges[-1]).astype(int)
        pieces = zip(self.edges, self.edges[1:], np.maximum(parts, self.degrees // 2), strict=False)
        edges = np.unique(np.concatenate([np.linspace(a, b, k + 1) for a, b, k in pieces]))
        (x, w), widths = gauss(4, 1.0), np.diff(edges)[:, None]
        return (edges[:-1, None] + widths * x).ravel(), (widths * w).ravel()

    @property
    def middles(self) -> np.ndarray:
        return (self.edges[1:] + self.edges[:-1]) / 2


def _edges(points: np.ndarray, length: float) -> np.ndarray:
    """Return 0, the points and the length, less the points that would make too thin a panel."""
    thin = _THINNEST * length / 4
    inner = np.unique(points[(points > thin) & (points < length - thin)])
    return np.r_[0, inner[np.diff(inner, prepend=0) > thin], length]


def _misfit(
    series: np.ndarray, left: np.ndarray, width: np.ndarray, x: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """Estimate the error of the Chebyshev series on each panel.

    It is the larger of the last three coefficients and the distance from the `values` at x.
    """
    worst = np.abs(series[:, -3:]).max((1, 2))
    starts, stops = np.searchsorted(x, [left, left + width])
    for k in np.flatnonzero(stops > starts):
        inside = slice(starts[k], stops[k])
        angles = np.arccos((2 * (x[inside] - left[k]) / width[k] - 1).clip(-1, 1))
        fitted = np.cos(np.outer(angles, np.arange(_DEGREE + 1))) @ series[k]
        worst[k] = max(worst[k], np.abs(fitted - values[inside]).max())
    return worst


def _bisect(sections: Spatial, edges: np.ndarray, dim: int) -> Panels:
    """Bisect panels until polynomials fit. `sections(x)` has a column for each cross-section."""
    length, finished = edges[-1], []
    x = (np.arange(_SAMPLES[dim]) + 0.381966) * length / _SAMPLES[dim]  # Avoid round numbers.
    samples, left, width = sections(x), edges[:-1], np.diff(edges)
    size = np.abs(samples).max(1).mean() * length
    while left.size:
        inner = width[:, None] / 2 - 4e-15 * length  # A jump at an edge belongs to neither side.
        nodes = (left + width / 2)[:, None] + inner * _LOBATTO
        values = sections(nodes.ravel()).reshape(*nodes.shape, -1)
        size = max(size, np.median(np.abs(values).max(2), axis=1) @ width)
        series = _TO_CHEBYSHEV @ values
        rough = _misfit(series, left, width, x, samples) * width > _FIT * size
        significant = np.abs(series).max(2) * width[:, None] > _FIT * size
        degrees = np.where(rough, 0, (significant * np.arange(_DEGREE + 1)).max(1))
        halve = rough & (width > _THINNEST * length) & (rough.sum() <= _MOST_BISECTED[dim])
        finished.append(np.stack([left, degrees])[:, ~halve])
        left = np.r_[left[halve], left[halve] + width[halve] / 2]
        width = np.tile(width[halve] / 2, 2)
    left, degrees = np.hstack(finished)
    order = np.argsort(left)
    return Panels(np.r_[left[order], length], degrees[order].astype(int))


def _find_panels(sections: Spatial, marks: np.ndarray, length: float, dim: int) -> Panels:
    """Find the panels of one direction, from its landmarks.

    Bisection closes in on a jump through some forty panels. A second pass starts from the edges of
    the thinnest of those, and so avoids the others.
    """
    first = _bisect(sections, _edges(marks, length), dim)
    w = np.pad(np.diff(first.edges), 1, constant_values=length)
    thinnest = (w[1:-1] < 1.01 * np.minimum(w[:-2], w[2:])) & (w[1:-1] < 1e-4 * length)
    if not thinnest.any():
        return first
    jumps = np.r_[marks, first.edges[:-1][thinnest], first.edges[1:][thinnest]]
    return _bisect(sections, _edges(jumps, length), dim)


def _on_grid(function: Spatial, axes: Sequence[np.ndarray]) -> np.ndarray:
    """Return the values on a tensor grid, with a first axis for the function's components."""
    with np.errstate(all="ignore"):
        values = function(*np.meshgrid(*axes, indexing="ij"))
    return np.asarray(values, float).reshape(-1, *map(len, axes))


def _slabs(function: Spatial, rules: Sequence[Rule]) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield slices of the nodes in x, and the values there, so that memory stays bounded."""
    (x, _), *others = rules
    rows = max(1, _SLAB // math.prod(len(nodes) for nodes, _ in others))
    for start in range(0, len(x), rows):
        slab = slice(start, start + rows)
        yield slab, _on_grid(function, [x[slab], *(nodes for nodes, _ in others)])


def moments(function: Spatial, rules: Sequence[Rule], lines: Sequence[Line], n: int) -> np.ndarray:
    """Integrate each component against the first n basis functions in each direction."""
    pairs = zip(lines, rules, strict=True)
    first, *others = (line.values(n, x) * weights[:, None] for line, (x, weights) in pairs)
    total = np.zeros(())
    for slab, values in _slabs(function, rules):
        for matrix in others:
            values = np.tensordot(values, matrix, (2, 0))
        total = total + np.moveaxis(np.tensordot(values, first[slab], (1, 0)), -1, 1)
    return total


def integrals(function: Spatial, rules: Sequence[Rule]) -> np.ndarray:
    """Return the integrals of the components, and of their absolute values, as two rows.

    A value that is not finite counts as 0.
    """
    total = np.zeros(())
    for slab, values in _slabs(function, rules):
        values = np.nan_to_num(values, posinf=0, neginf=0)
        both = np.stack([values, np.abs(values)])
        for _, weights in rules[:0:-1]:
            both = both @ weights
        total = total + both @ rules[0][1][slab]
    return total


def sample_points(function: Spatial, lengths: Sequence[float], count: int) -> list[np.ndarray]:
    """Return `count` points that fill the domain evenly, and up to as many between landmarks."""
    edges = map(_edges, _landmarks_by_direction(function, lengths), lengths)
    between = np.meshgrid(*((x[1:] + x[:-1]) / 2 for x in edges))
    return [
        np.r_[(np.arange(count) * root + 0.1) % 1 * size, x.ravel()[:: x.size // count + 1]]
        for x, size, root in zip(between, lengths, np.sqrt([2, 3, 5]), strict=False)
    ]


class Partition:
    """The panels of a function in each direction of a domain with these lengths."""

    def __init__(self, function: Spatial, lengths: Sequence[float]) -> None:
        self.function, self.lengths, dim = function, lengths, len(lengths)
        self._marks = marks = _landmarks_by_direction(function, lengths)
        self.panels = [Panels(edges, np.zeros(0)) for edges in map(_edges, marks, lengths)]
        # The cross-sections of the second sweep pass through the panels that the first has found.
        for k in [*range(dim), *range(dim - 1)]:
            self.panels[k] = _find_panels(self._sections(k), marks[k], lengths[k], dim)

    def _sections(self, k: int) -> Spatial:
        """Return the function of coordinate k alone, with a column for each cross-section."""

        def positions(j: int) -> np.ndarray:
            count, middles = _SECTIONS[len(self.lengths)], self.panels[j].middles
            even = (np.arange(count) + 0.5) * self.lengths[j] / count
            return np.r_[even, self._marks[j], middles[:: len(middles) // count + 1]]

        axes = [positions(j) for j in range(len(self.lengths)) if j != k]

        def sections(x: np.ndarray) -> np.ndarray:
            values = np.moveaxis(_on_grid(self.function, [*axes[:k], x, *axes[k:]]), 1 + k, 0)
            return np.nan_to_num(values, posinf=0, neginf=0).reshape(len(x), -1)

        return sections

    @property
    def is_one_panel(self) -> bool:
        """Whether one polynomial fits on the whole domain."""
        return all(len(panels.degrees) == 1 for panels in self.panels)

    def _gap(self, coarse: Sequence[Sequence[Rule]], fine: Sequence[Rule]) -> float:
        """Return the largest relative difference of the coarse integrals from the fine one."""
        value, size = integrals(self.function, fine)
        gaps = np.array([integrals(self.function, rules)[0] - value for rules in coarse])
        return float((np.abs(gaps) / (size + 1e-9 * size.max() + 1e-300)).max())

    @functools.cached_property
    def _refinement(self) -> tuple[int, float]:
        """The further nodes in each direction that a curved edge needs, and the remaining error."""
        few, more = ([panels.rule(0, extra) for panels in self.panels] for extra in (2, 5))
        if (gap := self._gap([few], more)) < 1e-8:
            return 0, gap
        most = _NODES_FOR_CURVES[len(self.panels)]
        # Compare with two coarser rules, as one may agree by chance.
        fine, *coarse = ([p.rule(0, 2, k * most) for p in self.panels] for k in (1, 0.8, 0.65))
        # A third omits the thinnest panels, which miss about as much of a pole as they hold.
        coarse.append(list(map(Panels.without_thin_panels, self.panels, fine)))
        return most, self._gap(coarse, fine)

    @property
    def error_estimate(self) -> float:
        """The estimated error of `rules`, relative to the integral of |function|."""
        return self._refinement[1]

    def rules(self, half_waves: float) -> list[Rule]:
        """Return a rule for each direction, for the function times up to so many half waves."""
        return [panels.rule(half_waves, 2, self._refinement[0]) for panels in self.panels]

    def project(self, lines: Sequence[Line], n: int) -> np.ndarray:
        """Return the coefficients of a function with one component."""
        if len(lines) > 1:
            return moments(self.function, self.rules(n), lines, n)[0]
        values = self._on_equal_panels(composite_nodes(n, lines[0].length))
        return lines[0].from_composite_nodes(values, n)

    def _on_equal_panels(self, x: np.ndarray) -> np.ndarray:
        """Return values on the nodes x of the composite rule, which can then be summed by FFTs.

        Where an edge of the function's own panels cuts one of those equal panels, the values are
        those of the function's L2 projection on the polynomials there.
        """
        values, (order, count) = _on_grid(self.function, [x.ravel()]).reshape(x.shape), x.shape
        edges = self.panels[0].edges * count / self.lengths[0]  # The unit is an equal panel.
        cut = np.unique(edges[1:-1].astype(int).clip(0, count - 1))
        if not cut.size:
            return values
        edges = np.unique(np.r_[edges[1:-1], cut, cut + 1])
        inside = np.isin(edges[:-1].astype(int), cut)
        left, width = edges[:-1][inside, None], np.diff(edges)[inside, None]
        t, w = gauss(_DEGREE, 1.0)
        nodes, owner = left + width * t, left.astype(int)
        pieces = _on_grid(self.function, [nodes.ravel() * self.lengths[0] / count])
        weighted, series = pieces.reshape(nodes.shape) * width * w, np.zeros((count, order))
        polynomials = legendre.legvander(2 * (nodes - owner) - 1, order - 1)
        np.add.at(series, owner[:, 0], np.einsum("pq,pqk->pk", weighted, polynomials))
        to_values = legendre.legvander(2 * gauss(order, 1.0)[0] - 1, order - 1)
        values[:, cut] = to_values @ (series[cut] * (2 * np.arange(order) + 1)).T
        return values


@functools.lru_cache(64)
def partition_of_formula(program: tuple[float | str, ...], lengths: tuple[float, ...]) -> Partition:
    """Return the panels for the program of a formula in x, y and z. The result is cached."""
    formula = Formula.of("", list(program), "xyz")
    return Partition(lambda *x: formula(*(x["xyz".index(v)] for v in formula.variables)), lengths)
