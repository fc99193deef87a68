"""Calculations that the notebooks share: closed-form error tables, moments and timings."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from . import ensemble, exact, paper
from .averages import expectation, time_average
from .convergence import fit_order
from .estimate import Estimate
from .paths import Paths
from .problem import Problem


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
        T = math.ceil(2 / tau) * tau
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


def timed(function: Callable[..., Any], *args: Any, **keywords: Any) -> tuple[Any, float]:
    """The result of a call on one worker, and its CPU seconds. No checkpoint is consulted."""
    folder = os.environ.pop(ensemble.CHECKPOINT, None)
    try:
        began = time.process_time()
        return function(*args, workers=1, **keywords), time.process_time() - began
    finally:
        if folder is not None:
            os.environ[ensemble.CHECKPOINT] = folder


def step_costs(problem: Problem, schemes: Sequence[str], n: int) -> dict[str, Estimate]:
    """Nanoseconds for one mode, step and sample, from five timings, with every mode live."""
    tau, steps = 1 / problem.eigenvalues(n).max(), max(10, 20_000 // n)
    seconds = [
        [
            timed(expectation, problem, paper.PHI, n, tau, steps * tau, 100, scheme=s)[1]
            for s in schemes
        ]
        for _ in range(6)
    ]
    costs = np.array(seconds[1:]).T * 1e9 / (100 * steps * n)
    return {scheme: Estimate.of(row) for scheme, row in zip(schemes, costs, strict=True)}


def plain_costs(problem: Problem, limit: float, seed: int, most: float = 1e8) -> pd.DataFrame:
    """CPU seconds and error of `ee` time averages, at steps that halve until the work is `most`.

    Each run keeps the modes that its step leaves alive, and is as long as makes its 95% margin
    about half its bias. The error is the distance from `limit` plus that margin.
    """
    rows, samples, burn_in = [], 32, 1
    for tau in 2.0 ** -np.arange(5, 30):
        n = math.ceil(
            math.sqrt(5 / tau) / math.pi
        )  # later modes lose all but exp(-10) of their variance
        bias = linear_errors(problem, "tau", [tau], {})["error"][0]
        T = burn_in + math.ceil((0.12 / bias) ** 2 / samples)  # a unit of time has deviation 0.03
        if samples * T / tau * n > most:
            break
        result, seconds = timed(
            time_average, problem, paper.PHI, n, tau, T, samples, burn_in, seed=seed
        )
        rows.append(
            {"tau": tau, "seconds": seconds, "error": abs(result.value - limit) + result.margin()}
        )
    return pd.DataFrame(rows)
