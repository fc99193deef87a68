"""A block whose loop over steps is a tape. Its state, its looks and its errors are `Block`'s."""

from __future__ import annotations

import math
import time
from typing import Any

import numpy as np

from ..._checks.user_scheme import own_step
from ..._discrete.blow_up import Mismatch
from ..._discrete.chain import Chain
from ..._discrete.increments import Correlated
from ..._discrete.job import PRECISIONS, Job, Probe
from ..._reading.observables import Observable
from ..block import FLUSH, Block, State
from ..coupling import Sum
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

SELDOM = 256  # steps between those that a witness sees, if a digest vouches for the code


class CompiledBlock(Block):
    def __init__(self, job: Job, index: int) -> None:
        super().__init__(job, index)
        self.tiles = Tiles(self.samples, PRECISIONS[job.precision], job.dim == 1)
        self.bits, self.kit = np.zeros(4, np.uint64), Tracing()
        self.pair = aligned((2, *self.shape), np.float32)  # the normals of an odd and an even step
        self.sums = self.tiles.padded(self.sums)
        for total, *_ in self.merges:
            total.sum = self.tiles.padded(total.sum)

    def run(self, seconds: float) -> None:
        deadline, stretch = time.monotonic() + seconds, 2
        self.averages = self.job.averages
        if self.step == 0:
            self._look(0)
        self.bits[:] = self.generator.state["state"]["state"]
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
        used = self.live * math.prod(self.shape[1:]) + self.tiles.lanes  # spare lanes read on
        normals.draw(tape, self.bits, pair, min(used, pair.shape[1]))
        for merge in self.merges:
            self._merge(tape, *merge)
        twins = {feed.place: twin for feed in self.feeds if (twin := self._chain(tape, *feed))}
        self.averages = [pair for pair in self.averages if not self._average(tape, twins, *pair)]
        tape.python(1, 1, self._look_if_due)
        tape.python(FLUSH, FLUSH, self._flush)
        return tape

    def _look_if_due(self, step: int) -> int:
        due = self._next_look(step - 1)
        return self._look(step) if step == due else due

    def _increments(self, source: Sum | None, step: int) -> np.ndarray:
        return source.sum if source else self.pair[1 - step % 2]

    def _buffer(self, source: Sum | None) -> Buffer:
        return self.tiles.over(self._increments(source, 0), 0 if source else -self.pair.strides[0])

    def _merge(self, tape: Tape, total: Sum, stride: int, source: Sum | None, finer: int) -> None:
        if isinstance(total, Correlated):
            return tape.python(1, 1, lambda step: total.add(self._increments(None, step)))
        target, z = self.tiles.over(total.sum), reading(self._buffer(source).cut(total.modes))
        Writer(tape, self.tiles, finer, stride).store(constant(0.0), target)
        kept = reading(target) if total.fade is None else reading(target) * total.fade[..., :1]
        Writer(tape, self.tiles, finer, finer).store((kept + z).node, target)

    def _chain(self, tape: Tape, k: int, chain: Chain, source: Sum | None) -> Chain | None:
        """Add the steps of a level. Return a chain on its symbol, unless NumPy must take them."""
        job, level, stride = self.job, chain.level, chain.stride

        def by_numpy(step: int) -> None:
            z, t = self._increments(source, step), (step - stride) * job.tau
            if not chain.step(z, step == stride, t):
                raise self._blow_up(chain, step)

        if witness := self.witness:
            witness.traces[k] = screening.of_level(level)
            period = stride * (SELDOM if witness.traces[k] else 1)
            tape.python(
                stride,
                period,
                lambda step: witness.step(
                    k, chain, self._increments(source, step), (step - stride) * job.tau
                ),
            )
        recordable = bool(screening.of_scheme(level))
        if audit := Audit.of(chain, job, self.kit.traceable, recordable):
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
            chain.F = Drift(level, chain.y, self.tiles, self.kit)
            tape.python(stride, stride, by_numpy)
            return None

    def _record(self, tape: Tape, chain: Chain, source: Sum | None, by_numpy: Handler) -> Chain:
        """If the step is `Untraceable`, that shows before anything is added to the tape."""
        level, stride, tiles = chain.level, chain.stride, self.tiles
        twin, y = Chain(level, self.job.tau, 1, chain.dtype, self.kit), tiles.padded(chain.y)
        twin.y = after = reading(state := tiles.over(y))
        if twin._stepper:
            twin._stepper = Recorder(twin._stepper)  # type: ignore[assignment]
        special = level.live < level.n  # its first step is NumPy's
        if level._amends and not special:
            twin.F = ahead = _Ahead(level, y, tiles, self.kit)
        z = reading(self._buffer(source).cut(chain.modes))
        twin.move(z, (step_number() - stride) * self.job.tau)
        chain.y, twin.y, kept = y, reading(state), [state]

        def alarm(step: int) -> None:
            if not chain.finite:
                raise self._blow_up(chain, step)
            for buffer in kept:
                tiles.tidy(buffer)

        if special:
            tape.python(stride, ONCE, by_numpy)
        elif level._amends:
            kept.append(ahead.renew(Writer(tape, tiles, self.step + 1, ONCE), state))
        writer = Writer(tape, tiles, stride * (1 + special), stride)
        writer.store(after.node, state, not (own_step(level.scheme) or level.problem.affine))
        if level._amends and not special:
            ahead.renew(writer, state)
        writer.watch(state.cut((slice(1),) * self.job.dim), alarm)
        return twin

    def _average(self, tape: Tape, twins: dict[int, Chain], index: int, probe: Probe) -> bool:
        """Add a time average of formulas. False if it needs more, and is left to `_look`."""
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
                self._phis(k, step)
            if not np.isfinite(self.sums[index]).all():  # which NumPy's values are
                raise Mismatch
            self.tiles.tidy(self.tiles.over(self.sums))

        writer = Writer(tape, self.tiles, probe.start or probe.stride, probe.stride)
        for value, sums in zip(values, self.sums[index], strict=True):
            writer.store((reading(self.tiles.over(sums)) + value).node, self.tiles.over(sums))
        writer.watch(self.tiles.over(self.sums[index]), alarm)
        return True

    def _phi(self, phi: Observable, twin: Chain) -> Any:
        return twin.level._recorded(Measuring(twin.level.field, twin.y, self.kit)(phi), twin)
