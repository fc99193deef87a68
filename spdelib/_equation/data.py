"""The data of an equation in the basis: the spectra of A, M and Q, and the projected f and u0.

`Equation` is the base class of `Problem`, and has all that needs no reading of arguments. Its
linear part is an `Operator`. The behaviour of a spectrum for large lam is not derived symbolically.
It is measured, as the exponent of the power law through two distant samples.
"""

from __future__ import annotations

import bisect
import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._reading.formula import Formula
from .._reading.functions import Pointwise
from .._reading.grammar import shown
from . import basis
from . import covariance as kernels
from .quadrature import projection
from .quadrature.integrand import Integrand, substitute, warn_if_unresolved
from .quadrature.panels import Partition
from .quadrature.projection import Projection
from .space import AXES, SLOPES, Space

LAPLACE, UNIT = Formula("operator", "lam", ["lam"]), Formula("mobility", "1.0", ["lam"])
_LOW_MODES = {1: 2**13, 2: 96, 3: 20}  # By dimension: so many in each direction are all examined.
# The growth of A and M is measured beyond this lam, and beyond this wavenumber.
_LARGE_LAM, _LARGE_WAVENUMBER = 1e9, 2.0**14
_LOWER_TERMS = 1e-4  # Terms of lower order may still change the measured exponent by this much.
_ROUND_OFF = 1e-14  # The relative error of lam.
# The decay of q is measured on two runs of modes, beyond a usual n and a factor of 4 apart. Their
# length is a multiple of 1, ..., 8, which evens out a periodic pattern.
_NEAR_RUN = np.arange(2.0**14, 2.0**14 + 840)
_FAR_RUN = _NEAR_RUN + 3 * 2.0**14 + 1258


