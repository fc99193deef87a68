"""Fit the control variate L g, and choose between it, the linearised equation and no control.

The coefficients of g minimise the sum of (phi - L g - constant)^2 over states from training paths.
Separate test paths then measure the gain: the factor by which L g cuts the variance of a time
average. Polynomials are tried in tiers of growing size, for as long as the next is likely to repay
its fit.

These choices decide only what a limit costs, because the sampled terms measure whatever a control
variate leaves. But a change to the numbers here can change g, and with it the keys of checkpoints.
The memory time is 1 / rate, in which the pilot's paths approach each other by a factor e.
"""

import contextlib
import itertools
import math
import os
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._discrete.chain import Chain
from .._discrete.job import Job
from .._discrete.level import Level
from .._engine import ensemble
from .._engine.storage import checkpoint
from .._equation import extent
from .._reading.fast_numpy import one_thread
from .generator import MODES_PER_VARIABLE, Fit, Generator, MonomialBasis
from .pilot import Plan
from .task import LimitError, Task
from .telescoping_sum import QUANTILE, TelescopingSum
from .terms import AverageTerm, Term

# The states for a fit.
OBSERVATIONS = 64  #: So many states are taken from each path: many, as each path needs a burn-in.
CHUNK = 1024  #: States handled at once: enough for quick matrix products, in little memory.
_LEAST_BURN_IN = 3  # In memory times, for a fit and for the terms under L g: exp(-3) is 5%.
_OBSERVATIONS_PER_MEMORY = 4  # Closer states take fewer steps, but are more alike.
_TRAINING_PER_TEST = 3  # Training paths for each test path. A rough measure of the gain will do.
# The states of a test path are averaged in so many batches. More give a steadier variance, but each
# must outlast the memory time. These last about four memory times.
_BATCHES = 4
# The best g gives L g = phi - E phi at every state, so a fit may use rare states too. It takes them
# from "hot" paths, whose noise is _HOT_NOISE times as strong, and gives their residuals a small
# weight. That keeps L g moderate in the tails.
_HOT_NOISE, _HOT_WEIGHT = 1.4, 0.2
_TRAINING_PER_HOT = 2  # Training paths for each hot path. More would reach rarer states, at a cost.
# See `MonomialBasis`. A variable of large weight has only low powers, which need no damping by
# asinh and could not undo its bend.
_SCALE_EXPONENT = 1.5
_RIDGE = 1e-13  # For each monomial. It keeps the normal equations positive despite round-off.
_ROUND_OFF = 1e-10  # Values with a smaller relative difference count as equal under a symmetry.
_SAME_STATE = 1e-6  # A smaller relative difference is near float32's round-off, and counts as 0.
_TINY = 1e-300  # This keeps a divisor from 0, and changes none of an ordinary size.

# The least gains in variance for which a control variate is taken.
_FIRST_GAIN = 2  # L g must show this on the test paths, as it about doubles the cost of a step.
_FURTHER_GAIN = 1.5  # A larger tier must show this over the last, as it costs more at each step.
_LINEAR_GAIN = 4  # The linearised equation must show this, as it also needs a Gaussian integral.
_CHEAP_WORK = 3e6  # If the base term needs less, trying another control costs more than it saves.
# The limits on a larger tier.
_MAX_COEFFICIENTS = 3e7  # Its states may hold so many, which is 240 MB.
_FITS_IN_BUDGET = 10  # Its fit may take max_work over this, which leaves most for sampling.
# For each state, a fit costs one unit of work for each monomial, and one for every so many entries
# of the normal equations, which a matrix product fills far more quickly.
_ENTRIES_PER_WORK = 400

# The base level under L g. With little variance left, a shorter step costs little and cuts the
# bias. Fewer modes make the fit cheaper, and the differences in n measure what they lose.
_STEP_SHARE = 0.5  # Its step is this share of the pilot's.
_FEWER_MODES = 2  # Its n is at least the pilot's divided by this.
_LEAST_N = 4  # Its n is also at least this, as a coarser level would save little.
# Its burn-in may leave a bias of tol over this. The time grows only with the logarithm.
_BURN_IN_BIAS = 100
# L g is trusted on 2n modes if the difference between the two levels has less than this multiple of
# the variance of phi - L g. The factor is generous, as the aim is to catch a fit that fails.
_VARIANCE_FACTOR = 30
_SMALL_STDERR = 10  # It is also trusted if that difference's standard error is below tol over this.


