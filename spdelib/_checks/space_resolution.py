"""Warn if the quadrature does not resolve f or g at the values of u that the run has reached.

A function that is no sum of products h(u) a(x) was tried at only a few values of u, when its rule
was chosen. If the run has reached large values, the rule is tried on those.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._equation.quadrature.choice import gauss_rules
from .._equation.quadrature.integrand import TEST_VALUES, unresolved
from .run import Run


def check(run: Run) -> Iterator[str]:
    p, quadrature, n = run.level.problem, run.level.quadrature, run.level.modes.active
    for name, function in {"f": p.f, "g": p.g}.items():
        integrand, rule = quadrature.integrand(function, n), quadrature.special_rule(function, n)
        if not integrand.depends_on_position or integrand.terms is not None:
            continue
        axes = [np.linspace(0, size, 17) for size in p.space.lengths]
        u = np.quantile(p.space.contract(np.moveaxis(run.final, -1, 0), axes), [0.02, 0.5, 0.98])
        if np.abs(u).max() < 2 * max(map(abs, TEST_VALUES)):
            continue
        rules = rule.rules if rule else gauss_rules(quadrature.points(n), p.space)
        error = replace(integrand, values=(integrand.origin, *u)).error(rules)
        if error > 10 * (rule.error_estimate if rule else 0):  # Otherwise it is known already.
            yield from unresolved(f"{name} = {function!r}", error)
