"""Turn typed or pasted text into a number or a function of arrays. No text is ever executed."""

from __future__ import annotations

import difflib
import itertools
import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NoReturn

import numpy as np

from . import kernels

MAX_LENGTH = 5000
MAX_DEPTH = 60

CONSTANTS = {"pi": math.pi, "e": math.e}
FUNCTIONS: dict[str, Any] = {
    name: getattr(np, name)
    for name in (
        *("sin", "cos", "tan", "sinh", "cosh", "tanh", "arcsin", "arccos", "arctan", "arcsinh"),
        *("exp", "expm1", "log", "log1p", "log2", "log10", "sqrt", "cbrt", "square", "abs"),
        *("sign", "floor", "ceil", "minimum", "maximum", "power"),
    )
}
ALIASES = {
    **{"ln": "log", "asin": "arcsin", "acos": "arccos", "atan": "arctan", "asinh": "arcsinh"},
    **{"min": "minimum", "max": "maximum", "pow": "power", "sgn": "sign", "lambda": "lam"},
}
_COMPARISONS = {
    **{"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal},
    **{"==": np.equal, "!=": np.not_equal},
}
_OPERATIONS: dict[str, Any] = {
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "neg": np.negative},
    **FUNCTIONS,
    **_COMPARISONS,
    "&": np.logical_and,
}
_BRACKETS = {"(": ")", "[": "]", "{": "}"}
_SYMBOLS = str.maketrans(
    {
        **dict.fromkeys("−–—‐‑‒", "-"),
        **dict.fromkeys("×·⋅∗∙", "*"),
        **dict.fromkeys("$\u200b\u2060\u2061\u2062\ufeff", " "),
        **{"÷": "/", "∕": "/", "ˆ": "^", "∣": "|", "≤": "<=", "≥": ">=", "≠": "!="},
        **{"π": " pi ", "λ": " lam ", "√": " sqrt "},
    }
)
_TOKEN = re.compile(r"(?:\d+(?:_\d+)*\.?\d*|\.\d+)(?:e[+-]?\d*)?|[a-z_]\w*|[<>=!]=|\S", re.ASCII)

# A program is a formula in postfix order: numbers, variable names and operation names.
Program = list[float | str]


