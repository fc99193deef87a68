"""The Gaussian law of an equation with an affine f, or of a scheme for it.

For f = a u + b(x), each mode is an Ornstein-Uhlenbeck process dy = (-rate y + forcing) dt + √q dW.
Under a scheme it is an autoregression y <- growth y + forcing + noise. Both have a closed form for
their mean and variance. If f or the noise couples the modes, `coupled` finds the law instead.

A law of all modes holds many of them. The energy (the mean of r^2) in the others is extrapolated
from the energies of dyadic shells of modes, by Aitken's method. The mean of integral(h) is the
integral over x of E h(u(x), x), which is computed by rules that are refined until they agree.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, reduce
from typing import overload

import numpy as np
from scipy.special import exprel, roots_hermitenorm

from .._discrete.level import Level
from .._equation import basis, covariance, extent, stability
from .._equation.field import evaluate
from .._equation.problem import Problem, checked
from .._equation.quadrature.integrand import integrand
from .._equation.quadrature.panels import breakpoints
from .._equation.quadrature.rules import Rule
from .._equation.schemes import Scheme, read_scheme, require_dynamics
from .._equation.space import AXES, Space
from .._reading import inputs
from .._reading.formula import Formula
from .._reading.functions import Function
from .._reading.grammar import shown
from .._reading.inputs import Number
from .._reading.observables import Functions, in_form_of, listed
from .._reading.refusals import brief_refusals
from . import _affine, coupled, means

# The tail is found from differences between sums of energies. The mean of the constant mode is left
# out of those sums if it has this many times the other energy, as it would drown the differences.
# A smaller one stays in, since the checkpoint keys of limits depend on the round-off of the tail.
_DROWNS = 1e4
#: By dimension, the modes in each direction that are summed one by one when all are wanted.
SUMMED_MODES = {1: 2**16, 2: 2**9, 3: 2**7}
_MORE_COUPLED_MODES = {1: (512, 1024), 2: ()}  # They are tried if the default ones are too few.
_RESOLVED = 2e-3  # Halving the modes may change a mean by this share of it without a warning.

# For the mean of an integral. A gap between two rules is relative to the integral of |E h|.
_AGREED = 1e-7  # This gap ends the refinement.
_WARNING_GAP = 1e-5  # A larger gap between the last two rules draws a warning.
_HERMITE_DEGREE = 80  # A polynomial in u of at most this degree gets an exact Gauss-Hermite rule.
_ROWS = 32  # This many rows of a grid are evaluated at once, as a law may have 65,536 modes.
_FIRST_HALF_WAVES = {1: 64, 2: 16, 3: 6}  # By dimension, the fewest that the first rule resolves.
#: By dimension, the number of nodes in a direction that ends the refinement. It is lower where each
#: node needs an adaptive quadrature, or a sum over very many modes.
_MOST_NODES, _MOST_SLOW_NODES = {1: 4096, 2: 512, 3: 96}, {1: 512, 2: 48, 3: 20}

# For the energy beyond the summed modes.
_SHELLS = 6  # Each shell reaches to twice the modes of the one before, in every direction.
_LARGEST_LAM = 1e30  # The model of the shells is summed up to this eigenvalue.
_AITKEN_SAFETY = 50  # For a logarithm, Aitken's method is off by this many times its own estimate.
_SHELL_POINTS = 16  # The model samples a shell at this many points in each direction.
_PURE_POWER = 1e-4  # A counts as a power if the ratios of the model's shells vary less than this.
_MISFIT = 0.05  # The ratio of a law's last two shells may differ this much from the model's.


@dataclass(frozen=True, repr=False)
class Gaussian:
    """A Gaussian law of the coefficients of u, as `law` returns it.

    Attributes
    ----------
    mean : numpy.ndarray
        The means of the coefficients, of shape ``(n,) * dim``. With given boundary values they
        leave out the linear function that has those values. A law of all modes holds only the
        first ones, but many of them.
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
    #: The law from half as many modes, if this one stands for all modes and may not be resolved.
    _coarser: Gaussian | None = field(default=None, compare=False)

    @cached_property
    def _space(self) -> Space:
        return self.space or Space.of("dirichlet", 1.0, self.mean.ndim)

    @cached_property
    def _centre(self) -> tuple[np.ndarray, float]:
        """The mean coefficients of u, boundary values included, and the energy beyond them."""
        lift = self._space.lift_coefficients(len(self.mean))
        return self.mean + lift, self.tail + self._space.lift_energy - float((lift**2).sum())

    @cached_property
    def energy(self) -> float:
        """The mean of ``r^2``, the square of the L2 norm of u."""
        return float((self._centre[0] ** 2 + self.variance).sum()) + self._centre[1]

    @property
    def energies(self) -> np.ndarray:
        """The mean square of each mode, without the part that a shift of u would change.

        :meta private:
        """
        mean = self.mean.copy()
        mean.flat[0] *= self._space.dirichlet  # Otherwise the first mode is the constant.
        return mean**2 + self.variance

    @property
    def spread(self) -> float:
        """The energy that a shift of u leaves as it is, beside which an error is judged.

        :meta private:
        """
        return float(self.energies.sum()) + self.tail

    def marginals(self, axes: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the standard deviation of u on a grid.

        :meta private:
        """
        space = self._space
        if self.covariance is None:
            variance = space.contract(self.variance, axes, 2)
        else:
            rows = covariance.root(self.covariance).reshape(-1, *self.mean.shape)
            variance = np.square(space.contract(rows, axes)).sum(0)
        varies = variance > 1e-24 * self.variance.sum() / space.volume  # not where u is fixed
        deviation = np.sqrt(variance + varies * self.tail / space.volume)
        return space.values(self.mean, axes), deviation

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
        (mean, beyond), variance = self._centre, self.variance
        if self.covariance is not None:
            variance, vectors = np.linalg.eigh(self.covariance)
            mean = mean.ravel() @ vectors
        x = 2 * s * variance
        return math.exp(-(np.log1p(x) / 2 + s * mean**2 / (1 + x)).sum() - s * beyond)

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
        return means.normal(h, *map(float, self.marginals([np.array(at) for at in x])))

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
            raise means.NoFormulaError(
                f"phi = {h!r} has no exact value here; try exact.gibbs or ergodic_limit"
            )
        modes = max(_modes_holding(self.mean**2, 1e-8), _modes_holding(self.variance, 1e-2))
        law, active = self, max(1, _modes_holding(self.energies, 1e-24))
        if self.covariance is None:  # Most modes of a law without noise may have died out.
            first = basis.first(active, self.mean.ndim)
            law = replace(self, mean=self.mean[first], variance=self.variance[first])
        return _mean_of_integral(h, law, self._space, modes, active > 4096)

    @overload
    def expectation(self, phi: Function) -> float: ...
    @overload
    def expectation(self, phi: Functions) -> float | list[float] | dict[str, float]: ...
    @brief_refusals
    def expectation(self, phi: Functions) -> float | list[float] | dict[str, float]:
        """Give the mean of a test function under this law.

        Parameters
        ----------
        phi : str, or a list or dict of them
            One of these formulas, with numbers for A, B and a positive s: ``A*exp(-s*r^2) + B``,
            ``A*r^2 + B``, a linear combination of integrals and point values, or any function of
            one point value. An integrand may use u and the position.

        Returns
        -------
        float, or a list or dict of them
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
        >>> [round(mean, 6) for mean in law.expectation(["u(0.5)", "(u(0.5) - 1/8)^2"])]
        [0.125, 0.125]
        """
        return in_form_of(phi, [self._expectation(one) for one in listed(phi)])

    def _expectation(self, phi: Function) -> float:
        value = means.of(phi, self, self._space)
        self.warn_if_unresolved(shown(phi), value, lambda law: law.expectation(phi))
        return value

    def warn_if_unresolved(self, phi: str, value: float, mean: Callable[[Gaussian], float]) -> bool:
        """Warn and return True if half as many modes give another mean of phi than `value`.

        `mean` computes the mean of phi under a law.

        :meta private:
        """
        if not self._coarser or not _differ(value, coarser := mean(self._coarser), self.spread):
            return False
        n = len(self.mean)
        inputs.warn(
            f"this law is not exact: {n} modes in each direction do not resolve the problem. "
            f"The mean of {phi} is {value:.6g} from them, and {coarser:.6g} from {n // 2}. "
            "Give n for the law of that many modes, or use ergodic_limit"
        )
        return True

    def __repr__(self) -> str:
        return f"Gaussian(modes={self.mean.shape}, mean of r^2={self.energy:.6g})"


def _differ(value: float, coarser: float, energy: float) -> bool:
    """Return whether a mean differs too much from that under half as many modes."""
    return abs(value - coarser) > _RESOLVED * abs(value) + 1e-9 * min(energy, 1)


def _modes_holding(energy: np.ndarray, share: float) -> int:
    """Return how many modes in each direction hold all but this share of the energy."""
    shells = np.bincount(np.indices(energy.shape).max(0).ravel(), energy.ravel())
    return int((shells[::-1].cumsum() > share * shells.sum()).sum())


def _means_on_grid(h: Formula, law: Gaussian, axes: Sequence[np.ndarray]) -> np.ndarray:
    """Return E h(u(x), x) at each point x of a grid."""
    mean, deviation = law.marginals(axes)
    if not deviation.any():
        return evaluate(h, mean, axes)
    if (degree := h.degree(["u"])) <= _HERMITE_DEGREE:
        pairs = zip(*roots_hermitenorm(int(degree) // 2 + 1), strict=True)
        total = np.sum([w * evaluate(h, mean + z * deviation, axes) for z, w in pairs], axis=0)
        return total / math.sqrt(2 * math.pi)

    def h_at(index: tuple[int, ...], u: np.ndarray) -> np.ndarray:
        point = [axis[k : k + 1] for axis, k in zip(axes, index, strict=True)]
        return evaluate(h, u.reshape(-1, *[1] * len(index)), point).ravel()

    result = np.empty(mean.shape)
    for at in np.ndindex(mean.shape):
        result[at] = means.normal(partial(h_at, at), float(mean[at]), float(deviation[at]))
    return result


def _apply_rules(h: Formula, law: Gaussian, rules: Sequence[Rule]) -> tuple[float, float]:
    """Return the integrals of E h and of |E h|, by the product of one rule in each direction."""
    (x, *others), weights = zip(*rules, strict=True)
    slabs = (x[start : start + _ROWS] for start in range(0, len(x), _ROWS))
    values = np.concatenate([_means_on_grid(h, law, [rows, *others]) for rows in slabs])
    terms = values * reduce(np.multiply.outer, weights)
    return float(terms.sum()), float(np.abs(terms).sum())


def _mean_of_integral(h: Formula, law: Gaussian, space: Space, modes: int, slow: bool) -> float:
    """Return the mean of integral(h), and warn if the finest rules still disagree.

    The first `modes` in each direction shape the law. It is `slow` if it has very many more.
    """
    dim, in_x = len(space.lines), integrand(h, space, 4)
    noisy = law.marginals([np.array([0.4 * size]) for size in space.lengths])[1].any()
    adaptive = noisy and h.degree(["u"]) > _HERMITE_DEGREE
    most = (_MOST_SLOW_NODES if slow or adaptive else _MOST_NODES)[dim]
    half_waves, value = min(max(_FIRST_HALF_WAVES[dim], 4 * modes), most / 2), 0.0
    for k in itertools.count():
        rules = [a.rule(half_waves * 1.5**k, 0, 8 * (1.5**k - 1)) for a in in_x.partition.panels]
        previous, (value, size) = value, _apply_rules(h, law, rules)
        if k == 0:
            continue
        gap = max(abs(value - previous) / (size + 1e-300), in_x.error(rules))
        if gap <= _AGREED or max(len(x) for x, _ in rules) > most:
            break
    if gap > _WARNING_GAP:
        inputs.warn(
            f"the mean of {h.text} is not exact: an integral may be off by {gap:.1g} of its size, "
            "as the integrand has an edge in space that the quadrature cannot follow"
        )
    return value


def _aitken(sums: np.ndarray) -> tuple[float, float]:
    """Return the remainder of a series after its last partial sum, and an error estimate.

    Aitken's Δ² method is applied zero, one or two times, whichever has the least error estimate.
    """
    total, candidates = sums[-1], [(abs(sums[-1] - sums[-2]) * 100, sums[-1])]
    for _ in range(2):
        gaps = np.diff(sums)
        with np.errstate(all="ignore"):
            ratio = gaps[1:] / gaps[:-1]
            sums = sums[2:] + np.where(np.abs(ratio) < 1, gaps[1:] * ratio / (1 - ratio), 0)
        candidates.append((abs(sums[-1] - sums[-2]), sums[-1]))
    error, limit = min(candidates)
    return max(0.0, float(limit - total)), float(error)


def _model_shells(p: Problem, n: int) -> np.ndarray:
    """Return the sums of q/A over the shells from the last but one on, up to a common factor.

    q is taken to be a power of lam, and each shell to be a scaled copy of the last one below n.
    """
    lam, inner = p.linear_part.laplace(n), np.zeros((n,) * p.dim, bool)
    inner[basis.first(n // 2, p.dim)] = True
    sampled = (slice(n // _SHELL_POINTS // 2, None, max(1, n // _SHELL_POINTS)),) * p.dim
    shell = lam[sampled][~inner[sampled]]
    scales = 4.0 ** np.arange(-1, np.log(_LARGEST_LAM / shell.max()) / np.log(4))[:, None]
    q = (scales * shell / shell.max()) ** p.power_of_q
    with np.errstate(all="ignore"):
        return (scales ** (p.dim / 2) * q / p.operator(scales * shell)).sum(1)


def _remainder_by_model(p: Problem, sums: np.ndarray, n: int) -> tuple[float, float] | None:
    """Return the energy beyond n modes and an error estimate, from the model q/A of the shells.

    This is for an A that is no pure power, which misleads Aitken's method. The result is None for a
    pure power, and if the shells do not follow the model, as under a scheme that damps them.
    """
    if p.linear_part.is_laplacian or not np.isfinite(p.power_of_q):
        return None
    model, shells = _model_shells(p, n), np.diff(sums)[-2:]
    if not (model > 0).all() or np.ptp(model[1:] / model[:-1]) < _PURE_POWER:
        return None
    before, factor = shells / model[:2]
    if not (misfit := abs(before - factor)) < _MISFIT * factor:
        return None
    beyond_model, error = _aitken(model[-_SHELLS:].cumsum())
    tail = model[2:].sum() + beyond_model
    return float(factor * tail), float(2 * misfit * tail + _AITKEN_SAFETY * factor * error)


def _with_tail(p: Problem, law: Gaussian) -> Gaussian:
    """Return the law with an estimate of the energy in all further modes."""
    energy, n = law.mean**2 + law.variance, len(law.mean)
    if energy.flat[0] > _DROWNS * law.spread:
        energy = law.energies
    sizes = [n >> k for k in reversed(range(_SHELLS))]
    sums = np.array([energy[basis.first(size, energy.ndim)].sum() for size in sizes])
    tail, error = _remainder_by_model(p, sums, n) or _aitken(sums)
    return replace(law, tail=tail, tail_error=error)


def _trial_points(p: Problem) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return values of u and positions at which to test whether f is affine.

    They have all sizes, and some lie in each piece of a piecewise f, however narrow.
    """
    cuts = breakpoints(lambda s: p.f(*p.arguments_of(p.f, np.sinh(s - 30), {})), 60, 4096, 64)
    u = np.sinh(np.r_[np.linspace(0, 60, 2001), cuts, (cuts[1:] + cuts[:-1]) / 2] - 30)
    u = np.r_[u, extent.of(p).points(256)]
    index, lengths = np.arange(len(u)), p.space.lengths
    x = [(index * (2 + k) ** 0.5 + 0.1) % 1 * size for k, size in enumerate(lengths)]
    if (in_x := integrand(p.f, p.space)).depends_on_position:
        values, *places = np.meshgrid([-1.3, 0.37, 20], *(a.middles for a in in_x.partition.panels))
        u = np.r_[u, values.ravel()]
        x = [np.r_[axis, more.ravel()] for axis, more in zip(x, places, strict=True)]
    return u, dict(zip(AXES, x, strict=False))


def constant_derivative(p: Problem) -> float | None:
    """Return a if f = a u + b(x), and None for any other affine f.

    Raise ValueError if f is not affine or depends on t, or if g is not constant.
    """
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
    residual = np.abs(p.reaction(**given, **where) - sum(terms))
    if not (residual <= 1e-10 * sum(map(np.abs, terms)) + 1e-300).all():
        raise ValueError(f"f = {p.f!r} must be affine, like '1 + 2*u', for a Gaussian law")
    a = slopes["u"]
    return None if p.slopes or np.ptp(a) > 1e-12 * np.abs(a).max() else float(a[0])


def _coupled_law(
    p: Problem, n: Number | None, tau: Number | None, T: float | None, scheme: Scheme
) -> Gaussian:
    """Return the law where the modes are coupled. Without n, add modes until the energy settles."""

    def on(modes: Number | None) -> Gaussian:
        mean, matrix = coupled.moments(p, modes, tau, T, scheme)
        return Gaussian(mean, matrix.diagonal().reshape(mean.shape), 0.0, 0.0, p.space, matrix)

    if n is not None:
        return on(n)
    finer = _with_tail(p, on(None))
    coarser = _with_tail(p, on(len(finer.mean) // 2))
    for modes in _MORE_COUPLED_MODES[p.dim]:
        if _differ(finer.spread, coarser.spread, finer.spread):
            finer, coarser = _with_tail(p, on(modes)), finer
    return replace(finer, _coarser=coarser)


class _Recursion:
    """The recursion y <- growth y + forcing + gain z, read off a scheme's step for F = a y + b.

    It acts on each mode alone, and the normal input z has the variances `q`.
    """

    def __init__(self, level: Level, a: np.ndarray, b: np.ndarray) -> None:
        self.affine = affine = _affine.AffineStep(level, lambda v: a[..., None] * v, b[..., None])
        self.q = level.modes.variances * affine.strength**2
        self.forcing, self.growth, self.gain = (part[..., 0] for part in affine.parts(1.0))
        self.blur = affine.blur[..., 0]

    def check(
        self, means: tuple[np.ndarray, np.ndarray], deviation: np.ndarray, span: float | None = None
    ) -> None:
        """Raise ValueError unless the recursion is the scheme's step, for states of such a law."""
        self.affine.check(self.step, np.sqrt(self.q), means, deviation, span)

    def step(self, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        return (self.growth * y[..., 0] + self.forcing + self.gain * z[..., 0])[..., None]


@brief_refusals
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
        Its f must be affine in u and its gradient. It may depend on the position, but not on t.
        Its g must be a number.
    n : int, optional
        The number of modes in each direction. By default all of them. In dimension 3 it must be
        given if f or a covariance couples the modes.
    tau : float, optional
        The step of the scheme. By default the law is that of the equation, in continuous time.
    T : float, optional
        The time, from the initial condition u0. By default the law is the invariant one.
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
        If `n` is left out, and the sum over all modes may be inaccurate.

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
    result = law_without_warning(checked(problem), n, tau, T, scheme)
    if result.warn_if_unresolved("r^2", result.energy, lambda law: law.energy):
        return replace(result, _coarser=None)  # This one warning stands for every phi.
    if result.tail_error > _RESOLVED * result.spread and not problem.linear_part.is_laplacian:
        inputs.warn(
            f"this law is not exact: under operator = {problem.operator!r} the energy of the high "
            f"modes falls slowly, and their sum may be off by {result.tail_error:.1g}. Give n"
        )
    return result


def law_without_warning(
    problem: Problem,
    n: Number | None = None,
    tau: Number | None = None,
    T: Number | None = None,
    scheme: str | Scheme = "ee",
) -> Gaussian:
    """Return `law` with no warning of too few modes, for a caller that allows for `tail_error`."""
    a, dim, method = constant_derivative(problem), problem.dim, read_scheme(scheme)
    time = None if T is None else inputs.positive("T", T)
    if time and tau is not None:
        require_dynamics(method)
    if a is None or problem.covariance:
        return _coupled_law(problem, n, tau, time, method)
    size = SUMMED_MODES[dim] if n is None else inputs.count("n", n)
    inputs.require_memory(f"n = {size} in dim = {dim}", 120.0 * size**dim, "Lower n")
    rate = problem.linear_part.rates(size, a)
    q = problem.noise_variances(size) * problem.strength**2
    mobility = problem.linear_part.mobilities(size)
    forcing, recursion = mobility * problem.forcing(size), None
    constant = (rate == 0) & (q == 0) & (forcing == 0)  # A conserved mean is such a mode.
    damped = (rate[~constant] > 0).all()
    # `span` is the time T, or under a scheme the number of steps. It is None for the invariant law.
    with np.errstate(all="ignore"):
        if tau is None:  # dy = (-rate y + forcing) dt + sqrt(q) dW
            span, blur = time, np.zeros(())
            variance_rate = 2 * rate
        else:
            step = inputs.positive("tau", tau)
            span = None if time is None else inputs.steps("T", time, "tau", step)
            recursion = _Recursion(Level(problem, size, step, method), a * mobility, forcing)
            growth, blur = recursion.growth, q * recursion.blur**2
            forcing, q = recursion.forcing, recursion.q * recursion.gain**2
            constant &= np.abs(growth - 1) < _affine.ROUND_OFF
            rate, variance_rate = 1 - growth, 1 - growth**2
        if span is None:
            if (variance_rate[~constant] <= 0).any():
                if recursion:  # If the step is not affine, report that first.
                    recursion.check((forcing, forcing), np.sqrt(q))
                    if damped:
                        raise _affine.unstable(step, method)
                stability.require_damped_modes(problem)
                raise ValueError(
                    f"f = {problem.f!r} does not damp every mode, so the law need not settle: its "
                    f"derivative must be below {problem.linear_part.derivative_for_rate(0):.6g}. "
                    "Give a finite T"
                )
            mean, variance = forcing / rate, q / variance_rate
            if constant.any():
                mean[constant], variance[constant] = problem.initial(size)[constant], 0.0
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
        initial = mean if span is None else problem.initial(size)
        recursion.check((initial, mean), np.sqrt(variance), span)
    result = Gaussian(mean, variance, space=problem.space)
    if n is not None:
        return result
    result, half = _with_tail(problem, result), basis.first(size // 2, dim)
    if result.tail_error <= 1e-4 * result.spread:
        return result
    coarser = Gaussian(mean[half], variance[half], space=problem.space)
    return replace(result, _coarser=_with_tail(problem, coarser))
