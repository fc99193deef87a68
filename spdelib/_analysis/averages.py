"""Means of a test function: at one time, or averaged in time."""

from __future__ import annotations

import os
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from .._discrete.job import Job
from .._discrete.level import Level
from .._discrete.probes import Probe
from .._engine import ensemble
from .._equation.problem import Problem, checked
from .._equation.schemes import Scheme
from .._reading import inputs
from .._reading.inputs import Number, Numbers
from .._reading.observables import Functions, in_form_of
from . import bias as discretisation
from . import starting, tails
from .estimate import Estimate
from .interface import public_of_phi
from .paths import Paths
from .settings import Settings, options_from
from .starting import HUNDRED


def _job(
    settings: Settings,
    levels: list[Level],
    phi: Functions,
    times: list[float],
    burn_in: float | None,
) -> Job:
    """The job for phi on the first level, less phi on the second if there is one."""
    tau = levels[0].tau
    marks = [inputs.steps("T", T, "tau", tau) for T in times]
    probe = Probe.read(dict(enumerate([1.0, -1.0][: len(levels)])), burn_in, times[0], tau, tau)
    return settings.job(levels, marks, phi, [probe])


def _biases(
    settings: Settings,
    levels: list[Level],
    phi: Functions,
    T: float,
    burn_in: float | None,
    wanted: Any,
) -> list[Estimate] | None:
    """They come before the run itself, as their finer levels may be refused."""
    if not inputs.flag("bias", wanted):
        return None
    return discretisation.estimate(settings, levels, phi, T, burn_in)


def _estimates(m: ensemble.Moments, biases: list[Estimate] | None) -> list[Estimate]:
    pairs = enumerate(zip(m.mean[-1, :, 0].tolist(), m.stderr[-1, :, 0].tolist(), strict=True))
    return [Estimate(*pair, m.samples, biases[j] if biases else 0.0) for j, pair in pairs]


