"""Choose between the NumPy path and the compiled one, by a model of the time that each takes.

The choice depends on the job, on what is installed and on a self-test. It never depends on a timing
or on the workers, so a call that is repeated gives the same bits.
"""

import functools
import math
import os
import sys

from .._discrete.job import Job
from .._discrete.level import Level
from .._equation.schemes import Scheme
from .._reading import inputs
from ..core.basis import MANY_MODES

ENGINE = "SPDELIB_ENGINE"
ENGINES = ("auto", "numpy", "compiled")
# The times here are in nanoseconds.
LONG = 3e7  # A job that is shorter than this on the NumPy path does not repay loading the kernels.
SET_UP = 2e6  # It takes this long to trace the step of one level.
GAIN = 1.3  # The least speed-up to compile for. BLAS is as fast as the kernels on large matrices.
_FEATURE = 3e4  # NumPy takes this long for a point value, integral or extreme of a small block.
_CONTROL = 6  # A control variate costs as much as so many such features.


@functools.cache
def obstacle() -> str:
    """Return the reason why this process cannot compile, or "" if it can."""
    try:
        from .compiled import jit, verdict
    except (ImportError, OSError) as error:
        return f"it needs the extra `fast`: pip install 'spdelib[fast]' ({error})"
    return jit.obstacle() or verdict.failure()


def _stage_cost(level: Level, samples: int, lanes: int) -> tuple[float, float]:
    """Return the time of one stage with NumPy and compiled, as fitted on one core with AVX2."""
    p, n, work = level.problem, level.modes.active, level.work
    m, transforms = level.quadrature.points(n), 2 + len(p.slopes) + 3 * (not p.additive)
    # The time that the matrix products take for one point and one mode.
    products = 0.05 * (0 if p.affine else transforms) * sum((n / m) ** k for k in range(p.dim))
    equispaced = level.quadrature.smooth and level.projection == "galerkin"
    numpy_modes = n if p.dim > 1 else 0 if equispaced else min(n, MANY_MODES)
    compiled_modes = 0 if equispaced else min(n, 40)
    passes = 3 if work < 2**14 else 8  # It is slower once a tile has outgrown the cache.
    return (
        2e4 + 4 * samples / lanes * work * (8 + products * numpy_modes),
        4 * math.ceil(samples / lanes) * work * (passes + products * compiled_modes),
    )


def _repays_compiling(job: Job) -> bool:
    samples, lanes = job.block_size(0), 8 if job.precision == "mixed" else 4
    normals = job.steps * samples * max(level.n**level.problem.dim for level in job.levels)
    numpy, compiled = 2.0 * normals, 0.5 * normals + SET_UP * len(job.levels)
    for level in job.levels:
        stages = 1 if type(level.scheme).step is Scheme.step else 2
        features = sum(len(phi.features) for phi in job.phis) + _CONTROL * bool(level.control)
        features *= bool(job.averages)  # Only a time average evaluates them in every step.
        slow, quick = _stage_cost(level, samples, lanes)
        numpy += (stages * slow + features * _FEATURE) * job.steps / job.stride(level)
        compiled += stages * quick * job.steps / job.stride(level) + features * SET_UP / 2
    return job.blocks * numpy > LONG and numpy > GAIN * compiled


def backend(job: Job) -> str:
    """Return "numpy" or "compiled". The job keeps the answer, and takes it to the workers."""
    wanted = job.backend or inputs.choice(ENGINE, os.environ.get(ENGINE) or "auto", ENGINES)
    if wanted == "auto":  # On other systems than Linux, the compiled path has to be asked for.
        compiles = sys.platform == "linux" and _repays_compiling(job) and not obstacle()
        wanted = "compiled" if compiles else "numpy"
    elif wanted == "compiled" and not job.backend and obstacle():
        raise ValueError(f"{ENGINE} = 'compiled' cannot be met, as {obstacle()}")
    job.backend = wanted
    return wanted
