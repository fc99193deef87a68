import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spdelib._reading.formula import Formula
from spdelib._reading.grammar import MAX_DEPTH, MAX_LENGTH

U = np.array([-1.5, -0.25, 0.5, 2.0])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("u - u^3", U - U**3),
        ("u − u³", U - U**3),
        ("u-u**3", U - U**3),
        ("np.sin(u)", np.sin(U)),
        ("Sin(u)", np.sin(U)),
        ("sin(π*u)", np.sin(np.pi * U)),
        ("sin(πu)", np.sin(np.pi * U)),
        ("-u^2", -(U**2)),
        ("2^-u^2", 2 ** -(U**2)),
        ("2u", 2 * U),
        ("sin u", np.sin(U)),
        ("1 + u + sin u", 1 + U + np.sin(U)),
        ("15(u − u³)", 15 * (U - U**3)),
        ("u⁻²", U**-2.0),
        ("𝑢 – 𝑢^{3}", U - U**3),
        (r"$\frac{1}{2} \cdot \sin\left(u\right)$", np.sin(U) / 2),
        ("√2 × 1", None),
        ("|u|\u00a0+ 1", np.abs(U) + 1),
        ("max(u, 0)", np.maximum(U, 0)),
        ("(u <= 0.5)/2", (U <= 0.5) / 2),
        ("=u", U),
        ("1", np.ones(4)),
    ],
)
def test_text_means_what_a_mathematician_means_or_is_refused(text, expected):
    if expected is None:
        with pytest.raises(ValueError, match="brackets"):
            Formula("f", text, "u")
    else:
        np.testing.assert_allclose(Formula("f", text, "u")(U), expected, rtol=1e-14, atol=1e-15)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0,5", "comma"),
        ("log(u, 2)", "one comma too many"),
        ("u!", "factorial"),
        ("sin(v)", "unknown name 'v'"),
        ("sinn(u)", "did you mean sin"),
        ("1/2u", "ambiguous"),
        ("u 3", "operator is missing"),
        ("sin(u", "missing"),
        ("f(u) = u", "unknown name 'f'"),
        ("", "it ends"),
        ("1e", "exponent"),
        ("1/0", "undefined"),
        ("9**9**9", "too large"),
        ('__import__("os")', "unknown name"),
        ("u.__class__", "unexpected"),
        ('open("f")', "unknown name"),
        ("(" * 10_000 + "u" + ")" * 10_000, "limit"),
        ("(" * 1000 + "u" + ")" * 1000, "nested"),
        ("-" * 1000 + "u", "nested"),
    ],
    ids=lambda value: value[:12],
)
def test_a_refusal_names_the_parameter_and_the_cause(text, cause):
    with pytest.raises(ValueError, match=f"^f = .*{cause}"):
        Formula("f", text, "u")


def test_formulas_up_to_the_limits_are_read():
    terms, depth = MAX_LENGTH // 2, MAX_DEPTH - 1
    np.testing.assert_allclose(Formula("f", "+".join("u" * terms), "u")(U), terms * U)
    np.testing.assert_array_equal(Formula("f", "(" * depth + "u" + ")" * depth, "u")(U), U)


def _joined(children):
    def binary(sign, operation):
        return st.builds(
            lambda a, b: (f"({a[0]}){sign}({b[0]})", operation(a[1], b[1])), children, children
        )

    def unary(template, operation):
        return children.map(lambda a: (template.format(a[0]), operation(a[1])))

    return st.one_of(
        binary("+", np.add),
        binary(" − ", np.subtract),
        binary("·", np.multiply),
        unary("-({})", np.negative),
        unary("({})³", lambda a: a * a * a),
        unary("tanh({})", np.tanh),
    )


LEAVES = st.just(("u", U)) | st.integers(0, 3).map(lambda k: (str(k), np.full(4, float(k))))


@given(st.recursive(LEAVES, _joined, max_leaves=8))
def test_any_expression_has_its_value_and_leaves_its_argument_unchanged(tree):
    u = U.copy()
    evaluate = Formula("f", tree[0], "u").bind(u)
    for _ in range(2):
        np.testing.assert_allclose(evaluate(), tree[1], rtol=1e-9, atol=1e-9)
    np.testing.assert_array_equal(u, U)


@settings(max_examples=400)
@given(
    st.text()
    | st.lists(st.sampled_from([*"u12.e+-*/^(){}|,<=& ³π√\\", "sin", "max", "frac"])).map("".join)
)
def test_any_text_gives_values_or_a_refusal(text):
    try:
        formula = Formula("f", text, "u")
    except ValueError as error:
        assert str(error).startswith("f = ")
    else:
        with np.errstate(all="ignore"):
            assert formula(U).shape == U.shape


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_a_printed_float_is_read_back_exactly(value):
    assert Formula("tau", repr(value)).constant == value


@pytest.mark.parametrize(
    ("text", "affine"),
    [("1 + 2u", True), ("-(u + 1)/3", True), ("u*u", False), ("1/u", False), ("abs(u)", False)],
)
def test_affine_formulas_are_recognised(text, affine):
    assert Formula("f", text, "u").is_affine == affine


def test_the_fast_sine_is_accurate_to_a_few_units_in_the_last_place():
    u = np.concatenate([np.geomspace(1e-300, 1e15, 2000), -np.pi * np.arange(500)])
    expected = [math.sin(x) for x in u]
    np.testing.assert_allclose(Formula("f", "sin(u)", "u")(u), expected, rtol=2e-15)
