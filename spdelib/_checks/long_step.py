"""Warn if the step is so long that the scheme is far from its equation.

Paths without noise are run again, from the initial and from a final state, beside paths with much
shorter steps. The step is too long if the two lie far apart at a time that enters the result.

That rerun can cost more than the run. And every scheme has an ordinary error, which is no fault,
though it grows without bound if the equation is chaotic. So the rerun is made only if a quick test
gives a cause: explicit steps overshoot, implicit ones distort growth, taming shortens
the steps, or high modes ring or grow.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._discrete.chain import Chain
from .._discrete.level import Level
from .._engine.storage.dependencies import Dependencies
from .._equation import basis, extent
from .._equation.assumptions import Reaction
from .._equation.schemes import SCHEMES, built_in, has_advance, name_of
from .._equation.stability import sections
from .run import Run, chain_at, growth_rate, norm, values_of

_OVERSHOOTS = -1.5  # If tau f' is below this, Euler's step overshoots by more than half.
_NEAR_POLE = 0.5  # An implicit step is suspect if tau times a rate of growth is above this.
_ERASES = 5.0  # From this lam tau on, a step of ee keeps under 4% of a source's effect on a mode.
_TAMED = 0.9  # Taming matters if it leaves less than this part of the drift.
_MATTERS = 0.2  # The two paths must differ somewhere by this part of the size of u.
_FLOOR = 1e-3  # This part of the initial size is added to the least size that they are judged by.
_STEPS = 256  # For an f(u, x), a path has settled or gone wrong after so many steps.
_MOST_PARTS, _MOST_SHORT_STEPS = 256, 2**14  # These limit the short steps in one step, and in all.
_TRIAL_STEPS = 8  # After so many steps, the modes that decay slowest stand out.
_TIMES = 16  # An f that depends on t is examined at so many times.


class Suspicion(NamedTuple):
    """A cause for the rerun, and how to make it."""

    cause: str
    reference: Level  #: The level with the shorter steps.
    starts: np.ndarray


def _shorter(level: Level, parts: float, scheme: str = "", most: int = _MOST_PARTS) -> Level:
    """Cut the step into at least so many parts, a power of 2, and perhaps change the scheme."""
    tau = level.tau / 2 ** math.ceil(math.log2(min(parts, most)))
    return replace(level, tau=tau, scheme=SCHEMES[scheme] if scheme else level.scheme)


def _times(run: Run) -> list[float]:
    """Return the elapsed times at which f is to be examined."""
    level = run.level
    if "t" not in level.problem.f.variables:
        return [0.0]
    times = np.linspace(0, run.duration - level.tau, _TIMES)
    return [*times, *(t - level.clock.start for t in level.clock.instants)]


def _least_derivative(chain: Chain, t: float) -> float:
    """Return the least tau f'(u) on the chain's states."""
    if chain.F.affine:
        return chain.F.affine[0] * chain.level.tau
    f, h = chain.F.values, 1e-6 * (np.abs(chain.y).max() + 1e-6)
    f.time[...] = chain.level.clock.start + t
    before = f(chain.y).copy()
    f.fill(chain.y)
    f.grid.u += h
    return float(np.nan_to_num(f.evaluate() - before).min() / h * chain.level.tau)


def _parts_needed(level: Level, y: np.ndarray, t: float, steps: int) -> float:
    """Return the number of parts into which an explicit step from these states must be cut."""
    chain = chain_at(level, y)
    y, linear = chain.y.copy(), level.problem.linear_part
    damping = level.tau * linear.eigenvalues(level.modes.active).clip(0)[..., None]
    chain.F.begin_step(t)
    change, slope = level.tau * chain.F.untamed(y), 0.0
    for fraction in np.linspace(0, 1, 5):
        chain.y[...] = y + fraction * change / (1 + damping)
        slope = min(slope, _least_derivative(chain, t))
    slope = -level.tau * linear.stiffness(-slope / level.tau) if linear.has_mobility else slope
    if slope < _OVERSHOOTS:
        return -4 * slope
    # Transport rotates a mode. A step along the tangent gains energy, and diffusion may lose less.
    gain = norm(change) ** 2 / 2 - norm(np.sqrt(damping) * y) ** 2
    return 16 if level.problem.slopes and (steps * gain > _MATTERS * norm(y) ** 2).any() else 1


def _range_of_u(run: Run, starts: np.ndarray) -> np.ndarray:
    """Return many values of u, between the least and the greatest in these states."""
    u = values_of(run.level.problem, starts)
    return np.linspace(u.min(), u.max(), 4099)[1:-1]


def _has_pole(f: Reaction, u: np.ndarray) -> bool:
    """Tell whether the largest change of f between these values grows on a finer grid."""
    changes = np.nan_to_num(np.abs(np.diff(f(u))))
    near = u[max(changes.argmax() - 1, 0) :][:4]
    finer = np.abs(np.diff(f(np.linspace(near[0], near[-1], 1025))))
    return bool((finer > 4 * changes.max()).any())


def _overshoot(run: Run, starts: np.ndarray) -> Suspicion | None:
    """An explicit step may be unstable only for a while, or settle where the equation does not."""
    level, p = run.level, run.level.problem
    if run.explicit:
        parts = max(_parts_needed(level, starts, t, run.job.steps) for t in _times(run))
        u = _range_of_u(run, starts)
        if not p.affine and any(_has_pole(f, u) for f in sections(p)):
            parts = _MOST_PARTS
        if parts > 1:
            cause = "the steps overshoot or lag, or amplify modes which the equation damps"
            return Suspicion(cause, _shorter(level, parts), starts)
    return None


def _implicit_growth(run: Run, starts: np.ndarray) -> Suspicion | None:
    """An implicit step multiplies a mode that grows at the rate r by 1/(1 - r tau)."""
    if "solve" in run.parts_used:
        level, rate = run.level, growth_rate(run.level.problem, _range_of_u(run, starts))
        if rate * level.tau > _NEAR_POLE:
            cause = (
                f"among the values of u in this run, f has a pole or lets a mode grow at the rate "
                f"{rate:.3g}, which an implicit step exaggerates or turns into decay"
            )
            return Suspicion(cause, _shorter(level, 4 * rate * level.tau, "aee"), starts)
    return None


def _left_by_taming(run: Run, y: np.ndarray, t: float) -> np.ndarray:
    """Return the part of the drift that taming leaves, at each state."""
    if not run.level.tamed or (has_advance(run.level.scheme) and "F" not in run.parts_used):
        return np.ones(1)
    chain = chain_at(run.level, y)
    tamed = norm(chain.F.at(chain.y, run.level.time(t)))
    return np.nan_to_num(tamed / norm(chain.F.untamed(chain.y)), nan=1)


def _taming(run: Run, starts: np.ndarray) -> Suspicion | None:
    """Taming a large drift delays the path, which matters unless the path has time to catch up."""
    if (left := min(_left_by_taming(run, starts, t).min() for t in _times(run))) < _TAMED:
        return Suspicion("taming shortens the steps", _shorter(run.level, 16 / left), starts)
    return None


def _undamped_modes(run: Run, starts: np.ndarray) -> Suspicion | None:
    """High modes may grow or ring. Of the named schemes, only the trapezoidal rule lets them."""
    level = run.level
    if built_in(level.scheme) and name_of(level.scheme) != "trapezoidal":
        return None
    before, after = np.diff(list(_path(level, starts, _TRIAL_STEPS))[-3:], axis=0)
    lam = level.problem.eigenvalues(level.n)[..., None]
    flips, stiff = before * after < -(before**2) / 2, lam * level.tau > 1
    old, new = (norm(change * (flips | stiff)) for change in (before, after))
    if ((new > old) & (new > norm(after) / 2)).any():
        cause = "the step amplifies modes which the equation damps"
        parts = max(16, lam.max() * level.tau)  # Then even a step that is explicit in A is stable.
        return Suspicion(cause, _shorter(level, parts, "aee", _MOST_SHORT_STEPS // 2), starts)
    # The modes of the noise ring too, but that leaves their law as it is. So only u0 counts.
    noise = np.sqrt((level.modes.q[..., None] / (2 * lam))[stiff & flips[..., :1]].sum())
    if norm(after * (stiff & flips) / 2)[0] > 2 * noise + _FLOOR * norm(before)[0]:
        cause = (
            "the high modes ring, which means that they change sign in each step and hardly "
            "decay. A scheme such as etd2 would damp them"
        )
        return Suspicion(cause, _shorter(level, 16, "aee"), starts[..., :1])
    return None


def _path(level: Level, y: np.ndarray, states: int, every: int = 1) -> Iterator[np.ndarray]:
    """Yield so many states of the path from y without noise, one after every so many steps."""
    chain = chain_at(level, y)
    for step in range(states * every):
        chain.move(np.zeros_like(chain.y), step * level.tau)
        if (step + 1) % every == 0:
            yield basis.resize(chain.y, level.n, y.ndim - 1).copy()


def _largest_gap(run: Run, reference: Level, starts: np.ndarray) -> float:
    """Rerun the paths, and return their largest relative distance that would enter the result."""
    job, level, p = run.job, run.level, run.level.problem
    parts, unsettled = round(level.tau / reference.tau), "t" in p.f.variables or p.slopes
    steps = min(job.steps, _MOST_SHORT_STEPS // parts, job.steps if unsettled else _STEPS)
    centre = extent.centre(p)

    def size(u: np.ndarray) -> np.ndarray:
        return np.abs(u - centre).max(1)

    floor = size(values_of(p, run.final[..., :1])) + _FLOOR * size(values_of(p, starts))
    gaps = np.zeros((steps, starts.shape[-1]))
    paths = zip(_path(level, starts, steps), _path(reference, starts, steps, parts), strict=True)
    for step, states in enumerate(paths):
        u, true = (values_of(p, y) for y in states)
        gap = np.abs(u - true).max(1) / np.maximum(size(true), floor)
        gaps[step] = np.where(np.isfinite(gap), gap, gaps[step - 1])  # A path may overflow.
    in_results = [gaps[min(step, steps) - 1] for step in job.output_steps if step]
    in_results += [gaps[probe.start :].sum(0) / job.steps for _, probe in job.averages]
    if level.modes.q.any() and run.explicit and _parts_needed(level, starts[..., -1:], 0.0, 0) > 1:
        in_results.append(
            gaps[min(1, steps - 1), -1:]
        )  # Noise renews such a state, so two steps count.
    return float(np.concatenate(in_results).max())


def _fault_at_typical_states(run: Run) -> str:
    """Describe a fault that needs no rerun, and that a path without noise could miss."""
    level, p = run.level, run.level.problem
    if p.lam1 * level.tau > _ERASES and name_of(level.scheme) in ("ee", "splitting", "milstein"):
        if level.modes.q.any() or "t" in p.f.variables or level.modes.forcing.any():
            return (
                f"even the slowest mode has lam tau = {p.lam1 * level.tau:.3g}, so each step "
                "erases what f and the noise have added. Use etd2, or a tau well below "
                f"{1 / p.lam1:.2g}"
            )
    if (left := np.median(_left_by_taming(run, run.final, run.duration - level.tau))) < _TAMED:
        return (
            f"taming changes the drift at typical states, and leaves only {left:.0%} of it at the "
            "end of the run. Use tamed=False, with the scheme splitting or implicit if u0 is far "
            f"from where u settles; or tau = {_shorter(level, 8 / left).tau:.15g} or less"
        )
    return ""


def check(run: Run) -> Iterator[str]:
    level, p = run.level, run.level.problem
    too_long = (
        f"tau = {level.tau:g} is too long for the scheme {name_of(level.scheme)} and f = {p.f!r}"
    )
    if cause := _fault_at_typical_states(run):
        yield f"{too_long}: {cause}"
        return
    final = basis.resize(run.final[..., :1], level.n, p.dim)
    starts = np.concatenate([level.modes.initial[..., None], final], -1)
    if "t" in p.f.variables and not level.modes.q.any():
        starts = starts[..., :1]  # The final state is then not typical of earlier times.
    tests = _implicit_growth, _overshoot, _taming, _undamped_modes
    suspicion = next(filter(None, (test(run, starts) for test in tests)), None)
    if suspicion is None or Dependencies(level.scheme).has_generator:
        return
    if (gap := _largest_gap(run, suspicion.reference, suspicion.starts)) > _MATTERS:
        yield (
            f"{too_long}: {suspicion.cause}. Without noise, a path with tau = "
            f"{suspicion.reference.tau:.15g} differs by {min(gap, 1):.0%} of the size of u or "
            "more. Use that tau, and halve it until the result settles"
        )
