"""The rules and transforms that keep a step at n log n, against plain sums on Gauss's nodes."""

import tracemalloc
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import roots_legendre

import spdelib as sp
from spdelib._discrete.level import Level
from spdelib._equation import basis
from spdelib._equation.nufft import nonuniform_transform
from spdelib._equation.quadrature import rules

BOUNDARIES = ["dirichlet", "neumann", "periodic"]
LENGTH = 1.5


def functions(boundary, n, x):
    """The first n basis functions at the points x, and their derivatives."""
    i, turn = np.arange(1, n + 1), np.pi / 2
    halves, phase = {
        "neumann": (i - 1, turn + 0 * i),
        "periodic": (i // 2 * 2, turn * ((i % 2 == 0) | (i == 1))),
    }.get(boundary, (i, 0 * i))
    w, size = np.pi * halves / LENGTH, np.sqrt(np.where(halves, 2, 1) / LENGTH)
    angles = np.outer(x, w) + phase
    return size * np.sin(angles), size * w * np.cos(angles)


def nodes(m):
    x, w = roots_legendre(m)
    return (x + 1) * LENGTH / 2, w * LENGTH / 2


@settings(max_examples=30)
@given(st.sampled_from(BOUNDARIES), st.integers(20, 400), st.integers(0, 99))
def test_the_nonuniform_transform_is_the_plain_sum(boundary, n, seed):
    rng, line = np.random.default_rng(seed), basis.LINES[boundary](LENGTH)
    x = np.r_[0, LENGTH, rng.uniform(0, LENGTH, 50)]
    y, v = rng.normal(size=(n, 2)), rng.normal(size=(len(x), 2))
    values, slopes = functions(boundary, n, x)
    for found, truth in [
        (nonuniform_transform(line, n, x).values(y), values @ y),
        (nonuniform_transform(line, n, x, slopes=True).values(y), slopes @ y),
        (nonuniform_transform(line, n, x).sums(v), values.T @ v),
    ]:
        assert np.abs(found - truth).max() < 1e-12 * np.abs(truth).max()


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_sums_of_squares_on_many_points(boundary):
    space, x = sp.Problem(boundary=boundary, length=LENGTH).space, np.linspace(0, LENGTH, 400)
    y = 1 / np.arange(1, 301)
    truth = functions(boundary, 300, x)[0] ** 2 @ y
    np.testing.assert_allclose(space.contract(y, [x], 2), truth, atol=1e-12)


@pytest.mark.parametrize("m", [1999, 2000, 20_001])
def test_gausss_rule_on_many_nodes_integrates_waves(m):
    (x, w), k = rules.gauss(m, 1.0), np.array([0.5, 7, m / 2, 1.9 * m * 0.6])
    np.testing.assert_allclose(np.cos(np.outer(k, x)) @ w, np.sin(k) / k, atol=1e-12)


class Probe(sp.Scheme):
    """One step leaves the drift and the noise, and dW too, in the state."""

    def __init__(self, part):
        self.part = part

    def advance(self, y, step):
        return {"F": step.F(y, step.t + 0.3), "noise": step.noise(y), "dW": step.dW}[self.part]


def part(name, problem, y):
    """The checks of the final state are skipped. They would spend seconds to warn of `Probe`."""
    with np.errstate(all="ignore"), mock.patch("spdelib._checks.ON_FINAL_STATES", []):
        paths = sp.simulate(problem, tau=2**-30, T=2**-30, start=y, scheme=Probe(name))
    return paths.coefficients[-1]


DRIFTS = {
    "u^2 - x*u + sin(t)": lambda u, s, x: u**2 - x * u + np.sin(0.3),
    "cos(t)*u*(1 - u) + exp(x)": lambda u, s, x: np.cos(0.3) * u * (1 - u) + np.exp(x),
    "-u*u_x + x*u_x^2/50": lambda u, s, x: -u * s + x * s**2 / 50,
    "(x < 0.5)*(u - x)^3": lambda u, s, x: (x < 0.5) * (u - x) ** 3,
    "sin(x*u) + t": lambda u, s, x: np.sin(x * u) + 0.3,
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("n", [32, 45, 300])
@pytest.mark.parametrize("boundary", [*BOUNDARIES, (-1, 2)], ids=str)
def test_the_drift_and_the_noise_are_the_galerkin_integrals(boundary, n, either_path):
    """A polynomial is tried on a state with all modes alike, which shows any aliasing."""
    (x, w), rng = nodes(3 * n), np.random.default_rng(n)
    x, w = np.r_[x / 3, 0.5 + x * 2 / 3], np.r_[w / 3, w * 2 / 3]
    values, slopes = functions(boundary, n, x)
    a, b = boundary if isinstance(boundary, tuple) else (0, 0)
    for text, f in DRIFTS.items():
        y = rng.normal(size=(2, n)) * (np.exp(-np.arange(n)) if "x*u)" in text else n**-0.5)
        u, s = y @ values.T + a + (b - a) * x / LENGTH, y @ slopes.T + (b - a) / LENGTH
        problem = sp.Problem(text, 0, boundary=boundary, length=LENGTH)
        truth = f(u, s, x) * w @ values
        assert np.abs(part("F", problem, y) - truth).max() < 1e-9 * np.abs(truth).max(), text
    y = rng.normal(size=(2, n)) * n**-0.5
    u = y @ values.T + a + (b - a) * x / LENGTH
    problem = sp.Problem(g="1 + 0.4*u - x*u^2", boundary=boundary, length=LENGTH)
    truth = (1 + 0.4 * u - x * u**2) * (part("dW", problem, y) @ values.T) * w @ values
    assert np.abs(part("noise", problem, y) - truth).max() < 1e-9 * np.abs(truth).max()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_the_drift_is_the_galerkin_integral_on_a_square(boundary, either_path):
    n, (x, w) = 12, nodes(80)
    (e, slopes), y = functions(boundary, n, x), np.random.default_rng(0).normal(size=(2, n, n)) / n
    u, s = e @ y @ e.T, e @ y @ slopes.T
    truth = (e.T * w) @ (x[:, None] * u**2 - u * s + np.sin(x) * u) @ (e.T * w).T
    problem = sp.Problem("x*u^2 - u*u_y + sin(y)*u", 0, dim=2, boundary=boundary, length=LENGTH)
    np.testing.assert_allclose(part("F", problem, y), truth, atol=1e-11 * np.abs(truth).max())


@pytest.mark.parametrize(
    "arguments",
    [{"f": "10*(u - u^3)", "boundary": (0, 3)}, {"f": "10*(u - u^3) + sin(t)", "u0": "1.5"}],
)
def test_a_cubic_with_thin_layers_keeps_the_numbers_of_gausss_rule(arguments):
    problem = sp.Problem(**arguments, q=0.01, diffusion=0.01)
    gauss = Level(problem, 48, 1.0, sp.SCHEMES["lie"]).quadrature.points(48)
    fine, plain, ours = (
        sp.simulate(problem, 48, 2**-8, 0.5, 2, scheme="lie", grid=grid).coefficients[-1]
        for grid in (400, gauss, None)
    )
    assert np.abs(ours - plain).max() < 1e-6 and np.abs(ours - fine).max() < 1e-6


def test_the_small_grid_of_a_plain_reaction_gives_other_numbers_in_thin_layers():
    """So an f with t cannot cost as little as one without. docs/performance.md cites the gap."""
    plain, timed = (
        sp.simulate(sp.Problem(f, 0, "1.5", diffusion=1e-4), 128, 2**-8, 1, 1, scheme="lie")
        for f in ("10*(u - u^3)", "10*(u - u^3) + 0*sin(t)")
    )
    gap = np.abs(plain.coefficients - timed.coefficients).max()
    assert gap > 1e-5


@pytest.mark.parametrize("f", ["-x*(u - 300)^3", "-(u - 300 - x)^3"])
def test_a_polynomial_far_from_zero_keeps_its_digits(f):
    problem = sp.Problem(f, 0, "301", boundary="neumann")
    double, mixed = (
        sp.simulate(problem, 32, 2**-6, 1, 1, precision=precision).coefficients[-1]
        for precision in ("double", "mixed")
    )
    assert np.abs(mixed - double).max() < 2e-4


@pytest.mark.parametrize("boundary", [*BOUNDARIES, (-1, 2)], ids=str)
def test_features_of_many_modes(boundary):
    n, (x, w), fine = 300, nodes(1500), np.linspace(0, LENGTH, 30_001)
    y = np.random.default_rng(0).normal(size=(2, n)) / np.arange(1, n + 1)
    a, b = boundary if isinstance(boundary, tuple) else (0, 0)
    u, v = (y @ functions(boundary, n, at)[0].T + a + (b - a) * at / LENGTH for at in (x, fine))
    problem = sp.Problem(q=0, boundary=boundary, length=LENGTH)
    paths = sp.simulate(problem, tau=2**-30, T=2**-30, start=y)
    for phi, truth, tolerance in [
        ("integral(u^4 + x*u^3)", (u**4 + x * u**3) @ w, 1e-10),
        ("integral(cos(u))", np.cos(u) @ w, 1e-7),
        ("max(u)", v.max(1), 1e-4),
    ]:
        np.testing.assert_allclose(paths.observe(phi)[0], truth, tolerance)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "phi", "scheme"),
    [
        ({"f": "u - u^3 + sin(t)"}, "integral(u^4)", "ee"),
        ({"f": "-u*u_x", "boundary": (0, 1)}, "max(u)", "ee"),
        ({"f": lambda u, x: (x < 0.3) * np.sin(u)}, "integral(exp(u))", "ee"),
        ({"f": "sin(x*u)", "g": "cos(u)", "boundary": "neumann"}, "u(0.5)", "milstein"),
    ],
)
def test_no_matrix_of_modes_and_points_is_made(arguments, phi, scheme, either_path):
    """One of them would take 500 MB."""
    tracemalloc.start()
    sp.time_average(sp.Problem(**arguments), phi, 5000, 2**-32, 2**-31, 2, scheme=scheme)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 150e6
