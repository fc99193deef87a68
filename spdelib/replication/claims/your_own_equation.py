"""The claims of notebook 07, which are made for whichever equation the reader gives."""

from typing import Any

from ..._analysis.estimate import Estimate
from ..._equation.problem import Problem
from ...display.notebook import OURS, YOURS, Run
from .. import verdicts
from ..closed_form import exact_limit
from ..comparison import unexamined_note
from ._judge import Judge, same


def _name(function: Any) -> str:
    """Return the text of a formula, or the name of a callable."""
    function = getattr(function, "function", function)
    return str(getattr(function, "text", getattr(function, "__name__", function)))


def judge(
    run: Run, problem: Problem, *, limit: Estimate | None, refusal: str = "", phi: Any = None
) -> None:
    """Record the claims that the equation meets the assumptions and that its limit is right.

    If no limit was found, `limit` is None and `refusal` says why. By default the test function is
    the parameter `phi` of the run.
    """
    claim, report, phi = Judge(run, {}).claim, problem.assumptions(), phi or run.phi
    unmet = f"; not met: {'; '.join(report.unmet)}" if report.unmet else ""
    claim(
        f"Assumptions for f = {_name(problem.f)}",
        OURS if same(problem, Problem("15*(u - u^3)", "1", "sin(pi*x)", g="1")) else YOURS,
        "the equation meets those of the paper's assumptions that are examined",
        f"L = {report.L:.3g}, L_F = {report.L_F:.3g}{unmet}{unexamined_note([report])}",
        verdicts.holds(report.hold),
        "path",
        "assumptions",
    )
    here, truth = refusal, None
    if limit is not None:
        truth = exact_limit(problem, phi)
        here = f"{limit}; " + ("no exact value" if truth is None else f"exactly {truth:.8g}")
    claim(
        f"The limit of {_name(phi)}",
        OURS,
        "ergodic_limit finds the exact value",
        here,
        verdicts.near(limit, truth),
        "running_average",
        "levels",
    )
