"""A formula as a function of arrays. It runs from its parsed program: no text is executed."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence
from functools import partial

import numpy as np

from . import fast_numpy
from .grammar import OPERATIONS, Parser, Program


class Formula:
    """A formula in the given variables, called with one array for each, all of one shape."""

    def __init__(self, name: str, text: str, variables: Sequence[str] = ()) -> None:
        self.text, self.variables = text, tuple(variables)
        parser = Parser(name, text, self.variables)
        self.program = parser.expression()
        parser.expect("")

    @classmethod
    def of(cls, text: str, program: Program, variables: Sequence[str]) -> Formula:
        """A parsed formula, in the first of `variables` and those others that it uses."""
        formula = cls.__new__(cls)
        formula.text, formula.program = text, program
        formula.variables = (variables[0], *(v for v in variables[1:] if v in program))
        return formula

    @property
    def constant(self) -> float | None:
        """The value, if no variable occurs."""
        first = self.program[0]
        return first if len(self.program) == 1 and isinstance(first, float) else None

    def degree(self, names: Collection[str]) -> float:
        """Its degree as a polynomial in these variables; infinite if it is not built as one."""
        stack: list[tuple[float, float | str]] = []  # a degree, and the item that gave it
        for item in self.program:
            if isinstance(item, float) or item in self.variables:
                stack.append((int(item in names), item))
                continue
            taken = [stack.pop() for _ in range(OPERATIONS[item].nin)]
            (a, _), (b, last) = taken[-1], taken[0]
            if item == "where":  # a is the condition's
                stack.append((math.inf if a else max(taken[1][0], b), item))
            elif item in ("+", "-", "neg") or not (a or b):
                stack.append((max(a, b), item))
            elif item == "power" and last in range(1, 100):
                stack.append((a * float(last), item))
            else:
                rules = {"*": a + b, "square": 2 * a, "/": math.inf if b else a}
                stack.append((rules.get(item, math.inf), item))
        return stack[0][0]

    @property
    def is_affine(self) -> bool:
        """Whether the formula is built as a + b * variable."""
        return self.degree(self.variables) <= 1

    def bind(self, *arrays: np.ndarray) -> Callable[[], np.ndarray]:
        """A function that evaluates the formula on whatever these arrays then hold.

        It leaves the arrays alone and returns the same buffer every time. Only `where` allocates.
        """
        like = arrays[0]
        calls: fast_numpy.Calls = []
        stack: list[tuple[np.ndarray, bool]] = []  # a value, and whether it is a spare buffer
        spare: list[np.ndarray] = []
        for place, item in enumerate(self.program):
            if isinstance(item, float):
                stack.append((np.array(item, like.dtype), False))
                continue
            if item in self.variables:
                array = arrays[self.variables.index(item)]
                same = array.size > 1 and not any(array.strides)  # as the time is on a grid
                stack.append((array[(0,) * array.ndim + (...,)] if same else array, False))
                continue
            operation = OPERATIONS[item]
            taken = [stack.pop() for _ in range(operation.nin)][::-1]
            values = [value for value, _ in taken]
            freed = [value for value, ours in taken if ours]
            if not any(value.ndim for value in values):
                out = np.empty((), like.dtype)
                calls.append(partial(operation, *values, out=out))
                stack.append((out, False))
                continue
            if item == "power" and self.program[place - 1] in range(2, 9):
                out = spare.pop() if spare else np.empty_like(like)
                calls += fast_numpy.power(values[0], int(values[1]), out)
            else:
                out = freed.pop() if freed else spare.pop() if spare else np.empty_like(like)
                plain = [partial(operation, *values, out=out)]
                calls += fast_numpy.sine(values[0], out) if item == "sin" else plain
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

    checked = where_defined = __call__  # as for a callable; a formula needs no care

    def __repr__(self) -> str:
        return repr(self.text)
