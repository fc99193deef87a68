"""du = (-A u + M f) dt + g dW^Q, for operators and mobilities other than the defaults."""

import contextlib
import warnings

import numpy as np
import pytest
from conftest import agrees
from scipy.integrate import quad
from scipy.special import zeta

import spdelib as sp

CAHN_HILLIARD = {"f": "u - u^3", "q": "lam", "operator": "lam^2", "mobility": "lam"}
ALLEN_CAHN = 0.08728322  # E r^2 for f = u - u^3 and white noise, which Cahn-Hilliard shares
FRACTIONAL = zeta(1.5) / (2 * np.pi**1.5)
KURAMOTO = {"f": "-u*u_x", "operator": "lam^2 - lam", "boundary": "periodic", "length": 22}
LAM = (np.pi * np.arange(1, 7)) ** 2


def test_the_defaults_leave_a_problem_as_it_was():
    assert repr(sp.Problem(operator="lam", mobility=1)) == repr(sp.Problem())
    assert repr(sp.Problem(**CAHN_HILLIARD).replace(operator="lam", mobility=1, q=1)) == repr(
        sp.Problem("u - u^3")
    )


@pytest.mark.parametrize("operator", ["lam^2 - 50*lam", lambda lam: lam**2 - 50 * lam])
def test_eigenvalues_are_those_of_the_operator_and_q_keeps_its_lam(operator):
    p = sp.Problem(q="1/lam", operator=operator, diffusion=0.5)
    np.testing.assert_allclose(p.eigenvalues(6), LAM**2 / 4 - 25 * LAM)
    np.testing.assert_allclose(p.noise_variances(6), 2 / LAM)
    assert p.lam1 == pytest.approx(p.eigenvalues(2)[1])


@pytest.mark.parametrize("alpha, dim", [(0.75, 1), (2 / 3, 1), (2, 1), (2, 2), (2, 3)])
def test_the_predicted_orders_follow_the_growth(alpha, dim):
    report = sp.Problem(operator=f"lam^{alpha}", dim=dim).assumptions()
    beta = 1 - dim / (2 * alpha)
    assert (report.temporal_order, report.spatial_order) == pytest.approx(
        (beta, 2 * alpha * beta), 1e-5
    )
    assert report.hold and report.lam1 == pytest.approx((dim * np.pi**2) ** alpha)


def test_the_exact_laws_of_fractional_diffusion_have_those_orders():
    p = sp.Problem(operator="lam^0.75")
    assert sp.exact.law(p).energy == pytest.approx(FRACTIONAL, 1e-7)
    in_n = [FRACTIONAL - sp.exact.law(p, n).energy for n in (256, 1024)]
    in_tau = [FRACTIONAL - sp.exact.law(p, tau=tau).energy for tau in (2**-12, 2**-14)]
    assert np.log(in_n[0] / in_n[1]) / np.log(4) == pytest.approx(0.5, abs=0.01)
    assert np.log(in_tau[0] / in_tau[1]) / np.log(4) == pytest.approx(1 / 3, abs=0.01)


@pytest.mark.parametrize("dim", [1, 2])
def test_the_tail_of_a_sum_of_powers(dim):
    def variance(lam):
        return 1 / (2 * (lam ** (dim / 2 + 0.1) + 5 * lam ** (dim / 2)))

    p, n = sp.Problem(operator=f"lam^{dim / 2 + 0.1} + 5*lam^{dim / 2}", dim=dim), 2000
    i = np.arange(1, n + 1)
    k = np.sqrt(i**2 if dim == 1 else np.add.outer(i**2, i**2))
    # The modes beyond the radius n + 1/2 are integrated, in the logarithm of that radius.
    rest = quad(
        lambda s: np.exp(dim * s) * variance((np.pi * np.exp(s)) ** 2), np.log(n + 0.5), 200
    )
    truth = variance((np.pi * k[k <= n + 0.5]) ** 2).sum() + (np.pi / 2) ** (dim - 1) * rest[0]
    with pytest.warns(UserWarning, match="falls slowly") if dim > 1 else contextlib.nullcontext():
        law = sp.exact.law(p)
    assert abs(law.energy - truth) < law.tail_error + 1e-5 < 1e-3


