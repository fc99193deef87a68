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
# # 4. Exponential against linear implicit Euler: Table 4
#
# Is the paper's exponential Euler scheme (EE) more accurate than its usual rival, the [linear
# implicit Euler](../docs/glossary.md#linear-implicit-euler) scheme (LIE)? The paper's Table 4 says
# so, by a factor of 1.6 to 5.4. This is the one place where we disagree with a conclusion of the
# paper, so we go slowly: first by simulation, then by a calculation that you can check by hand. We
# then offer a possible explanation.
#
# Both schemes exist to avoid the tiny steps that an explicit treatment of the diffusion needs. EE
# solves the diffusion exactly over a step. LIE takes it at the *end* of the step, as in
# $y^+ = y + \tau(-\lambda y^+ + F(y)) + \sqrt{q \tau}\, z$, and solves that for the new
# coefficient $y^+$. In the notation of the [overview](00_overview.ipynb), and for each mode, the
# two steps are
#
# $$ \begin{aligned}
# \text{EE:} \quad y &\leftarrow e^{-\lambda \tau} \left(y + \tau F + \sqrt{q \tau}\, z\right), \\
# \text{LIE:} \quad y &\leftarrow \frac{y + \tau F + \sqrt{q \tau}\, z}{1 + \lambda \tau}.
# \end{aligned} \tag{1} $$
#
# They differ only in how they damp a mode. They also have the same order, so the question is one
# of constants. One would expect EE to win, since $e^{-\lambda \tau}$ is the exact decay, and
# $1/(1 + \lambda \tau)$ only approximates it.
#
# For LIE the paper cites [Bréhier (2014)](../docs/references.md#brehier2014) and [Bréhier and
# Kopec (2017)](../docs/references.md#brehier2017), and prints no formula, so we use this standard
# one. We find the paper's numbers for EE, but **not for LIE, and the ranking reverses**. The
# paper's theorems are not affected: they are about EE alone.
#
# The `paper` [profile](../docs/glossary.md#profile) has the printed parameters. So has the `quick`
# profile, which holds the values in the cell below, **except that it takes $T = 2$** in place
# of 20. The initial condition is forgotten like $e^{-7.87\, t}$, so the laws at these two times
# differ by about $10^{-7}$. The run under the `paper` profile is in
# [figures/](../figures/04_ee_vs_lie.ipynb).

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import spdelib as sp
from spdelib.display.notebook import Run
from spdelib.display.style import COLOUR, MARKER
from spdelib.replication import costs, paper
from spdelib.replication.claims import ee_vs_lie as claims

plt.style.use("spdelib.display.book")

# %% tags=["parameters"]
n = 100  # modes
taus = [2**-5, 2**-6, 2**-7, 2**-8, 2**-9, 2**-10]  # steps
tau_ref = 2**-15  # step of the reference, which uses ee
T = 2  # final time; the paper has 20
long_taus = [20 / 2**5, 20 / 2**6, 20 / 2**7, 20 / 2**8, 20 / 2**9, 20 / 2**10]  # longer steps
long_tau_ref = 20 / 2**15  # step of their reference, which uses lie
long_T = 20  # their final time
aee_taus = [2**-4, 2**-5, 2**-6, 2**-7]  # steps for the comparison with aee
aee_tau_ref = 2**-9  # step of its reference, which uses etd2
aee_T = 10  # its final time
aee_burn_in = 1  # its errors are averaged from here to aee_T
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
# ## Table 4
#
# A fair race needs the same track. Given a list of schemes, `sp.temporal_errors` runs them all on
# the same noise, against one [reference](../docs/glossary.md#reference), which here is EE at a
# fine step. Whatever luck there is in our paths is then shared by both schemes, and so is the
# reference's own error. The library calls the two `ee` and `lie`.

# %%
study = dict(n=n, taus=taus, tau_ref=tau_ref, T=T, scheme=["ee", "lie"], **sampling)
errors = {noise: sp.temporal_errors(problem, Phi, **study) for noise, problem in noises.items()}

