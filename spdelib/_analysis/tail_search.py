"""Cheap stand-ins for the law of phi, as functions of standard normals, to search its tail in.

The far tail of a function of standard normals, by subset simulation (Au and Beck).

Each stage keeps the quarter of a population that lies furthest out, and copies and shakes it
while it stays that far out. So stage k samples the rarest 4^-k of the law, in whichever
directions that lies.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import exprel, ndtri

from .._discrete.job import Job
from .._discrete.level import Level
from .._discrete.probes import Probe
from .._engine.block import Block
from .._equation import basis
from .._equation.schemes import SCHEMES
from .._reading.observables import Observable
from ..core import noise

POPULATION, _KEPT = 512, 128
_SHAKES = 6  # Metropolis steps in a stage
_ACCEPTED = 0.35  # the share of steps that their length is adapted to
_LIGHT = 30.0  # up to this kurtosis of the first population, about twice that of r^2, it will do
#: A stage is the last if it adds this share of what the largest added to the fourth moment.
_SPENT = 1e-2


@dataclass(frozen=True)
class Tail:
    """Distances from the median, from the largest down, each with its probability."""

    distance: np.ndarray
    weight: np.ndarray

    @classmethod
    def of(cls, distance: np.ndarray, weight: np.ndarray) -> Tail:
        order = np.argsort(-distance)
        return cls(distance[order], weight[order])

    @property
    def kurtosis(self) -> float:
        square = (self.distance / self.distance.max(initial=0)) ** 2
        return float((square**2 @ self.weight) / (square @ self.weight) ** 2)

    @property
    def typical(self) -> float:
        """The median distance."""
        return float(self.distance[np.argmax(self.weight.cumsum() > 0.5)])

    def part(self, share: float) -> float:
        """How much of the mean distance lies in the furthest `share` of the law."""
        shares, parts = (
            np.append(0, v.cumsum()) for v in (self.weight, self.weight * self.distance)
        )
        return float(np.interp(share, shares, parts))


def explore(
    function: Callable[[np.ndarray], np.ndarray], shape: tuple[int, ...], stages: int
) -> Tail | None:
    """The tail of a function of normals of shape (*shape, samples). None if it is plainly light.

    The function is NaN where it is not defined.
    """
    bits, normals = noise.bits(0, 1), noise.Normals((math.prod(shape), POPULATION))
    z = normals.draw(bits)[0].astype(float)
    values = function(z.reshape(*shape, -1))
    if not np.isfinite(values).all():
        return None
    middle = np.median(values)
    distance = np.abs(values - middle)
    weight = np.full(POPULATION, 1 / POPULATION)
    if not Tail.of(distance, weight).kurtosis > _LIGHT:
        return None
    distances, weights, step, fourth = [], [], 0.6, 0.0
    for _ in range(stages):
        order = np.argsort(-distance, kind="stable")
        kept, left = order[:_KEPT], order[_KEPT:]
        distances.append(distance[left])
        weights.append(weight[left])
        floor, copies = distance[left[0]], np.tile(kept, POPULATION // _KEPT)
        added = floor**4 * weight[0]
        fourth = max(fourth, added)
        z, distance, weight = z[..., copies], distance[copies], weight * _KEPT / POPULATION
        if added < _SPENT * fourth or math.isinf(floor):
            break
        for _ in range(_SHAKES // 2):
            for fresh in normals.draw(bits):
                moved = math.sqrt(1 - step**2) * z + step * fresh  # which keeps the normal law
                there = np.abs(function(moved.reshape(*shape, -1)) - middle)
                inside = there >= floor
                z, distance = np.where(inside, moved, z), np.where(inside, there, distance)
                step = min(1.0, step * math.exp(inside.mean() - _ACCEPTED))
    return Tail.of(np.concatenate([*distances, distance]), np.concatenate([*weights, weight]))


_Z = np.linspace(-11, 11, 89)  # the normal values at which the quantiles of a mode are kept
_STATE_MODES = {1: 64, 2: 8, 3: 4}  # in each direction
_PATH_MODES, _PATH_STEPS = {1: 8, 2: 3, 3: 2}, 32
_LONGEST = 2.0  # relaxation times of the first wave: longer steps give another law
_STATE_STAGES = 32  # to a probability of 5e-20, far beyond what any budget samples
_PATH_STAGES = 10  # to 1e-6, as paths are dearer


def _quantiles(points: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Those that match _Z, for a density that is exponential between weighted points."""
    log = np.log(np.maximum(weights, 1e-300))
    masses = np.exp(np.maximum(log[1:], log[:-1])) * exprel(-np.abs(np.diff(log)))
    masses /= masses.sum()
    below, above = masses.cumsum()[:-1], masses[::-1].cumsum()[::-1][1:]
    return np.interp(_Z, np.where(below < above, ndtri(below), -ndtri(above)), points[1:-1])


