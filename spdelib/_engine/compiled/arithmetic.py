"""Write the kernels for the arithmetic of a trace, with the elementary functions that it needs.

The system's library takes one number at a time, so exp, sin, log and arctan are written here for
whole vectors: each reduces its argument to a short interval, and evaluates a polynomial there. They
are accurate to a few units in the last place. Their special values, such as cos 0 = 1, are exact,
because a path may rest on such a value, or the domain of f may end there.

The kernels are `pointwise`, which evaluates any expression in these functions, and `monomials` and
`peak`, which serve control variates and extremes.
"""

import math
import operator
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

from .jit import TYPES, Kernel, Value

# For each precision: the integer type of its width, its mantissa's bits, and its exponent's bias.
LAYOUT = {"float": ("i32", 23, 127), "double": ("i64", 52, 1023)}
# Each of these constants is given as the nearest double and the remainder.
PI, LN2 = (math.pi, 1.2246467991473532e-16), (math.log(2), 2.3190468138462996e-17)
# Within this gap of pi/2, the sine is 1 - gap^2/2 to round-off. Further off, its series is below 1.
CREST = {"float": 2.0**-9, "double": 2.0**-14}
# A part of a constant has so many bits. The rest of the mantissa is left for its product with k.
_PART_BITS = {"float": 11, "double": 32}
ALARM_SIZE = 1e150  # A watched value beyond this size, or a NaN, is reported to Python.
_READS = ("number", "row", "sample", "vector")  # The ways to read a buffer; see `pointwise`.


