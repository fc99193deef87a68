"""Widen an error bar for what the samples of phi may have missed: rare events and heavy tails.

Samples cannot reveal what they have missed, so the tail of the law of phi is explored separately.

1. Along lines. phi is evaluated on straight lines through typical states, far out in each of the
   leading modes. On a line the equation is taken for a scalar diffusion dy = b dt + σ dW, and each
   point is weighted by its invariant density, which is proportional to exp(∫ 2b/σ² dy) / σ².
2. By subset simulation (Au and Beck), in all modes at once, unless the tail is plainly light. This
   needs phi as a cheap function of standard normals, which comes either from a model of the
   invariant law with independent modes, or from coarse copies of the paths.

The findings decide how far an interval is widened. They never enter a value.
"""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.special import exprel, ndtri

from .._discrete.job import Job
from .._discrete.level import Level
from .._discrete.probes import Probe
from .._discrete.terms import Drift
from .._engine.block import Block
from .._engine.ensemble import Moments
from .._equation import basis, extent, stability
from .._equation.problem import Problem
from .._equation.schemes import SCHEMES
from .._reading.formula import Formula
from .._reading.functions import Pointwise
from .._reading.observables import Observable
from ..core import noise

#: Each of the MODES leading modes has LINES lines, and each line has POINTS points.
LINES, POINTS, MODES = 8, 128, 3
#: A line ends where the density has fallen by exp(-DEPTH), about 12 standard deviations out.
DEPTH = 70.0
#: N samples miss an event of probability UNSEEN_EVENTS / N in about 2 of 100 runs.
UNSEEN_EVENTS = 4.0
ENOUGH_EVENTS = 30  # From this many observed events on, Student's interval holds.
_EVENTS_FOR_SIZE = 5  # From this many on, the largest event tells how large they can be.
#: No correction is applied if the kurtosis is at most 60, or at most 600 (which admits r^4) with an
#: effective sample size of at least twice the kurtosis.
_MILD_KURTOSIS, ORDINARY_KURTOSIS = 60.0, 600.0
#: A mean of N samples falls short by about the part of the true mean in the rarest 1/N of the law.
#: This factor covers the scatter of that shortfall, and the error of the subset simulation.
_SAFETY = 2.0
#: A sample dominates if it lies more than _OUTLIER standard deviations out, and holds more than the
#: share _DOMINANT of the sum of squares. The share is larger for a callable phi, because that is
#: then evaluated on states far from those of the run.
_OUTLIER, _DOMINANT, _DOMINANT_CALLABLE = 3, 0.1, 0.2
#: The signs of a pole of phi. The furthest value is twice as far out as its neighbours, of which
#: each line has four. It is no rare event, the kurtosis is three times that of r^2, and the value
#: holds much of the variance.
_NEIGHBOURS, _POLE_WEIGHT, _POLE_KURTOSIS, _POLE_SHARE = 4 * LINES, 1e-4, 50, 0.15
_GROWING = 1e-3  # A mean has not converged if more than this share of it is at the lines' ends.
_HUGE, _GROWN = 1e12, 100  # A value that no bounded phi has, and a large ratio to the median.

#: In subset simulation: the size of the population, and how many of it each stage keeps.
_POPULATION, _KEPT = 512, 128
#: The number of Metropolis steps in a stage, and the acceptance rate that their length adapts to.
_METROPOLIS_STEPS, _ACCEPTANCE_RATE = 6, 0.35
_LIGHT_KURTOSIS = 30.0  # A tail is plainly light up to this, about twice the kurtosis of r^2.
#: A stage is the last if it adds to the fourth moment less than this share of the largest addition.
_NEGLIGIBLE = 1e-2
#: The most stages. For states they reach a probability of 5e-20, far beyond what any budget
#: samples. For paths, which are more expensive, they reach 1e-6.
_STATE_STAGES, _PATH_STAGES = 32, 10
#: By dimension, the most modes in each direction of the model of the states, and of coarse paths.
_STATE_MODES, _PATH_MODES = {1: 64, 2: 8, 3: 4}, {1: 8, 2: 3, 3: 2}
#: The most steps of a coarse path, and the longest of them in relaxation times of the first wave.
#: Longer steps would give another law.
_PATH_STEPS, _LONGEST_STEP = 32, 2.0
_MOST_NORM = 6  # Those steps are tamed at the L2 norm 1, unless the scale of u has more than this.
_Z = np.linspace(-11, 11, 89)  # The quantiles of a mode are stored at these standard normal values.

