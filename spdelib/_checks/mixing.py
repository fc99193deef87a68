"""Warn if a time average may have stayed in one potential well, and so be far from its limit.

Pairs of paths start far above and far below the centre of u, on common noise. Once a pair has met,
it has forgotten where it began. The pairs take a coarse level and stop when they meet, so they cost
little. A sampler may cross between wells where the equation does not, so it is then tried itself on
the pairs that are still apart.
"""

import math
from collections.abc import Iterator

import numpy as np

from .._discrete.job import Job
from .._discrete.level import Level
from .._engine.block import Block
from .._equation import assumptions, extent, stability
from .._equation.schemes import SCHEMES
from .._reading.fast_numpy import one_thread
from ..core import noise
from .run import Run, chain_at, with_copied_scheme

_PAIRS, _STRAGGLERS = 8, 2  # So many pairs are run, and so many of them may still be apart at T.
_MET = 0.1  # A pair has met once its distance is below this part of its initial distance.
_MODES = {1: 32, 2: 12, 3: 6}  # By dimension, the most modes in each direction.
_LEAST_RADIUS = 0.01  # Wells within this part of the scale of u are lost in the noise.
_POINTS = 501  # f' is read at so many values of u.


def _pairs_still_apart(job: Job) -> np.ndarray:
    """Run the two levels of a job until nearly all pairs have met, or to its end.

    Return the states of the other pairs, in the shape (modes, ..., 2, pairs).
    """
    block = Block(job, 0)
    above, below = (chain.y.reshape(-1, _PAIRS) for chain in block.chains)
    near = np.linalg.norm(above - below, axis=0) * _MET
    try:
        while (apart := np.linalg.norm(above - below, axis=0) > near).sum() > _STRAGGLERS:
            if block.step == job.steps:
                break
            with np.errstate(all="ignore"):
                block.run(0)
    except Exception:  # f need only be defined where the run itself went.
        apart = np.zeros(_PAIRS, bool)
    return np.stack([chain.y[..., apart] for chain in block.chains], -2)


def _pairs_not_crossed(run: Run, pairs: np.ndarray) -> int:
    """Run a sampler from these pairs of states, and count those that never reach one well.

    A sampler need not bring two paths together, so only the part of their difference along the
    initial one is watched.
    """
    chain = chain_at(with_copied_scheme(run.level), pairs.reshape(*pairs.shape[:-2], -1))
    above, below = np.split(chain.y.reshape(-1, chain.y.shape[-1]), 2, axis=1)
    first, apart = above - below, np.ones(pairs.shape[-1], bool)
    normals = noise.sequence(noise.Normals(chain.y.shape), noise.bits(0), run.job.steps)
    for step, z in enumerate(normals):
        chain.move(z, step * run.level.tau)
        apart &= ((above - below) * first).sum(0) > _MET * np.square(first).sum(0)
        if apart.sum() <= _STRAGGLERS:
            break
    return int(apart.sum())


def check(run: Run) -> Iterator[str]:
    """Examine a job that is one time average. A study of errors, or a bias, has several probes."""
    if len(run.job.probes) == 1 and run.job.averages:
        yield from findings(run)


def findings(run: Run) -> Iterator[str]:
    """Yield a warning if paths from far above and far below have not met by the end of the run."""
    level, p, T = run.level, run.level.problem, run.duration
    if p.affine:
        return
    centre, radius, scale, _ = extent.own(p)
    if not _LEAST_RADIUS * scale < radius < math.inf:
        return
    slopes = [assumptions.slopes(f, radius, _POINTS) for f in stability.sections(p, centre)]
    if not (np.array(slopes) > stability.critical_slope(p)).any():
        return  # No mode can grow, so there is only one well.
    stiffness = max(p.linear_part.stiffness(np.nanmax(np.abs(slopes))), p.lam_wave)
    n, tau = min(level.n, _MODES[p.dim]), max(level.tau, min(T, 0.5 / stiffness))
    starts = (stability.far_initial_condition(p, centre, size) for size in (radius, -radius))
    norm = scale * math.sqrt(p.space.volume)
    pair = [Level(p.replace(u0=u0), n, tau, SCHEMES["aee"], tamed=norm) for u0 in starts]
    job = Job(pair, tau, [round(T / tau)], _PAIRS, run.job.seed, "double", stream=(0, 0), blocks=1)
    apart = (pairs := _pairs_still_apart(job)).shape[-1]
    if apart > _STRAGGLERS and level.scheme.invariant_only:
        with one_thread(), np.errstate(all="ignore"):
            apart = _pairs_not_crossed(run, pairs)
    if apart > _STRAGGLERS:
        origin = f"{radius:.2g} above and below u = {centre:.12g}"
        if p.conserved_mean is not None:
            origin = "opposite waves about the mean"
        yield (
            f"the paths have not mixed by T = {level.clock.start + T:g}: {apart} of {_PAIRS} "
            f"pairs, from {origin} on common noise, are still apart. This is the mean up to T from "
            "this initial condition, and may be far from the ergodic limit. Raise T or the noise, "
            "or use ergodic_limit"
        )
