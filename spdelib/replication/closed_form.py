"""Closed-form results to compare with the paper's experiments.

If the paper's f(u) = 1 + u + sin(u) is replaced by its linearisation 1 + 2u at u = 0, the solution
and its approximations are Gaussian. `exact.law` then gives their means without sampling.
"""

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
    """Return a table of the errors in E exp(-r^2), with f replaced by 1 + 2u.

    The parameter named by `vary`, "n" or "tau", takes each of the `values`. `fixed` has the other
    arguments of `exact.law`, and `reference` overrides them for the reference solution. Any of n,
    tau and T that is left out is taken to its limit.
    """
    linear = problem.replace(f=paper.LINEARISED)

    def mean(arguments: dict[str, Any]) -> float:
        return exact.law(linear, **fixed | arguments).expectation(paper.PHI)

    reference_mean = mean(reference)
    return pd.DataFrame({vary: values, "error": [mean({vary: v}) - reference_mean for v in values]})


def linear_h1_moments(problem: Problem, n: int, taus: Sequence[float]) -> pd.DataFrame:
    """Return the stationary mean of sum(lam y^2) under `ee`, with f replaced by 1 + 2u.

    The table has a row for each step. The means are in the column `error`, so that their order can
    be fitted.
    """
    laws = [exact.law(problem.replace(f=paper.LINEARISED), n, tau) for tau in taus]
    moments = [(law.mean**2 + law.variance) @ problem.eigenvalues(n) for law in laws]
    return pd.DataFrame({"tau": taus, "error": moments})


def slope(table: pd.DataFrame) -> float:
    """Return the fitted order of a closed-form error table, to two decimals.

    The result is NaN if fewer than two errors exceed 1e-14 in absolute value.
    """
    usable = table[table["error"].abs() > 1e-14]
    return round(fit_order(usable).value, 2) if len(usable) > 1 else math.nan


def exact_limit(problem: Problem, phi: str) -> float | None:
    """Return the exact mean of phi under the invariant law, or None if no formula applies."""
    with contextlib.suppress(ValueError):
        return exact.law(problem).expectation(phi)
    with contextlib.suppress(ValueError):
        return exact.gibbs(problem, phi)
    return None
