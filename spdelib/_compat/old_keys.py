"""Decide what becomes of the checkpoints of earlier releases. This is the hook that storage calls.

A release may have computed wrong numbers for some kind of job. `corrections` then returns the
reason, and the reason enters the job's key. So the old checkpoint is kept but not resumed, and a
warning can say why. The text of a reason must never change, as it is a part of the key.
"""

import contextlib
import functools
import itertools
import json
import re
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._discrete import stages, timing
from .._discrete.job import Job
from .._discrete.level import Level, patched
from .._discrete.terms import Drift
from .._discrete.trial import CoefficientTrial, convolution_rates
from .._engine.storage import keys
from .._engine.storage.dependencies import Dependencies
from .._equation import extent
from .._equation.covariance import formula_matrix
from .._equation.quadrature import choice
from .._equation.quadrature.integrand import TEST_VALUES
from .._equation.quadrature.projection import Projection
from .._equation.schemes import built_in, has_advance, has_user_step
from .._reading.formula import Formula
from .._reading.functions import Pointwise
from .._reading.observables import Observable, PhiParser
from . import first_keys

#: The sizes with which release 472aa3c fitted the control variate of `ergodic_limit`.
TIERS = ((4, 64, 96), (6, 260, 384), (8, 800, 1536))


class _ProductParser(PhiParser):
    """Reads u(0.5) inside an integral as a product, as release 472aa3c did."""

    def point_follows(self) -> bool:
        return False


class _Released(Dependencies):
    """Reads the members that Python 3.13 and later add to a class, as all releases did."""

    ignored_members = re.compile(r"_abc_impl|__(dict__|weakref|slot|firstlineno|doc__|dataclass)")


class _NamesAsFiles(_Released):
    """Takes every name in code for a possible file or variable, as release 472aa3c did."""

    def _name(self, name: str) -> object:
        return self._text(name)


class _ReleasedBytecode(_Released):
    """Sees the library's public functions as release d53c985 did under Python 3.11.

    A user's function that calls one of them by name has its bytecode in the key. The table maps
    today's name of each to its name in that release, if it differs, and to its bytecode there.
    """

    def _function(self, function: types.FunctionType) -> list[Any]:
        parts, name = super()._function(function), function.__code__.co_qualname
        if str(function.__module__).startswith("spdelib.") and name in _bytecode():
            old_name, code = _bytecode()[name]
            parts[0], parts[-1] = type(parts[0])(old_name or parts[0]), bytes.fromhex(code)
            if name == "fit_order":  # Its keyword `reference` is newer than that release.
                parts[3] = {k: v for k, v in parts[3].items() if k != "reference"}
        return parts


@functools.cache
def _bytecode() -> dict[str, list[str]]:
    return json.loads(Path(__file__).with_name("bytecode-3.11.json").read_bytes())


def _as_once_read(phi: Observable) -> Observable:
    if phi.features:
        with contextlib.suppress(ValueError):
            return Observable(phi.function.text, parser_class=_ProductParser)
    return phi


def _was_unresolved(projection: Projection) -> bool:
    """Tell whether the fixed rule of earlier releases is off by more than a part in a million."""
    error = np.abs(projection.coefficients - projection.plain).max()
    return bool(error > 1e-6 * np.abs(projection.coefficients).max())


def misread_a_jump(level: Level, precision: str = "double") -> bool:
    """Tell whether f or g has other values without the shift of t, for either way of rounding t."""
    if not level.clock.shift or precision == "mixed":
        return bool(level.clock.shift)
    for name, function in timing.time_dependent(level).items():
        steps = (signal := timing.Signal(function, level)).steps(level.tau)
        offsets = stages.stage_times(level.scheme, level.tau) if name == "f" else [0.0]
        for offset, real in itertools.product(offsets, (np.float64, np.longdouble)):
            plain = signal((steps.astype(real) * level.tau + offset).astype(float))
            gap = np.abs(plain - signal.at(level.time(steps * level.tau, offset)))
            if (gap > 1e-3 * np.abs(np.nan_to_num(plain)).max()).any():
                return True
    return False


def _misjudged_f_near_zero(level: Level) -> bool:
    """Tell whether F near u0 is off if its quadrature is chosen and corrected near u = 0."""
    if level.problem.affine or level.quadrature.values == TEST_VALUES:
        return False
    released = patched(level, quadrature=patched(level.quadrature, values=TEST_VALUES, _special={}))
    p, n = level.problem, level.modes.active
    deviation = np.sqrt(extent.rough_variances(p, n, p.strength**2))
    y = (p.project_initial(n).coefficients + deviation)[..., None]
    with np.errstate(all="ignore"), contextlib.suppress(Exception):  # f need not be defined there.
        new, old = (Drift(one, n, 1, np.float64).untamed(y) for one in (level, released))
        return bool(np.abs(new - old).max() > 1e-5 * np.abs(new).max())
    return False


