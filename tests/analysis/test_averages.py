import math

import numpy as np
import pytest
from conftest import PHI, agrees

import spdelib as sp

# Means of exp(-r^2) under the invariant laws with n = 100, from a separate implementation.
MEANS = {
    ("1", "ee", -5): 0.948943,
    ("1", "ee", -6): 0.935168,
    ("1", "lie", -5): 0.928072,
    ("1", "lie", -6): 0.920593,
    ("i^-1.005", "ee", -5): 0.950408,
    ("i^-1.005", "ee", -6): 0.938959,
    ("i^-1.005", "lie", -5): 0.934677,
    ("i^-1.005", "lie", -6): 0.929573,
}


@pytest.mark.parametrize(("q", "scheme", "power"), MEANS)
def test_invariant_means_of_the_papers_example(example, q, scheme, power):
    problem, tau = example.replace(q=q), 2.0**power
    control = problem.replace(f="1 + 1.94u")
    rest = sp.time_average(problem, PHI, 100, tau, 10, 50, 2, minus=control, scheme=scheme)
    estimate = rest.affine(shift=sp.exact.law(control, 100, tau, scheme=scheme).expectation(PHI))
    fits = [key for key, mean in MEANS.items() if agrees(estimate, mean, slack=1e-5)]
    assert fits == [(q, scheme, power)]


def test_the_limits_of_table_2(example):
    estimates = sp.time_average(example, [PHI, "sin(r)", "cos(r)"], T=50, burn_in=2)
    for estimate, limit in zip(estimates, (0.93517, 0.2217, 0.96521), strict=True):
        assert estimate.stderr < 1e-3 and agrees(estimate, limit, slack=5e-5)


@pytest.mark.parametrize(("burn_in", "first"), [(0, 0), (0.3, 3), (0.25, 3), (1, 10)])
def test_a_time_average_takes_the_steps_from_burn_in(example, burn_in, first):
    means = np.exp(-(sp.simulate(example, 8, 0.1, 1, 5, 0.1).norms()[first:] ** 2)).mean(0)
    estimate = sp.time_average(example, PHI, 8, 0.1, 1, 5, burn_in)
    assert (estimate.value, estimate.stderr) == pytest.approx(
        (means.mean(), means.std(ddof=1) / 5**0.5)
    )


def test_a_running_average_is_a_time_average_at_each_time(example):
    table = sp.running_average(example, PHI, 8, 0.25, [2, 1], 5)
    expected = [sp.time_average(example, PHI, 8, 0.25, T, 5).value for T in (1, 2)]
    assert table["value"].tolist() == pytest.approx(expected)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_an_expectation_at_a_finite_time(dim):
    problem = sp.Problem(lambda u: 1 + 2 * u, "20/lam", 2, dim)
    estimate = sp.expectation(problem, PHI, 4, 2**-4, 2**-3, 1000, scheme="lie")
    laws = (sp.exact.law(problem, 4, 2**-4, 2**-3, scheme) for scheme in ("lie", "ee"))
    assert [agrees(estimate, law.expectation(PHI)) for law in laws] == [True, False]


def test_one_sample_has_a_value_and_no_false_precision(example):
    estimate = sp.expectation(example, PHI, T=1, samples=1)
    assert 0 < estimate.value < 1 and estimate.stderr == math.inf
    assert estimate.interval == (-math.inf, math.inf)


def test_two_times_that_differ_by_round_off_get_the_same_row(example):
    table = sp.running_average(example, "r^2", 4, 0.1, [0.3, 0.1 * 3], 4)
    assert list(table["value"]) == [sp.time_average(example, "r^2", 4, 0.1, 0.3, 4).value] * 2
