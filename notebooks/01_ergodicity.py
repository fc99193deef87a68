# ---
# jupyter:
#   jupytext:
#     formats: ipynb,py:percent
#     text_representation:
#       extension: .py
#       format_name: percent
#       format_version: '1.3'
#       jupytext_version: 1.19.8
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 1. Ergodicity: Tables 1, 2 and 3
#
# Does the scheme forget its initial condition? Theorem 4.7 of the [theory
# chapter](00b_theory.ipynb) says that the scheme is ergodic, and the argument behind it shows that
# the law does forget. In this chapter we watch it happen, and so repeat the paper's first three
# tables. We also learn two practical things: how long a time average remembers the initial
# condition, and how to measure an error that is far smaller than the noise in it.
#
# The equation is the one of the [overview](00_overview.ipynb), with $f = 1 + u + \sin u$ and white
# or trace-class noise. The scheme is exponential Euler (`ee`), which moves the coefficient of each
# of $n$ modes by
#
# $$ y_i \leftarrow e^{-\lambda_i \tau} \left(y_i + \tau F_i(y) + \sqrt{q_i \tau}\, z_i\right). $$
#
# Write $Y_m$ for its state after $m$ steps. If the scheme is
# [ergodic](../docs/glossary.md#ergodic), the time average
#
# $$ \frac{1}{M + 1} \sum_{m = 0}^{M} E\, \Phi(Y_m), \qquad M = T/\tau, \tag{1} $$
#
# tends to a limit that depends on the test function $\Phi$, but not on the initial condition
# $u_0$. The paper's Table 1 varies $u_0$ and its Table 2 the test function. Its Table 3
# illustrates that weak errors do not grow with $T$.
#
# A chapter can be run at two sizes, called [profiles](../docs/glossary.md#profile). The `paper`
# profile has the printed parameters. So has the `quick` profile, which holds the values in the
# cell below, **except that its Table 3 stops at $T = 100$**. The run under the `paper` profile is
# in [figures/](../figures/01_ergodicity.ipynb).

# %%
import matplotlib.pyplot as plt
import numpy as np

import spdelib as sp
from spdelib.display.notebook import Run
from spdelib.display.style import COLOUR
from spdelib.display.tables import gathered
from spdelib.display.times import plot_times, whole
from spdelib.replication.claims import ergodicity as claims

plt.style.use("spdelib.display.book")

# %% tags=["parameters"]
n = 100  # modes
tau = 2**-6  # step
times = [10, 20, 50, 100, 200, 500]  # final times in Tables 1 and 2
table3_times = [10, 20, 50, 100]  # final times in Table 3; the paper goes on to 500
table3_n = 50  # modes in its spatial column
table3_n_ref = 100  # modes of the reference there, and in its temporal column
table3_tau = 2**-5  # its step
table3_tau_ref = 2**-8  # the reference step in its temporal column
h1_taus = [2**-4, 2**-5, 2**-6, 2**-7, 2**-8, 2**-9]  # steps for the H1 moment
samples = 100  # paths
seed = 0  # fixes the noise
precision = "double"  # or "mixed", which is faster

# %%
run = Run(globals())  # checks the parameters, and reads text such as "2^-6"
sampling = run.sampling  # samples, seed and precision

white = sp.Problem(f="1 + u + sin(u)", q=1, u0="sqrt(2)*sin(pi*x)")
trace = white.replace(q="i^-1.005")
noises = {"white": white, "trace": trace}
Phi = "exp(-r^2)"  # the test function

# %% [markdown]
# ## Two paths on one noise
#
# The quickest way to see forgetting is to run two initial conditions on the same noise. The noise
# then cancels in their difference. Diffusion shrinks that difference at a rate of at least
# $\lambda_1 = \pi^2$, and the reaction can stretch it at a rate of at most $L_F = \sup f' = 2$. So
# for any two solutions $u$ and $\tilde u$ on the same noise,
#
# $$ \|u(t) - \tilde u(t)\| \le e^{-(\lambda_1 - L_F) t}\, \|u(0) - \tilde u(0)\|. \tag{2} $$
#
# Here the rate is $\pi^2 - 2 = 7.87$. The laws of the two solutions converge at least as fast.
# This [contraction](../docs/glossary.md#contraction) follows from the paper's assumptions. The
# paper does not state it, but uses the closely related decay in its Proposition 3.5.
#
# In the library the same seed gives the same noise. We start one set of paths from the first mode
# and one from zero, a distance 1 apart, and follow the widest and the closest of the pairs.

