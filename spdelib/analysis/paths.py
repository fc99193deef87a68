"""Sample paths."""

from __future__ import annotations

import pickle
from dataclasses import dataclass
from functools import partial
from typing import Any, Unpack

import cloudpickle
import numpy as np

from ..engine.job import Options
from ..engine.settings import Settings
from ..equation import basis
from ..equation.problem import Problem
from ..equation.schemes import Scheme
from ..reading import inputs
from ..reading.functions import Pointwise
from ..reading.grammar import shown
from ..reading.inputs import Number


def _packed(function: Pointwise) -> bytes:
    try:
        return bytes(cloudpickle.dumps(function))
    except Exception:
        return b""


def _lost(name: str, *_: Any) -> None:
    raise TypeError(f"{name} did not survive pickling; give it again with problem.replace")


def _unpacked(name: str, packed: bytes) -> Any:
    try:
        return pickle.loads(packed)
    except Exception:  # its module may be gone
        return Pointwise(name, partial(_lost, name), 1)


@dataclass(frozen=True, repr=False)
class Paths:
    """Saved states of a simulation."""

    problem: Problem
    times: np.ndarray
    coefficients: np.ndarray  #: shape (times, samples, n[, n[, n]])

    def values(self, *axes: Any) -> np.ndarray:
        """u on the grid with these coordinates in x, y and z: shape (times, samples, len(x), ...).

        A single number in place of a list leaves its axis out.
        """
        p, u = self.problem, self.coefficients
        if len(axes) != p.dim:
            raise ValueError(f"values takes {p.dim} lists of coordinates, and got {len(axes)}")
        for axis in axes:
            x = np.asarray(axis, dtype=float)
            if not ((x >= 0) & (x <= p.length)).all():
                raise ValueError(f"points = {shown(axis)} must lie from 0 to {p.length:g}")
            size = 8.0 * x.size * (u.size / u.shape[2] + u.shape[2])
            inputs.require_memory(f"values at {x.size:,} points", size, "Use fewer points")
            matrix = basis.sines(u.shape[2], x.ravel(), p.length).reshape(*x.shape, u.shape[2])
            u = np.tensordot(u, matrix, (2, -1))
        return u

    def norms(self, order: float = 0) -> np.ndarray:
        """|(-A)^(order/2) u|, shape (times, samples): the L2 norm for 0, the H1 norm for 1."""
        weights = self.problem.eigenvalues(self.coefficients.shape[2]).ravel() ** order
        flat = self.coefficients.reshape(*self.coefficients.shape[:2], -1)
        return np.asarray(np.sqrt(np.einsum("tsi,tsi,i->ts", flat, flat, weights)))

    def __getstate__(self) -> dict[str, Any]:
        """Callables of the problem are packed apart, so that none can cost the numbers."""
        parts = {
            k: _packed(v) if isinstance(v, Pointwise) else v for k, v in vars(self.problem).items()
        }
        return {**vars(self), "problem": parts}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if isinstance(parts := state["problem"], dict):
            state = {**state, "problem": Problem.__new__(Problem)}
            vars(state["problem"]).update(
                {k: _unpacked(k, v) if isinstance(v, bytes) else v for k, v in parts.items()}
            )
        vars(self).update(state)

    def __repr__(self) -> str:
        return f"Paths(coefficients of shape {self.coefficients.shape}, T={self.times[-1]:g})"


def simulate(
    problem: Problem,
    n: Number = 100,
    tau: Number = 2**-6,
    T: Number = 1,
    samples: Number = 8,
    save_every: Number | None = None,
    *,
    scheme: str | Scheme = "ee",
    seed: Number = 0,
    workers: Number | None = None,
    precision: str = "double",
    **options: Unpack[Options],
) -> Paths:
    """Paths on [0, T]: the first and last state, and those at the multiples of `save_every`."""
    settings = Settings(samples, seed, workers, precision, options)
    level, T = settings.level(problem, n, tau, scheme), inputs.positive("T", T)
    every = steps = inputs.steps("T", T, "tau", level.tau)
    if save_every is not None:
        gap = inputs.positive("save_every", save_every)
        every = inputs.steps("save_every", gap, "tau", level.tau)
    saved, samples = -(-steps // every) + 1, inputs.count("samples", samples)
    inputs.require_memory(
        f"saving {saved:,} states of samples = {samples} with n = {level.n} in dim = {problem.dim}",
        8.0 * saved * (samples * level.n**problem.dim + 8),
        "Raise save_every, or lower n or samples",
    )
    marks = [*range(0, steps, every), steps]
    states = settings.states(settings.job([level], marks))
    return Paths(problem, np.array(marks) / steps * T, states)
