"""Whether the steps see what f and g do in time.

A switch at a multiple of tau is on either side of that step by round-off: 3*0.3 < 0.9. Then the
time is nudged into the step, so that each step sees what holds during it. And a pulse may fall
between two steps, which only a smaller tau can mend.
"""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np

from .._equation.quadrature.panels import landmarks
from .._equation.schemes import has_advance, stage_times
from .._equation.space import AXES
from .._reading import inputs
from .._reading.formula import Formula
from .._reading.functions import Pointwise
from .level import Level

_NUDGES = {"double": 1e-14, "mixed": 4e-7}  # relative to t: a few units in its last place
_HIDDEN = 0.1  # of a function's range: how far its mean over a step may lie outside the two ends
_MISSED = 0.2  # of its integral: how much of that the steps may get wrong
_NEGLIGIBLE = 1e-3  # a change in time, beside the size of the function
_SCANNED = 4096  # steps in which a function's shape in space is looked at
_MARGIN = 16  # steps to advise, within the longest one that just sees the function


class _Signal:
    """f or g as a function of t, with a column for each of some values of u and of the position.

    Its times count from the start of the run.
    """

    def __init__(self, function: Formula | Pointwise, level: Level) -> None:
        integrand = level._integrand(function, level.live)
        axes = [np.array([size / 2]) for size in integrand.space.lengths]
        if integrand.positional:
            most = {1: 16, 2: 5, 3: 3}[len(axes)]
            for k, panels in enumerate(integrand.joint.panels):
                narrowest = np.argsort(np.diff(panels.edges), kind="stable")
                wide = narrowest[np.diff(panels.edges)[narrowest] > 1e-9 * panels.edges[-1]]
                axes[k] = np.r_[panels.middles[wide[:most]], 0.2764 * panels.edges[-1]]
        u, *x = (one.ravel() for one in np.meshgrid(integrand.values[:2], *axes))
        self.where = {"u": integrand.space.lift(x[0]) + u, **dict(zip(AXES, x, strict=False))}
        self.function, self.typed = function, isinstance(function, Formula)
        self.since, self.until = level._since, level.until - level._since
        self.most = 8192 if self.typed else 1024  #: steps to examine; a callable takes one t a call
        self.marks = landmarks(self._in_time, self.until, 4096, 1024) if self.typed else np.zeros(0)

    def _in_time(self, t: np.ndarray) -> np.ndarray:
        where = {name: np.full_like(t, values[-1]) for name, values in self.where.items()}
        return self.function(
            *((where | {"t": self.since + t}).get(v, t * 0) for v in self.function.variables)
        )

    def __call__(self, times: np.ndarray) -> np.ndarray:
        return self.told(self.since + times)

    def told(self, times: np.ndarray) -> np.ndarray:
        """At the function's own times."""

        def at(t: np.ndarray) -> np.ndarray:
            where, zero = self.where | {"t": t}, np.zeros((len(t), len(self.where["u"])))
            return self.function.where_defined(*(where.get(v, where["u"]) + zero for v in names))

        names = self.function.variables
        with np.errstate(all="ignore"):
            parts = np.array_split(
                times[:, None], len(times) // 4096 + 1 if self.typed else len(times)
            )
            return np.vstack([at(t) for t in parts])

    def steps(self, tau: float) -> np.ndarray:
        """Those to examine: all, or some throughout the run and those beside a landmark."""
        count = round(self.until / tau)
        spread = np.linspace(0, count - 1, min(count, self.most)).round()
        near = np.add.outer(self.marks // tau, [-1, 0, 1]).ravel()
        return np.unique(np.r_[spread, near.clip(0, count - 1)])

    def means(self, steps: np.ndarray, tau: float) -> np.ndarray:
        """Over each of these steps, by midpoints of pieces that shrink towards landmarks."""
        pieces = int(np.clip(4 * self.most // len(steps), 8, 256))
        closing = np.r_[0, np.outer([-1, 1], 0.5 ** np.arange(1, 30)).ravel()]
        edges = np.unique(
            np.r_[
                np.add.outer(steps, np.linspace(0, 1, pieces + 1)).ravel(),
                np.add.outer(self.marks / tau, closing).ravel(),
            ]
        )
        middles, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
        inside = np.isin(np.floor(middles), steps)
        values = np.nan_to_num(self(middles[inside] * tau), posinf=0, neginf=0)
        return np.add.reduceat(
            values * widths[inside, None], np.searchsorted(middles[inside], steps)
        )

    def unseen(self, tau: float, also: np.ndarray) -> float | None:
        """The start of the step that misses most, if the steps miss much. `also` are more steps."""
        steps = np.union1d(self.steps(tau), also)
        start, middle, end = (
            np.nan_to_num(self((steps + share) * tau), posinf=0, neginf=0)
            for share in (1e-6, 0.5, 1 - 1e-6)
        )
        mean = self.means(steps, tau)
        floor = _NEGLIGIBLE * np.abs(mean).mean() + 1e-300
        hidden = np.maximum(mean - np.maximum(start, end), np.minimum(start, end) - mean)
        hidden /= _HIDDEN * np.ptp(np.r_[start, end], axis=0) + floor
        missed = (start + 4 * middle + end) / 6 - mean  # Simpson's rule forgives what is smooth
        missed /= _MISSED * np.abs(mean - np.median(mean, 0)).sum(0) + floor * len(steps)
        if hidden.max() > 1:
            return float(steps[hidden.max(1).argmax()] * tau)
        if len(steps) > 2 and np.abs(missed.cumsum(0)).max() > 1:
            return float(steps[np.abs(missed).max(1).argmax()] * tau)
        return None

    def switches(self, level: Level) -> bool:
        """Whether it jumps at the end of a step, which `level` would nudge the time away from."""
        steps, tau = self.steps(level.tau), level.tau
        t = np.union1d(steps, steps + 1) * tau
        nudge = level._time(t, 0.0) - (self.since + t)
        before, exact = self(np.maximum(t - nudge, -self.since)), self(t)
        after, later = (self(np.where(t < self.until, t + k * nudge, t)) for k in (1, 3))
        least = 10 * np.abs(later - after) + 1e-4 * np.abs(np.nan_to_num(exact)).max()
        with np.errstate(all="ignore"):
            impulse = (np.abs(exact - before) > least) & (np.abs(exact - after) > least)
            if impulse.any() or np.isinf(exact).any():  # as t == 1, which means that very instant
                return False
            sampled = not self.typed and len(steps) < round(self.until / tau)
            return sampled or bool((np.abs(after - before) > least).any())

    def misread(self, level: Level, offsets: list[float]) -> bool:
        """Whether a time without the nudge, rounded in either way, gives another value."""
        steps = self.steps(level.tau)
        for offset, real in itertools.product(offsets, (np.float64, np.longdouble)):
            plain = self((steps.astype(real) * level.tau + offset).astype(float))
            gap = np.abs(plain - self.told(level._time(steps * level.tau, offset)))
            if (gap > 1e-3 * np.abs(np.nan_to_num(plain)).max()).any():
                return True
        return False


def _warn_if_unseen(name: str, signal: _Signal, level: Level) -> None:
    tau = level.tau
    if (when := signal.unseen(tau, np.zeros(0))) is None:
        return
    for parts in (2**k for k in range(1, 31)):
        within = round(when / tau) * parts + np.linspace(0, parts - 1, min(parts, 256)).round()
        if signal.unseen(tau / parts, within) is None:
            break
    when += signal.since
    sees, misses = (
        ("at some times", "may miss") if has_advance(level.scheme) else ("at the steps", "misses")
    )
    inputs.warn(
        f"{name} = {signal.function!r} changes between the steps, as from t = {when:.6g} to "
        f"{when + tau:.6g}. The scheme sees it only {sees}, so tau = {tau:g} {misses} much of "
        f"it, and so may an estimate of the bias. Use tau = {tau / parts / _MARGIN:.15g}"
    )


def timed(level: Level, until: float, precision: str, warn: bool) -> Level:
    """The level for a run that lasts this long. `warn` is for steps that miss much."""
    p = level.problem
    functions = {name: h for name, h in {"f": p.f, "g": p.g}.items() if "t" in h.variables}
    if not functions:
        return level
    level = replace(level, until=level._since + until, nudge=_NUDGES[precision])
    count = round(until / level.tau)
    middles = (np.linspace(0, count - 1, min(count, _SCANNED)).round() + 0.5) * level.tau
    telling = (
        level._integrand(h, level.live).telling(level._since + middles) for h in functions.values()
    )
    level = replace(level, instants=tuple(itertools.chain(*telling)))
    signals = {name: _Signal(function, level) for name, function in functions.items()}
    if warn:
        for name, signal in signals.items():
            _warn_if_unseen(name, signal, level)
    if not any(signal.switches(level) for signal in signals.values()):
        return replace(level, nudge=0.0)
    offsets = {"f": stage_times(level.scheme, level.tau), "g": [0.0]}
    misread = any(signal.misread(level, offsets[name]) for name, signal in signals.items())
    return replace(level, misread=misread or precision == "mixed")
