"""Errors against a finer reference on the same noise."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd

from ..engine.job import Level, Options, Probe
from ..engine.settings import Settings
from ..equation.problem import Problem
from ..equation.schemes import Scheme
from ..reading import inputs
from ..reading.functions import Functions, like
from ..reading.inputs import Number, Numbers
from . import tails

MIXED_FLOOR = 1e-7  # relative to phi: what float32 transforms can move a mean by


class PrecisionWarning(UserWarning):
    """Errors are so small that precision="mixed" may have disturbed them."""


def _errors(
    settings: Settings,
    levels: list[Level],
    reference: Level,
    labels: dict[str, list[Any]],
    phi: Functions,
    T: Numbers,
    burn_in: Number | None,
) -> Any:
    """For each phi, a table with a row for each final time and level."""
    times, fine, last = sorted(inputs.several("T", T, inputs.positive)), reference.tau, len(levels)
    for level in levels:
        for time in times:
            inputs.steps("T", time, "tau", level.tau)
    marks = [inputs.steps("T", time, "tau_ref", fine) for time in times]
    probes = [
        Probe.read({k: 1.0, last: -1.0}, burn_in, times[0], level.tau, fine)
        for k, level in enumerate(levels)
    ]
    probes.append(Probe(((last, 1.0),)))
    job = settings.job([*levels, reference], marks, phi, probes)
    m = tails.widened(job, settings.moments(job))
    tables = []
    for j in range(len(job.phis)):
        error, stderr = m.mean[:, j, :last].ravel(), m.stderr[:, j, :last].ravel()
        columns = {"T": np.repeat(times, last)} if len(times) > 1 else {}
        columns |= {name: np.tile(values, len(times)) for name, values in labels.items()}
        table = pd.DataFrame({**columns, "error": error, "stderr": stderr})
        # Rows are looked up by their errors, so that any selection of them can still be fitted.
        table.attrs = {
            "samples": m.samples,
            "errors": m.mean[:, j, :last].tolist(),
            "covariance": m.covariance[:, j, :last, :last].tolist(),
        }
        tables.append(table)
        spread = m.stderr[-1, j, last] * math.sqrt(m.samples) if m.samples > 1 else 0
        floor = MIXED_FLOOR * (abs(m.mean[-1, j, last]) + spread)
        if job.precision == "mixed" and np.abs(error).min() < 10 * floor:
            inputs.warn(
                f"an error of {np.abs(error).min():.1e} is near the floor of precision='mixed', "
                f"about {floor:.0e} here; use precision='double'",
                PrecisionWarning,
            )
    return like(phi, tables)


def spatial_errors(
    problem: Problem,
    phi: Functions,
    ns: Numbers = (2, 4, 8),
    n_ref: Number = 64,
    tau: Number = 2**-8,
    T: Numbers = 20,
    samples: Number = 100,
    burn_in: Number | None = None,
    *,
    scheme: str | Scheme = "ee",
    seed: Number = 0,
    workers: Number | None = None,
    precision: str = "double",
    **options: Unpack[Options],
) -> Any:
    """E phi with n modes minus E phi with n_ref: a DataFrame of n, error and stderr.

    They are compared at time T, or with `burn_in` on average over [burn_in, T]. A list of times
    for T adds a column T.
    """
    settings = Settings(samples, seed, workers, precision, options)
    sizes = inputs.several("ns", ns, inputs.count)
    reference = settings.level(problem, inputs.count("n_ref", n_ref), tau, scheme)
    inputs.at_most("n", max(sizes), "n_ref", reference.n)
    levels = [settings.level(problem, n, tau, scheme) for n in sizes]
    labels = {"n": sizes}
    return _errors(settings, levels, reference, labels, phi, T, burn_in)


def temporal_errors(
    problem: Problem,
    phi: Functions,
    n: Number = 100,
    taus: Numbers = (2**-5, 2**-6),
    tau_ref: Number = 2**-9,
    T: Numbers = 20,
    samples: Number = 100,
    burn_in: Number | None = None,
    *,
    scheme: str | Scheme | Sequence[str] = "ee",
    scheme_ref: str | Scheme | None = None,
    seed: Number = 0,
    workers: Number | None = None,
    precision: str = "double",
    **options: Unpack[Options],
) -> Any:
    """E phi with step tau minus E phi with tau_ref: a DataFrame of tau, error and stderr.

    T and `burn_in` are as in `spatial_errors`. A list of schemes adds a column `scheme`; they
    share one reference, which uses `scheme_ref` or else the first of them.
    """
    settings = Settings(samples, seed, workers, precision, options)
    steps, fine = inputs.several("taus", taus, inputs.positive), inputs.positive("tau_ref", tau_ref)
    for tau in steps:
        inputs.steps("tau", tau, "tau_ref", fine)
    listed = isinstance(scheme, list | tuple)
    schemes = inputs.several("scheme", scheme if listed else [scheme], lambda _, item: item)
    finest = schemes[0] if scheme_ref is None else scheme_ref
    reference = settings.level(problem, n, fine, finest)
    levels = [settings.level(problem, n, tau, s) for s in schemes for tau in steps]
    labels = {"scheme": [s for s in schemes for _ in steps]} if listed else {}
    labels["tau"] = steps * len(schemes)
    return _errors(settings, levels, reference, labels, phi, T, burn_in)