def shown(value: object) -> str:
    """A value as an error message quotes it: on one line and cut short."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, int) and value.bit_length() > 256:
        return f"an integer of {value.bit_length()} bits"
    text = repr(value).replace("\n", " ")
    return text if len(text) <= 70 else text[:67] + "..."


def _tokens(text: str) -> list[str]:
    """Split text after undoing the typography of PDFs, LaTeX and NumPy code."""
    pieces = []
    for kind, group in itertools.groupby(text, lambda c: unicodedata.decomposition(c)[:5]):
        run = unicodedata.normalize("NFKC", "".join(group))
        # Unicode would flatten u³ to u3, and a subscript into the number before it.
        pieces.append({"<supe": f"^({run})", "<sub>": f"_{run}_"}.get(kind, run))
    text = "".join(pieces).lower().translate(_SYMBOLS).replace("**", "^").strip()
    text = re.sub(r"\\(cdot|times)", "*", text.removeprefix("="))
    text = re.sub(r"\\(left|right|[,;! ])|\\(?=[a-z])|(?<![a-z_.])(np|numpy|math)\.", " ", text)
    return [ALIASES.get(token, token) for token in _TOKEN.findall(text)]


def _is_number(token: str) -> bool:
    return re.match(r"\.?\d", token, re.ASCII) is not None


class _Parser:
    """Recursive descent; each method returns the program of what it read."""

    def __init__(self, name: str, text: str, variables: Sequence[str]) -> None:
        self.name, self.text, self.variables = name, text, variables
        if len(text) > MAX_LENGTH:
            self.refuse(f"it has {len(text)} characters and the limit is {MAX_LENGTH}")
        self.tokens = ["", *reversed(_tokens(text))]
        self.last = ""
        self.depth = 0

    def refuse(self, why: str) -> NoReturn:
        raise ValueError(f"{self.name} = {shown(self.text)} cannot be read: {why}")

    @property
    def next(self) -> str:
        return self.tokens[-1]

    def take(self) -> str:
        self.last = self.tokens.pop() if self.next else ""
        return self.last

    def expect(self, wanted: str) -> None:
        if self.next == wanted:
            self.take()
        elif self.next == ",":
            self.refuse("a comma is no decimal point or digit separator; write 0.5 or 1000")
        elif self.next == "=":
            self.refuse("give only what stands to the right of '='")
        elif _is_number(self.next):
            self.refuse(f"an operator is missing before {self.next}; write * or ^")
        else:
            self.refuse(f"unexpected {self.next!r}" if self.next else f"{wanted!r} is missing")

    def apply(self, operation: str, *operands: Program) -> Program:
        """Append an operation, or carry it out now if its operands are numbers."""
        program = [item for operand in operands for item in operand]
        if any(isinstance(item, str) for item in program):
            return [*program, operation]
        with np.errstate(all="ignore"):
            value = float(_OPERATIONS[operation](*program))
        return self.finite(value)

    def finite(self, value: float) -> Program:
        if not math.isfinite(value):
            self.refuse("a part of it is undefined or too large; numbers must stay below 1e308")
        return [value]

    def expression(self) -> Program:
        program = self.comparison()
        while self.next == "&":
            program = self.apply(self.take(), program, self.comparison())
        return program

    def comparison(self) -> Program:
        program = self.sum()
        if self.next in _COMPARISONS:
            program = self.apply(self.take(), program, self.sum())
        if self.next in _COMPARISONS:
            self.refuse("write a < b < c as (a < b) & (b < c)")
        return program

    def sum(self) -> Program:
        program = self.product()
        while self.next in ("+", "-"):
            program = self.apply(self.take(), program, self.product())
        return program

    def factor_follows(self) -> bool:
        return self.next[:1].isalpha() or self.next in _BRACKETS

    def product(self) -> Program:
        program, operation = self.signed(), "*"
        while self.next in ("*", "/") or self.factor_follows():
            if not self.factor_follows():
                operation = self.take()
            elif operation == "/":
                self.refuse("a/bc is ambiguous; write (a/b)*c or a/(b*c)")
            program = self.apply(operation, program, self.signed())
        return program

    def signed(self) -> Program:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            self.refuse(f"it is nested more than {MAX_DEPTH} deep")
        if self.next in ("+", "-"):
            program = self.apply("neg", self.signed()) if self.take() == "-" else self.signed()
        else:
            program = self.atom()
            if self.next == "^":
                self.take()
                program = self.apply("power", program, self.signed())
                if self.next in (*self.variables, *CONSTANTS) and self.last not in ")]}":
                    self.refuse("a^bc is ambiguous; write a^b*c or a^(b*c)")
        self.depth -= 1
        return program

    def atom(self) -> Program:
        token = self.take()
        if token in _BRACKETS or token == "|":
            program = self.expression()
            self.expect(_BRACKETS.get(token, "|"))
            return self.apply("abs", program) if token == "|" else program
        if _is_number(token):
            if token[-1] in "e+-":
                self.refuse(f"the exponent of {token} is missing; write 1e-3, or 2*e")
            return self.finite(float(token))
        if token in self.variables:
            return [token]
        if token in CONSTANTS:
            return [CONSTANTS[token]]
        if token == "frac" and self.next == "{":
            top = self.atom()
            if self.next != "{":
                self.refuse("write \\frac{a}{b}")
            return self.apply("/", top, self.atom())
        if token in FUNCTIONS:
            return self.call(token)
        if not token:
            self.refuse("it ends where a number, a name or a bracket should follow")
        if not token.isidentifier():
            self.refuse(f"unexpected {token!r}")
        known = [*self.variables, *CONSTANTS]
        near = difflib.get_close_matches(token, [*known, *FUNCTIONS], n=1)
        hint = f" (did you mean {near[0]}?)" if near else ""
        self.refuse(
            f"unknown name {shown(token)}{hint}; use numbers, {', '.join(known)} "
            "and functions such as sin, exp and sqrt"
        )

    def call(self, name: str) -> Program:
        advice = f"put the argument of {name} in brackets, as in {name}(2*pi)^2"
        if self.next in _BRACKETS:
            close = _BRACKETS[self.take()]
            arguments = [self.expression()]
            while self.next == "," and len(arguments) < FUNCTIONS[name].nin:
                self.take()
                arguments.append(self.expression())
            self.expect(close)
        else:  # "sin u" and "sqrt 2" are read only where the argument clearly ends
            if self.next in FUNCTIONS or not self.next[:1].isalnum():
                self.refuse(advice)
            arguments = [self.atom()]
            if self.next in ("^", "/", "*") or self.factor_follows() and self.next not in FUNCTIONS:
                self.refuse(advice)
        if len(arguments) != FUNCTIONS[name].nin:
            self.refuse(f"{name} takes {FUNCTIONS[name].nin} arguments")
        return self.apply(name, *arguments)


class Formula:
    """A formula in the given variables, called with one array for each, all of one shape."""

    def __init__(self, name: str, text: str, variables: Sequence[str] = ()) -> None:
        self.text, self.variables = text, tuple(variables)
        parser = _Parser(name, text, self.variables)
        self.program = parser.expression()
        parser.expect("")

    @property
    def constant(self) -> float | None:
        """The value, if no variable occurs."""
        first = self.program[0]
        return first if len(self.program) == 1 and isinstance(first, float) else None

    @property
    def is_affine(self) -> bool:
        """Whether the formula is built as a + b * variable."""
        degrees: list[float] = []
        rules: dict[str, Callable[..., float]] = {
            "+": max,
            "-": max,
            "neg": lambda a: a,
            "*": lambda a, b: a + b,
            "/": lambda a, b: math.inf if b else a,
        }
        for item in self.program:
            if isinstance(item, float) or item in self.variables:
                degrees.append(int(item in self.variables))
            elif item in rules:
                operands = [degrees.pop() for _ in range(_OPERATIONS[item].nin)]
                degrees.append(rules[item](*reversed(operands)))
            else:
                return False
        return degrees[0] <= 1

    def bind(self, *arrays: np.ndarray) -> Callable[[], np.ndarray]:
        """A function that evaluates the formula on whatever these arrays then hold.

        It allocates nothing, leaves the arrays alone, and returns the same buffer every time.
        """
        like = arrays[0]
        calls: kernels.Calls = []
        stack: list[tuple[np.ndarray, bool]] = []  # a value, and whether it is a spare buffer
        spare: list[np.ndarray] = []
        for item in self.program:
            if isinstance(item, float):
                stack.append((np.array(item, like.dtype), False))
                continue
            if item in self.variables:
                stack.append((arrays[self.variables.index(item)], False))
                continue
            operation = _OPERATIONS[item]
            taken = [stack.pop() for _ in range(operation.nin)][::-1]
            values = [value for value, _ in taken]
            freed = [value for value, ours in taken if ours]
            if item == "power" and values[1].ndim == 0 and float(values[1]) in range(2, 9):
                out = spare.pop() if spare else np.empty_like(like)
                calls += kernels.power(values[0], int(values[1]), out)
            else:
                out = freed.pop() if freed else spare.pop() if spare else np.empty_like(like)
                plain = [partial(operation, *values, out=out)]
                calls += kernels.sine(values[0], out) if item == "sin" else plain
            spare += freed
            stack.append((out, True))
        result, ours = stack[0]
        if not ours:
            calls.append(partial(np.copyto, out := np.empty_like(like), result))
            result = out

        def evaluate() -> np.ndarray:
            for call in calls:
                call()
            return result

        return evaluate

    def __call__(self, *arrays: np.ndarray) -> np.ndarray:
        return self.bind(*arrays)()

    def __repr__(self) -> str:
        return repr(self.text)
