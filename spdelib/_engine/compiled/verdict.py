"""Find out whether kernels work on this machine, by a self-test that is run once and remembered.

The test runs in a child process, because wrong machine code may crash it. Its outcome is kept in a
file beside the kernels. That is "passed", or a reason that begins with "it" or "its".
"""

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

_CHILD_PROGRAM = f"""
import importlib.machinery, importlib.util, sys
sys.path += sys.argv[1:]
spec = importlib.machinery.PathFinder.find_spec("spdelib", sys.argv[1:2])  # this very copy
sys.modules["spdelib"] = importlib.util.module_from_spec(spec)
spec.loader.exec_module(sys.modules["spdelib"])
importlib.import_module("{__package__}.selftest").main()
"""
_TIMEOUT = 600  # In seconds. The test takes about two, and under an emulator some forty.
_PASSED = "passed"
_OUTSIDE_SIGNALS = ("SIGINT", "SIGTERM", "SIGKILL", "SIGHUP")  # These say nothing of the kernels.


def _outcome_file() -> Path:
    """Return the file for the outcome. A new version of anything involved gets a new file."""
    origin = repr([jit.origin(), __version__, np.__version__, sys.version])
    return jit.folder() / f"{hashlib.sha256(origin.encode()).hexdigest()[:32]}.selftest"


def _run_selftest() -> tuple[str, bool]:
    """Return the outcome of the self-test, and whether it would be the same another time."""
    # Our sys.path comes after the child's own, so that a user's random.py hides no standard module.
    places = [str(Path(__file__).parents[3]), *(one for one in sys.path if isinstance(one, str))]
    paths = [os.path.abspath(place) for place in places]
    try:
        child = subprocess.run(
            [sys.executable or "", "-P", "-c", _CHILD_PROGRAM, *paths],
            env=os.environ | {"SPDELIB_ENGINE": "numpy"},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_TIMEOUT,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return f"it could not be run with {sys.executable!r} ({type(error).__name__})", False
    if child.returncode < 0:
        name = signal.Signals(-child.returncode).name
        return f"it crashed with {name}", name not in _OUTSIDE_SIGNALS
    if child.returncode:
        lines = child.stderr.decode(errors="replace").strip().splitlines()
        differs = bool(lines) and lines[-1].startswith("its ")
        return (lines[-1] if lines else f"it ended with the code {child.returncode}"), differs
    return _PASSED, True


def failure() -> str:
    """Return the reason why the self-test failed, or "" if it passed."""
    path, outcome = None, ""
    with contextlib.suppress(OSError, RuntimeError, UnicodeError):  # There may be no home folder.
        outcome = (path := _outcome_file()).read_text("utf-8")
    if not (outcome == _PASSED or outcome.startswith(("it ", "its "))):
        outcome, lasting = _run_selftest()
        if lasting and path:
            with contextlib.suppress(OSError):
                path.parent.mkdir(0o700, parents=True, exist_ok=True)
                files.write(path, outcome)
    if outcome == _PASSED:
        return ""
    again = f". To try again, delete {path}" if path and os.path.isfile(path) else ""
    return f"the self-test of the compiled path failed on this machine: {outcome}{again}"
