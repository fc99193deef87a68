"""The record of a notebook's run: NAME/record.json in the output folder.

Format 2 adds to format 1 the "commit" of spdelib, whether its checkout was "clean", and the path
that the solver took: "engine" and "solver_seconds_compiled". Format 3 adds to each claim "whose"
it is and what is "stated"; its "paper" repeats that, unless the claim is somebody else's.
`runner.py` lists all the entries.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

FORMAT = 3
NAME = "record.json"
_SINCE_2 = {"commit": None, "clean": None, "engine": "numpy", "solver_seconds_compiled": 0}


def dumps(record: dict[str, Any]) -> str:
    return (
        json.dumps({"format": FORMAT, **record}, indent=1, ensure_ascii=False, default=repr) + "\n"
    )


def complete(record: Mapping[str, Any]) -> dict[str, Any]:
    """A record of any format, with the entries of today's."""
    claims = [
        {"whose": "", "stated": claim.get("paper", ""), **claim}
        for claim in record.get("claims", ())
    ]
    return {**_SINCE_2, **record, "claims": claims}


def load(folder: Path) -> dict[str, Any]:
    """The record in a notebook's folder."""
    path = folder / NAME
    try:
        record: dict[str, Any] = json.loads(path.read_text("utf-8"))
        if record["format"] not in range(1, FORMAT + 1):
            raise ValueError(
                f"it has format {record['format']}, and this spdelib reads up to {FORMAT}"
            )
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(
            f"cannot read {path} ({error}); move it or choose another --output"
        ) from None
    return complete(record)


def load_all(output: Path) -> dict[str, dict[str, Any]]:
    """The records of an output folder, by notebook."""
    return {path.parent.name: load(path.parent) for path in sorted(output.glob(f"[!.]*/{NAME}"))}
