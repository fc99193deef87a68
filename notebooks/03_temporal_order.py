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
# # 3. The order in time: Figure 1b
#
# How fast does the error fall with the step? We keep the equation of the
# [overview](00_overview.ipynb) and its exponential Euler scheme `ee`,
#
# $$ y_i \leftarrow e^{-\lambda_i \tau} \left(y_i + \tau F_i(y) + \sqrt{q_i \tau}\, z_i\right). $$
#
# Let $Y^n_M$ be its state after $M = T/\tau$ steps on $n$ modes, and $X^n(T)$ the solution on
# those modes in continuous time. For a test function $\Phi$ with two bounded derivatives, and a
# step below the paper's bound, its Theorem 4.10 is
#
# $$ \left| E\, \Phi(X^n(T)) - E\, \Phi(Y^n_M) \right| \le C \tau^{\beta - \epsilon}, \tag{1} $$
#
# with a $C$ that depends on neither $T$ nor $n$. So the [order](../docs/glossary.md#order) should
# be $1/2$ for white noise, and 1 for trace-class noise. We measure both, as the paper does in its
# Figure 1b. Neither comes out exactly, and the reasons are worth knowing, because every study of
# convergence meets them. We then trace the order over a whole family of noises.
#
# ## Why the order is below 1
#
# For an ordinary stochastic differential equation, Euler's method has the weak order 1. The modes
# obey such equations, so why should the order here be only $1/2$?
#
# In each single mode it is indeed 1. Take $f = 0$. The equation gives mode $i$ the variance
# $q_i/(2\lambda_i)$, and the scheme gives it that times $2\theta/(e^{2\theta} - 1)$, with
# $\theta = \lambda_i \tau$. For small $\theta$ this fraction is about $1 - \theta$, so the mode
# loses $q_i \tau/2$ of its variance. But a mode cannot lose more than it has, and however small
# the step, there are modes for which $\theta$ is large. In all, the missing energy is about
#
# $$ \sum_i \frac{q_i}{2 \lambda_i} \min(\lambda_i \tau, 1). \tag{2} $$
#
# If $\sum_i q_i$ is finite, (2) is at most $\tau/2$ times that sum, and the order is 1. For white
# noise, each of the first $1/(\pi \sqrt{\tau})$ modes loses about $\tau/2$, and the later ones
# lose everything. Both parts are of order $\tau^{1/2}$. The low order is thus a matter of the
# noise and the diffusion, and has little to do with $f$. It is the term $J_3 + J_4$ of the [theory
# chapter](00b_theory.ipynb#The-weak-error-in-time).
#
# The `paper` [profile](../docs/glossary.md#profile) has the printed parameters. So has the `quick`
# profile, which holds the values in the cell below, **except that it takes $T = 2$** in place
# of 20. The initial condition is forgotten like $e^{-7.87\, t}$, so the laws at these two times
# differ by about $10^{-7}$. The run under the `paper` profile is in
# [figures/](../figures/03_temporal_order.ipynb).

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import spdelib as sp
from spdelib.display.notebook import Run
from spdelib.display.tables import power
from spdelib.replication import paper
from spdelib.replication.claims import temporal_order as claims
from spdelib.replication.comparison import against

plt.style.use("spdelib.display.book")

# %% tags=["parameters"]
n = 100  # modes
taus = [2**-5, 2**-6, 2**-7, 2**-8, 2**-9, 2**-10, 2**-11, 2**-12]  # steps
tau_ref = 2**-15  # step of the reference
T = 2  # final time; the paper has 20
powers = [0, 0.25, 0.5, 0.75, 1, 1.5, 2]  # the exponents s in q_i = i^-s
sweep_taus = [2**-7, 2**-8, 2**-9, 2**-10]  # steps for each exponent
sweep_tau_ref = 2**-10  # step of their reference, which uses etd2
sweep_T = 2  # their final time
sweep_burn_in = 1  # their errors are averaged from here to sweep_T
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
# ## Figure 1b
#
# A run with a much finer step, the [reference](../docs/glossary.md#reference), stands in for
# continuous time. All the steps run on the same Brownian motions. The reference draws an increment
# for each of its short steps, and a longer step takes the sum of the increments that it spans.
# That sum has just the right law, so each run by itself is a true run of the scheme. But the runs
# now stay close to one another, and the difference of $\Phi$ between two of them, taken path by
# path, varies far less than $\Phi$ does. This is the [coupling](../docs/glossary.md#coupling), and
# `sp.temporal_errors` does it for us.
#
# The whole experiment is then three calls: one to measure the errors, one to draw them on
# logarithmic axes, and one to fit the slope.

