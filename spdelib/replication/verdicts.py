"""Set our numbers beside the paper's, and the fixed rules by which verdicts are reached."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..analysis.convergence import covariance, fit_order
from ..analysis.estimate import Estimate
from ..display.tables import digits, power
from . import paper
from .paper import Cell

CONFIDENCE = 0.999  # of a whole claim, shared out over its cells
FEWEST = 10  # samples, below which a standard error is too rough to judge by
BAND = 0.25  # an order is nearer to the stated one than to the next half-integer
LINEAR = 0.15  # how far, relatively, errors may stray from those of the linearised equation

YES, NO = "reproduces", "does not reproduce"
CONFIRMED, REFUTED = "confirmed", "not confirmed"
OPEN, OTHER = "inconclusive", "not comparable"


def estimates(table: pd.DataFrame, key: str) -> dict[Any, Estimate]:
    """The rows of a result table as estimates, by their entry in the column `key`."""
    values = table["error" if "error" in table else "value"].tolist()
    rows = zip(table[key].tolist(), values, table["stderr"].tolist(), strict=True)
    return {k: Estimate(value, stderr, table.attrs["samples"]) for k, value, stderr in rows}


def by_step(table: pd.DataFrame) -> dict[str, Estimate]:
    """The errors of a table as one row, with a column for each step."""
    return {power(tau): error for tau, error in estimates(table, "tau").items()}


def cells(
    tables: Mapping[tuple[str, str], pd.DataFrame], key: str, only: Collection[float] | None = None
) -> dict[Cell, Estimate]:
    """Result tables, each under its (noise, column), as the cells of one table."""
    return {
        (noise, row, column): estimate
        for (noise, column), table in tables.items()
        for row, estimate in estimates(table, key).items()
        if only is None or row in only
    }


def against(
    measured: Mapping[str, pd.DataFrame], linear: Mapping[str, pd.DataFrame], key: str
) -> list[dict[str, Any]]:
    """Rows for a table of errors beside their closed form."""
    return [
        {"noise": noise, key.replace("tau", "τ"): row, "error": error, "f = 1 + 2u": digits(known)}
        for noise, table in measured.items()
        for (row, error), known in zip(
            estimates(table, key).items(), linear[noise]["error"], strict=True
        )
    ]


def last(
    printed: Mapping[Cell, float], ours: Mapping[Cell, Estimate], column: str, name: str
) -> tuple[str, str]:
    """The paper's entries and ours, in the last row of a column; a row that both have, if any."""

    def entries(table: Mapping[Cell, Any]) -> str:
        own = [cell for cell in table if cell[2] == column]
        row = ([cell for cell in own if cell in printed and cell in ours] or own)[-1][1]
        values = {k: table[k, row, column] for k in paper.NOISES}
        return f"{name} = {power(row)}: {listing(values, 5)}"

    return entries(printed), entries(ours)


def beside(
    ours: Mapping[Cell, Any], printed: Mapping[Cell, float], row_name: str
) -> list[dict[str, Any]]:
    """Rows for a table in which each column is followed by the paper's, where it has one."""
    rows: dict[tuple[str, float], dict[str, Any]] = {}
    for (noise, row, column), value in ours.items():
        line = rows.setdefault((noise, row), {"noise": noise, row_name: row})
        line[column] = value
        if any(cell[2] == column for cell in printed):
            line[f"{column} paper"] = printed.get((noise, row, column))
    return list(rows.values())


def agreement(
    ours: Mapping[Cell, Estimate],
    printed: Mapping[Cell, float],
    comparable: bool,
    rounding: float = 0,
) -> tuple[str, str]:
    """The evidence and the verdict on printed cells, allowing for the paper's own sampling error.

    That error is taken to be ours, rescaled to the paper's 100 samples.
    """
    shared = [cell for cell in ours if cell in printed]
    if not comparable or not shared:
        return "other parameters than the paper's", OTHER
    samples = ours[shared[0]].samples
    if samples < FEWEST:
        return f"fewer than {FEWEST} samples", OPEN
    gaps = np.array([abs(ours[cell].value - printed[cell]) - rounding for cell in shared])
    sizes = np.array([ours[cell].stderr for cell in shared]) * math.sqrt(
        1 + samples / paper.SAMPLES
    )
    worst = max(0.0, float((gaps / sizes).max()))
    allowed = Estimate(0, 1, samples).margin(1 - (1 - CONFIDENCE) / len(shared))
    evidence = f"largest gap over {len(shared)} cells: {worst:.1f} standard errors"
    return evidence, YES if worst <= allowed else NO


