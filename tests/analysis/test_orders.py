"""`fit_order` says when a slope is not the order, and can allow for the reference.

The truths are sums over the modes of the equation with f = 0, or exact power laws.
"""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from conftest import PHI, Euler, agrees

import spdelib as sp
from spdelib._analysis import convergence, damping
from spdelib._discrete.level import Level
from spdelib.replication import paper
from spdelib.replication.closed_form import linear_errors

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
TAUS, NS = 2.0 ** -np.arange(5, 9), np.array([4, 8, 16, 32])
LAM = (np.pi * np.arange(1, 65)) ** 2
WINDOW = dict(T=2, burn_in=1)


def slope(h, errors):
    return np.polyfit(np.log(h), np.log(np.abs(errors)), 1)[0]


def warned(table, match):
    with pytest.warns(UserWarning, match=match) as caught:
        fit = sp.fit_order(table)
    assert len(caught) == 1
    return fit


@pytest.mark.parametrize("scheme", ["ee", "lie", "milstein", Euler()])
def test_modes_that_the_step_has_damped_draw_a_warning(example, scheme):
    table = sp.spatial_errors(example, PHI, scheme=scheme, **WINDOW)
    fit = warned(table, "step has damped the modes.*aee")
    assert fit.value == pytest.approx(-slope(table["n"], table["error"])) and fit > 1.5


@pytest.mark.parametrize("scheme", ["aee", "postprocessed", "trapezoidal"])
def test_a_scheme_that_keeps_the_variance_draws_none(example, scheme):
    assert agrees(sp.fit_order(sp.spatial_errors(example, PHI, scheme=scheme, **WINDOW)), 1, 0.1)


def test_damping_is_found_in_strong_errors_and_without_noise():
    warned(sp.strong_errors(sp.Problem(), [2, 4, 8], 2**-8), "damped")
    warned(sp.spatial_errors(sp.Problem(f=1, q=0), "r^2", T=1, samples=1), "damped")
    free = sp.Problem(u0="x", q=0, diffusion=1e-3)  # ee is exact for it
    sp.fit_order(sp.spatial_errors(free, "r^2", T=1, samples=1))


def test_the_share_that_a_step_keeps():
    level, x = Level(sp.Problem(), 64, 2**-8, sp.SCHEMES["ee"]), 2 * LAM * 2**-8
    truth = [(x / np.expm1(x) / LAM)[n:].sum() / (1 / LAM)[n:].sum() for n in (2, 8)]
    assert damping.shares_kept(level, [2, 8], 2**12) == pytest.approx(truth)


def test_a_near_reference_in_time():
    table = sp.temporal_errors(sp.Problem(), "r^2", 64, TAUS, **WINDOW)
    with np.errstate(over="ignore"):
        truth = slope(TAUS, [(1 / (2 * LAM) - h / np.expm1(2 * LAM * h)).sum() for h in TAUS])
    assert warned(table, r"only 2 times as fine.*allows for it is 0\.[34]") > truth + 0.35
    assert agrees(sp.fit_order(table, reference=True), truth, slack=0.07)
    for rows in (table[::-1], table[1:], pickle.loads(pickle.dumps(table))):
        warned(rows.assign(error=rows["error"].abs()), "reference")


@pytest.mark.parametrize("strong", [False, True])
def test_a_near_reference_in_space(strong):
    p, study = sp.Problem(), dict(n_ref=64, tau=2**-5, scheme="aee", **WINDOW)
    table = sp.strong_errors(p, NS, **study) if strong else sp.spatial_errors(p, "r^2", NS, **study)
    truth = slope(1 / NS, [1 / 12 - (0.5 / LAM[:n]).sum() for n in NS]) / (1 + strong)
    assert warned(table, "reference") > 1.25 * truth
    assert agrees(sp.fit_order(table, reference=True), truth, slack=0.02)


@pytest.mark.parametrize("scheme", ["ee", "lie"])
def test_a_near_reference_of_strong_errors_in_time(scheme):
    def error(h):  # against the exact solution, from the sums of the squared kernels
        E = np.exp(-LAM * h)
        G = E if scheme == "ee" else 1 / (1 + LAM * h)
        return np.sum(h * G**2 / (1 - G**2) + (0.5 - 2 * G * (1 - E) / (1 - G * E)) / LAM) ** 0.5

    table = sp.strong_errors(sp.Problem(), 64, TAUS, tau_ref=2**-9, scheme=scheme, **WINDOW)
    truth, fit = slope(TAUS, list(map(error, TAUS))), sp.fit_order(table, reference=True)
    assert warned(table, "reference") > truth + 0.25
    assert abs(fit.value - truth) < min(0.17, fit.stderr)


def test_a_reference_with_another_scheme(example):
    study = dict(n=32, taus=TAUS, scheme="lie", **WINDOW)
    sp.fit_order(sp.temporal_errors(example, PHI, scheme_ref="etd2", **study))
    table = sp.temporal_errors(example, PHI, **study | dict(scheme="ee", scheme_ref="lie"))
    warned(table, "better scheme_ref")
    with pytest.raises(ValueError, match="scheme of its rows"):
        sp.fit_order(table, reference=True)


@pytest.mark.parametrize("p", [0.25, 1, 6])
def test_the_reference_of_a_table_of_ones_own(p):
    in_tau = pd.DataFrame({"tau": TAUS, "error": 3 * (TAUS**p - 2.0 ** (-9 * p))})
    in_n = pd.DataFrame({"n": NS, "error": 48.0**-p - 1.0 / NS**p})
    assert sp.fit_order(in_tau, reference=2**-9).value == pytest.approx(p)
    assert sp.fit_order(in_n, reference="48").value == pytest.approx(p)
    for bad in (True, 32, 0, -1):
        with pytest.raises(ValueError, match="reference"):
            sp.fit_order(in_n, reference=bad)