def test_a_smooth_g_may_multiply_a_growing_q():
    p = sp.Problem(**CAHN_HILLIARD, g="1 + x")
    assert p.noise_regularity() == 0.25


def test_the_report_does_not_claim_the_theorems_for_a_mobility():
    report = sp.Problem(**CAHN_HILLIARD).assumptions()
    assert not report.hold and "mobility" in report.unmet[0]
    assert report.contraction_rate == pytest.approx(np.pi**4 - np.pi**2, 1e-5)
    assert pytest.approx(12, 1e-4) == sp.Problem("4*sin(u)", mobility=3).assumptions().L_F


@pytest.mark.slow
@pytest.mark.parametrize("scheme", [*sp.SCHEMES, "implicit", "trapezoidal"])
def test_a_run_has_the_law_of_its_recursion(scheme, either_path):
    p, tau = sp.Problem("2 + 6*u", "lam", operator="lam^2", mobility="lam"), 2**-8
    law = sp.exact.law(p, 6, tau, scheme=scheme)
    one = 2 * np.sqrt(2 / LAM) * (np.arange(1, 7) % 2)
    if scheme != "ee":  # whose steady state is not the equation's
        np.testing.assert_allclose(law.mean, 2 * one / (LAM - 6), 1e-9, 1e-15)
    found = sp.time_average(
        p.replace(f="2 + 6*u + 0*u^3"), "r^2", 6, tau, 3, 50, 0.5, scheme=scheme
    )
    assert agrees(found, law.energy) and found.stderr < 0.04 * law.energy


@pytest.mark.parametrize("f", ["2 + 6*u", "2 + 6*u + 0*u_x"], ids=["diagonal", "coupled"])
def test_the_law_of_the_equation_takes_the_mobility(f):
    law = sp.exact.law(sp.Problem(f, "lam", operator="lam^2", mobility="lam"), 6)
    np.testing.assert_allclose(law.variance, 1 / (2 * (LAM - 6)), 1e-8)


def test_cahn_hilliard_samples_the_law_of_allen_cahn(either_path):
    p = sp.Problem(**CAHN_HILLIARD)
    assert sp.exact.gibbs(p, "r^2") == pytest.approx(ALLEN_CAHN, 1e-7)
    limit = sp.ergodic_limit(p, "r^2", 5e-4)
    assert agrees(limit, ALLEN_CAHN) and not agrees(limit, 1 / 12)


def test_the_gibbs_law_takes_multiples():
    p = sp.Problem(q="6*lam^0.5", operator="2*lam^1.5", mobility="lam^0.5")
    assert sp.exact.gibbs(p, "r^2") == pytest.approx(3 / 12)


def test_the_limit_of_fractional_diffusion():
    p = sp.Problem(operator="lam^0.75")
    assert agrees(sp.ergodic_limit(p, "r^2", 3e-4), FRACTIONAL)
    lam = (np.pi * np.arange(1, 10**6)) ** 1.5
    truth = FRACTIONAL + (1 / (2 * (lam - 2)) - 1 / (2 * lam)).sum()
    assert agrees(sp.ergodic_limit(p.replace(f="2*u + 0*u^2"), "r^2", 2e-3, control=False), truth)


def test_the_limit_does_not_stop_where_differences_in_tau_cancel():
    p = sp.Problem(**CAHN_HILLIARD, length=3)
    limits = [sp.ergodic_limit(p, "r^2", 3e-3, seed=seed) for seed in range(4)]
    assert max(limit.levels["tau"].min() for limit in limits) <= 2**-6
    assert all(
        agrees(limit, sp.exact.gibbs(sp.Problem("u - u^3", length=3), "r^2")) for limit in limits
    )


@pytest.mark.parametrize(
    "problem, tau, truth",
    [(CAHN_HILLIARD, 2**-8, ALLEN_CAHN), ({"operator": "lam^0.75"}, 2**-4, FRACTIONAL)],
)
def test_the_bias_closes_the_gap(problem, tau, truth):
    found = sp.time_average(
        sp.Problem(**problem), "r^2", 16, tau, 256 * tau, 128, 32 * tau, bias=True
    )
    error = np.hypot(found.stderr, found.bias.stderr)
    assert abs(found.value - found.bias.value - truth) < 4 * error < truth - found.value


