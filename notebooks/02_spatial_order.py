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
# # 2. The order in space: Figure 1a
#
# How fast does the error fall as modes are added? Let $X$ solve the equation of the
# [overview](00_overview.ipynb), and let $X^n$ be its Galerkin approximation, which keeps $n$
# modes. For a test function $\Phi$ with two bounded derivatives, the paper's Theorem 3.6 is
#
# $$ \left| E\, \Phi(X(T)) - E\, \Phi(X^n(T)) \right| \le C \lambda_n^{-\beta + \epsilon},
#    \tag{1} $$
#
# with a $C$ that does not depend on $T$. As $\lambda_n = \pi^2 n^2$, the
# [order](../docs/glossary.md#order) in $n$ should be $2\beta$: that is 1 for white noise, and 2
# for trace-class noise. In this chapter we measure those orders as the paper does in its Figure
# 1a. We then find out why that is by far its most expensive experiment, and how to get the same
# orders in seconds.
#
# ## What to expect
#
# The left side of (1) is a [weak error](../docs/glossary.md#weak-error), a difference of means. It
# is much smaller than the distance between the two paths, which is called the [strong
# error](../docs/glossary.md#strong-error). To see why, split the state into its first $n$ modes
# $w$ and the rest $h$, and expand:
#
# $$ \Phi(w + h) - \Phi(w) \approx \langle D\Phi(w), h \rangle
#    + \tfrac{1}{2} \langle D^2 \Phi(w)\, h, h \rangle. $$
#
# The missing part $h$ has a size of about $n^{-\beta}$. But it has almost no mean and is almost
# independent of $w$, so the first term averages out. What remains is of the size of $\|h\|^2$, the
# energy of the missing modes. Each of them has a variance near $q_i/(2\lambda_i)$, so that energy
# is
#
# $$ \sum_{i > n} \frac{q_i}{2 \lambda_i} \approx \frac{1}{2 \pi^2 n} \quad \text{(white)}, \qquad
#    \approx \frac{1}{4 \pi^2 n^2} \quad \text{(trace class)}. \tag{2} $$
#
# For $\Phi = \exp(-r^2)$ we can even say what the constant is. Taking a small energy away
# multiplies $\Phi$ by about 1 plus that energy, and $E\, \Phi$ is near 0.9. So the Galerkin mean
# should lie above the true one, by about 0.9 times (2). As always, we report the scheme's mean
# minus the true one, so the errors should be positive.
#
# The paper takes $n = 2, 4, \ldots, 128$ (its text has $2^{-i}$ for $2^i$) against 1024, with
# $\tau = 2^{-20}$ and $T = 20$. That takes hours. The `paper`
# [profile](../docs/glossary.md#profile) has the printed values, except for $T = 2$, and its run is
# in [figures/](../figures/02_spatial_order.ipynb). **The `quick` profile, which holds the values
# in the cell below, is far smaller**, and its Figure 1a is not comparable with the paper's. Under
# either, we also show a stored run with every parameter as printed.

# %%
import matplotlib.pyplot as plt
import pandas as pd

import spdelib as sp
from spdelib.display.notebook import Run
from spdelib.display.tables import typeset
from spdelib.replication import sliders
from spdelib.replication.claims import spatial_order as claims
from spdelib.replication.comparison import against

plt.style.use("spdelib.display.book")

# %% tags=["parameters"]
ns = [2, 4, 8, 16]  # modes; the paper goes to 128
n_ref = 128  # modes of the reference; the paper has 1024
tau = 2**-14  # step; the paper has 2^-20
T = 1  # final time; the paper has 20
aee_ns = [2, 4, 8, 16, 32, 64, 128]  # modes for the scheme aee
aee_n_ref = 1024  # modes of its reference
aee_tau = 2**-6  # its step
aee_T = 20  # its final time
aee_burn_in = 1  # its errors are averaged from here to aee_T
samples = 100  # paths
blocks = None  # how many pieces Figure 1a is cut into; on a cluster, one for each core
seed = 0  # fixes the noise
precision = "double"  # or "mixed", which is faster; Figure 1a only

