"""The `Step` that a scheme's `advance` is given. It turns the engine's arrays, samples last."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import exprel

from .._equation import covariance
from .._equation.basis import Real
from .._equation.schemes import Scheme
from .._equation.step import Step
from .._reading import inputs
from .._reading.functions import real
from .._reading.grammar import shown
from . import solvers
from .blow_up import BlowUpError
from .level import Level
from .points import Points


def spread(scheme: Scheme, lam: np.ndarray, tau: float) -> np.ndarray:
    """The deviation of dW where q = 1."""
    return np.sqrt(tau * exprel(-2 * lam * tau)) if scheme.convolved else lam * 0 + math.sqrt(tau)


def _first(a: np.ndarray) -> np.ndarray:
    """A new float64 array with the samples first. Its layout is what a checkpoint restores."""
    return np.array(a.transpose(-1, *range(a.ndim - 1)), float, order="C")


def _last(a: np.ndarray) -> np.ndarray:
    return a.transpose(*range(1, a.ndim), 0)


class Stepper:
    """`Step` says what each public part is.

    `drift(y, t)` and `noise(z, y, t)` work on the engine's arrays, and dW is `factor` times z.
    """

    def __init__(
        self,
        level: Level,
        scheme: Scheme,
        dtype: Real,
        factor: np.ndarray,
        drift: Callable[[np.ndarray, float], np.ndarray],
        noise: Callable[[np.ndarray, np.ndarray, float], np.ndarray],
    ) -> None:
        self._level, self._scheme, self._dtype = level, scheme, dtype
        self._factor, self._drift, self._noise = factor, drift, noise
        self._used: set[str] = set()  # the parts that the scheme has asked for
        self._begun = self._solving = False
        self.tau, self.additive = level.tau, level.problem.additive
        self.lam = level.problem.eigenvalues(level.n)
        self.lam.flags.writeable = False
        self.memory: dict[str, Any] = {}

    def _move(self, y: np.ndarray, z: np.ndarray, elapsed: float) -> None:
        """Advance y in place, in the step that starts this long after the run."""
        if elapsed and not self._begun:  # a check starts in mid-run, and needs a memory
            self._move(y.copy(), 0 * z, 0.0)
        self._begun, self._z, self._elapsed = True, z, elapsed
        self.t = self._level._since + elapsed
        given = _first(y)
        new = self._scheme.advance(given, self)
        if getattr(new, "shape", None) != given.shape:
            found = f"the shape {new.shape}" if hasattr(new, "shape") else shown(new)
            raise ValueError(
                f"{self._name}.advance returned {found}. It must return the new state, which "
                f"has the shape {given.shape} of y: the samples first, and then the modes"
            )
        y[...] = _last(real(f"{self._name}.advance", new))

    def __getattr__(self, name: str) -> Any:
        parts = [part for part in (*Step.__annotations__, *vars(Step)) if part[0] != "_"]
        raise AttributeError(f"step has no part {name}: {inputs.nearest(name, parts)}")

    @contextlib.contextmanager
    def _within(self, solver: str) -> Iterator[None]:
        """What a solver asks of f is not an explicit use of it."""
        self._used.add(solver)
        before, self._solving = self._solving, True
        try:
            with np.errstate(all="ignore"):
                yield
        finally:
            self._solving = before

    @property
    def _name(self) -> str:
        return self._level._name

    def _time(self, t: float | None) -> float:
        """What f and g are told for this time."""
        if t is None:
            return self._level._time(self._elapsed, 0.0)
        return self._level._time(self._elapsed, inputs.number("t", t) - self.t)

    def _rows(self, part: str, given: Any, shape: tuple[int, ...]) -> np.ndarray:
        """An argument of this part, which must have this shape after its samples."""
        self._used.add(part)
        if part in ("F", "f") and not self._solving:
            self._used.add("explicit")
        a = np.asarray(real(f"the argument of step.{part}", given), float)
        if a.shape[1:] != shape:
            kind = "coefficients" if shape == self.lam.shape else "values on the grid"
            raise ValueError(
                f"step.{part} takes {kind}, of shape (samples, {', '.join(map(str, shape))}), but "
                f"{self._name}.advance gave it the shape {a.shape}"
            )
        return a

    @cached_property
    def _points(self) -> Points:
        return Points(self._level.problem.space, self._level.n, *self._level._rule[:2])

    @property
    def mobility(self) -> np.ndarray:
        self._used.add("mobility")
        return self._level.problem.linear_part.mobilities(self._level.n)

    @property
    def dW(self) -> np.ndarray:
        self._used.add("dW")
        return _first(self._z) * self._factor

    @cached_property
    def variance(self) -> np.ndarray:
        level, axes = self._level, self._points.axes
        space, scale = level.problem.space, spread(self._scheme, self.lam, self.tau)
        if level.problem.covariance:
            matrix = level._covariance
            if level.convolved:
                matrix = covariance.convolved(matrix, self.lam, self.tau)
            rows = covariance.root(matrix).reshape(-1, *scale.shape) * scale
            found = np.square(space.contract(rows, axes)).sum(0)
        else:
            found = space.contract(level._variances * scale**2, axes, 2)
        found.flags.writeable = False
        return found

    def F(self, y: np.ndarray, t: float | None = None) -> np.ndarray:
        y, time, block = self._rows("F", y, self.lam.shape), self._time(t), self._z.shape[-1]
        if len(y) == block:
            return _first(self._drift(_last(y), time))
        whole = np.resize(y, (-(-len(y) // block), block, *self.lam.shape))  # F takes whole blocks
        return np.concatenate([self.F(part, t) for part in whole])[: len(y)]

    def noise(self, y: np.ndarray) -> np.ndarray:
        y = self._rows("noise", y, self.lam.shape)
        if len(y) != self._z.shape[-1]:
            raise ValueError(f"step.noise takes all {self._z.shape[-1]} samples, not {len(y)}")
        return _first(self._noise(self._z, _last(y), self._elapsed))

    def values(self, y: np.ndarray) -> np.ndarray:
        return self._points.values(self._rows("values", y, self.lam.shape))

    def project(self, v: np.ndarray) -> np.ndarray:
        return self._points.project(self._rows("project", v, self._points.shape))

    def _pointwise(self, name: str, u: np.ndarray, t: float | None) -> np.ndarray:
        p, u = self._level.problem, self._rows(name, u, self._points.shape).copy()
        function = getattr(p, name)
        return np.array(
            function(*p.arguments_of(function, u, self._points.where | {"t": self._time(t)}))
        )

    def f(self, u: np.ndarray, t: float | None = None) -> np.ndarray:
        if slopes := self._level.problem.slopes:
            raise ValueError(
                f"the scheme {self._name} evaluates f point by point, but f = "
                f"{self._level.problem.f!r} also needs {slopes[0]}. Use a scheme that takes F"
            )
        return self._pointwise("f", u, t)

    def g(self, u: np.ndarray, t: float | None = None) -> np.ndarray:
        return self._pointwise("g", u, t)

    def norm(self, y: np.ndarray) -> np.ndarray:
        y = self._rows("norm", y, self.lam.shape)
        return np.sqrt(np.square(y).sum(tuple(range(1, y.ndim)), keepdims=True))

    def _failure(self, what: str, cure: str) -> BlowUpError:
        level = self._level
        return BlowUpError(
            f"{what} in the step from t = {self.t:.6g} (n = {level.n}, tau = {level.tau:g}). {cure}"
        )

    def solve(self, G: Callable[[np.ndarray], np.ndarray], guess: np.ndarray) -> np.ndarray:
        if not callable(G):
            raise TypeError("step.solve(G, guess) takes a function G, such as lambda v: ...")
        with self._within("solve"):
            found = solvers.fixed_point(G, np.array(guess, float), self._dtype)
        if found is None:
            mixed = ", or precision='double'" if self._dtype is np.float32 else ""
            raise self._failure(
                f"the implicit equation of the scheme {self._name} did not converge",
                f"Use a smaller tau{mixed}. It may have no solution if f = "
                f"{self._level.problem.f!r} jumps, is not defined, or drives u to infinity",
            )
        return found

    def flow(self, u: np.ndarray, span: float | None = None, t: float | None = None) -> np.ndarray:
        p, start = self._level.problem, self.t if t is None else t
        u = self._rows("flow", u, self._points.shape)
        self._used.add("mobility")
        if (factor := getattr(p.mobility, "constant", None)) is None:
            raise ValueError(
                f"the scheme {self._name} lets f act point by point, which it does not under "
                f"mobility = {p.mobility!r}. Use a scheme that takes F"
            )
        span = self.tau if span is None else inputs.positive("span", span)
        with self._within("flow"):
            found = solvers.flow(lambda v, s: factor * self.f(v, start + s), u, span)
        if found is None:
            raise self._failure(
                f"the flow of u' = f could not be followed for f = {p.f!r}",
                "If it leaves the finite numbers or the domain of f, use a smaller tau; if f jumps "
                "in u or is very stiff, use another scheme",
            )
        return found
