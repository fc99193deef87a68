"""Choose the control variate of a sum: L g, the linearised equation, or none."""

from __future__ import annotations

import math
from dataclasses import replace

from . import fitting
from .pilot import Plan
from .refinement import QUANTILE, Sum
from .time_averages import ChainTerm


def _fitted(total: Sum, plan: Plan, n: int) -> tuple[int, Plan] | None:
    """Give the sum the richest control L g that repays its fit, with the n and the plan for it."""
    task, p, best = total.task, total.task.problem, None
    tau = plan.tau / 2
    total.problem = p.replace(u0=plan.typical)
    for tier, (modes, most, paths) in enumerate(fitting.TIERS):
        size = max(n // 2, 2 ** math.ceil(math.log2(modes + 2) / p.dim), 4)
        level = total.level(total.problem, size, tau)
        cost = paths * fitting.LOOKS * most * (1 + most / 400)  # of the fit, in units of work
        if best and (
            best[1].variance * (QUANTILE / task.tol) ** 2 * level.work / tau < cost / 20
            or cost > task.max_work / 10
            or paths * fitting.LOOKS * size**p.dim > 3e7  # coefficients held at once
        ):
            break
        found = fitting.fit(task, plan, level, tier)
        if found is None or found.gain < (1.5 * best[1].gain if best else 2):
            break
        best = size, found
    if best is None:
        total.problem = p
        return None
    size, total.fit = best
    # From a typical state the start is off by the slow part of phi - L g, which then fades.
    slow = math.sqrt(total.fit.variance * plan.rate / 2)
    fade = max(3, math.log(100 * slow / task.tol + 1)) / plan.rate
    return size, replace(plan, tau=tau, burn_in=math.ceil(min(fade, plan.burn_in) / tau) * tau)


def _controlled(total: Sum, plan: Plan, n: int) -> list[ChainTerm]:
    """The base term and the first in space under a control L g, or none if no control helps."""
    fitted = _fitted(total, plan, n)
    if not (fitted and (fit := total.fit)):
        return []
    n, plan = fitted
    base = total.chain_term("base", plan, n)
    # g was fitted on n modes. Where the law is very thin, more modes can take it far off its fit.
    for reach, bearable in ((None, 30), (n, fit.gain)):
        fit.basis.reach = reach
        finer = total.chain_term("space", plan, 2 * n)
        if (
            finer.scatter < total.task.tol / 10
            or finer.scatter**2 * finer.time < bearable * fit.variance
        ):
            return [base, finer]
    total.problem, total.fit = total.task.problem, None
    return []


def first_terms(total: Sum, plan: Plan, n: int, control: bool) -> list[ChainTerm]:
    """The sum's first terms, under whichever control serves best. It is left set to that."""
    task, p = total.task, total.task.problem
    fitted = _controlled(total, plan, n) if control and not (task.tails and task.tails.flat) else []
    base = (terms := fitted or [total.chain_term("base", plan, n)])[0]
    cheap = base.work * (QUANTILE * base.scatter / task.tol) ** 2 < 3e6
    heavy = task.tails and not task.tails.flat  # a linear equation's tail may be far heavier
    if not control or heavy or fitted and cheap or not p.diagonal or p.f.variables != ("u",):
        return terms
    before = total.problem, total.fit
    total.problem, total.fit, total.paired = p, None, True
    reduced = total.chain_term("base", plan, n)
    if reduced.scatter**2 * reduced.work < base.scatter**2 * base.work / 4:
        return [reduced]
    (total.problem, total.fit), total.paired = before, False
    return terms
