"""Find how much memory a call may ask for in a container, such as Binder's.

A container kills a process that exceeds its limit, so Python has no chance to raise MemoryError.
"""

import contextlib
import functools
import math
import os
from pathlib import Path

# Linux gives the limit in bytes in one of these files, for versions 2 and 1 of its control groups.
FILES = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@functools.cache
def gigabytes() -> float:
    """Return a third of the container's memory, or infinity if it has no limit.

    Saved paths are held more than twice while they are made, and Python and Jupyter need the rest.
    """
    limits = [os.environ.get("MEM_LIMIT", "")]  # JupyterHub, and so Binder, sets this variable.
    for file in FILES:
        with contextlib.suppress(OSError):
            limits.append(Path(file).read_text().strip())
    return min((int(x) / 3e9 for x in limits if x.isdecimal() and int(x)), default=math.inf)
