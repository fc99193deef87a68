"""The timings that the notebooks show, on one worker.

All take the NumPy path, or a figure would compare compiled calls with others.
"""

from __future__ import annotations

import contextlib
import gc
import math
import os
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._analysis.averages import expectation, time_average
from .._analysis.estimate import Estimate
from .._engine import choice, ensemble
from .._equation.problem import Problem
from .._limit.multilevel import ergodic_limit
from . import paper
from .closed_form import linear_errors


@contextlib.contextmanager
def _variable(name: str, value: str | None) -> Iterator[None]:
    """Set or remove an environment variable for a while."""
    before = os.environ.pop(name, None)
    os.environ.update({} if value is None else {name: value})
    try:
        yield
    finally:
        os.environ.pop(name, None)
        os.environ.update({} if before is None else {name: before})


def timed(function: Callable[..., Any], *args: Any, **keywords: Any) -> tuple[Any, float]:
    """The result of a call on one worker, and its CPU seconds. No checkpoint is consulted."""
    with _variable(ensemble.CHECKPOINT, None), _variable(choice.ENGINE, "numpy"):
        gc.collect()  # or a full collection, which takes longer than a short run, may fall into it
        began = time.process_time()
        return function(*args, workers=1, **keywords), time.process_time() - began


def step_costs(problem: Problem, schemes: Sequence[Any], n: int) -> dict[Any, Estimate]:
    """Nanoseconds for one mode, step and sample, from five timings, with every mode live."""
    tau, steps = 1 / problem.eigenvalues(n).max(), min(300, max(10, 20_000 // n))
    sizes = (problem, paper.PHI, n, tau, steps * tau, 100)

    def stepping(scheme: Any) -> float:
        """The worker's seconds, which leave out the checks that a call makes only once."""
        before = ensemble.seconds["total"]
        timed(expectation, *sizes, scheme=scheme)
        return ensemble.seconds["total"] - before

    seconds = [[stepping(scheme) for scheme in schemes] for _ in range(6)]
    costs = np.array(seconds[1:]).T * 1e9 / (100 * steps * n)
    return {scheme: Estimate.of(row) for scheme, row in zip(schemes, costs, strict=True)}


def plain_costs(problem: Problem, seed: int, most: float = 1e8) -> pd.DataFrame:
    """CPU seconds and error of `ee` time averages, at steps that halve until the work is `most`.

    Each run keeps the modes that its step leaves alive, and is as long as makes its 95% margin
    about half its bias. The error is the closed-form bias for the tangent of f plus that margin.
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
        rows.append({"seconds": seconds, "error": bias + result.margin()})
    return pd.DataFrame(rows)


def limit_costs(
    problem: Problem, limit: float, tols: Sequence[float], seed: int, control: bool = True
) -> pd.DataFrame:
    """CPU seconds and error of `ergodic_limit` at each tolerance; `limit` is the true value."""
    rows = []
    for tol in tols:
        result, seconds = timed(ergodic_limit, problem, paper.PHI, tol, seed=seed, control=control)
        error = max(abs(result.value - limit), result.margin())
        rows.append({"seconds": seconds, "error": error})
    return pd.DataFrame(rows)


def extrapolated(costs: pd.DataFrame, error: float, beta: float) -> pd.DataFrame:
    """The last row of `plain_costs`, and the seconds that theory then predicts for `error`.

    An error e needs tau ~ e^(1/beta), n ~ tau^(-1/2) live modes and a total time ~ e^-2.
    """
    seconds, last = costs["seconds"].iloc[-1], costs["error"].iloc[-1]
    far = seconds * (last / error) ** (2 + 1.5 / beta)
    return pd.DataFrame({"seconds": [seconds, far], "error": [last, error]})
