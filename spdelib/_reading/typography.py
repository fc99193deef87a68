"""Split a formula into tokens, translating the notation of PDFs, LaTeX, NumPy and MATLAB.

Only the notation that is listed here is rewritten. Anything else reaches the parser unchanged,
and the parser refuses what it does not know.
"""

import itertools
import re
import unicodedata
from collections.abc import Collection

# Other spellings of a token, each with the spelling that the parser knows.
ALIASES = {
    **{f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{"ln": "log", "log_2": "log2", "log_10": "log10", "absolute": "abs", "fabs": "abs"},
    **{"min": "minimum", "max": "maximum", "pow": "power", "sgn": "sign", "ceiling": "ceil"},
    **{"lambda": "lam", "lambda_i": "lam", "lam_i": "lam", "~=": "!="},
    **{"and": "&", "&&": "&", "!": "~", "clamp": "clip", "rem": "fmod"},
    **dict.fromkeys(["ifelse", "conditional"], "where"),
}
# Single characters, and the text that replaces each.
_SYMBOLS = str.maketrans(
    {
        **dict.fromkeys("−–—‐‑‒", "-"),
        **dict.fromkeys("×·⋅∗∙", "*"),
        **dict.fromkeys("$\u200b\u2060\u2061\u2062\ufeff", " "),
        **dict.fromkeys("∥‖", "‖"),
        **{"÷": "/", "∕": "/", "ˆ": "^", "∣": "|", "≤": "<=", "≥": ">=", "≠": "!="},
        **{"π": " pi ", "λ": " lam ", "√": " sqrt ", "∛": " cbrt "},
        **{"∧": "&", "∨": " or ", "¬": "~"},
    }
)
# LaTeX commands without their backslash, and the text that replaces each.
_COMMANDS = {
    **dict.fromkeys([*",;:! ", "quad", "qquad", "displaystyle"], " "),
    **dict.fromkeys(["frac", "dfrac", "tfrac"], "frac"),
    **dict.fromkeys(["|", "Vert", "lVert", "rVert"], "‖"),
    **dict.fromkeys(["vert", "lvert", "rvert"], "|"),
    **{"cdot": "*", "times": "*", "ast": "*", "div": "/", "lt": "<", "gt": ">"},
    **{"le": "<=", "leq": "<=", "ge": ">=", "geq": ">=", "ne": "!=", "neq": "!="},
    **{"{": "(", "}": ")", "lfloor": "⌊", "rfloor": "⌋", "lceil": "⌈", "rceil": "⌉"},
    **{"land": "&", "wedge": "&", "lor": "or", "vee": "or", "lnot": "~", "neg": "~"},
}
# Patterns that the parser could read otherwise than the writer meant, each with its error message.
_AMBIGUOUS = {
    r"(?<![\w.])0[·⋅∙]\d|\d[·⋅∙]0\d": "a raised dot is a product; write a decimal point as in 0.5",
    r"[\w)\]}][ \t]*[\r\n]\s*[\w(]": "an operator is missing between two lines",
    r"\b(np|numpy)\.(max|min)\b": "np.max and np.min reduce an array; write max(a, b)",
    r"(?<![A-Za-z\\])E\s*(\\left)?[(\[]|𝔼": "leave out the E of an expectation, or write e*(...)",
    r"(?<![A-Za-z\\])[DIKT](?![A-Za-z])": "the only single capitals allowed are U, X, Y, Z, R, E",
    r"\\sqrt\s*\d\d": "put the argument of \\sqrt in braces",
    r"(?<![\w^.])[\d.]+%(?![\d.])|%\s*([-+*/)]|$)": "% is not per cent; write 0.05, or mod(a, b)",
    r"//": "write floor(a/b) for a//b",
}
# Substitutions that drop LaTeX's sizes and fonts, and bring fractions into the form \frac{a}{b}.
_REWRITES = {
    r"\\(?:left|right|[bB]igg?[lr]?)\s*(?=[()\[\]|]|\\[{}|]|\\[lr]?[vV]ert|\\[lr](floor|ceil))": "",
    r"\\(?:operatorname|mathrm|text)\s*\{\s*([A-Za-z]+)\s*\}": r" \1 ",
    r"(\\[dt]?frac)\s*(\d)": r"\1{\2}",  # LaTeX takes one digit for an argument
    r"(\\[dt]?frac\s*\{[^{}]*\})\s*(\d)": r"\1{\2}",
    r"(\d+)⁄(\d+)": r"\\frac{\1}{\2}",
}
# A token is a number, a name, an operator of two characters, or any other single character.
_TOKEN = re.compile(
    r"(?:\d+(?:_\d+)*\.?\d*|\.\d+)(?:e(?!\^|xp)[+-]?\d*)?|[a-z]\w*|_\w+_\w*|[<>=!~]=|&&|\S",
    re.ASCII,
)


def _normalise_unicode(text: str) -> str:
    """Return the text in Unicode's normal form NFKC, keeping powers, subscripts and fractions.

    NFKC alone would flatten u³ to u3 and 2½ to 21⁄2. Here they become u^(3) and 2 1⁄2.
    """
    pieces = []
    for kind, group in itertools.groupby(text, lambda c: unicodedata.decomposition(c)[:5]):
        run = unicodedata.normalize("NFKC", "".join(group))
        pieces.append(
            {"<supe": f"^({run})", "<sub>": f"_{{{run}}}", "<frac": f" {run} "}.get(kind, run)
        )
    return "".join(pieces)


def tokens(text: str, words: Collection[str]) -> list[str]:
    """Return the tokens of a formula in lower case, or raise ValueError with the reason.

    `words` are the names that may also be written as LaTeX commands, or after np., numpy. or
    math., such as those of the functions and constants.
    """

    def replace_command(match: re.Match[str]) -> str:
        name = match[1]
        if name not in _COMMANDS and (len(name) < 2 or ALIASES.get(name, name) not in words):
            raise ValueError(f"the LaTeX command {match[0]} is not known")
        return f" {_COMMANDS.get(name, name)} "

    def drop_module(match: re.Match[str]) -> str:
        return f" {match[1]}" if ALIASES.get(match[1], match[1]) in words else match[0]

    for pattern, reason in _AMBIGUOUS.items():
        if re.search(pattern, text):
            raise ValueError(reason)
    text = _normalise_unicode(text)
    for pattern, replacement in _REWRITES.items():
        text = re.sub(pattern, replacement, text)
    text = re.sub(r"\\([A-Za-z]+|.?)", replace_command, text).translate(_SYMBOLS)
    text = re.sub(r"[A-Z]+", lambda match: match[0].lower(), text).strip().removeprefix("=")
    text = re.sub(r"(?<![a-z_.])(?:np|numpy|math)\.(\w+)", drop_module, text)
    text = re.sub(r"\b([a-z]+)\s*_\s*(?:\{\s*(\w+)\s*\}|(\w+))", r"\1_\2\3 ", text)
    text = re.sub(r"\.(?=[*/^])", "", text.replace("**", "^"))
    return [ALIASES.get(token, token) for token in _TOKEN.findall(text)]
