"""Keep the state of each block in a folder, so that a killed run can resume.

Format 1: FOLDER/KEY-BLOCK.npz holds plain arrays and no pickles. KEY is the job's fingerprint.
"format" is the version, "name" repeats KEY-BLOCK, "digest" is the SHA-256 of the other arrays,
and the rest is the solver's state. If the job runs a user's code, that includes its witness.
Both paths of the solver write the same arrays. Older files lack the "compiled" seconds, and the
"last" states of a finished block. Arrays named "memory..." hold what a user's step keeps, and
"astray" marks a block that has left the compiled path.
"""

from __future__ import annotations

import contextlib
import hashlib
import io
import os
from pathlib import Path
from typing import Any

import numpy as np

from ..._compat import first_keys
from ..._discrete.job import Job
from ..._reading import inputs
from ..._reading.grammar import shown
from ..compiled import screening
from ..solver import State
from . import files, keys, spot_checks

FORMAT = 1
LEDGER = "SPDELIB_LEDGER"  # names a file that lists the keys which a run of a notebook has used
FRESH = "SPDELIB_FRESH"  # if set, nothing is resumed


def digest_of(arrays: State) -> str:
    digest = hashlib.sha256()
    for name, array in sorted(arrays.items()):
        digest.update(f"{name} {array.dtype.str} {array.shape}".encode() + array.tobytes())
    return digest.hexdigest()


class Checkpoint:
    """The files of one job."""

    def __init__(self, folder: Any, job: Job) -> None:
        if not isinstance(folder, str | os.PathLike) or not str(folder).strip():
            raise TypeError(f"checkpoint = {shown(folder)} must be the path of a folder")
        self.folder, self.key = Path(folder).expanduser(), keys.key(job)
        if self.folder.exists() and not self.folder.is_dir():
            raise ValueError(f"checkpoint = {shown(str(folder))} is a file; give a folder")
        self.folder.mkdir(parents=True, exist_ok=True)
        if job.user_code and not self._has(self.key) and self._has(old := keys._misread(job)):
            self.key = old
        first = self.key
        while job.user_code and not self._trusted(job):  # another equation's files stay as they are
            self.key = hashlib.sha256(self.key.encode()).hexdigest()[:32]
        self._earlier = ""  # another key, whose files serve for blocks that have none of their own
        if FRESH not in os.environ:
            self._consider_releases(job, first)
        if LEDGER in os.environ:
            with contextlib.suppress(FileNotFoundError), open(os.environ[LEDGER], "a") as ledger:
                print(self.key, file=ledger)

    def _has(self, key: str) -> bool:
        return any(self.folder.glob(f"{key}-*.npz"))

    def _consider_releases(self, job: Job, first: str) -> None:
        """Adopt a release's files, or say why not, until this job has files of its own."""
        found = [keys._superseded(job)]
        if first != self.key and self._has_a_refused_record(job, first):
            found.append((first, "ran a record of your code that may not stand for it"))
        found.append(first_keys.find(self.folder, job, keys._as_released(job)))
        for key, doubts in dict(filter(None, reversed(found))).items():
            if not doubts:
                self._earlier = key
            elif self._has(key) and not self._has(self.key):
                inputs.warn(
                    f"the checkpoint {self.folder / key}-*.npz is kept but not resumed, as an "
                    f"earlier version of spdelib {doubts}. The run starts afresh"
                )

    def _has_a_refused_record(self, job: Job, key: str) -> bool:
        state = self._read(0, key)[0] or {}
        recorded = (one for k, one in enumerate(job.levels) if f"{spot_checks.TRACE} {k}" in state)
        return not all(map(screening.of_level, recorded))

    def _trusted(self, job: Job) -> bool:
        states = (self._read(block, self.key)[0] for block in range(job.blocks))
        return all(spot_checks.agrees(job, state) for state in states if state)

    def path(self, block: int) -> Path:
        return self.folder / f"{self.key}-{block}.npz"

    def save(self, block: int, state: State) -> None:
        path, buffer = self.path(block), io.BytesIO()
        arrays: dict[str, Any] = {**state, "format": np.array(FORMAT), "name": np.array(path.stem)}
        np.savez(buffer, **arrays, digest=np.array(digest_of(arrays)))
        try:
            files.write(path, buffer.getvalue())
        except FileNotFoundError:  # the same run has finished in another process, and tidied up
            self.folder.mkdir(parents=True, exist_ok=True)
            files.write(path, buffer.getvalue())

    def load(self, block: int) -> State | None:
        """The saved state, or None if there is none or it is damaged."""
        key = self._earlier if self._earlier and not self.path(block).exists() else self.key
        state, damage = (None, "") if FRESH in os.environ else self._read(block, key)
        if damage:
            path = self.folder / f"{key}-{block}.npz"
            inputs.warn(f"checkpoint {path} is damaged ({damage}); recomputing it")
        return state

    def _read(self, block: int, key: str) -> tuple[State | None, str]:
        path = self.folder / f"{key}-{block}.npz"
        try:
            content = io.BytesIO(path.read_bytes())
        except FileNotFoundError:
            return None, ""
        try:
            with np.load(content, allow_pickle=False) as archive:
                state = dict(archive)
            version = int(state["format"])
            if version <= FORMAT:
                if str(state.pop("digest")) != digest_of(state) or str(state["name"]) != path.stem:
                    raise ValueError("its contents do not match its digest or its name")
        except Exception as error:  # zipfile and NumPy raise many kinds on damaged bytes
            return None, str(error) or type(error).__name__
        if version > FORMAT:
            raise ValueError(
                f"checkpoint {path} has format {version} and this spdelib reads up to {FORMAT}. "
                "Upgrade spdelib or use another folder"
            )
        return {name: array for name, array in state.items() if name not in ("format", "name")}, ""