@pytest.mark.parametrize("boundary", ["neumann", "periodic"])
def test_a_conserved_mean_stays_that_of_u0(boundary, either_path):
    p = sp.Problem(**CAHN_HILLIARD, boundary=boundary, u0="0.3 + cos(2*pi*x)", length=2)
    for scheme in ("ee", "etd2", "implicit"):
        paths = sp.simulate(p, 9, 2**-8, 0.25, scheme=scheme, tamed=True)
        np.testing.assert_allclose(paths.observe("integral(u)"), 0.6, 1e-12)


@pytest.mark.parametrize("f", ["1 - 3*u", "1 - 3*u + 0*u_x"], ids=["diagonal", "coupled"])
@pytest.mark.parametrize(
    "level", [{}, {"tau": 1e-9, "scheme": "trapezoidal"}], ids=["exact", "step"]
)
def test_the_exact_law_keeps_a_conserved_mean(f, level):
    p = sp.Problem(**CAHN_HILLIARD | {"f": f}, boundary="neumann", u0="0.3 + cos(pi*x)")
    law = sp.exact.law(p, 7, **level)
    np.testing.assert_allclose(law.mean, [0.3, *[0] * 6], 0, 1e-8)
    np.testing.assert_allclose(law.variance, [0, *1 / (2 * (LAM + 3))], 1e-4, 1e-15)


@pytest.mark.parametrize("f", ["-3*u", "-3*u + 0*u^3"], ids=["Gaussian", "sampled"])
def test_the_limit_keeps_a_conserved_mean(f):
    p = sp.Problem(**CAHN_HILLIARD | {"f": f}, boundary="neumann", u0="0.5 + cos(pi*x)")
    variance = (np.sqrt(3) / np.tanh(np.sqrt(3)) - 1) / 12  # the sum of 1/(2 (lam + 3))
    assert agrees(sp.ergodic_limit(p, "r^2", 1e-3), 0.25 + variance)


@pytest.mark.parametrize("scheme", ["ee", "etd2", "trapezoidal"])
def test_a_small_wave_of_kuramoto_sivashinsky_grows_at_its_rate(scheme, either_path):
    p, lam = sp.Problem(**KURAMOTO, q=0, u0="1e-8*cos(2*pi*x/22)"), (2 * np.pi / 22) ** 2
    y = sp.simulate(p, 33, 2**-3, 10, 1, scheme=scheme).coefficients[:, 0, 1]
    assert np.log(y[1] / y[0]) / 10 == pytest.approx(lam - lam**2, 1e-4)


@pytest.mark.parametrize("shift, needed", [(-0.3, 79), (0.1, 65)])
def test_too_few_modes_for_the_slowest_draw_a_warning(shift, needed):
    """Modes grow up to the wavenumber 200 sqrt(1 + sqrt(0.3))/(2 pi) = 39.6; the slowest has 32."""
    p = sp.Problem(operator=f"(1 - lam)^2 + {shift}", length=200, boundary="periodic")
    with pytest.warns(UserWarning, match=f"n well above {needed}$"):
        sp.expectation(p, "r^2", 8, T=1, samples=2)
    with warnings.catch_warnings(action="error"):
        sp.spatial_errors(p, "r^2", [8], needed, T=1, samples=2)


def test_an_implicit_f_may_damp_what_the_operator_lets_grow():
    p = sp.Problem("-10*u", 0, [1], operator="lam - 4", boundary="neumann")
    assert sp.simulate(p, 1, 0.5, 1, 1, scheme="implicit").coefficients[-1] == pytest.approx(1 / 16)


def test_a_callable_that_has_changed_is_examined_again():
    power = [0.75]
    p = sp.Problem(operator=lambda lam: lam ** power[0])
    power[0] = 0.4
    with pytest.raises(ValueError, match="no solution in L2"):
        sp.simulate(p)


def test_etd2_is_right_for_modes_that_grow():
    """y' = 3y + t from 0 is (e^3t - 1 - 3t)/9, and the step is exact for a source linear in t."""
    p = sp.Problem("t", 0, operator="lam - 3", boundary="neumann")
    y = sp.simulate(p, 1, 2, 2, 1, scheme="etd2").coefficients[-1].item()
    assert y == pytest.approx((np.exp(6) - 7) / 9)


