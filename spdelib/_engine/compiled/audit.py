"""Compare the records of a user's code with that code, on states of the run itself."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..._discrete.blow_up import CompiledMismatch, InspectedBackend
from ..._discrete.chain import Chain
from ..._discrete.job import Job
from ..._discrete.trial import trial
from ..._equation.schemes import has_user_step
from ..._reading.formula import Formula
from ..._reading.functions import Pointwise
from . import screening
from .symbols import Untraceable

GROWTH, LONGEST = 8, 4096  # audits come at steps 1, 8, 64, ..., then this far apart, and last
SAMPLES = 4  # the largest of a block, which are the furthest from the probes of the screening
TOLERANCE = 1e-9  # a record's powers are products, and may differ by round-off


def _compare(call: Callable[..., Any], trace: Callable[..., Any], *arrays: np.ndarray) -> None:
    try:
        truth = call(*(array.copy() for array in arrays))
        values, _ = screening.traced(trace, *arrays)
    except (Exception, Untraceable) as error:  # if it is the code's own, NumPy's path will meet it
        raise CompiledMismatch from error
    floor = TOLERANCE * np.abs(truth[np.isfinite(truth)]).max(initial=0)
    if not np.allclose(values, truth, TOLERANCE, floor, equal_nan=True):
        raise CompiledMismatch


def _function(
    recorded: set[str],
    name: str,
    function: Formula | Pointwise,
    given: list[np.ndarray],
    values: np.ndarray,
) -> None:
    if name in recorded:
        columns = (array.reshape(-1, 1) for array in given)
        _compare(function, partial(screening.apply, function), *columns)


class Audit:
    """The audits of one level of a block."""

    def __init__(self, chain: Chain, job: Job, functions: set[str], scheme: bool) -> None:
        self.chain, level = chain, chain.level
        self.last = job.steps // chain.stride
        self.samples = min(SAMPLES, chain.y.shape[-1])
        backend = InspectedBackend(partial(_function, functions))
        self.twin = Chain(level, job.tau, self.samples, np.float64, backend)
        self.copy = trial(level, level.tau) if scheme else None

    @classmethod
    def of(
        cls, chain: Chain, job: Job, traceable: Callable[[Any], str], recordable: bool
    ) -> Audit | None:
        """None if no code of the user's is recorded."""
        p, scheme = chain.level.problem, chain.level.scheme
        pairs = {"f": p.f, "g": p.g}.items()
        functions = {name for name, h in pairs if isinstance(h, Pointwise) and traceable(h)}
        own = recordable and has_user_step(scheme)
        return cls(chain, job, functions, own) if functions or own else None

    def after(self, step: int) -> int:
        """The first step after this one that is audited. A pause does not move it."""
        due = 1
        while due <= step:
            due = min(due * GROWTH, (step // LONGEST + 1) * LONGEST)
        return min(due, self.last) if step < self.last else due

    def __call__(self, z: np.ndarray, step: int) -> int:
        """The level is about to take this step, with the increments z. Return the next audit."""
        y, twin = self.chain.y, self.twin
        largest = np.argsort(np.square(y).reshape(-1, y.shape[-1]).sum(0))[-self.samples :]
        twin.y[...], t = y[..., largest], (step - 1) * twin.level.tau
        w = twin.noise(z[twin.modes][..., largest], twin.y, t)
        twin.F.begin_step(t)
        drift = twin.F(twin.y)
        if self.copy:
            advance = partial(
                screening.trial_step, self.copy, lambda v: drift[..., -1:] + np.sin(v), t
            )
            noise = z[twin.modes][..., largest] if twin.adapter else w
            _compare(advance, advance, twin.y[..., -1:], noise[..., -1:])
        return self.after(step)
