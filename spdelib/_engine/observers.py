"""The observers that a block hands to the loop. They record the job's probes, and watch the state.

The recording is done by the core's `Snapshots` and `TimeAverage`, which read through a `View`.
"""

from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from .._discrete.blow_up import NotFinite
from .._discrete.chain import Chain
from .._discrete.job import Job
from .._discrete.probes import Probe
from .._discrete.terms import negligible
from .._equation import basis
from ..core import loop, noise
from .coupling import Correlated
from .storage.spot_checks import SpotChecks

FLUSH_EVERY = 256  # So many steps lie between two removals of numbers that would soon be denormal.
_BLUR_STREAM = 1  # The key of the noise that a scheme adds to what is observed. See `noise.WIENER`.


class View:
    """Gives the state of each level of a block at the present step, and phi of that state."""

    def __init__(self, job: Job, index: int, chains: Sequence[Chain]) -> None:
        self.job, self.index, self.chains = job, index, chains
        self.evaluations = [0] * len(chains)  #: How often phi was evaluated on each level.
        self.spot_checks: SpotChecks | None = None
        self._latest = [(-1, np.zeros(0))] * len(chains)  # a step, and phi at that step

    def state(self, k: int, step: int, whole: bool = True) -> np.ndarray:
        """Return level k in the shape (samples, n, ...). Unless `whole`, n may be the active n."""
        job, chain = self.job, self.chains[k]
        level, y, samples = chain.level, chain.y, chain.y.shape[-1]
        if step == 0:
            y = np.broadcast_to(chain.initial, (*level.modes.initial.shape, samples)).copy()
        elif chain.blur is not None:  # Each step has its own stream, so observing changes nothing.
            generator = noise.bits(job.seed, *job.stream, self.index, _BLUR_STREAM, step)
            z = noise.Normals((job.n,) * job.dim + (samples,)).draw(generator)[0]
            if (root := job.root_index[k]) is not None:
                (correlated := Correlated(job.noise_roots[root], job.dim, samples)).add(z)
                z = correlated.sum
            y = y + chain.blur * z[chain.modes]
        if whole and len(y) < level.n:
            y = basis.resize(y, level.n, job.dim)
        return y.transpose(job.dim, *range(job.dim))

    def phis(self, k: int, step: int) -> np.ndarray:
        """Return the test functions on level k, less any control variate. Probes share them."""
        if self._latest[k][0] == step:
            return self._latest[k][1]
        phis, chain = self.job.phis, self.chains[k]
        level, callables = chain.level, not all(phi.typed for phi in phis)
        y = self.state(k, step, whole=callables)
        self.evaluations[k] = call = self.evaluations[k] + 1
        values = np.array([phi.checked(y, call=call, field=level.field) for phi in phis])
        if self.spot_checks and callables:
            self.spot_checks.after_phi(k, y, values)
        if not np.isfinite(values).all():
            # With an affine f there is no transform, so the chain may have missed a NaN in y.
            raise NotFinite(level, step, in_phi=bool(np.isfinite(np.square(y).sum())))
        if level.control:
            values = values - level.control(chain)
        self._latest[k] = step, values
        return values

    def measure(self, probe: Probe, step: int) -> np.ndarray:
        """Return a probe's quantity for each sample. The probe cannot change the state."""

        def state(k: int) -> np.ndarray:
            (y := self.state(k, step)).flags.writeable = False
            return y

        values = probe.measure(lambda k: self.phis(k, step), state)
        if np.shape(values)[-1:] != self.chains[0].y.shape[-1:]:
            raise ValueError(f"{type(probe).__name__}.measure must return a number for each sample")
        return values


class Action(NamedTuple):
    """An observer that only calls a function at some steps."""

    steps: Collection[int]
    observe: Callable[[int], None]


def time_averages(view: View, totals: np.ndarray) -> dict[int, loop.TimeAverage]:
    """Make an observer for each probe that averages in time, by the index of the probe."""
    averages = {}
    for k, probe in view.job.averages:
        first = -(-(probe.start or 0) // probe.stride) * probe.stride
        steps = range(first, view.job.steps + 1, probe.stride)
        averages[k] = loop.TimeAverage(partial(view.measure, probe), steps, totals[k])
    return averages


def recorders(
    view: View, averages: dict[int, loop.TimeAverage], records: np.ndarray
) -> list[loop.Observer]:
    """Make the other observers of a block. They must come after the averages."""
    job, chains = view.job, view.chains

    def read(step: int) -> np.ndarray:
        values = np.zeros(records.shape[1:]) if job.probes else view.state(0, step)
        for k, probe in enumerate(job.probes):
            if k not in averages:
                values[k] = view.measure(probe, step)
            elif step >= averages[k].steps.start:
                values[k] = averages[k].mean(step)
        if not np.isfinite(values).all():
            raise NotFinite(chains[0].level, step)
        return values

    def require_finite(step: int) -> None:
        """A bounded phi would hide an infinite state."""
        for chain in chains:
            if not np.isfinite(np.square(chain.y).sum()):
                raise NotFinite(chain.level, step)

    def flush_to_zero(step: int) -> None:
        for chain in chains:
            chain.y[np.abs(chain.y) < negligible(chain.dtype)] = 0

    return [
        loop.Snapshots(read, job.output_steps, records),
        Action([job.steps], require_finite),
        Action(range(FLUSH_EVERY, job.steps + 1, FLUSH_EVERY), flush_to_zero),
    ]
