import functools
import os
import re
import subprocess
import sys
import time
from pathlib import Path
from unittest import mock

import matplotlib
import nbformat
import numpy as np
import psutil
import pytest
from hypothesis import settings

import spdelib as sp
from spdelib._engine import choice

ROOT = Path(__file__).parent.parent
SAMPLES = ROOT / "tests" / "samples"
PAGES = [ROOT / "README.md", *sorted([*ROOT.glob("docs/*.md"), *ROOT.glob("notebooks/*.ipynb")])]
PHI = "exp(-r^2)"
KEPT = {"SPDELIB_ENGINE", "SPDELIB_CACHE"}

os.environ["SPDELIB_CACHE"] = str(ROOT / ".kernel_cache")
matplotlib.use("agg")  # in this process alone, as a kernel chooses its own

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture
def example():
    return sp.Problem("1 + u + sin(u)", u0="sqrt(2)*sin(pi*x)")


@pytest.fixture(autouse=True)
def plain_environment(monkeypatch):
    """SPDELIB_ENGINE stays, so that the whole suite can be run on either path."""
    for name in {name for name in os.environ if name.startswith("SPDELIB_")} - KEPT:
        monkeypatch.delenv(name)


@pytest.fixture(params=["numpy", "compiled"])
def either_path(request, monkeypatch):
    if request.param == "compiled" and choice.obstacle():
        pytest.skip(choice.obstacle())
    monkeypatch.setenv(choice.ENGINE, request.param)
    return request.param


@functools.cache
def round_off():
    """How far the two paths may part. On some processors, NumPy's normals round in another way."""
    found = []
    for engine in ("numpy", "compiled"):
        with mock.patch.dict(os.environ, {choice.ENGINE: engine}):
            found.append(sp.simulate(sp.Problem(), 99, 2**-20, 2**-20, 8).coefficients)
    return 1e-12 if np.allclose(*found, rtol=1e-12, atol=0) else 3e-6


class Euler(sp.Scheme):
    """lie, written with advance."""

    def advance(self, y, step):
        return (y + step.tau * step.F(y) + step.noise(y)) / (1 + step.tau * step.lam)


def agrees(estimate, truth, slack=0.0):
    """True for all but about one seed in 100,000, if the truth is the mean."""
    return abs(estimate.value - truth) <= estimate.margin(1 - 1e-5) + slack


def python(*arguments, **keywords):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, encoding="utf-8", **keywords)


@functools.cache
def prose(page):
    """The Markdown of a page of the manual, or of a notebook."""
    if page.suffix == ".md":
        return page.read_text("utf-8")
    cells = nbformat.read(page, 4).cells
    return "\n\n".join(cell.source for cell in cells if cell.cell_type == "markdown")


def section_links():
    """The page and the anchor of each section to which a page or a chapter links."""
    return sorted(
        {
            ((page.parent / file).resolve() if file else page, anchor)
            for page in PAGES
            for file, anchor in re.findall(r"\]\(([\w./-]*)#([^)]*)\)", prose(page))
        }
    )


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return result


def ended(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
