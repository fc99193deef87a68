"""The first stage of `ergodic_limit`: a coarsest level, a burn-in and a linearisation."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._analysis.simulation import Paths
from .._discrete.blow_up import BlowUpError, FailureFinder
from .._discrete.job import Job
from .._discrete.level import Level
from .._engine.block import Block
from .._equation import basis, stability
from .._equation.problem import Problem
from .._reading import inputs
from .._reading.fast_numpy import one_thread
from ..core import noise
from . import forgetting, wells
from .task import LimitError, Task, steepness

# Watching the chain forget its start. Gaps are relative to the `scale` of the starts in `survey`.
PAIRS = 64  # coupled paths from each start: more would show rarer wells, at a cost to every call
MET = 1e-4  # the mean gap from which they have met: well below the share of one pair still apart
_FEW = 1 / 50  # the gap from which few of the pairs may carry it: about the share of one
_MANY = 0.5  # the gap from which the rate is measured, to leave out the first fall from far away
_NO_GAP = 1e-30  # stands for a gap of 0, whose logarithm is needed
_FIRST_LOOKS = 4  # at which paths do not yet count as met, so that the noise has time to act
_LEAST_LOOKS = 64  # at the gap, before the pilot may give up, so that it has a trend to judge
_CLOSING = 0.7  # a gap is closing if the second half of the wait has cut it to this share
# Shares of the budget to wait for. Most is kept for sampling, and a gap that is not closing is
# refused early, as a longer wait is unlikely to help.
_PATIENCE = {"closing": 0.1, "not closing": 0.005}
_FROZEN = 1e-12  # a relative change in the gap that is round-off
# Records of the states, made at looks 1, 2, 4, ..., that test how phi varies. The early ones serve,
# as the far paths are then still far from typical states.
_EARLY_RECORDS = 6
_LEAST_DECAY = 1e3  # the burn-in aims at a gap of 1 over this or less, even if phi seems constant

# The far starts.
_NOISE_REACH = 2  # deviations of u beyond what the drift sustains; further out, f may be stiffer
# Modes in each direction that give that deviation. A rough one will do, and a covariance on a
# square or a box is costly.
_SIZE_N, _SIZE_N_COVARIANCE = 16, 4
_START_POINTS = 129  # values of u at which f and g are tried: steps of 1/64 of the reach
_SPEED_POINTS = 21  # values of u at which the speed of transport is read; a rough one will do
_AMPLITUDE_POINTS = 5  # values of u from -1 to 1 at which g is read, as it may vanish at some

# The coarsest level. A finer one costs more at each sample; a coarser one needs more levels.
_LEAST_N_LINE, _LEAST_N_OTHER = 4, 2  # modes in each direction, whose cost goes as n^dim
_DOMINANCE = 4  # A outweighs f so many times beyond n, so f moves those rates by a quarter at most
# The peak of the noise is sought on 2 to this power of modes in each direction, by the dimension.
# A covariance gets fewer, as it needs a matrix.
_PEAK_OCTAVES = {1: 12, 2: 7, 3: 5}
_PEAK_OCTAVES_COVARIANCE = {1: 6, 2: 3, 3: 2}
_MOST_MODES = 4096  # a callable phi that still fails on so many is taken to be at fault
# The most that the step may be, times a rate:
_STEP_SLOWEST = 0.7  # of the slowest mode, which A then changes by a factor of about 2 at most
_STEP_WAVE = 3  # of the first wave, by a factor of 20 at most; this counts where the slowest is 0
_STEP_EXPLICIT = 1.5  # of f, with a margin below the 2 from which an explicit step is unstable

# The line that is fitted to f, and the typical state.
_LINE_POINTS = 8  # in each direction, at which u is read; a poor line costs time and not accuracy
_CONSTANT = 1e-7  # values of u that differ by less, relatively, give a slope of round-off
_LINE_DIGITS = 4  # few, so that processors agree on the line, and with it on checkpoints' keys
_RATE_KEPT = 0.5  # the share of its rate that the line must keep when its slope is so rounded
_STATE_BITS = 17  # of a typical state, fewer than float32's 24, so that processors agree on it


@dataclass(frozen=True)
class Plan:
    """What the pilot found."""

    tau: float
    burn_in: float  #: a multiple of tau
    rate: float  #: of the exponential approach of paths on common noise
    linear: (
        Problem  #: the problem with f replaced by its least-squares line, and a g that varies by 1
    )
    typical: Any = None  #: the coefficients of a state well after the burn-in
    states: Any = None  #: those of many such states, with the samples first
    wells: tuple[np.ndarray, ...] = ()  #: states of rest that paths seldom visit


def _transport(p: Problem, reach: float) -> float:
    """The rate that a step must resolve where slopes carry u at speed c: c^2/(2 diffusion).

    In general a wave turns at the rate c M k, and A damps it. Of the turn, the square counts.
    """
    u, speed, linear = np.linspace(-reach, reach, _SPEED_POINTS), 0.0, p.linear_part
    slope = reach * math.sqrt(linear.first_wave / p.diffusion)
    for name in p.slopes:
        speed += np.nanmax(np.abs(p.reaction(u, **{name: slope}) - p.reaction(u))) / slope
    lam, A, M = linear.survey
    return speed**2 / p.diffusion / 2 * float((lam * M**2 / np.maximum(A, p.lam_wave)).max())


def _resolves(p: Problem, n: int, slope: float) -> bool:
    """Whether A far outweighs an f of this steepness on all modes beyond n."""
    highest = p.diffusion * (math.pi * n / max(p.space.lengths)) ** 2
    if p.linear_part.plain:
        return highest >= _DOMINANCE * slope
    lam, A, M = p.linear_part.survey
    return bool((_DOMINANCE * slope * M <= A)[lam >= highest].all())


def _free(p: Problem, n: int) -> np.ndarray:
    """Roughly the variances of the modes."""
    size = np.nanmax(p.amplitude(np.linspace(-1, 1, _AMPLITUDE_POINTS)) ** 2)
    return p.noise_variances(n) * size / (2 * np.maximum(p.eigenvalues(n), p.lam_wave))


def coarsest_n(task: Task, stiffness: float = 0.0) -> int:
    """A power of 2 that resolves the reaction, holds the peak of the noise, and suits phi."""
    p = task.problem
    free = _free(p, 2 ** (_PEAK_OCTAVES_COVARIANCE if p.covariance else _PEAK_OCTAVES)[p.dim])
    sizes = 2 ** np.arange(int(math.log2(len(free))) + 1)
    shells = np.diff([free[basis.first(n, p.dim)].sum() for n in [0, *sizes]])
    n = max(_LEAST_N_LINE if p.dim == 1 else _LEAST_N_OTHER, int(sizes[shells.argmax()]))
    while not _resolves(p, n, stiffness):
        n *= 2
    while True:
        try:
            task.phi.check(n, p.dim)
            return n
        except TypeError:  # perhaps phi reads a mode beyond n
            n *= 2
            if n**p.dim > _MOST_MODES:
                raise


def _coarsest_tau(p: Problem, stiffness: float) -> float:
    """A power of 2 at which the explicit part is stable, and the slowest modes are followed."""
    rate = max(abs(p.lam1) / _STEP_SLOWEST, p.lam_wave / _STEP_WAVE, stiffness / _STEP_EXPLICIT)
    return 2.0 ** math.floor(-math.log2(rate))


def _distance(a: np.ndarray, b: np.ndarray) -> float:
    """The mean L2 distance between matching samples."""
    return float(np.linalg.norm((a - b).reshape(len(a), -1), axis=1).mean())


def _sensitivity(phi: Callable[[np.ndarray], np.ndarray], seen: list[np.ndarray]) -> float:
    """A Lipschitz constant of phi near the invariant law, from differences between paths."""
    pairs = [(seen[-1][0], np.roll(seen[-1][0], 1, 0))]
    pairs += [(states[k], seen[-1][k]) for k in (1, 2) for states in seen[:_EARLY_RECORDS]]
    with np.errstate(all="ignore"):
        ratios = [np.abs(phi(a) - phi(b)).mean() / _distance(a, b) for a, b in pairs]
    return max([ratio for ratio in ratios if math.isfinite(ratio)], default=0.0)


def _out_of_patience(gaps: list[float], spent: float, noisy: Any) -> bool:
    """Whether to stop waiting for paths to meet, with this share of the budget spent."""
    if len(gaps) <= _LEAST_LOOKS:
        return False
    now, earlier = gaps[-1], gaps[len(gaps) // 2]
    if not noisy and math.isclose(now, earlier, rel_tol=_FROZEN):  # nothing moves any more
        return True
    return spent > _PATIENCE["closing" if now < _CLOSING * earlier else "not closing"]


def _far_starts(p: Problem, reach: float) -> tuple[float, float]:
    """u = reach and u = -reach, or the nearest values at which f and g are defined."""
    u = reach * np.linspace(1, -1, _START_POINTS)
    defined = u[np.isfinite(p.reaction(u)) & np.isfinite(p.amplitude(u))]
    return (float(defined[0]), float(defined[-1])) if defined.size else (reach, -reach)


def _pausing(job: Job, culprit: FailureFinder | None = None) -> Block:
    """A block that pauses after every other step."""
    block = Block(job, 0, culprit)
    block.normals = noise.Normals(block.shape)
    return block


def _watch(
    task: Task, levels: list[Level], scale: float
) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
    """Run the levels on common noise until they meet: times, gaps, and the states at some times."""
    tau, cost = levels[0].tau, 2 * PAIRS * sum(level.work for level in levels)
    marks, stream = [inputs.MAX_STEPS], task.stream()
    job = Job(levels, tau, marks, PAIRS, task.seed, task.precision, stream=stream, blocks=1)
    block = _pausing(job)
    gaps, seen = [], []
    with one_thread():
        while True:
            own, above, below = now = np.array(
                [np.moveaxis(chain.y, -1, 0) for chain in block.chains]
            )
            gaps.append(max(_distance(above, below) + _distance(own, above), _NO_GAP * scale))
            met = gaps[-1] <= MET * scale and len(gaps) > _FIRST_LOOKS
            if met or len(gaps).bit_count() == 1:  # at looks 1, 2, 4, ...
                seen.append(now)
            if met:
                return 2 * tau * np.arange(len(gaps)), np.array(gaps), seen
            if _out_of_patience(gaps, cost * len(gaps) / task.max_work, levels[0].modes.q.any()):
                raise LimitError(
                    forgetting.not_forgotten(levels[1], levels[2], block.step * tau, gaps)
                )
            task.spend(cost)
            try:
                block.run(0)
            except BlowUpError:
                again = _pausing(job, FailureFinder())  # to find a function that was not defined
                for _ in gaps:
                    again.run(0)
                raise


def _linearise(problem: Problem, paths: Paths, rate: float) -> Problem:
    """Fit a line to f on the values that u takes, with a slope that relaxes at least as fast."""
    axes = [(np.arange(_LINE_POINTS) + 0.5) * size / _LINE_POINTS for size in problem.space.lengths]
    u = paths.values(*axes).ravel()
    values, varies = problem.reaction(u), u.std() > _CONSTANT * np.abs(u).max()
    a = np.mean((u - u.mean()) * values) / u.var() if varies else 0.0
    a = float(f"{min(a, problem.linear_part.slope_for(rate)):.{_LINE_DIGITS}g}")
    a = min(a, problem.linear_part.slope_for(rate * _RATE_KEPT))
    u0 = 0 if problem.conserved_mean is None else problem.rest_state(1)
    return problem.replace(
        f=f"{a!r}*u + {np.mean(values - a * u):.{_LINE_DIGITS}g}", u0=u0, g=problem.strength
    )


def survey(task: Task, leftover: float) -> tuple[int, Plan]:
    """Choose the coarsest n and tau, and a burn-in that leaves a bias below `leftover`.

    A scalar reaction-diffusion equation keeps solutions on common noise in order. So once the
    paths from u0 and from far above and far below have met, every start between is forgotten.
    Another operator may not keep that order, and then this is evidence and no proof.
    """
    p = task.problem
    volume = p.space.volume
    modes = _SIZE_N_COVARIANCE if p.covariance and p.dim > 1 else _SIZE_N
    size = math.sqrt(_free(p, modes).sum() / volume)
    reach = stability.radius(p) + _NOISE_REACH * size or 1.0
    slope, transport = steepness(p, reach), _transport(p, reach)
    n = coarsest_n(task, slope + transport)
    tau = _coarsest_tau(p, p.linear_part.stiffness(slope) + transport)
    starts = [
        p,
        *(p.replace(u0=stability.far_initial_condition(p, u0)) for u0 in _far_starts(p, reach)),
    ]
    levels: list[Level] = [task.level(start, n, tau) for start in starts]
    scale = reach * math.sqrt(volume)
    times, gap, seen = _watch(task, levels, scale)
    goal = leftover / max(
        _sensitivity(partial(levels[0].field.measure, task.phi), seen),
        _LEAST_DECAY * leftover / scale,
    )
    # The rate is the slower of that while many paths carry the gap, and that at the end.
    few, met = (int(np.argmax(gap <= part * scale)) for part in (_FEW, MET))
    many = min(few - 1, int(np.argmax(gap <= scale * _MANY)))
    spans = ((many, few), (min(few, met - 1), met))
    rate = min(math.log(gap[a] / gap[b]) / (times[b] - times[a]) for a, b in spans)
    task.obstacle = partial(forgetting.slow_crossings, levels[1], levels[2], rate)
    burn_in = max(times[few], times[met] + math.log(gap[met] / goal) / rate)
    free = p.linear_part.slowest(0.0)  # the rate without f
    linear = _linearise(
        p, Paths(p, times[-1:], seen[-1][:1]), min(rate, free) if free > 0 else rate
    )
    slow = p.linear_part.slowest(
        (linear.affine or (0, 0))[0]
    )  # the linear chain needs a burn-in too
    burn_in = max(burn_in, math.log(scale / goal) / slow)
    last = seen[-1][0]
    typical = last[np.argsort(np.square(last).reshape(len(last), -1).sum(1))[len(last) // 2]]
    unit = 2.0 ** math.floor(math.log2(scale) - _STATE_BITS)
    typical = (typical / unit).round() * unit
    with one_thread():
        levels[0] = task.level(p.replace(u0=typical), n, tau)
        rare = tuple(
            (well / unit).round() * unit for well in wells.seldom_visited(levels, last, reach)
        )
    return n, Plan(tau, math.ceil(burn_in / tau) * tau, rate, linear, typical, last, rare)
