"""Choose between the NumPy path and the compiled one.

The choice depends on the job, on what is installed and on a self-test, and never on a timing or on
the workers. So a call that is repeated gives the same bits.
"""

from __future__ import annotations

import functools
import math
import os
import sys
from collections.abc import Sequence
from typing import Any, Protocol

from .._discrete.level import Level
from .._equation.nufft import FAST
from .._equation.schemes import Scheme
from .._reading import inputs
from .._reading.observables import Observable

ENGINE = "SPDELIB_ENGINE"
ENGINES = ("auto", "numpy", "compiled")
LONG = 3e7  # nanoseconds; a shorter job does not repay loading the kernels
SET_UP = 2e6  # nanoseconds to record a level
GAIN = 1.3  # BLAS is as good at large matrices, and a vector is wasted on one sample
_LOOK = 3e4  # nanoseconds for NumPy to read a point, an integral or an extreme off a small block
_CONTROL = 6  # such looks cost as much as a control


class _Sizes(Protocol):
    """What the choice reads of a job."""

    levels: Sequence[Level]
    blocks: int
    precision: str
    phis: Sequence[Observable]

    @property
    def averages(self) -> Sequence[Any]: ...

    @property
    def steps(self) -> int: ...

    def stride(self, level: Level) -> int: ...

    def block_size(self, block: int) -> int: ...


@functools.cache
def obstacle() -> str:
    """Why this process cannot compile, or "" if it can."""
    try:
        from .compiled import jit, verdict
    except (ImportError, OSError) as error:
        return f"it needs the extra `fast`: pip install 'spdelib[fast]' ({error})"
    return jit.obstacle() or verdict.failure()


def _drift(level: Level, samples: int, lanes: int) -> tuple[float, float]:
    """Nanoseconds for one F and update on each path, as fitted on one core with AVX2."""
    p, n, m = level.problem, level.live, level.points(level.live)
    transforms = 0 if p.affine else 2 + len(p.slopes) + 3 * (not p.additive)
    sums = 0.05 * transforms * sum((n / m) ** k for k in range(p.dim))  # for a point and a mode
    equal = level.smooth and level.projection == "galerkin"
    reach = n if p.dim > 1 else 0 if equal else min(n, FAST)  # the modes that a point sums in NumPy
    passes = 3 if level.work < 2**14 else 8  # once a tile has outgrown the cache
    return (
        2e4 + 4 * samples / lanes * level.work * (8 + sums * reach),
        4
        * math.ceil(samples / lanes)
        * level.work
        * (passes + sums * (0 if equal else min(n, 40))),
    )


def _looks(job: _Sizes, level: Level) -> tuple[float, float]:
    """Nanoseconds that NumPy's calls add to a step for a time average, and to record them."""
    parts = sum(len(phi.features) for phi in job.phis) + _CONTROL * level._amends
    return (parts * _LOOK, parts * SET_UP / 2) if job.averages else (0.0, 0.0)


def _repays(job: _Sizes) -> bool:
    samples, lanes = job.block_size(0), 8 if job.precision == "mixed" else 4
    normals = job.steps * samples * max(level.n**level.problem.dim for level in job.levels)
    numpy, compiled = 2.0 * normals, 0.5 * normals + SET_UP * len(job.levels)
    for level in job.levels:
        stages = 1 if type(level.scheme).step is Scheme.step else 2
        (slow, quick), (look, recording) = _drift(level, samples, lanes), _looks(job, level)
        numpy += (stages * slow + look) * job.steps / job.stride(level)
        compiled += stages * quick * job.steps / job.stride(level) + recording
    return job.blocks * numpy > LONG and numpy > GAIN * compiled


def engine(job: _Sizes) -> str:
    """The path for a job: numpy or compiled."""
    wanted = inputs.choice(ENGINE, os.environ.get(ENGINE) or "auto", ENGINES)
    if wanted == "auto":
        tried = (
            sys.platform == "linux"
        )  # on other systems, the path is taken only if it is asked for
        return "compiled" if tried and _repays(job) and not obstacle() else "numpy"
    if wanted == "compiled" and obstacle():
        raise ValueError(f"{ENGINE} = 'compiled' cannot be met, as {obstacle()}")
    return wanted
