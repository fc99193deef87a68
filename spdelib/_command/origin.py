"""Find which commit of spdelib is running, for the record of a run."""

from __future__ import annotations

import json
import subprocess
from importlib import metadata
from pathlib import Path
from typing import Any

PACKAGE = Path(__file__).resolve().parents[1]


def _git(folder: Path, *words: str) -> str:
    command = ["git", "--no-optional-locks", "-C", str(folder), *words]
    return subprocess.run(command, capture_output=True, check=True, timeout=60).stdout.decode()


def _installed() -> str | None:
    """The commit that pip noted, if it installed from a git address."""
    try:
        noted = json.loads(metadata.distribution("spdelib").read_text("direct_url.json") or "{}")
        return noted["vcs_info"]["commit_id"]
    except (metadata.PackageNotFoundError, KeyError, ValueError):
        return None


def describe(output: Path, package: Path = PACKAGE) -> dict[str, Any]:
    """The commit, and whether the checkout equals it apart from `output`. None is unknown."""
    root = package.parent
    try:
        _git(package, "ls-files", "--error-unmatch", "__init__.py")  # not just inside a checkout
        results = root in output.parents and output not in (package, root / "notebooks")
        paths = [".", *[f":(exclude,literal){output}"] * results]
        changes = _git(root, "status", "--porcelain", "--untracked-files=normal", "--", *paths)
        return {"commit": _git(root, "rev-parse", "HEAD").strip(), "clean": not changes}
    except (OSError, ValueError, subprocess.SubprocessError):
        return {"commit": _installed(), "clean": None}
