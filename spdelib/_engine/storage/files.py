"""Write files so that nothing is lost if a process dies, or if two run at once."""

import itertools
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


def write(path: Path, content: str | bytes) -> None:
    """Replace a file atomically: write a temporary file, flush it to the disk, and rename it."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def backup(path: Path) -> Path:
    """Return the first of the paths NAME.1.bak, NAME.2.bak, ... that is free beside a file."""
    names = (path.with_name(f"{path.name}.{k}.bak") for k in itertools.count(1))
    return next(name for name in names if not name.exists())


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Lock a folder, after waiting for any process that holds it. Without locks, just go on."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)
