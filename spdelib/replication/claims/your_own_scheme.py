"""The claims of notebook 09, on schemes that the reader writes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._equation.problem import Problem
from ..._equation.schemes import Scheme
from ...display.notebook import OURS, YOURS, Run
from .. import verdicts
from ..closed_form import linear_errors, slope
from ..comparison import listing
from ._judge import TANGENT, Judge, Problems, Tables, same


def _whose(scheme: Scheme | None) -> str:
    """Return whose claim an order of this scheme is. The chapter's examples are known by name."""
    return OURS if type(scheme).__name__ in ("Matched", "WangGan") else YOURS


def judge(
    run: Run,
    problems: Problems,
    phi: Any,
    *,
    scheme: Scheme,
    free: Problem,
    kept: np.ndarray,
    errors: Tables,
    strong: Tables,
    strong_orders: Mapping[str, float],
    second: Scheme | None = None,
) -> None:
    """Record the claims that `scheme` keeps the law for f = 0, and on the weak and strong orders.

    `kept` has the fraction of each mode's variance that the scheme keeps for the problem `free`,
    which must have f = 0 and white noise. `errors` has its weak errors by noise. `strong` and
    `strong_orders` have strong errors and their stated orders by scheme; that claim is left out if
    `strong` is empty. `second` is the scheme whose strong order was measured.
    """
    judge = Judge(run, problems, phi)
    judge.expect(same(free, Problem(f=0, q=1)))
    judge.expect_tables(errors)
    defect = float(np.abs(kept - 1).max())
    judge.claim(
        "The new scheme keeps the law for f = 0",
        _whose(scheme),
        "every variance is the equation's",
        "to round-off" if defect < 1e-10 else f"a variance is off by {defect:.2g}",
        verdicts.holds(defect < 1e-10),
        "variances",
    )
    stated, linear, far = {k: scheme.orders[k == "trace"] for k in errors}, {}, {}
    for k in errors:
        reference = {"tau": run.tau_ref, "scheme": "etd2"}
        linear[k] = linear_errors(problems[k], "tau", run.taus, reference, n=run.n, scheme=scheme)
        far[k] = slope(linear_errors(problems[k], "tau", [2**-16, 2**-18], {}, scheme=scheme))
    fits = {k: verdicts.order(table) for k, table in errors.items()}
    judge.claim(
        "The new scheme has its stated orders",
        _whose(scheme),
        listing(stated),
        f"measured {listing(fits)}; at steps near 2^-17, the {TANGENT} has {listing(far)}",
        verdicts.weakest(verdicts.follows(errors[k], linear[k], far[k], stated[k]) for k in far),
        "orders",
    )
    if fits := {k: verdicts.order(table) for k, table in strong.items()}:
        judge.claim(
            "The second scheme and ee have their stated strong orders",
            _whose(second),
            listing(strong_orders),
            listing(fits),
            verdicts.orders(fits, strong_orders),
            "strong",
        )
