import math
import pickle
import threading

import numpy as np
import pytest
import sympy
from conftest import PHI, agrees
from scipy.interpolate import interp1d

import spdelib as sp
from spdelib._reading.functions import Pointwise


def final(f, **keywords):
    return sp.simulate(sp.Problem(f, u0="x"), 4, 2**-5, 0.25, 4, **keywords).coefficients[-1]


def overwriting(u):
    u *= 2
    return u


@pytest.mark.parametrize("precision", ["double", "mixed"])
@pytest.mark.parametrize(
    ("f", "formula"),
    [
        (lambda u: 1, "1"),
        (1, "1"),
        (lambda u: u, "u"),
        (overwriting, "2u"),
        (np.sin, "sin(u)"),
        (np.poly1d([2, 1]), "2u + 1"),
    ],
)
def test_a_callable_acts_like_its_formula(f, formula, precision):
    tolerance = 1e-13 if precision == "double" else 1e-6
    np.testing.assert_allclose(final(f, precision=precision), final(formula), atol=tolerance)


@pytest.mark.parametrize(
    "f",
    [
        math.sin,
        lambda u: u if u > 0 else 0,
        lambda u: u.mean(),
        lambda u: u[0],
        lambda u: 1j * u,
        lambda u: None,
        [1],
    ],
)
def test_an_f_that_is_not_pointwise_and_real_is_refused(f):
    with pytest.raises((TypeError, ValueError), match="^f "):
        sp.Problem(f)


@pytest.mark.parametrize(
    "phi",
    [
        lambda y: (y**2).sum(),
        lambda y: (y**2).sum(0),
        lambda y: y,
        lambda y: y[:, 0] - y[:, 0].mean(),
    ],
)
def test_a_phi_that_would_broadcast_is_refused_when_samples_equal_n(example, phi):
    with pytest.raises((TypeError, ValueError), match="^phi "):
        sp.expectation(example, phi, n=4, T=1, samples=4)


def test_several_test_functions_share_a_run(example):
    def clobbering(y):
        y **= 2
        return np.exp(-y.sum(1))

    results = sp.time_average(example, {"callable": clobbering, "formula": PHI}, 30, 2**-5, 1, 4)
    alone = sp.time_average(example, PHI, 30, 2**-5, 1, 4)
    assert [r.value for r in results.values()] == pytest.approx([alone.value] * 2, abs=1e-14)


def test_vectorize_does_not_cast_results_to_integers():
    step = np.vectorize(lambda lam: 1 if lam < 20 else 0.5)
    assert sp.Problem(q=step).noise_variances(3).tolist() == [1, 0.5, 0.5] and step.otypes is None
    ramp = np.vectorize(lambda u: 0 if u < 0.3 else u - 0.3)
    np.testing.assert_allclose(final(ramp), final("max(u - 0.3, 0)"), atol=1e-13)
    for call in (
        lambda: sp.simulate(sp.Problem(q=lambda lam: 2.0 * step(lam))),
        lambda: final(lambda u: 1.0 * ramp(u)),
        lambda: final(lambda u: 1 + u.mean()),
        lambda: sp.time_average(
            sp.Problem(), lambda y: np.apply_along_axis(lambda c: max(0, c[0]), 1, y), 4, T=1
        ),
    ):
        with pytest.raises(ValueError, match="return floats only"):
            call()


def test_masked_values_are_not_taken_for_numbers():
    with pytest.raises(sp.BlowUpError):
        sp.simulate(sp.Problem(np.ma.sqrt))


@pytest.mark.parametrize("sign", [1, -1])
def test_interpolated_tables_need_only_cover_the_values_of_the_run(sign, tmp_path):
    """Without noise this solution stays between 0 and its initial condition."""
    x, u = np.linspace(0, 0.5, 2001), sign * np.array([0, 0.05])
    f, u0 = interp1d(u, 2 * u), interp1d(x, sign * 0.04 * np.sin(2 * np.pi * x))
    q, phi = interp1d([39, 40], [0, 0]), lambda y: interp1d([0, 0.019], [0, 0.019])(np.abs(y[:, 0]))
    problem = sp.Problem(f, q, u0, length=0.5)
    for _ in range(2):
        estimate = sp.expectation(problem, phi, 1, 2**-8, 2**-4, 2, checkpoint=tmp_path)
        assert estimate.value == pytest.approx(
            0.02 * math.exp(-(4 * math.pi**2) / 16) * (1 + 2**-7) ** 16, rel=1e-5
        )


def test_a_callable_sees_only_the_values_of_the_run(tmp_path):
    seen = set()

    def f(u):
        seen.update([float(u.min()), float(u.max())])
        return -u

    sp.expectation(sp.Problem(f, 0, "0.01 sin(pi*x)"), PHI, 4, T=1, checkpoint=tmp_path, workers=1)
    assert min(seen) >= -1e-12 and max(seen) <= 0.01


@pytest.mark.filterwarnings("error")
def test_the_search_for_other_wells_accepts_a_table_that_ends():
    table = interp1d([-1e-6, 0.02], [1e-6, -0.02])
    found, typed = (
        sp.time_average(sp.Problem(f, 0, "0.01 sin(pi*x)"), "r", 4, T=1) for f in (table, "-u")
    )
    assert found.value == pytest.approx(typed.value, 1e-6)


def test_the_ergodic_limit_accepts_an_interpolated_f():
    limit = sp.ergodic_limit(sp.Problem(interp1d([-4, 4], [-7, 9])), PHI, 2e-3)
    assert agrees(limit, 0.90053628903)


def test_sympy_expressions_are_formulas():
    u, r, a = sympy.symbols("u r a")
    symbolic = sp.Problem(
        u * abs(u) / 3 - sympy.sech(u), u0=sympy.Lambda(a, sympy.E * a), length=sympy.pi
    )
    from_text = sp.Problem("u*abs(u)/3 - 1/cosh(u)", u0="e*x", length=math.pi)
    assert sp.expectation(symbolic, sympy.exp(-(r**2)), 4, T=0.25) == sp.expectation(
        from_text, PHI, 4, T=0.25
    )
    for wrong in (a * u, sympy.Symbol("e") * u, sympy.I * u, r):
        with pytest.raises(ValueError, match="^f = "):
            sp.Problem(wrong)


def test_paths_pickle_whatever_their_problem_holds():
    lock = threading.Lock()
    paths = sp.simulate(sp.Problem(lambda u: 2 * u, u0=lambda x: x * (not lock.locked())), 4)
    back = pickle.loads(pickle.dumps(paths))
    np.testing.assert_array_equal(back.values([0.2, 0.5]), paths.values([0.2, 0.5]))
    assert back.times.tolist() == [0, 1] and back.problem.reaction(np.ones(1)) == 2
    with pytest.raises(TypeError, match="u0 did not survive"):
        sp.simulate(back.problem)


@pytest.mark.parametrize("centre", [0, 300])
def test_a_table_is_defined_between_its_ends_wherever_they_lie(centre):
    table = interp1d([centre - 10, centre + 10], [10, -10])
    offsets = np.linspace(-50, 50, 101)
    found = Pointwise("f", table, 1).where_defined(centre + offsets)
    np.testing.assert_allclose(found, np.where(abs(offsets) <= 10, -offsets, np.nan), atol=1e-12)
