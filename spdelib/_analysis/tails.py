"""What samples of phi may have missed: rare events and heavy tails.

Samples cannot tell that themselves. So phi is read along lines through typical states, far out
in each of the leading modes, and each point is weighted by the density that the drift along that
line implies. A search in all modes at once then follows any tail that is not plainly light. The
result decides how far an interval is widened; it never enters a value.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._discrete.job import Job
from .._discrete.level import Level
from .._discrete.probes import Probe
from .._discrete.terms import Drift
from .._engine.ensemble import Moments
from .._equation import basis, stability
from .._equation.problem import Problem
from .._equation.schemes import SCHEMES
from .._reading.formula import Formula
from .._reading.functions import Pointwise
from .._reading.observables import Observable
from ..core import noise
from .tail_search import Settled, Tail, tail_of_paths

LINES, POINTS, MODES = 8, 128, 3
DEPTH = 70.0  # lines end where the density has fallen by exp(-DEPTH), about 12 deviations out
UNSEEN = 4.0  # N samples miss an event of probability UNSEEN/N twice in 100 runs
ORDINARY = 600.0  # up to this kurtosis, as that of r^4, the samples' own variance will do
FEW = 30  # events, from which on Student's interval holds
_TELLING = 5  # events, from which on the largest tells how large they are
_MILD = 60.0  # up to this kurtosis, even a few samples' own variance will do
#: A mean falls short by about its part in the rarest 1/N of the law. This factor covers the
#: scatter about that, and the error of the search.
_SAFETY = 2.0
_OUTLIER = 3  # deviations, from which on a sample may dominate ...
_DOMINANT = 0.1  # ... if it holds this share of the sum of squares
_DOMINANT_CALLABLE = 0.2  # more, as a callable is then tried on states far from the run's
# A pole: the furthest point is twice as far out as its neighbours, of which each line has four. It
# is no rare event, its kurtosis is three times that of r^2, and it holds much of the variance.
_NEIGHBOURS, _POLE_WEIGHT, _POLE_KURTOSIS, _POLE_SHARE = 4 * LINES, 1e-4, 50, 0.15
_GROWING = 1e-3  # the share of the mean at the ends of the lines from which it has not settled
_HUGE, _GROWN = 1e12, 100  # a value that no bounded phi has; a ratio to the typical value


def _deviations(level: Level) -> np.ndarray:
    """Roughly, of each mode."""
    p = level.problem
    return np.sqrt(level.modes.q / (2 * np.maximum(p.eigenvalues(level.n), p.lam_wave)))


def _lines(level: Level) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each leading mode, states of shape (LINES, POINTS, n, ...) and their weights."""
    p, n = level.problem, min(level.n, {1: 8, 2: 4, 3: 2}[level.problem.dim])
    small, shape = Level(p, n, 1.0, SCHEMES["lie"], grid=2 * n), (n,) * p.dim
    lam, q, deviation = p.eigenvalues(n).ravel(), small.modes.q.ravel(), _deviations(small).ravel()
    y = deviation[:, None] * noise.Normals((len(q), LINES)).draw(noise.bits(0))[0]
    y += p.rest_state(n).reshape(-1, 1)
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
            values[inside] = level.field.measure(phi, line[inside])
            break
    return values


