"""The errors that a step can raise, and the search for the cause of a blow-up.

A block that has blown up is run again on an `InspectedBackend`, to find whether f or g failed
first.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from .._equation.problem import SLOPES, Problem
from .._equation.schemes import has_advance, has_user_step
from .._equation.space import AXES
from .._equation.stability import varies_with_u
from .._reading.formula import Formula
from .._reading.functions import Pointwise
from .backend import Backend
from .level import Level

Inspector = Callable[[str, Formula | Pointwise, list[np.ndarray], np.ndarray], None]
"""It is called with "f" or "g", the function, copies of its arguments, and its values."""


class BlowUpError(FloatingPointError):
    """A path or a test function left the finite numbers, or a step had no result.

    The last happens if the equation of an implicit step does not converge, or if the flow of a
    splitting cannot be followed. The message gives the time and a remedy. It is a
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

    __module__ = "spdelib"  # Tracebacks and pickles give this name.
    failed_step = 0  # The step at which the solution stopped being finite, or 0 for another cause.


class CompiledMismatch(Exception):
    """The compiled path has met a state on which it does not do what NumPy does."""


class InspectedBackend(Backend):
    """The NumPy back end, which also shows each evaluation of f and g to an inspector."""

    def __init__(self, inspector: Inspector, name: str = "") -> None:
        self.inspector, self.name = inspector, name

    def for_function(self, name: str) -> Backend:
        return InspectedBackend(self.inspector, name)

    def bind(self, function: Formula | Pointwise, *arrays: np.ndarray) -> Callable[[], np.ndarray]:
        # A callable's own `bind` tests that it acts point by point, which the run has done already.
        is_formula = isinstance(function, Formula)
        evaluate = function.bind(*arrays) if is_formula else partial(function, *arrays)

        def inspected() -> np.ndarray:
            given = [array.copy() for array in arrays]
            values = evaluate()
            self.inspector(self.name, function, given, values)
            return values

        return inspected


class FailureFinder:
    """An inspector that notes the first function to give no finite value for finite arguments."""

    def __init__(self) -> None:
        self.name = ""  #: "f" or "g".
        self.where = ""  #: The arguments at which it is not defined, or "" if it overflowed.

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
        """Give the cause of a blow-up, as far as it is known, and a remedy."""
        if self.where:
            return (
                f"{self.name} = {getattr(p, self.name)!r} is not defined at {self.where}. A scheme "
                f"can leave a range that the equation keeps, so {self.name} must be defined for "
                "every real u: for example, write sqrt(max(v, 0)) for sqrt(v)"
            )
        remedies = []
        if varies_with_u(p.f):
            remedies.append(f"f = {p.f!r} grows fast, use tamed=True or a smaller tau")
        if varies_with_u(p.g):
            remedies.append(f"g = {p.g!r} grows fast, use a smaller tau")
        if not remedies:
            return "Neither f nor g depends on u, so the step is not stable: use a smaller tau"
        return "If " + "; if ".join(remedies)


def _shown(value: float) -> str:
    """Show six digits, or more if those would round 1.0000001 onto the edge of a domain."""
    short = f"{value:.6g}"
    return str(value) if len(short) < 6 and float(short) != value else short


class NotFinite(Exception):
    """The state of a level, or phi of it, is not finite. Its block makes a BlowUpError of this."""

    def __init__(self, level: Level, step: int, in_phi: bool = False) -> None:
        self.level, self.step, self.in_phi = level, step, in_phi

    def explained(self, tau: float, precision: str, finder: FailureFinder) -> BlowUpError:
        """Make the error that the user sees. `tau` is the length of the steps that were counted."""
        level, t = self.level, self.level.clock.start + self.step * tau
        if self.in_phi:
            return BlowUpError(
                f"phi is not finite at t = {t:.6g}. Use a phi that is defined on every state, or a "
                "burn_in that skips the initial condition"
            )
        advice = finder.advice(level.problem)
        if precision == "mixed":
            advice += ", or try precision='double'"
        if has_advance(level.scheme) and has_user_step(level.scheme) and not finder.where:
            advice += (
                ". The scheme may also be unstable by itself at this n and tau; taming acts on "
                "step.F alone"
            )
        error = BlowUpError(
            f"the solution stopped being finite at t = {t:.6g} (n = {level.n}, "
            f"tau = {level.tau:g}). {advice}"
        )
        error.failed_step = self.step
        return error
