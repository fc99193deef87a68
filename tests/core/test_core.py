"""The core against closed forms and quadrature, and against the library that runs on it."""

import doctest
from unittest import mock

import numpy as np
import pytest
from conftest import PHI, python
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

import spdelib as sp
from spdelib import core
from spdelib.core import basis, estimators, experiments, loop, noise, schemes, statistics
from spdelib.core.experiments import TRACE_CLASS, U0, WHITE, f, phi

NOISES = pytest.mark.parametrize("q, text", [(WHITE, "1"), (TRACE_CLASS, "i^-1.005")], ids="WT")
SCHEMES = pytest.mark.parametrize("scheme", ["ee", "lie"])


def test_importing_it_loads_only_numpy_scipy_and_the_finder_of_old_paths():
    code = "import sys; from spdelib import core; from spdelib.core import experiments"
    loaded = python("-c", f"{code}; print(*sys.modules)", check=True).stdout.split()
    ours = {name for name in loaded if name.startswith("spdelib.") and ".core" not in name}
    assert ours == {"spdelib._compat", "spdelib._compat.old_paths", "spdelib._version"}
    assert not {"pandas", "joblib", "matplotlib", "llvmlite", "cloudpickle"} & set(loaded)


@NOISES
@SCHEMES
@pytest.mark.parametrize("n, samples", [(1, 1), (7, 5), (100, 100), (300, 9)])
def test_its_paths_are_the_librarys(example, q, text, scheme, n, samples):
    sizes = {"n": n, "tau": 2**-6, "T": 15 * 2**-6, "samples": samples, "seed": 3, "scheme": scheme}
    library = sp.simulate(example.replace(q=text), **sizes).coefficients[-1]
    np.testing.assert_allclose(core.simulate(f, q, u0=U0, **sizes), library, rtol=0, atol=1e-6)


@SCHEMES
def test_its_time_average_is_the_librarys(example, scheme):
    sizes = {"n": 100, "tau": 2**-6, "T": 2, "samples": 30, "scheme": scheme}
    library = sp.time_average(example, PHI, **sizes)
    found = core.time_average(f, WHITE, phi, u0=U0, **sizes)
    assert found == pytest.approx((library.value, library.stderr), abs=1e-6)


def test_its_experiments_are_the_librarys(example):
    def same(found, table):
        np.testing.assert_allclose(found, [table["error"], table["stderr"]], rtol=0, atol=1e-6)

    spatial = sp.spatial_errors(example, PHI, [2, 4, 8], 32, 2**-10, 0.125)
    same(found := experiments.spatial_errors(WHITE, n_ref=32, tau=2**-10, T=0.125), spatial)
    assert core.order([1 / 2, 1 / 4, 1 / 8], found.value) == pytest.approx(
        sp.fit_order(spatial).value, abs=1e-4
    )
    trace, taus = example.replace(q="i^-1.005"), [2**-5, 2**-6, 2**-7]
    for scheme, found in experiments.ee_against_lie(TRACE_CLASS, 2**-9, 0.25).items():
        same(
            found,
            sp.temporal_errors(trace, PHI, 100, taus, 2**-9, 0.25, scheme=scheme, scheme_ref="ee"),
        )
    starts = [0, "sqrt(2)*sin(pi*x)", "pi*(1 - x)/2"]  # The last is the sum of sin(i pi x)/i.
    for u0, found in zip(starts, experiments.ergodicity(WHITE, T=0.5), strict=True):
        library = sp.time_average(example.replace(u0=u0), PHI, T=0.5)
        assert found.value == pytest.approx(library.value, abs=1e-6)


@pytest.mark.parametrize(
    "owner, name",
    [
        (schemes, "step"),
        (schemes, "exponential_euler"),
        (schemes, "linear_implicit_euler"),
        (noise.Normals, "draw"),
        (noise, "sequence"),
        (noise.IncrementSum, "add"),
        (loop, "run"),
        (loop.TimeAverage, "observe"),
        (loop.Snapshots, "observe"),
        (statistics.RunningMoments, "add"),
    ],
)
def test_the_engine_runs_on_it(example, owner, name, monkeypatch):
    monkeypatch.setenv("SPDELIB_ENGINE", "numpy")
    monkeypatch.setattr(owner, name, mock.Mock(side_effect=KeyboardInterrupt))
    with pytest.raises(KeyboardInterrupt):
        sp.temporal_errors(example, PHI, 4, [0.5], 0.25, 1, 2, 0, scheme=["ee", "lie"])


def test_the_drift_is_the_integral_of_f_against_the_sines():
    def integrand(x, i):
        u = np.sqrt(2) * np.sin(np.pi * x * np.arange(1, 5)) @ y
        return f(u) * np.sqrt(2) * np.sin(i * np.pi * x)

    y = np.array([1.0, -0.4, 0.2, 0.1])
    truth = [quad(integrand, 0, 1, (i,))[0] for i in range(1, 5)]
    np.testing.assert_allclose(basis.galerkin_drift(f, 4)(y[:, None])[:, 0], truth, atol=1e-10)


