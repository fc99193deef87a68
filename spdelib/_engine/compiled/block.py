"""A block whose loop over steps is a tape. Its state, its looks and its errors are `Block`'s."""

from __future__ import annotations

import bisect
import math
import time
from typing import Any

import numpy as np

from ..._discrete.blow_up import CompiledMismatch, NotFinite
from ..._discrete.chain import Chain
from ..._discrete.job import PRECISIONS, Job
from ..._discrete.probes import Probe
from ..._equation.schemes import has_user_step
from ..._reading.observables import Observable
from ...core import loop
from ...core.noise import IncrementSum
from ..block import Block
from ..coupling import Increments
from ..storage.spot_checks import State
from . import normals, screening
from .advancing import Recorder
from .audit import Audit
from .drift import Drift, _Ahead
from .measuring import Measuring
from .memory import Buffer, Tiles, aligned
from .symbols import Untraceable, constant
from .tape import ONCE, Handler, Tape
from .tracing import Tracing, reading, step_number
from .writer import Writer

SELDOM = 256  # steps between those that a spot_checks sees, if a digest vouches for the code


def _when_due(observers: list[loop.Observer]) -> Handler:
    """Make a handler that calls the observers that are due, and names the next step for that."""
    rising = [one.steps if isinstance(one.steps, range) else list(one.steps) for one in observers]

    def handler(step: int) -> int:
        loop.observe(observers, step)
        later = ((steps, bisect.bisect_right(steps, step)) for steps in rising)
        return min((steps[k] for steps, k in later if k < len(steps)), default=ONCE)

    return handler


