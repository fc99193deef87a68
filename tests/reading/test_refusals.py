"""A refusal appears under the user's own line, and every other error keeps its frames."""

import traceback

import pytest
from conftest import python

import spdelib as sp
from spdelib.display.notebook import Run

P = sp.Problem()
PATHS = sp.simulate(P, 2)


def frames(call, kind=(ValueError, TypeError, OSError)):
    with pytest.raises(kind) as caught:
        call()
    return [frame.name for frame in traceback.extract_tb(caught.value.__traceback__)][1:]


REFUSED = [
    lambda: sp.Problem("sni(u)"),
    lambda: sp.Problem("u ? 1"),
    lambda: P.replace(g="sni(u)"),
    lambda: sp.expectation(P, "sni(r)"),
    lambda: sp.time_average(P, "r", smaples=3),
    lambda: sp.simulate(sp.Problem(q=[1]), 4),
    lambda: sp.temporal_errors(P, "r", tau_ref="sni(1)"),
    lambda: sp.ergodic_limit(P, "sni(r)"),
    lambda: sp.exact.law(sp.Problem("sin(u)"), 4),
    lambda: sp.exact.law(P, 4).expectation("sni(r)"),
    lambda: sp.exact.gibbs(P, "sni(r)"),
    lambda: sp.fit_order([1, 2]),
    lambda: sp.plot_errors([1, 2]),
    lambda: sp.load(__file__),
    lambda: PATHS.observe("sni(r)"),
    lambda: PATHS.values(2),
    lambda: PATHS.save("."),
    lambda: Run(f="sni(u)"),
]


@pytest.mark.parametrize("call", REFUSED, ids=range(len(REFUSED)))
def test_a_refusal_shows_no_frame_of_the_library(call):
    assert frames(call) == ["<lambda>"]


def test_a_users_callable_keeps_its_frames():
    def raising(y):
        raise ValueError("mine")

    def calling_the_library(y):
        return PATHS.values(2)

    def unknown_name(y):
        return sni(y)  # noqa: F821

    for phi in (raising, calling_the_library, unknown_name):
        with pytest.raises(Exception) as caught:  # noqa: B017
            PATHS.observe(phi)
        assert f"in {phi.__name__}\n" in "".join(traceback.format_exception(caught.value))


def test_a_bug_keeps_its_frames(monkeypatch):
    monkeypatch.setattr("spdelib._reading.inputs.steps", lambda: None)  # too few arguments
    assert "simulate" in frames(lambda: sp.simulate(P), TypeError)


@pytest.mark.slow
def test_the_development_mode_of_python_shows_every_frame():
    program = "import spdelib as sp; sp.simulate(sp.Problem(), 'sni(1)')"
    assert "grammar.py" in python("-X", "dev", "-c", program).stderr
