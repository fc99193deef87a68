"""The ergodic limit of the equation itself, to a tolerance.

The limit is a telescoping sum (Giles's multilevel Monte Carlo): a long time average on a coarse
level, plus differences between coupled levels that each double n or halve tau. Where it helps,
the same sum for a linearised equation on the same noise is subtracted, and that equation's own
limit, a Gaussian integral, is added back.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .. import exact
from ..analysis.estimate import Estimate, plus_minus
from ..engine.job import PRECISIONS, Level, Options
from ..equation.problem import Problem, checked
from ..reading import inputs
from ..reading.functions import Functions, like, observables
from ..reading.inputs import Number
from . import pilot
from .pilot import LimitError, Plan, Task
from .sobol import GaussianTerm
from .telescope import REPLICATES, Term, remainder
from .time_averages import ChainTerm

QUANTILE = Estimate(0, 1, REPLICATES).margin()
TIME_RATIO = 0.5  # first order is assumed, though etd2 does better


@dataclass(frozen=True, repr=False)
class Limit(Estimate):
    """An ergodic limit. It prints with the half-width of its 95% interval, bias included.

    `samples` is the fewest independent values in any term.
    """

    levels: pd.DataFrame = field(default_factory=pd.DataFrame, compare=False)  #: a row a term
    biases: dict[str, float] = field(default_factory=dict, compare=False)  #: the parts of `bias`
    burn_in: float = 0.0
    control: str | None = None  #: f of the linearised equation, if one was used
    work: float = 0.0  #: in the units of `max_work`

    def __str__(self) -> str:
        return f"{plus_minus(self.value, self.margin())} (95%)"


class _Sum:
    """The terms so far, and the rules for adding to them."""

    def __init__(self, task: Task, linear: Problem) -> None:
        self.task, self.linear = task, linear
        self.terms: list[Term] = []
        self.ratios = {"time": TIME_RATIO, "space": 4 ** -task.problem.assumptions().beta}
        self.ratios["Gaussian space"] = self.ratios["space"]
        # A formula in r is also given the mean energy of the modes beyond n, which removes most
        # of the bias in n. A callable cannot be, and might read modes that a small n lacks.
        self.law = exact.law(linear) if task.phi.radial else None
        self.least_n = 1 if self.law else {1: 64, 2: 16, 3: 8}[linear.dim]

    def tail(self, n: int) -> float:
        if self.law is None:
            return 0.0
        return max(0.0, self.law.energy - exact.law(self.linear, n).energy)

    def ladder(self, kind: str) -> list[Term]:
        return [term for term in self.terms if term.kind == kind]

    def bias(self, kind: str) -> float:
        ladder = self.ladder(kind)
        if len(ladder) < 2 or kind != "time" and ladder[-1].n < self.least_n:
            return math.inf
        return remainder(ladder, self.ratios[kind])

    def sharpened(self, kind: str) -> bool:
        """If the bound on a bias is mostly sampling noise, sample its terms more."""
        ladder, bias = self.ladder(kind), self.bias(kind)
        if math.isinf(bias) or remainder(ladder, self.ratios[kind], sigmas=0) > 0.6 * bias:
            return False
        before, last = ladder[-2:]
        (before if self.ratios[kind] * before.stderr > last.stderr else last).grow(2)
        return True

    def stderr(self) -> float:
        return math.hypot(*(term.stderr for term in self.terms))

    def tail_bias(self) -> float:
        """What the error in the extrapolated energy of all high modes can do to phi."""
        if self.law is None:
            return 0.0
        r = math.sqrt(self.law.energy) * np.linspace(0.3, 2, 100)[:, None]
        with np.errstate(all="ignore"):
            change = np.abs(self.task.phi(r, self.law.tail_error) - self.task.phi(r))
        return 2 * float(change[np.isfinite(change)].sum()) / len(r)

    def add_gaussian(self, n: int, tol: float) -> float:
        """Add the limit of the linear equation to within tol, and return the bias that is left."""

        def add(kind: str, n: int) -> None:
            tails = {size: self.tail(size) for size in (n, n // 2)}
            self.terms.append(GaussianTerm(kind, self.task, self.linear, n, tails))

        add("Gaussian", n)
        while True:
            bias, terms = self.bias("Gaussian space"), self.terms
            if bias > tol / 2:
                if not self.sharpened("Gaussian space"):
                    add("Gaussian space", n := 2 * n)
            elif (excess := QUANTILE * self.stderr() / (tol - bias)) > 1:
                term = max(terms, key=lambda term: term.stderr**2 / term.work)
                self.task.afford(term.work * (excess - 1) / 2)  # at best, error ~ 1/work
                term.grow(2)
            else:
                return bias

    def chain_term(self, kind: str, plan: Plan, n: int, tau: float, control: bool) -> ChainTerm:
        """The level (n, tau), less the one that it refines, less the same for the control."""
        coarser = {"base": [], "space": [(n // 2, tau, -1)], "time": [(n, 2 * tau, -1)]}[kind]
        parts: list[tuple[Level, float]] = [
            (self.task.level(problem, size, step, self.tail(size)), weight * sign)
            for problem, weight in [(self.task.problem, 1.0), (self.linear, -1.0)][: 1 + control]
            for size, step, sign in [(n, tau, 1), *coarser]
        ]
        return ChainTerm(kind, self.task, plan, parts)

    def add_chains(
        self, plan: Plan, base: ChainTerm, control: bool, fixed: float
    ) -> dict[str, float]:
        """Refine and sample until the interval is narrow enough. `fixed` is bias from elsewhere."""
        chains, tol = [base], self.task.tol
        others = self.stderr()
        self.terms.append(base)
        while True:
            biases = {kind: self.bias(kind) for kind in ("space", "time")}
            room = (tol - fixed - sum(biases.values())) / QUANTILE
            if self.stderr() <= room:
                return biases
            # Giles's allocation: the least work for a variance V is weight^2 / V.
            weight = sum(term.stderr * math.sqrt(term.work) for term in chains)
            least = sum(term.scatter * math.sqrt(term.work) for term in chains)
            self.task.afford((least * QUANTILE / tol) ** 2 / 2 - sum(t.work for t in chains))
            if fixed + sum(biases.values()) > 0.6 * tol:
                # Steps are halved first: their differences are the noisier, so cheaper at small n.
                kind = "time" if biases["time"] > (0.6 * tol - fixed) / 2 else "space"
                if len(self.ladder("space")) < min(2, len(self.ladder("time")) + 1):
                    kind = "space"
                if not self.sharpened(kind):
                    n, tau = chains[-1].n, chains[-1].tau
                    n, tau = (2 * n, tau) if kind == "space" else (n, tau / 2)
                    chains.append(self.chain_term(kind, plan, n, tau, control))
                    self.terms.append(chains[-1])
                continue
            variance = 0.95 * (room**2 - others**2)
            factors = [term.stderr / math.sqrt(term.work) * weight / variance for term in chains]
            for term, factor in zip(chains, factors, strict=True):
                if factor > 1.2 or factor == max(factors):
                    term.grow(min(max(factor, 1.05), 20))


def _limit(task: Task, control: bool) -> Limit:
    p, tol = task.problem, task.tol
    task.examine(pilot.coarsest_n(task))
    if task.tails and not task.tails.flat and not p.affine:
        control = False  # a linear equation's tail may be far heavier
    if control and p.affine:
        n, plan, total = pilot.coarsest_n(task), None, _Sum(task, p)
    else:
        n, plan = pilot.survey(task, tol / 50)
        total = _Sum(task, plan.linear)
    biases = {"tail": total.tail_bias(), "burn-in": tol / 50 if plan else 0.0}
    if biases["tail"] > tol / 5:
        raise LimitError(
            f"q = {p.q!r} is so rough that the high modes are known only to {biases['tail']:.1e}. "
            f"Use tol >= {6 * biases['tail']:.1e}"
        )
    if plan is None:
        biases["Gaussian"] = total.add_gaussian(n, tol - biases["tail"])
    else:
        base = total.chain_term("base", plan, n, plan.tau, False)
        if control:
            reduced = total.chain_term("base", plan, n, plan.tau, True)
            if control := reduced.scatter < base.scatter / 3:
                base = reduced
        task.afford(base.work * (QUANTILE * base.scatter / tol) ** 2 / 2)
        if control:
            biases["Gaussian"] = total.add_gaussian(n, tol / 5)
        biases |= total.add_chains(plan, base, control, sum(biases.values()))
    names = ["kind", "n", "tau", "samples", "value", "stderr", "work"]
    levels = pd.DataFrame([{name: getattr(term, name) for name in names} for term in total.terms])
    value = math.fsum(term.value for term in total.terms)
    return Limit(
        value,
        total.stderr(),
        min(term.samples for term in total.terms),
        sum(biases.values()),
        levels,
        biases,
        plan.burn_in if plan else 0.0,
        getattr(total.linear.f, "text", None) if control else None,
        task.work,
    )


def ergodic_limit(
    problem: Problem,
    phi: Functions,
    tol: Number = 1e-4,
    *,
    max_work: Number = 1e10,
    control: bool = True,
    seed: Number = 0,
    workers: Number | None = None,
    precision: str = "double",
    checkpoint: str | Path | None = None,
    progress: bool | None = None,
) -> Any:
    """The mean of phi under the invariant law of the equation: a Limit, which is an Estimate.

    Its 95% interval has a half-width of at most tol and covers sampling, the biases in n and
    tau, and burn-in. `max_work` counts grid points times steps; 1e10 is a few minutes.
    `control=False` leaves out the linearised control variate. LimitError is raised if the chain
    does not forget its start or the budget would be passed.
    """
    tol, max_work = inputs.positive("tol", tol), inputs.positive("max_work", max_work)
    precision = inputs.choice("precision", precision, PRECISIONS)
    control, seed = inputs.flag("control", control), inputs.seed("seed", seed)
    workers = None if workers is None else inputs.count("workers", workers)
    floor = 1e-6 if precision == "mixed" else 1e-9
    if tol < floor:
        raise LimitError(
            f"tol = {tol:g} is below {floor:g}, the floor of precision = {precision!r}"
        )
    if isinstance(q := checked(problem).q, np.ndarray):
        raise ValueError(
            f"q lists {q.size} modes, but the limit of the equation involves all of them. "
            "Give a formula, such as '(i <= 4)/i'"
        )
    problem.require_invariant_law()
    options: Options = {"progress": progress}
    if checkpoint is not None:
        options["checkpoint"] = checkpoint
    tasks = [
        Task(problem, one, tol, max_work, seed, workers, precision, options)
        for one in observables(phi)
    ]
    return like(phi, [_limit(task, control) for task in tasks])
