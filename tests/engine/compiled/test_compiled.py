"""The compiled path computes what the NumPy path computes, and is chosen when it pays."""

import functools
import itertools
import os
import random

import numpy as np
import pytest
from conftest import PHI, Euler, agrees, python, round_off
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import interp1d
from scipy.special import erf

import spdelib as sp
from spdelib._discrete.adapter import AdvanceAdapter
from spdelib._discrete.job import Job
from spdelib._discrete.level import Level
from spdelib._engine import choice, ensemble, observers, solver, workers
from spdelib._engine.compiled import screening

pytestmark = pytest.mark.skipif(bool(choice.obstacle()), reason=choice.obstacle())
ROUND_OFF = {"double": 1e-12, "mixed": 3e-6}
WELL = "u - u^3 + cos(u)"


def on(engine, call):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(choice.ENGINE, engine)
        patch.setitem(ensemble.seconds, "compiled", 0)
        result = call()
        assert (ensemble.seconds["compiled"] > 0) == (engine == "compiled")
    return result


def same(call, tolerance=1e-12):
    a, b = (np.asarray(on(engine, call), float) for engine in ("numpy", "compiled"))
    assert np.abs(a - b).max() <= max(tolerance, round_off()) * np.abs(a).max()


def same_paths(problem, n=12, tau=2**-10, steps=11, samples=5, **options):
    def call():
        return sp.simulate(problem, n, tau, steps * tau, samples, workers=1, **options).coefficients

    same(call, ROUND_OFF[options.get("precision", "double")])


@pytest.mark.parametrize("precision", ROUND_OFF)
@pytest.mark.parametrize("scheme", sp.SCHEMES)
def test_every_scheme(scheme, precision, example):
    same_paths(example, 40, 2**-7, 300, 19, scheme=scheme, precision=precision)


@settings(max_examples=30)
@given(
    st.sampled_from(["dirichlet", "neumann", "periodic"]),
    st.integers(1, 300),
    st.none() | st.integers(1, 40),
    st.integers(1, 18),
)
def test_any_size_of_transform(boundary, n, spare, samples):
    problem = sp.Problem(WELL, u0="exp(x)", boundary=boundary, length=1.5)
    same_paths(problem, n, 2**-18, 3, samples, grid=spare and n + spare)


EQUATIONS = {
    "boundary values": dict(f=WELL, boundary=(-1, 2)),
    "Burgers": dict(f="-u*u_x + x", u0="sin(pi*x)"),
    "periodic Burgers": dict(f="-u*u_x", u0="sin(2*pi*x)", boundary="periodic"),
    "time": dict(f="sin(40*t)*u + t"),
    "multiplicative": dict(f=WELL, g="cos(u) + t"),
    "multiplicative, periodic": dict(f=WELL, g="cos(u)", boundary="periodic"),
    "covariance": dict(f=WELL, covariance="exp(-d)"),
    "affine": dict(f="1 + 2*u"),
    "no kernel for it": dict(f="erf(u) + log10(1 + u^2)"),
    "rectangle": dict(f=WELL, q="1/lam", dim=2, length=(1, 2), u0="x*y^2"),
    "torus": dict(f="1 - u*u_y", q="1/(1 + lam)", dim=2, boundary="periodic", u0="sin(2*pi*y)"),
    "cube": dict(f=WELL, q="1/lam^2", dim=3, boundary="dirichlet", u0="x*z"),
    "callable": dict(f=lambda u: np.where(u > 0, np.exp(-u), 1 - u**3)),
    "callable of x and t": dict(f=lambda u, x, t: x * np.cos(u + t)),
    "opaque callable": dict(f=lambda u, x, t: np.cbrt(8 + u) * x + t),
    "table": dict(f=interp1d([-9, 0, 9], [5, 1, -2])),
}


@pytest.mark.parametrize("name", EQUATIONS)
@pytest.mark.parametrize("options", [{}, {"scheme": "etd2", "precision": "mixed", "tamed": True}])
def test_every_kind_of_equation(name, options):
    problem = sp.Problem(**EQUATIONS[name])
    for n in [12, 43][: 1 + (problem.dim < 3)]:  # with matrices, and with fast transforms
        same_paths(problem, n, 2**-16, **options)


