"""Whether the small errors in a start grow to the size of u, as they do ahead of a front.

The start is off by the modes beyond n, and by round-off. Where f can make either matter, one path
is run again beside twins whose starts are off by about as much, in another way.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .._discrete.job import Distance, Job, Probe
from .._discrete.level import Level
from .._engine.solver import BlowUpError, advance
from .._equation import basis, stability
from .._reading.observables import Observable

_MATTERS = 0.02  # a distance from a twin, beside the norm of u
_ROUND_OFF = {"double": 1e-15, "mixed": 1e-8}  # enough to make a run round in another way
_NOISY = 1e-6  # beside u0: additive noise that drowns any such error
LONGEST = 10**5  # steps that are run again
_LOOKS = 8


def _early(level: Level, n: int, span: float) -> np.ndarray:
    """The start on n modes, and about what a source adds to it in this time."""
    p = level.problem
    start = (
        basis.resize(level.start, n, p.dim) if n <= level.n else p.project_initial(n).coefficients
    )
    if "t" in p.f.variables:
        return start
    source = level.forcing if n == level.live else p.project_forcing(n).coefficients
    return start + p.linear_part.mobilities(n) * np.nan_to_num(source) / (
        p.eigenvalues(n).clip(0) + 1 / span
    )


def _rate(level: Level, state: np.ndarray) -> float:
    """The fastest rate at which f can amplify an error, near the values of a state."""
    p = level.problem
    axes = [np.linspace(0, size, {1: 257, 2: 33, 3: 17}[p.dim]) for size in p.space.lengths]
    values = p.space.values(state, axes)
    u = 0.999 * np.linspace(min(values.min(), 0), max(values.max(), 0), 65)  # a table may end there
    slopes = [np.diff(f(u)) / np.diff(u) for f in stability.sections(p)]
    return -p.linear_part.slowest(np.nan_to_num(slopes, nan=-1e100).max())


def _cut_again(level: Level, span: float) -> np.ndarray:
    """A part of the early state's highest modes that is about half as large as its cut."""
    p, early = level.problem, _early(level, level.n, span)
    if isinstance(p.u0, np.ndarray) and p.u0.any():
        return 0 * early  # coefficients are meant as they are
    beyond = _early(level, 2 * level.n, span).copy()
    beyond[basis.first(level.n, p.dim)] = 0
    order = np.argsort(-p.linear_part.laplace(level.n).ravel(), kind="stable")
    energy = early.ravel()[order] ** 2
    left = 0.5 * np.square(beyond).sum() - (energy.cumsum() - energy)
    part = early.flatten()
    part[order] *= np.sqrt(np.clip(left / (energy + 1e-300), 0, 1))
    return part.reshape(early.shape)


def _parts(job: Job, level: Level, error: np.ndarray, marks: list[int], least: float) -> bool:
    """Whether this error in the start grows beyond the share `least` of u."""
    twin = replace(level)
    vars(twin)["start"] = level.start - error
    probes = [Distance(((0, 1.0), (1, -1.0))), Probe(((0, 1.0),))]
    pair = Job(
        [level, twin], level.tau, marks, 1, job.seed, job.precision, [Observable("r^2")], probes
    )
    try:
        gap, size = advance(pair, 0, None, math.inf)["records"][:, :, 0, 0].T
    except BlowUpError:
        return True
    return bool((gap > least**2 * size).any())


def cause(job: Job, level: Level, marks: list[int], moved: np.ndarray | bool = True) -> str:
    """What has grown by these steps, with a cure, or "". Only `moved` modes have round-off."""
    p, T = level.problem, marks[-1] * level.tau
    noise = math.sqrt(level.q.max() * level.tau) if p.additive else 0.0
    if noise > _NOISY * math.sqrt(np.square(_early(level, level.live, T)).sum()):
        return ""
    rate = _rate(level, _early(level, level.n, level.tau))
    if rate * T < 1:
        return ""
    early = _early(level, level.n, 1 / rate)
    size = math.sqrt(np.square(early).sum())
    signs = np.sign(np.cos(np.arange(early.size) ** 2)).reshape(early.shape)
    jitter = _ROUND_OFF[job.precision] * size / math.sqrt(early.size) * signs * moved
    cut = "u0" if level.start.any() else "the source"
    shorter = "a shorter T"
    errors = {
        # With both signs, as one of them may lead to the same side of an unstable state.
        "round-off": (
            [jitter, -jitter],
            f"precision = 'double' or {shorter}" if job.precision == "mixed" else shorter,
        ),
        f"the cut of {cut} to n = {level.n} modes": (
            [_cut_again(level, 1 / rate)],
            f"a smooth {cut.removeprefix('the ')} that n resolves, or {shorter}",
        ),
    }
    for name, (each, cure) in errors.items():
        share = math.sqrt(np.square(each[0]).sum() / level.field.square_norm(early[None])[0])
        if not share or rate * T < math.log(_MATTERS / 100 / share):
            continue
        if any(_parts(job, level, error, marks, max(_MATTERS, 3 * share)) for error in each):
            return (
                f"under f = {p.f!r}, {name} grows to the size of u, as it does where u is near an "
                "unstable state, such as ahead of a front. A start that differs by as little gives "
                f"another result, so this one cannot be trusted. Use {cure}"
            )
    return ""


def fault(job: Job, level: Level, y: np.ndarray) -> str:
    """What is wrong with a run of the job's finest level that ended in y, or "" if nothing is."""
    end = basis.resize(y, level.n, level.problem.dim)[..., 0]
    if np.allclose(end, level.start, 0, 1e-9 * np.abs(level.start).max()):
        return ""  # it has stayed in an equilibrium
    spread = np.linspace(1, job.steps, _LOOKS) if job.averages else job.marks
    marks = sorted({round(mark) for mark in spread if 0 < mark <= LONGEST})
    marks = marks[:: -(len(marks) // _LOOKS + 1)][::-1]
    # A mode that is still exactly zero has been kept so by a symmetry.
    return cause(job, level, marks, end != 0) if marks else ""
