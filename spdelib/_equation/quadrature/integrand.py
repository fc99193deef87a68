"""Examine a function of u and the position, and build the two rules that are adapted to it.

The function is f, g or an integrand in phi. `Integrand` measures how well a rule resolves it in
space, and offers these rules, between which `choice` decides.

**Gauss on panels** serves any function. Nodes are added on its panels until the rule agrees with a
reference rule.

**Fitted weights** make the midpoint rule exact for a(x) times a polynomial in u, even if a jumps.
This is product integration. On N equal cells, the midpoint rule integrates cos(k pi x/L) exactly
for k < 2N. A product of basis functions is a sum of cosines if an even number of them are sines,
and otherwise a sum of sines. If the product has fewer than N half waves, then a(x) can be replaced
by its cosine or sine series truncated there, as the remainder is orthogonal to the product. What is
left to integrate is a sum of cosines, for which the rule is exact. So the weights are the values of
the truncated series on the grid. A constant a is its own cosine series, and needs half the cells.

For that, a formula is first split into a sum of terms a(x) h(u, t). A formula is held as a
*program*, which is the list of its numbers, variables and operations in postfix order.
"""

import functools
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._reading import inputs
from ..._reading.formula import Formula
from ..._reading.functions import Pointwise
from ..._reading.grammar import OPERATIONS, Program
from ..basis import Cosines, Line, Real, Sines
from ..grids import Grid, TensorGrid, grid_on_rules
from ..nufft import fast_length
from ..space import AXES, SLOPES, Space
from .panels import Partition, Spatial, integrals, moments, partition_of_formula, sample_points
from .rules import Rule, midpoint_rule

STATE = ("u", *SLOPES)  #: The variables of a formula that are computed from the coefficients.
TEST_VALUES = (0.0, 0.37, -1.3)  #: These serve if u lies around 0, with a scale of about 1.
RESOLVED = 1e-6  #: A rule resolves a function if its relative error is at most this.
_TOLERABLE = 1e-3  # The user is warned of a larger relative error.
_REMEDY = "Smooth the edge, as with tanh. Edges at a fixed x, y or z are followed exactly"
_MOST_TERMS = 64  # A formula with more terms is not split.
_HIGHEST_DEGREE = 8  # Of a power that is expanded, and in u. The grid grows with the degree.
# By dimension: the numbers of cosines and of times with which a rule is tested.
_TEST_WAVES, _TEST_TIMES = {1: 64, 2: 12, 3: 6}, {1: 8, 2: 2, 3: 2}
# By dimension: the most nodes in a direction to which a rule is refined. Every step pays for them.
_MOST_NODES = {1: 8192, 2: 400, 3: 72}

Factors = tuple[tuple[float | str, ...], ...]
"""The programs whose product is h(u, t), in a fixed order."""
Terms = dict[Factors, Program]
"""A sum of terms a(x) h(u, t). It maps each h to the program of its a."""
Times = tuple[float, tuple[float, ...], float]
"""The end of a run, further times at which a function must be tested, and the start of the run."""
_AT_TIME_0: Times = (0.0, (), 0.0)


def substitute(program: Program, values: Mapping[Any, Sequence[Any]]) -> Program:
    """Replace variables in a program by other programs."""
    return [entry for item in program for entry in values.get(item, [item])]


# Splitting a formula into terms a(x) h(u, t)


class _Expression(NamedTuple):
    """A part of a formula."""

    program: Program
    terms: Terms | None  #: None if it does not split.

    def is_spatial(self) -> bool:
        """Tell whether it is a function of the position alone, or a number."""
        return self.terms is not None and not any(self.terms)


def _sum(pairs: list[tuple[Factors, Program]]) -> Terms | None:
    """Collect the pairs (h, a) by their h. Return None if the result is too long."""
    terms: Terms = {}
    for h, a in pairs:
        terms[h] = [*terms[h], *a, "+"] if h in terms else a
    return terms if len(terms) <= _MOST_TERMS and sum(map(len, terms.values())) < 10**4 else None


