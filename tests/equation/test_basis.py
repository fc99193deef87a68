import functools

import numpy as np
import pytest
from conftest import PHI
from hypothesis import given
from hypothesis import strategies as st

import spdelib as sp
from spdelib._compat import old_interfaces
from spdelib._discrete.level import Level
from spdelib._discrete.terms import Drift
from spdelib._equation.quadrature import rules


@given(st.integers(1, 400), st.integers(1, 5), st.floats(0.1, 10))
def test_a_grid_returns_the_coefficients_and_keeps_the_norm(n, samples, length):
    m = rules.grid_size(n, 1)
    grid = old_interfaces.midpoint_grid(n, m, 1, length, samples, np.float64)
    y = np.sin(np.arange(1.0, n * samples + 1)).reshape(n, samples)
    grid.synthesise(y)
    assert (grid.u**2).sum() * length / m == pytest.approx((y**2).sum())
    np.testing.assert_allclose(grid.analyse(grid.u), y, atol=1e-11)


@pytest.mark.parametrize(("dim", "n"), [(1, 2), (1, 20), (1, 101), (1, 300), (2, 6), (3, 4)])
def test_the_drift_agrees_with_direct_gauss_quadrature(dim, n):
    length = 1.5
    problem = sp.Problem("1 + u + sin(u)", "lam^-2", dim=dim, length=length)
    y = np.cos(np.arange(n**dim)).reshape((n,) * dim) * 10 / problem.eigenvalues(n)
    nodes, weights = np.polynomial.legendre.leggauss(3 * n + 30)
    x, weights = (nodes + 1) * length / 2, weights * length / 2
    sines = np.sqrt(2 / length) * np.sin(np.outer(x, np.arange(1, n + 1)) * np.pi / length)
    spec = {1: "ai,i->a", 2: "ai,bj,ij->ab", 3: "ai,bj,ck,ijk->abc"}[dim]
    u = np.einsum(spec, *[sines] * dim, y, optimize=True)
    weighted = (1 + u + np.sin(u)) * functools.reduce(np.multiply.outer, [weights] * dim)
    expected = np.einsum(spec, *[sines.T] * dim, weighted, optimize=True)

    def error(projection):
        level = Level(problem, n, 1e-9, sp.SCHEMES["lie"], projection)
        F = Drift(level, n, 2, np.float64)(np.stack([y, 0 * y], -1))
        return np.abs(F[..., 0] - expected).max()

    assert error("galerkin") < min(1e-4, error("collocation") / 100)


@pytest.mark.parametrize("f", ["1 + u + sin(u)", "5*cos(3*u)"])
@pytest.mark.parametrize("n", [2, 16, 64])
def test_doubling_the_grid_moves_an_error_by_under_one_percent(f, n):
    problem = sp.Problem(f, "i^-1.005")

    def mean(n, grid=None):  # on the noise of 128 modes, as in a convergence study
        table = sp.spatial_errors(problem, PHI, n, 128, 2**-6, 2, 20, 1, scheme="aee", grid=grid)
        return table["error"][0]

    assert mean(n) == pytest.approx(mean(n, 2 * rules.grid_size(128, 1)), rel=0.01)