# %%
run = Run(globals())  # checks the parameters, and reads text such as "2^-6"
sampling = run.sampling  # samples, seed and precision

white = sp.Problem(f="1 + u + sin(u)", q=1, u0="sqrt(2)*sin(pi*x)")
trace = white.replace(q="i^-1.005")
noises = {"white": white, "trace": trace}
Phi = "exp(-r^2)"  # the test function


# %% [markdown]
# ## Figure 1a
#
# We can compute neither $X$ nor $X^n$, since both live in continuous time. So we run the paper's
# scheme `ee`,
#
# $$ y_i \leftarrow e^{-\lambda_i \tau} \left(y_i + \tau F_i(y) + \sqrt{q_i \tau}\, z_i\right),
#    \qquad i = 1, \ldots, n, $$
#
# with one tiny step for every $n$, and let a [reference](../docs/glossary.md#reference) with many
# modes stand in for $X$.
#
# There is a second difficulty. From path to path, $\Phi$ has a standard deviation of about 0.09,
# so a mean of 100 samples is uncertain by 0.009. Most of the errors that we want are smaller than
# that. They can be measured only because all the runs use the same noise: each takes the first $n$
# of the reference's Brownian motions, and the difference is taken path by path.
# `sp.spatial_errors` does this [coupling](../docs/glossary.md#coupling) for us, and returns a
# table of $n$, the error and its standard error.
#
# An error $C n^{-p}$ is a straight line of slope $-p$ on logarithmic axes. `sp.plot_errors` draws
# those axes, and `sp.fit_order` finds $p$ by least squares. (Its `default` is only there in case
# you ask for a single $n$.) Beside the measured errors we draw the [closed
# form](../docs/glossary.md#closed-form) for the tangent $f = 1 + 2u$, which should be close, since
# $u$ stays small.

# %%
def closed_form(problem, modes, reference, **rest):
    def mean(n):
        return sp.exact.law(problem.replace(f="1 + 2*u"), n=n, **rest).expectation("exp(-r^2)")

    return pd.DataFrame({"n": n, "error": mean(n) - mean(reference)} for n in modes)


study = dict(ns=ns, n_ref=n_ref, tau=tau, T=T, blocks=blocks, **sampling)
errors = {noise: sp.spatial_errors(problem, Phi, **study) for noise, problem in noises.items()}
linear = {noise: closed_form(noises[noise], ns, n_ref, tau=tau, T=T) for noise in noises}

ax = sp.plot_errors(errors, slope=[1, 2])
sp.plot_errors(linear, ax=ax, label="closed form")
run.figure("figure1a", ax.figure, "Figure 1a. The error of ee falls like 1/n, or like 1/n².")
run.table("figure1a", against(errors, linear, "n"), "Errors of ee, beside the closed form.")
for noise, table in errors.items():
    print(f"{noise}: order {sp.fit_order(table, default='not defined')}")

# %% [markdown]
# The errors are positive, as we expected, and they follow the closed form. But at the largest $n$
# they are well below the size that (2) predicts. Their standard errors are under a tenth of them,
# even where the error itself is tiny; that is the gain from the coupling. The points share their
# paths, so they tend to stray together, and the error bar of the fitted order allows for that.
#
# The curves are not quite straight. At the largest $n$ they are steeper than the grey reference
# lines, and the white-noise order comes out above 1 by many standard errors. An error bar on an
# order measures sampling only. It knows nothing of a bend, whose cause we look for below. Under
# the `quick` profile the bend adds more than a quarter to the white-noise order, and
# `sp.fit_order` warns of it, here and again in the verdict. Under the `paper` profile it adds
# less, and draws no warning.
#
# The `quick` profile uses double precision. The `paper` profile uses [mixed
# precision](../docs/glossary.md#mixed-precision), which is faster, and there a warning says that
# the smallest error is less than ten times what the rounding of that precision can do to a mean.
#
# ### As printed, to $T = 20$
#
# The initial condition is forgotten like $e^{-7.87\, t}$, so the laws at $T = 2$ and at $T = 20$
# should differ by about $10^{-7}$, and the longer run should tell us nothing new. To be sure, the
# library comes with the errors at both times from that run, of 100 paths with 21 million steps
# each. It used mixed precision, so the same caution applies to its smallest error. This cell only
# reads the results. [Long runs](../docs/long-runs.md#figure-1a-as-printed) says how to make them
# again.

