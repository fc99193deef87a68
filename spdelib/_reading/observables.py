"""Read the test functions phi, which map a state u to the number that is averaged.

A test function is either a callable of the coefficients of u, or a formula. A formula may use r,
the L2 norm of u, and features of u: a point value u(0.5), or integral(h), max(h) or min(h) over the
domain, where h is a formula in u, its gradient and the coordinates.
"""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import functions, inputs
from .formula import Formula
from .functions import Function, Vectorised
from .grammar import Parser, Program, shown

Functions = Function | Sequence[Function] | Mapping[str, Function]
# The variables of h in integral(h), max(h) and min(h).
_INNER_VARIABLES = ("u", "x", "y", "z", "u_x", "u_y", "u_z")


@dataclass(frozen=True)
class Feature:
    """A scalar functional of u: the value u(point), or the integral, maximum or minimum of h.

    `kind` is "point", "integral", "maximum" or "minimum". The formula h may use the earlier
    features of the same test function, as the variables #0, #1, ...
    """

    kind: str
    h: Any = None
    point: tuple[float, ...] = ()

    @property
    def key(self) -> list[Any]:
        """A description by which features are compared, and which enters checkpoint keys."""
        return [self.kind, self.h and self.h.program, self.point]


class PhiParser(Parser):
    """A parser that collects the distinct `features` and reads them as variables #0, #1, ..."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.features: list[Feature] = []

    def _bracket_tokens(self) -> Iterator[tuple[str, int]]:
        """Yield the tokens of the bracket after the next token, with their depths from 1 up.

        Nothing is consumed. If the bracket is never closed, the last token is the empty string.
        """
        depth = 0
        for token in reversed(self.tokens[:-1]):
            depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
            if depth == 0:
                return
            yield token, depth

    def point_follows(self) -> bool:
        """Return whether the bracket after u holds only numbers, as in u(0.5) but not u(1 - u)."""
        return all(t not in (*_INNER_VARIABLES, "integral", "") for t, _ in self._bracket_tokens())

    def atom(self) -> Program:
        """Read a feature and return its variable, or read any other atom as `Parser` does."""
        kind, opens = self.next, self.tokens[-2:-1] in (["("], ["["], ["{"])
        # max(h) is an extremum over the domain, whereas max(a, b) is the larger of two values.
        is_max_or_min = opens and kind in ("maximum", "minimum")
        extremum = is_max_or_min and (",", 1) not in self._bracket_tokens()
        # Inside a feature u is a variable, unless a point follows. Outside, u needs a point.
        is_field = kind in ("u", "u_x", "u_y", "u_z")
        at_point = is_field and ("u" not in self.variables or opens and self.point_follows())
        if at_point and kind != "u":
            self.refuse(f"{kind} is read over the whole domain only, as in integral({kind}^2)")
        if not (extremum or at_point or kind == "integral"):
            return super().atom()
        if not opens:
            self.refuse("u is a field; write u(0.5), integral(u^2), max(u), or r for its L2 norm")
        self.take(), self.take()
        if kind == "u":
            point = self.enclosed(3)
            if any(len(p) > 1 or isinstance(p[0], str) for p in point):
                self.refuse("the point in u(...) must be made of numbers")
            feature = Feature("point", point=tuple(float(p[0]) for p in point))
        else:
            outer, self.variables = self.variables, _INNER_VARIABLES
            (program,) = self.enclosed()
            names = [*_INNER_VARIABLES, *(f"#{k}" for k in range(len(self.features)))]
            feature = Feature(kind, Formula.of(self.text, program, names))
            self.variables = outer
        keys = [known.key for known in self.features]
        self.features += [feature] * (feature.key not in keys)  # a repeated feature is listed once
        return [f"#{[*keys, feature.key].index(feature.key)}"]


class Observable:
    """A test function: a formula in the L2 norm `r` and features, or a callable of coefficients."""

    features: Sequence[Feature] = ()

    def __init__(self, phi: Any, *, parser_class: type[PhiParser] = PhiParser) -> None:
        phi = inputs.sympy_as_text("phi", phi, ["r"])
        if isinstance(phi, str):
            parser = parser_class("phi", phi, ["r"])
            program, self.features = parser.expression(), parser.features
            parser.expect("")
            if (field := parser.called_field) and parser_class is PhiParser:
                inputs.warn(
                    f"phi = {phi!r} is read with {field}(...) as a product. Write the * if that is "
                    "meant. Point values are supported only at constant points, as in u(0.5)"
                )
            names = ["r", *(f"#{k}" for k in range(len(self.features)))]
            self.function: Any = Formula.of(phi, program, names)
        elif callable(phi):
            self.function = functions.without_casting(phi)
        else:
            self.function = functions.pointwise("phi", phi, ["r"])
        self.typed = isinstance(self.function, Formula)  #: whether phi is given as a formula
        self.radial = self.typed and not self.features  #: whether phi is a formula in r alone

    def __call__(self, y: np.ndarray, tail: float = 0.0, field: Any = None) -> np.ndarray:
        """Return phi for each sample of the coefficients y, of shape (samples, n, ...).

        A formula adds `tail` to r^2, and needs `field`, the `Field` that computes the norm and the
        features from the coefficients. Only a formula in r alone on the plain sine basis can do
        without `field`. A callable uses neither argument.
        """
        if self.typed:
            flat = y.reshape(len(y), -1)
            square = field.square_norm(y) if field else np.einsum("si,si->s", flat, flat)
            r = np.sqrt(square + tail)
            if self.features:
                return field.apply(self.function, r, self.features, y)
            return self.function(r)
        values = functions.real("phi", self.function(y.copy()))
        if values.shape != y.shape[:1]:
            raise _NotPerSampleError(
                f"phi must return one number for each sample: it turned coefficients of shape "
                f"{y.shape} into shape {values.shape}. Reduce over every axis but the first"
            )
        return values.astype(float)

    def checked(
        self, y: np.ndarray, tail: float = 0.0, call: int = 1, field: Any = None
    ) -> np.ndarray:
        """Return phi for each sample, and check that a callable treats the samples separately.

        `call` counts the evaluations. The check runs only for those that `check_is_due` selects.
        """
        whole = self(y, tail, field)
        needs_check = not self.typed and functions.check_is_due(call)
        if needs_check and not functions.acts_separately(self, [y], whole):
            raise _NotPerSampleError(
                f"phi = {shown(self.function)} must treat each sample on its own, "
                f"{functions.SEPARATION_ADVICE}"
            )
        return whole

    def check(self, n: int, dim: int, start: np.ndarray | float = 0.0) -> None:
        """Try a callable near the initial coefficients `start`, so that it fails before the run.

        The number of samples differs from n, which exposes a sum over the wrong axis.
        """
        if self.typed:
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
        except _NotPerSampleError:
            raise
        except Exception:
            # The run may never evaluate phi at the initial state, so the error is ignored if phi
            # accepts an empty batch. A phi that was written for another n fails on that too.
            with contextlib.suppress(Exception):
                self(y[:0])
                return
            if not isinstance(self.function, Vectorised):
                raise


class _NotPerSampleError(ValueError):
    """A callable phi does not return one value per sample, computed from that sample alone."""


def listed(phi: Functions) -> Sequence[Any]:
    """Return one test function, or a list or dict of them, as a list that is not empty."""
    if isinstance(phi, Mapping):
        phi = list(phi.values())
    items = phi if isinstance(phi, list | tuple) else [phi]
    if not items:
        raise ValueError("phi = [] holds no test function; give one such as 'exp(-r^2)'")
    return items


def observables(phi: Functions) -> tuple[Observable, ...]:
    """Read one test function, or a list or dict of them, into a tuple."""
    return tuple(Observable(item) for item in listed(phi))


def in_form_of(phi: Functions, results: list[Any]) -> Any:
    """Return the results in the form in which `phi` was given: a dict, a list or a single value."""
    if isinstance(phi, Mapping):
        return dict(zip(phi, results, strict=True))
    return results if isinstance(phi, list | tuple) else results[0]
