"""Results that travel: a start, the noise, time series, files, and levels refined together."""

import pickle
import sys
import zipfile

import numpy as np
import pytest
from conftest import SAMPLES, agrees

import spdelib as sp
from spdelib._analysis import repeated_noise
from spdelib._engine import workers

LAM = (np.pi * np.arange(1, 5)) ** 2
FLAT = {"q": 0, "boundary": "neumann"}


@pytest.fixture
def first(example):
    return sp.simulate(example, 4, 2**-4, 1, 6, 0.25, save_noise=True)


def test_each_sample_starts_from_its_own_state(either_path):
    """Under ee most of these modes die at once, and must still act on the first step."""
    problem, start = sp.Problem("u - u^3", q=0), np.cos(np.arange(9 * 30.0) ** 2).reshape(9, 30) / 3
    paths = sp.simulate(problem, tau=0.1, T=0.3, start=start, blocks=2)
    np.testing.assert_array_equal(paths.coefficients[0], start)
    for k in (0, 8):
        alone = sp.simulate(problem.replace(u0=start[k]), 30, 0.1, 0.3, 1)
        np.testing.assert_allclose(paths.coefficients[-1, k], alone.coefficients[-1, 0], 0, 1e-13)


def test_an_array_runs_on_the_noise_of_its_seed(example):
    plain = sp.simulate(example, 4, samples=3).coefficients
    np.testing.assert_array_equal(sp.simulate(example, start=plain[0]).coefficients, plain)


def test_a_run_continues_with_new_noise_under_the_same_seed():
    """With one mode and no damping, u is W. The same noise again would give E u(3)^2 = 9."""
    problem, run = sp.Problem(boundary="neumann"), {"tau": 0.5, "save_noise": True}
    paths = sp.simulate(problem, 1, T=1, samples=2000, **run)
    paths = sp.simulate(problem, start=paths, T=2, **run)
    assert agrees(sp.expectation(problem, "r^2", start=paths, tau=0.5, T=3), 3)
    assert paths.times.tolist() == [1, 2]
    np.testing.assert_allclose(paths.noise, paths.coefficients, 0, 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["ee", "etd2", "implicit", "splitting"])
def test_time_continues_too(scheme, either_path):
    problem = sp.Problem("t*x + (t < 0.9)*u + (t > 1.2)*cos(9*x*t)", u0=1, **FLAT)
    whole = sp.simulate(problem, 3, 0.1, 1.5, 1, 0.3, scheme=scheme)
    early = sp.simulate(problem, 3, 0.1, 0.6, 1, scheme=scheme)
    late = sp.simulate(problem, tau=0.1, T=1.5, save_every=0.3, start=early, scheme=scheme)
    np.testing.assert_allclose(late.times, whole.times[2:])
    np.testing.assert_allclose(late.coefficients, whole.coefficients[2:], 0, 1e-6)


def test_averages_count_their_times_from_zero():
    problem = sp.Problem(1, **FLAT)  # u = t
    early, run = sp.simulate(problem, 1, 0.1, 1000.1, 2), {"tau": 0.1}
    mean = sp.time_average(problem, "u(0)", T=1000.7, burn_in=1000.3, start=early, **run)
    table = sp.running_average(problem, "u(0)", times=[1000.3, 1000.5], start=early, **run)
    assert [mean.value, *table["value"]] == pytest.approx([1000.5, 1000.2, 1000.3], 1e-11)
    assert table["T"].tolist() == [1000.3, 1000.5]


def test_the_bias_is_that_from_the_given_initial_states():
    problem, start = sp.Problem(q=0), np.array([[1.0, 0], [3, 0]])
    found = sp.expectation(problem, "r^2", tau=2**-5, T=2**-3, start=start, scheme="lie", bias=True)
    assert found.value == pytest.approx(5 / (1 + LAM[0] / 32) ** 8)
    assert found.value - found.bias.value == pytest.approx(5 * np.exp(-LAM[0] / 4))


@pytest.mark.parametrize("count", [20, 200])
def test_the_bias_weighs_all_initial_states_alike(count):
    problem, start = sp.Problem("2*u", **FLAT), np.linspace(0, 2, count)[:, None]
    found = sp.expectation(problem, "u(0)", tau=2**-4, T=1, start=start, bias=True)
    assert found.value - found.bias.value == pytest.approx(np.exp(2), 1e-3)
    found = sp.time_average(problem, "u(0)", tau=2**-4, T=1, start=start, bias=True)
    assert found.value - found.bias.value == pytest.approx(np.expm1(2) / 2, 3e-3)


