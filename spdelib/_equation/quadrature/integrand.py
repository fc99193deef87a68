"""Choose how to integrate a function of u and the position: f, g, or an integrand in phi.

A polynomial in u gets fitted weights, if they cost less than the plain Gauss rule or that does not
resolve it. Anything else keeps Gauss's rule, on panels that follow it if need be, which are refined
until a finer rule agrees.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._reading import inputs
from ..._reading.formula import Formula
from ..._reading.functions import Pointwise
from ..basis import Cosines, Real
from ..grids import Grid, grid_on_rules
from ..space import AXES, Space
from . import separation
from .panels import TOLERABLE, Cover, Spatial, integrals, moments, of_program, scattered
from .rules import Rule, gauss
from .weights import Fitted, Polynomial, polynomial

_RIGHT = 1e-6  # a relative error up to which a rule is kept
# By dimension: the waves against which a rule is tried, the times at which it is, and the most
# nodes in a direction to which it is refined. Every step pays for those.
_WAVES, _TIMES, _NODES = {1: 64, 2: 12, 3: 6}, {1: 8, 2: 2, 3: 2}, {1: 8192, 2: 400, 3: 72}
_FEW = {1: 24, 2: 8, 3: 6}  # modes in a direction, up to which Gauss's matrices cost little
_SMOOTH = "Smooth the edge, as with tanh. Edges at a fixed x, y or z are followed exactly"


@dataclass(frozen=True, eq=False)
class Panelled:
    """Gauss's rule on panels, for the function as it is."""

    function: Formula | Pointwise
    rules: list[Rule]
    error_estimate: float
    lifted = True

    def weights(self, axes: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
        return {}

    def grid(self, space: Space, n: int, samples: int, dtype: Real, along: int | None) -> Grid:
        return grid_on_rules(space.lines, n, self.rules, samples, dtype, along)


Plan = Fitted | Panelled


class _Truth:
    """What a rule should give for the parts of a function, against the first waves."""

    def __init__(self, cover: Cover, n: int, net: bool = False) -> None:
        """If `net`, the first part is subtracted from the others."""

        def function(*x: np.ndarray) -> np.ndarray:
            parts = np.nan_to_num(cover.function(*x), posinf=0, neginf=0)
            return parts[1:] - parts[:1] if net else parts

        self.function, self.lines = function, [Cosines(size) for size in cover.lengths]
        self.n = min(n, _WAVES[len(self.lines)])
        self.moments = moments(function, cover.rules(self.n), self.lines, self.n)
        rough = [one.rule(0) for one in cover.panels]
        floor = 1e-8 * integrals(cover.function, rough)[1].max() + 1e-300
        self.size = (integrals(function, rough)[1] + floor) / np.sqrt(np.prod(cover.lengths))

    def error(self, rules: Sequence[Rule]) -> float:
        gaps = np.abs(moments(self.function, rules, self.lines, self.n) - self.moments)
        return float((gaps.reshape(len(gaps), -1).max(1) / self.size).max())


@dataclass(frozen=True)
class Integrand:
    """A function, to be integrated against `factors` functions of the first n of a basis."""

    function: Formula | Pointwise
    space: Space
    n: int
    factors: int  #: 0 in phi, 1 for f, and 2 for g, which multiplies the noise
    until: float = 0.0  #: the last time at which it is needed
    instants: tuple[float, ...] = ()  #: times at which it is tried, beside evenly spread ones
    since: float = 0.0  #: the first time at which it is needed
    #: The values of u less its lift at which a function that does not split is tried.
    values: tuple[float, ...] = (0.0, 0.37, -1.3)

    @property
    def positional(self) -> bool:
        return bool(set(AXES) & set(self.function.variables))

    def _times(self, offset: float) -> list[float]:
        if "t" not in self.function.variables:
            return [0.0]
        count = _TIMES[len(self.space.lines)]
        span = self.until - self.since
        return [*(self.since + (k + offset) * span / count for k in range(count)), *self.instants]

    def telling(self, times: np.ndarray) -> list[float]:
        """A few of these times, at which the function has shapes in space that it is not tried on.

        Each has the most that the earlier shapes cannot make up, as when a heater is switched on.
        """
        if not self.positional or self.terms is not None:
            return []
        one, tried = replace(self, values=self.values[1:2]), self._times(0.31)
        x = scattered(one.spatial(tried), self.space.lengths, 1024)
        with np.errstate(all="ignore"):
            rows = np.nan_to_num(one.spatial([*tried, *times])(*x), posinf=0, neginf=0)
        rows /= np.abs(rows).max() or 1.0
        found = []
        for k in range(len(tried) + max(4, len(tried))):
            sizes = np.einsum("tp,tp->t", rows, rows)
            best = k if k < len(tried) else int(sizes.argmax())
            if sizes[best] > _RIGHT**2:
                rows -= np.outer(rows @ rows[best], rows[best] / sizes[best])
                found += [float(times[best - len(tried)])] if k >= len(tried) else []
        return found

    def spatial(self, times: Sequence[float]) -> Spatial:
        """A function of the position, with a part for each value of u and each of these times."""
        names = self.function.variables

        def parts(*x: np.ndarray) -> np.ndarray:
            found = []
            for value, t in itertools.product(self.values, times):
                where = {name: axis.copy() for name, axis in zip(AXES, x, strict=False)}
                where |= {"u": self.space.lift(x[0]) + value, "t": np.full_like(x[0], t)}
                where["u_x"] = np.full_like(
                    x[0], self.space.lift(1.0) - self.space.lift(0.0) + value
                )
                others = {name: np.full_like(x[0], value) for name in names if name not in where}
                found.append(self.function.where_defined(*((where | others)[v] for v in names)))
            return np.array(found)

        return parts

    @functools.cached_property
    def cover(self) -> Cover:
        return Cover(self.spatial(self._times(0.31)), self.space.lengths)

    @functools.cached_property
    def terms(self) -> separation.Terms | None:
        typed = isinstance(self.function, Formula)
        return separation.split(self.function.program, AXES) if typed else None  # type: ignore[union-attr]

    @functools.cached_property
    def _truths(self) -> list[_Truth]:
        # Without t, `Drift` adds the exact drift of the zero state. A rule need not resolve that.
        net, lengths = self.factors == 1 and "t" not in self.function.variables, self.space.lengths
        if self.terms is not None:
            needed = [a for h, a in self.terms.items() if set(AXES) & set(a) and (h or not net)]
            return [_Truth(of_program(tuple(a), tuple(lengths)), self.n) for a in needed]
        if any(name.startswith("#") for name in self.function.variables):
            # Other values of phi's inner features, so that an edge which they move is caught.
            return [_Truth(replace(self, values=(0.61, 1.07, -0.43)).cover, self.n)]
        if "t" not in self.function.variables:
            return [_Truth(self.cover, self.n, net)]
        # Other times than those of `cover`, so that an edge which moves is caught.
        return [_Truth(Cover(self.spatial([t]), lengths), self.n) for t in self._times(0.77)]

    def error(self, rules: Sequence[Rule]) -> float:
        """How far these rules are from resolving the function in x, relative to its size."""
        return max((truth.error(rules) for truth in self._truths), default=0.0)

    @functools.cached_property
    def joint(self) -> Cover:
        """The same for a formula that splits, whose terms may not show at the values tried."""
        if self.terms is None:
            return self.cover
        each = [of_program(tuple(a), tuple(self.space.lengths)) for a in self.terms.values()]
        return Cover(lambda *x: np.array([one.function(*x) for one in each]), self.space.lengths)

    def panelled(self, halves: int) -> Panelled:
        """The coarsest panels that resolve the function, or else the finest that are affordable."""
        return Panelled(self.function, *_refined(self.joint, self.error, halves))

    @functools.cached_property
    def _own(self) -> Plan:
        if isinstance(self.function, Formula):
            if found := polynomial(self.function, self.space, self.n, self.factors):
                return found.fitted()
        return self.panelled((3 + self.factors) * self.n)

    def plan(self, m: int) -> Plan | None:
        """A better rule than Gauss's on m points, if that does not resolve the function."""
        if not self.positional:
            return None
        plain = [gauss(m, size) for size in self.space.lengths]
        return None if self.error(plain) <= _RIGHT else self._own

    def quicker(self, m: int) -> Fitted | None:
        """A rule that is as good as Gauss's on m points and costs less, if there is one.

        It is exact if Gauss's is. If not, it has at most about m steps, and aliases about as much.
        """
        if (found := self._polynomial) and m not in self._quicker:
            exact = self.space.points(self.n, found.degree, False) <= m
            self._quicker[m] = found.fitted() if exact else found.fitted(m)
        return self._quicker.get(m)

    @functools.cached_property
    def _polynomial(self) -> Polynomial | None:
        if isinstance(self.function, Pointwise) or self.n <= _FEW[len(self.space.lines)]:
            return None
        return polynomial(self.function, self.space, self.n, self.factors, sparing=True)

    @functools.cached_property
    def _quicker(self) -> dict[int, Fitted]:
        return {}


def _refined(
    cover: Cover, error: Callable[[list[Rule]], float], halves: int
) -> tuple[list[Rule], float]:
    """Rules on these panels, made finer until they are right or too dear; and their error."""
    tried: list[tuple[list[Rule], float]] = []
    for k in itertools.count():
        rules = [one.rule(halves * 1.3**k, 0, 8 * (1.5**k - 1)) for one in cover.panels]
        if tried and max(len(x) for x, _ in rules) > _NODES[len(rules)]:
            break
        tried.append((rules, error(rules)))
        if tried[-1][1] <= _RIGHT:
            break
    return tried[-1]


def shared(each: Sequence[Integrand], plain: list[Rule], halves: int) -> tuple[list[Rule], float]:
    """Rules that resolve all of these in space, the plain ones if they do; and their error."""

    def error(rules: list[Rule]) -> float:
        return max((one.error(rules) for one in each if one.positional), default=0.0)

    def parts(*x: np.ndarray) -> np.ndarray:
        return np.concatenate([one.joint.function(*x) for one in each if one.positional])

    if error(plain) <= _RIGHT:
        return plain, 0.0
    return _refined(Cover(parts, each[0].space.lengths), error, halves)


def integrand(
    function: Formula | Pointwise,
    space: Space,
    n: int = 1,
    factors: int = 0,
    until: float = 0.0,
    instants: tuple[float, ...] = (),
    since: float = 0.0,
) -> Integrand:
    """What is found of a formula is kept. A callable may have changed, so it is examined anew."""
    rest = (space, n, factors, until, instants, since)
    if isinstance(function, Pointwise):
        return Integrand(function, *rest)
    return _typed(tuple(function.program), function.variables, *rest)


@functools.lru_cache(64)
def _typed(program: tuple[float | str, ...], names: tuple[str, ...], *rest: Any) -> Integrand:
    return Integrand(Formula.of("", list(program), names), *rest)


def unresolved(name: str, error_estimate: float, remedy: str = _SMOOTH) -> Iterator[str]:
    """Yield the text of a warning if the estimated error of a quadrature is too large."""
    if error_estimate > TOLERABLE:
        yield (
            f"{name} has a feature in space that the quadrature does not resolve, such as a "
            "curved or moving edge or a pole: its integrals may be off by "
            f"{error_estimate:.2%} of their size. {remedy}"
        )


def warn_if_unresolved(name: str, error_estimate: float, remedy: str = _SMOOTH) -> None:
    for message in unresolved(name, error_estimate, remedy):
        inputs.warn(message)
