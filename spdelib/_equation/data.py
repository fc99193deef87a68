"""What an equation gives the solver: its functions, its spectra, the coefficients of its data."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from .._reading.formula import Formula
from .._reading.functions import Pointwise
from .._reading.grammar import shown
from . import basis
from . import covariance as kernels
from .linear_part import LAPLACE, UNIT, Operator, operator_of
from .quadrature import projection
from .quadrature.integrand import warn_if_unresolved
from .quadrature.projection import Projection
from .space import AXES, SLOPES, Space

# The decay of q is measured on two runs of modes, beyond a usual n and a factor of 4 apart. Their
# length is a multiple of 1, ..., 8, which evens out a periodic pattern.
_NEAR_RUN = np.arange(2.0**14, 2.0**14 + 840)
_FAR_RUN = _NEAR_RUN + 3 * 2.0**14 + 1258

_space = functools.lru_cache(64)(Space.of)


class Equation:
    """The parts of a `Problem`, once they are read. Defaults also serve older pickles."""

    f: Formula | Pointwise
    q: Formula | Pointwise | np.ndarray
    u0: Formula | Pointwise | np.ndarray
    dim: int
    diffusion: float
    length: float | Any  # a tuple if the sides differ
    boundary: str | tuple[float, float] = "dirichlet"
    g: Formula | Pointwise = Formula("g", "1.0", ["u"])
    covariance: Formula | Pointwise | None = None
    operator: Formula | Pointwise = LAPLACE
    mobility: Formula | Pointwise = UNIT

    @property
    def space(self) -> Space:
        """The domain with its boundary and its basis, in the form that the solver uses."""
        return _space(self.boundary, self.length, self.dim)

    @property
    def linear_part(self) -> Operator:
        """The operator A and the mobility M.

        :meta private:
        """
        return operator_of(self.operator, self.mobility, self.space, self.diffusion)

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
        """Whether a mode with this variance has no noise. That of a covariance has round-off.

        :meta private:
        """
        floor = 1e-9 * self.noise_variances(3).max() if self.covariance else 0
        return bool(q * self.strength**2 <= floor * self.strength**2)

    def rest_state(self, n: int) -> np.ndarray:
        """The zero state, but for a mean that is conserved.

        :meta private:
        """
        y = np.zeros((n,) * self.dim)
        y.flat[0] = self.conserved_mean or 0.0
        return y

    def relaxation_rates(self, n: int) -> np.ndarray:
        """The rates of the modes under an affine f. It is infinite for a conserved mean.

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
        far = 2.0**100  # so far out that b leaves no round-off in a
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
            of the domain, and the time and the slopes are 0.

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
        found = self.project_forcing(n)
        warn_if_unresolved(f"f = {self.f!r}", found.error_estimate)
        return found.coefficients.copy()

    def project_forcing(self, n: int) -> Projection:
        """Do the work of `forcing`, and return its error estimate in place of a warning.

        :meta private:
        """
        if self.f.variables == ("u",) and not self.space.ends and math.isfinite(self.f0):
            return Projection.of(self.f0 * self.space.one(n))
        return projection.of_drift(self.f, self.space, n)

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
        return self._checked(self.q)[basis.first(n, self.dim)]

    def _q_at(self, lam: np.ndarray, i: np.ndarray) -> np.ndarray:
        assert not isinstance(self.q, np.ndarray)
        with np.errstate(all="ignore"):
            k = self.space.lines[0].wavenumbers(i)
            q = self.q.checked(*(lam, i, k) if isinstance(self.q, Formula) else (lam,))
        if not np.isfinite(q[lam == 0]).all():
            raise ValueError(
                f"q = {self.q!r} is not finite at lam = 0, the constant mode of boundary = "
                f"{self.boundary!r}. Shift it, as in '(1 + lam)^-1'"
            )
        return self._checked(q)

    def _checked(self, q: np.ndarray) -> np.ndarray:
        bad = q[~(np.isfinite(q) & (q >= 0))]
        if bad.size:
            raise ValueError(
                f"q = {shown(self.q)} gives {bad[0]:g}; variances must be finite and 0 or more"
            )
        return q

    def noise_regularity(self) -> float:
        """Measure how smooth the noise is, from the decay of q far out.

        Returns
        -------
        float
            The supremum of the β for which ``A^(β - 1) q`` has a finite sum over the modes. It is
            infinite for a list, and for a q that vanishes far out or is a table that ends before.
            For a covariance, whose trace is finite, it is taken to be just above 1.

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
        """The s for which q is like lam^s far out; -inf if it vanishes there.

        :meta private:
        """
        return 1 - self.dim / 2 - self._regularity_for_laplace()

    def _regularity_for_laplace(self) -> float:
        """What `noise_regularity` would be for A = lam."""
        if self.covariance:
            return 1.001
        if isinstance(self.q, np.ndarray) or not self.strength:
            return math.inf
        wavenumbers = self.space.lines[0].wavenumbers
        try:
            near, far = (
                self._q_at(self.linear_part.first_wave * wavenumbers(i) ** 2, i).mean()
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
            The coefficients, of shape ``(n,) * dim``. With given end values they leave out the
            straight line between those.

        Examples
        --------
        >>> import spdelib as sp
        >>> sp.Problem(u0="sqrt(2)*(sin(pi*x) + 3*sin(2*pi*x))").initial(2).round(6)
        array([1., 3.])
        """
        found = self.project_initial(n)
        warn_if_unresolved(f"u0 = {self.u0!r}", found.error_estimate)
        return found.coefficients

    def project_initial(self, n: int, roughly: bool = False) -> Projection:
        """Do the work of `initial`, and return its error estimate in place of a warning.

        :meta private:
        """
        if isinstance(self.u0, np.ndarray):
            return Projection.of(basis.resize(self.u0, n, self.dim))
        if isinstance(self.u0, Formula) and self.u0.constant is not None:
            found = Projection.of(self.u0.constant * self.space.one(n))
        else:
            found = projection.of_start(self.u0, self.space, n, roughly)
        if not np.isfinite(found.coefficients).all():
            raise ValueError(f"u0 = {self.u0!r} must be finite on all of the domain")
        lift = self.space.lift_coefficients(n)
        return Projection(found.coefficients - lift, found.plain - lift, found.error_estimate)
