"""The centre and the scale of u, against zeros and variances that are known by hand."""

import math

import numpy as np
import pytest

import spdelib as sp
from spdelib._compat import old_keys
from spdelib._discrete.job import Job
from spdelib._discrete.level import Level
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


@pytest.mark.parametrize("called", [False, True])
@pytest.mark.parametrize(("origin", "unit"), [(10, 1), (0, 1e-6), (-3e4, 1e3)])
def test_a_time_average_in_the_shallower_well_warns_wherever_that_lies(origin, unit, called):
    """The invariant law lies in the well at v = 2.3, and the paths stay at v = 0."""
    v = f"((u - {origin})/{unit})"
    f = f"-{unit}*{v}*({v} - 1)*({v} - 2.3)"
    problem = sp.Problem(f, 0.02 * unit**2, origin, boundary="periodic")
    given = problem.replace(f=lambda u: problem.f(u)) if called else problem
    with pytest.warns(UserWarning, match="have not mixed by T = 20"):
        sp.time_average(given, "integral(u)", 9, T=20, samples=4, scheme="etd2")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("origin", [0, 300, 1e5])
@pytest.mark.parametrize(
    ("f", "rate"),
    [("exp(x)*(1 - v^3)", math.e - 1), ("100*exp(-v^2 - 1e4*(x - 0.5)^2)", math.sqrt(math.pi))],
)
def test_the_mass_grows_by_the_integral_of_f_wherever_u_starts(f, rate, origin):
    problem = sp.Problem(f.replace("v", f"(u - {origin})"), 0, origin, **NEUMANN)
    y = sp.simulate(problem, 9, 1e-4, 2e-4, 1).coefficients
    assert (y[-1, 0, 0] - origin) / 2e-4 == pytest.approx(rate, 1e-4)


def test_the_constants_of_f_are_found_far_from_zero():
    report = sp.Problem("3*tanh(u - 1e5) - 4*(u - 1e5)", boundary=(1e5, 1e5)).assumptions()
    np.testing.assert_allclose([report.L, report.L_F], [4, -1], 1e-3)


def test_only_checkpoints_with_a_wrong_quadrature_far_from_zero_are_set_aside():
    def corrections(f, u0):
        level = Level(sp.Problem(f, u0=u0, **NEUMANN), 9, 0.01, sp.SCHEMES["ee"])
        return " ".join(old_keys.corrections(Job([level], 0.01, [1], 1, 0, "double")))

    assert "near u = 0" in corrections("exp(x)*(1 - (u - 1e5)^3)", 1e5)
    assert not corrections("exp(x)*(1 - (u - 20)^3)", 20)
