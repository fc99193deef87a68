"""The points at which an integral or an extreme in a test function is read."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._reading.formula import Formula
from ..._reading.grammar import OPERATIONS
from ..grids import gauss
from ..space import SLOPES, Space
from .integrand import Panelled, Plan, integrand

_STATE = ("u", *SLOPES)
_SWITCHES = {"<", "<=", ">", ">=", "abs", "sign", "floor", "ceil", "minimum", "maximum", "mod"}
_LEAST = {1: 256, 2: 48, 3: 20}  # nodes in a direction, for an integrand that is no polynomial
_FINER = {1: 64, 2: 12, 3: 5}  # times as many, if it jumps in u and no noise blurs the jump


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
        rule = Panelled(h, [max(pair, key=lambda one: len(one[0])) for pair in pairs], rule.doubt)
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
