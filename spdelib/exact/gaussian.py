"""The Gaussian law of an equation with an affine f, or of a scheme for it."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
from scipy.special import exprel

from .._discrete.level import Level
from .._equation import basis, covariance, stability
from .._equation.problem import Problem, checked
from .._equation.quadrature.integrand import integrand
from .._equation.quadrature.panels import landmarks
from .._equation.schemes import Scheme, read_scheme
from .._equation.space import AXES, Space
from .._reading import inputs
from .._reading.formula import Formula
from .._reading.functions import Function
from .._reading.grammar import shown
from .._reading.inputs import Number
from . import _affine, _integral, _remainder, coupled, means

# Modes in each direction that are summed one by one when all are wanted; the rest is extrapolated.
_MANY = {1: 2**16, 2: 2**9, 3: 2**7}
_FINER = {1: (512, 1024), 2: ()}  # coupled modes that are tried if the first are too few
_RESOLVED = 2e-3  # the most by which half as many of them may change a mean, without a warning


@dataclass(frozen=True, repr=False)
class Gaussian:
    """A Gaussian law of the coefficients of u, as `law` returns it.

    Attributes
    ----------
    mean : numpy.ndarray
        The means of the coefficients, of shape ``(n,) * dim``. With given end values they leave
        out the straight line between those. A law of all modes holds many of the first.
    variance : numpy.ndarray
        Their variances, in the same shape.
    tail : float
        For a law of all modes, the part of the mean of ``r^2`` in those beyond the arrays.
    tail_error : float
        An estimate of the error in `tail`.
    space : Space or None
        The domain and its basis. None means sines on the unit interval, square or cube.
    covariance : numpy.ndarray or None
        The covariance of the flattened modes. It is None unless f or a covariance of the noise
        couples them.

    Examples
    --------
    With f = 0, mode i has the variance ``1 / (2 pi^2 i^2)``, and these sum to 1/12:

    >>> import numpy as np
    >>> import spdelib as sp
    >>> law = sp.exact.law(sp.Problem())
    >>> 1 / (2 * np.pi**2 * law.variance[:3])
    array([1., 4., 9.])
    >>> round(1 / law.energy, 6)
    12.0
    """

    mean: np.ndarray
    variance: np.ndarray
    tail: float = 0.0
    tail_error: float = 0.0
    space: Space | None = None
    covariance: np.ndarray | None = None
    #: The law from half as many modes, if this one stands for all of them and may be in doubt.
    _coarser: Gaussian | None = field(default=None, compare=False)

    @cached_property
    def _space(self) -> Space:
        return self.space or Space.of("dirichlet", 1.0, self.mean.ndim)

    @cached_property
    def _centre(self) -> tuple[np.ndarray, float]:
        """The mean coefficients of u itself, and all of its energy beyond them."""
        lift = self._space.lift_coefficients(len(self.mean))
        return self.mean + lift, self.tail + self._space.lift_energy - float((lift**2).sum())

    @cached_property
    def energy(self) -> float:
        """The mean of ``r^2``, the square of the L2 norm of u."""
        return float((self._centre[0] ** 2 + self.variance).sum()) + self._centre[1]

    def _pointwise(self, axes: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the deviation of u on a grid."""
        space = self._space
        if self.covariance is None:
            variance = space.contract(self.variance, axes, 2)
        else:
            rows = covariance.root(self.covariance).reshape(-1, *self.mean.shape)
            variance = np.square(space.contract(rows, axes)).sum(0)
        spread = np.sqrt(variance + (variance > 1e-25) * self.tail / space.volume)
        return space.values(self.mean, axes), spread

    def norm(self, s: float) -> float:
        """Give the mean of ``exp(-s r^2)``, or of ``r^2``. `expectation` builds on this.

        Parameters
        ----------
        s : float
            The rate. With 0 the mean is that of ``r^2`` itself.

        Returns
        -------
        float
            The mean.

        Examples
        --------
        For f = 0 and s = 1 it is ``sinh(1)^(-1/2)``:

        >>> import math
        >>> import spdelib as sp
        >>> round(sp.exact.law(sp.Problem()).norm(1), 6), round(math.sinh(1) ** -0.5, 6)
        (0.922452, 0.922452)
        """
        if s == 0:
            return self.energy
        (mean, rest), variance = self._centre, self.variance
        if self.covariance is not None:
            variance, vectors = np.linalg.eigh(self.covariance)
            mean = mean.ravel() @ vectors
        x = 2 * s * variance
        return math.exp(-(np.log1p(x) / 2 + s * mean**2 / (1 + x)).sum() - s * rest)

    def point(self, h: Callable[[np.ndarray], np.ndarray], x: Sequence[float]) -> float:
        """Give the mean of a function of one point value. `expectation` builds on this.

        Parameters
        ----------
        h : callable
            The function, which works on arrays.
        x : sequence of float
            The point, with one coordinate for each direction.

        Returns
        -------
        float
            The mean of ``h(u(x))``.

        Examples
        --------
        For f = 0, u(x) has the variance ``x (1 - x) / 2``:

        >>> import numpy as np
        >>> import spdelib as sp
        >>> round(sp.exact.law(sp.Problem()).point(np.square, [0.2]), 6)
        0.08
        """
        return means.normal(h, *map(float, self._pointwise([np.array(one) for one in x])))

    def integral(self, h: Formula, s: float) -> float:
        """Give the mean of an integral over the domain. `expectation` builds on this.

        Parameters
        ----------
        h : Formula
            The integrand, in u and the position, as the library has parsed it.
        s : float
            It must be 0. Any other asks for the mean of ``exp(-s integral(h))``, which is refused.

        Returns
        -------
        float
            The mean of the integral of h.

        Examples
        --------
        `expectation` takes the same as text:

        >>> import spdelib as sp
        >>> from spdelib._reading.formula import Formula
        >>> law = sp.exact.law(sp.Problem(), n=8)
        >>> round(law.integral(Formula("h", "u^4", ["u"]), 0), 6)
        0.022128
        >>> round(law.expectation("integral(u^4)"), 6)
        0.022128
        """
        if s:
            raise ValueError(
                f"phi = {h!r} has no exact value here; try exact.gibbs or ergodic_limit"
            )
        modes = max(_shaping(self.mean**2, 1e-8), _shaping(self.variance, 1e-2))
        law, live = self, max(1, _shaping(self.mean**2 + self.variance, 1e-24))
        if self.covariance is None:  # most modes of a law without noise may have died out
            first = basis.first(live, self.mean.ndim)
            law = replace(self, mean=self.mean[first], variance=self.variance[first])
        return _integral.of(h, law._pointwise, self._space, modes, live > 4096)

    def expectation(self, phi: Function) -> float:
        """Give the mean of a test function under this law.

        Parameters
        ----------
        phi : str
            One of these formulas, with numbers for A, B and a positive s: ``A*exp(-s*r^2) + B``,
            ``A*r^2 + B``, a linear combination of integrals and point values, or any function of
            one point value. An integrand may use u and the position.

        Returns
        -------
        float
            The mean.

        Raises
        ------
        ValueError
            For any other phi.

        Warns
        -----
        UserWarning
            If the law stands for all modes, and those that it holds do not resolve this mean.

        Examples
        --------
        For f = 1 the mean of u is ``x (1 - x) / 2``, and its variance is the same:

        >>> import spdelib as sp
        >>> law = sp.exact.law(sp.Problem(f=1))
        >>> [round(law.expectation(phi), 6) for phi in ("u(0.5)", "(u(0.5) - 1/8)^2")]
        [0.125, 0.125]
        """
        value = means.of(phi, self, self._space)
        if self._coarser and self._differs(value, other := self._coarser.expectation(phi)):
            self._warn(shown(phi), value, other)
        return value

    def _differs(self, value: float, coarser: float) -> bool:
        return abs(value - coarser) > _RESOLVED * abs(value) + 1e-9 * min(self.energy, 1)

    def _warn(self, what: str, value: float, coarser: float) -> None:
        n = len(self.mean)
        inputs.warn(
            f"this law is not exact: {n} modes in each direction do not resolve the problem. "
            f"The mean of {what} is {value:.6g} from them, and {coarser:.6g} from {n // 2}. "
            "Give n for the law of that many modes, or use ergodic_limit"
        )

    def __repr__(self) -> str:
        return f"Gaussian(modes={self.mean.shape}, mean of r^2={self.energy:.6g})"


