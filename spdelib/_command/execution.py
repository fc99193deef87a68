"""Execute one notebook with papermill, on a kernel of the Python that runs this command."""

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
from types import SimpleNamespace
from typing import Any

import nbformat
import papermill
from papermill.translators import PythonTranslator

from .._engine.progress import STATUS, clock
from . import catalogue
from .catalogue import DERIVED_TAG, INJECTED_TAG, Expression, has_tag

KERNEL = "spdelib-private"  #: the name of the temporary kernel specification
# This program starts a kernel whose own stderr goes to a file, which is shown if the kernel dies.
# On the terminal, the kernel and its workers would answer Ctrl-C with tracebacks.
_LAUNCHER = """import os, runpy, sys
os.dup2(os.open(sys.argv.pop(1), os.O_WRONLY | os.O_APPEND), 2)
runpy.run_module("ipykernel_launcher", run_name="__main__", alter_sys=True)"""


class NotebookError(RuntimeError):
    """A notebook stopped before its end.

    `notebook` is the partly executed notebook, or None if the kernel died.
    """

    def __init__(self, message: str, notebook: Any) -> None:
        super().__init__(message)
        self.notebook = notebook


def _merge_streams(outputs: list[Any]) -> list[Any]:
    """Join consecutive outputs of one stream, which the kernel splits according to timing."""
    result: list[Any] = []
    for output in outputs:
        if result and output.output_type == "stream" and result[-1].get("name") == output.name:
            result[-1].text += output.text
        else:
            result.append(output)
    return result


def normalise(notebook: Any) -> Any:
    """Remove the metadata that depends on the run or the machine: times, paths and random ids."""
    kernel = {"display_name": "Python 3 (ipykernel)", "language": "python", "name": "python3"}
    notebook.metadata.update(kernelspec=kernel, language_info={"name": "python"})
    notebook.metadata.pop("papermill", None)
    notebook.nbformat_minor = max(5, notebook.nbformat_minor)  # Cell ids need nbformat 4.5.
    transient = ("papermill", "execution", "lines_to_next_cell")
    for k, cell in enumerate(notebook.cells):
        cell.id = f"cell-{k}"
        cell.metadata = {k: v for k, v in cell.metadata.items() if k not in transient and v != []}
        if cell.get("outputs"):
            cell.outputs = _merge_streams(cell.outputs)
    return nbformat.from_dict(notebook)


