"""Check that g is smooth enough for Milstein's scheme, at the values of u that a run meets.

The scheme adds g g' (dW^2 - v)/2 to the noise g dW, where v is the variance of dW at a point. These
two terms have the variances (g g' v)^2/2 and g^2 v, and the first should be the smaller. Where g
jumps, the difference quotient for g' is huge, and throws a path far off. That may befall only one
path in a thousand, so a rerun would miss it. The variances are therefore averaged over u.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from .._discrete.level import Level
from .._equation.schemes import Milstein
from .run import Run, values_of

# These bound the ratio of the two variances. The first is for a smooth g, the others for a jump.
_TOO_LARGE, _TOO_LARGE_AT_JUMP, _REFUSED = 1.0, 0.1, 100.0
_NARROW = 3.0  # g counts as jumping if the mean of (g g')^2 is so many times its 90% quantile.


def _applies(level: Level) -> bool:
    multiplicative = not level.problem.additive and bool(level.modes.q.any())
    return multiplicative and type(level.scheme) is Milstein


def _ratio_and_jump(run: Run, level: Level, values: np.ndarray) -> tuple[float, float | None]:
    """Return the ratio of the variances near these values of u, and the place of any jump."""
    g = partial(level.problem.amplitude, t=level.time(0.0))
    v = level.tau * level.modes.variances.sum() / level.problem.space.volume
    h, reach = 1e-4 * np.sqrt(v), np.sqrt(v) * np.nan_to_num(np.abs(g(values))).max()
    if not reach:
        return 0.0, None

    def term(u: np.ndarray) -> np.ndarray:  # (g g')^2, with the scheme's own difference quotient
        return np.nan_to_num((g(u + h * g(u)) - g(u - h * g(u))) / (2 * h)) ** 2

    u = even = np.linspace(values.min() - reach, values.max() + reach, 1025)
    for _ in range(2):  # Refine the grid where g changes most.
        k = np.nan_to_num(np.diff(g(u)) ** 2 / np.diff(u)).argmax()
        steepest, near = u[k], u[max(k - 1, 0) : k + 3]
        u = np.union1d(u, np.linspace(near[0], near[-1], 300))
    mean = np.diff(u) @ term(u[1:]) / np.ptp(u)
    # The first step counts apart, as all paths start at the same values.
    mean += term(values_of(level.problem, level.modes.initial[..., None])).mean() / run.job.steps
    jumps = mean > _NARROW * np.quantile(term(even), 0.9)
    ratio = v / 2 * mean / np.nanmean(g(even) ** 2)
    return ratio, round(steepest, 1 - math.floor(math.log10(reach))) + 0.0 if jumps else None


def _jump_message(level: Level, u: float) -> str:
    return (
        f"the scheme milstein needs the derivative of g, and g = {level.problem.g!r} jumps near "
        f"u = {u:.5g}, or is too steep there for tau = {level.tau:g}. That throws paths far off. "
        "Use ee, which is the same step without the derivative"
    )


def refuse_jump(run: Run) -> list[str]:
    """Refuse a jump of g that the first step can reach."""
    for level in run.job.levels:
        if level.tau == run.job.tau and _applies(level):
            with np.errstate(all="ignore"):
                u0 = values_of(level.problem, level.modes.initial[..., None])
                ratio, jump = _ratio_and_jump(run, level, u0)
            if jump is not None and ratio > _REFUSED:
                raise ValueError(_jump_message(level, jump))
    return []


def check(run: Run) -> Iterator[str]:
    """Warn if the term with g' is too large, between the initial and the final states."""
    if not _applies(level := run.level):
        return
    states = np.concatenate([level.modes.initial[..., None], run.final], -1)
    ratio, jump = _ratio_and_jump(run, level, values_of(level.problem, states))
    if jump is not None and ratio > _TOO_LARGE_AT_JUMP:
        yield _jump_message(level, jump)
    elif ratio > _TOO_LARGE:
        yield (
            f"tau = {level.tau:g} is too long for the scheme milstein with g = {level.problem.g!r} "
            f"and n = {level.n}: the term with g' has {ratio:.2g} times the variance of the noise "
            f"that it should correct. Use ee, or a tau well below {level.tau / ratio:.2g}"
        )
