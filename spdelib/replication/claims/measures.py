"""The claims of notebook 08, which sets the measures of the schemes beside the equation's."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ... import exact
from ..._analysis.paths import Paths
from ..._equation.problem import Problem
from ..._measure.chains import SampledMeasure
from ...display.notebook import OURS, PAPER, Run
from .. import paper, verdicts
from ._judge import TANGENT, Judge, Problems, Tables, same

_POINTS = np.linspace(0.05, 0.95, 10)
_EDGES = np.linspace(-0.8, 1.2, 21)  # Under the paper's measure, these bins hold 99% of u(1/2).
_WITHIN = "no gap beyond sampling error"


def _judge_curves(judge: Judge, mu: Mapping[str, SampledMeasure]) -> None:
    """Record the claims that `etd2` has the true curves, and the others their closed forms."""
    white, run = judge.problems["white"], judge.run
    both: Sequence[Any] = (mu["etd2"], exact.measure(white))
    profiles = [[m.profile(_POINTS) for m in both], [m.covariance(_POINTS, _POINTS) for m in both]]
    densities = [[m.density("u(0.5)", _EDGES) for m in both]]
    spectra = []
    for name in ("ee", "lie"):
        variance = exact.law(
            white.replace(f=paper.LINEARISED), run.n, run.tau, scheme=name
        ).variance
        i = np.unique(np.geomspace(1, run.n, 14).round().astype(int)) - 1
        i = i[variance[i] > 1e-9 * variance[0]]
        spectra.append([mu[name].spectrum().iloc[i], pd.DataFrame({"value": variance[i]})])
    for item, figure, pairs in [
        ("Under etd2, u(x) has the equation's mean and variance", "pointwise", profiles),
        ("Under etd2, u(1/2) has the equation's density", "density", densities),
        (f"The spectra of ee and lie are those of the {TANGENT}", "spectra", spectra),
    ]:
        here, verdict = verdicts.on_curves(pairs, run.chains_samples)
        judge.claim(item, OURS, _WITHIN, here, verdict, figure)


def _histogram(paths: Paths, problem: Problem) -> list[pd.DataFrame]:
    """Return the sampled and exact probabilities of the bins of u(1/2) that expect 10 paths."""
    middle, edges = paths.values(0.5)[-1], np.linspace(-1.5, 1.5, 21)
    true = exact.measure(problem).density("u(0.5)", edges)["value"] * np.diff(edges)
    stderr = np.sqrt(true * (1 - true) / len(middle))
    found = pd.DataFrame({"value": np.histogram(middle, edges)[0] / len(middle), "stderr": stderr})
    is_tested = true >= min(10 / len(middle), true.max())
    return [found[is_tested], true[is_tested].to_frame()]


def judge(
    run: Run,
    problems: Problems,
    phi: Any,
    *,
    mu: Mapping[str, SampledMeasure],
    errors: Tables,
    wells: Mapping[float, Paths],
) -> None:
    """Record the claims on the measures of the schemes, and on the orders of Corollary 4.13.

    `mu` has the measures for white noise by scheme, and `errors` the errors of `ee` by noise.
    `wells` has paths of the double well, by the q of their noise.
    """
    judge = Judge(run, problems, phi)
    stated = {q: Problem("15*(u - u^3)", q) for q in wells}
    judge.expect(all(same(m.paths.problem, problems["white"]) for m in mu.values()))
    judge.expect(same({q: paths.problem for q, paths in wells.items()}, stated))
    _judge_curves(judge, mu)
    for noise, table in errors.items():
        fit = verdicts.order(table)
        judge.claim(
            f"The order in τ as n grows with it, for {noise} noise",
            f"{PAPER}, Corollary 4.13",
            f"{paper.BETA[noise]:g}",
            str(fit),
            verdicts.orders({noise: fit}, paper.BETA),
            "corollary",
        )
    pairs = [_histogram(paths, stated[q]) for q, paths in wells.items()]
    here, verdict = verdicts.on_curves(pairs, run.samples)
    judge.claim("In two wells, etd2 has the exact density", OURS, _WITHIN, here, verdict, "wells")
