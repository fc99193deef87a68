"""NumPy's functions on the vectors of a kernel, good to a few units in the last place.

Their special values, such as cos 0 = 1, are exact: a path can rest on one, or a domain end there.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

from .jit import Value

# For each precision: the integer of its width, the bits of its mantissa, and its exponent's bias.
LAYOUT = {"float": ("i32", 23, 127), "double": ("i64", 52, 1023)}
# Constants as the nearest double and what that leaves out.
PI, LN2 = (math.pi, 1.2246467991473532e-16), (math.log(2), 2.3190468138462996e-17)
# This near to a crest, a wave is 1 - gap^2/2 to round-off. Further off, its series is below 1.
CREST = {"float": 2.0**-9, "double": 2.0**-14}
_SHORT = {"float": 11, "double": 32}  # bits in a part of a constant, which leave the rest to k


def horner(x: Value, coefficients: Sequence[float]) -> Value:
    """A polynomial, with the constant term first."""
    total = x.like(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = total._times_plus(x, coefficient)
    return total


def _nearest(x: Value, factor: float) -> tuple[Value, Value]:
    """The integer nearest to x * factor: as a real number, and in the low bits of an integer."""
    integer, bits, _ = LAYOUT[x.scalar]
    shifted = x._times_plus(factor, 1.5 * 2**bits)
    return shifted - 1.5 * 2**bits, shifted.convert("bitcast", integer)


def _less(x: Value, k: Value, unit: tuple[float, float]) -> Value:
    """x - k * unit, with the unit in three positive parts (Cody and Waite).

    The first two are so short that their products with k are exact, fused or not.
    """
    left, scale = Fraction(unit[0]) + Fraction(unit[1]), 2.0 ** math.frexp(unit[0])[1]
    for _ in range(2):
        scale /= 2 ** _SHORT[x.scalar]
        part = math.floor(left / Fraction(scale)) * scale
        x, left = k._times_plus(-part, x), left - Fraction(part)
    return k._times_plus(-float(left), x)


def _flipped(x: Value, odd: Value) -> Value:
    """x, with the other sign where an integer is odd."""
    sign = odd << (int(odd.scalar[1:]) - 1)
    return (x.convert("bitcast", odd.scalar) ^ sign).convert("bitcast", x.scalar)


def _wave(x: Value, name: str) -> Value:
    """By Taylor's series about the nearest zero, or a crest. The system's library takes huge x."""
    single = x.scalar == "float"
    k, odd = _nearest(x if name == "sin" else x + math.pi / 2, 1 / math.pi)
    r = _flipped(_less(x, k if name == "sin" else k - 0.5, PI), odd)
    series = [(-1) ** j / math.factorial(2 * j + 1) for j in range(6 if single else 10)]
    square = r * r
    # Two half series run side by side. A product comes last, so that sin(-0) keeps its sign.
    fourth = square * square
    value = r * horner(fourth, series[1::2])._times_plus(square, horner(fourth, series[::2]))
    crest = square.compare("ogt", (math.pi / 2 - CREST[x.scalar]) ** 2)

    def top() -> Value:
        gap = r.call("fabs") - math.pi / 2
        return (gap * -0.5)._times_plus(gap, 1).call("copysign", r)

    value = x.kernel.unless(value, crest, top)  # apart from the call, which would spill registers
    far = x.call("fabs").compare("ogt", 2.0 ** (LAYOUT[x.scalar][1] - _SHORT[x.scalar] + 1))
    return x.kernel.unless(value, far, lambda: x.call(name))


def _exponential(x: Value, less_one: bool = False) -> Value:
    """exp(x) = 2^k (1 + p). The system's library takes what may overflow or underflow."""
    single, (_, bits, bias) = x.scalar == "float", LAYOUT[x.scalar]
    k, whole = _nearest(x, 1 / LN2[0])
    r = _less(x, k, LN2)
    series = [1 / math.factorial(j) for j in range(2, 8 if single else 14)]
    p = (r * r)._times_plus(horner(r, series), r)
    scale = ((whole + bias) << bits).convert("bitcast", x.scalar)
    value = scale._times_plus(p, scale - 1 if less_one else scale)
    far = x.call("fabs").compare("ogt", 87 if single else 708)
    return x.kernel.unless(value, far, lambda: x.call("exp") - float(less_one))


def _tanh(x: Value) -> Value:
    size = x.call("fabs")
    grown = _exponential(2 * size.compare("ogt", 20).select(x.like(20), size), less_one=True)
    return (grown / (grown + 2)).call("copysign", x)


def _hyperbolic(x: Value, odd: bool) -> Value:
    """sinh or cosh. Where exp would overflow before they do, it is taken in two halves."""
    size = x.call("fabs")
    grown = _exponential(size, less_one=odd)
    value = 0.5 * (grown + (grown / (grown + 1) if odd else x.like(1) / grown))

    def far() -> Value:
        root = (size * 0.5).call("exp")
        return root * 0.5 * root

    value = x.kernel.unless(value, size.compare("ogt", 80), far)
    return value.call("copysign", x) if odd else value


