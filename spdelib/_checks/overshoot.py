"""Whether steps have overshot on the way, though they are stable where the run has ended.

An explicit step may be unstable only for a while, or jump about without growing, or settle where
the equation does not. So where f is steep enough for that, paths without noise are run again
beside ones with shorter steps.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._discrete.chain import Chain
from .._discrete.job import Job
from .._discrete.level import Level
from .._engine.storage.dependencies import Reach
from .._equation import basis
from .instability import _dot, steepest

_UNSTABLE = -2.0  # tau f', below which Euler's step is
_MATTERS = 0.2  # a distance between the paths, beside the norm of u
_FADED = 1e-3  # of the start's norm: what is smaller is compared with this
_STEPS = 256  # that are run again for an f(u, x), by when a path has settled or gone astray
_MOST = 2**14  # shorter steps
_TIMES = 16  # at which an f with t is looked at


def _chain(level: Level, y: np.ndarray) -> Chain:
    chain = Chain(level, level.tau, y.shape[-1], np.float64)
    chain.y[...] = basis.resize(y, level.live, y.ndim - 1)
    return chain


def _norms(y: np.ndarray) -> np.ndarray:
    return np.sqrt(_dot(y, y))


def _parts(level: Level, y: np.ndarray, t: float, steps: int) -> int:
    """Into how many parts a step from these states must be cut to be safe; 1 if it is safe."""
    chain = _chain(level, y)
    y, linear = chain.y.copy(), level.problem.linear_part
    damping = level.tau * linear.eigenvalues(level.live).clip(0)[..., None]
    chain.F.begin(t)
    change, slope = level.tau * chain.F.untamed(y), 0.0
    for share in np.linspace(0, 1, 5):
        chain.y[...] = y + share * change / (1 + damping)
        slope = min(slope, steepest(chain, t))
    slope = -level.tau * linear.stiffness(-slope / level.tau) if linear.mobile else slope
    if slope < _UNSTABLE:
        return 2 ** math.ceil(math.log2(min(-4 * slope, 256)))
    # A step along the tangent of a wave's circle gains energy, which diffusion may not take out.
    gain = _norms(change) ** 2 / 2 - _norms(np.sqrt(damping) * y) ** 2
    return 16 if level.problem.slopes and (steps * gain > _norms(y) ** 2).any() else 1


def _path(level: Level, y: np.ndarray, steps: int, every: int) -> Iterator[np.ndarray]:
    chain = _chain(level, y)
    for step in range(steps * every):
        chain.move(np.zeros_like(chain.y), step * level.tau)
        if (step + 1) % every == 0:
            yield basis.resize(chain.y, level.n, y.ndim - 1)


def fault(job: Job, level: Level, y: np.ndarray) -> str:
    """What is wrong with a run of the job's finest level that ended in y, or "" if nothing is."""
    p, end = level.problem, basis.resize(y[..., :1], level.n, y.ndim - 1)
    starts = np.concatenate([level.start[..., None], end], -1)
    times = [0.0]
    if timed := "t" in p.f.variables:
        times = [
            *np.linspace(0, (job.steps - 1) * level.tau, _TIMES),
            *(t - level._since for t in level.instants),
        ]
        if not level.q.any():  # the final state is then not typical of earlier times
            starts = starts[..., :1]
    parts = max(_parts(level, starts, t, job.steps) for t in times)
    if parts == 1 or Reach(level.scheme)._random:
        return ""
    steps = min(job.steps, _MOST // parts, job.steps if timed or p.slopes else _STEPS)
    finer, floor = replace(level, tau=level.tau / parts), _norms(end) + _FADED * _norms(starts)
    pairs = zip(_path(level, starts, steps, 1), _path(finer, starts, steps, parts), strict=True)
    gaps = np.array([_norms(a - b) / np.maximum(_norms(b), floor) for a, b in pairs])
    seen = [gaps[min(mark, steps) - 1] for mark in job.marks if mark]
    seen += [gaps[probe.start :].sum(0) / job.steps for _, probe in job.averages]
    if not (np.array(seen) > _MATTERS).any():
        return ""
    return (
        f"tau = {level.tau:g} is too long for f = {p.f!r}: the steps overshoot or lag, "
        f"and without noise a path with tau = {finer.tau:.15g} ends elsewhere. "
        "Use that tau or less"
    )
