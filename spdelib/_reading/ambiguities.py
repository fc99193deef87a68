"""Warn of an argument of `Problem` that may have been meant otherwise than it is read.

For example, f = lambda x: ... is called with u and not with the coordinate x, and an array u0 is
read as coefficients and not as values on a grid. Each `of_...` function takes one argument of
`Problem` after it has been read, and warns without changing its meaning.
"""

import functools
import inspect
import sysconfig
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from . import inputs
from .formula import Formula
from .functions import Pointwise, Vectorised, named_parameters, required_parameters
from .grammar import Parser

INDEX_NAMES = ("i", "j", "k", "m", "n", "index", "mode")  # these suggest the number of a mode

# Thresholds that tell values on a grid from coefficients. The energy is the sum of squares.
MIN_LENGTH = 8  # a shorter axis shows no shape
MIN_CORRELATION = 0.8  # between neighbouring values; a wave with ten points per period has 0.81
HEAD_FRACTION = 0.1  # coefficients have half of their energy in this leading fraction of the list,
LOW_MODES = 5  # or in this many leading entries, counting only those in the first third
TAIL_ENERGY = 0.1  # or they change sign, and their last quarter has a smaller share than this


def _is_user_code(function: Any) -> bool:
    """Return whether the user wrote the function, and so chose the names of its parameters.

    In a function from a library, a parameter named x is just a number and not the coordinate.
    """
    if isinstance(function, Vectorised):
        return _is_user_code(function.function)
    if isinstance(function, functools.partial):
        return _is_user_code(function.func)
    function = inspect.unwrap(function)
    code = getattr(function if inspect.isroutine(function) else function.__call__, "__code__", None)
    if code is None or code.co_filename.startswith(sysconfig.get_path("stdlib")):
        return False
    return not {"site-packages", "dist-packages"} & set(Path(code.co_filename).parts)


def _user_parameters(value: Any) -> list[inspect.Parameter]:
    """Return the parameters of a callable that the user wrote, and none for any other value.

    Parameters that functools.partial has already bound are left out.
    """
    if not isinstance(value, Pointwise) or not _is_user_code(value.function):
        return []
    function = value.function.function if isinstance(value.function, Vectorised) else value.function
    bound = function.keywords if isinstance(function, functools.partial) else {}
    return [p for p in named_parameters(value.function) if p.name not in bound]


def check_term(name: str, value: Formula | Pointwise, variables: Sequence[str]) -> None:
    """Warn if f or g, which may depend on `variables`, seems to be meant otherwise.

    A formula may hold u(0.5), which is read as a product. A callable may have a parameter that is
    named after a variable which it does not receive.
    """
    if isinstance(value, Formula):
        parser = Parser(name, value.text, variables)
        parser.expression()
        if field := parser.called_field:
            inputs.warn(
                f"{name} = {value!r} is read with {field}(...) as the product {field}*(...). Write "
                f"the * if that is meant. Values of {field} at another point or time are not "
                f"supported in {name}"
            )
        return
    parameters = _user_parameters(value)
    if (
        parameters
        and len(required_parameters(value.function)) < 2
        and parameters[0].name in variables[1:]
    ):
        word = parameters[0].name
        inputs.warn(
            f"{name} is called with u for its parameter {word}. For a function of {word}, write "
            f"`lambda u, {word}: ...`; for one of u, name the parameter u"
        )
    for p in parameters[1:]:
        if p.name in variables and p.default is not p.empty:
            inputs.warn(
                f"{name} is not given {p.name}, as that parameter has a default. For a function "
                f"of {p.name}, remove the default; for a constant, give it another name"
            )


def check_q(value: Any, axes: Sequence[str]) -> None:
    """Warn if the parameter of a callable q is named like an index, u, t or a coordinate."""
    for p in _user_parameters(value)[:1]:
        if p.name in INDEX_NAMES and len(axes) == 1:
            advice = "the number of the mode, give a list, or a formula such as 'i^-2'"
        elif p.name in INDEX_NAMES:
            advice = "the numbers of the mode, give an array with an axis for each direction"
        elif p.name in ("u", "t", *axes):
            advice = f"noise whose size depends on {p.name}, give g"
        else:
            continue
        inputs.warn(
            f"q is called with lam, the eigenvalue of -diffusion Δ, for its parameter {p.name}. "
            f"For {advice}; for a function of the eigenvalue, name the parameter lam"
        )


