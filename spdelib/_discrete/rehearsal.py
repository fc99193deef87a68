"""Copies of a scheme that has `advance`, which step outside a run."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._equation.schemes import has_advance
from .blow_up import BlowUpError
from .chain import Chain
from .level import Level
from .step_parts import Stepper, spread
from .trial import Trial, private


class Rehearsal:
    """As a `Trial`: a copy of the scheme that steps with any F. The rest is the level's own."""

    def __init__(self, level: Level, samples: int = 1) -> None:
        lam = level.problem.eigenvalues(level.n)
        self.shape, scale = (*lam.shape, samples), spread(level.scheme, lam, level.tau)
        self.stepper = Stepper(
            level,
            private(level.scheme, shared=()),
            np.float64,
            scale,
            lambda y, t: np.broadcast_to(self._F(y), y.shape),
            lambda z, y, t: level.problem.strength * scale[..., None] * z,
        )

    def step(self, y: Any, F: Callable[[np.ndarray], Any], z: Any, t: float = 0.0) -> np.ndarray:
        """The state after y, where dW is z times the spread of q = 1."""
        state, self._F = np.full(self.shape, y, float), F
        self.stepper._move(state, np.full(self.shape, z, float), t)
        return state


def trial(level: Level, tau: float, samples: int = 1) -> Trial | Rehearsal:
    """A copy of the level's scheme for this step, in whichever form it is written."""
    if has_advance(level.scheme):
        return Rehearsal(level if tau == level.tau else replace(level, tau=tau), samples)
    return Trial(level.scheme, level.problem.eigenvalues(level.live), tau, samples)


def apart(level: Level) -> Level:
    """The level with a copy of its scheme, so that trials leave a user's random numbers alone."""
    twin = replace(level)
    vars(twin).update(vars(level), scheme=private(level.scheme, shared=()))
    return twin


def one_step(level: Level, y: Any = None, z: Any = 0.0) -> Chain:
    """A chain of one sample, after a step with these normals from y or else from the start."""
    chain = Chain(apart(level), level.tau, 1, np.float64)
    if y is not None:
        chain.y[...] = y
    with np.errstate(all="ignore"), contextlib.suppress(BlowUpError):  # the run will tell of that
        chain.move(z + np.zeros_like(chain.y), 0.0)
    return chain


def parts_used(level: Level) -> set[str]:
    """Those of `Step` that the scheme asks for at first; "explicit" for f outside a solver."""
    stepper = one_step(level)._stepper if has_advance(level.scheme) else None
    return stepper._used if stepper else set()
