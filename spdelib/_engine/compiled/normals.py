"""Draw the normals of `core/noise.py` with a kernel: SFC64, then the Box-Muller method.

The generator SFC64 gives words of 64 random bits. Box-Muller turns a uniform U and a uniform angle
a into the two normals R cos a and R sin a, where the radius is R = sqrt(-2 log U). Here these two
go to two successive steps.

The constants in `_log` and `_cos_and_sin` are those of NumPy's float32 functions. So where NumPy
uses these, as on x86-64 with AVX2, both paths draw the same normals to the last bit.
"""

import math

import numpy as np

from .arithmetic import horner, nearest_integer
from .jit import Kernel, Value, compiled
from .schedule import Schedule

LANES = 32  # Box-Muller works on so many numbers at once. These lanes are not those of a tile.
LEAD = 64  # Words are drawn so far ahead of their use, so that no load waits for its store.
_LOG_NUMERATOR = (
    *(0.0, 1.0, 2.112677543073053, 1.480000633576507),
    *(0.3808837741388408, 0.02589979117907923),
)
_LOG_DENOMINATOR = (
    *(1.0, 2.612677543073109, 2.453006071784736, 0.9864942958519419),
    *(0.1546476374983907, 0.005875095403124574),
)
# These are -pi/2 in three parts, and the coefficients of cos r and of sin(r)/r - 1 in r^2.
_MINUS_HALF_PI, _COSINE, _SINE = (
    [float.fromhex(number) for number in numbers.split()]
    for numbers in (
        "-0x1.921fb0p0 -0x1.5110b4p-22 -0x1.846988p-48",
        "0x1p0 -0x1p-1 0x1.55553cp-5 -0x1.6c06dcp-10 0x1.98e616p-16",
        "0x0p0 -0x1.555556p-3 0x1.11119ap-7 -0x1.a06bbap-13 0x1.7d3bbcp-19",
    )
)


def _log(x: Value) -> Value:
    """Return log x = e log 2 + log(1 + r), where x = 2^e (1 + r) and 1/2 <= (1 + r)^2 <= 2.

    log(1 + r) is approximated by a rational function.
    """
    bits = x.convert("bitcast", "i32")
    e = x.result(f"ashr {bits - 0x3F3504F4}, {bits.like(23).name}", "i32")
    r = (bits - (e << 23)).convert("bitcast", "float") - 1
    e = e.convert("sitofp", "float")
    return e.multiply_add(math.log(2), horner(r, _LOG_NUMERATOR) / horner(r, _LOG_DENOMINATOR))


def _cos_and_sin(x: Value) -> tuple[Value, Value]:
    """Return cos x and sin x, from polynomials in r, where x = k pi/2 + r and |r| <= pi/4.

    The quadrant k swaps the two polynomials and sets their signs.
    """
    (k, quadrant), r = nearest_integer(x, 2 / math.pi), x
    for part in _MINUS_HALF_PI:
        r = k.multiply_add(part, r)
    square, swap = r * r, (quadrant << 31).compare("slt", 0)
    cos, sin = horner(square, _COSINE), horner(square, _SINE).multiply_add(r, r)

    def signed(value: Value, k: Value) -> Value:
        return (value.convert("bitcast", "i32") ^ (k << 30) & -(2**31)).convert("bitcast", "float")

    return signed(swap.select(sin, cos), quadrant + 1), signed(swap.select(cos, sin), quadrant)


def _next_word(state: list[Value]) -> Value:
    """Take one step of Doty-Humphrey's SFC64, and return its word."""
    a, b, c, count = state
    word = ((a + count).opaque() + b).opaque()
    after = b ^ b >> 11, c + (c << 3), c.call("fshl", c, 24) + word, count + 1
    state[:] = (value.opaque() for value in after)
    return word


def _radii(first: Value, second: Value, lanes: int) -> None:
    """Replace the random bits at `first` by the radii R."""
    uniform = first.load("i32", lanes).convert("uitofp", "float")
    first.store((_log((uniform + 0.5) * 2.0**-32) * -2).call("sqrt"))


def _angles(first: Value, second: Value, lanes: int) -> None:
    """Replace R at `first` and the bits of the angle a at `second` by R cos a and R sin a."""
    radius, angle = first.load("float", lanes), second.load("i32", lanes).convert("sitofp", "float")
    cos, sin = _cos_and_sin(angle * (math.pi * 2.0**-31))
    first.store(cos * radius)
    second.store(sin * radius)


def sweep(k: Kernel, part: str, lanes: int, words: int) -> None:
    """Write a loop that does a part of Box-Muller in place, and draws words for later turns.

    The part is "radii", "waves" (the cosines and sines), or "" for none. That work and the drawing
    use different units of a processor, so together they take little longer than either. The
    arguments are the generator's state, where the words go, the rows of the two steps, and the
    number of turns.
    """
    k.flags = ""  # Round as NumPy does.
    saved, out, first, second, count = k.take(5)
    state = [(saved + 8 * j).load() for j in range(4)]
    for i in k.loop(count, state):
        for j in range(words):
            (out + i * (8 * words) + 8 * j).store(_next_word(state))
        if half := {"radii": _radii, "waves": _angles}.get(part):
            half(first + i * (4 * lanes), second + i * (4 * lanes), lanes)
    for j, value in enumerate(state):
        (saved + 8 * j).store(value)


def draw(schedule: Schedule, state: np.ndarray, pair: np.ndarray, used: int) -> None:
    """Add the calls that put the first `used` normals of two steps in the rows of `pair`.

    Words are drawn for the whole of `pair`, so that the stream does not depend on `used`.
    """
    size, words, drawn = pair.shape[1], pair.reshape(-1).view(np.uint64), 0

    def add(part: str, lanes: int, start: int, turns: int, each: int = 0) -> int:
        """Add a sweep that draws `each` words in a turn. Return the place at which it ends."""
        nonlocal drawn
        if turns > 0:
            kernel = compiled(sweep, part, lanes, each)
            schedule.call(kernel, state, words[drawn:], *pair[:, start:], turns)
            drawn += turns * each
        return start + max(0, turns) * lanes

    def draw_to(count: int) -> None:
        """Add the calls that draw words until there are `count`, or `pair` is full."""
        add("", 0, 0, (min(count, size) - drawn) // 4, 4)
        add("", 0, 0, min(count, size) - drawn, 1)

    for row, part in enumerate(("radii", "waves")):
        draw_to(row * size // 2 + LEAD)
        done = add(part, LANES, 0, min(used, 2 * (size - drawn)) // LANES, LANES // 2)
        draw_to((row * size + used) // 2 + 1)
        for lanes in (LANES, 8, 1):
            done = add(part, lanes, done, (used - done) // lanes)
    draw_to(size)
