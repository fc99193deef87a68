"""The kernels for recorded arithmetic, for the monomials of a polynomial, and for a maximum."""

from __future__ import annotations

from typing import Any

from .elementary import FUNCTIONS
from .jit import TYPES, Kernel, Value

ALARM = 1e150  # a value of this size, or a NaN, calls for a closer look
_READS = ("number", "row", "sample", "vector")


class _Operand:
    """A buffer in a kernel with three nested loops. The innermost stride may be a setting."""

    def __init__(self, k: Kernel, stride: int | None) -> None:
        self.base, (self.a, self.b, c) = k.address(), k.take(3)
        self.stride = c if stride is None else stride

    def enter(self, a: Value, b: Value) -> None:
        self.row = self.base + a * self.a + b * self.b

    def at(self, c: Value) -> Value:
        return self.row + c * self.stride


def arithmetic(
    k: Kernel, lanes: int, program: tuple[Any, ...], end: str, stride: int | None
) -> None:
    """Run a program on every row of a tile, and "store", "sum" or "watch" its last value.

    To "fuse" is to store, with leave to round a product and a sum only once.
    An item is (operation, type, the places of its arguments). Those that read a buffer have its
    stride instead: a "number" is the same throughout, a "row" in all lanes of a row, a "sample" in
    all rows of a lane, and a "vector" nowhere.
    """
    if end != "fuse":
        k.flags = ""  # every rounding as in NumPy: a user's a*a - b*b must be 0 where a is b
    reads = {
        place: _Operand(k, detail) for place, (op, _, detail) in enumerate(program) if op in _READS
    }
    out, counts, result = _Operand(k, stride), k.take(3), TYPES[program[-1][1]]
    fixed: dict[int, Value] = {}  # what is the same in all rows is found once

    def item(place: int, c: Value, values: dict[int, Value]) -> Value:
        op, letter, detail = program[place]
        if op == "step":
            return k.step.convert("sitofp", "double").splat(lanes)
        if op in _READS:
            at = reads[place].at(c) if op in ("row", "vector") else reads[place].base
            each = op in ("sample", "vector")
            return at.load(TYPES[letter], lanes) if each else at.load(TYPES[letter]).splat(lanes)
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
        k.leave(total[0].call("fabs").compare("ugt", ALARM).any().convert("zext", "i64"))


def _monomials(k: Kernel, lanes: int) -> None:
    """Arguments: the variables, the table, its rows after the first, and two offsets for each."""
    variables, table, (count, offsets) = k.address(), k.address(), k.take(2)
    table.store(k.number(1, "double", lanes))
    for row in k.loop(count):
        lower, variable = ((offsets + row * 16 + 8 * j).load() for j in range(2))
        product = (table + lower).load("double", lanes) * (variables + variable).load(
            "double", lanes
        )
        (table + (row + 1) * (8 * lanes)).store(product)


def _peak(k: Kernel, lanes: int, directions: int) -> None:
    """The first largest value, raised to the top of a parabola in so many directions.

    Arguments: the values, the result, how many values there are, and how many in a direction.
    """
    k.flags = ""
    values, out, (count, m), size = k.address(), k.address(), k.take(2), 8 * lanes
    zero = k.number(0, "i64", lanes)
    found = [values.load("double", lanes), zero, zero, k.number(0, "double", lanes)]
    for row in k.loop(count, found):
        top, best, place, flaw = found
        value = (values + row * size).load("double", lanes)
        higher, undefined = value.compare("ogt", top), value.compare("uno", value)
        found[:] = (
            top.compare("ogt", value).select(top, value),  # one instruction, with no wait
            higher.select(place, best),
            place + 1,
            undefined.select(value, flaw),
        )
    top, best, _, flaw = found
    result, stride = top + flaw, k.number(1)
    for _ in range(directions):
        side = m.splat(lanes)
        along = best._quotient(stride.splat(lanes))._remainder(side)._remainder(side - 1)
        shift = along.compare("ne", 0).select(stride.splat(lanes), 0)  # not at an end
        left, right = (top - _gathered(values, rows) for rows in (best - shift, best + shift))
        result += (left - right) * (left - right) / (8 * (left + right) + 1e-300)
        stride *= m
    out.store(result)


def _gathered(base: Value, rows: Value) -> Value:
    """Each lane of a buffer of doubles, from a row of its own."""
    k, lanes = base.kernel, rows.lanes
    vector = k.number(0, "double", lanes)
    for lane in range(lanes):
        row = k.emit(f"extractelement {rows}, i32 {lane}", "i64")
        number = (base + (row * lanes + lane) * 8).load("double")
        vector = vector.result(f"insertelement {vector}, {number}, i32 {lane}")
    return vector
