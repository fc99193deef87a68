"""The mean of integral(h) for a Gaussian field, by rules that are refined until they agree."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import roots_hermitenorm

from .._equation.field import evaluate
from .._equation.quadrature.integrand import integrand
from .._equation.quadrature.rules import Rule
from .._equation.space import Space
from .._reading import inputs
from .._reading.formula import Formula
from . import means

Marginals = Callable[[Sequence[np.ndarray]], tuple[np.ndarray, np.ndarray]]
"""The mean and the deviation of u on a grid."""

_AGREED = 1e-7  # a gap between two rules, beside the integral of |E h|, that ends the refinement
_TOLD = 1e-5  # the gap of the last two, beyond which the user is told
_DEGREE = 80  # in u, up to which Hermite's rule is exact
_ROWS = 32  # of a grid that are evaluated at once, as a law may have 65,536 modes
# By dimension: the half waves of the first rule, and the nodes in a direction that end the
# refinement. Those are fewer where each node needs a quadrature, or a sum over many modes.
_FIRST = {1: 64, 2: 16, 3: 6}
_MOST, _MOST_IF_SLOW = {1: 4096, 2: 512, 3: 96}, {1: 512, 2: 48, 3: 20}


def _at_nodes(h: Formula, marginals: Marginals, axes: Sequence[np.ndarray]) -> np.ndarray:
    """E h(u(x), x) on a grid."""
    mean, spread = marginals(axes)
    if not spread.any():
        return evaluate(h, mean, axes)
    if (degree := h.degree(["u"])) <= _DEGREE:
        pairs = zip(*roots_hermitenorm(int(degree) // 2 + 1), strict=True)
        total = np.sum([w * evaluate(h, mean + z * spread, axes) for z, w in pairs], axis=0)
        return total / math.sqrt(2 * math.pi)

    def there(u: np.ndarray, at: tuple[int, ...]) -> np.ndarray:
        point = [axis[k : k + 1] for axis, k in zip(axes, at, strict=True)]
        return evaluate(h, u.reshape(-1, *[1] * len(at)), point).ravel()

    found = np.empty(mean.shape)
    for at in np.ndindex(mean.shape):
        own = functools.partial(there, at=at)
        found[at] = means.normal(own, float(mean[at]), float(spread[at]))
    return found


def _by_rule(h: Formula, marginals: Marginals, rules: Sequence[Rule]) -> tuple[float, float]:
    """The integrals of E h and of its size."""
    (x, *others), weights = zip(*rules, strict=True)
    slabs = (x[start : start + _ROWS] for start in range(0, len(x), _ROWS))
    values = np.concatenate([_at_nodes(h, marginals, [rows, *others]) for rows in slabs])
    terms = values * functools.reduce(np.multiply.outer, weights)
    return float(terms.sum()), float(np.abs(terms).sum())


def of(h: Formula, marginals: Marginals, space: Space, modes: int, slow: bool) -> float:
    """`modes` in each direction shape the law. It is `slow` if it has very many more."""
    dim, shape = len(space.lines), integrand(h, space, 4)
    noisy = marginals([np.array([0.4 * size]) for size in space.lengths])[1].any()
    most = (_MOST_IF_SLOW if slow or noisy and h.degree(["u"]) > _DEGREE else _MOST)[dim]
    halves, found = min(max(_FIRST[dim], 4 * modes), most / 2), []
    for k in itertools.count():
        rules = [one.rule(halves * 1.5**k, 0, 8 * (1.5**k - 1)) for one in shape.joint.panels]
        value, size = _by_rule(h, marginals, rules)
        found.append(value)
        if k == 0:
            continue
        gap = max(abs(value - found[-2]) / (size + 1e-300), shape.error(rules))
        if gap <= _AGREED or max(len(x) for x, _ in rules) > most:
            break
    if gap > _TOLD:
        inputs.warn(
            f"the mean of {h.text} is not exact: an integral may be off by {gap:.1g} of its size, "
            "as the integrand has an edge in space that the quadrature cannot follow"
        )
    return value
