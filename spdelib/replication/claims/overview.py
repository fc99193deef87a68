"""The claims of notebook 00, the overview."""

import math
from typing import Any

from ..._analysis.estimate import Estimate
from ...display.notebook import OURS, PAPER, Run
from .. import paper, verdicts
from ..comparison import listing, unexamined_note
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
    cell: Estimate | None = None,
) -> None:
    """Record the claims on the assumptions, the ergodic limit, and the scheme written by hand.

    `nonlinear` has the mean of phi under the notebook's own code and the library's mean. `affine`
    has the mean under that code for f = 1 + 2u and its exact value. `limit` and `truth` are the
    computed and the exact limit for white noise. `cell` is the core's value for Table 1, with
    white noise, u0² and T = 20.
    """
    claim = Judge(run, problems, phi).claim
    reports = {noise: problem.assumptions() for noise, problem in problems.items()}
    rates = {noise: report.contraction_rate for noise, report in reports.items()}
    claim(
        "The example meets the assumptions",
        f"{PAPER}, Section 5",
        "it does; those that are examined are judged",
        f"λ1 - L_F = {listing(rates)}{unexamined_note(reports.values())}",
        verdicts.holds(all(report.hold for report in reports.values())),
        "paths",
        "assumptions",
    )
    claim(
        "The ergodic limit, white noise",
        OURS,
        "ergodic_limit finds the exact value",
        f"{limit}; exactly {truth:.9f}",
        verdicts.near(limit, truth),
        table="limit",
    )
    (hand, library), (linear, law) = nonlinear, affine
    stderr = math.hypot(hand.stderr, library.stderr)
    gap = Estimate(hand.value - library.value, stderr, hand.samples)
    claim(
        "The library runs the paper's scheme",
        OURS,
        "it agrees with the formula, run by hand",
        f"the mean by hand differs from the library's by {gap}, and for f = 1 + 2u from the exact "
        f"one by {linear - law}",
        verdicts.weakest([verdicts.near(gap, 0), verdicts.near(linear, law)]),
        table="by_hand",
    )
    if cell:
        printed = paper.TABLE1["white", 20, "u0²"]
        stderr = cell.stderr * math.sqrt(1 + cell.samples / paper.SAMPLES)  # with the paper's own
        verdict = verdicts.near(Estimate(cell.value, stderr, cell.samples), printed)
        item = "The core gives a cell of the paper's first table"
        claim(item, OURS, f"{printed}, within sampling error", str(cell), verdict, table="core")
