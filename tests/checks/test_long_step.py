"""A scheme that is far from its equation draws a warning, whose remedy gives the true value."""

import re

import numpy as np
import pytest

import spdelib as sp

pytestmark = pytest.mark.filterwarnings("error")
ONE_BROWNIAN_MOTION = {"covariance": 1, "boundary": "neumann"}


def advised(caught):
    return float(re.findall(r"tau = ([\d.e-]*\d)", str(caught[0].message))[-1])


class CrankNicolson(sp.Scheme):
    def coefficients(self, lam, tau):
        R = 1 / (1 + lam * tau / 2)
        return {"decay": 2 * R - 1, "gain": R * tau, "spread": R * tau**0.5}


@pytest.mark.parametrize("shift", [0, 300])
def test_an_implicit_step_beyond_a_pole(shift):
    v = f"(u - {shift})"
    problem = sp.Problem(f"-50*{v}/(0.01 + {v})", 0, shift + 1, boundary=(shift + 1, shift + 1))

    def middle(tau):
        return sp.expectation(problem, "u(0.5)", 32, tau, 0.125, 1, scheme="implicit").value - shift

    with pytest.warns(UserWarning, match="too long .* has a pole") as caught:
        assert middle(2**-6) < -1
    assert middle(advised(caught)) == pytest.approx(0, abs=2e-4)  # 32 modes allow no less.


def test_an_implicit_step_holds_a_state_that_the_equation_leaves():
    def final(u0, tau=2**-6):
        problem = sp.Problem("200*(u - u^3)", 0, u0, boundary="neumann")
        return sp.expectation(problem, "u(0.5)", 2, tau, 0.125, 1, scheme="implicit").value

    with pytest.warns(UserWarning, match="turns into decay") as caught:
        assert abs(final(0.01)) < 0.01
    assert [final(0.01, advised(caught)), final(0), final(0.9)] == pytest.approx([1, 0, 1], 1e-5)


def test_taming_at_typical_states():
    def middle(f, tau=2**-7):
        return sp.time_average(
            sp.Problem(f), "u(0.5)", 32, tau, 2, 8, 1, scheme="etd2", tamed=True
        ).value

    true = 1 - 1 / np.cosh(0.5)  # The mean solves u'' + 1 - u = 0, times the source.
    with pytest.warns(UserWarning, match="taming changes the drift at typical states") as caught:
        assert middle("200 - u") < 0.7 * 200 * true
    assert middle("200 - u", advised(caught)) == pytest.approx(200 * true, 0.02)
    assert middle("20 - u") == pytest.approx(20 * true, 0.15)


def test_taming_of_a_drift_that_only_the_noise_keeps_large():
    with pytest.warns(UserWarning, match="typical states"):
        sp.expectation(sp.Problem("-20*u", 1e4), "r^2", 16, T=1, scheme="aee", tamed=True)


def test_taming_on_the_way_matters_only_if_the_path_does_not_catch_up():
    def mean(f, T):
        problem = sp.Problem(f, 0, boundary="neumann")
        return sp.expectation(problem, "integral(u)", 2, T=T, samples=1, tamed=True).value

    with pytest.warns(UserWarning, match="taming shortens the steps"):
        assert mean("500*(t < 0.125)", 0.25) < 0.2 * 500 / 8
    assert mean("200 - 20*u", 1) == pytest.approx(10)


@pytest.mark.parametrize("scheme", ["trapezoidal", CrankNicolson()])
@pytest.mark.parametrize(("end", "q"), [(0, 0), (0, 1e-3), (300, 0)])
def test_high_modes_that_ring(scheme, end, q):
    problem = sp.Problem(0, q, end + 1, boundary=(end, end))
    with pytest.warns(UserWarning, match="the high modes ring"):
        assert sp.expectation(problem, "max(u)", T=1, samples=4, scheme=scheme).value > end + 0.3


def test_ringing_that_is_the_noise_or_has_died_away_draws_no_warning():
    white = sp.Problem("sin(u)")
    first = sp.simulate(white, T=1, scheme="trapezoidal")
    sp.simulate(white, T=2, save_every=2**-6, start=first, scheme="trapezoidal")
    found = sp.expectation(sp.Problem(0, 0, 1), "max(u)", 100, 2**-10, 1, 1, scheme="trapezoidal")
    assert found.value == pytest.approx(4 / np.pi * np.exp(-(np.pi**2)), 1e-3)


def test_transport_that_gains_the_energy_which_diffusion_should_take():
    problem = sp.Problem("-u_x", 0, "sin(2*pi*x)", diffusion=0.02, boundary="periodic")
    with pytest.warns(UserWarning, match="too long") as caught:
        assert sp.expectation(problem, "r^2", 5, 2**-4, 2, 1, scheme="lie").value > 1
    found = sp.expectation(problem, "r", 5, advised(caught), 2, 1, scheme="lie").value
    assert found == pytest.approx(np.exp(-0.16 * np.pi**2) / np.sqrt(2), 0.2)


@pytest.mark.parametrize("scheme", ["ee", "lie", "implicit", "splitting", "milstein"])
@pytest.mark.parametrize("tau", [2**-3, 2**-6])
def test_the_ordinary_error_of_a_scheme_draws_no_warning(example, scheme, tau):
    assert sp.expectation(example, "r^2", 16, tau, 1, 4, scheme=scheme, tamed=True).value > 0


def square(g, u0=0, scheme="milstein"):
    problem = sp.Problem(g=g, u0=u0, **ONE_BROWNIAN_MOTION)
    return sp.expectation(problem, "r^2", 2, T=1, samples=400, scheme=scheme)


