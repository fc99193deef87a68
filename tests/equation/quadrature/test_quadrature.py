"""Jumps and narrow features in f, g, u0, phi and a covariance, against integrals done by hand."""

import math
import warnings

import numpy as np
import pytest
from conftest import agrees
from scipy.integrate import quad

import spdelib as sp

N = {"q": 0, "boundary": "neumann"}
WINDOW = "(abs(x - 0.3) < 0.01)"
pytestmark = pytest.mark.filterwarnings("error")


def value(problem, phi="integral(u)", n=16, tau=1, T=1, **options):
    return sp.expectation(problem, phi, n, tau, T, 1, **options).value


def window(x):
    return np.abs(x - 0.3) < 0.01


@pytest.mark.parametrize(
    ("dim", "weight", "truth"),
    [
        (1, f"50*{WINDOW}", 1),
        (1, "abs(x - 0.777) < 1e-7", 2e-7),
        (1, "exp(-((x - 0.3)/1e-4)^2)", 1e-4 * math.sqrt(math.pi)),
        (1, "mod(x, 0.01) < 0.001", 0.1),
        (1, "sin(200*x)^2", 0.5 - math.sin(400) / 800),
        (2, "(abs(x - 0.3) < 0.05)*(abs(y - 0.6) < 0.05)", 0.01),
        (2, "exp(-((x - 0.3)^2 + (y - 0.6)^2)/0.02^2)", math.pi * 0.02**2),
        (3, "0.41 < z < 0.42", 0.01),
    ],
)
def test_the_integral_of_a_narrow_weight_is_exact(dim, weight, truth):
    problem, phi = sp.Problem(u0=1, dim=dim, **N), f"integral(u*({weight}))"
    assert value(problem, phi, 4) == pytest.approx(truth, 1e-6)
    assert sp.exact.law(problem, 4, T=1).expectation(phi) == pytest.approx(truth, 1e-6)


@pytest.mark.slow
def test_a_sensor_in_the_limit_and_in_the_exact_values():
    problem, phi = sp.Problem("1 - u", boundary="neumann"), "integral(u*(x < 0.3))"
    assert sp.exact.law(problem).expectation(phi) == pytest.approx(0.3, 1e-9)
    assert sp.exact.gibbs(problem, phi) == pytest.approx(0.3, 1e-6)
    assert agrees(sp.ergodic_limit(problem, phi, 1e-3), 0.3)
    narrow = "integral(500*u^2*(abs(x - 0.3) < 0.001))"  # a Brownian bridge has x(1 - x)/2
    for found in (
        sp.exact.law(sp.Problem()).expectation(narrow),
        sp.exact.gibbs(sp.Problem(), narrow),
    ):
        assert found == pytest.approx((0.21 - 1e-6 / 3) / 2, 1e-5)


def test_the_exact_values_see_a_narrow_source_and_a_narrow_cubic():
    """The Green's function of the second derivative gives E u(0.5) = 0.3/2."""
    problem = sp.Problem("500*(abs(x - 0.3) < 0.001)")
    assert sp.exact.gibbs(problem, "u(0.5)") == pytest.approx(0.15, 1e-5)
    assert sp.exact.law(problem).expectation("u(0.5)") == pytest.approx(0.15, 1e-6)
    for f in ("-u^3*(abs(x - 0.3) < 1e-6)", "abs(u - 0.31) < 1e-4"):
        with pytest.raises(ValueError, match="affine"):
            sp.exact.law(sp.Problem(f), 8)


@pytest.mark.parametrize("n", [1, 16, 100])
@pytest.mark.parametrize(
    "f",
    [
        f"50*{WINDOW}*(t < 2)",
        "10*(abs(x - 0.3) < 0.05)*(t < 2)",
        f"50*{WINDOW}*(1 + 0*sin(u*x))",
        lambda u, x: 50 * window(x) + 0 * u,
        lambda x, t: 50 * window(x) * (t < 2),
    ],
)
def test_a_source_delivers_its_mass(f, n):
    assert value(sp.Problem(f, **N), n=n, tau=0.25) == pytest.approx(1, 1e-6)


@pytest.mark.parametrize(
    ("f", "dim", "truth"),
    [
        (lambda x, t: 100 * window(x) * (0.5 < t <= 0.52), 1, 0.04),
        (f"where({WINDOW} & (0.5 < t <= 0.52), 100, 0)", 1, 0.04),
        (lambda x, y, t: 100 * window(x) * (y < 0.1) * (0.4 < t <= 0.6), 2, 0.04),
    ],
)
def test_a_source_that_is_on_for_a_while(f, dim, truth):
    assert value(sp.Problem(f, dim=dim, **N), n=4, tau=0.005) == pytest.approx(truth, 1e-6)


