"""The points at which an integral or an extreme in a test function is read."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._reading import inputs
from ..._reading.formula import Formula
from ..._reading.functions import Pointwise
from ..._reading.grammar import OPERATIONS
from ..data import Equation
from ..nufft import FAST
from ..space import AXES, SLOPES, Space
from .integrand import Integrand, Panelled, Plan, integrand, shared
from .rules import Rule, gauss, midpoint_rule

_STATE = ("u", *SLOPES)
_SWITCHES = {"<", "<=", ">", ">=", "abs", "sign", "floor", "ceil", "minimum", "maximum", "mod"}
_LEAST = {1: 256, 2: 48, 3: 20}  # nodes in a direction, for an integrand that is no polynomial
_FINER = {1: 64, 2: 12, 3: 5}  # times as many, if it jumps in u and no noise blurs the jump


_DENSE = 2048  # Beyond so many modes, the midpoint rule gets the first mode of a constant to 1e-7.
_ARRAYS = 30  # A step may hold so many arrays of values, as the stages of a flow do.


class AdvanceGrid(NamedTuple):
    """The grid on which a scheme's `advance` sees values."""

    rules: list[Rule]
    equispaced: bool  #: Whether the rules are the midpoint rule.
    error_estimate: float = 0.0


@dataclass(frozen=True)
class Quadrature:
    """Chooses the rules that project f and g, for one level with n modes in each direction."""

    problem: Equation
    n: int
    projection: str
    grid: int | None
    times: tuple[float, tuple[float, ...], float]  #: `until`, `instants` and `since` of `Integrand`

    @functools.cached_property
    def smooth(self) -> bool:
        """Whether the terms extend smoothly past the boundary, as the midpoint rule needs."""
        p = self.problem
        if p.space.ends or set(AXES) & {*p.f.variables, *p.g.variables}:
            return False
        timed_at_boundary = p.space.dirichlet and "t" in p.f.variables
        return p.space.periodic or (p.additive and not p.slopes and not timed_at_boundary)

    @functools.cached_property
    def degree(self) -> float | None:
        """The highest degree in u of the terms to project, or None for a reaction f(u) alone."""
        p = self.problem
        if set(p.f.variables) <= {"u", "t"} and p.additive and self.smooth:
            return None
        names, most = ["u", *p.slopes], 8 if p.slopes or not p.additive else 2
        f, g = (h.degree(names) if isinstance(h, Formula) else math.inf for h in (p.f, p.g))
        return min(max(3 if math.isinf(d) else d for d in (f, g + 1)), most)

    def points(self, n: int) -> int:
        """Return the number of points in each direction of the standard rule, on n modes."""
        if self.projection == "collocation":
            return self.n
        return self.grid or self.problem.space.points(n, self.degree, self.smooth)

    def integrand(self, function: Formula | Pointwise, n: int) -> Integrand:
        factors = 1 if function is self.problem.f else 2
        return integrand(function, self.problem.space, n, factors, *self.times)

    @functools.cached_property
    def _special_rules(self) -> dict[tuple[bool, int], Plan | None]:
        return {}

    def special_rule(self, function: Formula | Pointwise, n: int) -> Plan | None:
        """Return the rule for f or g on n modes, if the standard rule does not resolve it in x."""
        if (key := (function is self.problem.f, n)) not in self._special_rules:
            self._special_rules[key] = self.integrand(function, n).plan(self.points(n))
        return self._special_rules[key]

    def rule_for_step(self, function: Formula | Pointwise, n: int) -> Plan | None:
        """Return a special rule, or a quicker one than Gauss's, or None for the standard rule."""
        if (rule := self.special_rule(function, n)) or self.smooth or self.grid:
            return rule
        return self.integrand(function, n).quicker(self.points(n))

    def size(self, n: int) -> int:
        """Return the number of points in the largest rule. An affine f needs only the n modes."""
        p = self.problem
        special = filter(None, (self.special_rule(function, n) for function in (p.f, p.g)))
        sizes = [math.prod(len(x) for x, _ in rule.rules) for rule in special]
        return max([int((n if p.affine else self.points(n)) ** p.dim), *sizes])

    @functools.cached_property
    def advance_grid(self) -> AdvanceGrid:
        """The grid of F if that will do for any term, and otherwise a Gauss rule."""
        p, n, points, degree = self.problem, self.n, self.points(self.n), self.degree
        if self.projection == "collocation":
            h = p.length / (n + 1)
            return AdvanceGrid([(np.arange(1, n + 1) * h, np.full(n, h))] * p.dim, False)
        equispaced = self.smooth
        if equispaced and p.space.dirichlet:  # The rule is poor for a term that is not 0 there.
            equispaced = p.dim == 1 and n > (FAST if p.f0 == 0 else _DENSE)
        if not (equispaced and p.additive):
            degree = degree or (1 if p.affine else 3)
            degree += 0 if p.additive else 1  # Allow for a term with dW^2.
            points = max(points, p.space.points(n, degree, equispaced))
        numbers = _ARRAYS * points**p.dim + (0 if p.dim == 1 and n > FAST else 3 * n * points)
        what = f"a scheme that works on a grid, with n = {n} in dim = {p.dim},"
        inputs.require_memory(what, 8.0 * numbers, "Give n a lower value")
        if equispaced:
            return AdvanceGrid([midpoint_rule(points, size) for size in p.space.lengths], True)
        terms = [replace(self.integrand(h, n), factors=2) for h in (p.f, p.g)]  # f(0) counts too.
        plain = [gauss(points, size) for size in p.space.lengths]
        rules, error_estimate = shared(terms, plain, math.ceil((degree or 3) + 1) * n)
        return AdvanceGrid(rules, False, error_estimate)


