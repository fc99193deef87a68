"""What `ergodic_limit` was asked for, and its budget."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..analysis import _smoothness
from ..analysis.tails import Tails, deterministic
from ..engine.level import Level, Options
from ..equation import assumptions, stability
from ..equation.problem import Problem
from ..equation.schemes import SCHEMES
from ..reading.grammar import shown
from ..reading.observables import Observable
from ._level import LimitLevel

_OFFER = 8  # times the tolerance that an estimate of the work allows, as those are lower bounds


def steepness(p: Problem, reach: float, share: float = 0.99) -> float:
    """A quantile of |f'| up to |u| = reach. The maximum is NaN if f fails anywhere."""
    quantile = np.quantile if share == 1 else np.nanquantile
    with np.errstate(all="ignore"):
        each = [np.abs(assumptions.slopes(f, reach, 1001)) for f in stability.sections(p)]
        return float(np.max([quantile(slopes, share) for slopes in each]))


class LimitError(ValueError):
    """No ergodic limit with a trustworthy error bar can be given."""


@dataclass
class Task:
    """What was asked for, and the work spent on it so far."""

    problem: Problem
    phi: Observable
    tol: float
    max_work: float
    seed: int
    workers: Any
    precision: str
    options: Options
    work: float = 0.0
    streams: int = 0
    tamed: bool = field(init=False)
    tails: Tails | None = field(init=False, default=None)  #: if phi has rare values that matter
    scalable: bool = field(init=False, default=False)  #: whether the work left falls as tol rises
    beta: float = field(init=False)  #: the regularity of what phi reads
    _as_released: bool = field(init=False, default=False)  #: to resume a release's checkpoint
    #: gives a sentence on what makes the work large, once the pilot can tell
    obstacle: Callable[[], str] = field(init=False, default=str)

    def __post_init__(self) -> None:
        p = self.problem
        near, far = (steepness(p, reach, 1.0) for reach in (1e2, 1e4))
        self.tamed = bool(p.slopes) or not far <= 2 * near  # whether f' grows
        try:
            self.beta = _smoothness.exponent(p, self.phi)
        except ValueError as infinite:
            raise LimitError(str(infinite)) from None

    def examine(self, n: int) -> None:
        """Look for rare values of phi, and refuse if no affordable run would see enough of them."""
        level = Level(self.problem, n, 1.0, SCHEMES["etd2"])
        if deterministic(level, self.phi) or (tails := Tails(level, self.phi, whole=True)).ordinary:
            return
        self.tails, name = tails, f"phi = {shown(self.phi.function)}"
        if not tails._defined:
            raise LimitError(f"{name} is not defined on any state tried")
        if not tails.span:
            raise LimitError(
                f"{name} has one value on every state tried, so no error bar can be given. "
                "If it is an event, it is too rare to sample"
            )
        if (unseen := tails.unseen(self.max_work / n**self.problem.dim)) > self.tol / 2:
            cause = "depends on too rare an event" if tails.flat else "has too heavy a tail"
            cure = (
                f"Use tol >= {4 * unseen:.1g} or raise max_work"
                if unseen < math.inf
                else "It may have no mean"
            )
            raise LimitError(
                f"{name} {cause}: samples would miss more of its mean than tol. {cure}"
            )

    def unseen(self, looks: float) -> float:
        """The standard error that stands for what so many independent looks may have missed."""
        return self.tails.unseen(looks) / 2 if self.tails else 0.0

    def afford(self, work: float) -> None:
        """Refuse to go on if this much more work would pass the budget."""
        if (needed := self.work + work) > self.max_work:
            reach = _OFFER * self.tol * math.sqrt(needed / self.max_work)
            if self.scalable:
                offer = f"could reach about tol = {reach:.1e}. Raise tol or max_work"
            else:
                offer = "reaches no tolerance. Raise max_work"
            raise LimitError(
                f"tol = {self.tol:g} needs work of at least {needed:.1e}. {self.obstacle()}"
                f"The budget, max_work = {self.max_work:g}, {offer}"
            )

    def spend(self, work: float) -> None:
        self.afford(work)
        self.work += work

    def look(self, n: int) -> float:
        """The work of reading the integrals and extremes in phi off one state with n modes."""
        dim = self.problem.dim
        return sum(bool(f.h) for f in self.phi.features) * (8 * n / dim) ** dim * (1 + n / 64) / 8

    def stream(self) -> tuple[int, ...]:
        """The key of noise that nothing else has used."""
        self.streams += 1
        return (self.streams,)

    def level(
        self, problem: Problem, n: int, tau: float, tail: float = 0.0, missing: Any = None
    ) -> LimitLevel:
        """An `etd2` level. Its grid is lean, as the quadrature error is part of the bias in n."""
        tamed = self.tamed and not problem.affine
        level = LimitLevel(
            problem, n, tau, SCHEMES["etd2"], tamed=tamed, tail=tail, missing=missing
        )
        lean = 2 * n if problem.dim == 1 else 3 * n // 2 + 1
        return replace(level, grid=min(level.points(n), lean)) if level.degree is None else level