def test_a_pole_is_integrated_or_draws_a_warning():
    assert value(sp.Problem(u0=1, **N), "integral(u*x^-0.5)") == pytest.approx(2, 1e-3)
    with pytest.warns(UserWarning, match="^phi"):
        value(sp.Problem(u0=1, **N), "integral(u*x^-0.9)")


@pytest.mark.parametrize("n", [64, 100])
@pytest.mark.parametrize("g", [f"50*{WINDOW}", lambda u, x: 50 * window(x) + 0 * u])
def test_a_narrow_noise_has_its_strength(g, n):
    """The mass is the one Brownian motion itself, as it is for g = 1 on the same seed."""
    narrow, even = (sp.Problem(g=h, covariance=1, boundary="neumann") for h in (g, "1 + 0*u"))
    masses = [sp.simulate(p, n, 0.25, 1, 3).coefficients[-1, :, 0] for p in (narrow, even)]
    np.testing.assert_allclose(*masses, 1e-6)


def test_a_narrow_sink_converges():
    problem = sp.Problem(f"10 - 500*u*{WINDOW}", q=0)
    found = [value(problem, n=n, tau=2**-10, T=1.5, scheme="aee") for n in (32, 64, 100)]
    errors = np.abs(np.subtract(found, 0.47387))
    assert errors[0] > errors[1] > errors[2] and errors[0] < 1e-3 and errors[2] < 3e-5


CUBE = "*".join(f"(abs({axis} - 0.31) < 0.05)" for axis in "xyz")


@pytest.mark.parametrize(
    ("u0", "dim", "truth", "tolerance"),
    [
        (CUBE, 3, 0.001, 1e-9),
        (lambda x, y, z: window(x) & (y < 0.123) & (z > 0.5), 3, 0.02 * 0.123 * 0.5, 1e-8),
        (lambda x: np.interp(x, [0.2999, 0.3, 0.3002], [0, 1, 0]), 1, 1.5e-4, 1e-6),
        ("(x - 0.3)^2 + (y - 0.6)^2 < 0.05^2", 2, math.pi * 0.05**2, 1e-3),
    ],
)
def test_an_initial_condition_has_its_mass(u0, dim, truth, tolerance):
    assert value(sp.Problem(u0=u0, dim=dim, **N), n=4) == pytest.approx(truth, tolerance)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("f", "dim", "truth"),
    [
        ("(abs(x - 0.2 - t/2) < 1e-4)*5000", 1, 1),
        ("((x - 0.3)^2 + (y - 0.6)^2 < 0.05^2)*(1 + 0*sin(x*u))", 2, math.pi * 0.05**2),
        (lambda x, y, t: (abs(x - y) < 0.004) * (t < 2), 2, 1 - 0.996**2),
    ],
)
def test_an_unresolved_f_draws_a_warning(f, dim, truth):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = value(sp.Problem(f, dim=dim, **N), n=4, tau=0.25)
    told = [w for w in caught if str(w.message).startswith("f = ")]
    assert told or found == pytest.approx(truth, 3e-3)


