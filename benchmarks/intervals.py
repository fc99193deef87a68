"""How often the 95% interval of `ergodic_limit` holds the exact value: `make coverage`."""

from __future__ import annotations

import argparse
import time
from typing import Any

import joblib

import spdelib as sp
from spdelib import paper, studies

SLOW = sp.Problem("9*u + 0.2", "0.2/i", "20*sin(pi*x)")  # it relaxes at the rate 0.87
CASES = {
    "paper": (paper.examples()["white"], True),
    "two-wells": (sp.Problem("15*(u - u^3)"), True),
    "slow": (SLOW, True),
    # With its control an affine problem takes no time steps, so this is the test of the burn-in.
    "slow-without-control": (SLOW, False),
}


def attempt(case: str, tol: float, seed: int, precision: str) -> tuple[Any, float]:
    (problem, control), began = CASES[case], time.process_time()
    limit = sp.ergodic_limit(
        problem, paper.PHI, tol, control=control, seed=seed, workers=1, precision=precision
    )
    return limit, time.process_time() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=list(CASES), default=list(CASES))
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--tol", type=float, default=1e-3)
    parser.add_argument("--precision", default="mixed")
    given, failed = parser.parse_args(), False
    for case in given.cases:
        exact = studies.exact_limit(CASES[case][0], paper.PHI)
        tasks = (
            joblib.delayed(attempt)(case, given.tol, seed, given.precision)
            for seed in range(given.seeds)
        )
        limits, seconds = zip(*joblib.Parallel(-1)(tasks), strict=True)
        hits = sum(limit.interval[0] <= exact <= limit.interval[1] for limit in limits)
        print(
            f"{case}: {hits} of {given.seeds} intervals hold {exact:.8f}; the widest half-width is "
            f"{max(limit.margin() for limit in limits):.2e}; the mean error is "
            f"{sp.Estimate.of([limit.value - exact for limit in limits])}; "
            f"{sum(seconds) / given.seeds:.1f} CPU seconds each",
            flush=True,
        )
        failed |= hits < 0.9 * given.seeds
    raise SystemExit(failed)


if __name__ == "__main__":
    main()
