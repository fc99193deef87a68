"""The kernels that run the `stages` of a transform, each lane of a vector on its own sample."""

from __future__ import annotations

import cmath
import functools
import operator
from typing import Any

import numpy as np

from .jit import BYTES, TYPES, Kernel, Value
from .stages import Blocks

Complex = tuple[Value, Value]


def _times(z: Complex, re: Any, im: Any) -> Complex:
    return z[0] * re - z[1] * im, z[0] * im + z[1] * re


def _turned(z: Complex, part: int, whole: int) -> Complex:
    """z exp(2 pi i part/whole)."""
    if 4 * part % whole:
        turn = cmath.exp(2j * cmath.pi * part / whole)
        return _times(z, turn.real, turn.imag)
    for _ in range(4 * part // whole % 4):
        z = -z[1], z[0]
    return z


def _sum(*terms: Complex) -> Complex:
    re, im = (functools.reduce(operator.add, parts) for parts in zip(*terms, strict=True))
    return re, im


def _dft(x: list[Complex], sign: int) -> list[Complex]:
    """The sums of x_j exp(sign 2 pi i j k/n), written out."""
    n = len(x)
    if n == 2:
        return [_sum(*x), (x[0][0] - x[1][0], x[0][1] - x[1][1])]
    if (p := next(p for p in range(2, n + 1) if n % p == 0)) < n:
        parts = [_dft(x[j::p], sign) for j in range(p)]
        mixed = [
            _dft([_turned(part[k], sign * j * k, n) for j, part in enumerate(parts)], sign)
            for k in range(n // p)
        ]
        return [mixed[k % (n // p)][k // (n // p)] for k in range(n)]
    pairs = [_dft([x[j], x[n - j]], sign) for j in range(1, n // 2 + 1)]
    result = [_sum(x[0], *(total for total, _ in pairs))] * n
    for k in range(1, n // 2 + 1):
        turns = [cmath.exp(sign * 2j * cmath.pi * (j * k % n) / n) for j in range(1, n // 2 + 1)]
        terms = list(zip(pairs, turns, strict=True))
        even = _sum(x[0], *((s[0] * t.real, s[1] * t.real) for (s, _), t in terms))
        odd = _sum(*((d[1] * -t.imag, d[0] * t.imag) for (_, d), t in terms))
        result[k], result[n - k] = _dft([even, odd], sign)
    return result


def butterflies(k: Kernel, lanes: int, letter: str, radix: int, twiddled: bool, back: bool) -> None:
    """Arguments: the buffer, the other three lengths of its shape, and the twiddles."""
    real, size = TYPES[letter], BYTES[TYPES[letter]]
    base, (outer, turns, inner, twiddles), row = k.address(), k.take(4), size * lanes
    stride = turns * inner * (2 * row)

    def twiddle(x: list[Complex], numbers: Value) -> list[Complex]:
        parts = ((numbers + size * j).load(real).splat(lanes) for j in range(2 * radix))
        return [x[0], *(_times(z, next(parts), next(parts)) for z in x[1:])] if twiddled else x

    for a in k.loop(outer):
        for j in k.loop(turns) if twiddled else [k.number(0)]:
            first = base + a * radix * stride + j * inner * (2 * row)
            numbers = twiddles + j * (2 * size * (radix - 1))
            for b in k.loop(inner):
                places = [first + b * (2 * row) + stride * q for q in range(radix)]
                x = [(at.load(real, lanes), (at + row).load(real, lanes)) for at in places]
                x = _dft(twiddle(x, numbers), -1) if back else twiddle(_dft(x, 1), numbers)
                for at, (re, im) in zip(places, x, strict=True):
                    at.store(re)
                    (at + row).store(im)


def product(k: Kernel, lanes: int, given: str, letter: str, rows: int, fixed: int | None) -> None:
    """Arguments: source and target, their strides from line to line, the lines, and a `table`."""
    real, size = TYPES[letter], BYTES[TYPES[letter]]
    source, target = k.address(), k.address()
    source_step, target_step, lines, blocks, columns, offsets, numbers = k.take(7)
    columns = columns if fixed is None else k.number(fixed)
    for line in k.loop(lines):
        here, there = source + line * source_step, target + line * target_step
        for block in k.loop(blocks):
            places = offsets + block * ((columns + rows) * 8)
            factors = numbers + block * (columns * (rows * size))
            totals = [k.number(-0.0, real, lanes)] * rows
            for c in k.loop(columns, totals) if fixed is None else map(k.number, range(fixed)):
                x = (here + (places + (c + rows) * 8).load()).load(TYPES[given], lanes).to(real)
                for r in range(rows):
                    totals[r] += x * (factors + (c * rows + r) * size).load(real).splat(lanes)
            for r, total in enumerate(totals):
                (there + (places + 8 * r).load()).store(total)


def table(
    stage: Blocks, source: int, target: int, dtype: Any
) -> tuple[int, np.ndarray, np.ndarray]:
    """Rows in a block, offsets and numbers for `product`, given the strides between rows.

    A spare output repeats the block's first, and a spare input has the factor 0.
    """
    (count, height), width = stage.outs.shape, stage.ins.shape[1]
    pieces = -(-height // 10)  # so that the sums of a block stay in registers
    rows = -(-height // pieces)
    picks = np.minimum(np.arange(pieces * rows), height - 1)
    outs, ins = stage.outs[:, picks].reshape(-1, rows), np.repeat(stage.ins, pieces, 0)
    numbers = stage.numbers[:, picks].reshape(count * pieces, rows, width) * (ins >= 0)[:, None]
    kept = np.flatnonzero(outs.max(1) >= 0)[:, None]
    real = kept, np.where(outs >= 0, np.arange(rows), outs.argmax(1)[:, None])[kept[:, 0]]
    ins = np.where(ins >= 0, ins, np.maximum(ins.max(1, keepdims=True), 0))[kept[:, 0]]
    offsets = np.hstack([outs[real] * target, ins * source]).astype(np.int64)
    return rows, offsets, np.ascontiguousarray(numbers[real].swapaxes(1, 2), dtype)
