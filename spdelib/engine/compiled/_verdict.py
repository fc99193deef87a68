"""Whether kernels work on this machine, by a self-test that is run once and then remembered.

The test has a process of its own, as wrong machine code may crash it.
"""

from __future__ import annotations

import contextlib
import hashlib
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np

from ... import __version__
from .. import files
from . import jit

_PATIENCE = 600  # seconds; it takes about two, and under an emulator some forty
_PASSED = "passed"
_FROM_OUTSIDE = ("SIGINT", "SIGTERM", "SIGKILL", "SIGHUP")  # these say nothing of the kernels


def _path() -> Path:
    origin = repr([jit._origin(), __version__, np.__version__, sys.version])
    return jit.folder() / f"{hashlib.sha256(origin.encode()).hexdigest()[:32]}.selftest"


def _run() -> tuple[str, bool]:
    """The outcome, and whether it would be the same another time."""
    command = [sys.executable or "", "-P", "-m", f"{__package__}._selftest"]
    ours = [Path(__file__).parents[3], *(os.path.abspath(place) for place in sys.path)]
    settings = {"PYTHONPATH": os.pathsep.join(map(str, ours)), "SPDELIB_ENGINE": "numpy"}
    try:
        child = subprocess.run(
            command,
            env=os.environ | settings,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_PATIENCE,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return f"it could not be run ({type(error).__name__})", False
    if child.returncode < 0:
        name = signal.Signals(-child.returncode).name
        return f"it crashed with {name}", name not in _FROM_OUTSIDE
    if child.returncode:
        said = child.stderr.decode(errors="replace").strip().splitlines()
        differs = bool(said) and said[-1].startswith("its ")
        return (said[-1] if said else f"it ended with the code {child.returncode}"), differs
    return _PASSED, True


def failure() -> str:
    """Why the self-test failed, or "" if it passed."""
    path, outcome = None, ""
    with contextlib.suppress(OSError, RuntimeError, UnicodeError):  # a user may have no home
        outcome = (path := _path()).read_text("utf-8")
    if not (outcome == _PASSED or outcome.startswith(("it ", "its "))):
        outcome, lasting = _run()
        if lasting and path:
            with contextlib.suppress(OSError):
                path.parent.mkdir(0o700, parents=True, exist_ok=True)
                files.write(path, outcome)
    if outcome == _PASSED:
        return ""
    again = f". To try again, delete {path}" if path and os.path.isfile(path) else ""
    return f"the self-test of the compiled path failed on this machine: {outcome}{again}"