def test_the_error_bar_that_allows_for_the_reference_respects_the_common_noise():
    tables = [sp.temporal_errors(sp.Problem(), "r^2", 8, TAUS, T=0.25, seed=k) for k in range(60)]
    fits = [sp.fit_order(table, reference=True) for table in tables]
    ratio = np.std([fit.value for fit in fits]) / np.mean([fit.stderr for fit in fits])
    assert 0.65 < ratio < 1.4


@pytest.mark.parametrize("q", [0, 1])
@pytest.mark.parametrize("unit", [1e-20, 1, 1e20])
def test_round_off_has_no_order(q, unit):
    p = sp.Problem(f=unit, q=q * unit**2, u0=f"{unit}*sin(pi*x)")
    study = dict(T=1, scheme="aee", samples=8)
    for table in (
        sp.temporal_errors(p, "r^2", 16, TAUS, **study),
        sp.strong_errors(p, 16, TAUS, **study),
    ):
        assert sp.fit_order(table[1:], default=None) is None
        with pytest.raises(ValueError, match="round-off"):
            sp.fit_order(table)


def test_tiny_errors_that_are_real_keep_their_order_and_error_bar(example):
    phis = ["r^2", "1e-174*r^2", "1e174*r^2"]
    tables = sp.temporal_errors(example, phis, 16, TAUS[:2], T=1, scheme_ref="etd2")
    plain, *others = map(sp.fit_order, tables)
    for fit in others:
        assert (fit.value, fit.stderr) == pytest.approx((plain.value, plain.stderr))


@pytest.mark.parametrize("sigmas", [1.4, 2.5])
def test_errors_that_are_common_noise_bound_no_order(sigmas):
    errors = [sigmas, 0.99 * sigmas, 0.98 * sigmas]
    table = pd.DataFrame({"tau": TAUS[:3], "error": errors, "stderr": 1.0})
    table.attrs = {"errors": [errors], "covariance": [(0.99 + 0.01 * np.eye(3)).tolist()]}
    assert warned(table, "not resolved").stderr == np.inf


@pytest.mark.parametrize("noise", paper.NOISES)
@pytest.mark.parametrize("name", ["n", "tau"])
def test_figure_1_draws_no_warning(noise, name):
    """Its errors are those of the closed form, which have no error bar to excuse them."""
    p, ee = paper.examples()[noise], sp.SCHEMES["ee"]
    values, finest = paper.NS, dict(n=1024, tau=2**-20)
    if name == "tau":
        values, finest = list(2.0 ** -np.arange(5, 13)), dict(n=100, tau=2**-15)
    table = linear_errors(p, name, values, {}, **finest)
    levels = [Level(p, scheme=ee, **finest | {name: value}) for value in values]
    rows = convergence._rows(levels, Level(p, scheme=ee, **finest), 2**21, strong=False)
    zeros = np.zeros((len(rows), len(rows))).tolist()
    table.attrs = {"errors": [table["error"].tolist()], "covariance": [zeros], "rows": rows}
    with warnings.catch_warnings(action="error"):
        fit = sp.fit_order(table)
    truth = {"n": (1.13, 2.00), "tau": (0.58, 0.87)}[name][noise == "trace"]
    assert fit.value == pytest.approx(truth, abs=0.02)


def test_one_sample_without_noise_has_no_sampling_error():
    p, study = sp.Problem("sin(u)", q=0, u0=1), dict(n=8, T=1, samples=1)
    assert sp.expectation(p, "r^2", **study).stderr == 0
    assert sp.time_average(p, "r^2", **study).stderr == 0
    assert not sp.strong_errors(p, **study)["stderr"].any()
    assert sp.expectation(p.replace(q=1), "r^2", **study).stderr == np.inf


def test_the_standard_error_of_a_tiny_mean():
    p, study = sp.Problem(q=1e-3, u0=20, boundary=(20, 20)), dict(n=64, T=2, scheme="aee")
    tiny, plain = sp.expectation(p, ["exp(-u(0.5)^2)", "exp(400 - u(0.5)^2)"], **study)
    assert tiny.stderr / np.exp(-400) == pytest.approx(plain.stderr, rel=0.05)
    assert agrees(plain, np.exp(800 * 1.25e-4))  # u(0.5) has the variance q/8


def test_a_scheme_with_another_limit_is_not_blamed_on_the_reference():
    class Shifted(Euler):
        def advance(self, y, step):
            return super().advance(y + step.tau, step)

    study = dict(T=1, samples=1, scheme=Shifted(), scheme_ref="lie")
    assert abs(sp.fit_order(sp.strong_errors(sp.Problem(q=0), 4, TAUS, **study))) < 0.1


def test_a_reference_with_another_scheme_of_the_same_order():
    def slope(**reference):
        taus, schemes = [2**-5, 2**-6, 2**-7], ["ee", "lie"]
        table = sp.temporal_errors(
            sp.Problem(), "r^2", 64, taus, T=2, burn_in=1, scheme=schemes, **reference
        )
        return sp.fit_order(table[table["scheme"] == "lie"]).value

    with pytest.warns(UserWarning, match="bent by the error of the reference.* 'etd2'"):
        assert slope() > 1
    # The true errors are the sums of 1/(2 lam) - 1/(lam (2 + lam tau)) over the modes.
    assert slope(scheme_ref="etd2") == pytest.approx(0.469, abs=0.06)
