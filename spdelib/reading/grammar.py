"""Parse a formula into a program. What could mean two things is refused."""

from __future__ import annotations

import difflib
import math
import re
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np
import scipy.special

from . import typography

MAX_LENGTH = 5000
MAX_DEPTH = 60

CONSTANTS = {"pi": math.pi, "e": math.e}
FUNCTIONS: dict[str, Any] = {
    name: getattr(np, name, None) or getattr(scipy.special, name)
    for name in (
        *("sin", "cos", "tan", "sinh", "cosh", "tanh", "erf", "erfc"),
        *("arcsin", "arccos", "arctan", "arcsinh", "arccosh", "arctanh"),
        *("exp", "expm1", "log", "log1p", "log2", "log10", "sqrt", "cbrt", "square", "abs"),
        *("sign", "floor", "ceil", "minimum", "maximum", "power"),
    )
}
_RECIPROCALS = {
    **{"sec": "cos", "csc": "sin", "cot": "tan"},
    **{"sech": "cosh", "csch": "sinh", "coth": "tanh"},
}
_COMPARISONS = {
    **{"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal},
    **{"==": np.equal, "!=": np.not_equal},
}
_CONDITIONS = {**_COMPARISONS, "&": np.logical_and}
OPERATIONS: dict[str, Any] = {
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "neg": np.negative},
    **FUNCTIONS,
    **_CONDITIONS,
}
_BRACKETS = {"(": ")", "[": "]", "{": "}"}
_FENCES = {"|": "abs", "⌊": "floor", "⌈": "ceil"}
_CLOSERS = {**_BRACKETS, "|": "|", "⌊": "⌋", "⌈": "⌉", "‖": "‖"}
# The L2 norm of u in tokens, perhaps with a power before its subscript, which can only name L2.
_SPACE = r"(?:2|h|(?:l_?2|l \^ (?:2|{ 2 }|\( 2 \)))(?: \( 0 , 1 \))?)"
_NORM = re.compile(
    rf"(‖|\| \||norm \() (?:u|{{ u }}) (‖|\| \||\)) "
    rf"(?:(?:\^ (\d+|{{ \d+ }}) )?_ (?:2|h|{{ {_SPACE} }}) )?"
)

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


def _is_number(token: str) -> bool:
    return re.match(r"\.?\d", token, re.ASCII) is not None


def _is_condition(program: Program) -> bool:
    return program[-1] in _CONDITIONS or program in ([0.0], [1.0])