def _parameterise(notebook: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the given values that differ from the defaults, for papermill to inject.

    papermill injects them after the first `parameters` cell only, and a default such as `T/64` may
    depend on them. So a cell is inserted after each `parameters` cell that needs one. It sets the
    given values that papermill would miss, and evaluates such defaults again.
    """
    declared = catalogue.parameters_of(notebook)
    changed = {
        k: v
        for k, v in given.items()
        if not isinstance(v, Expression) and (k not in declared or v != declared[k].default)
    }
    affected = set(changed)
    for k, cell in enumerate([cell for cell in notebook.cells if has_tag(cell, "parameters")]):
        lines = []
        for name, parameter in catalogue.parameters_of(SimpleNamespace(cells=[cell])).items():
            if name in changed and k > 0:
                lines.append(f"{name} = {PythonTranslator.translate(changed[name])}")
            elif isinstance(parameter.default, Expression) and name not in changed:
                if affected & set(re.findall(r"\w+", parameter.text)):
                    affected.add(name)
                    lines.append(f"{name} = {parameter.text}")
        if lines:
            derived = nbformat.v4.new_code_cell("\n".join(lines), metadata={"tags": [DERIVED_TAG]})
            position = next(i for i, other in enumerate(notebook.cells) if other is cell)
            notebook.cells.insert(position + 1, derived)
    return changed


@contextmanager
def _environment(variables: Mapping[str, str]) -> Iterator[None]:
    """Set these environment variables inside the block, and restore the environment after it."""
    before = dict(os.environ)
    os.environ.update(variables)
    try:
        yield
    finally:
        os.environ.clear()
        os.environ.update(before)


@contextmanager
def _show_progress(label: str, status: Path) -> Iterator[None]:
    """Show on stderr the progress that the kernel writes into the file `status`.

    On a terminal, one line is rewritten every second. A log gets a new line every 15 seconds
    during the first minute, and then every minute.
    """
    done, terminal, began = threading.Event(), sys.stderr.isatty(), time.monotonic()

    def relay() -> None:
        while not done.wait(1 if terminal else 15 if time.monotonic() - began < 50 else 60):
            line = f"{label} {clock(time.monotonic() - began)} {status.read_text()}"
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


def _traceback_if_bug(traceback: list[str]) -> str:
    """Return a kernel's traceback without colours if it suggests a bug in spdelib, and else "".

    A traceback suggests a bug if it passes through spdelib and does not end at a `raise`.
    """
    text = re.sub(r"\x1b\[[\d;]*m", "", "\n".join(traceback))
    in_spdelib = re.search(r"^\S.*\bspdelib[/\\]\w+[/\\][\w/\\]+\.py", text, re.M)
    lines = re.findall(r"^-*> *\d+ +(.*)", text, re.M)  # An arrow marks each frame's current line.
    return f"\n{text}" if in_spdelib and lines and not lines[-1].startswith("raise") else ""


def execute(
    source: Path, given: Mapping[str, Any], scratch: Path, settings: Mapping[str, str], label: str
) -> Any:
    """Execute a notebook with the given parameters and return it, or raise NotebookError.

    `settings` are environment variables for the kernel, `label` opens each line of progress, and
    `scratch` is a folder for temporary files. A user's notebook runs in its own folder, as under
    JupyterLab. A shipped notebook runs in `scratch`.
    """
    notebook, result, status = catalogue.read(source), scratch / "out.ipynb", scratch / "status"
    if given:  # An executed copy holds the values of its earlier run, which would override these.
        notebook.cells = [c for c in notebook.cells if not has_tag(c, INJECTED_TAG, DERIVED_TAG)]
    changed = _parameterise(notebook, given)
    nbformat.write(normalise(notebook), scratch / "in.ipynb")
    folder = scratch if source.parent == catalogue.FOLDER else source.parent
    variables = {"JUPYTER_PATH": str(scratch), "IPYTHONDIR": str(scratch / "ipython")}
    (log := scratch / "stderr").touch()
    argv = [sys.executable, "-c", _LAUNCHER, str(log), "-f", "{connection_file}"]
    argv.append("--log-level=ERROR")
    if any(path.stem in sys.stdlib_module_names for path in folder.glob("*.py")):
        # A file such as types.py would shadow the standard module and crash the kernel and its
        # workers, so the folder goes at the end of sys.path and not at its beginning.
        variables["PYTHONSAFEPATH"] = "1"
        argv.append(f"--IPKernelApp.code_to_run=__import__('sys').path.append({str(folder)!r})")
    spec = scratch / "kernels" / KERNEL / "kernel.json"
    spec.parent.mkdir(parents=True)
    spec.write_text(json.dumps({"argv": argv, "display_name": KERNEL, "language": "python"}))
    for name in ("papermill", "asyncio"):  # After Ctrl-C, asyncio would log the interrupted cell.
        logging.getLogger(name).setLevel(logging.CRITICAL)
    variables |= {STATUS: str(status), **settings}
    try:
        with _environment(variables), _show_progress(label, status):
            papermill.execute_notebook(
                scratch / "in.ipynb", result, changed, kernel_name=KERNEL, cwd=str(folder),
                progress_bar=False, request_save_on_cell_execute=False, autosave_cell_every=0,
            )  # fmt: skip
    except papermill.PapermillExecutionError as error:
        cause = f"{error.ename}: {error.evalue}"
        if not error.evalue.startswith("[Errno"):  # A full disk, for example, is not a bug.
            cause += _traceback_if_bug(error.traceback)
        message = f"{source.stem} failed in cell [{error.exec_count}] with {cause}"
        raise NotebookError(message, normalise(nbformat.read(result, 4))) from None
    except RuntimeError as error:  # The kernel died, perhaps for lack of memory.
        said = log.read_text("utf-8", "replace")[-4000:]
        raise NotebookError(f"{source.stem} failed: {error}\n{said}".strip(), None) from None
    return normalise(nbformat.read(result, 4))
