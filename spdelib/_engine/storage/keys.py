"""A key that changes whenever anything that affects a job's numbers changes."""

from __future__ import annotations

import copy
import hashlib
import json
from typing import Any

import numpy as np

from ..._checks import user_scheme
from ..._compat import corrections
from ..._discrete.job import Job, Probe
from ..._discrete.level import Level, built_in
from ..._equation.schemes import Scheme, has_advance
from ..._reading.formula import Formula
from ..._reading.functions import Pointwise
from ..._reading.observables import Observable
from .dependencies import Reach, checkpoint_name

# Raise this with a change to the solver that changes all its numbers beyond round-off. A correction
# to some of them gives its reason in _corrections.py.
ENGINE = 1


def _rounded(values: Any) -> list[str]:
    """Nine digits, on which processors agree."""
    return [f"{value:.8e}" for value in np.ravel(values)]


def _datum(value: Any, used: Any = ()) -> Any:
    """A formula or a list as it is, and a callable by the values of it that are `used`."""
    if isinstance(value, Pointwise):
        return ["callable", _rounded(used)]
    return value.program if isinstance(value, Formula) else value.tolist()


def _scheme(scheme: Scheme) -> Any:
    """One of the library's schemes is known by what it does, so that editing it is noticed."""
    if not built_in(scheme):
        return "callable"
    if has_advance(scheme):  # a change to one of these gives its reason in _corrections.py
        return checkpoint_name(type(scheme))
    return _by_one_step(scheme)


def _by_one_step(scheme: Scheme) -> Any:
    c, y = scheme.coefficients(np.array([0.3, 2.0, 11.0]), 0.25), np.array([0.7, -0.4, 1.3])
    scheme.step(c, y, np.cos, c["spread"] * 0.6)
    return [_rounded(y), _rounded(c.get("blur", 0)), scheme.convolved, scheme.cutoff]


def _level(level: Level) -> Any:
    """What the paper's kind of problem lacks comes last, and only if it is there."""
    p = level.problem
    q = _datum(p.covariance, p.noise_covariance(level.n)) if p.covariance else _datum(p.q, level.q)
    more = {
        "boundary": p.boundary != "dirichlet" and p.boundary,
        "g": "g" in vars(p) and _datum(p.g),
        "covariance": bool(p.covariance),
        "names": [f.order for f in (p.f, p.g) if isinstance(f, Pointwise)],
        **level._key,
        "operator": "operator" in vars(p) and _datum(p.operator, p.eigenvalues(level.n)),
        "mobility": "mobility" in vars(p) and _datum(p.mobility, p.linear_part.mobilities(level.n)),
    }
    return [
        [_datum(p.f), q, _datum(p.u0, level.start), p.dim, p.diffusion, p.length],
        [level.n, level.tau, _scheme(level.scheme), level.projection, level.points(level.live)],
        [level.tamed, _rounded(level.field.tail)],
        *([name, value] for name, value in more.items() if value),
    ]


def _phi(phi: Observable) -> Any:
    return (
        [*phi.function.program, *(feature.key for feature in phi.features)] if phi.typed else None
    )


def _key(job: Job, reasons: list[str], reach: type[Reach] = Reach) -> str:
    with np.errstate(all="ignore"):
        description = [
            [ENGINE, job.tau, job.samples, job.blocks, job.seed, job.stream, job.precision],
            list(job.marks),
            [[probe.weights, probe.start, probe.stride] for probe in job.probes],
            [_phi(phi) for phi in job.phis],
            [_level(level) for level in job.levels],
            *(type(probe).__name__ for probe in job.probes if type(probe) is not Probe),
            *([reach(job.user_code).digest] if job.user_code else []),
            *([job._start.key, job._start.time] if job._start else []),
            *reasons,
        ]
    return hashlib.sha256(json.dumps(description).encode()).hexdigest()[:32]


def _rests_on_a_cosine(level: Level) -> bool:
    """Whether u = 0 is a path, with a cosine in f or g whose round-off could push u off it."""
    p = level.problem
    names = (
        Reach(h.function)._names if isinstance(h, Pointwise) else h.program for h in (p.f, p.g)
    )
    if level.start.any() or not any("cos" in each for each in names):
        return False
    zeros = (np.full(1, 0.0 if name == "u" else 0.5) for name in p.g.variables)
    with np.errstate(all="ignore"):
        return not level.forcing.any() and not (level.q.any() and p.g(*zeros).any())


def _reasons(job: Job) -> list[str]:
    ours = set(user_scheme.reasons(job.levels, job.tau))
    if any(now is not given for now, given in zip(job.levels, job._given, strict=True)):
        ours.add("dropped modes that the scheme keeps")
    if any(map(_rests_on_a_cosine, job.levels)):
        ours.add("did not take cos 0 to be exactly 1 on its compiled path")
    return [*corrections.reasons(job), *sorted(ours)]


def _as_released(job: Job) -> Job:
    twin = copy.copy(job)
    twin.levels = job._given
    return corrections.as_released(twin)


class _Misreading(Reach):
    """As in release 472aa3c, which took every name in code for a possible file or variable."""

    _name = Reach._text  # type: ignore[assignment]


def _misread(job: Job) -> str:
    """That release's key. It is another only if such a file or variable exists."""
    return _key(job, _reasons(job), _Misreading)


def key(job: Job) -> str:
    """A hexadecimal digest of the job."""
    return _key(job, _reasons(job))


def _superseded(job: Job) -> tuple[str, str] | None:
    """The key under which a release saved wrong numbers for this job, and what it got wrong."""
    if reasons := _reasons(job):
        return _key(_as_released(job), []), " and ".join(reasons)
    return None