#: Arrays of states along lines, and of the weights of those states.
_Lines = Sequence[tuple[np.ndarray, np.ndarray]]


class _Tail:
    """A discrete law of the distance of phi from its median, sorted from the largest down."""

    def __init__(self, distance: np.ndarray, weight: np.ndarray) -> None:
        order = np.argsort(-distance)
        self.distance, self.weight = distance[order], weight[order]

    @property
    def kurtosis(self) -> float:
        square = (self.distance / self.distance.max(initial=0)) ** 2
        return float((square**2 @ self.weight) / (square @ self.weight) ** 2)

    @property
    def median(self) -> float:
        return float(self.distance[np.argmax(self.weight.cumsum() > 0.5)])

    def mean_in_rarest(self, share: float) -> float:
        """Return the part of the mean distance that lies in the furthest `share` of the law."""
        shares, parts = self.weight.cumsum(), (self.weight * self.distance).cumsum()
        return float(np.interp(share, np.append(0, shares), np.append(0, parts)))


def _deviations(level: Level) -> np.ndarray:
    """Return a rough standard deviation of each mode, sqrt(q / 2 lam)."""
    p = level.problem
    return np.sqrt(level.modes.q / (2 * np.maximum(p.eigenvalues(level.n), p.lam_wave)))


def _central_state(p: Problem, n: int) -> np.ndarray:
    """Return the state around which the search begins: the constant centre of u, or the lift."""
    if p.space.dirichlet or p.conserved_mean is not None:
        return p.rest_state(n)
    return extent.of(p).centre * p.space.one(n)


