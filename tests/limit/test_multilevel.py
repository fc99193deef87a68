"""`ergodic_limit` against exact values, and the input that it refuses."""

import pytest
from conftest import PHI, agrees

import spdelib as sp


def test_the_papers_example(example):
    limit = sp.ergodic_limit(example, PHI, tol=1e-4)
    low, high = limit.interval
    assert high - low <= 2e-4 and agrees(limit, 0.90113948667)
    assert limit.levels["value"].sum() == pytest.approx(limit.value)
    assert {"space", "time", "burn-in"} <= set(limit.biases) and limit.bias > 0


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
        (sp.Problem(), {"tol": 0}, "greater than 0"),
        (sp.Problem(), {"tol": 1e-7, "precision": "mixed"}, "floor"),
    ],
)
def test_no_number_is_given_without_an_honest_interval(problem, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        sp.ergodic_limit(problem, PHI, **arguments)


@pytest.mark.filterwarnings("error")
def test_slowly_decaying_variances_of_the_high_modes_are_allowed_for():
    """Half the sum of lam^-1.1 over a square's modes, by the zeta and beta functions."""
    assert agrees(sp.ergodic_limit(sp.Problem(q="lam^-0.1", dim=2), "r^2", 0.05), 0.282809)
