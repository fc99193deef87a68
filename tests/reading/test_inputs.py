import math

import numpy as np
import pytest
from conftest import PHI
from hypothesis import given
from hypothesis import strategies as st

import spdelib as sp
from spdelib._reading import inputs


@pytest.mark.parametrize(
    "tau", ["2**-6", "2^-6", "2^{-6}", "1/64", "1.5625e-2", " 0.015625 ", "2⁻⁶"]
)
def test_each_spelling_of_a_step_gives_the_same_run(example, tau):
    assert sp.expectation(example, PHI, 4, tau, 1, 3) == sp.expectation(
        example, PHI, 4, 2**-6, 1, 3
    )


@pytest.mark.parametrize("samples", [1e3, 1000.0, "1000", "1e3", "10^3", np.int64(1000)])
def test_each_spelling_of_a_count(example, samples):
    assert sp.simulate(example, 2, 1, 1, samples).coefficients.shape == (2, 1000, 2)


@pytest.mark.parametrize(
    "ns", [[2, 4, 8], "[2,4,8]", "2,4,8", "2 4 8", "(2; 2^2; 8)", np.array([2, 4, 8])]
)
def test_each_spelling_of_a_list(example, ns):
    assert sp.spatial_errors(example, PHI, ns, 16, 1, 1, 2)["n"].tolist() == [2, 4, 8]


@pytest.mark.parametrize("ns", [4, "4"])
def test_a_single_item_is_a_list_of_one(ns):
    assert inputs.several("ns", ns, inputs.count) == [4]


@pytest.mark.parametrize("ns", ["", [], "2,,4", [2, 2], "2, 4, ..., 16", {"a": 1}, [[2]], None])
def test_bad_lists_are_refused(ns):
    with pytest.raises((ValueError, TypeError), match="^ns = "):
        inputs.several("ns", ns, inputs.count)


@pytest.mark.parametrize(
    ("T", "tau", "steps"), [(0.3, 0.1, 3), (0.05, 0.05 / 11, 11), (1, np.float32(0.02), 50)]
)
def test_steps_that_fit_up_to_round_off(T, tau, steps):
    times = sp.simulate(sp.Problem(), 2, tau, T, 1, save_every=tau).times
    assert (len(times), times[-1]) == (steps + 1, T)


@given(st.integers(1, 10**9), st.floats(1e-9, 1e3))
def test_a_whole_number_of_steps_is_found_and_any_other_is_refused(steps, T):
    assert inputs.steps("T", T, "tau", T / steps) == steps
    with pytest.raises(ValueError, match="whole multiple"):
        inputs.steps("T", T, "tau", T / (steps + 0.01))


@pytest.mark.parametrize(
    ("function", "arguments", "advice"),
    [
        (sp.expectation, {"T": 1, "tau": 0.3}, "Use T = 1.2 or tau = 0.25"),
        (sp.expectation, {"T": 1, "tau": 2}, "Use T = 2 or tau = 1"),
        (sp.expectation, {"tau": "0,5"}, "comma"),
        (sp.temporal_errors, {"taus": [0.25], "tau_ref": 0.1}, "Use tau = 0.3 or tau_ref = 0.08"),
        (sp.spatial_errors, {"ns": [128], "n_ref": 64}, "Use n <= 64 or n_ref >= 128"),
        (sp.time_average, {"T": 1, "burn_in": 2}, "Use burn_in <= 1"),
        (sp.expectation, {"n": 2.5}, "n = 2.5 must be a whole number"),
        (sp.expectation, {"scheme": "eee"}, "ee, lie, aee, etd2, postprocessed"),
        (sp.expectation, {"precision": "single"}, "double, mixed"),
        (sp.expectation, {"sampels": 4}, "did you mean samples"),
        (sp.expectation, {"seed": -1}, "seed = -1"),
        (sp.expectation, {"workers": 0}, "workers = 0"),
        (sp.expectation, {"tau": 1e-300}, "steps; the limit"),
    ],
)
def test_a_refusal_says_what_would_work(example, function, arguments, advice):
    with pytest.raises((ValueError, TypeError), match=advice):
        function(example, PHI, **arguments)


@pytest.mark.parametrize("name", ["tau", "n", "samples", "T"])
@pytest.mark.parametrize("value", [0, -1, math.nan, math.inf, True, np.True_, "nan", None, 1j])
def test_sizes_must_be_positive_numbers(example, name, value):
    with pytest.raises((ValueError, TypeError), match=f"^{name} = "):
        sp.simulate(example, **{name: value})


def test_a_scheme_is_named_in_any_case(example, monkeypatch):
    def run(scheme):
        return sp.expectation(example, PHI, 4, 1, 1, scheme=scheme)

    assert run("EE") == run("ee") != run("lie")
    monkeypatch.setitem(sp.SCHEMES, "CN", sp.SCHEMES["lie"])
    monkeypatch.setitem(sp.SCHEMES, "EE", sp.SCHEMES["lie"])
    assert run("CN") == run("cn") == run("EE") == run("lie") != run("ee")
    with pytest.raises(ValueError, match="did you mean CN"):
        run("CNN")


@pytest.mark.parametrize(
    ("dim", "arguments"), [(3, {"n": 1e6}), (1, {"tau": 1e-9, "save_every": 1e-9})]
)
def test_too_large_a_run_is_refused_with_its_size(dim, arguments):
    with pytest.raises(ValueError, match=r"would need about [\d.e+]+ GB"):
        sp.simulate(sp.Problem(q="lam^-2", dim=dim), **arguments)


def test_whole_numbers_up_to_round_off_are_whole():
    assert inputs.several("ns", np.geomspace(2, 64, 6), inputs.count) == [2, 4, 8, 16, 32, 64]
    with pytest.raises(ValueError, match="whole number"):
        inputs.count("n", 8 + 1e-9)


@pytest.mark.parametrize("seed", [None, np.random.default_rng(0), np.random.SeedSequence(1)])
def test_a_seed_that_cannot_be_recorded_is_refused_with_what_to_write(example, seed):
    with pytest.raises(TypeError, match=r"Write seed=0, or for fresh noise seed=int\("):
        sp.simulate(example, seed=seed)
