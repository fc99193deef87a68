import math

import numpy as np
import pytest
from conftest import PHI
from hypothesis import given, settings
from hypothesis import strategies as st

import spdelib as sp


@pytest.mark.parametrize(
    ("f", "phi", "value", "digits"),
    [  # from a separate implementation
        ("0", PHI, 0.92245223629, 10),
        ("0", "r^2", 1 / 12, 10),
        ("1 + 2u", PHI, 0.90053628903, 10),
        ("1 + u + sin(u)", PHI, 0.90113948667, 10),
        ("1 + u + sin(u)", "r^2", 0.10939155, 8),
        ("u - u^3", PHI, 0.91907867914, 10),
        ("u - u^3", "r^2", 0.08728322, 8),
        ("15(u - u^3)", PHI, 0.82763843473, 10),
        ("15(u - u^3)", "r^2", 0.20012401, 8),
    ],
)
def test_gibbs(f, phi, value, digits):
    assert sp.exact.gibbs(sp.Problem(f), phi) == pytest.approx(value, abs=10.0**-digits)


@settings(max_examples=8)
@given(*[st.floats(0.5, 1.5)] * 4, st.floats(-3, 1))
def test_gibbs_and_the_gaussian_law_against_the_formula_for_a_bridge(q, diffusion, length, s, a):
    def kernel(c):  # the product of 1 + c/lam over all modes
        z = length * np.sqrt(complex(c / diffusion))
        return np.sinc(1j * z / np.pi).real

    problem, phi = sp.Problem(f"{a!r}*u", q, 0, 1, diffusion, length), f"exp(-{s!r}*r^2)"
    expected = math.sqrt(kernel(-a) / kernel(s * q - a))
    assert sp.exact.gibbs(problem, phi) == pytest.approx(expected, abs=1e-9)
    assert sp.exact.law(problem).expectation(phi) == pytest.approx(expected, abs=1e-9)


def test_the_law_at_a_finite_time():
    law, rate = sp.exact.law(sp.Problem("3 + 12u", 2, [5]), n=1, T=0.5), np.pi**2 - 12
    forced = 3 * 2 * math.sqrt(2) / np.pi * -math.expm1(-rate / 2) / rate
    assert law.mean[0] == pytest.approx(5 * math.exp(-rate / 2) + forced)
    assert law.variance[0] == pytest.approx(-math.expm1(-rate) / rate)


