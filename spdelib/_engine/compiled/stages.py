"""The transform between n modes and m points on a line, factored into sparse stages.

On equally spaced points, every basis function is Re(a exp(2 pi i k j/m)). Two neighbouring values
make one complex number, so a complex FFT of length m/2 gives them all. Its coprime factors need
no twiddles (Good and Thomas), and a prime power is decimated in frequency (Gentleman and Sande).
The values stay in the order in which that leaves them. The way back is the transpose.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._equation.basis import Line, Waves
from ..._equation.nufft import Scattered
from .bands import Bands

WIDEST = 19  # the largest prime that is worth a butterfly of its own


@dataclass(frozen=True, eq=False)
class Blocks:
    """A matrix of `shape`, as blocks: rows `outs[b]` = `numbers[b]` @ rows `ins[b]`. -1 is none."""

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


@dataclass(frozen=True)
class Butterflies:
    """DFTs in place along the second axis of complex numbers shaped (any, radix, turns, inner)."""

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


def _radices(length: int) -> list[list[int]]:
    """The radices for each prime power in a length, by rising prime."""
    found, prime = [], 2
    while length > 1:
        power = 0
        while length % prime == 0:
            length, power = length // prime, power + 1
        passes = math.ceil(power / {2: 3, 3: 2}.get(prime, 1))
        found += [[prime ** ((power + k) // passes) for k in range(passes)]] if power else []
        prime += 1
    return found


def _prime(p: int, length: int) -> list[Blocks]:
    """DFTs of a large prime length: sums and differences, cosines and sines, and their mix."""
    j = np.arange(p // 2 + 1)
    rows = np.stack([2 * j, 2 * j + 1, 2 * (p - j), 2 * (p - j) + 1], 1)
    rows[0, 2:] = -1
    angles = 2 * np.pi * (np.outer(j, j) % p) / p

    def repeated(rows: np.ndarray, numbers: list[Any]) -> Blocks:
        every = np.concatenate([np.where(rows < 0, -1, rows + 2 * k) for k in range(0, length, p)])
        tiled = np.resize(np.array(numbers, float), (*every.shape, every.shape[1]))
        return Blocks((2 * length, 2 * length), every, every, tiled)

    return [
        repeated(rows, [[1, 0, 1, 0], [0, 1, 0, 1], [1, 0, -1, 0], [0, 1, 0, -1]]),
        repeated(rows.T, [np.cos(angles)] * 2 + [np.sin(angles)] * 2),
        repeated(rows, [[1, 0, 0, -1], [0, 1, 1, 0], [1, 0, 0, 1], [0, 1, -1, 0]]),
    ]


def _fft(length: int) -> tuple[list[Blocks | Butterflies], np.ndarray, np.ndarray]:
    """The stages, the place of each frequency before them, and the index at each place after."""
    stages: list[Blocks | Butterflies] = []
    places, indices, inner = np.zeros(length, int), np.zeros(1, int), length
    for radices in _radices(length):
        size = turns = math.prod(radices)
        inner //= size
        places += np.arange(length) % size * inner
        for radix in radices:
            indices = np.add.outer(indices, np.arange(radix) * (length // turns)).ravel() % length
            turns //= radix
            wide = radix > WIDEST and turns == inner == 1
            stages += _prime(radix, length) if wide else [Butterflies(radix, turns, inner)]
    return stages, places, indices


def _spectrum(k: np.ndarray, a: np.ndarray, m: int, places: np.ndarray) -> Blocks:
    """From coefficients to the complex spectrum. Up to four modes share two of its entries."""
    length = len(places)
    turn, at = np.exp(2j * np.pi * k / m), k * (2 * length // m) % length
    low = np.arange(length // 2 + 1)
    high = -low % length
    outs = 2 * places[np.stack([low, low, high, high], 1)] + [0, 1, 0, 1]
    outs[low == high, 2:] = -1
    block = np.minimum(at, -at % length)
    order = np.argsort(block, kind="stable")
    slot = np.empty_like(order)
    slot[order] = np.arange(len(k)) - np.searchsorted(block[order], block[order])
    width = slot.max() + 1
    ins, numbers = np.full((len(low), width), -1), np.zeros((len(low), width, 2), complex)
    ins[block, slot] = np.arange(len(k))
    for entry, share in ((at, a * (1 + 1j * turn)), (-at % length, a.conj() * (1 + 1j / turn))):
        numbers[block, slot, (entry != block).astype(int)] += share / 2
    return Blocks((2 * length, len(k)), outs, ins, numbers.view(float).swapaxes(1, 2))


@dataclass(frozen=True, eq=False)
class Transform:
    """Row r of what `up` gives, times `signs[r]`, is the value at the point `points[r]`."""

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
        """On the points (j + offset) length/m. If m is odd, each of them is found twice."""
        i, periodic = np.arange(1, n + 1), isinstance(line, Waves)
        k, w = line.wavenumbers(i), line.frequencies(i)
        value, slope = (line.values(n, np.zeros(1), derived)[0] for derived in (False, True))
        a = np.where(line.is_sine(i), -1j * slope / np.where(w, w, 1), value) * (1j * w) ** slopes
        a = a * np.exp(2j * np.pi * k * (offset if periodic else offset / 2) / m)
        stages, places, indices = _fft(m if m % 2 else m // 2)
        j = np.add.outer(2 * indices, [0, 1]).ravel() % m
        points, signs = j, np.ones(len(j))
        if not periodic:  # every other midpoint of twice the interval; the rest are their mirrors
            points = np.where(2 * j < m, 2 * j, 2 * (m - j) - 1)
            signs[2 * j >= m] = -1 if line.is_sine(i)[0] != slopes else 1
        first = _spectrum(k, a, m, places)
        down: list[Stage] = [
            *(stage.transposed() for stage in stages[::-1]),
            first.transposed(line.length / len(j)),
        ]
        return cls([first, *stages], down, points, signs)

    @classmethod
    @functools.lru_cache(32)
    def _scattered(cls, to: Scattered, weights: bytes) -> Transform:
        """On any points, which keep their order."""
        fast = cls.fast(to.line, len(to.scales), to.steps, to.line.offset, to.slopes)
        first, *stages = fast.up
        assert isinstance(first, Blocks)
        first = replace(first, numbers=first.numbers * to.scales[first.ins][:, None])
        places, count = np.argsort(fast.points), to.matrix.shape[0]
        bump = to.matrix * fast.signs[places]
        up = [first, *stages, Bands(bump, columns=places)]
        back = Bands(bump.T * np.frombuffer(weights), rows=places)
        return cls(
            up, [back, *fast.down[:-1], first.transposed()], np.arange(count), np.ones(count)
        )
