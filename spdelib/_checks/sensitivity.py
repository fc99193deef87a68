"""Warn if the small errors in the initial state grow to the size of u, as they do ahead of a front.

The initial state has two errors: its truncation to n modes, and round-off. If the noise is too weak
to hide them and f could amplify them enough, one path is run again beside a second, whose initial
state is changed by about as much. The fault is real if those two paths end far apart.
"""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._discrete.blow_up import BlowUpError
from .._discrete.job import Job
from .._discrete.level import Level, patched
from .._discrete.probes import Distance, Probe
from .._discrete.terms import Drift
from .._engine.solver import advance
from .._equation import basis, extent
from .._equation.space import AXES
from .._reading.fast_numpy import one_thread
from .._reading.functions import Undefined
from .._reading.observables import Observable
from . import user_scheme
from .run import Run, growth_rate, values_of, with_copied_scheme

_MATTERS = 0.02  # The two paths must differ by this part of the norm of u less its centre.
_ROUND_OFF = {"double": 1e-15, "mixed": 1e-8}  # This relative change makes a run round otherwise.
_NOISY = 1e-6  # Additive noise of this size in a step, relative to u0, hides any such error.
_LONGEST = 10**5  # At most so many steps are run again.
_COMPARISONS = 8  # The paths are compared at about so many steps.
_BEFORE_BLOW_UP = 0.7  # Beyond this part of the time to a blow-up, any error would grow.


def _source(level: Level, n: int) -> np.ndarray:
    """Return M f at the line between the boundary values, or its variation at the mean of u0."""
    p = level.problem
    if p.space.dirichlet:
        known = n == level.modes.active
        source = level.modes.forcing if known else p.project_forcing(n).coefficients
        return p.linear_part.mobilities(n) * source
    mean = basis.resize(basis.resize(level.modes.initial, 1, p.dim), n, p.dim)
    if not set(AXES) & set(p.f.variables):
        return 0 * mean
    source = Drift(replace(level, n=n), n, 1, np.float64).untamed(mean[..., None])[..., 0]
    return source * (p.space.one(n) == 0)


def _early_state(level: Level, n: int, span: float) -> np.ndarray:
    """Return u0 on n modes, plus about what the source adds to it in this span of time."""
    p, modes = level.problem, level.modes
    y = basis.resize(modes.initial, n, p.dim) if n <= level.n else p.project_initial(n).coefficients
    if "t" in p.f.variables:
        return y
    return y + np.nan_to_num(_source(level, n)) / (p.eigenvalues(n).clip(0) + 1 / span)


def _like_truncation_error(level: Level, span: float) -> np.ndarray:
    """Return the highest modes of the early state, up to half the energy of modes n to 2n."""
    p, early = level.problem, _early_state(level, level.n, span)
    if isinstance(p.u0, np.ndarray) and p.u0.any():
        return 0 * early  # Coefficients that the user has listed have no truncation error.
    beyond = _early_state(level, 2 * level.n, span).copy()
    beyond[basis.first(level.n, p.dim)] = 0
    order = np.argsort(-p.linear_part.laplace(level.n).ravel(), kind="stable")
    energy = early.ravel()[order] ** 2
    wanted = 0.5 * np.square(beyond).sum() - (energy.cumsum() - energy)
    part = early.flatten()
    part[order] *= np.sqrt(np.clip(wanted / (energy + 1e-300), 0, 1))
    return part.reshape(early.shape)


def _square_size(job: Job, level: Level) -> Observable:
    """Return the squared norm of u less its centre, with a floor well above round-off."""
    centre = extent.centre(level.problem)
    floor = 1e4 * _ROUND_OFF[job.precision] * centre
    return Observable(f"integral((u - ({centre!r}))^2 + {floor**2!r})")