def _faults_in_the_data(job: Job, level: Level) -> Iterator[str]:
    p, modes = level.problem, level.modes
    source = "t" not in p.f.variables and _was_unresolved(modes.forcing_projection)
    if source or any(level.quadrature.special_rule(h, modes.active) for h in (p.f, p.g)):
        yield "did not resolve f or g in space"
    if _misjudged_f_near_zero(level):
        yield "chose the quadrature of f near u = 0, far from the solution"
    if isinstance(p.covariance, Formula) and formula_matrix(p.covariance.text, p.space, level.n)[1]:
        yield "did not resolve the covariance"
    if _was_unresolved(modes.initial_projection):
        yield "did not resolve u0"
    if misread_a_jump(level, job.precision):
        yield "took f or g on the wrong side of a switch in time"
    for phi in job.phis:
        if [one.key for one in _as_once_read(phi).features] != [one.key for one in phi.features]:
            yield "read a point value in phi as a product"
        for one in (one for one in phi.features if one.h):
            sharp = one.kind == "integral" and level.field.sharp and choice.is_nonsmooth_in_u(one.h)
            if sharp or choice.special_rule_for_phi(one.h, p.space, modes.active):
                yield "did not resolve phi in space"


def _keeps_state(level: Level, several: bool) -> bool:
    """Tell whether a step depends on earlier ones or, among `several` levels, on their set-up."""
    scheme, p, n = level.scheme, level.problem, level.modes.active
    fresh, used = (CoefficientTrial(scheme, p.eigenvalues(n), level.tau) for _ in range(2))
    if Dependencies(scheme).has_generator:
        return False
    if several:
        ours = Dependencies(fresh.scheme).digest
        other = CoefficientTrial(scheme, p.eigenvalues(n + 1), 2 * level.tau)
        if ours != Dependencies(other.scheme).digest:
            return True
    used.step(1, np.cos, 1)
    changed = Dependencies(*used.code).digest != Dependencies(*fresh.code).digest
    second, first = (one.step(0.5, np.cos, 0.5) for one in (used, fresh))
    return changed and not np.array_equal(second, first, equal_nan=True)


def _rests_on_a_cosine(level: Level) -> bool:
    """Tell whether u = 0 is a path, with a cosine in f or g whose round-off could push u off it."""
    p, modes = level.problem, level.modes
    terms = (p.f, p.g)
    names = (
        Dependencies(h.function).names if isinstance(h, Pointwise) else h.program for h in terms
    )
    if modes.initial.any() or not any("cos" in each for each in names):
        return False
    zeros = (np.full(1, 0.0 if name == "u" else 0.5) for name in p.g.variables)
    with np.errstate(all="ignore"):
        return not modes.forcing.any() and not (modes.q.any() and p.g(*zeros).any())


def _faults_in_the_step(job: Job, level: Level) -> Iterator[str]:
    scheme, p = level.scheme, level.problem
    if not any(level is requested for requested in job.requested_levels):
        yield "dropped modes that the scheme keeps"
    if _rests_on_a_cosine(level):
        yield "did not take cos 0 to be exactly 1 on its compiled path"
    if built_in(scheme) or has_advance(scheme):
        return
    if level.convolved and (level.tau > job.tau or p.covariance):
        if convolution_rates(scheme, p.eigenvalues(level.modes.active), job.tau) is not None:
            yield "weighted the noise by lam, and not by the scheme's own rates"
    if has_user_step(scheme) and _keeps_state(level, len(job.levels) > 1):
        yield "shared what a scheme keeps among levels and blocks, or dropped it at a pause"
    if has_user_step(scheme) and "t" in p.f.variables:
        once = stages.Stages(stages.ClockTrial(scheme, level.tau).step())
        if stages.find(scheme, level.tau) != once:
            yield "gave f wrong times within the scheme's step"


def corrections(job: Job) -> list[str]:
    """List what earlier releases got wrong in this job. Each completes "an earlier version ..."."""
    kinds = _faults_in_the_data, _faults_in_the_step
    groups = ({fault for level in job.levels for fault in kind(job, level)} for kind in kinds)
    return [fault for group in groups for fault in sorted(group)]


def key(job: Job) -> str:
    """Return today's key of a job."""
    return keys.key(job, corrections(job))


def other_keys(job: Job, corrected: list[str]) -> Iterator[str]:
    """Yield the keys that releases gave this very job, as they digested its code otherwise."""
    for walk in (_NamesAsFiles, _ReleasedBytecode) if job.user_code else ():
        yield keys.key(job, corrected, walk)


def earlier_files(folder: Path, job: Job, corrected: list[str]) -> dict[str, str]:
    """Map the job's keys in earlier releases to the reason not to resume each, or to ""."""
    levels = [
        patched(one, modes=patched(one.modes, initial=one.modes.initial_projection.plain))
        for one in job.requested_levels
    ]
    released = patched(job, levels=levels, phis=[_as_once_read(phi) for phi in job.phis])
    found = first_keys.find(folder, job, released, corrected)
    return found | ({keys.key(released): " and ".join(corrected)} if corrected else {})


def tiers_begun(folder: object, first_fit: Callable[[int], Job]) -> tuple[tuple[int, ...], ...]:
    """Return `TIERS` if release 472aa3c left the first fit of a limit in this folder, or else ().

    The keys of that limit's later runs hold the bits of its fit, so the same fit must be made
    again. `first_fit` makes the job that samples so many paths for it.
    """
    name = f"{key(first_fit(TIERS[0][2]))}-*.npz"
    begun = isinstance(folder, str | Path) and any(Path(folder).expanduser().glob(name))
    return TIERS if begun else ()
