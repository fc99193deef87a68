"""95% intervals hold 19 times in 20, and bars of half the size on the same runs are rejected.

Cases are pooled, as a dozen runs cannot tell 19 in 20 from 7 in 10.
"""

import functools
import math

import numpy as np
import pandas as pd
import pytest
from conftest import PHI
from scipy.stats import binom, chi2

import spdelib as sp
from spdelib._analysis import tails
from spdelib._limit import task

FREE, LINEAR = sp.Problem(), sp.Problem("1 + 2u")
SLOW = sp.Problem("9u + 0.2", "0.2/i", "20*sin(pi*x)")


def pool(*cases):
    """Errors, standard errors and margins, for (runs, function of the seed, truth) on new seeds."""
    rows = []
    for runs, estimate, truth in cases:
        found = [estimate(seed=seed) for seed in range(len(rows), len(rows) + runs)]
        rows += [(e.value - truth, e.stderr, e.margin()) for e in found]
    assert np.isfinite(rows).all()
    return np.transpose(rows)


def honest(errors, stderrs, margins):
    """Few enough intervals miss, and the errors are no larger than their standard errors say.

    Normal errors under true bars fail each rule once in 100,000 sets of seeds. Skewed ones have
    outliers, so an error counts as three standard errors at most.
    """
    runs = len(errors)
    misses, squares = (np.abs(errors) > margins).sum(), np.square(errors / stderrs).clip(0, 9).sum()
    return misses <= binom.isf(1e-5, runs, 0.05) and squares <= chi2.isf(1e-5, runs)


def check(errors, stderrs, margins):
    assert honest(errors, stderrs, margins)
    assert not honest(errors, stderrs / 2, margins / 2)


@pytest.fixture
def searched_once(monkeypatch):
    """The search for a tail takes no seed, and would be most of the time of each run."""

    def once(function, key):
        known = {}

        def remembered(*given, **more):
            if (name := repr(key(*given))) not in known:
                known[name] = function(*given, **more)
            return known[name]

        return remembered

    for module in (task, tails):
        search = once(module.Tails, lambda level, phi: (level.problem, level.n, phi.function))
        monkeypatch.setattr(module, "Tails", search)
    paths = once(tails._tail_of_paths, lambda job, phi, *rest: (job.levels, phi.function, rest))
    monkeypatch.setattr(tails, "_tail_of_paths", paths)


def one_mode(phi, problem=FREE, T=2):
    """For f = 0 that mode is normal with the variance 1/(2 pi^2)."""
    return functools.partial(sp.expectation, problem, phi, 1, 1, T, scheme="aee")


def limit(problem, phi, tol, control=True):
    def run(seed):
        options = {"control": control, "seed": seed, "workers": 1, "precision": "mixed"}
        found = sp.ergodic_limit(problem, phi, tol, **options)
        assert found.margin() <= tol
        return found

    return run


def slow_limit():
    i = np.arange(1.0, 10**6)
    rate = (np.pi * i) ** 2 - 9
    mean, variance = 0.2 * 2 * math.sqrt(2) * (i % 2) / (np.pi * i) / rate, 0.1 / i / rate
    return math.exp(-(np.log1p(2 * variance) / 2 + mean**2 / (1 + 2 * variance)).sum())


def growth(s):
    """E exp(s r^2) for a Brownian bridge."""
    return math.sqrt(math.sqrt(s) / math.sin(math.sqrt(s)))


def test_plain_estimates(searched_once):
    truth = sp.exact.law(LINEAR, 4, 0.25, scheme="lie").expectation(PHI)
    mean = functools.partial(sp.expectation, LINEAR, PHI, 4, 0.25, 4, 200, scheme="lie")
    average = functools.partial(sp.time_average, LINEAR, PHI, 4, 0.25, 8, 100, 3, scheme="lie")
    check(*pool((60, mean, truth), (60, average, truth)))


@pytest.mark.filterwarnings("ignore:the slope .* is bent by the error of the reference")
def test_errors_and_fitted_orders(searched_once):
    taus, level = [2**-3, 2**-4], {"n": 8, "T": 0.25}
    means = [sp.exact.law(FREE, tau=tau, **level).expectation(PHI) for tau in [*taus, 2**-6]]
    errors = np.subtract(means[:2], means[2])

    @functools.cache
    def table(seed):
        return sp.temporal_errors(FREE, PHI, taus=taus, tau_ref=2**-6, seed=seed, **level)

    def first_row(seed):
        return sp.Estimate(table(seed)["error"][0], table(seed)["stderr"][0], 100)

    check(*pool((120, first_row, errors[0])))
    orders = pool((120, lambda seed: sp.fit_order(table(seed)), math.log2(errors[0] / errors[1])))
    check(*orders)
    apart = pd.DataFrame(table(0).to_dict())
    apart.attrs = {"independent": True}
    assert sp.fit_order(apart).stderr > 1.5 * orders[0].std()  # the shared noise matters


