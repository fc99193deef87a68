"""Whatever notation the reader accepts, it reads as it was meant."""

import numpy as np
import pytest
import sympy
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from spdelib._reading.formula import Formula

U = np.array([-1.5, -0.25, 0.5, 2.0])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (r"\sqrt[3]{8}", 2),
        (r"\sqrt[3]{u}", np.cbrt(U)),
        (r"\sqrt[4]{16}u", 2 * U),
        ("Sqrt[4]", 2),
        ("∛u", np.cbrt(U)),
        *((text, U * abs(U)) for text in ("u|u|", "|u|u", r"u\left|u\right|", r"u\lvert u\rvert")),
        ("u - 2u|u| + |1 - |u||", U - 2 * U * abs(U) + abs(1 - abs(U))),
        ("|u||u - 1|", abs(U) * abs(U - 1)),
        *((text, np.sin(U) ** 2) for text in (r"\sin^2(u)", r"\sin^{2} u", "sin²u", "sin(u)^2")),
        *((text, 1 / np.cosh(U)) for text in ("sech(u)", r"\operatorname{sech} u")),
        ("u.^3 - 2.*u./(1 + u.^2)", U**3 - 2 * U / (1 + U**2)),
        ("u ~= 2", U != 2),
        *((text, U / 2) for text in (r"\frac12 u", r"\tfrac{u}2", "½u", r"\dfrac{u}{2}")),
        (r"2\mathrm{e}^{-u}", 2 * np.exp(-U)),
        ("2e^{-u} + 2exp(u)", 2 * np.exp(-U) + 2 * np.exp(U)),
        (r"\log_2(8) + \log_{10} 100 + log₂(4)", 7),
        (r"\max\{u, 0\}", np.maximum(U, 0)),
        (r"\lfloor u \rfloor \left\{ u \le 1 \right\}", np.floor(U) * (U <= 1)),
    ],
)
def test_pasted_forms(text, expected):
    np.testing.assert_allclose(Formula("f", text, "u")(U), expected, rtol=1e-14)


@pytest.mark.parametrize(
    "text",
    [
        *(r"\|u\|^2", "‖u‖²", "||u||^2", r"\lVert u\rVert_{L^2}^2", "norm(u)^2"),
        *(r"\left\|u\right\|^2_{L^2(0,1)}", r"\|u\|_H^2", "‖u‖₂²"),
    ],
)
def test_the_norm_of_u_is_r(text):
    assert Formula("phi", f"exp(-{text})", "r").program == Formula("phi", "exp(-r^2)", "r").program


@pytest.mark.parametrize(
    "text",
    [
        *(r"\sin^{-1}(u)", r"\sin{u}^2", r"\sqrt23", r"\sqrt[3]8", r"2\frac{1}{2}", "2½", r"\u"),
        *(r"2\cdot{u + 1}", r"{u + 1}^2\pi", r"u \cdots u", r"u \leftarrow 1", r"\Pi", r"u \pm 1"),
        *("u &+ 1", "|u<0|", "|2|u| - 1|", "|u - 1|u|u + 1|", "1/2|u|", "0·5"),
        *("u.^2.^3", "np.max(u, 0)", "np.u", "E[u]", "I", "u\nu^2", r"\|u\|", "u'"),
        *(r"\|u\|_{H^1}", r"\|u\|_\infty", r"\|u\|_4", r"\|u - 1\|", "norm(u, 1)"),
    ],
)
def test_what_could_be_misread_is_refused(text):
    variables = ["r"] if "|_" in text or "norm" in text or "1\\|" in text else ["u", "i"]
    with pytest.raises(ValueError, match="cannot be read"):
        Formula("f", text, variables)


