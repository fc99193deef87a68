"""Keep the state of each block in a folder, so that a killed run can resume.

Format 1: FOLDER/KEY-BLOCK.npz holds plain arrays and no pickles. KEY is the job's fingerprint.
"format" is the version, "name" repeats KEY-BLOCK, "digest" is the SHA-256 of the other arrays,
and the rest is the solver's state.
"""

from __future__ import annotations

import hashlib
import io
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from . import files, fingerprint
from .formula import shown
from .job import Job
from .solver import State

FORMAT = 1


def _digest(arrays: State) -> str:
    digest = hashlib.sha256()
    for name, array in sorted(arrays.items()):
        digest.update(f"{name} {array.dtype.str} {array.shape}".encode() + array.tobytes())
    return digest.hexdigest()


class Checkpoint:
    """The files of one job."""

    def __init__(self, folder: Any, job: Job) -> None:
        if not isinstance(folder, str | os.PathLike) or not str(folder).strip():
            raise TypeError(f"checkpoint = {shown(folder)} must be the path of a folder")
        self.folder, self.key = Path(folder).expanduser(), fingerprint.key(job)
        if self.folder.exists() and not self.folder.is_dir():
            raise ValueError(f"checkpoint = {shown(str(folder))} is a file; give a folder")
        self.folder.mkdir(parents=True, exist_ok=True)

    def path(self, block: int) -> Path:
        return self.folder / f"{self.key}-{block}.npz"

    def save(self, block: int, state: State) -> None:
        path, buffer = self.path(block), io.BytesIO()
        arrays: dict[str, Any] = {**state, "format": np.array(FORMAT), "name": np.array(path.stem)}
        np.savez(buffer, **arrays, digest=np.array(_digest(arrays)))
        files.write(path, buffer.getvalue())

    def load(self, block: int) -> State | None:
        """The saved state, or None if there is none or it is damaged."""
        path = self.path(block)
        if not path.exists():
            return None
        content = io.BytesIO(path.read_bytes())
        try:
            with np.load(content, allow_pickle=False) as archive:
                state = dict(archive)
            version = int(state["format"])
            if version <= FORMAT:
                if str(state.pop("digest")) != _digest(state) or str(state["name"]) != path.stem:
                    raise ValueError("its contents do not match its digest or its name")
        except Exception as error:  # zipfile and NumPy raise many kinds on damaged bytes
            warnings.warn(f"checkpoint {path} is damaged ({error}); recomputing it", stacklevel=2)
            return None
        if version > FORMAT:
            raise ValueError(
                f"checkpoint {path} has format {version} and this spdelib reads up to {FORMAT}. "
                "Upgrade spdelib or use another folder"
            )
        return {name: array for name, array in state.items() if name not in ("format", "name")}