def _rays(level: Level) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Lines that scale all modes at once, up to 64 times, with weights that only order them."""
    deviation = _deviations(level)
    scales, bits = np.geomspace(0.1, 64, 32), noise.bits(0)
    for _ in range(LINES):
        for z in noise.Normals((*deviation.shape, 1)).draw(bits):
            yield np.multiply.outer(scales, deviation * z[..., 0]), np.exp(-scales)


def _has_plateau(values: np.ndarray) -> bool:
    """Whether values along a line are constant on a part of it, and not on all of it."""
    return bool(0 < (np.diff(values) == 0).sum() < np.isfinite(values).sum() - 1)


def _has_pole(tail: Tail) -> bool:
    """Whether one point stands out, is not rare, and holds much of the variance."""
    if len(tail.distance) <= _NEIGHBOURS:
        return False
    stands_out = tail.distance[0] > 2 * tail.distance[_NEIGHBOURS]
    if not stands_out or tail.weight[0] <= _POLE_WEIGHT or not tail.kurtosis > _POLE_KURTOSIS:
        return False
    squares = (tail.distance / tail.distance[0]) ** 2 * tail.weight
    return bool(squares[0] > _POLE_SHARE * squares.sum())


def _passes_the_ends(p: Problem, distance: np.ndarray, w: np.ndarray, outer: np.ndarray) -> bool:
    """Whether the mean still grows at the `outer` points of the lines, and without a bound."""
    if not (w * distance)[outer].sum() > _GROWING * (w @ distance):
        return False
    if distance.max() > _HUGE:
        return True
    # Under a g that varies the density may fall like a power, and still be large at the ends.
    # A line also ends early where g vanishes, but then phi has not grown far.
    dense_ends = w[outer].sum() > math.exp(-DEPTH / 2)
    grown = distance.max() > _GROWN * Tail.of(distance, w).typical
    return bool(not p.additive and dense_ends and grown)


def _shortfall(tail: Tail | None, looks: float) -> float:
    """A bound on how far the mean of so many independent looks falls short, for a heavy tail."""
    if tail is None or tail.kurtosis <= min(ORDINARY, max(_MILD, looks / 2)):
        return 0.0
    return _SAFETY * tail.part(1 / looks)


class Tails:
    """The far values of phi under the invariant law, roughly.

    With `whole`, that is the law of the equation, and not only of the level's modes.
    """

    def __init__(self, level: Level, phi: Observable, whole: bool = False) -> None:
        with np.errstate(all="ignore"):
            lines = _lines(level)
            self._read(level, phi, [pair for both in lines for pair in zip(*both, strict=True)])
            law = Settled(level, lines)
        self._rate, self._search = law.rate, partial(law.tail, phi, whole)

    @cached_property
    def _searched(self) -> Tail | None:
        """A line follows one mode. The search finds tails that need many at once."""
        with np.errstate(all="ignore"):
            return None if self.flat or self.endless else self._search()

    @cached_property
    def ordinary(self) -> bool:
        """Whether the samples' own variance can be trusted, if they are many."""
        with np.errstate(all="ignore"):
            heavy = self._searched is not None and not self._searched.kurtosis <= ORDINARY
        return not (self.flat or self.endless or heavy) and self.kurtosis <= ORDINARY

    def _read(self, level: Level, phi: Observable, lines: list[Any]) -> None:
        """Find what the values of phi along the lines show."""
        values = [_values(level, phi, *line) for line in lines]
        self.plateau = any(map(_has_plateau, values))
        x = np.concatenate([np.empty(0), *values])
        w = np.concatenate([np.empty(0), *(weights for _, weights in lines)])
        outer = np.tile(np.abs(np.arange(POINTS) - (POINTS - 1) / 2) > 0.47 * POINTS, len(lines))
        defined = ~np.isnan(x)
        x, w, outer = x[defined], w[defined] / w[defined].sum(), outer[defined]

        distinct, place = np.unique(x, return_inverse=True)
        mass = np.bincount(place, w)
        #: whether most states share one of two values, as under an indicator
        self.flat = len(distinct) < 2 or np.sort(mass)[-2:].sum() > 0.5
        distance = np.abs(x - distinct[np.searchsorted(mass.cumsum(), 0.5)]) if x.size else x
        if not distance.any():
            distinct = np.concatenate([_values(level, phi, *ray) for ray in _rays(level)])
        self._defined = not np.isnan(distinct).all()
        #: the range of the values
        self.span = float(np.fmax(0, np.fmax.reduce(distinct) - np.fmin.reduce(distinct)))

        self._along = Tail.of(distance, w)
        self.kurtosis = self._along.kurtosis
        #: whether the mean lies beyond the lines or at a pole, if it exists at all
        self.endless = math.isinf(self.span) or (
            not self.flat
            and (_has_pole(self._along) or _passes_the_ends(level.problem, distance, w, outer))
        )

    def unseen(self, looks: float) -> float:
        """How much of the mean may lie in states too rare for so many independent looks."""
        if self.endless or not self.span:
            return math.inf
        share = min(1.0, UNSEEN / looks)
        if self.flat:
            return max(self._along.part(share), share * self.span)
        along = 0.0 if self.kurtosis <= ORDINARY else self._along.part(share)
        with np.errstate(all="ignore"):
            searched = _shortfall(self._searched, looks)
        return along if along >= searched / _SAFETY else searched