class _Settings(NamedTuple):
    """What differs between today's fits and those that resume a checkpoint of release 472aa3c."""

    #: For each tier: the leading modes, the most monomials, and the training paths.
    tiers: tuple[tuple[int, ...], ...]
    #: A larger tier is fitted only if the base term would need this multiple of the fit's work.
    payback: float
    modes_per_leading: int  #: A level has at least so many modes for each leading mode,
    spare_modes: int  #: plus so many.
    refined: bool  #: Whether a fit uses symmetries, hot paths and _SCALE_EXPONENT.


_TODAY = _Settings(((4, 64, 64), (6, 260, 128), (8, 500, 192)), 0.2, MODES_PER_VARIABLE, 0, True)


def _choose_settings(task: Task, plan: Plan, level: Level) -> _Settings:
    """Return the settings of release 472aa3c if it began this limit's checkpoint, else today's."""

    def first_fit(paths: int) -> Job:
        return _job(task, plan, level, paths + paths // _TRAINING_PER_TEST, (task.streams + 1,))

    if (folder := task.options.get("checkpoint")) is None or checkpoint.FRESH in os.environ:
        return _TODAY
    tiers = checkpoint.old_keys.tiers_begun(folder, first_fit)
    return _Settings(tiers, 0.05, 1, 2, refined=False) if tiers else _TODAY


def _stride(plan: Plan, level: Level) -> int:
    """Return the steps between two observations, which take about a quarter of the memory time."""
    return max(1, round(1 / (_OBSERVATIONS_PER_MEMORY * plan.rate * level.tau)))


def _job(task: Task, plan: Plan, level: Level, paths: int, stream: tuple[int, ...]) -> Job:
    """Return the job that records the states for a fit."""
    first, stride = math.ceil(_LEAST_BURN_IN / (plan.rate * level.tau)), _stride(plan, level)
    steps = range(first, first + OBSERVATIONS * stride, stride)
    return Job([level], level.tau, steps, paths, task.seed, task.precision, stream=stream)


def _sample_states(task: Task, plan: Plan, level: Level, paths: int) -> np.ndarray:
    """Return states of new paths after a burn-in, in the shape (OBSERVATIONS, paths, modes...)."""
    job = _job(task, plan, level, paths, task.new_stream())
    task.spend(job.work)
    return ensemble.states(job, task.workers, task.options)


def _chunks(level: Level, states: np.ndarray) -> Iterator[tuple[Chain, np.ndarray]]:
    """Yield chunks of these states, which have the samples first, each with a chain set to it."""
    chain = None
    for y in np.split(states, range(CHUNK, len(states), CHUNK)):
        if chain is None or len(y) < CHUNK:
            chain = Chain(level, level.tau, len(y), np.float64)
        chain.y[...] = np.moveaxis(y, 0, -1)
        yield chain, y


def _origin(task: Task, level: Level, states: np.ndarray) -> float:
    """Return 0 or the problem's own centre: the c for which |u - c|^2 better follows phi."""
    phi, space = level.field.measure(task.phi, states), level.problem.space

    def correlation(c: float) -> float:
        energy = np.square(states + space.offset(level.n, c)).reshape(len(states), -1).sum(1)
        with np.errstate(all="ignore"):
            return float(abs(np.corrcoef(energy, phi)[0, 1]))

    return max(0.0, extent.own(task.problem).centre, key=correlation)


def _symmetries(
    task: Task, level: Level, states: np.ndarray, origin: float = 0.0
) -> list[np.ndarray]:
    """Return the symmetries of the equation and phi, each as a mask of the modes that change sign.

    The candidates are the products of the reflections of u about `origin`, and of each direction.
    The best g shares them. They are found by trial on these states, as a mistake only costs time.
    """
    p, i = level.problem, np.arange(1, level.n + 1)
    if not p.diagonal:
        return []
    chain = Chain(level, level.tau, len(states), np.float64)
    offset = p.space.offset(level.n, origin)
    fixed = offset * p.space.dirichlet  # This is the part of u - origin that no path can change.
    fixed.flat[0] += 0 if p.conserved_mean is None else p.conserved_mean + offset.flat[0]

    def invariants(signs: np.ndarray) -> list[np.ndarray]:
        y = (states + offset) * signs - offset
        F = chain.F.untamed(np.moveaxis(y, 0, -1)) * signs[..., None]
        return [F, level.field.measure(task.phi, y), fixed * signs]

    odd = [line.is_sine(i) if p.space.periodic else i % 2 == 0 for line in p.space.lines]
    reflections = [np.ones_like(fixed, bool), *np.meshgrid(*odd, indexing="ij")]
    symmetries, original = [], invariants(np.ones_like(fixed))
    for chosen in itertools.product((0, 1), repeat=len(reflections)):
        flipped = np.tensordot(chosen, reflections, 1) % 2
        with contextlib.suppress(Exception):  # A tabulated f may have no values for the other sign.
            pairs = zip(invariants(1.0 - 2 * flipped), original, strict=True)
            if all(np.abs(a - b).max() <= _ROUND_OFF * np.abs(b).max() for a, b in pairs):
                symmetries.append(flipped)
    return symmetries


def _least_squares(
    task: Task, basis: MonomialBasis, level: Level, states: np.ndarray, weights: np.ndarray
) -> np.ndarray | None:
    """Return the coefficients of g, or None if L or phi is not finite on one of the states.

    Each state's residual is multiplied by its weight. The normal equations are scaled to a unit
    diagonal, and solved by Cholesky's method.
    """
    generator, size = Generator(basis, level), len(basis.even)
    gram, right = np.zeros((size, size)), np.zeros(size)
    for k, (chain, y) in enumerate(_chunks(level, states)):
        design, weight = generator.of_monomials(chain), weights[k * CHUNK :][:CHUNK]
        design[0] = 1  # L 1 = 0, so this row is free to fit the constant.
        design *= weight
        gram += design @ design.T
        right += design @ (weight * level.field.measure(task.phi, y))
    if not (np.isfinite(gram).all() and np.isfinite(right).all()):
        return None
    norms = np.sqrt(gram.diagonal()) + _TINY
    scaled = gram / np.outer(norms, norms) + _RIDGE * size * np.eye(size)
    return scipy.linalg.cho_solve(scipy.linalg.cho_factor(scaled), right / norms) / norms


def _with_hot_paths(
    task: Task, plan: Plan, basis: MonomialBasis, level: Level, training: np.ndarray
) -> np.ndarray | None:
    """Return the coefficients of g from these states and hot ones, or None if those do not suit."""
    p, paths = level.problem, len(training) // OBSERVATIONS // _TRAINING_PER_HOT
    if task.tails or not p.additive:  # A heavy tail would then decide the fit.
        return None
    try:
        hot_level = replace(level, problem=p.replace(g=_HOT_NOISE * p.strength))
        hot = _sample_states(task, plan, hot_level, paths).reshape(-1, *training.shape[1:])
        task.spend(len(hot) * (level.work + len(basis.even)))
        weights = np.r_[np.ones(len(training)), np.full(len(hot), _HOT_WEIGHT)]
        return _least_squares(task, basis, level, np.concatenate([training, hot]), weights)
    except LimitError:
        raise
    except Exception:  # f or phi need not be defined where the equation's own paths never go.
        return None


def fit_tier(
    task: Task, plan: Plan, level: Level, tier: int, settings: _Settings = _TODAY
) -> Fit | None:
    """Fit the g of one tier on this level, and measure its gain by batch means on test paths.

    Return None if the states hardly vary, or if L or phi is not finite on a training state.
    """
    modes, max_terms, paths = settings.tiers[tier]
    states = _sample_states(task, plan, level, paths + paths // _TRAINING_PER_TEST)
    task.spend(OBSERVATIONS * states.shape[1] * (level.work + max_terms))
    training, test = (part.reshape(-1, *states.shape[2:]) for part in np.split(states, [paths], 1))
    varies = np.ptp(training, axis=0).max() > _SAME_STATE * np.abs(training).max()
    if not (level.modes.q.any() and varies):
        return None
    with one_thread():
        arguments = plan.linear, task.problem, np.moveaxis(training, 0, -1), modes, max_terms
        if settings.refined:
            origin = _origin(task, level, training[-paths:])
            symmetries = _symmetries(task, level, training[-paths:], origin)
            basis = MonomialBasis(*arguments, symmetries, _SCALE_EXPONENT, origin)
            coefficients = _with_hot_paths(task, plan, basis, level, training)
        else:
            basis, coefficients = MonomialBasis(*arguments), None
        if coefficients is None:
            coefficients = _least_squares(task, basis, level, training, np.ones(len(training)))
        if coefficients is None:
            return None
        control, measure = Generator(basis, level, coefficients), level.field.measure
        pairs = [(measure(task.phi, y), control(chain)) for chain, y in _chunks(level, test)]
    phi, Lg = np.hstack(pairs).reshape(2, OBSERVATIONS, -1)
    length = OBSERVATIONS // _BATCHES
    before, after = (v.reshape(_BATCHES, length, -1).mean(1).var() for v in (phi, phi - Lg))
    variance = after * (length * _stride(plan, level) * level.tau)
    return Fit(basis, coefficients, float((phi - Lg).std()), variance, before / (after + _TINY))


def _best_fit(total: TelescopingSum, plan: Plan, n: int, tau: float) -> tuple[Fit | None, int]:
    """Return the largest g that repays its fit (None if no g helps), and the n of its level.

    The argument n is that of the pilot's level.
    """
    task, dim = total.task, total.problem.dim

    def level_for(modes: int) -> Level:
        size = max(n // _FEWER_MODES, 1 << math.ceil(math.log2(modes) / dim), _LEAST_N)
        return total.level(total.problem, size, tau)

    settings = _choose_settings(task, plan, level_for(MODES_PER_VARIABLE * _TODAY.tiers[0][0]))
    best, best_n = None, 0
    for tier, (modes, max_terms, paths) in enumerate(settings.tiers):
        level = level_for(settings.modes_per_leading * modes + settings.spare_modes)
        work = paths * OBSERVATIONS * max_terms * (1 + max_terms / _ENTRIES_PER_WORK)
        if best and (
            best.variance * (QUANTILE / task.tol) ** 2 * level.work / tau < work * settings.payback
            or work > task.max_work / _FITS_IN_BUDGET
            or paths * OBSERVATIONS * level.n**dim > _MAX_COEFFICIENTS
        ):
            break
        fit = fit_tier(task, plan, level, tier, settings)
        if fit is None or fit.gain < (_FURTHER_GAIN * best.gain if best else _FIRST_GAIN):
            break
        best, best_n = fit, level.n
    return best, best_n


def _generator_terms(total: TelescopingSum, plan: Plan, pilot_n: int) -> list[AverageTerm]:
    """Set the sum to a control L g, and return the base term and the first difference in n.

    If no L g helps, leave the sum without a control, and return no terms.
    """
    task, tau = total.task, plan.tau * _STEP_SHARE
    total.problem = task.problem.replace(u0=plan.typical)
    total.fit, n = _best_fit(total, plan, pilot_n, tau)
    if fit := total.fit:
        # From a typical state, the initial bias is about the standard deviation of the slow part of
        # phi - L g, and fades like exp(-rate t). The burn-in is no longer than the pilot's.
        slow = math.sqrt(fit.variance * plan.rate / 2)
        fade = max(_LEAST_BURN_IN, math.log(_BURN_IN_BIAS * slow / task.tol + 1)) / plan.rate
        plan = replace(plan, tau=tau, burn_in=math.ceil(min(fade, plan.burn_in) / tau) * tau)
        base = total.average_term("base", plan, n)
        # g was fitted on n modes. If the measure is very narrow, more modes can take s far from the
        # values that it was fitted on. So first let s sum over all modes. Failing that, let it sum
        # over only those n, and ask only that the difference vary less than phi itself.
        for energy_n, factor in ((None, _VARIANCE_FACTOR), (n, fit.gain)):
            fit.basis.energy_n = energy_n
            finer = total.average_term("space", plan, 2 * n)
            stderr = finer.sample_stderr
            if stderr < task.tol / _SMALL_STDERR or stderr**2 * finer.time < factor * fit.variance:
                return [base, finer]
    total.problem, total.fit = task.problem, None
    return []


def _linear_terms(total: TelescopingSum, plan: Plan, n: int, rival: Term) -> list[AverageTerm]:
    """Set the sum to the linearised control, and return its base term, if that beats the rival.

    They are compared by variance times work. Otherwise leave the sum as it is, and return no terms.
    """
    before = total.problem, total.fit
    total.problem, total.fit, total.linear_control = total.task.problem, None, True
    # The step and phi were chosen for the user's equation, and may not suit the linearised one.
    with contextlib.suppress(FloatingPointError):
        base = total.average_term("base", plan, n)
        if base.sample_stderr**2 * base.work < rival.sample_stderr**2 * rival.work / _LINEAR_GAIN:
            return [base]
    (total.problem, total.fit), total.linear_control = before, False
    return []


def first_terms(total: TelescopingSum, plan: Plan, n: int, control: bool) -> list[AverageTerm]:
    """Set the sum to the control variate that serves best, if any, and return its first terms."""
    task, p = total.task, total.task.problem
    if not control:
        return [total.average_term("base", plan, n)]
    event = bool(task.tails and task.tails.flat)  # No polynomial fits an indicator.
    fitted = [] if event else _generator_terms(total, plan, n)
    terms = fitted or [total.average_term("base", plan, n)]
    if fitted and terms[0].work * (QUANTILE * terms[0].sample_stderr / task.tol) ** 2 < _CHEAP_WORK:
        return terms
    if task.tails and not event:  # Under the linearised equation, the tail may be far heavier.
        return terms
    if not p.diagonal or p.f.variables != ("u",) or not p.noise_variances(n).any():
        return terms
    return _linear_terms(total, plan, n, terms[0]) or terms
