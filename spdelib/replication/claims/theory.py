"""The claims of notebook 00b, which checks steps of the paper's proofs numerically."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...display.notebook import OURS, PAPER, Run
from .. import verdicts
from ..comparison import listing
from ._judge import Judge, Problems

#: The relative error that is allowed for the quadrature of the integrals over a step.
_TOLERANCE = 1e-6


def judge(
    run: Run,
    problems: Problems,
    phi: Any,
    *,
    lyapunov: np.ndarray,
    common: Mapping[int, float],
    derivatives: np.ndarray,
    terms: Mapping[str, pd.DataFrame],
) -> None:
    """Record the claims on the Lyapunov condition, minorisation, the decay of Dv and the error.

    `lyapunov` has the means of r² + 1 after a step, and `derivatives` the first derivatives of v,
    each divided by its bound. `common` maps a number of steps to the mass that the laws then have
    in common. The tables in `terms` have the weak error and its terms J1 to J4.
    """
    claim = Judge(run, problems, phi).claim
    step_bound = problems["white"].assumptions().step_bound
    beyond = f"; the theorem does not cover this step, which is above {step_bound:.3g}"
    claim(
        "The Lyapunov condition",
        f"{PAPER}, Theorem 4.7",
        "the mean of r² + 1 after a step is at most α1 r² + α2",
        f"from {lyapunov.size} initial states it is at most {lyapunov.max():.3f} times that bound"
        + (beyond if run.tau >= step_bound else ""),
        verdicts.provided(run.tau < step_bound, verdicts.holds(lyapunov.max() <= 1)),
        "lyapunov",
    )
    claim(
        "Minorisation, on one mode",
        f"{PAPER}, Theorem 4.7",
        "the laws from all initial states in the unit ball have a part in common",
        f"its mass is {listing({f'after step {k}': mass for k, mass in common.items()}, 2)}",
        verdicts.holds(min(common.values()) > 0),
        "minorisation",
    )
    claim(
        "The first derivatives of v decay",
        f"{OURS}, as a sharper form of the paper's Proposition 3.5 for γ = 0",
        "exponentially, at the rate λ1 - L_F or more",
        f"along three modes they are at most {derivatives.max():.2f} times that bound",
        verdicts.holds(derivatives.max() <= 1),
        "kolmogorov",
    )
    gap = max(
        (table[["J1", "J2", "J3 + J4"]].sum(axis=1) / table["error"] - 1).abs().max()
        for table in terms.values()
    )
    claim(
        "The terms add up to the weak error",
        f"{PAPER}, Theorem 4.8",
        "they do; we test it for f = 1 + 2u and Φ = r²",
        f"to within {_TOLERANCE:g} of it"
        if gap < _TOLERANCE
        else f"they are off by {gap:.1e} of it",
        verdicts.holds(gap < _TOLERANCE),
        "terms",
    )
