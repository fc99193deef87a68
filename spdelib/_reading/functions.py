"""The user's functions (f, g, q, u0), whether numbers, formulas or callables, in one shape."""

from __future__ import annotations

import contextlib
import inspect
import itertools
import numbers
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from . import inputs
from .formula import Formula
from .grammar import shown

Function = inputs.Number | Callable[..., Any]


def real(name: str, result: Any) -> np.ndarray:
    """What a callable returned, with masked entries as NaN and Python's numbers as floats."""
    values = np.asarray(result)
    if values.dtype.kind == "O" and all(isinstance(x, numbers.Real) for x in values.flat):
        values = values.astype(float)
    if values.dtype.kind not in "fiub":
        raise TypeError(f"{name} must return real numbers, but returned {shown(result)}")
    return np.where(result.mask, np.nan, values) if np.ma.is_masked(result) else values


class Vectorised:
    """np.vectorize, which casts every result to the type of the first, without that cast."""

    def __init__(self, given: Any) -> None:
        self.function, self.signature = given.pyfunc, given.signature
        self.__name__ = getattr(given, "__name__", "vectorize")

    def __call__(self, *arrays: np.ndarray) -> Any:
        return np.vectorize(self.function, "O", signature=self.signature)(*arrays)

    def __repr__(self) -> str:
        return f"np.vectorize({self.__name__})"


def uncast(function: Any) -> Any:
    return Vectorised(function) if isinstance(function, np.vectorize) else function


def separate(function: Callable[..., np.ndarray], items: Sequence[np.ndarray], whole: Any) -> bool:
    """Whether a few of the items give their part of `whole` by themselves, whichever is first.

    Items lie along the first axis. Those taken range from the smallest to the largest.
    """
    first = items[0].reshape(len(whole), -1)
    order = np.argsort(first[:, 0] if first.shape[1] == 1 else np.abs(first).sum(1))
    picks = order[
        np.linspace(0, len(order) - 1, min(8, max(1, len(order) - 1))).round().astype(int)
    ]
    close = 1e-4 if items[0].dtype == np.float32 else 1e-6
    floor = close * np.abs(whole[np.isfinite(whole)]).max(initial=0) / 100
    for rolled in (np.roll(picks, k) for k in range(len(picks))):
        part = function(*(item[rolled] for item in items))
        if (np.abs(part - whole[rolled]) > floor + close * np.abs(part)).any():
            return False
    return True


CAUSES = (
    "without sums over them or random numbers. If it uses np.vectorize or np.apply_along_axis, "
    "return floats only: they cast every result to the type of the first"
)


