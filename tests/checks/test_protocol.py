"""A check is a function of a run, and joins the others by its place in one list."""

import numpy as np
import pytest

import spdelib as sp
from spdelib import _checks as checks
from spdelib._checks.run import first_of


def run_it(**options):
    problem = sp.Problem(q=0, u0="sqrt(2)*sin(pi*x)")
    return sp.temporal_errors(problem, "r", 3, [0.25], 0.125, 0.5, 1, scheme="aee", **options)


def test_a_check_on_final_states_sees_only_the_finest_level(monkeypatch):
    def check(run):
        assert (run.level.tau, run.duration) == (0.125, 0.5)
        yield f"the first mode is {run.final[0, 0]:.6f}"

    monkeypatch.setattr(checks, "ON_FINAL_STATES", [check])
    with pytest.warns(UserWarning, match=f"is {np.exp(-(np.pi**2) / 2):.6f}") as heard:
        run_it()
    assert [warning.filename for warning in heard] == [__file__]


def test_a_check_before_a_run_can_refuse_it(monkeypatch, tmp_path):
    def check(run):
        raise ValueError("refused")

    monkeypatch.setattr(checks, "BEFORE", [check])
    with pytest.raises(ValueError, match="refused"):
        run_it(checkpoint=tmp_path)
    assert not list(tmp_path.iterdir())


def test_of_joined_checks_only_the_first_that_finds_something_is_heard(monkeypatch):
    def fails(run):
        raise sp.BlowUpError("the check went where the run did not")

    joined = first_of(lambda run: [], fails, lambda run: ["first"], lambda run: ["second"])
    monkeypatch.setattr(checks, "ON_FINAL_STATES", [joined])
    with pytest.warns(UserWarning) as heard:
        run_it()
    assert [str(warning.message) for warning in heard] == ["first"]
