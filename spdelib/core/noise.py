"""The noise W^Q = sum of sqrt(q_i) B_i(t) e_i of (2.12), as seeded standard normal numbers.

Over a step of length tau, the Brownian motion B_i moves by sqrt(tau) z_i, where z_i is standard
normal. White noise has q_i = 1, and noise of trace class has a finite sum of the q_i.

NumPy promises the same numbers in every version only for its raw random bits. So the normals are
made from those bits here, by the Box-Muller method, in float32. None exceeds 6.8 in size.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

#: About the most coefficients in one block. Smaller blocks lose time to the overhead of NumPy.
BLOCK = 2**16
#: The last part of the key for `bits` that gives a block its Wiener process.
WIENER = 0


def block_count(samples: int, modes: int) -> int:
    """Return the number of blocks into which the samples are divided.

    Each block has its own random numbers, so that blocks can run in parallel. An even number of
    blocks gives two processors equal shares.
    """
    size = samples * modes
    return min(samples, 2 * math.ceil(size / BLOCK / 2)) if size >= 2048 else 1


def block_size(samples: int, blocks: int, block: int) -> int:
    """Return the number of samples in the block with this index."""
    unit = 4 if samples >= 4 * blocks else 1  # The FFT transforms four samples at a time.
    units = math.ceil(samples / unit)
    first, last = ((k * units + blocks - 1) // blocks * unit for k in (block, block + 1))
    return int(min(last, samples) - first)


def bits(seed: int, *key: int) -> np.random.SFC64:
    """Return a generator of random bits. Different keys give independent generators."""
    return np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key))


class Normals:
    """Makes standard normals of a given shape, for an even number of steps at a time.

    That number of steps does not change the values. `shape` has the modes first and the samples
    last. If `active` is given, only so many modes in each direction get normals. The bits of the
    others are still drawn, so that leaving them out changes no value.
    """

    def __init__(self, shape: tuple[int, ...], steps: int = 2, active: int | None = None) -> None:
        active, dim = active or shape[0], len(shape) - 1
        self.shape = (steps // 2, 2, *shape)
        self.used = (slice(None), *(slice(active),) * dim)
        kept = (*(active,) * dim, shape[-1])
        self.radius, self.angle, self.wave = np.empty((3, steps // 2, *kept), np.float32)
        self.pairs = np.empty((steps // 2, 2, *kept), np.float32)
        self.steps = list(self.pairs.reshape(steps, *kept))

    def draw(self, generator: np.random.SFC64) -> list[np.ndarray]:
        """Return an array of normals for each step. The next draw overwrites these arrays.

        If U is uniform on (0, 1) and the angle is uniform on (-pi, pi), then sqrt(-2 log U) times
        the cosine and the sine of the angle are two independent normals. They serve two steps.
        """
        raw = generator.random_raw(math.prod(self.shape) // 2).astype("<u8", copy=False)
        radius, angle, wave = self.radius, self.angle, self.wave
        radius[...] = raw.view("<u4").reshape(self.shape)[:, 0][self.used]  # from 0 to 2^32
        angle[...] = raw.view("<i4").reshape(self.shape)[:, 1][self.used]  # from -2^31 to 2^31
        radius += 0.5
        radius *= 2.0**-32  # This is U.
        np.log(radius, out=radius)
        radius *= -2.0
        np.sqrt(radius, out=radius)
        angle *= math.pi * 2.0**-31
        np.multiply(np.cos(angle, out=wave), radius, out=self.pairs[:, 0])
        np.multiply(np.sin(angle, out=wave), radius, out=self.pairs[:, 1])
        return self.steps


def sequence(
    normals: Normals,
    generator: np.random.SFC64,
    steps: int,
    pause: Callable[[], bool] = lambda: False,
) -> Iterator[np.ndarray]:
    """Yield the normals z of so many steps. Stop early if `pause()` is true between two draws."""
    while steps:
        drawn = normals.draw(generator)[:steps]
        yield from drawn
        steps -= len(drawn)
        if steps and pause():
            return


class IncrementSum:
    """Adds up the normals of the `stride` short steps that make one long step.

    A long step then follows the same Brownian path as the short ones. That coupling makes the
    difference of two discretisations far less noisy than either of them.
    """

    def __init__(self, shape: tuple[int, ...], stride: int = 1) -> None:
        self.sum, self.stride = np.zeros(shape), stride
        self.modes = tuple(slice(n) for n in shape[:-1])

    def add(self, z: np.ndarray, restart: bool) -> None:
        """Add z to the sum, or with `restart` begin a new sum with z."""
        if restart:
            self.sum[...] = z[self.modes]
        else:
            self.sum += z[self.modes]

    def update(self, z: np.ndarray, step: int) -> None:
        """Take in the normals of short step number 1, 2, ..."""
        self.add(z, restart=(step - 1) % self.stride == 0)
