"""Whose checkpoints are whose, so that a run removes its own and no other's.

Beside a notebook's checkpoints, `.ID.keys` lists the keys that a run has used, one a line. ID
stands for its parameters. A list may be lost or deleted: its checkpoints then only stay longer.
"""

from __future__ import annotations

import contextlib
import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any


def _keys(path: Path) -> set[str]:
    with contextlib.suppress(FileNotFoundError):
        return set(filter(str.isalnum, path.read_text().split()))
    return set()


class Ledger:
    def __init__(self, folder: Path, source: Path, parameters: Mapping[str, Any]) -> None:
        name = hashlib.sha256(repr([str(source), *sorted(parameters.items())]).encode()).hexdigest()
        self.folder, self.path = folder, folder / f".{name[:16]}.keys"

    def forget(self) -> None:
        """Remove the checkpoints that no other run lists, and any folders that this empties."""
        others = [_keys(path) for path in self.folder.glob(".*.keys") if path != self.path]
        for key in _keys(self.path).difference(*others):
            for path in [*self.folder.glob(f"{key}-*.npz"), *self.folder.glob(f".{key}-*.partial")]:
                path.unlink(missing_ok=True)
        self.path.unlink(missing_ok=True)
        with contextlib.suppress(OSError):
            self.folder.rmdir()
            self.folder.parent.rmdir()