def test_collocation_and_inactive_modes(example):
    same_paths(example, 20, projection="collocation")
    same_paths(sp.Problem(WELL, "1/lam", "x*y", dim=2), 30, 2**-4)


class Midpoint(type(sp.SCHEMES["lie"])):
    def step(self, c, y, F, w):
        middle = c["decay"] * y + (c["gain"] * F(y) + w) / 2
        y[...] = c["decay"] * y + c["gain"] * F(middle) + w


class Indexing(Midpoint):
    def step(self, c, y, F, w):
        super().step(c, y, F, w)
        y[0] *= 0.9


class Careless(Midpoint):
    def step(self, c, y, F, w):
        overwritten = F(y)
        y += c["gain"] * (F(y + w) + overwritten) + w


def test_a_scheme_that_forgets_to_copy_F_errs_alike_on_both_paths():
    same_paths(sp.Problem(WELL), scheme=Careless())


@pytest.mark.parametrize("scheme", [Midpoint, Indexing])
@pytest.mark.parametrize("f", [WELL, "sin(40*t)*u", erf, "1 + u"])
def test_a_users_scheme(scheme, f):
    same_paths(sp.Problem(f), scheme=scheme())


class Tamed(sp.Scheme):
    def advance(self, y, step):
        F = step.F(y)
        y += step.tau * F / np.maximum(1, 99 * step.norm(F)) + step.noise(y)
        return y * np.exp(-step.tau * step.lam)


class Heun(sp.Scheme):
    convolved = True

    def advance(self, y, step):
        decay, F = np.exp(-step.tau * step.lam)[None], step.F(y)
        guess = decay * (y + step.tau * F) + step.dW
        return guess + step.tau / 2 * (step.F(guess, step.t + step.tau) - decay * F)


class Switching(Euler):
    def advance(self, y, step):
        return super().advance(y, step) * (0.9 if step.t > 0.004 else 1)


class Remembering(Euler):
    def advance(self, y, step):
        before, step.memory["y"] = step.memory.get("y", y), y
        return super().advance((y + before) / 2, step)


@pytest.mark.filterwarnings("ignore:the scheme")
@pytest.mark.parametrize("precision", ROUND_OFF)
@pytest.mark.parametrize(
    "arguments",
    [
        {"f": "(t < 2^-8)*u^2 + sin(90*t)", "g": "cos(u + t)"},
        {"f": WELL, "dim": 2, "operator": "lam^2", "mobility": "lam/9"},
        {"f": erf, "covariance": "exp(-d)"},
    ],
    ids=["time", "square", "opaque"],
)
@pytest.mark.parametrize(
    "scheme", [Euler(), Tamed(), Heun(), "trapezoidal", Switching(), Remembering()]
)
def test_advance_is_traced_if_it_is_plain_arithmetic(scheme, arguments, precision, monkeypatch):
    def counted(self, *given):
        calls.append(given[0].shape[-1])
        return move(self, *given)

    calls, move, problem = [], AdvanceAdapter.move, sp.Problem(**arguments)
    monkeypatch.setattr(AdvanceAdapter, "move", counted)
    same_paths(problem, 6, steps=11, samples=7, scheme=scheme, precision=precision)
    assert (calls.count(7) >= 22) == isinstance(scheme, Switching | Remembering)


class Later(sp.Scheme):
    def advance(self, y, step):
        t = step.t
        t += step.tau
        return y + step.tau * step.F(y, t) + step.dW


class Earlier(sp.Scheme):
    def advance(self, y, step):
        t = start = step.t + 0
        t += step.tau
        return y + step.tau * step.F(y, start) + step.dW


