"""Warn if a time average may have stayed in one potential well, and so be far from its limit.

Pairs of paths start far above and far below the centre of u, on common noise. Once a pair has met,
it has forgotten where it began. The pairs take a coarse level and stop when they meet, so they cost
little.
"""

import math
from collections.abc import Iterator

import numpy as np

from .._discrete.job import Job
from .._discrete.level import Level
from .._engine.block import Block
from .._equation import assumptions, extent, stability
from .._equation.schemes import SCHEMES
from .run import Run

_PAIRS, _STRAGGLERS = 8, 2  # So many pairs are run, and so many of them may still be apart at T.
_MET = 0.1  # A pair has met once its distance is below this part of its initial distance.
_MODES = {1: 32, 2: 12, 3: 6}  # By dimension, the most modes in each direction.
_LEAST_RADIUS = 0.01  # Wells within this part of the scale of u are lost in the noise.
_POINTS = 501  # f' is read at so many values of u.


def _pairs_still_apart(job: Job) -> int:
    """Run the two levels of a job until nearly all pairs have met, or to its end."""
    block = Block(job, 0)
    above, below = (chain.y.reshape(-1, _PAIRS) for chain in block.chains)
    near = np.linalg.norm(above - below, axis=0) * _MET
    try:
        while (apart := (np.linalg.norm(above - below, axis=0) > near).sum()) > _STRAGGLERS:
            if block.step == job.steps:
                break
            with np.errstate(all="ignore"):
                block.run(0)
    except Exception:  # f need only be defined where the run itself went.
        return 0
    return int(apart)


def check(run: Run) -> Iterator[str]:
    """Examine a job that is one time average. A study of errors, or a bias, has several probes."""
    level, p, T = run.level, run.level.problem, run.duration
    if len(run.job.probes) != 1 or not run.job.averages or p.affine:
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
    if (apart := _pairs_still_apart(job)) > _STRAGGLERS:
        origin = f"u = {centre:.12g} ± {radius:.2g}"
        if p.conserved_mean is not None:
            origin = "opposite waves about the mean"
        yield (
            f"the paths have not mixed by T = {level.clock.start + T:g}: {apart} of {_PAIRS} "
            f"pairs, from {origin} on common noise, are still apart. This is the mean up to T from "
            "this start, and may be far from the ergodic limit. Raise T or the noise, or use "
            "ergodic_limit"
        )
