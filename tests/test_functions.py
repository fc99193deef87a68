import math

import numpy as np
import pytest
from conftest import PHI

import spdelib as sp


def final(f, **keywords):
    return sp.simulate(sp.Problem(f, u0="x"), 4, 2**-5, 0.25, 4, **keywords).coefficients[-1]


def overwriting(u):
    u *= 2
    return u


@pytest.mark.parametrize("precision", ["double", "mixed"])
@pytest.mark.parametrize(
    ("f", "formula"),
    [
        (lambda u: 1, "1"),
        (1, "1"),
        (lambda u: u, "u"),
        (overwriting, "2u"),
        (np.sin, "sin(u)"),
        (np.poly1d([2, 1]), "2u + 1"),
    ],
)
def test_a_callable_acts_like_its_formula(f, formula, precision):
    tolerance = 1e-13 if precision == "double" else 1e-6
    np.testing.assert_allclose(final(f, precision=precision), final(formula), atol=tolerance)


@pytest.mark.parametrize(
    "f",
    [
        math.sin,
        lambda u: u if u > 0 else 0,
        lambda u: u.mean(),
        lambda u: u[0],
        lambda u: 1j * u,
        lambda u: None,
        [1],
    ],
)
def test_an_f_that_is_not_pointwise_and_real_is_refused(f):
    with pytest.raises((TypeError, ValueError), match="^f "):
        sp.Problem(f)


@pytest.mark.parametrize(
    "phi",
    [
        lambda y: (y**2).sum(),
        lambda y: (y**2).sum(0),
        lambda y: y,
        lambda y: y[:, 0] - y[:, 0].mean(),
    ],
)
def test_a_phi_that_would_broadcast_is_refused_when_samples_equal_n(example, phi):
    with pytest.raises((TypeError, ValueError), match="^phi "):
        sp.expectation(example, phi, n=4, T=1, samples=4)


def test_several_test_functions_share_a_run(example):
    def clobbering(y):
        y **= 2
        return np.exp(-y.sum(1))

    results = sp.time_average(example, {"callable": clobbering, "formula": PHI}, 30, 2**-5, 1, 4)
    alone = sp.time_average(example, PHI, 30, 2**-5, 1, 4)
    assert [r.value for r in results.values()] == pytest.approx([alone.value] * 2, abs=1e-14)
