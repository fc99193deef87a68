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

from ..._version import __version__
from ..storage import files
from . import jit

_START = f"""
import importlib.machinery, importlib.util, sys
sys.path += sys.argv[1:]
spec = importlib.machinery.PathFinder.find_spec("spdelib", sys.argv[1:2])  # this very copy
sys.modules["spdelib"] = importlib.util.module_from_spec(spec)
spec.loader.exec_module(sys.modules["spdelib"])
importlib.import_module("{__package__}.selftest").main()
"""
_PATIENCE = 600  # seconds; it takes about two, and under an emulator some forty
_PASSED = "passed"
_FROM_OUTSIDE = ("SIGINT", "SIGTERM", "SIGKILL", "SIGHUP")  # these say nothing of the kernels


def _path() -> Path:
    origin = repr([jit._origin(), __version__, np.__version__, sys.version])
    return jit.folder() / f"{hashlib.sha256(origin.encode()).hexdigest()[:32]}.selftest"


def _run() -> tuple[str, bool]:
    """The outcome, and whether it would be the same another time."""
    # Our path comes after the child's own, so that a user's random.py hides nothing from it.
    places = [Path(__file__).parents[3], *(place for place in sys.path if isinstance(place, str))]
    command = [
        sys.executable or "",
        "-P",
        "-c",
        _START,
        *(os.path.abspath(str(one)) for one in places),
    ]
    try:
        child = subprocess.run(
            command,
            env=os.environ | {"SPDELIB_ENGINE": "numpy"},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_PATIENCE,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return f"it could not be run with {sys.executable!r} ({type(error).__name__})", False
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
