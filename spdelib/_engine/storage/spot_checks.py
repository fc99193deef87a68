"""Check a user's code by what it does on states from the run itself.

No reading of code finds all that it depends on. So a block keeps a few of its states, and hands
them in with the results of f, the scheme and phi on them. Whoever takes the block's work, from a
worker or from a checkpoint, computes those results again with their own code, and compares. The
compiled path keeps fewer states, and adds a digest of the operations that it traced.
"""

import contextlib
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..._discrete.chain import Chain
from ..._discrete.job import Job
from ..._discrete.level import Level, patched
from ..._equation.schemes import has_advance
from ...core.loop import Stepper
from ..compiled import screening

State = dict[str, np.ndarray]
"""All that is needed to go on with a block; see `checkpoint` for its entries."""

ROOM = 2**14  # A collection holds about so many numbers, apart from its extremes.
PREFIX, TRACE = "witness", "trace"  # These begin the names of arrays in a checkpoint.


class _Collection:
    """Keeps some of the rows that it is offered: a few from all times, and the extreme ones."""

    def __init__(self, width: int) -> None:
        self.width = width  # This is the most rows that it takes from one offer.
        self.rows: list[np.ndarray] = []
        self.extremes: dict[int, tuple[float, np.ndarray]] = {}
        self.offers, self.every = 0, 1

    def offer(self, row: Callable[[int], np.ndarray], *scores: np.ndarray) -> None:
        """Offer `row(s)` for each sample s. The sample with the highest of each score is kept."""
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


class SpotChecks:
    """The states that a block keeps between two pauses."""

    def __init__(self) -> None:
        self.kept: dict[str, _Collection] = {}
        self.traces: dict[int, str] = {}  #: The digest of the traced code of each level.

    def watching(self, k: int, chain: Chain) -> Stepper:
        """Return a stepper for the loop that shows level k to `before_step`, and then moves it."""

        def advance(z: np.ndarray, step: int) -> None:
            self.before_step(k, chain, z, (step - chain.stride) * chain.fine)
            chain.advance(z, step)

        return SimpleNamespace(stride=chain.stride, advance=advance)

    def before_step(self, k: int, chain: Chain, z: np.ndarray, t: float) -> None:
        """Keep some states of level k, which is about to step from time t with the normals z."""
        y, flat = chain.y, chain.y.reshape(-1, chain.y.shape[-1])
        self.kept.setdefault(f"step {k}", _Collection(2)).offer(
            lambda s: np.stack([y[..., s], z[chain.modes][..., s], np.full(y.shape[:-1], t)]),
            *(np.einsum("is,is->s", flat, flat), flat[0], -flat[0]),
        )

    def after_phi(self, k: int, y: np.ndarray, values: np.ndarray) -> None:
        """Keep some states of level k, on which the test functions had these values."""
        flat = y.reshape(len(y), -1)
        size = np.einsum("si,si->s", flat, flat)
        self.kept.setdefault(f"look {k}", _Collection(128)).offer(
            lambda s: y[s].copy(), size, -size, *values, *-values
        )

    def summary(self, job: Job, earlier: State) -> State:
        """Return the kept states and some from the `earlier` state, with their results."""
        result = {name: array for name, array in earlier.items() if name.startswith(TRACE)}
        result |= {f"{TRACE} {k}": np.array(digest) for k, digest in self.traces.items() if digest}
        names = {
            *self.kept,
            *(name[len(PREFIX) + 1 :] for name in earlier if name.startswith(PREFIX)),
        }
        for name in sorted(names):
            parts = [self.kept[name].array()] if name in self.kept else []
            if (old := earlier.get(f"{PREFIX} {name}")) is not None:
                order = np.argsort(np.square(old.reshape(len(old), -1)).sum(1))
                parts.append(old[np.union1d(order[::2], order[-1:])] if parts else old)
            result[f"{PREFIX} {name}"] = states = np.concatenate(parts)
            result[f"answer {name}"] = _answer(job, name, states)
        return result


def _answer(job: Job, name: str, states: np.ndarray) -> np.ndarray:
    """Return the results on these states in float64: rows for F and the step, or for each phi."""
    kind, k = name.split()
    level = job.levels[int(k)]
    # Results are compared with those of any release, so a given grid keeps quicker rules out.
    grid = level.quadrature.points(level.modes.active)
    level = patched(level, quadrature=patched(level.quadrature, grid=grid))
    if kind == "look":
        return np.array([level.field.measure(phi, states) for phi in job.phis])
    times = states.reshape(len(states), -1)[:, -1]
    with contextlib.suppress(*([Exception] if has_advance(level.scheme) else [])):
        return _steps(job, level, states, times)
    return _step(job, level, states, 0.0)  # `advance` may rely on its memory of earlier steps.


def _steps(job: Job, level: Level, states: np.ndarray, times: np.ndarray) -> np.ndarray:
    if "t" in (*level.problem.f.variables, *level.problem.g.variables):  # One step has one time.
        return np.hstack([_step(job, level, states[times == t], t) for t in np.unique(times)])
    return _step(job, level, states, 0.0)


def _step(job: Job, level: Level, states: np.ndarray, t: float) -> np.ndarray:
    y, z, _ = np.moveaxis(states, 0, -1)
    chain = Chain(level, job.tau, len(states), np.float64)
    chain.y[...] = y
    chain.F.begin_step(t)
    drift = chain.F(chain.y).copy()
    chain.move(z[chain.modes], t)
    blur = np.broadcast_to(0 if chain.blur is None else chain.blur, y.shape)
    return np.array([drift, chain.y - y, blur]).reshape(3, -1)


def agrees(job: Job, state: State) -> bool:
    """Tell whether the code of this process gives the results that a block's state holds."""
    for k, level in enumerate(job.levels):
        if (trace := state.get(f"{TRACE} {k}")) is not None:
            if str(trace) != screening.of_level(level):
                return False
    for name in (name[len(PREFIX) + 1 :] for name in state if name.startswith(PREFIX)):
        theirs: Any = state[f"answer {name}"]
        try:
            with np.errstate(all="ignore"):
                ours = _answer(job, name, state[f"{PREFIX} {name}"])
        except Exception:  # The code that made the state raised no error.
            return False
        if name.startswith("look") and ours.shape == theirs.shape:  # A formula is in the key.
            ours, theirs = (one[[not phi.typed for phi in job.phis]] for one in (ours, theirs))
        floor = 1e-12 * np.abs(np.nan_to_num(theirs, posinf=0, neginf=0)).max(1, keepdims=True)
        if ours.shape != theirs.shape or not np.isclose(ours, theirs, 1e-9, floor, True).all():
            return False
    return True