def check_spectrum(name: str, value: Any) -> None:
    """Warn if a callable operator or mobility seems to expect something other than lam."""
    for p in _user_parameters(value)[:1]:
        if p.name in (*INDEX_NAMES, "u", "t", "x", "y", "z", "xi"):
            inputs.warn(
                f"{name} is called with lam, the eigenvalue of -diffusion Δ, for its parameter "
                f"{p.name}. It cannot depend on anything else; name the parameter lam"
            )


def check_covariance(value: Any) -> None:
    """Warn if the parameter names of a callable covariance do not fit the way it is called.

    With one required parameter it receives the distance d, and otherwise two points.
    """
    names = [p.name for p in _user_parameters(value)]
    if not names:
        return
    if len(required_parameters(value.function)) != 1:
        if names[0] == "d":
            inputs.warn(
                f"covariance is called with two points for its parameters {', '.join(names[:2])}. "
                "For a function of the distance, leave d as the only one without a default; for "
                "one of two points, name them x, y"
            )
    elif names[0] in ("x", "t", "u", "lam", *INDEX_NAMES):
        inputs.warn(
            f"covariance is called with the distance of two points for its parameter {names[0]}. "
            "If that is meant, name the parameter d. For a function of both points, write "
            "`lambda x, y: ...`; for a spectrum give q, and for noise of varying size give g"
        )


def check_u0(value: Any, axes: Sequence[str]) -> None:
    """Warn if u0 has parameters that do not fit the coordinates, or looks like grid values."""
    parameters, coordinates = _user_parameters(value)[: len(axes)], ", ".join(axes)
    misleading = (*axes, *INDEX_NAMES, "t") if len(axes) > 1 else INDEX_NAMES
    if any(
        p.name != axis and (p.name in misleading or axis != "x" and p.default is not p.empty)
        for p, axis in zip(parameters, axes, strict=False)
    ):
        names = ", ".join(p.name for p in parameters)
        inputs.warn(
            f"u0 is called with {coordinates}, in that order, for {names}. "
            f"Write `lambda {coordinates}: ...`, and use each name for its own coordinate. "
            "Coefficients are given as a list"
        )
    if isinstance(value, np.ndarray) and looks_like_grid_values(value, len(axes)):
        grids = ", ".join(f"{axis}s" for axis in axes)
        example = f"scipy.interpolate.interpn(({grids}), values, ({coordinates}))"
        inputs.warn(
            "u0 is read as coefficients of the basis, but it varies smoothly and does not decay, "
            f"like values on a grid. For values at points {grids} that span the domain, write "
            f"u0=lambda {coordinates}: {example if len(axes) > 1 else 'np.interp(x, xs, values)'}"
        )


def looks_like_grid_values(a: np.ndarray, dim: int) -> bool:
    """Return whether an array looks like values on a grid along any of its last `dim` axes."""
    matrices = (np.moveaxis(a, k, 0).reshape(a.shape[k], -1) for k in range(-dim, 0))
    return any(map(_columns_like_values, matrices))


def _columns_like_values(a: np.ndarray) -> bool:
    """Return whether the columns vary smoothly and do not decay as coefficients do."""
    if len(a) < MIN_LENGTH or not a.any():
        return False
    a = a / np.abs(a).max()
    energy = (a**2).sum(1)
    if (a[1:] * a[:-1]).sum() < MIN_CORRELATION * energy.sum():
        return False
    cumulative = energy.cumsum() / energy.sum()
    if np.searchsorted(cumulative, 0.5) < max(min(LOW_MODES, len(a) / 3), HEAD_FRACTION * len(a)):
        return False
    if 1 - cumulative[3 * len(a) // 4] < TAIL_ENERGY and a.min() * a.max() < -1e-3:
        return False
    # Coefficients may also decay slowly, like i^-p or c^i. Such sequences are log-convex.
    convex = (energy[1:-1] ** 2 <= energy[2:] * energy[:-2] * (1 + 1e-9)).all()
    return not (convex and 0 < energy[-1] < energy[0] / 8)
