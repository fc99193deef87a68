"""What samples of phi may have missed: rare events and heavy tails.

Samples cannot tell that themselves. So phi is read along lines through typical states, far out
in each of the leading modes, and each point is weighted by the density that the drift along that
line implies. The result decides how far an interval is widened; it never enters a value.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..engine.drift import Drift
from ..engine.ensemble import Moments
from ..engine.job import Job
from ..engine.level import Level
from ..equation import basis, noise, stability
from ..equation.problem import Problem
from ..equation.schemes import SCHEMES
from ..reading.formula import Formula
from ..reading.functions import Pointwise
from ..reading.observables import Observable

LINES, POINTS, MODES = 8, 128, 3
DEPTH = 70.0  # lines end where the density has fallen by exp(-DEPTH), about 12 deviations out
UNSEEN = 4.0  # N samples miss an event of probability UNSEEN/N twice in 100 runs
ORDINARY = 600.0  # up to this kurtosis, as that of r^4, the samples' own variance will do
FEW = 30  # events, from which on Student's interval holds


def _deviations(level: Level) -> np.ndarray:
    """Roughly, of each mode."""
    p = level.problem
    return np.sqrt(level.q / (2 * np.maximum(p.eigenvalues(level.n), p.lam_wave)))


def _lines(level: Level) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each leading mode, states of shape (LINES, POINTS, n, ...) and their weights."""
    p, n = level.problem, min(level.n, {1: 8, 2: 4, 3: 2}[level.problem.dim])
    small, shape = Level(p, n, 1.0, SCHEMES["lie"], grid=2 * n), (n,) * p.dim
    lam, q, deviation = p.eigenvalues(n).ravel(), small.q.ravel(), _deviations(small).ravel()
    y = deviation[:, None] * noise.Normals((len(q), LINES)).draw(noise.bits(0))[0]
    drift, rows = Drift(small, n, LINES * POINTS, np.float64), np.arange(LINES)
    if isinstance(p.f, Pointwise):  # a table may end before the lines do
        drift.values.evaluate = partial(p.f.where_defined, *drift.values.arrays)

    def line(k: int, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """States with mode k at deviation * sinh(v), and the logarithm of the density of v."""
        states, t = np.repeat(y[..., None], POINTS, -1), deviation[k] * np.sinh(v)
        states[k], variance = t, np.full_like(t, q[k])
        if not p.additive:
            axes = [(np.arange(4) + 0.5) * size / 4 for size in p.space.lengths]
            u = p.space.values(np.moveaxis(states, 0, -1).reshape(*t.shape, *shape), axes)
            variance *= np.nan_to_num(p.amplitude(u) ** 2).reshape(*t.shape, -1).mean(-1) + 1e-12
        force = drift(states.reshape(*shape, -1)).reshape(states.shape)[k] - lam[k] * t
        force = np.where(np.isfinite(force), force, -np.sign(t) * 1e100) * 2 / variance
        steps = (force[:, 1:] + force[:, :-1]) / 2 * np.diff(t)
        right = np.arange(POINTS - 1) >= np.abs(t).argmin(1)[:, None]  # the far terms are huge
        log = np.pad(np.cumsum(steps * right, 1), ((0, 0), (1, 0))) + np.log(np.cosh(v) / variance)
        log -= np.pad(np.cumsum((steps * ~right)[:, ::-1], 1)[:, ::-1], ((0, 0), (0, 1)))
        return states, log - log.max(1, keepdims=True)

    found, jitter = [], (rows[:, None] * 0.6180339887 + 0.31) % 1
    leading = [k for k in np.argsort(-deviation.astype("f4"), kind="stable")[:MODES] if q[k] > 0]
    for k in leading:
        v = np.tile(np.linspace(-9, 9, POINTS), (LINES, 1))
        for attempt in range(6):  # close in on where the density is, which may lie further out
            states, log = line(k, v)
            if attempt == 0 and p.additive and (log[:, [0, -1]] > -DEPTH).any():
                v = 3 * v
                continue
            inside = log > -DEPTH
            if attempt > 1 and inside.sum(1).min() > POINTS / 8:
                break
            low = v[rows, np.maximum(inside.argmax(1) - 1, 0)][:, None]
            high = v[rows, np.minimum(POINTS - inside[:, ::-1].argmax(1), POINTS - 1)][:, None]
            v = low + (high - low) * (np.arange(POINTS) + jitter) / POINTS
        weights = np.exp(log) / np.exp(log).sum(1, keepdims=True)
        found.append((np.moveaxis(states, 0, -1).reshape(LINES, POINTS, *shape), weights))
        share = (np.roll(rows, k) * 3 % LINES + 0.5)[:, None] / LINES  # one draw from each line
        y[k] = states[k][rows, (weights.cumsum(1) > share).argmax(1)]
    return found


def _values(level: Level, phi: Observable, line: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """phi on a line of states; NaN on its outer parts if phi fails there, as a table would."""
    values = np.full(len(line), np.nan)
    if not phi.typed:
        line = np.moveaxis(basis.resize(np.moveaxis(line, 0, -1), level.n, line.ndim - 1), -1, 0)
    for depth in (DEPTH, 30, 15, 8):
        inside = weights > weights.max() * math.exp(-depth)
        with contextlib.suppress(Exception):
            values[inside] = level.measure(phi, line[inside])
            break
    return values


def _rays(level: Level) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Lines that scale all modes at once, up to 64 times, with weights that only order them."""
    deviation = _deviations(level)
    scales, bits = np.geomspace(0.1, 64, 32), noise.bits(0)
    for _ in range(LINES):
        for z in noise.Normals((*deviation.shape, 1)).draw(bits):
            yield np.multiply.outer(scales, deviation * z[..., 0]), np.exp(-scales)


class Tails:
    """The far values of phi under the invariant law, roughly."""

    def __init__(self, level: Level, phi: Observable) -> None:
        with np.errstate(all="ignore"):
            lines = [pair for both in _lines(level) for pair in zip(*both, strict=True)]
            values = [_values(level, phi, *line) for line in lines]
            #: whether phi is constant on a part of a line, and not on all of it
            self.plateau = any(
                0 < (np.diff(v) == 0).sum() < np.isfinite(v).sum() - 1 for v in values
            )
            x = np.concatenate([np.empty(0), *values])
            w = np.concatenate([weights for _, weights in lines] or [[]])[~np.isnan(x)]
            outer = np.tile(
                np.abs(np.arange(POINTS) - (POINTS - 1) / 2) > 0.47 * POINTS, len(lines)
            )
            x, w, outer = x[~np.isnan(x)], w / w.sum(), outer[~np.isnan(x)]
            distinct, place = np.unique(x, return_inverse=True)
            mass = np.bincount(place, w)
            #: whether most states share one of two values, as under an indicator
            self.flat = len(distinct) < 2 or np.sort(mass)[-2:].sum() > 0.5
            distance = np.abs(x - distinct[np.searchsorted(mass.cumsum(), 0.5)]) if x.size else x
            if not distance.any():
                distinct = np.concatenate([_values(level, phi, *ray) for ray in _rays(level)])
            #: the range of the values
            self.span = float(np.fmax(0, np.fmax.reduce(distinct) - np.fmin.reduce(distinct)))
            order = np.argsort(-distance)
            distance, w, outer = distance[order], w[order], outer[order]
            self._share, self._part = (np.append(0, v.cumsum()) for v in (w, w * distance))
            relative = (distance / distance.max(initial=0)) ** 2
            square = relative * w
            self.kurtosis = float((square * relative).sum() / square.sum() ** 2)
            pole = self.kurtosis > 50 and w[0] > 1e-4 and square[0] > 0.15 * square.sum()
            beyond = (w * distance)[outer].sum() > 1e-3 * self._part[-1]
            power_law = not level.problem.additive and w[outer].sum() > math.exp(-DEPTH / 2)
            huge = distance.max(initial=0) > 1e12 or power_law
        #: whether the mean lies beyond the lines or at a pole, if it exists at all
        self.endless = math.isinf(self.span) or not self.flat and (pole or beyond and huge)
        #: whether the samples' own variance can be trusted
        self.ordinary = not (self.flat or self.endless) and self.kurtosis <= ORDINARY

    def unseen(self, looks: float) -> float:
        """How much of the mean may lie in states too rare for so many independent looks."""
        if self.ordinary:
            return 0.0
        if self.endless or not self.span:
            return math.inf
        share = min(1.0, UNSEEN / looks)
        return max(float(np.interp(share, self._share, self._part)), share * self.span * self.flat)


def deterministic(level: Level, phi: Observable) -> bool:
    """Whether phi has one value on every path."""
    constant = isinstance(phi.function, Formula) and phi.function.constant is not None
    return constant or not level.q[basis.first(level.live, level.problem.dim)].any()


def _settles(p: Problem) -> bool:
    """Whether the law at a finite time has tails like those of an invariant law."""
    return p.additive and math.isfinite(stability.radius(p))


def widened(job: Job, m: Moments) -> Moments:
    """Moments whose errors allow for what is too rare to have been sampled well.

    Where most samples agree and fewer than FEW differ, UNSEEN more events are allowed for, as in
    Wilson's interval. Where one sample dominates, so is the part of the mean beyond them all.
    """
    N, covariance = m.samples, m.covariance.copy()
    if N == 1:
        return m
    events, stderr = N - m.tied, m.stderr
    rare = (m.tied >= max(2, N / 2)) & (events < FEW)
    with np.errstate(all="ignore"):
        share = (m.peak / stderr / N) ** 2  # of the largest sample, in the sum of squares
    for j, phi in enumerate(job.phis):
        tails = None
        dominated = (share[:, j] > (0.1 if phi.typed else 0.4)) & (share[:, j] * N > 9)
        if dominated.any() and not _settles(job.levels[0].problem):
            dominated[:] = False
        for mark, k in zip(*np.nonzero(rare[:, j] | dominated), strict=True):
            at, levels = (mark, j, k), [job.levels[index] for index, _ in job.probes[k].weights]
            if all(deterministic(level, phi) for level in levels):
                continue
            tails = tails or Tails(max(job.levels, key=lambda level: level.n), phi)
            if rare[at] and levels[1:] and not (tails.flat or tails.plateau):
                continue  # phi tells any two states apart, so these levels do agree
            if rare[at]:
                size = max(m.peak[at], tails.span * (events[at] < 5)) or math.inf
                unseen = UNSEEN * size / N
            else:
                unseen = 0.0 if tails.flat or levels[1:] and not tails.endless else tails.unseen(N)
            covariance[mark, j, k, k] += (unseen / 2) ** 2
    return replace(m, covariance=covariance)
