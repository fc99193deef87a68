"""The user's functions (f, q, u0, phi), whether numbers, formulas or callables, in one shape."""

from __future__ import annotations

import contextlib
import itertools
import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from . import inputs
from .formula import Formula
from .grammar import shown

Function = inputs.Number | Callable[..., Any]
Functions = Function | Sequence[Function] | Mapping[str, Function]


def _real(name: str, result: Any) -> np.ndarray:
    """What a callable returned, with masked entries as NaN and Python's numbers as floats."""
    values = np.asarray(result)
    if values.dtype.kind == "O" and all(isinstance(x, numbers.Real) for x in values.flat):
        values = values.astype(float)
    if values.dtype.kind not in "fiub":
        raise TypeError(f"{name} must return real numbers, but returned {shown(result)}")
    return np.where(result.mask, np.nan, values) if np.ma.is_masked(result) else values


class _Vectorised:
    """np.vectorize, which casts every result to the type of the first, without that cast."""

    def __init__(self, given: Any) -> None:
        self.function, self.signature = given.pyfunc, given.signature
        self.__name__ = getattr(given, "__name__", "vectorize")

    def __call__(self, *arrays: np.ndarray) -> Any:
        return np.vectorize(self.function, "O", signature=self.signature)(*arrays)

    def __repr__(self) -> str:
        return f"np.vectorize({self.__name__})"


def _uncast(function: Any) -> Any:
    return _Vectorised(function) if isinstance(function, np.vectorize) else function


def _separate(function: Callable[..., np.ndarray], items: Sequence[np.ndarray], whole: Any) -> bool:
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


_CAUSES = (
    "without sums over them or random numbers. If it uses np.vectorize or np.apply_along_axis, "
    "return floats only: they cast every result to the type of the first"
)


class Pointwise:
    """A callable that must act on each entry of its arrays separately.

    That is checked on values from the run itself, as it may be defined nowhere else.
    """

    def __init__(self, name: str, function: Callable[..., Any], arity: int) -> None:
        self.name, self.function = name, _uncast(function)

    def __call__(self, *arrays: np.ndarray) -> np.ndarray:
        """The values. The arguments may be overwritten."""
        like = arrays[0]
        values = _real(self.name, self.function(*arrays))
        if values.ndim == 0:
            return np.full_like(like, values)
        if values.shape != like.shape:
            raise ValueError(f"{self.name} turned shape {like.shape} into {values.shape}")
        return values.astype(like.dtype, copy=False)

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
            if not _separate(self, [array.ravel() for array in arrays], whole.ravel()):
                raise ValueError(
                    f"{self.name} = {shown(self.function)} must act on each entry separately and "
                    f"repeatably, {_CAUSES}"
                )
        return whole

    def where_defined(self, u: np.ndarray) -> np.ndarray:
        """The values on the range around 0 that raises no error, as a table's does; else NaN."""
        flat, values = u.ravel(), np.full(u.size, np.nan)
        for side in (flat >= 0, flat < 0):
            outward = np.flatnonzero(side)[np.argsort(np.abs(flat[side]))]
            done, width = 0, len(outward)
            while width and done < len(outward):
                part = outward[done : done + width]
                try:
                    values[part], done = self(flat[part]), done + width
                except Exception:
                    width //= 2
        return values.reshape(u.shape)

    def bind(self, *arrays: np.ndarray) -> Callable[[], np.ndarray]:
        """A function that evaluates this one on whatever the arrays then hold."""
        calls = itertools.count(1)
        return lambda: (self.checked if _due(next(calls)) else self)(*arrays)

    def __repr__(self) -> str:
        return getattr(self.function, "__name__", type(self.function).__name__)


class Undefined(TypeError, ValueError):
    """A user's callable raised an error."""


def _due(call: int) -> bool:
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


class Observable:
    """A test function: a formula in the L2 norm `r`, or a callable on coefficients."""

    def __init__(self, phi: Any) -> None:
        phi = inputs.symbolic("phi", phi, ["r"])
        self.function: Any = _uncast(phi) if callable(phi) else pointwise("phi", phi, ["r"])
        self.radial = isinstance(self.function, Formula)

    def __call__(self, y: np.ndarray, tail: float = 0.0) -> np.ndarray:
        """Values on coefficients of shape (samples, n, ...). A formula adds `tail` to r^2."""
        if self.radial:
            flat = y.reshape(len(y), -1)
            return np.asarray(self.function(np.sqrt(np.einsum("si,si->s", flat, flat) + tail)))
        values = _real("phi", self.function(y.copy()))
        if values.shape != y.shape[:1]:
            raise _Shape(
                f"phi must return one number for each sample: it turned coefficients of shape "
                f"{y.shape} into shape {values.shape}. Reduce over every axis but the first"
            )
        return values.astype(float)

    def checked(self, y: np.ndarray, tail: float = 0.0, call: int = 1) -> np.ndarray:
        """The values. On some calls they are refused unless samples give them by themselves."""
        whole = self(y, tail)
        if not self.radial and _due(call) and not _separate(self, [y], whole):
            raise _Shape(
                f"phi = {shown(self.function)} must treat each sample on its own, {_CAUSES}"
            )
        return whole

    def check(self, n: int, dim: int, start: np.ndarray | float = 0.0) -> None:
        """Try a callable near the start, on a batch whose size is not n, for an early error."""
        if self.radial:
            return
        samples = 4 if n in (2, 3) else 3
        y = np.cos(np.arange(samples * n**dim)).reshape(samples, *(n,) * dim) * 1e-9 + start
        try:
            with np.errstate(all="ignore"):
                self.checked(y)
        except (TypeError, IndexError, AttributeError) as error:
            raise TypeError(
                f"phi = {shown(self.function)} must map an array of shape (samples, "
                f"{', '.join([str(n)] * dim)}) to one of shape (samples,). It failed with: {error}"
            ) from error
        except _Shape:
            raise
        except (
            Exception
        ):  # the run may never look at its start; a wrong n fails without samples too
            with contextlib.suppress(Exception):
                self(y[:0])
                return
            if not isinstance(self.function, _Vectorised):
                raise


class _Shape(ValueError):
    """A phi does not give one value for each sample."""


def observables(phi: Functions) -> tuple[Observable, ...]:
    """One test function, or a list or dict of them."""
    if isinstance(phi, Mapping):
        phi = list(phi.values())
    items = phi if isinstance(phi, list | tuple) else [phi]
    if not items:
        raise ValueError("phi = [] holds no test function; give one such as 'exp(-r^2)'")
    return tuple(Observable(item) for item in items)


def like(phi: Functions, results: list[Any]) -> Any:
    """Results in the container that `phi` came in: a dict, a list, or none."""
    if isinstance(phi, Mapping):
        return dict(zip(phi, results, strict=True))
    return results if isinstance(phi, list | tuple) else results[0]
