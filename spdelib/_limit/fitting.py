"""Choose the polynomial g of a control by least squares, and judge it on other paths."""

from __future__ import annotations

import contextlib
import itertools
import math
import os
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from .._discrete.chain import Chain
from .._discrete.job import Job
from .._discrete.level import Level
from .._engine.ensemble import states
from .._engine.storage import checkpoint
from .._engine.storage.checkpoint import FRESH
from .._reading.fast_numpy import one_thread
from .generator import Generator, Polynomials
from .pilot import Plan
from .task import LimitError, Task

# A change to these numbers can change g, and with it the keys of checkpoints.

#: Ever richer polynomials: modes of their own, monomials, and the paths that fit them.
TIERS = ((4, 64, 64), (6, 260, 128), (8, 500, 192))
LOOKS = 64  # on each path: many, as each path first has to settle
CHUNK = 1024  # states at once: enough for quick matrix products, and a cap on their memory
_SETTLE = 3  # times the time in which paths forget, before the first look: exp(-3) is 5%
# Looks in the time in which paths forget. Closer ones take fewer steps, but are more alike.
_LOOKS_PER_MEMORY = 4
# For so many paths that fit g, one more judges it. A rough measure of its gain will do.
_FITTING_PER_JUDGE = 3
# The looks of a judging path are averaged in so many batches. More give a steadier variance, but
# each must outlast the time in which paths forget; these last about four times as long.
_BATCHES = 4
# The best g gives L g = phi - mean at any state, so a fit may use rare states. Half as many
# paths again run under so much more noise, and count little. That tames L g in the tails.
_HEAT, _HOT_WEIGHT = 1.4, 0.2
_PLAIN_PER_HOT = 2  # paths; more hot ones would reach rarer states, and cost more
_LATER = 1.5  # see `Polynomials`: low powers need no hold by asinh, and could not undo its bend
_RIDGE = 1e-13  # for each monomial, which keeps the normal equations positive despite round-off
_SAME = 1e-10  # a relative difference that is round-off
_STILL = (
    1e-6  # states that differ by less, relatively, count as one: in float32 it is near round-off
)
_TINY = 1e-300  # keeps a divisor from 0, and changes none of an ordinary size


@dataclass(frozen=True)
class Fit:
    """A polynomial, and what paths that did not fit it showed."""

    basis: Polynomials
    coefficients: np.ndarray
    deviation: float  #: of phi - L g
    variance: float  #: of its average over a unit of time
    gain: float  #: how many times smaller that is than for phi

    def control(self, level: Level) -> Generator:
        return Generator(self.basis, level, self.coefficients)


def _chunks(level: Level, y: np.ndarray) -> Iterator[tuple[Chain, np.ndarray]]:
    """These states, with the samples first, as the states of a chain and as they are."""
    chain = None
    for part in np.split(y, range(CHUNK, len(y), CHUNK)):
        if chain is None or len(part) < CHUNK:
            chain = Chain(level, level.tau, len(part), np.float64)
        chain.y[...] = np.moveaxis(part, 0, -1)
        yield chain, part


def _symmetries(task: Task, level: Level, states: np.ndarray) -> list[np.ndarray]:
    """The changes of sign, among u -> -u and the mirrors, that the equation and phi do not notice.

    The best g shares them. They are found by trial, as a mistake here could only cost time.
    """
    p, i = level.problem, np.arange(1, level.n + 1)
    if not p.diagonal:
        return []
    chain = Chain(level, level.tau, len(states), np.float64)
    fixed = p.space.lift_coefficients(level.n)  # the part of u that no path can change
    fixed.flat[0] += p.conserved_mean or 0

    def seen(signs: np.ndarray) -> list[np.ndarray]:
        F = chain.F.untamed(np.moveaxis(states * signs, 0, -1)) * signs[..., None]
        return [F, level.field.measure(task.phi, states * signs), fixed * signs]

    odd = [line.is_sine(i) if p.space.periodic else i % 2 == 0 for line in p.space.lines]
    mirrors = [np.ones_like(fixed, bool), *np.meshgrid(*odd, indexing="ij")]
    found, plain = [], seen(np.ones_like(fixed))
    for chosen in itertools.product((0, 1), repeat=len(mirrors)):
        marks = np.tensordot(chosen, mirrors, 1) % 2
        with contextlib.suppress(Exception):  # a table may have no values of the other sign
            pairs = zip(seen(1.0 - 2 * marks), plain, strict=True)
            if all(np.abs(a - b).max() <= _SAME * np.abs(b).max() for a, b in pairs):
                found.append(marks)
    return found


def _job(task: Task, plan: Plan, level: Level, paths: int, stream: tuple[int, ...]) -> Job:
    first, every = math.ceil(_SETTLE / (plan.rate * level.tau)), _every(plan, level)
    marks = range(first, first + LOOKS * every, every)
    return Job([level], level.tau, marks, paths, task.seed, task.precision, stream=stream)


