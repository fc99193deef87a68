"""What a user's scheme does beyond the form that it declares, found by trying copies of it."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._discrete import stages
from .._discrete.level import Level, built_in
from .._discrete.rates import EXACT, rates
from .._discrete.rehearsal import Rehearsal, one_step, parts_used, trial
from .._discrete.trial import Trial, private
from .._engine.storage.dependencies import Reach
from .._equation import basis
from .._equation.schemes import Scheme, has_advance
from .._reading import inputs
from .omitted_terms import rehearse

_MIXED = 1e-4  # of tau times the drift: what other samples may do to a step
_NEAR_POLE = 0.5  # tau times a rate of growth, below which no usual scheme has a pole
_APART = {  # how to keep the samples apart, by whether the scheme has `advance`
    False: "The last axis of y holds the samples: take a norm or a sum over the others, as in "
    "np.linalg.norm(y, axis=0) for dim = 1",
    True: "The first axis of y holds the samples: step.norm(y) gives the norm of each",
}


def own_step(scheme: Scheme) -> bool:
    """Whether its `step` is a user's, and not only its coefficients. So may `advance` be."""
    step = scheme.advance if has_advance(scheme) else scheme.step
    return getattr(step, "__module__", None) != Scheme.__module__


def uncut(level: Level) -> Level:
    """The level, with all its modes if the `cutoff` that its scheme inherits is not true of it."""
    scheme = level.scheme
    declares = next(kind for kind in type(scheme).__mro__ if "cutoff" in vars(kind))
    inherited = declares.__module__ == Scheme.__module__ and "cutoff" not in vars(scheme)
    if built_in(scheme) or not inherited or math.isinf(scheme.cutoff) or level.live == level.n:
        return level
    lam = level.problem.eigenvalues(level.n)
    with np.errstate(all="ignore"):
        left = Trial(scheme, lam, level.tau).step(1, np.ones_like, 1)
    left[basis.first(level.live, lam.ndim)] = 0
    if np.abs(left).max() < EXACT:
        return level
    twin = private(scheme)
    vars(twin).update(cutoff=math.inf)
    return replace(level, scheme=twin)


def _shares(level: Level, samples: int, together: bool) -> bool:
    """Whether one copy's step feels another's, taken while it exists if `together`, or before."""

    def after(other: float) -> tuple[Reach, np.ndarray]:
        def ours() -> Trial | Rehearsal:
            return trial(level, level.tau, samples)

        early = ours() if together else None
        trial(level, other * level.tau, samples).step(other, np.cos, other)
        return Reach(level.scheme), (early or ours()).step(0.5, np.cos, 0.5)

    with np.errstate(all="ignore"):
        (first, one), (second, two) = after(1.0), after(0.25)
    changed = first.digest != second.digest and not first._random
    return changed and not np.array_equal(one, two, equal_nan=True)


def _mixes(level: Level, samples: int) -> bool:
    """Whether one sample's step depends on the others, by more than an iteration's tolerance."""
    apart = np.r_[0.5, np.full(samples - 1, 3.0)]
    with np.errstate(all="ignore"):
        one, two = (
            trial(level, level.tau, samples).step(y, np.cos, 0.5)[..., 0] for y in (0.5, apart)
        )
    return bool((np.abs(one - two) > _MIXED * level.tau + 1e-7).any())


def _draws(level: Level) -> bool:
    """Whether fresh copies differ in one step, with nothing that they can reach having changed."""
    before = Reach(level.scheme)
    one, two = (one_step(level, z=0.5).y for _ in range(2))
    unexplained = not before._random and Reach(level.scheme).digest == before.digest
    return unexplained and not np.array_equal(one, two, equal_nan=True)


def _seen(test: Callable[..., bool], level: Level, *arguments: Any) -> bool:
    """The states of a test are made up, so `advance` may fail on them and be sound."""
    with contextlib.suppress(*([Exception] if has_advance(level.scheme) else [])):
        return test(level, *arguments)
    return False


