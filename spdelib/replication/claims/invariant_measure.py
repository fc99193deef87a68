"""The claims of notebook 08: draws beside the library's exact curves."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ... import exact
from ..._analysis.simulation import Paths
from ..._equation.problem import Problem
from ...display.notebook import OURS, Run
from ...exact import feynman_kac
from .. import paper, verdicts
from ._judge import Judge, Problems, same

_WELLS = "15*(u - u^3)"


def _means(x: np.ndarray, values: np.ndarray) -> pd.DataFrame:
    """The mean of each column of values, with its standard error."""
    stderr = values.std(0, ddof=1) / math.sqrt(len(values)) if len(values) > 1 else math.inf
    return pd.DataFrame({"x": x, "y": values.mean(0), "stderr": stderr})


def _marginals(problem: Problem) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return feynman_kac.Gibbs(problem, feynman_kac.white(problem)).marginals()


def _moments(problem: Problem, x: np.ndarray, u: np.ndarray) -> list[pd.DataFrame]:
    """The mean and the variance at each x."""
    dense, values, density = _marginals(problem)
    mean, square = (density @ values**k * (values[1] - values[0]) for k in (1, 2))
    mean, variance = np.interp(x, dense, mean), np.interp(x, dense, square - mean**2)
    return [_means(x, u).assign(exact=mean), _means(x, (u - mean) ** 2).assign(exact=variance)]


def _histogram(problem: Problem, middle: np.ndarray) -> pd.DataFrame:
    """The density of u(1/2), over the range where every bin expects some samples."""
    x, u, density = _marginals(problem)
    density = density[len(x) // 2]
    below = (density.cumsum() - density / 2) * (u[1] - u[0])
    low, high = np.interp([0.005, 0.995], below, u)
    edges = np.linspace(low, high, 21)
    inside = (edges[:-1] <= middle[:, None]) & (middle[:, None] < edges[1:])
    share, width = np.diff(np.interp(edges, u, below)), edges[1] - edges[0]
    stderr = np.sqrt(share * (1 - share) / len(middle))
    columns = {"y": inside.mean(0), "stderr": stderr, "exact": share}
    return (pd.DataFrame(columns) / width).assign(x=edges[1:] - width / 2)


def _shares(problem: Problem, tau: float, scheme: str, y: np.ndarray) -> pd.DataFrame:
    """The share of its variance that a scheme leaves to some modes."""
    linear, n = problem.replace(f=paper.LINEARISED), y.shape[1]
    i, own = np.unique(np.geomspace(1, n, 14).round().astype(int)), exact.law(linear, n).variance
    share = exact.law(linear, n, tau, scheme=scheme).variance / own
    return _means(i, ((y - y.mean(0)) ** 2 / own)[:, i - 1]).assign(exact=share[i - 1])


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
    """`drawn` has the equations of the draws, and `u` and `middle` their values at x and at 1/2.

    `coefficients` is by scheme, and `wells` by q.
    """
    judge, white = Judge(run, problems), problems["white"]
    judge.expect(same(drawn, problems))
    judge.expect(all(same(paths.problem, Problem(_WELLS, q)) for q, paths in wells.items()))
    shares = [_shares(white, run.tau, scheme, y) for scheme, y in coefficients.items()]
    curves = {
        ("pointwise", "The mean and variance of u(x) are the exact ones"): _moments(white, x, u),
        ("density", "The density of u(1/2) is the exact one"): [_histogram(white, middle)],
        ("distortion", "ee and lie distort the modes as the closed form says"): [
            table[table["exact"] > 1e-6] for table in shares
        ],
        ("wells", "The density in two wells is the exact one"): [
            _histogram(paths.problem, paths.values(0.5)[-1]) for paths in wells.values()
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
