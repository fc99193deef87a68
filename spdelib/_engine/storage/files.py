"""Write files so that nothing is lost if a process dies, or if two run at once."""

import glob
import itertools
import os
import shutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO


def _remove_abandoned(path: Path) -> None:
    """Remove the temporary files that killed processes left when they wrote this file."""
    for partial in path.parent.glob(f".{glob.escape(path.name)}.[0-9]*.partial"):
        with suppress(OSError, ValueError, OverflowError):
            with suppress(ProcessLookupError):
                if sys.platform != "win32":  # Windows itself refuses to remove an open file.
                    os.kill(int(partial.name.split(".")[-2]), 0)  # This sends no signal.
                    continue  # The process still runs.
            partial.unlink()


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Open a temporary file, which is flushed to the disk and then replaces `path` atomically.

    A symbolic link is followed, and the permissions of an existing file are kept.
    """
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise OSError(f"{path} cannot be replaced, as it is not an ordinary file")
    _remove_abandoned(target)
    partial = target.with_name(f".{target.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            with suppress(OSError):  # The target may be new, or its file system have no modes.
                shutil.copymode(target, partial)
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None
    finally:
        partial.unlink(missing_ok=True)


def write(path: Path, content: str | bytes) -> None:
    """Replace a file atomically."""
    with replacing(path) as file:
        file.write(content.encode() if isinstance(content, str) else content)


def move_all(moves: Sequence[tuple[Path, Path]], spare: Path) -> None:
    """Move each source onto its target. If one move fails, undo the others.

    The folder `spare`, on the same disk, takes copies of the files that are replaced.
    """
    with ExitStack() as undo:
        for k, (source, target) in enumerate(moves):
            old = shutil.copy2(target, spare / f".{k}") if target.exists() else None
            source.replace(target)
            undo.callback(os.replace, *((old, target) if old else (target, source)))
        undo.pop_all()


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
