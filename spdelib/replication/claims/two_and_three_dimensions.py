"""The claims of notebook 06, on the unit square and the unit cube."""

from collections.abc import Mapping
from typing import Any

from ...display.notebook import OURS, PAPER, Run
from .. import paper, verdicts
from ..closed_form import linear_errors, slope
from ..comparison import listing
from ._judge import TANGENT, Judge, Problems, Tables


def judge(
    run: Run,
    problems: Problems,
    phi: Any,
    *,
    rates: Mapping[str, float],
    spatial: Tables,
    temporal: Tables,
) -> None:
    """Record the claims on contraction and on the orders in n and in tau, for each problem.

    `rates` has the slowest exponential rate at which a pair of paths contracted. `spatial` and
    `temporal` have the error tables.
    """
    stated = {f"{d}D {k}": paper.example_in(d, k) for d in (2, 3) for k in ("rough", "trace")}
    judge = Judge(run, problems, phi, stated)
    judge.expect_tables(spatial)
    judge.expect_tables(temporal)
    theory = {k: problem.assumptions() for k, problem in problems.items()}
    finest = {k: run.plane_n_ref if p.dim == 2 else run.cube_n_ref for k, p in problems.items()}
    judge.claim(
        "Contraction in 2D and 3D",
        OURS,
        "at rate dπ² - 2 or more",
        f"the slowest pair converged at the rate {listing(rates)}",
        verdicts.holds(all(rates[k] >= theory[k].contraction_rate for k in problems)),
        "running_averages",
    )
    for k, table in spatial.items():
        fixed = {"tau": max(run.taus), "scheme": "aee"}
        linear = linear_errors(problems[k], "n", table["n"].tolist(), {"n": finest[k]}, **fixed)
        far, order = slope(linear_errors(problems[k], "n", [32, 64], {})), 2 * theory[k].beta
        judge.claim(
            f"Order in n, {k}",
            f"{PAPER}, Theorem 3.7, as we apply it",
            f"{order:g}",
            f"measured {verdicts.order(table, reference=True)}, allowing for the reference; "
            f"from n = 32 to 64, the {TANGENT} has {far:g}",
            verdicts.follows(table, linear, far, order),
            "spatial",
            "orders",
        )
    for k, table in temporal.items():
        reference = {"tau": run.tau_ref, "scheme": "aee"}
        linear = linear_errors(problems[k], "tau", run.taus, reference, n=finest[k])
        far, order = slope(linear_errors(problems[k], "tau", [2**-13, 2**-14], {})), theory[k].beta
        judge.claim(
            f"Order in τ, {k}",
            f"{PAPER}, Theorem 4.11, as we apply it",
            f"{order:g}",
            f"measured {verdicts.order(table)}; at steps near 2^-14, the {TANGENT} has {far:g}",
            verdicts.follows(table, linear, far, order),
            "temporal",
            "orders",
        )