@pytest.mark.parametrize("tau", [0.02, 1e-7])
@pytest.mark.parametrize(("scheme", "mean"), [(Later(), 0.51), (Earlier(), 0.49)])
def test_adding_to_the_time_in_place_does_not_change_step_t(scheme, mean, tau):
    problem, T = sp.Problem("t", q=0, boundary="neumann"), 50 * tau
    paths = on("compiled", lambda: sp.simulate(problem, 1, tau, T, 2, scheme=scheme))
    assert paths.coefficients[-1, 0, 0] / T**2 == pytest.approx(mean)


FEATURES = [
    *("r + u(P)^2", "integral(u^4)", "integral(x*u_x^2 + exp(u))", "integral((x < 0.3)*u^3)"),
    *("max(u)", "min(u*sin(3*x))", "max(abs(u - integral(u))) * u(P)", "integral(u > 0.1)"),
]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the paths have not mixed")
@pytest.mark.parametrize("precision", ROUND_OFF)
@pytest.mark.parametrize(
    ("n", "arguments"),
    [
        (9, {"boundary": "neumann"}),
        (44, {"boundary": (-1, 2), "length": 1.5}),
        (30, {"boundary": "periodic"}),
        (11, {"dim": 2, "q": "9/lam", "u0": "x*y^2", "length": (1, 2)}),
    ],
)
def test_time_averages_of_features_are_traced(n, arguments, precision, monkeypatch):
    def counted(self, *given):
        backends.append(self.job.backend)
        return phis(self, *given)

    problem, backends, phis = sp.Problem(WELL, **arguments), [], observers.View.phis
    monkeypatch.setattr(observers.View, "phis", counted)
    texts = [text.replace("P", ", ".join(["0.3"] * problem.dim)) for text in FEATURES]
    texts = texts[: 8 if precision == "double" else 7]  # round-off would move a node across a jump

    def call():
        means = sp.time_average(problem, texts, n, 2**-10, 2**-6, 5, precision=precision)
        return [mean.value for mean in means]

    close = 1e3 * round_off() if precision == "double" else 1e-4
    assert on("compiled", call) == pytest.approx(on("numpy", call), rel=close, abs=close / 100)
    assert backends.count("compiled") <= 1 < backends.count("numpy")


@pytest.mark.parametrize(
    ("scheme", "phi"),
    [
        ("ee", PHI),
        ("aee", PHI),
        ("postprocessed", PHI),
        ("aee", "u(0.3)"),
        ("ee", lambda y: y[:, 0]),
    ],
)
def test_coupled_levels_and_averages(example, scheme, phi):
    options = {"samples": 11, "scheme": scheme, "burn_in": 0.25, "workers": 1}
    taus = [2**-3, 3 * 2**-7, 2**-6]
    same(lambda: sp.temporal_errors(example, phi, 12, taus, 2**-8, 3, **options).error, 1e-10)
    same(lambda: sp.spatial_errors(example, phi, [2, 4], 16, 2**-8, 1, **options).error, 1e-10)


def test_running_averages_from_time_zero_and_the_ergodic_limit(example):
    same(lambda: sp.running_average(example, PHI, 8, 2**-6, [0.5, 1, 8], 9).select_dtypes(float))
    same(lambda: sp.ergodic_limit(sp.Problem("5*cos(3*u)"), PHI, 3e-3).value, 1e-9)
    ends = sp.Problem("x*u - u^3", boundary=(-1, 1))
    same(lambda: sp.ergodic_limit(ends, "integral(u^4) + u(0.3)", 1e-2).value, 1e-9)


def test_the_compiled_path_finds_an_exact_mean():
    p = sp.Problem(
        "1 + 2*u + 1e-300*sin(u)"
    )  # not affine to the solver, so it takes the transforms
    mean = on("compiled", lambda: sp.time_average(p, PHI, 32, 2**-6, 200, 200, burn_in=2))
    exact = (sp.exact.law(p.replace(f="1 + 2*u"), n=32, tau=2**-6, scheme=s) for s in ("ee", "lie"))
    assert [agrees(mean, law.expectation(PHI)) for law in exact] == [True, False]