@SCHEMES
def test_an_affine_equation_gets_the_invariant_law_of_its_recursion(scheme):
    """y <- D (y + tau (2 y + b) + sqrt(q tau) z). The schemes differ by many standard errors."""
    tau, i, samples = 2**-4, np.arange(1, 4), 20_000
    lam, b, q = (np.pi * i) ** 2, np.sqrt(8) * (i % 2) / (np.pi * i), 1 / i
    D = np.exp(-lam * tau) if scheme == "ee" else 1 / (1 + lam * tau)
    factor = D * (1 + 2 * tau)
    mean, variance = D * tau * b / (1 - factor), D**2 * q * tau / (1 - factor**2)
    y = core.simulate(lambda u: 1 + 2 * u, q, n=3, tau=tau, T=3, samples=samples, scheme=scheme)
    assert (np.abs(y.mean(0) - mean) < 5 * np.sqrt(variance / samples)).all()
    np.testing.assert_allclose(y.var(0), variance, rtol=5 * np.sqrt(2 / samples))


@given(st.integers(1, 500), st.integers(1, 3000))
def test_the_blocks_hold_every_sample_once(samples, modes):
    count = noise.block_count(samples, modes)
    sizes = [noise.block_size(samples, count, k) for k in range(count)]
    assert sum(sizes) == samples and min(sizes) > 0


@given(st.lists(st.integers(1, 9), min_size=2, max_size=5), st.integers(0, 99))
def test_moments_by_blocks_are_those_of_all_samples(sizes, seed):
    values = np.random.default_rng(seed).normal(1e3, 1, (2, sum(sizes)))
    moments = statistics.RunningMoments((2,))
    for block in np.split(values, np.cumsum(sizes)[:-1], axis=1):
        moments.add(block)
    np.testing.assert_allclose(moments.mean, values.mean(1))
    np.testing.assert_allclose(moments.covariance(), np.cov(values) / sum(sizes), atol=1e-10)


@pytest.mark.parametrize(
    "change, message",
    [
        ({"tau": 0.3}, "whole number"),
        ({"tau": -1}, "whole number"),
        ({"q": [1, 1]}, "3 or more"),
        ({"q": 1}, "3 or more"),
        ({"q": [1, -1, 1]}, "variances"),
        ({"scheme": "aee"}, "one of"),
        ({"samples": 0}, "positive"),
        ({"phi": lambda y: y}, "one finite number"),
        ({"phi": lambda y: y[0], "samples": 3}, "one finite number"),
        ({"u0": 1}, "u0 must list"),
    ],
)
def test_bad_input_is_refused(change, message):
    with pytest.raises(ValueError, match=message):
        core.time_average(**{"f": f, "q": WHITE, "phi": phi, "n": 3, "tau": 0.5, "T": 1} | change)


def test_an_event_is_a_test_function():
    """Without noise or drift, y_1 is exp(-pi^2) under ee, and 1/(1 + pi^2) under lie."""
    sizes = {"levels": [(1, 1, "lie")], "reference": (1, 1, "ee"), "T": 1, "u0": [1]}
    assert core.weak_errors(np.zeros_like, [0], lambda y: y[:, 0] > 0.01, **sizes).value == [1]


def test_a_blow_up_and_an_impossible_order_are_errors():
    with np.errstate(all="ignore"), pytest.raises(FloatingPointError, match="smaller tau"):
        core.simulate(lambda u: -(u**3), WHITE, n=4, tau=0.25, T=4, u0=[100])
    with np.errstate(all="ignore"), pytest.raises(FloatingPointError, match="not defined"):
        core.time_average(np.log, WHITE, phi, n=4, tau=0.25, T=4)
    with pytest.raises(ValueError, match="its `value`"):
        core.order([1, 2], core.Mean([1, 2], [0, 0]))
    with pytest.raises(ValueError, match="no error of 0"):
        core.order([1, 2], [1, 0])


@pytest.mark.parametrize("module", [estimators, statistics])
def test_its_examples_run(module):
    failed, tried = doctest.testmod(module)
    assert tried and not failed


@pytest.mark.parametrize("size", [1e-300, 1e-174, 1.2e-75, 1, 1e75, 1e174, 1e300])
def test_a_standard_error_is_right_where_its_square_is_out_of_range(size):
    values = np.r_[0, 0, 1e-3, 2e-3, 1, 5, -2, 300]
    truth = values.std(ddof=1) / len(values) ** 0.5
    moments = statistics.RunningMoments((1,))
    for block in np.split(size * values, 4):
        moments.add(block[None])
    assert moments.mean.item() / size == pytest.approx(values.mean(), rel=1e-14)
    assert moments.stderr().item() / size == pytest.approx(truth, rel=1e-14)
    assert sp.Estimate.of(size * values).stderr / size == pytest.approx(truth, rel=1e-14)
