"""The paired notebooks on disk: copy them out, and refresh their stored outputs."""

from __future__ import annotations

import hashlib
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import nbformat

from .._engine.storage import files
from .._reading.grammar import shown
from . import catalogue, execution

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


def marks(notebook: Any) -> list[str]:
    """A short digest of the text of each cell."""
    texts = (f"{cell.cell_type} {cell.source.strip()}" for cell in notebook.cells)
    return [hashlib.sha256(text.encode()).hexdigest()[:8] for text in texts]


def _require_no_loss(source: Path, target: Path) -> None:
    """Refuse if the .ipynb holds a cell that is not in the .py, and was not at the last refresh."""
    old, known = catalogue.read(target), set(marks(catalogue.read(source)))
    recorded = old.metadata.get("spdelib", {}).get("cells")
    later = source.stat().st_mtime >= target.stat().st_mtime
    for k, (cell, mark) in enumerate(zip(old.cells, marks(old), strict=True), 1):
        # Without that record, go by the ids that a refresh gives and by the file times.
        refreshed = (
            mark in recorded if recorded else later and cell.get("id", "").startswith("cell-")
        )
        if mark not in known and cell.source.strip() and not refreshed:
            raise ValueError(
                f"cell {k} of {target.name}, {shown(cell.source)}, is not in {source.name} and "
                "would be lost. Copy it there, or pass --overwrite to move the .ipynb aside"
            )


def _carry_over(old: Any, notebook: Any, timings: bool) -> None:
    """Keep what only the .ipynb holds: metadata, attachments, and timings unless `timings`."""
    notebook.metadata = {**old.metadata, **notebook.metadata}
    before = dict(zip(marks(old), old.cells, strict=True))
    attached = {k: v for cell in old.cells for k, v in cell.get("attachments", {}).items()}
    same = not timings and _results(old) == _results(notebook)
    for cell, mark in zip(notebook.cells, marks(notebook), strict=True):
        if own := {k: v for k, v in attached.items() if f"attachment:{k}" in cell.source}:
            cell.attachments = own
        if mark in before:
            cell.metadata = {
                k: v for k, v in before[mark].metadata.items() if k != "tags"
            } | cell.metadata
            if same and TIMING in cell.metadata.get("tags", []):
                cell.outputs = before[mark].outputs or cell.outputs


def refresh(source: Path, timings: bool = False, overwrite: bool = False) -> None:
    """Execute NAME.py into NAME.ipynb.

    Stored timings are kept while the code and all other outputs stay the same, unless `timings`
    is set, so that a refresh which changes nothing leaves no diff. An .ipynb whose cells may be
    nowhere else is refused, or kept as NAME.ipynb.N.bak.
    """
    source, target = source.with_suffix(".py"), source.with_suffix(".ipynb")
    if target.exists() and not overwrite:
        _require_no_loss(source, target)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        notebook = execution.execute(source, {}, Path(scratch), {}, source.stem)
    formats = notebook.metadata.get("jupytext", {}).get("formats", "ipynb,py:percent")
    notebook.metadata.update(
        jupytext={"formats": formats}, spdelib={"cells": " ".join(marks(notebook))}
    )
    if target.exists():
        old = catalogue.read(target)
        known = [*marks(notebook), *old.metadata.get("spdelib", {}).get("cells", "").split()]
        if not set(marks(old)) <= set(known):
            files.write(files.backup(target), target.read_bytes())
        _carry_over(old, notebook, timings)
    files.write(target, nbformat.writes(nbformat.from_dict(notebook)) + "\n")
    source.touch()  # JupyterLab takes an .ipynb that is newer than its twin for a conflict
