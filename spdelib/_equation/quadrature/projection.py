"""The coefficients of a function of the position, such as u0, or f at the zero state.

They are computed once, so the rules can be generous. A fixed Gauss rule is accurate to round-off if
the function is smooth. If the function needs more than one panel, the Gauss rule on its panels is
applied too, and that result is taken if the two differ.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..basis import Line
from .panels import Partition, Spatial, partition_of_formula
from .rules import gauss


class Projection(NamedTuple):
    """The coefficients of a function, and an estimate of their relative error."""

    coefficients: np.ndarray
    plain: np.ndarray  #: The coefficients by the fixed rule, which old checkpoint keys hold.
    error_estimate: float = 0.0


def by_fixed_rule(function: Spatial, lines: Sequence[Line], n: int) -> np.ndarray:
    """Return the coefficients by a fixed Gauss rule. Only those of a smooth function are right."""
    if len(lines) == 1:
        return lines[0].project(function, n)
    rules = [gauss(n + (256 if len(lines) == 2 else 64), line.length) for line in lines]
    values = function(*np.meshgrid(*(x for x, _ in rules), indexing="ij"))
    for line, (x, weights) in zip(lines, rules, strict=True):
        values = np.tensordot(values, line.values(n, x) * weights[:, None], (0, 0))
    return values


def corrected(fixed: np.ndarray, lines: Sequence[Line], partition: Partition) -> np.ndarray:
    """Return the coefficients on the function's panels, or the `fixed` ones if those are right."""
    if partition.is_one_panel or not np.isfinite(fixed).all():
        return fixed
    finer = partition.project(lines, len(fixed))
    return fixed if np.abs(finer - fixed).max() <= 1e-9 * np.abs(finer).max() else finer


def of_function(
    function: Spatial, lines: Sequence[Line], n: int, find_partition: Callable[[], Partition]
) -> Projection:
    """Project a function. Its panels are sought only if the fixed rule gives finite numbers."""
    with np.errstate(all="ignore"):
        if not np.isfinite(fixed := by_fixed_rule(function, lines, n)).all():
            return Projection(fixed, fixed)
        partition = find_partition()
        best = corrected(fixed, lines, partition)
        return Projection(best, fixed, 0.0 if partition.is_one_panel else partition.error_estimate)


@functools.lru_cache(32)
def of_formula(program: tuple[float | str, ...], lines: tuple[Line, ...], n: int) -> Projection:
    """Project the program of a formula in x, y and z. The result is cached."""
    partition = partition_of_formula(program, tuple(line.length for line in lines))
    return of_function(partition.function, lines, n, lambda: partition)
