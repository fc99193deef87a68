"""Exact values do not depend on the origin of u or on units, and their refusals name the cause."""

import math

import numpy as np
import pytest

import spdelib as sp
from spdelib.exact import feynman_kac

#: The origin of u, and the units of u, x and t.
FRAMES = [(300, 1, 1, 1), (0, 1e-9, 1, 1), (0, 1e9, 1, 1), (0, 1, 0.1, 1e9), (0, 1, 1e-8, 1e-9)]


def in_frame(f, boundary, q, c, U, X, T):
    """Return the problem with f(v, y), and the text of v, where u = c + U v and x = X y."""
    v = f"((u - {c})/{U})"
    f = f"{U / T}*({f.replace('v', v).replace('y', f'(x/{X})')})"
    ends = (c, c) if boundary == "dirichlet" else boundary
    return sp.Problem(f, q * U * U * X / T, c, boundary=ends, length=X, diffusion=X * X / T), v


@pytest.mark.parametrize("frame", FRAMES)
@pytest.mark.parametrize(
    ("boundary", "truth"),
    [("dirichlet", 0.08728322), ("neumann", 0.851312839), ("periodic", 0.865813470)],
)
def test_gibbs_in_any_frame(frame, boundary, truth):
    (p, v), (c, U, X, _) = in_frame("v - v^3", boundary, 1, *frame), frame
    square, mean = sp.exact.gibbs(p, [f"integral((u - {c})^2)", f"integral({v})"])
    assert (square / U**2 / X, mean / X) == pytest.approx((truth, 0), abs=1e-8)
    assert feynman_kac.Gibbs(p, feynman_kac.white(p)).reach < 10 * U  # which sets the cost


@pytest.mark.parametrize("frame", FRAMES)
def test_a_law_in_any_frame(frame):
    def mean(f, c, U, X, T, n=None):
        p, _ = in_frame(f, "neumann", 1, c, U, X, T)
        return sp.exact.law(p, n).expectation(f"(u({X / 2}) - {c})^2") / U**2

    assert mean("-v", *frame) == pytest.approx(0.25 / math.tanh(0.5), rel=1e-9)
    coupled = "1 - v*(1 + y)"
    assert mean(coupled, *frame, 16) == pytest.approx(mean(coupled, 0, 1, 1, 1, 16), rel=1e-9)


@pytest.mark.parametrize("unit", [1e-10, 1e10])
def test_phi_is_recognised_in_any_unit(unit):
    law = sp.exact.law(sp.Problem(q=unit**2))
    assert law.expectation(f"exp(-(r/{unit})^2)") == pytest.approx(math.sinh(1) ** -0.5)
    with pytest.raises(ValueError, match="no exact value"):
        law.expectation(f"r > {unit / 4}")


def test_a_tiny_exponential_moment_far_from_zero():
    """Only the constant mode has a mean, and the modes are independent."""
    p, variance = sp.Problem("20 - u", 0.1, boundary="neumann"), 0.05
    x = 2 * variance / (1 + (np.pi * np.arange(10**6)) ** 2)
    log = -np.log1p(x).sum() / 2 - 400 / (1 + x[0])
    for value in sp.exact.gibbs(p, "exp(-r^2)"), sp.exact.law(p).expectation("exp(-r^2)"):
        assert math.log(value) == pytest.approx(log, abs=1e-5)


def test_rare_events_under_weak_noise():
    """For f = 1, u(0.5) is normal with the mean 1/8 and the variance q/8."""
    truth = math.erfc(math.sqrt(1 / 16 / 1.5e-3)) / 2
    assert sp.exact.gibbs(sp.Problem(1, 1.5e-3), "u(0.5)<0") / truth == pytest.approx(1, rel=1e-6)
    with pytest.raises(ValueError, match="too rare under so weak a noise"):
        sp.exact.gibbs(sp.Problem("15*(u-u^3)+0.05", 0.001), "u(0.5)<0")


def test_several_test_functions_keep_their_container():
    p, phis, truths = sp.Problem(), ["r^2", "u(0.5)^2"], [1 / 12, 1 / 8]
    for mean in (lambda phi: sp.exact.gibbs(p, phi), sp.exact.law(p).expectation):
        assert mean(phis) == pytest.approx(truths)
        assert mean({"a": phis[0]}) == pytest.approx({"a": truths[0]})


@pytest.mark.parametrize("factor", ["1", "(1 + x)"])
def test_an_unstable_step_is_blamed_on_tau_and_an_unstable_equation_on_f(factor):
    with pytest.raises(ValueError, match=r"^tau = 0.125 is too large: the scheme ee is unstable"):
        sp.exact.law(sp.Problem(f"-100*u*{factor}"), 8, 0.125)
    with pytest.raises(ValueError, match="^f = .* does not damp every mode"):
        sp.exact.law(sp.Problem(f"100*u*{factor}"), 8, 0.125)


def test_gibbs_between_boundary_values_that_lie_far_apart():
    assert sp.exact.gibbs(sp.Problem(boundary=(20, 0)), "u(0.5)") == pytest.approx(10)
    with pytest.raises(ValueError, match=r"too small beside .* boundary = \(30.0, 0.0\)"):
        sp.exact.gibbs(sp.Problem(boundary=(30, 0)), "u(0.5)")
