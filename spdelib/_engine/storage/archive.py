"""Write and read the NumPy archives that hold checkpoints and saved paths.

An archive has plain arrays and no pickles. Its entry "digest" is the SHA-256 of the others. Arrays
pass to and from the disk in pieces, so that neither direction needs a second copy in memory.
"""

import errno
import hashlib
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from . import files


class DamageError(ValueError):
    """The bytes of an archive are not those that were written."""


def digest_of(arrays: Mapping[str, np.ndarray]) -> str:
    """Return the SHA-256 of the names, types, shapes and contents of some arrays."""
    digest = hashlib.sha256()
    for name, array in sorted(arrays.items()):
        digest.update(f"{name} {array.dtype.str} {array.shape}".encode())
        for piece in np.nditer(array, ["external_loop", "buffered", "zerosize_ok"], order="C"):
            digest.update(np.asarray(piece).tobytes())
    return digest.hexdigest()


def write(path: Path, arrays: Mapping[str, Any]) -> None:
    """Replace a file by an archive of these arrays and their digest."""
    with files.replacing(path) as file:
        np.savez(file, **arrays, digest=np.array(digest_of(arrays)))


def verified(archive: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Return the arrays of an open archive, after comparing them with its digest."""
    arrays = dict(archive)
    if str(arrays.pop("digest", "")) != digest_of(arrays):
        raise ValueError("its contents do not match its digest")
    return arrays


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """Open an archive. An error in reading it becomes a `DamageError` if its bytes are the cause.

    A lack of memory or a failure of the disk says nothing about the file, and is raised as it is.
    """
    with path.open("rb") as file:
        try:
            yield np.load(file, allow_pickle=False)
        except MemoryError:  # A damaged header can ask for any amount, so test the checksums.
            if entry := zipfile.ZipFile(file).testzip():
                raise DamageError(f"the checksum of {entry} is wrong") from None
            raise
        except Exception as error:  # zipfile and NumPy raise many kinds on damaged bytes.
            # zipfile wraps some errors of the disk. EINVAL comes from a seek to a damaged offset.
            for cause in (error, error.__context__):
                if isinstance(cause, OSError) and cause.errno not in (None, errno.EINVAL):
                    raise OSError(cause.errno, cause.strerror, str(path)) from None
            raise DamageError(str(error) or type(error).__name__) from None