# %%
study = dict(n=n, taus=taus, tau_ref=tau_ref, T=T, **sampling)
errors = {noise: sp.temporal_errors(problem, Phi, **study) for noise, problem in noises.items()}

ax = sp.plot_errors(errors, slope=[1 / 2, 1])
printed = {noise: paper.table4(noise, "ee") for noise in noises}
sp.plot_errors(printed, ax=ax, label="paper", linestyle="none", marker="D", ms=9, mfc="none")
run.figure("figure1b", ax.figure, "Figure 1b. The errors of ee; the open diamonds are the paper's.")

for noise, table in errors.items():
    print(f"{noise}: order {sp.fit_order(table, default='not defined')}")


# %% [markdown]
# The open diamonds are the errors that the paper prints for these steps in its Table 4, and ours
# agree with them. The white-noise order is near $1/2$ and the trace-class order near 1, so the
# figure reproduces.
#
# A second check involves no sampling. For the tangent $f = 1 + 2u$ the scheme's law is Gaussian,
# and `sp.exact.law` gives this [closed form](../docs/glossary.md#closed-form) for any $n$ and
# $\tau$. As $u$ stays small, it should be close to what we measured.

# %%
def closed_form(problem, steps, n, reference, **rest):  # the reference is a pair (n, tau)
    def mean(n, tau):
        tangent = problem.replace(f="1 + 2*u")
        return sp.exact.law(tangent, n=n, tau=tau, **rest).expectation("exp(-r^2)")

    return pd.DataFrame({"tau": tau, "error": mean(n, tau) - mean(*reference)} for tau in steps)


linear = {noise: closed_form(noises[noise], taus, n, (n, tau_ref), T=T) for noise in noises}
run.table("figure1b", against(errors, linear, "tau"), "Errors of ee, beside the closed form.")

# %% [markdown]
# It is close, to within a few percent or a few standard errors. All the rows of one noise come
# from the same paths, so they tend to lie on the same side of it.
#
# Now look again at the fitted orders. The first is above $1/2$ and the second below 1, each by
# many standard errors. More samples would not help: the error bar of an order measures sampling
# only, and these gaps have other causes.
#
# ## The reference has an error too
#
# What we measured is not the error $C \tau^\beta$, but its difference from the reference's error,
# which is about
#
# $$ C \left(\tau^\beta - \tau_{\mathrm{ref}}^\beta\right). \tag{3} $$
#
# For $\beta = 1/2$ and $\tau = 8\, \tau_{\mathrm{ref}}$, the second term is 35% of the first. That
# pulls the last points down, and steepens the line. A low order makes a good reference very
# expensive, since halving that fraction takes four times as many steps. `sp.fit_order` warns if
# the reference has added more than a quarter to the order, which it has not here. With
# `reference=True` it fits the form (3).
#
# In the closed form, a reference costs nothing. So we can move it, and at last remove it, while we
# keep the steps of the experiment. For `sp.exact.law`, `None` takes $n$ or $\tau$ to its limit.

# %%
references = {f"τ = {power(k * tau_ref)}": (n, k * tau_ref) for k in (4, 1, 1 / 8, 1 / 64)}
references |= {"τ → 0": (n, None), "τ → 0 and n → ∞": (None, None)}


def order(table):  # of a closed form, which has no error bar
    return round(sp.fit_order(table, default=np.nan), 2)


