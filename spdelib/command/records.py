"""The record of a notebook's run: NAME/record.json in the output folder."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

FORMAT = 1
NAME = "record.json"


def dumps(record: dict[str, Any]) -> str:
    return (
        json.dumps({"format": FORMAT, **record}, indent=1, ensure_ascii=False, default=repr) + "\n"
    )


def load(folder: Path) -> dict[str, Any]:
    """The record in a notebook's folder."""
    path = folder / NAME
    try:
        record: dict[str, Any] = json.loads(path.read_text("utf-8"))
        if record["format"] != FORMAT:
            raise ValueError(f"it has format {record['format']}, and this spdelib reads {FORMAT}")
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(
            f"cannot read {path} ({error}); move it or choose another --output"
        ) from None
    return record


def load_all(output: Path) -> dict[str, dict[str, Any]]:
    """The records of an output folder, by notebook."""
    return {path.parent.name: load(path.parent) for path in sorted(output.glob(f"[!.]*/{NAME}"))}
