"""Calculations that the notebooks share: closed-form error tables and moments."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .. import exact
from ..analysis.averages import time_average
from ..analysis.convergence import fit_order
from ..analysis.estimate import Estimate
from ..analysis.paths import Paths
from ..equation.problem import Problem
from ..limit.multilevel import Limit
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


def slope(table: pd.DataFrame) -> float:
    """The order of a closed-form error table, to two decimals; NaN if it has none."""
    usable = table[table["error"].abs() > 1e-14]
    return round(fit_order(usable).value, 2) if len(usable) > 1 else math.nan


def gathered(taus: Sequence[float], results: Sequence[Estimate], shared: float = 0) -> pd.DataFrame:
    """Independent estimates as an error table. `shared` is an uncertainty common to them all."""
    matrix = np.diag([result.stderr**2 for result in results]) + shared**2
    errors = [result.value for result in results]
    table = pd.DataFrame({"tau": taus, "error": errors, "stderr": np.sqrt(np.diag(matrix))})
    table.attrs = {
        "samples": results[0].samples,
        "errors": [errors],
        "covariance": [matrix.tolist()],
    }
    return table


def h1_moments(
    problem: Problem, n: int, taus: Sequence[float], seed: int, **run: Any
) -> pd.DataFrame:
    """The stationary mean of sum(lam y^2) under `ee`, in the column `error` for fitting."""
    lam, results = problem.eigenvalues(n), []
    for k, tau in enumerate(taus):
        T = whole(2, tau)
        results.append(
            time_average(problem, lambda y: y**2 @ lam, n, tau, T, burn_in=1, seed=seed + k, **run)
        )
    return gathered(taus, results)


def linear_h1_moments(problem: Problem, n: int, taus: Sequence[float]) -> pd.DataFrame:
    """`h1_moments` in closed form, with f replaced by its tangent."""
    laws = [exact.law(problem.replace(f=paper.LINEARISED), n, tau) for tau in taus]
    moments = [(law.mean**2 + law.variance) @ problem.eigenvalues(n) for law in laws]
    return pd.DataFrame({"tau": taus, "error": moments})


def means(times: np.ndarray, values: np.ndarray) -> pd.DataFrame:
    """Sample means of an array of shape (times, samples), as a table of T, value and stderr."""
    results = [Estimate.of(row) for row in values]
    return pd.DataFrame(
        {"T": times, "value": [e.value for e in results], "stderr": [e.stderr for e in results]}
    )


def distances(a: Paths, b: Paths) -> np.ndarray:
    """The L2 distance between matching paths: shape (times, samples)."""
    return Paths(a.problem, a.times, a.coefficients - b.coefficients).norms()


def plot_times(tau: float, T: float, count: int = 60) -> list[float]:
    """Multiples of tau up to T, evenly spread on a logarithmic axis."""
    return [tau * k for k in np.unique(np.geomspace(1, round(T / tau), count).round()).tolist()]


def errors_against(
    limit: Estimate,
    problem: Problem,
    control: str,
    scheme: str,
    taus: Sequence[float],
    seed: int,
    **run: Any,
) -> pd.DataFrame:
    """The error of a scheme's invariant law in E exp(-r^2), at each step.

    Only the difference from the affine equation f = `control` is sampled. That equation's own
    mean under the scheme is added in closed form, with all of its modes.
    """
    linear, results = problem.replace(f=control), []
    for k, tau in enumerate(taus):
        known = exact.law(linear, tau=tau, scheme=scheme).expectation(paper.PHI)
        rest = time_average(
            problem, paper.PHI, tau=tau, minus=linear, scheme=scheme, seed=seed + k, **run
        )
        results.append(rest.affine(shift=known - limit.value))
    return gathered(taus, results, limit.margin() / 2)


def power_moment(paths: Paths, power: float) -> pd.DataFrame:
    """E r^power at each saved time."""
    return means(paths.times, paths.norms() ** power)


def trend(paths: Paths, power: float) -> Estimate | None:
    """E r^power in the later half of the settled times less the earlier; None if too short."""
    settled = paths.norms()[paths.times >= paper.SETTLED] ** power
    if len(settled) < 2:
        return None
    early, late = np.array_split(settled, 2)
    return Estimate.of(late.mean(0) - early.mean(0))


def whole(span: float, tau: float) -> float:
    """The least multiple of tau that is at least `span`."""
    return math.ceil(span / tau) * tau


def sizes(table: pd.DataFrame, times: Sequence[float]) -> pd.DataFrame:
    """The errors of one level at these times, without their signs, as the paper prints them."""
    return table.assign(T=sorted(times), error=table["error"].abs())


def of(table: pd.DataFrame, scheme: str) -> pd.DataFrame:
    """The rows of one scheme."""
    return table[table["scheme"] == scheme]


def closing_rate(a: Paths, b: Paths) -> float:
    """The slowest exponential rate at which any pair of matching paths has closed in."""
    gap = distances(a, b)
    return float(np.log(gap[0] / np.maximum(gap[-1], 1e-300)).min() / a.times[-1])


def level_rows(limit: Limit) -> list[dict[str, Any]]:
    """The terms of an ergodic limit, as rows for a table."""
    return [
        {
            "term": term.kind,
            "n": term.n,
            "τ": term.tau or None,
            "samples": term.samples,
            "value": Estimate(term.value, term.stderr, term.samples),
            "work": f"{term.work:.0e}",
        }
        for term in limit.levels.itertuples()
    ]


def exact_limit(problem: Problem, phi: str) -> float | None:
    """The exact mean of phi under the invariant law, if there is a formula for it."""
    try:
        return exact.law(problem).expectation(phi) if problem.affine else exact.gibbs(problem, phi)
    except ValueError:
        return None