figure, axes = plt.subplots(1, 2, figsize=(9, 3.9), sharey=True)
for ax, noise in zip(axes, noises, strict=True):
    sp.plot_errors(errors[noise], ax=ax, label="ours")
    for name in ("ee", "lie"):
        rings = dict(marker=MARKER[name], ms=9, mfc="none", linestyle=":")
        sp.plot_errors(paper.table4(noise, name), ax=ax, label=f"{name}, paper", **rings)
    ax.set_title(f"{noise} noise")
run.figure("table4", figure, "Our errors (filled) meet the paper's for EE, but not for LIE.")
claims.table4(run, errors)

# %% [markdown]
# For EE, our points agree with the paper's open markers, within sampling error. For LIE they do
# not. Ours lie at about half the error of EE, and the paper's lie well above EE. The paper gives
# no error bars. But even if its LIE values have the much larger ones that we find below, then for
# 100 paths every gap is about five standard errors or more. So it is not a matter of luck.
#
# The slopes are a second test, since the two schemes should have the same order. We fit all four
# curves of each noise.

# %%
for noise, table in errors.items():
    for name, rows in table.groupby("scheme"):
        ours = sp.fit_order(rows, default="not defined")
        printed = sp.fit_order(paper.table4(noise, name))
        print(f"{noise}, {name}: order {ours}, and {printed:.2f} in the paper's table")

# %% [markdown]
# Ours are a little above $1/2$ and somewhat below 1 for both schemes, for the reasons that
# [chapter 3](03_temporal_order.ipynb) gives, and so are the paper's for EE. Its LIE column is
# clearly flatter.
#
# ## A check by hand
#
# A disagreement with a printed table should not rest on a program alone. Take $f = 0$. Each mode
# is then a recursion $y \leftarrow a\,(y + \sqrt{q \tau}\, z)$, with $a = e^{-\lambda \tau}$ for
# EE and $a = 1/(1 + \lambda \tau)$ for LIE. As $z$ is independent of $y$, the variance $\sigma^2$
# at which the mode settles must solve $\sigma^2 = a^2 (\sigma^2 + q \tau)$, so that
# $\sigma^2 = q \tau/(a^{-2} - 1)$. With $\theta = \lambda \tau$, that is
#
# $$ \frac{q}{2 \lambda} \cdot \frac{2\theta}{e^{2\theta} - 1} \quad \text{(EE)}, \qquad
#    \frac{q}{2 \lambda} \cdot \frac{2\theta}{2\theta + \theta^2} \quad \text{(LIE)}, \tag{2} $$
#
# where the equation has $q/(2\lambda)$. Now
# $e^{2\theta} - 1 > 2\theta + 2\theta^2 > 2\theta + \theta^2 > 2\theta$. So both schemes fall
# short, and EE falls shorter, in every mode and at every step.
#
# It remains to pass from variances to our test function. For a normal $y$ with mean zero and
# variance $\sigma^2$, the mean of $e^{-y^2}$ is $(1 + 2\sigma^2)^{-1/2}$. The modes are
# independent, so
#
# $$ E \exp(-r^2) = \prod_i (1 + 2 \sigma_i^2)^{-1/2}, \tag{3} $$
#
# which falls as any variance grows. Both schemes therefore give too large a mean, and EE gives the
# larger. For $f = 0$ and in the long run, **EE has the larger error for every $q$, $n$ and
# $\tau$.**

# %%
theta = np.geomspace(0.01, 100, 200)

figure, ax = plt.subplots()
ax.semilogx(theta, 2 * theta / np.expm1(2 * theta), color=COLOUR["ee"], label="ee")
ax.semilogx(theta, 2 / (2 + theta), color=COLOUR["lie"], label="lie")
ax.semilogx(theta, np.ones_like(theta), color="black", linestyle=":", label="the equation")
ax.set(xlabel=r"$\theta = \lambda \tau$", ylabel="fraction of a mode's variance that is kept")
ax.legend()
run.figure("variances", figure, "For f = 0, ee keeps less of every mode's variance than lie does.")


