"""Whether a step is unstable at the states that a run has reached."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._discrete.chain import Chain
from .._discrete.level import Level, built_in
from .._equation import basis

_SWEEPS = 120  # of the power method, which must part modes whose growth differs by a few per cent
_TOO_MUCH = 10.0  # a growth over the whole run, beyond the equation's own, that spoils a result
_PRESENT = 1e-4  # of a state without noise: the change in a mode from which on it counts


def steepest(chain: Chain, t: float) -> float:
    """The least tau f' on the values of the chain's states. Above -1, our schemes are stable."""
    if chain.F.affine:
        return chain.F.affine[0] * chain.level.tau
    f, small = chain.F.values, 1e-6 * (np.abs(chain.y).max() + 1e-6)
    f.time[...] = chain.level._since + t
    before = f(chain.y).copy()
    f.fill(chain.y)
    f.grid.u += small
    return float(np.nan_to_num(f.evaluate() - before).min() / small * chain.level.tau)


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return (a * b).reshape(-1, a.shape[-1]).sum(0)


def _unstable(level: Level, y: np.ndarray, T: float) -> np.ndarray:
    """For each state, whether the step lets some mode grow far more than the equation does.

    The power method finds the worst mode of the step without its noise, linearised by differences.
    The equation's own rate for that mode is the Rayleigh quotient of its drift.
    """
    chain, t = Chain(level, level.tau, 3 * y.shape[-1], np.float64), T - level.tau
    lam, norm = level.problem.eigenvalues(level.live)[..., None], np.sqrt(_dot(y, y))
    small, mode = 1e-6 * (norm + 1e-6), np.cos(np.arange(y.size) ** 2).reshape(y.shape)
    found = []
    for _ in range(int(np.clip(T / level.tau, _SWEEPS / 4, _SWEEPS))):
        mode /= np.sqrt(_dot(mode, mode))
        chain.y[...] = np.concatenate([y + small * mode, y, y], -1)
        chain.F.begin(t)
        pushed, drift, _ = np.split(chain.F.untamed(chain.y), 3, -1)
        own = _dot(mode, (pushed - drift) / small - lam * mode)
        chain.move(np.zeros_like(chain.y), t)
        moved, after, again = np.split(chain.y, 3, -1)
        if not np.allclose(after, again, 0, 1e-3 * small):  # a step that draws numbers of its own
            return np.zeros(len(norm), bool)
        present, mode = np.abs(_dot(mode, after - y)), (moved - after) / small
        found.append([np.log(_dot(mode, mode)) / (2 * level.tau), own, present])
        if len(found) > 8 and not (found[-1][0] * level.tau > -0.05).any():
            break  # every mode dies quickly
    rate, own, present = np.mean(found[len(found) // 2 :], 0)
    excited = level.q.any() | (present > _PRESENT * norm)
    return excited & ((rate - np.maximum(own, 0)) * T > np.log(_TOO_MUCH))


def _amplifies(level: Level, y: np.ndarray, T: float) -> bool:
    """Whether most of these states and those a step later are unstable, not just a rare one."""
    y, t = y[..., :2], T - level.tau
    chain = Chain(level, level.tau, 2 * y.shape[-1], np.float64)
    chain.y[...] = np.concatenate([y, y], -1)
    chain.move(np.zeros_like(chain.y), t)
    chain.y[..., : y.shape[-1]] = y
    reaction = not (level.problem.slopes or level.problem.linear_part.mobile)
    if built_in(level.scheme) and reaction and steepest(chain, t) > -1:
        return False
    return bool(_unstable(level, chain.y, T).mean() >= 0.5)


def fault(level: Level, y: np.ndarray, T: float) -> str:
    """What is wrong with a run that ended at time T in the states y, or "" if nothing is."""
    if not _amplifies(level, y, T):
        return ""
    cure = "Use a much smaller tau"
    for k in range(1, 21):
        finer = replace(level, tau=level.tau / 2**k)
        if not _amplifies(finer, basis.resize(y, finer.live, y.ndim - 1), T):
            cure = f"It is stable with tau = {finer.tau:.15g}, and accurate only well below that"
            break
    return (
        f"with tau = {level.tau:g} and n = {level.n}, the step for f = {level.problem.f!r} "
        f"amplifies modes which the equation damps, so the result is not the equation's. {cure}"
    )
