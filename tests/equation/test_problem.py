import math

import numpy as np
import pytest

import spdelib as sp

I = np.arange(1, 41)  # noqa: E741


@pytest.mark.parametrize(
    ("u0", "expected"),
    [
        (1, 2 * math.sqrt(2) / (I * np.pi) * (I % 2)),
        (lambda x: 1 + 0 * x, 2 * math.sqrt(2) / (I * np.pi) * (I % 2)),
        ("pi*(1 - x)/2", 1 / (math.sqrt(2) * I)),
        ("sqrt(2) * sin(π*x)", 1.0 * (I == 1)),
        ([1, 0, 2], 1.0 * (I == 1) + 2 * (I == 3)),
        ("[1, 0, 2]", 1.0 * (I == 1) + 2 * (I == 3)),
    ],
)
def test_u0_is_projected_to_round_off(u0, expected):
    np.testing.assert_allclose(sp.Problem(u0=u0).initial(40), expected, atol=1e-13)


def test_u0_on_a_larger_square():
    i = I[:6]
    ramp, flat = -4 * (-1.0) ** i / (np.pi * i), 4 * (i % 2) / (np.pi * i)
    problem = sp.Problem(q=0, u0="x", dim=2, length=2)
    np.testing.assert_allclose(problem.initial(6), np.outer(ramp, flat), atol=1e-12)


