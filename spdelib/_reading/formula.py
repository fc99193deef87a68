"""Evaluate a formula on arrays.

The parser turns the text into a program in postfix order, which is translated with a stack into
a list of NumPy calls. The text itself is never executed as Python code.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence
from functools import partial

import numpy as np

from . import fast_numpy
from .grammar import OPERATIONS, Parser, Program


class Formula:
    """A formula in the given variables. Call it with one array per variable, all of one shape.

    `name` is the parameter for which the text was given, and appears in error messages.
    """

    def __init__(self, name: str, text: str, variables: Sequence[str] = ()) -> None:
        self.text, self.variables = text, tuple(variables)
        parser = Parser(name, text, self.variables)
        self.program = parser.expression()
        parser.expect("")

    @classmethod
    def of(cls, text: str, program: Program, variables: Sequence[str]) -> Formula:
        """Return the formula of a program that is already parsed.

        Its variables are the first of `variables`, and any of the others that the program uses.
        """
        formula = cls.__new__(cls)
        formula.text, formula.program = text, program
        formula.variables = (variables[0], *(v for v in variables[1:] if v in program))
        return formula

    @property
    def constant(self) -> float | None:
        """The value of the formula if it contains no variable, and otherwise None."""
        first = self.program[0]
        return first if len(self.program) == 1 and isinstance(first, float) else None

    def degree(self, names: Collection[str]) -> float:
        """Return the degree as a polynomial in `names`, or infinity if it is not written as one.

        The formula is not simplified, so u^2 - u^2 has degree 2.
        """
        stack: list[tuple[float, float | str]] = []  # each operand's degree and last item
        for item in self.program:
            if isinstance(item, float) or item in self.variables:
                stack.append((int(item in names), item))
                continue
            operands = [stack.pop() for _ in range(OPERATIONS[item].nin)]
            (a, _), (b, exponent) = operands[-1], operands[0]
            if item == "where":  # a is the degree of the condition
                stack.append((math.inf if a else max(operands[1][0], b), item))
            elif item in ("+", "-", "neg") or not (a or b):
                stack.append((max(a, b), item))
            elif item == "power" and exponent in range(1, 100):
                stack.append((a * float(exponent), item))
            else:
                rules = {"*": a + b, "square": 2 * a, "/": math.inf if b else a}
                stack.append((rules.get(item, math.inf), item))
        return stack[0][0]

    @property
    def is_affine(self) -> bool:
        """Whether the formula is written as a polynomial of degree at most 1 in its variables."""
        return self.degree(self.variables) <= 1

    def bind(self, *arrays: np.ndarray) -> Callable[[], np.ndarray]:
        """Return a function that evaluates the formula on the current contents of these arrays.

        That function does not change the arrays, and returns the same buffer at every call. It
        allocates no arrays, except for the operation `where`.
        """
        template = arrays[0]
        calls: fast_numpy.Calls = []
        stack: list[tuple[np.ndarray, bool]] = []  # a value, and whether it is a reusable buffer
        spare: list[np.ndarray] = []  # buffers whose contents are no longer needed
        for position, item in enumerate(self.program):
            if isinstance(item, float):
                stack.append((np.array(item, template.dtype), False))
                continue
            if item in self.variables:
                array = arrays[self.variables.index(item)]
                # One number broadcast over the grid, such as the time, is treated as a scalar.
                uniform = array.size > 1 and not any(array.strides)
                stack.append((array[(0,) * array.ndim + (...,)] if uniform else array, False))
                continue
            operation = OPERATIONS[item]
            operands = [stack.pop() for _ in range(operation.nin)][::-1]
            values = [value for value, _ in operands]
            freed = [value for value, is_buffer in operands if is_buffer]
            if not any(value.ndim for value in values):
                out = np.empty((), template.dtype)
                calls.append(partial(operation, *values, out=out))
                stack.append((out, False))
                continue
            if item == "power" and self.program[position - 1] in range(2, 9):
                out = spare.pop() if spare else np.empty_like(template)
                calls += fast_numpy.power(values[0], int(values[1]), out)
            else:
                out = freed.pop() if freed else spare.pop() if spare else np.empty_like(template)
                direct = [partial(operation, *values, out=out)]
                calls += fast_numpy.sine(values[0], out) if item == "sin" else direct
            spare += freed
            stack.append((out, True))
        result, is_buffer = stack[0]
        if not is_buffer:
            calls.append(partial(np.copyto, out := np.empty_like(template), result))
            result = out

        def evaluate() -> np.ndarray:
            for call in calls:
                call()
            return result

        return evaluate

    def __call__(self, *arrays: np.ndarray) -> np.ndarray:
        return self.bind(*arrays)()

    # These match the methods of `Pointwise`. A formula always acts on each entry separately, and
    # gives NaN or infinity where it is undefined, so plain evaluation serves for both.
    checked = where_defined = __call__

    def __repr__(self) -> str:
        return repr(self.text)
