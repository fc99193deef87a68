"""The equation du = (diffusion Laplace u + f(u)) dt + dW^Q, with u = 0 on the boundary."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..reading import inputs
from ..reading.formula import Formula
from ..reading.functions import Function, Pointwise, Undefined, pointwise
from ..reading.grammar import shown
from . import assumptions, basis

Spectrum = Function | Sequence[Any] | np.ndarray


def _function_or_list(
    name: str, value: Any, variables: Sequence[str], arity: int, dim: int
) -> Formula | Pointwise | np.ndarray:
    if isinstance(value, str) and value.strip()[:1] == "[" and value.strip()[-1] == "]":
        if "[" not in value.strip()[1:]:  # as papermill passes a list
            value = inputs.split(value)
    if isinstance(value, str) or not hasattr(value, "__len__") or getattr(value, "ndim", 1) == 0:
        return pointwise(name, value, variables, arity)
    if callable(value):  # such as np.poly1d, which has a length too
        return pointwise(name, value, variables, arity)
    entries = np.array(value, dtype=object)
    if entries.ndim != dim or entries.size == 0:
        raise ValueError(
            f"{name} = {shown(value)} must be a list with {dim} axes, one for each direction, "
            "and at least one entry"
        )
    array = np.array([inputs.number(name, entry) for entry in entries.flat]).reshape(entries.shape)
    array.flags.writeable = False
    return array


class Problem:
    """A stochastic reaction-diffusion equation on (0, length)^dim.

    f:  a number, a formula in `u`, or a callable on arrays.
    q:  the eigenvalues of Q. A number, a formula in `lam` (or in `i`, for dim 1), a callable of
        `lam`, or a list.
    u0: a number, a formula in `x`, `y`, `z`, a callable of them, or a list of coefficients.
    """

    def __init__(
        self,
        f: Function = 0,
        q: Spectrum = 1,
        u0: Spectrum = 0,
        dim: inputs.Number = 1,
        diffusion: inputs.Number = 1.0,
        length: inputs.Number = 1.0,
    ) -> None:
        self.dim = inputs.count("dim", dim, 1, 3)
        self.diffusion = inputs.positive("diffusion", diffusion)
        self.length = inputs.positive("length", length)
        for name, size in (("diffusion", self.diffusion), ("length", self.length)):
            if not 1e-12 <= size <= 1e12:
                raise ValueError(f"{name} = {size:g} must lie from 1e-12 to 1e12; rescale it")
        self.f = pointwise("f", f, ["u"])
        self.q = _function_or_list("q", q, ["lam", "i"][: 1 + (self.dim == 1)], 1, self.dim)
        self.u0 = _function_or_list("u0", u0, ["x", "y", "z"][: self.dim], self.dim, self.dim)
        self._try_f()
        if not math.isfinite(self.f0):
            raise ValueError(f"f = {self.f!r} must be finite at u = 0, the boundary value")
        listed, typed = isinstance(self.q, np.ndarray), isinstance(self.q, Formula)
        self.noise_variances(min(np.shape(self.q)) if listed else 8 if typed else 1)  # type: ignore[arg-type]
        if self.noise_regularity() <= 0:
            raise ValueError(
                f"q = {self.q!r} is too rough in dim = {self.dim}: the equation has no solution "
                f"in L2. q must fall faster than lam^{1 - self.dim / 2:g}, "
                f"as 'lam^{0.5 - self.dim / 2:g}' does"
            )
        self.initial(2)

    def _try_f(self) -> None:
        """An early check of a callable, beside the boundary value, where every run needs it."""
        near = 1e-12 * np.arange(6.0).reshape(2, 3)
        with np.errstate(all="ignore"):
            try:
                self.f.checked(near)
            except Undefined:
                self.f.checked(-near)

    def replace(self, **changes: Any) -> Problem:
        """A copy with some arguments changed: `p.replace(q="i^-2")`."""
        return Problem(**{**vars(self), **changes})

    def __repr__(self) -> str:
        return f"Problem({', '.join(f'{k}={shown(v)}' for k, v in vars(self).items())})"

    @property
    def lam1(self) -> float:
        """The smallest eigenvalue of -A."""
        return float(self.eigenvalues(1).item())

    @property
    def f0(self) -> float:
        """f(0)."""
        return float(self.reaction(np.zeros(1))[0])

    @property
    def affine(self) -> tuple[float, float] | None:
        """(a, b) if f is a number or a formula of the form a u + b, and otherwise None."""
        if not (isinstance(self.f, Formula) and self.f.is_affine):
            return None
        far = 2.0**100  # so far out that b leaves no round-off in a
        high, low = self.reaction(np.array([far, -far]))
        return float((high - low) / (2 * far)), self.f0

    def reaction(self, u: np.ndarray) -> np.ndarray:
        """f(u), without warnings and without touching u. It is NaN where a callable fails."""
        with np.errstate(all="ignore"):
            return self.f.where_defined(np.array(u, dtype=float))

    def eigenvalues(self, n: int) -> np.ndarray:
        """Eigenvalues of -A, of shape (n,) * dim."""
        return basis.eigenvalues(n, self.dim, self.diffusion, self.length)

    def noise_variances(self, n: int) -> np.ndarray:
        """Eigenvalues of Q, of shape (n,) * dim."""
        if not isinstance(self.q, np.ndarray):
            return self._q_at(self.eigenvalues(n), np.arange(1.0, n + 1))
        if min(self.q.shape) < n:
            raise ValueError(
                f"q lists {min(self.q.shape)} modes and n = {n} are needed. Lower n, pad the list "
                "with zeros, or give a formula such as '(i <= 4)/i'"
            )
        return self._checked(self.q)[basis.first(n, self.dim)]

    def _q_at(self, lam: np.ndarray, i: np.ndarray) -> np.ndarray:
        assert not isinstance(self.q, np.ndarray)
        with np.errstate(all="ignore"):
            arrays = (lam, i) if isinstance(self.q, Formula) else (lam,)
            return self._checked(self.q.checked(*arrays))

    def _checked(self, q: np.ndarray) -> np.ndarray:
        bad = q[~(np.isfinite(q) & (q >= 0))]
        if bad.size:
            raise ValueError(
                f"q = {shown(self.q)} gives {bad[0]:g}; variances must be finite and 0 or more"
            )
        return q

    def noise_regularity(self) -> float:
        """The supremum of the beta with sum(lam^(beta - 1) q) < inf, from the decay of q far out.

        It is infinite for a list, and for a q that vanishes there or is a table that ends before.
        """
        if isinstance(self.q, np.ndarray):
            return math.inf
        i = np.arange(2.0**14, 2.0**14 + 840)  # a run of modes evens out a periodic pattern
        try:
            near, far = (
                self._q_at(self.lam1 * k**2, k).mean() for k in (i, i + 3 * 2.0**14 + 1258)
            )
        except Exception:
            if isinstance(self.q, Formula):
                raise
            return math.inf
        if near == 0 or far == 0:
            return math.inf
        return round(1 + math.log(near / far, 16) - self.dim / 2, 3)

    def initial(self, n: int) -> np.ndarray:
        """Coefficients of u0, of shape (n,) * dim."""
        if isinstance(self.u0, np.ndarray):
            return basis.resize(self.u0, n, self.dim)
        if isinstance(self.u0, Formula) and self.u0.constant is not None:
            return self.u0.constant * basis.one(n, self.dim, self.length)
        with np.errstate(all="ignore"):
            y = basis.project(self.u0.checked, n, self.dim, self.length)
        if not np.isfinite(y).all():
            raise ValueError(f"u0 = {self.u0!r} must be finite on all of (0, {self.length:g})")
        return y

    def assumptions(self) -> assumptions.Assumptions:
        """Which of the paper's assumptions hold, with their constants."""
        exact_beta = isinstance(self.q, Formula) and self.q.constant is not None
        return assumptions.examine(
            self.reaction, self.affine, self.lam1, self.noise_regularity(), exact_beta
        )

    def require_invariant_law(self) -> None:
        """Refuse an f that outgrows the diffusion, so that solutions can escape."""
        slope = (self.affine or (-math.inf,))[0]
        if slope >= self.lam1 or math.isinf(assumptions.radius(self.reaction, self.lam1)):
            raise ValueError(
                f"f = {self.f!r} gives no invariant law: f(u)/u must stay below "
                f"lam1 = {self.lam1:.6g} for large |u|. Weaken f or raise diffusion"
            )


def checked(problem: Any) -> Problem:
    """Refuse anything but a Problem."""
    if not isinstance(problem, Problem):
        raise TypeError(
            f"problem = {shown(problem)} must be a Problem, such as Problem(f='sin(u)')"
        )
    return problem