class Settled:
    """Independent modes: the leading ones as along their lines, and the others Gaussian."""

    def __init__(self, level: Level, lines: Sequence[tuple[np.ndarray, np.ndarray]]) -> None:
        self.level, p = level, level.problem
        self.leading: dict[tuple[Any, ...], np.ndarray] = {}
        rates, normal = [], np.exp(-(_Z**2) / 2) / np.exp(-(_Z**2) / 2).sum()
        self.slope = 0.0  #: of f, as the last leading mode feels it
        for states, weights in lines:
            mode = np.unravel_index(np.ptp(states[0], axis=0).argmax(), states.shape[2:])
            each = map(_quantiles, states[(..., *mode)], weights)
            self.leading[mode] = values = np.mean(list(each), axis=0)
            rates.append(level.modes.q[mode] / (2 * normal @ (values - normal @ values) ** 2))
            if p.additive and (mobility := p.linear_part.mobilities(level.n)[mode]):
                self.slope = (p.eigenvalues(level.n)[mode] - rates[-1]) / mobility
        self.rate = min(rates, default=p.lam_wave)  #: at which the slowest of them relaxes

    def tail(self, phi: Observable, whole: bool) -> Tail | None:
        """The tail of phi on the level's modes, or with `whole` on those of the equation."""
        level, p = self.level, self.level.problem
        n = _STATE_MODES[p.dim] if whole and phi.typed else min(level.n, _STATE_MODES[p.dim])
        rate = np.maximum(p.linear_part.rates(n, self.slope), self.rate)
        mean = p.rest_state(n) + p.linear_part.mobilities(n) * np.nan_to_num(p.forcing(n)) / rate
        deviation = np.sqrt(p.noise_variances(n) * p.strength**2 / (2 * rate))

        def values(z: np.ndarray) -> np.ndarray:
            y = mean[..., None] + deviation[..., None] * z
            for mode, quantiles in self.leading.items():
                y[mode] = np.interp(z[mode], _Z, quantiles)
            y = y if phi.typed else basis.resize(y, level.n, p.dim)
            try:
                return level.field.measure(phi, np.moveaxis(y, -1, 0))
            except Exception:  # a table may end before the search does
                return np.full(POPULATION, np.nan)

        return explore(values, mean.shape, _STATE_STAGES)


class _Given:
    """Normals for a block that are not drawn."""

    def __init__(self, z: np.ndarray) -> None:
        self.z = z

    def draw(self, generator: Any) -> list[np.ndarray]:
        return list(self.z)


def tail_of_paths(job: Job, phi: Observable, mark: int, probe: Probe) -> Tail | None:
    """The tail of what a probe of one level records at a mark, from coarse copies of its paths."""
    level, T = job.levels[probe.weights[0][0]], job.output_steps[mark] * job.tau
    dim, steps = job.dim, round(T / level.tau)
    if level.n > _PATH_MODES[dim] and not phi.typed:
        return None
    level = replace(level, n=min(level.n, _PATH_MODES[dim]), grid=None)
    if steps > _PATH_STEPS:
        if T / _PATH_STEPS * level.problem.lam_wave > _LONGEST:
            return None
        steps, tamed = _PATH_STEPS, level.tamed or not level.problem.affine
        level = replace(level, tau=T / steps, scheme=SCHEMES["etd2"], tamed=tamed)
    start = None if probe.start is None else math.floor(probe.start * job.tau / level.tau)
    probes = [Probe(((0, 1.0),), start)]
    coarse = Job([level], level.tau, [steps], POPULATION, 0, "double", [phi], probes, blocks=1)

    def values(z: np.ndarray) -> np.ndarray:
        block = Block(coarse, 0)
        block.normals = _Given(z)  # type: ignore[assignment]
        try:
            block.run(math.inf)
        except Exception:  # f and phi need only be defined where the job itself went
            return np.full(POPULATION, np.nan)
        return block.records[0, 0, 0]

    return explore(values, (steps, *(level.n,) * dim), _PATH_STAGES)
