"""The drift F = M P_n f of a level, from coefficients to coefficients."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from .._equation.basis import Real
from .._equation.grids import Grid
from .._equation.problem import SLOPES
from .._equation.schemes import stage_times
from .._equation.space import AXES, collocation_grid
from .._reading import inputs
from .._reading.formula import Formula
from .._reading.functions import Pointwise
from .backend import NUMPY, Kit
from .level import Level


def across(modes: np.ndarray, samples: int, dtype: Real) -> np.ndarray:
    """A copy for every sample, as NumPy is much faster without broadcasting; no denormals."""
    modes = np.where(np.abs(modes) < negligible(dtype), 0, modes)
    return np.repeat(modes[..., None], samples, -1).astype(dtype)


def negligible(dtype: Real) -> float:
    """Numbers below this are set to zero, because arithmetic on denormals is slow."""
    return 1e-30 if dtype is np.float32 else 1e-290


class OnGrid:
    """A function of u, its slopes, the position and the time, on a level's quadrature grid."""

    def __init__(
        self,
        function: Formula | Pointwise,
        level: Level,
        n: int,
        samples: int,
        dtype: Real,
        kit: Kit = NUMPY,
    ) -> None:
        p, m, plan = level.problem, level.points(n), level._quickest(function, n)
        if plan:
            function, size = plan.function, math.prod(len(x) for x, _ in plan.rules)
            what = f"{size:,} points that follow f or g in space, for {samples} samples at once,"
            inputs.require_memory(
                what, 8.0 * size * samples * (5 + len(function.variables)), "Raise blocks"
            )
        self._function, names = function, function.variables
        space, slopes = p.space, [name for name in SLOPES if name in names]

        def make(along: int | None = None) -> Grid:
            if plan:
                grid = plan.grid(space, n, samples, dtype, along)
            elif level.projection == "collocation":
                grid = collocation_grid(n, m, p.dim, p.length, samples, dtype)
            else:
                grid = space.grid(n, m, samples, dtype, level.smooth, along, bool(slopes))
            return kit.grid(grid, space.lines, n, along)

        self.make, self.grid = make, (grid := make())
        self.grids = [grid, *(self.make(SLOPES.index(name)) for name in slopes)]
        self.time = kit.empty((), np.float64)
        arrays = {name: one.u for name, one in zip(["u", *slopes], self.grids, strict=True)}
        for name, x in zip(AXES, np.meshgrid(*grid.axes, indexing="ij"), strict=False):
            arrays |= {name: grid.place(x)} if name in names else {}
        if plan:
            arrays |= {name: grid.place(w) for name, w in plan.weights(grid.axes).items()}
        arrays["t"] = kit.everywhere(self.time, grid.u)
        self.lifts = []
        if space.ends and (not plan or plan.lifted):
            lifts = grid.place(space.lift(grid.axes[0])), space.lift(1.0) - space.lift(0.0)
            self.lifts = [(one.u, lift) for one, lift in zip(self.grids, lifts, strict=False)]
        self.arrays = [arrays[name] for name in names]
        self.evaluate = kit.bind(function, *self.arrays)

    def fill(self, y: np.ndarray) -> None:
        for grid in self.grids:
            grid.synthesise(y)
        for values, lift in self.lifts:
            values += lift

    def __call__(self, y: np.ndarray) -> np.ndarray:
        self.fill(y)
        return self.evaluate()


class Averaged(OnGrid):
    """(f(u + s) + f(u - s))/2, where s is the spread of the modes that the level leaves out."""

    def __init__(
        self,
        function: Formula | Pointwise,
        level: Level,
        n: int,
        samples: int,
        dtype: Real,
        kit: Kit = NUMPY,
    ) -> None:
        super().__init__(function, level, n, samples, dtype, kit)
        self.spread = self.grid.place(level.field.missing.deviation(self.grid.axes))
        self.above = np.empty_like(self.grid.u)
        self.other = kit.bind(self._function, self.above, *self.arrays[1:])

    def __call__(self, y: np.ndarray) -> np.ndarray:
        self.fill(y)
        np.add(self.grid.u, self.spread, self.above)
        self.grid.u -= self.spread
        self.above[...] = self.other()
        self.above += self.evaluate()
        self.above *= 0.5
        return self.above


class Drift:
    """F for a block of samples. The next call overwrites the result."""

    def __init__(self, level: Level, n: int, samples: int, dtype: Real, kit: Kit = NUMPY) -> None:
        p, galerkin = level.problem, level.projection == "galerkin"
        self.tau, self.tamed, self.kit, self._time = level.tau, level.tamed, kit, level._time
        self.affine = p.affine if galerkin else None
        self.stages = stage_times(level.scheme, level.tau) if "t" in p.f.variables else []
        self.known: np.ndarray | None = None
        self.times: Iterator[float] = itertools.repeat(level._time(0.0, 0.0))
        constant = np.zeros(1)  # the drift of the zero state, if that is the same at all times
        if not self.stages:
            constant = level.forcing if n == level.live else p.project_forcing(n).coefficients
        if self.affine:
            self.out = kit.empty((n,) * p.dim + (samples,), dtype)
        else:
            self.values = (Averaged if level.field.missing else OnGrid)(
                p.f, level, n, samples, dtype, kit
            )
            if galerkin and constant.any() and np.isfinite(constant).all():
                # The drift of the zero state need not vanish on the boundary, or be smooth, so
                # quadrature gets it wrong. Adding its exact coefficients less those undoes that.
                rule = OnGrid(p.f, level, n, 1, np.float64)
                constant = (
                    constant - rule.grid.analyse(rule(np.zeros((*constant.shape, 1))))[..., 0]
                )
                constant = constant * (np.abs(constant).max() > 1e-14 * np.abs(level.forcing).max())
            else:
                constant = np.zeros(1)
        self.constant = across(constant, samples, dtype) if constant.any() else None
        self._mobility = self._felt = None
        if p.linear_part.mobile:
            self._mobility = across(p.linear_part.mobilities(n), samples, dtype)
            # M f is large in the high modes, of which a step keeps little. Taming counts that.
            self._felt = across(1 / (1 + self.tau * p.eigenvalues(n).clip(0)), samples, dtype)

    def begin(self, t: float) -> None:
        """A step starts at time t. Each call until the next is one of its stages."""
        if self.stages:
            self.times = itertools.cycle([self._time(t, offset) for offset in self.stages])

    def _at(self, y: np.ndarray, time: float) -> np.ndarray:
        """F at a time that the scheme names."""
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

    def ahead(self, y: np.ndarray) -> np.ndarray:
        """The untamed F(y), which also serves the next call: that must be for this same y."""
        self.known = self.untamed(y)
        return self.known

    def __call__(self, y: np.ndarray) -> np.ndarray:
        F, self.known = self.untamed(y) if self.known is None else self.known, None
        if self.tamed:
            size = self.kit.square_sum(F if self._felt is None else F * self._felt)
            F *= (1 / np.sqrt(1 + self.tau**2 * size)).astype(F.dtype)
        return F
