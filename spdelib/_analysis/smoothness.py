"""Predict how fast the errors in the mean of phi fall in n and tau, from the regularity of u.

If what phi depends on (u or its gradient) has beta derivatives in L2, the weak error of the
Galerkin method is taken to be like n^(-2 beta), or n^(-beta) for a maximum or a minimum. `exponent`
gives that beta, and `order_in_time` the order in tau. The operator is A, and the mobility is M.
"""

import math

from .._equation.problem import SLOPES, Problem
from .._reading.grammar import shown
from .._reading.observables import Observable

#: The regularity of the gradient if the noise has a kink. A covariance or a g that varies may bring
#: one, inside the domain or at its boundary, and then the variances of the noise fall like i^-2.
_KINK = 0.5
#: If A/M grows like lam^gain, u has 2 gain derivatives more than its source f. A source with a jump
#: has half a derivative, so the gradient of u is in L2 only if the gain is above this.
_LEAST_GAIN = 0.25


def _variables(phi: Observable) -> set[str]:
    """Return the variables inside the integrals and extremes of phi."""
    return {name for feature in phi.features if feature.h for name in feature.h.variables}


def reads_gradient(phi: Observable) -> bool:
    return bool(_variables(phi) & set(SLOPES))


def reads_extremes(phi: Observable) -> bool:
    return any(feature.kind in ("maximum", "minimum") for feature in phi.features)


def can_be_averaged(phi: Observable) -> bool:
    """Return whether `Field` can average all of phi over the modes beyond n."""
    nested = any(name.startswith("#") for name in _variables(phi))
    return phi.typed and not nested and not reads_gradient(phi)


def exponent(p: Problem, phi: Observable) -> float:
    """Return the number of derivatives in L2, at most 1, of what phi depends on.

    For the Laplacian this is the paper's beta. The gradient has one derivative less than u. Raise
    ValueError if phi uses the gradient, and that may be infinite.
    """
    growth, derivatives = p.linear_part.growth, p.sobolev_regularity
    if not reads_gradient(phi):
        return min(1.0, growth, derivatives)
    if derivatives <= 1:
        noise = f"covariance = {p.covariance!r}" if p.covariance else f"q = {shown(p.q)}"
        shift, most = "lam" if p.space.dirichlet else "(1 + lam)", growth - 1 - p.dim / 2
        raise ValueError(
            f"phi = {shown(phi.function)} uses the gradient of u, and with {noise} that gradient "
            f"is infinite in the equation itself. Use a q that falls faster than "
            f"lam^{most:g}, as '{shift}^{most - 1:g}' does"
            + (", or a covariance" if growth >= 1 else "")
        )
    if p.linear_part.gain <= _LEAST_GAIN and not (p.space.periodic and p.f.variables == ("u",)):
        raise ValueError(
            f"phi = {shown(phi.function)} uses the gradient of u. Under operator = {p.operator!r}, "
            "f can make it infinite at the boundary or at a jump, so no bias can be bounded"
        )
    if p.covariance:  # The regularity of u is then only known to be above 1.
        return min(_KINK, derivatives - 1)
    return min(1.0 if p.additive or math.isinf(derivatives) else _KINK, derivatives - 1)


def order_in_time(p: Problem, phi: Observable) -> float:
    """Return a lower bound, of at most 1, on the weak order of etd2 in tau.

    The modes that relax within a step hold a share tau^beta of the variance. Under multiplicative
    noise, etd2 gets their variance wrong. Under additive noise it errs only in the part that f
    adds, which is smaller by a factor like M/A.
    """
    growth, gain = p.linear_part.growth, p.linear_part.gain
    beta = exponent(p, phi) / growth
    return min(1.0, beta + gain / growth if p.additive else beta)
