"""The telescoping sum, and the rules for refining and sampling its terms."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._analysis import smoothness
from .._analysis.estimate import Estimate
from .._discrete.level import Level
from .._equation.problem import Problem
from .._equation.space import AXES
from . import stiff
from .beyond import Beyond
from .fitting import Fit
from .missing import HighModes
from .pilot import Plan
from .sobol import GaussianTerm
from .task import Task
from .telescope import _PADDING, _SURE, REPLICATES, Term, remainder
from .time_averages import ChainTerm

QUANTILE = Estimate(0, 1, REPLICATES).margin()
TIME_RATIO = 0.5  # first order is assumed, though etd2 does better
_SPACE_RATIO = 0.25  # at best second order is assumed in n
# An extreme's bias has a logarithm beside its power of n, so its ratio is moved this share of the
# way to 1.
_LOG_SLACK = 0.1
# Of tol, beyond which levels are added and not samples. A larger share saves levels, and leaves
# less for the standard error, whose cost goes as its inverse square.
_BIAS_SHARE = 0.6
_TIME_SHARE = 0.5  # of what is left of that, for the bias in tau: as much as for the bias in n
_GAUSSIAN_BIAS_SHARE = 0.5  # of a Gaussian integral's tolerance: as much as for its sampling
# A second difference needs a finer level, which a good control can spare.
_STEADY = 30  # times tol: if phi - L g varies by less, one difference may bound a bias ...
_SINGLE = 3  # ... and then counts at least this many times, as no ratio has been seen
_CALLABLE_N = {1: 64, 2: 16, 3: 8}  # the fewest modes for a callable phi, which may read any
# A bound on a bias is mostly noise if it falls to this share with the padding of its terms taken
# off and not added. More samples can then lower it, without a finer level.
_MOSTLY_NOISE = 0.3
_GROWTH = 2  # of a term between two checks: the least that keeps Sobol points a power of 2
_SURE_WORK = 0.5  # the share of an estimate of work that must fit the budget, as it may be high

# An error in the energy of the high modes is tried on evenly spaced values of r, in units of its
# root mean square. They stand in for the law of r, so the mean change in phi is taken twice.
_LEAST_R, _MOST_R, _R_POINTS = 0.3, 2, 100
_TAIL_SAFETY = 2

# A round of sampling.
_AIM = 0.95  # of the variance allowed: a little less, so that it seldom just falls short
_WORTH_GROWING = 1.2  # a term that needs less waits, unless it needs most: a batch costs a burn-in
_LEAST_GROWTH = 1.05  # so that every round makes headway
_MOST_GROWTH = 20  # so that a variance from few samples is measured again before much is spent


def _least_work(chains: list[ChainTerm], tol: float) -> float:
    """Half of what these terms alone would need, as their scatter is only an estimate."""
    weight = sum(term.scatter * math.sqrt(term.work) for term in chains)
    return (weight * QUANTILE / tol) ** 2 * _SURE_WORK


class Sum:
    """The terms so far, and the rules for adding to them."""

    def __init__(self, task: Task, linear: Problem) -> None:
        self.task, self.linear, self.problem = task, linear, task.problem
        self.terms: list[Term] = []
        self.fit: Fit | None = None  #: the control L g, if it is used
        self.paired = False  #: whether the linear equation is the control
        p, phi, beta = task.problem, task.phi, task.beta
        self.high = HighModes(linear) if p.additive else None
        # f and a formula for phi are averaged over the modes beyond n, which removes the leading
        # bias in n. A callable cannot be, and might read modes that a small n lacks.
        if smoothness.reads_extremes(phi):
            space = _LOG_SLACK + (1 - _LOG_SLACK) * 2**-beta
        elif self.high and smoothness.can_be_averaged(phi) and not p.slopes:
            # What is left is the square of their variance, and the part of it that f adds.
            space = max(_SPACE_RATIO, 4 ** -(beta + min(beta, p.linear_part.gain)))
        else:
            space = 4**-beta
        time = max(TIME_RATIO, 2 ** -smoothness.order_in_time(p, phi))
        self.ratios = {
            "time": time,
            "space": space,
            "Gaussian space": space,
            "plain space": 4**-beta,
        }
        self.least_n = 1 if phi.typed else _CALLABLE_N[linear.dim]
        self._beyond: dict[str, Beyond] = {}
        self._stiff: dict[float, float] = {}  # by the step of a term in time

    @property
    def averaged(self) -> bool:
        """Whether levels average over the modes beyond n. A nearly affine f gains too little."""
        return not self.paired or bool(self.task.phi.features)

    def ratio(self, kind: str) -> float:
        """By how much the terms of a kind are taken to shrink, at least."""
        return self.ratios[kind if self.averaged or kind != "space" else "plain space"]

    def tail(self, n: int) -> float:
        return self.high.energy(n) if self.high and self.task.phi.typed else 0.0

    def _plain_level(self, problem: Problem, n: int, tau: float) -> Level:
        missing = self.high.spread(n) if self.high and self.averaged else None
        return self.task.level(problem, n, tau, self.tail(n), missing)

    def level(self, problem: Problem, n: int, tau: float) -> Level:
        level = self._plain_level(problem, n, tau)
        return replace(level, control=self.fit.control(level)) if self.fit else level

    def ladder(self, kind: str) -> list[Term]:
        return [term for term in self.terms if term.kind == kind]

    def _look_beyond(self, kind: str, problem: Problem, states: Any = None) -> None:
        """Check this ladder against far more modes, if phi or f could single some of them out."""
        phi = self.task.phi
        if phi.features or phi.typed and set(AXES) & set(problem.f.variables):
            self._beyond[kind] = Beyond(
                lambda n: self._plain_level(problem, n, 1.0), phi, self.linear, self.high, states
            )

    def _missed(self, kind: str) -> float:
        """What modes beyond this ladder, or too fast for its step, were seen to add."""
        if kind == "time" and self.task.problem.linear_part.mobile and not self.paired:
            term = self.ladder(kind)[-1]
            assert isinstance(term, ChainTerm)
            if term.tau not in self._stiff:
                level, states = term.parts[0][0], term.plan.states
                self._stiff[term.tau] = stiff.bias(level, self.task.phi, self.linear, states)
            return self._stiff[term.tau]
        return self._beyond[kind].missed(self.ladder(kind)[-1].n) if kind in self._beyond else 0.0

    def bias(self, kind: str) -> float:
        ladder = self.ladder(kind)
        if not ladder or kind != "time" and ladder[-1].n < self.least_n:
            return math.inf
        if len(ladder) > 1:
            bound = remainder(ladder, self.ratio(kind))
        elif self.fit and self.fit.deviation < _STEADY * self.task.tol:
            series = self.ratio(kind) / (1 - self.ratio(kind))
            bound = max(_SINGLE, series) * (abs(ladder[0].value) + _SURE * ladder[0].stderr)
        else:
            return math.inf
        return max(bound, self._missed(kind))

    def sharpened(self, kind: str) -> bool:
        """If the bound on a bias is mostly sampling noise, sample its terms more."""
        ladder, bias = self.ladder(kind), self.bias(kind)
        if (
            len(ladder) < 2
            or math.isinf(bias)
            or bias == self._missed(kind)
            or remainder(ladder, self.ratio(kind), sigmas=-_PADDING) > _MOSTLY_NOISE * bias
        ):
            return False
        before, last = ladder[-2:]
        (before if self.ratio(kind) * before.stderr > last.stderr else last).grow(_GROWTH)
        return True

    def stderr(self) -> float:
        return math.hypot(*(term.stderr for term in self.terms))

    def tail_bias(self) -> float:
        """What the error in the extrapolated energy of all high modes can do to phi."""
        if not (self.high and self.task.phi.radial):
            return 0.0
        law, phi = self.high.law, self.task.phi
        r = math.sqrt(law.energy) * np.linspace(_LEAST_R, _MOST_R, _R_POINTS)[:, None]
        with np.errstate(all="ignore"):
            change = np.abs(phi(r, law.tail_error) - phi(r))
        return _TAIL_SAFETY * float(change[np.isfinite(change)].sum()) / len(r)

    def add_gaussian(self, n: int, tol: float) -> float:
        """Add the limit of the linear equation to within tol, and return the bias that is left."""

        spread = self.high.spread if self.high and self.task.phi.features else None

        def add(kind: str, n: int) -> None:
            tails = {size: self.tail(size) for size in (n, n // 2)}
            self.terms.append(GaussianTerm(kind, self.task, self.linear, n, tails, spread))

        self._look_beyond("Gaussian space", self.linear)
        add("Gaussian", n)
        while True:
            bias, terms = self.bias("Gaussian space"), self.terms
            if bias > tol * _GAUSSIAN_BIAS_SHARE:
                if not self.sharpened("Gaussian space"):
                    add("Gaussian space", n := 2 * n)
            elif (excess := QUANTILE * self.stderr() / (tol - bias)) > 1:
                term = max(terms, key=lambda term: term.stderr**2 / term.work)
                self.task.afford(term.work * (excess - 1) * _SURE_WORK)  # at best, error ~ 1/work
                term.grow(_GROWTH)
            else:
                return bias

    def chain_term(self, kind: str, plan: Plan, n: int, tau: float | None = None) -> ChainTerm:
        """The level (n, tau), less the one that it refines, less the same for a linear control."""
        tau = tau or plan.tau
        coarser = {"base": [], "space": [(n // 2, tau, -1)], "time": [(n, 2 * tau, -1)]}[kind]
        parts = [
            (self.level(problem, size, step), weight * sign)
            for problem, weight in [(self.problem, 1.0), (self.linear, -1.0)][: 1 + self.paired]
            for size, step, sign in [(n, tau, 1), *coarser]
        ]
        return ChainTerm(kind, self.task, plan, parts)

    def add_chains(self, chains: list[ChainTerm], fixed: float) -> dict[str, float]:
        """Refine and sample until the interval is narrow enough. `fixed` is bias from elsewhere."""
        tol = self.task.tol
        others = self.stderr()
        self.terms += chains
        if not self.paired:
            self._look_beyond("space", self.task.problem, chains[0].plan.states)
        while True:
            biases = {kind: self.bias(kind) for kind in ("space", "time")}
            room = (tol - fixed - sum(biases.values())) / QUANTILE
            if self.stderr() <= room:
                return biases
            # Giles's allocation: the least work for a variance V is weight^2 / V.
            weight = sum(term.stderr * math.sqrt(term.work) for term in chains)
            self.task.afford(_least_work(chains, tol) - sum(term.work for term in chains))
            if fixed + sum(biases.values()) > _BIAS_SHARE * tol:
                # Steps are halved first: their differences are the noisier, so cheaper at small n.
                allowed_in_time = (_BIAS_SHARE * tol - fixed) * _TIME_SHARE
                kind = "time" if biases["time"] > allowed_in_time else "space"
                if math.isinf(biases["space"]) and len(self.ladder("space")) <= min(
                    1, len(self.ladder("time"))
                ):
                    kind = "space"
                if not self.sharpened(kind):
                    n, tau = chains[-1].n, chains[-1].tau
                    n, tau = (2 * n, tau) if kind == "space" else (n, tau / 2)
                    chains.append(self.chain_term(kind, chains[0].plan, n, tau))
                    self.terms.append(chains[-1])
                continue
            variance = _AIM * (room**2 - others**2)
            factors = [term.stderr / math.sqrt(term.work) * weight / variance for term in chains]
            for term, factor in zip(chains, factors, strict=True):
                if factor > _WORTH_GROWING or factor == max(factors):
                    term.grow(min(max(factor, _LEAST_GROWTH), _MOST_GROWTH))