class Parser:
    """Recursive descent; each method returns the program of what it read."""

    def __init__(self, name: str, text: str, variables: Sequence[str]) -> None:
        self.name, self.text, self.variables = name, text, variables
        if len(text) > MAX_LENGTH:
            self.refuse(f"it has {len(text)} characters and the limit is {MAX_LENGTH}")
        try:
            words = [*FUNCTIONS, *_RECIPROCALS, *CONSTANTS, "lam"]
            self.tokens = ["", *reversed(typography.tokens(text, words))]
        except ValueError as error:
            self.refuse(str(error))
        self.last = ""
        self.depth = 0
        self.closer = ""  # what ends the innermost bracket
        self.tower = False  # whether this is an exponent without brackets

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
            value = float(OPERATIONS[operation](*program))
        return self.finite(value)

    def finite(self, value: float) -> Program:
        if not math.isfinite(value):
            self.refuse("a part of it is undefined or too large; numbers must stay below 1e308")
        return [value]

    def expression(self) -> Program:
        program = self.comparison()
        while self.next == "&":
            self.take()
            other = self.comparison()
            if not (_is_condition(program) and _is_condition(other)):
                self.refuse("& joins two comparisons, as in (0 < u) & (u < 1)")
            program = self.apply("&", program, other)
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
        """A bar after a value closes the bar that is open, if one is, and otherwise opens one."""
        return self.next[:1].isalpha() or self.next in _CLOSERS and self.next != self.closer

    def product(self) -> Program:
        program, operation = self.signed(), "*"
        barred = self.last == "|"
        while self.next in ("*", "/") or self.factor_follows():
            if not self.factor_follows():
                operation = self.take()
            elif operation == "/":
                self.refuse("a/bc is ambiguous; write (a/b)*c or a/(b*c)")
            elif self.next == "|" and (
                self.tokens[-2] in ("+", "-") or barred and self.last != "|"
            ):
                self.refuse("these bars can be paired in two ways; write abs(...)")
            elif self.last.isdigit() and re.match(r"frac{\d+}{\d+}", "".join(self.tokens[:-8:-1])):
                self.refuse("a whole number before a fraction is ambiguous; write + or *")
            program = self.apply(operation, program, self.signed())
            barred |= self.last == "|"
        return program

    def signed(self) -> Program:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            self.refuse(f"it is nested more than {MAX_DEPTH} deep")
        if self.next in ("+", "-"):
            program = self.apply("neg", self.signed()) if self.take() == "-" else self.signed()
        else:
            before, opener = self.last, self.next
            program = self.atom()
            if opener == "{" and "\\" in self.text and before != "^" and program[-1] in ("+", "-"):
                bound = before not in ("", "+", *_CLOSERS) or self.factor_follows()
                if bound or self.next in ("*", "/", "^"):
                    self.refuse("LaTeX does not print the braces around this sum; write brackets")
            if self.next == "^":
                if before in ("^", "-") and self.tower and ".^" in self.text:
                    self.refuse("MATLAB and mathematics differ on a^b^c; write brackets")
                program = self.apply("power", program, self.exponent())
                if self.next in (*self.variables, *CONSTANTS) and self.last not in ")]}":
                    self.refuse("a^bc is ambiguous; write a^b*c or a^(b*c)")
        self.depth -= 1
        return program

    def exponent(self) -> Program:
        self.take()
        outer, self.tower = self.tower, True
        program, self.tower = self.signed(), outer
        return program

    def enclosed(self, most: int = 1) -> list[Program]:
        """Up to `most` expressions, between commas, after the bracket that was just taken."""
        outer, self.closer, self.tower = (self.closer, self.tower), _CLOSERS[self.last], False
        items = [self.expression()]
        while self.next == "," and len(items) < most:
            self.take()
            items.append(self.expression())
        self.expect(self.closer)
        self.closer, self.tower = outer
        return items

    def atom(self) -> Program:
        if "r" in self.variables and (norm := _NORM.match(" ".join(self.tokens[:-24:-1]) + " ")):
            for _ in norm[0].split():
                self.take()
            self.last = ")"
            return self.apply("power", ["r"], [float(norm[3].strip("{} "))]) if norm[3] else ["r"]
        token = self.take()
        if token in _CLOSERS and token != "‖":
            (program,) = self.enclosed()
            if token == "|" and (program[-1] in _CONDITIONS or len(program) == 1 and self.hugs()):
                self.refuse(
                    "bars mean an absolute value, not 'or', and do not nest; write abs(...)"
                )
            return self.apply(_FENCES[token], program) if token in _FENCES else program
        if _is_number(token):
            if token[-1] in "e+-":
                self.refuse(f"the exponent of {token} is missing; write 1e-3, or 2*e")
            return self.finite(float(token))
        if token in self.variables:
            if token == "u" and re.match(r"\([xyzt](,[xyzt])*\)", "".join(self.tokens[:-10:-1])):
                self.refuse("write u for u(x, t), or u*x for the product")
            return [token]
        if token in CONSTANTS:
            return [CONSTANTS[token]]
        if token == "frac":
            return self.apply("/", self.braced("\\frac{a}{b}"), self.braced("\\frac{a}{b}"))
        if token in FUNCTIONS or token in _RECIPROCALS:
            return self.call(token)
        if not token:
            self.refuse("it ends where a number, a name or a bracket should follow")
        if not token.isidentifier():
            self.refuse(f"unexpected {token!r}")
        known = [*self.variables, *CONSTANTS]
        near = difflib.get_close_matches(token, [*known, *FUNCTIONS, *_RECIPROCALS], n=1)
        hint = f" (did you mean {near[0]}?)" if near else ""
        self.refuse(
            f"unknown name {shown(token)}{hint}; use numbers, {', '.join(known)} "
            "and functions such as sin, exp and sqrt"
        )

    def hugs(self) -> bool:
        """Whether what follows a closing bar is a variable and a bar, as in |2|u| - 1|."""
        return self.next in self.variables and self.tokens[-2] == "|"

    def braced(self, form: str) -> Program:
        if self.take() != "{":
            self.refuse(f"write {form}")
        return self.enclosed()[0]

    def call(self, name: str) -> Program:
        if name == "sqrt" and self.next == "[":  # a root, or Mathematica's Sqrt[x]
            self.take()
            (first,) = self.enclosed()
            if not (self.factor_follows() or re.search(r"(\\sqrt|√)\s*\[", self.text)):
                return self.apply("sqrt", first)
            return self.root(first, self.braced("\\sqrt[n]{x}"))
        if self.next == "^":  # sin^2(u)
            self.take()
            power = self.atom() if self.next in _BRACKETS or _is_number(self.next) else []
            if power not in [[k] for k in range(2, 100)] or self.next == "^":
                self.refuse(
                    f"{name}^n is read for n = 2, 3, ... only; write {name}(u)^n, or its inverse"
                )
            return self.apply("power", self.call(name), power)
        inner = _RECIPROCALS.get(name, name)
        arity, advice = (
            FUNCTIONS[inner].nin,
            f"put the argument of {name} in brackets, as in {name}(2*pi)^2",
        )
        if self.next in _BRACKETS:
            unseen = self.take() == "{" and self.next != "(" and f"\\{name}" in self.text
            arguments = self.enclosed(arity)
            if unseen and self.next == "^" and name not in ("sqrt", "abs"):
                self.refuse(advice)
        else:  # "sin u" and "sqrt 2" are read only where the argument clearly ends
            functions = (*FUNCTIONS, *_RECIPROCALS)
            if self.next in functions or not (self.next[:1].isalnum() or self.next == "|"):
                self.refuse(advice)
            arguments = [self.atom()]
            if self.next in ("^", "/", "*") or self.factor_follows() and self.next not in functions:
                self.refuse(advice)
        if len(arguments) != arity:
            self.refuse(f"{name} takes {arity} arguments")
        program = self.apply(inner, *arguments)
        return program if inner == name else self.apply("/", [1.0], program)

    def root(self, index: Program, x: Program) -> Program:
        """An odd root of a negative number is real."""
        exponent = self.apply("/", [1.0], index)
        if len(index) > 1 or isinstance(index[0], str) or index[0] % 2 != 1:
            return self.apply("power", x, exponent)
        if len(x) > MAX_LENGTH:  # x occurs twice, so nested roots would grow without bound
            self.refuse("its roots are nested too deeply")
        return self.apply(
            "*", self.apply("sign", x), self.apply("power", self.apply("abs", x), exponent)
        )