# %%
early, late = claims.stored(T=2), claims.stored(T=20)

ax = sp.plot_errors(late, slope=[1, 2], label="T = 20")
sp.plot_errors(early, ax=ax, label="T = 2", linestyle=":", markerfacecolor="white")
run.figure("printed", ax.figure, "Figure 1a with the printed parameters, at T = 20 and at T = 2.")
rows = [
    {"noise": noise, "T = 2": sp.fit_order(early[noise]), "T = 20": sp.fit_order(late[noise])}
    for noise in late
]
run.table("printed", rows, "The orders in n of the stored run.")

# %% [markdown]
# The two times give the same picture, up to sampling error. Their orders lie about two standard
# errors apart, on either side of the 1.13 and 2.00 of the closed form, and near the paper's 1
# and 2. The paper's source does not include the data of its figure, so the orders are all that we
# can compare.
#
# ## Why the step must be so small
#
# We held the step fixed and varied only $n$, so it is tempting to think that the step's error
# cancels. It does not. With $f = 0$, the equation gives mode $i$ the variance $q_i/(2\lambda_i)$,
# and the scheme gives it that times
#
# $$ \frac{2 \lambda_i \tau}{e^{2 \lambda_i \tau} - 1}, \tag{3} $$
#
# as you may have found in the last exercise of the overview. This fraction falls quickly to 0
# beyond $\lambda_i \tau = 1$. The reference then lacks the very modes whose absence we want to
# measure, and the error looks smaller than it is. A convergence study can thus flatter a method,
# with tight error bars.
#
# With the closed form we need no sampling to see what each step would make of the paper's
# experiment. For `sp.exact.law`, a step of `None` means continuous time.

# %%
steps = {f"τ = {typeset(step)}": step for step in (2**-10, 2**-14, 2**-17, 2**-20)}
modes = [2, 4, 8, 16, 32, 64, 128]

figure, axes = plt.subplots(1, 2, figsize=(9, 3.7), sharey=True)
orders = {"τ = 2⁻¹⁷": {}, "τ = 2⁻²⁰": {}, "τ → 0": {}}
for ax, (noise, problem) in zip(axes, noises.items(), strict=True):
    for (label, step), marker in zip((steps | {"τ → 0": None}).items(), "v^sDo", strict=True):
        table = closed_form(problem, modes, 1024, tau=step)
        visible = table[table["error"] > 1e-13]  # below this it is round-off
        sp.plot_errors({noise: visible}, ax=ax, label=label, marker=marker)
        if label in orders:
            orders[label][noise] = round(sp.fit_order(table).value, 2)
    ax.set(title=f"{noise} noise", ylim=(1e-8, 0.05))
run.figure("damping", figure, "The longer the step, the more of the error in space it hides.")
rows = [{"step": label, **found} for label, found in orders.items()]
run.table("damping", rows, "Orders of the closed form, for n = 2, ..., 128 against 1024.")

# %% [markdown]
# With a step, each curve drops away from that of continuous time as $n$ nears
# $1/(\pi \sqrt{\tau})$, which is 10 for the largest of these steps and 326 for the smallest. At
# that $n$, over nine tenths of the white-noise error is hidden, and at a quarter of it already a
# third. Even the paper's $\tau = 2^{-20}$ halves that error at $n = 128$. This is the bend that we
# saw, and it steepens the slopes a little, as the last two rows of the table show. In continuous
# time the orders are a little below 1 and 2, because the smallest $n$ are too small for the
# estimate (2).
#
# This explains the cost. Each doubling of $n$ asks for four times as many steps, each on twice as
# many modes, and so for eight times the work. In JupyterLab, the slider below lets you try any
# step.

# %%
def hidden_error(tau):
    with_step = closed_form(white, modes, 1024, tau=tau).query("error > 1e-13")
    curves = {"ee": with_step, "continuous time": closed_form(white, modes, 1024)}
    ax = sp.plot_errors(curves, marker="o")
    ax.set(title=f"white noise, τ = {typeset(tau)}", ylim=(1e-8, 0.05))
    return ax.figure