def _lines(level: Level) -> _Lines:
    """Return for each leading mode the states, of shape (LINES, POINTS, n, ...), and the weights.

    The leading modes are those of the largest deviation. As in a sweep of a Gibbs sampler, each is
    drawn from its density on the lines before the lines of the next mode are laid.
    """
    p, n = level.problem, min(level.n, {1: 8, 2: 4, 3: 2}[level.problem.dim])
    small, shape = Level(p, n, 1.0, SCHEMES["lie"], grid=2 * n), (n,) * p.dim
    lam, q, deviation = p.eigenvalues(n).ravel(), small.modes.q.ravel(), _deviations(small).ravel()
    y = deviation[:, None] * noise.Normals((len(q), LINES)).draw(noise.bits(0))[0]
    y += (middle := _central_state(p, n).reshape(-1, 1))
    drift, rows = Drift(small, n, LINES * POINTS, np.float64), np.arange(LINES)
    if isinstance(p.f, Pointwise):  # If f interpolates a table, that may end before the lines do.
        drift.values.evaluate = partial(p.f.where_defined, *drift.values.arrays)

    def along_mode(k: int, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return states with mode k moved by deviation * sinh(v), and the log density of v."""
        states, t = np.repeat(y[..., None], POINTS, -1), deviation[k] * np.sinh(v)
        states[k], variance = middle[k] + t, np.full_like(t, q[k])
        if not p.additive:
            axes = [(np.arange(4) + 0.5) * size / 4 for size in p.space.lengths]
            u = p.space.values(np.moveaxis(states, 0, -1).reshape(*t.shape, *shape), axes)
            variance *= np.nan_to_num(p.amplitude(u) ** 2).reshape(*t.shape, -1).mean(-1) + 1e-12
        force = drift(states.reshape(*shape, -1)).reshape(states.shape)[k] - lam[k] * states[k]
        force = np.where(np.isfinite(force), force, -np.sign(t) * 1e100) * 2 / variance
        steps = (force[:, 1:] + force[:, :-1]) / 2 * np.diff(t)
        # Sum outwards from t = 0, because the far terms are huge and would drown the others.
        right = np.arange(POINTS - 1) >= np.abs(t).argmin(1)[:, None]
        log = np.pad(np.cumsum(steps * right, 1), ((0, 0), (1, 0))) + np.log(np.cosh(v) / variance)
        log -= np.pad(np.cumsum((steps * ~right)[:, ::-1], 1)[:, ::-1], ((0, 0), (0, 1)))
        return states, log - log.max(1, keepdims=True)

    lines, jitter = [], (rows[:, None] * 0.6180339887 + 0.31) % 1
    leading = [k for k in np.argsort(-deviation.astype("f4"), kind="stable")[:MODES] if q[k] > 0]
    for k in leading:
        v = np.tile(np.linspace(-9, 9, POINTS), (LINES, 1))
        for attempt in range(6):  # Close in on the bulk of the density, which may lie further out.
            states, log = along_mode(k, v)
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
        lines.append((np.moveaxis(states, 0, -1).reshape(LINES, POINTS, *shape), weights))
        share = (np.roll(rows, k) * 3 % LINES + 0.5)[:, None] / LINES  # one stratified draw a line
        y[k] = states[k][rows, (weights.cumsum(1) > share).argmax(1)]
    return lines


def _rays(level: Level) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield lines that scale all modes at once, up to 64 times. The weights only order a line."""
    deviation, middle = _deviations(level), _central_state(level.problem, level.n)
    scales, bits = np.geomspace(0.1, 64, 32), noise.bits(0)
    for _ in range(LINES):
        for z in noise.Normals((*deviation.shape, 1)).draw(bits):
            yield middle + np.multiply.outer(scales, deviation * z[..., 0]), np.exp(-scales)


def _phi_along(level: Level, phi: Observable, line: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return phi on a line of states, with NaN on the outer parts if phi raises an error there."""
    values = np.full(len(line), np.nan)
    if not phi.typed:
        line = np.moveaxis(basis.resize(np.moveaxis(line, 0, -1), level.n, line.ndim - 1), -1, 0)
    for depth in (DEPTH, 30, 15, 8):
        inside = weights > weights.max() * math.exp(-depth)
        with contextlib.suppress(Exception):
            values[inside] = level.field.measure(phi, line[inside])
            break
    return values


def _has_plateau(values: np.ndarray) -> bool:
    """Return whether the values along a line are constant on a part of it, but not on all of it."""
    return bool(0 < (np.diff(values) == 0).sum() < np.isfinite(values).sum() - 1)


def _has_pole(tail: _Tail) -> bool:
    """Return whether one value stands out, is not rare, and holds much of the variance."""
    if len(tail.distance) <= _NEIGHBOURS:
        return False
    stands_out = tail.distance[0] > 2 * tail.distance[_NEIGHBOURS]
    if not stands_out or tail.weight[0] <= _POLE_WEIGHT or not tail.kurtosis > _POLE_KURTOSIS:
        return False
    squares = (tail.distance / tail.distance[0]) ** 2 * tail.weight
    return bool(squares[0] > _POLE_SHARE * squares.sum())


def _grows_beyond_lines(p: Problem, distance: np.ndarray, w: np.ndarray, outer: np.ndarray) -> bool:
    """Return whether the mean still grows at the `outer` points of the lines, without a bound."""
    if not (w * distance)[outer].sum() > _GROWING * (w @ distance):
        return False
    if distance.max() > _HUGE:
        return True
    # Under multiplicative noise the density may fall like a power, and still be large at the ends
    # of the lines. A line also ends early where g vanishes, but then phi has not grown far.
    dense_ends = w[outer].sum() > math.exp(-DEPTH / 2)
    grown = distance.max() > _GROWN * _Tail(distance, w).median
    return bool(not p.additive and dense_ends and grown)


def _subset_simulation(
    function: Callable[[np.ndarray], np.ndarray], shape: tuple[int, ...], stages: int
) -> _Tail | None:
    """Return the tail of a function of standard normals, which have the shape (*shape, samples).

    Each stage keeps the quarter of the population that lies furthest from the median, copies it,
    and moves the copies by Metropolis steps that stay that far out. So stage k samples the rarest
    4^-k of the law, in whichever directions that lies.

    The function gives NaN where it is not defined. The result is None if the first population has a
    value that is not finite, or shows a plainly light tail.
    """
    bits, normals = noise.bits(0, 1), noise.Normals((math.prod(shape), _POPULATION))
    z = normals.draw(bits)[0].astype(float)
    values = function(z.reshape(*shape, -1))
    if not np.isfinite(values).all():
        return None
    median = np.median(values)
    distance, weight = np.abs(values - median), np.full(_POPULATION, 1 / _POPULATION)
    if not _Tail(distance, weight).kurtosis > _LIGHT_KURTOSIS:
        return None
    distances, weights, step, largest_added = [], [], 0.6, 0.0
    for _ in range(stages):
        kept, dropped = np.split(np.argsort(-distance, kind="stable"), [_KEPT])
        distances.append(distance[dropped])
        weights.append(weight[dropped])
        threshold, copies = distance[dropped[0]], np.tile(kept, _POPULATION // _KEPT)
        added = threshold**4 * weight[0]  # in proportion to the stage's part of the fourth moment
        largest_added = max(largest_added, added)
        z, distance, weight = z[..., copies], distance[copies], weight * _KEPT / _POPULATION
        if added < _NEGLIGIBLE * largest_added or math.isinf(threshold):
            break
        for _ in range(_METROPOLIS_STEPS // 2):  # Each draw gives two arrays of normals.
            for fresh in normals.draw(bits):
                proposal = math.sqrt(1 - step**2) * z + step * fresh  # It keeps the normal law.
                moved = np.abs(function(proposal.reshape(*shape, -1)) - median)
                accepted = moved >= threshold
                z, distance = np.where(accepted, proposal, z), np.where(accepted, moved, distance)
                step = min(1.0, step * math.exp(accepted.mean() - _ACCEPTANCE_RATE))
    return _Tail(np.concatenate([*distances, distance]), np.concatenate([*weights, weight]))


def _quantiles(points: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the quantiles that match _Z, of a density that is exponential between the points."""
    log = np.log(np.maximum(weights, 1e-300))
    masses = np.exp(np.maximum(log[1:], log[:-1])) * exprel(-np.abs(np.diff(log)))
    masses /= masses.sum()
    below, above = masses.cumsum()[:-1], masses[::-1].cumsum()[::-1][1:]
    return np.interp(_Z, np.where(below < above, ndtri(below), -ndtri(above)), points[1:-1])


class _IndependentModes:
    """A model of the invariant law in which the modes are independent.

    The leading modes have the laws that were found along their lines. The others are Gaussian.
    """

    def __init__(self, level: Level, lines: _Lines) -> None:
        self.level, p = level, level.problem
        self.quantiles: dict[tuple[Any, ...], np.ndarray] = {}  #: Those of each leading mode.
        rates, normal = [], np.exp(-(_Z**2) / 2) / np.exp(-(_Z**2) / 2).sum()
        self.derivative = 0.0  #: The constant f' that explains the last leading mode's variance.
        for states, weights in lines:
            mode: Any = np.unravel_index(np.ptp(states[0], axis=0).argmax(), states.shape[2:])
            by_line = map(_quantiles, states[(..., *mode)], weights)
            self.quantiles[mode] = values = np.mean(list(by_line), axis=0)
            rates.append(level.modes.q[mode] / (2 * normal @ (values - normal @ values) ** 2))
            if p.additive and (mobility := p.linear_part.mobilities(level.n)[mode]):
                self.derivative = (p.eigenvalues(level.n)[mode] - rates[-1]) / mobility
        self.rate = min(rates, default=p.lam_wave)  #: The slowest leading mode relaxes at it.

    def tail(self, phi: Observable, whole: bool) -> _Tail | None:
        """Return the tail of phi on the level's modes, or with `whole` on those of the equation."""
        level, p = self.level, self.level.problem
        n = _STATE_MODES[p.dim] if whole and phi.typed else min(level.n, _STATE_MODES[p.dim])
        rate = np.maximum(p.linear_part.rates(n, self.derivative), self.rate)
        mean = p.rest_state(n) + p.linear_part.mobilities(n) * np.nan_to_num(p.forcing(n)) / rate
        deviation = np.sqrt(p.noise_variances(n) * p.strength**2 / (2 * rate))

        def values(z: np.ndarray) -> np.ndarray:
            y = mean[..., None] + deviation[..., None] * z
            for mode, quantiles in self.quantiles.items():
                y[mode] = np.interp(z[mode], _Z, quantiles)
            y = y if phi.typed else basis.resize(y, level.n, p.dim)
            try:
                return level.field.measure(phi, np.moveaxis(y, -1, 0))
            except Exception:  # If phi interpolates a table, that may end before the search does.
                return np.full(_POPULATION, np.nan)

        return _subset_simulation(values, mean.shape, _STATE_STAGES)


def _tail_of_paths(job: Job, phi: Observable, output: int, probe: Probe) -> _Tail | None:
    """Return the tail of what a probe of one level records at the output step of that index.

    It comes from coarse copies of the level's paths. The result is also None if none can be made.
    """
    level, T = job.levels[probe.weights[0][0]], job.output_steps[output] * job.tau
    dim, steps = job.dim, round(T / level.tau)
    if level.n > _PATH_MODES[dim] and not phi.typed:
        return None
    level = replace(level, n=min(level.n, _PATH_MODES[dim]), grid=None)
    if steps > _PATH_STEPS:
        if T / _PATH_STEPS * level.problem.lam_wave > _LONGEST_STEP:
            return None
        p, steps = level.problem, _PATH_STEPS
        level = replace(level, tau=T / steps, scheme=SCHEMES["etd2"])
        if not level.tamed and not p.affine:  # The longer step could overshoot.
            norm = extent.of(p).scale * math.sqrt(p.space.volume)
            level = replace(level, tamed=norm if norm > _MOST_NORM else 1.0)
    start = None if probe.start is None else math.floor(probe.start * job.tau / level.tau)
    probes = [Probe(((0, 1.0),), start)]
    coarse = Job([level], level.tau, [steps], _POPULATION, 0, "double", [phi], probes, blocks=1)

    def values(z: np.ndarray) -> np.ndarray:
        block: Any = Block(coarse, 0)
        block.normals = SimpleNamespace(draw=lambda generator: list(z))  # z drives the paths.
        try:
            block.run(math.inf)
        except Exception:  # f and phi need only be defined where the job itself went.
            return np.full(_POPULATION, np.nan)
        return block.records[0, 0, 0]

    return _subset_simulation(values, (steps, *(level.n,) * dim), _PATH_STAGES)


def _shortfall(tail: _Tail | None, effective_samples: float) -> float:
    """Return an allowance for how far a sample mean falls short. It is 0 for a light tail."""
    harmless = min(ORDINARY_KURTOSIS, max(_MILD_KURTOSIS, effective_samples / 2))
    if tail is None or tail.kurtosis <= harmless:
        return 0.0
    return _SAFETY * tail.mean_in_rarest(1 / effective_samples)


class Tails:
    """A rough picture of the extreme values of phi under the invariant law.

    With `whole`, that is the law of the equation, and not only of the level's modes.
    """

    def __init__(self, level: Level, phi: Observable, whole: bool = False) -> None:
        with np.errstate(all="ignore"):
            lines = _lines(level)
            self._survey(level, phi, [line for mode in lines for line in zip(*mode, strict=True)])
            law = _IndependentModes(level, lines)
        self.rate = law.rate  #: The relaxation rate of the slowest leading mode.
        self._search = partial(law.tail, phi, whole)

    def _survey(self, level: Level, phi: Observable, lines: _Lines) -> None:
        """Evaluate phi along the lines, and set the attributes that describe its values there."""
        values = [_phi_along(level, phi, *line) for line in lines]
        self.plateau = any(map(_has_plateau, values))
        x = np.concatenate([np.empty(0), *values])
        w = np.concatenate([np.empty(0), *(weights for _, weights in lines)])
        outer = np.tile(np.abs(np.arange(POINTS) - (POINTS - 1) / 2) > 0.47 * POINTS, len(lines))
        defined = ~np.isnan(x)
        x, w, outer = x[defined], w[defined] / w[defined].sum(), outer[defined]

        distinct, index = np.unique(x, return_inverse=True)
        mass = np.bincount(index, w)
        #: Whether most states share one of two values, as under an indicator.
        self.flat = len(distinct) < 2 or np.sort(mass)[-2:].sum() > 0.5
        distance = np.abs(x - distinct[np.searchsorted(mass.cumsum(), 0.5)]) if x.size else x
        if not distance.any():
            distinct = np.concatenate([_phi_along(level, phi, *ray) for ray in _rays(level)])
        #: Whether phi has a value on any of the states tried.
        self.defined = not np.isnan(distinct).all()
        #: The largest value less the smallest.
        self.span = float(np.fmax(0, np.fmax.reduce(distinct) - np.fmin.reduce(distinct)))

        self._on_lines = tail = _Tail(distance, w)
        self.kurtosis, p = tail.kurtosis, level.problem
        #: Whether the mean lies beyond the lines or at a pole, if it exists at all.
        self.divergent = math.isinf(self.span) or (
            not self.flat and (_has_pole(tail) or _grows_beyond_lines(p, distance, w, outer))
        )

    @cached_property
    def _in_all_modes(self) -> _Tail | None:
        """The tail by subset simulation, which may need many modes at once. A line moves one."""
        with np.errstate(all="ignore"):
            return None if self.flat or self.divergent else self._search()

    @cached_property
    def ordinary(self) -> bool:
        """Whether the sample variance can be trusted, if the samples are many."""
        tail = self._in_all_modes
        with np.errstate(all="ignore"):
            heavy = tail is not None and not tail.kurtosis <= ORDINARY_KURTOSIS
        return not (self.flat or self.divergent or heavy) and self.kurtosis <= ORDINARY_KURTOSIS

    def unseen(self, effective_samples: float) -> float:
        """Return how much of the mean may lie in states too rare for this effective sample size."""
        if self.divergent or not self.span:
            return math.inf
        share = min(1.0, UNSEEN_EVENTS / effective_samples)
        if self.flat:
            return max(self._on_lines.mean_in_rarest(share), share * self.span)
        light = self.kurtosis <= ORDINARY_KURTOSIS
        on_lines = 0.0 if light else self._on_lines.mean_in_rarest(share)
        with np.errstate(all="ignore"):
            in_all_modes = _shortfall(self._in_all_modes, effective_samples)
        return on_lines if on_lines >= in_all_modes / _SAFETY else in_all_modes


def deterministic(level: Level, phi: Observable) -> bool:
    """Return whether phi is constant, or no active mode has noise."""
    constant = isinstance(phi.function, Formula) and phi.function.constant is not None
    return constant or not level.modes.q[basis.first(level.modes.active, level.problem.dim)].any()


def _is_steep(phi: Observable) -> bool:
    """Return whether a formula grows faster than a fourth power, far out or towards 0."""
    if not phi.typed:
        return False
    x = np.array([-1e4, -1e-4, 1e-4, 1e4])
    formulas = [phi.function, *(feature.h for feature in phi.features if feature.h)]
    with np.errstate(all="ignore"):
        return any((np.abs(h(*[x] * len(h.variables))) > 1e19).any() for h in formulas)


class _Allowances:
    """How much of the mean of one phi the samples of a job may have missed.

    In both methods, `peak` is the largest distance of a sample from the mean.
    """

    def __init__(self, job: Job, phi: Observable) -> None:
        self.job, self.phi = job, phi

    @cached_property
    def tails(self) -> Tails:
        return Tails(max(self.job.levels, key=lambda level: level.n), self.phi)

    def for_rare_events(self, probe: Probe, events: int, peak: float) -> float:
        """Allow for UNSEEN_EVENTS more events, as Wilson's interval does.

        `events` is the number of samples that differ from the rest.
        """
        tails = self.tails
        if len(probe.weights) > 1 and not (tails.flat or tails.plateau):
            return 0.0  # This phi tells any two states apart, so the levels really do agree.
        size = max(peak, tails.span) if events < _EVENTS_FOR_SIZE else peak
        return UNSEEN_EVENTS * (size or math.inf) / self.job.samples

    def for_heavy_tail(self, probe: Probe, output: int, peak: float) -> float:
        """Allow for the part of the mean beyond all samples, at the output step of that index."""
        job, p, last = self.job, self.job.levels[0].problem, self.job.output_steps[output]
        # Whether the law after a long time has tails like those of an invariant law.
        settles = p.additive and math.isfinite(stability.radius(p))
        if len(probe.weights) > 1:
            return math.inf if settles and self.tails.divergent and not self.tails.flat else 0.0
        if settles and self.tails.flat:
            return 0.0
        if settles and self.tails.rate * (last * job.tau) > 1:
            steps = 0 if probe.start is None else last - probe.start
            # A path gives one effective sample in each relaxation time, and at most one a step.
            per_path = min(steps / probe.stride, self.tails.rate * steps * job.tau)
            return self.tails.unseen(job.samples * max(1.0, per_path))
        with np.errstate(all="ignore"):
            tail = _tail_of_paths(job, self.phi, output, probe)
            if tail is None or tail.median > peak:
                return 0.0  # In the second case, the coarse paths are unlike those of the run.
            return _shortfall(tail, job.samples)


def single(job: Job, m: Moments) -> Moments:
    """Return the moments, with no sampling error if they are of one sample that has no noise."""
    exact = [all(deterministic(level, phi) for level in job.levels) for phi in job.phis]
    noiseless = (m.samples == 1) & np.array(exact)[:, None, None]
    return replace(m, covariance=np.where(noiseless, 0.0, m.covariance))


def widened(job: Job, m: Moments) -> Moments:
    """Return the moments with errors that allow for what is too rare to have been sampled well.

    A mean is examined if most of its samples agree, if one sample dominates, or if phi is steep.
    Half of the allowance then counts as a further, independent standard error.
    """
    N, covariance = m.samples, m.covariance.copy()
    if N == 1:
        return single(job, m)
    events, same_start = N - m.tied, not (job.start and np.ptp(job.start.states, axis=0).any())
    rare = (m.tied >= max(2, N / 2)) & (events < ENOUGH_EVENTS)
    with np.errstate(all="ignore"):
        outlier = (m.peak / m.stderr) ** 2 / N  # The squared peak, over the sample variance.
    for j, phi in enumerate(job.phis):
        allowances = _Allowances(job, phi)
        share = _DOMINANT if phi.typed else _DOMINANT_CALLABLE
        dominated = outlier[:, j] > max(_OUTLIER**2, share * N)
        for output, k in np.argwhere(rare[:, j] | dominated | _is_steep(phi)):
            at, probe = (output, j, k), job.probes[k]
            if same_start and all(deterministic(job.levels[i], phi) for i, _ in probe.weights):
                continue
            if rare[at]:
                unseen = allowances.for_rare_events(probe, events[at], m.peak[at])
            else:
                unseen = allowances.for_heavy_tail(probe, output, m.peak[at])
                if unseen < m.stderr[at] / 2 and not dominated[output, k]:
                    continue  # The standard error would grow by about 3% at most.
            unseen = float(unseen) / float(m.unit[output, j, 0])
            covariance[output, j, k, k] += unseen * unseen / 4  # ** would overflow.
    return replace(m, covariance=covariance)
