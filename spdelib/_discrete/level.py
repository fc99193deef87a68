"""One discretisation of one problem, and the options that shape it."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, TypedDict

import numpy as np

from .._compat.level_arguments import _ReleasedLevel
from .._equation.covariance import formula_matrix
from .._equation.field import Field
from .._equation.problem import Problem, checked
from .._equation.quadrature.integrand import Integrand, Plan, integrand, report
from .._equation.quadrature.projection import Projection
from .._equation.schemes import SCHEMES, Scheme, has_advance, scheme_names
from .._equation.space import AXES
from .._reading import inputs
from .._reading.formula import Formula
from .._reading.functions import Pointwise
from .._reading.grammar import shown
from .._reading.observables import Observable
from . import grid_choice
from .trial import private

PROJECTIONS = ("galerkin", "collocation")
_QUIET = 0.02  # a deviation of u, below which it does not blur a jump over several nodes


class Options(TypedDict, total=False):
    """The less common keywords of the functions that simulate, which describe them."""

    projection: str
    grid: int | None
    tamed: bool
    blocks: int | None
    checkpoint: str | Path | None
    progress: bool | None


@dataclass(frozen=True)
class Level(_ReleasedLevel):
    """One discretisation of one problem. A subclass may read its states in another way."""

    _amends: ClassVar[bool] = False  #: whether `_recorded` changes anything

    problem: Problem
    n: int
    tau: float
    scheme: Scheme
    projection: str = "galerkin"
    grid: int | None = None
    tamed: bool = False
    _since: float = 0.0  #: the time at which the run starts; the engine counts from there
    until: float = 0.0  #: the end of the run, if f or g has t
    nudge: float = 0.0  #: the share of t by which that is moved into its step, if they switch there
    misread: bool = False  #: whether they would be on the wrong side of a switch without the nudge
    instants: tuple[float, ...] = ()  #: times at which they show shapes in space that others lack

    @classmethod
    def read(cls, problem: Any, n: Any, tau: Any, scheme: Any, options: Options) -> Level:
        """A level from a user's arguments."""
        n, grid = inputs.count("n", n), options.get("grid")
        projection = inputs.choice("projection", options.get("projection", "galerkin"), PROJECTIONS)
        if grid is not None and projection == "collocation":
            raise ValueError(f"grid = {shown(grid)} needs projection = 'galerkin'; leave it out")
        p = checked(problem)
        usual = p.boundary == "dirichlet" and p.f.variables == ("u",) and p.additive
        if projection == "collocation" and not (usual and isinstance(p.length, float)):
            raise ValueError(
                "projection = 'collocation' is the n-point sine rule, for f(u) on a line, "
                "square or "
                "cube with zero boundary values and additive noise. Leave it out"
            )
        return cls(
            p,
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
        if not p.diagonal:  # the noise of any mode may reach others
            return self.n
        if math.isinf(self.scheme.cutoff) or has_advance(self.scheme):
            return self.n
        if not p.linear_part.plain:  # the last live mode may lie anywhere
            alive = np.argwhere(p.eigenvalues(self.n) * self.tau <= self.scheme.cutoff)
            return min(self.n, int(alive.max(initial=0)) + 2)
        lines, room = p.space.lines, self.scheme.cutoff / self.tau - p.lam1
        w = max(lines, key=lambda line: line.length).frequencies(
            np.arange(1, min(self.n, 10**7) + 1)
        )
        return min(self.n, int((p.diffusion * (w**2 - w[0] ** 2) <= room).sum()) + 1)

    @property
    def convolved(self) -> bool:
        """Whether its normals stand for convolutions. Under g they are Wiener increments."""
        return self.scheme.convolved and self.problem.additive

    @cached_property
    def start(self) -> np.ndarray:
        """The coefficients of u0."""
        report(f"u0 = {self.problem.u0!r}", self._start.doubt)
        return self._start.coefficients

    @cached_property
    def _start(self) -> Projection:
        return self.problem.project_initial(self.n)

    @cached_property
    def q(self) -> np.ndarray:
        """The diagonal of Q, times the square of a constant g."""
        return self._variances * self.problem.strength**2

    @cached_property
    def _variances(self) -> np.ndarray:
        return self.problem.noise_variances(self.n)

    @cached_property
    def _covariance(self) -> np.ndarray:
        return self.problem.noise_covariance(self.n)

    @property
    def _name(self) -> str:
        """Of its scheme."""
        known = (name for name in scheme_names() if type(SCHEMES[name]) is type(self.scheme))
        return next(known, type(self.scheme).__name__)

    @property
    def _blurs(self) -> bool:
        """Whether its scheme adds noise to what is observed."""
        if has_advance(self.scheme):
            return False
        return "blur" in private(self.scheme).coefficients(
            np.ones((1,) * self.problem.dim), self.tau
        )

    @cached_property
    def _rule(self) -> grid_choice.Choice:
        """The grid for a scheme with `advance`."""
        p, n = self.problem, self.n
        if self.projection == "collocation":
            return grid_choice.collocation(p, n)
        terms = [replace(self._integrand(h, n), factors=2) for h in (p.f, p.g)]  # a source counts
        return grid_choice.galerkin(p, n, self.points(n), self.degree, self.smooth, terms)

    @cached_property
    def forcing(self) -> np.ndarray:
        """The exact drift of the zero state, for the live modes."""
        report(f"f = {self.problem.f!r}", self._forcing.doubt)
        return self._forcing.coefficients

    @cached_property
    def _forcing(self) -> Projection:
        return self.problem.project_forcing(self.live)

    @cached_property
    def field(self) -> Field:
        p = self.problem
        variance = (self.q / (2 * np.maximum(p.eigenvalues(self.n), p.lam_wave))).sum()
        if not p.additive:
            variance *= np.nan_to_num(p.amplitude(np.linspace(-1, 1, 5)) ** 2).max()
        return Field(p.space, sharp=bool(variance < _QUIET**2 * p.space.volume))

    @property
    def _corrections(self) -> list[str]:
        """What a release got wrong on this level."""
        p, found = self.problem, []
        forced = "t" not in p.f.variables and self._forcing.corrected
        if forced or self._plan(p.f, self.live) or self._plan(p.g, self.live):
            found.append("did not resolve f or g in space")
        if (
            isinstance(p.covariance, Formula)
            and formula_matrix(p.covariance.text, p.space, self.n)[1]
        ):
            found.append("did not resolve the covariance")
        if self._start.corrected:
            found.append("did not resolve u0")
        if self.misread:
            found.append("took f or g on the wrong side of a switch in time")
        return found

    def _integrand(self, function: Formula | Pointwise, n: int) -> Integrand:
        factors = 1 if function is self.problem.f else 2
        return integrand(
            function, self.problem.space, n, factors, self.until, self.instants, self._since
        )

    @cached_property
    def _plans(self) -> dict[tuple[bool, int], Plan | None]:
        return {}

    def _plan(self, function: Formula | Pointwise, n: int) -> Plan | None:
        """The rule for f or g on n modes, if it needs one of its own."""
        if (key := (function is self.problem.f, n)) not in self._plans:
            self._plans[key] = self._integrand(function, n).plan(self.points(n))
        return self._plans[key]

    def _quickest(self, function: Formula | Pointwise, n: int) -> Plan | None:
        """The rule that a step takes for f or g, unless that is the plain one."""
        if (plan := self._plan(function, n)) or self.smooth or self.grid:
            return plan
        return self._integrand(function, n).quicker(self.points(n))

    def _time(self, t: Any, offset: float) -> Any:
        """What f and g are told, at this offset into the step that is t into the run."""
        t = self._since + t if self._since else t
        if not self.nudge:
            return t + offset
        inward = np.where(offset > self.tau * (1 - 1e-9), -1, 1)
        return (t + offset) * (1 + inward * self.nudge) + inward * 1e-9 * self.tau

    def measure(self, phi: Observable, y: np.ndarray) -> np.ndarray:
        """phi on coefficients of shape (samples, n, ...)."""
        return phi(y, field=self.field)

    def _recorded(self, values: np.ndarray, chain: Any) -> np.ndarray:
        """What a run records of these values of phi, on the present state of the chain."""
        return values

    @property
    def _key(self) -> dict[str, Any]:
        """What a subclass adds to the key of a checkpoint."""
        return {}

    def prepare(self) -> None:
        """Find what the user's functions give once, here, so that their errors come early."""
        p = self.problem
        _ = self.q, self.start, self.field, "t" in p.f.variables or self.forcing
        for name, function in {"f": p.f, "g": p.g}.items():
            if plan := self._plan(function, self.live):
                report(f"{name} = {function!r}", plan.doubt)
        if not has_advance(self.scheme):
            self._check_coefficients()
        elif p.covariance:
            _ = self._covariance

    def _check_coefficients(self) -> None:
        p, name = self.problem, type(self.scheme).__name__
        lowest = np.full(
            (1,) * p.dim, np.abs(p.eigenvalues(1 if p.linear_part.plain else self.n)).min()
        )
        with np.errstate(all="ignore"):
            c = self.scheme.coefficients(lowest, self.tau)
        if not all(np.isfinite(array).all() for array in c.values()):
            raise ValueError(
                f"the coefficients of the scheme {name} are not finite at lam = {lowest.item():g}. "
                "Write (1 - exp(-x))/x as scipy.special.exprel(-x)"
            )
        if "blur" in c and not p.additive:
            raise ValueError(
                f"the scheme {name} adds noise to what is observed, which has no sound form for "
                f"g = {p.g!r}. Use ee, lie, aee or etd2"
            )

    def __getstate__(self) -> dict[str, Any]:
        """A worker gets the values of q, u0 and a covariance, and not their callables."""
        problem = copy.copy(self.problem)
        values = {"q": self._variances, "u0": self.start, "covariance": Formula("covariance", "0")}
        vars(problem).update(
            {k: v for k, v in values.items() if isinstance(vars(problem).get(k), Pointwise)}
        )
        return {**vars(self), "problem": problem}

    @property
    def work(self) -> int:
        """Grid points in one step of one sample. An affine f needs no grid, only the modes."""
        p = self.problem
        plans = filter(None, (self._plan(function, self.live) for function in (p.f, p.g)))
        sizes = [math.prod(len(x) for x, _ in plan.rules) for plan in plans]
        return max([int((self.live if p.affine else self.points(self.live)) ** p.dim), *sizes])

    def points(self, n: int) -> int:
        """Points in each direction of the plain quadrature, when n modes are in use."""
        if self.projection == "collocation":
            return self.n
        return self.grid or self.problem.space.points(n, self.degree, self.smooth)

    @cached_property
    def degree(self) -> float | None:
        """The highest degree in u of the terms to project; None for a reaction f(u) alone."""
        p = self.problem
        if set(p.f.variables) <= {"u", "t"} and p.additive and self.smooth:
            return None
        names, most = ["u", *p.slopes], 8 if p.slopes or not p.additive else 2
        f, g = (h.degree(names) if isinstance(h, Formula) else math.inf for h in (p.f, p.g))
        return min(max(3 if math.isinf(d) else d for d in (f, g + 1)), most)

    @cached_property
    def smooth(self) -> bool:
        """Whether those terms extend smoothly past the boundary, as the midpoint rule needs."""
        p = self.problem
        if p.space.ends or set(AXES) & {*p.f.variables, *p.g.variables}:
            return False
        return (
            p.space.periodic
            or p.additive
            and not p.slopes
            and (not p.space.dirichlet or "t" not in p.f.variables)
        )


def built_in(scheme: Scheme) -> bool:
    """Whether a scheme is one of the library's, unchanged."""
    return type(scheme).__module__ == Scheme.__module__ and not vars(scheme)


def read_scheme(scheme: Any) -> Scheme:
    """A scheme from its name, or as it is."""
    if isinstance(scheme, Scheme):
        return scheme
    if isinstance(scheme, type) and issubclass(scheme, Scheme):
        raise TypeError(f"scheme = {scheme.__name__} is a class; write {scheme.__name__}()")
    if not isinstance(scheme, str):
        raise TypeError(
            f"scheme = {shown(scheme)} must be one of {', '.join(scheme_names())}, or an object "
            "of a subclass of Scheme"
        )
    return SCHEMES[inputs.choice("scheme", scheme, scheme_names())]
