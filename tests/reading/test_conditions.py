"""Steps, choices, remainders and logic mean what they mean in NumPy and SymPy."""

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import spdelib as sp
from spdelib._reading.formula import Formula

U = np.array([-2.5, -1, -0.25, 0, 0.3, 0.5, 1, 2.75])
INSIDE, OUTSIDE = (U > 0) & (U <= 1), (U < 0) | (U > 1)
STEPS = np.select([U < 0, U < 1], [2, U], 3)
MEANINGS = [
    (["heaviside(u-0.5)", "Heaviside(u - 1/2)"], np.heaviside(U - 0.5, 0.5)),
    (["np.heaviside(u, 1)", "not u < 0", "~(u < 0)", "!(u < 0)", r"\neg(u < 0)"], U >= 0),
    (["heaviside(u, u + 3)"], np.heaviside(U, 3)),
    (["where(u > 0, sqrt(u), 0)", "np.where(u <= 0, 0, u^0.5)"], np.sqrt(U.clip(0))),
    (["where(u < 0, 2, where(u < 1, u, 3))", "2 if u < 0 else u if u < 1 else 3"], STEPS),
    (["u < 0 ? 2 : u < 1 ? u : 3", "Piecewise((2, u < 0), (u, u < 1), (3, True))"], STEPS),
    (["Piecewise((u, u < 1))"], np.where(U < 1, U, np.nan)),
    (["mod(u, 1)", "u % 1", "u%1", "Mod(u, 1)", "np.mod(u, 1)"], U % 1),
    (["1 + -u % 2 * 3"], 1 + -U % 2 * 3),
    (["fmod(u, -2)", "rem(u, 2)"], np.fmod(U, 2)),
    (["clip(u, -1, 0.5)", "max(-1, min(u, 0.5, 7), -3)"], U.clip(-1, 0.5)),
    (["0 < u <= 1", "1 >= u > 0", "-1 < 0 < u ≤ 1", "u > 0 and u <= 1"], INSIDE),
    (["u > 0 && u <= 1", "np.logical_and(u > 0, u <= 1)", r"u > 0 \land u \le 1"], INSIDE),
    (["u < 0 or u > 1", "(u < 0) | (u > 1)", "u < 0 | u > 1", "u<0 || u>1"], OUTSIDE),
    (["not 0 <= u <= 1", "np.logical_or(u < 0, u > 1)", "(|u - 0.5| > 0.5) | (u > 9)"], OUTSIDE),
    (["(u<0)|(u>1)|(u==0.5)", "(u<0) | ((u>1) | Eq(u, 0.5))"], OUTSIDE | (U == 0.5)),
    (["(u < 0) | (u > 1) & (u > 9)", "(u > 1) & (u > 9) | (u < 0)"], U < 0),
    (["(u < 0)|(u - 1)|(u > -2)", "|(u - 1)(u < 0)|(u > -2)"], (U < 0) * (1 - U) * (U > -2)),
    (["(u < 1)|(u*(u < 0))|", "~(u >= 0)*|u|"], -U * (U < 0)),
]


@pytest.mark.parametrize(("texts", "expected"), MEANINGS, ids=[t[0] for t, _ in MEANINGS])
def test_each_spelling_in_both_precisions(texts, expected):
    for text in texts:
        for dtype, tolerance in ((np.float64, 1e-15), (np.float32, 1e-6)):
            with np.errstate(invalid="ignore"):
                values = Formula("f", text, "u")(U.astype(dtype))
            assert values.dtype == dtype
            np.testing.assert_allclose(values, 1.0 * expected, rtol=tolerance, err_msg=text)


CONDITIONS = st.recursive(
    st.sampled_from(["u < 0", "u >= 0.5", "-1 < u <= 1", "u == 0", "abs(u) > 1", "u % 1 < 0.4"]),
    lambda part: st.builds(
        str.format,
        st.sampled_from(["{} and {}", "{} or {}", "not {}", "({})", "({}) | ({})", "({}) & ({})"]),
        part,
        part,
    ).map(lambda text: f"({text})" if text.count(") | (") + text.count(") & (") else text),
    max_leaves=6,
)


@settings(max_examples=150)
@given(CONDITIONS)
def test_logic_has_pythons_precedence(text):
    expected = [eval(text, {"u": float(u)}) for u in U]
    assert Formula("f", text, "u")(U).tolist() == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("5% * u", "per cent"),
        ("50% u", "per cent"),
        ("u % 2pi", "ambiguous"),
        ("u mod 2", r"write mod\(a, b\)"),
        ("u // 2", "floor"),
        ("where(u < 0, 1)", r"where\(condition, a, b\)"),
        ("0 < u > 1", "one way"),
        ("u < 1 == 1", "one way"),
        ("u or 1", "comparisons"),
        ("2*(u < 0) | (u > 1)", "comparisons"),
        ("~u < 1", "comparisons"),
        ("1 if u < 0", "'else' is missing"),
        ("np.piecewise(u, [u < 0], [1])", "write Piecewise"),
        ("u(0.5, 1)", "another point"),
        ("heaviside(" * 30 + "u" + ", 1)" * 30, "nested"),
        ("not " * 1200 + "u", "comparisons"),
    ],
    ids=lambda value: value[:12],
)
def test_a_refusal_gives_the_cause(text, cause):
    with pytest.raises(ValueError, match=f"^f = .*{cause}"):
        Formula("f", text, "u")


@pytest.mark.parametrize(
    ("text", "degree"),
    [
        ("where(x < 1, u^3, u)", 3),
        ("where(x < 1, u^2, 0)", 2),
        ("where(x < 1, 0, u)", 1),
        ("where(u < 1, 0, 1)", np.inf),
        ("u*heaviside(x, u)", 2),
        ("u*mod(x, 1)", 1),
        ("u % 1", np.inf),
    ],
)
def test_the_degree_in_u(text, degree):
    formula = Formula("f", text, "ux")
    assert (formula.degree(["u"]), formula.degree(["u", "x"])) == (degree, np.inf)


def test_sympy_piecewise_and_heaviside_are_read():
    u = sympy.Symbol("u", real=True)
    cases = [(1, (u < -2) | (u > 2)), (u, (u > 0) & sympy.Ne(u, 1)), (sympy.Mod(u, 2), True)]
    for f in (sympy.Piecewise(*cases), sympy.Heaviside(u) + sympy.Heaviside(u - 1, 0)):
        expected = [float(f.subs(u, value)) for value in U]
        np.testing.assert_allclose(sp.Problem(f).reaction(U), expected)


@pytest.mark.parametrize("precision", ["double", "mixed"])
@pytest.mark.parametrize("engine", ["numpy", "compiled"])
@pytest.mark.parametrize(
    ("text", "function"),
    [
        (
            "where(u > 0, sqrt(u), 0) + heaviside(u, 0)*(not -1 < u < 0.2 or t > 0.3)",
            lambda u, t: np.sqrt(u.clip(0)) + (u > 0) * ((u >= 0.2) | (t > 0.3)),
        ),
        ("t % 0.25 + mod(u, 0.3)", lambda u, t: t % 0.25 + u % 0.3),
    ],
    ids=["where", "mod"],
)
def test_either_engine_matches_the_callable(text, function, engine, precision, monkeypatch):
    def run(f, **options):
        return sp.simulate(sp.Problem(f), 8, 2**-5, 0.5, 4, **options).coefficients

    expected = run(function)
    monkeypatch.setenv("SPDELIB_ENGINE", engine)
    tolerance = 1e-12 if precision == "double" else 1e-6
    np.testing.assert_allclose(run(text, precision=precision), expected, atol=tolerance)
