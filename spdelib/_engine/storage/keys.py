"""Make the key of a job's checkpoint, which changes with anything that affects the job's numbers.

The key is a SHA-256 digest of a description of the job in JSON. Released checkpoints are found by
it, so the description of a job must never change. A new option enters it only if the option is
used.
"""

import hashlib
import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._discrete.job import Job
from ..._discrete.level import Level
from ..._discrete.probes import Probe
from ..._equation.schemes import Scheme, built_in, has_advance
from ..._reading.formula import Formula
from ..._reading.functions import Pointwise
from ..._reading.observables import Observable
from .dependencies import Dependencies, checkpoint_name

# Raise this with a change to the solver that changes all its numbers beyond round-off. A correction
# to only some of them gives its reason in _compat/old_keys.py.
ENGINE = 1


def key(job: Job, corrections: Sequence[str] = (), walk: type[Dependencies] = Dependencies) -> str:
    """Return the key. `corrections` name what an earlier release got wrong in this job."""
    with np.errstate(all="ignore"):
        description = [
            [ENGINE, job.tau, job.samples, job.blocks, job.seed, job.stream, job.precision],
            list(job.output_steps),
            [_describe_probe(probe) for probe in job.probes],
            [describe_phi(phi) for phi in job.phis],
            [_describe_level(level) for level in job.levels],
            *(type(probe).__name__ for probe in job.probes if type(probe) is not Probe),
            *([walk(job.user_code).digest] if job.user_code else []),
            *([job.start.key, job.start.time] if job.start else []),
            *corrections,
        ]
    return digest(description)


def digest(description: Any) -> str:
    return hashlib.sha256(json.dumps(description).encode()).hexdigest()[:32]


def rounded(values: Any) -> list[str]:
    """Round to nine digits, on which processors agree."""
    return [f"{value:.8e}" for value in np.ravel(values)]


def describe_data(value: Any, used: Any = ()) -> Any:
    """Describe a formula or a list as it is, and a callable by the values of it that are `used`."""
    if isinstance(value, Pointwise):
        return ["callable", rounded(used)]
    return value.program if isinstance(value, Formula) else value.tolist()


def describe_phi(phi: Observable) -> Any:
    """Describe a formula. A callable is a part of the job's `user_code`."""
    return [*phi.function.program, *(one.key for one in phi.features)] if phi.typed else None


def describe_step(scheme: Scheme) -> Any:
    """Describe a scheme with coefficients by one step, so that any edit of it changes the key."""
    c, y = scheme.coefficients(np.array([0.3, 2.0, 11.0]), 0.25), np.array([0.7, -0.4, 1.3])
    scheme.step(c, y, np.cos, c["spread"] * 0.6)
    return [rounded(y), rounded(c.get("blur", 0)), scheme.convolved, scheme.cutoff]


def _describe_probe(probe: Probe) -> Any:
    """Describe a probe by its fields, with any that a subclass adds."""
    added = {k: v for k, v in vars(probe).items() if k not in ("weights", "start", "stride")}
    digests = [Dependencies(added).digest] if added else []
    return [probe.weights, probe.start, probe.stride, *digests]


def _describe_scheme(scheme: Scheme) -> Any:
    if not built_in(scheme):
        return "callable"
    # An edit of a named scheme with `advance` must give its reason in _compat/old_keys.py.
    return checkpoint_name(type(scheme)) if has_advance(scheme) else describe_step(scheme)


def _describe_level(level: Level) -> Any:
    p, n, modes = level.problem, level.n, level.modes
    noise = (p.covariance, p.noise_covariance(n)) if p.covariance else (p.q, modes.q)
    data = [describe_data(p.f), describe_data(*noise), describe_data(p.u0, modes.initial)]
    points = level.quadrature.points(modes.active)
    only_if_used = {
        "boundary": p.boundary != "dirichlet" and p.boundary,
        "g": "g" in vars(p) and describe_data(p.g),
        "covariance": bool(p.covariance),
        "names": [f.order for f in (p.f, p.g) if isinstance(f, Pointwise)],
        "missing": level.missing and level.missing.key,
        "control": level.control and level.control.key,
        "operator": "operator" in vars(p) and describe_data(p.operator, p.eigenvalues(n)),
        "mobility": "mobility" in vars(p)
        and describe_data(p.mobility, p.linear_part.mobilities(n)),
    }
    return [
        [*data, p.dim, p.diffusion, p.length],
        [n, level.tau, _describe_scheme(level.scheme), level.projection, points],
        [level.tamed, rounded(level.tail)],
        *([name, value] for name, value in only_if_used.items() if value),
    ]