@pytest.mark.parametrize(
    "f, phi",
    [("u^3", "r"), ("sqrt(u)", "r"), (np.log1p, "r"), ("5", "sqrt(0.3 - r)")]
    + [("5", "max(sqrt(0.5 - u))")],
)
def test_a_blow_up_is_reported_at_the_same_step(f, phi):
    problem, said = sp.Problem(f, u0=0.01 if f == "5" else -0.8 if f is np.log1p else 9), []
    for engine in ("numpy", "compiled"):
        with pytest.raises(sp.BlowUpError) as error:
            on(engine, lambda: sp.time_average(problem, phi, 8, 2**-6, 9, 5))
        said.append(str(error.value))
    assert said[0] == said[1]


def test_the_spare_lanes_cannot_end_a_run():
    """Some of the paths that fill up a vector leave the domain of f, while the real one stays."""
    problem, survivors = sp.Problem("sqrt(0.3 - u^2)"), 0
    for seed in range(30):

        def call(seed=seed):
            return sp.simulate(problem, 4, 2**-6, 1, 1, seed=seed, precision="mixed").coefficients

        try:
            on("numpy", call)
        except sp.BlowUpError:
            continue
        same(call, 1e-4)
        survivors += 1
    assert 0 < survivors < 30


def test_a_blow_up_names_the_function_that_is_not_defined():
    for name, function in [("g", "sqrt(u*(1-u))"), ("f", "log(u*(1-u))"), ("g", np.arcsin)]:
        problem, said = sp.Problem(u0=0.5, boundary="neumann", **{name: function}), set()
        for engine in ("numpy", "compiled"):
            with pytest.raises(sp.BlowUpError, match=rf"\. {name} = .* not defined") as error:
                on(engine, lambda: sp.simulate(problem, 8, 2**-6, 99, 5, scheme="etd2"))  # noqa: B023
            said.add(str(error.value))
        (message,) = said
        assert not 0 < float(message.split("at u = ")[1].split(". ")[0]) < 1
        assert "tamed" not in message


def test_an_overflow_is_not_taken_for_the_end_of_a_domain():
    with pytest.raises(sp.BlowUpError, match="If f = .* grows fast, use tamed"):
        sp.simulate(sp.Problem("u^4 - u^5", u0=50), 8, 2**-6, 1, 2)


@pytest.mark.parametrize(
    "f",
    [
        "5 + sqrt(0.7^2 - min(abs(u), 0.7)^2)",
        lambda u: 5 + np.sqrt(np.power(0.6, 5) - np.minimum(np.abs(u), 0.6) ** 5),
        lambda u: 5 + np.sqrt(np.power(0.65, 3) - np.minimum(np.abs(u), 0.65) ** 3),
    ],
)
def test_a_users_arithmetic_stays_in_its_domain_as_in_numpy(f, monkeypatch):
    def call():
        return sp.simulate(sp.Problem(f, u0=1), 16, 2**-6, 1, 5).coefficients

    expected = on("numpy", call)
    monkeypatch.setenv(choice.ENGINE, "compiled")
    np.testing.assert_allclose(call(), expected, atol=1e-7)


@pytest.mark.parametrize("precision", ROUND_OFF)
def test_a_path_rests_where_the_noise_vanishes(precision):
    problem = sp.Problem("20*u - u^3", g="1 - cos(u)", boundary="periodic")
    paths = on("compiled", lambda: sp.simulate(problem, 8, 2**-6, 4, 3, precision=precision))
    assert not paths.coefficients.any()


@pytest.mark.parametrize(
    "is_array",
    [
        lambda u: isinstance(u, np.ndarray),
        lambda u: type(u) is np.ndarray,
        lambda u, kind=type: kind(u) is np.ndarray,
    ],
)
@pytest.mark.parametrize("role", ["f", "scheme"])
def test_code_that_tells_a_symbol_from_an_array(is_array, role, monkeypatch):
    """u is capped only from the 80th step on, which the audit of the last step finds."""

    def capped(u):
        return np.minimum(u, 50) if is_array(u) else u

    class Capping(Midpoint):
        def step(self, c, y, F, w):
            y += c["gain"] * capped(y)

    monkeypatch.setenv(choice.ENGINE, "compiled")
    problem, u = sp.Problem(capped, 0, 27, boundary="neumann"), 27
    for _ in range(192):
        u += min(u, 50) / 128
    scheme = Capping() if role == "scheme" else "lie"
    paths = sp.simulate(problem, 2, 2**-7, 1.5, 2, scheme=scheme)
    assert paths.coefficients[-1, 0, 0] == pytest.approx(u, rel=1e-12)