# %% [markdown]
# For small $\theta$ the two fractions in (2) are about $1 - \theta$ and $1 - \theta/2$, which is
# where the factor of two comes from.
#
# Why was our expectation wrong? Noise arrives all through a step, and what arrives late has little
# time to decay. Both schemes damp all of it as if it had arrived at the beginning of the step, and
# so both lose variance. LIE makes a second error: it damps too little, since
# $1/(1 + \theta) > e^{-\theta}$. That second error undoes about half of the first. EE has the
# exact decay, and so nothing to cancel its one error.
#
# The paper's $f$ is not zero, but it is close to the affine $1 + 2u$, which only shifts each
# $\lambda$ by 2 and adds a small mean. So the same ranking is what we should expect, and it is
# what we measured.
#
# ## What, then, is the paper's column?
#
# The printed column for LIE is both too high and too flat. Both would follow if its steps were
# longer than stated, since an error flattens once most of the energy is lost. The [closed
# form](../docs/glossary.md#closed-form) for $f = 1 + 2u$ lets us try that without sampling. We
# multiply the six printed steps and that of the reference by one factor, use LIE for all of them,
# and compare with the 12 printed cells.

# %%
def printed_over_closed_form(noise, factor):
    def mean(step):
        tangent = noises[noise].replace(f="1 + 2*u")
        return sp.exact.law(tangent, n=100, tau=step, scheme="lie").expectation("exp(-r^2)")

    printed = paper.table4(noise, "lie")
    return printed["error"] / [mean(factor * h) - mean(factor * 2**-15) for h in printed["tau"]]


rows = []
for factor in (1, 10, 16, 20, 24, 32):
    ratios = pd.concat(printed_over_closed_form(noise, factor) for noise in noises).round(2)
    rows += [{"factor": factor, "least": ratios.min(), "median": ratios.median().round(2)}]
    rows[-1]["greatest"] = ratios.max()
run.table("factors", rows, "The paper's 12 errors of LIE, divided by those at longer steps.")

# %% [markdown]
# Of these factors 20 fits best, and 20 is the final time. That suggests a simple cause. The row
# $\tau = 2^{-j}$ needs $20 \cdot 2^j$ steps. A program that took $2^j$ steps to reach $T = 20$
# would use the step
#
# $$ \frac{T}{2^j} = 20 \cdot 2^{-j}. \tag{4} $$
#
# We now run just that experiment, for the paper's own $f$: standard LIE with $2^5$ to $2^{10}$
# steps, against LIE with $2^{15}$.

# %%
study = dict(n=n, taus=long_taus, tau_ref=long_tau_ref, T=long_T, scheme="lie", **sampling)
longer = {noise: sp.temporal_errors(problem, Phi, **study) for noise, problem in noises.items()}

figure, axes = plt.subplots(1, 2, figsize=(9, 3.9), sharey=True)
for ax, noise in zip(axes, noises, strict=True):
    as_stated = longer[noise].assign(tau=longer[noise]["tau"] / 20)
    sp.plot_errors(as_stated, ax=ax, label="lie, ours at 20 τ")
    rings = dict(marker=MARKER["lie"], ms=10, mfc="none", linestyle="none")
    sp.plot_errors(paper.table4(noise, "lie"), ax=ax, label="lie, paper", **rings)
    at_tau = errors[noise].query("scheme == 'lie'").drop(columns="scheme")
    sp.plot_errors(at_tau, ax=ax, label="lie, ours at τ", color="0.55", marker=".")
    ax.set(title=f"{noise} noise", xlabel=r"stated step $\tau$")
run.figure("longer_steps", figure, "At 20 times the stated step, LIE gives the printed column.")
claims.longer_steps(run, longer)
for noise, table in longer.items():
    ours, printed = sp.fit_order(table, default=None), sp.fit_order(paper.table4(noise, "lie"))
    print(f"{noise}: order {ours}, and {printed:.2f} in the paper's table")