def switches(h: Formula) -> bool:
    """Whether h has a jump or a kink at some value of u."""
    stack: list[bool] = []
    for item in h.program:
        taken = [stack.pop() for _ in range(OPERATIONS[item].nin if item in OPERATIONS else 0)]
        if item in _SWITCHES and any(taken):
            return True
        stack.append(item in _STATE or any(taken))
    return False


def _plain(h: Formula, space: Space, n: int) -> int:
    """Gauss's nodes in each direction that serve if h is smooth in the position."""
    degree = h.degree(_STATE)
    m = space.points(n, min(degree, 8) - 1 if degree < math.inf else 3, False)
    return m if h.degree(h.variables) < math.inf else max(m, _LEAST[len(space.lines)])


def plan(h: Formula, space: Space, n: int) -> Plan | None:
    """The rule of its own that h needs on n modes, if any."""
    return integrand(h, space, n).plan(_plain(h, space, n))


@dataclass(frozen=True)
class Nodes:
    function: Formula
    axes: list[np.ndarray]
    weights: np.ndarray  #: flattened
    given: dict[str, np.ndarray]  #: further variables of the function
    lifted: bool = True


def _for_integral(h: Formula, space: Space, n: int, sharp: bool) -> Nodes:
    m, own = _plain(h, space, n), plan(h, space, n)
    quicker = None if own else integrand(h, space, n).quicker(m)
    rule = own or quicker or Panelled(h, [gauss(m, size) for size in space.lengths], 0.0)
    if switches(h) and (sharp or own):  # u's jumps may be in any panel
        count = m * (_FINER[len(space.lines)] if sharp else 1)
        even = [one.even(count) for one in integrand(h, space, n).joint.panels]
        pairs = zip(even, rule.rules, strict=True)
        rule = Panelled(
            h, [max(pair, key=lambda one: len(one[0])) for pair in pairs], rule.error_estimate
        )
    assert isinstance(rule.function, Formula)
    axes, weights = (list(each) for each in zip(*rule.rules, strict=True))
    flat = functools.reduce(np.multiply.outer, weights).ravel()
    return Nodes(rule.function, axes, flat, rule.weights(axes), rule.lifted)


def _for_extreme(h: Formula, space: Space, n: int) -> Nodes:
    """Equal steps, and if h has features that those might miss, points on them too."""
    m = {1: max(8 * n, 256), 2: max(4 * n, 48), 3: max(2 * n, 24)}[len(space.lines)] + 1
    axes = [np.linspace(0, size, m) for size in space.lengths]
    if math.isinf(h.degree(h.variables)) and plan(h, space, n):
        for k, one in enumerate(integrand(h, space, n).joint.panels):
            beside = np.add.outer(one.edges[1:-1], np.array([-1e-13, 1e-13]) * one.edges[-1])
            axes[k] = np.union1d(axes[k], np.r_[beside.ravel(), one.rule(0, 4)[0]])
    return Nodes(h, axes, np.zeros(0), {})


@functools.lru_cache(64)
def _found(
    kind: str, program: tuple[float | str, ...], names: tuple[str, ...], *rest: Any
) -> Nodes:
    h = Formula.of("", list(program), names)
    return _for_integral(h, *rest) if kind == "integral" else _for_extreme(h, *rest)


def of_integral(h: Formula, space: Space, n: int, sharp: bool) -> Nodes:
    """`sharp` says that u has too little noise to average out where a jump falls between nodes."""
    return _found("integral", tuple(h.program), h.variables, space, n, sharp)


def of_extreme(h: Formula, space: Space, n: int) -> list[np.ndarray]:
    return _found("extreme", tuple(h.program), h.variables, space, n).axes
