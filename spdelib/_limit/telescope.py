"""A term of the telescoping sum in `ergodic_limit`, and a bound on those that are left out."""

from __future__ import annotations

from dataclasses import dataclass

# The fewest independent values behind any standard error. With so many, Student's 95% quantile is
# 2.04, near the normal 1.96; more would raise the least cost of every term.
REPLICATES = 32
_SURE = 2  # standard errors that turn an estimate into a bound, as in a 95% interval
# Standard errors added to a term before it is extrapolated, lest it be small by chance. More would
# be safer, and would need more samples for the same bound.
_PADDING = 1.0
# The slowest shrinking that is read from two terms. It keeps the sum of those to come finite, at
# 19 times the last, even if the two do not shrink at all.
_SLOWEST_RATIO = 0.95


@dataclass
class Term:
    """A mean that is being estimated. `kind` says what it corrects."""

    kind: str
    n: int
    tau: float
    value: float = 0.0
    stderr: float = 0.0
    samples: int = 0
    work: float = 0.0
    scatter: float = 0.0  #: the part of `stderr` that the samples show; the rest is for rare values

    def grow(self, factor: float) -> None:
        """Sample `factor` times as much in all."""
        raise NotImplementedError


def remainder(ladder: list[Term], ratio: float, sigmas: float = _PADDING) -> float:
    """A bound on the sum of the terms that would follow these, from the last two of them.

    Terms are taken to shrink by `ratio` each, or more slowly if they are seen to. Each counts
    as `sigmas` standard errors larger than its estimate.
    """
    before, last = (abs(term.value) + sigmas * term.stderr for term in ladder[-2:])
    least = abs(ladder[-1].value) - _SURE * ladder[-1].stderr
    most = abs(ladder[-2].value) + _SURE * ladder[-2].stderr
    if least > ratio * most:
        ratio = max(ratio, _SLOWEST_RATIO if least > _SLOWEST_RATIO * most else least / most)
    return max(last, ratio * before) * ratio / (1 - ratio)