def by_hand(boundary, n, x, length):
    """The basis and its slopes, with the points last."""
    i = np.arange(n)[:, None]
    halves = {"neumann": i, "periodic": 2 * ((i + 1) // 2)}.get(boundary, i + 1)
    is_sine = {"neumann": i < 0, "periodic": (i % 2 == 0) & (i > 0)}.get(boundary, i >= 0)
    w, size = np.pi * halves / length, np.sqrt(np.where(halves, 2, 1) / length)
    angle = w * x + np.where(is_sine, 0, np.pi / 2)
    return size * np.sin(angle), size * w * np.cos(angle)


TERMS = {
    f"{WINDOW}*(u - u^3)": lambda u, s, x: window(x) * (u - u**3),
    "where(x < 0.29, u^2, 3*x)*(t < 9)": lambda u, s, x: np.where(x < 0.29, u**2, 3 * x),
    f"{WINDOW}*u*u_x": lambda u, s, x: window(x) * u * s,
    f"{WINDOW}*cos(u)": lambda u, s, x: window(x) * np.cos(u),
}


@pytest.mark.parametrize("boundary", ["dirichlet", "neumann", "periodic", (-1, 2)], ids=str)
@pytest.mark.parametrize(("n", "precision"), [(7, "double"), (60, "mixed"), (300, "double")])
@pytest.mark.parametrize("f", TERMS)
def test_the_projection_is_galerkins(f, n, precision, boundary):
    start, length, tau = np.cos(np.arange(n) ** 2) / np.arange(1, n + 1) ** 2, 1.5, 2**-20
    cuts = np.union1d(np.linspace(0, length, 101), [0.29, 0.31])
    nodes, weights = np.polynomial.legendre.leggauss(24)
    x = (cuts[:-1, None] + np.outer(np.diff(cuts), nodes + 1) / 2).ravel()
    values, slopes = by_hand(boundary, n, x, length)
    a, b = (0, 0) if isinstance(boundary, str) else boundary
    u, slope = start @ values + a + (b - a) * x / length, start @ slopes + (b - a) / length
    truth = values @ (TERMS[f](u, slope, x) * np.outer(np.diff(cuts), weights / 2).ravel())

    problem = sp.Problem(f, 0, start, length=length, boundary=boundary)
    after = sp.simulate(problem, n, tau, tau, 1, precision=precision).coefficients[-1, 0]
    found = (after * np.exp(problem.eigenvalues(n) * tau) - start) / tau
    assert np.abs(found - truth).max() < (1e-5 if precision == "mixed" else 1e-6) * abs(truth).max()


@pytest.mark.parametrize("boundary", ["dirichlet", "neumann", "periodic"])
@pytest.mark.parametrize(
    ("kernel", "reach", "c"),
    [
        ("exp(-d/1e-5)", 4e-4, lambda d: math.exp(-d / 1e-5)),
        ("max(0, 1 - d/0.0031)", 0.0031, lambda d: 1 - d / 0.0031),
    ],
)
def test_a_narrow_covariance(kernel, reach, c, boundary):
    nodes, weights = np.polynomial.legendre.leggauss(40)

    def overlap(d, i, j):
        span = 2 if boundary == "periodic" else 2 - d
        x = (nodes + 1) * span / 2
        here, there = (by_hand(boundary, 5, at, 2)[0] for at in (x, x + d))
        return c(d) * (here[i] * there[j] + here[j] * there[i]) @ weights * span / 2

    truth = [[quad(overlap, 0, reach, (i, j), epsabs=1e-15)[0] for i in range(5)] for j in range(5)]
    found = sp.Problem(covariance=kernel, boundary=boundary, length=2).noise_covariance(5)
    np.testing.assert_allclose(found, truth, atol=1e-8 * np.max(truth))


def test_a_narrow_covariance_of_two_points_draws_a_warning():
    with pytest.warns(UserWarning, match="covariance = .* distance d"):
        sp.Problem(covariance=lambda x, y: np.exp(-np.abs(x - y) / 1e-5))


@pytest.mark.parametrize(
    ("phi", "truth"),
    [
        ("integral(u*u(0.5))", 2),
        ("integral((u - u(0.5))^2)", 1.5),
        ("max(u - u(0.5))", 2),
        ("integral(u(1 - u))", -2.5),
        ("integral(u_x^2)", 2 * math.pi**2),
        ("integral((u - integral(u))^2)", 0.5),
        ("max(u_x)", 2 * math.pi),
        ("integral(u > 2.5)", 1 / 3),
        ("max(u*(abs(x - 0.25) < 1e-5))", 2),
    ],
)
def test_the_values_of_test_functions(phi, truth):
    problem = sp.Problem(u0="2 + cos(2*pi*x)", **N)
    assert value(problem, phi, 8, 1e-12, 1e-12) == pytest.approx(truth, 3e-4)


def test_a_checkpoint_of_a_corrected_run_is_kept_and_explained(tmp_path, monkeypatch):
    def run():
        return value(sp.Problem(f"50*{WINDOW}*(t < 2)", **N), tau=0.25, checkpoint=tmp_path)

    with monkeypatch.context() as patch:  # as the release ran it
        patch.setattr("spdelib._equation.quadrature.choice.special_rule", lambda *_: None)
        assert abs(run() - 1) > 0.1
    (old,) = tmp_path.iterdir()
    with pytest.warns(UserWarning, match="did not resolve f or g in space"):
        assert run() == pytest.approx(1)
    assert old.exists()
