"""An interval claims no more than the samples show."""

import math
import warnings

import numpy as np
import pytest
from conftest import PHI
from scipy.stats import norm

import spdelib as sp
from spdelib._analysis.tails import Tails
from spdelib._discrete.level import Level
from spdelib._reading.observables import Observable

FREE = sp.Problem()


def holds(estimate, truth):
    return estimate.interval[0] <= truth <= estimate.interval[1]


def test_an_event_that_no_sample_shows():
    estimate = sp.expectation(FREE, "r>0.7", scheme="aee", T=2)
    assert holds(estimate, 0.0027) and estimate.margin() < 0.06
    assert sp.time_average(FREE, "r > 2", 4, T=1).stderr > 0
    assert (sp.running_average(FREE, "r > 2", 4, times=[1, 2])["stderr"] > 0).all()
    assert (sp.temporal_errors(FREE, "r > 2", 4, T=1)["stderr"] > 0).all()
    assert sp.expectation(FREE, lambda y: y[:, 6] > 0.2, 8, T=1, scheme="aee").stderr > 0
    assert sp.Estimate.of([0, 0, 0]).stderr == math.inf


def test_what_is_deterministic_has_no_width(example):
    assert sp.expectation(example.replace(q=0), "r > 2", 4, T=1).stderr == 0
    assert sp.expectation(example.replace(q=0), "r", 4, T=1, samples=100).stderr == 0
    assert sp.expectation(example, "3", 4, T=1).stderr == 0
    assert sp.time_average(example, PHI, 4, T=1, minus=example).stderr == 0
    assert sp.spatial_errors(FREE, lambda y: y[:, 0], 2, 4, T=1)["stderr"][0] == 0
    assert sp.ergodic_limit(sp.Problem("1", 0), "r^2", 1e-3).value == pytest.approx(
        1 / 120, abs=1e-6
    )


@pytest.mark.parametrize("phi", [PHI, "r^2", "sin(r)", "r > 0.25"])
def test_an_ordinary_interval_is_students(example, phi):
    formula = sp.Problem(phi.replace("r", "u")).reaction
    for seed in range(10):
        values = formula(sp.simulate(example, 8, 0.25, 1, 100, scheme="aee", seed=seed).norms()[-1])
        found = sp.expectation(example, phi, 8, 0.25, 1, 100, scheme="aee", seed=seed)
        assert found.stderr == pytest.approx(values.std(ddof=1) / 10)


def square_exponential(mean, share_of_critical):
    """The part of E exp(c z^2) in the rarest share of a normal z."""
    return lambda share: 2 * mean * norm.sf(norm.isf(share / 2) * (1 - share_of_critical) ** 0.5)


def lognormal(sigma):
    return lambda share: math.exp(sigma**2 / 2) * norm.sf(norm.isf(share) - sigma)


@pytest.mark.parametrize(
    ("problem", "phi", "part"),
    [
        (FREE, "exp(8.5r^2)", square_exponential(3.606, 8.5 / math.pi**2)),
        (FREE, "exp(3.5u(0.5)^2)", square_exponential(8**0.5, 3.5 / 4)),
        (FREE, "exp(10u(0.5))", lognormal(10 / 8**0.5)),
        (sp.Problem("-400u"), "exp(30u(0.5))", lognormal(30 / 80**0.5)),
    ],
    ids=["one mode", "a point", "lognormal", "many modes"],
)
def test_the_allowance_covers_the_part_of_a_mean_that_samples_miss(problem, phi, part):
    tails = Tails(Level(problem, 4, 1.0, sp.SCHEMES["etd2"]), Observable(phi), whole=True)
    for samples in (1e3, 1e6, 1e9):
        assert 1 < tails.unseen(samples) / part(1 / samples) < 5


def test_a_tail_that_has_had_no_time_to_grow_leaves_a_narrow_bar():
    assert sp.expectation(FREE, "exp(10r^2)", 4, 0.005, 0.01, scheme="aee").stderr < 0.1


@pytest.mark.parametrize(
    ("phi", "cause"),
    [
        ("exp(9r^2)", "too heavy"),
        ("exp(3.9u(0.5)^2)", "too heavy"),
        ("log(-1 - r)", "not defined on any state"),
        ("exp(10r^2)", "too heavy"),
        ("1/|r - 0.3|", "too heavy"),
        (lambda y: 1 / np.abs(y[:, 0]), "too heavy"),
        ("1e12(r > 1.5)", "too rare"),
        ("r > 1000", "too rare"),
    ],
)
def test_a_limit_that_samples_cannot_reach_is_refused(phi, cause):
    with pytest.raises(sp.LimitError, match=cause):
        sp.ergodic_limit(FREE, phi, 0.3)


@pytest.mark.parametrize("f", ["u - u^3", lambda u: u - u**3])
@pytest.mark.parametrize("u0", [0, 1])
def test_a_time_average_in_one_well_warns(f, u0):
    with pytest.warns(UserWarning, match="not mixed by T = 20"):
        sp.time_average(
            sp.Problem(f, 0.01, u0, diffusion=0.01), lambda y: y[:, 0], 16, T=20, samples=10
        )


@pytest.mark.parametrize("f", ["1 + u + sin(u)", "15(u - u^3)", "5cos(3u)"])
def test_a_time_average_that_mixes_does_not(f):
    with warnings.catch_warnings(action="error"):
        assert 0 < sp.time_average(sp.Problem(f), PHI, 8, T=20, samples=4, tamed=True).value < 1


@pytest.mark.parametrize(
    "problem",
    [
        sp.Problem("100", 1e-4),
        sp.Problem("u - u^3", "exp(-10lam)/100", 0, 2, 0.02, (16, 6), boundary="neumann"),
    ],
)
def test_a_narrow_law_far_from_zero_is_not_taken_for_a_heavy_tail(problem):
    assert Tails(Level(problem, 8, 1.0, sp.SCHEMES["ee"]), Observable("r^2")).ordinary


def test_a_noise_that_vanishes_at_the_ends_of_a_range_is_not_taken_for_a_heavy_tail():
    problem = sp.Problem("0.5 - u", g="sqrt(max(u*(1 - u), 0))", boundary="neumann")
    assert not Tails(Level(problem, 4, 1.0, sp.SCHEMES["ee"]), Observable(PHI)).divergent
    heavy = sp.Problem("1 - u", g="2u", covariance=1, boundary="periodic")  # a power law of 1.5
    assert Tails(Level(heavy, 4, 1.0, sp.SCHEMES["ee"]), Observable("r^2")).divergent
