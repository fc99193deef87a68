"""Read the keyword `start`: earlier paths, or an array of coefficients."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._discrete.job import Start
from .._equation.problem import Problem, checked
from .._equation.space import AXES
from .._reading import ambiguities, inputs
from .._reading.grammar import shown
from .paths import Paths

#: Defaults of n and samples, which give way to a start.
HUNDRED, EIGHT = inputs.Default(100), inputs.Default(8)


def _domain(p: Problem) -> str:
    return f"dim = {p.dim}, length = {p.length} and boundary = {p.boundary!r}"


def _states(given: Any, dim: int) -> np.ndarray:
    wanted = f"(samples, {', '.join(['n'] * dim)})"
    try:
        states = np.asarray(given)
    except ValueError:  # rows of several lengths
        states = np.asarray(None)
    if states.dtype.kind not in "fiu":
        raise TypeError(
            f"start = {shown(given)} must be the Paths of an earlier run, or an array of real "
            f"coefficients of shape {wanted}. A formula for the start goes into u0"
        )
    if states.ndim != dim + 1 or len(set(states.shape[1:])) > 1 or not states.size:
        raise ValueError(
            f"start has the shape {states.shape} and needs {wanted}, as coefficients[-1] has. "
            "One state for all samples goes into u0"
        )
    if set(getattr(given, "dims", ())) & set(AXES):
        raise ValueError(
            "start holds values on a grid, and needs coefficients, such as coefficients[-1]"
        )
    bad = ~np.isfinite(states) | np.ma.getmaskarray(given)
    if bad.any():
        raise ValueError(f"start must be finite, and its sample {np.argwhere(bad)[0, 0]} is not")
    return np.array(states, float, order="C")


def read(given: Any, problems: list[Any], n: Any, samples: Any) -> tuple[Start | None, Any, Any]:
    """The start of these problems, if one is given; and n and samples, which it sets."""
    if given is None:
        return None, n, samples
    time, typed = 0.0, not isinstance(given, Paths)
    if isinstance(given, Paths):
        for p in map(checked, problems):
            if p.space != given._domain.space:
                raise ValueError(
                    f"start has {_domain(given._domain)}, and the problem has {_domain(p)}. Its "
                    "coefficients would stand for another function there"
                )
        given, time = given.coefficients[-1], float(given.times[-1])
    states = _states(given, checked(problems[0]).dim)
    if typed and ambiguities.looks_like_grid_values(states, states.ndim - 1):
        inputs.warn(
            "start is read as coefficients of the basis, but it varies smoothly and does not "
            "decay, like values on a grid. Those must first be projected on the basis"
        )
    for name, asked, size in [("n", n, states.shape[1]), ("samples", samples, len(states))]:
        if not isinstance(asked, inputs.Default) and inputs.count(name, asked) != size:
            raise ValueError(
                f"{name} = {shown(asked)} conflicts with start, which has {name} = {size}. "
                f"Leave {name} out"
            )
    return Start(states, time), states.shape[1], len(states)
