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
# # 5. Higher order: five schemes against the limit
#
# The aim of the paper is the mean of a test function under the invariant measure. With white noise
# its scheme gets there slowly: at order $1/2$, each further digit takes a step that is a hundred
# times smaller. What does better? We race five schemes on the equation of the
# [overview](00_overview.ipynb). On the way we learn how to measure errors as small as $10^{-5}$
# with a hundred paths, and why an order that is found on one equation should be tried on another.
# Nothing here is an experiment of the paper's. The run of this chapter that is on record is in
# [figures/](../figures/05_higher_order.ipynb).
#
# ## The five schemes
#
# All five act mode by mode, apart from the reaction $F$. We leave out the index of the mode, and
# write $a = e^{-\lambda \tau}$ and $R = 1/(1 + \lambda \tau)$, with $z$ for a standard normal
# number. The first two are the rivals of [chapter 4](04_ee_vs_lie.ipynb), exponential and linear
# implicit Euler:
#
# $$ \begin{aligned}
# \texttt{ee:} \quad y &\leftarrow a \left(y + \tau F(y) + \sqrt{q \tau}\, z\right), \\
# \texttt{lie:} \quad y &\leftarrow R \left(y + \tau F(y) + \sqrt{q \tau}\, z\right).
# \end{aligned} \tag{1} $$
#
# Their order $1/2$ comes from the variance that the high modes lose, as [chapter
# 3](03_temporal_order.ipynb) explains. So the first remedy is to give those modes their variance.
# The accelerated scheme of [Jentzen and Kloeden (2009)](../docs/references.md#jentzen2009) does it
# by integrating the noise exactly over the step:
#
# $$ \texttt{aee:} \quad y \leftarrow y^* = a\, y + \frac{1 - a}{\lambda} F(y)
#    + \sqrt{q\, \frac{1 - a^2}{2 \lambda}}\, z. \tag{2} $$
#
# What then remains is the error of freezing $F$ over a step. The second remedy is to let $F$
# change linearly in time, from $F(y)$ to the predicted $F(y^*)$, and to integrate that exactly
# too. For equations without noise this is the exponential Runge-Kutta method of [Cox and Matthews
# (2002)](../docs/references.md#cox2002). It costs a second evaluation of $F$:
#
# $$ \texttt{etd2:} \quad y \leftarrow y^*
#    + \frac{a - 1 + \lambda \tau}{\lambda^2 \tau} \left(F(y^*) - F(y)\right). \tag{3} $$
#
# The last scheme, of [Bréhier and Vilmart (2016)](../docs/references.md#brehier2016), takes
# another road. It is a linear implicit Euler step in which a part of the noise enters the argument
# of $F$. With $k = (3 - \sqrt{2})/2$ and $w = \sqrt{q \tau}\, z/(1 + k \lambda \tau)$,
#
# $$ \texttt{postprocessed:} \quad y \leftarrow R \left(y + \tau F(y + w/2)
#    + \frac{\sqrt{2} - 1}{2}\, w\right) + k\, w. \tag{4} $$
#
# Its state still has too little variance. What is missing is added back only when the state is
# *observed*: the test function is given $y + \frac{1}{2} \sqrt{q \tau/(1 + \lambda \tau/2)}\, z'$,
# with a fresh normal $z'$. This scheme is made for the invariant measure alone.
#
# | scheme | order, white noise | order, trace class |
# |---|---|---|
# | `ee`, `lie` | 1/2 | 1 |
# | `aee` | 1 | 1 |
# | `etd2`, `postprocessed` | 3/2 | 2 |
#
# These are the orders of the error in the invariant measure as $\tau \to 0$, for an affine $f$, as
# we read them from the [closed form](../docs/glossary.md#closed-form). The paper proves those of
# `ee` for a nonlinear $f$ too, less any $\epsilon$, and cites [Bréhier
# (2014)](../docs/references.md#brehier2014) for `lie` with white noise and a bounded $f$. Bréhier
# and Vilmart prove the order $3/2$ of their scheme for white noise and a linear equation. We know
# of no proof for `etd2` with noise. Here we test them all for nonlinear $f$, and not all of them
# survive.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import spdelib as sp
from spdelib.display.notebook import Run
from spdelib.display.style import COLOUR, MARKER
from spdelib.display.tables import gathered, level_rows
from spdelib.replication import costs
from spdelib.replication.claims import higher_order as claims
from spdelib.replication.comparison import by_step

