"""Multiplicative and correlated noise, and strong errors."""

import math

import numpy as np
import pytest
from conftest import agrees

import spdelib as sp
from spdelib._engine import workers
from spdelib.replication.comparison import estimates

SCHEMES = ["ee", "lie", "aee", "etd2"]


@pytest.mark.parametrize("scheme", SCHEMES)
def test_multiplicative_noise_is_itos(scheme):
    """One Brownian motion times u on a circle: geometric Brownian motion."""
    problem = sp.Problem(u0=1, g=lambda u, t: u / 2, covariance=1, boundary="periodic")
    mean, square = sp.expectation(problem, ["u(0.3)", "r^2"], 3, 2**-5, 1, 4000, scheme=scheme)
    assert agrees(mean, 1) and not agrees(mean, math.exp(1 / 8))
    assert agrees(square, (1 + 2**-7) ** 32)


def test_the_heat_equation_with_multiplicative_white_noise():
    problem = sp.Problem(u0="sin(pi*x)", g="0.4u")
    found = sp.expectation(problem, "r^2", 16, 2**-8, 0.5, 3000, scheme="aee", workers=1)
    assert agrees(found, 2.934e-5, slack=3e-7) and not agrees(found, math.exp(-(np.pi**2)) / 2)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("noise", [{}, {"covariance": "exp(-d)"}])
def test_a_g_that_does_not_vary_is_a_factor(scheme, noise):
    if noise and scheme in ("aee", "etd2"):
        scheme = "lie"  # convolutions are correlated otherwise than increments
    runs = (
        sp.simulate(sp.Problem("sin(u)", g=g, **noise), 6, scheme=scheme) for g in (-2, "0u - 2")
    )
    np.testing.assert_allclose(*(paths.coefficients for paths in runs), atol=1e-9)


def test_a_kernel_in_the_basis():
    bridge = sp.Problem(covariance=lambda x, y: np.minimum(x, y) - x * y)
    np.testing.assert_allclose(
        bridge.noise_covariance(40), np.diag(1 / bridge.eigenvalues(40)), atol=1e-13
    )
    k = np.array([0, 1, 1, 2, 2])
    circle = 10 * (1 - (-1.0) ** k * math.exp(-2.5)) / (25 + (2 * np.pi * k) ** 2)
    found = sp.Problem(covariance="exp(-d/0.2)", boundary="periodic").noise_covariance(5)
    np.testing.assert_allclose(found, np.diag(circle), atol=1e-12)


@pytest.mark.parametrize("scheme", list(sp.SCHEMES))
def test_correlated_noise_has_the_law_of_its_scheme_on_coupled_levels(scheme):
    problem = sp.Problem("1 + 2u", covariance="4exp(-d/0.2)")
    table = sp.temporal_errors(problem, "u(0.2)^2", 6, 2**-3, 2**-5, 40, 200, 2, scheme=scheme)
    coarse, fine = (
        sp.exact.law(problem, 6, tau, scheme=scheme).expectation("u(0.2)^2")
        for tau in (2**-3, 2**-5)
    )
    assert agrees(estimates(table, "tau")[2**-3], coarse - fine)


def test_giles_example_and_an_exponential_kernel():
    assert agrees(
        sp.expectation(sp.Problem(covariance=100), "r^2", 16, 2**-3, 0.25, 10**4, scheme="aee"),
        4.137134,
    )
    assert agrees(
        sp.time_average(
            sp.Problem(covariance="exp(-d/0.2)"), "r^2", 32, 1, 100, burn_in=1, scheme="aee"
        ),
        0.0197441,
    )


def test_correlated_convolutions_merge_exactly():
    table = sp.strong_errors(
        sp.Problem(covariance=1), 8, [0.5, 0.25], tau_ref=2**-5, samples=4, scheme="aee"
    )
    assert table["error"].max() < 1e-13


def test_strong_errors_against_the_exact_solution():
    table = sp.strong_errors(
        sp.Problem(),
        64,
        [2**-6],
        64,
        2**-12,
        0.5,
        100,
        0.25,
        scheme=["ee", "lie"],
        scheme_ref="aee",
    )
    ee, lie = estimates(table, "scheme").values()
    assert (
        agrees(ee, 0.128121, slack=3e-4)
        and agrees(lie, 0.106525, slack=3e-4)
        and not agrees(ee, 0.106525)
    )


