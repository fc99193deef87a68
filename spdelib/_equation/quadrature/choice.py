"""Choose the quadrature rule for each integral over the domain.

There are five rules. Each is a product of rules in the single directions.

==================  ===============================================================================
midpoint            Equal cells, which allow fast transforms. It is accurate if the integrand
                    extends smoothly past the boundary, by reflection or periodically.
Gauss               One Gauss-Legendre rule, for an integrand that is smooth up to the boundary.
Gauss on panels     A Gauss rule on each panel where the integrand is smooth (see `panels`).
fitted weights      The midpoint rule with weights that make it exact for a(x) times a polynomial
                    in u, whatever a is (see `integrand`).
collocation         The n interior points j L/(n + 1), for n modes. It aliases.
==================  ===============================================================================

Two steps recur. If a function depends on the position and the Gauss rule does not resolve it, it
gets a *special rule*: fitted weights if it is a polynomial in u, and otherwise Gauss on panels. And
a polynomial on more than a few modes may get a *quicker rule*: fitted weights in place of Gauss.

**f and g** (`Quadrature.rule_for_step`) each take their special rule, if they need one. If the
terms extend smoothly past the boundary or the user gives `grid`, they otherwise take the standard
rule. In the remaining cases they take the quicker rule if there is one, and else the standard rule.
The *standard rule* is collocation if the user asks for it, the midpoint rule if the terms extend
smoothly, and otherwise Gauss.

**A scheme's `advance`** (`Quadrature.advance_grid`) may form any term, so all share one grid. It is
collocation if the user asks for it. It is the midpoint rule if the terms extend smoothly; under
Dirichlet conditions only in dimension 1 and with many modes. Otherwise it is Gauss, or Gauss on the
panels of both f and g if Gauss does not resolve them.

**An integral in phi** (`of_integral`) takes its special rule, or else the quicker rule, or else
Gauss. If the integrand has a jump or a kink at some value of u, and either u has little noise or a
special rule was needed, it takes many small Gauss panels instead, in each direction where those
have more nodes. A maximum or a minimum (`of_extreme`) is sought on an equispaced grid, with further
points on any narrow features.

**u0**, and f at a constant state, take a fixed Gauss rule, or Gauss on panels if that gives other
coefficients. A constant is projected exactly. This one comparison stands in `projection`, since
`Equation` needs it and this module needs `Equation`.
"""

import functools
import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, cast

import numpy as np

from ..._reading import inputs
from ..._reading.formula import Formula
from ..._reading.functions import Pointwise
from ..._reading.grammar import OPERATIONS
from ...core.basis import MANY_MODES
from ..data import Equation
from ..space import AXES, Space
from .integrand import RESOLVED, STATE, FittedRule, GaussRule, Integrand, Times, integrand, refine
from .panels import Partition
from .rules import Rule, collocation_rule, gauss, midpoint_rule

SpecialRule = FittedRule | GaussRule

_NOT_SMOOTH = {"<", "<=", ">", ">=", "abs", "sign", "floor", "ceil", "minimum", "maximum", "mod"}
_VERY_MANY_MODES = 2048  # With more, the midpoint rule gets the first sine mode of 1 to 1e-7.
_ARRAYS = 30  # A step may hold so many arrays of values, as the stages of `Step.flow` do.
# The usual test values serve if the mean of u0 is this near to 0, and its spread is in this range.
_NEAR_ZERO, _LEAST_SPREAD, _MOST_SPREAD = 2, 1e-3, 16
# The tables below are indexed by the dimension, and count in each direction.
_FEW_MODES = {1: 24, 2: 8, 3: 6}  # Up to so many modes, the matrices of the Gauss rule are cheap.
_LEAST_NODES = {1: 256, 2: 48, 3: 20}  # For an integrand in phi that is no polynomial.
_FINER = {1: 64, 2: 12, 3: 5}  # Times as many nodes, if it jumps in u and no noise blurs the jump.


def gauss_rules(m: int, space: Space) -> list[Rule]:
    """Return the Gauss rule on m points for each direction."""
    return [gauss(m, size) for size in space.lengths]


def special_rule(term: Integrand, m: int) -> SpecialRule | None:
    """Return a rule that resolves the function in space, or None if Gauss on m points does."""
    if not term.depends_on_position or term.error(gauss_rules(m, term.space)) <= RESOLVED:
        return None
    return term.polynomial.rule(math.inf) if term.polynomial else term.panel_rule


def _quicker_rule(term: Integrand, m: int) -> FittedRule | None:
    """Return a rule that is as accurate as Gauss on m points and costs less, if there is one.

    It is exact if Gauss is. Otherwise it has at most about m cells, and aliases about as much.
    """
    if term.n <= _FEW_MODES[len(term.space.lines)] or not (polynomial := term.stable_polynomial):
        return None
    gauss_is_exact = term.space.points(term.n, polynomial.degree, False) <= m
    return polynomial.rule(math.inf if gauss_is_exact else m)