plt.style.use("spdelib.display.book")

# %% tags=["parameters"]
n = 64  # modes that are sampled
taus = [2**-3, 2**-4, 2**-5, 2**-6]  # steps
T = 30  # length of each time average
burn_in = 2  # the averages start here
curved_taus = [2**-5, 2**-6, 2**-7, 2**-8]  # steps for the curved f
curved_tau_ref = 2**-10  # step of their reference, which uses etd2
curved_T = 6  # their final time
curved_burn_in = 1  # their errors are averaged from here to curved_T
tol = 1e-5  # half-width of the interval for the limit
cost_tols = [1e-2, 1e-3, 1e-4, 3e-5]  # biases at which the schemes are priced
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
# ## The limit
#
# A run of `ee` at a fine step is too poor a [reference](../docs/glossary.md#reference) for the
# best of these schemes, so we measure against the limit itself. For white noise `sp.exact.gibbs`
# knows it exactly. For trace-class noise we take it from `sp.ergodic_limit`, and the white-noise
# case is a check of that method.

# %%
truth = sp.exact.gibbs(white, Phi)
limits = {k: sp.ergodic_limit(noises[k], Phi, tol, seed=seed, precision=precision) for k in noises}

print(f"white: {limits['white']}, and exactly {truth:.9f}\ntrace: {limits['trace']}")
run.table("levels", level_rows(limits["white"]), "The terms of the limit for white noise.")


# %% [markdown]
# The estimate is a sum of terms: a first value on a coarse level, and corrections that each double
# $n$ or halve $\tau$. The column of work counts grid points times steps. [Chapter
# 11](11_ergodic_limit.ipynb) explains the method; here we need only its result.
#
# ## Five schemes against the limit
#
# A plain time average of this length has a standard error of about $6 \times 10^{-4}$, and the
# best schemes have errors far below that. So we use a [control
# variate](../docs/glossary.md#control-variate): a second quantity whose mean we know, and which
# moves with ours. Here it is $\Phi$ for an *affine* equation that runs beside ours, with the same
# scheme and the same noise. If $Y$ is our chain and $Z$ the affine one, then
#
# $$ E\, \Phi(Y) = E \left[\Phi(Y) - \Phi(Z)\right] + E\, \Phi(Z). \tag{5} $$
#
# The two chains stay close, so the difference varies very little, and only that is sampled. The
# last term of (5) is a closed form, which we take with all of its modes. For the affine reaction
# we choose $1 + 1.94\, u$, whose slope is about the mean of $f'$ over the values that $u$ takes.
# Any other slope well below $\lambda_1$ would give the same mean, and one far from this a wider
# error bar.
#
# Each step gets a seed of its own. `gathered` puts their errors into one table, and adds to each
# error bar the uncertainty of the limit itself, which they all share.

# %%
def invariant_mean(problem, scheme, tau, seed):
    affine, method = problem.replace(f="1 + 1.94*u"), dict(scheme=scheme, tau=tau)
    window = dict(n=n, T=T, burn_in=burn_in, samples=samples, seed=seed, precision=precision)
    difference = sp.time_average(problem, Phi, minus=affine, **method, **window)
    return difference + sp.exact.law(affine, **method).expectation(Phi)


def errors_of(noise, scheme):
    limit, stderr = (truth, 0) if noise == "white" else (limits[noise], limits[noise].margin() / 2)
    means = [invariant_mean(noises[noise], scheme, tau, seed + k) for k, tau in enumerate(taus)]
    return gathered(taus, [mean - float(limit) for mean in means], stderr)  # as a table of errors


errors = {noise: {name: errors_of(noise, name) for name in sp.SCHEMES} for noise in noises}

# %%
slopes = {"white": [1 / 2, 3 / 2], "trace": [1, 2]}

figure, axes = plt.subplots(1, 2, figsize=(9, 4.4), sharey=True)
for ax, noise in zip(axes, noises, strict=True):
    sp.plot_errors(errors[noise], slope=slopes[noise], ax=ax).set_title(f"{noise} noise")
run.figure("schemes", figure, "Against the limit, the two schemes of highest order are far ahead.")
rows = [{"noise": k, "scheme": s, **by_step(errors[k][s])} for k in noises for s in sp.SCHEMES]
run.table("errors", rows, "The mean under each scheme minus the limit, by step.")