def test_the_bias(searched_once):
    def case(problem, phi, scheme):
        def run(seed):
            level = (problem, phi, 4, 2**-3, 0.5, 200)
            return sp.expectation(*level, bias=True, scheme=scheme, seed=seed, workers=1).bias

        own, equation = sp.exact.law(problem, 4, 2**-3, 0.5, scheme), sp.exact.law(problem, T=0.5)
        return 30, run, own.expectation(phi) - equation.expectation(phi)

    cases = [(LINEAR, PHI, "lie"), (LINEAR, "r^2", "aee"), (FREE, "u(0.3)^2", "ee")]
    check(*pool(*(case(*one) for one in cases), case(LINEAR.replace(q="1/i"), PHI, "ee")))


def test_rare_events(searched_once):
    rare = math.erfc(0.5 * math.pi)  # 2.6 events in 100 samples
    excess = math.exp(-0.25 * math.pi**2) / math.pi**1.5 - 0.5 * rare
    errors, stderrs, margins = pool(
        (30, one_mode("r > 0.6"), math.erfc(0.6 * math.pi)),
        (30, one_mode("5 - 1000(r > 0.5)"), 5 - 1000 * rare),
        (30, one_mode("max(r - 0.5, 0)"), excess),
        (60, one_mode(lambda y: y[:, 0] > 0.3), math.erfc(0.3 * math.pi) / 2),
        (150, one_mode("r > 0.3"), math.erfc(0.3 * math.pi)),
    )
    check(errors, stderrs, margins)


def test_heavy_tails(searched_once):
    average = functools.partial(
        sp.time_average, FREE, "exp(8.5r^2)", 1, 0.25, 6, 50, 1, scheme="aee"
    )
    wiener = one_mode("exp(0.3r^2)", sp.Problem(boundary="neumann"), 1)
    geometric = sp.Problem(g="u", u0=1, covariance=1, boundary="neumann")
    errors, stderrs, margins = pool(
        *((60, one_mode(f"exp({s}r^2)"), (1 - s / math.pi**2) ** -0.5) for s in (5, 7)),
        (60, average, (1 - 8.5 / math.pi**2) ** -0.5),
        (20, wiener, 0.4**-0.5),
        (20, functools.partial(sp.expectation, geometric, "r^2", 1, 2**-4, 1), (17 / 16) ** 16),
    )
    check(errors, stderrs, margins)


@pytest.mark.slow
def test_the_ergodic_limit(searched_once):
    paper, point = sp.Problem("1 + u + sin(u)"), "u(0.3)^2"
    errors, stderrs, margins = pool(  # closed forms, or from a separate implementation
        (12, limit(paper, PHI, 1e-3), 0.90113948667),
        (12, limit(paper, PHI, 1e-2, control=False), 0.90113948667),
        (8, limit(sp.Problem("5cos(3u)"), PHI, 3e-3), 0.89480897586),
        (4, limit(sp.Problem("15(u - u^3)"), PHI, 1e-2), 0.82763843473),
        (20, limit(SLOW, PHI, 1e-3), slow_limit()),
        (8, limit(SLOW, PHI, 2e-2, control=False), slow_limit()),
        (12, limit(LINEAR, point, 1e-2), sp.exact.law(LINEAR).expectation(point)),
    )
    check(errors, stderrs, margins)


def test_the_ergodic_limit_of_rare_events_and_heavy_tails(searched_once):
    """These bars are wider than the errors, so the planted one is half of the errors' own size."""
    errors, stderrs, margins = pool(
        (1, limit(sp.Problem("u - u^3"), "r > 0.75", 3e-3), 0.00156),  # a separate implementation
        (20, limit(FREE, "r > 0.75", 1e-3), 0.0012572),  # from the characteristic function
        (15, limit(FREE, "exp(7r^2)", 0.5), growth(7)),
        (15, limit(FREE, "exp(8.5r^2)", 2.5), growth(8.5)),
    )
    assert honest(errors, stderrs, margins)
    half = np.sqrt(np.mean(np.square(errors / stderrs))) / 2
    assert not honest(errors, stderrs * half, margins * half)
