"""A seeded stream of standard normal numbers that does not change with the NumPy version.

NumPy keeps only its raw bit streams stable, so the normals are made here by the Box-Muller
method, in float32. One 64-bit word gives two of them; none exceeds 6.8 in size.
"""

from __future__ import annotations

import math

import numpy as np

from .._equation import basis


def bits(seed: int, *key: int) -> np.random.SFC64:
    """The bit generator of the `SeedSequence` child that `key` names."""
    return np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key))


class Normals:
    """Normals for an even number of steps at a time. That number does not affect the stream.

    Bits are drawn for the whole of `shape` (modes first, samples last), but normals are made
    only for the first `live` modes in each direction.
    """

    def __init__(self, shape: tuple[int, ...], steps: int = 2, live: int | None = None) -> None:
        live, dim = live or shape[0], len(shape) - 1
        self.shape = (steps // 2, 2, *shape)
        self.used = (slice(None), *basis.first(live, dim))
        kept = (steps // 2, *(live,) * dim, shape[-1])
        self.radius, self.angle, self.wave = np.empty((3, *kept), np.float32)
        self.pairs = np.empty((kept[0], 2, *kept[1:]), np.float32)
        self.steps = list(self.pairs.reshape(steps, *kept[1:]))

    def draw(self, generator: np.random.SFC64) -> list[np.ndarray]:
        """One array for each step. The next draw overwrites them."""
        raw = generator.random_raw(math.prod(self.shape) // 2).astype("<u8", copy=False)
        radius, angle, wave = self.radius, self.angle, self.wave
        radius[...] = raw.view("<u4").reshape(self.shape)[:, 0][self.used]
        angle[...] = raw.view("<i4").reshape(self.shape)[:, 1][self.used]
        radius += 0.5
        radius *= 2.0**-32
        np.log(radius, radius)
        radius *= -2.0
        np.sqrt(radius, radius)
        angle *= math.pi * 2.0**-31
        np.multiply(np.cos(angle, wave), radius, self.pairs[:, 0])
        np.multiply(np.sin(angle, wave), radius, self.pairs[:, 1])
        return self.steps
