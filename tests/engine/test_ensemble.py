import tracemalloc
import warnings

import joblib
import numpy as np
import pytest
import threadpoolctl
from conftest import PHI
from scipy.special import erf

import spdelib as sp
from spdelib._engine import choice, workers


def peak(function, *arguments, **keywords):
    tracemalloc.start()
    try:
        function(*arguments, workers=1, **keywords)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_workers_do_not_change_the_paths_even_of_a_lambda():
    problem = sp.Problem(lambda u: np.sin(u))
    one, two, three = (sp.simulate(problem, samples=101, workers=w).coefficients for w in (1, 2, 3))
    assert len(set(one[-1, :, 0])) == 101
    np.testing.assert_array_equal(one, two)
    np.testing.assert_array_equal(one, three)


def test_another_joblib_back_end_gives_the_same_numbers(example):
    with joblib.parallel_config(backend="threading"):
        threaded = sp.time_average(example, PHI, T=1)
    assert threaded == sp.time_average(example, PHI, T=1)


def test_blocks_are_pooled_into_the_plain_mean_and_standard_error(example):
    values = sp.simulate(example, 4, 0.5, 1, 37, blocks=5).norms()[-1]
    estimate = sp.expectation(example, "r", 4, 0.5, 1, 37, blocks=5)
    assert (estimate.value, estimate.stderr) == pytest.approx(
        (values.mean(), values.std(ddof=1) / 37**0.5)
    )


@pytest.mark.slow
@pytest.mark.parametrize("scheme", list(sp.SCHEMES))
def test_pausing_changes_no_number(example, scheme, monkeypatch):
    def errors():
        return sp.temporal_errors(example, PHI, 100, [0.1, 0.06], 0.02, 3, 40, 1, scheme=scheme)

    whole = errors()
    monkeypatch.setattr(workers, "SLICE", 0)
    assert errors().equals(whole)


def test_memory_is_flat_in_time(either_path):
    def least_peak(*times):
        # A peak also counts first imports and pytest's other threads, which only ever add to it.
        return min(peak(sp.time_average, sp.Problem(), "r", 4, 1e-3, T, 4) for T in times)

    few, many = least_peak(1, 1, 1), least_peak(10, 11)
    assert many < 1.2 * few


@pytest.mark.slow
@pytest.mark.parametrize("f", ["sin(u)", np.arctan, erf])
def test_memory_is_flat_in_samples(f, either_path):
    example, scheme = sp.Problem(f), "trapezoidal" if f == "sin(u)" else "ee"
    few, many = (
        peak(sp.time_average, example, PHI, 64, 2**-10, 2**-8, samples, scheme=scheme)
        for samples in (4096, 40_960)
    )
    assert many < 1.2 * few


@pytest.mark.parametrize(("dim", "n"), [(2, 64), (3, 24)])
def test_large_fields_fit_in_a_small_part_of_a_gigabyte(dim, n):
    problem = sp.Problem("sin(u)", "lam^-2", dim=dim)
    assert peak(sp.simulate, problem, n, 2**-8, 2**-7, 100, scheme="etd2") < 2e8


@pytest.mark.slow
def test_threads_leave_the_process_as_it_was(monkeypatch):
    def limits():
        return [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]

    def run():
        problem = sp.Problem(lambda u: np.sin(u))
        return sp.time_average(problem, "r", 4, 2**-6, 4, 32, blocks=8)

    alone = run()
    monkeypatch.setattr(workers, "SLICE", 0)
    with threadpoolctl.threadpool_limits(2), joblib.parallel_config("threading", n_jobs=4):
        before = limits(), list(warnings.filters)
        for engine in ("numpy", "numpy" if choice.obstacle() else "compiled"):
            monkeypatch.setenv(choice.ENGINE, engine)
            assert run().value == pytest.approx(alone.value)
            assert (limits(), warnings.filters) == before
