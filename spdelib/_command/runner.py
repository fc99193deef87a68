"""Run notebooks into an output folder, and keep a record of each run.

For a notebook NAME the folder gets NAME.ipynb, NAME.html, and NAME/ with its figures, its tables
and record.json. They replace an earlier result only once the notebook has finished.
"""

from __future__ import annotations

import json
import os
import platform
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

from .. import __version__
from .._engine import ensemble
from .._engine.storage import files
from .._engine.storage.checkpoint import FRESH, LEDGER
from .._reading import inputs
from ..display.notebook import OUTPUT, SCHEDULER
from . import catalogue, execution, origin, records, report, stored
from .ledger import Ledger

PACKAGES = ("numpy", "scipy", "pandas", "matplotlib", "joblib", "papermill")
WAIT = "SPDELIB_WAIT"  # seconds to wait for a scheduler and its first worker


def _check_output(output: Path, sources: list[Path]) -> None:
    """Refuse to overwrite anything that an earlier run did not write."""
    ours = records.load_all(output)
    taken = [] if ours else [output / "index.html"]
    for source in sources:
        paths = [output / f"{source.stem}{end}" for end in (".ipynb", ".html", "")]
        if source.stem == "index":
            raise ValueError("a notebook named index would replace index.html; rename it")
        if source.stem not in ours:
            taken += paths
        elif paths[0].resolve() == source:
            raise ValueError(
                f"{source} would be replaced by its own result; choose another --output"
            )
    for path in taken:
        if path.exists():
            raise ValueError(
                f"{path} exists and is not a result of spdelib; choose another --output"
            )


def _check_scheduler(address: str) -> None:
    try:
        from distributed import Client
        from distributed.comm import parse_address, parse_host_port
    except ImportError:
        raise ValueError("--scheduler needs Dask: install spdelib with its extra [dask]") from None
    wait = inputs.positive(WAIT, os.environ.get(WAIT, 10))
    try:  # Dask itself would keep trying
        socket.create_connection(parse_host_port(parse_address(address)[1], 8786), wait).close()
        client = Client(address, timeout=wait)
    except OSError as error:
        raise OSError(f"no Dask scheduler answers at --scheduler {address} ({error})") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=wait)
        except TimeoutError:
            raise OSError(
                f"the scheduler at {address} has no worker after {wait:g} s. Start one, or set the "
                f"environment variable {WAIT} to the seconds to wait"
            ) from None


def _edited(path: Path, record: dict[str, Any]) -> bool:
    """Whether somebody has changed the cells of an executed notebook since its run."""
    try:
        return "cells" in record and " ".join(stored.marks(catalogue.read(path))) != record["cells"]
    except ValueError:
        return path.exists()


def _publish(source: Path, output: Path, notebook: Any, made: Path, record: dict[str, Any]) -> None:
    """Write everything beside its place first, so that a full disk harms no earlier result."""
    name = source.stem
    stage, target, book = output / f".{name}.partial", output / name, output / f"{name}.ipynb"
    shutil.rmtree(stage, ignore_errors=True)
    old = records.load(target) if (target / records.NAME).exists() else {}
    stale = {Path(file).name for file in old.get("files", [])}
    theirs = [target / file for file in set(record["files"]) - stale] + [book] * _edited(book, old)
    try:
        shutil.copytree(made, stage / name)
        files.write(stage / name / records.NAME, records.dumps(record))
        files.write(stage / book.name, nbformat.writes(notebook) + "\n")
        files.write(stage / f"{name}.html", report.page(notebook, record, source.parent))
        for path in filter(Path.exists, theirs):
            print(
                f"    {path.name} was yours, and is kept as {path.replace(files.backup(path)).name}"
            )
        if target.exists():
            for path in (target / file for file in stale):
                if path.is_dir():
                    shutil.rmtree(path)
                elif path.name not in record["files"]:
                    path.unlink(missing_ok=True)
            for file in [*record["files"], records.NAME]:
                (stage / name / file).replace(target / file)
        else:
            (stage / name).replace(target)
        for end in (".ipynb", ".html"):
            (stage / f"{name}{end}").replace(output / f"{name}{end}")
    finally:
        shutil.rmtree(stage, ignore_errors=True)
    (output / f"{name}.failed.ipynb").unlink(missing_ok=True)
    report.link(output)


def _run(
    source: Path,
    given: dict[str, Any],
    output: Path,
    profile: str,
    settings: dict[str, str],
    label: str,
) -> dict[str, Any]:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        made, began = Path(scratch, "made"), time.monotonic()
        made.mkdir()
        code = origin.describe(output)
        try:
            notebook = execution.execute(
                source, given, Path(scratch), {**settings, OUTPUT: str(made)}, label
            )
        except execution.NotebookError as error:
            if error.notebook:
                files.write(output / f"{source.stem}.failed.ipynb", nbformat.writes(error.notebook))
            raise
        summary: dict[str, Any] = {"claims": [], "seconds": {}}
        if (path := made / "summary.json").exists():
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
            **code,
            "machine": f"{platform.system()} {platform.machine()}, {joblib.cpu_count()} cores",
            "versions": {
                "spdelib": __version__,
                "python": platform.python_version(),
                **{package: metadata.version(package) for package in PACKAGES},
                **{found.name: found.version for found in metadata.distributions(name="llvmlite")},
            },
            "files": sorted(path.name for path in made.iterdir()),
            "cells": " ".join(stored.marks(notebook)),
            "claims": summary["claims"],
        }
        with files.locked(output):
            _publish(source, output, notebook, made, record)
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
    """Run each notebook of the plan, resuming whatever an interrupted run left.

    Checkpoints go under output/.checkpoints. When all is done this run's own are removed, unless
    the caller names a folder for them.
    """
    if scheduler:
        _check_scheduler(scheduler)
    output.mkdir(parents=True, exist_ok=True)
    with files.locked(output):
        _check_output(output, list(plan))
    store = (checkpoint or output / ".checkpoints").resolve()
    options = {ensemble.WORKERS: workers, SCHEDULER: scheduler, FRESH: fresh}
    settings = {name: str(value) for name, value in options.items() if value}
    ledgers = {source: Ledger(store / source.stem, source, given) for source, given in plan.items()}
    for ledger in ledgers.values() if fresh else ():
        ledger.forget()
    for k, (source, given) in enumerate(plan.items(), 1):
        label = f"[{k}/{len(plan)}] {source.stem}"
        print(label, flush=True)
        settings[ensemble.CHECKPOINT] = str(ledgers[source].folder)
        settings[LEDGER] = str(ledgers[source].path)
        record = _run(source, given, output.resolve(), profile, settings, label)
        for claim in record["claims"]:
            print(f"    {claim['verdict']:19} {claim['claim']}")
        resumed = ", resumed from checkpoints" if record["solver_seconds_resumed"] else ""
        print(f"    done in {record['seconds']:.0f} s{resumed}", flush=True)
    for ledger in ledgers.values() if checkpoint is None else ():
        ledger.forget()
    print(f"Open {output / 'index.html'}")
