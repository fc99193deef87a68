"""Warn if explicit steps have overshot on the way, though they are stable where the run has ended.

An explicit step may be unstable only for a while, or jump about without growing, or settle where
the equation does not. So if f is steep enough for that, paths without noise are run again from the
initial and from a final state, beside paths with shorter steps.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._discrete.level import Level
from .._engine.storage.dependencies import Dependencies
from .._equation import basis
from .instability import least_derivative
from .run import Run, chain_at, norm

_UNSTABLE = -2.0  # Euler's step is unstable if |1 + tau f'| > 1, and so if tau f' is below this.
_MATTERS = 0.2  # The two paths must differ by this part of the norm of u.
_FLOOR = 1e-3  # This part of the initial norm is added to the least norm that they are judged by.
_STEPS = 256  # For an f(u, x), a path has settled or gone wrong after so many steps.
_MOST_SHORT_STEPS = 2**14
_TIMES = 16  # An f that depends on t is examined at so many times.


def _parts_needed(level: Level, y: np.ndarray, t: float, steps: int) -> int:
    """Return the number of parts into which a step from these states must be cut to be safe."""
    chain = chain_at(level, y)
    y, linear = chain.y.copy(), level.problem.linear_part
    damping = level.tau * linear.eigenvalues(level.modes.active).clip(0)[..., None]
    chain.F.begin_step(t)
    change, slope = level.tau * chain.F.untamed(y), 0.0
    for fraction in np.linspace(0, 1, 5):
        chain.y[...] = y + fraction * change / (1 + damping)
        slope = min(slope, least_derivative(chain, t))
    slope = -level.tau * linear.stiffness(-slope / level.tau) if linear.has_mobility else slope
    if slope < _UNSTABLE:
        return 2 ** math.ceil(math.log2(min(-4 * slope, 256)))
    # Transport rotates a mode. A step along the tangent gains energy, and diffusion may lose less.
    gain = norm(change) ** 2 / 2 - norm(np.sqrt(damping) * y) ** 2
    return 16 if level.problem.slopes and (steps * gain > norm(y) ** 2).any() else 1


def _path(level: Level, y: np.ndarray, states: int, every: int) -> Iterator[np.ndarray]:
    """Yield so many states of the path from y without noise, one after every so many steps."""
    chain = chain_at(level, y)
    for step in range(states * every):
        chain.move(np.zeros_like(chain.y), step * level.tau)
        if (step + 1) % every == 0:
            yield basis.resize(chain.y, level.n, y.ndim - 1)


def check(run: Run) -> Iterator[str]:
    if run.parts_used & {"solve", "flow"} and "explicit" not in run.parts_used:
        return
    job, level, p = run.job, run.level, run.level.problem
    final = basis.resize(run.final[..., :1], level.n, p.dim)
    starts, times = np.concatenate([level.modes.initial[..., None], final], -1), [0.0]
    if timed := "t" in p.f.variables:
        times = [*np.linspace(0, (job.steps - 1) * level.tau, _TIMES)]
        times += [t - level.clock.start for t in level.clock.instants]
        if not level.modes.q.any():  # The final state is then not typical of earlier times.
            starts = starts[..., :1]
    parts = max(_parts_needed(level, starts, t, job.steps) for t in times)
    if parts == 1 or Dependencies(level.scheme).has_generator:
        return
    steps = min(job.steps, _MOST_SHORT_STEPS // parts, job.steps if timed or p.slopes else _STEPS)
    finer, floor = replace(level, tau=level.tau / parts), norm(final) + _FLOOR * norm(starts)
    pairs = zip(_path(level, starts, steps, 1), _path(finer, starts, steps, parts), strict=True)
    gaps = np.array([norm(a - b) / np.maximum(norm(b), floor) for a, b in pairs])
    in_results = [gaps[min(step, steps) - 1] for step in job.output_steps if step]
    in_results += [gaps[probe.start :].sum(0) / job.steps for _, probe in job.averages]
    if (np.array(in_results) > _MATTERS).any():
        yield (
            f"tau = {level.tau:g} is too long for f = {p.f!r}: the steps overshoot or lag, "
            f"and without noise a path with tau = {finer.tau:.15g} ends elsewhere. "
            "Use that tau or less"
        )
