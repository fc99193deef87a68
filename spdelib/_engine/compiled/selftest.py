"""A short trial of the compiled path against NumPy. `_verdict.py` runs it in a child process.

It says nothing and exits with 0 if they agree. Its cases reach every kind of kernel in a step.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator

import numpy as np

from ..._discrete.job import Job
from ..._discrete.level import Level
from ..._discrete.probes import Probe
from ..._equation.problem import Problem
from ..._equation.schemes import SCHEMES
from ..._reading.formula import Formula
from ..._reading.observables import Observable
from ..block import Block
from . import screening
from .block import CompiledBlock
from .memory import Tiles
from .tape import Tape
from .tracing import reading
from .writer import Writer

_FUNCTIONS = (
    "sin(u) + 2*cos(u) + 3*tanh(u) + 4*arctan(u) + 5*exp(-abs(u)) + log(1 + u^2) + arcsinh(u)"
    " + sqrt(abs(u))/(1 + abs(u)) + sinh(min(u, 2)*(u > -1)) + sign(u)*(u - floor(u))"
)
_STEPS, _TAU = 6, 2.0**-12
_ROUND_OFF = {"double": 1e-11, "mixed": 1e-4}
_NORMALS = 1e-5  # they are made in float32, by other functions than NumPy has on some processors

Trial = tuple[str, np.ndarray, np.ndarray, float]
"""What was tried, what each path gave, and how far apart that may be."""


def _functions(precision: str) -> Trial:
    sizes = np.r_[0, np.geomspace(1e-9, 1e12, 200), np.linspace(0, 9, 99)]
    u = np.array([sizes, -sizes], np.float64 if precision == "double" else np.float32)
    formula, tiles, tape = Formula("f", _FUNCTIONS, ["u"]), Tiles(len(sizes), u.dtype), Tape()
    given, found = tiles.padded(u), tiles.padded(u)
    record = screening.apply(formula, reading(tiles.over(given)))
    Writer(tape, tiles, 1, 1).store(record.node, tiles.over(found))
    tape.start(0)
    tape.run(0, 1)
    return f"functions in {precision} precision", formula(u), found, _ROUND_OFF[precision]


def _steps(name: str, problem: Problem, n: int, precision: str, tolerance: float) -> Trial:
    level = Level(problem, n, _TAU, SCHEMES["etd2"], tamed=True)
    phis, average = [Observable("r + max(u) + u(0.3)")], [Probe(((0, 1.0),), 1)]
    job, found = Job([level], _TAU, [_STEPS], 11, 0, precision, phis, average), []
    for kind in (Block, CompiledBlock):
        (block := kind(job, 0)).run(math.inf)
        found.append(np.r_[block.chains[0].y.ravel(), block.records.ravel()])
    return name, found[0], found[1], tolerance


def _trials() -> Iterator[Trial]:
    yield from map(_functions, _ROUND_OFF)
    quiet = Problem("sin(x*u) + t", q=0, u0="x*exp(x)")
    yield _steps("steps without noise", quiet, 45, "double", _ROUND_OFF["double"])
    yield _steps("steps with noise", Problem("u - u^3"), 12, "double", _NORMALS)
    noisy = Problem("u - u^3", g="1 + u/2", boundary="periodic")
    yield _steps("steps in mixed precision", noisy, 32, "mixed", _ROUND_OFF["mixed"])


def main() -> None:
    for name, truth, found, tolerance in _trials():
        gap = np.abs(found - truth).max() / np.abs(truth).max()
        if not gap <= tolerance:
            sys.exit(f"its {name} differ from NumPy's by {gap:.1e} of their size")