def test_a_block_that_has_left_the_compiled_path_stays_off_it(monkeypatch):
    def f(u, kind=type):
        return np.minimum(u, 50) if kind(u) is np.ndarray else u

    monkeypatch.setenv(choice.ENGINE, "compiled")
    monkeypatch.setattr(workers, "SLICE", 0)
    monkeypatch.setitem(ensemble.seconds, "compiled", 0)
    paths = sp.simulate(sp.Problem(f, 0, 100, boundary="neumann"), 2, 2**-9, 1, 2)
    assert paths.coefficients[-1, 0, 0] == pytest.approx(150) and not ensemble.seconds["compiled"]


def test_code_with_a_memory_is_called_at_every_step():
    calls = []

    def f(u):
        calls.append(type(u))
        return np.sin(u)

    on("compiled", lambda: sp.simulate(sp.Problem(f), 4, 2**-6, 4, 3))
    assert len(calls) > 256 and set(calls) == {np.ndarray}


@pytest.mark.parametrize("f", [lambda u: u - u.mean(), lambda u: u + np.random.normal()])
def test_a_callable_that_is_not_pointwise_is_still_refused(f):
    with pytest.raises(ValueError, match="each entry separately"):
        on("compiled", lambda: sp.simulate(sp.Problem(f), 4, 2**-6, 1, 3))


def interrupted(call, monkeypatch, slices=3):
    left = iter(range(slices))

    def advance(*arguments):
        if next(left, None) is None:
            raise KeyboardInterrupt
        return solver.advance(*arguments[:3], 0, *arguments[4:])

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(workers, "advance", advance)
        call()


@pytest.mark.parametrize("engines", [("numpy", "compiled"), ("compiled", "numpy")])
@pytest.mark.parametrize("f", [WELL, np.sin, erf])
def test_a_checkpoint_resumes_on_the_other_path(engines, f, tmp_path, monkeypatch):
    def call(folder=None):
        sizes = (8, [3 * 2**-8, 2**-2], 2**-8, 3, 7)
        options = {"scheme": "aee", "burn_in": 0, "checkpoint": folder}
        return sp.temporal_errors(sp.Problem(f), PHI, *sizes, **options).error

    monkeypatch.setenv(choice.ENGINE, engines[0])
    interrupted(lambda: call(tmp_path), monkeypatch)
    monkeypatch.setenv(choice.ENGINE, engines[1])
    monkeypatch.setitem(ensemble.seconds, "resumed", 0)
    np.testing.assert_allclose(call(tmp_path), call(), 1e3 * round_off())
    assert ensemble.seconds["resumed"] > 0


def test_pauses_and_workers_change_no_bit(example, monkeypatch):
    def call(workers):
        return sp.time_average(example, PHI, 16, 2**-8, 0.25, 21, blocks=3, workers=workers)

    whole = on("compiled", lambda: call(1))
    monkeypatch.setattr(workers, "SLICE", 0)
    assert whole == on("compiled", lambda: call(1)) == on("compiled", lambda: call(2))


def test_a_change_that_affects_only_rare_states_is_not_resumed(tmp_path, monkeypatch):
    def f(u):
        return np.where(u > 1, float(os.environ["epols"[::-1].upper()]), 0)

    def call(folder):
        return sp.time_average(sp.Problem(f), "r", 8, 2**-6, 60, 4, checkpoint=folder)

    results = []
    for slope in ("-1", "-9"):
        monkeypatch.setenv("SLOPE", slope)
        results += [on("compiled", lambda: call(folder)) for folder in (tmp_path, None)]  # noqa: B023
    assert results[0] == results[1] != results[2] == results[3]


