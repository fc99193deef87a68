"""`Scheme.advance` and the parts of its step."""

import contextlib
import warnings
from unittest import mock

import numpy as np
import pytest
from conftest import Euler, agrees
from scipy.special import exprel

import spdelib as sp
from spdelib._engine import ensemble, workers

PROBLEMS = {
    "paper": {"f": "1 + u + sin(u)", "u0": "sin(pi*x)"},
    "ends": {"f": "cos(9*t)*x - u^3", "g": "1 + u/3", "boundary": (1, -2)},
    "jumps": {"f": "(x < 0.3)*u + 40*(abs(x - 0.7) < 0.01)", "g": "(x > 0.55)*(1 + t)", "u0": 1},
    "covariance": {"f": "u", "g": -0.5, "covariance": "exp(-d)", "boundary": "periodic"},
    "square": {"f": "y - u^3", "g": "cos(u)", "q": "1/(1 + lam)", "dim": 2, "boundary": "neumann"},
    "box": {"f": "1 - u", "q": "1/lam", "dim": 3, "length": (1, 2, 3)},
}
EACH = pytest.mark.parametrize("name", PROBLEMS)


class OnTheGrid(sp.Scheme):
    """The same step, from the other parts."""

    def advance(self, y, step):
        u = step.values(y)
        dW = step.values(y + step.dW) - u
        return step.project(u + step.tau * step.f(u) + step.g(u) * dW) / (1 + step.tau * step.lam)


class TwoStages(sp.Scheme):
    """etd2."""

    convolved = True

    def advance(self, y, step):
        x, F = step.tau * step.lam + 1e-30, step.F(y)
        phi2 = np.where(x < 1e-5, 0.5, (1 - exprel(-x)) / x)
        y = np.exp(-x) * y + step.tau * exprel(-x) * F + step.noise(y)
        return y + step.tau * phi2 * (step.F(y, step.t + step.tau) - F)


class Averaging(sp.Scheme):
    """Leimkuhler and Matthews: the mean of this noise and the last. It keeps y itself, too."""

    def advance(self, y, step):
        w, before = step.noise(y), step.memory["w"] if step.t else 0
        step.memory.update(w=w, y=y, count=step.memory.get("count", 0) + 1)
        return (y + step.tau * step.F(y) + (w + before) / 2) / (1 + step.tau * step.lam)


def scheme_of(advance, **attributes):
    return type(
        "Mine", (sp.Scheme,), {"advance": lambda self, y, step: advance(y, step), **attributes}
    )()


def run(problem, scheme, n=5, **options):
    options = {"samples": 3, "workers": 1} | options
    return sp.simulate(problem, n, 0.01, 0.08, scheme=scheme, **options).coefficients


@EACH
@pytest.mark.parametrize("precision, close", [("double", 1e-12), ("mixed", 1e-5)])
def test_a_released_scheme_written_with_advance_has_its_paths(name, precision, close, either_path):
    problem = sp.Problem(**PROBLEMS[name])
    for ours, released in [(Euler(), "lie"), (TwoStages(), "etd2")]:
        found, truth = (run(problem, s, precision=precision) for s in (ours, released))
        np.testing.assert_allclose(found, truth, 0, close)


@EACH
def test_the_grid_gives_the_drift_and_the_noise(name):
    problem = sp.Problem(**PROBLEMS[name])
    np.testing.assert_allclose(run(problem, OnTheGrid()), run(problem, "lie"), 0, 1e-5)


@pytest.mark.parametrize("boundary", ["dirichlet", "neumann", "periodic"])
def test_the_fast_transforms_of_many_modes_do_too(boundary):
    problem = sp.Problem("u - u^3", u0="sin(2*pi*x)", boundary=boundary)
    np.testing.assert_allclose(run(problem, OnTheGrid(), 301), run(problem, "lie", 301), 0, 1e-12)


