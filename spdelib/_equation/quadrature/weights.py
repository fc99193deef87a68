"""Weights that make the equally spaced grid exact for a(x) times a polynomial in u, jumps and all.

On N equal steps, the midpoint rule integrates cos(k pi x/L) exactly for k < 2N. A product of
functions of the basis is a sum of cosines if an even number of them are sines, and otherwise a sum
of sines. If it has fewer than N half waves, then a(x) can be replaced by its cosine or sine series
cut there, as the rest is orthogonal to it; and what is left is a sum of cosines that the rule gets
right. So the values of that series on the grid are the weights. They need the coefficients of a,
which a `Cover` finds once. A constant is its own cosine series, and so needs half as many steps.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._reading.formula import Formula
from ..._reading.grammar import Program
from ..basis import Cosines, Line, Real, Sines
from ..grids import Grid, TensorGrid
from ..nufft import fast_length
from ..space import AXES, SLOPES, Space
from . import separation
from .panels import of_program
from .rules import Rule, midpoint_rule

_HIGHEST = 8  # degree in u; the grid grows with it
_STATE = ("u", *SLOPES)


@dataclass(frozen=True, eq=False)
class Fitted:
    """A formula with weights @0, @1, ... for its functions of x. Its u is without the lift."""

    function: Formula
    series: dict[str, tuple[list[Line], np.ndarray]]  #: of each weight
    rules: list[Rule]
    error_estimate: float
    lifted = False

    def weights(self, axes: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
        found = {}
        for name, (lines, values) in self.series.items():
            for line, x in zip(lines, axes, strict=True):
                if isinstance(line, Sines) and len(values) == len(x):
                    # On these points, the square of the last sine sums to twice its integral.
                    values = np.concatenate([values[:-1], values[-1:] / 2])
                values = line._series(values, x)
            found[name] = values
        return found

    def grid(self, space: Space, n: int, samples: int, dtype: Real, along: int | None) -> Grid:
        if len(self.rules) > 1:
            return TensorGrid(space.lines, n, self.rules, samples, dtype, along)
        slopes = "u_x" in self.function.variables
        return space.grid(n, len(self.rules[0][0]), samples, dtype, True, along, slopes)


@dataclass(frozen=True)
class _Term:
    """a(x) times the `factors` of h, against a basis: a product with these lines and half waves."""

    a: Program
    factors: separation.Factors
    lines: list[Line]
    halves: int

    def flat(self, k: int) -> bool:
        """Whether the weights are constant in direction k."""
        return AXES[k] not in self.a and not isinstance(self.lines[k], Sines)

    def steps(self, k: int) -> int:
        """The fewest in direction k that are exact."""
        return self.halves // 2 + 1 if self.flat(k) else self.size(k)

    def size(self, k: int) -> int:
        """How many functions the series of the weights has in direction k."""
        return 1 if self.flat(k) else self.halves + (not isinstance(self.lines[k], Sines))

    def series(self, steps: list[int]) -> tuple[np.ndarray, float]:
        """The coefficients of the weights, and their doubt."""
        sizes = [min(self.size(k), m) for k, m in enumerate(steps)]
        size, lengths = max(sizes), tuple(line.length for line in self.lines)
        if set(AXES) & set(self.a):
            cover = of_program(tuple(self.a), lengths)
            whole, error_estimate = cover.project(self.lines, size), cover.error_estimate
        else:
            ones = [line.one(size) for line in self.lines]
            whole, error_estimate = functools.reduce(np.multiply.outer, ones) * self.number, 0.0
        return whole[tuple(map(slice, sizes))], error_estimate

    @property
    def number(self) -> float:
        """The value of an a that has no position."""
        return float(Formula.of("", self.a, "x")(np.zeros(1))[0])


def _without_lift(program: Program, space: Space) -> Program:
    if not space.ends:
        return program
    a, slope = float(space.lift(0.0)), float(space.lift(1.0) - space.lift(0.0))
    whole: dict[float | str, Program] = {
        "u": ["u", a, slope, "x", "*", "+", "+"],
        "u_x": ["u_x", slope, "+"],
    }
    return [entry for item in program for entry in whole.get(item, [item])]


def _parity(space: Space, k: int, h: separation.Factors, degree: int) -> Line:
    """The series in direction k for h times basis functions, which has this degree in them."""
    line, derived = space.lines[k], h.count((SLOPES[k],))
    if space.periodic:
        return line
    sines = degree - derived if isinstance(line, Sines) else derived
    return (Sines if sines % 2 else Cosines)(line.length)


def _nested(terms: list[tuple[float | str, separation.Factors]]) -> Program:
    """The sum of weights times factors, with u taken out of brackets as in Horner's rule."""
    parts: list[Program] = []
    inner = []
    for weight, h in terms:
        if ("u",) in h:
            inner.append((weight, h[: h.index(("u",))] + h[h.index(("u",)) + 1 :]))
        else:
            parts.append([weight, *(entry for one in h for entry in (*one, "*"))])
    if inner:
        parts.append([*_nested(inner), "u", "*"])
    return [*parts[0], *(entry for part in parts[1:] for entry in (*part, "+"))]


