"""The centre and the scale of u, against zeros and variances that are known by hand."""

import math

import pytest

import spdelib as sp
from spdelib._equation import extent

NEUMANN = {"boundary": "neumann"}
CONSERVED = {"operator": "lam^2/50", "mobility": "lam", **NEUMANN}


@pytest.mark.parametrize(
    ("problem", "centre", "radius"),
    [
        (sp.Problem("-(u-10)*(u-11)*(u-12.3)", 0.02, 10, boundary="periodic"), 11.15, 1.15),
        (sp.Problem("-(u-1e6)*(u-1e6-1)*(u-1e6-2.3)", 0.02, **NEUMANN), 1e6 + 1.15, 1.15),
        (sp.Problem(lambda u: 300 - u, [1, 2], **NEUMANN), 300, 0),
        (sp.Problem("300 - u", 0.01, operator="lam + 2", **NEUMANN), 100, 0),
        (sp.Problem(0, 1e-3, boundary=(20, 21)), 20.5, 0.5),
        (sp.Problem("(u-50) - (u-50)^3", "lam/100", 50.3, **CONSERVED), 50.3, 1.2),
        (sp.Problem("u - 1e18*u^3", 1e-20, **NEUMANN), 0, 1e-9),
        (sp.Problem(0, 1, 50, **NEUMANN), 50, math.inf),
    ],
)
def test_the_centre_and_the_radius(problem, centre, radius):
    found = extent.of(problem)
    assert abs(found.centre - centre) < 0.01 * found.scale
    assert found.radius == pytest.approx(radius, rel=0.1, abs=1e-6 * found.scale)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e6])
def test_the_scale_of_a_brownian_bridge_is_two_standard_deviations(unit):
    expected = 2 * unit / math.sqrt(12)
    for problem in (sp.Problem(q=unit**2), sp.Problem(g=f"{unit}*cos(u/{unit})")):
        assert extent.of(problem).scale == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize(
    "problem",
    [
        sp.Problem("200 - u^3"),
        sp.Problem("u - u^3", boundary=(-1, 0.5)),
        sp.Problem("u*(1 - u)*(u - 0.3)", 0.01, **NEUMANN),
        sp.Problem("1 - 2*u", g="u/2", covariance=1, **NEUMANN),
        sp.Problem("1 - exp(u)", 0, **NEUMANN),
    ],
)
def test_a_problem_that_lies_around_zero_has_exactly_that_centre(problem):
    found = extent.of(problem)
    assert found.centre == 0 and 0.1 < found.scale < 10
