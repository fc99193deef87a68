"""Read and check the equation du = (-A u + M f) dt + g dW^Q, with its domain and its data."""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._reading import ambiguities, inputs
from .._reading.formula import Formula
from .._reading.functions import Function, Pointwise, Undefined, pointwise, read_term
from .._reading.grammar import shown
from .._reading.refusals import brief_refusals
from . import assumptions, extent, stability
from . import covariance as kernels
from .data import Equation
from .space import AXES, read_boundary, read_length
from .space import SLOPES as SLOPES

Spectrum = Function | Sequence[Any] | np.ndarray


_WHITE = inputs.Default(1)


class _Kept(np.ndarray):
    """Coefficients of u0 that the library passes on. They are never suspected to be grid values."""


def _function_or_list(
    name: str, value: Any, variables: Sequence[str], dim: int
) -> Formula | Pointwise | np.ndarray:
    """Read q or u0, as a function or as a read-only array with an axis for each direction."""
    if isinstance(value, str) and value.strip()[:1] == "[" and value.strip()[-1] == "]":
        if "[" not in value.strip()[1:]:  # papermill passes a list as such text.
            value = inputs.split(value)
    has_length = hasattr(value, "__len__") and getattr(value, "ndim", 1) != 0
    if isinstance(value, str) or not has_length or callable(value):  # np.poly1d has a length too.
        return pointwise(name, value, variables)
    entries = np.array(value, dtype=object)
    if entries.ndim != dim or entries.size == 0:
        raise ValueError(
            f"{name} = {shown(value)} must be a list with {dim} axes, one for each direction, "
            "and at least one entry"
        )
    array = np.array([inputs.number(name, entry) for entry in entries.flat]).reshape(entries.shape)
    array.flags.writeable = False
    return array