def horner(x: Value, coefficients: Sequence[float]) -> Value:
    """Evaluate a polynomial by Horner's rule. The constant term comes first."""
    total = x.like(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = total.multiply_add(x, coefficient)
    return total


def nearest_integer(x: Value, factor: float) -> tuple[Value, Value]:
    """Round x * factor to an integer. Return it as a real number, and in an integer's low bits.

    Adding 1.5 * 2^bits pushes the fraction out of the mantissa, which does the rounding.
    """
    integer, bits, _ = LAYOUT[x.scalar]
    shifted = x.multiply_add(factor, 1.5 * 2**bits)
    return shifted - 1.5 * 2**bits, shifted.convert("bitcast", integer)


def _reduced(x: Value, k: Value, unit: tuple[float, float]) -> Value:
    """Return x - k * unit, with the unit split into three positive parts (Cody and Waite).

    The first two parts are so short that their products with k are exact, fused or not.
    """
    remainder, scale = Fraction(unit[0]) + Fraction(unit[1]), 2.0 ** math.frexp(unit[0])[1]
    for _ in range(2):
        scale /= 2 ** _PART_BITS[x.scalar]
        part = math.floor(remainder / Fraction(scale)) * scale
        x, remainder = k.multiply_add(-part, x), remainder - Fraction(part)
    return k.multiply_add(-float(remainder), x)


def _flip_sign(x: Value, odd: Value) -> Value:
    """Return x where the integer `odd` is even, and -x where it is odd."""
    sign = odd << (int(odd.scalar[1:]) - 1)
    return (x.convert("bitcast", odd.scalar) ^ sign).convert("bitcast", x.scalar)


def _sin_or_cos(x: Value, name: str) -> Value:
    """Return sin x or cos x, by the Taylor series about the nearest zero, or a nearby crest.

    Huge x are left to the system's library.
    """
    single = x.scalar == "float"
    k, odd = nearest_integer(x if name == "sin" else x + math.pi / 2, 1 / math.pi)
    r = _flip_sign(_reduced(x, k if name == "sin" else k - 0.5, PI), odd)
    series = [(-1) ** j / math.factorial(2 * j + 1) for j in range(6 if single else 10)]
    square = r * r
    # Two half series run side by side. A product comes last, so that sin(-0) keeps its sign.
    fourth = square * square
    value = r * horner(fourth, series[1::2]).multiply_add(square, horner(fourth, series[::2]))
    crest = square.compare("ogt", (math.pi / 2 - CREST[x.scalar]) ** 2)

    def near_crest() -> Value:
        gap = r.call("fabs") - math.pi / 2
        return (gap * -0.5).multiply_add(gap, 1).call("copysign", r)

    # This branch is kept apart from the call below, which would force registers out to memory.
    value = x.kernel.unless(value, crest, near_crest)
    far = x.call("fabs").compare("ogt", 2.0 ** (LAYOUT[x.scalar][1] - _PART_BITS[x.scalar] + 1))
    return x.kernel.unless(value, far, lambda: x.call(name))


def _exponential(x: Value, less_one: bool = False) -> Value:
    """Return exp(x) = 2^k exp(r), where r = x - k log 2. With `less_one`, return exp(x) - 1.

    Whatever may overflow or underflow is left to the system's library.
    """
    single, (_, bits, bias) = x.scalar == "float", LAYOUT[x.scalar]
    k, integer_bits = nearest_integer(x, 1 / LN2[0])
    r = _reduced(x, k, LN2)
    series = [1 / math.factorial(j) for j in range(2, 8 if single else 14)]
    p = (r * r).multiply_add(horner(r, series), r)
    scale = ((integer_bits + bias) << bits).convert("bitcast", x.scalar)
    value = scale.multiply_add(p, scale - 1 if less_one else scale)
    far = x.call("fabs").compare("ogt", 87 if single else 708)
    return x.kernel.unless(value, far, lambda: x.call("exp") - float(less_one))


def _tanh(x: Value) -> Value:
    """Return tanh x = E/(E + 2) for x >= 0, where E = exp(2x) - 1. Beyond x = 20 it rounds to 1."""
    size = x.call("fabs")
    power = _exponential(2 * size.compare("ogt", 20).select(x.like(20), size), less_one=True)
    return (power / (power + 2)).call("copysign", x)


def _hyperbolic(x: Value, odd: bool) -> Value:
    """Return sinh x if `odd`, else cosh x. Large x use exp(x/2), which overflows later."""
    size = x.call("fabs")
    power = _exponential(size, less_one=odd)
    value = 0.5 * (power + (power / (power + 1) if odd else x.like(1) / power))

    def far() -> Value:
        root = (size * 0.5).call("exp")
        return root * 0.5 * root

    value = x.kernel.unless(value, size.compare("ogt", 80), far)
    return value.call("copysign", x) if odd else value


def _economised(sign: int, end: str, count: int) -> list[float]:
    """Return `count` coefficients that approximate sum (sign z)^k/(2k + 3) on 0 <= z <= end.

    This is Chebyshev economisation, in exact fractions: the highest term is removed, again and
    again, by subtracting a multiple of the Chebyshev polynomial T of that interval.
    """
    series, top = [Fraction(sign**k, 2 * k + 3) for k in range(3 * count)], Fraction(end)
    while (n := len(series) - 1) >= count:
        T = [Fraction(n * math.comb(n + k, 2 * k), n + k) * (-4 / top) ** k for k in range(n + 1)]
        series = [series[k] - series[n] * T[k] / T[n] for k in range(n)]
    return list(map(float, series))


def _log(x: Value) -> Value:
    """Return log x = e log 2 + 2 artanh s, where x = 2^e (1 + r) and s = r/(r + 2).

    Any x that is not a positive normal number is left to the system's library.
    """
    (integer, bits, bias), single = LAYOUT[x.scalar], x.scalar == "float"
    integer_bits = x.convert("bitcast", integer)
    biased = (integer_bits + round((2 - math.sqrt(2)) * 2**bits)) >> bits  # Thus 1 + r < sqrt(2).
    r = (integer_bits - ((biased - bias) << bits)).convert("bitcast", x.scalar) - 1
    e = (biased | (bias + bits) << bits).convert("bitcast", x.scalar) - (2.0**bits + bias)
    s = r / (r + 2)
    tail = (s * s * -2).multiply_add(horner(s * s, _economised(1, "0.0295", 3 if single else 7)), r)
    value = e.multiply_add(LN2[0], (-s).multiply_add(tail, r))
    normal = x.compare("oge", 2.0 ** (1 - bias)) & x.compare("olt", math.inf)
    return x.kernel.unless(value, normal ^ 1, lambda: x.call("log"))


def _log1p(x: Value) -> Value:
    """Return log(1 + x), with a first-order correction for the rounding of 1 + x."""
    near = 1 + x
    lost = (x - (near - 1)) / near
    value = _log(near) + lost.compare("ord", lost).select(lost, 0)
    return x.compare("oeq", 0).select(x, value)


def _arcsinh(x: Value) -> Value:
    """Return arcsinh x = log1p(x + x^2/(1 + sqrt(1 + x^2))) for x >= 0, or log 2x for huge x."""
    size = x.call("fabs")
    value = _log1p(size + size * size / (1 + size.multiply_add(size, 1).call("sqrt")))
    value = x.kernel.unless(value, size.compare("ogt", 2.0**30), lambda: size.call("log") + LN2[0])
    return value.call("copysign", x)


def _arctan(x: Value) -> Value:
    """Return arctan x, by its series after a rotation by the nearest multiple of pi/4."""
    size, tangent = x.call("fabs"), math.tan(math.pi / 8)
    low, high = size.compare("olt", tangent), size.compare("ogt", 1 / tangent)

    def chosen(first: Any, second: Any, third: Any) -> Value:
        return low.select(x.like(first), high.select(x.like(third), second))

    t = chosen(size, size - 1, -1) / chosen(1, size + 1, size)
    series = horner(t * t, _economised(-1, "0.1716", 5 if x.scalar == "float" else 11))
    value = (t * t * -t).multiply_add(series, t) + chosen(0, math.pi / 4, math.pi / 2)
    return value.call("copysign", x)


def _min_or_max(how: str) -> Callable[[Value, Value], Value]:
    """Return the minimum for "olt" and the maximum for "ogt". As in NumPy, a NaN is passed on."""
    return lambda a, b: (a.compare(how, b) | a.compare("uno", a)).select(a, b)


#: The code for each pointwise operation of a trace, under NumPy's name.
FUNCTIONS: dict[str, Callable[..., Value]] = {
    **{"add": operator.add, "subtract": operator.sub, "multiply": operator.mul},
    **{"divide": operator.truediv, "negative": operator.neg, "where": Value.select},
    **{"logical_and": operator.and_, "logical_or": operator.or_, "logical_not": lambda a: a ^ 1},
    **{"minimum": _min_or_max("olt"), "maximum": _min_or_max("ogt"), "exp": _exponential},
    "expm1": lambda x: _exponential(x, less_one=True).call("copysign", x),
    **{"log": _log, "log1p": _log1p, "arctan": _arctan, "arcsinh": _arcsinh, "tanh": _tanh},
    "sinh": lambda x: _hyperbolic(x, odd=True),
    "cosh": lambda x: _hyperbolic(x, odd=False),
    "sin": lambda x: _sin_or_cos(x, "sin"),
    "cos": lambda x: _sin_or_cos(x, "cos"),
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


class _Operand:
    """A buffer that three nested loops a, b, c run over. A `stride` for c may be built in."""

    def __init__(self, k: Kernel, stride: int | None) -> None:
        self.base, (self.a, self.b, c) = k.address(), k.take(3)
        self.stride = c if stride is None else stride

    def enter(self, a: Value, b: Value) -> None:
        self.row = self.base + a * self.a + b * self.b

    def at(self, c: Value) -> Value:
        return self.row + c * self.stride


def pointwise(
    k: Kernel, lanes: int, program: tuple[Any, ...], end: str, stride: int | None
) -> None:
    """Write the kernel that evaluates a program at every row (mode or point) of a tile.

    The program lists the nodes of a trace, each after its arguments. An item is (operation, type,
    the places of its arguments). An item that reads a buffer has the buffer's stride in place of
    arguments, and its operation says how the values vary: a "number" is the same throughout, a
    "row" varies only from row to row, a "sample" only from lane to lane, and a "vector" in both.

    `end` says what becomes of the last item. "store" writes it to the output. "fuse" does so too,
    but lets a*b + c be rounded only once. "sum" writes its sum over the rows. "watch" writes
    nothing, and returns 1 if that sum is NaN or beyond `ALARM_SIZE` in any lane.

    The arguments are an address and three strides for each buffer that is read, the same for the
    output, and the counts of the three loops.
    """
    if end != "fuse":
        k.flags = ""  # Round as NumPy does: a user's a*a - b*b must be 0 where a equals b.
    reads = {i: _Operand(k, detail) for i, (op, _, detail) in enumerate(program) if op in _READS}
    out, counts, result = _Operand(k, stride), k.take(3), TYPES[program[-1][1]]
    fixed: dict[int, Value] = {}  # What is the same in all rows is computed before the loops.

    def item(place: int, c: Value, values: dict[int, Value]) -> Value:
        op, letter, detail = program[place]
        if op == "step":
            return k.step.convert("sitofp", "double").splat(lanes)
        if op in _READS:
            at = reads[place].at(c) if op in ("row", "vector") else reads[place].base
            per_lane = op in ("sample", "vector")
            value = at.load(TYPES[letter], lanes if per_lane else 0)
            return value if per_lane else value.splat(lanes)
        if op == "cast":
            return values[detail[0]].to(TYPES[letter])
        return FUNCTIONS[op](*(values[arg] for arg in detail))

    for place, (op, _, detail) in enumerate(program):
        if op in ("number", "sample") or op not in _READS and set(detail) <= set(fixed):
            fixed[place] = item(place, k.number(0), fixed)

    def evaluate(c: Value) -> Value:
        values = dict(fixed)
        for place in range(len(program)):
            if place not in fixed:
                values[place] = item(place, c, values)
        return values[len(program) - 1]

    total = [k.number(0, result, lanes)]
    for a in k.loop(counts[0], total):
        for b in k.loop(counts[1], total):
            for operand in (*reads.values(), out):
                operand.enter(a, b)
            for c in k.loop(counts[2], total):
                if end in ("store", "fuse"):
                    out.at(c).store(evaluate(c))
                else:
                    total[0] += evaluate(c)
    if end == "sum":
        out.base.store(total[0])
    elif end == "watch":
        k.leave(total[0].call("fabs").compare("ugt", ALARM_SIZE).any().convert("zext", "i64"))


def monomials(k: Kernel, lanes: int) -> None:
    """Write the kernel for `Backend.monomials`.

    Its arguments are the variables, the table, the number of its rows after the first, and for each
    of those the offsets of its two factors.
    """
    variables, table, (count, offsets) = k.address(), k.address(), k.take(2)
    table.store(k.number(1, "double", lanes))
    for row in k.loop(count):
        lower, variable = ((offsets + row * 16 + 8 * j).load() for j in range(2))
        a, b = (table + lower).load("double", lanes), (variables + variable).load("double", lanes)
        product = a * b
        (table + (row + 1) * (8 * lanes)).store(product)


def peak(k: Kernel, lanes: int, directions: int) -> None:
    """Write the kernel for the maximum over a grid, as in `Field` of `_equation/field.py`.

    The first largest value is raised, in so many directions, to the top of the parabola through it
    and its two neighbours. Any NaN among the values makes the result NaN. The arguments are the
    values, the result, the number of values, and their number m in one direction.
    """
    k.flags = ""
    values, out, (count, m), size = k.address(), k.address(), k.take(2), 8 * lanes
    zero = k.number(0, "i64", lanes)
    carried = [values.load("double", lanes), zero, zero, k.number(0, "double", lanes)]
    for row in k.loop(count, carried):
        top, best, index, nan = carried
        value = (values + row * size).load("double", lanes)
        higher, undefined = value.compare("ogt", top), value.compare("uno", value)
        carried[:] = (
            top.compare("ogt", value).select(top, value),  # This is one instruction, and quick.
            higher.select(index, best),
            index + 1,
            undefined.select(value, nan),
        )
    top, best, _, nan = carried
    result, stride = top + nan, k.number(1)
    for _ in range(directions):
        side = m.splat(lanes)
        along = best.quotient(stride.splat(lanes)).remainder(side).remainder(side - 1)
        shift = along.compare("ne", 0).select(stride.splat(lanes), 0)  # It is 0 at a boundary.
        left, right = (top - _gathered(values, rows) for rows in (best - shift, best + shift))
        result += (left - right) * (left - right) / (8 * (left + right) + 1e-300)
        stride *= m
    out.store(result)


def _gathered(base: Value, rows: Value) -> Value:
    """Read a vector from a buffer of doubles, with each lane taken from a row of its own."""
    k, lanes = base.kernel, rows.lanes
    vector = k.number(0, "double", lanes)
    for lane in range(lanes):
        row = k.emit(f"extractelement {rows}, i32 {lane}", "i64")
        number = (base + (row * lanes + lane) * 8).load("double")
        vector = vector.result(f"insertelement {vector}, {number}, i32 {lane}")
    return vector