# %% [markdown]
# All 12 cells now agree within sampling error, and so do both slopes. These are not 14 independent
# tests: the cells share their paths, and we chose the factor by looking at them. (The warning,
# here and in the verdict, says that the reference has bent a slope. That does not matter for this
# comparison, since the printed slope would be bent in the same way.) We therefore think it likely
# that the printed column is standard LIE at the steps (4), with its reference's step scaled too,
# while the column for EE has the stated steps. The table would then compare the two schemes at
# steps that differ by a factor of 20.
#
# **This is our inference from the printed numbers.** We have not seen the authors' code. The
# numbers do not fix the factor closely: for any factor from 15 to 27, the closed form meets all 12
# cells within two of our standard errors. And if the reference kept its stated step, a factor near
# 16 would fit about as well as 20 does here. We prefer 20 because it is $T$. Whatever the cause,
# it bears on this one comparison, and on none of the theorems.
#
# ## An exponential scheme that does win
#
# The expectation at the top was sound, but the exact decay must be applied to the noise as it
# arrives. Over one step, the true noise of a mode is
# $\sqrt{q} \int_0^\tau e^{-\lambda (\tau - s)}\, dB(s)$, which is called the [stochastic
# convolution](../docs/glossary.md#stochastic-convolution). It is a sum of independent normal
# pieces, whose variances add up to
# $q \int_0^\tau e^{-2\lambda s}\, ds = q\,(1 - e^{-2\lambda\tau})/(2\lambda)$. The accelerated
# scheme `aee` of [Jentzen and Kloeden (2009)](../docs/references.md#jentzen2009) draws just that,
# and treats the frozen reaction in the same exact way:
#
# $$ y \leftarrow e^{-\lambda \tau} y + \frac{1 - e^{-\lambda \tau}}{\lambda} F(y)
#    + \sqrt{q\, \frac{1 - e^{-2 \lambda \tau}}{2 \lambda}}\, z. \tag{5} $$
#
# For $f = 0$ it makes no error at all, so its whole error comes from freezing $F$ over a step.
# That can be smaller than the error of the paper's reference, which would then be of no use. Our
# reference here is the scheme `etd2` of [chapter 5](05_higher_order.ipynb#The-five-schemes), which
# takes the step (5) and then corrects its reaction. We average the errors over time after a
# [burn-in](../docs/glossary.md#burn-in), to narrow their error bars.

# %%
levels = dict(n=n, taus=aee_taus, tau_ref=aee_tau_ref, T=aee_T, burn_in=aee_burn_in, **sampling)
three = ["ee", "lie", "aee"]

figure, axes = plt.subplots(1, 2, figsize=(9, 3.9), sharey=True)
with_aee, rows = {}, []
for ax, (noise, problem) in zip(axes, noises.items(), strict=True):
    table = sp.temporal_errors(problem, Phi, scheme=three, scheme_ref="etd2", **levels)
    sp.plot_errors(table, slope=[1 / 2, 1] if noise == "white" else 1, ax=ax)
    ax.set_title(f"{noise} noise")
    for step, row in table.groupby("tau", sort=False):
        found = {e.scheme: sp.Estimate(e.error, e.stderr, samples) for e in row.itertuples()}
        rows += [{"noise": noise, "τ": step, **found}]
    with_aee[noise] = table
run.figure("aee", figure, "With noise and frozen reaction integrated exactly, aee is far ahead.")
run.table("aee", rows, "Errors against etd2, averaged over time.")
for noise, table in with_aee.items():
    order = sp.fit_order(table[table["scheme"] == "aee"], default="not defined")
    print(f"{noise}, aee: order {order}")

# %% [markdown]
# The error of `aee` is far below the other two: at $\tau = 2^{-6}$ it is about 30 times smaller
# than that of EE for white noise, and about 20 times for trace-class noise. Its order is on its
# way to 1 for both noises, so with white noise the gain keeps growing as the step falls. So an
# exponential scheme does beat LIE, once the noise too is treated exponentially.
#
# ## The cost of a step
#
# A smaller error counts only if it is not bought with a more expensive step. With finite elements,
# LIE would solve a linear system in each step, and EE would need the exponential of a matrix. In
# the sine basis both are a multiplication, mode by mode, by numbers that are computed once. Nearly
# all of the work goes into drawing the normal numbers and into $F$, which takes two transforms and
# one evaluation of $f$. So a step should cost the same for all three schemes, as the paper says of
# EE and LIE. We time it in NumPy; the library's compiled code is several times faster.

# %% tags=["nbval-ignore-output"]
prices = costs.step_costs(white, schemes=three, n=n)
rows = [{"scheme": name, "time": price} for name, price in prices.items()]
run.table("cost", rows, "Nanoseconds for one mode, step and sample. Timings vary from run to run.")