def _shaping(energy: np.ndarray, share: float) -> int:
    """How many modes in each direction hold all but this share of the energy."""
    shells = np.bincount(np.indices(energy.shape).max(0).ravel(), energy.ravel())
    return int((shells[::-1].cumsum() > share * shells.sum()).sum())


def _trial_points(p: Problem) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Values of u and positions: of all sizes, and in each of f's windows, however narrow."""
    marks = landmarks(lambda s: p.f(*p.arguments_of(p.f, np.sinh(s - 30), {})), 60, 4096, 64)
    u = np.sinh(np.r_[np.linspace(0, 60, 2001), marks, (marks[1:] + marks[:-1]) / 2] - 30)
    x = [
        (np.arange(len(u)) * (2 + k) ** 0.5 + 0.1) % 1 * size
        for k, size in enumerate(p.space.lengths)
    ]
    if (shape := integrand(p.f, p.space)).positional:
        values, *places = np.meshgrid([-1.3, 0.37, 20], *(a.middles for a in shape.joint.panels))
        u = np.r_[u, values.ravel()]
        x = [np.r_[axis, more.ravel()] for axis, more in zip(x, places, strict=True)]
    return u, dict(zip(AXES, x, strict=False))


def _slope(p: Problem) -> float | None:
    """a, if f = a u + b(x). It is None for any other affine f, and the rest is refused."""
    if "t" in p.f.variables or not p.additive:
        raise ValueError(
            f"f = {p.f!r} and g = {p.g!r} have no law here, which needs a constant g and no t"
        )
    if p.affine:
        return p.affine[0]
    u, where = _trial_points(p)
    given = {"u": u} | {name: np.roll(u, 7 + k) for k, name in enumerate(p.slopes)}
    b, far = p.reaction(0 * u, **where), 2.0**43
    slopes = {
        name: (p.reaction(**{"u": 0 * u, name: far + 0 * u}, **where) - b) / far for name in given
    }
    terms = [b, *(slopes[name] * values for name, values in given.items())]
    if not (
        np.abs(p.reaction(**given, **where) - sum(terms))
        <= 1e-10 * sum(map(np.abs, terms)) + 1e-300
    ).all():
        raise ValueError(f"f = {p.f!r} must be affine, like '1 + 2*u', for a Gaussian law")
    return (
        None
        if p.slopes or np.ptp(slopes["u"]) > 1e-12 * np.abs(slopes["u"]).max()
        else float(slopes["u"][0])
    )


