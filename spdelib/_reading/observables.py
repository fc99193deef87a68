"""Test functions: what is measured of a state."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import inputs
from .formula import Formula
from .functions import CAUSES, Function, Vectorised, due, pointwise, real, separate, uncast
from .grammar import Parser, Program, shown

Functions = Function | Sequence[Function] | Mapping[str, Function]
_INNER = ("u", "x", "y", "z", "u_x", "u_y", "u_z")


@dataclass(frozen=True)
class Feature:
    """A number read off the field: u(point), or the integral, maximum or minimum of h.

    h may use the features before this one, as #0, #1, ...
    """

    kind: str
    h: Any = None
    point: tuple[float, ...] = ()

    @property
    def key(self) -> list[Any]:
        return [self.kind, self.h and self.h.program, self.point]


class PhiParser(Parser):
    """Reads each feature as a further variable, #0, #1, ..."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.features: list[Feature] = []

    def one_argument(self) -> bool:
        depth = 0
        for token in reversed(self.tokens[:-1]):
            depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
            if depth == 0 or depth == 1 and token == ",":
                return depth == 0
        return True

    def _point_follows(self) -> bool:
        """Whether the bracket after u holds numbers alone, as in u(0.5) and unlike u(1 - u)."""
        depth = 0
        for token in reversed(self.tokens[:-1]):
            depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
            if depth == 0 or token in (*_INNER, "integral"):
                return depth == 0
        return False

    def atom(self) -> Program:
        kind, opens = self.next, self.tokens[-2:-1] in (["("], ["["], ["{"])
        extreme = kind in ("maximum", "minimum") and opens and self.one_argument()
        of_field = kind == "u" and ("u" not in self.variables or opens and self._point_follows())
        if kind in _INNER[4:] and ("u" not in self.variables or opens and self._point_follows()):
            self.refuse(f"{kind} is read over the whole domain only, as in integral({kind}^2)")
        if not (extreme or of_field or kind == "integral"):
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
            outer, self.variables = self.variables, _INNER
            (program,) = self.enclosed()
            names = [*_INNER, *(f"#{k}" for k in range(len(self.features)))]
            feature = Feature(kind, Formula.of(self.text, program, names))
            self.variables = outer
        keys = [known.key for known in self.features]
        self.features += [feature] * (feature.key not in keys)
        return [f"#{[*keys, feature.key].index(feature.key)}"]


class Observable:
    """A test function: a formula in the L2 norm `r` and features, or a callable of the modes."""

    features: Sequence[Feature] = ()

    def __init__(self, phi: Any, *, _parser: type[PhiParser] = PhiParser) -> None:
        phi = inputs.symbolic("phi", phi, ["r"])
        if isinstance(phi, str):
            parser = _parser("phi", phi, ["r"])
            program, self.features = parser.expression(), parser.features
            parser.expect("")
            if parser.pointed and _parser is PhiParser:
                inputs.warn(
                    f"phi = {phi!r} is read with {parser.pointed}(...) as a product. Write the * "
                    "if that is meant. Only fixed points can be read, as in u(0.5)"
                )
            self.function: Any = Formula.of(
                phi, program, ["r", *(f"#{k}" for k in range(len(self.features)))]
            )
        else:
            self.function = uncast(phi) if callable(phi) else pointwise("phi", phi, ["r"])
        self.typed = isinstance(self.function, Formula)  #: whether it is a formula
        self.radial = self.typed and not self.features  #: whether it is one in r alone

    def __call__(self, y: np.ndarray, tail: float = 0.0, field: Any = None) -> np.ndarray:
        """Values on coefficients of shape (samples, n, ...). A formula adds `tail` to r^2.

        `field` turns coefficients into u. Only a formula in r on the plain sine basis can do
        without.
        """
        if self.typed:
            flat = y.reshape(len(y), -1)
            square = field.square_norm(y) if field else np.einsum("si,si->s", flat, flat)
            r = np.sqrt(square + tail)
            return (
                field.apply(self.function, r, self.features, y)
                if self.features
                else self.function(r)
            )
        values = real("phi", self.function(y.copy()))
        if values.shape != y.shape[:1]:
            raise _Shape(
                f"phi must return one number for each sample: it turned coefficients of shape "
                f"{y.shape} into shape {values.shape}. Reduce over every axis but the first"
            )
        return values.astype(float)

    def checked(
        self, y: np.ndarray, tail: float = 0.0, call: int = 1, field: Any = None
    ) -> np.ndarray:
        """The values. On some calls they are refused unless samples give them by themselves."""
        whole = self(y, tail, field)
        if not self.typed and due(call) and not separate(self, [y], whole):
            raise _Shape(
                f"phi = {shown(self.function)} must treat each sample on its own, {CAUSES}"
            )
        return whole

    def check(self, n: int, dim: int, start: np.ndarray | float = 0.0) -> None:
        """Try a callable near the start, on a batch whose size is not n, for an early error."""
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
        except _Shape:
            raise
        except Exception:  # the run may never see its start; a wrong n fails on no samples too
            with contextlib.suppress(Exception):
                self(y[:0])
                return
            if not isinstance(self.function, Vectorised):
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
