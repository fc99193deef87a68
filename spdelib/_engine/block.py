"""Advance all levels of a job in lockstep, for one block of samples on one noise stream."""

from __future__ import annotations

import bisect
import math
import time

import numpy as np

from .._checks.user_scheme import own_step
from .._discrete.backend import NUMPY
from .._discrete.blow_up import BlowUpError, Culprit, Watching
from .._discrete.chain import Chain
from .._discrete.drift import negligible
from .._discrete.increments import Correlated
from .._discrete.job import PRECISIONS, Job, Probe
from .._equation import basis
from ..core import noise
from .coupling import link
from .storage import scheme_memory
from .storage.dependencies import Reach
from .storage.spot_checks import Witness

State = dict[str, np.ndarray]
"""Everything needed to carry on with a block. A finished one has no "generator"."""

DRAW = 2**15  # normals drawn at once
FLUSH = 256  # steps between the removals of numbers that would soon be denormal
_KEPT = 4  # final states of each level that a block hands in, for the checks of a finished run
_OWN = ". The scheme may also be unstable by itself at this n and tau; taming acts on step.F alone"
_NOISE, _BLUR = 0, 1  # the two streams of a block


class Block:
    """The running state of a block. Its memory does not grow with the number of steps."""

    def __init__(self, job: Job, index: int, culprit: Culprit | None = None) -> None:
        self.job, self.index, self.step = job, index, 0
        self._culprit, kit = culprit or Culprit(), Watching(culprit) if culprit else NUMPY
        self._failed = 0  # the step at which it blew up
        self._memory: State = {}
        self._unbroken = False  # whether a pause would lose what a user's step keeps
        self.samples = samples = job.block_size(index)
        dtype = PRECISIONS[job.precision]
        self.chains = [Chain(level, job.tau, samples, dtype, kit) for level in job.levels]
        if job._start:
            states = job._start.block(sum(map(job.block_size, range(index))), samples)
            for chain in self.chains:
                chain._begin(states)
        self.shape = (job.n,) * job.dim + (samples,)
        self.live = max(level.live for level in job.levels)
        self.generator = noise.bits(job.seed, *job.stream, index, _NOISE)
        chunk = 2 * min(max(1, DRAW // (2 * math.prod(self.shape))), 64, job.steps // 2 + 1)
        self.normals = noise.Normals(self.shape, chunk, self.live)
        self.sums = np.zeros((len(job.probes), len(job.phis), samples))
        record = self.sums.shape if job.probes else (samples, *self.shape[:-1])
        self.records = np.zeros((len(job.marks), *record))
        self.averages = job.averages  #: those that `_look` must add to
        self.looks = [0] * len(job.levels)
        self.witness: Witness | None = None
        self._outside = self._reach_of_steps()
        self.merges, self.feeds = link(job, self.chains, samples)

    def arrays(self) -> State:
        """The arrays that change as the block runs."""
        return {
            "sums": self.sums,
            "records": self.records,
            **{f"y{k}": chain.y for k, chain in enumerate(self.chains)},
            **{f"increments{k}": merge.total.sum for k, merge in enumerate(self.merges)},
        }

    def save(self) -> State:
        if self.step == self.job.steps:
            last = {f"last{k}": chain.y[..., :_KEPT] for k, chain in enumerate(self.chains)}
            return {"step": np.array(self.step), "records": self.records, **last}
        generator = self.generator.state["state"]["state"]
        return {
            "step": np.array(self.step),
            "generator": generator,
            **self.arrays(),
            **self._memory,
        }

    def restore(self, state: State) -> None:
        self.step = int(state["step"])
        self.generator.state = {**self.generator.state, "state": {"state": state["generator"]}}
        for name, array in self.arrays().items():
            array[...] = state[name]
        for k, chain in enumerate(self.chains):
            prefix = f"memory{k} "
            kept = {
                name.removeprefix(prefix): state[name] for name in state if name.startswith(prefix)
            }
            scheme_memory.restore(chain, kept)

    def _reach_of_steps(self) -> Reach:
        """Only copies of these schemes are stepped, so a change in this is one outside them."""
        return Reach([level.scheme for level in self.job.levels if own_step(level.scheme)])

    def _may_pause(self) -> bool:
        self._unbroken = self._unbroken or not self._gather_memory()
        return not self._unbroken

    def _gather_memory(self) -> bool:
        """Get ready to save what users' steps keep. False if a state cannot hold all of it."""
        if not self._outside._random and self._reach_of_steps().digest != self._outside.digest:
            return False
        for k, chain in enumerate(self.chains):
            if own_step(chain.scheme):
                fresh = Chain(chain.level, self.job.tau, self.samples, chain.dtype)
                if (kept := scheme_memory.of(chain, fresh)) is None:
                    return False
                self._memory |= {f"memory{k} {name}": array for name, array in kept.items()}
        return True

    def run(self, seconds: float) -> None:
        """Advance until the end, or to the first whole draw of noise after `seconds`."""
        deadline, step, last = time.monotonic() + seconds, self.step, self.job.steps
        tau = self.job.tau
        look = self._look(0) if step == 0 else self._next_look(step)
        while True:
            for z in self.normals.draw(self.generator)[: last - step]:
                step += 1
                for total, stride, source, finer in self.merges:
                    if step % finer == 0:
                        total.add(source.sum if source else z, (step - finer) % stride == 0)
                for index, chain, source in self.feeds:
                    if step % chain.stride == 0:
                        increments, t = source.sum if source else z, (step - chain.stride) * tau
                        if self.witness:
                            self.witness.step(index, chain, increments, t)
                        F = chain._first_drift() if step == chain.stride else None
                        chain.move(increments[chain.modes], t, F)
                        if not chain.finite:
                            raise self._blow_up(chain, step)
                if step == look:
                    look = self._look(step)
                if step % FLUSH == 0:
                    self._flush(step)
            self.step = step
            if step == last or (time.monotonic() >= deadline and self._may_pause()):
                return

    def _flush(self, step: int) -> None:
        for chain in self.chains:
            chain.y[np.abs(chain.y) < negligible(chain.dtype)] = 0

    def _blow_up(self, chain: Chain, step: int) -> BlowUpError:
        self._failed, level = step, chain.level
        when, advice = level._since + step * self.job.tau, self._culprit.advice(level.problem)
        if self.job.precision == "mixed":
            advice += ", or try precision='double'"
        if chain._stepper and own_step(level.scheme) and not self._culprit.where:
            advice += _OWN
        error = BlowUpError(
            f"the solution stopped being finite at t = {when:.6g} (n = {level.n}, "
            f"tau = {level.tau:g}). {advice}"
        )
        error._step = step
        return error

    def _next_look(self, step: int) -> int:
        """The first step after this one at which something is recorded or averaged."""
        marks = self.job.marks
        mark = marks[min(bisect.bisect_right(marks, step), len(marks) - 1)]
        due = (max(p.start or 0, (step // p.stride + 1) * p.stride) for _, p in self.averages)
        return min([mark, *due])

    def _observe(self, k: int, step: int, whole: bool = True) -> np.ndarray:
        """Coefficients of shape (samples, n, ...); only the live ones unless `whole`."""
        job, chain = self.job, self.chains[k]
        level, y = chain.level, chain.y
        if step == 0:
            y = np.broadcast_to(chain._start, (*level.start.shape, self.samples)).copy()
        elif chain.blur is not None:  # a stream for each step, so that looking changes nothing
            generator = noise.bits(job.seed, *job.stream, self.index, _BLUR, step)
            z = noise.Normals(self.shape).draw(generator)[0]
            if (source := job.sources[k]) is not None:
                (mixed := Correlated(job.mixers[source], job.dim, self.samples)).add(z)
                z = mixed.sum
            y = y + chain.blur * z[chain.modes]
        if whole and len(y) < level.n:
            y = basis.resize(y, level.n, job.dim)
        return y.transpose(job.dim, *range(job.dim))

    def _phis(self, k: int, step: int) -> np.ndarray:
        """The test functions on level k."""
        job, chain, level = self.job, self.chains[k], self.job.levels[k]
        callables = not all(phi.typed for phi in job.phis)
        y = self._observe(k, step, whole=callables)
        self.looks[k] += 1
        values = np.array(
            [phi.checked(y, call=self.looks[k], field=level.field) for phi in job.phis]
        )
        if self.witness and callables:
            self.witness.look(k, y, values)
        if not np.isfinite(values).all():
            if not np.isfinite(np.square(y).sum()):  # with an affine f, no transform spreads it
                raise self._blow_up(chain, step)
            self._failed = step
            raise BlowUpError(
                f"phi is not finite at t = {level._since + step * job.tau:.6g}. Use a phi that is "
                "defined on every state, or a burn_in that skips the start"
            )
        return level._recorded(values, chain)

    def _look(self, step: int) -> int:
        """Record and average what is due at this step, and return the step of the next look."""
        job = self.job
        seen: dict[int, np.ndarray] = {}
        mark = bisect.bisect_left(job.marks, step)
        marked = job.marks[mark] == step

        def phis(k: int) -> np.ndarray:
            if k not in seen:
                seen[k] = self._phis(k, step)
            return seen[k]

        def measure(probe: Probe) -> np.ndarray:
            return probe.measure(phis, lambda k: self._observe(k, step))

        if marked and not job.probes:
            self.records[mark] = self._observe(0, step)
        for k, probe in self.averages:
            if step >= (probe.start or 0) and step % probe.stride == 0:
                self.sums[k] += measure(probe)
        for k, probe in enumerate(job.probes if marked else ()):
            if probe.start is None:
                self.records[mark, k] = measure(probe)
            elif step >= probe.start:
                self.records[mark, k] = self.sums[k] / ((step - probe.start) // probe.stride + 1)
        if marked and not np.isfinite(self.records[mark]).all():
            raise self._blow_up(self.chains[0], step)
        for chain in self.chains if step == job.steps else ():
            if not np.isfinite(np.square(chain.y).sum()):  # a bounded phi would hide this
                raise self._blow_up(chain, step)
        return self._next_look(step)
