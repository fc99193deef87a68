"""Copies of a scheme, so that what it keeps in itself belongs to one level of one block."""

from __future__ import annotations

import copy
import random
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

Kind = TypeVar("Kind")
GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)


def private(scheme: Kind, shared: tuple[type, ...] = GENERATORS) -> Kind:
    """A deep copy. By default it shares a random generator, whose copies would all draw alike."""
    same = {id(value): value for value in vars(scheme).values() if isinstance(value, shared)}
    try:
        return copy.deepcopy(scheme, same)
    except (TypeError, copy.Error):  # it holds a module, a lock or an open file
        twin = copy.copy(scheme)
        arrays = {k: v.copy() for k, v in vars(twin).items() if isinstance(v, np.ndarray)}
        vars(twin).update(arrays)
        return twin


class Trial:
    """A copy of a scheme that steps outside a run, on arrays of a run's shape: samples last."""

    def __init__(self, scheme: Any, lam: np.ndarray, tau: float, samples: int = 1) -> None:
        self.scheme, self.shape = private(scheme, shared=()), (*lam.shape, samples)
        self.c = {
            name: np.repeat(np.asarray(array, float)[..., None], samples, -1)
            for name, array in self.scheme.coefficients(lam, tau).items()
        }

    def step(self, y: Any, F: Callable[[np.ndarray], Any], z: Any) -> np.ndarray:
        """The state after y, for the noise z. As in a run, F overwrites its last result."""
        state, buffer = np.full(self.shape, y, float), np.empty(self.shape)

        def drift(v: np.ndarray) -> np.ndarray:
            buffer[...] = F(v)
            return buffer

        made = self.scheme.step(self.c, state, drift, np.full(self.shape, z * self.c["spread"]))
        if np.shape(made) == self.shape and (state == y).all() and (made != state).any():
            raise ValueError(
                f"the step of the scheme {type(self.scheme).__name__} returns a new array, which "
                "is not used. Write the next state into y, as in y[...] = c['decay']*(y + w)"
            )
        return state
