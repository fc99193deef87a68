"""How smooth the things are that phi reads, which sets how fast its errors fall in n and tau."""

from __future__ import annotations

import math

from .._equation.problem import SLOPES, Problem
from .._reading.grammar import shown
from .._reading.observables import Observable

#: What a kink leaves of the slope's regularity. A covariance or a g that varies may bring one,
#: inside the domain or at its boundary, and then the variances of the noise fall like i^-2.
_KINK = 0.5
_FORCED = 0.25  # a source with a jump has half a derivative, and A/M gives it twice its exponent


def _names(phi: Observable) -> set[str]:
    """The variables inside the integrals and extremes of phi."""
    return {name for feature in phi.features if feature.h for name in feature.h.variables}


def reads_slopes(phi: Observable) -> bool:
    return bool(_names(phi) & set(SLOPES))


def reads_extremes(phi: Observable) -> bool:
    return any(feature.kind in ("maximum", "minimum") for feature in phi.features)


def can_be_averaged(phi: Observable) -> bool:
    """Whether `Field` averages all of phi over the modes beyond n."""
    nested = any(name.startswith("#") for name in _names(phi))
    return phi.typed and not nested and not reads_slopes(phi)


def exponent(p: Problem, phi: Observable) -> float:
    """The derivatives in L2, at most 1, of what phi reads: for the Laplacian, the paper's beta.

    A slope has one derivative less than u.
    """
    growth, derivatives = p.linear_part.growth, p.sobolev_regularity
    if not reads_slopes(phi):
        return min(1.0, growth, derivatives)
    if derivatives <= 1:
        noise = f"covariance = {p.covariance!r}" if p.covariance else f"q = {shown(p.q)}"
        shift, most = "lam" if p.space.dirichlet else "(1 + lam)", growth - 1 - p.dim / 2
        raise ValueError(
            f"phi = {shown(phi.function)} reads a slope of u, and with {noise} that slope "
            f"is infinite in the equation itself. Use a q that falls faster than "
            f"lam^{most:g}, as '{shift}^{most - 1:g}' does"
            + (", or a covariance" if growth >= 1 else "")
        )
    if p.linear_part.gain <= _FORCED and not (p.space.periodic and p.f.variables == ("u",)):
        raise ValueError(
            f"phi = {shown(phi.function)} reads a slope of u. Under operator = {p.operator!r}, "
            "f can make that slope infinite at the boundary or at a jump, so no bias can be bounded"
        )
    if p.covariance:  # its regularity is only known to pass 1
        return min(_KINK, derivatives - 1)
    return min(1.0 if p.additive or math.isinf(derivatives) else _KINK, derivatives - 1)


def order_in_time(p: Problem, phi: Observable) -> float:
    """The weak order, at most 1, that etd2 has at least.

    The modes that relax within a step hold a share tau^beta of the variance. Under a g that varies
    they are wrong. Otherwise only the part of it that f adds is, which is like M/A.
    """
    growth, gain = p.linear_part.growth, p.linear_part.gain
    beta = exponent(p, phi) / growth
    return min(1.0, beta + gain / growth if p.additive else beta)
