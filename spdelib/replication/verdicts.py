"""The fixed rules by which verdicts are reached."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._analysis.estimate import Estimate
from .._analysis.orders import covariance, fit_order
from . import paper
from .paper import Cell

CONFIDENCE = 0.999  # of a whole claim, shared out over its cells
FEWEST = 10  # samples, below which a standard error is too rough to judge by
BAND = 0.25  # an order is nearer to the stated one than to the next half-integer
LINEAR = 0.15  # how far, relatively, errors may stray from those of the linearised equation

YES, NO = "reproduces", "does not reproduce"
CONFIRMED, REFUTED = "confirmed", "not confirmed"
OPEN, OTHER = "inconclusive", "not comparable"
LINEARISED, MISPRINTS = "holds if linearised", "misprints"

#: Every word that a rule can give. Only the rules in this module choose among them.
MEANINGS = {
    YES: "the printed numbers are within sampling error of ours, or the printed order within "
    f"{BAND} of ours",
    NO: "the printed numbers, order or ranking are not ours",
    MISPRINTS: "cells that should repeat others differ from them by two swapped digits",
    CONFIRMED: "this run bears out a statement that has no printed number",
    LINEARISED: "weaker evidence: the run follows the closed form for f = 1 + 2u, and the stated "
    "order is read from that closed form, at steps or modes that the run does not reach",
    REFUTED: "this run fails the statement's test",
    OPEN: "there are too few samples, too wide an error bar, or nothing to compare with",
    OTHER: "the equation, the test function or the parameters are not those of the claim",
}


def within(gaps: Sequence[float], samples: int, what: str = "points") -> tuple[str, str]:
    """The evidence and the verdict on gaps from known values, given in standard errors."""
    if samples < FEWEST:
        return f"fewer than {FEWEST} samples", OPEN
    allowed = Estimate(0, 1, samples).margin(1 - (1 - CONFIDENCE) / len(gaps))
    evidence = f"largest gap over {len(gaps)} {what}: {max(gaps):.1f} standard errors"
    return evidence, holds(max(gaps) <= allowed)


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
    if np.isinf(sizes).any():
        return "a cell has no error bar", OPEN
    if (gaps[sizes == 0] > 0).any():
        return "a cell with no sampling error differs", NO
    scaled = np.maximum(gaps, 0) / np.where(sizes > 0, sizes, 1)
    evidence, verdict = within(scaled.tolist(), samples, "cells")
    return evidence, _of_print(verdict, comparable)


def _of_print(verdict: str, comparable: bool) -> str:
    """The words for a test of something that the paper prints."""
    return {CONFIRMED: YES, REFUTED: NO, OPEN: OPEN}[verdict] if comparable else OTHER


def repeated(differences: Mapping[float, float]) -> str:
    """The verdict on printed cells that should repeat others, from the pairs that do not."""

    def swapped(a: str, b: str) -> bool:
        return any(a[:k] + a[k + 1] + a[k] + a[k + 2 :] == b for k in range(len(a) - 1))

    if not differences:
        return YES
    return MISPRINTS if all(swapped(str(a), str(b)) for a, b in differences.items()) else NO


def order(table: pd.DataFrame) -> Estimate | None:
    """The fitted order of the errors that are not zero; None if there are fewer than two."""
    usable = table[table["error"] != 0]
    return fit_order(usable) if len(usable) > 1 else None


def orders(fits: Mapping[str, Estimate | None], stated: Mapping[str, float]) -> str:
    """Whether every fitted order lies within BAND of the stated one, and within half of it."""
    verdict = CONFIRMED
    for name, fit in fits.items():
        band = min(BAND, stated[name] / 2)  # or an order of 0 would confirm one of 1/4
        if fit is not None and abs(fit.value - stated[name]) > band + fit.margin(CONFIDENCE):
            return REFUTED
        if fit is None or fit.margin() > band or abs(fit.value - stated[name]) > band:
            verdict = OPEN
    return verdict


def printed_orders(
    fits: Mapping[str, Estimate | None], stated: Mapping[str, float], comparable: bool
) -> str:
    """`orders`, as a verdict on one of the paper's figures."""
    return _of_print(orders(fits, stated), comparable)


def printed_ranking(
    tables: Iterable[pd.DataFrame], worse: str, better: str, comparable: bool
) -> str:
    """`exceeds` in every table, as a verdict on the paper's ranking of two schemes."""
    return _of_print(weakest(exceeds(table, worse, better) for table in tables), comparable)


def follows(measured: pd.DataFrame, linear: pd.DataFrame, far: float, stated: float) -> str:
    """Whether errors follow the linearised equation's, whose order far out is the stated one.

    The run itself has then not shown that order, so the verdict is never CONFIRMED.
    """
    if measured.attrs["samples"] < FEWEST or np.isinf(measured["stderr"]).any():
        return OPEN
    quantile = Estimate(0, 1, measured.attrs["samples"]).margin(CONFIDENCE)
    gaps = np.abs(measured["error"].to_numpy() - linear["error"].to_numpy())
    room = LINEAR * linear["error"].abs().to_numpy() + quantile * measured["stderr"].to_numpy()
    return LINEARISED if (gaps <= room).all() and abs(far - stated) <= BAND else REFUTED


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


def near(estimate: Estimate | None, value: float | None) -> str:
    """Whether an estimate agrees with a known value. It is OPEN if either is missing."""
    if estimate is None or value is None:
        return OPEN
    if estimate.samples < FEWEST or math.isinf(estimate.stderr):
        return OPEN
    return holds(abs(estimate.value - value) <= estimate.margin(CONFIDENCE))


def holds(condition: bool) -> str:
    return CONFIRMED if condition else REFUTED


def provided(comparable: bool, verdict: str) -> str:
    """A verdict, if the parameters are those that the claim is made for."""
    return verdict if comparable else OTHER


def weakest(verdicts: Any) -> str:
    """The verdict on a claim, from those on its parts."""
    return max(
        verdicts, key=[YES, CONFIRMED, MISPRINTS, LINEARISED, OPEN, OTHER, REFUTED, NO].index
    )