def test_values_on_a_grid_do_not_pass_for_coefficients(first):
    u = first.to_xarray(np.linspace(0, 1, 33)).isel(time=-1)
    with pytest.raises(ValueError, match="values on a grid"):
        sp.simulate(first.problem, start=u)
    with pytest.warns(UserWarning, match="like values on a grid"):
        sp.simulate(first.problem, start=1 + u.values)


def test_a_scheme_whose_state_is_not_saved_warns(first):
    with pytest.warns(UserWarning, match="unbroken run"):
        sp.simulate(first.problem, start=first, T=2, scheme="postprocessed")


def test_initial_states_that_vary_leave_an_unseen_event_its_error_bar():
    start = np.linspace(0, 1, 20)[:, None]
    assert sp.expectation(sp.Problem(q=0), "r > 5", tau=0.1, T=0.1, start=start).stderr > 0


def test_other_initial_states_do_not_resume_a_checkpoint(tmp_path):
    starts = np.ones((2, 3, 1))
    starts[1, 2] = 0.5
    one, two = (sp.simulate(sp.Problem(), start=s, T=2**-6, checkpoint=tmp_path) for s in starts)
    assert one.coefficients[-1, 2] != two.coefficients[-1, 2]


@pytest.mark.parametrize(
    "change, cause",
    [
        ({"start": np.zeros(4)}, "has the shape"),
        ({"start": np.zeros((2, 4, 4))}, "has the shape"),
        ({"start": np.zeros((0, 4))}, "has the shape"),
        ({"start": [[0, 1], [np.nan, 0]]}, "sample 1"),
        ({"start": [[0, 1], [0]]}, "array of real"),
        ({"start": "sin(pi*x)"}, "goes into u0"),
        ({"start": np.zeros((2, 2), complex)}, "array of real"),
        ({"n": 100}, "n = 100 conflicts"),
        ({"samples": 8}, "samples = 8 conflicts"),
        ({"T": 1}, "must lie after"),
        ({"T": 1.3, "tau": 0.25}, "Use T = 1.5"),
        ({"problem": sp.Problem(length=2)}, "another function"),
        ({"problem": sp.Problem(boundary=(0, 1))}, "another function"),
        ({"scheme": "aee", "save_noise": True}, "convolutions"),
    ],
)
def test_a_bad_start_is_refused_before_anything_runs(change, cause, first, monkeypatch):
    monkeypatch.setattr(workers, "advance", None)
    with pytest.raises((TypeError, ValueError), match=cause):
        sp.simulate(**{"problem": first.problem, "start": first, "T": 2} | change)


@pytest.mark.parametrize("noise", [{"q": "1/i"}, {"covariance": "exp(-d)"}], ids=str)
@pytest.mark.parametrize("g", [-2, "-2 + 0*u"])
def test_the_saved_noise_is_what_drove_the_paths(noise, g, either_path):
    problem, run = (
        sp.Problem(g=g, boundary=(1, 2), **noise),
        {"n": 4, "tau": 0.5, "T": 2, "blocks": 2},
    )
    paths = sp.simulate(problem, save_every=0.5, save_noise=True, **run)
    y, dW = paths.coefficients, np.diff(paths.noise, axis=0)
    np.testing.assert_allclose(y[1:], np.exp(-LAM / 2) * (y[:-1] - 2 * dW), 0, 1e-12)
    np.testing.assert_array_equal(y[-1], sp.simulate(problem, **run).coefficients[-1])
    assert dW[..., 3].std() > 0.01  # though that mode dies in each step


def test_observe_reads_each_state(first):
    found = first.observe({"point": "u(0.5)", "energy": "integral(u^2)", "mode": lambda y: y[:, 1]})
    np.testing.assert_allclose(found["point"], first.values(0.5))
    np.testing.assert_allclose(found["energy"], (first.coefficients**2).sum(2))
    np.testing.assert_array_equal(found["mode"], first.coefficients[..., 1])
    with pytest.raises(ValueError, match="point of the domain"):
        first.observe("u(2)")
    with pytest.warns(UserWarning, match="not finite"):
        first.observe("sqrt(-r)")


def test_xarray_names_the_axes(first, monkeypatch):
    u = first.to_xarray([0.25, 0.5])
    assert (u.name, u.dims) == ("u", ("time", "sample", "x"))
    np.testing.assert_allclose(u.sel(time=0.5, x=0.5), first.values(0.5)[2])
    square = sp.simulate(sp.Problem(q="1/lam", dim=2), 2).to_xarray(0.5, [0.1, 0.2])
    assert square.dims == ("time", "sample", "y") and square["x"] == 0.5
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(ImportError, match=r"spdelib\[xarray\]"):
        first.to_xarray(0.5)


