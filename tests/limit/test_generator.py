"""The control L g, the modes beyond n, and the limit for other equations."""

import math
import re

import numpy as np
import pytest
from conftest import PHI, agrees
from scipy.interpolate import interp1d

import spdelib as sp
from spdelib._discrete.chain import Chain
from spdelib._discrete.level import Level
from spdelib._limit import controls, pilot
from spdelib._limit.generator import Generator, MonomialBasis
from spdelib._limit.high_modes import HighModes
from spdelib._limit.task import Task
from spdelib._reading.observables import Observable

CONSERVING = {"operator": "lam^2", "mobility": "lam", "q": "lam", "boundary": "neumann"}


@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"boundary": (-1, 2)},
        {"covariance": "exp(-d)", "boundary": "neumann"},
        {"g": "1 + u*x"},
        {"g": "cos(u)", "covariance": "exp(-d)"},
        {"dim": 2, "q": "(1 + lam)^-1", "boundary": "periodic"},
    ],
    ids=str,
)
def test_the_generator_is_itos_formula_by_finite_differences(arguments):
    p = sp.Problem("sin(3u) - u", **arguments)
    n = 6 if p.dim == 1 else 3
    level, size = Level(p, n, 1.0, sp.SCHEMES["lie"]), n**p.dim
    states = np.random.default_rng(0).normal(0, 0.3, (*(n,) * p.dim, 50))
    basis = MonomialBasis(p.replace(f="-u", g=1), p, states, 3, 30)
    generator = Generator(basis, level, c := np.cos(np.arange(len(basis.powers))))

    def chain(y):
        made = Chain(level, 1.0, y.shape[-1], np.float64)
        made.y[...] = y.reshape(made.y.shape)
        return made

    def g(y):
        return c @ basis.monomials(generator.factors(chain(y))[0])

    y, lam, h = states.reshape(size, -1)[:, :1], p.eigenvalues(n).reshape(-1, 1), 1e-4
    b = chain(y).F(y.reshape(chain(y).y.shape)).reshape(y.shape) - lam * y
    wide, unit = chain(np.tile(y, size)), np.eye(size)
    if p.covariance:
        values, vectors = np.linalg.eigh(p.noise_covariance(n))
        unit = vectors * np.sqrt(values)
    # The factor 1 + lam undoes the resolvent that the scheme `lie` applies to the noise.
    G = wide.noise(unit.reshape(wide.y.shape), wide.y, 0).reshape(size, -1) * (1 + lam)
    second = (g(y + h * G) - 2 * g(y) + g(y - h * G)).sum() / h**2
    expected = (g(y + h / 100 * b) - g(y - h / 100 * b)) / (h / 50) + second / 2
    assert generator(chain(y)) == pytest.approx(expected, rel=1e-4)
    assert c @ generator.of_monomials(chain(y)) == pytest.approx(expected, rel=1e-4)


def test_the_high_modes_of_a_brownian_bridge():
    high, x = HighModes(sp.Problem()), np.array([0, 0.1, 0.5])
    kept = sum(np.sin(np.pi * i * x) ** 2 / (np.pi * i) ** 2 for i in range(1, 5))
    np.testing.assert_allclose(
        high.pointwise(4).deviation([x]) ** 2, x * (1 - x) / 2 - kept, atol=1e-6
    )
    assert high.energy(4) == pytest.approx(
        1 / 12 - sum(0.5 / (np.pi * i) ** 2 for i in range(1, 5))
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "phi", "tol", "truth"),
    [  # closed forms, or from a separate implementation
        ({"f": "5cos(3u)"}, PHI, 1e-4, 0.89480897586),
        ({"f": "15(u - u^3)"}, PHI, 1e-3, 0.82763843473),
        ({"f": "u - u^3", "boundary": "neumann"}, "r^2", 3e-3, 0.851312839),
        ({"f": "u - u^3", "boundary": "periodic"}, "r^2", 5e-3, 0.865813470),
        ({"f": "u - u^3", "boundary": (1, 1)}, "integral(u)", 1e-3, 0.982213594),
        ({"f": lambda u, x: 10 * x * u - u**3}, "r^2", 3e-4, 0.129648818),
        ({"f": "u - u^3"}, "integral(u^4)", 3e-4, 0.027307817),
        ({"covariance": "exp(-d/0.2)"}, "r^2", 1e-5, 0.0197441),
        ({"f": "-u", "boundary": "neumann"}, "u(0)^2", 3e-3, 0.5 / math.tanh(1)),
        ({"covariance": 100}, "r^2", 1e-2, 100 * sum(4 / (np.pi * np.arange(1, 999, 2)) ** 4)),
        ({"f": lambda u: 1 + 0 * u, "q": "1e-8(i == 3)"}, "r^2", 1e-6, 1 / 120),
        ({}, "max(u) > 0.5", 2e-2, math.exp(-1)),
        ({"f": "1 - 2u", "g": "u/2", "covariance": 1, "boundary": "periodic"}, "r^2", 1e-3, 4 / 15),
    ],
)
def test_the_limit_of_other_equations(arguments, phi, tol, truth):
    limit = sp.ergodic_limit(sp.Problem(**arguments), phi, tol, max_work=1e8, workers=1)
    assert limit.margin() <= tol and agrees(limit, truth)