def _extended(p: Problem, found: Gaussian) -> Gaussian:
    """The law with an estimate of the energy in all further modes."""
    tail, error = _remainder.of(p, found.mean**2 + found.variance)
    return replace(found, tail=tail, tail_error=error)


def _coupled(
    p: Problem, n: Number | None, tau: Number | None, T: float | None, scheme: Scheme
) -> Gaussian:
    def on(modes: Number | None) -> Gaussian:
        mean, matrix = coupled.moments(p, modes, tau, T, scheme)
        return Gaussian(mean, matrix.diagonal().reshape(mean.shape), 0.0, 0.0, p.space, matrix)

    if n is not None:
        return on(n)
    found = _extended(p, on(None))
    coarser = _extended(p, on(len(found.mean) // 2))
    for modes in _FINER[p.dim]:
        if found._differs(found.energy, coarser.energy):
            found, coarser = _extended(p, on(modes)), found
    return replace(found, _coarser=coarser)


class _Recursion:
    """y <- growth y + forcing + kick z, read off a scheme's own step for F = a y + b.

    z has the variances `q`.
    """

    def __init__(self, level: Level, a: np.ndarray, b: np.ndarray) -> None:
        probe = _affine.Probe(level, lambda v: a[..., None] * v, b[..., None])
        self.q = level.modes.variances * probe.strength**2
        self.forcing, self.growth, self.kick = (part[..., 0] for part in probe.parts(1.0))
        self.blur = probe.blur[..., 0]
        self.check = partial(probe.check, self.step, np.sqrt(self.q))

    def step(self, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        return (self.growth * y[..., 0] + self.forcing + self.kick * z[..., 0])[..., None]


def law(
    problem: Problem,
    n: Number | None = None,
    tau: Number | None = None,
    T: Number | None = None,
    scheme: str | Scheme = "ee",
) -> Gaussian:
    """Find the Gaussian law of an equation with an affine f, or of a scheme for it.

    Each of `n`, `tau` and `T` that is left out is taken to its limit.

    Parameters
    ----------
    problem : Problem
        Its f must be affine in u and its slopes. It may depend on the position, but not on t. Its
        g must be a number.
    n : int, optional
        The number of modes in each direction. By default all of them. In dimension 3 it must be
        given if f or a covariance couples the modes.
    tau : float, optional
        The step of the scheme. By default the law is that of the equation, in continuous time.
    T : float, optional
        The time, from the start u0. By default the law is the invariant one.
    scheme : str or Scheme, default "ee"
        The scheme, if `tau` is given. Its step must be affine, and have no memory.

    Returns
    -------
    Gaussian
        The law, with its `mean`, `variance` and `expectation`.

    Raises
    ------
    ValueError
        If the problem or the scheme is not of that kind, or `T` is left out and some mode is not
        damped.

    Warns
    -----
    UserWarning
        If `n` is left out, and the sum over all modes is in doubt.

    See Also
    --------
    gibbs : The invariant mean for an f that is not affine.

    Examples
    --------
    The errors of two schemes in the invariant mean, with no sampling:

    >>> import spdelib as sp
    >>> p, phi = sp.Problem(f="1 + 2u"), "exp(-r^2)"
    >>> truth = sp.exact.law(p).expectation(phi)
    >>> round(truth, 6)
    0.900536
    >>> for scheme in ("ee", "lie"):
    ...     value = sp.exact.law(p, n=100, tau=2**-6, scheme=scheme).expectation(phi)
    ...     print(scheme, round(value - truth, 6))
    ee 0.03432
    lie 0.019598
    """
    found = law_without_warning(checked(problem), n, tau, T, scheme)
    if found._coarser and found._differs(found.energy, found._coarser.energy):
        found._warn("r^2", found.energy, found._coarser.energy)
        return replace(found, _coarser=None)  # it has been said once, for every phi
    if found.tail_error > _RESOLVED * found.energy and not problem.linear_part.plain:
        inputs.warn(
            f"this law is not exact: under operator = {problem.operator!r} the energy of the high "
            f"modes falls slowly, and their sum may be off by {found.tail_error:.1g}. Give n"
        )
    return found


def law_without_warning(
    problem: Problem,
    n: Number | None = None,
    tau: Number | None = None,
    T: Number | None = None,
    scheme: str | Scheme = "ee",
) -> Gaussian:
    """As `law`, for a caller that allows for `tail_error` itself."""
    a, dim, method = _slope(problem), problem.dim, read_scheme(scheme)
    time = None if T is None else inputs.positive("T", T)
    if a is None or problem.covariance:
        return _coupled(problem, n, tau, time, method)
    size = _MANY[dim] if n is None else inputs.count("n", n)
    inputs.require_memory(f"n = {size} in dim = {dim}", 120.0 * size**dim, "Lower n")
    rate, q = (
        problem.linear_part.rates(size, a),
        problem.noise_variances(size) * problem.strength**2,
    )
    mobility = problem.linear_part.mobilities(size)
    forcing, recursion = mobility * problem.forcing(size), None
    kept = (rate == 0) & (q == 0) & (forcing == 0)  # modes that nothing moves, as a conserved mean
    with np.errstate(all="ignore"):
        if tau is None:  # dy = (-rate y + forcing) dt + sqrt(q) dW
            span, blur = time, np.zeros(())
            variance_rate = 2 * rate
        else:
            step = inputs.positive("tau", tau)
            span = None if time is None else inputs.steps("T", time, "tau", step)
            recursion = _Recursion(Level(problem, size, step, method), a * mobility, forcing)
            growth, blur = recursion.growth, q * recursion.blur**2
            forcing, q = recursion.forcing, recursion.q * recursion.kick**2
            kept &= np.abs(growth - 1) < _affine.ROUND_OFF
            rate, variance_rate = 1 - growth, 1 - growth**2
        if span is None:
            if (variance_rate[~kept] <= 0).any():
                if recursion:  # a step that is not affine is the first thing to be told
                    recursion.check((forcing, forcing), np.sqrt(q))
                stability.require_damped_modes(problem)
                raise ValueError(
                    f"f = {problem.f!r} does not damp every mode, so the law need not settle: its "
                    f"slope must be below {problem.linear_part.slope_for(0):.6g}, "
                    "and tau small enough "
                    "to be stable. Give a finite T"
                )
            mean, variance = forcing / rate, q / variance_rate
            if kept.any():
                mean[kept], variance[kept] = problem.initial(size)[kept], 0.0
        elif tau is None:
            mean = problem.initial(size) * np.exp(-rate * span)
            mean += forcing * span * exprel(-rate * span)
            variance = q * span * exprel(-variance_rate * span)
        else:
            mean = problem.initial(size) * growth**span
            mean += forcing * np.where(rate == 0, span, (1 - growth**span) / rate)
            terms = (1 - growth ** (2 * span)) / variance_rate
            variance = q * np.where(variance_rate == 0, span, terms)
        variance = variance + blur
        energy = mean**2 + variance
    if not np.isfinite(energy).all():
        raise FloatingPointError(f"the law of f = {problem.f!r} overflows; use a smaller T or tau")
    if recursion:
        recursion.check(
            (mean if span is None else problem.initial(size), mean), np.sqrt(variance), span
        )
    found = Gaussian(mean, variance, space=problem.space)
    if n is not None:
        return found
    found, half = _extended(problem, found), basis.first(size // 2, dim)
    if found.tail_error <= 1e-4 * found.energy:
        return found
    coarser = Gaussian(mean[half], variance[half], space=problem.space)
    return replace(found, _coarser=_extended(problem, coarser))
