"""The class `Estimate`, a number with its error bar, and how it is printed."""

from __future__ import annotations

import math
import numbers
import re
from dataclasses import dataclass
from typing import SupportsFloat

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from .._reading import inputs


def plus_minus(value: float, error: float) -> str:
    """Format a value and its error, with only the digits that the error supports."""
    if error == 0:
        return f"{value:.10g}"
    if not math.isfinite(error):
        return f"{value:.3g} ± ∞"
    leading, exponent = f"{error:.1e}".split("e")
    place = int(exponent) - (float(leading) < 3)  # Show two digits for 1.0 to 2.9, or else one.
    value, error = round(value, -place) + 0.0, round(error, -place)
    size = math.floor(math.log10(max(abs(value), error)))
    if -5 < size < 6:
        return f"{value:.{max(0, -place)}f} ± {error:.{max(0, -place)}f}"
    digits = max(0, size - place)
    return f"({value / 10.0**size:.{digits}f} ± {error / 10.0**size:.{digits}f})e{size}"


def _plain_number(other: object) -> float:
    if not isinstance(other, numbers.Real):
        raise TypeError(
            f"an Estimate combines with a plain number, not with {type(other).__name__}: the error "
            "bar would depend on any noise that they share. Use its .value"
        )
    return float(other)


@dataclass(frozen=True, repr=False)
class Estimate:
    """A Monte Carlo result with its error bar. It prints as value ± standard error.

    ``float(e)``, ``round(e, 3)``, ``f"{e:.3f}"`` and ``e < 1`` take its value. Adding, subtracting,
    multiplying by or dividing by a plain number gives an Estimate. Two estimates do not combine,
    as the error bar would depend on any noise that they share.

    Attributes
    ----------
    value : float
        The estimate itself.
    stderr : float
        Its standard error. It is infinite if the samples give no bound, as one sample does not.
        Rare events and heavy tails widen it, as the manual's page on the method describes.
    samples : int
        The number of independent samples behind it.
    bias : float or Estimate
        After ``bias=True``, an Estimate of the value less that of the equation itself, which
        `interval` leaves out. A number is an allowance, by which `interval` is widened on each
        side. The default is 0.

    Examples
    --------
    >>> import spdelib as sp
    >>> e = sp.Estimate(value=0.51234, stderr=0.004, samples=100)
    >>> print(e)
    0.512 ± 0.004
    >>> [round(end, 3) for end in e.interval]
    [0.504, 0.52]
    >>> 2 * e - 1
    Estimate(0.025 ± 0.008)
    >>> f"{e:.2f}", e < 1
    ('0.51', True)
    """

    value: float
    stderr: float
    samples: int
    bias: float | Estimate = 0.0

    @classmethod
    def of(cls, values: ArrayLike) -> Estimate:
        """Estimate a mean from independent values.

        Parameters
        ----------
        values : array_like
            A flat list of finite numbers, one for each sample.

        Returns
        -------
        Estimate
            Their mean, with its plain standard error. That is infinite if they all agree.

        Examples
        --------
        >>> import spdelib as sp
        >>> sp.Estimate.of([1, 2, 3, 4])
        Estimate(2.5 ± 0.6)
        """
        values = np.asarray(values, dtype=float)
        if values.ndim != 1 or values.size == 0 or not np.isfinite(values).all():
            raise ValueError("values must be a flat list of finite numbers, one for each sample")
        unit = 2.0 ** (np.frexp(np.ptp(values))[1] - 1)  # It keeps the squares in range.
        spread = unit * (values / unit).std(ddof=1) if np.ptp(values) > 0 else math.inf
        return cls(float(values.mean()), float(spread / math.sqrt(values.size)), values.size)

    @property
    def allowance(self) -> float:
        """What `interval` allows on each side for a `bias` that is a number; otherwise 0."""
        return 0.0 if isinstance(self.bias, Estimate) else float(self.bias)

    def margin(self, confidence: inputs.Number = 0.95) -> float:
        """Give half the width of a confidence interval.

        Parameters
        ----------
        confidence : float, default 0.95
            The level, from 0 to 1.

        Returns
        -------
        float
            The quantile of Student's t times `stderr`, plus `allowance`.

        Examples
        --------
        >>> import spdelib as sp
        >>> e = sp.Estimate(value=0, stderr=1, samples=10_000)
        >>> round(e.margin(), 2), round(e.margin(0.99), 2)
        (1.96, 2.58)
        """
        level = inputs.nonnegative("confidence", confidence)
        if level > 1:
            raise ValueError(f"confidence = {level:g} must lie from 0 to 1, as 0.95 does")
        quantile = float(stdtrit(max(1, self.samples - 1), (1 + level) / 2))
        return quantile * self.stderr + self.allowance

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% confidence interval, which reaches `margin` to each side of `value`."""
        return self.value - self.margin(), self.value + self.margin()

    def affine(self, factor: float = 1.0, shift: float = 0.0) -> Estimate:
        """Scale and shift the quantity that is estimated.

        Parameters
        ----------
        factor : float, default 1
            It scales the value, the standard error and the bias.
        shift : float, default 0
            It is then added to the value.

        Returns
        -------
        Estimate
            That of ``factor * quantity + shift``.

        Examples
        --------
        >>> import spdelib as sp
        >>> sp.Estimate(value=0.5, stderr=0.04, samples=100).affine(-2, 3)
        Estimate(2.00 ± 0.08)
        """
        bias = self.bias
        bias = bias.affine(factor) if isinstance(bias, Estimate) else abs(factor) * bias
        return Estimate(factor * self.value + shift, abs(factor) * self.stderr, self.samples, bias)

    def __float__(self) -> float:
        return float(self.value)

    def __round__(self, digits: int | None = None) -> float:
        return round(self.value, digits)

    def __format__(self, spec: str) -> str:
        """Format the value, or the whole text if the format only sets a width or an alignment."""
        aligns = re.fullmatch(r"(.?[<>^])?([1-9]\d*)?s?", spec)
        return format(str(self) if aligns else self.value, spec)

    def __add__(self, other: float) -> Estimate:
        return self.affine(shift=_plain_number(other))

    def __sub__(self, other: float) -> Estimate:
        return self.affine(shift=-_plain_number(other))

    def __rsub__(self, other: float) -> Estimate:
        return self.affine(-1, _plain_number(other))

    def __mul__(self, other: float) -> Estimate:
        return self.affine(_plain_number(other))

    def __truediv__(self, other: float) -> Estimate:
        return self.affine(1 / _plain_number(other))

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Estimate:
        return self.affine(-1)

    def __abs__(self) -> Estimate:
        return -self if self.value < 0 else self

    def __lt__(self, other: SupportsFloat) -> bool:
        return self.value < float(other)

    def __le__(self, other: SupportsFloat) -> bool:
        return self.value <= float(other)

    def __gt__(self, other: SupportsFloat) -> bool:
        return self.value > float(other)

    def __ge__(self, other: SupportsFloat) -> bool:
        return self.value >= float(other)

    def __str__(self) -> str:
        text = plus_minus(self.value, self.stderr)
        return f"{text}, bias {self.bias}" if isinstance(self.bias, Estimate) else text

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self})"
