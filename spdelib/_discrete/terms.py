"""The two projected terms of a step: the drift F = M P_n f(u), and the noise P_n g(u) dW.

Both use the pseudo-spectral method. They evaluate u on a quadrature grid, apply f or g point by
point, and integrate the result against the basis. All arrays are allocated once, for a block.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from .._equation.basis import Real
from .._equation.grids import Grid
from .._equation.space import AXES, SLOPES, collocation_grid
from .._reading import inputs
from .._reading.formula import Formula
from .._reading.functions import Pointwise
from .backend import NUMPY, Backend
from .level import Level
from .stages import stage_times


def negligible(dtype: Real) -> float:
    """Return the size below which numbers are set to 0, as arithmetic on denormals is slow."""
    return 1e-30 if dtype is np.float32 else 1e-290


def per_sample(modes: np.ndarray, samples: int, dtype: Real) -> np.ndarray:
    """Repeat an array for each sample, as NumPy is much faster without broadcasting."""
    modes = np.where(np.abs(modes) < negligible(dtype), 0, modes)
    return np.repeat(modes[..., None], samples, -1).astype(dtype)


class OnGrid:
    """Evaluates f or g on a level's quadrature grid, from the coefficients of u on n modes."""

    def __init__(
        self,
        function: Formula | Pointwise,
        level: Level,
        n: int,
        samples: int,
        dtype: Real,
        backend: Backend = NUMPY,
    ) -> None:
        p, quadrature = level.problem, level.quadrature
        m, rule = quadrature.points(n), quadrature.rule_for_step(function, n)
        if rule:
            function, size = rule.function, math.prod(len(x) for x, _ in rule.rules)
            what = f"{size:,} points that follow f or g in space, for {samples} samples at once,"
            needed = 8.0 * size * samples * (5 + len(function.variables))
            inputs.require_memory(what, needed, "Raise blocks")
        names, space = function.variables, p.space
        gradient = [name for name in SLOPES if name in names]

        def make(along: int | None = None) -> Grid:
            """Make a transform to values of u, or of its derivative in the direction `along`."""
            if rule:
                grid = rule.grid(space, n, samples, dtype, along)
            elif level.projection == "collocation":
                grid = collocation_grid(n, m, p.dim, p.length, samples, dtype)
            else:
                grid = space.grid(n, m, samples, dtype, quadrature.smooth, along, bool(gradient))
            return backend.grid(grid, space.lines, n, along)

        self.make, self.grid = make, (grid := make())
        self.grids = [grid, *(make(SLOPES.index(name)) for name in gradient)]
        self.time = backend.empty((), np.float64)
        arrays = {name: one.u for name, one in zip(["u", *gradient], self.grids, strict=True)}
        for name, x in zip(AXES, np.meshgrid(*grid.axes, indexing="ij"), strict=False):
            arrays |= {name: grid.place(x)} if name in names else {}
        if rule:
            arrays |= {name: grid.place(w) for name, w in rule.weights(grid.axes).items()}
        arrays["t"] = backend.broadcast(self.time, grid.u)
        self.lifts = []  # The linear function with the given boundary values, and its slope.
        if space.ends and (not rule or rule.lifted):
            lifts = grid.place(space.lift(grid.axes[0])), space.lift(1.0) - space.lift(0.0)
            self.lifts = [(one.u, lift) for one, lift in zip(self.grids, lifts, strict=False)]
        self.arrays = [arrays[name] for name in names]
        self.evaluate = backend.bind(function, *self.arrays)
        self._function = function

    def fill(self, y: np.ndarray) -> None:
        """Put u and its derivatives on the grid, where `evaluate()` reads them."""
        for grid in self.grids:
            grid.synthesise(y)
        for values, lift in self.lifts:
            values += lift

    def __call__(self, y: np.ndarray) -> np.ndarray:
        self.fill(y)
        return self.evaluate()


class Averaged(OnGrid):
    """Evaluates (f(u + s) + f(u - s))/2, where s is the standard deviation of the modes beyond n.

    That is the two-point Gauss-Hermite rule for the mean of f over those modes.
    """

    def __init__(
        self,
        function: Formula | Pointwise,
        level: Level,
        n: int,
        samples: int,
        dtype: Real,
        backend: Backend = NUMPY,
    ) -> None:
        super().__init__(function, level, n, samples, dtype, backend)
        self.spread = self.grid.place(level.missing.deviation(self.grid.axes))
        self.above = np.empty_like(self.grid.u)
        self.other = backend.bind(self._function, self.above, *self.arrays[1:])

    def __call__(self, y: np.ndarray) -> np.ndarray:
        self.fill(y)
        np.add(self.grid.u, self.spread, self.above)
        self.grid.u -= self.spread
        self.above[...] = self.other()
        self.above += self.evaluate()
        self.above *= 0.5
        return self.above


