"""Choose between the NumPy path and the compiled one.

The choice depends on the job and on what is installed, never on a clock, a cache or the workers.
So a call that is repeated gives the same bits.
"""

from __future__ import annotations

import functools
import os
from typing import TYPE_CHECKING

from ..reading import inputs

if TYPE_CHECKING:
    from .job import Job

ENGINE = "SPDELIB_ENGINE"
ENGINES = ("auto", "numpy", "compiled")
LONG = 5e7  # nanoseconds; a shorter job does not repay loading the kernels
GAIN = 1.3  # BLAS is as good at large matrices, and a vector is wasted on one sample


@functools.cache
def obstacle() -> str:
    """Why this process cannot compile, or "" if it can."""
    try:
        from .compiled import jit
    except (ImportError, OSError) as error:
        return f"it needs the extra `fast`: pip install 'spdelib[fast]' ({error})"
    return jit.obstacle()


def _nanoseconds(job: Job) -> tuple[float, float]:
    """A rough time for the job on each path. The constants were fitted on one core with AVX2."""
    lanes, samples = (8 if job.precision == "mixed" else 4), job.block_size(0)
    padded, scale = -(-samples // lanes) * lanes, 4 / lanes
    normals = job.steps * samples * job.n**job.dim
    numpy, compiled = 2.0 * normals, 0.5 * normals
    for level in job.levels:
        p, n, m, steps = (
            level.problem,
            level.live,
            level.points(level.live),
            job.steps / job.stride(level),
        )
        transforms = 0 if p.affine else 2 + len(p.slopes) + 3 * (not p.additive)
        matrices = 0.05 * transforms * n * sum((n / m) ** k for k in range(job.dim))  # for a point
        fast = level.smooth and level.projection == "galerkin"
        passes = 3 if level.work < 2**14 else 8  # once a tile has outgrown the cache
        numpy += steps * (
            2e4 + scale * samples * level.work * (8 + matrices * (job.dim > 1 or not fast))
        )
        compiled += steps * scale * padded * level.work * (passes + matrices * (not fast))
    return job.blocks * numpy, job.blocks * compiled


def _repays(job: Job) -> bool:
    numpy, compiled = _nanoseconds(job)
    return numpy > LONG and numpy > GAIN * compiled


def engine(job: Job) -> str:
    """The path for a job: numpy or compiled."""
    wanted = inputs.choice(ENGINE, os.environ.get(ENGINE) or "auto", ENGINES)
    if wanted == "auto":
        return "compiled" if _repays(job) and not obstacle() else "numpy"
    if wanted == "compiled" and obstacle():
        raise ValueError(f"{ENGINE} = 'compiled' cannot be met, as {obstacle()}")
    return wanted
