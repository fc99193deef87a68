"""Find which git commit of spdelib is running, for the record of a run."""

import json
import subprocess
from importlib import metadata
from pathlib import Path
from typing import Any

PACKAGE = Path(__file__).resolve().parents[1]


def _git(folder: Path, *arguments: str) -> str:
    command = ["git", "--no-optional-locks", "-C", str(folder), *arguments]
    return subprocess.run(command, capture_output=True, check=True, timeout=60).stdout.decode()


def _installed_commit() -> str | None:
    """Return the commit that pip recorded if it installed spdelib from a git URL, and else None."""
    try:
        text = metadata.distribution("spdelib").read_text("direct_url.json")
        return json.loads(text or "{}")["vcs_info"]["commit_id"]
    except (metadata.PackageNotFoundError, KeyError, ValueError):
        return None


def describe(output: Path, package: Path = PACKAGE) -> dict[str, Any]:
    """Return the "commit" of the package, and whether its checkout is "clean". None is unknown.

    Changes in the folder `output` do not count, unless that folder is the whole checkout, the
    package or the folder of notebooks.
    """
    root = package.parent
    try:
        # This fails if the package is not tracked, but only installed inside another checkout.
        _git(package, "ls-files", "--error-unmatch", "__init__.py")
        ignore_output = root in output.parents and output not in (package, root / "notebooks")
        paths = [".", f":(exclude,literal){output}"] if ignore_output else ["."]
        changes = _git(root, "status", "--porcelain", "--untracked-files=normal", "--", *paths)
        return {"commit": _git(root, "rev-parse", "HEAD").strip(), "clean": not changes}
    except (OSError, ValueError, subprocess.SubprocessError):
        return {"commit": _installed_commit(), "clean": None}