def _turns_over(level: Level) -> bool:
    """Whether a mode that A makes grow is beyond the pole of a step such as 1/(1 + lam tau)."""
    p, slope = level.problem, 0.0
    used = parts_used(level)
    if "f" in used:  # then the trial cannot leave f out
        return False
    if "solve" in used:  # an implicit f may damp what A lets grow
        slope = min(0.0, float(np.diff(p.reaction(np.array([-1e-6, 1e-6]))).item() / 2e-6))
    damping = slope * p.linear_part.mobilities(level.live)[..., None]
    with np.errstate(all="ignore"):
        after = trial(level, level.tau).step(1, lambda v: damping * v, 0)[..., 0]
    return not ((after > 0) & np.isfinite(after))[p.eigenvalues(level.live) < 0].all()


def require_sound(levels: Sequence[Level], blocks: int, samples: int) -> None:
    """Refuse a step that gives no new state, turns growth around, or would share its memory.

    Warn of one that mixes the samples, or leaves out a part of the equation.
    """
    for level in levels:
        growth = -level.problem.lam1
        if growth * level.tau > _NEAR_POLE and _seen(_turns_over, level):
            raise ValueError(
                f"tau = {level.tau:g} is too long for the scheme {level._name}: it loses the "
                f"growth of the modes of operator = {level.problem.operator!r}, whose rate is "
                f"up to {growth:.4g}. Use a tau well below {1 / growth:.3g}"
            )
    advancing = (level for level in levels if has_advance(level.scheme))
    for level in {(id(one.scheme), id(one.problem)): one for one in advancing}.values():
        rehearse(level)
    own = {type(level.scheme): level for level in levels if own_step(level.scheme)}
    for kind, level in own.items():
        if has_advance(level.scheme) and _seen(_draws, level):
            inputs.warn(
                f"the scheme {kind.__name__} draws random numbers of its own, which the seed does "
                "not fix and coupled levels do not share. The equation's noise is step.noise(y). "
                "For any other, keep a seeded np.random.Generator in the scheme, and use workers=1"
            )
            continue
        if _seen(_mixes, level, samples) and not Reach(level.scheme)._random:
            inputs.warn(
                f"the step of scheme = {kind.__name__} lets one sample act on another, so the "
                f"result depends on how many run together. {_APART[has_advance(level.scheme)]}"
            )
        together = sum(type(other.scheme) is kind for other in levels) > 1
        if (together or blocks > 1) and _seen(_shares, level, samples, together):
            place = "step.memory" if has_advance(level.scheme) else "`self` or in `c`"
            raise ValueError(
                f"scheme = {kind.__name__} keeps a memory in a global variable, a closure or its "
                f"class, which the {'levels' if together else 'blocks of samples'} of this run "
                f"would share. Keep it in {place}, of which each has its own"
            )


def _keeps_state(level: Level, several: bool) -> bool:
    """Whether a step depends on earlier ones or, among `several` levels, on the others' set-up."""
    lam = level.problem.eigenvalues(level.live)
    fresh, used = (Trial(level.scheme, lam, level.tau) for _ in range(2))
    if Reach(level.scheme)._random:
        return False
    if several and Reach(fresh.scheme).digest != Reach(_set_up_elsewhere(level)).digest:
        return True
    used.step(1, np.cos, 1)
    changed = Reach(used.scheme, used.c).digest != Reach(fresh.scheme, fresh.c).digest
    second, first = (one.step(0.5, np.cos, 0.5) for one in (used, fresh))
    return changed and not np.array_equal(second, first, equal_nan=True)


def _set_up_elsewhere(level: Level) -> Scheme:
    return Trial(level.scheme, level.problem.eigenvalues(level.live + 1), 2 * level.tau).scheme


def reasons(levels: Sequence[Level], fine: float) -> Iterator[str]:
    """What a release got wrong about these levels' schemes, as in `_corrections.py`."""
    for level in levels:
        scheme, p = level.scheme, level.problem
        if built_in(scheme) or has_advance(scheme):
            continue
        if level.convolved and (level.tau > fine or p.covariance):
            if rates(scheme, p.eigenvalues(level.live), fine) is not None:
                yield "weighted the noise by lam, and not by the scheme's own rates"
        if own_step(scheme) and _keeps_state(level, len(levels) > 1):
            yield "shared what a scheme keeps among levels and blocks, or dropped it at a pause"
        if own_step(scheme) and "t" in p.f.variables:
            if stages.find(scheme, level.tau) != stages.released(scheme, level.tau):
                yield "gave f wrong times within the scheme's step"
