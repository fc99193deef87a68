"""What a run is to compute: levels on one noise stream, and what to record of them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import user_scheme
from .._engine import choice
from .._equation import basis, covariance
from .._equation.nufft import FAST
from .._reading import inputs
from .._reading.functions import Pointwise
from .._reading.observables import Observable
from .level import Level, built_in
from .rates import rates as rates_of
from .start import Start

PRECISIONS: dict[str, basis.Real] = {"double": np.float64, "mixed": np.float32}
_BUMP = 32  # numbers that a fast transform keeps for each point
BLOCK = 2**16  # most coefficients in a block; smaller ones lose time to NumPy's call overhead


@dataclass(frozen=True)
class Probe:
    """A weighted sum of phi over levels: at each mark, or averaged in time up to each mark.

    An average takes the multiples of `stride` that are at least `start`, counted in fine steps.
    """

    weights: tuple[tuple[int, float], ...]
    start: int | None = None
    stride: int = 1

    @classmethod
    def read(
        cls, weights: dict[int, float], burn_in: Any, T: float, tau: float, fine: float
    ) -> Probe:
        """A probe of a level with step tau. With `burn_in` None it does not average."""
        if burn_in is None:
            return cls(tuple(weights.items()))
        time, stride = inputs.nonnegative("burn_in", burn_in), round(tau / fine)
        inputs.at_most("burn_in", time * (1 - 1e-13), "T", T)
        return cls(tuple(weights.items()), math.ceil(time / tau * (1 - 1e-13)) * stride, stride)

    def measure(
        self, phis: Callable[[int], np.ndarray], state: Callable[[int], np.ndarray]
    ) -> np.ndarray:
        """Its value, given how to get the test functions and the coefficients of a level."""
        return np.asarray(sum(weight * phis(k) for k, weight in self.weights))


class Distance(Probe):
    """The squared L2 distance of a level from a finer one, whatever phi is."""

    def measure(
        self, phis: Callable[[int], np.ndarray], state: Callable[[int], np.ndarray]
    ) -> np.ndarray:
        coarse, fine = (state(k) for k, _ in self.weights)
        gap = fine.copy()
        gap[(slice(None), *basis.first(coarse.shape[1], coarse.ndim - 1))] -= coarse
        return np.square(gap.reshape(len(gap), -1)).sum(1)


@dataclass
class Job:
    """Levels to advance for `steps` steps of size `tau`.

    At each of the `marks` (step numbers, rising) it records the probes, or if there are none,
    the state of the first level. The constructor refuses what is invalid or too large.
    """

    levels: Sequence[Level]
    tau: float
    marks: Sequence[int]
    samples: Any
    seed: Any
    precision: str
    phis: Sequence[Observable] = ()
    probes: Sequence[Probe] = ()
    stream: tuple[int, ...] = ()  #: tells apart jobs that need independent noise from one seed
    blocks: Any = None
    _start: Start | None = None  #: in place of each level's own

    def __post_init__(self) -> None:
        #: Once it has run, a few final states of each level; None if an old checkpoint lacks them.
        self.last: list[np.ndarray | None] = []
        self.samples = inputs.count("samples", self.samples)
        self.seed = inputs.seed("seed", self.seed)
        self.precision = inputs.choice("precision", self.precision, PRECISIONS)
        size = self.samples * self.n**self.dim
        if self.blocks is None:  # an even number, so that two workers share them equally
            self.blocks = min(self.samples, 2 * math.ceil(size / BLOCK / 2) if size >= 2048 else 1)
        self.blocks = inputs.count("blocks", self.blocks, most=self.samples)
        self._given = self.levels  # as a release ran them
        what = f"n = {self.n} in dim = {self.dim}"
        inputs.require_memory(what, self.block_bytes, "Lower n")
        columns = len(self.probes) * len(self.phis)
        inputs.require_memory(
            f"{columns} results at each of {len(self.marks):,} times",
            24.0 * len(self.marks) * columns * (columns + self.block_size(0)),
            "Ask for fewer",
        )
        for level in self.levels:
            level.prepare()
            for phi in self.phis:
                level.field.check(phi)
        self.levels = [user_scheme.uncut(level) for level in self.levels]
        user_scheme.require_sound(self.levels, self.blocks, self.block_size(0))
        self._mix()
        self.engine = choice.engine(self)
        for level in {level.n: level for level in self.levels}.values():
            for phi in self.phis:
                phi.check(level.n, self.dim, level.start)

    def _mix(self) -> None:
        """Find the matrices that correlate the normals, and which of them serves each level.

        Levels of one problem share the finest one's, so that they see the same noise.
        """
        self.mixers: list[np.ndarray] = []
        self.sources: list[int | None] = []
        made: dict[tuple[int, bool, bytes], int] = {}
        for level in self.levels:
            p = level.problem
            if not p.covariance:
                self.sources.append(None)
                continue
            n = max(other.n for other in self.levels if other.problem is p)
            own = self._rates(level, n)
            key = (id(p), level.convolved, b"" if own is None else own.tobytes())
            if key not in made:
                matrix, made[key] = p.noise_covariance(n), len(self.mixers)
                if level.convolved:
                    rates = p.eigenvalues(n) if own is None else own
                    matrix = covariance.convolved(matrix, rates, self.tau)
                self.mixers.append(covariance.root(matrix))
            self.sources.append(made[key])

    def _rates(self, level: Level, n: int) -> np.ndarray | None:
        """The rates in the convolutions that a level's normals stand for, unless they are lam."""
        if not level.convolved or built_in(level.scheme):
            return None
        return rates_of(level.scheme, level.problem.eigenvalues(n), self.tau)

    @property
    def user_code(self) -> list[Any]:
        """The callables and schemes that run in its steps and are not the library's own."""
        problems = [level.problem for level in self.levels]
        functions = [h for p in problems for h in (p.f, p.g, p.operator, p.mobility)]
        return [
            *(f.function for f in functions if isinstance(f, Pointwise)),
            *(phi.function for phi in self.phis if not phi.typed),
            *(level.scheme for level in self.levels if not built_in(level.scheme)),
        ]

    @property
    def averages(self) -> list[tuple[int, Probe]]:
        """The probes that average in time, with their places."""
        return [(k, probe) for k, probe in enumerate(self.probes) if probe.start is not None]

    @property
    def steps(self) -> int:
        return self.marks[-1]

    @property
    def n(self) -> int:
        return max(level.n for level in self.levels)

    @property
    def dim(self) -> int:
        return self.levels[0].problem.dim

    def stride(self, level: Level) -> int:
        """Fine steps in one step of the level."""
        return round(level.tau / self.tau)

    def block_size(self, block: int) -> int:
        """Samples in a block. It depends on the job alone, never on the workers."""
        unit = 4 if self.samples >= 4 * self.blocks else 1  # FFTs take four samples at a time
        units = -(-self.samples // unit)
        edges = (-(-k * units // self.blocks) * unit for k in (block + 1, block))
        return int(min(next(edges), self.samples) - next(edges))

    @property
    def block_bytes(self) -> float:
        """A generous estimate of the memory that one worker needs."""
        total = 0.0
        for level in self.levels:
            m = float(level.points(level.n))
            dense = self.dim > 1 or level.n <= FAST
            buffers = 1 + len(level.problem.f.variables[1:]) + 2 * (not level.problem.additive)
            total += self.block_size(0) * (20 * level.n**self.dim + 5 * buffers * m**self.dim)
            total += 4 * buffers * m * (level.n if dense else _BUMP)
        fine = (8 if self.dim == 1 else 4) * self.n  # points in a direction, for features of phi
        total += sum(
            4 * self.block_size(0) * fine**self.dim + 3 * fine * min(self.n, FAST)
            for phi in self.phis
            if any(f.h for f in phi.features)
        )
        return 8 * total

    @property
    def work(self) -> float:
        """Grid-point steps in the job, a measure of its cost that is the same on any machine."""
        return self.samples * sum(
            level.work * self.steps / self.stride(level) for level in self.levels
        )
