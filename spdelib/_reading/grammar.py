"""Parse the text of a formula into a program, and refuse text that could mean two things.

A program is the formula in postfix order (reverse Polish notation): "u - 2u^3" becomes
["u", 2.0, "u", 3.0, "power", "*", "-"]. Operations on numbers alone are carried out while parsing.

The parser works by recursive descent, with one method for each level of precedence. From the
loosest binding to the tightest, the levels are:

    expression    a if c else b,  c ? a : b
    disjunction   a or b,  a | b
    conjunction   a and b,  a & b
    comparison    a < b <= c,  not a < b
    sum           a + b,  a - b
    product       a*b,  a/b,  a % b,  a b
    signed        -a,  ~a,  a^b
    atom          a number, a name, a function call, (a), |a|
"""

import difflib
import functools
import math
import re
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np
import scipy.special

from . import typography

MAX_LENGTH = 5000  # characters of a formula
MAX_DEPTH = 60  # levels of nesting


class _Where:
    """np.where with the interface of a ufunc. The branch that is not chosen may be NaN."""

    nin = 3

    def __call__(self, condition: Any, yes: Any, no: Any, out: Any = None) -> Any:
        chosen = np.where(condition, yes, no)
        if out is None:
            return chosen
        out[...] = chosen
        return out


CONSTANTS = {"pi": math.pi, "e": math.e}
FUNCTIONS: dict[str, Any] = {
    name: getattr(np, name, None) or getattr(scipy.special, name)
    for name in (
        *("sin", "cos", "tan", "sinh", "cosh", "tanh", "erf", "erfc"),
        *("arcsin", "arccos", "arctan", "arcsinh", "arccosh", "arctanh"),
        *("exp", "expm1", "log", "log1p", "log2", "log10", "sqrt", "cbrt", "square", "abs"),
        *("sign", "floor", "ceil", "minimum", "maximum", "power", "mod"),
    )
} | {"where": _Where()}
# Functions that `Parser.expand` writes in terms of other operations, with their argument names.
_EXPANDED = {
    **{"heaviside": "x, at_zero", "clip": "x, low, high", "fmod": "a, b", "eq": "a, b"},
    **{"ne": "a, b", "logical_and": "a, b", "logical_or": "a, b", "logical_not": "a"},
}
_RECIPROCALS = {
    **{"sec": "cos", "csc": "sin", "cot": "tan"},
    **{"sech": "cosh", "csch": "sinh", "coth": "tanh"},
}
_FUNCTION_NAMES = (*FUNCTIONS, *_RECIPROCALS, *_EXPANDED, "piecewise")
_KEYWORDS = ("or", "not", "if", "else")
_FIELDS = ("u", "u_x", "u_y", "u_z")
_COMPARISONS = {
    **{"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal},
    **{"==": np.equal, "!=": np.not_equal},
}
_CONDITIONS = {**_COMPARISONS, "&": np.logical_and}
# Every operation that a program may contain. `nin` is the number of operands of each.
OPERATIONS: dict[str, Any] = {
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "neg": np.negative},
    **FUNCTIONS,
    **_CONDITIONS,
}
_BRACKETS = {"(": ")", "[": "]", "{": "}"}
_DELIMITED = {"|": "abs", "⌊": "floor", "⌈": "ceil"}  # functions written as delimiters
_CLOSERS = {**_BRACKETS, "|": "|", "⌊": "⌋", "⌈": "⌉", "‖": "‖"}
# The L2 norm of u, as tokens joined by spaces. It may have a subscript that names the space L2,
# and a power before that subscript.
_L2_NAME = r"(?:2|h|(?:l_?2|l \^ (?:2|{ 2 }|\( 2 \)))(?: \( 0 , 1 \))?)"
_NORM = re.compile(
    rf"(‖|\| \||norm \() (?:u|{{ u }}) (‖|\| \||\)) "
    rf"(?:(?:\^ (\d+|{{ \d+ }}) )?_ (?:2|h|{{ {_L2_NAME} }}) )?"
)