# %%
window = dict(n=n, tau=tau, T=whole(1, tau), save_every=tau, **sampling)

figure, axes = plt.subplots(1, 2, figsize=(9, 3.5), sharey=True)
pairs = {}
for ax, (noise, problem) in zip(axes, noises.items(), strict=True):
    a, b = sp.simulate(problem, **window), sp.simulate(problem.replace(u0=0), **window)
    gap = np.linalg.norm(a.coefficients - b.coefficients, axis=-1)  # shape (times, samples)
    bound = gap[0, 0] * np.exp(-problem.assumptions().contraction_rate * a.times)
    ax.semilogy(a.times, gap.max(axis=1), color=COLOUR[noise], label="widest pair")
    ax.semilogy(a.times, gap.min(axis=1), color=COLOUR[noise], label="closest pair")
    ax.semilogy(a.times, bound, color="black", linestyle=":", label="bound")
    ax.set(title=f"{noise} noise", xlabel="$t$", ylabel="distance")
    ax.legend()
    pairs[noise] = a, b
run.figure("contraction", figure, "Two paths on the same noise converge exponentially.")

# %% [markdown]
# Every pair stays under the bound (2), and the bound is nearly sharp, because $f'$ is near 2
# wherever $u$ is small. After one unit of time, less than a thousandth of the first distance is
# left.
#
# ## Table 1: three initial conditions
#
# The paper's initial conditions are $u_0^1 = 0$, $u_0^2 = \sqrt{2} \sin(\pi x)$ and
# $u_0^3 = \sum_i \sin(i \pi x)/i = \pi (1 - x)/2$. The last does not vanish at $x = 0$, so it is
# rougher than Assumption 2.3 asks, which makes it a harder test of ergodicity.
# `sp.running_average` gives the time average (1) up to each of a list of times, from one run. We
# ask it at once for the three test functions that Table 2 will need, and for more times than the
# table has, to draw smooth curves.

# %%
starts = {"u0¹": "0", "u0²": "sqrt(2)*sin(pi*x)", "u0³": "pi*(1 - x)/2"}
phis = {"exp(-r²)": Phi, "sin r": "sin(r)", "cos r": "cos(r)"}
window = dict(n=n, tau=tau, times=sorted({*plot_times(tau, max(times)), *times}), **sampling)

figure, axes = plt.subplots(1, 2, figsize=(9, 3.5), sharey=True)
averages = {noise: {} for noise in noises}
for ax, (noise, problem) in zip(axes, noises.items(), strict=True):
    for k, (name, start) in enumerate(starts.items(), 1):
        averages[noise][name] = sp.running_average(problem.replace(u0=start), phis, **window)
        curve = averages[noise][name]["exp(-r²)"]
        ax.semilogx(curve["T"], curve["value"], color=COLOUR[noise], label=f"from $u_0^{k}$")
    ax.set(title=f"{noise} noise", xlabel="$T$", ylabel=r"average of $\Phi$ over $[0, T]$")
    ax.legend()
run.figure("running_averages", figure, "Averages from three initial conditions meet, but slowly.")
claims.table1(run, averages)

# %% [markdown]
# The averages do meet, and at the paper's limits: each column of ours is followed by the printed
# one. The paper's numbers come from 100 samples too, so they carry about the same standard error
# as ours, and a gap of two or three of them is no disagreement.
#
# Notice how slowly the curves meet. A path forgets its initial condition within half a unit of
# time, but an average from $t = 0$ carries that first half unit for ever, with the weight $1/T$.
# So once $T$ is above 1, for a constant $c$ that we call the *start-up*,
#
# $$ \text{the difference between two columns} \approx \frac{c}{T}. \tag{3} $$
#
# A [burn-in](../docs/glossary.md#burn-in) of one unit of time would all but remove it. The paper
# uses none.
#
# The paper states no such constant, so what follows is our own inference from its table. Its
# columns appear to share their noise, since their differences follow (3) to the last digit. We can
# therefore read a $c$ from its first row, and that is a far sharper test than any single cell. To
# find ours, `minus=` subtracts the two averages path by path, before any mean is taken. We also
# try both initial conditions divided by $\sqrt{2}$.

