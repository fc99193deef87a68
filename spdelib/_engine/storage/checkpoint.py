"""Keep the state of each block in a folder, so that a run that was killed can resume.

Format 1: FOLDER/KEY-BLOCK.npz holds plain arrays and no pickles. KEY comes from `keys.key`. The
array "format" is the version, "name" repeats KEY-BLOCK, and "digest" is the SHA-256 of the other
arrays. The rest is the state of the block, which is the same on both paths of the solver:

- "step", "generator", "y...", "increments...", "sums" and "records" come from `Block.save`. A
  finished block has only "step", "records" and, except in older files, its "last..." states.
- "memory..." holds what a user's scheme keeps between steps.
- For the spot checks of a user's code, "witness ..." holds some states, "answer ..." the results of
  the code on them, and "trace ..." a digest of the code's trace.
- "seconds" is the time spent, and "compiled", which older files lack, the part on the compiled
  path. "astray" marks a block that started again in NumPy, as the two paths disagreed.
"""

import contextlib
import hashlib
import os
from pathlib import Path
from typing import Any

import numpy as np

from ..._compat import old_keys as old_keys  # The library's only use of `_compat`.
from ..._discrete.job import Job
from ..._reading import inputs
from ..._reading.grammar import shown
from ..compiled import screening
from . import archive, keys, spot_checks
from .spot_checks import State

FORMAT = 1
LEDGER = "SPDELIB_LEDGER"  # This variable names a file that lists the keys which a run has used.
FRESH = "SPDELIB_FRESH"  # If this variable is set, nothing is resumed.

#: For each file that this process has used, the seconds of work that another process left in it.
inherited_seconds: dict[Path, float] = {}


class Checkpoint:
    """The checkpoint files of one job."""

    def __init__(self, folder: Any, job: Job) -> None:
        if not isinstance(folder, str | os.PathLike) or not str(folder).strip():
            raise TypeError(f"checkpoint = {shown(folder)} must be the path of a folder")
        corrections = old_keys.corrections(job)
        self.folder, self.key = Path(folder).expanduser(), keys.key(job, corrections)
        if self.folder.exists() and not self.folder.is_dir():
            raise ValueError(f"checkpoint = {shown(str(folder))} is a file; give a folder")
        self.folder.mkdir(parents=True, exist_ok=True)
        if not self._has(self.key):
            self.key = next(filter(self._has, old_keys.other_keys(job, corrections)), self.key)
        first = self.key
        # Code that fails the spot checks is another equation's, so those files stay as they are.
        while job.user_code and not self._passes_spot_checks(job):
            self.key = hashlib.sha256(self.key.encode()).hexdigest()[:32]
        self._earlier = ""  # The files under this key serve blocks that have none of their own.
        if FRESH not in os.environ:
            earlier = old_keys.earlier_files(self.folder, job, corrections)
            if first != self.key and self._has_an_untrusted_trace(job, first):
                earlier.setdefault(
                    first, "ran a compiled copy of your code that may differ from it"
                )
            self._adopt(earlier)
        if LEDGER in os.environ:
            with contextlib.suppress(FileNotFoundError), open(os.environ[LEDGER], "a") as ledger:
                print(self.key, file=ledger)

    def _has(self, key: str) -> bool:
        return any(self.folder.glob(f"{key}-*.npz"))

    def _adopt(self, earlier: dict[str, str]) -> None:
        """Use an earlier release's files, or say why not until this job has files of its own."""
        for key, reason in earlier.items():
            if not reason:
                self._earlier = key
            elif self._has(key) and not self._has(self.key):
                inputs.warn(
                    f"the checkpoint {self.folder / key}-*.npz is kept but not resumed, as an "
                    f"earlier version of spdelib {reason}. The run starts afresh"
                )

    def _has_an_untrusted_trace(self, job: Job, key: str) -> bool:
        """Tell whether these files come from compiling code that today's screening refuses."""
        state = self._read(0, key)[0] or {}
        traced = (one for k, one in enumerate(job.levels) if f"{spot_checks.TRACE} {k}" in state)
        return not all(map(screening.of_level, traced))

    def _passes_spot_checks(self, job: Job) -> bool:
        states = (self._read(block, self.key)[0] for block in range(job.blocks))
        return all(spot_checks.agrees(job, state) for state in states if state)

    def path(self, block: int) -> Path:
        return self.folder / f"{self.key}-{block}.npz"

    def save(self, block: int, state: State) -> None:
        path = self.path(block)
        arrays = {**state, "format": np.array(FORMAT), "name": np.array(path.stem)}
        inherited_seconds.setdefault(path, 0.0)
        try:
            archive.write(path, arrays)
        except FileNotFoundError:  # the same run has finished in another process, and tidied up
            self.folder.mkdir(parents=True, exist_ok=True)
            archive.write(path, arrays)

    def load(self, block: int) -> State | None:
        """Return the saved state of a block, or None if there is none or it is damaged."""
        key = self._earlier if self._earlier and not self.path(block).exists() else self.key
        state, damage = (None, "") if FRESH in os.environ else self._read(block, key)
        if damage:
            path = self.folder / f"{key}-{block}.npz"
            inputs.warn(f"checkpoint {path} is damaged ({damage}); recomputing it")
        if state:
            inherited_seconds.setdefault(self.path(block), float(state["seconds"]))
        return state

    def _read(self, block: int, key: str) -> tuple[State | None, str]:
        """Return the state in a file, or None. Also return the damage, if there is any."""
        path = self.folder / f"{key}-{block}.npz"
        try:
            with archive.opened(path) as content:
                if (version := int(content["format"])) <= FORMAT:
                    state = archive.verified(content)
                    if str(state["name"]) != path.stem:
                        raise ValueError("its contents do not match its name")
        except FileNotFoundError:
            return None, ""
        except archive.DamageError as error:
            return None, str(error)
        if version > FORMAT:
            raise ValueError(
                f"checkpoint {path} has format {version} and this spdelib reads up to {FORMAT}. "
                "Upgrade spdelib or use another folder"
            )
        return {name: array for name, array in state.items() if name not in ("format", "name")}, ""
