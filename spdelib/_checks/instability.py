"""Warn if the step is linearly unstable at the final states of a run, where the equation is not.

The power method finds the mode that the step without noise amplifies most, with derivatives by
differences. The equation's own rate of growth for that mode is the Rayleigh quotient of F' - A. The
step is at fault if, over the whole run, it lets the mode grow ten times more than the equation
does.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._discrete.chain import Chain
from .._discrete.level import Level
from .._equation.schemes import built_in
from .run import Run, chain_at, inner, norm

_ITERATIONS = 120  # The power method must tell apart modes whose growth differs by a few per cent.
_TOO_MUCH = 10.0
_EXCITED = 1e-4  # Without noise, a mode counts only if a step moves it by this part of the norm.


def least_derivative(chain: Chain, t: float) -> float:
    """Return the least tau f'(u) on the chain's states. Above -1, every named scheme is safe."""
    if chain.F.affine:
        return chain.F.affine[0] * chain.level.tau
    f, h = chain.F.values, 1e-6 * (np.abs(chain.y).max() + 1e-6)
    f.time[...] = chain.level.clock.start + t
    before = f(chain.y).copy()
    f.fill(chain.y)
    f.grid.u += h
    return float(np.nan_to_num(f.evaluate() - before).min() / h * chain.level.tau)


def _unstable(level: Level, y: np.ndarray, T: float) -> np.ndarray:
    """Tell for each state whether the step lets some mode grow far more than the equation does."""
    chain, t = Chain(level, level.tau, 3 * y.shape[-1], np.float64), T - level.tau
    lam, size = level.problem.eigenvalues(level.modes.active)[..., None], norm(y)
    h, mode = 1e-6 * (size + 1e-6), np.cos(np.arange(y.size) ** 2).reshape(y.shape)
    history = []
    for _ in range(int(np.clip(T / level.tau, _ITERATIONS / 4, _ITERATIONS))):
        mode /= norm(mode)
        chain.y[...] = np.concatenate([y + h * mode, y, y], -1)
        chain.F.begin_step(t)
        perturbed_drift, drift, _ = np.split(chain.F.untamed(chain.y), 3, -1)
        true_rate = inner(mode, (perturbed_drift - drift) / h - lam * mode)
        chain.move(np.zeros_like(chain.y), t)
        perturbed, after, again = np.split(chain.y, 3, -1)
        if not np.allclose(after, again, 0, 1e-3 * h):  # The step draws random numbers of its own.
            return np.zeros(len(size), bool)
        movement, mode = np.abs(inner(mode, after - y)), (perturbed - after) / h
        history.append([np.log(inner(mode, mode)) / (2 * level.tau), true_rate, movement])
        if len(history) > 8 and not (history[-1][0] * level.tau > -0.05).any():
            break  # Every mode decays quickly.
    rate, true_rate, movement = np.mean(history[len(history) // 2 :], 0)
    excited = level.modes.q.any() | (movement > _EXCITED * size)
    return excited & ((rate - np.maximum(true_rate, 0)) * T > np.log(_TOO_MUCH))


def _mostly_unstable(level: Level, y: np.ndarray, T: float) -> bool:
    """Examine two of the states and their successors, so that one rare state does not decide."""
    y, t = y[..., :2], T - level.tau
    chain = chain_at(level, np.concatenate([y, y], -1))
    states = chain.y[..., : y.shape[-1]].copy()
    chain.move(np.zeros_like(chain.y), t)
    chain.y[..., : y.shape[-1]] = states
    reaction_only = not (level.problem.slopes or level.problem.linear_part.has_mobility)
    if built_in(level.scheme) and reaction_only and least_derivative(chain, t) > -1:
        return False
    return bool(_unstable(level, chain.y, T).mean() >= 0.5)


def check(run: Run) -> Iterator[str]:
    level, remedy = run.level, "Use a much smaller tau"
    always_stable = built_in(level.scheme) and not run.explicit
    if always_stable or not _mostly_unstable(level, run.final, run.duration):
        return
    for tau in (level.tau / 2**k for k in range(1, 21)):
        if not _mostly_unstable(replace(level, tau=tau), run.final, run.duration):
            remedy = f"It is stable with tau = {tau:.15g}, and accurate only well below that"
            break
    yield (
        f"with tau = {level.tau:g} and n = {level.n}, the step for f = {level.problem.f!r} "
        f"amplifies modes which the equation damps, so the result is not the equation's. {remedy}"
    )