# %% [markdown]
# The control has brought the standard errors down to a few times $10^{-6}$. At the largest step,
# `etd2` and `postprocessed` are each closer to the limit than `ee` and `lie` are at the smallest.
# The errors of `etd2` are ringed because they are negative: it alone has slightly too much energy.
# Cutting the sampled part off at $n$ modes leaves a small bias, which the error bars do not show.
#
# Now for the orders. An order describes what happens as $\tau \to 0$, and these steps are not
# small: $\lambda_1 \tau$ runs from 1.2 down to 0.15. At much smaller steps, the errors of the best
# schemes would drown in sampling error again. So we set each measured order beside that of the
# closed form for $f = 1 + 2u$, once at the same steps and once at steps of $2^{-12}$ and
# $2^{-13}$.

# %%
def closed_form(problem, scheme, steps):
    def mean(**method):
        return sp.exact.law(problem.replace(f="1 + 2*u"), **method).expectation("exp(-r^2)")

    limit = mean()
    return pd.DataFrame({"tau": h, "error": mean(tau=h, scheme=scheme) - limit} for h in steps)


rows = []
for noise, problem in noises.items():
    for name, method in sp.SCHEMES.items():
        same, tiny = closed_form(problem, name, taus), closed_form(problem, name, [2**-12, 2**-13])
        rows += [{
            "noise": noise, "scheme": name,
            "measured": sp.fit_order(errors[noise][name], default=None),
            "closed form": round(sp.fit_order(same, default=np.nan), 2),
            "near 2^-13": round(sp.fit_order(tiny), 2), "stated": method.orders[noise == "trace"],
        }]
run.table("orders", rows, "Orders in τ: measured, and of the closed form at these and tiny steps.")

# %% [markdown]
# Read the table from right to left. At tiny steps the closed form approaches the stated orders,
# though several trace-class orders fall short by about 0.1, for the logarithm that we met in
# [chapter 3](03_temporal_order.ipynb#The-reference-has-an-error-too). At our steps it is well
# below them, and so are the measured orders. A fitted slope alone would have undersold every
# scheme.
#
# The measured orders are close to those of the closed form at the same steps, but for one row:
# `postprocessed` with white noise has 1.32 against 1.21, which is many standard errors apart. The
# steeper slope is not good news. The nonlinear $f$ adds a negative error of a lower order, which
# cancels a growing share of the positive one as the step falls. That does not bear on Bréhier and
# Vilmart's claim, which is for a linear equation and which the closed form confirms. It is our own
# extension to the paper's $f$ that fails.
#
# ## A strongly curved $f$
#
# That departure is a warning. The paper's $f$ is nearly affine over the values that $u$ takes, so
# it is a weak test of anything that depends on $f''$. We try $f = 5 \cos 3u$, whose second
# derivative is largest just where $u$ lives. It has $L_F = 15 > \lambda_1$, so the paper's
# theorems do not cover it, and what follows is no test of them. No affine equation stays close to
# this one, so we go back to measuring against a reference on the same noise, which is `etd2` at a
# finer step. That scheme is then measured against itself, which shows how fast it converges but
# not to what. That the other four converge to the same reference is some evidence that it is
# right.

# %%
curved_f = "5*cos(3*u)"
levels = dict(n=n, taus=curved_taus, tau_ref=curved_tau_ref, T=curved_T, burn_in=curved_burn_in)

schemes = dict(scheme=list(sp.SCHEMES), scheme_ref="etd2")
curved = {
    noise: sp.temporal_errors(problem.replace(f=curved_f), Phi, **schemes, **levels, **sampling)
    for noise, problem in noises.items()
}

figure, axes = plt.subplots(1, 5, figsize=(9, 3.6), sharey=True)
rows = []
for ax, (name, method) in zip(axes, sp.SCHEMES.items(), strict=True):
    rows += [{"scheme": name}]
    for noise, order in zip(noises, method.orders, strict=True):
        table = curved[noise][curved[noise]["scheme"] == name]
        h, size = table["tau"].to_numpy(), table["error"].abs().to_numpy()
        look = dict(color=COLOUR[noise], marker=MARKER[noise], linestyle="none", label=noise)
        ax.errorbar(h, size, 2 * table["stderr"], **look)
        ax.plot(h, size[h.argmax()] * (h / h.max()) ** order, "-", color=COLOUR[noise], lw=0.9)
        rows[-1] |= {noise: sp.fit_order(table, default=None), f"{noise}, stated": order}
    ax.set_xscale("log", base=2)
    ax.set(title=name, xlabel=r"step $\tau$", yscale="log")
