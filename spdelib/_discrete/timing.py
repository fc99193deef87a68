"""Set the `Clock` of a level whose f or g depends on t.

Round-off can put a multiple of tau on either side of a jump in time: 3*0.3 < 0.9, for example. If
f or g jumps at the end of a step, t is therefore shifted slightly into each step, so that the step
sees the value that holds during it. The quadrature in space also needs to know the times at which
f or g takes a new shape, as when a heater is switched on.
"""

import itertools
from dataclasses import replace

import numpy as np

from .._equation.quadrature.panels import breakpoints
from .._equation.space import AXES
from .._reading.formula import Formula
from .._reading.functions import Pointwise
from .level import Clock, Level

_SHIFTS = {"double": 1e-14, "mixed": 4e-7}  # Relative to t, these are a few units of round-off.
_SCANNED = 4096  # The shape of f or g in space is examined in at most so many steps.


class Signal:
    """f or g as a function of time, with a column for each of a few values of u and of x."""

    def __init__(self, function: Formula | Pointwise, level: Level) -> None:
        integrand = level.quadrature.integrand(function, level.modes.active)
        axes = [np.array([size / 2]) for size in integrand.space.lengths]
        if integrand.depends_on_position:
            # Take points in the narrowest features, and an ordinary one.
            most = {1: 16, 2: 5, 3: 3}[len(axes)]
            for k, panels in enumerate(integrand.partition.panels):
                narrowest = np.argsort(np.diff(panels.edges), kind="stable")
                wide = narrowest[np.diff(panels.edges)[narrowest] > 1e-9 * panels.edges[-1]]
                axes[k] = np.r_[panels.middles[wide[:most]], 0.2764 * panels.edges[-1]]
        u, *x = (one.ravel() for one in np.meshgrid(integrand.values[:2], *axes))
        self.where = {"u": integrand.space.lift(x[0]) + u, **dict(zip(AXES, x, strict=False))}
        self.function, self.is_formula = function, isinstance(function, Formula)
        self.start, self.duration = level.clock.start, level.clock.end - level.clock.start
        self.most_steps = 8192 if self.is_formula else 1024  # A callable takes one t a call.
        #: The elapsed times at which a formula has a jump, a kink or a narrow peak.
        self.features = np.zeros(0)
        if self.is_formula:
            self.features = breakpoints(self._last_column, self.duration, 4096, 1024)

    def _last_column(self, elapsed: np.ndarray) -> np.ndarray:
        where = {name: np.full_like(elapsed, values[-1]) for name, values in self.where.items()}
        where["t"] = self.start + elapsed
        return self.function(*(where.get(v, elapsed * 0) for v in self.function.variables))

    def __call__(self, elapsed: np.ndarray) -> np.ndarray:
        """Return a row of values for each of these times after the start of the run."""
        return self.at(self.start + elapsed)

    def at(self, times: np.ndarray) -> np.ndarray:
        """Return a row of values for each of these values of t."""

        def rows(t: np.ndarray) -> np.ndarray:
            where, zero = self.where | {"t": t}, np.zeros((len(t), len(self.where["u"])))
            return self.function.where_defined(*(where.get(v, where["u"]) + zero for v in names))

        names = self.function.variables
        calls = len(times) // 4096 + 1 if self.is_formula else len(times)
        with np.errstate(all="ignore"):
            return np.vstack([rows(t) for t in np.array_split(times[:, None], calls)])

    def steps(self, tau: float) -> np.ndarray:
        """Return the steps to examine: all, or some throughout the run and those at features."""
        count = round(self.duration / tau)
        throughout = np.linspace(0, count - 1, min(count, self.most_steps)).round()
        near = np.add.outer(self.features // tau, [-1, 0, 1]).ravel()
        return np.unique(np.r_[throughout, near.clip(0, count - 1)])

    def may_jump_between_steps(self, level: Level) -> bool:
        """Tell whether the function may jump where one step of the level ends and the next starts.

        The answer is no if it has an impulse there, such as t == 1, which a shift would lose.
        """
        steps, tau = self.steps(level.tau), level.tau
        t = np.union1d(steps, steps + 1) * tau
        shift = level.time(t) - (self.start + t)
        before, exact = self(np.maximum(t - shift, -self.start)), self(t)
        after, later = (self(np.where(t < self.duration, t + k * shift, t)) for k in (1, 3))
        least = 10 * np.abs(later - after) + 1e-4 * np.abs(np.nan_to_num(exact)).max()
        with np.errstate(all="ignore"):
            impulse = (np.abs(exact - before) > least) & (np.abs(exact - after) > least)
            if impulse.any() or np.isinf(exact).any():
                return False
            unexamined = not self.is_formula and len(steps) < round(self.duration / tau)
            return unexamined or bool((np.abs(after - before) > least).any())


def time_dependent(level: Level) -> dict[str, Formula | Pointwise]:
    """Return those of f and g that depend on t, by name."""
    functions = {"f": level.problem.f, "g": level.problem.g}
    return {name: h for name, h in functions.items() if "t" in h.variables}


def timed(level: Level, duration: float, precision: str) -> Level:
    """Return the level with the clock for a run of this duration."""
    if not (functions := time_dependent(level).values()):
        return level
    start, count = level.clock.start, round(duration / level.tau)
    clock = Clock(start, start + duration, _SHIFTS[precision], level.clock.instants)
    level = replace(level, clock=clock)
    middles = (np.linspace(0, count - 1, min(count, _SCANNED)).round() + 0.5) * level.tau
    integrands = (level.quadrature.integrand(h, level.modes.active) for h in functions)
    instants = itertools.chain(*(one.untested_times(start + middles) for one in integrands))
    level = replace(level, clock=clock._replace(instants=tuple(instants)))
    if any(Signal(h, level).may_jump_between_steps(level) for h in functions):
        return level
    return replace(level, clock=level.clock._replace(shift=0.0))
