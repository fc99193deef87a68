"""The time to E exp(-r^2) within a tolerance, for spdelib and its peers.

An answer is within a tolerance if its bias plus 1.96 standard errors is. spdelib finds its own
settings, and that is timed. A peer takes a time average at the cheapest n and tau, which are found
for it here with the help of the exact value, and that is not timed. Nor is compiling.

A peer's bias is modelled as A times its error in E r^2 from n, plus B times that from tau, both in
closed form for f = 0. A and B are fitted to coarse runs, and the two may not cancel.
"""

from __future__ import annotations

import csv
import itertools
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import peers
import scipy.fft

import spdelib as sp
from spdelib.display import plots
from spdelib.display.tables import Table, digits

PHI, Z = "exp(-r^2)", 1.96
CASES = {"the paper's example": peers.PAPER, "two wells": peers.WELLS}
TOLERANCES = (1e-2, 3e-3, 1e-3, 3e-4, 1e-4)
LOOK, BURN_IN, PATHS = 2.0**-6, 1.0, 256  # the time between looks, and the most paths at once
SIZES = sorted({scipy.fft.next_fast_len(round(5 * 1.1**k), True) - 1 for k in range(75)})
BUDGET = 100  # seconds; a longer run is extrapolated
OUTPUT = Path(__file__).parents[1] / "results" / "answers.csv"
Row = dict[str, Any]


@dataclass(frozen=True)
class Peer:
    code: str
    variant: str
    make: Callable[..., peers.Run]
    eigenvalues: Callable[[int], np.ndarray]
    ratio: Callable[[np.ndarray], np.ndarray]  #: of a mode's variance to the true one, by lam tau
    limit: float = 1.0  #: the largest lam tau to try
    paths: int = PATHS

    def energy_errors(self, n: int, tau: float) -> np.ndarray:
        lam = self.eigenvalues(n)
        return np.array([(0.5 / lam).sum() - 1 / 12, ((self.ratio(lam * tau) - 1) / lam).sum() / 2])

    def steps(self, n: int, fraction: float = 1.0) -> int:
        """Steps between looks, for this fraction of the largest tau."""
        return math.ceil(LOOK * self.eigenvalues(n)[-1] / (self.limit * fraction))


def _differences(n: int, cells: int) -> np.ndarray:
    return (2 * cells * np.sin(np.pi * np.arange(1, n + 1) / (2 * cells))) ** 2


def _euler(x: np.ndarray) -> np.ndarray:
    return 1 / (1 - x / 2)


def _heun(x: np.ndarray) -> np.ndarray:
    return (1 - x / 2) / (1 - x / 2 + x**2 / 4)


_RULES = {"Euler": _euler, "Heun": _heun, "ShARK": lambda x: _heun(x) * (1 + x**2 / 12)}
PEERS = [
    *(
        Peer(
            "textbook loop",
            variant,
            partial(peers.textbook, fft=variant == "DST"),
            lambda n: (np.pi * np.arange(1, n + 1)) ** 2,
            lambda x: 2 * x / np.expm1(2 * x),
            limit=20,
        )
        for variant in ("matrix", "DST")
    ),
    *(
        Peer(
            "diffrax",
            f"{solver}, float32",
            partial(peers.diffrax, dtype="float32", solver=solver),
            lambda n: _differences(n, n + 1),
            rule,
        )
        for solver, rule in _RULES.items()
    ),
    Peer("py-pde", "Euler", peers.py_pde, lambda n: _differences(n, n), _euler, paths=16),
]


def average(run: peers.Run, looks: float, seconds: float = math.inf) -> tuple[np.ndarray, int]:
    """Each path's mean of phi after the burn-in, over so many looks or seconds; and the looks."""
    total, count, deadline = np.zeros(1), 0, time.perf_counter() + seconds
    for count, norms in enumerate(itertools.islice(run(1), round(BURN_IN / LOOK), None), 1):
        total = total + np.exp(-norms)
        if count >= looks or time.perf_counter() > deadline:
            break
    return total / count, count


def calibrate(peer: Peer, case: peers.Case, truth: float) -> tuple[np.ndarray, float]:
    """A and B, and the variance of an average over a unit of time."""
    rows, errors, variances = [], [], []
    for n, fraction in ((4, 1 / 8), (8, 1.0)) if peer.limit == 1 else ((7, 1 / 40), (31, 1.0)):
        steps = peer.steps(n, fraction)
        next((run := peer.make(case, n, LOOK / steps, steps, max(peer.paths, 64)))(0))
        means, looks = average(run, math.inf, 5)
        rows.append(peer.energy_errors(n, LOOK / steps))
        errors.append(means.mean() - truth)
        variances.append(means.var(ddof=1) * looks * LOOK)
    return np.linalg.solve(rows, errors), min(variances)


