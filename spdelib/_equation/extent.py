"""Find where the values of u lie: a problem's own centre and scale.

Whatever reads f or g away from the paths of a run reads them there. So it does the same after a
shift of u, or in other units of u, x and t.

The *centre* is the middle of the boundary values, or a conserved mean, or else the middle of the
constant steady states. The *scale* is the distance from the centre that the drift can sustain, plus
two standard deviations of the noise.

If the centre 0 and the unit 1 do about as well, they are taken instead. So the seeded numbers of a
problem that lies around 0 do not depend on a search for zeros.
"""

import math
from typing import NamedTuple

import numpy as np

from . import assumptions, stability
from .data import Equation

_DEVIATIONS = 2  # So many standard deviations count in the scale. Further out, f may be stiffer.
# So many modes in each direction give that deviation. A rough value will do, and a covariance on a
# square or a box is expensive.
_MODES, _MODES_COVARIANCE = 16, 4
_ZOOMS = 7  # Each narrows the search for a single zero 400 times, so these reach round-off.
_ROUND_OFF = 1e-14  # A scale counts as 0 below this, and below 100 times this share of the centre.
_DIGITS = 3  # The centre is rounded to so many digits of the scale, so that processors agree on it.
# The centre 0 is taken if it makes the scale, and the size of f', at most so many times as large.
# The work of a run grows only with the logarithm of the first, but in proportion to the second.
_WIDER, _STEEPER = 16, 2


class Extent(NamedTuple):
    """After a long time, most values of u lie within `scale` of `centre`."""

    centre: float
    radius: float  #: The largest |u - centre| that the drift can sustain. It may be 0 or infinite.
    scale: float  #: It is positive and finite, and leaves out a radius that is infinite.
    g_squared: float  #: About the largest g^2 near the centre.

    def points(self, count: int) -> np.ndarray:
        """Return evenly spaced values of u from centre - scale to centre + scale."""
        return self.centre + self.scale * np.linspace(-1, 1, count)


def rough_variances(p: Equation, n: int, g_squared: float) -> np.ndarray:
    """Return about q g^2 / (2 lam), the stationary variances of the modes if f were 0."""
    return p.noise_variances(n) * g_squared / (2 * np.maximum(p.eigenvalues(n), p.lam_wave))


def centre(p: Equation) -> float:
    """Return the problem's own centre. If nothing else fixes it, that is the mean of u0."""
    if p.space.dirichlet:
        return sum(p.space.ends or [0]) / 2
    A, M = p.eigenvalues(1).item(), p.linear_part.mobilities(1).item()
    mean = p.project_initial(1, roughly=True).coefficients.item() / math.sqrt(p.space.volume)
    zeros: list[float] = []
    for f in stability.sections(p) if M else []:
        u = mean + assumptions.points(assumptions.FAR**2)
        for _ in range(_ZOOMS):  # Close in on the least and the greatest zero of M f(u) - A u.
            drift = f(u) - A / M * u
            first, last = np.argmax(drift <= 0), len(u) - 1 - np.argmax(drift[::-1] >= 0)
            if min(first, last) < 2 or max(first, last) > len(u) - 3:
                break
            u = np.linspace(u[min(first, last) - 2], u[max(first, last) + 2], 2001)
        zeros += [u[0], u[-1]] if u[-1] - u[0] < assumptions.FAR**2 / 10 else []
    return float(min(zeros) + max(zeros)) / 2 if zeros else mean if M or not A else 0.0


def _around(p: Equation, centre: float, unit: float, otherwise: float) -> Extent:
    """Return the extent about this centre, with g read up to `unit` away from it.

    If neither the drift nor the noise moves u from the centre, the scale is `otherwise`, or else 1.
    """
    radius = stability.radius(p, centre, unit)
    g_squared = float(np.nan_to_num(p.amplitude(centre + unit * np.linspace(-1, 1, 5)) ** 2).max())
    n = _MODES_COVARIANCE if p.covariance and p.dim > 1 else _MODES
    try:
        variance = rough_variances(p, n, g_squared).sum()
    except Exception:  # A list, or a table in a callable q, may have fewer modes.
        variance = rough_variances(p, 1, g_squared).sum()
    deviation = math.sqrt(variance / p.space.volume)
    scales = (radius if math.isfinite(radius) else 0) + _DEVIATIONS * deviation, otherwise
    scale = next((s for s in scales if s > _ROUND_OFF * (1 + 100 * abs(centre))), 1.0)
    return Extent(centre, radius, scale, g_squared)


def _fastest_rate(p: Equation, extent: Extent) -> float:
    """Return the rate that a step must resolve: that of f in this extent, or of the slow modes."""
    u = extent.points(65)
    with np.errstate(all="ignore"):
        steepest = np.nan_to_num([np.diff(f(u)) / np.diff(u) for f in stability.sections(p)])
    return max(p.linear_part.stiffness(float(np.abs(steepest).max())), p.lam_wave / 2, 2 * p.lam1)


def own(p: Equation) -> Extent:
    """Find the extent about the problem's own centre, even if 0 would do as well."""
    middle = centre(p)
    y = p.project_initial(2, roughly=True).coefficients + p.space.offset(2, middle)
    unit = _around(p, middle, 0.0, float(np.linalg.norm(y)) / math.sqrt(p.space.volume)).scale
    return _around(p, round(middle, _DIGITS - math.floor(math.log10(unit))) + 0.0, unit, unit)


def of(p: Equation) -> Extent:
    """Find the extent of a problem. That takes some milliseconds, so a caller should keep it."""
    best, usual = own(p), _around(p, 0.0, 1.0, 1.0)
    near = max(usual.scale, abs(best.centre)) <= _WIDER * best.scale
    return usual if near and _fastest_rate(p, usual) <= _STEEPER * _fastest_rate(p, best) else best
