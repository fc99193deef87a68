"""Factor the transform between n modes and m points into stages, and write their kernels.

A transform in one direction is a matrix, and its stages are sparse factors of that matrix. They are
of three kinds: `Butterflies` of an FFT, a matrix of small dense `Blocks`, and one of `Bands`. Each
vector lane transforms its own sample, so the kernels read like code for one sample.

On equally spaced points, every basis function is Re(a exp(2 pi i k j/m)). Two neighbouring values
make one complex number, so a complex FFT of length m/2 gives them all. Its coprime factors need no
twiddle factors (Good and Thomas), and a prime power is decimated in frequency (Gentleman and
Sande). The values stay in the order in which the FFT leaves them. On other points, the non-uniform
FFT of `_equation/nufft.py` is used, and for few modes a dense matrix. The way back to the
coefficients is the transpose, with the weights of the quadrature rule.
"""

from __future__ import annotations

import cmath
import functools
import math
import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse

from ..._equation.basis import Line, Real, Waves
from ..._equation.nufft import NonuniformTransform, nonuniform_transform
from ..._equation.quadrature.rules import Rule
from .jit import BYTES, TYPES, Kernel, Value

MAX_RADIX = 19  # This is the largest prime that is worth a butterfly of its own.
# Up to so many modes in a direction, a dense matrix beats an FFT, and a non-uniform FFT.
MAX_DENSE, _MAX_DENSE_NONUNIFORM = 10, 40
_BAND_ROWS = 8  # So many rows are summed side by side, which keeps a processor's multipliers busy.

Complex = tuple[Value, Value]
"""A complex number in a kernel, as its real and imaginary parts."""
_KernelAndTable = tuple[Callable[..., None], list[Any], list[Any]]
"""The function that writes the kernel of a matrix, its last settings, and its last arguments."""


@dataclass(frozen=True, eq=False)
class Blocks:
    """A matrix of small dense blocks: for each b, output[outs[b]] = numbers[b] @ input[ins[b]].

    The index -1 marks a row or a column that a block does not use.
    """

    shape: tuple[int, int]
    outs: np.ndarray
    ins: np.ndarray
    numbers: np.ndarray

    @classmethod
    def dense(cls, matrix: np.ndarray) -> Blocks:
        rows, columns = matrix.shape
        return cls((rows, columns), np.arange(rows)[None], np.arange(columns)[None], matrix[None])

    def transposed(self, factor: float = 1.0) -> Blocks:
        return Blocks(self.shape[::-1], self.ins, self.outs, factor * self.numbers.swapaxes(1, 2))

    def kernel_and_table(self, source: int, target: int, dtype: Any) -> _KernelAndTable:
        """Describe the product with this matrix, given the strides between rows of its buffers."""
        rows, offsets, numbers = block_table(self, source, target, dtype)
        blocks, columns, _ = numbers.shape
        unrolled = columns if columns <= 4 else None
        return block_product, [rows, unrolled], [blocks, columns, offsets, numbers]


