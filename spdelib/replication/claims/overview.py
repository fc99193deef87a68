"""The claims of notebook 00."""

from __future__ import annotations

import math
from typing import Any

from ..._analysis.estimate import Estimate
from ...display.notebook import OURS, PAPER, Run
from .. import verdicts
from ..comparison import _unexamined, listing
from ._judge import Judge, Problems


def judge(
    run: Run,
    problems: Problems,
    phi: Any,
    *,
    nonlinear: tuple[Estimate, Estimate],
    affine: tuple[Estimate, float],
    limit: Estimate,
    truth: float,
) -> None:
    """`nonlinear` and `affine` each hold a mean by hand, and what it should agree with."""
    claim = Judge(run, problems, phi).claim
    reports = {k: problem.assumptions() for k, problem in problems.items()}
    rates = {k: report.contraction_rate for k, report in reports.items()}
    claim(
        "The example meets the assumptions",
        f"{PAPER}, Section 5",
        "it does; those that are examined are judged",
        f"λ1 - L_F = {listing(rates)}{_unexamined(reports.values())}",
        verdicts.holds(all(report.hold for report in reports.values())),
        "paths",
    )
    claim(
        "The ergodic limit, white noise",
        OURS,
        "ergodic_limit finds the exact value",
        f"{limit}; exactly {truth:.9f}",
        verdicts.near(limit, truth),
    )
    (hand, library), (linear, law) = nonlinear, affine
    spread = math.hypot(hand.stderr, library.stderr)
    gap = Estimate(hand.value - library.value, spread, hand.samples)
    claim(
        "The library runs the paper's scheme",
        OURS,
        "it agrees with the formula, run by hand",
        f"the mean by hand differs from the library's by {gap}, and for f = 1 + 2u from the exact "
        f"one by {linear - law}",
        verdicts.weakest([verdicts.near(gap, 0), verdicts.near(linear, law)]),
    )
