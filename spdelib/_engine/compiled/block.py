"""Advance a block of samples by a schedule of kernels, in place of the loop of the NumPy path.

The state, the observers and the errors are those of `Block`. For each level, a second chain takes
one step on symbols, and the trace of that step goes into the schedule. Whatever cannot be traced is
done by the NumPy code of `Block`, which the schedule calls at the right steps.
"""

import bisect
import itertools
import math
import time
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from ..._discrete.blow_up import CompiledMismatch, NotFinite
from ..._discrete.chain import Chain
from ..._discrete.job import PRECISIONS, Job
from ..._discrete.level import Level
from ..._discrete.probes import Probe
from ..._discrete.terms import Drift
from ..._equation.schemes import has_user_step
from ..._reading.functions import Pointwise
from ..._reading.observables import Observable
from ...core import loop
from ...core.noise import IncrementSum
from ..block import Block
from ..coupling import Increments, Summation
from ..storage.spot_checks import State
from . import normals, screening
from .schedule import ONCE, Buffer, Handler, Schedule, Tiles, aligned
from .symbols import TracedStep, Untraceable, constant, node_of
from .tracing import TracedField, Tracing, step_number, symbol_of
from .writer import Writer

SPOT_CHECK_PERIOD = 256  # If a digest covers the user's code, spot checks see one step in so many.


class CompiledDrift(Drift):
    """Computes F with kernels, on arrays, for a scheme whose step cannot be traced."""

    def __init__(self, level: Level, y: np.ndarray, tiles: Tiles, backend: Tracing) -> None:
        dtype = tiles.dtype.type
        super().__init__(level, level.modes.active, 1, dtype)
        self.y, self.F, self.time = map(tiles.padded, (y, y.astype(dtype), np.zeros(tiles.samples)))
        traced = Drift(level, level.modes.active, 1, dtype, backend)
        traced.times = itertools.repeat(symbol_of(tiles.over(self.time)))
        F = traced.untamed(symbol_of(tiles.over(self.y)))
        self.schedule, self.calls = Schedule(), itertools.count()
        Writer(self.schedule, tiles, 1, 1).store(node_of(F), tiles.over(self.F))
        self.schedule.start(0)

    def untamed(self, y: np.ndarray) -> np.ndarray:
        self.y[...], self.time[...] = y, next(self.times)
        self.schedule.run(call := next(self.calls), call + 1)
        return self.F


class _StoredDrift(Drift):
    """F on symbols. A buffer keeps its latest value, for a control variate and the next step."""

    def __init__(self, level: Level, y: np.ndarray, tiles: Tiles, backend: Tracing) -> None:
        super().__init__(level, level.modes.active, 1, tiles.dtype.type, backend)
        self.buffer = tiles.over(tiles.padded(y.astype(tiles.dtype)))
        self.precomputed = symbol_of(self.buffer)

    def update(self, writer: Writer, state: Buffer) -> Buffer:
        """Add the calls that put the untamed F of the state in the buffer, and return that."""
        writer.store(node_of(self.untamed(symbol_of(state))), self.buffer)
        return self.buffer

    def precompute(self, y: np.ndarray) -> np.ndarray:
        return symbol_of(self.buffer)


def _observing(observers: list[loop.Observer]) -> Handler:
    """Return a handler that calls the observers that are due, and says when the next one is."""
    rising = [one.steps if isinstance(one.steps, range) else list(one.steps) for one in observers]

    def handler(step: int) -> int:
        loop.observe(observers, step)
        later = ((steps, bisect.bisect_right(steps, step)) for steps in rising)
        return min((steps[k] for steps, k in later if k < len(steps)), default=ONCE)

    return handler