@pytest.mark.parametrize("scheme", ["ee", "lie"])
def test_the_strong_orders_for_white_noise(example, scheme):
    run = {"T": 0.25, "samples": 16, "scheme": scheme, "scheme_ref": "aee", "workers": 1}
    steps = sp.strong_errors(
        example, 128, 2.0 ** -np.arange(6, 10), tau_ref=2**-12, burn_in=0.125, **run
    )
    run |= {"T": 2**-6, "scheme_ref": scheme}
    modes = sp.strong_errors(example, [4, 8, 16], 2**-17, 128, burn_in=2**-7, **run)
    assert agrees(sp.fit_order(steps), 0.25, slack=0.04) and agrees(
        sp.fit_order(modes), 0.5, slack=0.1
    )
    assert list(steps) == ["tau", "error", "stderr"] and list(modes) == ["n", "error", "stderr"]


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("noise", [{"q": "i^-4"}, {"covariance": "exp(-d^2)"}])
def test_levels_with_multiplicative_noise_converge_to_each_other(scheme, noise):
    problem = sp.Problem("-u*u_x", u0="sin(pi*x)", g="1 + u", **noise)
    run = {"T": 0.125, "samples": 16, "scheme": scheme, "scheme_ref": "lie"}
    steps = sp.strong_errors(problem, 8, [2**-5, 2**-9], tau_ref=2**-12, **run)["error"]
    modes = sp.strong_errors(problem, [2, 12], 2**-12, 24, **run)["error"]
    assert steps[1] < steps[0] / 3 and modes[1] < modes[0] / 3


EVERYTHING = {"u0": "x", "g": "1 + t*u/4", "covariance": "exp(-d)", "boundary": (-1, 1)}


def study(problem, **options):
    return sp.temporal_errors(
        problem, "max(u) + u(0.3)", 6, [2**-4], 2**-7, 2, 8, blocks=2, scheme="etd2", **options
    )


@pytest.mark.slow
@pytest.mark.parametrize("callables", [False, True])
def test_features_combine_with_workers_pauses_and_mixed_precision(callables, monkeypatch, tmp_path):
    whole = study(problem := sp.Problem("x*sin(t) - u*u_x", **EVERYTHING))
    if callables:
        problem = problem.replace(
            f=lambda u, u_x, x, t: x * math.sin(t) - u * u_x,
            g=lambda u, t: 1 + t * u / 4,
            covariance=lambda x, y: np.exp(-np.abs(x - y)),
        )
    monkeypatch.setattr(workers, "SLICE", 0)
    for options in (
        {"workers": 2},
        {"checkpoint": tmp_path},
        {"checkpoint": tmp_path},
        {"precision": "mixed"},
    ):
        np.testing.assert_allclose(
            study(problem, **options), whole, atol=1e-5 if "precision" in options else 1e-8
        )


def test_each_part_of_a_problem_has_its_own_checkpoints(tmp_path):
    base = sp.Problem("-u", **EVERYTHING)
    changes = [{}, {"g": "1 + u/4"}, {"covariance": "exp(-2d)"}, {"boundary": (-1, 2)}, {"q": 1}]
    changes += [{"boundary": name} for name in ("dirichlet", "neumann", "periodic")]
    for change in changes:
        assert study(base.replace(**change), checkpoint=tmp_path).equals(
            study(base.replace(**change))
        )
    phis = ["u(0.2)", "u(0.3)", "max(u)", "min(u)", "integral(u)", "integral(u^2)"]
    assert len({sp.expectation(base, phi, 4, T=1, checkpoint=tmp_path).value for phi in phis}) == 6
    weak = sp.temporal_errors(base, "r^2", 4, [0.5], 0.25, 1, checkpoint=tmp_path)
    strong = sp.strong_errors(base, 4, [0.5], 4, 0.25, 1, checkpoint=tmp_path)
    assert strong.equals(sp.strong_errors(base, 4, [0.5], 4, 0.25, 1)) and not strong.equals(weak)
