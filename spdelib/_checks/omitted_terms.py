"""Say what of the equation a scheme's `advance` leaves out.

The parts of the step that it asks for raise a suspicion. A scheme may have its own formula for g or
for M, so a very short step, which must be that of the equation, then decides.
"""

from __future__ import annotations

import copy
from dataclasses import replace

import numpy as np

from .._discrete.level import Level, built_in
from .._discrete.rehearsal import one_step
from .._equation import basis
from .._equation.problem import Problem
from .._equation.quadrature.integrand import report
from .._reading import inputs

_SHORT = 1e-7  # of the time in which the first modes relax: a step whose own error does not show
_MISSED = 0.1  # of a term: a gap that no such step explains, nor any taming


def _short(level: Level) -> Level:
    rate = np.abs(level.problem.eigenvalues(min(level.n, 2))).max()
    return replace(level, tau=_SHORT * min(level.tau, 1 / rate if rate else level.tau))


def _some_state(level: Level) -> np.ndarray:
    """The first modes of the start, moved off any value at which g is 1 or f is 0."""
    dim = level.problem.dim
    return basis.resize(basis.resize(level.start, 2, dim) + 0.37, level.n, dim)[..., None]


def _misses_the_noise(level: Level) -> bool:
    short, y = _short(level), _some_state(level)
    up, down = (one_step(short, y, z) for z in (1.0, -1.0))
    noise = up.noise(np.ones_like(y), y, 0.0)
    first = basis.first(2, level.problem.dim)
    return bool(
        np.abs((up.y - down.y) / 2 - noise)[first].max() > _MISSED * np.abs(noise[first]).max()
    )


def _misses_the_drift(level: Level, y: np.ndarray, least: float = 0.0) -> bool:
    """By more than `least`, in a step without noise from y."""
    quiet = copy.copy(level.problem)
    vars(quiet).update(q=Problem(q=0).q, covariance=None)
    short = _short(replace(level, problem=quiet))
    chain, first = one_step(short, y), basis.first(2, quiet.dim)
    F = chain.F._at(y, level._time(0.0, 0.0))
    damping = quiet.eigenvalues(level.n)[..., None] * y
    gap = np.abs((chain.y - y) / short.tau + damping - F)[first].max()
    return bool(gap > least + _MISSED * np.abs(F[first]).max() + 1e-5 * np.abs(damping).max())


def warn(level: Level, used: set[str]) -> None:
    """`used` are the parts of the step that the scheme has asked for."""
    p, name = level.problem, level._name
    if used & {"f", "g"}:
        report("f or g", level._rule.doubt)
    if built_in(level.scheme):
        return
    if not used & {"noise", "dW"}:
        if level.q.any():
            inputs.warn(f"the first step of the scheme {name} has no noise. It is step.noise(y)")
    elif "g" in vars(p) and not used & {"noise", "g"} and _misses_the_noise(level):
        inputs.warn(
            f"the scheme {name} takes step.dW, which leaves out g = {p.g!r}. The noise of the "
            "equation is step.noise(y)"
        )
    if p.linear_part.mobile and not used & {"F", "mobility"}:
        if _misses_the_drift(level, _some_state(level)):
            inputs.warn(
                f"the scheme {name} leaves out mobility = {p.mobility!r}. That is a part of "
                "step.F(y), and not of f. It is step.mobility"
            )
    if p.space.ends and used & {"values", "project"}:
        line = np.abs(p.space.lift_coefficients(2)).max()
        if _misses_the_drift(level, np.zeros((level.n, 1)), 3 * _MISSED * line):
            inputs.warn(
                f"a short step of the scheme {name} is not that of the equation with boundary = "
                f"{p.boundary}. step.values adds the line between the ends, and step.project takes "
                "it away. So a term h has the coefficients step.project(u + h) - y"
            )


def rehearse(level: Level) -> None:
    """Take one step, so that the scheme's errors and these warnings come early."""
    chain = one_step(level)
    assert chain._stepper
    undefined, neutral = np.isnan(chain.y[..., 0]), chain._stepper.lam == 0
    if neutral.any() and (undefined == neutral).all():
        if np.isfinite(chain.F._at(chain._start, level._time(0.0, 0.0))).all():
            raise ValueError(
                f"the step of the scheme {level._name} is not defined at lam = 0. Write "
                "(1 - exp(-x))/x as scipy.special.exprel(-x)"
            )
    warn(level, chain._stepper._used)