class Problem(Equation):
    """A scalar stochastic reaction-diffusion equation on an interval, a rectangle or a box.

    It is ``du = (-A u + M f) dt + g dW^Q`` on ``(0, length)^dim``. By default A is -diffusion Δ,
    M and g are 1, and u is 0 on the boundary, as in the paper.

    Parameters
    ----------
    f : float, str or callable, default 0
        The drift. A formula may use `u`, the time `t`, and up to the dimension `x`, `y`, `z` and
        the derivatives `u_x`, `u_y`, `u_z`. A callable works on arrays. With one required parameter
        it is given u, and further ones are filled by those names.
    q : float, str, callable or array_like, default 1
        The eigenvalues of Q. A formula or a callable is a function of `lam`, the eigenvalue of
        -diffusion Δ. In dimension 1 a formula may also use the index `i` = 1, 2, ... and the
        wavenumber `k`. A list has one axis for each direction. A positive number is white noise,
        which the default operator allows in dimension 1 only.
    u0 : float, str, callable or array_like, default 0
        The initial condition: a formula in `x`, `y`, `z`, or a callable of them in that order. A
        list holds coefficients of the basis, the rest being 0, and not values on a grid.
    dim : {1, 2, 3}, default 1
        The dimension of the domain.
    diffusion : float, default 1
        The factor of the Laplacian.
    length : float or list of float, default 1
        The side of the domain, or one for each direction.
    boundary : {"dirichlet", "neumann", "periodic"} or pair of float, default "dirichlet"
        The condition on all sides. In dimension 1 a pair gives the two boundary values of u.
    g : float, str or callable, default 1
        The factor of the noise, in Itô's sense. It is given as f is, but without derivatives of u.
    covariance : float, str or callable, optional
        The covariance of the noise in space, in place of `q`. A number means one Brownian motion
        at all points. In dimension 1 it may be a formula in the distance `d`, or a callable of two
        arrays of points.
    operator : str or callable, default "lam"
        The eigenvalues of A, as a function of `lam`.
    mobility : float, str or callable, default 1
        The eigenvalues of M, as a function of `lam`.

    Raises
    ------
    ValueError, TypeError
        If an argument cannot be read, or the equation has no solution in L2.

    Notes
    -----
    The arguments are kept, as they were read, in attributes of the same names; `q` is absent if a
    covariance is given. To change one, use `replace`.

    Here and in the functions that simulate, a number may be given as text such as ``"2^-6"``. The
    manual's page "Numbers, formulas and limits" has the syntax of formulas. Its page "Other
    equations" has the bases, and says what combines with what.

    Examples
    --------
    The paper's example, with white noise and with noise of trace class:

    >>> import spdelib as sp
    >>> white = sp.Problem(f="1 + u + sin(u)", q=1, u0="sqrt(2)*sin(pi*x)")
    >>> trace = white.replace(q="i^-1.005")
    >>> white.assumptions().beta, trace.assumptions().beta
    (0.5, 1.0)

    Burgers' equation on a circle, and Allen-Cahn on a square:

    >>> sp.Problem(f="-u*u_x", diffusion=0.1, boundary="periodic").slopes
    ['u_x']
    >>> square = sp.Problem(f="u - u^3", q="lam^-1", dim=2)
    >>> round(square.lam1, 3)  # 2 pi^2
    19.739
    """

    @brief_refusals
    def __init__(
        self,
        f: Function = 0,
        q: Spectrum = _WHITE,
        u0: Spectrum = 0,
        dim: inputs.Number = 1,
        diffusion: inputs.Number = 1.0,
        length: inputs.Numbers = 1.0,
        *,
        boundary: str | Sequence[inputs.Number] = "dirichlet",
        g: Function = 1,
        covariance: Function | None = None,
        operator: Function = "lam",
        mobility: Function = 1,
    ) -> None:
        self.dim = inputs.count("dim", dim, 1, 3)
        self.diffusion = inputs.positive("diffusion", diffusion)
        self.length = read_length(length, self.dim)
        if (ends := read_boundary(boundary, self.dim)) != self.boundary:
            self.boundary = ends
        lengths = [("length", size) for size in self.space.lengths]
        for name, size in [("diffusion", self.diffusion), *lengths]:
            if not 1e-12 <= size <= 1e12:
                raise ValueError(f"{name} = {size:g} must lie from 1e-12 to 1e12; rescale it")
        axes = AXES[: self.dim]
        of_g = ["u", *axes, "t"]
        of_f = [*of_g, *SLOPES[: self.dim]]
        self.f = read_term("f", f, of_f)
        if getattr(factor := read_term("g", g, of_g), "constant", None) != 1:
            self.g = factor
        if covariance is None:
            of_q = ["lam", "i", "k"] if self.dim == 1 else ["lam"]
            self.q = _function_or_list("q", q, of_q, self.dim)
        elif q is _WHITE:
            self.covariance = kernels.read(covariance, self.dim)
        else:
            raise ValueError(
                f"q = {shown(q)} and covariance both describe the noise; give one of them"
            )
        self.u0 = _function_or_list("u0", u0, axes, self.dim)
        self._read_operator(operator, mobility)
        self._check()
        read = Formula | Pointwise | _Kept  # What `replace` passes on is not checked again.
        if not isinstance(f, read):
            ambiguities.check_term("f", self.f, of_f)
        if not isinstance(g, read):
            ambiguities.check_term("g", self.g, of_g)
        if not isinstance(u0, read):
            ambiguities.check_u0(self.u0, axes)
        if covariance is None and not isinstance(q, read):
            ambiguities.check_q(self.q, axes)
        if not isinstance(covariance, read):
            ambiguities.check_covariance(self.covariance)
        for name, given in {"operator": operator, "mobility": mobility}.items():
            if not isinstance(given, read):
                ambiguities.check_spectrum(name, getattr(self, name))

    def _read_operator(self, operator: Function, mobility: Function) -> None:
        """Read A and M. Like g, each is stored only if it is not the default."""
        for name, given in {"operator": operator, "mobility": mobility}.items():
            function = pointwise(name, given, ["lam"])
            if getattr(function, "program", None) != getattr(Equation, name).program:
                setattr(self, name, function)
        if self.linear_part.is_laplacian:
            return
        if self.space.ends:
            raise ValueError(
                f"boundary = {self.boundary} gives boundary values, which need the default "
                "operator and mobility. Others are not defined on the linear function that has "
                "those values"
            )
        self.linear_part.require_parabolic()

    def _check(self) -> None:
        """Evaluate u0, f, g and the noise once, to raise their errors now and not in a run."""
        y, dirichlet = self.project_initial(2, roughly=True).coefficients, self.space.dirichlet
        # Every run needs f and g near this value: the boundary value, or else the mean of u0.
        value = self.space.lift(0.0) if dirichlet else y.flat[0] / math.sqrt(self.space.volume)
        near = 1e-12 * np.arange(6.0).reshape(2, 3)
        for name, function in {"f": self.f, "g": self.g}.items():
            with np.errstate(all="ignore"):
                try:
                    values = function.checked(*self.arguments_of(function, value + near, {}))
                except Undefined:
                    values = function.checked(*self.arguments_of(function, value - near, {}))
            if dirichlet and function.variables == ("u",) and not math.isfinite(values.flat[0]):
                raise ValueError(
                    f"{name} = {function!r} must be finite at u = {value:g}, the boundary value"
                )
        if self.covariance:
            self.noise_variances({1: 64, 2: 4, 3: 2}[self.dim])
        elif isinstance(self.q, np.ndarray):
            self.noise_variances(min(self.q.shape))
        else:
            self.noise_variances(8 if isinstance(self.q, Formula) else 1)
        stability.require_solution(self)

    @brief_refusals
    def replace(self, **changes: Any) -> Problem:
        """Make a copy with some arguments changed.

        Parameters
        ----------
        **changes
            Any of the arguments of `Problem`. A new `q` drops a `covariance`, and a new
            `covariance` drops `q`.

        Returns
        -------
        Problem
            The copy. This problem stays as it is.

        Examples
        --------
        >>> import spdelib as sp
        >>> sp.Problem(f="sin(u)").replace(q="i^-2")
        Problem(dim=1, diffusion=1.0, length=1.0, f='sin(u)', q='i^-2', u0='0.0')
        """
        new_covariance = changes.get("covariance") is not None
        dropped = "q" if new_covariance else "covariance" if "q" in changes else ""
        given = {k: v for k, v in vars(self).items() if k != dropped} | changes
        caller = sys._getframe(2)  # Frame 1 is the decorator's.
        trusted = "u0" not in changes or inputs.in_library(caller)
        if trusted and isinstance(given["u0"], np.ndarray):
            given["u0"] = given["u0"].view(_Kept)
        return Problem(**given)

    def __repr__(self) -> str:
        return f"Problem({', '.join(f'{k}={shown(v)}' for k, v in vars(self).items())})"

    def assumptions(self) -> assumptions.Assumptions:
        """Examine the conditions of the paper's theorems, and find the orders that they predict.

        Returns
        -------
        Assumptions
            The constants and the verdicts. Printed, it shows each condition as met, not met or not
            examined, and as exact or estimated from samples of f, q and u0.

        Notes
        -----
        The bounds on F' and F'' in weaker norms are examined only for an affine f, and the test
        function never is. u0 is judged for the largest β that the noise allows.

        Examples
        --------
        >>> import spdelib as sp
        >>> report = sp.Problem(f="1 + u + sin(u)").assumptions()
        >>> report.hold, report.spatial_order, report.temporal_order
        (True, 1.0, 0.5)

        A cubic f is outside the theorems:

        >>> sp.Problem(f="u - u^3").assumptions().unmet
        ("L = sup |f'|: finite",)
        """
        return stability.examine(self, extent.of(self).centre)

    def require_invariant_law(self) -> None:
        """Refuse an equation for which the library does not seek an invariant law.

        `ergodic_limit` and `exact.gibbs` make this check. An equation that fails it may have such a
        law all the same, as when the noise keeps u positive.

        Raises
        ------
        ValueError
            If f or g depends on t, or the drift is not found to be dissipative. For that, f(u)/u
            must stay below `lam1` for large u of either sign; with a mobility, below the least A/M.

        Examples
        --------
        >>> import spdelib as sp
        >>> sp.Problem(f="9u").require_invariant_law()
        >>> sp.Problem(f="10u").require_invariant_law()
        Traceback (most recent call last):
            ...
        ValueError: ... f(u)/u must stay below lam1 = 9.8696 ...
        """
        stability.require_invariant_law(self)


def checked(problem: Any) -> Problem:
    """Return the argument, or raise an error unless it is a Problem that has a solution."""
    if not isinstance(problem, Problem):
        raise TypeError(
            f"problem = {shown(problem)} must be a Problem, such as Problem(f='sin(u)')"
        )
    # A callable may have changed.
    if Pointwise in (type(problem.operator), type(problem.mobility)):
        problem.linear_part.require_parabolic()
        stability.require_solution(problem)
    return problem