def test_all_modes_of_the_square():
    # The sum of (i^2 + j^2)^-2 over i, j >= 1 is zeta(2) G - zeta(4), with Catalan's constant G.
    expected = (np.pi**2 / 6 * 0.915965594177219 - np.pi**4 / 90) / (2 * np.pi**4)
    law = sp.exact.law(sp.Problem(q="1/lam", dim=2))
    assert law.expectation("r^2") == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: sp.exact.gibbs(sp.Problem(q="1/i"), PHI), "constant q"),
        (lambda: sp.exact.gibbs(sp.Problem(), "sin(r)"), "no exact value"),
        (lambda: sp.exact.gibbs(sp.Problem("12u"), PHI), "no invariant law"),
        (lambda: sp.exact.law(sp.Problem("12u"), 4), "need not settle"),
        (lambda: sp.exact.law(sp.Problem("sin(u)"), 4), "affine"),
    ],
)
def test_no_exact_value_is_made_up(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


@pytest.mark.parametrize(
    ("arguments", "phi", "value"),
    [  # closed forms, or from a separate implementation
        ({"f": "-u", "boundary": "neumann"}, "r^2", (1 + 1 / math.tanh(1)) / 4),
        ({"f": "-u", "boundary": "periodic"}, "r^2", 1 / math.tanh(0.5) / 4),
        ({"f": "-u", "boundary": "periodic"}, "u(0.2)^2", 1 / math.tanh(0.5) / 4),
        ({"f": "-u", "boundary": "neumann"}, "u(0)^2", 1 / math.tanh(1) / 2),
        ({"q": 2, "boundary": (-1, 1)}, "r^2", 0.5),
        ({"q": 2, "boundary": (-1, 1)}, "u(0.3) > 0", math.erfc(0.4 / math.sqrt(0.42)) / 2),
        ({"f": "10x"}, "r^2", 1 / 12 + 40 / 189),
        ({"g": 2}, "integral(u^4) + 2u(1/2)", 16 / 40),
    ],
    ids=str,
)
def test_both_routes_for_other_linear_equations(arguments, phi, value):
    problem = sp.Problem(**arguments)
    assert sp.exact.gibbs(problem, phi) == pytest.approx(value, abs=1e-7)
    assert sp.exact.law(problem).expectation(phi) == pytest.approx(
        value, abs=1e-5 if "u(0)" in phi else 1e-7
    )


@pytest.mark.parametrize(
    ("arguments", "phi", "value"),
    [  # from a separate implementation
        ({"boundary": "neumann"}, "r^2", 0.851312839),
        ({"boundary": "periodic"}, "r^2", 0.865813470),
        ({"boundary": (-1, 1)}, "r^2", 0.422032069),
        ({"boundary": (1, 1)}, "r^2", 1.038574478),
        ({"boundary": (1, 1)}, "integral(u)", 0.982213594),
        ({}, "integral(u^4)", 0.027307817),
        ({"f": "10x*u - u^3"}, "r^2", 0.129648818),
        ({"f": "5cos(3u)"}, PHI, 0.89480897586),
        ({"diffusion": 0.1}, "r^2", 0.58178723),
        ({"diffusion": 0.01}, "r^2", 1.41116915),
    ],
    ids=str,
)
def test_gibbs_for_other_equations(arguments, phi, value):
    assert sp.exact.gibbs(sp.Problem(**{"f": "u - u^3"} | arguments), phi) == pytest.approx(
        value, abs=1e-8
    )


@pytest.mark.slow
@pytest.mark.parametrize("boundary", ["dirichlet", "neumann", "periodic", (1, -2)], ids=str)
def test_the_two_routes_agree_where_x_couples_the_modes(boundary):
    problem = sp.Problem("x - (2 + cos(2*pi*x))*u", boundary=boundary)
    assert sp.exact.law(problem).expectation(PHI) == pytest.approx(
        sp.exact.gibbs(problem, PHI), abs=1e-6
    )


def test_laws_under_a_covariance():
    assert sp.exact.law(sp.Problem(covariance="exp(-d/0.2)")).energy == pytest.approx(
        0.0197441, abs=1e-7
    )
    assert sp.exact.law(sp.Problem(covariance=100), T=0.25).energy == pytest.approx(
        4.137134, abs=1e-6
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_a_law_that_its_modes_do_not_resolve_says_so():
    """As D falls, E r^2 nears the integral of 1/(4 sqrt(D (1 + x))), plus 3/16 at the ends."""

    def energy(diffusion):
        return sp.exact.law(sp.Problem("-u*(1 + x)", 1, 0, 1, diffusion, boundary="neumann")).energy

    assert energy(1e-3) == pytest.approx((math.sqrt(2) - 1) / 2 / math.sqrt(1e-3) + 3 / 16, 1e-3)
    with pytest.warns(UserWarning, match="this law is not exact"):
        energy(1e-7)
    with pytest.warns(UserWarning, match="this law is not exact"):
        sp.exact.law(sp.Problem("-u", diffusion=1e-12))


def test_narrow_windows_and_poles_in_a_point_value():
    """Under f = 0, u(1/2) is normal with the variance 1/8."""
    law, density = sp.exact.law(sp.Problem()), math.exp(-4 * 0.2**2) * math.sqrt(4 / math.pi)
    phi = "abs(u(0.5) - 0.2) < 1e-4"
    assert law.expectation(phi) == pytest.approx(2e-4 * density, 1e-4)
    assert sp.exact.gibbs(sp.Problem(), phi) == pytest.approx(2e-4 * density, 1e-4)
    weak = 4**0.2 * math.gamma(0.3) / math.sqrt(math.pi)
    assert law.expectation("abs(u(0.5))^-0.4") == pytest.approx(weak, 1e-4)
    with pytest.raises(ValueError, match=r"pole|not defined"):
        law.expectation("1/abs(u(0.5) - 0.1)")
