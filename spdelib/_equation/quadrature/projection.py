"""The coefficients of u0, and of f where the state is zero."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._reading.formula import Formula
from ..._reading.functions import Pointwise
from ..._reading.grammar import Program
from ..space import AXES, Space
from .integrand import Integrand
from .panels import Cover, of_program


class Projection(NamedTuple):
    coefficients: np.ndarray
    plain: np.ndarray  #: as a fixed rule finds them
    error_estimate: float = 0.0

    @classmethod
    def of(cls, coefficients: np.ndarray) -> Projection:
        return cls(coefficients, coefficients)


def _found(
    space: Space, n: int, first: Callable[..., np.ndarray], cover: Callable[[], Cover]
) -> Projection:
    with np.errstate(all="ignore"):
        if not np.isfinite(plain := space._plain(first, n)).all():
            return Projection.of(plain)
        panels = cover()
        return Projection(
            space._refined(plain, panels), plain, 0.0 if panels.whole else panels.error_estimate
        )


@functools.lru_cache(32)
def _typed(program: tuple[float | str, ...], space: Space, n: int) -> Projection:
    cover = of_program(program, tuple(space.lengths))
    return _found(space, n, cover.function, lambda: cover)


def of_start(u0: Formula | Pointwise, space: Space, n: int, roughly: bool) -> Projection:
    """`roughly` is by the fixed rule alone, which is enough to show an error in u0."""
    if isinstance(u0, Formula) and not (roughly and space.lines[1:]):
        return _typed(tuple(u0.program), space, n)
    if roughly:
        with np.errstate(all="ignore"):
            return Projection.of(space._plain(u0.checked, n))
    return _found(space, n, u0.checked, lambda: Cover(u0, space.lengths))


def of_drift(f: Formula | Pointwise, space: Space, n: int) -> Projection:
    """At t = 0, with u on the line between given ends."""
    if isinstance(f, Pointwise):
        parts = Integrand(f, space, n, 1, values=(0.0,)).spatial([0.0])
        return _found(space, n, lambda *x: parts(*x)[0], lambda: Cover(parts, space.lengths))
    a, slope = float(space.lift(0.0)), float(space.lift(1.0) - space.lift(0.0))
    given: dict[float | str, Program] = {name: [0.0] for name in f.variables if name not in AXES}
    if space.ends:
        given |= {"u": [a, slope, "x", "*", "+"], "u_x": [slope]}
    return _typed(tuple(entry for item in f.program for entry in given.get(item, [item])), space, n)
