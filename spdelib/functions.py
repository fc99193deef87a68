"""The user's functions (f, q, u0, phi), whether numbers, formulas or callables, in one shape."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from . import inputs
from .formula import Formula, shown

Function = inputs.Number | Callable[..., Any]
Functions = Function | Sequence[Function] | Mapping[str, Function]


def _real(name: str, result: Any) -> np.ndarray:
    values = np.asarray(result)
    if values.dtype.kind not in "fiub":
        raise TypeError(f"{name} must return real numbers, but returned {shown(result)}")
    return values


class Pointwise:
    """A callable that was seen to act on each entry of its arrays separately."""

    def __init__(self, name: str, function: Callable[..., Any], arity: int) -> None:
        self.name, self.function = name, function
        points = np.linspace(0.1, 0.9, 6 * arity).reshape(arity, 2, 3)
        try:
            with np.errstate(all="ignore"):
                whole = self(*points.copy())
                single = [self(*p.reshape(arity, 1, 1).copy()) for p in points.reshape(arity, 6).T]
        except (TypeError, ValueError, IndexError) as error:
            raise TypeError(
                f"{name} = {shown(function)} must take {arity} NumPy array(s) and act on each "
                f"entry: use np.sin for math.sin and np.where for if. It failed with: {error}"
            ) from error
        if not np.allclose(whole.ravel(), np.ravel(single), rtol=1e-6, atol=1e-12, equal_nan=True):
            raise ValueError(
                f"{name} = {shown(function)} must act on each entry separately and repeatably, "
                "without sums, means or random numbers"
            )

    def __call__(self, *arrays: np.ndarray) -> np.ndarray:
        """The values. The arguments may be overwritten."""
        like = arrays[0]
        values = _real(self.name, self.function(*arrays))
        if values.ndim == 0:
            return np.full_like(like, values)
        if values.shape != like.shape:
            raise ValueError(f"{self.name} turned shape {like.shape} into {values.shape}")
        return values.astype(like.dtype, copy=False)

    def bind(self, *arrays: np.ndarray) -> Callable[[], np.ndarray]:
        """A function that evaluates this one on whatever the arrays then hold."""
        return partial(self, *arrays)

    def __repr__(self) -> str:
        return getattr(self.function, "__name__", type(self.function).__name__)


def pointwise(
    name: str, value: Any, variables: Sequence[str], arity: int | None = None
) -> Formula | Pointwise:
    """A number, a formula in `variables`, or a callable of the first `arity` of them."""
    if isinstance(value, Formula | Pointwise):
        value = value.text if isinstance(value, Formula) else value.function
    if callable(value):
        return Pointwise(name, value, arity or len(variables))
    text = value if isinstance(value, str) else f"{inputs.number(name, value)!r}"
    return Formula(name, text, variables)


class Observable:
    """A test function: a formula in the L2 norm `r`, or a callable on coefficients."""

    def __init__(self, phi: Any) -> None:
        self.function: Any = phi if callable(phi) else pointwise("phi", phi, ["r"])
        self.radial = isinstance(self.function, Formula)

    def __call__(self, y: np.ndarray, tail: float = 0.0) -> np.ndarray:
        """Values on coefficients of shape (samples, n, ...). A formula adds `tail` to r^2."""
        if self.radial:
            flat = y.reshape(len(y), -1)
            return np.asarray(self.function(np.sqrt(np.einsum("si,si->s", flat, flat) + tail)))
        values = _real("phi", self.function(y.copy()))
        if values.shape != y.shape[:1]:
            raise ValueError(
                f"phi must return one number for each sample: it turned coefficients of shape "
                f"{y.shape} into shape {values.shape}. Reduce over every axis but the first"
            )
        return values.astype(float)

    def check(self, n: int, dim: int) -> None:
        """Try a callable on a batch whose size is not n, so that a wrong axis cannot pass."""
        if self.radial:
            return
        samples = 4 if n in (2, 3) else 3
        y = np.sin(np.arange(1.0, samples * n**dim + 1)).reshape(samples, *(n,) * dim) / n**dim
        try:
            with np.errstate(all="ignore"):
                whole, part = self(y), self(y[1:])
        except (TypeError, IndexError, AttributeError) as error:
            raise TypeError(
                f"phi = {shown(self.function)} must map an array of shape (samples, "
                f"{', '.join([str(n)] * dim)}) to one of shape (samples,). It failed with: {error}"
            ) from error
        if not np.allclose(whole[1:], part, rtol=1e-6, atol=1e-12, equal_nan=True):
            raise ValueError(f"phi = {shown(self.function)} must treat each sample on its own")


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
