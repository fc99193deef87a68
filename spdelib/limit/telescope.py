"""A term of the telescoping sum in `ergodic_limit`, and a bound on those that are left out."""

from __future__ import annotations

from dataclasses import dataclass

REPLICATES = 32  # the fewest independent values behind any standard error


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


def remainder(ladder: list[Term], ratio: float, sigmas: float = 1.0) -> float:
    """A bound on the sum of the terms that would follow these, from the last two of them.

    Terms are taken to shrink by `ratio` each, or more slowly if they are seen to. Each counts
    as `sigmas` standard errors larger than its estimate.
    """
    before, last = (abs(term.value) + sigmas * term.stderr for term in ladder[-2:])
    least = abs(ladder[-1].value) - 2 * ladder[-1].stderr
    most = abs(ladder[-2].value) + 2 * ladder[-2].stderr
    if least > ratio * most:
        ratio = max(ratio, 0.95 if least > 0.95 * most else least / most)
    return max(last, ratio * before) * ratio / (1 - ratio)