@dataclass(frozen=True)
class Operator:
    """The operator A and the mobility M, as functions of the eigenvalue lam of -diffusion Δ.

    If f has the derivative s, a mode of the linearised equation decays at the rate A - s M.
    """

    A: Formula | Pointwise
    M: Formula | Pointwise
    space: Space
    diffusion: float

    @property
    def has_mobility(self) -> bool:
        """Whether there is a mobility other than 1."""
        return self.M is not UNIT

    @property
    def is_laplacian(self) -> bool:
        """Whether this is the Laplacian with no mobility."""
        return self.A is LAPLACE and not self.has_mobility

    def laplace(self, n: int) -> np.ndarray:
        """Return lam for the first n modes in each direction."""
        return self.space.eigenvalues(n, self.diffusion)

    def eigenvalues(self, n: int) -> np.ndarray:
        return self._operator_at(self.laplace(n))

    def mobilities(self, n: int) -> np.ndarray:
        return self._mobility_at(self.laplace(n))

    def rates(self, n: int, slope: float) -> np.ndarray:
        """Return the decay rates A - slope M of the modes, for f' = slope."""
        return self.eigenvalues(n) - slope * self.mobilities(n)

    def _operator_at(self, lam: np.ndarray) -> np.ndarray:
        """Evaluate A. A value that is no larger than the effect of round-off in lam becomes 0."""
        if self.A is LAPLACE:
            return lam
        values, beside = (
            _finite_values("operator", self.A, x) for x in (lam, lam * (1 + _ROUND_OFF))
        )
        tiny = np.abs(values) < math.sqrt(_ROUND_OFF) * np.abs(self._scale)
        return np.where(tiny & (np.abs(values) <= np.abs(beside - values)), 0.0, values)

    def _mobility_at(self, lam: np.ndarray) -> np.ndarray:
        if not self.has_mobility:
            return np.ones_like(lam)
        values = _finite_values("mobility", self.M, lam)
        if values.min() < 0:
            raise ValueError(
                f"mobility = {self.M!r} is {values.min():g} at lam = "
                f"{lam.flat[values.argmin()]:g}, and must be 0 or more. Move the sign into f"
            )
        return values

    @functools.cached_property
    def _scale(self) -> float:
        """The size of A on the first modes, by which a zero of A is told from a jump."""
        return float(np.abs(_finite_values("operator", self.A, self.laplace(_LOW_MODES[3]))).max())

    @functools.cached_property
    def least_positive_lam(self) -> float:
        """The smallest lam that is not 0."""
        lam = self.laplace(2)
        return float(lam[lam > 0].min())

    @functools.cached_property
    def _far(self) -> np.ndarray:
        """Two large values of lam, a factor of 16 apart, between which growth is measured."""
        return max(_LARGE_LAM, self.least_positive_lam * _LARGE_WAVENUMBER**2) * np.array(
            [1.0, 16.0]
        )

    @functools.cached_property
    def survey(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Samples of lam, A and M: on all low modes, and at values spread over the higher ones.

        For the Laplacian without a mobility, two modes in each direction are enough.
        """
        n = 2 if self.is_laplacian else _LOW_MODES[len(self.space.lines)]
        lam = self.laplace(n).ravel()
        if not self.is_laplacian:
            complete = self.least_positive_lam * (n // 2) ** 2  # No mode below this lam is missed.
            lam = np.r_[lam, np.geomspace(complete, self._far[1], 1000)]
        return lam, self._operator_at(lam), self._mobility_at(lam)

    @functools.cached_property
    def growth(self) -> float:
        """The alpha with A ~ lam^alpha for large lam, or 0 unless A is positive there."""
        return _exponent(self._operator_at(self._far), 0.0)

    @functools.cached_property
    def gain(self) -> float:
        """The alpha with A/M ~ lam^alpha for large lam. It is infinite if M vanishes there."""
        return self.growth - _exponent(self._mobility_at(self._far), -math.inf)

    def derivative_for_rate(self, rate: float) -> float:
        """Return the largest f' for which each mode with M > 0 decays at least at this rate."""
        _, A, M = self.survey
        return float(((A[M > 0] - rate) / M[M > 0]).min())

    def slowest_rate(self, slope: float) -> float:
        """Return the least decay rate for f' = slope, among the modes on which A or f acts."""
        _, A, M = self.survey
        return float((A - slope * M)[(A != 0) | (M != 0)].min())

    def stiffness(self, slope: float) -> float:
        """Return the largest rate slope M, for |f'| = slope, among the modes where A is no larger.

        The mode with M > 0 that has the least A always counts.
        """
        _, A, M = self.survey
        counted = slope * M >= A
        counted[np.flatnonzero(M)[A[M > 0].argmin()]] = True
        return slope * float(M[counted].max())

    def modes_needed(self, n: int) -> int:
        """Return the number of modes in each direction, at least n, that a run should have.

        They include every mode with A <= 0, and the mode with the least A.
        """
        if self.A is LAPLACE:
            return n
        lam, A, _ = self.survey
        slow = lam[max(0.0, A.min()) >= A].max() * (1 + _ROUND_OFF)
        line = max(self.space.lines, key=lambda line: line.length)

        def lam_of(i: int) -> float:
            """Return lam for mode i in the longest direction, and mode 1 in the others."""
            first, own = line.frequencies(np.array([1, i])) ** 2
            return float(lam[0] + self.diffusion * (own - first))

        return max(n, bisect.bisect(range(1, 10**9), slow, key=lam_of))

    def require_parabolic(self) -> None:
        """Raise ValueError if A does not grow with lam, or if M is 0 on every mode."""
        if not self.survey[2].any():
            raise ValueError(f"mobility = {self.M!r} is 0 on every mode. Set f = 0 instead")
        if self.growth <= 0:
            near, far = self._operator_at(self._far)
            raise ValueError(
                f"operator = {self.A!r} must grow without bound, or the equation is not parabolic, "
                f"but goes from {near:.3g} to {far:.3g} between lam = {self._far[0]:.3g} and "
                f"{self._far[1]:.3g}. It is the A of du = -A u dt, as in 'lam^2 - lam'"
            )


def _finite_values(name: str, function: Formula | Pointwise, lam: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        values = function.checked(lam)
    if not np.isfinite(values).all():
        raise ValueError(
            f"{name} = {function!r} is not finite at lam = {lam[~np.isfinite(values)].min():g}. "
            "It must be finite on every mode, and grow no faster than a power of lam"
        )
    return values


def _exponent(pair: np.ndarray, otherwise: float) -> float:
    """Return alpha for two values of c lam^alpha at lam and 16 lam, if both are positive."""
    if pair.min() <= 0:
        return otherwise
    alpha = math.log(pair[1] / pair[0], 16)
    return round(alpha, 3 if abs(alpha - round(alpha, 3)) < _LOWER_TERMS else 7)


_cached_space = functools.lru_cache(64)(Space.of)
_cached_operator = functools.lru_cache(64)(Operator)


class Equation:
    """The parts of a `Problem`, once they are read. The defaults also complete older pickles."""

    f: Formula | Pointwise
    q: Formula | Pointwise | np.ndarray
    u0: Formula | Pointwise | np.ndarray
    dim: int
    diffusion: float
    length: float | Any  # It is a tuple if the sides differ.
    boundary: str | tuple[float, float] = "dirichlet"
    g: Formula | Pointwise = Formula("g", "1.0", ["u"])
    covariance: Formula | Pointwise | None = None
    operator: Formula | Pointwise = LAPLACE
    mobility: Formula | Pointwise = UNIT

    @property
    def space(self) -> Space:
        """The domain with its boundary and its basis, in the form that the solver uses."""
        return _cached_space(self.boundary, self.length, self.dim)

    @property
    def linear_part(self) -> Operator:
        """The operator A and the mobility M.

        :meta private:
        """
        # A callable may have changed since the last call, so it is examined anew.
        formulas = isinstance(self.operator, Formula) and isinstance(self.mobility, Formula)
        make = _cached_operator if formulas else Operator
        return make(self.operator, self.mobility, self.space, self.diffusion)

    @property
    def lam1(self) -> float:
        """The smallest eigenvalue of A."""
        return float(self.linear_part.survey[1].min())

    @property
    def lam_wave(self) -> float:
        """The smallest eigenvalue of A above 0; or the fastest rate of growth, if that is more."""
        lam = self.linear_part.survey[1]
        return float(max(lam[lam > 0].min(), -lam.min()))

    @property
    def conserved_mean(self) -> float | None:
        """The coefficient of the constant mode, if neither A, M nor the noise can change it.

        :meta private:
        """
        linear = self.linear_part
        if self.space.dirichlet or linear.mobilities(1).item() or linear.eigenvalues(1).item():
            return None
        if not (self.additive and self.is_noiseless(self.noise_variances(1).item())):
            return None
        return float(self.project_initial(1).coefficients.item())

    def is_noiseless(self, q: float) -> bool:
        """Tell whether a mode with the variance q has no noise, up to a covariance's round-off.

        :meta private:
        """
        floor = 1e-9 * self.noise_variances(3).max() if self.covariance else 0
        return bool(q * self.strength**2 <= floor * self.strength**2)

    def rest_state(self, n: int) -> np.ndarray:
        """Return the zero state, except that a conserved mean keeps its initial value.

        :meta private:
        """
        y = np.zeros((n,) * self.dim)
        y.flat[0] = self.conserved_mean or 0.0
        return y

    def relaxation_rates(self, n: int) -> np.ndarray:
        """Return the modes' decay rates under an affine f. That of a conserved mean is infinite.

        :meta private:
        """
        rates = self.linear_part.rates(n, (self.affine or (0, 0))[0])
        if self.conserved_mean is not None:
            rates.flat[0] = math.inf
        return rates

    @property
    def f0(self) -> float:
        """The value of f at u = 0, with its other variables as in `reaction`."""
        return float(self.reaction(np.zeros(1))[0])

    @property
    def affine(self) -> tuple[float, float] | None:
        """The pair (a, b) if f is a number or a formula of the form a u + b, and otherwise None."""
        if not (isinstance(self.f, Formula) and self.f.variables == ("u",) and self.f.is_affine):
            return None
        far = 2.0**100  # This is so large that b leaves no round-off in a.
        high, low = self.reaction(np.array([far, -far]))
        return float((high - low) / (2 * far)), self.f0

    @property
    def slopes(self) -> list[str]:
        """Those of `u_x`, `u_y` and `u_z` that f uses."""
        return [name for name in SLOPES if name in self.f.variables]

    @property
    def additive(self) -> bool:
        """Whether g is a number."""
        return getattr(self.g, "constant", None) is not None

    @property
    def strength(self) -> float:
        """The value of g if it is a number, and otherwise 1."""
        return float(self.g.constant) if self.additive else 1.0  # type: ignore[arg-type, union-attr]

    @property
    def diagonal(self) -> bool:
        """Whether each mode has a noise of its own, as under a constant g and no covariance."""
        return self.additive and not self.covariance

    def arguments_of(
        self, function: Formula | Pointwise, u: np.ndarray, where: Any
    ) -> list[np.ndarray]:
        """List the arguments of f or g: u, then the other variables, taken from `where`.

        :meta private:
        """
        middle = {axis: size / 2 for axis, size in zip(AXES, self.space.lengths, strict=False)}
        others = (where.get(name, middle.get(name, 0.0)) for name in function.variables[1:])
        return [u, *(np.broadcast_to(np.asarray(value, float), u.shape) for value in others)]

    def reaction(self, u: np.ndarray, **where: Any) -> np.ndarray:
        """Evaluate f, without warnings and without changing u.

        Parameters
        ----------
        u : numpy.ndarray
            Values of u.
        **where
            Values of f's other variables, such as ``x=0.25``. By default the position is the middle
            of the domain, and the time and the derivatives of u are 0.

        Returns
        -------
        numpy.ndarray
            The values of f, shaped like u. They are NaN where a callable fails.

        Examples
        --------
        >>> import numpy as np
        >>> import spdelib as sp
        >>> sp.Problem(f="x - u^3").reaction(np.array([0, 1, 2]), x=0.25)
        array([ 0.25, -0.75, -7.75])
        """
        with np.errstate(all="ignore"):
            return self.f.where_defined(*self.arguments_of(self.f, np.array(u, dtype=float), where))

    def amplitude(self, u: np.ndarray, **where: Any) -> np.ndarray:
        """Evaluate g, without warnings and without changing u.

        Parameters
        ----------
        u : numpy.ndarray
            Values of u.
        **where
            Values of g's other variables, as in `reaction`.

        Returns
        -------
        numpy.ndarray
            The values of g, shaped like u. They are NaN where a callable fails.

        Examples
        --------
        >>> import numpy as np
        >>> import spdelib as sp
        >>> sp.Problem(g="1 + 0.4*u").amplitude(np.array([0, 1, 2]))
        array([1. , 1.4, 1.8])
        """
        with np.errstate(all="ignore"):
            return self.g.where_defined(*self.arguments_of(self.g, np.array(u, dtype=float), where))

    def forcing(self, n: int) -> np.ndarray:
        """Project f at t = 0, for the state whose coefficients are all zero.

        Parameters
        ----------
        n : int
            The number of modes in each direction.

        Returns
        -------
        numpy.ndarray
            The coefficients of f, of shape ``(n,) * dim``. They leave out the mobility.

        Examples
        --------
        The constant 1 has the sine coefficients ``2 sqrt(2) / (i pi)`` for odd i:

        >>> import spdelib as sp
        >>> sp.Problem(f="1 + sin(u)").forcing(3).round(4)
        array([0.9003, 0.    , 0.3001])
        """
        coefficients, _, error_estimate = self.project_forcing(n)
        warn_if_unresolved(f"f = {self.f!r}", error_estimate)
        return coefficients.copy()

    def project_forcing(self, n: int, origin: float = 0.0) -> Projection:
        """Do the work of `forcing`, and return its error estimate in place of a warning.

        Without boundary values, u may be the constant `origin` in place of 0.

        :meta private:
        """
        f, space = self.f, self.space
        if f.variables == ("u",) and not (space.ends or origin) and math.isfinite(self.f0):
            return Projection(exact := self.f0 * space.one(n), exact)
        if isinstance(f, Pointwise):
            at_zero = Integrand(f, space, n, 1, values=(origin,), origin=origin).spatial([0.0])
            partition = functools.partial(Partition, at_zero, space.lengths)
            return projection.of_function(lambda *x: at_zero(*x)[0], space.lines, n, partition)
        values: dict[str, list[Any]] = {name: [0.0] for name in f.variables if name not in AXES}
        values["u"] = [origin]
        if space.ends:  # In the zero state, u is the lift.
            a, slope = float(space.lift(0.0)), float(space.lift_slope)
            values |= {"u": [a, slope, "x", "*", "+"], "u_x": [slope]}
        return projection.of_formula(tuple(substitute(f.program, values)), space.lines, n)

    def eigenvalues(self, n: int) -> np.ndarray:
        """Give the eigenvalues of A, which by default is -diffusion Δ.

        Parameters
        ----------
        n : int
            The number of modes in each direction.

        Returns
        -------
        numpy.ndarray
            Of shape ``(n,) * dim``, in the order of the basis.

        Examples
        --------
        >>> import numpy as np
        >>> import spdelib as sp
        >>> sp.Problem().eigenvalues(4) / np.pi**2
        array([ 1.,  4.,  9., 16.])
        """
        return self.linear_part.eigenvalues(n)

    def noise_covariance(self, n: int) -> np.ndarray:
        """Give the matrix of Q in the basis.

        Parameters
        ----------
        n : int
            The number of modes in each direction.

        Returns
        -------
        numpy.ndarray
            Of shape ``(n**dim, n**dim)``, with the modes flattened. It leaves out g.

        Examples
        --------
        One Brownian motion at all points drives the odd sines, and drives them together:

        >>> import spdelib as sp
        >>> abs(sp.Problem(covariance=1).noise_covariance(3)).round(3)
        array([[0.811, 0.   , 0.27 ],
               [0.   , 0.   , 0.   ],
               [0.27 , 0.   , 0.09 ]])
        """
        if self.covariance:
            return kernels.matrix(self.covariance, self.space, n)
        return np.diag(self.noise_variances(n).ravel())

    def noise_variances(self, n: int) -> np.ndarray:
        """Give the diagonal of Q in the basis.

        Parameters
        ----------
        n : int
            The number of modes in each direction.

        Returns
        -------
        numpy.ndarray
            Of shape ``(n,) * dim``. It leaves out g.

        Examples
        --------
        >>> import spdelib as sp
        >>> sp.Problem(q="i^-2").noise_variances(4).round(4)
        array([1.    , 0.25  , 0.1111, 0.0625])
        """
        if self.covariance:
            return self.noise_covariance(n).diagonal().clip(0).reshape((n,) * self.dim)
        if not isinstance(self.q, np.ndarray):
            return self._q_at(self.linear_part.laplace(n), np.arange(1.0, n + 1))
        if min(self.q.shape) < n:
            raise ValueError(
                f"q lists {min(self.q.shape)} modes and n = {n} are needed. Lower n, pad the list "
                "with zeros, or give a formula such as '(i <= 4)/i'"
            )
        return self._valid_variances(self.q)[basis.first(n, self.dim)]

    def _q_at(self, lam: np.ndarray, i: np.ndarray) -> np.ndarray:
        """Evaluate a formula or a callable for q, at the eigenvalues lam of the modes i."""
        assert not isinstance(self.q, np.ndarray)
        with np.errstate(all="ignore"):
            k = self.space.lines[0].wavenumbers(i)
            q = self.q.checked(*(lam, i, k) if isinstance(self.q, Formula) else (lam,))
        if not np.isfinite(q[lam == 0]).all():
            raise ValueError(
                f"q = {self.q!r} is not finite at lam = 0, the constant mode of boundary = "
                f"{self.boundary!r}. Shift it, as in '(1 + lam)^-1'"
            )
        return self._valid_variances(q)

    def _valid_variances(self, q: np.ndarray) -> np.ndarray:
        bad = q[~(np.isfinite(q) & (q >= 0))]
        if bad.size:
            raise ValueError(
                f"q = {shown(self.q)} gives {bad[0]:g}; variances must be finite and 0 or more"
            )
        return q

    def noise_regularity(self) -> float:
        """Measure how smooth the noise is, from the decay of q in the high modes.

        Returns
        -------
        float
            The supremum of the β for which ``A^(β - 1) q`` has a finite sum over the modes. It is
            infinite for a list, and for a q that vanishes in the high modes or is a table that ends
            before them. For a covariance, whose trace is finite, it is taken to be just above 1.

        Examples
        --------
        >>> import spdelib as sp
        >>> [sp.Problem(q=q).noise_regularity() for q in (1, "i^-1", "i^-2")]
        [0.5, 1.0, 1.5]
        """
        if self.covariance:
            return 1.001
        return round(1 + (self._regularity_for_laplace() - 1) / self.linear_part.growth, 6)

    @property
    def sobolev_regularity(self) -> float:
        """The supremum of the s for which the noise leaves u with s derivatives in L2.

        A covariance is taken to have a kink, and so variances that fall like i^-2.

        :meta private:
        """
        if self.covariance:
            return self.linear_part.growth + 0.5
        return round(self.linear_part.growth * self.noise_regularity(), 4)

    @property
    def power_of_q(self) -> float:
        """The s with q ~ lam^s for large lam, or -inf if q vanishes there.

        :meta private:
        """
        return 1 - self.dim / 2 - self._regularity_for_laplace()

    def _regularity_for_laplace(self) -> float:
        """Return what `noise_regularity` would be for A = lam."""
        if self.covariance:
            return 1.001
        if isinstance(self.q, np.ndarray) or not self.strength:
            return math.inf
        wavenumbers = self.space.lines[0].wavenumbers
        try:
            near, far = (
                self._q_at(self.linear_part.least_positive_lam * wavenumbers(i) ** 2, i).mean()
                for i in (_NEAR_RUN, _FAR_RUN)
            )
        except Exception:
            if isinstance(self.q, Formula):
                raise
            return math.inf
        if near == 0 or far == 0:
            return math.inf
        return round(1 + math.log(near / far, 16) - self.dim / 2, 3)

    def initial(self, n: int) -> np.ndarray:
        """Project u0 on the basis.

        Parameters
        ----------
        n : int
            The number of modes in each direction.

        Returns
        -------
        numpy.ndarray
            The coefficients, of shape ``(n,) * dim``. With given boundary values they leave out
            the linear function that has those values.

        Examples
        --------
        >>> import spdelib as sp
        >>> sp.Problem(u0="sqrt(2)*(sin(pi*x) + 3*sin(2*pi*x))").initial(2).round(6)
        array([1., 3.])
        """
        coefficients, _, error_estimate = self.project_initial(n)
        warn_if_unresolved(f"u0 = {self.u0!r}", error_estimate)
        return coefficients

    def project_initial(self, n: int, roughly: bool = False) -> Projection:
        """Do the work of `initial`, and return its error estimate in place of a warning.

        With `roughly`, the fixed rule alone may be used, which is enough to reveal an error in u0.

        :meta private:
        """
        u0, space = self.u0, self.space
        if isinstance(u0, np.ndarray):
            return Projection(given := basis.resize(u0, n, self.dim), given)
        if isinstance(u0, Formula) and u0.constant is not None:
            result = Projection(exact := u0.constant * space.one(n), exact)
        elif isinstance(u0, Formula) and not (roughly and self.dim > 1):
            result = projection.of_formula(tuple(u0.program), space.lines, n)
        elif roughly:
            with np.errstate(all="ignore"):
                result = Projection(y := projection.by_fixed_rule(u0.checked, space.lines, n), y)
        else:
            partition = functools.partial(Partition, u0, space.lengths)
            result = projection.of_function(u0.checked, space.lines, n, partition)
        if not np.isfinite(result.coefficients).all():
            raise ValueError(f"u0 = {u0!r} must be finite on all of the domain")
        lift = space.lift_coefficients(n)
        return Projection(result.coefficients - lift, result.plain - lift, result.error_estimate)