@pytest.mark.parametrize(
    ("g", "u0"), [("1 + (u > 0)", 0), ("1 + 0.05*(u > 300)", 300), (lambda u: 2 + np.sign(u), 0)]
)
def test_milstein_refuses_a_jump_of_g_at_the_start(g, u0):
    with pytest.raises(ValueError, match=f"jumps near u = {u0},.* Use ee"):
        square(g, u0)


def test_the_scheme_that_is_advised_for_a_jump_of_g_gives_a_possible_value():
    assert 1 < square("1 + (u > 0)", scheme="ee").value < 4  # Itô's isometry, as 1 <= g <= 2.


@pytest.mark.parametrize(("g", "u0"), [("1 + (u > 0)", 0.3), ("1.5 + tanh(1000*u)/2", 0)])
def test_milstein_warns_of_a_steep_g_that_the_paths_meet(g, u0):
    with pytest.warns(UserWarning, match="jumps near u = 0,"):
        square(g, u0)


def test_milstein_warns_where_its_term_outweighs_rough_noise():
    with pytest.warns(UserWarning, match="times the variance of the noise"):
        sp.expectation(sp.Problem(g="3*u", u0="sin(pi*x)"), "r^2", T=2**-4, scheme="milstein")


@pytest.mark.parametrize(
    ("g", "u0", "true"),
    [
        ("u/2", 1, np.exp(0.25)),
        ("u", 0, 0),
        ("sqrt(abs(u))", 4, 20),
        ("sqrt(1 + u^2)/2", 0, np.exp(0.25) - 1),
        ("1 + (u > 20)", 0, 1),
    ],
)
def test_milstein_follows_a_g_that_is_smooth_where_the_paths_go(g, u0, true):
    found = square(g, u0)
    assert abs(found.value - true) <= 5 * found.stderr


class ExplicitEuler(sp.Scheme):
    def advance(self, y, step):
        return y + step.tau * (step.F(y) - step.lam * y) + step.noise(y)


class AdamsBashforth(sp.Scheme):
    def advance(self, y, step):
        F = step.F(y)
        before, step.memory["F"] = step.memory.get("F", F), F
        return (y + step.tau * (3 * F - before) / 2 + step.noise(y)) / (1 + step.tau * step.lam)


@pytest.mark.parametrize(
    ("problem", "scheme"),
    [
        (sp.Problem("-u", diffusion=0.0515), ExplicitEuler()),
        (sp.Problem("-72*u"), AdamsBashforth()),
        (sp.Problem("-30*u", "lam", operator="lam^2", mobility="lam"), "trapezoidal"),
    ],
)
def test_a_scheme_that_is_unstable_where_the_equation_is_not(problem, scheme):
    true = sp.exact.law(problem, n=16).expectation("r^2")
    with pytest.warns(UserWarning, match="modes which the equation damps"):
        assert sp.expectation(problem, "r^2", 16, T=4, samples=4, scheme=scheme).value > 10 * true


def test_the_step_that_is_advised_makes_an_explicit_scheme_stable():
    def middle(tau, T):
        problem = sp.Problem(0, 0, 1)
        return sp.expectation(problem, "u(0.5)", 64, tau, T, 1, scheme=ExplicitEuler()).value

    with pytest.warns(UserWarning, match="amplifies") as caught:
        middle(0.1, 0.3)
    assert middle(advised(caught), 0.1) == pytest.approx(4 / np.pi * np.exp(-(np.pi**2) / 10), 1e-3)


def well_mixed(f, u0, q=0, **options):
    problem = sp.Problem(f, q, u0, boundary="neumann")
    return sp.expectation(problem, "integral(u)", 4, samples=4, **options).value


@pytest.mark.parametrize("scheme", ["ee", "etd2"])
def test_an_explicit_step_leaps_over_a_pole(scheme):
    with pytest.warns(UserWarning, match="overshoot") as caught:
        assert well_mixed("-10*u/(0.02 + u)", 1, T=0.25, scheme=scheme) < -1
    found = well_mixed("-10*u/(0.02 + u)", 1, T=0.25, tau=advised(caught), scheme=scheme)
    assert found == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("scheme", ["ee", "etd2"])
def test_a_step_that_is_only_just_stable(scheme):
    with pytest.warns(UserWarning, match="overshoot"):
        assert well_mixed("-120*(u - 300)", 350, T=0.125, scheme=scheme) > 310
    with pytest.warns(UserWarning, match="overshoot"):  # The variance is 16 times off.
        well_mixed("-120*u", 0, 1, T=4, scheme=scheme)


def test_an_implicit_step_exaggerates_growth():
    with pytest.warns(UserWarning, match="exaggerates"):
        assert well_mixed("5*u", 1, T=1, tau=1 / 8, scheme="implicit") > 10 * np.exp(5)


def test_a_step_of_ee_erases_a_source_in_a_short_rod():
    rod = sp.Problem(1000, 0, 300, diffusion=1e-4, length=1e-3, boundary=(300, 300))
    with pytest.warns(UserWarning, match="erases .* Use etd2"):
        assert sp.expectation(rod, "u(5e-4)", T=1, samples=1).value < 300.01
    found = sp.expectation(rod, "u(5e-4)", T=1, samples=1, scheme="etd2")
    assert found.value == pytest.approx(301.25, abs=1e-4)  # The rise is f L^2 / (8 D).


def test_a_jump_of_f_is_not_taken_for_a_pole():
    assert abs(well_mixed("-5*sign(u)", 0, 1, T=1)) < 0.5
