"""How far a mean under a scheme is from that under the equation itself.

Beside the level (n, tau), `etd2` runs on the same noise at (n, tau/2), (2n, tau/2) and (2n, tau/4).
The last stands for the equation, once its two differences from the others are continued as
geometric series. Half of that continuation counts as a standard error.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .._discrete.level import Level
from .._discrete.probes import Probe
from .._equation import basis, stability
from .._equation.problem import Problem
from .._equation.schemes import SCHEMES
from .._reading import inputs
from .._reading.formula import Formula
from .._reading.observables import Functions, Observable
from . import smoothness, tails
from .estimate import Estimate
from .settings import Settings

FEWEST = 32  # paths
# For each round, the three references: how many times the modes, and the steps, that each has.
_FINER = (
    ((1, 2), (2, 2), (2, 4)),
    ((1, 4), (2, 4), (2, 8)),
    ((2, 8), (4, 8), (4, 16)),
)
# Rounds of ever finer references are run while the continuation is too large a part of the bias.
ROUNDS = len(_FINER)
_DOUBT = 0.25  # that part
_TIME_RATIO = 0.4  # under additive noise: the error of etd2 falls at an order from 1 to 2 in tau
_SPECTRUM = {1: 4096, 2: 128, 3: 32}  # modes in each direction whose variances are summed
_TOLERATED = 1.35  # times the assumed continuation in n, which its standard error covers
_NUDGE = 1e-4  # of u, for the slope of f


def _continuations(p: Problem, phi: Observable) -> tuple[float, float]:
    """The errors of etd2 in n and in tau, as multiples of the last differences in each."""
    beta = smoothness.exponent(p, phi)
    space = 2**-beta if smoothness.reads_extremes(phi) else 4**-beta
    order = smoothness.order_in_time(p, phi)
    time = _TIME_RATIO if p.additive and order == 1 else 2**-order
    return space / (1 - space), time / (1 - time)


def _unresolved(level: Level, phi: Observable, assumed: float) -> float:
    """By how much the continuation beyond this level's n may pass the `assumed` one.

    The differences shrink at their final ratio only once n has passed the peak of the noise and
    diffusion outweighs f. The variances of the modes under the slope of f tell if it has.
    """
    p = level.problem
    if not p.diagonal or not isinstance(p.q, Formula) or level.n >= _SPECTRUM[p.dim] / 2:
        return 0.0
    n, u = _SPECTRUM[p.dim], np.array([-1.0, 1.0]) * _NUDGE
    reach = stability.radius(p)
    slope = np.diff(p.reaction(u + (reach if math.isfinite(reach) else 0))).item() / (2 * _NUDGE)
    damping = -slope if slope < 0 else 0.0
    lam = np.maximum(p.eigenvalues(n), p.lam_wave)
    variances = p.noise_variances(n) * p.strength**2 / (lam + damping * p.linear_part.mobilities(n))
    if smoothness.reads_slopes(phi):
        variances *= np.maximum(p.linear_part.laplace(n), p.linear_part.first_wave)
    coarse, fine, total = (
        variances[basis.first(k, p.dim)].sum() for k in (level.n // 2, level.n, n)
    )
    if fine == coarse:
        return 0.0
    seen = (total - fine) / (fine - coarse)
    return float(seen - assumed) if seen > _TOLERATED * assumed else 0.0


def _reference(level: Level, modes: int, steps: int) -> Level:
    """The level under etd2, with so many times its modes and its number of steps."""
    n, tau = level.n * modes, level.tau / steps
    return replace(level, n=n, tau=tau, scheme=SCHEMES["etd2"], projection="galerkin", grid=None)


def _round(
    settings: Settings, own: list[Level], phi: Functions, T: float, burn_in: float | None, k: int
) -> list[tuple[Estimate, float]]:
    """For each phi the bias from the references of round k, and its doubt beyond sampling."""
    levels = own + [_reference(level, *factors) for factors in _FINER[k] for level in own]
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
    series = [_continuations(own[0].problem, one) for one in job.phis]
    m, found = tails.widened(job, settings.moments(job)), []
    for j, (space, time) in enumerate(series):
        mean, covariance = m.mean[-1, j], m.covariance[-1, j]
        in_n, in_tau = mean[2] - mean[1], mean[3] - mean[2]
        # The level, less the last reference, less space * in_n and time * in_tau.
        weights = np.array([1, space, time - space, -1 - time])
        sampling = math.inf
        if np.isfinite(covariance).all():
            sampling = math.sqrt(max(0, weights @ covariance @ weights))
        doubtful = space / 2 + 2 * _unresolved(levels[-len(own)], job.phis[j], space)
        continued = math.hypot(doubtful * in_n, time * in_tau) / 2
        bias = Estimate(float(weights @ mean), math.hypot(sampling, continued), m.samples)
        found.append((bias, continued - sampling))
    return found


def estimate(
    settings: Settings, levels: list[Level], phi: Functions, T: float, burn_in: float | None
) -> list[Estimate]:
    """The bias of each phi on the first level, less that on the second if there is one."""
    samples = inputs.count("samples", settings.samples)
    inputs.steps("T", T, "tau", levels[0].tau)
    samples = max(FEWEST, samples if burn_in is None else samples // 4)
    if settings.start:  # each state counts alike, as they may be in some order
        states = len(settings.start.states)
        samples = states * math.ceil(samples / states)
    settings = replace(settings, samples=samples, options={**settings.options, "blocks": None})
    for k in range(ROUNDS):
        found = _round(settings, levels, phi, T, burn_in, k)
        if all(doubt <= _DOUBT * abs(bias.value) for bias, doubt in found):
            break
    return [bias for bias, _ in found]
