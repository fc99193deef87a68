"""The claims of earlier editions of notebook 08, as `replication.claims.invariant_measure`.

Each comparison is a table with the abscissa `x`, the sampled value `y`, its `stderr`, and the
`exact` value.
"""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from .. import exact
from .._analysis.paths import Paths
from .._equation.problem import Problem
from ..display.notebook import OURS, Run
from ..exact import feynman_kac
from ..replication import paper, verdicts
from ..replication.claims._judge import Judge, Problems, same

_WELLS_F = "15*(u - u^3)"  # the drift of a potential with two wells


def _column_means(x: np.ndarray, values: np.ndarray) -> pd.DataFrame:
    """Return the mean of each column of `values`, with its standard error."""
    stderr = values.std(0, ddof=1) / math.sqrt(len(values)) if len(values) > 1 else math.inf
    return pd.DataFrame({"x": x, "y": values.mean(0), "stderr": stderr})


def marginals(problem: Problem) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return points x, values u, and the exact invariant density of u(x), in a row for each x."""
    return feynman_kac.Gibbs(problem, feynman_kac.white(problem)).marginals()


def pointwise_moments(problem: Problem, x: np.ndarray, u: np.ndarray) -> list[pd.DataFrame]:
    """Return the comparisons for the mean and for the variance of u(x).

    `u` has a row for each draw and a column for each x. The sampled variance is taken about the
    exact mean.
    """
    grid, values, density = marginals(problem)
    mean, square = (density @ values**k * (values[1] - values[0]) for k in (1, 2))
    mean, variance = np.interp(x, grid, mean), np.interp(x, grid, square - mean**2)
    means, variances = _column_means(x, u), _column_means(x, (u - mean) ** 2)
    return [means.assign(exact=mean), variances.assign(exact=variance)]


def histogram(problem: Problem, middle: np.ndarray) -> pd.DataFrame:
    """Return the comparison for the density of u(1/2), whose draws are `middle`.

    The 20 bins lie between the exact 0.5% and 99.5% quantiles, so that every bin expects some
    samples.
    """
    x, u, density = marginals(problem)
    density = density[len(x) // 2]
    cdf = (density.cumsum() - density / 2) * (u[1] - u[0])
    low, high = np.interp([0.005, 0.995], cdf, u)
    edges = np.linspace(low, high, 21)
    inside = (edges[:-1] <= middle[:, None]) & (middle[:, None] < edges[1:])
    probability, width = np.diff(np.interp(edges, u, cdf)), edges[1] - edges[0]
    stderr = np.sqrt(probability * (1 - probability) / len(middle))
    columns = {"y": inside.mean(0), "stderr": stderr, "exact": probability}
    return (pd.DataFrame(columns) / width).assign(x=edges[1:] - width / 2)


def variance_ratios(problem: Problem, tau: float, scheme: str, y: np.ndarray) -> pd.DataFrame:
    """Return the comparison for the fraction of each mode's variance that a scheme keeps.

    `y` has a row of coefficients for each draw. Variances are divided by those of the equation with
    f = 1 + 2u, which also gives the exact ratio. The table has up to 14 modes, spread evenly on a
    logarithmic axis.
    """
    linear, n = problem.replace(f=paper.LINEARISED), y.shape[1]
    i = np.unique(np.geomspace(1, n, 14).round().astype(int))
    variance = exact.law(linear, n).variance
    ratio = exact.law(linear, n, tau, scheme=scheme).variance / variance
    return _column_means(i, ((y - y.mean(0)) ** 2 / variance)[:, i - 1]).assign(exact=ratio[i - 1])


def judge(
    run: Run,
    problems: Problems,
    *,
    drawn: Problems,
    x: np.ndarray,
    u: np.ndarray,
    middle: np.ndarray,
    times: np.ndarray,
    distance: np.ndarray,
    coefficients: Mapping[str, np.ndarray],
    wells: Mapping[float, Paths],
) -> None:
    """Record the claims that the draws follow the exact curves, and that two laws converge.

    `drawn` has the equations of the draws, and `u` and `middle` have their values at `x` and at
    1/2. `distance` is the distance between the laws from two initial conditions, at each of the
    `times`. `coefficients` has draws by scheme, and `wells` has draws for the double well by the
    noise's q.
    """
    judge, white = Judge(run, problems), problems["white"]
    judge.expect(same(drawn, problems))
    judge.expect(all(same(paths.problem, Problem(_WELLS_F, q)) for q, paths in wells.items()))
    ratios = [variance_ratios(white, run.tau, scheme, y) for scheme, y in coefficients.items()]
    moments = pointwise_moments(white, x, u)
    curves = {
        ("pointwise", "The mean and variance of u(x) are the exact ones"): moments,
        ("density", "The density of u(1/2) is the exact one"): [histogram(white, middle)],
        ("distortion", "ee and lie distort the modes as the closed form says"): [
            table[table["exact"] > 1e-6] for table in ratios
        ],
        ("wells", "The density in two wells is the exact one"): [
            histogram(paths.problem, paths.values(0.5)[-1]) for paths in wells.values()
        ],
    }
    for (figure, item), tables in curves.items():
        points = pd.concat(tables)
        gaps = (points["y"] - points["exact"]).abs() / points["stderr"]
        here, verdict = verdicts.within(gaps.tolist(), run.samples)
        judge.claim(item, OURS, "no gap beyond sampling error", here, verdict, figure)
    rate = float((np.log(distance[0] / distance[1:]) / times[1:]).min())
    bound = white.assumptions().contraction_rate
    judge.claim(
        "Laws from distant starts close in",
        OURS,
        "at rate λ1 - L_F or more",
        f"up to every time, the mean rate is at least {rate:.3g}, for a bound of {bound:.3g}",
        verdicts.holds(rate >= bound),
        "closing",
    )