class Pointwise:
    """A callable that must act on each entry of its arrays separately.

    That is checked on values from the run itself, as it may be defined nowhere else.
    """

    variables: tuple[str, ...] = ("u",)  #: for f and g, the names of its arguments
    order: tuple[str, ...] = ("u",)  #: the same, as the callable lists them
    keywords = 0  #: how many of the last of those must be passed by name

    def __init__(self, name: str, function: Callable[..., Any], arity: int) -> None:
        self.name, self.function = name, uncast(function)

    def __call__(self, *arrays: np.ndarray) -> np.ndarray:
        """The values. The arguments may be overwritten."""
        like = arrays[0]
        values = real(
            self.name, self._call(arrays) if self.variables[1:] else self.function(*arrays)
        )
        if values.ndim == 0:
            return np.full_like(like, values)
        if values.shape != like.shape:
            raise ValueError(f"{self.name} turned shape {like.shape} into {values.shape}")
        return values.astype(like.dtype, copy=False)

    def _call(self, arrays: Sequence[np.ndarray]) -> Any:
        """Each argument is the callable's own, and t is a plain number."""
        pairs = zip(self.variables, arrays, strict=True)
        given = {
            name: float(array.flat[0]) if name == "t" else array.copy() for name, array in pairs
        }
        return self.by_name(given)

    def by_name(self, given: dict[str, Any]) -> Any:
        """What the callable returns for these values of its variables."""
        first = len(self.order) - self.keywords
        return self.function(
            *map(given.get, self.order[:first]), **{k: given[k] for k in self.order[first:]}
        )

    def checked(self, *arrays: np.ndarray) -> np.ndarray:
        """The values, refused unless entries give the same ones by themselves."""
        with np.errstate(all="ignore"):
            try:
                whole = self(*(array.copy() for array in arrays)).copy()
            except (TypeError, ValueError, IndexError) as error:
                raise Undefined(
                    f"{self.name} = {shown(self.function)} failed on values from "
                    f"{arrays[0].min():.6g} to {arrays[0].max():.6g}. It must be defined there, "
                    f"take {len(arrays)} NumPy array(s) and act on each entry: use np.sin for "
                    f"math.sin and np.where for if. It said: {error}"
                ) from error
            if not separate(self, [array.ravel() for array in arrays], whole.ravel()):
                raise ValueError(
                    f"{self.name} = {shown(self.function)} must act on each entry separately and "
                    f"repeatably, {CAUSES}"
                )
        return whole

    def where_defined(self, u: np.ndarray, *others: np.ndarray) -> np.ndarray:
        """The values on the range around 0 that raises no error, as a table's does; else NaN."""
        with contextlib.suppress(Exception):
            return self(u.copy(), *others)
        flat, values = u.ravel(), np.full(u.size, np.nan)
        for side in (flat >= 0, flat < 0):
            outward = np.flatnonzero(side)[np.argsort(np.abs(flat[side]))]
            done, width = 0, len(outward)
            while width and done < len(outward):
                part = outward[done : done + width]
                try:
                    values[part], done = (
                        self(*(a.ravel()[part] for a in (u, *others))),
                        done + width,
                    )
                except Exception:
                    width //= 2
        return values.reshape(u.shape)

    def bind(self, *arrays: np.ndarray) -> Callable[[], np.ndarray]:
        """A function that evaluates this one on whatever the arrays then hold."""
        calls = itertools.count(1)
        return lambda: (self.checked if due(next(calls)) else self)(*arrays)

    def __repr__(self) -> str:
        return getattr(self.function, "__name__", type(self.function).__name__)


class Undefined(TypeError, ValueError):
    """A user's callable raised an error."""


def due(call: int) -> bool:
    """Checks come at calls 1, 4, 16, 64, ..., which costs next to nothing."""
    return call.bit_count() == 1 and call.bit_length() % 2 == 1


def pointwise(
    name: str, value: Any, variables: Sequence[str], arity: int | None = None
) -> Formula | Pointwise:
    """A number, a formula in `variables`, or a callable of the first `arity` of them."""
    if isinstance(value, Formula | Pointwise):
        value = value.text if isinstance(value, Formula) else value.function
    value = inputs.symbolic(name, value, variables)
    if callable(value):
        return Pointwise(name, value, arity or len(variables))
    text = value if isinstance(value, str) else f"{inputs.number(name, value)!r}"
    return Formula(name, text, variables)


def required(function: Any) -> list[inspect.Parameter]:
    """The parameters of a callable that have no default."""
    try:
        listed = inspect.signature(
            function.function if isinstance(function, Vectorised) else function
        )
    except (TypeError, ValueError):
        return []
    return [
        p for p in listed.parameters.values() if p.default is p.empty and "VAR" not in p.kind.name
    ]


def of_field(name: str, value: Any, variables: Sequence[str]) -> Formula | Pointwise:
    """f or g: a function of u and of those other `variables` that it names."""
    function = pointwise(name, value, variables)
    if isinstance(function, Formula):
        return Formula.of(function.text, function.program, variables)
    needed = required(function.function)
    if len(needed) > 1:
        order = [p.name for p in needed]
        order[0] = order[0] if order[0] in variables else "u"
        if not set(order) <= set(variables) or len(set(order)) < len(order):
            raise TypeError(
                f"{name} = {shown(value)} takes {', '.join(p.name for p in needed)}. Name its "
                f"parameters from {', '.join(variables)}, or give them defaults"
            )
        function.order, function.variables = (
            tuple(order),
            tuple(v for v in variables if v in (*order, "u")),
        )
        function.keywords = sum(p.kind is p.KEYWORD_ONLY for p in needed)
    return function