def deterministic(level: Level, phi: Observable) -> bool:
    """Whether phi has one value on every path."""
    constant = isinstance(phi.function, Formula) and phi.function.constant is not None
    return constant or not level.modes.q[basis.first(level.modes.active, level.problem.dim)].any()


def _settles(p: Problem) -> bool:
    """Whether the law after a long time has tails like those of an invariant law."""
    return p.additive and math.isfinite(stability.radius(p))


def _steep(phi: Observable) -> bool:
    """Whether a formula grows faster than a fourth power, far out or towards 0."""
    if not phi.typed:
        return False
    x = np.array([-1e4, -1e-4, 1e-4, 1e4])
    formulas = [phi.function, *(feature.h for feature in phi.features if feature.h)]
    with np.errstate(all="ignore"):
        return any((np.abs(h(*[x] * len(h.variables))) > 1e19).any() for h in formulas)


class _Allowances:
    """What the samples of one phi in a job may have missed, at a mark and for a probe."""

    def __init__(self, job: Job, phi: Observable) -> None:
        self.job, self.phi = job, phi

    @cached_property
    def tails(self) -> Tails:
        return Tails(max(self.job.levels, key=lambda level: level.n), self.phi)

    def rare(self, probe: Probe, events: int, peak: float) -> float:
        """Where only so many samples differ from the rest: UNSEEN more, as in Wilson's interval."""
        tails = self.tails
        if len(probe.weights) > 1 and not (tails.flat or tails.plateau):
            return 0.0  # phi tells any two states apart, so these levels do agree
        size = max(peak, tails.span) if events < _TELLING else peak
        return UNSEEN * (size or math.inf) / self.job.samples

    def heavy(self, probe: Probe, mark: int, peak: float) -> float:
        """Where the tail may be heavy: the part of the mean that lies beyond all samples."""
        job, settles = self.job, _settles(self.job.levels[0].problem)
        T, N = job.output_steps[mark] * job.tau, job.samples
        if len(probe.weights) > 1:
            return math.inf if settles and self.tails.endless and not self.tails.flat else 0.0
        if settles and self.tails.flat:
            return 0.0
        if settles and self.tails._rate * T > 1:
            steps = 0 if probe.start is None else job.output_steps[mark] - probe.start
            looks = min(steps / probe.stride, self.tails._rate * steps * job.tau)  # on each path
            return self.tails.unseen(N * max(1.0, looks))
        with np.errstate(all="ignore"):
            tail = tail_of_paths(job, self.phi, mark, probe)
            if tail is None or tail.typical > peak:
                return 0.0  # in the second case, the coarse paths are unlike those of the run
            return _shortfall(tail, N)


def widened(job: Job, m: Moments) -> Moments:
    """Moments whose errors allow for what is too rare to have been sampled well."""
    N, covariance = m.samples, m.covariance.copy()
    if N == 1:
        return m
    events, one_start = N - m.tied, not (job.start and np.ptp(job.start.states, axis=0).any())
    rare = (m.tied >= max(2, N / 2)) & (events < FEW)
    with np.errstate(all="ignore"):
        outlier = (m.peak / m.stderr) ** 2 / N  # the square of the largest sample, in deviations
    for j, phi in enumerate(job.phis):
        allowances = _Allowances(job, phi)
        share = _DOMINANT if phi.typed else _DOMINANT_CALLABLE
        dominated = outlier[:, j] > max(_OUTLIER**2, share * N)
        for mark, k in np.argwhere(rare[:, j] | dominated | _steep(phi)):
            at, probe = (mark, j, k), job.probes[k]
            if one_start and all(deterministic(job.levels[i], phi) for i, _ in probe.weights):
                continue
            if rare[at]:
                unseen = allowances.rare(probe, events[at], m.peak[at])
            else:
                unseen = allowances.heavy(probe, mark, m.peak[at])
                if unseen < m.stderr[at] / 2 and not dominated[mark, k]:
                    continue  # it would add 3% at most
            covariance[mark, j, k, k] += float(unseen) * float(unseen) / 4  # ** would overflow
    return replace(m, covariance=covariance)
