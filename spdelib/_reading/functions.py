"""Give the user's functions (f, g, q, u0, ...) one interface, however they were given.

A number or a text becomes a `Formula`, and a callable becomes a `Pointwise`. Both are called with
one array per variable, and both have the methods `bind`, `checked` and `where_defined`.
"""

import contextlib
import inspect
import itertools
import numbers
import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from . import inputs
from .formula import Formula
from .grammar import shown

Function = inputs.Number | Callable[..., Any]

# From Python 3.14, a signature evaluates the annotations, which may hold undefined names. The
# format 4 is annotationlib.Format.STRING, which leaves them as text.
_UNEVALUATED: dict[str, Any] = {"annotation_format": 4} if sys.version_info >= (3, 14) else {}


def real(name: str, result: Any) -> np.ndarray:
    """Return the result of a user's callable as an array of real numbers, or raise TypeError.

    Masked entries become NaN, and an array of Python objects is converted to floats.
    """
    values = np.asarray(result)
    if values.dtype.kind == "O" and all(isinstance(x, numbers.Real) for x in values.flat):
        values = values.astype(float)
    if values.dtype.kind not in "fiub":
        raise TypeError(f"{name} must return real numbers, but returned {shown(result)}")
    return np.where(result.mask, np.nan, values) if np.ma.is_masked(result) else values


class Vectorised:
    """A replacement for np.vectorize that does not cast every result to the type of the first."""

    def __init__(self, given: Any) -> None:
        self.function, self.signature = given.pyfunc, given.signature
        self.__name__ = getattr(given, "__name__", "vectorize")

    def __call__(self, *arrays: np.ndarray) -> Any:
        return np.vectorize(self.function, "O", signature=self.signature)(*arrays)

    def __repr__(self) -> str:
        return f"np.vectorize({self.__name__})"


def without_casting(function: Any) -> Any:
    """Return an np.vectorize object as a `Vectorised`, and any other function unchanged."""
    return Vectorised(function) if isinstance(function, np.vectorize) else function


def acts_separately(function: Callable[..., Any], items: Sequence[np.ndarray], whole: Any) -> bool:
    """Return whether a function treats the rows of its arguments independently of each other.

    `items` are the arguments, and `whole` is the result for all rows. Up to 8 rows, ranging from
    the smallest to the largest, are evaluated again without the others and compared with `whole`.
    Each of these rows comes first once, since np.vectorize takes its type from the first result.
    """
    first = items[0].reshape(len(whole), -1)
    order = np.argsort(first[:, 0] if first.shape[1] == 1 else np.abs(first).sum(1))
    count = min(8, max(1, len(order) - 1))
    picks = order[np.linspace(0, len(order) - 1, count).round().astype(int)]
    rtol = 1e-4 if items[0].dtype == np.float32 else 1e-6
    atol = rtol * np.abs(whole[np.isfinite(whole)]).max(initial=0) / 100
    for rolled in (np.roll(picks, k) for k in range(len(picks))):
        part = function(*(item[rolled] for item in items))
        if (np.abs(part - whole[rolled]) > atol + rtol * np.abs(part)).any():
            return False
    return True


# The end of the error message for a callable that fails `acts_separately`.
SEPARATION_ADVICE = (
    "without sums over them or random numbers. If it uses np.vectorize or np.apply_along_axis, "
    "return floats only: they cast every result to the type of the first"
)