# %%
first = min(times)
others = {name: starts[name] for name in ("u0²", "u0³")}
others |= {f"{name}/√2": f"({start})/sqrt(2)" for name, start in others.items()}


def start_up(problem, start):
    zero, other = problem.replace(u0=0), problem.replace(u0=start)
    return first * sp.time_average(zero, Phi, minus=other, n=n, tau=tau, T=first, **sampling)


c = {k: {name: start_up(noises[k], start) for name, start in others.items()} for k in noises}
claims.startup(run, c)

# %% [markdown]
# Our $c$ is larger than the one that we read from the paper, for both initial conditions and by
# more than sampling error. So this inferred constant does not reproduce, **although each of the 36
# printed cells does, and the limits are not affected.** A factor $\sqrt{2}$ left out of the
# initial condition would fit the column $u_0^2$. But for $u_0^3$ the same guess gives less than
# the paper has, by about three standard errors of the difference. We do not know the cause.
#
# ## Table 2: three test functions
#
# A measure is known through the means that it gives, so each test function should have a limit of
# its own. Table 2 starts from $u_0^2$, and adds $\sin r$ and $\cos r$ to $\exp(-r^2)$. Since $r$
# is a norm, $\sin r$ has a corner at $u = 0$, and is less smooth than the error bounds ask. Its
# average has a limit all the same, as ergodicity needs no smoothness.

# %%
claims.table2(run, averages)

# %% [markdown]
# The limits agree again. The first column of this table is the same quantity as column $u_0^2$ of
# Table 1. In the paper the two differ in two cells, each time by two swapped digits, which we take
# for misprints; the verdict lists them.
#
# These tables show that the scheme has limits. They cannot show that those are the equation's. At
# the paper's step of $2^{-6}$, the white-noise limit of $\exp(-r^2)$ is 0.935, and the equation's
# is 0.901. Steady digits and a small error bar say nothing about the
# [bias](../docs/glossary.md#bias).
#
# ## Table 3: errors do not grow with time
#
# Under a contraction, the error made in one step fades like any other disturbance, so only the
# last few tenths of a unit of time count. The error should then be the same at every late $T$, as
# Theorems 3.6 and 4.10 allow.
#
# We do not know the true solution, so a finer run, the [reference](../docs/glossary.md#reference),
# stands in for it. `sp.temporal_errors` runs the step and its reference on the same Brownian
# motions: a coarse increment is the sum of the fine ones that it spans. It then takes the
# difference of $\Phi$ path by path. This [coupling](../docs/glossary.md#coupling) leaves the mean
# of the difference as it is, and takes much of the randomness out of it. The paper heads its
# columns with a signed difference, but evidently prints sizes, and so do we.

# %%
steps = dict(n=table3_n_ref, taus=table3_tau, tau_ref=table3_tau_ref, T=table3_times, **sampling)
temporal = {noise: sp.temporal_errors(problem, Phi, **steps) for noise, problem in noises.items()}
claims.table3_temporal(run, temporal)

# %% [markdown]
# There is no trend in $T$. The scatter, ours and the paper's, is sampling error.
#
# The paper's spatial column compares $n = 50$ with $n = 100$ at $\tau = 2^{-5}$. But at that step
# the factor $e^{-\lambda_i \tau}$ is below $e^{-800}$ for every mode above 50, so those modes stay
# at zero, and the Galerkin method must give a difference of zero. We run it all the same. We also
# run a common shortcut, called *collocation*, which finds the integrals $F_i$ by a sine transform
# of $f(u)$ on just $n$ points.

