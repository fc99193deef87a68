"""Open the pickles of a `Level` or a `Job` that an earlier release made.

Such a pickle imports an old path, and `old_interfaces` then gives the two classes these functions
as their `__setstate__`. What an old level had computed is dropped, and computed again on first use.
"""

from dataclasses import fields
from typing import Any

from .._discrete.job import Job
from .._discrete.level import Clock, Level
from .._reading.formula import Formula
from .._reading.functions import Pointwise

CLOCK = {"_since": "start", "until": "end", "nudge": "shift", "instants": "instants"}
_NOISE = {"q": "q", "_variances": "variances", "_covariance": "covariance"}
_JOB = {"marks": "output_steps", "mixers": "noise_roots", "sources": "root_index"}
_JOB |= {"_start": "start", "_given": "requested_levels", "last": "final_states"}


class Dropped:
    """Stands in for any private class of which an old level had computed an instance."""

    def __new__(cls, *_: Any) -> "Dropped":
        return super().__new__(cls)


def _lost_covariance(*_: Any) -> None:
    raise TypeError("the pickle of this level lacks its covariance; give it with problem.replace")


def restore_level(level: Level, state: dict[str, Any]) -> None:
    if "clock" in state:
        return vars(level).update(state)
    vars(level).update({f.name: state.get(f.name, f.default) for f in fields(Level)})
    vars(level)["clock"] = Clock(**{new: state[old] for old, new in CLOCK.items() if old in state})
    # A release pickled the values of the noise, and a formula 0 in place of a callable covariance.
    vars(level.modes).update({new: state[old] for old, new in _NOISE.items() if old in state})
    if isinstance(kernel := level.problem.covariance, Formula) and not kernel.variables:
        vars(level.problem)["covariance"] = Pointwise("covariance", _lost_covariance)


def restore_job(job: Job, state: dict[str, Any]) -> None:
    if "marks" in state:
        levels = state["levels"]
        vars(job).update(backend="", final_states=[], requested_levels=levels)
        vars(job).update(noise_roots=[], root_index=[None] * len(levels))
        for phi in state["phis"]:
            vars(phi).setdefault("typed", isinstance(phi.function, Formula))
        state = {_JOB.get(name, name): value for name, value in state.items() if name != "engine"}
    vars(job).update(state)
