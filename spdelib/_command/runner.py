"""Run notebooks into an output folder, and keep a record of each run: `spdelib reproduce`.

For a notebook NAME the folder gets NAME.ipynb, NAME.html, and NAME/ with the figures, the tables
and record.json. These replace an earlier result only once the notebook has finished.
"""

import contextlib
import hashlib
import json
import os
import platform
import re
import shutil
import socket
import tempfile
import time
from collections.abc import Mapping
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

import joblib
import nbformat

from .._engine import ensemble
from .._engine.cluster import WAIT, wait_for_worker
from .._engine.storage import files
from .._engine.storage.checkpoint import FRESH, LEDGER
from .._engine.workers import WORKERS
from .._reading import inputs
from .._version import __version__
from ..display.notebook import OUTPUT, SCHEDULER
from . import catalogue, execution, origin, records, report, stored
from .records import Record

#: The packages whose versions every record lists.
PACKAGES = ("numpy", "scipy", "pandas", "matplotlib", "joblib", "papermill")
# This text marks an index.html of spdelib. The second form is that of the first two releases.
_FRONT_PAGE = re.compile(rb'<h2 id="notebooks">Notebooks, param|<h1>Claim by claim</h1><p>A replic')


def _read_keys(path: Path) -> set[str]:
    """Return the checkpoint keys in a ledger's file. A missing file has none."""
    with contextlib.suppress(FileNotFoundError):
        return set(filter(str.isalnum, path.read_text().split()))
    return set()


class Ledger:
    """The list of the checkpoints that a run has used, so that it removes no other run's.

    The list is the file `.ID.keys` beside the notebook's checkpoints, where ID is a hash of the
    notebook's path and parameters. The engine appends each checkpoint key as a line. If the file
    is lost or deleted, the run's checkpoints only stay on the disk for longer.
    """

    def __init__(self, folder: Path, source: Path, parameters: Mapping[str, Any]) -> None:
        name = hashlib.sha256(repr([str(source), *sorted(parameters.items())]).encode()).hexdigest()
        self.folder, self.path = folder, folder / f".{name[:16]}.keys"

    def remove_checkpoints(self) -> None:
        """Remove the listed checkpoints that no other run lists, and then the list itself.

        The folder and its parent are removed too, if that leaves them empty.
        """
        others = [_read_keys(path) for path in self.folder.glob(".*.keys") if path != self.path]
        for key in _read_keys(self.path).difference(*others):
            for path in [*self.folder.glob(f"{key}-*.npz"), *self.folder.glob(f".{key}-*.partial")]:
                path.unlink(missing_ok=True)
        self.path.unlink(missing_ok=True)
        with contextlib.suppress(OSError):
            self.folder.rmdir()
            self.folder.parent.rmdir()


def _check_output(output: Path, sources: list[Path]) -> None:
    """Raise ValueError if a result would overwrite its source, or a file that is not a result."""
    earlier_runs, remedy = records.load_all(output), "choose another --output"
    index = output / "index.html"
    is_ours = earlier_runs or index.is_file() and _FRONT_PAGE.search(index.read_bytes())
    must_be_free = [] if is_ours else [index]
    for source in sources:
        paths = [output / f"{source.stem}{suffix}" for suffix in (".ipynb", ".html", "")]
        if source.stem == "index":
            raise ValueError("a notebook named index would replace index.html; rename it")
        if source.stem not in earlier_runs:
            must_be_free += paths
        elif paths[0].resolve() == source:
            raise ValueError(f"{source} would be replaced by its own result; {remedy}")
    if taken := [path.name for path in must_be_free if path.exists()]:
        raise ValueError(
            f"the results would replace {', '.join(taken)} in {output}, which no {records.NAME} "
            f"shows to be an earlier result. Move what is named out of that folder, or {remedy}"
        )


def _check_scheduler(address: str) -> None:
    """Raise an error unless a Dask scheduler answers at this address and has a worker."""
    try:
        from distributed import Client
        from distributed.comm import parse_address, parse_host_port
    except ImportError:
        raise ValueError("--scheduler needs Dask: install spdelib with its extra [dask]") from None
    wait = inputs.positive(WAIT, os.environ.get(WAIT, 10))
    try:  # A plain socket fails at once if nothing listens, whereas Dask would keep trying.
        socket.create_connection(parse_host_port(parse_address(address)[1], 8786), wait).close()
        client = Client(address, timeout=wait)
    except OSError as error:
        raise OSError(f"no Dask scheduler answers at --scheduler {address} ({error})") from None
    with client:
        wait_for_worker(client, wait)


def _was_edited(path: Path, record: Record) -> bool:
    """Return whether the cells of an executed notebook have changed since the recorded run.

    A file that exists but cannot be read counts as edited.
    """
    if record.get("format", 1) == 1:  # That format has no digests of the cells.
        return False
    try:
        return " ".join(stored.cell_digests(catalogue.read(path))) != record.get("cells")
    except ValueError:
        return path.exists()


