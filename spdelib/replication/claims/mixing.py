"""The claims of notebook 12, on how fast the equation and its schemes forget their past."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._analysis.estimate import Estimate
from ..._equation.problem import Problem
from ...display.notebook import OURS, Run
from .. import verdicts
from ..closed_form import linear_errors
from ..comparison import listing
from ._judge import Judge, Problems, Tables, same


def _judge_rates(judge: Judge, distance: pd.Series, time: Estimate, variance: float) -> None:
    """Record the claims that laws converge at the contraction rate, and on the spectral gap."""
    least = judge.problems["white"].assumptions().contraction_rate
    rate = float((np.log(distance.iloc[0] / distance.iloc[1:]) / distance.index[1:]).min())
    judge.claim(
        "Laws from distant initial conditions converge",
        OURS,
        "at rate λ1 - L_F or more",
        f"up to every time, the mean rate is at least {rate:.3g}, for a bound of {least:.3g}",
        verdicts.holds(rate >= least),
        "closing",
    )
    low, high = 2 * variance, 1 / least
    judge.claim(
        "The autocorrelation time of y1 lies between its two bounds",
        OURS,
        f"from {low:.4f} to {high:.4f}",
        str(time),
        verdicts.near(time, min(max(time.value, low), high)),
        "autocorrelation",
    )


def judge(
    run: Run,
    problems: Problems,
    phi: Any,
    *,
    distance: pd.Series,
    time: Estimate,
    variance: float,
    spread: Estimate,
    wells: Problem,
    found: Mapping[str, Estimate],
    truth: float,
    errors: Tables,
) -> None:
    """Record the claims on rates of mixing, on error bars, on two wells and on `mala`.

    `distance` is the Wasserstein distance by time. `time` and `variance` are the autocorrelation
    time and the exact variance of y1. `spread` is the variance of time averages over its predicted
    value. `found` has estimates for the problem `wells` by method, whose true value is `truth`.
    `errors` has the errors of the invariant mean by scheme.
    """
    judge = Judge(run, problems, phi)
    judge.expect(same(wells, Problem("15*(u - u^3) + 0.05", 0.05)))
    _judge_rates(judge, distance, time, variance)
    judge.claim(
        "Time averages have the variance that the central limit theorem gives",
        OURS,
        "the ratio of the two is 1",
        str(spread),
        verdicts.near(spread, 1),
        "limit_theorem",
    )
    averages = {name: value for name, value in found.items() if "average" in name}
    judge.claim(
        "Time averages miss the weights of two wells",
        OURS,
        f"each is further from the true {truth:.5f} than its error bar allows",
        listing(averages),
        verdicts.weakest(verdicts.apart(value, truth) for value in averages.values()),
        "wells",
    )
    draws = found["exact draws"]
    verdict = verdicts.near(draws, truth)
    judge.claim("Exact draws find them", OURS, f"{truth:.5f}", str(draws), verdict, "wells")
    in_space = linear_errors(problems["white"], "n", errors["mala"]["n"].tolist(), {})
    pair = [table.rename(columns={"error": "value"}) for table in (errors["mala"], in_space)]
    here, verdict = verdicts.on_curves([pair], run.samples)
    stated = "its errors are those of the Galerkin method alone, taken for f = 1 + 2u"
    judge.claim("mala has no bias in τ", OURS, stated, here, verdict, "work")