# A program is a formula in postfix order: numbers, variable names and operation names.
Program = list[float | str]


def shown(value: object) -> str:
    """Return the repr of a value for an error message: one line of at most 70 characters."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, int) and value.bit_length() > 256:
        return f"an integer of {value.bit_length()} bits"
    text = repr(value).replace("\n", " ")
    return text if len(text) <= 70 else text[:67] + "..."


def _is_number(token: str) -> bool:
    return re.match(r"\.?\d", token, re.ASCII) is not None


def _usage(name: str) -> str:
    """Return the arguments of a function as a message shows them, such as "a, b"."""
    if name in FUNCTIONS:
        return ["x", "a, b", "condition, a, b"][FUNCTIONS[name].nin - 1]
    return _EXPANDED.get(name, "x")


def _arity(name: str) -> int:
    return _usage(name).count(",") + 1


def _is_condition(program: Program) -> bool:
    """Return whether the program is a comparison, a conjunction, or the constant 0 or 1."""
    return program[-1] in _CONDITIONS or program in ([0.0], [1.0])


def _is_point_or_shift(program: Program) -> bool:
    """Return whether the program looks like a point, a shift or a delay: 0.5, x + 0.1, t - 1."""
    match program:
        case [float()] | ["x" | "y" | "z" | "t", float(), "+" | "-"]:
            return True
    return False


def _starts_with_condition(tokens: Sequence[str]) -> bool:
    """Return whether the tokens up to the first bar, comma or closing bracket form a condition.

    Each token is reduced to one character: < for a comparison or a logical operator, v for other
    operators and values. Pairs of brackets are then collapsed, from the innermost outwards.
    """
    kinds = {
        **dict.fromkeys([*_CONDITIONS, "or", "not", "~", "eq", "ne"], "<"),
        **dict.fromkeys(["logical_and", "logical_or", "logical_not"], "<"),
        **dict.fromkeys(_BRACKETS, "("),
        **dict.fromkeys(_BRACKETS.values(), ")"),
        **{",": ",", "|": "|"},
    }

    def bracket(match: re.Match[str]) -> str:
        """Return C if the brackets enclose a condition, and v for any other value."""
        return "C" if "<" in match[1] or re.fullmatch(r"C(\|+C)*", match[1]) else "v"

    shape = "".join(kinds.get(token, "v") for token in tokens)
    for _ in range(MAX_DEPTH):
        shape, replaced = re.subn(r"\(([^()]*)\)", bracket, shape)
        if not replaced:
            break
    head = re.split(r"[|,)]", shape, maxsplit=1)[0]
    return head == "C" or "<" in head


class Parser:
    """A recursive-descent parser for one formula in the given variables.

    Each method that reads a part of the formula consumes its tokens and returns its program.
    `tokens` holds the unread tokens in reverse order, after an empty string that marks the end.
    """

    def __init__(self, name: str, text: str, variables: Sequence[str]) -> None:
        self.name, self.text, self.variables = name, text, variables
        if len(text) > MAX_LENGTH:
            self.refuse(f"it has {len(text)} characters and the limit is {MAX_LENGTH}")
        try:
            words = [*_FUNCTION_NAMES, *CONSTANTS, "lam"]
            self.tokens = ["", *reversed(typography.tokens(text, words))]
        except ValueError as error:
            self.refuse(str(error))
        self.last = ""  # the token that was taken last
        self.depth = 0
        self.closer = ""  # the token that closes the innermost open bracket
        self.in_exponent = False  # whether an exponent without brackets is being read
        self.last_field = ""  # u, u_x, u_y or u_z, if the last factor was that or a power of it
        # u, u_x, u_y or u_z, if it occurred in a product that looks like a call, such as u(0.5).
        self.called_field = ""

    def refuse(self, why: str) -> NoReturn:
        """Raise ValueError with the name of the parameter, its text and the reason."""
        raise ValueError(f"{self.name} = {shown(self.text)} cannot be read: {why}") from None

    @property
    def next(self) -> str:
        """The next unread token, or an empty string at the end."""
        return self.tokens[-1]

    def take(self) -> str:
        """Consume the next token and return it."""
        self.last = self.tokens.pop() if self.next else ""
        return self.last

    def expect(self, wanted: str) -> None:
        """Consume the token `wanted`, or refuse the formula with the likeliest cause."""
        if self.next == wanted:
            self.take()
        elif self.next == ",":
            self.refuse("a comma is not a decimal point or digit separator; write 0.5 or 1000")
        elif self.next == "~" and "!" in self.text:
            self.refuse("factorials are not supported, and ! before a condition means 'not'")
        elif self.next == "=":
            self.refuse("give only what stands to the right of '='")
        elif _is_number(self.next):
            self.refuse(f"an operator is missing before {self.next}; write * or ^")
        else:
            self.refuse(f"unexpected {self.next!r}" if self.next else f"{wanted!r} is missing")

    def apply(self, operation: str, *operands: Program) -> Program:
        """Return the program of an operation, which is evaluated at once on constant operands."""
        program = [item for operand in operands for item in operand]
        if any(isinstance(item, str) for item in program):
            return [*program, operation]
        with np.errstate(all="ignore"):
            value = float(OPERATIONS[operation](*program))
        return self.finite(value)

    def finite(self, value: float) -> Program:
        """Return the program of a constant, and refuse NaN and infinity."""
        if not math.isfinite(value):
            self.refuse("a part of it is undefined or too large; numbers must stay below 1e308")
        return [value]

    def reused(self, program: Program) -> Program:
        """Return an operand that will be written twice, and refuse it if it is too long.

        Without this limit, each level of nesting could double the length of the program.
        """
        if len(program) > MAX_LENGTH:
            self.refuse("it is nested too deeply")
        return program

    def logic(self, word: str, *operands: Program) -> Program:
        """Return the program of `and`, `or` or `not` on conditions, whose values are 0 and 1."""
        if not all(map(_is_condition, operands)):
            self.refuse(
                "the operators and, or, not, &, |, ~ apply only to whole comparisons, "
                "as in (u < 0) or not (x < 1)"
            )
        if word == "and":
            return self.apply("&", *operands)
        if word == "or":
            return self.apply(">", self.apply("+", *operands), [0.5])
        return self.apply("<", *operands, [0.5])

    def cases(self, pairs: list[tuple[Program, Program]], otherwise: Program) -> Program:
        """Return the program that selects the first (condition, value) whose condition holds."""
        for condition, value in reversed(pairs):
            otherwise = self.apply("where", condition, value, otherwise)
        return otherwise

    def expression(self) -> Program:
        """Read a value, or a conditional: Python's `a if c else b` or C's `c ? a : b`."""
        program, pairs = self.disjunction(), []
        while self.next in ("if", "?"):
            python_style, other = self.take() == "if", self.disjunction()
            pairs.append((other, program) if python_style else (program, other))
            self.expect("else" if python_style else ":")
            program = self.disjunction()
        return self.cases(pairs, program)

    def disjunction(self) -> Program:
        program = self.conjunction()
        while self.next == "or" or self.bar_means_or():
            if self.take() == "|" and self.next == "|":
                self.take()
            program = self.logic("or", program, self.conjunction())
        return program

    def bar_means_or(self) -> bool:
        """Return whether the next token is a | or || that stands for `or`.

        A condition has no absolute value, so a bar before a condition cannot open one.
        """
        if self.next != "|" or self.closer == "|":
            return False
        bars = 2 if self.tokens[-2] == "|" else 1
        return _starts_with_condition(self.tokens[-1 - bars : 0 : -1])

    def conjunction(self) -> Program:
        program = self.comparison()
        while self.next == "&":
            self.take()
            program = self.logic("and", program, self.comparison())
        return program

    def comparison(self) -> Program:
        """Read a sum, a comparison or a chain such as a < b <= c, with any `not` before it."""
        negations = 0
        while self.next == "not":
            self.take()
            negations += 1
        program = left = self.sum()
        signs: list[str] = []
        while self.next in _COMPARISONS:
            signs.append(self.take())
            right = self.sum()
            if len(signs) == 1:
                program = self.apply(signs[0], left, right)
            elif {sign[0] for sign in signs} in ({"<"}, {">"}):
                program = self.apply("&", program, self.apply(signs[-1], self.reused(left), right))
            else:
                self.refuse("a chain of comparisons must run one way, as in a < b <= c; or use &")
            left = right
        for _ in range(negations):
            program = self.logic("not", program)
        return program

    def sum(self) -> Program:
        program = self.product()
        while self.next in ("+", "-"):
            program = self.apply(self.take(), program, self.product())
        return program

    def factor_follows(self) -> bool:
        """Return whether the next token starts a factor without a *, as in 2u or u(1 - u).

        A bar after a value closes the innermost bracket if that is a bar. Otherwise it opens an
        absolute value, unless it stands for `or`.
        """
        if self.next in _KEYWORDS or self.bar_means_or():
            return False
        return self.next[:1].isalpha() or self.next in _CLOSERS and self.next != self.closer

    def product(self) -> Program:
        """Read factors that are joined by *, / or %, or written side by side."""
        program, operation = self.signed(), "*"
        after_bars = self.last == "|"  # whether any factor so far has ended with a bar
        while self.next in ("*", "/", "%") or self.factor_follows():
            called = self.last_field if self.next in ("(", "[") else ""
            if not self.factor_follows():
                operation = self.take()
            elif operation != "*":
                self.refuse("a/bc is ambiguous; write (a/b)*c or a/(b*c)".replace("/", operation))
            elif self.next == "|" and (
                self.tokens[-2] in ("+", "-") or after_bars and self.last != "|"
            ):
                self.refuse("these bars can be paired in two ways; write abs(...)")
            elif self.last.isdigit() and re.match(r"frac{\d+}{\d+}", "".join(self.tokens[:-8:-1])):
                self.refuse("a whole number before a fraction is ambiguous; write + or *")
            factor = self.signed()
            if called and _is_point_or_shift(factor):
                self.called_field = called
            program = self.apply("mod" if operation == "%" else operation, program, factor)
            after_bars |= self.last == "|"
        return program

    def signed(self) -> Program:
        """Read one factor: an atom with its exponent, if any, after any signs or negations."""
        self.depth += 1
        if self.depth > MAX_DEPTH:
            self.refuse(f"it is nested more than {MAX_DEPTH} deep")
        if self.next in ("+", "-"):
            program = self.apply("neg", self.signed()) if self.take() == "-" else self.signed()
        elif self.next in ("~", "not"):
            self.take()
            program = self.logic("not", self.signed())
        else:
            before, opener = self.last, self.next
            program = self.atom()
            if opener == "{" and "\\" in self.text and before != "^" and program[-1] in ("+", "-"):
                is_operand = before not in ("", "+", *_CLOSERS) or self.factor_follows()
                if is_operand or self.next in ("*", "/", "%", "^"):
                    self.refuse("LaTeX does not print the braces around this sum; write brackets")
            if self.next == "^":
                if before in ("^", "-") and self.in_exponent and ".^" in self.text:
                    self.refuse("MATLAB and mathematics differ on a^b^c; write brackets")
                program = self.apply("power", program, self.exponent())
                if self.next in (*self.variables, *CONSTANTS) and self.last not in ")]}":
                    self.refuse("a^bc is ambiguous; write a^b*c or a^(b*c)")
            self.last_field = opener if opener in _FIELDS else ""
        self.depth -= 1
        return program

    def exponent(self) -> Program:
        """Read a ^ and the exponent after it."""
        self.take()
        outer, self.in_exponent = self.in_exponent, True
        program, self.in_exponent = self.signed(), outer
        return program

    def enclosed(self, most: int = 1) -> list[Program]:
        """Read up to `most` comma-separated expressions, and the closing bracket.

        The opening bracket must be the token that was taken last.
        """
        outer = self.closer, self.in_exponent
        self.closer, self.in_exponent = _CLOSERS[self.last], False
        items = [self.expression()]
        while self.next == "," and len(items) < most:
            self.take()
            items.append(self.expression())
        if self.next == "," and not _is_number(self.last):
            self.refuse(
                "there is one comma too many, or an argument that the function does not take"
            )
        self.expect(self.closer)
        self.closer, self.in_exponent = outer
        return items

    def atom(self) -> Program:
        """Read a number, a name, a function call or a bracket. The L2 norm of u is read as r."""
        if "r" in self.variables and (norm := _NORM.match(" ".join(self.tokens[:-24:-1]) + " ")):
            for _ in norm[0].split():
                self.take()
            self.last = ")"
            return self.apply("power", ["r"], [float(norm[3].strip("{} "))]) if norm[3] else ["r"]
        token = self.take()
        if token in _CLOSERS and token != "‖":
            (program,) = self.enclosed()
            interleaved = len(program) == 1 and self.variable_and_bar_follow()
            if token == "|" and (program[-1] in _CONDITIONS or interleaved):
                self.refuse("these bars can be read in two ways; write abs(...), or the word 'or'")
            return self.apply(_DELIMITED[token], program) if token in _DELIMITED else program
        if _is_number(token):
            if token[-1] in "e+-":
                self.refuse(f"the exponent of {token} is missing; write 1e-3, or 2*e")
            return self.finite(float(token))
        if token in self.variables:
            if token == "u" and re.match(r"\([xyzt](,[xyzt])*\)", "".join(self.tokens[:-10:-1])):
                self.refuse("write u for u(x, t), or u*x for the product")
            if token in _FIELDS and re.match(r"\([^()]*,", "".join(self.tokens[:-10:-1])):
                self.refuse(f"{token} cannot be evaluated at another point or time; write {token}")
            return [token]
        if token in CONSTANTS:
            return [CONSTANTS[token]]
        if token == "true" and self.next == ")" and "piecewise" in self.text.lower():
            return [1.0]
        if token == "frac":
            return self.apply("/", self.braced("\\frac{a}{b}"), self.braced("\\frac{a}{b}"))
        if token == "piecewise":
            return self.piecewise()
        if token in _FUNCTION_NAMES:
            return self.call(token)
        if not token:
            self.refuse("it ends where a number, a name or a bracket should follow")
        if not token.isidentifier() or token in _KEYWORDS:
            self.refuse(f"unexpected {token!r}")
        known = [*self.variables, *CONSTANTS]
        matches = difflib.get_close_matches(token, [*known, *_FUNCTION_NAMES], n=1)
        hint = f" (did you mean {matches[0]}?)" if matches else ""
        self.refuse(
            f"unknown name {shown(token)}{hint}; use numbers, {', '.join(known)} "
            "and functions such as sin, exp and sqrt"
        )

    def variable_and_bar_follow(self) -> bool:
        """Return whether a variable and a bar come next, as they do after |2| in |2|u| - 1|."""
        return self.next in self.variables and self.tokens[-2:-1] == ["|"]

    def braced(self, form: str) -> Program:
        """Read a LaTeX argument in braces. If they are missing, the error recommends `form`."""
        if self.take() != "{":
            self.refuse(f"write {form}")
        return self.enclosed()[0]

    def call(self, name: str) -> Program:
        """Read what follows the name of a function: its arguments, or a power as in sin^2(u)."""
        if name == "sqrt" and self.next == "[":  # a root, or Mathematica's Sqrt[x]
            self.take()
            (first,) = self.enclosed()
            if not (self.factor_follows() or re.search(r"(\\sqrt|√)\s*\[", self.text)):
                return self.apply("sqrt", first)
            return self.root(first, self.braced("\\sqrt[n]{x}"))
        if self.next not in (*_BRACKETS, "^") and _arity(name) > 1 and name != "heaviside":
            self.refuse(f"write {name}({_usage(name)})")
        if self.next == "^":  # sin^2(u)
            self.take()
            power = self.atom() if self.next in _BRACKETS or _is_number(self.next) else []
            if power not in [[k] for k in range(2, 100)] or self.next == "^":
                self.refuse(
                    f"{name}^n is read for n = 2, 3, ... only; write {name}(u)^n, or its inverse"
                )
            return self.apply("power", self.call(name), power)
        advice = f"put the argument of {name} in brackets, as in {name}(2*pi)^2"
        if self.next in _BRACKETS:
            latex_braces = self.take() == "{" and self.next != "(" and f"\\{name}" in self.text
            arguments = self.enclosed(1 if _arity(name) == 1 else MAX_LENGTH)
            if latex_braces and self.next == "^" and name not in ("sqrt", "abs"):
                self.refuse(advice)
        else:  # "sin u" and "sqrt 2" are read only where the argument clearly ends
            if self.next in _FUNCTION_NAMES or not (self.next[:1].isalnum() or self.next == "|"):
                self.refuse(advice)
            arguments = [self.atom()]
            another_factor = self.factor_follows() and self.next not in _FUNCTION_NAMES
            if another_factor or self.next in ("^", "/", "*", "%"):
                self.refuse(advice)
        return self.expand(name, arguments)

    def expand(self, name: str, arguments: list[Program]) -> Program:
        """Return the program of a function of these arguments, in terms of OPERATIONS."""
        apply = self.apply
        match name, arguments:
            case "heaviside", [x]:
                return apply("*", [0.5], apply("+", apply("sign", x), [1.0]))
            case "heaviside", [x, at_zero]:
                step = self.expand(name, [self.reused(x)])
                return apply("where", apply("==", x, [0.0]), at_zero, step)
            case "clip", [x, low, high]:
                return apply("minimum", apply("maximum", x, low), high)
            case "fmod", [a, b]:  # fmod has the sign of a, whereas mod has the sign of b
                magnitude = apply("mod", apply("abs", self.reused(a)), apply("abs", b))
                return apply("*", apply("sign", a), magnitude)
            case "minimum" | "maximum", [_, _, *_]:
                return functools.reduce(functools.partial(apply, name), arguments)
        if len(arguments) != _arity(name):
            self.refuse(f"{name} takes {_arity(name)} arguments, as in {name}({_usage(name)})")
        if name in _RECIPROCALS:
            return apply("/", [1.0], apply(_RECIPROCALS[name], *arguments))
        if name.startswith("logical_"):
            return self.logic(name.removeprefix("logical_"), *arguments)
        return apply({"eq": "==", "ne": "!="}.get(name, name), *arguments)

    def piecewise(self) -> Program:
        """Read SymPy's Piecewise((a, c), ..., (b, True)), which is NaN where no condition holds."""
        usage = "write Piecewise((a, x < 0.5), (b, True)) or where(x < 0.5, a, b)"
        pairs: list[tuple[Program, Program]] = []
        while self.take() == ("," if pairs else "(") and self.take() == "(":
            pair = self.enclosed(2)
            if len(pair) != 2 or not _is_condition(pair[1]):
                self.refuse(usage)
            pairs.append((pair[1], pair[0]))
            if self.next == ")":
                self.take()
                otherwise: Program = pairs.pop()[1] if pairs[-1][0] == [1.0] else [math.nan]
                return self.cases(pairs, otherwise)
        self.refuse(usage)

    def root(self, index: Program, x: Program) -> Program:
        """Return the program of x^(1/index). For a constant odd index, x may be negative."""
        exponent = self.apply("/", [1.0], index)
        if len(index) > 1 or isinstance(index[0], str) or index[0] % 2 != 1:
            return self.apply("power", x, exponent)
        magnitude = self.apply("power", self.apply("abs", self.reused(x)), exponent)
        return self.apply("*", self.apply("sign", x), magnitude)
