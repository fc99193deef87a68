"""A level is one discretisation of one problem: n modes, a step tau and a scheme.

`Level` is a record. What follows from it is computed on first use, in three parts: the arrays over
the `modes`, the `quadrature` that projects f and g, and the `field` on which phi is evaluated.
"""

import copy
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._equation.field import Field
from .._equation.problem import Problem
from .._equation.quadrature.choice import Quadrature
from .._equation.quadrature.integrand import warn_if_unresolved
from .._equation.quadrature.projection import Projection
from .._equation.schemes import Scheme, has_advance

_Record = TypeVar("_Record")
# If the standard deviation of u is below this, noise does not smooth a jump over several nodes.
_LITTLE_NOISE = 0.02


class Clock(NamedTuple):
    """The times of a run. `timing.timed` sets the last three, and only if f or g depends on t."""

    start: float = 0.0  #: The time at which the run starts. The engine counts from there.
    end: float = 0.0  #: The time at which it ends.
    #: Relative shift of t into its step, so that a jump of f in time is read on the correct side.
    shift: float = 0.0
    #: Times at which f or g has a shape in space that evenly spaced times would miss.
    instants: tuple[float, ...] = ()


@dataclass(frozen=True)
class Modes:
    """The data of a problem as arrays over its first n modes in each direction."""

    problem: Problem
    n: int
    tau: float
    cutoff: float  #: One step of the scheme sets the modes with lam tau above this to zero.

    @cached_property
    def active(self) -> int:
        """The number of modes in each direction that can be nonzero after a step."""
        p = self.problem
        if math.isinf(self.cutoff) or not p.diagonal:  # Any mode's noise may then reach others.
            return self.n
        if not p.linear_part.is_laplacian:  # The eigenvalues then need not rise with the index.
            kept = np.argwhere(p.eigenvalues(self.n) * self.tau <= self.cutoff)
            return min(self.n, int(kept.max(initial=0)) + 2)
        longest = max(p.space.lines, key=lambda line: line.length)
        w = longest.frequencies(np.arange(1, min(self.n, 10**7) + 1))
        kept = p.diffusion * (w**2 - w[0] ** 2) <= self.cutoff / self.tau - p.lam1
        return min(self.n, int(kept.sum()) + 1)

    @cached_property
    def initial_projection(self) -> Projection:
        return self.problem.project_initial(self.n)

    @cached_property
    def initial(self) -> np.ndarray:
        """The coefficients of u0. The first use warns if the quadrature does not resolve u0."""
        warn_if_unresolved(f"u0 = {self.problem.u0!r}", self.initial_projection.error_estimate)
        return self.initial_projection.coefficients

    @cached_property
    def forcing_projection(self) -> Projection:
        return self.problem.project_forcing(self.active)

    @cached_property
    def forcing(self) -> np.ndarray:
        """The coefficients of f at the zero state, for the active modes. It warns likewise."""
        warn_if_unresolved(f"f = {self.problem.f!r}", self.forcing_projection.error_estimate)
        return self.forcing_projection.coefficients

    @cached_property
    def variances(self) -> np.ndarray:
        """The diagonal of Q."""
        return self.problem.noise_variances(self.n)

    @cached_property
    def q(self) -> np.ndarray:
        """The diagonal of Q, times g^2 if g is a number."""
        return self.variances * self.problem.strength**2

    @cached_property
    def covariance(self) -> np.ndarray:
        """The matrix of Q."""
        return self.problem.noise_covariance(self.n)


@dataclass(frozen=True)
class Level:
    """One discretisation of one problem. Only `ergodic_limit` sets tail, missing and control."""

    problem: Problem
    n: int
    tau: float
    scheme: Scheme
    projection: str = "galerkin"
    grid: int | None = None  #: The number of quadrature points in each direction, if it is given.
    #: If not 0, F is tamed so that a step moves u by at most this L2 norm. A user's True is 1.
    tamed: float = False
    tail: float = 0.0  #: The mean energy of the modes beyond n, which is added to r^2 in phi.
    missing: Any = None  #: The standard deviation of those modes. f and phi are averaged over it.
    control: Any = None  #: A control variate: a function of the chain, subtracted from phi.
    clock: Clock = Clock()

    @cached_property
    def modes(self) -> Modes:
        cutoff = math.inf if has_advance(self.scheme) else self.scheme.cutoff
        return Modes(self.problem, self.n, self.tau, cutoff)

    @cached_property
    def quadrature(self) -> Quadrature:
        times = self.clock.end, self.clock.instants, self.clock.start
        return Quadrature(self.problem, self.n, self.projection, self.grid, times)

    @cached_property
    def field(self) -> Field:
        p = self.problem
        variance = (self.modes.q / (2 * np.maximum(p.eigenvalues(self.n), p.lam_wave))).sum()
        if not p.additive:
            variance *= np.nan_to_num(p.amplitude(np.linspace(-1, 1, 5)) ** 2).max()
        sharp = bool(variance < _LITTLE_NOISE**2 * p.space.volume)
        return Field(p.space, self.missing, sharp, self.tail)

    @property
    def convolved(self) -> bool:
        """Whether the normals stand for stochastic convolutions, and not for Wiener increments."""
        return self.scheme.convolved and self.problem.additive

    @property
    def work(self) -> int:
        """The cost of one step of one sample, in grid points."""
        return self.quadrature.size(self.modes.active)

    def time(self, elapsed: Any, offset: float = 0.0) -> Any:
        """Return the t for f and g, `offset` into the step that starts `elapsed` into the run."""
        start, _, shift, _ = self.clock
        t = start + elapsed if start else elapsed
        if not shift:
            return t + offset
        inward = np.where(offset > self.tau * (1 - 1e-9), -1, 1)
        return (t + offset) * (1 + inward * shift) + inward * 1e-9 * self.tau


def patched(record: _Record, **changes: Any) -> _Record:
    """Copy a record and change some attributes. Unlike `replace`, keep what it has computed."""
    result = copy.copy(record)
    vars(result).update(changes)
    return result
