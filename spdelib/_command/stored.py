"""Copy notebooks and refresh their stored outputs: `spdelib copy` and `spdelib refresh`.

A notebook is a pair of files. NAME.py is its source, and NAME.ipynb holds the same cells with
their outputs.
"""

import hashlib
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import nbformat

from .._engine.storage import files
from .._reading.grammar import shown
from . import catalogue, execution

TIMING = "nbval-ignore-output"  #: the tag of a cell that prints timings, which vary between runs


def copy(sources: Sequence[Path], folder: Path) -> None:
    """Copy both files of each notebook into a folder, unless a different file would be replaced."""
    originals = [source.with_suffix(suffix) for source in sources for suffix in (".ipynb", ".py")]
    contents = {folder / original.name: original.read_bytes() for original in originals}
    for path, content in contents.items():
        if path.exists() and path.read_bytes() != content:
            raise ValueError(f"{path} exists and differs; copy into another folder or remove it")
    folder.mkdir(parents=True, exist_ok=True)
    for path, content in contents.items():
        files.write(path, content)


def _code_and_outputs(notebook: Any) -> list[Any]:
    """Return the source and the outputs of each code cell, with None in place of timings."""
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    return [(c.source, None if catalogue.has_tag(c, TIMING) else c.outputs) for c in code]


def cell_digests(notebook: Any) -> list[str]:
    """Return a short hash of the type and the text of each cell."""
    texts = (f"{cell.cell_type} {cell.source.strip()}" for cell in notebook.cells)
    return [hashlib.sha256(text.encode()).hexdigest()[:8] for text in texts]


def _require_no_loss(source: Path, target: Path) -> None:
    """Raise ValueError if a cell of the .ipynb is neither in the .py nor from the last refresh."""
    old, in_source = catalogue.read(target), set(cell_digests(catalogue.read(source)))
    recorded = old.metadata.get("spdelib", {}).get("cells")
    source_is_newer = source.stat().st_mtime >= target.stat().st_mtime
    for k, (cell, digest) in enumerate(zip(old.cells, cell_digests(old), strict=True), 1):
        # A refresh records its cells. Without that record, go by the file times and the cell ids.
        looks_refreshed = source_is_newer and cell.get("id", "").startswith("cell-")
        refreshed = digest in recorded if recorded else looks_refreshed
        if digest not in in_source and cell.source.strip() and not refreshed:
            raise ValueError(
                f"cell {k} of {target.name}, {shown(cell.source)}, is not in {source.name} and "
                "would be lost. Copy it there, or pass --overwrite to move the .ipynb aside"
            )


def _carry_over(old: Any, notebook: Any, timings: bool) -> None:
    """Copy into the new notebook what only the old .ipynb holds: metadata and attachments.

    The old timings are copied too, unless `timings` is set or any code or other output changed.
    """
    notebook.metadata = {**old.metadata, **notebook.metadata}
    old_cells = dict(zip(cell_digests(old), old.cells, strict=True))
    attachments = {k: v for cell in old.cells for k, v in cell.get("attachments", {}).items()}
    keep_timings = not timings and _code_and_outputs(old) == _code_and_outputs(notebook)
    for cell, digest in zip(notebook.cells, cell_digests(notebook), strict=True):
        if used := {k: v for k, v in attachments.items() if f"attachment:{k}" in cell.source}:
            cell.attachments = used
        if digest in old_cells:
            old_metadata = {k: v for k, v in old_cells[digest].metadata.items() if k != "tags"}
            cell.metadata = old_metadata | cell.metadata
            if keep_timings and catalogue.has_tag(cell, TIMING):
                cell.outputs = old_cells[digest].outputs or cell.outputs


def refresh(source: Path, timings: bool = False, overwrite: bool = False) -> None:
    """Execute NAME.py, and write the result to NAME.ipynb.

    Stored timings are kept while the code and all other outputs stay the same, unless `timings`
    is set, so that a refresh which changes nothing leaves no diff. If the old .ipynb has cells that
    would be lost, ValueError is raised unless `overwrite` is set. An .ipynb whose cells may exist
    nowhere else is backed up as NAME.ipynb.N.bak before it is replaced.
    """
    source, target = source.with_suffix(".py"), source.with_suffix(".ipynb")
    if target.exists() and not overwrite:
        _require_no_loss(source, target)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        notebook = execution.execute(source, {}, Path(scratch), {}, source.stem)
    formats = notebook.metadata.get("jupytext", {}).get("formats", "ipynb,py:percent")
    digests = cell_digests(notebook)
    notebook.metadata.update(jupytext={"formats": formats}, spdelib={"cells": " ".join(digests)})
    if target.exists():
        old = catalogue.read(target)
        recorded = old.metadata.get("spdelib", {}).get("cells", "").split()
        if not set(cell_digests(old)) <= {*digests, *recorded}:
            files.write(files.backup(target), target.read_bytes())
        _carry_over(old, notebook, timings)
    files.write(target, nbformat.writes(nbformat.from_dict(notebook)) + "\n")
    source.touch()  # JupyterLab reports a conflict if the .ipynb is newer than its paired .py.