sliders.vary(hidden_error, tau=[2.0**-k for k in range(24, 5, -1)])

# %% [markdown]
# ## The same order in seconds
#
# The trouble is not in the Galerkin method, but in how `ee` treats the noise: it damps the noise
# of a whole step as if all of it had arrived at the beginning of the step. The *accelerated*
# exponential Euler scheme `aee` of [Jentzen and Kloeden (2009)](../docs/references.md#jentzen2009)
# lets each bit of noise decay only from the moment when it arrives. The result of that over a step
# is a normal number with a known variance, so the step costs no more:
#
# $$ y_i \leftarrow e^{-\lambda_i \tau} y_i + \frac{1 - e^{-\lambda_i \tau}}{\lambda_i} F_i(y)
#    + \sqrt{q_i\, \frac{1 - e^{-2 \lambda_i \tau}}{2 \lambda_i}}\, z_i. \tag{4} $$
#
# For $f = 0$ this is exact, so every mode keeps its variance at any $\tau$. We can take a step
# 16,384 times as long as the paper's.
#
# A second saving costs nothing. Once the initial condition is forgotten, the state at every step
# is a sample of the same invariant measure. So with `burn_in` we average the error over time as
# well as over paths, which narrows its error bar.

# %%
study = dict(ns=aee_ns, n_ref=aee_n_ref, tau=aee_tau, T=aee_T, burn_in=aee_burn_in, scheme="aee")
aee = {k: sp.spatial_errors(noises[k], Phi, samples=samples, seed=seed, **study) for k in noises}
continuous = {noise: closed_form(noises[noise], aee_ns, aee_n_ref) for noise in noises}

ax = sp.plot_errors(aee, slope=[1, 2], linestyle="none")
sp.plot_errors(continuous, ax=ax, label="closed form, τ → 0")
run.figure("aee", ax.figure, "With aee, a long step shows the error in space of continuous time.")
run.table("aee", against(aee, continuous, "n"), "Errors of aee, beside the closed form for τ → 0.")
for noise, table in aee.items():
    print(f"{noise}: order {sp.fit_order(table, default='not defined')}")

# %% [markdown]
# The points lie on the closed form for continuous time, to within about 1%, and the error bars are
# too short to see. The orders are those in the last row of the table before, and the prediction
# from (2) now holds too: for white noise and $n = 16$ it is $0.9/(2 \pi^2 \cdot 16) = 0.0028$.
# Being averaged over a long time, these are errors of the invariant measure itself, which is what
# Theorem 3.7 bounds.
#
# ## A slope of 2 can have another cause
#
# [Chapter 1](01_ergodicity.ipynb#Table-3:-errors-do-not-grow-with-time) found that the spatial
# column of the paper's Table 3 matches the error of
# [collocation](../docs/glossary.md#collocation), a sine transform of $f(u)$ on only $n$ points.
# That quadrature error falls like $n^{-2}$, just as the Galerkin error for trace-class noise does.
# If the paper's Figure 1a was computed in the same way, its slope of 2 may be partly that of the
# quadrature. We cannot tell, as we do not have the figure's data. But we can see how much it would
# matter. We add the smoother noise $q_i = i^{-3}$, whose Galerkin error has the order 4.

# %%
study = dict(ns=[16, 32], n_ref=256, tau=2**-6, T=5, burn_in=1, scheme="aee", samples=samples)
rows = []
for q in ("i^-1.005", "i^-3"):
    for projection in ("galerkin", "collocation"):
        problem = white.replace(q=q)
        table = sp.spatial_errors(problem, Phi, projection=projection, seed=seed, **study)
        error = sp.Estimate(table["error"][0], table["stderr"][0], samples)
        order = sp.fit_order(table)
        rows += [{"q": q, "projection": projection, "error at n = 16": error, "order": order}]
run.table("quadrature", rows, "Errors in space, with accurate integrals and with collocation.")

