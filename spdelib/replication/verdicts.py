"""The fixed rules that give a verdict on a claim.

Most rules compare a difference with its standard error, by Student's t distribution. `MEANINGS`
explains the verdicts. A rule's argument `comparable` says whether the run has the parameters that
the claim is made for; if it has not, the verdict is OTHER.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._analysis.estimate import Estimate
from .._analysis.orders import covariance, fit_order, is_round_off
from . import paper
from .paper import Cell

#: The confidence level of a test. `within` applies it to all the cells of a claim together.
CONFIDENCE = 0.999
#: With fewer samples than this, a standard error is too inaccurate for a verdict.
FEWEST = 10
#: A fitted order this close to the stated order is nearer to it than to the next half-integer.
BAND = 0.25
#: A fitted order within this fraction of the stated order, and its margin, has reached that order.
REACHED = 0.1
#: The relative difference that is allowed between errors and those of the linearised equation.
LINEAR = 0.15

YES, NO = "reproduces", "does not reproduce"
CONFIRMED, REFUTED = "confirmed", "not confirmed"
OPEN, OTHER = "inconclusive", "not comparable"
LINEARISED, MISPRINTS = "holds if linearised", "misprints"
NEAR = "only near"

#: The meaning of each verdict. Only the rules in this module choose among the verdicts.
MEANINGS = {
    YES: "the printed numbers are within sampling error of ours, or the printed order within "
    f"{BAND} of ours",
    NO: "the printed numbers, order or ranking are not ours",
    MISPRINTS: "cells that should repeat others differ from them by two swapped digits",
    CONFIRMED: "this run bears out a statement that has no printed number",
    NEAR: f"the measured slope is within {BAND} of the stated order, but clearly more than "
    f"{REACHED:.0%} from it: it may tend to that order on finer levels than the run reaches",
    LINEARISED: "weaker evidence: the run follows the closed form for f = 1 + 2u, and the stated "
    "order is read from that closed form, at steps or modes that the run does not reach",
    REFUTED: "this run fails the statement's test",
    OPEN: "there are too few samples, too wide an error bar, or nothing to compare with",
    OTHER: "the equation, the test function or the parameters are not those of the claim",
}


def within(gaps: Sequence[float], samples: int, what: str = "points") -> tuple[str, str]:
    """Return the evidence and the verdict on whether deviations are within sampling error.

    `gaps` has the absolute deviations from known values, in standard errors. Each is tested at the
    level 1 - (1 - CONFIDENCE)/len(gaps), which is the Bonferroni correction. `what` names the
    compared values in the evidence.
    """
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
    like_printed: Mapping[Cell, Estimate] | None = None,
) -> tuple[str, str]:
    """Return the evidence and the verdict on whether our cells agree with the printed cells.

    The paper's own sampling error is taken to be ours, rescaled to the paper's 100 samples. If
    another run of ours is more like the printed one, `like_printed` has its cells for that purpose.
    `rounding` is the rounding error of a printed number, which is subtracted from each difference.
    """
    shared = [cell for cell in ours if cell in printed]
    if not comparable or not shared:
        return "other parameters than the paper's", OTHER
    samples = ours[shared[0]].samples
    if samples < FEWEST:
        return f"fewer than {FEWEST} samples", OPEN
    gaps = np.array([abs(ours[cell].value - printed[cell]) - rounding for cell in shared])
    alike = [(like_printed or {}).get(cell, ours[cell]) for cell in shared]
    papers = [one.stderr * math.sqrt(one.samples / paper.SAMPLES) for one in alike]
    stderrs = np.hypot([ours[cell].stderr for cell in shared], papers)
    if np.isinf(stderrs).any():
        return "a cell has no error bar", OPEN
    if (gaps[stderrs == 0] > 0).any():
        return "a cell with no sampling error differs", NO
    scaled = np.maximum(gaps, 0) / np.where(stderrs > 0, stderrs, 1)
    evidence, verdict = within(scaled.tolist(), samples, "cells")
    return evidence, _printed_verdict(verdict, comparable)


def _printed_verdict(verdict: str, comparable: bool) -> str:
    """Translate a verdict into YES or NO, the verdicts on a printed result.

    The paper says only that the slopes in its figures match the orders well, which NEAR bears out.
    """
    return {CONFIRMED: YES, NEAR: YES, REFUTED: NO, OPEN: OPEN}[verdict] if comparable else OTHER


def repeated(differences: Mapping[float, float]) -> str:
    """Return the verdict on printed cells that should repeat other cells.

    `differences` has the pairs of values that differ. They count as misprints if swapping two
    adjacent digits explains every pair.
    """

    def swapped(a: str, b: str) -> bool:
        return any(a[:k] + a[k + 1] + a[k] + a[k + 2 :] == b for k in range(len(a) - 1))

    if not differences:
        return YES
    return MISPRINTS if all(swapped(str(a), str(b)) for a, b in differences.items()) else NO


def order(table: pd.DataFrame, reference: bool = False) -> Estimate | None:
    """Return the order fitted to the errors above round-off, or None with fewer than two."""
    usable = table[~is_round_off(table)]
    return fit_order(usable, reference=reference) if len(usable) > 1 else None


def orders(fits: Mapping[str, Estimate | None], stated: Mapping[str, float]) -> str:
    """Return the verdict on whether every fitted order agrees with its stated order.

    The tolerance is BAND, or half the stated order if that is smaller. The verdict is REFUTED if a
    fit misses by more than the tolerance plus its margin at the level CONFIDENCE. Otherwise it is
    OPEN unless the fit exists, lies within the tolerance, and has a 95% margin of at most the
    tolerance. Such a fit is CONFIRMED, or only NEAR if it has not REACHED the stated order.
    """

    def verdict(fit: Estimate | None, order: float) -> str:
        if fit is None:
            return OPEN
        band = min(BAND, order / 2)  # so that a fit of 0 does not confirm order 1/4
        gap, margin = abs(fit.value - order), fit.margin(CONFIDENCE)
        if gap > band + margin:
            return REFUTED
        if gap > band or fit.margin() > band:
            return OPEN
        return NEAR if gap > REACHED * order + margin else CONFIRMED

    return weakest([CONFIRMED, *(verdict(fit, stated[name]) for name, fit in fits.items())])


def printed_orders(
    fits: Mapping[str, Estimate | None], stated: Mapping[str, float], comparable: bool
) -> str:
    """Return the verdict of `orders` as a verdict on one of the paper's figures."""
    return _printed_verdict(orders(fits, stated), comparable)


