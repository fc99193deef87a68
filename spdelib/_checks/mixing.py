"""Notice a time average that has stayed in one well."""

from __future__ import annotations

import math

import numpy as np

from .._discrete.job import Job
from .._discrete.level import Level
from .._engine.solver import Block
from .._equation import assumptions, stability
from .._equation.schemes import SCHEMES
from .._reading import inputs
from .._reading.formula import Formula

_PAIRS, _STRAGGLERS = 8, 2  # pairs of paths, and how many of them may still be apart at T
_MET = 0.1  # the share of their first distance within which a pair has met
_MODES = {1: 32, 2: 12, 3: 6}  # at most, in each direction


def _may_trap(level: Level) -> bool:
    """Whether f' can make a mode grow. A callable is only asked between 0 and the start."""
    p = level.problem
    if p.affine:
        return False
    most = stability.critical_slope(p)
    if isinstance(p.f, Formula):
        return any((assumptions.slopes(f, 1e3, 501) > most).any() for f in stability.sections(p))
    mean = (level.start * p.space.one(level.n)).sum() / p.space.volume
    u = np.linspace(0, mean or 1e-12, 33)
    return bool((np.diff(p.reaction(u)) / np.diff(u) > most).any())


def warn_if_trapped(job: Job) -> None:
    """Warn if a few paths from far above and far below, on common noise, have not met by T.

    They take a coarse level, and stop when they meet, so this costs little beside the job.
    """
    level = job.levels[0]
    p, T = level.problem, job.steps * job.tau
    if not _may_trap(level) or not 0 < (reach := stability.radius(p)) < math.inf:
        return
    steepest = np.nanmax(np.abs(assumptions.slopes(p.reaction, reach, 501)))
    stiffness = max(p.linear_part.stiffness(steepest), p.lam_wave)
    n, tau = min(level.n, _MODES[p.dim]), max(level.tau, min(T, 0.5 / stiffness))
    starts = (stability.far_initial_condition(p, size) for size in (reach, -reach))
    pair = [Level(p.replace(u0=u0), n, tau, SCHEMES["aee"], tamed=True) for u0 in starts]
    block = Block(
        Job(pair, tau, [round(T / tau)], _PAIRS, job.seed, "double", stream=(0, 0), blocks=1), 0
    )
    above, below = (chain.y.reshape(-1, _PAIRS) for chain in block.chains)
    near = np.linalg.norm(above - below, axis=0) * _MET
    try:
        while (apart := (np.linalg.norm(above - below, axis=0) > near).sum()) > _STRAGGLERS:
            if block.step == block.job.steps:
                break
            with np.errstate(all="ignore"):
                block.run(0)
    except Exception:  # f need only be defined where the job itself went
        return
    if apart > _STRAGGLERS:
        origin = (
            f"u = ±{reach:.2g}" if p.conserved_mean is None else "opposite waves about the mean"
        )
        inputs.warn(
            f"the paths have not mixed by T = {level._since + T:g}: {apart} of {_PAIRS} pairs, "
            f"from {origin} on common noise, are still apart. This is the mean up to "
            "T from this start, and may be far from the ergodic limit. Raise T or the noise, or "
            "use ergodic_limit"
        )