@pytest.mark.parametrize(
    "problem",
    [
        {"f": "u − u³", "boundary": (1, -2), "covariance": "exp(-d)", "g": "u", "diffusion": 1 / 3},
        {"dim": 2, "length": (1, "pi"), "q": np.ones((2, 2)), "u0": [[1, 2]], "operator": "lam^2"},
    ],
)
def test_saved_paths_come_back_whole(problem, tmp_path):
    paths = sp.simulate(sp.Problem(**problem), 2, T=0.25, save_noise=True)
    paths.save(tmp_path / "run")
    loaded = sp.load(tmp_path / "run")
    for name in ("times", "coefficients", "noise"):
        np.testing.assert_array_equal(getattr(loaded, name), getattr(paths, name))
    one, two = (sp.simulate(p.problem, start=p).coefficients for p in (paths, loaded))
    np.testing.assert_array_equal(one, two)
    assert [path.name for path in tmp_path.iterdir()] == ["run"]


def test_paths_with_a_callable_are_saved_without_their_problem(tmp_path):
    paths = sp.simulate(sp.Problem(np.sin, boundary=(1, 2), length=3, diffusion=2), 4)
    paths.save(tmp_path / "a.npz")
    pickle.loads(pickle.dumps(sp.load(tmp_path / "a.npz"))).save(tmp_path / "b.npz")
    loaded = sp.load(tmp_path / "b.npz")
    assert loaded.problem is None and loaded.noise is None and loaded.plot().get_ylim() == (0, 3)
    np.testing.assert_array_equal(loaded.values(2.5), paths.values(2.5))
    np.testing.assert_array_equal(loaded.norms(1), paths.norms(1))
    np.testing.assert_array_equal(loaded.observe("r"), paths.observe("r"))
    assert sp.simulate(paths.problem, start=loaded, T=2).times[0] == 1


def test_the_sample_of_format_1_opens():
    """It holds ee for f = 0, which can be retraced from its noise."""
    paths = sp.load(SAMPLES / "paths-1.npz")
    assert repr(paths.problem) == repr(sp.Problem(q="1/i", u0="x", diffusion=0.01, boundary=(0, 1)))
    y, dW = paths.coefficients, np.diff(paths.noise, axis=0)
    np.testing.assert_allclose(y[1:], np.exp(-LAM / 200) * (y[:-1] + dW), 0, 1e-14)
    assert paths.times.tolist() == [0, 0.5, 1] and y.shape == (3, 2, 4) and dW.all()


def rewritten(path, **changes):
    with np.load(SAMPLES / "paths-1.npz", allow_pickle=False) as archive:
        np.savez(path, **dict(archive) | changes)


@pytest.mark.parametrize(
    "write, cause",
    [
        (lambda path: rewritten(path, format=2), "format 2 .* Upgrade"),
        (lambda path: rewritten(path, times=[0, 0.5, 2.0]), "damaged"),
        (lambda path: rewritten(path, problem=np.array([{}])), "damaged"),
        (lambda path: path.write_bytes((SAMPLES / "paths-1.npz").read_bytes()[:900]), "damaged"),
        (lambda path: path.write_bytes(b""), "damaged"),
        (lambda path: path.write_bytes(pickle.dumps([1, 2])), "not a file of paths"),
        (lambda path: np.savez(path, times=[1], format=1), "not a file of paths"),
        (lambda path: zipfile.ZipFile(path, "w").close(), "not a file of paths"),
    ],
)
def test_another_file_gets_a_clear_error(write, cause, tmp_path):
    write(tmp_path / "run.npz")
    with pytest.raises(ValueError, match=cause):
        sp.load(tmp_path / "run.npz")


def test_no_flipped_byte_goes_unnoticed(tmp_path):
    content, truth = (SAMPLES / "paths-1.npz").read_bytes(), sp.load(SAMPLES / "paths-1.npz")
    for k in range(0, len(content), 13):
        (tmp_path / "run").write_bytes(content[:k] + bytes([content[k] ^ 4]) + content[k + 1 :])
        try:
            found = sp.load(tmp_path / "run")
        except ValueError as error:
            assert "damaged" in str(error) or "not a file of paths" in str(error)
        else:
            assert (found.coefficients == truth.coefficients).all() and (
                found.noise == truth.noise
            ).all()


