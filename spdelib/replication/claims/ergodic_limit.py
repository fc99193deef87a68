"""The claims of notebook 11, which explains how `ergodic_limit` works."""

from collections.abc import Mapping
from typing import Any

from ..._analysis.estimate import Estimate
from ..._equation.problem import Problem
from ...display.notebook import OURS, Run
from .. import verdicts
from ._judge import Judge, Problems


def judge(
    run: Run,
    problems: Problems,
    phi: Any,
    *,
    zero: Estimate,
    limits: Mapping[str, tuple[Estimate, float]],
) -> None:
    """Record the claims that Lψ has mean zero and that `ergodic_limit` finds the exact values.

    `zero` is the sampled mean of the control variate Lψ. `limits` maps each f to its computed
    limit and the exact value.
    """
    claim = Judge(run, problems, phi, {"wells": Problem("15*(u - u^3)", q=1)}).claim
    verdict = verdicts.near(zero, 0)
    stated = "0 under the invariant measure"
    claim("Lψ has mean zero", OURS, stated, str(zero), verdict, "variance", "identity")
    for f, (limit, truth) in limits.items():
        claim(
            f"The limit for f = {f}",
            OURS,
            "ergodic_limit finds the exact value",
            f"{limit}; exactly {truth:.8f}",
            verdicts.near(limit, truth),
            table="limits",
        )