def test_integer_coefficients_are_not_rounded():
    paths = sp.simulate(sp.Problem(q=0, u0=[1, 0, 2]), 3, 0.01, 0.01, 1)
    expected = np.array([1, 0, 2]) * np.exp(-0.01 * (np.pi * I[:3]) ** 2)
    np.testing.assert_allclose(paths.coefficients[-1, 0], expected)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"q": -1}, "0 or more"),
        ({"q": [1, -1]}, "0 or more"),
        ({"q": "3 - i"}, "0 or more"),
        ({"q": 1, "dim": 2}, "no solution in L2"),
        ({"q": lambda lam: 2, "dim": 3}, "no solution in L2"),
        ({"q": "1/i", "dim": 2}, "unknown name 'i'"),
        ({"u0": "y"}, "unknown name 'y'"),
        ({"u0": "log(x - 2)"}, "finite"),
        ({"f": "1/u"}, "finite at u = 0"),
        ({"dim": 4}, "from 1 to 3"),
        ({"diffusion": 0}, "greater than 0"),
    ],
)
def test_an_ill_posed_problem_is_refused(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        sp.Problem(**arguments)


def test_fewer_q_than_modes_are_refused():
    with pytest.raises(ValueError, match="q lists 2 modes and n = 4"):
        sp.simulate(sp.Problem(q=[1, 1]), n=4)


def test_the_constants_of_the_papers_example(example):
    a = example.assumptions()
    assert (a.L, a.L_F, a.beta) == pytest.approx((2, 2, 0.5), abs=1e-4)
    assert (a.contraction_rate, a.step_bound) == pytest.approx((7.87, 0.492), abs=1e-3)
    assert (a.spatial_order, a.temporal_order, a.hold, a.estimated) == (1, 0.5, True, {"L", "L_F"})
    assert "estimate" in str(a)


@pytest.mark.parametrize(
    ("q", "dim", "beta"),
    [("i^-1.005", 1, 1), ("i^-0.5", 1, 0.75), ("lam^-0.5", 2, 0.5), ("1/lam", 3, 0.5)],
)
def test_beta(q, dim, beta):
    assert sp.Problem(q=q, dim=dim).assumptions().beta == pytest.approx(beta, abs=1e-3)


@pytest.mark.parametrize(
    ("f", "L", "L_F", "hold", "dissipative"),
    [
        ("u - u^3", math.inf, 1, False, True),
        ("12u", 12, 12, False, False),
        ("-30u", 30, -30, True, True),
        ("u^2", math.inf, math.inf, False, False),
    ],
)
def test_which_assumptions_hold(f, L, L_F, hold, dissipative):
    a = sp.Problem(f).assumptions()
    assert pytest.approx((L, L_F), abs=1e-4) == (a.L, a.L_F)
    assert (a.hold, a.dissipative) == (hold, dissipative)


@pytest.mark.parametrize(
    ("arguments", "unmet"),
    [
        *(({"f": f}, "f: twice differentiable") for f in ("abs(u)", np.abs, "u/(1 + |u|)")),
        ({"f": "min(u, 50) + sin(u)"}, "f: twice differentiable"),
        *(({"q": q}, "Q: positive definite") for q in ([1, 0, 0], "i <= 4", "sin(pi*i/2)^2")),
        ({"g": 0}, "Q: positive definite"),
        ({"f": "-u", "covariance": "cos(2pi*d)", "boundary": "periodic"}, "Q: positive definite"),
        ({"q": "i^0.5"}, "Q: bounded"),
        ({"covariance": "exp(-d)"}, "Q: commuting with A"),
        *(
            ({"u0": u0}, "u0: in H^1")
            for u0 in (1, "pi*(1 - x)/2", "sqrt(x - x^2)", "0.2 < x < 0.5")
        ),
        ({"boundary": (-1, 1)}, "u0: in H^1"),
        ({"f": "-u", "u0": "x", "boundary": "periodic"}, "u0: in H^1"),
        ({"u0": "min(x, 1 - x)", "q": "i^-2"}, "u0: in H^2"),
        ({"u0": "sin(pi*x)", "q": "lam^-2", "dim": 2}, "u0: in H^2"),
    ],
)
def test_a_condition_that_fails_is_named(arguments, unmet):
    a = sp.Problem(**arguments).assumptions()
    assert (a.hold, a.unmet, a.step_bound) == (False, (unmet,), 0)
    assert f"needed {unmet.split(': ')[1]}: not met" in str(a)


@pytest.mark.parametrize(
    "arguments",
    [
        *({"f": "1 + u + sin(u)", "u0": "sqrt(2)*sin(pi*x)", "q": q} for q in (1, "i^-1.005")),
        *({"f": f} for f in ("sin(100u)/100", "tanh(|u|^2.5)", "1 - cos(u)", np.tanh)),
        {"u0": "min(x, 1 - x)"},
        {"u0": "x - x^2", "q": "exp(-lam)"},
        {"u0": "2x - 1", "boundary": (-1, 1)},
        {"f": "-u", "u0": 1, "boundary": "neumann"},
        {"f": "-u", "covariance": "exp(-d)", "boundary": "periodic"},
        {"covariance": lambda x, y: np.minimum(x, y) - x * y},  # the inverse of -A
    ],
)
def test_conditions_that_hold(arguments):
    assert sp.Problem(**arguments).assumptions().unmet == ()


def test_what_is_not_examined_is_said():
    rows = sp.Problem("sin(u)", q=[1, 1]).assumptions().rows()
    open_ = [row["needed"] for row in rows if row["holds"] == "not examined"]
    assert open_ == ["bounded", "positive definite", "bounded in weaker norms", "in C_b²"]


@pytest.mark.parametrize(
    ("arguments", "proved"),
    [
        *(({"f": f}, True) for f in ("12u", "30x*u", "u^3", "u*(1 - u)")),
        ({"boundary": "neumann", "covariance": 1}, True),
        ({"f": "u*(1 - u)", "g": "0.2*u", "u0": 1, "boundary": "neumann"}, False),
        # Each of these has an invariant law.
        ({"f": "12u", "g": "5u"}, False),
        ({"f": "12u", "q": "i > 1"}, False),
        ({"f": "u^2", "q": 0}, False),
        ({"f": "12u - 20u_x"}, False),
        ({"f": "u^3 - 1e-30u^5"}, False),
        ({"f": "-u + 0*t"}, False),
    ],
)
def test_no_invariant_law_is_claimed_only_where_it_is_proved(arguments, proved):
    with pytest.raises(ValueError, match="^f = ") as refusal:
        sp.Problem(**arguments).require_invariant_law()
    assert ("no invariant law" in str(refusal.value)) == proved


@pytest.mark.parametrize("f", ["t*u_x^2", "abs(u_x)*(x < 0.3)"])
def test_a_square_of_an_infinite_gradient_is_refused_anywhere(f):
    with pytest.raises(ValueError, match="renormalising"):
        sp.Problem(f)


@pytest.mark.parametrize(
    ("arguments", "term", "rate"),
    [
        ({"g": "0.5*u"}, "a g that varies", "does not apply"),
        ({"f": "t - u"}, "t in f or g", "10.9"),
    ],
)
def test_no_step_bound_is_shown_outside_the_papers_form(arguments, term, rate):
    report = sp.Problem(**arguments).assumptions()
    contraction, bound = report.rows()[-2:]
    assert report.unmet == (f"the equation has {term}",) and contraction["value"] == rate
    assert (bound["value"], bound["known as"], bound["holds"]) == ("does not apply", "", "")
