"""Fit an order of convergence to a table of errors, allowing for the covariance of its rows.

The order is the least-squares slope of log |error| against log tau or -log n, so it is a weighted
sum Σ w_k log |e_k|. By the delta method its variance is g' C g, with g_k = w_k / e_k and the
covariance C of the errors.
"""

from __future__ import annotations

import math
from types import EllipsisType
from typing import TypeVar, overload

import numpy as np
import pandas as pd

from .._reading import inputs
from ..core.statistics import slope_weights
from .estimate import Estimate

_Default = TypeVar("_Default")


def rows_of_scheme(table: pd.DataFrame, scheme: str) -> pd.DataFrame:
    """Return the rows of one scheme."""
    return table[table["scheme"] == scheme]


def covariance(table: pd.DataFrame) -> np.ndarray:
    """Return the covariance matrix of the errors in a table.

    It is that of their run if `table.attrs` still holds it, and otherwise diagonal. The rows may
    have been selected or reordered since the run, and the errors may have changed their signs.
    """
    if "covariance" not in table.attrs:
        if "stderr" in table and not table.attrs.get("independent"):
            inputs.warn(
                "this table has lost the covariance of its rows, as after merge or a CSV file, so "
                "they count as independent and the error bar may be wrong. Use the table that the "
                "run returned, or set table.attrs = {'independent': True} if they are"
            )
        stderr = table["stderr"].to_numpy() if "stderr" in table else np.zeros(len(table))
        return np.diag(stderr**2)
    for errors, matrix in zip(table.attrs["errors"], table.attrs["covariance"], strict=True):
        sizes, wanted = [abs(error) for error in errors], table["error"].abs().tolist()
        if set(wanted) <= set(sizes):
            rows = [sizes.index(size) for size in wanted]
            signs = np.where(np.array(errors)[rows] * table["error"].to_numpy() < 0, -1, 1)
            return np.array(matrix)[np.ix_(rows, rows)] * np.outer(signs, signs)
    raise ValueError(
        "the errors in this table were changed after their run, or are of several times, so their "
        "covariance is unknown. Select rows of one time only, or set "
        "table.attrs = {'independent': True} if they are"
    )


def refined_column(table: pd.DataFrame) -> str:
    """Check a table of errors, and return "tau" or "n": the column that varies, tau if both do."""
    names = [name for name in ("tau", "n") if name in getattr(table, "columns", ())]
    if not names or "error" not in table:
        raise TypeError("table must be a DataFrame with a column error, and a column tau or n")
    name = next((name for name in names if table[name].nunique() > 1), names[0])
    if not np.isfinite(table[[name, "error"]].to_numpy(dtype=float)).all():
        raise ValueError(f"every error and every {name} must be a finite number")
    if (table[name] <= 0).any() or "stderr" in table and (table["stderr"] < 0).any():
        raise ValueError(f"every {name} must be positive, and no stderr may be negative")
    return name


@overload
def fit_order(table: pd.DataFrame) -> Estimate: ...
@overload
def fit_order(table: pd.DataFrame, *, default: _Default) -> Estimate | _Default: ...
def fit_order(
    table: pd.DataFrame, *, default: _Default | EllipsisType = ...
) -> Estimate | _Default:
    """Fit the order of convergence to a table of errors, by least squares on logarithms.

    The order is the p for which the size of the error is like ``tau**p``, or like ``n**-p`` if
    the table has no column `tau` that varies.

    Parameters
    ----------
    table : pandas.DataFrame
        A table from `temporal_errors`, `spatial_errors` or `strong_errors`, or a selection of its
        rows, with one row for each level. Any other with a column `error` and a column `tau` or
        `n` will do; without a column `stderr` its errors count as exact.
    default : object, optional
        If given, it is returned for a table with fewer than two rows or with an error of 0.

    Returns
    -------
    Estimate
        The order. Its error bar allows for the noise that the rows share. It measures sampling and
        not curvature, and is infinite if the errors differ in sign.

    Raises
    ------
    ValueError
        If no order fits, or the errors were changed after their run.

    Warns
    -----
    UserWarning
        If the table has lost the covariance of its rows, as after `merge` or a CSV file. They then
        count as independent. If they are, say so with ``table.attrs = {"independent": True}``.

    Examples
    --------
    >>> import pandas as pd
    >>> import spdelib as sp
    >>> sp.fit_order(pd.DataFrame({"n": [2, 4, 8], "error": [1 / 4, 1 / 16, 1 / 64]}))
    Estimate(2)

    Select the rows of one scheme, or of one time:

    >>> p, taus = sp.Problem(f="1 + u + sin(u)"), [2**-4, 2**-5, 2**-6]
    >>> errors = sp.temporal_errors(p, "exp(-r^2)", 16, taus, T=1, scheme=["ee", "lie"])
    >>> sp.fit_order(errors[errors["scheme"] == "ee"])
    Estimate(0.663 ± 0.026)
    """
    column = refined_column(table)
    error = table["error"].to_numpy(dtype=float)
    if table[column].duplicated().any():
        raise ValueError(
            f"an order needs two or more rows, one for each {column}; select those of one scheme "
            "and one T"
        )
    if default is not ... and (len(table) < 2 or (error == 0).any()):
        return default
    if len(table) < 2:
        raise ValueError(f"an order needs two or more rows, one for each {column}")
    if (error == 0).any():
        raise ValueError("no order fits an error of 0; leave out the levels equal to the reference")
    x = np.log(table[column].to_numpy(dtype=float)) * (1 if column == "tau" else -1)
    weights = slope_weights(x)
    matrix, gradient, stderr = covariance(table), weights / error, math.inf
    if np.isfinite(matrix).all() and abs(np.sign(error).sum()) == len(error):
        stderr = math.sqrt(max(0.0, gradient @ matrix @ gradient))
    samples = table.attrs.get("samples", inputs.MAX_COUNT)
    return Estimate(float(weights @ np.log(np.abs(error))), stderr, samples)