def _common_rules(terms: list[Integrand], m: int, half_waves: int) -> tuple[list[Rule], float]:
    """Return rules that resolve all the terms, and their error. They are Gauss's if those do."""
    space = terms[0].space
    varying = [term for term in terms if term.depends_on_position]

    def error(rules: list[Rule]) -> float:
        return max((term.error(rules) for term in varying), default=0.0)

    def components(*x: np.ndarray) -> np.ndarray:
        return np.concatenate([term.partition.function(*x) for term in varying])

    if error(rules := gauss_rules(m, space)) <= RESOLVED:
        return rules, 0.0
    return refine(Partition(components, space.lengths), error, half_waves)


# f and g, and a scheme's `advance`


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
    times: Times
    #: The special rules that have been found, by whether they are f's and by the number of modes.
    _special: dict[Any, SpecialRule | None] = field(default_factory=dict, init=False, compare=False)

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
        """The degree in u that the grid must project without aliasing, or None for a plain f(u).

        The noise adds 1 to the degree of g, and a term that is no polynomial counts as a cubic.
        The result is at most 8, and at most 2 for additive noise and an f without the gradient.
        """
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

    @functools.cached_property
    def values(self) -> tuple[float, ...]:
        """The values of u less the lift at which f and g are tested: those near which a run starts.

        The first is the *origin*, at which `Drift` has the exact projection of f. It is 0, or the
        mean of u0 if f is smaller there, as a large f would leave its round-off in every step.
        """
        usual = Integrand.values
        if self.smooth:
            return usual
        p, root = self.problem, math.sqrt(self.problem.space.volume)
        y = p.project_initial(2, roughly=True).coefficients.ravel() / root
        mean, waves = (0.0, y) if p.space.dirichlet else (float(y[0]), y[1:])
        u = p.space.lift(0.0) + np.array([mean, 0.0])
        f = np.abs(p.reaction(u)) if abs(mean) > _NEAR_ZERO else np.zeros(2)
        values = np.add(usual, mean if f[0] < np.nan_to_num(f[1], nan=math.inf) else 0)
        noise = p.amplitude(u[:1]) * np.sqrt(p.noise_variances(1).item() / p.lam_wave) / root
        spread = np.linalg.norm(np.r_[waves, noise, p.space.lift_slope * p.space.lengths[0]])
        unusual = 0 < spread < _LEAST_SPREAD or _MOST_SPREAD < spread < math.inf
        moving_edge = isinstance(p.f, Formula) and is_nonsmooth_in_u(p.f)  # No rule follows it.
        if unusual or abs(mean - values[0]) > _NEAR_ZERO and not moving_edge:
            values = np.r_[values, mean + (spread if unusual else 1) * np.array(usual[1:])]
        return tuple(values.tolist())

    def integrand(self, function: Formula | Pointwise, n: int) -> Integrand:
        """Return f or g as an integrand on n modes, over the times of the run."""
        factors = 1 if function is self.problem.f else 2
        return integrand(function, self.problem.space, n, factors, self.times, self.values)

    def special_rule(self, function: Formula | Pointwise, n: int) -> SpecialRule | None:
        """Return the rule for f or g on n modes, if the standard rule does not resolve it in x."""
        if (key := (function is self.problem.f, n)) not in self._special:
            self._special[key] = special_rule(self.integrand(function, n), self.points(n))
        return self._special[key]

    def rule_for_step(self, function: Formula | Pointwise, n: int) -> SpecialRule | None:
        """Return the special rule, or the quicker rule, or None for the standard rule."""
        if (rule := self.special_rule(function, n)) or self.smooth or self.grid:
            return rule
        return _quicker_rule(self.integrand(function, n), self.points(n))

    def size(self, n: int) -> int:
        """Return the number of points in the largest rule. An affine f needs only the n modes."""
        p = self.problem
        special = filter(None, (self.special_rule(function, n) for function in (p.f, p.g)))
        sizes = [math.prod(len(x) for x, _ in rule.rules) for rule in special]
        return max([int((n if p.affine else self.points(n)) ** p.dim), *sizes])

    @functools.cached_property
    def advance_grid(self) -> AdvanceGrid:
        """The grid of F if that is accurate for any term, and otherwise a Gauss rule."""
        p, n, points, degree = self.problem, self.n, self.points(self.n), self.degree
        if self.projection == "collocation":
            return AdvanceGrid([collocation_rule(n, p.length)] * p.dim, False)
        equispaced = self.smooth
        if equispaced and p.space.dirichlet:  # The rule is poor unless a term is 0 on the boundary.
            equispaced = p.dim == 1 and n > (MANY_MODES if p.f0 == 0 else _VERY_MANY_MODES)
        if not (equispaced and p.additive):
            degree = degree or (1 if p.affine else 3)
            degree += 0 if p.additive else 1  # Allow for a term with dW^2.
            points = max(points, p.space.points(n, degree, equispaced))
        matrices = 0 if p.dim == 1 and n > MANY_MODES else 3 * n * points
        what = f"a scheme that works on a grid, with n = {n} in dim = {p.dim},"
        needed = 8.0 * (_ARRAYS * points**p.dim + matrices)
        inputs.require_memory(what, needed, "Give n a lower value")
        if equispaced:
            return AdvanceGrid([midpoint_rule(points, size) for size in p.space.lengths], True)
        # Treat f as g is treated, so that the rule must resolve f at the zero state too.
        terms = [replace(self.integrand(h, n), factors=2) for h in (p.f, p.g)]
        rules, error_estimate = _common_rules(terms, points, math.ceil((degree or 3) + 1) * n)
        return AdvanceGrid(rules, False, error_estimate)


