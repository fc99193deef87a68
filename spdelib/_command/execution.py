"""Execute one notebook through papermill, on a kernel of this very interpreter."""

from __future__ import annotations

import json
import logging
import os
import re
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import nbformat
import papermill

from .._engine.progress import STATUS
from . import catalogue, declarations, faults
from .declarations import Expression

KERNEL = "spdelib-private"
DERIVED = "derived-parameters"


class NotebookError(RuntimeError):
    """A notebook stopped before its end. `notebook` is as far as it came."""

    def __init__(self, message: str, notebook: Any) -> None:
        super().__init__(message)
        self.notebook = notebook


def _joined(outputs: list[Any]) -> list[Any]:
    """Printed text in one piece. Where the kernel cuts it depends on the clock."""
    result: list[Any] = []
    for output in outputs:
        if result and output.output_type == "stream" and result[-1].get("name") == output.name:
            result[-1].text += output.text
        else:
            result.append(output)
    return result


def tidy(notebook: Any) -> Any:
    """Remove what differs from run to run or names this machine: times, paths and random ids."""
    kernel = {"display_name": "Python 3 (ipykernel)", "language": "python", "name": "python3"}
    notebook.metadata.update(kernelspec=kernel, language_info={"name": "python"})
    notebook.metadata.pop("papermill", None)
    notebook.nbformat_minor = max(5, notebook.nbformat_minor)  # which has cell ids
    for k, cell in enumerate(notebook.cells):
        cell.id = f"cell-{k}"
        passing = ("papermill", "execution", "lines_to_next_cell")
        cell.metadata = {k: v for k, v in cell.metadata.items() if k not in passing and v != []}
        if cell.get("outputs"):
            cell.outputs = _joined(cell.outputs)
    return nbformat.from_dict(notebook)


def _parameterise(notebook: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """What papermill is to inject. Defaults that follow from those are then worked out again."""
    own = declarations.declared(notebook)
    changed = {
        name: value
        for name, value in given.items()
        if not isinstance(value, Expression) and (name not in own or value != own[name].default)
    }
    stale, lines = set(changed), []
    for name, p in own.items():
        if isinstance(p.default, Expression) and name not in changed:
            if stale & set(re.findall(r"\w+", p.text)):
                stale.add(name)
                lines.append(f"{name} = {p.text}")
    if lines:
        cell = nbformat.v4.new_code_cell("\n".join(lines), metadata={"tags": [DERIVED]})
        at = [k for k, c in enumerate(notebook.cells) if "parameters" in c.metadata.get("tags", [])]
        notebook.cells.insert(at[0] + 1, cell)
    return changed


@contextmanager
def _environment(settings: Mapping[str, str]) -> Iterator[None]:
    before = dict(os.environ)
    os.environ.update(settings)
    try:
        yield
    finally:
        os.environ.clear()
        os.environ.update(before)


@contextmanager
def _reporting(label: str, status: Path) -> Iterator[None]:
    """Relay the kernel's progress: on one line of a terminal, or a line a minute into a log."""
    done, terminal, began = threading.Event(), sys.stderr.isatty(), time.monotonic()

    def relay() -> None:
        while not done.wait(1 if terminal else 15 if time.monotonic() - began < 50 else 60):
            minutes, seconds = divmod(int(time.monotonic() - began), 60)
            line = f"{label} {minutes}:{seconds:02} {status.read_text()}"
            print(f"\r{line:79}" if terminal else f"{line}\n", end="", file=sys.stderr, flush=True)

    status.touch()
    thread = threading.Thread(target=relay, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
        print(f"\r{'':79}\r" if terminal else "", end="", file=sys.stderr, flush=True)


def execute(
    source: Path, given: Mapping[str, Any], scratch: Path, settings: Mapping[str, str], label: str
) -> Any:
    """The executed notebook, with `settings` in its environment.

    The kernel runs in the notebook's folder, as under JupyterLab; for ours, in `scratch`.
    """
    spec = scratch / "kernels" / KERNEL
    spec.mkdir(parents=True)
    argv = [
        sys.executable,
        "-m",
        "ipykernel_launcher",
        "-f",
        "{connection_file}",
        "--log-level=ERROR",
    ]
    notebook, result, status = catalogue.read(source), scratch / "out.ipynb", scratch / "status"
    if given:  # an executed copy holds the values of its own run, which would win
        tags = {"injected-parameters", DERIVED}
        notebook.cells = [c for c in notebook.cells if not tags & {*c.metadata.get("tags", [])}]
    changed = _parameterise(notebook, given)
    nbformat.write(tidy(notebook), scratch / "in.ipynb")
    folder = scratch if source.parent == catalogue.FOLDER else source.parent
    private = {
        "JUPYTER_PATH": str(scratch),
        "IPYTHONDIR": str(scratch / "ipython"),
        STATUS: str(status),
    }
    if any(path.stem in sys.stdlib_module_names for path in folder.glob("*.py")):
        private["PYTHONSAFEPATH"] = "1"  # or a types.py would end the kernel and its workers
        argv.append(f"--IPKernelApp.code_to_run=__import__('sys').path.append({str(folder)!r})")
    (spec / "kernel.json").write_text(
        json.dumps({"argv": argv, "display_name": KERNEL, "language": "python"})
    )
    logging.getLogger("papermill").setLevel(logging.CRITICAL)
    try:
        with _environment({**private, **settings}), _reporting(label, status):
            papermill.execute_notebook(
                scratch / "in.ipynb", result, changed, kernel_name=KERNEL, cwd=str(folder),
                progress_bar=False, request_save_on_cell_execute=False, autosave_cell_every=0,
            )  # fmt: skip
    except papermill.PapermillExecutionError as error:
        cause = (
            f"{source.stem} failed in cell [{error.exec_count}] with {error.ename}: {error.evalue}"
        )
        cause += faults.in_a_cell(error.traceback)
        raise NotebookError(cause, tidy(nbformat.read(result, 4))) from None
    except RuntimeError as error:  # the kernel died, perhaps for lack of memory
        raise NotebookError(f"{source.stem} failed: {error}", None) from None
    return tidy(nbformat.read(result, 4))