# A form is its text in Python, LaTeX and MATLAB, how tightly that binds, how tightly each operand
# must bind to go without brackets, and its meaning.
SUM, PRODUCT, POWER, ATOM = range(4)
FORMS = [
    ("{} + {}", "{} + {}", "{} + {}", SUM, [SUM, PRODUCT], np.add),
    ("{} - {}", "{} - {}", "{} - {}", SUM, [SUM, PRODUCT], np.subtract),
    ("-{}", "-{}", "-{}", SUM, [PRODUCT], np.negative),
    ("{}*{}", r"{} \cdot {}", "{}.*{}", PRODUCT, [PRODUCT, POWER], np.multiply),
    ("{}*({})", r"{}\left({}\right)", "{} .* ({})", PRODUCT, [ATOM, SUM], np.multiply),
    ("{}/(3 + np.cos({}))", r"\frac{{{}}}{{3 + \cos({})}}", "{}./(3 + cos({}))",
     PRODUCT, [PRODUCT, SUM], lambda a, b: a / (3 + np.cos(b))),
    ("{}**3", "{}^{{3}}", "{}.^3", POWER, [ATOM], lambda a: a**3),
    ("2**-np.sin({})", r"2^{{-\sin({})}}", "2.^-sin({})", POWER, [SUM], lambda a: 2 ** -np.sin(a)),
    ("np.tanh({})**2", r"\tanh^2\left({}\right)", "tanh({}).^2",
     POWER, [SUM], lambda a: np.tanh(a) ** 2),
    ("abs({})", r"\left|({})\right|", "abs({})", ATOM, [SUM], np.abs),
    ("(9 + {}**2)**(1/3)", r"\sqrt[3]{{9 + {}^2}}", "(9 + {}.^2).^(1/3)",
     POWER, [ATOM], lambda a: np.cbrt(9 + a * a)),
    ("np.maximum({}, {})", r"\max\{{{}, {}\}}", "max({}, {})", ATOM, [SUM, SUM], np.maximum),
    ("np.arctan({})", r"\arctan\bigl({}\bigr)", "atan({})", ATOM, [SUM], np.arctan),
]  # fmt: skip
LEAVES = [
    (["u"] * 3, U),
    (["np.pi", r"\pi ", "pi"], np.pi),
    (["2"] * 3, 2.0),
    ([".5", "0.5", "5e-1"], 0.5),
]


@st.composite
def printed(draw, depth=4):
    if depth == 0 or draw(st.integers(0, 5)) == 5:
        texts, value = draw(st.sampled_from(LEAVES))
        return texts, ATOM, value + 0 * U
    *templates, binding, needs, meaning = draw(st.sampled_from(FORMS))
    operands = [draw(printed(depth - 1)) for _ in needs]
    texts = [
        template.format(
            *(
                t[k] if b >= need else f"({t[k]})"
                for (t, b, _), need in zip(operands, needs, strict=True)
            )
        )
        for k, template in enumerate(templates)
    ]
    return texts, binding, meaning(*(value for *_, value in operands))


@settings(max_examples=300)
@given(printed())
def test_python_latex_and_matlab_are_read_back(expression):
    texts, _, value = expression
    assume(np.abs(value).max() < 1e6)
    for text in texts:
        try:
            values = Formula("f", text, "u")(U)
        except ValueError as error:  # a/b(c), and |a|b|c|
            assert text is texts[1] and ("ambiguous" in str(error) or "two ways" in str(error))
        else:
            np.testing.assert_allclose(values, value, rtol=1e-6, atol=1e-6, err_msg=text)


@settings(max_examples=100)
@given(printed(3))
def test_what_sympy_prints_is_read_back(expression):
    texts, _, value = expression
    plain = texts[2].replace("max", "Max").replace(".*", "*").replace("./", "/").replace(".^", "**")
    symbolic = sympy.sympify(plain, {"u": sympy.Symbol("u", real=True)})
    for printer in (sympy.sstr, sympy.latex, sympy.octave_code, sympy.pycode):
        try:
            values = Formula("f", printer(symbolic), "u")(U)
        except ValueError:
            assert printer is not sympy.sstr
        else:
            np.testing.assert_allclose(
                values, value, rtol=1e-6, atol=1e-6, err_msg=printer(symbolic)
            )