def test_the_control_cuts_the_variance_and_resumes(tmp_path):
    problem = sp.Problem(lambda u: 5 * np.cos(3 * u))
    first, again = (sp.ergodic_limit(problem, PHI, 1e-3, checkpoint=tmp_path) for _ in range(2))
    assert first == again == sp.ergodic_limit(problem, PHI, 1e-3) and first.gain > 100
    plain = sp.ergodic_limit(problem, PHI, 1e-2, control=False)
    assert (plain.gain, plain.control) == (1, None) and agrees(plain, 0.89480897586)


def test_a_refusal_offers_a_tolerance_that_is_reached_and_names_the_exact_function():
    problem = sp.Problem("5cos(3u)")
    with pytest.raises(sp.LimitError, match="exact.gibbs") as refusal:
        sp.ergodic_limit(problem, PHI, 1e-7, max_work=1e7)
    tol = float(re.search(r"about tol = (\S+)\. ", str(refusal.value))[1])
    assert sp.ergodic_limit(problem, PHI, tol, max_work=1e7).margin() <= tol < 1e-3
    with pytest.raises(sp.LimitError, match="reaches no tolerance") as refusal:
        sp.ergodic_limit(sp.Problem("u - u^3", "0.01/i", diffusion=0.01), PHI, max_work=1e8)
    assert "gibbs" not in str(refusal.value)


@pytest.mark.parametrize(
    ("arguments", "phi", "count"),
    [
        ({"f": "u - u^3"}, PHI, 4),
        ({"f": "u - u^3"}, "u(0.3)^2", 2),
        ({"f": "1 - u^3"}, PHI, 2),
        ({"f": "x - u^3"}, PHI, 1),
        ({"f": "-u^3", **CONSERVING, "u0": 0.3}, PHI, 2),
        ({"f": "u - u^3", "boundary": (-1, 1)}, PHI, 2),
        ({"f": "-u^3", "boundary": "periodic", "dim": 2, "q": "(1 + lam)^-1"}, PHI, 8),
    ],
)
def test_a_fit_finds_the_symmetries_of_the_equation_and_phi(arguments, phi, count):
    p = sp.Problem(**arguments)
    task = Task(p, Observable(phi), 1e-3, 1e9, 0, 1, "double", {})
    states = np.random.default_rng(0).normal(0, 0.3, (9, *(4,) * p.dim))
    assert len(controls._symmetries(task, task.level(p, 4, 0.1), states)) == count


def test_a_tabulated_f_needs_no_values_for_negative_u():
    table = interp1d([0, 9], [20, -70])
    limit = sp.ergodic_limit(sp.Problem(table, 0.1, 2, boundary="neumann"), "integral(u)", 1e-3)
    assert agrees(limit, 2)


def test_the_papers_example_to_a_millionth_on_a_small_budget(example):
    limit = sp.ergodic_limit(example, PHI, 1e-6, workers=1)
    assert limit.work < 5e7 and limit.margin() <= 1e-6 and agrees(limit, 0.90113948667)


@pytest.mark.parametrize("beyond", ["raise", "nan"])
def test_a_fit_does_not_need_phi_where_no_path_goes(beyond):
    def phi(y):
        if beyond == "raise" and (y[:, 0] > 1.05).any():
            raise KeyError
        return np.where(y[:, 0] > 1.05, np.nan, y[:, 0] ** 2)

    problem = sp.Problem(lambda u: 0 * u)
    task = Task(problem, Observable(phi), 1e-3, 1e9, 0, 1, "double", {})
    plan = pilot.Plan(2**-4, 1.0, 9.0, sp.Problem())
    assert controls.fit_tier(task, plan, task.level(problem, 8, 2**-5), 1).gain > 1e3