@pytest.mark.parametrize("name", ["paper", "covariance", "square"])
def test_coupled_levels_share_the_noise_as_released_ones_do(name):
    problem, study = sp.Problem(**PROBLEMS[name]), {"T": 0.25, "samples": 4, "scheme_ref": "aee"}
    for ours, released in [(Euler(), "lie"), (TwoStages(), "etd2")]:
        found, truth = (
            sp.strong_errors(problem, [2, 3], [2**-3, 2**-4], 6, 2**-6, scheme=s, **study)["error"]
            for s in (ours, released)
        )
        np.testing.assert_allclose(found, truth, 1e-9)


def test_the_parts_have_their_stated_values():
    def advance(y, step):
        u = step.values(y)
        assert y.shape[1:] == step.lam.shape == step.mobility.shape == (3, 3) and u.ndim == 3
        np.testing.assert_allclose(step.project(u), y, 0, 1e-13)
        np.testing.assert_allclose(step.norm(y)[:, 0, 0] ** 2, (y**2).sum((1, 2)))
        np.testing.assert_allclose(step.noise(y), 3 * step.dW, 1e-12)
        assert not np.shares_memory(step.F(y), step.F(y)) and step.additive
        np.testing.assert_allclose(step.F(np.repeat(y, 3, 0)[1:])[-1], step.F(y)[-1], 0, 1e-13)
        assert (step.f(0 * u, 7.0) == 7).all() and np.allclose(step.f(0 * u), step.t)
        return y + step.t * step.tau + 0 * step.noise(y)

    problem = sp.Problem("t + u", "1/lam", dim=2, g=3)
    np.testing.assert_allclose(run(problem, scheme_of(advance), 3)[-1], 28e-4)


@pytest.mark.parametrize("convolved", [False, True])
@pytest.mark.parametrize("noise", [{"q": "i^-1"}, {"covariance": "exp(-d)"}], ids=str)
def test_the_variance_is_that_of_the_noise_on_the_grid(noise, convolved):
    def advance(y, step):
        return step.project(step.values(step.dW) ** 2 - step.variance)

    found = sp.expectation(
        sp.Problem(**noise),
        lambda y: y[:, 0],
        4,
        0.1,
        0.1,
        20_000,
        scheme=scheme_of(advance, convolved=convolved),
    )
    assert agrees(found, 0) and found.stderr < 2e-3


def test_memory_belongs_to_each_level_and_lasts():
    """With no f, the averaged noise leaves each mode the variance q/(2 lam (1 + lam tau))."""
    lam, tau = np.pi**2, 2**-3
    table = sp.temporal_errors(
        sp.Problem(), "r^2", 1, [tau], tau / 4, 30, 200, 2, scheme=Averaging(), blocks=2
    )
    truth = 1 / (2 * lam) * (1 / (1 + lam * tau) - 1 / (1 + lam * tau / 4))
    assert agrees(sp.Estimate(table["error"][0], table["stderr"][0], 200), truth)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", [Averaging(), "implicit"], ids=["memory", "implicit"])
def test_workers_and_a_killed_run_change_no_bit(scheme, tmp_path, either_path):
    def dying(self, block, state):
        save(self, block, state)
        steps.append(int(state["step"]))
        if len(steps) == 1:
            raise KeyboardInterrupt

    def paths(**options):
        problem = sp.Problem("u - u^3")
        return sp.simulate(problem, 8, 2**-7, 3, 4, scheme=scheme, blocks=2, **options).coefficients

    save, steps, whole = ensemble.Checkpoint.save, [], paths(workers=1)
    with warnings.catch_warnings(action="error"):
        np.testing.assert_array_equal(paths(workers=2), whole)
    with (
        mock.patch.object(workers, "SLICE", 0),
        mock.patch.object(ensemble.Checkpoint, "save", dying),
    ):
        with contextlib.suppress(KeyboardInterrupt):
            paths(workers=1, checkpoint=tmp_path)
        np.testing.assert_array_equal(paths(workers=1, checkpoint=tmp_path), whole)
    assert 0 < steps[0] < steps[1] <= 384


