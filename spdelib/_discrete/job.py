"""A job says what a run is to compute: levels on common noise, and what to record of them."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypedDict

import numpy as np

from .._equation import basis, covariance
from .._equation.quadrature.integrand import warn_if_unresolved
from .._equation.schemes import built_in, has_advance
from .._reading import inputs
from .._reading.functions import Pointwise
from .._reading.observables import Observable
from ..core import noise
from ..core.basis import MANY_MODES
from .level import Level
from .probes import Probe
from .trial import convolution_rates, with_true_cutoff

PRECISIONS: dict[str, basis.Real] = {"double": np.float64, "mixed": np.float32}
_NUFFT_WIDTH = 32  # The non-uniform FFT keeps about so many numbers for each point.


class Options(TypedDict, total=False):
    """The less common keywords of the public functions, as the user gave them."""

    projection: str
    grid: int | None
    tamed: bool
    blocks: int | None
    checkpoint: str | Path | None
    progress: bool | None


@dataclass(frozen=True, eq=False)
class Start:
    """An initial state for each sample, and the time of these states."""

    states: np.ndarray  #: Coefficients of shape (samples, n, ...).
    time: float = 0.0

    @property
    def stream(self) -> tuple[int, ...]:
        """The key that makes the noise after this time independent of the noise before it."""
        return (0, 2, int(np.float64(self.time).view(np.uint64))) if self.time else ()

    @property
    def key(self) -> str:
        """A digest of the states, for the key of a checkpoint."""
        return hashlib.sha256(f"{self.states.shape}".encode() + self.states.tobytes()).hexdigest()

    @property
    def largest(self) -> np.ndarray:
        """The state of the largest norm, which stands for all of them in the checks."""
        return self.states[np.square(self.states.reshape(len(self.states), -1)).sum(1).argmax()]

    def block(self, first: int, samples: int) -> np.ndarray:
        """Return so many states from index `first` on, cyclically, with the samples last."""
        return np.moveaxis(self.states[(first + np.arange(samples)) % len(self.states)], 0, -1)


@dataclass
class Job:
    """Levels that advance together, in short steps of length `tau`.

    At each of the `output_steps`, which rise, the job records its probes. If it has none, it
    records the state of its first level. The constructor refuses invalid input and a job that
    would not fit in memory.
    """

    levels: Sequence[Level]
    tau: float
    output_steps: Sequence[int]
    samples: Any
    seed: Any
    precision: str
    phis: Sequence[Observable] = ()
    probes: Sequence[Probe] = ()
    stream: tuple[int, ...] = ()  #: Jobs with one seed and other streams have independent noise.
    blocks: Any = None
    start: Start | None = None  #: If given, it replaces the initial condition of every level.

    def __post_init__(self) -> None:
        self.samples = inputs.count("samples", self.samples)
        self.seed = inputs.seed("seed", self.seed)
        self.precision = inputs.choice("precision", self.precision, PRECISIONS)
        if self.blocks is None:
            self.blocks = noise.block_count(self.samples, self.n**self.dim)
        self.blocks = inputs.count("blocks", self.blocks, most=self.samples)
        inputs.require_memory(f"n = {self.n} in dim = {self.dim}", self.block_bytes, "Lower n")
        columns = len(self.probes) * len(self.phis)
        inputs.require_memory(
            f"{columns} results at each of {len(self.output_steps):,} times",
            24.0 * len(self.output_steps) * columns * (columns + self.block_size(0)),
            "Ask for fewer",
        )
        for level in self.levels:
            prepare(level)
            for phi in self.phis:
                level.field.check(phi)
        self.requested_levels, self.levels = self.levels, list(map(with_true_cutoff, self.levels))
        self._factor_covariances()
        for level in {level.n: level for level in self.levels}.values():
            for phi in self.phis:
                phi.check(level.n, self.dim, level.modes.initial)
        #: The engine sets this to "numpy" or "compiled", so that all workers take the same path.
        self.backend = ""
        #: The engine leaves a few final states of each level here. An old checkpoint gives None.
        self.final_states: list[np.ndarray | None] = []

    def _factor_covariances(self) -> None:
        """Find the square roots of the noise's covariances, and the index of each level's root.

        The levels of one problem share the root of the finest, so that they see the same noise.
        """
        self.noise_roots: list[np.ndarray] = []
        self.root_index: list[int | None] = []
        known: dict[tuple[int, bool, bytes], int] = {}
        for level in self.levels:
            p = level.problem
            if not p.covariance:
                self.root_index.append(None)
                continue
            n = max(other.n for other in self.levels if other.problem is p)
            rates = self.convolution_rates(level, n)
            key = (id(p), level.convolved, b"" if rates is None else rates.tobytes())
            if key not in known:
                matrix, known[key] = p.noise_covariance(n), len(self.noise_roots)
                if level.convolved:
                    rates = p.eigenvalues(n) if rates is None else rates
                    matrix = covariance.convolved(matrix, rates, self.tau)
                self.noise_roots.append(covariance.root(matrix))
            self.root_index.append(known[key])

    def convolution_rates(self, level: Level, n: int) -> np.ndarray | None:
        """Return the decay rates in a level's stochastic convolution, unless they are lam."""
        if not level.convolved or built_in(level.scheme):
            return None
        return convolution_rates(level.scheme, level.problem.eigenvalues(n), self.tau)

    @property
    def user_code(self) -> list[Any]:
        """The user's callables and schemes that run in the steps of this job."""
        problems = [level.problem for level in self.levels]
        functions = [h for p in problems for h in (p.f, p.g, p.operator, p.mobility)]
        return [
            *(f.function for f in functions if isinstance(f, Pointwise)),
            *(phi.function for phi in self.phis if not phi.typed),
            *(level.scheme for level in self.levels if not built_in(level.scheme)),
        ]

    @property
    def averages(self) -> list[tuple[int, Probe]]:
        """The probes that average in time, each after its index."""
        return [(k, probe) for k, probe in enumerate(self.probes) if probe.start is not None]

    @property
    def steps(self) -> int:
        return self.output_steps[-1]

    @property
    def n(self) -> int:
        return max(level.n for level in self.levels)

    @property
    def dim(self) -> int:
        return self.levels[0].problem.dim

    def stride(self, level: Level) -> int:
        """Return the number of short steps in one step of the level."""
        return round(level.tau / self.tau)

    def block_size(self, block: int) -> int:
        """Return the number of samples in a block. It never depends on the workers."""
        return noise.block_size(self.samples, self.blocks, block)

    @property
    def block_bytes(self) -> float:
        """A generous estimate of the memory that one worker needs."""
        total = 0.0
        for level in self.levels:
            m = float(level.quadrature.points(level.n))
            dense = self.dim > 1 or level.n <= MANY_MODES
            buffers = 1 + len(level.problem.f.variables[1:]) + 2 * (not level.problem.additive)
            total += self.block_size(0) * (20 * level.n**self.dim + 5 * buffers * m**self.dim)
            total += 4 * buffers * m * (level.n if dense else _NUFFT_WIDTH)
        points = (8 if self.dim == 1 else 4) * self.n  # for an integral or an extreme in phi
        total += sum(
            4 * self.block_size(0) * points**self.dim + 3 * points * min(self.n, MANY_MODES)
            for phi in self.phis
            if any(f.h for f in phi.features)
        )
        return 8 * total

    @property
    def work(self) -> float:
        """The cost of the job in grid points times steps, which is the same on any machine."""
        return self.samples * sum(
            level.work * self.steps / self.stride(level) for level in self.levels
        )