def _sample(task: Task, plan: Plan, level: Level, paths: int) -> np.ndarray:
    """States well after the start, of shape (LOOKS, paths, modes...)."""
    job = _job(task, plan, level, paths, task.stream())
    task.spend(job.work)
    return states(job, task.workers, task.options)


def earlier_tiers(task: Task, plan: Plan, level: Level) -> tuple[tuple[int, ...], ...]:
    """Return the tiers of an earlier release if that began this limit's checkpoint, or else ()."""
    if (folder := task.options.get("checkpoint")) is None or FRESH in os.environ:
        return ()

    def first_fit(paths: int) -> Job:
        return _job(task, plan, level, paths + paths // _FITTING_PER_JUDGE, (task.streams + 1,))

    return checkpoint.old_keys.tiers_begun(folder, first_fit)


def _every(plan: Plan, level: Level) -> int:
    """Steps from one look to the next: about a quarter of the time in which paths forget."""
    return max(1, round(1 / (_LOOKS_PER_MEMORY * plan.rate * level.tau)))


def _with_hot_paths(
    task: Task, plan: Plan, basis: Polynomials, level: Level, own: np.ndarray
) -> np.ndarray | None:
    """The coefficients of g, from these states and rarer ones. None if there are none to use."""
    p = level.problem
    if task.tails or not p.additive:  # a heavy tail would then decide the fit
        return None
    try:
        hot = replace(level, problem=p.replace(g=_HEAT * p.strength))
        paths = len(own) // LOOKS // _PLAIN_PER_HOT
        more = _sample(task, plan, hot, paths).reshape(-1, *own.shape[1:])
        task.spend(len(more) * (level.work + len(basis._even)))
        weights = np.r_[np.ones(len(own)), np.full(len(more), _HOT_WEIGHT)]
        return _least_squares(task, basis, level, np.concatenate([own, more]), weights)
    except LimitError:
        raise
    except Exception:  # f or phi need not be defined where the equation's own paths never go
        return None


def _least_squares(
    task: Task, basis: Polynomials, level: Level, states: np.ndarray, weights: np.ndarray
) -> np.ndarray | None:
    """The coefficients of g. None if L or phi is not finite on one of the states."""
    generator, size = Generator(basis, level), len(basis._even)
    gram, right = np.zeros((size, size)), np.zeros(size)
    for k, (chain, y) in enumerate(_chunks(level, states)):
        design, weight = generator.each(chain), weights[k * CHUNK :][:CHUNK]
        design[0] = 1  # L 1 = 0, so its place serves the mean
        design *= weight
        gram += design @ design.T
        right += design @ (weight * level.field.measure(task.phi, y))
    if not (np.isfinite(gram).all() and np.isfinite(right).all()):
        return None
    norms = np.sqrt(gram.diagonal()) + _TINY
    scaled = gram / np.outer(norms, norms) + _RIDGE * size * np.eye(size)
    return scipy.linalg.cho_solve(scipy.linalg.cho_factor(scaled), right / norms) / norms  # type: ignore[no-any-return]


def fit(task: Task, plan: Plan, level: Level, tier: int) -> Fit | None:
    """The best g of a tier, on this level. None if the states hardly vary."""
    modes, most, paths = (task.earlier_tiers or TIERS)[tier]
    found = _sample(task, plan, level, paths + paths // _FITTING_PER_JUDGE)
    task.spend(LOOKS * found.shape[1] * (level.work + most))
    own, others = (part.reshape(-1, *found.shape[2:]) for part in np.split(found, [paths], 1))
    if not level.modes.q.any() or not np.ptp(own, axis=0).max() > _STILL * np.abs(own).max():
        return None
    with one_thread():
        given = plan.linear, task.problem, np.moveaxis(own, 0, -1), modes, most
        if task.earlier_tiers:
            basis, coefficients = Polynomials(*given), None
        else:
            basis = Polynomials(*given, _symmetries(task, level, own[-paths:]), _LATER)
            coefficients = _with_hot_paths(task, plan, basis, level, own)
        if coefficients is None:
            coefficients = _least_squares(task, basis, level, own, np.ones(len(own)))
        if coefficients is None:
            return None
        control = Generator(basis, level, coefficients)
        pairs = [
            (level.field.measure(task.phi, y), control(chain))
            for chain, y in _chunks(level, others)
        ]
    plain, subtracted = np.hstack(pairs).reshape(2, LOOKS, -1)
    before, after = (
        values.reshape(_BATCHES, LOOKS // _BATCHES, -1).mean(1).var()
        for values in (plain, plain - subtracted)
    )
    span = LOOKS // _BATCHES * _every(plan, level) * level.tau
    return Fit(
        basis,
        coefficients,
        float((plain - subtracted).std()),
        after * span,
        before / (after + _TINY),
    )