def _economised(sign: int, reach: str, count: int) -> list[float]:
    """So many terms that stand for the sum of (sign z)^k/(2k + 3) on 0 <= z <= reach.

    Each higher term gives way to the lower ones of its Chebyshev polynomial, in exact fractions.
    """
    series, top = [Fraction(sign**k, 2 * k + 3) for k in range(3 * count)], Fraction(reach)
    while (n := len(series) - 1) >= count:
        own = [Fraction(n * math.comb(n + k, 2 * k), n + k) * (-4 / top) ** k for k in range(n + 1)]
        series = [series[k] - series[n] * own[k] / own[n] for k in range(n)]
    return list(map(float, series))


def _log(x: Value) -> Value:
    """x = 2^e (1 + r), and log(1 + r) = 2 artanh s. The system's library takes abnormal x."""
    (integer, bits, bias), single = LAYOUT[x.scalar], x.scalar == "float"
    whole = x.convert("bitcast", integer)
    biased = (whole + round((2 - math.sqrt(2)) * 2**bits)) >> bits  # so that 1 + r < sqrt(2)
    r = (whole - ((biased - bias) << bits)).convert("bitcast", x.scalar) - 1
    e = (biased | (bias + bits) << bits).convert("bitcast", x.scalar) - (2.0**bits + bias)
    s = r / (r + 2)
    rest = (s * s * -2)._times_plus(horner(s * s, _economised(1, "0.0295", 3 if single else 7)), r)
    value = e._times_plus(LN2[0], (-s)._times_plus(rest, r))
    normal = x.compare("oge", 2.0 ** (1 - bias)) & x.compare("olt", math.inf)
    return x.kernel.unless(value, normal ^ 1, lambda: x.call("log"))


def _log1p(x: Value) -> Value:
    """The logarithm of 1 + x as it is rounded, and the first order of what that has lost."""
    near = 1 + x
    lost = (x - (near - 1)) / near
    value = _log(near) + lost.compare("ord", lost).select(lost, 0)
    return x.compare("oeq", 0).select(x, value)


def _arcsinh(x: Value) -> Value:
    size = x.call("fabs")
    value = _log1p(size + size * size / (1 + size._times_plus(size, 1).call("sqrt")))
    value = x.kernel.unless(value, size.compare("ogt", 2.0**30), lambda: size.call("log") + LN2[0])
    return value.call("copysign", x)


def _arctan(x: Value) -> Value:
    """By its series, after a turn by the nearest multiple of pi/4."""
    size, tangent = x.call("fabs"), math.tan(math.pi / 8)
    low, high = size.compare("olt", tangent), size.compare("ogt", 1 / tangent)

    def chosen(first: Any, second: Any, third: Any) -> Value:
        return low.select(x.like(first), high.select(x.like(third), second))

    t = chosen(size, size - 1, -1) / chosen(1, size + 1, size)
    series = horner(t * t, _economised(-1, "0.1716", 5 if x.scalar == "float" else 11))
    value = (t * t * -t)._times_plus(series, t) + chosen(0, math.pi / 4, math.pi / 2)
    return value.call("copysign", x)


def _extreme(how: str) -> Callable[[Value, Value], Value]:
    return lambda a, b: (a.compare(how, b) | a.compare("uno", a)).select(a, b)  # a NaN wins


FUNCTIONS: dict[str, Callable[..., Value]] = {
    **{"add": operator.add, "subtract": operator.sub, "multiply": operator.mul},
    **{"divide": operator.truediv, "negative": operator.neg, "where": Value.select},
    **{"logical_and": operator.and_, "logical_or": operator.or_, "logical_not": lambda a: a ^ 1},
    **{"minimum": _extreme("olt"), "maximum": _extreme("ogt"), "exp": _exponential, "tanh": _tanh},
    "expm1": lambda x: _exponential(x, less_one=True).call("copysign", x),
    **{"log": _log, "log1p": _log1p, "arctan": _arctan, "arcsinh": _arcsinh},
    "sinh": lambda x: _hyperbolic(x, odd=True),
    "cosh": lambda x: _hyperbolic(x, odd=False),
    "sin": lambda x: _wave(x, "sin"),
    "cos": lambda x: _wave(x, "cos"),
    "sign": lambda x: x.compare("one", 0).select(x.like(1).call("copysign", x), x + 0.0),
    "absolute": lambda x: x.call("fabs"),
    **{name: operator.methodcaller("call", name) for name in ("sqrt", "floor", "ceil")},
    "less": lambda a, b: a.compare("olt", b),
    "less_equal": lambda a, b: a.compare("ole", b),
    "greater": lambda a, b: a.compare("ogt", b),
    "greater_equal": lambda a, b: a.compare("oge", b),
    "equal": lambda a, b: a.compare("oeq", b),
    "not_equal": lambda a, b: a.compare("une", b),
}
