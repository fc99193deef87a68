"""Means of a test function: at one time, or averaged in time.

`phi` may be a list or a dict of test functions; the results then come in the same container.
"""

from __future__ import annotations

from typing import Any, Unpack

import pandas as pd

from ..engine import ensemble
from ..engine.job import Probe
from ..engine.level import Level, Options
from ..engine.settings import Settings
from ..equation.problem import Problem
from ..equation.schemes import Scheme
from ..reading import inputs
from ..reading.inputs import Number, Numbers
from ..reading.observables import Functions, like
from . import bias as discretisation
from . import mixing, tails
from .estimate import Estimate


def _moments(
    settings: Settings,
    levels: list[Level],
    phi: Functions,
    times: list[float],
    burn_in: Number | None,
) -> ensemble.Moments:
    """Moments of phi on the first level, less phi on the second if there is one."""
    tau = levels[0].tau
    marks = [inputs.steps("T", T, "tau", tau) for T in times]
    probe = Probe.read(dict(enumerate([1.0, -1.0][: len(levels)])), burn_in, times[0], tau, tau)
    job = settings.job(levels, marks, phi, [probe])
    result = tails.widened(job, settings.moments(job))
    if burn_in is not None:
        mixing.warn_if_trapped(job)
    return result


def _estimates(
    settings: Settings,
    levels: list[Level],
    phi: Functions,
    T: float,
    burn_in: float | None,
    bias: Any,
) -> Any:
    # The bias comes first, as its finer levels may be refused.
    biases = (
        discretisation.estimate(settings, levels, phi, T, burn_in)
        if inputs.flag("bias", bias)
        else None
    )
    m = _moments(settings, levels, phi, [T], burn_in)
    pairs = enumerate(zip(m.mean[-1, :, 0].tolist(), m.stderr[-1, :, 0].tolist(), strict=True))
    return like(
        phi, [Estimate(*pair, m.samples, biases[j] if biases else 0.0) for j, pair in pairs]
    )


def expectation(
    problem: Problem,
    phi: Functions,
    n: Number = 100,
    tau: Number = 2**-6,
    T: Number = 20,
    samples: Number = 100,
    *,
    bias: bool = False,
    scheme: str | Scheme = "ee",
    seed: Number = 0,
    workers: Number | None = None,
    precision: str = "double",
    **options: Unpack[Options],
) -> Any:
    """An Estimate of E phi at time T, under the scheme.

    With `bias`, its `.bias` estimates by how much that differs from the equation's own.
    """
    settings = Settings(samples, seed, workers, precision, options)
    levels = [settings.level(problem, n, tau, scheme)]
    return _estimates(settings, levels, phi, inputs.positive("T", T), None, bias)


def time_average(
    problem: Problem,
    phi: Functions,
    n: Number = 100,
    tau: Number = 2**-6,
    T: Number = 500,
    samples: Number = 100,
    burn_in: Number = 0,
    *,
    minus: Problem | None = None,
    bias: bool = False,
    scheme: str | Scheme = "ee",
    seed: Number = 0,
    workers: Number | None = None,
    precision: str = "double",
    **options: Unpack[Options],
) -> Any:
    """An Estimate of the mean of E phi over the steps with burn_in <= t <= T.

    That is the mean up to T from this start. It is near the limit only if the start is forgotten.
    With `minus`, the same mean for that problem is subtracted, path by path on common noise.
    `bias` is as in `expectation`.
    """
    settings = Settings(samples, seed, workers, precision, options)
    problems = [problem] if minus is None else [problem, minus]
    levels = [settings.level(p, n, tau, scheme) for p in problems]
    if problems[-1].dim != problem.dim:
        raise ValueError(f"minus has dim = {problems[-1].dim} and needs dim = {problem.dim}")
    T, start = inputs.positive("T", T), inputs.nonnegative("burn_in", burn_in)
    return _estimates(settings, levels, phi, T, start, bias)


def running_average(
    problem: Problem,
    phi: Functions,
    n: Number = 100,
    tau: Number = 2**-6,
    times: Numbers = (10, 20, 50),
    samples: Number = 100,
    burn_in: Number = 0,
    *,
    scheme: str | Scheme = "ee",
    seed: Number = 0,
    workers: Number | None = None,
    precision: str = "double",
    **options: Unpack[Options],
) -> Any:
    """`time_average` up to each of `times`, in one run: a DataFrame of T, value and stderr."""
    settings = Settings(samples, seed, workers, precision, options)
    levels = [settings.level(problem, n, tau, scheme)]
    Ts = sorted(inputs.several("times", times, inputs.positive))
    start = inputs.nonnegative("burn_in", burn_in)
    m = _moments(settings, levels, phi, Ts, start)
    tables = []
    for value, stderr in zip(m.mean[..., 0].T, m.stderr[..., 0].T, strict=True):
        tables.append(pd.DataFrame({"T": Ts, "value": value, "stderr": stderr}))
        tables[-1].attrs["samples"] = m.samples
    return like(phi, tables)
