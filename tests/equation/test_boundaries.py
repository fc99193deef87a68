"""Every boundary, and f in x, t and the slopes, against truths that the code did not produce."""

import math

import numpy as np
import pytest
from conftest import agrees
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import spdelib as sp
from spdelib._discrete.level import Level
from spdelib._discrete.terms import Drift

NAMES = ["dirichlet", "neumann", "periodic"]


def functions(boundary, n, x, length=1.0):
    """The basis and its slopes, by hand: two arrays of shape (n, len(x))."""
    rows = []
    for j in range(n):
        halves = {"dirichlet": j + 1, "neumann": j, "periodic": 2 * ((j + 1) // 2)}[boundary]
        w, size = halves * np.pi / length, math.sqrt((2 if halves else 1) / length)
        sine = boundary == "dirichlet" or boundary == "periodic" and j and j % 2 == 0
        s, c = size * np.sin(w * x), size * np.cos(w * x)
        rows.append((s, w * c) if sine else (c, -w * s))
    return np.array(rows).swapaxes(0, 1)


def drift(problem, y, dtype=np.float64):
    level = Level(problem, len(y), 1e-9, sp.SCHEMES["lie"])
    return Drift(level, len(y), 2, dtype)(np.stack([y, 0 * y], -1))[..., 0]


@given(st.sampled_from(NAMES), st.integers(1, 400), st.floats(0.1, 10))
def test_each_grid_has_the_values_of_its_basis_and_returns_the_coefficients(boundary, n, length):
    space = sp.Problem(boundary=boundary, length=length).space
    grid, y = (
        space.grid(n, space.points(n, None, True), 3, np.float64),
        np.sin(np.arange(1.0, n + 1)),
    )
    grid.synthesise(np.tile(y[:, None], 3))
    values = y @ functions(boundary, n, grid.axes[0], length)[0]
    np.testing.assert_allclose(grid.u, grid.place(values), atol=1e-9)
    np.testing.assert_allclose(grid.analyse(grid.u)[:, 1], y, atol=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize("n", [1, 6, 33, 64, 258, 301])
@pytest.mark.parametrize("boundary", [*NAMES, (-1, 2)], ids=str)
@pytest.mark.parametrize(
    "f",
    ["-u*u_x", "u_x^2/2 + 3*u_x", "x*u^2 + u_x", lambda u, u_x, x, k=2: k * u * u_x + x],
)
def test_products_and_derivatives_are_free_of_aliasing(f, boundary, n):
    nodes, weights = np.polynomial.legendre.leggauss(4 * n + 40)
    x, y, (a, b) = nodes + 1, np.cos(np.arange(n)), boundary if len(boundary) == 2 else (0, 0)
    e, slopes = functions("dirichlet" if a else boundary, n, x, 2)
    problem = sp.Problem(f, 0, length=2, boundary=boundary)
    u, u_x = y @ e + a + (b - a) * x / 2, y @ slopes + (b - a) / 2
    values = f(u, u_x, x) if callable(f) else eval(f.replace("^", "**"))
    np.testing.assert_allclose(drift(problem, y), e @ (weights * values), atol=1e-8 * n**3)


@pytest.mark.parametrize("boundary", NAMES)
def test_a_rectangle_with_derivatives_in_both_directions(boundary):
    nodes, weights = np.polynomial.legendre.leggauss(60)
    (e, de), (h, dh) = (functions(boundary, 5, (nodes + 1) * size / 2, size) for size in (2, 1))
    y, X = np.cos(np.arange(25.0)).reshape(5, 5), nodes[:, None] + 1
    values = (e.T @ y @ h) * (de.T @ y @ h) + X * (e.T @ y @ dh)
    problem = sp.Problem("u*u_x + x*u_y", 0, dim=2, length="2, 1", boundary=boundary)
    np.testing.assert_allclose(
        drift(problem, y), e * weights @ values @ (h * weights / 2).T, atol=1e-8
    )


@pytest.mark.parametrize("scheme", list(sp.SCHEMES))
@pytest.mark.parametrize(("boundary", "dim"), [("neumann", 1), ("periodic", 2), ("neumann", 3)])
def test_the_constant_mode_is_a_brownian_motion_with_drift(scheme, boundary, dim):
    problem = sp.Problem(lambda u: 2 + 0 * u, "3/(1 + lam)^2", 1, dim, boundary=boundary)
    y = (
        sp.simulate(problem, 2, 2**-4, 1, 3000, scheme=scheme)
        .coefficients[-1]
        .reshape(3000, -1)[:, 0]
    )
    assert agrees(sp.Estimate.of(y), 3) and agrees(sp.Estimate.of((y - 3) ** 2), 3, slack=0.05)


def test_heat_with_neumann_conditions_and_a_box():
    problem = sp.Problem(0, 0, "5 + 4cos(x) + cos(2x)", length="pi", boundary="neumann")
    x = np.linspace(0, np.pi, 5)
    expected = 5 + 4 * np.exp(-1) * np.cos(x) + np.exp(-4) * np.cos(2 * x)
    np.testing.assert_allclose(sp.simulate(problem, 8, 0.25, 1, 1).values(x)[-1, 0], expected)
    box = sp.Problem(
        0, 0, "sin(pi*x)*cos(2*pi*y)*sin(4*pi*z)", 3, 0.01, (2, 1, 0.5), boundary="periodic"
    )
    found = sp.simulate(box, 4, 0.5, 1, 1).values(0.5, 0, 0.125)[-1, 0]
    assert found == pytest.approx(math.exp(-0.21 * np.pi**2))


@pytest.mark.parametrize(("boundary", "length"), [("dirichlet", 1), ("periodic", 2)])
def test_burgers_against_cole_and_hopf(boundary, length):
    problem = sp.Problem(
        "-u*u_x", 0, "0.2*pi*sin(pi*x)/(2 + cos(pi*x))", 1, 0.1, length, boundary=boundary
    )
    x, E = np.linspace(0, 1, 7), math.exp(-0.1 * np.pi**2)
    found = sp.simulate(problem, 48, 2**-9, 1, 1, scheme="etd2").values(x)[-1, 0]
    np.testing.assert_allclose(
        found, 0.2 * np.pi * E * np.sin(np.pi * x) / (2 + E * np.cos(np.pi * x)), atol=1e-6
    )


class Heun(sp.Scheme):
    def coefficients(self, lam, tau):
        return {"decay": np.exp(-lam * tau), "tau": tau + 0 * lam, "spread": 0 * lam}

    def step(self, c, y, F, w):
        first = F(y).copy()
        second = F(c["decay"] * (y + c["tau"] * first))
        y[...] = c["decay"] * (y + c["tau"] * first / 2) + c["tau"] * second / 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scheme", "order"),
    [("ee", 1), ("lie", 1), ("aee", 1), ("postprocessed", 1), ("etd2", 2), (Heun(), 2)],
)
@pytest.mark.parametrize("f", ["sin(9t)*u + x*t", lambda u, *, t, x: math.sin(9 * t) * u + x * t])
def test_an_f_in_t_costs_no_scheme_its_order(f, scheme, order):
    lam, ramp = (np.pi * np.array([1, 2])) ** 2, np.sqrt(2) / np.pi * np.array([1, -0.5])
    ode = solve_ivp(
        lambda t, y: (np.sin(9 * t) - lam) * y + ramp * t, (0, 0.5), [1, 1], rtol=1e-12, atol=1e-14
    )
    ends = [
        sp.simulate(sp.Problem(f, 0, [1, 1]), 2, tau, 0.5, 1, scheme=scheme)
        for tau in (2**-9, 2**-10)
    ]
    coarse, fine = (np.linalg.norm(p.coefficients[-1, 0] - ode.y[:, -1]) for p in ends)
    assert math.log2(coarse / fine) == pytest.approx(order, abs=0.06)


def test_boundary_values_are_those_of_u_itself():
    paths = sp.simulate(sp.Problem(0, 0, "2x - 1 + sin(pi*x)", boundary="(-1, 1)"), 4, 1, 1, 1)
    np.testing.assert_allclose(paths.coefficients[0, 0], [0.5**0.5, 0, 0, 0], atol=1e-13)
    np.testing.assert_allclose(paths.values([0, 0.5, 1])[0, 0], [-1, 1, 1], atol=1e-13)
    assert (paths.norms()[0, 0] ** 2, paths.norms(1)[0, 0] ** 2) == pytest.approx(
        (5 / 6, 4 + np.pi**2 / 2)
    )
    steady = sp.expectation(
        sp.Problem("-u", 0, boundary=(1, 1)), ["u(0.5)", "r^2"], 200, 2**-5, 4, 2, scheme="aee"
    )
    truth = [1 / math.cosh(0.5), (1 + math.sinh(1)) / 2 / math.cosh(0.5) ** 2]
    assert [e.value for e in steady] == pytest.approx(truth, abs=1e-6)


def test_q_counts_positions_and_wavenumbers():
    assert sp.Problem(q="k/i^3", boundary="periodic").noise_variances(4) * [
        1,
        8,
        27,
        64,
    ] == pytest.approx([0, 1, 1, 2])


def test_periodic_burgers_only_moves_energy_between_modes():
    """So dissipation balances the noise, E sum(lam y^2) = sum(q)/2, unless there is aliasing."""
    problem = sp.Problem("-4u*u_x", "k > 0", boundary="periodic", diffusion=0.1)
    lam, window = problem.eigenvalues(9), (9, 2**-10, 3, 100, 1)
    balance, last = sp.time_average(
        problem, [lambda y: y**2 @ lam, lambda y: y[:, 7] ** 2], *window, scheme="etd2"
    )
    assert agrees(balance, 4, slack=0.02) and not agrees(last, 1 / (2 * lam[7]))


def test_features_of_a_field():
    problem = sp.Problem(0, 0, "sin(pi*x) + sin(2*pi*x)", diffusion=1e-12)
    truths = {
        "u(1/4)^2": (1 + 0.5**0.5) ** 2,
        "integral(u^4)": 2.25,
        "integral(x*u(1 - u)) + r": 1 + 1 / (2 * np.pi) - 0.5 + 16 / (9 * np.pi**2),
        "max(u)": 1.7601725930,
        "max(min(u), -5) + max(|u - x|)*0": -0.3690087298,
    }
    found = sp.expectation(problem, list(truths), 8, 1, 1, 2)
    assert [e.value for e in found] == pytest.approx(list(truths.values()), abs=1e-5)
    plane = sp.Problem(0, 0, "cos(pi*x/2)*cos(pi*y)", 2, 1e-12, (2, 1), boundary="neumann")
    found = sp.expectation(plane, ["u(2, 1)", "integral(y*u^2)", "min(u)"], 3, 1, 1, 2)
    assert [e.value for e in found] == pytest.approx([1, 0.25, -1])


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: sp.Problem(boundary="robin"), "neumann"),
        (lambda: sp.Problem(boundary=("neumann", "dirichlet")), "boundary values such as"),
        (lambda: sp.Problem(q=0, dim=2, boundary=(0, 1)), "dim = 1"),
        (lambda: sp.Problem(length=(1, 2)), "one for each"),
        (lambda: sp.Problem(q="1/lam", boundary="periodic"), "lam = 0"),
        (lambda: sp.Problem(dim=2, boundary="neumann"), "too rough"),
        (lambda: sp.Problem("u_x^2", boundary="periodic"), "renormalising"),
        (lambda: sp.Problem("u_y"), "unknown name"),
        (lambda: sp.Problem("u(x, t)"), "write u for"),
        (lambda: sp.Problem(lambda u, a: a * u), "give them defaults"),
        (lambda: sp.Problem(g="u_x"), "unknown name"),
        (lambda: sp.Problem(q=1, covariance=1), "give one of them"),
        (lambda: sp.Problem(covariance="d < 0.3"), "positive semi-definite"),
        (lambda: sp.Problem(covariance=-1), "positive semi-definite"),
        (lambda: sp.Problem(covariance=lambda x, y: x), "symmetric"),
        (lambda: sp.Problem(covariance="1/d"), "finite"),
        (lambda: sp.simulate(sp.Problem(g="u"), scheme="postprocessed"), "no sound form"),
        (
            lambda: sp.simulate(sp.Problem(boundary="neumann"), projection="collocation"),
            "sine rule",
        ),
        (lambda: sp.expectation(sp.Problem(), "u(2)"), "point of the domain"),
        (lambda: sp.expectation(sp.Problem(), "u(0.5, 0.5)"), "point of the domain"),
        (lambda: sp.expectation(sp.Problem(), "integral(y*u)"), "beyond dim"),
        (lambda: sp.expectation(sp.Problem(), "u^2"), "u is a field"),
        (lambda: sp.ergodic_limit(sp.Problem(boundary="periodic"), "r"), "no invariant law"),
        (lambda: sp.ergodic_limit(sp.Problem("sin(t)"), "r"), "depends on t"),
        (lambda: sp.ergodic_limit(sp.Problem("30x*u"), "r"), "no invariant law"),
        (lambda: sp.strong_errors(sp.Problem(), [2, 4, 8], [0.5, 0.25]), "one at a time"),
    ],
)
def test_invalid_input_is_refused_with_its_cause(call, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        call()


def test_assumptions_for_other_equations():
    ring = sp.Problem("-2u + x*sin(u)", boundary="periodic").assumptions()
    assert (ring.hold, ring.lam1) == (True, 0) and ring.contraction_rate == pytest.approx(
        1, abs=2e-3
    )
    assert sp.Problem("12x*u").assumptions().dissipative
    for problem in (sp.Problem("-u*u_x"), sp.Problem(g="u"), sp.Problem("t")):
        assert not problem.assumptions().hold and "needed absent: no" in str(problem.assumptions())


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_path_draws_itself_on_given_axes(dim):
    from matplotlib.figure import Figure

    problem = sp.Problem(0, 0, "x", dim, 1e-9, (2, 1, 1)[:dim], boundary="neumann")
    ax = Figure().add_subplot()
    assert sp.simulate(problem, 16, 0.25, 1, 1, 0.25).plot(ax) is ax
    assert ax.collections[0].get_array().max() == pytest.approx(2, abs=0.05)
    assert (ax.get_xlim(), ax.get_ylim()) == (((0, 1), (0, 2)) if dim == 1 else ((0, 2), (0, 1)))