rows = [
    {"reference": label} | {k: order(closed_form(noises[k], taus, n, level)) for k in noises}
    for label, level in references.items()
]
run.table("reference_bias", rows, "Orders of the closed form over the same steps, by reference.")

# %% [markdown]
# The second row is the paper's experiment, and it gives about the orders that we measured. As the
# reference improves, the white-noise order comes down towards $1/2$. The last small drop comes
# from giving the reference all of its modes. With only 100, it lacks the energy of the rest, and
# that acts like an error of its own.
#
# The trace-class order moves *away* from 1, and settles near 0.84. This has another cause. The sum
# $\sum_i i^{-1.005}$ is finite, but only just: it is about 200, and its first thousand terms add
# up to less than 8. Over any range of steps that a computer can reach, it behaves like the
# harmonic series, so that the missing energy (2) goes like $\tau \log(1/\tau)$. On logarithmic
# axes that curve has the slope
#
# $$ 1 - \frac{1}{\log(1/\tau)}, $$
#
# which is 0.83 in the middle of our steps. It does tend to 1, but very slowly. The reference's
# error pushes the other way, but only by 0.02. The six steps of the paper's own Table 4 have the
# slope 0.81.
#
# ## From white to smooth noise
#
# Two noises test the theorem at two points only. For the family $q_i = i^{-s}$, the sum
# $\sum_i \lambda_i^{\beta - 1} q_i$ is finite up to $\beta = (1 + s)/2$, and the theorem allows no
# $\beta$ above 1. So it predicts the order
#
# $$ \beta = \min\left(1, \frac{1 + s}{2}\right), \tag{4} $$
#
# and we can trace the whole curve.
#
# This time we keep the reference's error out of the slope, by using a better *scheme* for it in
# place of a much smaller step. The scheme `etd2` takes a step in which the noise is integrated
# exactly, and then corrects the reaction with its value at the end of that step. [Chapter
# 5](05_higher_order.ipynb#The-five-schemes) has its formula. It is so much more accurate than `ee`
# that it can serve as the reference at the smallest step of `ee` itself. We also average the
# errors over time after a [burn-in](../docs/glossary.md#burn-in), which narrows their error bars
# at no cost.

# %%
levels = dict(taus=sweep_taus, tau_ref=sweep_tau_ref, T=sweep_T, burn_in=sweep_burn_in)

sweep, rows = {}, []
for s in sorted(powers):
    problem = white.replace(q=f"i^-{s}")
    sweep[s] = sp.temporal_errors(problem, Phi, n=n, scheme_ref="etd2", **levels, **sampling)
    same = closed_form(problem, sweep_taus, n, (n, None))
    tiny = closed_form(problem, [2**-22, 2**-24], None, (None, None))
    rows += [{
        "s": s, "β": min(1, (1 + s) / 2), "measured": sp.fit_order(sweep[s], default=np.nan),
        "closed form, same steps": order(same), "closed form near τ = 2⁻²³": order(tiny),
    }]

# %%
s, table = np.linspace(0, max(*powers, 1), 201), pd.DataFrame(rows).map(float)

figure, ax = plt.subplots()
ax.plot(s, np.minimum(1, (1 + s) / 2), label=r"the theorem's $\beta$")
ax.plot("s", "closed form near τ = 2⁻²³", data=table, marker="s", mfc="none")
ax.plot("s", "measured", data=table, color="black", marker="o")
ax.set(xlabel="$s$, in $q_i = i^{-s}$", ylabel=r"order in $\tau$")
ax.legend()
run.figure("beta", figure, "The order follows β, but at practical steps its corner is rounded off.")
run.table("beta", rows, "The order in τ as the noise gets smoother.")

