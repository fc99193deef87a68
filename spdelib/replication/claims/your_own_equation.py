"""The claims of notebook 07, which are made for whichever equation is given."""

from __future__ import annotations

from ..._analysis.estimate import Estimate
from ..._equation.problem import Problem
from ...display.notebook import OURS, YOURS, Run
from .. import verdicts
from ..closed_form import exact_limit
from ..comparison import _unexamined
from ._judge import Judge


def judge(run: Run, problem: Problem, *, limit: Estimate | None, refusal: str = "") -> None:
    """Where there is no limit, `refusal` says why."""
    claim, report = Judge(run, {}).claim, problem.assumptions()
    unmet = f"; not met: {'; '.join(report.unmet)}" if report.unmet else ""
    claim(
        f"Assumptions for f = {run.f}",
        YOURS,
        "the equation meets those of the paper's assumptions that are examined",
        f"L = {report.L:.3g}, L_F = {report.L_F:.3g}{unmet}{_unexamined([report])}",
        verdicts.holds(report.hold),
        "path",
    )
    here, truth = refusal, None
    if limit is not None:
        truth = exact_limit(problem, run.phi)
        here = f"{limit}; " + ("no exact value" if truth is None else f"exactly {truth:.8g}")
    claim(
        f"The limit of {run.phi}",
        OURS,
        "ergodic_limit finds the exact value",
        here,
        verdicts.near(limit, truth),
        "running_average",
    )