def prepare(level: Level) -> None:
    """Evaluate the user's functions now, so that their errors and warnings come before the run."""
    p, modes = level.problem, level.modes
    _ = modes.q, modes.initial, level.field, "t" in p.f.variables or modes.forcing
    for name, function in {"f": p.f, "g": p.g}.items():
        if rule := level.quadrature.special_rule(function, modes.active):
            warn_if_unresolved(f"{name} = {function!r}", rule.error_estimate)
    if not has_advance(level.scheme):
        _require_usable_coefficients(level)
    elif p.covariance:
        _ = modes.covariance


def _require_usable_coefficients(level: Level) -> None:
    p, name = level.problem, type(level.scheme).__name__
    lam = np.abs(p.eigenvalues(1 if p.linear_part.is_laplacian else level.n)).min()
    with np.errstate(all="ignore"):
        c = level.scheme.coefficients(np.full((1,) * p.dim, lam), level.tau)
    if not all(np.isfinite(array).all() for array in c.values()):
        raise ValueError(
            f"the coefficients of the scheme {name} are not finite at lam = {lam:g}. "
            "Write (1 - exp(-x))/x as scipy.special.exprel(-x)"
        )
    if "blur" in c and not p.additive:
        raise ValueError(
            f"the scheme {name} adds noise to what is observed, which has no sound form for "
            f"g = {p.g!r}. Use ee, lie, aee or etd2"
        )