@functools.lru_cache(64)
def block_table(stage: Blocks, source: int, target: int, dtype: Any) -> tuple[int, Any, Any]:
    """Return the rows in a block, the offsets and the matrix entries for `block_product`.

    `source` and `target` are the strides between rows of the two buffers. An unused output repeats
    a real one of its block, and an unused input has the factor 0.
    """
    (count, height), width = stage.outs.shape, stage.ins.shape[1]
    pieces = -(-height // 10)  # Tall blocks are split, so that their sums stay in registers.
    rows = -(-height // pieces)
    picks = np.minimum(np.arange(pieces * rows), height - 1)
    outs, ins = stage.outs[:, picks].reshape(-1, rows), np.repeat(stage.ins, pieces, 0)
    numbers = stage.numbers[:, picks].reshape(count * pieces, rows, width) * (ins >= 0)[:, None]
    used = np.flatnonzero(outs.max(1) >= 0)
    real = used[:, None], np.where(outs >= 0, np.arange(rows), outs.argmax(1)[:, None])[used]
    ins = np.where(ins >= 0, ins, np.maximum(ins.max(1, keepdims=True), 0))[used]
    offsets = np.hstack([outs[real] * target, ins * source]).astype(np.int64)
    return rows, offsets, np.ascontiguousarray(numbers[real].swapaxes(1, 2), dtype)


@dataclass(frozen=True, eq=False)
class Bands:
    """A matrix whose neighbouring rows have their nonzero entries in nearly the same columns.

    A band is a few such rows, on the columns that any of them uses.
    """

    matrix: Any  #: It may be dense or sparse.
    rows: np.ndarray | None = None  #: The place of each row in the output, if not in order.
    columns: np.ndarray | None = None  #: Likewise, the place of each column in the input.

    @property
    def shape(self) -> tuple[int, int]:
        return self.matrix.shape

    @functools.cached_property
    def _table(self) -> tuple[np.ndarray, ...]:
        """Band by band: the number of columns, the rows, the columns, and each column's entries."""
        (height, width), count = self.shape, -(-self.shape[0] // _BAND_ROWS)
        outs = np.minimum(np.arange(count * _BAND_ROWS), height - 1)  # Spare rows repeat the last.
        entries = scipy.sparse.csr_array(self.matrix)[outs].tocoo()
        keys = np.int64(width) * (entries.row // _BAND_ROWS) + entries.col  # band * width + column
        empty = np.bincount(keys // width, None, count) == 0
        used = np.union1d(keys, width * np.flatnonzero(empty))  # A kernel's loop cannot be empty.
        numbers = np.zeros((len(used), _BAND_ROWS))
        numbers[np.searchsorted(used, keys), entries.row % _BAND_ROWS] = entries.data
        outs = outs if self.rows is None else self.rows[outs]
        ins = used % width if self.columns is None else self.columns[used % width]
        return np.bincount(used // width), outs, ins, numbers

    def kernel_and_table(self, source: int, target: int, dtype: Any) -> _KernelAndTable:
        """Describe the product with this matrix, given the strides between rows of its buffers."""
        counts, outs, ins, numbers = self._table
        integers = (array.astype(np.int64) for array in (counts, outs * target, ins * source))
        return _band_product, [], [len(counts), *integers, numbers.astype(dtype, copy=False)]


@dataclass(frozen=True)
class Butterflies:
    """Short DFTs, in place, along axis 1 of complex numbers shaped (any, radix, turns, inner).

    Then the entry [:, q, j, :] is multiplied by the twiddle factor exp(2 pi i q j/(radix turns)).
    The `backward` stage is the transpose of that map on the real and imaginary parts.
    """

    radix: int
    turns: int
    inner: int
    backward: bool = False

    def transposed(self, factor: float = 1.0) -> Butterflies:
        return Butterflies(self.radix, self.turns, self.inner, not self.backward)

    @functools.cached_property
    def twiddles(self) -> np.ndarray:
        steps = np.outer(np.arange(self.turns), np.arange(1, self.radix))
        return np.exp((-2j if self.backward else 2j) * np.pi * steps / (self.radix * self.turns))


Stage = Blocks | Butterflies | Bands


def _radices(length: int) -> Iterator[list[int]]:
    """Yield the radices for each prime power in a length, by rising prime."""
    prime = 2
    while length > 1:
        power = 0
        while length % prime == 0:
            length, power = length // prime, power + 1
        if passes := math.ceil(power / {2: 3, 3: 2}.get(prime, 1)):
            yield [prime ** ((power + k) // passes) for k in range(passes)]
        prime += 1


def _prime_stages(p: int, length: int) -> list[Blocks]:
    """Return three stages that take the DFT of each p numbers in a row, for a large prime p.

    They form x_j + x_(p-j) and x_j - x_(p-j), multiply these by the matrices of cosines and of
    sines, and combine the two results.
    """
    j = np.arange(p // 2 + 1)
    rows = np.stack([2 * j, 2 * j + 1, 2 * (p - j), 2 * (p - j) + 1], 1)
    rows[0, 2:] = -1
    angles = 2 * np.pi * (np.outer(j, j) % p) / p

    def repeated(rows: np.ndarray, numbers: list[Any]) -> Blocks:
        every = np.concatenate([np.where(rows < 0, -1, rows + 2 * k) for k in range(0, length, p)])
        blocks = np.resize(np.array(numbers, float), (*every.shape, every.shape[1]))
        return Blocks((2 * length, 2 * length), every, every, blocks)

    return [
        repeated(rows, [[1, 0, 1, 0], [0, 1, 0, 1], [1, 0, -1, 0], [0, 1, 0, -1]]),
        repeated(rows.T, [np.cos(angles)] * 2 + [np.sin(angles)] * 2),
        repeated(rows, [[1, 0, 0, -1], [0, 1, 1, 0], [1, 0, 0, 1], [0, 1, -1, 0]]),
    ]


def _fft_stages(length: int) -> tuple[list[Blocks | Butterflies], np.ndarray, np.ndarray]:
    """Return an FFT's stages, the input place of each frequency, and the index of each output."""
    stages: list[Blocks | Butterflies] = []
    places, indices, inner = np.zeros(length, int), np.zeros(1, int), length
    for radices in _radices(length):
        size = turns = math.prod(radices)
        inner //= size
        places += np.arange(length) % size * inner
        for radix in radices:
            indices = np.add.outer(indices, np.arange(radix) * (length // turns)).ravel() % length
            turns //= radix
            large = radix > MAX_RADIX and turns == inner == 1
            stages += _prime_stages(radix, length) if large else [Butterflies(radix, turns, inner)]
    return stages, places, indices


def _spectrum_stage(k: np.ndarray, a: np.ndarray, m: int, places: np.ndarray) -> Blocks:
    """Return the stage from the coefficients of Re(a exp(2 pi i k j/m)) to the input of the FFT.

    Each block gives a frequency and its negative, to which up to four modes contribute.
    """
    length = len(places)
    turn, frequency = np.exp(2j * np.pi * k / m), k * (2 * length // m) % length
    low = np.arange(length // 2 + 1)
    high, negative = -low % length, -frequency % length
    outs = 2 * places[np.stack([low, low, high, high], 1)] + [0, 1, 0, 1]
    outs[low == high, 2:] = -1
    block = np.minimum(frequency, negative)
    order = np.argsort(block, kind="stable")
    column = np.empty_like(order)
    column[order] = np.arange(len(k)) - np.searchsorted(block[order], block[order])
    width = column.max() + 1
    ins, numbers = np.full((len(low), width), -1), np.zeros((len(low), width, 2), complex)
    ins[block, column] = np.arange(len(k))
    for entry, share in ((frequency, a * (1 + 1j * turn)), (negative, a.conj() * (1 + 1j / turn))):
        numbers[block, column, (entry != block).astype(int)] += share / 2
    return Blocks((2 * length, len(k)), outs, ins, numbers.view(float).swapaxes(1, 2))


@dataclass(frozen=True, eq=False)
class Transform:
    """The stages `up` from coefficients to values in one direction, and those `down` again.

    Row r of the result of `up`, times `signs[r]`, is the value at the point of index `points[r]`.
    """

    up: list[Stage]
    down: list[Stage]
    points: np.ndarray
    signs: np.ndarray

    @classmethod
    def dense(cls, up: np.ndarray, down: np.ndarray) -> Transform:
        return cls([Blocks.dense(up)], [Blocks.dense(down)], np.arange(len(up)), np.ones(len(up)))

    @classmethod
    @functools.lru_cache(64)
    def fast(cls, line: Line, n: int, m: int, offset: float, slopes: bool) -> Transform:
        """Return the FFT to the points (j + offset) length/m. For odd m, it gives each one twice.

        With `slopes`, the values are those of the derivative.
        """
        i, periodic = np.arange(1, n + 1), isinstance(line, Waves)
        k, w = line.wavenumbers(i), line.frequencies(i)
        value, slope = (line.values(n, np.zeros(1), derived)[0] for derived in (False, True))
        a = np.where(line.is_sine(i), -1j * slope / np.where(w, w, 1), value) * (1j * w) ** slopes
        a = a * np.exp(2j * np.pi * k * (offset if periodic else offset / 2) / m)
        stages, places, indices = _fft_stages(m if m % 2 else m // 2)
        j = np.add.outer(2 * indices, [0, 1]).ravel() % m
        points, signs = j, np.ones(len(j))
        # Sines and cosines are periodic on twice the interval, and the FFT gives every other
        # midpoint of that. Those in the second half are mirror images of the ones that it skipped.
        if not periodic:
            points = np.where(2 * j < m, 2 * j, 2 * (m - j) - 1)
            signs[2 * j >= m] = -1 if line.is_sine(i)[0] != slopes else 1
        first = _spectrum_stage(k, a, m, places)
        back = [stage.transposed() for stage in stages[::-1]]
        return cls([first, *stages], [*back, first.transposed(line.length / len(j))], points, signs)


@functools.lru_cache(32)
def _nonuniform(plan: NonuniformTransform, weights: bytes) -> Transform:
    """Return the stages of a non-uniform FFT. Its points keep their order."""
    fast = Transform.fast(plan.line, len(plan.scales), plan.steps, plan.line.offset, plan.slopes)
    first, *stages = fast.up
    assert isinstance(first, Blocks)
    first = replace(first, numbers=first.numbers * plan.scales[first.ins][:, None])
    places, count = np.argsort(fast.points), plan.matrix.shape[0]
    bump = plan.matrix * fast.signs[places]
    up = [first, *stages, Bands(bump, columns=places)]
    down = [Bands(bump.T * np.frombuffer(weights), places), *fast.down[:-1], first.transposed()]
    return Transform(up, down, np.arange(count), np.ones(count))


@functools.lru_cache(64)
def _dense(line: Line, n: int, x: bytes, weights: bytes, derivative: bool) -> Transform:
    matrix = line.values(n, np.frombuffer(x), derivative)
    return Transform.dense(matrix, matrix.T * np.frombuffer(weights))


def choose_transform(rule: Rule, line: Line, n: int, derivative: bool, dtype: Real) -> Transform:
    """Return an FFT, a non-uniform FFT or a dense matrix, between n modes and a rule's points."""
    x, weights = rule
    offsets = x * len(x) / line.length - np.arange(len(x))
    for offset in {0.5, line.offset}:
        if n > MAX_DENSE and np.abs(offsets - offset).max() < 1e-9:
            return Transform.fast(line, n, len(x), offset, derivative)
    if n > _MAX_DENSE_NONUNIFORM:
        return _nonuniform(nonuniform_transform(line, n, x, derivative, dtype), weights.tobytes())
    return _dense(line, n, x.tobytes(), weights.tobytes(), derivative)


# The kernels follow. In their settings, `letter` is NumPy's letter for the working precision.


def _times(z: Complex, re: Any, im: Any) -> Complex:
    return z[0] * re - z[1] * im, z[0] * im + z[1] * re


def _rotated(z: Complex, j: int, n: int) -> Complex:
    """Return z exp(2 pi i j/n). Quarter turns need no multiplication."""
    if 4 * j % n:
        turn = cmath.exp(2j * cmath.pi * j / n)
        return _times(z, turn.real, turn.imag)
    for _ in range(4 * j // n % 4):
        z = -z[1], z[0]
    return z


def _sum(*terms: Complex) -> Complex:
    re, im = (functools.reduce(operator.add, parts) for parts in zip(*terms, strict=True))
    return re, im


def _dft(x: list[Complex], sign: int) -> list[Complex]:
    """Return the sums over j of x_j exp(sign 2 pi i j k/n) for each k, as code without a loop."""
    n = len(x)
    if n == 2:
        return [_sum(*x), (x[0][0] - x[1][0], x[0][1] - x[1][1])]
    if (p := next(p for p in range(2, n + 1) if n % p == 0)) < n:  # Cooley and Tukey
        parts = [_dft(x[j::p], sign) for j in range(p)]
        mixed = [
            _dft([_rotated(part[k], sign * j * k, n) for j, part in enumerate(parts)], sign)
            for k in range(n // p)
        ]
        return [mixed[k % (n // p)][k // (n // p)] for k in range(n)]
    # For an odd prime, x_j + x_(n-j) meets only cosines, and x_j - x_(n-j) only sines.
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
    """Write the kernel for `Butterflies`. A real and an imaginary part are neighbouring rows.

    Its arguments are the buffer, the three lengths of its shape other than the radix, and the
    twiddle factors.
    """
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


def _grid_lines(k: Kernel, count: int) -> Iterator[list[Value]]:
    """Loop over grid lines. Yield a line's input and output address, and `count` more arguments.

    The kernel's first arguments are the source and the target, their strides from line to line,
    and the number of lines.
    """
    source, target = k.address(), k.address()
    source_step, target_step, lines, *table = k.take(3 + count)
    for line in k.loop(lines):
        yield [source + line * source_step, target + line * target_step, *table]


def _add_column(totals: list[Value], x: Value, entries: Value, c: Value) -> None:
    """Add x times column c of a matrix to the totals. `entries` holds it column by column."""
    x, rows = x.to(real := totals[0].scalar), len(totals)
    for r in range(rows):
        totals[r] += x * (entries + (c * rows + r) * BYTES[real]).load(real).splat(x.lanes)


def block_product(
    k: Kernel, lanes: int, given: str, letter: str, rows: int, fixed: int | None
) -> None:
    """Write the kernel for `Blocks` with so many rows, on input of the type `given`.

    If the number of columns is `fixed`, the loop over them is unrolled.
    """
    for source, target, blocks, columns, offsets, numbers in _grid_lines(k, 4):
        columns = columns if fixed is None else k.number(fixed)
        for block in k.loop(blocks):
            places = offsets + block * ((columns + rows) * 8)
            entries = numbers + block * (columns * (rows * BYTES[TYPES[letter]]))
            totals = [k.number(-0.0, TYPES[letter], lanes)] * rows
            for c in k.loop(columns, totals) if fixed is None else map(k.number, range(fixed)):
                x = (source + (places + (c + rows) * 8).load()).load(TYPES[given], lanes)
                _add_column(totals, x, entries, c)
            for r, total in enumerate(totals):
                (target + (places + 8 * r).load()).store(total)


def _band_product(k: Kernel, lanes: int, given: str, letter: str) -> None:
    """Write the kernel for `Bands`, on input of the type `given`."""
    real = TYPES[letter]
    for source, target, bands, counts, outs, ins, numbers in _grid_lines(k, 5):
        done = [k.number(0)]  # This counts the columns of the earlier bands.
        for band in k.loop(bands, done):
            columns, totals = (counts + band * 8).load(), [k.number(-0.0, real, lanes)] * _BAND_ROWS
            places, entries = ins + done[0] * 8, numbers + done[0] * (_BAND_ROWS * BYTES[real])
            for c in k.loop(columns, totals):
                x = (source + (places + c * 8).load()).load(TYPES[given], lanes)
                _add_column(totals, x, entries, c)
            for r, total in enumerate(totals):
                (target + (outs + (band * _BAND_ROWS + r) * 8).load()).store(total)
            done[0] += columns
