"""Check a user's code by what it does on states from the run itself.

A block keeps a few of its states, and hands them in with what f, the scheme and phi made of them.
Whoever takes its work, from a worker or a checkpoint, asks the same questions of their own code.
The compiled path keeps fewer states, and adds a digest of the operations that it recorded.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..._discrete.chain import Chain
from ..._discrete.job import Job
from ..._discrete.level import Level
from ..._equation.schemes import has_advance
from ..compiled import screening

State = dict[str, np.ndarray]
ROOM = 2**14  # numbers in each collection, beside its extremes
PREFIX, TRACE = "witness", "trace"


class _Collection:
    """Rows that were offered: some from all times, and the most extreme by each of some scores."""

    def __init__(self, width: int) -> None:
        self.width = width  # the most rows to take from one offer
        self.rows: list[np.ndarray] = []
        self.extremes: dict[int, tuple[float, np.ndarray]] = {}
        self.offers, self.every = 0, 1

    def offer(self, row: Callable[[int], np.ndarray], *scores: np.ndarray) -> None:
        for k, score in enumerate(scores):
            best = int(score.argmax())
            if k not in self.extremes or score[best] > self.extremes[k][0]:
                self.extremes[k] = (score[best], row(best))
        if self.offers % self.every == 0:
            first = row(0)
            room = min(256, max(2, ROOM // first.size))
            self.rows += [first, *map(row, range(1, min(len(scores[0]), room // 2, self.width)))]
            if len(self.rows) > room:
                self.rows, self.every = self.rows[::2], 2 * self.every
        self.offers += 1

    def array(self) -> np.ndarray:
        return np.array([*self.rows, *(row for _, row in self.extremes.values())])


class Witness:
    """What a block keeps of the slice of work that it is doing."""

    def __init__(self) -> None:
        self.kept: dict[str, _Collection] = {}
        self.traces: dict[int, str] = {}  #: by level

    def step(self, k: int, chain: Chain, z: np.ndarray, t: float) -> None:
        """Level k is about to step from time t with the increments z."""
        y, flat = chain.y, chain.y.reshape(-1, chain.y.shape[-1])
        self.kept.setdefault(f"step {k}", _Collection(2)).offer(
            lambda s: np.stack([y[..., s], z[chain.modes][..., s], np.full(y.shape[:-1], t)]),
            *(np.einsum("is,is->s", flat, flat), flat[0], -flat[0]),
        )

    def look(self, k: int, y: np.ndarray, values: np.ndarray) -> None:
        """The test functions had these values on level k."""
        flat = y.reshape(len(y), -1)
        size = np.einsum("si,si->s", flat, flat)
        self.kept.setdefault(f"look {k}", _Collection(128)).offer(
            lambda s: y[s].copy(), size, -size, *values, *-values
        )

    def statement(self, job: Job, earlier: State) -> State:
        """These states and some from earlier slices, with their answers."""
        result = {name: array for name, array in earlier.items() if name.startswith(TRACE)}
        result |= {f"{TRACE} {k}": np.array(digest) for k, digest in self.traces.items() if digest}
        names = {
            *self.kept,
            *(name[len(PREFIX) + 1 :] for name in earlier if name.startswith(PREFIX)),
        }
        for name in names:
            parts = [self.kept[name].array()] if name in self.kept else []
            if (old := earlier.get(f"{PREFIX} {name}")) is not None:
                order = np.argsort(np.square(old.reshape(len(old), -1)).sum(1))
                parts.append(old[np.union1d(order[::2], order[-1:])] if parts else old)
            result[f"{PREFIX} {name}"] = states = np.concatenate(parts)
            result[f"answer {name}"] = _answer(job, name, states)
        return result


def _on_plain_rule(level: Level) -> Level:
    """Answers are compared with those of any version, so they take no quicker rule."""
    twin = replace(level)
    vars(twin).update(vars(level), grid=level.points(level.live))
    return twin


def _answer(job: Job, name: str, states: np.ndarray) -> np.ndarray:
    """A row for each function: F and the change over a step, or each phi. Always in float64."""
    kind, k = name.split()
    level = _on_plain_rule(job.levels[int(k)])
    if kind == "look":
        return np.array([level.measure(phi, states) for phi in job.phis])
    times = states.reshape(len(states), -1)[:, -1]
    with contextlib.suppress(*([Exception] if has_advance(level.scheme) else [])):
        return _steps(job, level, states, times)
    return _step(job, level, states, 0.0)  # it may count on a memory of all the steps before


def _steps(job: Job, level: Level, states: np.ndarray, times: np.ndarray) -> np.ndarray:
    if "t" in (*level.problem.f.variables, *level.problem.g.variables):  # a step has one time
        return np.hstack([_step(job, level, states[times == t], t) for t in np.unique(times)])
    return _step(job, level, states, 0.0)


def _step(job: Job, level: Level, states: np.ndarray, t: float) -> np.ndarray:
    y, z, _ = np.moveaxis(states, 0, -1)
    chain = Chain(level, job.tau, len(states), np.float64)
    chain.y[...] = y
    chain.F.begin(t)
    drift = chain.F(chain.y).copy()
    chain.step(z, False, t)
    blur = np.broadcast_to(0 if chain.blur is None else chain.blur, y.shape)
    return np.array([drift, chain.y - y, blur]).reshape(3, -1)


def agrees(job: Job, state: State) -> bool:
    """Whether the code of this process gives the answers in a block's state."""
    for k, level in enumerate(job.levels):
        if (trace := state.get(f"{TRACE} {k}")) is not None:
            if str(trace) != screening.of_level(level):
                return False
    for name in (name[len(PREFIX) + 1 :] for name in state if name.startswith(PREFIX)):
        theirs: Any = state[f"answer {name}"]
        try:
            with np.errstate(all="ignore"):
                ours = _answer(job, name, state[f"{PREFIX} {name}"])
        except Exception:  # theirs raised none
            return False
        if name.startswith("look") and ours.shape == theirs.shape:  # a formula is in the key
            ours, theirs = (one[[not phi.typed for phi in job.phis]] for one in (ours, theirs))
        floor = 1e-12 * np.abs(np.nan_to_num(theirs, posinf=0, neginf=0)).max(1, keepdims=True)
        if ours.shape != theirs.shape or not np.isclose(ours, theirs, 1e-9, floor, True).all():
            return False
    return True
