import numpy as np
import pytest
from conftest import PHI, agrees

import spdelib as sp


@pytest.mark.parametrize("scheme", ["ee", "postprocessed"])
def test_saving_has_no_drift_and_changes_nothing(example, scheme):
    saved = sp.simulate(example, 8, 0.001, 3, 2, save_every=0.1, scheme=scheme)
    plain = sp.simulate(example, 8, 0.001, 3, 2, scheme=scheme)
    np.testing.assert_allclose(saved.times, np.arange(31) / 10, rtol=1e-15)
    assert (saved.coefficients.shape, plain.times.tolist()) == ((31, 2, 8), [0, 3])
    np.testing.assert_array_equal(saved.coefficients[-1], plain.coefficients[-1])


def test_two_seeds_share_no_path(example):
    ends = [sp.simulate(example, samples=8, seed=seed).coefficients[-1, :, 0] for seed in (0, 1)]
    assert len(set(np.concatenate(ends))) == 16


def test_modes_without_noise_stay_zero():
    y = sp.simulate(sp.Problem(q=[1, 0, 4, 0]), 4, 2**-4, 2, 20_000, scheme="aee").coefficients[-1]
    assert not y[:, 1::2].any()
    np.testing.assert_allclose(y.var(0)[::2], [1 / (2 * np.pi**2), 4 / (18 * np.pi**2)], rtol=0.05)


def test_values_and_norms():
    problem = sp.Problem(q=0, u0="sin(pi*x/2)*sin(pi*y)", dim=2, length=2, diffusion=0.1)
    paths, x, y = sp.simulate(problem, 4, 0.5, 1, 2), np.array([0, 0.3, 2]), np.array([0.2, 1.7])
    lam = 0.1 * np.pi**2 * 5 / 4
    expected = np.exp(-lam) * np.outer(np.sin(np.pi * x / 2), np.sin(np.pi * y))
    np.testing.assert_allclose(paths.values(x, y)[-1, 1], expected, atol=1e-12)
    np.testing.assert_allclose(paths.norms(1)[:, 0], np.sqrt(lam) * np.exp([0, -lam]))
    with pytest.raises(ValueError, match="from 0 to 2"):
        paths.values(3, 1)


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize(
    ("f", "u0", "remedy"),
    [("u - u**3", "100*sin(pi*x)", "tamed=True"), ("sqrt(u)", 0, "defined for every real u")],
)
def test_leaving_the_finite_numbers_is_an_error_with_the_time_and_a_remedy(f, u0, remedy, workers):
    with pytest.raises(FloatingPointError, match=rf"at t = 0\.\d.*{remedy}"):
        sp.simulate(sp.Problem(f, u0=u0), tau=0.1, T=2, samples=40, workers=workers)


def test_a_phi_that_is_not_finite_is_an_error():
    with pytest.raises(FloatingPointError, match="phi is not finite at t = 0"):
        sp.time_average(sp.Problem(), "log(r)", T=1)


@pytest.mark.parametrize("scheme", list(sp.SCHEMES))
def test_taming_keeps_a_cubic_finite_from_large_data(scheme):
    problem = sp.Problem("u - u**3", u0="100*sin(pi*x)")
    assert sp.simulate(problem, 32, 0.1, 5, scheme=scheme, tamed=True).norms()[-1].max() < 2


def test_taming_does_not_spoil_the_limit():
    problem = sp.Problem("u - u**3", u0="100*sin(pi*x)")
    estimate = sp.time_average(
        problem, PHI, 48, 2**-5, 100, 200, 3, scheme="etd2", tamed=True, workers=1
    )
    missing_modes = 1 / (2 * np.pi**2 * 48.5)
    assert agrees(estimate, 0.91907867914 * np.exp(missing_modes), slack=2e-4)


@pytest.mark.parametrize(("dim", "n"), [(1, 20), (1, 100), (1, 300), (2, 8)])
@pytest.mark.parametrize("scheme", list(sp.SCHEMES))
def test_the_precisions_differ_by_round_off(scheme, dim, n):
    problem = sp.Problem("1 + u + sin(u)", "lam^-0.2", 1, dim)
    double, mixed = (
        sp.simulate(problem, n, 2**-10, 0.25, 4, scheme=scheme, precision=p)
        for p in ("double", "mixed")
    )
    assert mixed.coefficients.dtype == np.float64
    assert 0 < np.abs(double.coefficients - mixed.coefficients).max() < 5e-7


@pytest.mark.parametrize("dim", [2, 3])
def test_the_law_in_higher_dimensions_against_formulas_by_hand(dim):
    problem = sp.Problem(lambda u: 3 + 2 * u, "50/lam", dim=dim)
    y = sp.simulate(problem, 3, 2**-3, 1, 2000, scheme="aee").coefficients[-1].reshape(2000, -1)
    i = np.indices((3,) * dim).reshape(dim, -1) + 1
    lam, one = np.pi**2 * (i**2).sum(0), (2 * np.sqrt(2) * (i % 2) / (np.pi * i)).prod(0)
    E = np.exp(-lam / 8)
    variance = 50 / lam * (1 - E**2) / (2 * lam) / (1 - (E + 2 * (1 - E) / lam) ** 2)
    assert np.abs((y.mean(0) - 3 * one / (lam - 2)) / np.sqrt(variance / 2000)).max() < 5
    np.testing.assert_allclose(y.var(0), variance, rtol=0.17)


def test_points_up_to_round_off_and_numbers_as_text():
    from matplotlib.figure import Figure

    problem = sp.Problem(0, 0, "cos(pi*x/0.3)", 1, 0.01, 0.3, boundary="neumann")
    paths = sp.simulate(problem, 4, 0.5, 1, 1, 0.5)
    x = 0.1 * np.arange(4)
    for points in (
        x,
        0.3 - x[::-1],
        x.astype(np.float32),
        "0, 0.1, 1/5, 3/10",
        [0, 0.1, "1/5", 0.3],
    ):
        np.testing.assert_allclose(paths.values(points)[0, 0], [1, 0.5, -0.5, -1], atol=1e-6)
    assert paths.values("1/10").shape == (3, 1)
    with pytest.raises(ValueError, match="x = 0.3000001 does not"):
        paths.values(0.3000001)
    gradient = np.pi / 0.3 * np.sqrt(0.15)
    assert paths.norms("1")[0, 0] == pytest.approx(np.sqrt(0.01) * gradient)
    (line,) = paths.plot(Figure().add_subplot(), "0", "1/2").lines
    assert line.get_ydata()[0] == pytest.approx(np.exp(-0.005 * (np.pi / 0.3) ** 2))