class CompiledBlock(Block):
    def __init__(self, job: Job, index: int) -> None:
        super().__init__(job, index)
        self.tiles = Tiles(self.samples, PRECISIONS[job.precision], job.dim == 1)
        self.bits, self.backend = np.zeros(4, np.uint64), Tracing()
        self.pair = aligned((2, *self.shape), np.float32)  # the normals of an odd and an even step
        self.sums = self.tiles.padded(self.sums)
        for total, *_ in self.summations:
            total.sum = self.tiles.padded(total.sum)

    def _advance(self, deadline: float) -> None:
        if self.step == 0:
            loop.observe([*self.time_averages.values(), *self.recorders], 0)
        self.bits[:], stretch = self.generator.state["state"]["state"], 2
        (tape := self._tape()).start(self.step)
        while True:
            began, stop = time.monotonic(), min(self.step + stretch, self.job.steps)
            tape.run(self.step, stop)
            self.step, now = stop, time.monotonic()
            if stop == self.job.steps or (now >= deadline and self._may_pause()):
                break
            stretch *= 4 if now - began < 0.01 else 1
        self.generator.state = {**self.generator.state, "state": {"state": self.bits.copy()}}

    def save(self) -> State:
        return {name: np.array(array) for name, array in super().save().items()}

    def _tape(self) -> Tape:
        """The loop of `Block.run`, part for part."""
        tape, pair = Tape(), self.pair.reshape(2, -1)
        tape.group(1, 2)
        used = self.active * math.prod(self.shape[1:]) + self.tiles.lanes  # spare lanes read on
        normals.draw(tape, self.bits, pair, min(used, pair.shape[1]))
        for summation in self.summations:
            self._merge(tape, *summation)
        traced = {k: self._chain(tape, k, self.chains[k], s) for k, s in self.sources.items()}
        twins = {k: twin for k, twin in traced.items() if twin}
        untraced = [
            one for k, one in self.time_averages.items() if not self._average(tape, twins, k)
        ]
        tape.python(1, 1, _when_due([*untraced, *self.recorders]))
        return tape

    def _increments(self, source: IncrementSum | None, step: int) -> np.ndarray:
        return source.sum if source else self.pair[1 - step % 2]

    def _buffer(self, source: IncrementSum | None) -> Buffer:
        return self.tiles.over(self._increments(source, 0), 0 if source else -self.pair.strides[0])

    def _merge(
        self, tape: Tape, total: IncrementSum, stride: int, source: IncrementSum | None, finer: int
    ) -> None:
        if not isinstance(total, Increments):
            return tape.python(1, 1, lambda step: total.add(self._increments(None, step), True))
        target, z = self.tiles.over(total.sum), reading(self._buffer(source).cut(total.modes))
        Writer(tape, self.tiles, finer, stride).store(constant(0.0), target)
        kept = reading(target) if total.decay is None else reading(target) * total.decay[..., :1]
        Writer(tape, self.tiles, finer, finer).store((kept + z).node, target)

    def _chain(self, tape: Tape, k: int, chain: Chain, source: IncrementSum | None) -> Chain | None:
        """Add the steps of a level. Return a chain on its symbol, unless NumPy must take them."""
        job, level, stride = self.job, chain.level, chain.stride

        def by_numpy(step: int) -> None:
            chain.advance(self._increments(source, step), step)

        if spot_checks := self.view.spot_checks:
            spot_checks.traces[k] = screening.of_level(level)
            period = stride * (SELDOM if spot_checks.traces[k] else 1)
            tape.python(
                stride,
                period,
                lambda step: spot_checks.before_step(
                    k, chain, self._increments(source, step), (step - stride) * job.tau
                ),
            )
        recordable = bool(screening.of_scheme(level))
        if audit := Audit.of(chain, job, self.backend.traceable, recordable):
            tape.python(
                stride * audit.after(self.step // stride),
                stride,
                lambda step: stride * audit(self._increments(source, step), step // stride),
            )
        try:
            if not recordable:
                raise Untraceable
            return self._record(tape, chain, source, by_numpy)
        except Untraceable:
            chain.F = Drift(level, chain.y, self.tiles, self.backend)
            tape.python(stride, stride, by_numpy)
            return None

    def _record(
        self, tape: Tape, chain: Chain, source: IncrementSum | None, by_numpy: Handler
    ) -> Chain:
        """If the step is `Untraceable`, that shows before anything is added to the tape."""
        level, stride, tiles = chain.level, chain.stride, self.tiles
        twin, y = Chain(level, self.job.tau, 1, chain.dtype, self.backend), tiles.padded(chain.y)
        twin.y = after = reading(state := tiles.over(y))
        if twin.adapter:
            twin.adapter = Recorder(twin.adapter)  # type: ignore[assignment]
        special = level.modes.active < level.n  # its first step is NumPy's
        if level.control and not special:
            twin.F = ahead = _Ahead(level, y, tiles, self.backend)
        z = reading(self._buffer(source).cut(chain.modes))
        twin.move(z, (step_number() - stride) * self.job.tau)
        chain.y, twin.y, kept = y, reading(state), [state]

        def alarm(step: int) -> None:
            if not chain.finite:
                raise NotFinite(level, step)
            for buffer in kept:
                tiles.tidy(buffer)

        if special:
            tape.python(stride, ONCE, by_numpy)
        elif level.control:
            kept.append(ahead.renew(Writer(tape, tiles, self.step + 1, ONCE), state))
        writer = Writer(tape, tiles, stride * (1 + special), stride)
        writer.store(after.node, state, not (has_user_step(level.scheme) or level.problem.affine))
        if level.control and not special:
            ahead.renew(writer, state)
        writer.watch(state.cut((slice(1),) * self.job.dim), alarm)
        return twin

    def _average(self, tape: Tape, twins: dict[int, Chain], index: int) -> bool:
        """Add a time average of formulas. False if it needs more, and is left to NumPy."""
        probe = self.job.probes[index]
        phis, levels = self.job.phis, [k for k, _ in probe.weights]
        if type(probe) is not Probe or not all(phi.typed for phi in phis):
            return False
        if not all(k in twins and twins[k].blur is None for k in levels):
            return False
        try:
            values = [sum(w * self._phi(phi, twins[k]) for k, w in probe.weights) for phi in phis]
        except Untraceable:
            return False

        def alarm(step: int) -> None:
            for k in levels:
                self.view.phis(k, step)
            if not np.isfinite(self.sums[index]).all():  # which NumPy's values are
                raise CompiledMismatch
            self.tiles.tidy(self.tiles.over(self.sums))

        writer = Writer(tape, self.tiles, probe.start or probe.stride, probe.stride)
        for value, sums in zip(values, self.sums[index], strict=True):
            writer.store((reading(self.tiles.over(sums)) + value).node, self.tiles.over(sums))
        writer.watch(self.tiles.over(self.sums[index]), alarm)
        return True

    def _phi(self, phi: Observable, twin: Chain) -> Any:
        values, control = Measuring(twin.level.field, twin.y, self.backend)(phi), twin.level.control
        return values - control(twin) if control else values
