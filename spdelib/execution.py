"""Execute one notebook through papermill, on a kernel of this very interpreter."""

from __future__ import annotations

import json
import logging
import os
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import nbformat
import papermill

from . import catalogue
from .progress import STATUS

KERNEL = "spdelib-private"


class NotebookError(RuntimeError):
    """A notebook stopped before its end. `notebook` is as far as it came."""

    def __init__(self, message: str, notebook: Any) -> None:
        super().__init__(message)
        self.notebook = notebook


def tidy(notebook: Any) -> Any:
    """Remove what differs from run to run or names this machine: times, paths and random ids."""
    kernel = {"display_name": "Python 3 (ipykernel)", "language": "python", "name": "python3"}
    notebook.metadata = {"kernelspec": kernel, "language_info": {"name": "python"}}
    for k, cell in enumerate(notebook.cells):
        cell.id = f"cell-{k}"
        cell.metadata = {"tags": cell.metadata.tags} if cell.metadata.get("tags") else {}
    return nbformat.from_dict(notebook)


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
    """The executed notebook. The kernel runs in `scratch`, with `settings` in its environment."""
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
    (spec / "kernel.json").write_text(
        json.dumps({"argv": argv, "display_name": KERNEL, "language": "python"})
    )
    notebook, result, status = (
        tidy(catalogue.read(source)),
        scratch / "out.ipynb",
        scratch / "status",
    )
    nbformat.write(notebook, scratch / "in.ipynb")
    private = {
        "JUPYTER_PATH": str(scratch),
        "IPYTHONDIR": str(scratch / "ipython"),
        STATUS: str(status),
    }
    if source.parent != catalogue.FOLDER:  # an edited copy may import its neighbours
        private["PYTHONPATH"] = os.pathsep.join(
            filter(None, [str(source.parent), os.getenv("PYTHONPATH")])
        )
    logging.getLogger("papermill").setLevel(logging.CRITICAL)
    try:
        with _environment({**private, **settings}), _reporting(label, status):
            papermill.execute_notebook(
                scratch / "in.ipynb", result, dict(given), kernel_name=KERNEL, cwd=str(scratch),
                progress_bar=False, request_save_on_cell_execute=False, autosave_cell_every=0,
            )  # fmt: skip
    except papermill.PapermillExecutionError as error:
        cause = (
            f"{source.stem} failed in cell [{error.exec_count}] with {error.ename}: {error.evalue}"
        )
        raise NotebookError(cause, tidy(nbformat.read(result, 4))) from None
    except RuntimeError as error:  # the kernel died, perhaps for lack of memory
        raise NotebookError(f"{source.stem} failed: {error}", None) from None
    return tidy(nbformat.read(result, 4))