def _product(first: Terms | None, second: Terms | None) -> Terms | None:
    if first is None or second is None:
        return None
    pairs = itertools.product(first.items(), second.items())
    return _sum([(tuple(sorted(h + k, key=repr)), [*a, *b, "*"]) for (h, a), (k, b) in pairs])


def _expand(operation: str, operands: list[_Expression]) -> Terms | None:
    """Return the terms of an operation, or None unless it distributes over its operands' terms."""
    terms = [operand.terms for operand in operands if operand.terms is not None]
    if len(terms) < len(operands):
        return None
    first, last, other = terms[0], terms[-1], operands[-1].program
    if operation == "+":
        return _sum([*first.items(), *last.items()])
    if operation in ("-", "neg"):
        kept = list(first.items()) if operation == "-" else []
        return _sum([*kept, *((h, [*a, "neg"]) for h, a in last.items())])
    if operation in ("*", "&", "square"):
        return _product(first, last)
    if operation == "/" and operands[1].is_spatial():
        return {h: [*a, *other, "/"] for h, a in first.items()}
    if operation == "/" and not set(AXES) & set(other):
        return _product(first, {((1.0, *other, "/"),): [1.0]})
    if operation == "power" and len(other) == 1 and other[0] in range(1, _HIGHEST_DEGREE + 1):
        return functools.reduce(_product, [first] * (int(other[0]) - 1), first)  # type: ignore[arg-type]
    if operation == "where" and operands[0].is_spatial():
        condition = operands[0].program
        if_true = [(h, [*condition, *a, 0.0, "where"]) for h, a in terms[1].items()]
        return _sum(if_true + [(h, [*condition, 0.0, *a, "where"]) for h, a in last.items()])
    return None


def _multiplies_sums(operation: str, operands: list[_Expression]) -> bool:
    sums = [len(operand.terms or ()) > 1 for operand in operands]
    return sums[0] if operation in ("power", "square") else operation == "*" and all(sums)


def _split(program: Program, stable: bool = False) -> Terms | None:
    """Return the terms of a program, with polynomials expanded; or None, as for sin(x*u).

    If `stable`, no expansion may cancel digits, as that of (u - 300)^3 would. A part without the
    position then stays one factor, and a product of sums that hold the position does not split.
    """
    stack: list[_Expression] = []
    for item in program:
        if isinstance(item, float) or item in AXES:
            stack.append(_Expression([item], {(): [item]}))
        elif item not in OPERATIONS:
            stack.append(_Expression([item], {((item,),): [1.0]}))
        else:
            operands = [stack.pop() for _ in range(OPERATIONS[item].nin)][::-1]
            whole = [*(entry for operand in operands for entry in operand.program), item]
            has_position = bool(set(AXES) & set(whole))
            terms: Terms | None = None
            if all(operand.is_spatial() for operand in operands):
                terms = {(): whole}
            elif not stable or has_position and not _multiplies_sums(item, operands):
                terms = _expand(item, operands)
            if terms is None and not has_position:
                terms = {(tuple(whole),): [1.0]}
            stack.append(_Expression(whole, terms))
    return stack[0].terms


# Fitted weights