class Polynomial:
    """A formula as terms a(x) h(u, t), to be integrated against so many of n basis functions."""

    def __init__(
        self, formula: Formula, space: Space, n: int, factors: int, terms: separation.Terms
    ) -> None:
        self.formula, self.space, self.terms = formula, space, []
        for h, a in terms.items():
            degree = factors + int(_degree(formula, h))
            lines = [_parity(space, k, h, degree) for k in range(len(space.lines))]
            self.terms.append(_Term(a, h, lines, degree * n))
        self.degree = max(term.halves for term in self.terms) // n - 1  #: less one basis function
        self.steps = [
            fast_length(max(n + 2, *(term.steps(k) for term in self.terms)))
            for k in range(len(space.lines))
        ]  #: the fewest in each direction that are exact

    def fitted(self, most: float = math.inf) -> Fitted:
        """The exact rule; or if that has more steps than `most`, one with its series cut there."""
        steps = [m if m <= most else fast_length(int(most)) for m in self.steps]
        weighted: list[tuple[float | str, separation.Factors]] = []
        series: dict[str, tuple[list[Line], np.ndarray]] = {}
        doubts = [0.0]
        for term in self.terms:
            if all(map(term.flat, range(len(steps)))):
                weighted.append((term.number, term.factors))
                continue
            values, error_estimate = term.series(steps)
            series[name := f"@{len(series)}"] = term.lines, values
            weighted.append((name, term.factors))
            doubts.append(error_estimate)
        return Fitted(
            Formula.of(self.formula.text, _nested(weighted), [*self.formula.variables, *series]),
            series,
            list(map(midpoint_rule, steps, self.space.lengths)),
            max(doubts),
        )


def _degree(formula: Formula, h: separation.Factors) -> float:
    return sum(Formula.of("", list(one), formula.variables).degree(_STATE) for one in h)


def polynomial(
    formula: Formula, space: Space, n: int, factors: int, sparing: bool = False
) -> Polynomial | None:
    """None unless the formula is such a polynomial; if `sparing`, one that keeps all its digits."""
    program = _without_lift(formula.program, space)
    # Under given ends, powers of u differ in parity. Their terms are no larger than f is on the way
    # from the end values, so little can cancel.
    whole = not space.dirichlet and (space.periodic or not set(SLOPES) & set(program))
    terms = separation.split(program, AXES, sparing=True) if whole else None
    if terms is None and not (sparing and whole):
        terms = separation.split(program, AXES)
    if terms is None or max(_degree(formula, h) for h in terms) > _HIGHEST:
        return None
    if not whole and any(len(one) > 1 and set(_STATE) & set(one) for h in terms for one in h):
        return None
    return Polynomial(formula, space, n, factors, terms)
