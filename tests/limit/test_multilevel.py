import math

import numpy as np
import pytest
from conftest import PHI, agrees

import spdelib as sp

SLOW = sp.Problem("9u + 0.2", "0.2/i", "20*sin(pi*x)")


def slow_limit():
    i = np.arange(1.0, 10**6)
    rate = (np.pi * i) ** 2 - 9
    mean, variance = 0.2 * 2 * math.sqrt(2) * (i % 2) / (np.pi * i) / rate, 0.1 / i / rate
    return math.exp(-(np.log1p(2 * variance) / 2 + mean**2 / (1 + 2 * variance)).sum())


def test_the_papers_example(example):
    limit = sp.ergodic_limit(example, PHI, tol=1e-4)
    low, high = limit.interval
    assert high - low <= 2e-4 and agrees(limit, 0.90113948667)
    assert limit.levels["value"].sum() == pytest.approx(limit.value)
    assert {"space", "time", "burn-in"} <= set(limit.biases) and limit.bias > 0


@pytest.mark.parametrize(
    ("problem", "truth", "tol", "control"),
    [
        (sp.Problem("1 + u + sin(u)"), 0.90113948667, 1e-3, True),
        (sp.Problem("15(u - u^3)"), 0.82763843473, 1e-2, True),
        (SLOW, slow_limit(), 1e-3, True),
        (SLOW, slow_limit(), 1e-2, False),
    ],
    ids=["paper", "two wells", "slow", "slow without control"],
)
def test_the_interval_holds_the_exact_value(problem, truth, tol, control):
    """With a coverage of 95%, more than 4 misses in 12 come once in 5,000 sets of seeds."""
    limits = [
        sp.ergodic_limit(
            problem, PHI, tol, seed=seed, control=control, workers=1, precision="mixed"
        )
        for seed in range(12)
    ]
    assert max(limit.margin() for limit in limits) <= tol
    assert sum(abs(limit.value - truth) <= limit.margin() for limit in limits) >= 8


@pytest.mark.parametrize(("dim", "q"), [(2, "20/lam"), (3, "900/lam^2")])
def test_higher_dimensions(dim, q):
    problem = sp.Problem(lambda u: 1 + 2 * u, q, dim=dim)
    assert agrees(
        sp.ergodic_limit(problem, PHI, 2e-3, control=False), sp.exact.law(problem).expectation(PHI)
    )


def test_a_callable_phi_and_several_at_once():
    first, energy = sp.ergodic_limit(sp.Problem("u - u^3"), [lambda y: y[:, 0], "r^2"], 2e-3)
    assert agrees(first, 0) and agrees(energy, 0.08728322)


def test_the_workers_do_not_matter(example):
    one, two = (sp.ergodic_limit(example, PHI, 1e-3, workers=workers) for workers in (1, 2))
    assert one == two


@pytest.mark.parametrize(
    ("problem", "arguments", "cause"),
    [
        (sp.Problem("12*u"), {}, "no invariant law"),
        (sp.Problem("u^3"), {}, "no invariant law"),
        (sp.Problem("40(u - u^3)", 0.1), {"max_work": 1e8}, "not forgotten its start"),
        (sp.Problem("15(u - u^3)"), {"tol": 1e-7, "max_work": 1e8}, "Raise tol or max_work"),
        (sp.Problem(), {"tol": 0}, "greater than 0"),
        (sp.Problem(), {"tol": 1e-7, "precision": "mixed"}, "floor"),
    ],
)
def test_no_number_is_given_without_an_honest_interval(problem, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        sp.ergodic_limit(problem, PHI, **arguments)