def test_an_edited_scheme_does_not_resume(tmp_path):
    one, two = (
        run(sp.Problem(), scheme_of(lambda y, step, k=k: y + k * step.dW), checkpoint=tmp_path)
        for k in (1, 2)
    )
    np.testing.assert_allclose(two, 2 * one)


@pytest.mark.parametrize("f", ["1 + 2*u", "1 + 2*x*u", "x - u_x"])
@pytest.mark.parametrize("noise", [{"g": -2}, {"covariance": "exp(-d)"}], ids=str)
def test_an_affine_step_has_its_exact_law(f, noise):
    pairs = [(Euler(), "lie"), (TwoStages(), "etd2"), (OnTheGrid(), "lie")][: 3 - ("u_x" in f)]
    for ours, released in pairs:
        found, truth = (
            sp.exact.law(sp.Problem(f, **noise), 6, 0.05, scheme=s) for s in (ours, released)
        )
        np.testing.assert_allclose(found.variance, truth.variance, 1e-8)
        np.testing.assert_allclose(found.mean, truth.mean, 1e-8, 1e-12)


def counting(y, step):
    step.memory["count"] = step.memory.get("count", 0) + 1
    return Euler().advance(y, step) * (step.memory["count"] < 5000)


@pytest.mark.parametrize(
    "scheme, cause",
    [
        (Averaging(), "earlier steps"),
        (scheme_of(counting), "earlier steps"),
        (scheme_of(lambda y, step: Euler().advance(y, step) / (1 + (step.t > 900))), "the time"),
        (scheme_of(lambda y, step: Euler().advance(y / (1 + step.norm(y)), step)), "not affine"),
        (scheme_of(lambda y, step: Euler().advance(y, step) + step.dW**2), "not affine"),
    ],
)
@pytest.mark.parametrize("f", ["1 + 2*u", "1 + 2*x*u"])
def test_any_other_step_has_none(scheme, cause, f):
    with pytest.raises(ValueError, match=cause):
        sp.exact.law(sp.Problem(f), 6, 0.05, scheme=scheme)


def test_weights_that_are_kept_are_no_memory():
    def advance(y, step):
        R = step.memory.setdefault("R", 1 / (1 + step.tau * step.lam))
        return R * (y + step.noise(y))

    found, truth = (
        sp.exact.law(sp.Problem(), 4, 0.1, scheme=s) for s in (scheme_of(advance), "lie")
    )
    assert found.energy == pytest.approx(truth.energy)


@pytest.mark.parametrize(
    "advance, cause",
    [
        (lambda y, step: None, "returned None"),
        (lambda y, step: y.T, "returned the shape"),
        (lambda y, step: y + 0j, "real numbers"),
        (lambda y, step: step.F(step.values(y)), "step.F takes coefficients"),
        (lambda y, step: step.f(y), "step.f takes values"),
        (lambda y, step: step.flow(y), "step.flow takes values"),
        (lambda y, step: (y, 0), "must return the new state"),
        (lambda y, step: step.solve(y, y), "takes a function"),
        (lambda y, step: step.dt, "no part dt"),
        (lambda y, step: y * np.expm1(-step.lam) / step.lam, "not defined at lam = 0"),
        (lambda y, step: np.multiply(step.lam, 2, out=step.lam), "read-only"),
    ],
)
def test_a_slip_is_named_before_the_run(advance, cause, monkeypatch):
    monkeypatch.setattr(workers, "advance", None)
    with pytest.raises((TypeError, ValueError, AttributeError), match=cause):
        run(sp.Problem("u^2", boundary="neumann"), scheme_of(advance))


@pytest.mark.parametrize(
    "problem, advance, cause",
    [
        ({"g": 2}, lambda y, step: y + step.dW, "leaves out g"),
        ({"mobility": 2}, lambda y, step: OnTheGrid().advance(y, step), "leaves out mobility"),
        (
            {"boundary": (1, 2)},
            lambda y, s: y + s.tau * s.project(s.f(s.values(y))) + s.dW,
            "the boundary values",
        ),
        ({}, lambda y, step: y / (1 + np.linalg.norm(y)) + step.dW, "one sample act on another"),
        ({}, lambda y, step: y / 2, "has no noise"),
        ({}, lambda y, step: y / 2 + step.dW * np.random.rand(), "random numbers of its own"),
    ],
)
def test_a_step_that_is_not_the_equations_draws_a_warning(problem, advance, cause):
    with pytest.warns(UserWarning, match=cause):
        run(sp.Problem("-u", **problem), scheme_of(advance))


