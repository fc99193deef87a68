"""What a run is to compute: levels on one noise stream, and what to record of them."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TypedDict

import numpy as np

from ..equation import basis
from ..equation.problem import Problem, checked
from ..equation.schemes import SCHEMES, Scheme
from ..reading import inputs
from ..reading.formula import Formula
from ..reading.functions import Observable, Pointwise
from ..reading.grammar import shown

PRECISIONS: dict[str, basis.Real] = {"double": np.float64, "mixed": np.float32}
PROJECTIONS = ("galerkin", "collocation")
BLOCK = 2**16  # most coefficients in a block; smaller ones lose time to NumPy's call overhead


class Options(TypedDict, total=False):
    """The less common keywords of the functions that simulate."""

    projection: str  #: "galerkin" (the default), or "collocation" for the plain n-point rule
    grid: int | None  #: quadrature points in each direction for the Galerkin projection
    tamed: bool  #: divide F by sqrt(1 + tau^2 |F|^2), so that large data stay finite
    blocks: int | None  #: how many blocks to cut the samples into; it changes what a seed draws
    checkpoint: str | Path | None  #: a folder to save progress in and to resume from
    progress: bool | None  #: show a bar; by default only when someone is watching


@dataclass(frozen=True)
class Level:
    """One discretisation of one problem."""

    problem: Problem
    n: int
    tau: float
    scheme: Scheme
    projection: str = "galerkin"
    grid: int | None = None
    tamed: bool = False
    tail: float = 0.0  #: added to r^2 in formulas for phi: the energy of the modes left out

    @classmethod
    def read(cls, problem: Any, n: Any, tau: Any, scheme: Any, options: Options) -> Level:
        """A level from a user's arguments."""
        for name in options.keys() - Options.__optional_keys__:
            known = [*Options.__annotations__, "scheme", "samples", "seed", "workers", "precision"]
            raise TypeError(f"unknown argument {name}: {inputs.nearest(name, known)}")
        n, grid = inputs.count("n", n), options.get("grid")
        projection = inputs.choice("projection", options.get("projection", "galerkin"), PROJECTIONS)
        if grid is not None and projection == "collocation":
            raise ValueError(f"grid = {shown(grid)} needs projection = 'galerkin'; leave it out")
        return cls(
            checked(problem),
            n,
            inputs.positive("tau", tau),
            read_scheme(scheme),
            projection,
            None if grid is None else inputs.count("grid", grid, least=n + 1),
            inputs.flag("tamed", options.get("tamed", False)),
        )

    @cached_property
    def live(self) -> int:
        """How many modes in each direction the scheme leaves different from zero."""
        p = self.problem
        room = self.scheme.cutoff / self.tau / (p.lam1 / p.dim) - (p.dim - 1)
        return int(min(self.n, math.sqrt(max(room, 0)) + 1))

    @cached_property
    def start(self) -> np.ndarray:
        """The coefficients of u0."""
        return self.problem.initial(self.n)

    @cached_property
    def q(self) -> np.ndarray:
        """The eigenvalues of Q."""
        return self.problem.noise_variances(self.n)

    def __getstate__(self) -> dict[str, Any]:
        """A worker gets the values of q and u0, and not the callables that gave them."""
        problem, values = copy.copy(self.problem), {"q": self.q, "u0": self.start}
        vars(problem).update(
            {k: v for k, v in values.items() if isinstance(vars(problem)[k], Pointwise)}
        )
        return {**vars(self), "problem": problem}

    @property
    def work(self) -> int:
        """Grid points in one step of one sample. An affine f needs no grid, only the modes."""
        return int(
            (self.live if self.problem.affine else self.points(self.live)) ** self.problem.dim
        )

    def points(self, n: int) -> int:
        """Quadrature points in each direction when n modes are in use."""
        if self.projection == "collocation":
            return self.n
        return self.grid or basis.grid_size(n, self.problem.dim)


def built_in(scheme: Scheme) -> bool:
    """Whether a scheme is one of the library's, unchanged."""
    return type(scheme).__module__ == Scheme.__module__ and not vars(scheme)


def read_scheme(scheme: Any) -> Scheme:
    """A scheme from its name, or as it is."""
    if isinstance(scheme, Scheme):
        return scheme
    return SCHEMES[inputs.choice("scheme", scheme, SCHEMES)]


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

    def __post_init__(self) -> None:
        self.samples = inputs.count("samples", self.samples)
        self.seed = inputs.seed("seed", self.seed)
        self.precision = inputs.choice("precision", self.precision, PRECISIONS)
        size = self.samples * self.n**self.dim
        if self.blocks is None:  # an even number, so that two workers share them equally
            self.blocks = min(self.samples, 2 * math.ceil(size / BLOCK / 2) if size >= 2048 else 1)
        self.blocks = inputs.count("blocks", self.blocks, most=self.samples)
        what = f"n = {self.n} in dim = {self.dim}"
        inputs.require_memory(what, self.block_bytes, "Lower n")
        columns = len(self.probes) * len(self.phis)
        inputs.require_memory(
            f"{columns} results at each of {len(self.marks):,} times",
            24.0 * len(self.marks) * columns * (columns + self.block_size(0)),
            "Ask for fewer",
        )
        for level in self.levels:
            _ = level.q, level.start  # found once, here, so that their errors come early
        for level in {level.n: level for level in self.levels}.values():
            for phi in self.phis:
                phi.check(level.n, self.dim, level.start)

    @property
    def user_code(self) -> list[Any]:
        """The callables and schemes that run in its steps and are not the library's own."""
        functions = [level.problem.f for level in self.levels]
        return [
            *(f.function for f in functions if isinstance(f, Pointwise)),
            *(phi.function for phi in self.phis if not isinstance(phi.function, Formula)),
            *(level.scheme for level in self.levels if not built_in(level.scheme)),
        ]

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
            dense = self.dim > 1 or level.projection == "collocation"
            total += self.block_size(0) * (20 * level.n**self.dim + 5 * m**self.dim)
            total += 4 * m * level.n if dense else 0
        return 8 * total

    @property
    def work(self) -> float:
        """Grid-point steps in the job, a measure of its cost that is the same on any machine."""
        return self.samples * sum(
            level.work * self.steps / self.stride(level) for level in self.levels
        )
