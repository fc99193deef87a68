"""Run notebooks into an output folder, and keep a record of each run.

For a notebook NAME the folder gets NAME.ipynb, NAME.html, and NAME/ with its figures, its tables
and record.json. They replace an earlier result only once the notebook has finished.
"""

from __future__ import annotations

import json
import os
import platform
import shutil
import tempfile
import time
from collections.abc import Mapping
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

import joblib
import nbformat

from . import __version__, ensemble, execution, files, records, report
from .notebook import OUTPUT, SCHEDULER

PACKAGES = ("numpy", "scipy", "pandas", "matplotlib", "joblib", "papermill")


def _check_output(output: Path, names: list[str]) -> None:
    """Refuse to overwrite anything that an earlier run did not write."""
    ours = records.load_all(output) if output.is_dir() else {}
    taken = [
        output / f"{name}{end}"
        for name in names
        if name not in ours
        for end in (".ipynb", ".html", "")
    ]
    for path in taken + ([] if ours else [output / "index.html"]):
        if path.exists():
            raise ValueError(
                f"{path} exists and is not a result of spdelib; choose another --output"
            )
    output.mkdir(parents=True, exist_ok=True)


def _check_scheduler(address: str) -> None:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--scheduler needs Dask: install spdelib with its extra [dask]") from None
    with Client(address, timeout=10) as client:
        client.wait_for_workers(1)


def _publish(output: Path, name: str, notebook: Any, made: Path, record: dict[str, Any]) -> None:
    """Write everything beside its place first, so that a full disk harms no earlier result."""
    stage, target = output / f".{name}.partial", output / name
    shutil.rmtree(stage, ignore_errors=True)
    stale = records.load(target).get("files", []) if (target / records.NAME).exists() else []
    try:
        shutil.copytree(made, stage / name)
        files.write(stage / name / records.NAME, records.dumps(record))
        files.write(stage / f"{name}.ipynb", nbformat.writes(notebook) + "\n")
        files.write(stage / f"{name}.html", report.page(notebook, record))
        if target.exists():
            for file in record["files"]:
                (stage / name / file).replace(target / file)
            for file in set(stale) - set(record["files"]):
                (target / Path(file).name).unlink(missing_ok=True)
            (stage / name / records.NAME).replace(target / records.NAME)
        else:
            (stage / name).replace(target)
        for end in (".ipynb", ".html"):
            (stage / f"{name}{end}").replace(output / f"{name}{end}")
    finally:
        shutil.rmtree(stage, ignore_errors=True)
    (output / f"{name}.failed.ipynb").unlink(missing_ok=True)
    files.write(output / "index.html", report.index(records.load_all(output)))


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
        record = {
            "notebook": source.stem,
            "title": report.title(notebook) or source.stem,
            "profile": profile,
            "parameters": given,
            "finished": datetime.now(UTC).isoformat(timespec="seconds"),
            "seconds": round(time.monotonic() - began, 1),
            "solver_seconds": round(summary["seconds"].get("total", 0), 3),
            "solver_seconds_resumed": round(summary["seconds"].get("resumed", 0), 3),
            "machine": f"{platform.system()} {platform.machine()}, {joblib.cpu_count()} cores",
            "versions": {
                "spdelib": __version__,
                "python": platform.python_version(),
                **{package: metadata.version(package) for package in PACKAGES},
            },
            "files": sorted(path.name for path in made.iterdir()),
            "claims": summary["claims"],
        }
        _publish(output, source.stem, notebook, made, record)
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

    Checkpoints go under output/.checkpoints and are removed when all is done, unless the caller
    names a folder for them.
    """
    if scheduler:
        _check_scheduler(scheduler)
    _check_output(output, [source.stem for source in plan])
    store = checkpoint or output / ".checkpoints"
    options = {ensemble.WORKERS: workers, SCHEDULER: scheduler}
    settings = {name: str(value) for name, value in options.items() if value}

    def forget() -> None:
        for source in plan:
            for pattern in ("*-*.npz", ".*.partial"):
                for path in (store / source.stem).glob(pattern):
                    path.unlink()
        for folder in [*(store / source.stem for source in plan), store]:
            if folder.is_dir() and not os.listdir(folder):
                folder.rmdir()

    if fresh:
        forget()
    for k, (source, given) in enumerate(plan.items(), 1):
        label = f"[{k}/{len(plan)}] {source.stem}"
        print(label, flush=True)
        settings[ensemble.CHECKPOINT] = str((store / source.stem).resolve())
        record = _run(source, given, output.resolve(), profile, settings, label)
        for claim in record["claims"]:
            print(f"    {claim['verdict']:19} {claim['claim']}")
        resumed = ", resumed from checkpoints" if record["solver_seconds_resumed"] else ""
        print(f"    done in {record['seconds']:.0f} s{resumed}", flush=True)
    if checkpoint is None:
        forget()
    print(f"Open {output / 'index.html'}")