def _grows(job: Job, level: Level, error: np.ndarray, steps: list[int], fraction: float) -> bool:
    """Tell whether this error in the initial state exceeds that fraction of u at one of `steps`."""
    changed = patched(level, modes=patched(level.modes, initial=level.modes.initial - error))
    probes = [Distance(((0, 1.0), (1, -1.0))), Probe(((0, 1.0),))]
    square = _square_size(job, level)
    pair = Job([level, changed], level.tau, steps, 1, job.seed, job.precision, [square], probes)
    list(user_scheme.check(Run(pair, level)))  # It raises if the two paths would share a memory.
    try:
        gap, size = advance(pair, 0, None, math.inf)["records"][:, :, 0, 0].T
    except BlowUpError:
        return True
    return bool((gap > fraction**2 * size).any())


def _cause(job: Job, level: Level, steps: list[int], rounded: np.ndarray | bool = True) -> str:
    """Say which error has grown by these steps, or return "". `rounded` marks inexact modes."""
    p, T = level.problem, steps[-1] * level.tau
    noise = math.sqrt(level.modes.q.max() * level.tau) if p.additive else 0.0
    if noise > _NOISY * math.sqrt(np.square(_early_state(level, level.modes.active, T)).sum()):
        return ""
    values = values_of(p, _early_state(level, level.n, level.tau)[..., None])
    # Stay just inside the range of those values, as a tabulated f may end there.
    u = values.min() + (np.ptp(values) + 1e-9 * np.abs(values).max()) * np.linspace(1e-3, 0.999, 65)
    rate = growth_rate(p, u)
    if rate * T < 1:
        return ""
    early = _early_state(level, level.n, 1 / rate)
    size = math.sqrt(np.square(early).sum())
    signs = np.sign(np.cos(np.arange(early.size) ** 2)).reshape(early.shape)
    round_off = _ROUND_OFF[job.precision] * size / math.sqrt(early.size) * signs * rounded
    square = level.field.measure(_square_size(job, level), early[None])[0]
    data = "u0" if level.modes.initial.any() else "the source"
    suspects = {
        # Both signs are tried, as one of them may lead to the same side of an unstable state.
        "round-off": (
            [round_off, -round_off],
            "precision = 'double' or a shorter T" if job.precision == "mixed" else "a shorter T",
        ),
        f"the error of truncating {data} to n = {level.n} modes": (
            [_like_truncation_error(level, 1 / rate)],
            f"a smooth {data.removeprefix('the ')} that n resolves, or a shorter T",
        ),
    }
    for name, (errors, remedy) in suspects.items():
        relative = math.sqrt(np.square(errors[0]).sum() / square)
        if not relative or rate * T < math.log(_MATTERS / 100 / relative):
            continue
        if any(_grows(job, level, error, steps, max(_MATTERS, 3 * relative)) for error in errors):
            return (
                f"under f = {p.f!r}, {name} grows to the size of u, as it does where u is near an "
                "unstable state, such as ahead of a front. An initial state that differs by as "
                f"little gives another result, so this one cannot be trusted. Use {remedy}"
            )
    return ""


def check(run: Run) -> Iterator[str]:
    job, level, initial = run.job, run.level, run.level.modes.initial
    final = basis.resize(run.final, level.n, level.problem.dim)[..., 0]
    if np.allclose(final, initial, 0, 1e-9 * np.abs(initial).max()):
        return  # The path has stayed in an equilibrium.
    used = np.linspace(1, job.steps, _COMPARISONS) if job.averages else job.output_steps
    steps = sorted({round(step) for step in used if 0 < step <= _LONGEST})
    steps = steps[:: -(len(steps) // _COMPARISONS + 1)][::-1]
    # A mode that is still exactly zero has been kept so by a symmetry, and has no round-off.
    if steps and (cause := _cause(job, level, steps, final != 0)):
        yield cause


def add_cause(job: Job, error: BlowUpError) -> None:
    """Add to the message of a blow-up if an error in the initial state had grown well before it."""
    step, level = int(_BEFORE_BLOW_UP * error.failed_step), job.levels[0]
    if len(job.levels) == 1 and 0 < step <= _LONGEST:
        with one_thread(), np.errstate(all="ignore"), contextlib.suppress(Undefined):
            if cause := _cause(job, with_copied_scheme(level), [step]):
                time = level.clock.start + step * job.tau
                error.args = (f"{error}. But already by t = {time:.6g}, {cause}",)