def _publish(source: Path, output: Path, notebook: Any, saved: Path, record: Record) -> None:
    """Move a finished run into the output folder, and update the report.

    `saved` is the folder with the figures and tables that the notebook saved. All results are first
    written into a staging folder and then renamed, all or none. So neither a full disk nor a file
    that another program holds open leaves a mixture of old and new results.
    A file that the user added, or an executed notebook that the user edited, is backed up before
    it is replaced.
    """
    name = source.stem
    staging, target, ipynb = output / f".{name}.partial", output / name, output / f"{name}.ipynb"
    shutil.rmtree(staging, ignore_errors=True)
    old_record = records.load(target) if (target / records.NAME).exists() else {}
    old_files = {Path(file).name for file in old_record.get("files", [])}
    users_files = [target / file for file in set(record["files"]) - old_files]
    users_files += [ipynb] if _was_edited(ipynb, old_record) else []
    backups = {path: files.backup(path) for path in users_files if path.exists()}
    paths = (target / file for file in old_files)
    outdated = [p for p in paths if p.is_dir() or p.exists() and p.name not in record["files"]]
    moves = [*backups.items(), *((path, staging / f".old.{path.name}") for path in outdated)]
    results = [f"{name}/{file}" for file in [*record["files"], records.NAME]]
    results = [*(results if target.exists() else [name]), ipynb.name, f"{name}.html"]
    try:
        shutil.copytree(saved, staging / name)
        files.write(staging / name / records.NAME, records.dumps(record))
        files.write(staging / ipynb.name, nbformat.writes(notebook) + "\n")
        files.write(staging / f"{name}.html", report.page(notebook, record, source.parent))
        files.move_all([*moves, *((staging / file, output / file) for file in results)], staging)
    except shutil.Error as error:  # copytree lists a source, a target and a cause for each file.
        raise OSError(error.args[0][0][2]) from None
    except PermissionError as error:
        raise PermissionError(
            f"{error}. The earlier results are kept. If a program such as Excel has that file "
            "open, close it and run the same command again"
        ) from None
    finally:
        shutil.rmtree(staging, ignore_errors=True)
    for path, backup in backups.items():
        print(f"    your version of {path.name} is kept as {backup.name}")
    (output / f"{name}.failed.ipynb").unlink(missing_ok=True)
    report.link(output)


def _run_notebook(
    source: Path, given: dict[str, Any], output: Path, profile: str, env: dict[str, str], label: str
) -> dict[str, Any]:
    """Execute one notebook with the environment variables `env`, publish it, and return its record.

    If a cell fails, the partly executed notebook is kept as NAME.failed.ipynb.
    """
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        saved, began = Path(scratch, "saved"), time.monotonic()
        saved.mkdir()
        checkout, env = origin.describe(output), {**env, OUTPUT: str(saved)}
        try:
            notebook = execution.execute(source, given, Path(scratch), env, label)
        except execution.NotebookError as error:
            if error.notebook:
                files.write(output / f"{source.stem}.failed.ipynb", nbformat.writes(error.notebook))
            raise
        summary: dict[str, Any] = {"claims": [], "seconds": {}}
        if (path := saved / "summary.json").exists():  # `Run.verdict` writes this file.
            summary = json.loads(path.read_text("utf-8"))
            path.unlink()
        total, compiled = (summary["seconds"].get(name, 0) for name in ("total", "compiled"))
        record = {
            "notebook": source.stem,
            "title": report.title(notebook) or source.stem,
            "profile": profile,
            "parameters": given,
            "finished": datetime.now(UTC).isoformat(timespec="seconds"),
            "seconds": round(time.monotonic() - began, 1),
            "solver_seconds": round(total, 3),
            "solver_seconds_resumed": round(summary["seconds"].get("resumed", 0), 3),
            "solver_seconds_compiled": round(compiled, 3),
            "engine": "numpy" if not compiled else "compiled" if compiled == total else "both",
            **checkout,
            "machine": f"{platform.system()} {platform.machine()}, {joblib.cpu_count()} cores",
            "versions": {
                "spdelib": __version__,
                "python": platform.python_version(),
                **{package: metadata.version(package) for package in PACKAGES},
                **{extra.name: extra.version for extra in metadata.distributions(name="llvmlite")},
            },
            "files": sorted(path.name for path in saved.iterdir()),
            "cells": " ".join(stored.cell_digests(notebook)),
            "claims": summary["claims"],
        }
        with files.locked(output):
            _publish(source, output, notebook, saved, record)
    return record


def reproduce(
    plan: Mapping[Path, dict[str, Any]],
    output: Path,
    profile: str,
    checkpoint: Path | None = None,
    fresh: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> None:
    """Run each notebook of the plan, resuming from checkpoints unless `fresh` is set.

    By default, checkpoints go into output/.checkpoints, and those of this run are removed when all
    notebooks have finished. If `checkpoint` names a folder, they go there and are kept.
    """
    if scheduler:
        _check_scheduler(scheduler)
    output.mkdir(parents=True, exist_ok=True)
    with files.locked(output):
        _check_output(output, list(plan))
    store = (checkpoint or output / ".checkpoints").resolve()
    options = {WORKERS: workers, SCHEDULER: scheduler, FRESH: fresh}
    env = {name: str(value) for name, value in options.items() if value}
    ledgers = {source: Ledger(store / source.stem, source, given) for source, given in plan.items()}
    for ledger in ledgers.values() if fresh else ():
        ledger.remove_checkpoints()
    for k, (source, ledger) in enumerate(ledgers.items(), 1):
        label = f"[{k}/{len(plan)}] {source.stem}"
        print(label, flush=True)
        env |= {ensemble.CHECKPOINT: str(ledger.folder), LEDGER: str(ledger.path)}
        record = _run_notebook(source, plan[source], output.resolve(), profile, env, label)
        for claim in record["claims"]:
            print(f"    {claim['verdict']:19} {claim['claim']}")
        resumed = ", resumed from checkpoints" if record["solver_seconds_resumed"] else ""
        print(f"    done in {record['seconds']:.0f} s{resumed}", flush=True)
    for ledger in ledgers.values() if checkpoint is None else ():
        ledger.remove_checkpoints()
    print(f"Open {output / 'index.html'}")
