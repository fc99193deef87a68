"""Compare the compiled path with NumPy on a few short cases, in a child process of `verdict`.

`main` prints nothing and exits with 0 if they agree. The cases use every kind of kernel in a step.
"""

import math
import sys
from collections.abc import Iterator
from typing import Any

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
from .schedule import Schedule, Tiles
from .tracing import symbol_of
from .writer import Writer

_FUNCTIONS = (
    "sin(u) + 2*cos(u) + 3*tanh(u) + 4*arctan(u) + 5*exp(-abs(u)) + log(1 + u^2) + arcsinh(u)"
    " + sqrt(abs(u))/(1 + abs(u)) + sinh(min(u, 2)*(u > -1)) + sign(u)*(u - floor(u))"
)
_STEPS, _TAU = 6, 2.0**-12
_ROUND_OFF = {"double": 1e-11, "mixed": 1e-4}
# The normals are made in float32, and on some processors NumPy uses other functions for them.
_NORMALS_TOLERANCE = 1e-5

Comparison = tuple[str, np.ndarray, np.ndarray, float]
"""The name of a case, the results of NumPy and of the kernels, and the relative tolerance."""


def by_kernel(function: Any, u: np.ndarray) -> np.ndarray:
    """Evaluate a formula or a callable of u with a kernel. The last axis of u fills the lanes."""
    tiles, schedule = Tiles(u.shape[-1], u.dtype), Schedule()
    given, result = tiles.padded(u), tiles.padded(u)
    trace = screening.trace_function(function, symbol_of(tiles.over(given)))
    Writer(schedule, tiles, 1, 1).store(trace.node, tiles.over(result))
    schedule.start(0)
    schedule.run(0, 1)
    return result


def _functions(precision: str) -> Comparison:
    """Compare the elementary functions, on numbers of either sign from 0 to 1e12."""
    sizes = np.r_[0, np.geomspace(1e-9, 1e12, 200), np.linspace(0, 9, 99)]
    u = np.array([sizes, -sizes], np.float64 if precision == "double" else np.float32)
    formula, name = Formula("f", _FUNCTIONS, ["u"]), f"functions in {precision} precision"
    return name, formula(u), by_kernel(formula, u), _ROUND_OFF[precision]


def _steps(name: str, problem: Problem, n: int, precision: str, tolerance: float) -> Comparison:
    """Compare the state and a time average after a few steps."""
    level = Level(problem, n, _TAU, SCHEMES["etd2"], tamed=True)
    phis, average = [Observable("r + max(u) + u(0.3)")], [Probe(((0, 1.0),), 1)]
    job, results = Job([level], _TAU, [_STEPS], 11, 0, precision, phis, average), []
    for kind in (Block, CompiledBlock):
        (block := kind(job, 0)).run(math.inf)
        results.append(np.r_[block.chains[0].y.ravel(), block.records.ravel()])
    return name, results[0], results[1], tolerance


def _comparisons() -> Iterator[Comparison]:
    yield from map(_functions, _ROUND_OFF)
    noiseless = Problem("sin(x*u) + t", q=0, u0="x*exp(x)")
    yield _steps("steps without noise", noiseless, 45, "double", _ROUND_OFF["double"])
    yield _steps("steps with noise", Problem("u - u^3"), 12, "double", _NORMALS_TOLERANCE)
    noisy = Problem("u - u^3", g="1 + u/2", boundary="periodic")
    yield _steps("steps in mixed precision", noisy, 32, "mixed", _ROUND_OFF["mixed"])


def main() -> None:
    """Exit with a message at the first disagreement. `verdict` knows it by the word "its"."""
    for name, truth, result, tolerance in _comparisons():
        gap = np.abs(result - truth).max() / np.abs(truth).max()
        if not gap <= tolerance:
            sys.exit(f"its {name} differ from NumPy's by {gap:.1e} of their size")