def order(table: pd.DataFrame) -> Estimate | None:
    """The fitted order of the errors that are not zero; None if there are fewer than two."""
    usable = table[table["error"] != 0]
    return fit_order(usable) if len(usable) > 1 else None


def orders(fits: Mapping[str, Estimate | None], stated: Mapping[str, float]) -> str:
    """Whether every fitted order lies within BAND of the stated one."""
    verdict = CONFIRMED
    for name, fit in fits.items():
        if fit is not None and abs(fit.value - stated[name]) > BAND + fit.margin(CONFIDENCE):
            return REFUTED
        if fit is None or fit.margin() > BAND or abs(fit.value - stated[name]) > BAND:
            verdict = OPEN
    return verdict


def printed_orders(
    fits: Mapping[str, Estimate | None], stated: Mapping[str, float], comparable: bool
) -> str:
    """`orders`, as a verdict on one of the paper's figures."""
    return {CONFIRMED: YES, REFUTED: NO, OPEN: OPEN}[orders(fits, stated)] if comparable else OTHER


def follows(measured: pd.DataFrame, linear: pd.DataFrame, far: float, stated: float) -> str:
    """Whether errors follow the linearised equation's, whose order far out is the stated one."""
    if measured.attrs["samples"] < FEWEST:
        return OPEN
    quantile = Estimate(0, 1, measured.attrs["samples"]).margin(CONFIDENCE)
    gaps = np.abs(measured["error"].to_numpy() - linear["error"].to_numpy())
    room = LINEAR * linear["error"].abs().to_numpy() + quantile * measured["stderr"].to_numpy()
    return holds(bool((gaps <= room).all()) and abs(far - stated) <= BAND)


def exceeds(table: pd.DataFrame, first: str, second: str) -> str:
    """Whether the error of scheme `first` is larger than that of `second` at every step."""
    weights = np.zeros(((table["scheme"] == first).sum(), len(table)))
    for name, sign in ((first, 1), (second, -1)):
        rows = np.flatnonzero(table["scheme"] == name)
        weights[range(len(rows)), rows] = sign * np.sign(table["error"].to_numpy()[rows])
    if table.attrs["samples"] < FEWEST:
        return OPEN
    gaps = weights @ table["error"].to_numpy()
    margins = np.sqrt(np.einsum("ki,ij,kj->k", weights, covariance(table), weights).clip(0))
    margins *= Estimate(0, 1, table.attrs["samples"]).margin(CONFIDENCE)
    return CONFIRMED if (gaps > margins).all() else REFUTED if (gaps < -margins).any() else OPEN


def ratio(table: pd.DataFrame, first: str, second: str) -> Estimate:
    """The error of scheme `first` over that of `second`, in a table with one row for each."""
    pair = pd.concat([table[table["scheme"] == name] for name in (first, second)])
    (a, b), matrix = pair["error"].to_numpy(), covariance(pair)
    gradient = np.array([1 / b, -a / b**2])
    variance = gradient @ matrix @ gradient if np.isfinite(matrix).all() else math.inf
    return Estimate(abs(a / b), math.sqrt(max(variance, 0)), table.attrs["samples"])


def near(estimate: Estimate, value: float) -> str:
    """Whether an estimate agrees with a known value."""
    if estimate.samples < FEWEST:
        return OPEN
    return holds(abs(estimate.value - value) <= estimate.margin(CONFIDENCE))


def holds(condition: bool) -> str:
    return CONFIRMED if condition else REFUTED


def weakest(verdicts: Any) -> str:
    """The verdict on a claim, from those on its parts."""
    return max(verdicts, key=[YES, CONFIRMED, OPEN, OTHER, REFUTED, NO].index)


def listing(values: Mapping[Any, Any], places: int = 3) -> str:
    """Values with their labels, for the text of a claim."""
    return ", ".join(
        f"{'no fit' if v is None else f'{v:.{places}g}' if isinstance(v, float) else v} ({label})"
        for label, v in values.items()
    )