# %% [markdown]
# The measured order rises with $s$, and is still below 1 at $s = 2$. It follows (4) closely for
# rough noise, and falls furthest short at $s = 1$, where the logarithm is. The closed form has the
# same rounding at the same steps. At steps near $2^{-23}$, which would take hours or days to
# simulate, it comes close to $\beta$.
#
# Noise that is smoother than trace class buys no more than order 1, because that is the order of
# Euler's method in each single mode. To do better we need a better scheme, and the next two
# chapters look for one.
#
# ## Verdict
#
# The paper's figure "reproduces" if each slope lies within 0.25 of the stated order. The paper
# says only that its slopes match the orders well; as we saw, neither slope has reached its limit
# at these steps. For the family of noises that would be too lax a test, and no affordable run
# reaches the steps at which the order has settled near $s = 1$. So there we test two things:
# whether the measured errors follow the closed form, and whether the closed form has the order
# $\beta$ at steps near $2^{-23}$. If so, the verdict is "holds if linearised". This is evidence
# for an $f$ that is nearly affine over the values that $u$ takes, and no more.

# %% tags=["hide-input"] jupyter={"source_hidden": true}
claims.judge(run, noises, Phi, errors=errors, sweep=sweep)
run.verdict()

# %% [markdown]
# ## Exercises
#
# **1.** Measure the white-noise order with a single mode, $n = 1$. What do you expect, and does it
# contradict the theorem?
#
# <details>
# <summary>Solution</summary>
#
# One mode is an ordinary stochastic differential equation, so we expect Euler's order 1.
#
# ```python
# table = sp.temporal_errors(
#     white, Phi, n=1, taus=[2**-7, 2**-8, 2**-9], tau_ref=2**-9, scheme_ref="etd2", T=5, burn_in=1
# )
# print(f"{sp.fit_order(table):.2f}")
# ```
#
# This prints:
#
# ```text
# 0.98
# ```
#
# For any fixed $n$ the order is 1 once $\lambda_n \tau$ is small, but with a constant that grows
# with $n$. The theorem's $1/2$ is the best order whose constant is the same for all $n$.
#
# </details>
#
# **2.** Suppose that an error is exactly $\tau^{1/2}$. What order does a fit give for the paper's
# steps, $2^{-5}$ to $2^{-12}$, against a reference at $2^{-15}$? What if you fit the differences
# between neighbouring steps in place of the errors?
#
# <details>
# <summary>Solution</summary>
#
# The differences $\tau^{1/2} - (\tau/2)^{1/2}$ are a constant times $\tau^{1/2}$, and need no
# reference at all.
#
# ```python
# steps = 2.0 ** -np.arange(5, 13)
# for other in (2**-15, steps / 2):
#     table = pd.DataFrame({"tau": steps, "error": steps**0.5 - other**0.5})
#     print(f"{sp.fit_order(table):.3f}")
# ```
#
# This prints:
#
# ```text
# 0.577
# 0.500
# ```
#
# So a reference like the paper's is enough to turn $1/2$ into nearly the slope of Figure 1b.
# Differences are free of it, and of any other error that all the steps share.
#
# </details>
#
# **3.** For $f = 0$ and white noise, the missing energy tends to $c \sqrt{\tau}$. Write the sum
# over the modes as an integral to find $c$, and check it with `sp.exact.law`.
#
# <details>
# <summary>Solution</summary>
#
# With $k = \pi i \sqrt{\tau}$, the sum of
# $\frac{1}{2\lambda_i} \left(1 - \frac{2 k^2}{e^{2 k^2} - 1}\right)$ becomes $\sqrt{\tau}$ times
#
# $$ c = \frac{1}{2\pi} \int_0^\infty \left(\frac{1}{k^2} - \frac{2}{e^{2 k^2} - 1}\right) dk
#    = -\frac{\zeta(1/2)}{2 \sqrt{2\pi}} \approx 0.2913, $$
#
# where $\zeta$ is Riemann's function.
#
# ```python
# free = sp.Problem(f=0, q=1)
# for k in (8, 14, 20):
#     missing = 1 / 12 - sp.exact.law(free, tau=2.0**-k).expectation("r^2")
#     print(f"2^-{k}: {missing * 2 ** (k / 2):.4f}")
# ```
#
# This prints:
#
# ```text
# 2^-8: 0.2757
# 2^-14: 0.2893
# 2^-20: 0.2911
# ```
#
# </details>