def test_ee_keeps_an_active_mode_that_lies_beyond_inactive_ones():
    p = sp.Problem(q=0, u0=[1, -1] * 6, operator="(lam - 100*pi^2)^2")
    y = sp.simulate(p, 12, 1, 1, 1).coefficients[-1, 0]
    np.testing.assert_allclose(y, -1.0 * (np.arange(1, 13) == 10), 0, 1e-15)


@pytest.mark.parametrize("name", ["operator", "mobility"])
def test_another_operator_or_mobility_does_not_resume_a_checkpoint(name, tmp_path):
    one, two = (
        sp.simulate(sp.Problem(1, **{name: text}), 3, checkpoint=tmp_path).coefficients
        for text in {"operator": ("2*lam", "3*lam"), "mobility": (2, 3)}[name]
    )
    assert not np.allclose(one, two)


@pytest.mark.parametrize(
    "problem, cause",
    [
        ({"operator": "lam^0.5"}, "sum of q/A .* no solution in L2"),
        ({"operator": "lam^0.5 - 1"}, "no solution in L2"),
        ({"operator": "lam^1.5", "dim": 3}, "no solution in L2"),
        ({"operator": "lam^2", "q": "lam^1.5"}, "no solution in L2"),
        ({"operator": 1, "q": 0}, "must grow"),
        ({"operator": "lam/(1 + lam)", "q": 0}, "must grow"),
        ({"operator": "lam - lam^2"}, "must grow"),
        ({"operator": "1/lam + lam", "boundary": "neumann"}, "not finite at lam = 0"),
        ({"operator": "k^2"}, "unknown name"),
        ({"mobility": "1 - lam"}, "0 or more"),
        ({"mobility": 0}, "0 on every mode"),
        ({"f": "-u^3", "mobility": "lam"}, "not semilinear"),
        ({"operator": "lam^2", "boundary": (0, 1)}, "boundary values"),
        (CAHN_HILLIARD | {"g": "u"}, "too rough for g"),
        (CAHN_HILLIARD | {"g": "x < 0.5"}, "too rough for g"),
        (CAHN_HILLIARD | {"g": "1 + x", "boundary": "periodic"}, "too rough for g"),
        ({"operator": "lam^0.75", "f": "u_x^2", "q": "lam^-0.6"}, "renormalising"),
    ],
)
def test_what_has_no_solution_is_refused_with_the_cause(problem, cause):
    with pytest.raises(ValueError, match=cause):
        sp.Problem(**problem)


NEUMANN = CAHN_HILLIARD | {"boundary": "neumann"}


@pytest.mark.parametrize(
    "call, problem, cause",
    [
        (sp.exact.gibbs, {"operator": "lam^0.75"}, "no Gibbs formula"),
        (sp.exact.gibbs, CAHN_HILLIARD | {"q": 1}, "no Gibbs formula"),
        (sp.exact.gibbs, NEUMANN, "conserves"),
        (sp.ergodic_limit, NEUMANN | {"q": "1 + lam"}, "conserve it"),
        (lambda p, _: sp.exact.law(p), NEUMANN | {"f": "-u", "q": 1}, "conserve it"),
        (sp.ergodic_limit, KURAMOTO, "not found to be dissipative"),
        (sp.ergodic_limit, CAHN_HILLIARD | {"f": "10*u"}, "no invariant law"),
        (sp.ergodic_limit, {"f": "-u*u_x", "operator": "lam^0.75"}, "too weakly"),
        (lambda p, _: sp.exact.law(p), {"operator": "lam^2 - lam", "length": "pi"}, "settle"),
        (lambda p, _: sp.simulate(p, 9, 8, 8, scheme="lie"), KURAMOTO, "too long"),
        (lambda p, _: sp.simulate(p, 9, 8, 8, scheme="implicit"), KURAMOTO, "too long"),
    ],
)
def test_a_function_refuses_an_operator_that_it_cannot_handle(call, problem, cause):
    with pytest.raises(ValueError, match=cause):
        call(sp.Problem(**problem), "r^2")