def test_n_and_tau_are_refined_pair_by_pair():
    """aee is exact for f = 0, so the error is that of the missing modes whatever tau is."""
    ns, taus = [2, 4, 8], [2**-2, 2**-3, 2**-4]
    table = sp.strong_errors(sp.Problem(), ns, taus, samples=400, scheme="aee")
    assert table["n"].tolist() == ns and table["tau"].tolist() == taus
    for n, error, stderr in zip(ns, table["error"], table["stderr"], strict=True):
        truth = np.sqrt((1 / (2 * (np.pi * np.arange(n + 1, 65)) ** 2)).sum())
        assert agrees(sp.Estimate(error, stderr, 400), truth)
    both = sp.strong_errors(sp.Problem(), ns, taus, 16, 2**-5, samples=4)
    alone = sp.strong_errors(sp.Problem(), 4, [2**-3], 16, 2**-5, samples=4)
    assert both["error"][1] == pytest.approx(alone["error"][0])


@pytest.mark.parametrize("tau, T", [(0.01, 3), (0.1, 0.7), (0.3 / 3, 7 * 0.1), (1 / 30, 2)])
def test_saved_times_are_the_decimals_that_were_meant(tau, T):
    paths = sp.simulate(sp.Problem(), 1, tau, T, 1, 0.1)
    assert paths.times.tolist() == [*(k / 10 for k in range(round(10 * T))), T]
    assert paths.to_xarray(0.5).sel(time=slice(0.3, 0.6)).sizes["time"] == 4


def test_times_are_exact_after_a_start_and_for_steps_that_are_powers_of_two():
    early = sp.simulate(sp.Problem(), 1, 0.1, 100.1, 1)
    late = sp.simulate(early.problem, tau=0.01, T=103, save_every=0.01, start=early)
    assert late.times.tolist() == [k / 100 for k in range(10010, 10301)]
    times = sp.simulate(early.problem, 1, 2**-40, 700 * 2**-40, 1, 2**-40).times
    assert times.tolist() == [k * 2**-40 for k in range(701)]


BROWNIAN = sp.Problem(boundary="neumann")  # With one mode, u is W.


def test_the_noise_that_made_an_array_draws_a_warning_when_it_repeats():
    """E W(1)^2 is 1. The same half of the path twice gives E (2 W(1/2))^2 = 2."""
    half = sp.simulate(BROWNIAN, 1, 0.25, 0.5, 2000)
    run = {"problem": BROWNIAN, "phi": "integral(u)^2", "tau": 0.25}
    with pytest.warns(UserWarning, match="seed = 0.*same noise again.*start=paths"):
        assert agrees(sp.expectation(**run, T=0.5, start=half.coefficients[-1]), 2)
    assert agrees(sp.expectation(**run, T=0.5, start=half.coefficients[-1], seed=1), 1)
    assert agrees(sp.expectation(**run, T=1, start=half), 1)


def test_repeated_noise_is_found_in_copies_slices_chains_and_files(tmp_path):
    first = sp.simulate(BROWNIAN, 2, 0.25, 1, 6, 0.25, seed=71)
    y, run = first.coefficients, {"problem": BROWNIAN, "tau": 0.25}
    continued = sp.simulate(**run, T=2, start=first, seed=71).coefficients[-1]
    reseeded = sp.simulate(**run, start=y[-1], seed=72).coefficients[-1]
    first.save(tmp_path / "run.npz")
    for start in (y[-1].tolist(), y[2], y[-1, :3], continued, reseeded):
        with pytest.warns(UserWarning, match="same noise again"):
            sp.simulate(**run, start=start, seed=71)
    repeated_noise._runs.clear()  # as in another process
    loaded = sp.load(tmp_path / "run.npz").coefficients[-1]
    with pytest.warns(UserWarning, match="same noise again") as heard:
        sp.time_average(**run, phi="r", T=1, start=loaded, seed=71, bias=True)
    assert sum("same noise" in str(one.message) for one in heard) == 1


def test_an_array_without_the_noise_of_the_seed_draws_no_warning():
    noisy, still = sp.Problem(u0="x*(1-x)"), sp.Problem(q=0, u0="x*(1-x)")
    y = sp.simulate(noisy, 2).coefficients
    sp.simulate(noisy, start=y[0])
    sp.simulate(still, start=y[-1])
    sp.simulate(noisy, start=sp.simulate(still, 2).coefficients[-1])
    sp.simulate(noisy, start=sp.simulate(sp.Problem(g="u"), 2).coefficients[-1])