class Pointwise:
    """A user's callable that must act on each entry of its arrays separately.

    This is checked on values from the run itself, because the callable may be undefined for any
    others. The argument `arity` has no effect, and is accepted because earlier releases took it.
    """

    variables: tuple[str, ...] = ("u",)  #: for f and g, the variables that `__call__` takes
    order: tuple[str, ...] = ("u",)  #: for f and g, the variables of the user's callable, in order
    keywords = 0  #: how many variables at the end of `order` are keyword-only

    def __init__(self, name: str, function: Callable[..., Any], arity: int | None = None) -> None:
        self.name, self.function = name, without_casting(function)

    def __call__(self, *arrays: np.ndarray) -> np.ndarray:
        """Return the values, with the shape and dtype of the first array.

        The user's callable may overwrite the arrays.
        """
        template = arrays[0]
        result = self._call_on_copies(arrays) if self.variables[1:] else self.function(*arrays)
        values = real(self.name, result)
        if values.ndim == 0:
            return np.full_like(template, values)
        if values.shape != template.shape:
            raise ValueError(f"{self.name} turned shape {template.shape} into {values.shape}")
        return values.astype(template.dtype, copy=False)

    def _call_on_copies(self, arrays: Sequence[np.ndarray]) -> Any:
        """Call the user's function with a copy of each array, and with t as a float."""
        pairs = zip(self.variables, arrays, strict=True)
        given = {
            name: float(array.flat[0]) if name == "t" else array.copy() for name, array in pairs
        }
        return self.by_name(given)

    def by_name(self, given: dict[str, Any]) -> Any:
        """Call the user's function with the values in `given`, which is keyed by variable."""
        first = len(self.order) - self.keywords
        return self.function(
            *map(given.get, self.order[:first]), **{k: given[k] for k in self.order[first:]}
        )

    def checked(self, *arrays: np.ndarray) -> np.ndarray:
        """Return the values, after checking that the callable acts on each entry separately.

        Raise ValueError if it does not, and `Undefined` if it fails on these arrays.
        """
        with np.errstate(all="ignore"):
            try:
                whole = self(*(array.copy() for array in arrays)).copy()
            except (TypeError, ValueError, IndexError) as error:
                raise Undefined(
                    f"{self.name} = {shown(self.function)} failed on values from "
                    f"{arrays[0].min():.6g} to {arrays[0].max():.6g}. It must be defined there, "
                    f"take {len(arrays)} NumPy array(s) and act on each entry: use np.sin for "
                    f"math.sin and np.where for if. The error was: {error}"
                ) from error
            if not acts_separately(self, [array.ravel() for array in arrays], whole.ravel()):
                raise ValueError(
                    f"{self.name} = {shown(self.function)} must act on each entry separately and "
                    f"repeatably, {SEPARATION_ADVICE}"
                )
        return whole

    def where_defined(self, u: np.ndarray, *others: np.ndarray) -> np.ndarray:
        """Return the values on a range of u where no error is raised, and NaN outside.

        An interpolated table, for example, raises an error beyond its ends. The range lies around
        0, or else around the median of u. Each end is found by bisection among the entries of u.
        """
        with contextlib.suppress(Exception):
            return self(u.copy(), *others)
        flat, values = u.ravel(), np.full(u.size, np.nan)
        for origin in (0.0, np.median(flat)):
            for side in (flat >= origin, flat < origin):
                outward = np.flatnonzero(side)[np.argsort(np.abs(flat[side] - origin))]
                done, width = 0, len(outward)
                while width and done < len(outward):
                    part = outward[done : done + width]
                    try:
                        values[part] = self(*(a.ravel()[part] for a in (u, *others)))
                        done += width
                    except Exception:
                        width //= 2
            if not np.isnan(values).all():
                break
        return values.reshape(u.shape)

    def bind(self, *arrays: np.ndarray) -> Callable[[], np.ndarray]:
        """Return a function that evaluates the callable on the current contents of the arrays.

        The calls that `check_is_due` selects go through `checked`.
        """
        calls = itertools.count(1)
        return lambda: (self.checked if check_is_due(next(calls)) else self)(*arrays)

    def __repr__(self) -> str:
        return getattr(self.function, "__name__", type(self.function).__name__)


class Undefined(TypeError, ValueError):
    """A user's callable raised an error."""


def check_is_due(call: int) -> bool:
    """Return whether this is call 1, 4, 16, 64, ... Checks so rare cost next to nothing."""
    return call.bit_count() == 1 and call.bit_length() % 2 == 1


def pointwise(
    name: str, value: Any, variables: Sequence[str], arity: int | None = None
) -> Formula | Pointwise:
    """Return a number, text or SymPy expression as a `Formula`, and a callable as a `Pointwise`.

    A formula may use all `variables`. As in `Pointwise`, `arity` has no effect.
    """
    if isinstance(value, Formula | Pointwise):
        value = value.text if isinstance(value, Formula) else value.function
    value = inputs.sympy_as_text(name, value, variables)
    if callable(value):
        return Pointwise(name, value)
    text = value if isinstance(value, str) else f"{inputs.number(name, value)!r}"
    return Formula(name, text, variables)


def named_parameters(function: Any) -> list[inspect.Parameter]:
    """Return a callable's parameters except *args and **kwargs; none if it has no signature."""
    function = function.function if isinstance(function, Vectorised) else function
    try:
        parameters = inspect.signature(function, **_UNEVALUATED).parameters.values()
    except (TypeError, ValueError):
        return []
    return [p for p in parameters if "VAR" not in p.kind.name]


def required_parameters(function: Any) -> list[inspect.Parameter]:
    """Return the named parameters of a callable that have no default."""
    return [p for p in named_parameters(function) if p.default is p.empty]


def read_term(name: str, value: Any, variables: Sequence[str]) -> Formula | Pointwise:
    """Read f or g: a function of u, and of any other of the `variables` that it names.

    A callable with at most one required parameter is called with u alone. With more, the names of
    the parameters say which variables they receive; the first receives u if it names no variable.
    """
    function = pointwise(name, value, variables)
    if isinstance(function, Formula):
        return Formula.of(function.text, function.program, variables)
    needed = required_parameters(function.function)
    if len(needed) > 1:
        order = [p.name for p in needed]
        order[0] = order[0] if order[0] in variables else "u"
        if not set(order) <= set(variables) or len(set(order)) < len(order):
            raise TypeError(
                f"{name} = {shown(value)} takes {', '.join(p.name for p in needed)}. Name its "
                f"parameters from {', '.join(variables)}, or give them defaults"
            )
        function.order = tuple(order)
        function.variables = tuple(v for v in variables if v in (*order, "u"))
        function.keywords = sum(p.kind is p.KEYWORD_ONLY for p in needed)
    return function
