import math

import numpy as np
import pytest
from conftest import PHI, agrees
from scipy.integrate import solve_ivp

import spdelib as sp

ORDERS = {
    "ee": (0.5, 1),
    "lie": (0.5, 1),
    "aee": (1, 1),
    "etd2": (1.5, 2),
    "postprocessed": (1.5, 2),
}
AFFINE = sp.Problem("1 + 2u")
AFFINE_LIMIT = 0.90053628903  # from a separate implementation


def test_every_scheme_is_in_the_table():
    assert {name: scheme.orders for name, scheme in sp.SCHEMES.items()} == ORDERS


@pytest.mark.parametrize("scheme", ORDERS)
@pytest.mark.parametrize(("column", "q"), [(0, "1"), (1, "i^-2")])
def test_the_order_of_the_invariant_law(scheme, column, q):
    problem = AFFINE.replace(q=q)
    means = [
        sp.exact.law(problem, tau=2.0**-k, scheme=scheme).expectation(PHI) for k in (11, 12, 13)
    ]
    order = math.log2((means[0] - means[1]) / (means[1] - means[2]))
    assert order == pytest.approx(ORDERS[scheme][column], abs=0.06)


@pytest.mark.parametrize("scheme", ORDERS)
def test_the_limit_of_small_steps_is_the_equations(scheme):
    coarse, fine = (
        sp.exact.law(AFFINE, tau=2.0**-k, scheme=scheme).expectation(PHI) for k in (16, 17)
    )
    extrapolated = fine + (fine - coarse) / (2 ** ORDERS[scheme][0] - 1)
    assert extrapolated == pytest.approx(AFFINE_LIMIT, abs=2e-6)


@pytest.mark.parametrize(
    ("scheme", "variance"),
    [
        ("ee", lambda lam, tau: tau / np.expm1(2 * lam * tau)),
        ("lie", lambda lam, tau: 1 / (2 * lam + lam**2 * tau)),
        *[(name, lambda lam, tau: 1 / (2 * lam)) for name in ("aee", "etd2", "postprocessed")],
    ],
)
def test_sampled_variances_without_a_reaction(scheme, variance):
    y = sp.simulate(sp.Problem(), 3, 2**-5, 2, 20_000, scheme=scheme).coefficients[-1]
    expected = variance((np.pi * np.arange(1, 4)) ** 2, 2**-5)
    np.testing.assert_allclose(y.var(0), expected, rtol=0.05)  # five standard errors


@pytest.mark.parametrize("scheme", ORDERS)
def test_a_sampled_mean_fits_its_own_scheme_and_no_other(scheme):
    problem = sp.Problem(lambda u: 1 + 5 * u)  # a callable, so that the grid is used
    estimate = sp.time_average(problem, PHI, 6, 2**-2, 800, 1000, 5, scheme=scheme, workers=1)
    fits = [
        name
        for name in ORDERS
        if agrees(estimate, sp.exact.law(problem, 6, 2**-2, scheme=name).expectation(PHI))
    ]
    assert fits == [scheme]


@pytest.mark.parametrize(
    ("scheme", "order"), [("ee", 1), ("lie", 1), ("aee", 1), ("etd2", 2), ("postprocessed", 1)]
)
def test_without_noise_a_nonlinear_path_converges_to_an_ode_solvers(scheme, order):
    x = (np.arange(400) + 0.5) / 400
    sines = np.sqrt(2) * np.sin(np.pi * np.outer(x, [1, 2, 3]))

    def slope(t, y):
        u = sines @ y
        return -((np.pi * np.arange(1, 4)) ** 2) * y + sines.T @ (u - u**3) / 400

    truth = solve_ivp(slope, (0, 0.125), [2, 1, 0], "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
    problem = sp.Problem("u - u^3", 0, [2, 1])
    ends = [
        sp.simulate(problem, 3, 2.0**-k, 0.125, 1, scheme=scheme).coefficients[-1, 0]
        for k in (11, 12)
    ]
    coarse, fine = (np.linalg.norm(y - truth) for y in ends)
    assert math.log2(coarse / fine) == pytest.approx(order, abs=0.05)


def test_with_a_curved_f_etd2_keeps_its_order_and_postprocessed_does_not():
    names, taus = ["aee", "etd2", "postprocessed"], [2**-4, 2**-5, 2**-6]
    table = sp.temporal_errors(
        sp.Problem("5*cos(3*u)"),
        PHI,
        32,
        taus,
        2**-8,
        41,
        100,
        1,
        scheme=names,
        scheme_ref="etd2",
        workers=1,
        precision="mixed",
    )
    fits = {name: sp.fit_order(table[table["scheme"] == name]) for name in names}
    assert agrees(fits["aee"], 1, slack=0.15) and not agrees(fits["aee"], 1.5, slack=0.15)
    assert agrees(fits["etd2"], 1.5, slack=0.15) and not agrees(fits["etd2"], 1, slack=0.15)
    assert agrees(fits["postprocessed"], 0.5, slack=0.15) and not agrees(
        fits["postprocessed"], 1.5, slack=0.15
    )


@pytest.mark.parametrize("scheme", ["aee", "etd2"])
@pytest.mark.parametrize("precision", ["double", "mixed"])
def test_a_tiny_step_has_the_variance_q_tau(scheme, precision):
    paths = sp.simulate(
        sp.Problem("sin(u)", 3), 4, 1e-18, 1e-18, 5000, scheme=scheme, precision=precision
    )
    assert paths.coefficients[-1].var() / 3e-18 == pytest.approx(1, rel=0.05)


@pytest.mark.parametrize("scheme", ORDERS)
def test_a_huge_step_with_many_modes_stays_finite(example, scheme):
    assert np.isfinite(sp.simulate(example, 1024, 1, 2, 2, scheme=scheme).coefficients).all()


def test_skipping_inactive_modes_changes_nothing(example):
    class Unskipped(sp.Scheme):
        def coefficients(self, lam, tau):
            E = np.exp(-lam * tau)
            return {"decay": E, "gain": E * tau, "spread": E * math.sqrt(tau)}

    problem = example.replace(u0="pi*(1 - x)/2")
    ours, plain = (
        sp.simulate(problem, 64, 2**-6, 2**-4, 4, scheme=s, grid=256) for s in ("ee", Unskipped())
    )
    np.testing.assert_allclose(ours.coefficients, plain.coefficients, atol=1e-7)


def test_every_name_of_a_scheme_is_in_the_table():
    assert "implicit" in sp.SCHEMES and "ee" in sp.SCHEMES and "euler" not in sp.SCHEMES
    assert sp.SCHEMES.get("milstein") is sp.SCHEMES["milstein"] and sp.SCHEMES.get("euler") is None