# %%
modes = dict(ns=table3_n, n_ref=table3_n_ref, tau=table3_tau, T=table3_times, **sampling)
galerkin = {k: sp.spatial_errors(noises[k], Phi, **modes) for k in noises}
n_point = {k: sp.spatial_errors(noises[k], Phi, projection="collocation", **modes) for k in noises}
claims.table3_spatial(run, galerkin, n_point)

# %% [markdown]
# The Galerkin difference is zero, so by the paper's stated method the column does not reproduce.
# The shortcut gives its numbers, within sampling error. The reason is that $f(0) = 1$ does not
# vanish on the boundary, as the sines do, and then a sine transform on $n$ points is wrong by a
# multiple of $n^{-2}$. The column thus appears to measure the error of the integrals, which would
# also explain why it is nearly the same for both noises. That is our reading, and the theorems do
# not depend on it. The true spatial error is the subject of [chapter 2](02_spatial_order.ipynb).
#
# ## Two bounds that the proofs need
#
# The proof of the weak error in time rests on two bounds for *moments*, that is, for means of
# powers of a norm. Both must hold for all time.
#
# Lemma 4.1 bounds $E\, \|A^\gamma Y_m\|^2$ for $0 \le \gamma < \beta/2$. We test only
# $\gamma = 0$, which is the mean energy $E\, r^2$. It should level off and stay there, however
# long we run.

# %%
long = dict(n=n, tau=tau, T=max(times), save_every=whole(max(times) / 40, tau), **sampling)
moments = {noise: sp.simulate(problem, **long) for noise, problem in noises.items()}

figure, ax = plt.subplots(figsize=(6.4, 3.2))
for noise, paths in moments.items():
    energy = [sp.Estimate.of(row) for row in paths.observe("r^2")[1:]]  # leave out t = 0
    values, bars = [e.value for e in energy], [2 * e.stderr for e in energy]
    ax.errorbar(paths.times[1:], values, bars, color=COLOUR[noise], marker=".", label=noise)
ax.set(xlabel="$t$", ylabel="mean energy", ylim=(0, None))
ax.legend()
run.figure("moments", figure, "The mean energy shows no drift; its wobble is sampling error.")

# %% [markdown]
# It does, for as long as we look. The two curves wobble together, because the two noises share
# their normal numbers.
#
# Lemma 4.2 bounds the mean of $\int u_x^2\, dx = \sum_i \lambda_i y_i^2$, which is called the
# $H^1$ moment. For the equation with white noise it is infinite, because each mode adds about
# $q_i/2$ to it. The scheme keeps it finite only by wiping out all but about $\tau^{-1/2}$ modes.
# So the lemma's bound is uniform in time, but not in the step: it is
# $C \tau^{\beta - 1 - \epsilon}$. The moment may grow like $\tau^{-1/2}$ for white noise, and more
# slowly than any power for trace-class noise.
#
# A test function can be any Python function of the coefficients, so we can measure this directly.
# `gathered` puts the estimates for the several steps into one table.

# %%
lam = white.eigenvalues(n)


def h1_square(y):
    return y**2 @ lam


def h1_moment(problem, step, seed):
    window = dict(n=n, tau=step, T=whole(2, step), burn_in=1, samples=samples, seed=seed)
    return sp.time_average(problem, h1_square, precision=precision, **window)


h1 = {}
for noise, problem in noises.items():
    means = [h1_moment(problem, step, seed + k) for k, step in enumerate(h1_taus)]
    h1[noise] = gathered(h1_taus, means)
    print(f"{noise}: the slope is {sp.fit_order(h1[noise], default='not defined')}")

ax = sp.plot_errors(h1, slope=-1 / 2)
ax.set_ylabel(r"mean of $\sum_i \lambda_i y_i^2$")
run.figure("h1_moment", ax.figure, "The H¹ moment grows as the step falls, towards the left.")

