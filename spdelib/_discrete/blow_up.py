"""A blow-up and the search for its cause, by a kit that shows f and g to an inspector."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from .._equation.problem import SLOPES, Problem
from .._equation.space import AXES
from .._equation.stability import varies_with_u
from .._reading.formula import Formula
from .._reading.functions import Pointwise
from .backend import Kit

Inspector = Callable[[str, Formula | Pointwise, list[np.ndarray], np.ndarray], None]
"""Called with "f" or "g", the function, copies of its arguments, and its values."""


class BlowUpError(FloatingPointError):
    """A path or a test function left the finite numbers, or a step had no result.

    The last happens if the equation of an implicit step does not converge, or if the flow of a
    splitting cannot be followed. The message gives the time and a cure. It is a
    `FloatingPointError`.

    Examples
    --------
    An explicit step overshoots under a cubic f from large data, unless it is tamed:

    >>> import spdelib as sp
    >>> p = sp.Problem(f="u - u^3", u0="100*sin(pi*x)")
    >>> try:
    ...     sp.simulate(p, n=16)
    ... except sp.BlowUpError as error:
    ...     print(error)
    the solution stopped being finite at t = ... use tamed=True or a smaller tau
    >>> sp.simulate(p, n=16, T=2, tamed=True)
    Paths(coefficients of shape (2, 8, 16), T=2)
    """

    __module__ = "spdelib.engine.solver"  # its public home, which tracebacks and pickles name
    _step = 0  # at which the solution did, if known


class Mismatch(Exception):
    """The compiled path has met a state on which it does not do what NumPy does."""


class Watching(Kit):
    def __init__(self, inspector: Inspector, name: str = "") -> None:
        self.inspector, self.name = inspector, name

    def _serving(self, name: str) -> Kit:
        return Watching(self.inspector, name)

    def bind(self, function: Formula | Pointwise, *arrays: np.ndarray) -> Callable[[], np.ndarray]:
        # The run itself checks that a callable is pointwise, and this only repeats a part of it.
        typed = isinstance(function, Formula)
        evaluate = function.bind(*arrays) if typed else partial(function, *arrays)

        def watched() -> np.ndarray:
            given = [array.copy() for array in arrays]
            values = evaluate()
            self.inspector(self.name, function, given, values)
            return values

        return watched


class Culprit:
    """Finds the first function that gives no finite value for finite arguments."""

    def __init__(self) -> None:
        self.name = ""
        self.where = ""  #: the arguments at which it is not defined; "" if it overflowed

    def __call__(
        self, name: str, function: Formula | Pointwise, given: list[np.ndarray], values: np.ndarray
    ) -> None:
        if self.name or np.isfinite(values).all() or not all(np.isfinite(a).all() for a in given):
            return
        given = list(np.broadcast_arrays(*given))
        self.name, bad = name, np.flatnonzero(~np.isfinite(values))
        nearest = bad[np.abs(given[0].ravel()[bad]).argmin()]
        point = [array.ravel()[[nearest]] for array in given]
        try:
            with np.errstate(over="raise"):
                function(*(array.copy() for array in point))
        except (FloatingPointError, OverflowError):
            return
        pairs = zip(function.variables, point, strict=True)
        self.where = ", ".join(
            f"{variable} = {_shown(value[0])}"
            for variable, value in pairs
            if variable in ("u", "t", *SLOPES, *AXES)
        )

    def advice(self, p: Problem) -> str:
        """The cause of a blow-up, as far as it is known, and what would work."""
        if self.where:
            return (
                f"{self.name} = {getattr(p, self.name)!r} is not defined at {self.where}. A scheme "
                f"can leave a range that the equation keeps, so {self.name} must be defined for "
                "every real u: for example, write sqrt(max(v, 0)) for sqrt(v)"
            )
        cures = []
        if varies_with_u(p.f):
            cures.append(f"f = {p.f!r} grows fast, use tamed=True or a smaller tau")
        if varies_with_u(p.g):
            cures.append(f"g = {p.g!r} grows fast, use a smaller tau")
        if not cures:
            return "Neither f nor g depends on u, so the step is not stable: use a smaller tau"
        return "If " + "; if ".join(cures)


def _shown(value: float) -> str:
    """Six digits, unless they would round 1.0000001 onto the edge of a domain."""
    short = f"{value:.6g}"
    return str(value) if len(short) < 6 and float(short) != value else short
