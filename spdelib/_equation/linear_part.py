"""The operator A and the mobility M. Each is a function of lam, the eigenvalue of -diffusion Δ."""

from __future__ import annotations

import bisect
import functools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._reading.formula import Formula
from .._reading.functions import Pointwise
from .space import Space

LAPLACE, UNIT = Formula("operator", "lam", ["lam"]), Formula("mobility", "1.0", ["lam"])
_LOW = {1: 2**13, 2: 96, 3: 20}  # modes in each direction that are searched one by one
_FAR, _FAR_WAVE = 1e9, 2.0**14  # growth is read beyond this lam, and beyond this wavenumber
_LOWER_TERMS = 1e-4  # what those of A may still add to its exponent there
_ROUND_OFF = 1e-14  # of lam


@dataclass(frozen=True)
class Operator:
    A: Formula | Pointwise
    M: Formula | Pointwise
    space: Space
    diffusion: float

    @property
    def mobile(self) -> bool:
        """Whether there is a mobility other than 1."""
        return self.M is not UNIT

    @property
    def plain(self) -> bool:
        """Whether this is the Laplacian with no mobility."""
        return self.A is LAPLACE and not self.mobile

    def laplace(self, n: int) -> np.ndarray:
        return self.space.eigenvalues(n, self.diffusion)

    def eigenvalues(self, n: int) -> np.ndarray:
        return self._operator_at(self.laplace(n))

    def mobilities(self, n: int) -> np.ndarray:
        return self._mobility_at(self.laplace(n))

    def rates(self, n: int, slope: float) -> np.ndarray:
        """At which the modes decay, if f has this slope."""
        return self.eigenvalues(n) - slope * self.mobilities(n)

    def _operator_at(self, lam: np.ndarray) -> np.ndarray:
        """A value that the round-off of lam could change entirely is zero: a neutral mode."""
        if self.A is LAPLACE:
            return lam
        values, beside = (_finite("operator", self.A, x) for x in (lam, lam * (1 + _ROUND_OFF)))
        tiny = np.abs(values) < math.sqrt(_ROUND_OFF) * np.abs(self._scale)
        return np.where(tiny & (np.abs(values) <= np.abs(beside - values)), 0.0, values)

    def _mobility_at(self, lam: np.ndarray) -> np.ndarray:
        if not self.mobile:
            return np.ones_like(lam)
        values = _finite("mobility", self.M, lam)
        if values.min() < 0:
            raise ValueError(
                f"mobility = {self.M!r} is {values.min():g} at lam = "
                f"{lam.flat[values.argmin()]:g}, and must be 0 or more. Put a sign into f"
            )
        return values

    @cached_property
    def _scale(self) -> float:
        """A size of A among its first modes, which tells a jump from a passage through zero."""
        return float(np.abs(_finite("operator", self.A, self.laplace(_LOW[3]))).max())

    @cached_property
    def first_wave(self) -> float:
        """The smallest lam that is not 0."""
        lam = self.laplace(2)
        return float(lam[lam > 0].min())

    @cached_property
    def _far(self) -> np.ndarray:
        return max(_FAR, self.first_wave * _FAR_WAVE**2) * np.array([1.0, 16.0])

    @cached_property
    def survey(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """lam, A and M on all low modes, and on values spread over the higher ones."""
        n = 2 if self.plain else _LOW[len(self.space.lines)]
        lam = self.laplace(n).ravel()
        if not self.plain:
            whole = self.first_wave * (n // 2) ** 2  # no mode below it is missed
            lam = np.r_[lam, np.geomspace(whole, self._far[1], 1000)]
        return lam, self._operator_at(lam), self._mobility_at(lam)

    @cached_property
    def growth(self) -> float:
        """The alpha for which A is like lam^alpha far out; 0 unless it is positive there."""
        return _exponent(self._operator_at(self._far), 0.0)

    @cached_property
    def gain(self) -> float:
        """The alpha for which M/A is like lam^-alpha far out: what A leaves beyond M."""
        return self.growth - _exponent(self._mobility_at(self._far), -math.inf)

    def slope_for(self, rate: float) -> float:
        """The largest slope of f at which each mode that f acts on decays at this rate."""
        _, A, M = self.survey
        return float(((A[M > 0] - rate) / M[M > 0]).min())

    def slowest(self, slope: float) -> float:
        """The least rate of decay if f has this slope, among the modes that A or f acts on."""
        _, A, M = self.survey
        return float((A - slope * M)[(A != 0) | (M != 0)].min())

    def stiffness(self, slope: float) -> float:
        """The fastest rate at which an f of this steepness moves a mode that A does not hold."""
        _, A, M = self.survey
        loose = slope * M >= A
        loose[np.flatnonzero(M)[A[M > 0].argmin()]] = True  # and the slowest, in any case
        return slope * float(M[loose].max())

    def needed(self, n: int) -> int:
        """How many modes in each direction hold all that grow, and the least damped. At least n."""
        if self.A is LAPLACE:
            return n
        lam, A, _ = self.survey
        slow = lam[max(0.0, A.min()) >= A].max() * (1 + _ROUND_OFF)
        line = max(self.space.lines, key=lambda line: line.length)

        def lam_of(i: int) -> float:
            """Mode i in the longest direction, and the first in the others."""
            first, own = line.frequencies(np.array([1, i])) ** 2
            return float(lam[0] + self.diffusion * (own - first))

        return max(n, bisect.bisect(range(1, 10**9), slow, key=lam_of))

    def require_sound(self) -> None:
        """Refuse an A that does not grow, and an M that leaves nothing of f."""
        if not self.survey[2].any():
            raise ValueError(f"mobility = {self.M!r} is 0 on every mode; for that, set f = 0")
        if self.growth <= 0:
            near, far = self._operator_at(self._far)
            raise ValueError(
                f"operator = {self.A!r} must grow without bound, or the equation is not parabolic, "
                f"but goes from {near:.3g} to {far:.3g} between lam = {self._far[0]:.3g} and "
                f"{self._far[1]:.3g}. It is the A of du = -A u dt, as in 'lam^2 - lam'"
            )


def _finite(name: str, function: Formula | Pointwise, lam: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        values = function.checked(lam)
    if not np.isfinite(values).all():
        raise ValueError(
            f"{name} = {function!r} is not finite at lam = {lam[~np.isfinite(values)].min():g}. "
            "It must be finite on every mode, and grow no faster than a power of lam"
        )
    return values


def _exponent(pair: np.ndarray, otherwise: float) -> float:
    """Of the power through two values whose lam are a factor of 16 apart."""
    if pair.min() <= 0:
        return otherwise
    found = math.log(pair[1] / pair[0], 16)
    return round(found, 3 if abs(found - round(found, 3)) < _LOWER_TERMS else 7)


_typed = functools.lru_cache(64)(Operator)


def operator_of(
    A: Formula | Pointwise, M: Formula | Pointwise, space: Space, diffusion: float
) -> Operator:
    """What is found of formulas is kept. A callable may have changed, so it is examined anew."""
    typed = isinstance(A, Formula) and isinstance(M, Formula)
    return (_typed if typed else Operator)(A, M, space, diffusion)
