"""What a step costs beside that for f = u - u^3, with one thing added: a part of `make benchmark`.

The cost of a step is the time of a long public call less that of a very short one, so checks and
set-up are left out. Each call has 64 samples in double precision, and every mode is live.
"""

from __future__ import annotations

import itertools
import os
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any
from unittest import mock

from timing import race

import spdelib as sp
from spdelib._engine import choice
from spdelib.display.tables import Table

SAMPLES, TAU, CUBIC = 64, 2.0**-30, "u - u^3"
WORK = {"compiled": 2.5e6, "numpy": 5e4}  # modes times steps, in the long call of the plain case
SHORT = 4  # steps
CHECKED = 128  # steps, up to which the check of a run's stability grows, where one is made
LENGTHS = itertools.count(1.001, 0.001)


class Euler(sp.Scheme):
    def advance(self, y: Any, step: sp.Step) -> Any:
        return (y + step.tau * step.F(y) + step.noise(y)) / (1 + step.tau * step.lam)


@dataclass(frozen=True)
class Case:
    aim: float | None  #: for the compiled path, in units of the plain step
    problem: dict[str, Any] = field(default_factory=dict)
    phi: str = ""  #: to average in time
    scheme: Any = "lie"
    short: int = SHORT

    def call(self, engine: str, n: int, steps: int, seed: int) -> None:
        problem = sp.Problem(**{"f": CUBIC, "u0": "sin(pi*x)"} | self.problem)
        run = partial(sp.time_average, phi=self.phi) if self.phi else sp.simulate
        given: dict[str, Any] = {"n": n, "tau": TAU, "T": steps * TAU, "samples": SAMPLES}
        with mock.patch.dict(os.environ, {choice.ENGINE: engine}):
            run(problem, **given, scheme=self.scheme, seed=seed, workers=1)


PLAIN = "f = u - u^3"
LINE = {
    PLAIN: Case(None),
    "f in t: + sin(t)": Case(1.3, {"f": f"{CUBIC} + sin(t)"}),
    "f in x: x u - u^3": Case(2, {"f": "x*u - u^3"}),
    "ends at -1 and 1": Case(2, {"boundary": (-1, 1)}),
    "Burgers, zero ends": Case(3, {"f": "-u*u_x"}, short=CHECKED),
    "g = 1 + 0.4u, zero ends": Case(5, {"g": "1 + 0.4*u"}),
    "g = 1 + 0.4u, periodic": Case(3, {"g": "1 + 0.4*u", "boundary": "periodic"}),
    "f = -u log(1 + u^2)": Case(1.5, {"f": "-u*log(1 + u^2)"}),
    "f = arctan(u) - u": Case(1.5, {"f": "arctan(u) - u"}),
    "average of u(0.5)^2": Case(1.3, phi="u(0.5)^2"),
    "average of integral(u^4)": Case(2, phi="integral(u^4)"),
    "average of max(u)": Case(5, phi="max(u)"),
    "operator and mobility": Case(
        1.2, {"operator": "lam^2", "mobility": "lam", "q": "lam"}, short=CHECKED
    ),
    "lie, written with advance": Case(2, scheme=Euler(), short=CHECKED),
    # No polynomials, so these take the non-uniform FFT.
    "f = 1 + u + sin(u) + sin(t)": Case(None, {"f": "1 + u + sin(u) + sin(t)"}),
    "f = sin(x u)": Case(None, {"f": "sin(x*u)"}),
    "g = cos(u), zero ends": Case(None, {"g": "cos(u)"}),
}
ON_A_SQUARE = {"dim": 2, "q": "1/lam"}
SQUARE = {
    PLAIN: Case(None, ON_A_SQUARE),
    "f in x: x u - u^3": Case(2, ON_A_SQUARE | {"f": "x*u - u^3"}),
    "g = 1 + 0.4u, zero ends": Case(6, ON_A_SQUARE | {"g": "1 + 0.4*u"}),
}


def costs(cases: dict[str, Case], engine: str, n: int, dim: int = 1) -> dict[str, float]:
    """Nanoseconds for one mode, step and sample."""
    runs: dict[str, Callable[[int], None]] = {}
    steps = {}
    for name, case in cases.items():
        dearer = case.aim or (1 if name == PLAIN else 3)
        steps[name] = max(8, case.short, round(WORK[engine] / n**dim / dearer))
        runs[name] = partial(case.call, engine, n, case.short + steps[name])
        runs[f"{name}, short"] = partial(case.call, engine, n, case.short)
    best, _ = race(runs)
    return {
        name: (best[name] - best[f"{name}, short"]) * 1e9 / (steps[name] * n**dim * SAMPLES)
        for name in cases
    }


def peak(case: Case, engine: str, n: int) -> int:
    """Of a call at a length that no earlier one has had, so that no table is ready."""
    fresh = Case(None, case.problem | {"length": next(LENGTHS)}, case.phi, case.scheme)
    tracemalloc.start()
    fresh.call(engine, n, SHORT, 0)
    size = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return size


def ratios(cases: dict[str, Case], columns: dict[str, dict[str, float]]) -> list[dict[str, str]]:
    return [
        {"with": name, "aim": f"{case.aim or ''}"}
        | {label: f"{cost[name] / cost[PLAIN]:.2f}" for label, cost in columns.items()}
        for name, case in cases.items()
    ]


def compare() -> None:
    for engine in ("compiled", "numpy"):
        found = {n: costs(LINE, engine, n) for n in (128, 1024, 10_240)}
        rows = ratios(LINE, {f"n = {n}": found[n] for n in (128, 1024)})
        for row, (name, case) in zip(rows, LINE.items(), strict=True):
            row["each mode, 10,240 over 1024"] = f"{found[10_240][name] / found[1024][name]:.2f}"
            row["memory"] = f"{peak(case, engine, 10_240) / peak(case, engine, 1024):.1f}"
        units = ", ".join(f"{cost[PLAIN]:.1f}" for cost in found.values())
        print(Table(rows, f"\nOn the {engine} path, where the plain step takes {units} ns."))
        square = costs(SQUARE, engine, 64, 2)
        title = f"\nOn a square, where the plain step takes {square[PLAIN]:.1f} ns."
        print(Table(ratios(SQUARE, {"n = 64": square}), title), flush=True)