# Integrals and extremes in phi


class Nodes(NamedTuple):
    """A rule for an integral in phi, in the form in which it is applied."""

    function: Formula
    axes: list[np.ndarray]
    weights: np.ndarray  #: The weights of the whole grid, flattened.
    given: dict[str, np.ndarray]  #: The values of any fitted weights, as variables of the function.
    lifted: bool  #: Whether the function must be given u with the lift.


def is_nonsmooth_in_u(h: Formula) -> bool:
    """Tell whether h may have a jump or a kink at some value of u."""
    depends_on_u: list[bool] = []  # This is the stack on which the program runs.
    for item in h.program:
        count = OPERATIONS[item].nin if item in OPERATIONS else 0
        operands = [depends_on_u.pop() for _ in range(count)]
        if item in _NOT_SMOOTH and any(operands):
            return True
        depends_on_u.append(item in STATE or any(operands))
    return False


def _gauss_size(h: Formula, space: Space, n: int) -> int:
    """Return the number of Gauss nodes in each direction for an h that is smooth in space."""
    degree = h.degree(STATE)
    m = space.points(n, min(degree, 8) - 1 if degree < math.inf else 3, False)
    return m if h.degree(h.variables) < math.inf else max(m, _LEAST_NODES[len(space.lines)])


def special_rule_for_phi(h: Formula, space: Space, n: int) -> SpecialRule | None:
    """Return the special rule of an integrand in phi on n modes, or None if it needs none."""
    return special_rule(integrand(h, space, n), _gauss_size(h, space, n))


def of_integral(h: Formula, space: Space, n: int, sharp: bool) -> Nodes:
    """Return the rule for the integral of h.

    `sharp` says that u has too little noise to average out where a jump falls between two nodes.
    """
    return _integral_nodes(integrand(h, space, n), sharp)


@functools.lru_cache(64)
def _integral_nodes(term: Integrand, sharp: bool) -> Nodes:
    h, space = cast(Formula, term.function), term.space
    special = special_rule(term, m := _gauss_size(h, space, term.n))
    rule = special or _quicker_rule(term, m) or GaussRule(h, gauss_rules(m, space), 0.0)
    if is_nonsmooth_in_u(h) and (sharp or special):  # A jump that u causes may lie in any panel.
        count = m * (_FINER[len(space.lines)] if sharp else 1)
        uniform = [panels.uniform_rule(count) for panels in term.partition.panels]
        pairs = zip(uniform, rule.rules, strict=True)
        finer = [a if len(a[0]) >= len(b[0]) else b for a, b in pairs]
        rule = GaussRule(h, finer, rule.error_estimate)
    axes = [x for x, _ in rule.rules]
    weights = functools.reduce(np.multiply.outer, [w for _, w in rule.rules]).ravel()
    return Nodes(cast(Formula, rule.function), axes, weights, rule.weights(axes), rule.lifted)


def of_extreme(h: Formula, space: Space, n: int) -> list[np.ndarray]:
    """Return the coordinates of the grid on which a maximum or a minimum of h is sought."""
    return _extreme_axes(integrand(h, space, n))


@functools.lru_cache(64)
def _extreme_axes(term: Integrand) -> list[np.ndarray]:
    h, space, n = cast(Formula, term.function), term.space, term.n
    m = {1: max(8 * n, 256), 2: max(4 * n, 48), 3: max(2 * n, 24)}[len(space.lines)] + 1
    axes = [np.linspace(0, size, m) for size in space.lengths]
    if math.isinf(h.degree(h.variables)) and special_rule_for_phi(h, space, n):
        # Add points in each panel, and beside each edge.
        for k, panels in enumerate(term.partition.panels):
            beside = np.add.outer(panels.edges[1:-1], np.array([-1e-13, 1e-13]) * panels.edges[-1])
            axes[k] = np.union1d(axes[k], np.r_[beside.ravel(), panels.rule(0, 4)[0]])
    return axes