@dataclass(frozen=True, eq=False)
class FittedRule:
    """The midpoint rule, for a formula whose functions of x have been replaced by weights."""

    function: Formula  #: Its variables @0, @1, ... are the weights.
    series: dict[str, tuple[list[Line], np.ndarray]]  #: The bases and coefficients of each weight.
    rules: list[Rule]
    error_estimate: float
    lifted = False  #: The formula adds the lift itself, so it must be given u without the lift.

    def weights(self, axes: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
        """Return the values of @0, @1, ... on the equispaced grid with these coordinates."""
        weights = {}
        for name, (lines, values) in self.series.items():
            for line, x in zip(lines, axes, strict=True):
                if isinstance(line, Sines) and len(values) == len(x):
                    # On these points, the square of the last sine sums to twice its integral.
                    values = np.concatenate([values[:-1], values[-1:] / 2])
                values = line.sum_series(values, x)
            weights[name] = values
        return weights

    def grid(self, space: Space, n: int, samples: int, dtype: Real, along: int | None) -> Grid:
        """Return the transform between n modes and the nodes."""
        if len(self.rules) > 1:
            return TensorGrid(space.lines, n, self.rules, samples, dtype, along)
        has_gradient = "u_x" in self.function.variables
        return space.grid(n, len(self.rules[0][0]), samples, dtype, True, along, has_gradient)


@dataclass(frozen=True)
class _Term:
    """One term a(x) h(u, t) of a polynomial."""

    a: Program
    h: Factors
    lines: list[Line]  #: The basis of h times the basis functions, in each direction.
    half_waves: int  #: The most that this product has.

    def is_constant(self, k: int) -> bool:
        """Tell whether the weights are constant in direction k."""
        return AXES[k] not in self.a and not isinstance(self.lines[k], Sines)

    def cells(self, k: int) -> int:
        """Return the least number of cells in direction k on which the rule is exact."""
        return self.half_waves // 2 + 1 if self.is_constant(k) else self._modes(k)

    def _modes(self, k: int) -> int:
        """Return the length in direction k of the series of the weights."""
        has_constant = not isinstance(self.lines[k], Sines)
        return 1 if self.is_constant(k) else self.half_waves + has_constant

    def series(self, cells: list[int]) -> tuple[np.ndarray, float]:
        """Return the coefficients of the weights on so many cells, and their error estimate."""
        sizes = [min(self._modes(k), m) for k, m in enumerate(cells)]
        kept, lengths = tuple(map(slice, sizes)), tuple(line.length for line in self.lines)
        if set(AXES) & set(self.a):
            partition = partition_of_formula(tuple(self.a), lengths)
            return partition.project(self.lines, max(sizes))[kept], partition.error_estimate
        ones = [line.one(max(sizes)) for line in self.lines]
        return (functools.reduce(np.multiply.outer, ones) * self.number)[kept], 0.0

    @property
    def number(self) -> float:
        """The value of a, if it does not depend on the position."""
        return float(Formula.of("", self.a, "x")(np.zeros(1))[0])


def _product_basis(space: Space, k: int, h: Factors, degree: int) -> Line:
    """Return the basis in direction k of h times basis functions, a product of `degree` modes."""
    line, derivatives = space.lines[k], h.count((SLOPES[k],))
    if space.periodic:
        return line
    sines = degree - derivatives if isinstance(line, Sines) else derivatives
    return (Sines if sines % 2 else Cosines)(line.length)


def _horner(terms: list[tuple[float | str, Factors]]) -> Program:
    """Return the program for a sum of weights times factors, nested in u by Horner's rule."""
    parts: list[Program] = []
    inner = []
    for weight, h in terms:
        if ("u",) in h:
            inner.append((weight, h[: h.index(("u",))] + h[h.index(("u",)) + 1 :]))
        else:
            parts.append([weight, *(entry for factor in h for entry in (*factor, "*"))])
    if inner:
        parts.append([*_horner(inner), "u", "*"])
    return [*parts[0], *(entry for part in parts[1:] for entry in (*part, "+"))]


def _degree(formula: Formula, h: Factors) -> float:
    """Return the degree of h in u and its gradient. It is infinite unless h is a polynomial."""
    return sum(Formula.of("", list(factor), formula.variables).degree(STATE) for factor in h)


class Polynomial:
    """A polynomial in u, to be integrated against a product of `factors` of n basis functions."""

    def __init__(self, formula: Formula, space: Space, n: int, factors: int, terms: Terms) -> None:
        self.formula, self.space, self.terms = formula, space, []
        directions = range(len(space.lines))
        for h, a in terms.items():
            degree = factors + int(_degree(formula, h))
            lines = [_product_basis(space, k, h, degree) for k in directions]
            self.terms.append(_Term(a, h, lines, degree * n))
        #: The degree of the whole integrand in the modes, less one, as `Space.points` takes it.
        self.degree = max(term.half_waves for term in self.terms) // n - 1
        least = (max(n + 2, *(term.cells(k) for term in self.terms)) for k in directions)
        self.cells = list(map(fast_length, least))  #: On so many, the rule is exact.
        self.rule = functools.cache(self._fit)

    def _fit(self, most: float) -> FittedRule:
        """Return the exact rule, with its grid and series cut to about `most` cells if longer."""
        cells = [m if m <= most else fast_length(int(most)) for m in self.cells]
        weighted: list[tuple[float | str, Factors]] = []
        series: dict[str, tuple[list[Line], np.ndarray]] = {}
        worst = 0.0
        for term in self.terms:
            if all(map(term.is_constant, range(len(cells)))):
                weighted.append((term.number, term.h))
                continue
            values, error_estimate = term.series(cells)
            series[name := f"@{len(series)}"] = term.lines, values
            weighted.append((name, term.h))
            worst = max(worst, error_estimate)
        text, names = self.formula.text, [*self.formula.variables, *series]
        rules = list(map(midpoint_rule, cells, self.space.lengths))
        return FittedRule(Formula.of(text, _horner(weighted), names), series, rules, worst)


# Gauss on panels, and the error of a rule


@dataclass(frozen=True, eq=False)
class GaussRule:
    """A Gauss rule in each direction, for the unchanged function. It is used as `FittedRule` is."""

    function: Formula | Pointwise
    rules: list[Rule]
    error_estimate: float
    lifted = True  #: The function must be given u with the lift.

    def weights(self, axes: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
        return {}

    def grid(self, space: Space, n: int, samples: int, dtype: Real, along: int | None) -> Grid:
        return grid_on_rules(space.lines, n, self.rules, samples, dtype, along)


def refine(
    partition: Partition, error: Callable[[list[Rule]], float], half_waves: int
) -> tuple[list[Rule], float]:
    """Add nodes on the panels until the `error` is small, or more would be too expensive.

    Return the last rules and their error.
    """
    tried: list[tuple[list[Rule], float]] = []
    for k in itertools.count():
        rules = [p.rule(half_waves * 1.3**k, 0, 8 * (1.5**k - 1)) for p in partition.panels]
        if tried and max(len(x) for x, _ in rules) > _MOST_NODES[len(rules)]:
            break
        tried.append((rules, error(rules)))
        if tried[-1][1] <= RESOLVED:
            break
    return tried[-1]


class _Reference:
    """Accurate integrals of a function's components against the first cosines, to test a rule."""

    def __init__(self, partition: Partition, n: int, subtract_first: bool = False) -> None:
        def function(*x: np.ndarray) -> np.ndarray:
            components = np.nan_to_num(partition.function(*x), posinf=0, neginf=0)
            return components[1:] - components[:1] if subtract_first else components

        self.function, self.lines = function, [Cosines(size) for size in partition.lengths]
        self.n = min(n, _TEST_WAVES[len(self.lines)])
        self.moments = moments(function, partition.rules(self.n), self.lines, self.n)
        coarse = [panels.rule(0) for panels in partition.panels]
        floor = 1e-8 * integrals(partition.function, coarse)[1].max() + 1e-300
        self.size = (integrals(function, coarse)[1] + floor) / np.sqrt(np.prod(partition.lengths))

    def error(self, rules: Sequence[Rule]) -> float:
        """Return the largest error of these rules, relative to the size of its component."""
        gaps = np.abs(moments(self.function, rules, self.lines, self.n) - self.moments)
        return float((gaps.reshape(len(gaps), -1).max(1) / self.size).max())


@dataclass(frozen=True, eq=False)
class Integrand:
    """A function, to be integrated against a product of `factors` of n basis functions."""

    function: Formula | Pointwise
    space: Space
    n: int
    factors: int  #: This is 0 in phi, 1 for f, and 2 for g, which also multiplies the noise.
    times: Times = _AT_TIME_0
    #: The values of u less the lift at which a function that does not split is tested.
    values: tuple[float, ...] = TEST_VALUES
    origin: float = 0.0  #: Other variables, such as u_x, take those values less this.

    @property
    def depends_on_position(self) -> bool:
        """Whether the function depends on x, y or z."""
        return bool(set(AXES) & set(self.function.variables))

    @functools.cached_property
    def terms(self) -> Terms | None:
        """The function as a sum of terms a(x) h(u, t), or None unless it is such a formula."""
        return _split(self.function.program) if isinstance(self.function, Formula) else None

    def _test_times(self, offset: float) -> list[float]:
        """Return evenly spaced times, shifted by `offset` spacings, and the further ones."""
        if "t" not in self.function.variables:
            return [0.0]
        (end, instants, start), count = self.times, _TEST_TIMES[len(self.space.lines)]
        return [*(start + (k + offset) * (end - start) / count for k in range(count)), *instants]

    def untested_times(self, times: np.ndarray) -> list[float]:
        """Select a few of these times, at which the function has an untested shape in space.

        That happens when a heater is switched on for a short while. The method is Gram-Schmidt with
        pivoting: each new time has the largest part that is orthogonal to the earlier shapes.
        """
        if not self.depends_on_position or self.terms is not None:
            return []
        single, tested = replace(self, values=self.values[1:2]), self._test_times(0.31)
        x = sample_points(single.spatial(tested), self.space.lengths, 1024)
        with np.errstate(all="ignore"):
            rows = np.nan_to_num(single.spatial([*tested, *times])(*x), posinf=0, neginf=0)
        rows /= np.abs(rows).max() or 1.0
        selected = []
        for k in range(len(tested) + max(4, len(tested))):
            sizes = np.einsum("tp,tp->t", rows, rows)
            best = k if k < len(tested) else int(sizes.argmax())
            if sizes[best] > RESOLVED**2:
                rows -= np.outer(rows @ rows[best], rows[best] / sizes[best])
                selected += [float(times[best - len(tested)])] if k >= len(tested) else []
        return selected

    def spatial(self, times: Sequence[float]) -> Spatial:
        """Return a function of the position, with a component for each of `values` and `times`."""
        names = self.function.variables

        def components(*x: np.ndarray) -> np.ndarray:
            rows = []
            for value, t in itertools.product(self.values, times):
                where = {name: np.full_like(x[0], value - self.origin) for name in names}
                where |= {name: axis.copy() for name, axis in zip(AXES, x, strict=False)}
                where |= {"u": self.space.lift(x[0]) + value, "t": np.full_like(x[0], t)}
                where["u_x"] = np.full_like(x[0], self.space.lift_slope + value - self.origin)
                rows.append(self.function.where_defined(*(where[name] for name in names)))
            return np.array(rows)

        return components

    @functools.cached_property
    def sampled_partition(self) -> Partition:
        """The panels of the function at the test values of u and t."""
        return Partition(self.spatial(self._test_times(0.31)), self.space.lengths)

    @functools.cached_property
    def partition(self) -> Partition:
        """The panels of the function, for all values of u and t as far as they can be known.

        If the function splits, they serve every a(x), even one whose h is 0 at the test values.
        """
        if self.terms is None:
            return self.sampled_partition
        lengths = self.space.lengths
        parts = [partition_of_formula(tuple(a), tuple(lengths)) for a in self.terms.values()]
        return Partition(lambda *x: np.array([part.function(*x) for part in parts]), lengths)

    @functools.cached_property
    def _references(self) -> list[_Reference]:
        n, lengths, names = self.n, self.space.lengths, self.function.variables
        # If f has no t, `Drift` adds the exact drift at the origin. No rule need resolve that.
        less_zero_state = self.factors == 1 and "t" not in names
        if self.terms is not None:
            needed = [a for h, a in self.terms.items() if h or not less_zero_state]
            programs = [tuple(a) for a in needed if set(AXES) & set(a)]
            return [_Reference(partition_of_formula(a, tuple(lengths)), n) for a in programs]
        if any(name.startswith("#") for name in names):
            # Take other values of phi's inner features, to notice an edge that moves with them.
            return [_Reference(replace(self, values=(0.61, 1.07, -0.43)).sampled_partition, n)]
        if "t" not in names:
            return [_Reference(self.sampled_partition, n, less_zero_state)]
        times = self._test_times(0.77)  # These differ from the panels' times, to notice motion.
        return [_Reference(Partition(self.spatial([t]), lengths), n) for t in times]

    def error(self, rules: Sequence[Rule]) -> float:
        """Return the relative error with which these rules resolve the function in space."""
        return max((reference.error(rules) for reference in self._references), default=0.0)

    @functools.cached_property
    def panel_rule(self) -> GaussRule:
        """The coarsest rule on panels that resolves the function, or the finest affordable one."""
        half_waves = (3 + self.factors) * self.n
        return GaussRule(self.function, *refine(self.partition, self.error, half_waves))

    @functools.cached_property
    def polynomial(self) -> Polynomial | None:
        """The function as a polynomial in u that fitted weights can integrate, or None."""
        return self._as_polynomial(only_stable=False)

    @functools.cached_property
    def stable_polynomial(self) -> Polynomial | None:
        """The same, but also None if the expansion could cancel digits."""
        return self._as_polynomial(only_stable=True)

    def _as_polynomial(self, only_stable: bool) -> Polynomial | None:
        formula, space = self.function, self.space
        if not isinstance(formula, Formula):
            return None
        program = formula.program
        if space.ends:  # Write the lift into the formula, so that its u is a sum of sines.
            a, slope = float(space.lift(0.0)), float(space.lift_slope)
            u, u_x = ("u", a, slope, "x", "*", "+", "+"), ("u_x", slope, "+")
            program = substitute(program, {"u": u, "u_x": u_x})
        # A factor such as (u - 300)^3 can stay whole only if all powers of u share one basis. Under
        # Dirichlet conditions they alternate between sines and cosines, and must be expanded.
        # Little cancels then, as no term is larger than f is on the way from the boundary values.
        one_basis = not space.dirichlet and (space.periodic or not set(SLOPES) & set(program))
        terms = _split(program, stable=True) if one_basis else None
        if terms is None and not (only_stable and one_basis):
            terms = _split(program)
        if terms is None or max(_degree(formula, h) for h in terms) > _HIGHEST_DEGREE:
            return None
        compound = (factor for h in terms for factor in h if len(factor) > 1)
        if not one_basis and any(set(STATE) & set(factor) for factor in compound):
            return None
        return Polynomial(formula, space, self.n, self.factors, terms)


def integrand(
    function: Formula | Pointwise,
    space: Space,
    n: int = 1,
    factors: int = 0,
    times: Times = _AT_TIME_0,
    values: tuple[float, ...] = TEST_VALUES,
) -> Integrand:
    """Return an `Integrand`. That of a formula is cached, but a callable may have changed."""
    rest = space, n, factors, times, values, values[0]
    if isinstance(function, Pointwise):
        return Integrand(function, *rest)
    return _of_formula(tuple(function.program), function.variables, *rest)


@functools.lru_cache(64)
def _of_formula(program: tuple[float | str, ...], names: tuple[str, ...], *rest: Any) -> Integrand:
    return Integrand(Formula.of("", list(program), names), *rest)


def unresolved(name: str, error_estimate: float, remedy: str = _REMEDY) -> Iterator[str]:
    """Yield the text of a warning if the estimated error of a quadrature is too large."""
    if error_estimate > _TOLERABLE:
        yield (
            f"{name} has a feature in space that the quadrature does not resolve, such as a "
            "curved or moving edge or a pole: its integrals may be off by "
            f"{error_estimate:.2%} of their size. {remedy}"
        )


def warn_if_unresolved(name: str, error_estimate: float, remedy: str = _REMEDY) -> None:
    for message in unresolved(name, error_estimate, remedy):
        inputs.warn(message)