def settings(
    peer: Peer, factors: np.ndarray, variance: float, tol: float
) -> tuple[int, int, float]:
    """The n, the steps between looks and the time to average over that need the least work."""
    options = []
    for n, k in itertools.product(SIZES, range(40)):
        steps = peer.steps(n, 2 ** (-k / 3))
        room = tol - np.abs(factors * peer.energy_errors(n, LOOK / steps)).sum()
        if room > 0:
            span = variance * (Z / room) ** 2
            options.append((n * steps * span, n, steps, span))
    return min(options)[1:]


def answer(peer: Peer, case: peers.Case, found: tuple[int, int, float], budget: float) -> Row:
    """The run itself if it fits the budget, or else the pace of its first steps, extrapolated."""
    n, steps, span = found
    paths = min(peer.paths, max(4, round(span / (8 * BURN_IN))))
    looks, few = math.ceil(span / paths / LOOK), min(steps, max(8, 10**6 // (n * paths)))
    next(trial := peer.make(case, n, LOOK / steps, few, paths)(0))
    began, count = time.perf_counter(), 0
    while time.perf_counter() < began + 0.3:
        count += next(trial) is not None
    seconds = (time.perf_counter() - began) / count * steps / few * (looks + BURN_IN / LOOK)
    row = {"settings": f"{peer.variant}, n = {n}, tau = {LOOK / steps:.1e}", "seconds": seconds}
    if seconds > budget:
        return row
    next((run := peer.make(case, n, LOOK / steps, steps, paths))(0))
    began = time.perf_counter()
    value = average(run, looks)[0].mean()
    return row | {"seconds": time.perf_counter() - began, "value": value}


def ours(case: peers.Case, tol: float, seeds: int = 5) -> Row:
    """The mean time over seeds, and the value of the first."""
    find = partial(sp.ergodic_limit, case.problem, PHI, tol, workers=1, precision="mixed")
    value, began = find(seed=0).value, time.perf_counter()
    for seed in range(seeds):
        find(seed=seed)
    return {"settings": "mixed", "seconds": (time.perf_counter() - began) / seeds, "value": value}


def measure(budget: float) -> list[Row]:
    rows = []
    for name, case in CASES.items():
        truth = float(sp.exact.gibbs(case.problem, PHI))
        found = {("spdelib", tol): ours(case, tol) for tol in TOLERANCES}
        fits = {peer: calibrate(peer, case, truth) for peer in PEERS}
        for code, tol in itertools.product(dict.fromkeys(p.code for p in PEERS), TOLERANCES):
            plans = {p: settings(p, *fits[p], tol) for p in PEERS if p.code == code}
            best = min(plans, key=lambda p: answer(p, case, plans[p], 0)["seconds"])
            found[code, tol] = answer(best, case, plans[best], budget)
        for (code, tol), row in found.items():
            rows.append(
                {"equation": name, "code": code, "tolerance": tol, "settings": row["settings"]}
                | {"seconds": digits(row["seconds"]), "extrapolated": "value" not in row}
                | {"error": digits(row["value"] - truth, 2) if "value" in row else None}
            )
    return rows


def draw(table: Path) -> None:
    with table.open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    figure, axes = plots.layout(list(CASES))
    for ax, name in zip(axes, CASES, strict=True):
        for k, code in enumerate(dict.fromkeys(row["code"] for row in rows)):
            own = [row for row in rows if (row["equation"], row["code"]) == (name, code)]
            x, y = (np.array([float(row[key]) for row in own]) for key in ("seconds", "tolerance"))
            ran = np.array([row["extrapolated"] == "False" for row in own])
            style: Any = {"color": plots.COLOURS[k], "marker": plots.MARKERS[k]}
            ax.loglog(x, y, ls=":", mfc="white", **style)
            ax.loglog(x[ran], y[ran], label=code, **style)
        ax.loglog([], [], ":o", color="0.4", mfc="white", label="open markers: extrapolated")
    plots.finish(figure, "seconds on one core", r"error in $E\,\exp(-r^2)$, at 95%")
    figure.savefig(table.with_suffix(".png"), dpi=130)


def compare() -> None:
    print(table := Table(measure(BUDGET), f"\nThe time to an answer; drawn beside {OUTPUT}."))
    OUTPUT.parent.mkdir(exist_ok=True)
    OUTPUT.write_text(table.csv(), "utf-8")
    draw(OUTPUT)