@public_of_phi(Estimate)
def expectation(
    problem: Problem,
    phi: Functions,
    n: Number = HUNDRED,
    tau: Number = 2**-6,
    T: Number = 20,
    samples: Number = HUNDRED,
    *,
    bias: bool = False,
    start: Paths | ArrayLike | None = None,
    scheme: str | Scheme = "ee",
    seed: Number = 0,
    workers: Number | None = None,
    precision: str = "double",
    tamed: bool = False,
    projection: str = "galerkin",
    grid: Number | None = None,
    blocks: Number | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> Estimate | list[Estimate] | dict[str, Estimate]:
    """Estimate the mean of a test function at the time T, under a scheme.

    Parameters
    ----------
    $problem
    $phi
    $n
    $tau
    T : float, default 20
        The time at which phi is read.
    $samples
    $bias
    $start
    $scheme
    $settings

    Returns
    -------
    Estimate, or a list or dict of them
        The mean over the samples. Its error bar covers the sampling only, and not the errors of
        `n` and `tau`.

    $raises

    See Also
    --------
    time_average : The mean over time too, which is cheaper if the invariant law is wanted.
    exact.law : The same mean without sampling, for an affine f.

    Examples
    --------
    For an affine f, the mean under the scheme has a closed form:

    >>> import spdelib as sp
    >>> p = sp.Problem(f="1 + 2u")
    >>> sp.expectation(p, "exp(-r^2)", n=16, T=1, samples=1000)
    Estimate(0.9377 ± 0.0022)
    >>> round(sp.exact.law(p, n=16, tau=2**-6, T=1).expectation("exp(-r^2)"), 4)
    0.9349

    The mean under the equation itself lies far outside that error bar, and `bias` says how far:

    >>> round(sp.exact.law(p, T=1).expectation("exp(-r^2)"), 4)
    0.9005
    >>> sp.expectation(p, "exp(-r^2)", n=16, T=1, samples=1000, bias=True).bias
    Estimate(0.0346 ± 0.0006)
    """
    origin, n, samples = starting.read(start, [problem], n, samples)
    options = options_from(tamed, projection, grid, blocks, checkpoint, progress)
    settings = Settings(samples, seed, workers, precision, options, origin)
    levels = [settings.level(problem, n, tau, scheme)]
    T = settings.duration(inputs.positive("T", T), levels[0].tau)
    job = _job(settings, levels, phi, [T], None)
    biases = _biases(settings, levels, phi, T, None, bias)
    return in_form_of(phi, _estimates(tails.widened(job, settings.moments(job)), biases))


@public_of_phi(Estimate)
def time_average(
    problem: Problem,
    phi: Functions,
    n: Number = HUNDRED,
    tau: Number = 2**-6,
    T: Number = 500,
    samples: Number = HUNDRED,
    burn_in: Number = 0,
    *,
    minus: Problem | None = None,
    bias: bool = False,
    start: Paths | ArrayLike | None = None,
    scheme: str | Scheme = "ee",
    seed: Number = 0,
    workers: Number | None = None,
    precision: str = "double",
    tamed: bool = False,
    projection: str = "galerkin",
    grid: Number | None = None,
    blocks: Number | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> Estimate | list[Estimate] | dict[str, Estimate]:
    """Estimate the mean of a test function over time and samples, under a scheme.

    This is the mean up to T from this start. It is near the mean under the scheme's invariant law
    only once the paths have forgotten the start.

    Parameters
    ----------
    $problem
    $phi
    $n
    $tau
    T : float, default 500
        The end of the run.
    $samples
    burn_in : float, default 0
        The average is over the states at the times t of the steps with ``burn_in <= t <= T``. With
        0 it includes the start.
    minus : Problem, optional
        Subtract the same average for this problem, path by path on common noise.
    $bias
    $start
    $scheme
    $settings

    Returns
    -------
    Estimate, or a list or dict of them
        The mean of the paths' time averages. Its error bar covers the sampling only.

    $raises

    Warns
    -----
    UserWarning
        If trial paths from far above and far below have not met by T, as when they stay in
        different wells.

    See Also
    --------
    running_average : The same up to several times.
    ergodic_limit : The limit for the equation itself, to a tolerance.

    Examples
    --------
    For an affine f, the invariant law of the scheme has a closed form:

    >>> import spdelib as sp
    >>> p = sp.Problem(f="1 + 2u")
    >>> sp.time_average(p, "r^2", n=16, T=20, burn_in=2)
    Estimate(0.0712 ± 0.0010)
    >>> round(sp.exact.law(p, n=16, tau=2**-6).expectation("r^2"), 4)
    0.071

    Several test functions share the run:

    >>> phis = {"middle": "u(0.5)", "first mode": lambda y: y[:, 0]}
    >>> sp.time_average(p, phis, n=16, T=20, burn_in=2)
    {'middle': Estimate(0.146 ± 0.004), 'first mode': Estimate(0.1051 ± 0.0028)}
    """
    problems = [problem] if minus is None else [problem, minus]
    if checked(problem).dim != checked(problems[-1]).dim:
        raise ValueError(f"minus has dim = {problems[-1].dim} and needs dim = {problem.dim}")
    origin, n, samples = starting.read(start, problems, n, samples)
    options = options_from(tamed, projection, grid, blocks, checkpoint, progress)
    settings = Settings(samples, seed, workers, precision, options, origin)
    levels = [settings.level(p, n, tau, scheme) for p in problems]
    T, tau = inputs.positive("T", T), levels[0].tau
    T, burn_in = settings.duration(T, tau), settings.burn_in(burn_in, T, tau)
    job = _job(settings, levels, phi, [T], burn_in)
    biases = _biases(settings, levels, phi, T, burn_in, bias)
    return in_form_of(phi, _estimates(tails.widened(job, settings.moments(job)), biases))


@public_of_phi(pd.DataFrame)
def running_average(
    problem: Problem,
    phi: Functions,
    n: Number = HUNDRED,
    tau: Number = 2**-6,
    times: Numbers = (10, 20, 50),
    samples: Number = HUNDRED,
    burn_in: Number = 0,
    *,
    start: Paths | ArrayLike | None = None,
    scheme: str | Scheme = "ee",
    seed: Number = 0,
    workers: Number | None = None,
    precision: str = "double",
    tamed: bool = False,
    projection: str = "galerkin",
    grid: Number | None = None,
    blocks: Number | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> pd.DataFrame | list[pd.DataFrame] | dict[str, pd.DataFrame]:
    """Estimate the time average of a test function up to each of several times, in one run.

    Parameters
    ----------
    $problem
    $phi
    $n
    $tau
    times : list of float, default (10, 20, 50)
        The times T at which the averages end.
    $samples
    burn_in : float, default 0
        The time at which they all begin, as in `time_average`.
    $start
    $scheme
    $settings

    Returns
    -------
    pandas.DataFrame, or a list or dict of them
        A row for each time, in rising order, with the columns `T`, `value` and `stderr`. The rows
        come from the same paths, so their errors are not independent.

    $raises

    See Also
    --------
    time_average : One such average, and when it is near the limit.

    Examples
    --------
    The share of a large start fades like 1/T, and the average nears its limit:

    >>> import spdelib as sp
    >>> p = sp.Problem(f="1 + 2u", u0="3*sin(pi*x)")
    >>> sp.running_average(p, "r^2", n=16, times=[1, 4, 16]).round(3)
          T  value  stderr
    0   1.0  0.394   0.007
    1   4.0  0.151   0.002
    2  16.0  0.092   0.001
    >>> round(sp.exact.law(p, n=16, tau=2**-6).expectation("r^2"), 3)
    0.071
    """
    origin, n, samples = starting.read(start, [problem], n, samples)
    options = options_from(tamed, projection, grid, blocks, checkpoint, progress)
    settings = Settings(samples, seed, workers, precision, options, origin)
    levels = [settings.level(problem, n, tau, scheme)]
    Ts, tau = sorted(inputs.several("times", times, inputs.positive)), levels[0].tau
    spans = [settings.duration(T, tau) for T in Ts]
    job = _job(settings, levels, phi, spans, settings.burn_in(burn_in, Ts[0], tau))
    m = tails.widened(job, settings.moments(job))
    tables = []
    for value, stderr in zip(m.mean[..., 0].T, m.stderr[..., 0].T, strict=True):
        tables.append(pd.DataFrame({"T": Ts, "value": value, "stderr": stderr}))
        tables[-1].attrs["samples"] = m.samples
    return in_form_of(phi, tables)
