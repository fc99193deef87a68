"""Trial steps, which find out what a scheme does by stepping a copy of it outside any run.

`trial` returns such a copy for either form of scheme. Its method `step(y, F, z)` takes any state,
drift and normals, as arrays with the samples last, and returns the next state.
"""

import copy
import math
import random
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._equation import basis
from .._equation.schemes import Scheme, built_in, has_advance
from .adapter import AdvanceAdapter, unit_deviation
from .level import Level

GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
_ROUND_OFF = 1e-12  # Two factors of at most 1 that differ by less than this count as equal.


def copy_scheme(scheme: Scheme, shared: tuple[type, ...] = GENERATORS) -> Scheme:
    """Copy a scheme deeply, so that any state in it belongs to one level of one block.

    Attributes of the `shared` types are not copied. Copies of a random generator would all draw
    the same numbers.
    """
    same = {id(value): value for value in vars(scheme).values() if isinstance(value, shared)}
    try:
        return copy.deepcopy(scheme, same)
    except (TypeError, copy.Error):  # The scheme holds a module, a lock or an open file.
        result = copy.copy(scheme)
        arrays = {k: v.copy() for k, v in vars(result).items() if isinstance(v, np.ndarray)}
        vars(result).update(arrays)
        return result


class CoefficientTrial:
    """A copy of a scheme with `coefficients`, for any eigenvalues and step."""

    def __init__(self, scheme: Scheme, lam: np.ndarray, tau: float, samples: int = 1) -> None:
        self.scheme, self.shape = copy_scheme(scheme, shared=()), (*lam.shape, samples)
        self.c = {
            name: np.repeat(np.asarray(array, float)[..., None], samples, -1)
            for name, array in self.scheme.coefficients(lam, tau).items()
        }
        self.code = [self.scheme, self.c]  #: Everything that a step may read or change.

    def step(self, y: Any, F: Callable[[np.ndarray], Any], z: Any, t: float = 0.0) -> np.ndarray:
        """Return the state after y, for q = 1. As in a run, F overwrites its last result."""
        state, buffer = np.full(self.shape, y, float), np.empty(self.shape)

        def drift(v: np.ndarray) -> np.ndarray:
            buffer[...] = F(v)
            return buffer

        w = np.full(self.shape, z * self.c["spread"])
        result: Any = self.scheme.step(self.c, state, drift, w)  # type: ignore[func-returns-value]
        if np.shape(result) == self.shape and (state == y).all() and (result != state).any():
            raise ValueError(
                f"the step of the scheme {type(self.scheme).__name__} returns a new array, which "
                "is not used. Write the next state into y, as in y[...] = c['decay']*(y + w)"
            )
        return state


class AdvanceTrial:
    """A copy of a scheme with `advance`. All of its `Step` but F and the noise is the level's."""

    def __init__(self, level: Level, samples: int = 1) -> None:
        lam, self.scheme = level.problem.eigenvalues(level.n), copy_scheme(level.scheme, shared=())
        self.shape, scale = (*lam.shape, samples), unit_deviation(level.scheme, lam, level.tau)
        self.adapter = AdvanceAdapter(
            level,
            self.scheme,
            np.float64,
            scale,
            lambda y, t: np.broadcast_to(self._F(y), y.shape),
            lambda z, y, t: level.problem.strength * scale[..., None] * z,
        )
        self.code: list[Any] = [self.scheme]

    def step(self, y: Any, F: Callable[[np.ndarray], Any], z: Any, t: float = 0.0) -> np.ndarray:
        """Return the state after y, for q = 1, in the step that starts at the elapsed time t."""
        state, self._F = np.full(self.shape, y, float), F
        self.adapter.move(state, np.full(self.shape, z, float), t)
        return state


Trial = CoefficientTrial | AdvanceTrial


def trial(level: Level, tau: float, samples: int = 1) -> Trial:
    """Return a copy of the level's scheme that takes trial steps of length tau."""
    if has_advance(level.scheme):
        return AdvanceTrial(level if tau == level.tau else replace(level, tau=tau), samples)
    lam = level.problem.eigenvalues(level.modes.active)
    return CoefficientTrial(level.scheme, lam, tau, samples)


def convolution_rates(scheme: Scheme, lam: np.ndarray, tau: float) -> np.ndarray | None:
    """Return the rates r in a user's stochastic convolution, or None if they are lam.

    A scheme with `coefficients` may solve the linear part exactly for another operator than A. Its
    decay factor is then exp(-r tau), which shows in that two steps decay as one double step does.
    """
    if built_in(scheme) or has_advance(scheme):
        return None
    with np.errstate(all="ignore"):
        trials = (CoefficientTrial(scheme, lam, h) for h in (tau, 2 * tau))
        single, double = (one.step(1, lambda _: 0.0, 0)[..., 0] for one in trials)
        if np.allclose(single, np.exp(-lam * tau), 0, _ROUND_OFF):
            return None
        if (single < 0).any() or not np.allclose(single**2, double, 0, _ROUND_OFF):
            return None
    return -np.log(np.maximum(single, np.finfo(float).tiny)) / tau


def with_true_cutoff(level: Level) -> Level:
    """Return the level, with all modes active if its scheme inherits a `cutoff` that is false.

    A subclass of `ee` inherits the claim that high modes vanish in a step, but may well keep them.
    """
    scheme = level.scheme
    declares = next(kind for kind in type(scheme).__mro__ if "cutoff" in vars(kind))
    inherited = declares.__module__ == Scheme.__module__ and "cutoff" not in vars(scheme)
    if built_in(scheme) or not inherited or level.modes.active == level.n:
        return level
    lam = level.problem.eigenvalues(level.n)
    with np.errstate(all="ignore"):
        beyond = CoefficientTrial(scheme, lam, level.tau).step(1, np.ones_like, 1)
    beyond[basis.first(level.modes.active, lam.ndim)] = 0
    if np.abs(beyond).max() < _ROUND_OFF:
        return level
    scheme = copy_scheme(scheme)
    vars(scheme).update(cutoff=math.inf)
    return replace(level, scheme=scheme)
