"""Warn if n leaves out the modes that matter most: those that A lets grow, or damps least."""

from collections.abc import Iterator

from .run import Run


def check(run: Run) -> Iterator[str]:
    p, n = run.level.problem, run.level.n
    if not run.auxiliary and (needed := p.linear_part.modes_needed(n)) > n:
        yield (
            f"n = {n} leaves out modes that operator = {p.operator!r} damps least or lets grow, so "
            f"the result and any estimate of its bias may be far off. Use an n well above {needed}"
        )
