"""What the steps miss in time, and errors that grow: the right value, or a warning with a cure."""

import re

import numpy as np
import pytest

import spdelib as sp

N = {"q": 0, "boundary": "neumann"}
pytestmark = pytest.mark.filterwarnings("error")


def mass(problem, n=4, **options):
    return sp.expectation(problem, "integral(u)", n, samples=1, **options).value


def advised(caught):
    return float(re.findall(r"tau = ([\d.e-]*\d)", str(caught[0].message))[-1])


@pytest.mark.parametrize("precision", ["double", "mixed"])
@pytest.mark.parametrize("scheme", ["ee", "etd2"])
@pytest.mark.parametrize(
    ("f", "tau", "T"),
    [
        ("(t >= 0.6)*(t < 0.9)/0.3", 0.3, 1.5),
        ("10*(t > 0.2)*(t <= 0.3)", 0.1, 1),
        ("10*(t < 0.1)", 0.01, 0.2),
        ("mod(t, 0.2) < 0.1", 0.1, 2),
        (lambda u, t: 10.0 * (0.2 < t <= 0.3) + 0 * u, 0.1, 1),
    ],
)
def test_a_switch_at_a_step_falls_on_its_side(f, tau, T, scheme, precision, either_path):
    found = mass(sp.Problem(f, **N), tau=tau, T=T, scheme=scheme, precision=precision)
    assert found == pytest.approx(1, 1e-6)


@pytest.mark.parametrize(
    "f", ["500*(t > 0.301)*(t < 0.303)", "exp(-((t - 0.302)/1e-3)^2)/sqrt(pi)/1e-3"]
)
def test_a_pulse_between_the_steps_is_named_with_a_step_that_sees_it(f):
    problem = sp.Problem(f, **N)
    with pytest.warns(UserWarning, match="changes between the steps") as caught:
        mass(problem, T=0.5, bias=True)
    assert mass(problem, T=0.5, tau=advised(caught)) == pytest.approx(1, 0.05)


@pytest.mark.parametrize("f", ["sin(10*t)", "t < 0.31", "exp(-3*t)*u + t^2", "abs(t - 0.4)"])
def test_what_the_steps_follow_draws_no_warning(f):
    assert np.isfinite(mass(sp.Problem(f, **N), T=1))


def test_an_unstable_step_is_named_with_a_stable_one():
    problem = sp.Problem("-u_x", 0.01, diffusion=0.005, boundary="periodic")
    with pytest.warns(UserWarning, match="amplify modes which the equation damps") as caught:
        assert sp.expectation(problem, "r^2", T=2, samples=8).value > 10
    assert sp.expectation(problem, "r^2", tau=advised(caught), T=2, samples=8).value < 0.5


@pytest.mark.parametrize(
    "problem",
    [sp.Problem("15*u", u0="sin(pi*x)"), sp.Problem("15*(u - u^3)"), sp.Problem("-u*u_x")],
)
def test_growth_that_is_the_equations_own_draws_no_warning(problem):
    assert sp.expectation(problem, "r^2", 32, T=2, samples=8).value > 0


def front(u0, precision):
    problem = sp.Problem("u*(1 - u)", u0=u0, length=100, **N)
    return mass(problem, 512, T=20, scheme="etd2", precision=precision)


def test_errors_that_grow_ahead_of_a_front():
    with pytest.warns(
        UserWarning, match="the error of truncating u0 to n = 512 modes grows to the size of u"
    ):
        front("x < 10", "double")
    with pytest.warns(UserWarning, match="round-off grows .* precision = 'double'"):
        front("1/(1 + exp(x - 10))", "mixed")
    assert front("1/(1 + exp(x - 10))", "double") == pytest.approx(46.39, abs=0.01)


@pytest.mark.parametrize(
    ("problem", "T"),
    [
        (sp.Problem("5*u - u^3", u0="cos(pi*x)", **N), 20),
        (sp.Problem("30*u", 0, "sin(2*pi*x)"), 3),
    ],
)
def test_round_off_that_breaks_a_symmetry(problem, T):
    with pytest.warns(UserWarning, match="round-off grows to the size of u"):
        sp.expectation(problem, "r^2", 16, T=T, samples=1, scheme="etd2")


def test_a_blow_up_names_the_error_that_grew_before_it():
    problem = sp.Problem("u*(1 - u)", u0="x < 5", length=200, **N)
    with pytest.raises(sp.BlowUpError, match=r"But already by t = .* the error of truncating u0"):
        mass(problem, 128, tau=2**-4, T=50, scheme="etd2")
    with pytest.raises(sp.BlowUpError) as caught:
        mass(sp.Problem("u^2", u0=1, **N), T=2)
    assert "already" not in str(caught.value)


@pytest.mark.parametrize(
    ("f", "u0", "scheme", "truth"),
    [
        ("-200*u*(t < 0.25)", 1, "ee", 0),
        ("-300*tanh(u)", 1, "etd2", 0),
        ("80*(u - u^3)", 0.5, "etd2", 1),
    ],
)
def test_steps_that_overshoot_are_named_with_ones_that_do_not(f, u0, scheme, truth):
    problem = sp.Problem(f, u0=u0, **N)
    with pytest.warns(UserWarning, match="too long") as caught:
        assert abs(mass(problem, tau=2**-6, T=1, scheme=scheme) - truth) > 0.1
    assert mass(problem, tau=advised(caught), T=1, scheme=scheme) == pytest.approx(truth, abs=1e-6)


def test_a_steep_f_that_the_steps_follow_draws_no_warning():
    problem = sp.Problem("25*(u - u^3)", u0=0.5, **N)
    assert mass(problem, tau=2**-6, T=1, scheme="etd2") == pytest.approx(1)


def test_errors_that_grow_ahead_of_a_front_far_from_zero():
    def mean(u0):
        problem = sp.Problem("(u - 300)*(301 - u)", u0=f"300 + {u0}", length=100, **N)
        return mass(problem, 512, T=20, scheme="etd2") - 30000

    with pytest.warns(UserWarning, match="the error of truncating u0"):
        mean("(x < 10)")
    assert mean("1/(1 + exp(x - 10))") == pytest.approx(46.39, abs=0.01)
