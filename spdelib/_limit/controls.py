"""Choose the control variate of a sum: L g, the linearised equation, or none."""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace

from . import fitting
from .generator import _MODES_PER_VARIABLE
from .pilot import Plan
from .refinement import QUANTILE, Sum
from .time_averages import ChainTerm

# These decide only what a limit costs. The sampled terms measure whatever a control leaves.
_FIRST_GAIN = 2  # in variance, that L g must show on other paths, as it about doubles a step's cost
_FURTHER_GAIN = 1.5  # that a richer L g must show over the last, as it costs more at each step
_PAIRING_GAIN = 4  # that the linear equation must show, as it also needs a Gaussian integral
_CHEAP = 3e6  # work, below which trying another control costs more than it can save
_WORTH, _WORTH_AS_RELEASED = 0.2, 0.05  # the base term's work, beside that of a fit that repays
_HELD = 3e7  # coefficients of the states to fit, or 240 MB, beyond which no richer g is tried
_FITS_IN_BUDGET = 10  # a richer fit may take max_work over this, which leaves most for sampling
# A fit costs each state one unit of work for each monomial, and one for every so many entries of
# the normal equations, which a matrix product fills far more quickly.
_ENTRIES_PER_WORK = 400
# The base level under L g. With little variance left, a shorter step costs little and cuts the
# bias. Fewer modes make the fit cheaper, and the differences in n measure what they lose.
_STEP_SHARE = 0.5  # of the pilot's step
_FEWER_MODES = 2  # n is at least the pilot's over this ...
_LEAST_N = 4  # ... and at least this, as a coarser level would save little
_SPARE_AS_RELEASED = 2  # modes beyond those with variables of their own, in release 472aa3c
# A control is trusted on twice its modes if the difference of the two levels has less than this
# many times the variance of phi - L g. It is generous, as the aim is to catch a fit that fails.
_BEARABLE = 30
_HARMLESS = 10  # or if its standard error is already below tol over this, and so costs little more

# These set the burn-in under L g, unless the pilot's is shorter.
_LEFT_OF_START = 100  # the start may leave tol over this; the time grows only as its logarithm
_LEAST_FADE = 3  # times the time in which paths forget, as exp(-3) is 5%


def _fitted(total: Sum, plan: Plan, n: int) -> tuple[int, Plan] | None:
    """Give the sum the richest control L g that repays its fit, with the n and the plan for it."""
    task, p, best = total.task, total.task.problem, None
    tau = plan.tau * _STEP_SHARE
    total.problem = p.replace(u0=plan.typical)

    def enough(modes: int) -> int:
        return max(n // _FEWER_MODES, 1 << math.ceil(math.log2(modes) / p.dim), _LEAST_N)

    first = total.level(total.problem, enough(_MODES_PER_VARIABLE * fitting.TIERS[0][0]), tau)
    task.earlier_tiers = fitting.earlier_tiers(task, plan, first)
    worth = _WORTH_AS_RELEASED if task.earlier_tiers else _WORTH
    for tier, (modes, most, paths) in enumerate(task.earlier_tiers or fitting.TIERS):
        size = enough(
            modes + _SPARE_AS_RELEASED if task.earlier_tiers else _MODES_PER_VARIABLE * modes
        )
        level = total.level(total.problem, size, tau)
        cost = paths * fitting.LOOKS * most * (1 + most / _ENTRIES_PER_WORK)  # of the fit
        if best and (
            best[1].variance * (QUANTILE / task.tol) ** 2 * level.work / tau < cost * worth
            or cost > task.max_work / _FITS_IN_BUDGET
            or paths * fitting.LOOKS * size**p.dim > _HELD
        ):
            break
        found = fitting.fit(task, plan, level, tier)
        if found is None or found.gain < (_FURTHER_GAIN * best[1].gain if best else _FIRST_GAIN):
            break
        best = size, found
    if best is None:
        total.problem = p
        return None
    size, total.fit = best
    # From a typical state the start is off by the slow part of phi - L g, which then fades.
    slow = math.sqrt(total.fit.variance * plan.rate / 2)
    fade = max(_LEAST_FADE, math.log(_LEFT_OF_START * slow / task.tol + 1)) / plan.rate
    return size, replace(plan, tau=tau, burn_in=math.ceil(min(fade, plan.burn_in) / tau) * tau)


def _controlled(total: Sum, plan: Plan, n: int) -> list[ChainTerm]:
    """The base term and the first in space under a control L g, or none if no control helps."""
    fitted = _fitted(total, plan, n)
    if not (fitted and (fit := total.fit)):
        return []
    n, plan = fitted
    base = total.chain_term("base", plan, n)
    # g was fitted on n modes. Where the law is very thin, more modes can take it far off its fit.
    # So first let g read all modes. Failing that, let it read only those n, and ask no more than
    # that the difference vary less than phi itself.
    for reach, bearable in ((None, _BEARABLE), (n, fit.gain)):
        fit.basis.reach = reach
        finer = total.chain_term("space", plan, 2 * n)
        if (
            finer.scatter < total.task.tol / _HARMLESS
            or finer.scatter**2 * finer.time < bearable * fit.variance
        ):
            return [base, finer]
    total.problem, total.fit = total.task.problem, None
    return []


def _paired(total: Sum, plan: Plan, n: int, rival: ChainTerm) -> ChainTerm | None:
    """The base term with the linearised equation as its control, if that beats the rival."""
    before = total.problem, total.fit
    total.problem, total.fit, total.paired = total.task.problem, None, True
    # The step and phi were chosen for the user's equation, and may not suit the linear one.
    with contextlib.suppress(FloatingPointError):
        term = total.chain_term("base", plan, n)
        if term.scatter**2 * term.work < rival.scatter**2 * rival.work / _PAIRING_GAIN:
            return term
    (total.problem, total.fit), total.paired = before, False
    return None


def first_terms(total: Sum, plan: Plan, n: int, control: bool) -> list[ChainTerm]:
    """The sum's first terms, under whichever control serves best. It is left set to that."""
    task, p = total.task, total.task.problem
    if not control:
        return [total.chain_term("base", plan, n)]
    event = bool(task.tails and task.tails.flat)  # which no polynomial fits
    fitted = [] if event else _controlled(total, plan, n)
    terms = fitted or [total.chain_term("base", plan, n)]
    base = terms[0]
    if fitted and base.work * (QUANTILE * base.scatter / task.tol) ** 2 < _CHEAP:
        return terms
    if task.tails and not event:  # a linear equation's tail may be far heavier
        return terms
    if not p.diagonal or p.f.variables != ("u",) or not p.noise_variances(n).any():
        return terms
    paired = _paired(total, plan, n, base)
    return [paired] if paired else terms
