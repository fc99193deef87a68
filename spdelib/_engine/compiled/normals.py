"""The stream of equation/noise.py as a kernel: SFC64, then the Box-Muller method.

The constants in `_log` and `_cos_and_sin` are those of NumPy's float32 functions. So where NumPy
uses these, as on x86-64 with AVX2, both paths draw the same normals to the last bit.
"""

from __future__ import annotations

import math

import numpy as np

from .elementary import horner
from .jit import Kernel, Value, compiled
from .tape import Tape

LANES = 32
LEAD = 64  # words drawn ahead of their use, so that no load waits for its store
_ABOVE = (
    *(0.0, 1.0, 2.112677543073053, 1.480000633576507),
    *(0.3808837741388408, 0.02589979117907923),
)
_BELOW = (
    *(1.0, 2.612677543073109, 2.453006071784736, 0.9864942958519419),
    *(0.1546476374983907, 0.005875095403124574),
)
_QUARTER, _COSINE, _SINE = (
    [float.fromhex(number) for number in numbers.split()]
    for numbers in (
        "-0x1.921fb0p0 -0x1.5110b4p-22 -0x1.846988p-48",
        "0x1p0 -0x1p-1 0x1.55553cp-5 -0x1.6c06dcp-10 0x1.98e616p-16",
        "0x0p0 -0x1.555556p-3 0x1.11119ap-7 -0x1.a06bbap-13 0x1.7d3bbcp-19",
    )
)


def _log(x: Value) -> Value:
    """x = 2^e (1 + r) with 1 + r between sqrt(1/2) and sqrt(2), and a rational function of r."""
    bits = x.convert("bitcast", "i32")
    e = x.result(f"ashr {bits - 0x3F3504F4}, {bits.like(23).name}", "i32")
    r = (bits - (e << 23)).convert("bitcast", "float") - 1
    return e.convert("sitofp", "float")._times_plus(
        math.log(2), horner(r, _ABOVE) / horner(r, _BELOW)
    )


def _cos_and_sin(x: Value) -> tuple[Value, Value]:
    """x = k pi/2 + r with |r| <= pi/4. The quadrant k swaps the two polynomials and their signs."""
    shifted = x._times_plus(2 / math.pi, 1.5 * 2**23)
    k, quadrant, r = shifted - 1.5 * 2**23, shifted.convert("bitcast", "i32"), x
    for part in _QUARTER:
        r = k._times_plus(part, r)
    square, swap = r * r, (quadrant << 31).compare("slt", 0)
    cos, sin = horner(square, _COSINE), horner(square, _SINE)._times_plus(r, r)

    def signed(value: Value, k: Value) -> Value:
        return (value.convert("bitcast", "i32") ^ (k << 30) & -(2**31)).convert("bitcast", "float")

    return signed(swap.select(sin, cos), quadrant + 1), signed(swap.select(cos, sin), quadrant)


def _word(state: list[Value]) -> Value:
    """One step of Doty-Humphrey's SFC64."""
    a, b, c, count = state
    word = ((a + count).kept() + b).kept()
    after = b ^ b >> 11, c + (c << 3), c.call("fshl", c, 24) + word, count + 1
    state[:] = (value.kept() for value in after)
    return word


def _radii(first: Value, second: Value, lanes: int) -> None:
    uniform = first.load("i32", lanes).convert("uitofp", "float")
    first.store((_log((uniform + 0.5) * 2.0**-32) * -2).call("sqrt"))


def _waves(first: Value, second: Value, lanes: int) -> None:
    radius, angle = first.load("float", lanes), second.load("i32", lanes).convert("sitofp", "float")
    cos, sin = _cos_and_sin(angle * (math.pi * 2.0**-31))
    first.store(cos * radius)
    second.store(sin * radius)


def sweep(k: Kernel, part: str, lanes: int, words: int) -> None:
    """Each turn does a part of Box-Muller in place, and draws words for a later turn.

    The two use different units of a processor, so together they take little longer than either.
    Arguments: the generator's state, where words go, the rows of two steps, and how many turns.
    """
    k.flags = ""  # every rounding as in NumPy
    home, out, first, second, count = k.take(5)
    state = [(home + 8 * j).load() for j in range(4)]
    for i in k.loop(count, state):
        for j in range(words):
            (out + i * (8 * words) + 8 * j).store(_word(state))
        if part:
            {"radii": _radii, "waves": _waves}[part](
                first + i * (4 * lanes), second + i * (4 * lanes), lanes
            )
    for j, value in enumerate(state):
        (home + 8 * j).store(value)


def draw(tape: Tape, state: np.ndarray, pair: np.ndarray, used: int) -> None:
    """Add the calls that put the first `used` normals of two steps in the rows of `pair`."""
    size, words, drawn = pair.shape[1], pair.reshape(-1).view(np.uint64), 0

    def add(part: str, lanes: int, start: int, turns: int, each: int = 0) -> int:
        nonlocal drawn
        if turns > 0:
            kernel = compiled(sweep, part, lanes, each)
            tape.call(kernel, state, words[drawn:], *pair[:, start:], turns)
            drawn += turns * each
        return start + max(0, turns) * lanes

    def draw_to(count: int) -> None:
        add("", 0, 0, (min(count, size) - drawn) // 4, 4)
        add("", 0, 0, min(count, size) - drawn, 1)

    for row, part in enumerate(("radii", "waves")):
        draw_to(row * size // 2 + LEAD)
        done = add(part, LANES, 0, min(used, 2 * (size - drawn)) // LANES, LANES // 2)
        draw_to((row * size + used) // 2 + 1)
        for lanes in (LANES, 8, 1):
            done = add(part, lanes, done, (used - done) // lanes)
    draw_to(size)
