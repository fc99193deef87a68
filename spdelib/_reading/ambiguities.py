"""Warn of an argument that is read in one way and may have been meant in another."""

from __future__ import annotations

import functools
import inspect
import sysconfig
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from . import inputs
from .formula import Formula
from .functions import Pointwise, Vectorised, required
from .grammar import Parser

INDICES = ("i", "j", "k", "m", "n", "index", "mode")  # names that suggest the number of a mode

FEWEST_VALUES = 8  # along an axis; a shorter list shows no shape
SMOOTH = 0.8  # correlation of neighbours: that of a wave with ten points to its period
EARLY = 0.1  # coefficients have half of their energy within this part of their list
LOW_MODES = 5  # or, if that is short, in this many entries of its first third
FADED = 0.1  # or they change sign, and have at most this part of it in the last quarter


def _is_own(function: Any) -> bool:
    """Whether the user named its parameters, and not a library, for which x is any number."""
    if isinstance(function, Vectorised):
        return _is_own(function.function)
    if isinstance(function, functools.partial):
        return _is_own(function.func)
    function = inspect.unwrap(function)
    code = getattr(function if inspect.isroutine(function) else function.__call__, "__code__", None)
    if code is None or code.co_filename.startswith(sysconfig.get_path("stdlib")):
        return False
    return not {"site-packages", "dist-packages"} & set(Path(code.co_filename).parts)


def _parameters(read: Any) -> list[inspect.Parameter]:
    """Those of a callable of the user's own that are still open, and none for anything else."""
    if not isinstance(read, Pointwise) or not _is_own(read.function):
        return []
    function = read.function.function if isinstance(read.function, Vectorised) else read.function
    bound = function.keywords if isinstance(function, functools.partial) else {}
    try:
        listed = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [p for p in listed if "VAR" not in p.kind.name and p.name not in bound]


def of_term(name: str, read: Formula | Pointwise, variables: Sequence[str]) -> None:
    """f or g, which may use these variables."""
    if isinstance(read, Formula):
        parser = Parser(name, read.text, variables)
        parser.expression()
        if field := parser.pointed:
            inputs.warn(
                f"{name} = {read!r} is read with {field}(...) as the product {field}*(...). Write "
                f"the * if that is meant. Values of {field} at another point or time are not "
                f"offered in {name}"
            )
        return
    listed = _parameters(read)
    if listed and len(required(read.function)) < 2 and listed[0].name in variables[1:]:
        word = listed[0].name
        inputs.warn(
            f"{name} is called with u for its parameter {word}. For a function of {word}, write "
            f"`lambda u, {word}: ...`; for one of u, name the parameter u"
        )
    for p in listed[1:]:
        if p.name in variables and p.default is not p.empty:
            inputs.warn(
                f"{name} is not given {p.name}, as that parameter has a default. For a function "
                f"of {p.name}, remove the default; for a constant, give it another name"
            )


def of_q(read: Any, axes: Sequence[str]) -> None:
    for p in _parameters(read)[:1]:
        if p.name in INDICES and len(axes) == 1:
            other = "the number of the mode, give a list, or a formula such as 'i^-2'"
        elif p.name in INDICES:
            other = "the numbers of the mode, give an array with an axis for each direction"
        elif p.name in ("u", "t", *axes):
            other = f"noise whose size depends on {p.name}, give g"
        else:
            continue
        inputs.warn(
            f"q is called with lam, the eigenvalue of -diffusion Δ, for its parameter {p.name}. "
            f"For {other}; for a function of the eigenvalue, name the parameter lam"
        )


def of_spectrum(name: str, read: Any) -> None:
    """The operator or the mobility."""
    for p in _parameters(read)[:1]:
        if p.name in (*INDICES, "u", "t", "x", "y", "z", "xi"):
            inputs.warn(
                f"{name} is called with lam, the eigenvalue of -diffusion Δ, for its parameter "
                f"{p.name}. It cannot depend on anything else; name the parameter lam"
            )


def of_covariance(read: Any) -> None:
    names = [p.name for p in _parameters(read)]
    if not names:
        return
    if len(required(read.function)) != 1:
        if names[0] == "d":
            inputs.warn(
                f"covariance is called with two points for its parameters {', '.join(names[:2])}. "
                "For a function of the distance, leave d as the only one without a default; for "
                "one of two points, name them x, y"
            )
    elif names[0] in ("x", "t", "u", "lam", *INDICES):
        inputs.warn(
            f"covariance is called with the distance of two points for its parameter {names[0]}. "
            "If that is meant, name the parameter d. For a function of both points, write "
            "`lambda x, y: ...`; for a spectrum give q, and for noise of varying size give g"
        )


def of_u0(read: Any, axes: Sequence[str]) -> None:
    listed, wanted = _parameters(read)[: len(axes)], ", ".join(axes)
    others = (*axes, *INDICES, "t") if len(axes) > 1 else INDICES
    if any(
        p.name != axis and (p.name in others or axis != "x" and p.default is not p.empty)
        for p, axis in zip(listed, axes, strict=False)
    ):
        inputs.warn(
            f"u0 is called with {wanted}, in that order, for {', '.join(p.name for p in listed)}. "
            f"Write `lambda {wanted}: ...`, and use each name for its own coordinate. "
            "Coefficients are given as a list"
        )
    if isinstance(read, np.ndarray) and like_values(read, len(axes)):
        grids = ", ".join(f"{axis}s" for axis in axes)
        way = f"scipy.interpolate.interpn(({grids}), values, ({wanted}))"
        inputs.warn(
            "u0 is read as coefficients of the basis, but it varies smoothly and does not decay, "
            f"like values on a grid. For values at points {grids} that span the domain, write "
            f"u0=lambda {wanted}: {way if len(axes) > 1 else 'np.interp(x, xs, values)'}"
        )


def like_values(a: np.ndarray, dim: int) -> bool:
    """Whether an array looks like values on a grid along one of its last `dim` axes."""
    return any(_like_values(np.moveaxis(a, k, 0).reshape(a.shape[k], -1)) for k in range(-dim, 0))


def _like_values(a: np.ndarray) -> bool:
    """Whether the columns are smooth sequences that do not fall as coefficients do."""
    if len(a) < FEWEST_VALUES or not a.any():
        return False
    a = a / np.abs(a).max()
    energy = (a**2).sum(1)
    if (a[1:] * a[:-1]).sum() < SMOOTH * energy.sum():
        return False
    share = energy.cumsum() / energy.sum()
    if np.searchsorted(share, 0.5) < max(min(LOW_MODES, len(a) / 3), EARLY * len(a)):
        return False
    if 1 - share[3 * len(a) // 4] < FADED and a.min() * a.max() < -1e-3:
        return False
    # Powers of the index and geometric sequences have a convex logarithm.
    convex = (energy[1:-1] ** 2 <= energy[2:] * energy[:-2] * (1 + 1e-9)).all()
    return not (convex and 0 < energy[-1] < energy[0] / 8)
