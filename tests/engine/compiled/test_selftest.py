"""A self-test in a child process decides whether kernels may run, once for a machine."""

import functools
import os
import sys

import pytest
from conftest import ROOT, python

import spdelib as sp
from spdelib._discrete.job import Job
from spdelib._discrete.level import Level
from spdelib._engine import choice

pytestmark = pytest.mark.skipif(bool(choice.obstacle()), reason=choice.obstacle())

RUN = """
import spdelib as sp
from spdelib._engine import ensemble
mean = sp.time_average(sp.Problem("sin(u)"), "r", 4, 2**-8, 16, 4)
print(f"{mean.value:.5f}", ensemble.seconds["compiled"] > 0)
"""
# Python runs this at its start. In the self-test's process, it stands for a faulty machine.
FAULTY = """
import os, signal, sys
if ".selftest" in str(sys.orig_argv):
    open(os.environ["SPDELIB_CACHE"] + ".trials", "a").write("x")
    {}
"""
WRONG = "from spdelib._engine.compiled.arithmetic import FUNCTIONS as F; F['tanh'] = F['arctan']"


@functools.cache
def output_of_numpy():
    return python("-W", "error", "-c", RUN, env=os.environ | {choice.ENGINE: "numpy"}).stdout


def machine(folder, fault):
    (folder / "sitecustomize.py").write_text(FAULTY.format(fault))
    path = os.pathsep.join([str(folder), str(ROOT)])  # The fault must import this very checkout.
    settings = {"PYTHONPATH": path, "SPDELIB_CACHE": str(folder / "cache")}

    def run(engine):
        return python("-W", "error", "-c", RUN, env=os.environ | settings | {choice.ENGINE: engine})

    return run, lambda: len((folder / "cache.trials").read_text())


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere it runs only when asked for")
@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        (WRONG, "functions in double precision differ from NumPy's"),
        ("os.kill(os.getpid(), signal.SIGILL)", "crashed with SIGILL"),
    ],
)
def test_a_failure_leaves_the_work_to_numpy_and_is_remembered(fault, reason, tmp_path):
    run, trials = machine(tmp_path, fault)
    assert run("auto").stdout == output_of_numpy() != ""
    said = run("compiled").stderr
    assert reason in said and trials() == 1
    os.remove(said.split("delete ")[-1].strip())
    assert reason in run("compiled").stderr and trials() == 2


@pytest.mark.slow
def test_a_success_is_remembered_but_not_an_interruption(tmp_path):
    run, trials = machine(tmp_path, "os.kill(os.getpid(), signal.SIGTERM)")
    assert "self-test" in run("compiled").stderr
    machine(tmp_path, "pass")
    assert run("compiled").stdout == run("compiled").stdout == output_of_numpy()[:8] + "True\n"
    assert trials() == 2


def test_what_a_script_has_put_on_its_path_does_no_harm(tmp_path):
    (tmp_path / "numpy.py").write_text("1/0")
    before = f"import sys, numpy; sys.path[:0] = [{str(tmp_path)!r}]; sys.path += [None]"
    settings = {"SPDELIB_CACHE": str(tmp_path / "cache"), choice.ENGINE: "compiled"}
    assert "True" in python("-c", before + RUN, env=os.environ | settings).stdout


@pytest.mark.parametrize("system", ["darwin", "win32"])
def test_on_other_systems_the_path_must_be_asked_for(system, example, monkeypatch):
    level = Level(example, 100, 2.0**-40, sp.SCHEMES["ee"])
    monkeypatch.setattr(choice, "sys", type("Other", (), {"platform": system}))
    for wanted, taken in [("auto", "numpy"), ("compiled", "compiled")]:
        monkeypatch.setenv(choice.ENGINE, wanted)
        assert choice.backend(Job([level], level.tau, [2000], 100, 0, "double")) == taken
