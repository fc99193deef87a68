"""The energy of a law in all the modes beyond those that are summed."""

from __future__ import annotations

import numpy as np

from .._equation import basis
from .._equation.problem import Problem

_SHELLS = 6  # each has twice the modes of the last, in every direction
_FURTHEST = 1e30  # the lam up to which a model of the shells is summed
_SLOW = 50  # times its own estimate, by which Aitken's method is off for a logarithm
_POINTS = 16  # in each direction, at which the model reads a shell
_PURE = 1e-4  # the spread of the ratios of its shells below which A counts as a power
_FOLLOWS = 0.05  # by how much the ratio of a law's last shells may differ from the model's


def _aitken(sums: np.ndarray) -> tuple[float, float]:
    """What the last of some partial sums lacks, and how well that is known, by Aitken's method."""
    total, candidates = sums[-1], [(abs(sums[-1] - sums[-2]) * 100, sums[-1])]
    for _ in range(2):
        gaps = np.diff(sums)
        with np.errstate(all="ignore"):
            ratio = gaps[1:] / gaps[:-1]
            sums = sums[2:] + np.where(np.abs(ratio) < 1, gaps[1:] * ratio / (1 - ratio), 0)
        candidates.append((abs(sums[-1] - sums[-2]), sums[-1]))
    error, limit = min(candidates)
    return max(0.0, float(limit - total)), float(error)


def _model(p: Problem, n: int) -> np.ndarray:
    """The energies q/A of shells from the last but one on, up to a factor, for a power law q."""
    lam, inner = p.linear_part.laplace(n), np.zeros((n,) * p.dim, bool)
    inner[basis.first(n // 2, p.dim)] = True
    some = (slice(n // _POINTS // 2, None, max(1, n // _POINTS)),) * p.dim
    shell = lam[some][~inner[some]]
    scales = 4.0 ** np.arange(-1, np.log(_FURTHEST / shell.max()) / np.log(4))[:, None]
    q = (scales * shell / shell.max()) ** p.power_of_q
    with np.errstate(all="ignore"):
        return (scales ** (p.dim / 2) * q / p.operator(scales * shell)).sum(1)


def _by_model(p: Problem, sums: np.ndarray, n: int) -> tuple[float, float] | None:
    """The same where A is no pure power, which misleads Aitken's method. None if it is one.

    It is None too if the shells do not follow the model, as under a scheme that damps them.
    """
    if p.linear_part.plain or not np.isfinite(p.power_of_q):
        return None
    model, shells = _model(p, n), np.diff(sums)[-2:]
    if not (model > 0).all() or np.ptp(model[1:] / model[:-1]) < _PURE:
        return None
    before, factor = shells / model[:2]
    if not abs(before - factor) < _FOLLOWS * factor:
        return None
    rest, error_estimate = _aitken(model[-_SHELLS:].cumsum())
    tail = model[2:].sum() + rest
    return float(factor * tail), float(
        2 * abs(before - factor) * tail + _SLOW * factor * error_estimate
    )


def of(p: Problem, energy: np.ndarray) -> tuple[float, float]:
    """What the sum of the energies of a law's modes lacks, and how well that is known."""
    n = len(energy)
    sizes = [n >> k for k in reversed(range(_SHELLS))]
    sums = np.array([energy[basis.first(size, energy.ndim)].sum() for size in sizes])
    return _by_model(p, sums, n) or _aitken(sums)
