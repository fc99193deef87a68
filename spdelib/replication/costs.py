"""Measure the timings that the notebooks show.

Every timing uses one worker and the NumPy back end, so that no figure compares compiled runs with
uncompiled runs.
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
def _temporary_variable(name: str, value: str | None) -> Iterator[None]:
    """Set an environment variable inside a `with` block, or remove it if `value` is None."""
    before = os.environ.pop(name, None)
    os.environ.update({} if value is None else {name: value})
    try:
        yield
    finally:
        os.environ.pop(name, None)
        os.environ.update({} if before is None else {name: before})


def timed(function: Callable[..., Any], *args: Any, **keywords: Any) -> tuple[Any, float]:
    """Return the result of a call on one worker, and its CPU seconds.

    A checkpoint folder that the environment names is ignored.
    """
    with (
        _temporary_variable(ensemble.CHECKPOINT, None),
        _temporary_variable(choice.ENGINE, "numpy"),
    ):
        # A full garbage collection takes longer than a short run, so do it before the timing.
        gc.collect()
        began = time.process_time()
        return function(*args, workers=1, **keywords), time.process_time() - began


def step_costs(problem: Problem, schemes: Sequence[Any], n: int) -> dict[Any, Estimate]:
    """Return the nanoseconds that each scheme takes for one mode, step and sample.

    Each estimate is the mean of five timings, after one run to warm up. The step is 1/lam for the
    largest eigenvalue lam, which is so small that no mode is dropped as negligible.
    """
    tau, steps = 1 / problem.eigenvalues(n).max(), min(300, max(10, 20_000 // n))
    arguments = (problem, paper.PHI, n, tau, steps * tau, 100)

    def stepping_seconds(scheme: Any) -> float:
        """Return the worker's seconds, which leave out the checks that a call makes only once."""
        before = ensemble.seconds["total"]
        timed(expectation, *arguments, scheme=scheme)
        return ensemble.seconds["total"] - before

    seconds = [[stepping_seconds(scheme) for scheme in schemes] for _ in range(6)]
    costs = np.array(seconds[1:]).T * 1e9 / (100 * steps * n)
    return {scheme: Estimate.of(row) for scheme, row in zip(schemes, costs, strict=True)}


def plain_costs(problem: Problem, seed: int, most: float = 1e8) -> pd.DataFrame:
    """Return the CPU seconds and the error of time averages under `ee`, as the step is halved.

    The table ends before the first run whose work, samples times steps times modes, would exceed
    `most`. Each run keeps the modes that its step does not damp away, and is long enough for its
    95% margin to be about half its bias. The error is that margin plus the closed-form bias for f =
    1 + 2u.
    """
    rows, samples, burn_in = [], 32, 1
    for tau in 2.0 ** -np.arange(5, 30):
        # Higher modes have lam tau > 5, so a step damps their variance by exp(-10) or more.
        n = math.ceil(math.sqrt(5 / tau) / math.pi)
        bias = linear_errors(problem, "tau", [tau], {})["error"][0]
        # The average over one unit of time has a standard deviation of about 0.03.
        T = burn_in + math.ceil((0.12 / bias) ** 2 / samples)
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
    """Return the CPU seconds and the error of `ergodic_limit` at each tolerance.

    `limit` is the true value. The error is the distance from it, or the 95% margin if that is
    larger.
    """
    rows = []
    for tol in tols:
        result, seconds = timed(ergodic_limit, problem, paper.PHI, tol, seed=seed, control=control)
        error = max(abs(result.value - limit), result.margin())
        rows.append({"seconds": seconds, "error": error})
    return pd.DataFrame(rows)


def extrapolated(costs: pd.DataFrame, error: float, beta: float) -> pd.DataFrame:
    """Return the last row of `plain_costs`, and the seconds that theory predicts for `error`.

    An error e needs a step tau ~ e^(1/beta), n ~ tau^(-1/2) modes and a total time ~ e^-2, so the
    cost grows like e^-(2 + 1.5/beta).
    """
    seconds, last_error = costs["seconds"].iloc[-1], costs["error"].iloc[-1]
    predicted = seconds * (last_error / error) ** (2 + 1.5 / beta)
    return pd.DataFrame({"seconds": [seconds, predicted], "error": [last_error, error]})
