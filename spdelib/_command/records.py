"""Read and write the record of a notebook's run, which is NAME/record.json in the output folder.

`runner._run_notebook` lists all entries of a record. The formats differ as follows.

- Format 2 adds the "commit" of spdelib, whether its checkout was "clean", and which back end the
  solver used: "engine" and "solver_seconds_compiled".
- Format 3 adds to each claim "whose" it is and what is "stated". The claim's older entry "paper"
  repeats "stated", unless the claim belongs to somebody other than the paper.
- Format 4 adds to each claim the name of its "table". The tables in the executed notebook have ids.
"""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

Record = Mapping[str, Any]
FORMAT = 4
NAME = "record.json"
#: The entries that format 2 added, with the values that a record of format 1 is given.
_ADDED_IN_2 = {"commit": None, "clean": None, "engine": "numpy", "solver_seconds_compiled": 0}
#: The entries that the report and the next run read, by their types.
_ENTRIES: dict[Any, str] = {
    str: "notebook title profile finished machine",
    int | float: "seconds solver_seconds solver_seconds_resumed solver_seconds_compiled",
    dict: "parameters versions",
    list: "files claims",
}


def dumps(record: Record) -> str:
    """Return the text of record.json for a record."""
    text = json.dumps({"format": FORMAT, **record}, indent=1, ensure_ascii=False, default=repr)
    return text + "\n"


def with_defaults(record: Record) -> dict[str, Any]:
    """Return a copy of a record of any format, with defaults for the entries of later formats."""
    claims = [
        {"whose": "", "stated": claim.get("paper", ""), "table": "", **claim}
        for claim in record.get("claims", ())
    ]
    return {**_ADDED_IN_2, **record, "claims": claims}


def _require_entries(record: Record) -> None:
    """Raise ValueError if an entry is missing or has the wrong type, as after an edit by hand."""
    for kind, names in _ENTRIES.items():
        for name in names.split():
            if not isinstance(record.get(name, _ADDED_IN_2.get(name)), kind):
                raise ValueError(f"its entry {name!r} is missing or of the wrong type")
    if any({"claim", "here", "verdict", "figure"} - claim.keys() for claim in record["claims"]):
        raise ValueError("a claim lacks its entry 'claim', 'here', 'verdict' or 'figure'")


def load(folder: Path) -> dict[str, Any]:
    """Read the record in a notebook's folder of results. Raise ValueError if it is not valid."""
    path = folder / NAME
    try:
        record: dict[str, Any] = json.loads(path.read_bytes())
        if (version := record.get("format")) not in range(1, FORMAT + 1):
            raise ValueError(f"it has format {version!r}, and this spdelib reads up to {FORMAT}")
        _require_entries(record)
    except (ValueError, AttributeError) as error:
        raise ValueError(
            f"cannot read {path} ({error}). Move the folder {folder.name}, with any "
            f"{folder.name}.ipynb and {folder.name}.html, out of {folder.parent}, or choose "
            "another --output"
        ) from None
    return with_defaults(record)


def load_all(output: Path) -> dict[str, dict[str, Any]]:
    """Read all records of an output folder, and return them by the name of their notebook."""
    return {path.parent.name: load(path.parent) for path in sorted(output.glob(f"[!.]*/{NAME}"))}
