"""The tables in `spdelib/_compat/names`, and what `old_interfaces.py` adds to them."""

import importlib
import pickle
import tomllib
from dataclasses import replace
from unittest import mock

import cloudpickle
import numpy as np
import pytest
from conftest import ROOT, python

import spdelib as sp

TABLES = (ROOT / "spdelib" / "_compat" / "names").glob("*.toml")
PATHS = sorted(path for file in TABLES for path in tomllib.loads(file.read_text("utf-8")))


def test_every_name_of_every_old_path_leads_somewhere():
    assert len(PATHS) > 100
    for path in PATHS:
        module = importlib.import_module(f"spdelib.{path}")
        assert [n for n in getattr(module, "__all__", ()) if not hasattr(module, n)] == [], path


def test_an_old_path_offers_no_later_name():
    from spdelib.engine import level

    assert hasattr(level, "Level") and not hasattr(level, "Modes")
    with pytest.raises(ImportError):
        importlib.import_module("spdelib.engine.observers")


def test_setting_a_name_under_its_old_path_reaches_the_library(monkeypatch):
    from spdelib import ensemble, studies, verdicts
    from spdelib._engine import workers
    from spdelib.replication import verdicts as rules

    monkeypatch.setattr(verdicts, "FEWEST", 3)
    monkeypatch.setattr(ensemble, "SLICE", 0.5)
    assert (rules.FEWEST, workers.SLICE) == (3, 0.5) and "whole" in studies.__all__
    monkeypatch.undo()
    with mock.patch("spdelib.verdicts.FEWEST", 4):
        assert rules.FEWEST == 4 and "FEWEST" in dir(verdicts)
    assert verdicts.FEWEST == rules.FEWEST > 4


def test_a_program_that_drives_the_engine_by_its_old_names_gets_the_same_path():
    from spdelib.engine.chain import Chain
    from spdelib.engine.job import Job
    from spdelib.engine.kit import NUMPY
    from spdelib.engine.level import Level
    from spdelib.engine.solver import Block, advance

    problem = sp.Problem("t - u^3", q=0, u0="sin(pi*x)")
    level = Level.read(problem, 4, "1/4", "lie", {})
    assert (level.live, level.points(4), level.misread) == (4, level.quadrature.points(4), False)
    assert replace(level, until=2.0).until == 2 and not level.q.any()
    job = Job([level], 0.25, marks=[2], samples=1, seed=0, precision="double")
    chain, block = Chain(level, 0.25, 1, np.float64, kit=NUMPY), Block(job, 0, culprit=None)
    assert all(chain.step(np.zeros((4, 1)), t == 0, t) for t in (0, 0.25))
    block.run(9)
    state = advance(job, 0, None, 9, witnessed=False)
    truth = sp.simulate(problem, 4, 0.25, 0.5, 1, scheme="lie").coefficients[-1]
    for found in (chain.y.T, block.records[0], state["records"][0]):
        np.testing.assert_allclose(found, truth, atol=1e-12)


def test_a_call_with_a_checkpoint_loads_no_old_path(tmp_path):
    code = f"""if True:
    import sys, spdelib as sp
    sp.time_average(sp.Problem("u - u^3"), "r", 4, T=1, checkpoint={str(tmp_path)!r})
    print(*sys.modules)"""
    loaded = set(python("-c", code, check=True).stdout.split())
    assert not loaded & {"spdelib._compat.old_interfaces", *(f"spdelib.{p}" for p in PATHS)}


def test_an_old_job_checks_its_scheme_and_takes_its_old_keywords_in_replace():
    from spdelib.engine.job import Job
    from spdelib.engine.level import Level

    level = Level(sp.Problem(operator="lam - 30"), 4, 0.125, sp.SCHEMES["lie"])
    with pytest.raises(ValueError, match="loses the growth"):
        Job([level], 0.125, [8], 4, 0, "double")
    job = Job([replace(level, tau=2**-8)], 2**-8, [8], 4, 0, "double")
    assert replace(job, marks=[2, 4]).steps == 4


def test_an_old_module_can_travel_to_a_worker():
    from spdelib import basis, schemes

    assert pickle.loads(cloudpickle.dumps([basis, schemes])) == [basis, schemes]
