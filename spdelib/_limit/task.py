"""What `ergodic_limit` was asked for, and its budget."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._analysis import smoothness
from .._analysis.tails import Tails, deterministic
from .._discrete.job import Options
from .._discrete.level import Level
from .._equation import assumptions, stability
from .._equation.problem import Problem
from .._equation.schemes import SCHEMES
from .._reading.grammar import shown
from .._reading.observables import Observable
from .telescope import _SURE

_OFFER = 8  # times the tolerance that an estimate of the work allows, as those are lower bounds
_SLOPE_POINTS = 1001  # values of u at which f is read; more would find narrower steep parts
_STEEP_SHARE = 0.99  # the quantile of |f'| that sets a step: not 1, lest one jump in f decide it
# f' counts as unbounded if its largest size grows by more than _GROWS between these two reaches of
# u. Over so wide a range even a square root grows tenfold, and a bounded f' should hardly change.
_NEAR, _FAR, _GROWS = 1e2, 1e4, 2
_UNSEEN_SHARE = 0.5  # of tol, that rare values may take at the whole budget, to leave some room
_UNSEEN_OFFER = 4  # times their part is offered as tol: twice the least, as it is shown to a digit
# A rough model of the work of an integral or an extreme in phi, for the budget and for sharing
# out the samples.
_LOOK_POINTS = 8  # for each mode in each direction, over the dimension
_LOOK_DOUBLING = 64  # the n at which a point costs twice as much, as it sums over the modes
_LOOKS_PER_WORK = 8  # points that count as one grid point of a step
# Grid points for each mode in each direction. More would cut the error of the quadrature, which
# the levels measure anyway, and on a square or a box their cost goes as a power.
_LEAN_LINE, _LEAN_OTHER = 2, 1.5


def steepness(p: Problem, reach: float, share: float = _STEEP_SHARE) -> float:
    """A quantile of |f'| up to |u| = reach. The maximum is NaN if f fails anywhere."""
    quantile = np.quantile if share == 1 else np.nanquantile
    with np.errstate(all="ignore"):
        each = [np.abs(assumptions.slopes(f, reach, _SLOPE_POINTS)) for f in stability.sections(p)]
        return float(np.max([quantile(slopes, share) for slopes in each]))


class LimitError(ValueError):
    """No ergodic limit with a trustworthy error bar can be given.

    It is a `ValueError`, raised by `ergodic_limit`. The message names the cause.

    See Also
    --------
    ergodic_limit : The call that raises it.
    time_average : A long average at an n and tau of your choice.

    Notes
    -----
    The causes are these:

    - The work would pass `max_work`. The message says about what tolerance that budget could
      reach, or that it reaches none.
    - The chain does not forget its start: paths from distant starts have not met within the share
      of `max_work` that is allowed for the wait.
    - phi has too heavy a tail, depends on too rare an event, or is defined on no state tried.
    - phi reads a slope of u that is infinite in the equation itself.
    - `tol` is below the floor of the precision, or too near the error that comes from
      extrapolating the energy of the highest modes.
    - f has a slope of u in it, and the operator damps high modes so weakly that no step is stable
      for every n.

    If a run is refused for which `exact.law` or `exact.gibbs` is found to give the limit without
    sampling, the message says so.

    Examples
    --------
    >>> import spdelib as sp
    >>> p = sp.Problem(f="u - u^3")
    >>> try:
    ...     sp.ergodic_limit(p, "r^2", tol=1e-8, max_work=1e7, seed=0)
    ... except sp.LimitError as refusal:
    ...     print(*str(refusal).split(". ")[-2:], sep=". ")
    Raise tol or max_work. For this problem, exact.gibbs(problem, phi) needs no sampling
    """

    __module__ = "spdelib"  # Tracebacks and pickles give this name.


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
    #: The sizes of an earlier release's fits, if its checkpoint is being resumed.
    earlier_tiers: tuple[tuple[int, ...], ...] = field(init=False, default=())
    #: gives a sentence on what makes the work large, once the pilot can tell
    obstacle: Callable[[], str] = field(init=False, default=str)

    def __post_init__(self) -> None:
        p = self.problem
        near, far = (steepness(p, reach, 1.0) for reach in (_NEAR, _FAR))
        self.tamed = bool(p.slopes) or not far <= _GROWS * near  # whether f' grows
        try:
            self.beta = smoothness.exponent(p, self.phi)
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
        if (unseen := tails.unseen(self.max_work / n**self.problem.dim)) > self.tol * _UNSEEN_SHARE:
            cause = "depends on too rare an event" if tails.flat else "has too heavy a tail"
            cure = (
                f"Use tol >= {_UNSEEN_OFFER * unseen:.1g} or raise max_work"
                if unseen < math.inf
                else "It may have no mean"
            )
            raise LimitError(
                f"{name} {cause}: samples would miss more of its mean than tol. {cure}"
            )

    def unseen(self, looks: float) -> float:
        """The standard error that stands for what so many independent looks may have missed."""
        return self.tails.unseen(looks) / _SURE if self.tails else 0.0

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
        return (
            sum(bool(f.h) for f in self.phi.features)
            * (_LOOK_POINTS * n / dim) ** dim
            * (1 + n / _LOOK_DOUBLING)
            / _LOOKS_PER_WORK
        )

    def stream(self) -> tuple[int, ...]:
        """The key of noise that nothing else has used."""
        self.streams += 1
        return (self.streams,)

    def level(
        self, problem: Problem, n: int, tau: float, tail: float = 0.0, missing: Any = None
    ) -> Level:
        """An `etd2` level. Its grid is lean, as the quadrature error is part of the bias in n."""
        tamed = self.tamed and not problem.affine
        level = Level(problem, n, tau, SCHEMES["etd2"], tamed=tamed, tail=tail, missing=missing)
        lean = _LEAN_LINE * n if problem.dim == 1 else int(_LEAN_OTHER * n) + 1
        return (
            replace(level, grid=min(level.quadrature.points(n), lean))
            if level.quadrature.degree is None
            else level
        )
