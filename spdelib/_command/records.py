"""Read and write the record of a notebook's run, which is NAME/record.json in the output folder.

`runner._run_notebook` lists all entries of a record. The formats differ as follows.

- Format 2 adds the "commit" of spdelib, whether its checkout was "clean", and which back end the
  solver used: "engine" and "solver_seconds_compiled".
- Format 3 adds to each claim "whose" it is and what is "stated". The claim's older entry "paper"
  repeats "stated", unless the claim belongs to somebody other than the paper.
"""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

Record = Mapping[str, Any]
FORMAT = 3
NAME = "record.json"
#: The entries that format 2 added, with the values that a record of format 1 is given.
_ADDED_IN_2 = {"commit": None, "clean": None, "engine": "numpy", "solver_seconds_compiled": 0}


def dumps(record: Record) -> str:
    """Return the text of record.json for a record."""
    text = json.dumps({"format": FORMAT, **record}, indent=1, ensure_ascii=False, default=repr)
    return text + "\n"


def with_defaults(record: Record) -> dict[str, Any]:
    """Return a copy of a record of any format, with defaults for the entries of later formats."""
    claims = [{"whose": "", "stated": c.get("paper", ""), **c} for c in record.get("claims", ())]
    return {**_ADDED_IN_2, **record, "claims": claims}


def load(folder: Path) -> dict[str, Any]:
    """Read the record in a notebook's folder of results. Raise ValueError if it is not valid."""
    path = folder / NAME
    try:
        record: dict[str, Any] = json.loads(path.read_text("utf-8"))
        if (version := record["format"]) not in range(1, FORMAT + 1):
            raise ValueError(f"it has format {version}, and this spdelib reads up to {FORMAT}")
    except (ValueError, KeyError, TypeError) as error:
        message = f"cannot read {path} ({error}); move it or choose another --output"
        raise ValueError(message) from None
    return with_defaults(record)


def load_all(output: Path) -> dict[str, dict[str, Any]]:
    """Read all records of an output folder, and return them by the name of their notebook."""
    return {path.parent.name: load(path.parent) for path in sorted(output.glob(f"[!.]*/{NAME}"))}