# %% [markdown]
# For the paper's trace-class noise, collocation makes the error about two thirds larger, and
# leaves the slope near 2. For the smoother noise it pulls the slope from 4 down to 2. So a slope
# of 2 does not by itself confirm the theorem. Our Figure 1a uses accurate integrals, and shows
# that the Galerkin error alone has that order.
#
# ## Verdict
#
# The paper's figure "reproduces" if each slope lies within 0.25 of the stated order, which tells
# it from the next half-integer. For `aee`, the order is "confirmed" if the slope is within 10% of
# it.
#
# What can such an experiment show? The theorem is an upper bound for a whole class of test
# functions. A slope for one of them cannot prove that. But it is evidence that the bound is
# attained, so that no better order holds in general. And it cannot see the $\epsilon$: over six
# doublings of $n$, a logarithm looks like a small change of slope.

# %% tags=["hide-input"] jupyter={"source_hidden": true}
claims.judge(run, noises, Phi, ee=errors, aee=aee, printed=late)
run.verdict()

# %% [markdown]
# ## Exercises
#
# **1.** How much does the coupling gain? For white noise and `aee`, measure the error of $n = 16$
# against 128 at $T = 1$ with 100 paths: once on common noise, and once as the difference of two
# independent means.
#
# <details>
# <summary>Solution</summary>
#
# ```python
# rest = dict(tau=2**-6, T=1, scheme="aee")
# coupled = sp.spatial_errors(white, Phi, ns=[16], n_ref=128, **rest)
# print(f"coupled:     {coupled['error'][0]:.5f} ± {coupled['stderr'][0]:.5f}")
# a = sp.expectation(white, Phi, n=16, seed=1, **rest)
# b = sp.expectation(white, Phi, n=128, seed=2, **rest)
# print(f"independent: {a.value - b.value:.5f} ± {(a.stderr**2 + b.stderr**2) ** 0.5:.5f}")
# ```
#
# This prints:
#
# ```text
# coupled:     0.00242 ± 0.00006
# independent: 0.02312 ± 0.01275
# ```
#
# Without the coupling the error is lost in its own error bar. A standard error falls like one over
# the square root of the number of paths, so one that is 200 times too large takes 40,000 times the
# paths to mend.
#
# </details>
#
# **2.** Predict the order in $n$ for the noise $q_i = i^{-1/2}$, and for $q_i = i^{-3}$. Does the
# second contradict the theorem?
#
# <details>
# <summary>Solution</summary>
#
# For $q_i = i^{-s}$, the missing energy is a sum of $i^{-2 - s}$, which falls like $n^{-1 - s}$.
# So we expect the orders 1.5 and 4.
#
# ```python
# study = dict(ns=[8, 16, 32], n_ref=512, tau=2**-6, T=3, burn_in=1, scheme="aee")
# for s in (0.5, 3):
#     table = sp.spatial_errors(white.replace(q=f"i^-{s}"), Phi, **study)
#     print(f"s = {s}: order {sp.fit_order(table):.1f}")
# ```
#
# This prints:
#
# ```text
# s = 0.5: order 1.5
# s = 3: order 3.9
# ```
#
# The theorem stops at $\beta = 1$, or order 2. It is an upper bound on the error, so a smoother
# noise is free to do better.
#
# </details>
#
# **3.** A colleague measures the white-noise order with `ee` at $\tau = 2^{-8}$, for $n = 2, 4, 8$
# against 64, and reports a better order than the theorem's, with a small error bar. Repeat that,
# and explain it.
#
# <details>
# <summary>Solution</summary>
#
# ```python
# table = sp.spatial_errors(white, Phi, ns=[2, 4, 8], n_ref=64, tau=2**-8, T=5, burn_in=1)
# print(sp.fit_order(table))
# ```
#
# This prints:
#
# ```text
# 4.708 ± 0.004
# ```
#
# At this step the scheme wipes out the modes above $1/(\pi \sqrt{\tau}) \approx 5$, so the
# reference has hardly more living modes than $n = 8$. The fit describes how fast `ee` damps them,
# and not the Galerkin method. `sp.fit_order` warns of this, and repeating the study with a smaller
# step would have shown it too.
#
# </details>