class Drift:
    """Computes F(y) on n modes for a block of samples. The next call overwrites the result."""

    def __init__(
        self, level: Level, n: int, samples: int, dtype: Real, backend: Backend = NUMPY
    ) -> None:
        p, galerkin = level.problem, level.projection == "galerkin"
        self.tau, self.tamed, self.backend, self._time = level.tau, level.tamed, backend, level.time
        self.affine = p.affine if galerkin else None  # An affine f needs no grid.
        self.stages = stage_times(level.scheme, level.tau) if "t" in p.f.variables else []
        self.precomputed: np.ndarray | None = None
        self.times: Iterator[float] = itertools.repeat(level.time(0.0))
        constant = np.zeros(1)  # This is P_n f(origin), unless f depends on t.
        if not self.stages:
            origin = 0.0 if self.affine else level.quadrature.values[0]
            same = n == level.modes.active and not origin
            constant = level.modes.forcing if same else p.project_forcing(n, origin).coefficients
        if self.affine:
            self.out = backend.empty((n,) * p.dim + (samples,), dtype)
        else:
            kind = Averaged if level.missing else OnGrid
            self.values = kind(p.f, level, n, samples, dtype, backend)
            usable = galerkin and constant.any() and np.isfinite(constant).all()
            constant = _quadrature_correction(level, constant) if usable else np.zeros(1)
        self.constant = per_sample(constant, samples, dtype) if constant.any() else None
        self._mobility = self._taming_weights = None
        if p.linear_part.has_mobility:
            self._mobility = per_sample(p.linear_part.mobilities(n), samples, dtype)
            # M f is large in the high modes, but a step damps those. Taming allows for that.
            damping = 1 / (1 + self.tau * p.eigenvalues(n).clip(0))
            self._taming_weights = per_sample(damping, samples, dtype)

    def begin_step(self, t: float) -> None:
        """Start a step at the elapsed time t. The calls that follow are its stages, in turn."""
        if self.stages:
            self.times = itertools.cycle([self._time(t, offset) for offset in self.stages])

    def at(self, y: np.ndarray, time: float) -> np.ndarray:
        """Return F(y), with this value of t in f."""
        self.times = itertools.repeat(time)
        return self(y)

    def untamed(self, y: np.ndarray) -> np.ndarray:
        F: np.ndarray
        if self.affine:
            F = np.multiply(y, self.affine[0], self.out)
        else:
            if self.stages:
                self.values.time[...] = next(self.times)
            F = self.values.grid.analyse(self.values(y))
        if self.constant is not None:
            F += self.constant
        if self._mobility is not None:
            F *= self._mobility
        return F

    def precompute(self, y: np.ndarray) -> np.ndarray:
        """Return the untamed F(y), and keep it for the next call, which must be for the same y."""
        self.precomputed = self.untamed(y)
        return self.precomputed

    def __call__(self, y: np.ndarray) -> np.ndarray:
        F = self.untamed(y) if self.precomputed is None else self.precomputed
        self.precomputed = None
        if self.tamed:  # F / sqrt(1 + |tau F / tamed|^2)
            weights = self._taming_weights
            square = self.backend.square_sum(F if weights is None else F * weights)
            F *= (1 / np.sqrt(1 + (self.tau / self.tamed) ** 2 * square)).astype(F.dtype)
        return F


def _quadrature_correction(level: Level, exact: np.ndarray) -> np.ndarray:
    """Return the `exact` coefficients of f at the origin, less those that the grid gives.

    That part of f need not vanish on the boundary or be smooth, so the quadrature is poor for it.
    """
    p, n, origin = level.problem, len(exact), level.quadrature.values[0]
    f = OnGrid(p.f, level, n, 1, np.float64)
    with np.errstate(divide="ignore"):  # A term such as exp(-1/u) is finite at u = 0.
        correction = exact - f.grid.analyse(f(origin * p.space.one(n)[..., None]))[..., 0]
    size = np.abs(exact if origin else level.modes.forcing).max()
    return correction * (np.abs(correction).max() > 1e-14 * size)


class Additive:
    """Computes the noise w = spread * size * z of a step, if g is a number."""

    def __init__(
        self,
        level: Level,
        spread: np.ndarray,
        size: np.ndarray,
        samples: int,
        dtype: Real,
        backend: Backend = NUMPY,
    ) -> None:
        self.factor = per_sample(spread * size, samples, dtype)
        self.w = backend.empty(self.factor.shape, dtype)

    def __call__(self, z: np.ndarray, y: np.ndarray, t: float) -> np.ndarray:
        return np.multiply(z, self.factor, self.w)


class Multiplicative:
    """Computes w = spread * P_n (g(u) v), where the field v has the coefficients size * z.

    u is the state at the start of the step, as Itô's integral requires.
    """

    def __init__(
        self,
        level: Level,
        spread: np.ndarray,
        size: np.ndarray,
        samples: int,
        dtype: Real,
        backend: Backend = NUMPY,
    ) -> None:
        self.spread, self.size = (per_sample(array, samples, dtype) for array in (spread, size))
        self.g = OnGrid(level.problem.g, level, level.n, samples, dtype, backend)
        self.grid, self._time = self.g.make(), level.time

    def times_g(self, v: np.ndarray, g: np.ndarray) -> np.ndarray:
        """Project the product of the field with the coefficients v and the values g."""
        self.grid.synthesise(v)
        self.grid.u *= g
        return self.grid.analyse(self.grid.u)

    def __call__(self, z: np.ndarray, y: np.ndarray, t: float) -> np.ndarray:
        self.g.time[...] = self._time(t)
        return self.spread * self.times_g(z * self.size, self.g(y))
