"""Weak errors against a finer reference on the same noise, and the orders fitted to them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd

from ..engine import ensemble
from ..engine.job import Job, Level, Options, Probe
from ..equation.problem import Problem
from ..equation.schemes import Scheme
from ..reading import inputs
from ..reading.functions import Functions, like, observables
from ..reading.inputs import Number, Numbers
from . import tails
from .estimate import Estimate

MIXED_FLOOR = 1e-7  # relative to phi: what float32 transforms can move a mean by


class PrecisionWarning(UserWarning):
    """Errors are so small that precision="mixed" may have disturbed them."""


def _errors(
    levels: list[Level],
    reference: Level,
    labels: dict[str, list[Any]],
    phi: Functions,
    T: Numbers,
    burn_in: Number | None,
    samples: Number,
    seed: Number,
    workers: Number | None,
    precision: str,
    options: Options,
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
    phis, blocks = observables(phi), options.get("blocks")
    job = Job([*levels, reference], fine, marks, samples, seed, precision, phis, probes, (), blocks)
    m = tails.widened(job, ensemble.moments(job, workers, options))
    tables = []
    for j in range(len(phis)):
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
    sizes = inputs.several("ns", ns, inputs.count)
    reference = Level.read(problem, inputs.count("n_ref", n_ref), tau, scheme, options)
    inputs.at_most("n", max(sizes), "n_ref", reference.n)
    levels = [Level.read(problem, n, tau, scheme, options) for n in sizes]
    labels = {"n": sizes}
    return _errors(
        levels, reference, labels, phi, T, burn_in, samples, seed, workers, precision, options
    )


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
    steps, fine = inputs.several("taus", taus, inputs.positive), inputs.positive("tau_ref", tau_ref)
    for tau in steps:
        inputs.steps("tau", tau, "tau_ref", fine)
    listed = isinstance(scheme, list | tuple)
    schemes = inputs.several("scheme", scheme if listed else [scheme], lambda _, item: item)
    finest = schemes[0] if scheme_ref is None else scheme_ref
    reference = Level.read(problem, n, fine, finest, options)
    levels = [Level.read(problem, n, tau, s, options) for s in schemes for tau in steps]
    labels = {"scheme": [s for s in schemes for _ in steps]} if listed else {}
    labels["tau"] = steps * len(schemes)
    return _errors(
        levels, reference, labels, phi, T, burn_in, samples, seed, workers, precision, options
    )


def covariance(table: pd.DataFrame) -> np.ndarray:
    """The covariance of the rows: from their run if they still belong to one, else diagonal."""
    if "covariance" not in table.attrs:
        if "stderr" in table and not table.attrs.get("independent"):
            inputs.warn(
                "this table has lost the covariance of its rows, as after merge or a CSV file, so "
                "they count as independent and the error bar may be wrong. Use the table that the "
                "run returned, or set table.attrs = {'independent': True} if they are"
            )
        return np.diag(
            table["stderr"].to_numpy() ** 2 if "stderr" in table else np.zeros(len(table))
        )
    for errors, matrix in zip(table.attrs["errors"], table.attrs["covariance"], strict=True):
        sizes, wanted = [abs(error) for error in errors], table["error"].abs().tolist()
        if set(wanted) <= set(sizes):
            rows = [sizes.index(size) for size in wanted]
            signs = np.where(np.array(errors)[rows] * table["error"].to_numpy() < 0, -1, 1)
            return np.array(matrix)[np.ix_(rows, rows)] * np.outer(signs, signs)
    raise ValueError(
        "the errors in this table were changed after their run, so their covariance is unknown. "
        "Select rows only, or set table.attrs = {'independent': True} if they are"
    )


def fit_order(table: pd.DataFrame) -> Estimate:
    """The least-squares order p in |error| = C tau^p or C n^-p, from rows of an error table.

    The standard error follows from the covariance of the levels, which share their noise. It
    measures sampling only, not curvature. It is infinite if the errors differ in sign.
    """
    column = next((name for name in ("tau", "n") if name in getattr(table, "columns", ())), None)
    if column is None or "error" not in table:
        raise TypeError("table must be a DataFrame with a column error, and a column tau or n")
    error = table["error"].to_numpy(dtype=float)
    if len(table) < 2 or table[column].duplicated().any():
        raise ValueError(f"an order needs two or more rows, one for each {column}")
    if not (np.isfinite(error) & (error != 0)).all():
        raise ValueError("no order fits an error of 0; leave out the levels equal to the reference")
    x = np.log(table[column].to_numpy(dtype=float)) * (1 if column == "tau" else -1)
    weights = (x - x.mean()) / ((x - x.mean()) ** 2).sum()
    matrix, gradient, stderr = covariance(table), weights / error, math.inf
    if np.isfinite(matrix).all() and abs(np.sign(error).sum()) == len(error):
        stderr = math.sqrt(max(0.0, gradient @ matrix @ gradient))
    samples = table.attrs.get("samples", inputs.MAX_COUNT)
    return Estimate(float(weights @ np.log(np.abs(error))), stderr, samples)