# %% [markdown]
# The times are about equal, so the ranking at equal steps is also the ranking at equal cost. At
# large steps our EE is cheaper than this, but only because the library skips the modes that it has
# wiped out.
#
# ## Verdict
#
# A printed column "reproduces" if no cell is further from ours than the two sampling errors
# together allow, at a confidence of 99.9% for the whole column. Its gaps are counted in standard
# errors of the difference. The paper prints no error bars. For its EE we take ours, and for its
# LIE the larger ones of our run at the longer steps. The ranking is one for this $\Phi$, which
# feels the energy of every mode. For other questions EE can be the better scheme, as the last
# exercise shows.

# %% tags=["hide-input"] jupyter={"source_hidden": true}
claims.judge(run, noises, Phi, errors=errors, with_aee=with_aee, longer=longer)
run.verdict()

# %% [markdown]
# ## Exercises
#
# **1.** For $f = 0$, find the ratio of the two errors in $E\, r^2$ as $\tau \to 0$: first with one
# mode, and then for white noise with all modes. Why do the two differ?
#
# <details>
# <summary>Solution</summary>
#
# With one mode the schemes lose the fractions $\theta$ and $\theta/2$, so the ratio tends to 2.
#
# ```python
# free = sp.Problem(f=0, q=1)
# for modes in (1, None):
#     true = sp.exact.law(free, modes).expectation("r^2")
#     ee = sp.exact.law(free, modes, tau=2**-18, scheme="ee").expectation("r^2")
#     lie = sp.exact.law(free, modes, tau=2**-18, scheme="lie").expectation("r^2")
#     print(f"n = {modes}: {(true - ee) / (true - lie):.2f}")
# ```
#
# This prints:
#
# ```text
# n = 1: 2.00
# n = None: 1.65
# ```
#
# With all modes, much of the error comes from those with $\lambda \tau$ well above 1. Both schemes
# lose most of their variance, so there the ratio is nearer to 1.
#
# </details>
#
# **2.** Damp the noise of EE by $e^{-\lambda \tau/2}$ in place of $e^{-\lambda \tau}$, as if it
# had all arrived in the middle of the step. What fraction of the variance does a mode keep now?
# Does the white-noise order rise?
#
# <details>
# <summary>Solution</summary>
#
# Now $\sigma^2 = e^{-2\theta} \sigma^2 + e^{-\theta} q \tau$, and the fraction is
# $\theta/\sinh \theta \approx 1 - \theta^2/6$. That is of second order in each mode. But the modes
# with large $\theta$ still lose everything.
#
# ```python
# lam = np.pi**2 * np.arange(1, 10**6) ** 2
# missing = []
# for step in (2**-10, 2**-12):
#     theta = np.minimum(lam * step, 500)  # sinh would overflow
#     missing.append(((1 - theta / np.sinh(theta)) / (2 * lam)).sum())
# print(f"order {np.log2(missing[0] / missing[1]) / 2:.2f}")
# ```
#
# This prints:
#
# ```text
# order 0.50
# ```
#
# So the order stays at $1/2$. To raise it, a scheme must get the *high* modes right.
#
# </details>
#
# **3.** Find a question for which EE beats LIE. Try $f = 0$, the initial condition $\sin(\pi x)$,
# and the mean of $u(1/2)$ at $T = 1/4$.
#
# <details>
# <summary>Solution</summary>
#
# The mean does not feel the noise, and decays like $e^{-\pi^2 t}$. EE has that decay exactly.
#
# ```python
# heat = sp.Problem(f=0, u0="sin(pi*x)")
# print(f"exact {np.exp(-np.pi**2 / 4):.5f}")
# for name in ("ee", "lie"):
#     law = sp.exact.law(heat, n=16, tau=2**-6, T=1 / 4, scheme=name)
#     print(f"{name:5} {law.expectation('u(0.5)'):.5f}")
# ```
#
# This prints:
#
# ```text
# exact 0.08480
# ee    0.08480
# lie   0.10079
# ```
#
# Which scheme is more accurate depends on what is asked of it.
#
# </details>
