"""Choose the grid on which a scheme's `advance` sees values. It is that of F, if that will do."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._equation.grids import Rule, gauss, midpoint_rule
from .._equation.nufft import FAST
from .._equation.problem import Problem
from .._equation.quadrature.integrand import Integrand, shared
from .._reading import inputs

_DENSE = 2048  # modes on a line, beyond which equal steps get a constant's first mode to 1e-7
_ARRAYS = 30  # of values that a step may hold, as the stages of a flow do


class Choice(NamedTuple):
    rules: list[Rule]
    equal: bool  #: whether they are the midpoint rule
    doubt: float = 0.0


def collocation(p: Problem, n: int) -> Choice:
    h = p.length / (n + 1)
    return Choice([(np.arange(1, n + 1) * h, np.full(n, h))] * p.dim, False)


def galerkin(
    p: Problem, n: int, points: int, degree: float | None, smooth: bool, terms: list[Integrand]
) -> Choice:
    """For a level whose F has these `points`, this `degree` and this smoothness."""
    equal = smooth
    if (
        smooth and p.space.dirichlet
    ):  # equal steps then miss a term that does not vanish at the ends
        equal = p.dim == 1 and n > (FAST if p.f0 == 0 else _DENSE)
    if not (equal and p.additive):
        degree = degree or (1 if p.affine else 3)
        degree += 0 if p.additive else 1  # for a term with dW^2
        points = max(points, p.space.points(n, degree, equal))
    matrices = 0 if p.dim == 1 and n > FAST else 3 * n * points
    what = f"a scheme that works on a grid, with n = {n} in dim = {p.dim},"
    inputs.require_memory(what, 8.0 * (_ARRAYS * points**p.dim + matrices), "Give n a lower value")
    if equal:
        return Choice([midpoint_rule(points, size) for size in p.space.lengths], True)
    plain = [gauss(points, size) for size in p.space.lengths]
    rules, doubt = shared(terms, plain, math.ceil((degree or 3) + 1) * n)
    return Choice(rules, False, doubt)
