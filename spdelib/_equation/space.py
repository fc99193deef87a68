"""The domain with its boundary conditions: a basis in each direction, and any boundary values.

The basis of a rectangle or a box consists of the products of the bases of its directions. In
dimension 1, u may have the boundary values a and b. The *lift* is then the linear function
a + (b - a) x/L, and the coefficients are those of u less the lift, in the sine basis.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._reading import inputs
from .._reading.grammar import shown
from ..core.basis import MANY_MODES
from .basis import LINES, Line, Real, Sines, Waves
from .grids import FourierGrid, Grid, ParityGrid, SlopeGrid, grid_on_rules
from .nufft import nonuniform_transform
from .quadrature import projection
from .quadrature.panels import Partition
from .quadrature.rules import collocation_rule, dealiased_size, gauss, grid_size, midpoint_rule

AXES = ("x", "y", "z")
SLOPES = ("u_x", "u_y", "u_z")  #: The components of the gradient of u.


def items(value: Any) -> list[Any]:
    """List the items of an argument: one value, or several in a list or in text with commas."""
    if isinstance(value, str):
        several = "," in value or ";" in value or value.strip()[:1] == "["
        return inputs.split(value) if several else [value]
    return list(value) if np.iterable(value) else [value]


def read_length(value: Any, dim: int) -> float | tuple[float, ...]:
    """Return one length if all directions have the same, and otherwise one for each."""
    sizes = tuple(inputs.positive("length", item) for item in items(value))
    if len(sizes) not in (1, dim):
        raise ValueError(
            f"length = {shown(value)} must be one number, or one for each of dim = {dim}"
        )
    return sizes[0] if len(set(sizes)) == 1 else sizes


def read_boundary(value: Any, dim: int) -> str | tuple[float, float]:
    """Return the name of a boundary condition, or two boundary values that are not both zero."""
    given = items(value)
    if len(given) == 1 and isinstance(given[0], str):
        return inputs.choice("boundary", given[0], LINES)
    if len(given) != 2 or any(str(item).strip().lower() in LINES for item in given):
        raise ValueError(
            f"boundary = {shown(value)} must be one of {', '.join(LINES)}, or two boundary "
            "values such as (-1, 1)"
        )
    a, b = (inputs.number("boundary", item) for item in given)
    if dim > 1:
        raise ValueError(f"boundary = {shown(value)} gives boundary values, which need dim = 1")
    return (a, b) if a or b else "dirichlet"


@dataclass(frozen=True)
class Space:
    """An interval, a rectangle or a box, with its basis."""

    lines: tuple[Line, ...]  #: The basis in each direction.
    ends: tuple[float, float] | None = None  #: The boundary values, unless both are zero or absent.

    @classmethod
    def of(cls, boundary: Any, length: Any, dim: int) -> Space:
        ends = None if isinstance(boundary, str) else boundary
        kind = Sines if ends else LINES[boundary]
        return cls(tuple(kind(float(size)) for size in np.broadcast_to(length, dim)), ends)

    @property
    def lengths(self) -> list[float]:
        return [line.length for line in self.lines]

    @property
    def volume(self) -> float:
        return math.prod(self.lengths)

    @property
    def periodic(self) -> bool:
        return isinstance(self.lines[0], Waves)

    @property
    def dirichlet(self) -> bool:
        """Whether u has given values on the boundary, so that no mode is constant."""
        return isinstance(self.lines[0], Sines)

    def eigenvalues(self, n: int, diffusion: float) -> np.ndarray:
        """Return the eigenvalues of -diffusion Δ, of shape (n,) * dim."""
        each = [diffusion * line.frequencies(np.arange(1, n + 1)) ** 2 for line in self.lines]
        return functools.reduce(np.add.outer, each)

    def one(self, n: int) -> np.ndarray:
        """Return the exact coefficients of the constant function 1."""
        return functools.reduce(np.multiply.outer, [line.one(n) for line in self.lines])

    def lift(self, x: Any) -> Any:
        """Evaluate the linear function with the given boundary values. Without any, it is 0."""
        a, b = self.ends or (0, 0)
        return a + (b - a) / self.lengths[0] * x

    @property
    def lift_slope(self) -> float:
        return self.lift(1.0) - self.lift(0.0)

    def lift_coefficients(self, n: int) -> np.ndarray:
        if not self.ends:
            return np.zeros((n,) * len(self.lines))
        (a, b), i = self.ends, np.arange(1, n + 1)
        return math.sqrt(2 * self.volume) * (a - b * (-1.0) ** i) / (np.pi * i)

    def offset(self, n: int, origin: Any) -> np.ndarray:
        """Return what must be added to the coefficients of a state to get those of u - origin."""
        return self.lift_coefficients(n) - np.multiply.outer(origin, self.one(n))

    @property
    def lift_energy(self) -> float:
        """The square of the L2 norm of the lift."""
        a, b = self.ends or (0, 0)
        return self.volume * (a * a + a * b + b * b) / 3

    def project(self, function: Callable[..., np.ndarray], n: int) -> np.ndarray:
        """Return a function's coefficients, to round-off if it jumps only at fixed x, y or z."""
        fixed = projection.by_fixed_rule(function, self.lines, n)
        return projection.corrected(fixed, self.lines, Partition(function, self.lengths))

    def points(self, n: int, degree: float | None, smooth: bool) -> int:
        """Return the number of points in each direction that project u^degree without aliasing.

        They are midpoints if `smooth`, and else Gauss nodes. A degree of None asks for the small
        grid that is enough for a plain f(u).
        """
        dim = len(self.lines)
        return grid_size(n, dim) if degree is None else dealiased_size(n, dim, degree, smooth)

    def grid(
        self,
        n: int,
        m: int,
        samples: int,
        dtype: Real,
        smooth: bool = True,
        along: int | None = None,
        shared: bool = False,
    ) -> Grid:
        """Return the fastest transform between n modes and m points in each direction.

        If the integrand extends `smooth`ly past the boundary, the points are equispaced. Otherwise
        they are Gauss nodes. With `along`, the grid gives the derivative of u in that direction.
        Grids that are `shared` store their values in one order, whether of u or of a derivative.
        """
        line, equispaced_1d = self.lines[0], len(self.lines) == 1 and smooth
        if equispaced_1d and n > MANY_MODES:
            kind = FourierGrid if along is None else SlopeGrid
            return kind(n, m, line.length, samples, dtype, type(line))
        if equispaced_1d and n > 48 and m % 2 == 0 and not shared:
            return ParityGrid(n, m, line.length, samples, dtype, type(line))
        rules = [(midpoint_rule if smooth else gauss)(m, size) for size in self.lengths]
        return grid_on_rules(self.lines, n, rules, samples, dtype, along)

    def contract(
        self, y: np.ndarray, axes: Sequence[np.ndarray], power: int = 1, along: int | None = None
    ) -> np.ndarray:
        """Return sum_i y_i e_i(x)^power on the grid with these coordinates. Modes come last in y.

        With `along`, the derivatives of the e_i in that direction take their place.
        """
        lead = y.ndim - len(self.lines)
        if len(self.lines) == 1 and min(y.shape[-1], axes[0].size) > MANY_MODES:
            line, modes = self.lines[0], y.reshape(-1, y.shape[-1]).T
            if power == 2 and along is None:
                (line, modes), power = line.squares(modes), 1
            if power == 1:
                values = nonuniform_transform(line, len(modes), axes[0], along is not None).values(
                    modes
                )
                return values.T.reshape(*y.shape[:-1], *axes[0].shape)
        for k, (line, x) in enumerate(zip(self.lines, axes, strict=True)):
            matrix = _basis_matrix(line, y.shape[lead], x.tobytes(), power, k == along)
            y = np.tensordot(y, matrix.reshape(*x.shape, -1), (lead, -1))
        return y

    def values(self, y: np.ndarray, axes: Sequence[np.ndarray]) -> np.ndarray:
        """Return u, with the lift, on the grid with these coordinates."""
        u = self.contract(y, axes)
        return u + self.lift(axes[0]) if self.ends else u


@functools.lru_cache(12)
def _basis_matrix(line: Line, n: int, x: bytes, power: int, slopes: bool) -> np.ndarray:
    return line.values(n, np.frombuffer(x), slopes) ** power


def collocation_grid(n: int, m: int, dim: int, length: float, samples: int, dtype: Real) -> Grid:
    """Return the transform between n sines and the m interior points j length/(m + 1)."""
    rules = [collocation_rule(m, length)] * dim
    return grid_on_rules([Sines(length)] * dim, n, rules, samples, dtype)
