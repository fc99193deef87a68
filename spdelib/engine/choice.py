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


@functools.cache
def obstacle() -> str:
    """Why this process cannot compile, or "" if it can."""
    try:
        from .compiled import jit
    except (ImportError, OSError) as error:
        return f"it needs the extra `fast`: pip install 'spdelib[fast]' ({error})"
    return jit.obstacle()


def _repays(job: Job) -> bool:
    return True


def engine(job: Job) -> str:
    """ "numpy" or "compiled"."""
    wanted = inputs.choice(ENGINE, os.environ.get(ENGINE) or "auto", ENGINES)
    if wanted == "auto":
        return "compiled" if _repays(job) and not obstacle() else "numpy"
    if wanted == "compiled" and obstacle():
        raise ValueError(f"{ENGINE} = 'compiled' cannot be met, as {obstacle()}")
    return wanted
