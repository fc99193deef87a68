"""The compiled kernels, one by one, against NumPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spdelib._engine import choice
from spdelib._reading.formula import Formula
from spdelib._reading.functions import Pointwise
from spdelib.core import noise

if choice.obstacle():
    pytest.skip(choice.obstacle(), allow_module_level=True)

from spdelib._engine.compiled import normals, schedule, screening
from spdelib._engine.compiled.selftest import by_kernel


@settings(max_examples=40)
@given(st.integers(1, 3000), st.floats(0, 1), st.integers(0, 2**32))
def test_the_normals_are_numpys(size, share, seed):
    used, generator = max(1, round(share * size)), noise.bits(seed)
    state, pair = generator.state["state"]["state"].copy(), schedule.aligned((2, size), np.float32)
    (calls := schedule.Schedule()).group(1, 1)
    normals.draw(calls, state, pair, used)
    calls.start(0)
    calls.run(0, 2)
    expected = noise.Normals((size,) + (1,), 4).draw(generator)[2:]
    np.testing.assert_allclose(pair[:, :used], np.array(expected)[:, :used, 0], 5e-7, 1e-7)
    assert (state == generator.state["state"]["state"]).all()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    "text",
    [
        *(
            f"{name}(u)"
            for name in [
                "sin",
                "cos",
                "exp",
                "expm1",
                "tanh",
                "sqrt",
                "abs",
                "sign",
                "floor",
                "ceil",
                *("log", "log1p", "arctan", "arcsinh", "sinh", "cosh"),
            ]
        ),
        *("max(u, 0.5)", "min(1, u)", "u^3", "u^-2", "u^0.5", "1/u", "-u"),
        *("u > 1", "(u <= 1) + (u == 0) + (u != 1)", "((0 < u) & (u < 1)) - (u >= 2)"),
    ],
)
def test_functions_are_accurate_to_the_last_places_on_any_number(text, dtype):
    rng, info = np.random.default_rng(0), np.finfo(dtype)
    sizes = [*np.exp(rng.uniform(-30, 30, 4000)), *rng.uniform(0, 20, 4000), 0, 1, np.inf, np.nan]
    sizes += [*(np.pi / 2 * np.arange(1, 2000)), *np.linspace(80, 110, 99), *range(700, 750)]
    sizes += [*np.linspace(0.3, 3, 999), info.tiny / 9, info.tiny, info.max, 710.4]
    u = np.array([sizes, np.negative(sizes)], dtype)
    with np.errstate(all="ignore"):
        formula = Formula("f", text, ["u"])
        truth = np.sqrt if text == "u^0.5" else formula  # NumPy's versions differ on (-inf)^0.5
        expected = truth(u.astype(float)).astype(dtype)
    floor = info.eps / 100 if text[:3] in ("sin", "cos") else info.tiny
    np.testing.assert_allclose(by_kernel(formula, u), expected, 4 * info.eps, floor)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    "name",
    ["sin", "cos", "exp", "expm1", "tanh", "sqrt", "abs", "sign", "floor", "ceil"]
    + ["log", "log1p", "arctan", "arcsinh", "sinh", "cosh"],
)
def test_special_values_are_exact_and_bounds_hold(name, dtype):
    near = np.array([0, 1e-30, 1e-12, 1e-9, 1e-5, 3e-4, -1e-9, -1e-5])
    sizes = [*np.add.outer(np.pi / 2 * np.arange(9), near).flat, 1, 4, 40, 1e3, np.inf, np.nan]
    u = np.array([sizes, np.negative(sizes)], dtype)
    with np.errstate(all="ignore"):
        truth = getattr(np, name)(u.astype(np.longdouble)).astype(dtype)
    found = by_kernel(Formula("f", f"{name}(u)", ["u"]), u)
    special = np.isin(np.abs(truth), [0, 1, 2, np.inf]) | np.isnan(truth)
    np.testing.assert_array_equal(found[special], truth[special])
    assert (np.signbit(found) == np.signbit(truth))[truth == 0].all()
    assert name not in ("sin", "cos", "tanh") or np.nanmax(np.abs(found)) == 1


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_arithmetic_rounds_as_in_numpy(dtype):
    formula = Formula("f", "0.3*u - u^3 + (u + 0.1)*(u - 0.7)/3", ["u"])
    u = np.random.default_rng(0).normal(size=(50, 8)).astype(dtype)
    np.testing.assert_array_equal(by_kernel(formula, u), formula(u))


def swallowing(u):
    try:
        return u - u.mean() + u.mean()
    except Exception:
        return u


def changing(u, calls=[]):  # noqa: B006
    calls.append(0)
    return u * (len(calls) > 99)


@pytest.mark.parametrize(
    "f",
    [
        lambda u: u if isinstance(u, np.ndarray) else -u,
        lambda u: u if u.max() < 99 else 0 * u,
        lambda u: u + 1e-30 * np.random.normal(),
        lambda u: np.sin(u, dtype=np.float32),
        lambda u: u if np.random.random() < 0.999 else -u,
        lambda u: u[::-1][::-1],
        lambda u: u**2.5,
        swallowing,
        changing,
    ],
)
def test_code_that_a_trace_could_misrepresent_is_refused(f):
    assert screening.of_function(Pointwise("f", f, 1)) == ""


def in_place(u):
    v = u.copy()
    v *= u
    v -= 2 * (u > 0) * np.clip(u, -1, 1)
    return np.where((u > 1) | ~(u > -1), np.tanh(v), v)


@pytest.mark.parametrize("f", [np.sin, in_place, lambda u: 3, lambda u: (u > 0) + (u > 1) * 1])
def test_plain_arithmetic_is_traced(f):
    function, u = Pointwise("f", f, 1), np.linspace(-3, 3, 42).reshape(6, 7)
    assert screening.of_function(function)
    np.testing.assert_allclose(by_kernel(function, u), function(u.copy()), 1e-14)