axes[0].set_ylabel("size of the error"), axes[0].legend(loc="lower right")
run.figure("curved", figure, "Errors for the curved f. Points on a line have the stated order.")
run.table("curved", rows, f"Measured and stated orders for f = {curved_f}.")

# %% [markdown]
# Each line starts from the error at the longest step, and has the scheme's stated order. Points
# that leave it upwards, towards the left, fall more slowly than that. The errors of `aee` and
# `postprocessed` are negative here, and we draw their size.
#
# - `aee` has its order 1 for both noises.
# - `etd2` has its order $3/2$ for white noise. For trace-class noise its slope is near 2, but its
#   smallest error is within two standard errors of 0. Such errors set no bound on the order, as
#   the warning says, so we can neither confirm nor refute it.
# - `postprocessed` falls to little more than $1/2$ with white noise, and to about 1 with
#   trace-class noise.
# - `ee` and `lie` stay below their orders at these steps. `ee` with white noise is close. The
#   slopes of `ee` with trace-class noise and of `lie` with white noise are only near theirs, and
#   that of `lie` with trace-class noise is far from it.
#
# Here is a likely cause of the loss in `postprocessed`. The scheme restores the variance of the
# high modes in what is observed, but not in the argument of $f$. There a part is still missing: of
# order $\tau^{1/2}$ for white noise, and about $\tau$ for trace-class noise. By Taylor's formula,
# a missing variance $\sigma^2$ shifts the mean of $f(u)$ by $\sigma^2 f''/2$. An affine $f$ cannot
# feel that, and a curved one does. This contradicts no theorem: Bréhier and Vilmart prove order 2
# in finite dimension, and the higher order for an SPDE in a linear case. It is why
# `sp.ergodic_limit` uses `etd2`.
#
# ## Bias against cost
#
# A second stage nearly doubles the cost of a step. Is it worth that? We time a step of each scheme
# in NumPy with $n$ modes, and take its bias at each step from the closed form for $f = 1 + 2u$. So
# we count only the bias in $\tau$. With white noise, 64 modes leave a bias of their own, about
# $7 \times 10^{-4}$, and a smaller bias would cost every scheme more modes and more time than is
# shown. The comparison also flatters `postprocessed`, whose order did not hold for the curved $f$.

# %% tags=["nbval-ignore-output"]
prices = costs.step_costs(white, schemes=list(sp.SCHEMES), n=n)  # ns for one mode and step
steps = 2.0 ** -np.arange(2, 23, 2)

figure, axes = plt.subplots(1, 2, figsize=(9, 3.9), sharey=True)
rows = []
for ax, (noise, problem) in zip(axes, noises.items(), strict=True):
    for name in sp.SCHEMES:
        bias = closed_form(problem, name, steps)["error"].abs().to_numpy()
        cost, bias = (prices[name].value * n / steps / 1e3)[bias > 1e-9], bias[bias > 1e-9]
        ax.loglog(cost, bias, color=COLOUR[name], label=name)
        needed = np.exp(np.interp(-np.log(cost_tols), -np.log(bias), np.log(cost), right=np.inf))
        rows += [{"noise": noise, "scheme": name}]
        for wanted, x in zip(cost_tols, needed, strict=True):
            words = f"{x:.1g}" if x < np.inf else "out of reach"
            rows[-1][f"{wanted:g}"] = f"under {words}" if wanted > bias[0] else words
    ax.set(title=f"{noise} noise", xlabel="microseconds for one path and unit of time")
axes[0].set(ylabel="bias", ylim=(1e-7, 0.2)), axes[1].legend()
run.figure("cost", figure, "For a small bias, a high order repays its cost many times over.")
run.table("cost", rows, "Microseconds for one path and unit of time, to reach each bias in τ.")

