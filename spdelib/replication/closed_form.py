"""What the closed form predicts for the paper's experiments, with f replaced by its tangent."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from typing import Any

import pandas as pd

from .. import exact
from .._analysis.orders import fit_order
from .._equation.problem import Problem
from . import paper


def linear_errors(
    problem: Problem, vary: str, values: Sequence[float], reference: dict[str, Any], **fixed: Any
) -> pd.DataFrame:
    """Errors in E exp(-r^2), in closed form, with f replaced by its tangent 1 + 2u.

    `vary` is "n" or "tau". `fixed` and `reference` are arguments of `exact.law`, the second
    overriding the first; whatever is left out is taken to its limit.
    """
    linear = problem.replace(f=paper.LINEARISED)

    def mean(arguments: dict[str, Any]) -> float:
        return exact.law(linear, **fixed | arguments).expectation(paper.PHI)

    base = mean(reference)
    return pd.DataFrame({vary: values, "error": [mean({vary: v}) - base for v in values]})


def linear_h1_moments(problem: Problem, n: int, taus: Sequence[float]) -> pd.DataFrame:
    """`h1_moments` in closed form, with f replaced by its tangent."""
    laws = [exact.law(problem.replace(f=paper.LINEARISED), n, tau) for tau in taus]
    moments = [(law.mean**2 + law.variance) @ problem.eigenvalues(n) for law in laws]
    return pd.DataFrame({"tau": taus, "error": moments})


def slope(table: pd.DataFrame) -> float:
    """The order of a closed-form error table, to two decimals; NaN if it has none."""
    usable = table[table["error"].abs() > 1e-14]
    return round(fit_order(usable).value, 2) if len(usable) > 1 else math.nan


def exact_limit(problem: Problem, phi: str) -> float | None:
    """The exact mean of phi under the invariant law, if there is a formula for it."""
    with contextlib.suppress(ValueError):
        return exact.law(problem).expectation(phi)
    with contextlib.suppress(ValueError):
        return exact.gibbs(problem, phi)
    return None
