"""Choose the polynomial g of a control by least squares, and judge it on other paths."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ..engine.chain import Chain
from ..engine.ensemble import states
from ..engine.job import Job
from ..engine.level import Level
from ..reading.kernels import one_thread
from .generator import Generator, Polynomials
from .pilot import Plan
from .task import Task

#: Ever richer polynomials: modes of their own, monomials, and the paths that fit them.
TIERS = ((4, 64, 96), (6, 260, 384), (8, 800, 1536))
LOOKS = 64  # on each path
CHUNK = 1024  # states at once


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


def fit(task: Task, plan: Plan, level: Level, tier: int) -> Fit | None:
    """The best g of a tier, on this level. None if the states hardly vary."""
    modes, most, paths = TIERS[tier]
    every = max(1, round(1 / (4 * plan.rate * level.tau)))
    first = math.ceil(3 / (plan.rate * level.tau))
    marks = range(first, first + LOOKS * every, every)
    job = Job(
        [level],
        level.tau,
        marks,
        paths + paths // 3,
        task.seed,
        task.precision,
        stream=task.stream(),
    )
    task.spend(job.work + LOOKS * job.samples * (level.work + most))
    found = states(job, task.workers, task.options)
    own, others = (part.reshape(-1, *found.shape[2:]) for part in np.split(found, [paths], 1))
    if not level.q.any() or not np.ptp(own, axis=0).max() > 1e-6 * np.abs(own).max():
        return None
    with one_thread():
        basis = Polynomials(plan.linear, task.problem, np.moveaxis(own, 0, -1), modes, most)
        generator, size = Generator(basis, level), len(basis.powers)
        gram, right = np.zeros((size, size)), np.zeros(size)
        for chain, y in _chunks(level, own):
            design = generator.each(chain)
            design[0] = 1  # L 1 = 0, so its place serves the mean
            gram += design @ design.T
            right += design @ level.measure(task.phi, y)
        if not (np.isfinite(gram).all() and np.isfinite(right).all()):
            return None
        norms = np.sqrt(gram.diagonal()) + 1e-300
        scaled = gram / np.outer(norms, norms) + 1e-13 * size * np.eye(size)
        coefficients = (
            scipy.linalg.cho_solve(scipy.linalg.cho_factor(scaled), right / norms) / norms
        )
        control = Generator(basis, level, coefficients)
        pairs = [
            (level.measure(task.phi, y), control(chain)) for chain, y in _chunks(level, others)
        ]
    plain, subtracted = np.hstack(pairs).reshape(2, LOOKS, -1)
    before, after = (
        values.reshape(4, LOOKS // 4, -1).mean(1).var() for values in (plain, plain - subtracted)
    )
    span = LOOKS // 4 * every * level.tau
    return Fit(
        basis,
        coefficients,
        float((plain - subtracted).std()),
        after * span,
        before / (after + 1e-300),
    )