# %% [markdown]
# The timings vary from run to run, but not the picture. For a small bias, `etd2` and
# `postprocessed` are by far the cheapest. "Under" means that even the longest step, $1/4$, does
# better than is asked, and "out of reach" that no step down to $2^{-22}$ gets there. A small bias
# in $\tau$ is only part of an answer, though: [chapter 11](11_ergodic_limit.ipynb) deals with the
# missing modes and the sampling error.
#
# ## Verdict
#
# A scheme's order "holds if linearised" if its errors follow the closed form, to 15% and their
# error bars, and the closed form is within 0.25 of the stated order at steps near $2^{-13}$. That
# is weaker evidence than a measured order. For the curved $f$ we judge the measured slope itself.
# It is "confirmed" if it is within 10% of the stated order, allowing for its error bar. It is
# "only near" if it is further off, but within 0.25, and "not confirmed" if it is clearly beyond
# that. It is "inconclusive" if its error bar is too wide to tell. These are verdicts on our steps
# alone: a scheme that falls short may still reach its order at smaller ones.

# %% tags=["hide-input"] jupyter={"source_hidden": true}
claims.judge(run, noises, Phi, errors=errors, curved=curved, limit=limits["white"], truth=truth)
run.verdict()

# %% [markdown]
# ## Exercises
#
# **1.** How much does the control variate gain, and how much does its slope matter? Compare the
# standard errors of a plain time average, and of its differences from $f = 1 + 2u$, $1 + 1.94\, u$
# and $1 + u$.
#
# <details>
# <summary>Solution</summary>
#
# ```python
# window = dict(n=32, tau=2**-5, T=20, burn_in=2, scheme="etd2")
# print(f"plain: {sp.time_average(white, Phi, **window).stderr:.0e}")
# for slope in (2, 1.94, 1):
#     affine = white.replace(f=f"1 + {slope}*u")
#     print(f"slope {slope}: {sp.time_average(white, Phi, minus=affine, **window).stderr:.0e}")
# ```
#
# This prints:
#
# ```text
# plain: 8e-04
# slope 2: 2e-05
# slope 1.94: 7e-06
# slope 1: 1e-04
# ```
#
# A standard error that is a hundred times smaller is worth ten thousand times the paths. Even a
# poor slope gains a good deal.
#
# </details>
#
# **2.** Show that `aee` is exact for any constant $f$. Then find the largest step, as a power of
# 2, at which `ee`, `aee` and `etd2` have a bias below $10^{-3}$ for $f = 1 + 2u$ and white noise.
#
# <details>
# <summary>Solution</summary>
#
# If $F$ is constant, freezing it changes nothing, and the step of `aee` is the solution's own
# formula. For the rest we halve the step until the bias fits.
#
# ```python
# tangent = white.replace(f="1 + 2*u")
# limit = sp.exact.law(tangent).expectation(Phi)
# for name in ("ee", "aee", "etd2"):
#     k = 1
#     while abs(sp.exact.law(tangent, tau=2.0**-k, scheme=name).expectation(Phi) - limit) > 1e-3:
#         k += 1
#     print(f"{name}: 2^-{k}")
# ```
#
# This prints:
#
# ```text
# ee: 2^-17
# aee: 2^-7
# etd2: 2^-4
# ```
#
# </details>
#
# **3.** If the bias is $C \tau^{1/2}$, a combination of the means at $\tau$ and $\tau/4$ cancels
# it. Find this *Richardson extrapolation*, and try it on `ee` in the closed form. What order is
# left?
#
# <details>
# <summary>Solution</summary>
#
# The bias at $\tau/4$ is half of that at $\tau$, so twice the finer mean minus the coarser one has
# no such term.
#
# ```python
# tangent = white.replace(f="1 + 2*u")
#
#
# def mean(step):
#     return sp.exact.law(tangent, tau=step).expectation(Phi)
#
#
# steps = [2**-10, 2**-12, 2**-14]
# left = [2 * mean(step / 4) - mean(step) - mean(None) for step in steps]
# print(f"at 2^-10 the bias goes from {mean(2**-10) - mean(None):.5f} to {left[0]:.5f}")
# print(f"order {sp.fit_order(pd.DataFrame({'tau': steps, 'error': left})):.1f}")
# ```
#
# This prints:
#
# ```text
# at 2^-10 the bias goes from 0.00836 to -0.00008
# order 0.9
# ```
#
# What is left has about the order 1. This works only if the order is known and the step is small
# enough for it to hold. The theorems give an upper bound, and do not promise such an expansion.
#
# </details>
