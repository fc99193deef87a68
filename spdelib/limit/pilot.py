"""The first stage of `ergodic_limit`: a coarsest level, a burn-in and a linearisation."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import exact
from ..analysis.paths import Paths
from ..analysis.tails import Tails, deterministic
from ..engine.ensemble import states
from ..engine.job import Job, Level, Options
from ..equation import assumptions, basis
from ..equation.problem import Problem
from ..equation.schemes import SCHEMES
from ..reading.functions import Observable
from ..reading.grammar import shown

PAIRS = 128  # coupled paths that watch the chain forget its start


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

    def __post_init__(self) -> None:
        self.tamed = math.isinf(self.problem.assumptions().L)

    def examine(self, n: int) -> None:
        """Look for rare values of phi, and refuse if no affordable run would see enough of them."""
        level = Level(self.problem, n, 1.0, SCHEMES["etd2"])
        if deterministic(level, self.phi) or (tails := Tails(level, self.phi)).ordinary:
            return
        self.tails, name = tails, f"phi = {shown(self.phi.function)}"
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
        if self.work + work > self.max_work:
            raise LimitError(
                f"tol = {self.tol:g} needs work of at least {self.work + work:.1e}, and the budget "
                f"is max_work = {self.max_work:g}. Raise tol or max_work"
            )

    def spend(self, work: float) -> None:
        self.afford(work)
        self.work += work

    def stream(self) -> tuple[int, ...]:
        """The key of noise that nothing else has used."""
        self.streams += 1
        return (self.streams,)

    def level(self, problem: Problem, n: int, tau: float, tail: float = 0.0) -> Level:
        """An `etd2` level. Its grid is lean, as the quadrature error is part of the bias in n."""
        grid = min(basis.grid_size(n, problem.dim), 2 * n if problem.dim == 1 else 3 * n // 2 + 1)
        tamed = self.tamed and not problem.affine
        return Level(problem, n, tau, SCHEMES["etd2"], grid=grid, tamed=tamed, tail=tail)


@dataclass(frozen=True)
class Plan:
    """What the pilot found."""

    tau: float
    burn_in: float  #: a multiple of tau
    rate: float  #: of the exponential approach of paths on common noise
    linear: Problem  #: the problem with f replaced by its least-squares line


def coarsest_n(task: Task, stiffness: float = 0.0) -> int:
    """A power of 2 that resolves the reaction, holds the peak of the noise, and suits phi."""
    p = task.problem
    free = exact.law(p.replace(f=0), 2 ** {1: 12, 2: 7, 3: 5}[p.dim]).variance
    sizes = 2 ** np.arange(int(math.log2(len(free))) + 1)
    shells = np.diff([free[basis.first(n, p.dim)].sum() for n in [0, *sizes]])
    n = max(4 if p.dim == 1 else 2, int(sizes[shells.argmax()]))
    while p.lam1 / p.dim * n**2 < 4 * stiffness:
        n *= 2
    while True:
        try:
            task.phi.check(n, p.dim)
            return n
        except TypeError:  # perhaps phi reads a mode beyond n
            n *= 2
            if n**p.dim > 4096:
                raise


def _norms(y: np.ndarray) -> np.ndarray:
    """The mean L2 norm at each time."""
    return np.asarray(np.linalg.norm(y.reshape(*y.shape[:2], -1), axis=2).mean(1))


def _sensitivity(phi: Observable, paths: list[np.ndarray]) -> float:
    """A Lipschitz constant of phi near the invariant law, from differences between paths."""
    pairs = [(paths[0][-1], np.roll(paths[0][-1], 1, 0))]
    pairs += [(paths[k][t], paths[k][-1]) for k in (1, 2) for t in (0, 1, 2, 4, 8, 16)]
    with np.errstate(all="ignore"):
        ratios = [np.abs(phi(a) - phi(b)).mean() / _norms((a - b)[None])[0] for a, b in pairs]
    return max([ratio for ratio in ratios if math.isfinite(ratio)], default=0.0)


def _linearise(problem: Problem, paths: Paths, rate: float) -> Problem:
    """Fit a line to f on the values that u takes, with a slope that relaxes at least as fast."""
    u = paths.values(*[(np.arange(8) + 0.5) * problem.length / 8] * problem.dim).ravel()
    values = problem.reaction(u)
    a = np.mean((u - u.mean()) * values) / u.var() if u.var() > 0 else 0.0
    a = float(f"{min(a, problem.lam1 - rate):.4g}")  # short, so that processors agree on it
    a = min(a, problem.lam1 - rate / 2)
    return problem.replace(f=f"{a!r}*u + {np.mean(values - a * u):.4g}", u0=0)


def survey(task: Task, leftover: float) -> tuple[int, Plan]:
    """Choose the coarsest n and tau, and a burn-in that leaves a bias below `leftover`.

    A scalar reaction-diffusion equation keeps solutions on common noise in order. So once the
    paths from u0 and from far above and far below have met, every start between is forgotten.
    """
    p = task.problem
    volume = p.length**p.dim
    noise = math.sqrt(exact.law(p.replace(f=0), 16).variance.sum() / volume)
    reach = assumptions.radius(p.reaction, p.lam1) + 2 * noise or 1.0
    stiffness = float(np.nanquantile(np.abs(assumptions.slopes(p.reaction, reach)), 0.99))
    n = coarsest_n(task, stiffness)
    tau = 2.0 ** math.floor(-math.log2(max(p.lam1 / 0.7, stiffness / 1.5)))
    levels = [task.level(start, n, tau) for start in (p, p.replace(u0=reach), p.replace(u0=-reach))]
    scale, stream, every = reach * math.sqrt(volume), task.stream(), 1
    while True:
        marks = range(0, 65 * every, every)
        jobs = [
            Job([one], tau, marks, PAIRS, task.seed, task.precision, stream=stream)
            for one in levels
        ]
        task.spend(sum(job.work for job in jobs))
        paths = [states(job, task.workers, task.options) for job in jobs]
        gap = np.maximum(_norms(paths[1] - paths[2]) + _norms(paths[0] - paths[1]), 1e-30 * scale)
        goal = leftover / max(_sensitivity(task.phi, paths), 1e3 * leftover / scale)
        floor = scale * (1e-5 if task.precision == "mixed" else 1e-12)
        if gap[-1] <= max(goal, floor):
            break
        if 6 * jobs[0].work > task.max_work / 40:
            raise LimitError(
                f"the chain has not forgotten its start by t = {marks[-1] * tau:g}: paths from "
                f"different starts on common noise are still {gap[-1]:.2g} apart on average, so a "
                "time average would depend on u0. Use more noise, or raise max_work to wait longer"
            )
        every *= 2
    # Few paths carry the gap at the end, so its decay is also extrapolated from where many did.
    times = np.array(marks) * tau
    met, few = (int(np.argmax(gap <= size)) for size in (max(goal, floor), scale / 50))
    many = min(few - 1, int(np.argmax(gap <= scale / 2)))
    rate = math.log(gap[many] / gap[few]) / (times[few] - times[many])
    burn_in = max(times[met], times[few] + math.log(gap[few] / goal) / rate)
    linear = _linearise(p, Paths(p, times[-16:], paths[0][-16:]), min(rate, p.lam1))
    slow = p.lam1 - (linear.affine or (0, 0))[0]  # the linear chain needs a burn-in too
    burn_in = max(burn_in, math.log(scale / goal) / slow)
    return n, Plan(tau, math.ceil(burn_in / tau) * tau, rate, linear)
