"""The paired notebooks on disk: copy them out, and refresh their stored outputs."""

from __future__ import annotations

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import nbformat

from . import execution, files

TIMING = "nbval-ignore-output"  # the tag of a cell whose output depends on the clock


def copy(sources: Sequence[Path], folder: Path) -> None:
    """Copy both files of each pair into a folder, overwriting nothing."""
    originals = [source.with_suffix(end) for source in sources for end in (".ipynb", ".py")]
    contents = {folder / original.name: original.read_bytes() for original in originals}
    for path, content in contents.items():
        if path.exists() and path.read_bytes() != content:
            raise ValueError(f"{path} exists and differs; copy into another folder or remove it")
    folder.mkdir(parents=True, exist_ok=True)
    for path, content in contents.items():
        files.write(path, content)


def _results(notebook: Any) -> list[Any]:
    """The code of a notebook, with the outputs that do not depend on the clock."""
    return [
        (cell.source, None if TIMING in cell.metadata.get("tags", []) else cell.outputs)
        for cell in notebook.cells
        if cell.cell_type == "code"
    ]


def refresh(source: Path, timings: bool = False) -> None:
    """Execute NAME.py into NAME.ipynb.

    Stored timings are kept while the code and all other outputs stay the same, unless `timings`
    is set, so that a refresh which changes nothing leaves no diff.
    """
    source, target = source.with_suffix(".py"), source.with_suffix(".ipynb")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        notebook = execution.execute(source, {}, Path(scratch), {}, source.stem)
    notebook.metadata["jupytext"] = {"formats": "ipynb,py:percent"}
    if (
        target.exists()
        and not timings
        and _results(old := nbformat.read(target, 4)) == _results(notebook)
    ):
        code = (
            [cell for cell in book.cells if cell.cell_type == "code"] for book in (notebook, old)
        )
        for cell, before in zip(*code, strict=True):
            cell.outputs = before.outputs or cell.outputs
    files.write(target, nbformat.writes(notebook) + "\n")
    source.touch()  # JupyterLab takes an .ipynb that is newer than its twin for a conflict
