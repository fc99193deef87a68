"""An ambiguous argument gives a warning and keeps its meaning. A clear one gives no warning."""

import functools

import numpy as np
import pytest
import scipy.interpolate
import scipy.stats
import sympy

import spdelib as sp

X, I = np.linspace(0, 1, 100), np.arange(1.0, 101)  # noqa: E741
SQUARE, BOX = {"dim": 2, "q": 0}, {"dim": 3, "q": 0}


def final(problem):
    return sp.simulate(problem, 4, 2**-4, 0.25, 2).coefficients[-1]


@pytest.mark.parametrize(
    ("given", "read_as", "words"),
    [
        ({"f": "1 - u(0.5)"}, "1 - 0.5*u", r"product u\*\(\.\.\.\)"),
        ({"f": "-u^2(1/2)"}, "-u^2/2", "product"),
        ({"f": "u_x(1)"}, "u_x", r"product u_x\*"),
        ({"g": "1 + u(t - 1)"}, "1 + u*(t - 1)", "another point or time"),
        ({"f": lambda x: np.cos(x)}, "cos(u)", "u for its parameter x.*lambda u, x:"),
        ({"f": lambda t, a=2: a + t}, "2 + u", "lambda u, t:"),
        ({"f": lambda u, t=1: t + u}, "1 + u", "not given t"),
        ({"f": np.vectorize(lambda x: 1 + x)}, "1 + u", "lambda u, x:"),
        ({"f": functools.partial(lambda x, t: t + x, t=1)}, "1 + u", "lambda u, x:"),
        ({"f": sympy.lambdify("x", "1 + x")}, "1 + u", "lambda u, x:"),
        ({"g": lambda x: 1 + x}, "1 + u", "^g is called with u"),
        ({"q": lambda i: 1 / i}, "1/lam", "lam, the eigenvalue.*formula"),
        ({"q": lambda t: 1 / t}, "1/lam", "depends on t, give g"),
        ({"covariance": lambda x: np.exp(-x)}, "exp(-d)", "distance.*lambda x, y:"),
        ({"covariance": lambda d, size: 1 + 0 * d}, "1", "two points"),
        ({"u0": lambda y, x: y, **SQUARE}, "x", "x, y, in that order, for y, x"),
        ({"u0": lambda x, a=2: a * x, **SQUARE}, "x*y", "for x, a"),
        ({"u0": lambda x, z, y: z, **BOX}, "y", "lambda x, y, z:"),
    ],
)
def test_an_ambiguous_argument_warns_once_and_keeps_its_meaning(given, read_as, words):
    with pytest.warns(UserWarning, match=words) as seen:
        problem = sp.Problem(**given)
    assert [warning.filename for warning in seen] == [__file__]
    plain = sp.Problem(**given | {next(iter(given)): read_as})
    np.testing.assert_allclose(final(problem.replace(diffusion=1)), final(plain), atol=1e-9)


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ({"f": lambda u, x: np.sin(np.pi * x)}, "sin(pi*x)"),
        ({"f": lambda u, t: np.cos(t)}, "cos(t)"),
        ({"f": lambda u, u_x: 1 + u_x}, "1 + u_x"),
        ({"g": lambda u, x: x}, "x"),
        ({"covariance": lambda x, y: np.exp(-abs(x - y))}, "exp(-d)"),
    ],
)
def test_the_advice_gives_the_other_meaning(given, meant):
    formula = sp.Problem(**{next(iter(given)): meant})
    np.testing.assert_allclose(final(sp.Problem(**given)), final(formula), atol=1e-6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "given",
    [
        *({"f": f} for f in ("u(1-u)", "u(1-x)", "u*(0.5)", "(u)(2)", "sin(u)(2)", "x(2)")),
        *({"f": f} for f in (np.sin, np.sinc, scipy.stats.norm.pdf, np.poly1d([1, 2]))),
        {"f": scipy.interpolate.CubicSpline([-1, 0, 1], [1, 0, 2])},
        {"f": functools.partial(np.interp, xp=[0, 1], fp=[0, 1])},
        *({"f": f} for f in (lambda v: v, lambda y: y, lambda x, t: x, lambda u, a=1: u)),
        {"q": scipy.interpolate.interp1d([0, 1e3], [1, 1]), "u0": lambda t: t},
        {"q": lambda mu: 1 / mu},
        {"covariance": lambda r, size=0.2: np.exp(-r / size)},
        {"covariance": lambda s, t: np.minimum(s, t)},
        {"u0": lambda a, b: a, **SQUARE},
    ],
)
def test_an_unambiguous_argument_gives_no_warning(given):
    assert sp.Problem(**given).dim == given.get("dim", 1)


def grid(dim, size):
    return np.meshgrid(*[np.linspace(0, 1, size)] * dim, indexing="ij")


@pytest.mark.parametrize(
    "values",
    [
        *(np.sin(np.pi * X), np.sin(6 * np.pi * X), np.sin(np.pi * X[::11]), np.cos(np.pi * X)),
        *(1 - X, (1 - X) ** 2, X, 1 + 0 * X, 1.0 * (X < 0.3), np.exp(-200 * (X - 0.2) ** 2)),
        0.5 + 0.1 * np.sin(I**2),
        np.prod(np.sin(np.pi * np.array(grid(2, 20))), 0),
        np.exp(-30 * ((np.array(grid(3, 12)) - 0.5) ** 2).sum(0)),
    ],
)
def test_grid_values_warn_and_stay_coefficients(values):
    with pytest.warns(UserWarning, match="like values on a grid.*u0=lambda x"):
        problem = sp.Problem(q=0, u0=values, dim=values.ndim)
    np.testing.assert_array_equal(problem.replace(f=1).initial(len(values)), values)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n", [3, 8, 16, 40, 100])
def test_true_coefficients_give_no_warning(n):
    i = I[:n]
    lists = [1 / i, i**-0.51, 0.9**i if n > 8 else 0.5**i, i == 3, np.sin(i**2), 0 * i]
    for boundary in ("dirichlet", "neumann", "periodic"):
        for u0 in (1, "x", "x < 0.3", "exp(-100(x - 0.5)^2)", "exp(-100(x - 0.2)^2)", "exp(-5x)"):
            lists.append(sp.Problem(u0=u0, boundary=boundary).initial(n))
    lists += list(sp.simulate(sp.Problem(), n, samples=20, scheme="aee").coefficients[-1])
    for y in lists:
        np.testing.assert_array_equal(sp.Problem(u0=1.0 * y).initial(n), y)
        if n <= 16:
            assert sp.Problem(u0=1.0 * np.outer(y, y), **SQUARE).dim == 2


@pytest.mark.filterwarnings("ignore:u0.*resolve")
def test_grid_values_can_be_interpolated_as_the_warning_advises():
    interval = sp.Problem(u0=lambda x: np.interp(x, X, np.sin(np.pi * X)))
    np.testing.assert_allclose(interval.initial(2), [0.5**0.5, 0], atol=1e-4)
    values = np.outer(np.sin(np.pi * X), np.sin(2 * np.pi * X))
    square = sp.Problem(u0=lambda x, y: scipy.interpolate.interpn((X, X), values, (x, y)), **SQUARE)
    np.testing.assert_allclose(square.initial(2), [[0, 0.5], [0, 0]], atol=1e-3)