# %% [markdown]
# Over these steps both slopes are steeper than the lemma's, because at the largest of them even
# the first mode is strongly damped. Towards the left the white-noise curve approaches the slope
# $-1/2$. The trace-class curve bends away from every power: it grows like $\log(1/\tau)$ over any
# practical range, since $\sum_i q_i$ only just converges.
#
# No simulation can show the trace-class slope settle. So for both noises the verdict checks that
# our points follow the [closed form](../docs/glossary.md#closed-form) for the tangent
# $f = 1 + 2u$, and then reads the slopes from that closed form at steps near $2^{-23}$. That is
# weaker evidence than a measured slope, and has a verdict of its own: "holds if linearised".
#
# ## Verdict
#
# A printed table "reproduces" if no cell is further from ours than the two sampling errors
# together allow, at a confidence of 99.9% for the whole table. Its gaps are counted in standard
# errors of the difference, which are $\sqrt{2}$ times ours if we too take 100 paths. For the
# limits we use the rows with $T \ge 100$, where the difference in the start-up is below the
# sampling error of 100 paths.

# %% tags=["hide-input"] jupyter={"source_hidden": true}
claims.judge(
    run, noises, Phi, starts=starts, phis=phis, averages=averages, c=c,
    temporal=temporal, galerkin=galerkin, n_point=n_point,
    pairs=pairs, moments=moments, h1=h1, h1_phi=h1_square,
)
run.verdict()

# %% [markdown]
# ## Exercises
#
# **1.** At $T = 10$, the averages from $u_0^1$ and $u_0^2$ differ by about 0.006. Predict the gap
# after a burn-in of one unit of time, and measure it.
#
# <details>
# <summary>Solution</summary>
#
# The burn-in leaves out the part of the path in which the two differ. By the contraction, what
# remains is smaller by a factor of the order of $e^{-7.87} \approx 4 \times 10^{-4}$.
#
# ```python
# for wait in (0, 1):
#     gap = sp.time_average(white.replace(u0=0), Phi, minus=white, T=10, burn_in=wait)
#     print(f"burn-in {wait}: {gap}")
# ```
#
# This prints:
#
# ```text
# burn-in 0: 0.00575 ± 0.00020
# burn-in 1: (1.04 ± 0.14)e-6
# ```
#
# </details>
#
# **2.** We claimed that the spatial column of Table 3 is an error of size $n^{-2}$ in the
# integrals. By what factor should it then grow if $n = 50$ is replaced by 25, against the same
# reference of 100?
#
# <details>
# <summary>Solution</summary>
#
# The reference has an error of the same kind, so we expect about
# $(25^{-2} - 100^{-2})/(50^{-2} - 100^{-2}) = 5$.
#
# ```python
# table = sp.spatial_errors(
#     white, Phi, ns=[25, 50], n_ref=100, tau=2**-5, T=20, burn_in=1, projection="collocation"
# )
# print(f"{table['error'][0] / table['error'][1]:.1f}")
# ```
#
# This prints:
#
# ```text
# 4.8
# ```
#
# The rule on $n$ points has the spacing $1/(n + 1)$, and with that in place of $1/n$ the
# prediction is 4.8.
#
# </details>
#
# **3.** Take $f = 9u$, and then $f = 11u$. At what rate do two paths on one noise converge? What
# goes wrong in the second case?
#
# <details>
# <summary>Solution</summary>
#
# For a linear $f$ the difference of two paths feels no noise at all, and its first mode changes
# like $e^{-(\pi^2 - L_F) t}$. The rates are 0.87 and $-1.13$.
#
# ```python
# for slope in (9, 11):
#     problem, window = sp.Problem(f=f"{slope}*u"), dict(n=8, tau=2**-12, T=1, samples=1)
#     a, b = (sp.simulate(problem.replace(u0=[y1]), **window).coefficients[-1] for y1 in (0, 1))
#     print(f"f = {slope}u: rate {-np.log(np.linalg.norm(a - b)):.2f}")
# ```
#
# This prints:
#
# ```text
# f = 9u: rate 0.88
# f = 11u: rate -1.12
# ```
#
# For this linear $f$, whose derivative is above $\lambda_1$, the paths move apart and the first
# mode grows without bound, so there is no invariant measure. The step lowers the growth of the
# reaction a little, which accounts for the last digit.
#
# </details>
