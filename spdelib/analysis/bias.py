"""How far a mean under a scheme is from that under the equation itself.

Beside the level (n, tau), `etd2` runs on the same noise at (n, tau/2), (2n, tau/2) and (2n, tau/4).
The last stands for the equation, once its two differences from the others are continued as
geometric series. Half of that continuation counts as a standard error.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..engine.job import Probe
from ..engine.level import Level
from ..engine.settings import Settings
from ..equation.schemes import SCHEMES
from ..reading import inputs
from ..reading.observables import Functions, Observable
from . import tails
from .estimate import Estimate

FEWEST = 32  # paths
ROUNDS = 3  # of ever finer references, while the continuation is too large a part of the bias


def _ratios(level: Level, phi: Observable) -> tuple[float, float]:
    """By how much the error of etd2 is taken to fall as n doubles, and as tau halves."""
    p, beta = level.problem, min(1.0, level.problem.noise_regularity())
    extreme = any(feature.kind in ("maximum", "minimum") for feature in phi.features)
    return 2**-beta if extreme else 4**-beta, 0.4 if p.additive else 2**-beta


def _round(
    settings: Settings, own: list[Level], phi: Functions, T: float, burn_in: float | None, k: int
) -> list[tuple[Estimate, float]]:
    """For each phi the bias from references 2^k times finer, and its part that is continued."""
    finer: dict[str, Any] = {"scheme": SCHEMES["etd2"], "projection": "galerkin", "grid": None}
    levels = [
        replace(level, n=level.n * n * (1 + (k > 1)), tau=level.tau / steps / 2**k, **finer)
        if steps > 1
        else level
        for n, steps in [(1, 1), (1, 2), (2, 2), (2, 4)]
        for level in own
    ]
    fine, signs = levels[-1].tau, [1.0, -1.0][: len(own)]
    probes = [
        Probe.read(
            {first + j: sign for j, sign in enumerate(signs)}, burn_in, T, levels[first].tau, fine
        )
        for first in range(0, len(levels), len(own))
    ]
    try:
        job = settings.job(levels, [inputs.steps("T", T, "tau", fine)], phi, probes, (0, 1, k))
    except (TypeError, ValueError) as error:
        raise type(error)(f"bias = True also runs n = {levels[-1].n}, where {error}") from None
    m, found = tails.widened(job, settings.moments(job)), []
    for one, mean, covariance in zip(job.phis, m.mean[-1], m.covariance[-1], strict=True):
        space, time = (ratio / (1 - ratio) for ratio in _ratios(own[0], one))
        weights = np.array([1, space, time - space, -1 - time])
        continued = math.hypot(space * (mean[2] - mean[1]) / 2, time * (mean[3] - mean[2]))
        sampling = (
            math.sqrt(max(0, weights @ covariance @ weights))
            if np.isfinite(covariance).all()
            else math.inf
        )
        stderr = math.hypot(sampling, continued / 2)
        found.append((Estimate(float(weights @ mean), stderr, m.samples), continued / 2 - sampling))
    return found


def estimate(
    settings: Settings, levels: list[Level], phi: Functions, T: float, burn_in: float | None
) -> list[Estimate]:
    """The bias of each phi on the first level, less that on the second if there is one."""
    samples = inputs.count("samples", settings.samples)
    inputs.steps("T", T, "tau", levels[0].tau)
    samples = max(FEWEST, samples if burn_in is None else samples // 4)
    settings = replace(settings, samples=samples, options={**settings.options, "blocks": None})
    for k in range(ROUNDS):
        found = _round(settings, levels, phi, T, burn_in, k)
        if all(doubt <= 0.25 * abs(bias.value) for bias, doubt in found):
            break
    return [bias for bias, _ in found]
