"""Warn if f or g changes in time faster than the steps can see, as a pulse between two steps does.

The mean of the function over each step is found on a much finer grid. A step misses much if that
mean lies well outside the values at its two ends, or if the errors of Simpson's rule add up.
"""

from collections.abc import Iterator

import numpy as np

from .._discrete.timing import Signal, time_dependent
from .._equation.schemes import has_advance
from .run import Run

_HIDDEN = 0.1  # The mean over a step may lie outside its end values by this part of the range.
_MISSED = 0.2  # The steps may get this part of the integral of the function's variation wrong.
_NEGLIGIBLE = 1e-3  # A change in time that is smaller than this part of the function is ignored.
_MARGIN = 16  # The step that is advised is so many times shorter than one that just suffices.


def _means(signal: Signal, steps: np.ndarray, tau: float) -> np.ndarray:
    """Average over each of these steps, by the midpoint rule on cells that shrink at features."""
    cells = int(np.clip(4 * signal.most_steps // len(steps), 8, 256))
    graded = np.r_[0, np.outer([-1, 1], 0.5 ** np.arange(1, 30)).ravel()]
    even = np.add.outer(steps, np.linspace(0, 1, cells + 1)).ravel()
    edges = np.union1d(even, np.add.outer(signal.features / tau, graded))
    middles, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    inside = np.isin(np.floor(middles), steps)
    values = np.nan_to_num(signal(middles[inside] * tau), posinf=0, neginf=0)
    return np.add.reduceat(values * widths[inside, None], np.searchsorted(middles[inside], steps))


def _worst_step(signal: Signal, tau: float, more_steps: np.ndarray) -> float | None:
    """Return the elapsed time at the step that misses most, or None if the steps miss little."""
    steps = np.union1d(signal.steps(tau), more_steps)
    start, middle, end = (
        np.nan_to_num(signal((steps + part) * tau), posinf=0, neginf=0)
        for part in (1e-6, 0.5, 1 - 1e-6)
    )
    mean = _means(signal, steps, tau)
    floor = _NEGLIGIBLE * np.abs(mean).mean() + 1e-300
    hidden = np.maximum(mean - np.maximum(start, end), np.minimum(start, end) - mean)
    hidden /= _HIDDEN * np.ptp(np.r_[start, end], axis=0) + floor
    missed = (start + 4 * middle + end) / 6 - mean  # Simpson's rule does well on what is smooth.
    missed /= _MISSED * np.abs(mean - np.median(mean, 0)).sum(0) + floor * len(steps)
    if hidden.max() > 1:
        return float(steps[hidden.max(1).argmax()] * tau)
    if len(steps) > 2 and np.abs(missed.cumsum(0)).max() > 1:
        return float(steps[np.abs(missed).max(1).argmax()] * tau)
    return None


def _parts_needed(signal: Signal, tau: float, elapsed: float) -> int:
    """Return the power of 2 by which tau must be divided to see what happens in this step."""
    for parts in (2**k for k in range(1, 31)):
        within = round(elapsed / tau) * parts + np.linspace(0, parts - 1, min(parts, 256)).round()
        if _worst_step(signal, tau / parts, within) is None:
            break
    return parts


def check(run: Run) -> Iterator[str]:
    """Examine the levels with the shortest step. A study measures what the others miss."""
    tau = run.job.tau
    for level in (one for one in run.job.levels if one.tau == tau and not run.auxiliary):
        for name, function in time_dependent(level).items():
            signal = Signal(function, level)
            if (elapsed := _worst_step(signal, tau, np.zeros(0))) is None:
                continue
            t, advised = elapsed + signal.start, tau / _parts_needed(signal, tau, elapsed) / _MARGIN
            sees, misses = "at the steps", "misses"
            if has_advance(level.scheme):
                sees, misses = "at some times", "may miss"
            yield (
                f"{name} = {function!r} changes between the steps, as from t = {t:.6g} to "
                f"{t + tau:.6g}. The scheme sees it only {sees}, so tau = {tau:g} {misses} much "
                f"of it, and so may an estimate of the bias. Use tau = {advised:.15g}"
            )