def chosen(problem, n, steps, samples=100, precision="double"):
    level = Level(problem, n, 2.0**-40, sp.SCHEMES["ee"])
    return choice.backend(Job([level], level.tau, [steps], samples, 0, precision))


def test_the_path_is_chosen_by_cost_or_by_the_environment(example, monkeypatch):
    monkeypatch.delenv(choice.ENGINE, raising=False)
    assert chosen(example, 100, 2000) == chosen(example, 4, 10**5, 1) == "compiled"
    assert chosen(example, 16, 100) == chosen(example, 10**5, 10**4, 1, "mixed") == "numpy"
    assert chosen(sp.Problem("-u*u_x"), 512, 10**4) == "compiled"
    monkeypatch.setenv(choice.ENGINE, "numpy")
    assert chosen(example, 100, 2000) == "numpy"
    monkeypatch.setenv(choice.ENGINE, "numba")
    with pytest.raises(ValueError, match="SPDELIB_ENGINE = 'numba'"):
        chosen(example, 100, 2000)


LONG = """
import spdelib as sp
from spdelib._engine import ensemble
mean = sp.time_average(sp.Problem("sin(u)"), "r", 4, 2**-8, 16, 4)
print(f"{mean.value:.5f}", ensemble.seconds["compiled"] > 0)
"""


def long_run(before="", **variables):
    plain = {name: value for name, value in os.environ.items() if name != choice.ENGINE}
    return python("-W", "error", "-c", before + LONG, env=plain | variables)


@functools.cache
def mean_of_the_long_run():
    """Return the mean as a plain process prints it, which takes the compiled path."""
    mean, compiled = long_run().stdout.split()
    assert compiled == "True"
    return mean


def test_without_the_extra_all_works_and_asking_for_it_is_an_error():
    absent = "import sys; sys.modules['llvmlite'] = None"
    assert long_run(absent).stdout == f"{mean_of_the_long_run()} False\n"
    assert "spdelib[fast]" in long_run(absent, SPDELIB_ENGINE="compiled").stderr


def test_a_process_that_may_not_execute_new_code_takes_the_numpy_path():
    """The child gives up that right, with Linux's PR_SET_MDWE."""
    lock = "import ctypes, sys; ctypes.CDLL(None).prctl(65, 1, 0, 0, 0) and sys.exit(77)"
    if (locked := long_run(lock)).returncode == 77:
        pytest.skip("this kernel has no PR_SET_MDWE")
    assert locked.stdout == f"{mean_of_the_long_run()} False\n"
    assert "forbids executable memory" in long_run(lock, SPDELIB_ENGINE="compiled").stderr


@pytest.mark.slow
def test_kernels_are_kept_and_a_damaged_or_unwritable_cache_does_no_harm(tmp_path):
    def stamps():
        return {path: path.stat().st_mtime_ns for path in tmp_path.iterdir()}

    first, kept = long_run(SPDELIB_CACHE=str(tmp_path)).stdout, stamps()
    damaged = min(kept)
    damaged.write_bytes(damaged.read_bytes()[:-9])
    assert "True" in first and long_run(SPDELIB_CACHE=str(tmp_path)).stdout == first
    assert [path for path, stamp in stamps().items() if stamp != kept[path]] == [damaged]
    assert long_run(SPDELIB_CACHE=str(damaged / "below a file")).stdout == first


def test_a_draw_by_another_thread_does_not_choose_the_path(monkeypatch):
    def disturbed(*arguments):
        if next(calls) < 3:
            random.random()
        return evaluate(*arguments)

    f, evaluate = sp.Problem(lambda u: u - u**3).f, screening.evaluate_trace
    calls = itertools.count()
    quiet = screening.of_function(f)
    monkeypatch.setattr(screening, "evaluate_trace", disturbed)
    assert screening.of_function(f) == quiet != ""