def test_a_scheme_with_its_own_formula_for_g_or_the_mobility_draws_none():
    def geometric(y, step):
        factor = np.exp(step.values(step.dW) - step.variance / 2)
        return np.exp(-step.tau * step.lam) * step.project(step.values(y) * factor)

    def conserving(y, step):
        drift = np.sqrt(step.lam) * step.project(step.f(step.values(y)))
        return (y + step.tau * drift + step.dW) / (1 + step.tau * step.lam)

    alloy = sp.Problem("u - u^3", "lam", operator="lam^2", mobility="lam")
    with warnings.catch_warnings(action="error"):
        assert run(sp.Problem(g="u", q="i^-2", u0=1), scheme_of(geometric))[-1].any()
        np.testing.assert_allclose(run(alloy, scheme_of(conserving)), run(alloy, "lie"), 0, 1e-12)


@pytest.mark.parametrize("workers", [1, 2])
def test_a_scheme_may_count_on_all_of_its_past(workers, tmp_path):
    def advance(y, step):
        (past := step.memory.setdefault("F", [])).append(step.F(y))
        F = past[round(step.t / step.tau)]
        return (y + step.tau * F + step.noise(y)) / (1 + step.tau * step.lam)

    problem, options = sp.Problem("t - u^3"), {"blocks": 2, "workers": workers}
    with warnings.catch_warnings(action="error"):
        found = run(problem, scheme_of(advance), checkpoint=tmp_path, **options)
    np.testing.assert_allclose(found, run(problem, "lie", **options), 0, 1e-12)
    with pytest.raises(ValueError, match="earlier steps"):
        sp.exact.law(sp.Problem("u"), 3, 0.1, scheme=scheme_of(advance))


def test_a_term_of_ones_own_is_projected_exactly():
    found = run(
        sp.Problem("u - u^3", q=0), scheme_of(lambda y, s: s.project(1 + 0 * s.values(y))), 64
    )
    i = np.arange(1, 65)
    np.testing.assert_allclose(found[-1, 0], 2 * np.sqrt(2) * (i % 2) / (np.pi * i), 0, 1e-12)


def test_the_explicit_half_of_an_implicit_scheme_is_watched():
    def theta(y, step):
        known, h = y + 0.4 * step.tau * (step.F(y) - step.lam * y), 0.6 * step.tau
        return step.solve(lambda v: (known + h * step.F(v)) / (1 + h * step.lam), y)

    problem = sp.Problem("u - u^3", 0, "30*sin(pi*x)")
    with pytest.warns(UserWarning, match="overshoot"):
        sp.simulate(problem, 16, 2**-7, 0.25, 1, scheme=scheme_of(theta))


def test_a_class_is_not_taken_for_its_object():
    with pytest.raises(TypeError, match=r"write Euler\(\)"):
        run(sp.Problem(), Euler)


def test_a_released_scheme_may_have_a_helper_named_advance():
    class Helped(type(sp.SCHEMES["lie"])):
        def advance(self, y, w):
            return y + w

        def step(self, c, y, F, w):
            y[...] = self.advance(c["decay"] * y + c["gain"] * F(y), w)

    np.testing.assert_allclose(
        run(sp.Problem("sin(u)"), Helped()), run(sp.Problem("sin(u)"), "lie")
    )


def test_advance_takes_the_place_of_an_inherited_step_and_its_cutoff():
    class Mine(type(sp.SCHEMES["ee"])):
        advance = Euler.advance

    np.testing.assert_allclose(run(sp.Problem(), Mine(), 64), run(sp.Problem(), "lie", 64))