def printed_ranking(
    tables: Iterable[pd.DataFrame], worse: str, better: str, comparable: bool
) -> str:
    """Return the verdict on the paper's ranking of two schemes, by `exceeds` in every table."""
    return _printed_verdict(weakest(exceeds(table, worse, better) for table in tables), comparable)


def follows(measured: pd.DataFrame, linear: pd.DataFrame, far: float, stated: float) -> str:
    """Return the verdict on a stated order that the run is too coarse to show directly.

    The `measured` errors must agree with `linear`, those of the linearised equation, to within the
    fraction LINEAR plus their sampling error. And `far`, the order of the linearised equation at
    much finer levels, must lie within BAND of `stated`. The run itself has then not shown that
    order, so the best verdict is LINEARISED and never CONFIRMED.
    """
    if measured.attrs["samples"] < FEWEST or np.isinf(measured["stderr"]).any():
        return OPEN
    quantile = Estimate(0, 1, measured.attrs["samples"]).margin(CONFIDENCE)
    gaps = np.abs(measured["error"].to_numpy() - linear["error"].to_numpy())
    allowed = LINEAR * linear["error"].abs().to_numpy() + quantile * measured["stderr"].to_numpy()
    return LINEARISED if (gaps <= allowed).all() and abs(far - stated) <= BAND else REFUTED


def exceeds(table: pd.DataFrame, first: str, second: str) -> str:
    """Return the verdict on whether `first` has a larger error than `second` at every step.

    `first` and `second` name schemes in the table. Absolute errors are compared, and the standard
    error of each difference comes from the covariance of the rows.
    """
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
    """Return the absolute ratio of the error of scheme `first` to that of scheme `second`.

    The table has one row for each scheme. The standard error comes from the delta method.
    """
    pair = pd.concat([table[table["scheme"] == name] for name in (first, second)])
    (a, b), matrix = pair["error"].to_numpy(), covariance(pair)
    gradient = np.array([1 / b, -a / b**2])
    variance = gradient @ matrix @ gradient if np.isfinite(matrix).all() else math.inf
    return Estimate(abs(a / b), math.sqrt(max(variance, 0)), table.attrs["samples"])


def on_curves(pairs: Iterable[Sequence[pd.DataFrame]], samples: int) -> tuple[str, str]:
    """Return the evidence and the verdict on whether sampled curves follow exact ones.

    Each pair has a sampled table, with the columns `value` and `stderr`, and the exact table.
    """
    gaps = [np.abs(a["value"].to_numpy() - b["value"].to_numpy()) / a["stderr"] for a, b in pairs]
    return within(np.concatenate(gaps).tolist(), samples)


def near(estimate: Estimate | None, value: float | None) -> str:
    """Return the verdict on whether an estimate agrees with a known value, within its margin.

    The verdict is OPEN if either is None, or if the estimate has too few samples or an infinite
    standard error.
    """
    if estimate is None or value is None:
        return OPEN
    if estimate.samples < FEWEST or math.isinf(estimate.stderr):
        return OPEN
    return holds(abs(estimate.value - value) <= estimate.margin(CONFIDENCE))


def apart(estimate: Estimate, value: float) -> str:
    """Return the verdict on whether an estimate misses a known value, by more than its margin."""
    return {CONFIRMED: REFUTED, REFUTED: CONFIRMED, OPEN: OPEN}[near(estimate, value)]


def holds(condition: bool) -> str:
    """Return CONFIRMED if the condition is true, and REFUTED otherwise."""
    return CONFIRMED if condition else REFUTED


def provided(comparable: bool, verdict: str) -> str:
    """Return `verdict` if the parameters are those of the claim, and OTHER otherwise."""
    return verdict if comparable else OTHER


def weakest(verdicts: Any) -> str:
    """Return the verdict on a claim, which is the least favourable verdict on its parts."""
    best_to_worst = [YES, CONFIRMED, MISPRINTS, NEAR, LINEARISED, OPEN, OTHER, REFUTED, NO]
    return max(verdicts, key=best_to_worst.index)
