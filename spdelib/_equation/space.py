"""The domain with its boundary: a basis in each direction, and any given end values."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft

from .._reading import inputs
from .._reading.grammar import shown
from .basis import LINES, Line, Real, Sines, Waves
from .grids import FourierGrid, Grid, ParityGrid, SlopeGrid, grid_on_rules
from .nufft import FAST, scattered
from .quadrature.panels import Cover
from .quadrature.rules import gauss, grid_size, midpoint_rule

AXES = ("x", "y", "z")
SLOPES = ("u_x", "u_y", "u_z")


def items(value: Any) -> list[Any]:
    """A number, or several as a list or as text with commas."""
    if isinstance(value, str):
        return (
            inputs.split(value)
            if "," in value or ";" in value or value.strip()[:1] == "["
            else [value]
        )
    return list(value) if np.iterable(value) else [value]


def read_length(value: Any, dim: int) -> float | tuple[float, ...]:
    """One length if all directions have the same, and otherwise one for each."""
    sizes = tuple(inputs.positive("length", item) for item in items(value))
    if len(sizes) not in (1, dim):
        raise ValueError(
            f"length = {shown(value)} must be one number, or one for each of dim = {dim}"
        )
    return sizes[0] if len(set(sizes)) == 1 else sizes


def read_boundary(value: Any, dim: int) -> str | tuple[float, float]:
    """The name of a boundary, or two end values that are not both zero."""
    given = items(value)
    if len(given) == 1 and isinstance(given[0], str):
        return inputs.choice("boundary", given[0], LINES)
    if len(given) != 2 or any(str(item).strip().lower() in LINES for item in given):
        raise ValueError(
            f"boundary = {shown(value)} must be one of {', '.join(LINES)}, or end values "
            f"such as (-1, 1)"
        )
    a, b = (inputs.number("boundary", item) for item in given)
    if dim > 1:
        raise ValueError(f"boundary = {shown(value)} gives end values, which need dim = 1")
    return (a, b) if a or b else "dirichlet"


@dataclass(frozen=True)
class Space:
    """With `ends`, coefficients are those of u less the straight line between them: the lift."""

    lines: tuple[Line, ...]
    ends: tuple[float, float] | None = None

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
        """Eigenvalues of -diffusion * Laplace, of shape (n,) * dim."""
        each = [diffusion * line.frequencies(np.arange(1, n + 1)) ** 2 for line in self.lines]
        return functools.reduce(np.add.outer, each)

    def one(self, n: int) -> np.ndarray:
        """Exact coefficients of the constant function 1."""
        return functools.reduce(np.multiply.outer, [line.one(n) for line in self.lines])

    def lift(self, x: Any) -> Any:
        a, b = self.ends or (0, 0)
        return a + (b - a) / self.lengths[0] * x

    def lift_coefficients(self, n: int) -> np.ndarray:
        if not self.ends:
            return np.zeros((n,) * len(self.lines))
        (a, b), i = self.ends, np.arange(1, n + 1)
        return math.sqrt(2 * self.volume) * (a - b * (-1.0) ** i) / (np.pi * i)

    @property
    def lift_energy(self) -> float:
        a, b = self.ends or (0, 0)
        return self.volume * (a * a + a * b + b * b) / 3

    def project(self, function: Callable[..., np.ndarray], n: int) -> np.ndarray:
        """Coefficients of a function: to round-off if it is smooth between straight edges."""
        return self._refined(self._plain(function, n), Cover(function, self.lengths))

    def _refined(self, plain: np.ndarray, cover: Cover) -> np.ndarray:
        """The coefficients from `_plain` if they are right, and otherwise those from the cover."""
        if cover.whole or not np.isfinite(plain).all():
            return plain
        finer = cover.project(self.lines, len(plain))
        return plain if np.abs(finer - plain).max() <= 1e-9 * np.abs(finer).max() else finer

    def _plain(self, function: Callable[..., np.ndarray], n: int) -> np.ndarray:
        """Coefficients by a fixed Gauss rule, which only a smooth function can trust."""
        if len(self.lines) == 1:
            return self.lines[0].project(function, n)
        rules = [gauss(n + (256 if len(self.lines) == 2 else 64), size) for size in self.lengths]
        values = function(*np.meshgrid(*(x for x, _ in rules), indexing="ij"))
        for line, (x, weights) in zip(self.lines, rules, strict=True):
            values = np.tensordot(values, line.values(n, x) * weights[:, None], (0, 0))
        return values

    def points(self, n: int, degree: float | None, smooth: bool) -> int:
        """Points in each direction that project a term of this degree without aliasing.

        A degree of None asks only for the lean grid that serves a reaction f(u).
        """
        lean = grid_size(n, len(self.lines))
        if degree is None:
            return lean
        halves = (degree + 1) * n  # in the product with a basis function
        if smooth:
            return max(lean, scipy.fft.next_fast_len(math.ceil(halves / 2) + 2, real=True))
        return max(lean, math.ceil(math.pi / 4 * halves + 4.5 * halves ** (1 / 3)) + 2)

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
        """The fastest transform between n modes and m points in each direction.

        The midpoint rule needs an integrand that extends `smooth`ly past the ends, and Gauss's
        serves any other. `shared` grids have one order of values, whichever slope they give.
        """
        line, flat = self.lines[0], len(self.lines) == 1 and smooth
        if flat and n > FAST:
            return (FourierGrid if along is None else SlopeGrid)(
                n, m, line.length, samples, dtype, type(line)
            )
        if flat and n > 48 and m % 2 == 0 and not shared:
            return ParityGrid(n, m, line.length, samples, dtype, type(line))
        rules = [(midpoint_rule if smooth else gauss)(m, size) for size in self.lengths]
        return grid_on_rules(self.lines, n, rules, samples, dtype, along)

    def contract(
        self, y: np.ndarray, axes: Sequence[np.ndarray], power: int = 1, along: int | None = None
    ) -> np.ndarray:
        """The sum of y times powers of the basis functions, on a grid. Modes come last in y.

        With `along`, their slopes in that direction take their place.
        """
        lead = y.ndim - len(self.lines)
        if len(self.lines) == 1 and min(y.shape[-1], axes[0].size) > FAST:
            line, modes = self.lines[0], y.reshape(-1, y.shape[-1]).T
            if power == 2 and along is None:
                (line, modes), power = line._squares(modes), 1
            if power == 1:
                values = scattered(line, len(modes), axes[0], along is not None).values(modes)
                return values.T.reshape(*y.shape[:-1], *axes[0].shape)
        for k, (line, x) in enumerate(zip(self.lines, axes, strict=True)):
            matrix = _matrix(line, y.shape[lead], x.tobytes(), power, k == along)
            y = np.tensordot(y, matrix.reshape(*x.shape, -1), (lead, -1))
        return y

    def values(self, y: np.ndarray, axes: Sequence[np.ndarray]) -> np.ndarray:
        """u on the grid with these coordinates."""
        u = self.contract(y, axes)
        return u + self.lift(axes[0]) if self.ends else u


@functools.lru_cache(12)
def _matrix(line: Line, n: int, x: bytes, power: int, slopes: bool) -> np.ndarray:
    return line.values(n, np.frombuffer(x), slopes) ** power


def collocation_grid(n: int, m: int, dim: int, length: float, samples: int, dtype: Real) -> Grid:
    """The plain rule on the m interior points j * length / (m + 1)."""
    h = length / (m + 1)
    rule = np.arange(1, m + 1) * h, np.full(m, h)
    return grid_on_rules([Sines(length)] * dim, n, [rule] * dim, samples, dtype)