class CompiledBlock(Block):
    """A `Block` whose arrays have room for whole tiles, and whose steps are taken by kernels."""

    def __init__(self, job: Job, index: int) -> None:
        super().__init__(job, index)
        self.tiles = Tiles(self.samples, PRECISIONS[job.precision], job.dim == 1)
        self.bits, self.backend = np.zeros(4, np.uint64), Tracing()  # `bits` is the state of SFC64.
        self.pair = aligned((2, *self.shape), np.float32)  # The normals of an odd and an even step.
        self.sums = self.tiles.padded(self.sums)
        for total, *_ in self.noise_sums:
            total.sum = self.tiles.padded(total.sum)

    def _advance(self, deadline: float) -> None:
        """Run the schedule in stretches of steps, which grow until one takes 10 ms or more."""
        if self.step == 0:
            loop.observe([*self.time_averages.values(), *self.recorders], 0)
        self.bits[:], stretch = self.generator.state["state"]["state"], 2
        (schedule := self._schedule()).start(self.step)
        while True:
            began, stop = time.monotonic(), min(self.step + stretch, self.job.steps)
            schedule.run(self.step, stop)
            self.step, now = stop, time.monotonic()
            if stop == self.job.steps or (now >= deadline and self._may_pause()):
                break
            stretch *= 4 if now - began < 0.01 else 1
        self.generator.state = {**self.generator.state, "state": {"state": self.bits.copy()}}

    def save(self) -> State:
        """Return copies of the arrays, which leave out the padding."""
        return {name: np.array(array) for name, array in super().save().items()}

    def _schedule(self) -> Schedule:
        """Return the loop of `core.loop.run` as a schedule: normals, sums, steps and observers."""
        schedule, pair = Schedule(), self.pair.reshape(2, -1)
        schedule.group(1, 2)
        # The spare lanes of the last active mode read on into the normals that follow.
        used = self.active * math.prod(self.shape[1:]) + self.tiles.lanes
        normals.draw(schedule, self.bits, pair, min(used, pair.shape[1]))
        for summation in self.noise_sums:
            self._add_summation(schedule, summation)
        traced = {k: self._add_level(schedule, k) for k in self.sources}
        averages = self.time_averages.items()
        untraced = [each for k, each in averages if not self._add_average(schedule, traced, k)]
        schedule.python(1, 1, _observing([*untraced, *self.recorders]))
        return schedule

    def _increments(self, source: IncrementSum | None, step: int) -> np.ndarray:
        """Return the array of a sum of normals, or for the source None, the step's own normals."""
        return source.sum if source else self.pair[1 - step % 2]

    def _traced_increments(self, source: IncrementSum | None, modes: tuple[slice, ...]) -> Any:
        """Return the symbol for these modes of `_increments`, at any step."""
        odd = 0 if source else -self.pair.strides[0]
        return symbol_of(self.tiles.over(self._increments(source, 0), odd).cut(modes))

    def _add_summation(self, schedule: Schedule, summation: Summation) -> None:
        """Add the work of `Summation.update`. NumPy does it for the root of a covariance."""
        total, stride, source, shorter = summation
        if not isinstance(total, Increments):
            return schedule.python(1, 1, lambda step: total.add(self._increments(None, step), True))
        target, z = self.tiles.over(total.sum), self._traced_increments(source, total.modes)
        Writer(schedule, self.tiles, shorter, stride).store(constant(0.0), target)
        old = symbol_of(target) if total.decay is None else symbol_of(target) * total.decay[..., :1]
        Writer(schedule, self.tiles, shorter, shorter).store((old + z).node, target)

    def _add_level(self, schedule: Schedule, k: int) -> Chain | None:
        """Add the spot checks, the audits and the steps of level k.

        Return a chain whose y is the symbol of the state, or None if NumPy must take the steps.
        """
        chain, z = self.chains[k], partial(self._increments, self.sources[k])
        level, stride, p = chain.level, chain.stride, chain.level.problem

        def numpy_step(step: int) -> None:
            chain.advance(z(step), step)

        if spot_checks := self.view.spot_checks:
            spot_checks.traces[k] = screening.of_level(level)
            period, tau = stride * (SPOT_CHECK_PERIOD if spot_checks.traces[k] else 1), self.job.tau
            check = partial(spot_checks.before_step, k, chain)
            schedule.python(stride, period, lambda step: check(z(step), (step - stride) * tau))
        traceable = bool(screening.of_scheme(level))
        callables = {name: h for name, h in (("f", p.f), ("g", p.g)) if isinstance(h, Pointwise)}
        functions = {name for name, h in callables.items() if self.backend.traceable(h)}
        if (scheme := traceable and has_user_step(level.scheme)) or functions:
            audit = screening.Audit(chain, self.job.steps // stride, functions, scheme)
            first = stride * audit.next_after(self.step // stride)
            schedule.python(first, stride, lambda step: stride * audit(z(step), step // stride))
        if traceable:
            with suppress(Untraceable):
                return self._add_traced_steps(schedule, k, numpy_step)
        chain.F = CompiledDrift(level, chain.y, self.tiles, self.backend)
        schedule.python(stride, stride, numpy_step)
        return None

    def _add_traced_steps(self, schedule: Schedule, k: int, numpy_step: Handler) -> Chain:
        """Trace a step of level k and add it. `Untraceable` is raised before anything is added."""
        chain, tiles = self.chains[k], self.tiles
        level, stride, y = chain.level, chain.stride, tiles.padded(chain.y)
        traced = Chain(level, self.job.tau, 1, chain.dtype, self.backend)
        traced.y = next_state = symbol_of(state := tiles.over(y))  # `move` changes it in place.
        if traced.adapter:
            traced.adapter = TracedStep(traced.adapter)  # type: ignore[assignment]
        # The modes that a chain drops still act on its first F, so NumPy takes that step.
        drops_modes = level.modes.active < level.n
        if stores_drift := level.control and not drops_modes:
            traced.F = drift = _StoredDrift(level, y, tiles, self.backend)
        z = self._traced_increments(self.sources[k], chain.modes)
        traced.move(z, (step_number() - stride) * self.job.tau)
        chain.y, traced.y, buffers = y, symbol_of(state), [state]

        def alarm(step: int) -> None:
            """Raise if a real sample has blown up. If only a spare lane has, go on."""
            if not chain.finite:
                raise NotFinite(level, step)
            for buffer in buffers:
                tiles.reset_spare_lanes(buffer)

        if drops_modes:
            schedule.python(stride, ONCE, numpy_step)
        if stores_drift:
            buffers.append(drift.update(Writer(schedule, tiles, self.step + 1, ONCE), state))
        writer = Writer(schedule, tiles, stride * (1 + drops_modes), stride)
        fused = not (has_user_step(level.scheme) or level.problem.affine)
        writer.store(next_state.node, state, fused)
        if stores_drift:
            drift.update(writer, state)
        writer.watch(state.cut((slice(1),) * self.job.dim), alarm)  # As in `Chain.finite`.
        return traced

    def _add_average(self, schedule: Schedule, traced: dict[int, Any], index: int) -> bool:
        """Add the time average of a probe. Return False if it cannot be traced.

        `traced` holds what `_add_level` returned for each level.
        """
        probe = self.job.probes[index]
        phis, levels = self.job.phis, [k for k, _ in probe.weights]
        if type(probe) is not Probe or not all(phi.typed for phi in phis):
            return False
        if not all(traced[k] and traced[k].blur is None for k in levels):
            return False
        try:
            values = [sum(w * self._phi(phi, traced[k]) for k, w in probe.weights) for phi in phis]
        except Untraceable:
            return False

        def alarm(step: int) -> None:
            for k in levels:
                self.view.phis(k, step)  # This raises if NumPy's phi is not finite either.
            if not np.isfinite(self.sums[index]).all():
                raise CompiledMismatch
            self.tiles.reset_spare_lanes(self.tiles.over(self.sums))

        writer = Writer(schedule, self.tiles, probe.start or probe.stride, probe.stride)
        for value, sums in zip(values, map(self.tiles.over, self.sums[index]), strict=True):
            writer.store((symbol_of(sums) + value).node, sums)
        writer.watch(self.tiles.over(self.sums[index]), alarm)
        return True

    def _phi(self, phi: Observable, traced: Chain) -> Any:
        """Return the symbol of phi at the state of a traced chain, less any control variate."""
        values = TracedField(traced.level.field, traced.y, self.backend).measure(phi)
        return values - traced.level.control(traced) if traced.level.control else values
