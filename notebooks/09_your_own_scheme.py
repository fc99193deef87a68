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
# # 9. Your own scheme
#
# You have an idea for a time step. Is it any good? This chapter takes a scheme from its formula to
# its exact law, its measured orders and its place among the others, and you can put yours in its
# place. A second scheme then shows how to write a step that is more than a set of weights. The
# equation is that of the [overview](00_overview.ipynb), and the run of this chapter that is on
# record is in [figures/](../figures/09_your_own_scheme.ipynb).
#
# The order of the tests matters, as each costs more than the one before and catches less obvious
# faults.
#
# 1. Check the scheme on a linear equation, where its law is known without sampling.
# 2. Measure its order on a nonlinear one, against a reference that is not the scheme itself.
# 3. Try an equation that is strongly nonlinear.
# 4. Compare error against cost, and not against the step.
#
# ## The idea
#
# Our example repairs the [linear implicit Euler](../docs/glossary.md#linear-implicit-euler) scheme
# `lie`. With $R = 1/(1 + \lambda \tau)$ and $z$ standard normal, that moves each mode by
# $y \leftarrow R\, (y + \tau F + \sqrt{q \tau}\, z)$. [Chapter
# 4](04_ee_vs_lie.ipynb#A-check-by-hand) showed that it leaves every mode with too little variance.
# So let us keep its drift, and leave the size $s$ of its noise open:
#
# $$ y \leftarrow R\, (y + \tau F) + s \sqrt{q}\, z. \tag{1} $$
#
# For $f = 0$ the variance $\sigma^2$ at which a mode settles solves
# $\sigma^2 = R^2 \sigma^2 + q s^2$. We want that to be the equation's $q/(2\lambda)$, in every
# mode and at every step. It is so if
#
# $$ s^2 = \frac{1 - R^2}{2 \lambda} = \tau R^2 \left(1 + \frac{\lambda \tau}{2}\right). \tag{2} $$
#
# For a slow mode, with $\lambda \tau$ small, this is the noise of `lie`. For a fast one it is much
# larger. The idea of mending this scheme so that it keeps the Gaussian invariant measure is that
# of [Bréhier (2024)](../docs/references.md#brehier2024).

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import spdelib as sp
from spdelib.display.notebook import Run
from spdelib.display.style import COLOUR, MARKER
from spdelib.replication import costs
from spdelib.replication.claims import your_own_scheme as claims
from spdelib.replication.comparison import by_step

plt.style.use("spdelib.display.book")

# %% tags=["parameters"]
n = 32  # modes
taus = [2**-3, 2**-4, 2**-5, 2**-6]  # steps
tau_ref = 2**-8  # step of the reference, which uses etd2
T = 11  # final time
burn_in = 1  # errors are averaged from here to T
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
# ## Write it
#
# Like (1), many schemes have the form `decay * y + gain * F + spread * sqrt(q) * z`. Such a scheme
# is given by those three arrays, with an entry for each mode, and the library does the rest. We
# also state the orders that we expect for white and for trace-class noise, for the verdict to
# test. The lost variance was what held white noise to order $1/2$, so we hope for Euler's own
# order 1.

# %%
class Matched(sp.Scheme):
    orders = (1, 1)

    def coefficients(self, lam, tau):
        R = 1 / (1 + lam * tau)
        return {"decay": R, "gain": R * tau, "spread": R * np.sqrt(tau * (1 + lam * tau / 2))}


mine = Matched()

# %% [markdown]
# That is all. The object goes wherever the name of a scheme does: into every study, onto several
# cores, and into checkpoints.
#
# ## Its exact law
#
# Test the design before sampling anything. For an affine $f$, a step that is linear in $y$, $F$
# and the noise is a linear recursion in each mode. `sp.exact.law` reads that recursion off your
# own code, and gives its [closed form](../docs/glossary.md#closed-form). A slip in a coefficient
# shows here to full precision, where in a simulation it might hide under the error bar.

# %%
free, i = sp.Problem(f=0, q=1), np.arange(1, n + 1)
true = sp.exact.law(free, n=n).variance
kept = sp.exact.law(free, n=n, tau=max(taus), scheme=mine).variance / true
kept_by_lie = sp.exact.law(free, n=n, tau=max(taus), scheme="lie").variance / true

figure, ax = plt.subplots(figsize=(6.4, 3.2))
ax.plot(i, kept, color=COLOUR["new"], marker=MARKER["new"], label="new")
ax.plot(i, kept_by_lie, color=COLOUR["lie"], marker=MARKER["lie"], label="lie")
ax.set_xscale("log", base=2)
ax.set(xlabel="mode $i$", ylabel="fraction of its variance that is kept")
ax.legend()
run.figure("variances", figure, "For f = 0, the new scheme keeps the whole variance of every mode.")


# %% [markdown]
# The new scheme keeps all of the variance in every mode, even at the largest step. There `lie` has
# lost much of it in the first mode, and nearly all in the last.
#
# ## Its orders
#
# For the paper's nonlinear $f$ we must sample. The scheme runs at each step on the same noise as a
# fine [reference](../docs/glossary.md#reference), and the difference is averaged over time. A
# scheme that is measured against itself can converge beautifully to the wrong equation, so take a
# reference that you trust for other reasons. Ours is `etd2` of [chapter
# 5](05_higher_order.ipynb#The-five-schemes).
#
# The closed form for the tangent $f = 1 + 2u$ should lie close to the measurements, and it can go
# on to steps at which a simulation would drown in sampling error.

# %%
def measured(problem, scheme=mine):
    levels = dict(n=n, taus=taus, tau_ref=tau_ref, T=T, burn_in=burn_in, **sampling)
    return sp.temporal_errors(problem, Phi, scheme=scheme, scheme_ref="etd2", **levels)


def closed_form(problem, scheme, steps, n=n, tau_ref=tau_ref):
    def mean(**method):
        return sp.exact.law(problem.replace(f="1 + 2*u"), n=n, **method).expectation("exp(-r^2)")

    finer = mean(tau=tau_ref, scheme="etd2")
    return pd.DataFrame({"tau": h, "error": mean(tau=h, scheme=scheme) - finer} for h in steps)


errors = {noise: measured(problem) for noise, problem in noises.items()}

# %%
figure, axes = plt.subplots(1, 2, figsize=(9, 3.7), sharey=True)
rows = []
for ax, (noise, problem) in zip(axes, noises.items(), strict=True):
    linear = {"new": closed_form(problem, mine, taus), "lie": closed_form(problem, "lie", taus)}
    sp.plot_errors(errors[noise], slope=1, ax=ax, label="new")
    sp.plot_errors(linear, ax=ax, label="closed form").set_title(f"{noise} noise")
    tiny = closed_form(problem, mine, [2**-16, 2**-18], n=None, tau_ref=None)
    rows += [{
        "noise": noise, "measured": sp.fit_order(errors[noise], default=None),
        "closed form": round(sp.fit_order(linear["new"], default=np.nan), 2),
        "near 2^-17": round(sp.fit_order(tiny, default=np.nan), 2),
        "stated": mine.orders[noise == "trace"],
    }]
run.figure("orders", figure, "The new scheme follows its closed form, far below that of lie.")
run.table("orders", rows, "Orders in τ: measured, and of the closed form at these and tiny steps.")

# %% [markdown]
# Over these steps the slope is still below 1, since $\lambda_1 \tau$ is not small. But the points
# follow the closed form, and at steps near $2^{-17}$ its order is 1 for both noises. A fitted
# slope alone would have misjudged the scheme.
#
# An order that holds for an affine $f$ need not hold for a curved one, as [chapter
# 5](05_higher_order.ipynb) finds for the scheme `postprocessed`. So try one before you believe it.
# We take $f = 5 \cos 3u$ again.

# %%
rows = []
for noise, problem in noises.items():
    table = measured(problem.replace(f="5*cos(3*u)"))
    rows += [{"noise": noise, **by_step(table), "order": sp.fit_order(table, default=None)}]
run.table("curved", rows, "Errors of the new scheme for the curved f, by step.")

# %% [markdown]
# The errors are larger and of the other sign, but their slope stays well above $1/2$. Unlike
# `postprocessed`, this scheme hands $f$ a state whose high modes have the right variance. There is
# no closed form here to take us further, so this is evidence for these steps only.
#
# ## Error against cost
#
# An order says how the error falls, and not what it costs. To be worth its cost, a scheme with two
# stages must beat one with a single stage at half the step. So we time a NumPy step of each
# scheme, and plot each error against the cost of one path over one unit of time. Lower and further
# left is better. The rivals are four of [the schemes of chapter
# 5](05_higher_order.ipynb#The-five-schemes).

# %% tags=["nbval-ignore-output"]
rivals = {"new": mine, "ee": "ee", "lie": "lie", "aee": "aee", "etd2": "etd2"}
prices = costs.step_costs(white, schemes=list(rivals.values()), n=n)  # ns for one mode and step

figure, ax = plt.subplots()
for name, rival in rivals.items():
    table, look = measured(white, rival), dict(color=COLOUR[name], marker=MARKER[name], ls="-")
    cost = prices[rival].value * n / table["tau"] / 1e3
    ax.errorbar(cost, table["error"].abs(), 2 * table["stderr"], label=name, **look)
ax.set_xscale("log", base=2), ax.set_yscale("log")
ax.set(xlabel="microseconds for one path and unit of time", ylabel="size of the error")
ax.legend()
run.figure("cost", figure, "With white noise, the new scheme is as efficient as aee.")


# %% [markdown]
# At the cost of `lie`, the new scheme joins `aee`, an order of magnitude below the two plain Euler
# schemes. The second stage of `etd2` nearly doubles the cost of a step, and is well worth it. This
# compares biases only. At small steps, the sampling error of a time average is about the same for
# all five.
#
# ## A step that is more than weights
#
# Most new schemes look at $u$ itself, at the noise or at the time. They are written as one
# function, `advance`, which is given the coefficients `y` and an object `step` that knows the
# rest. The [manual](../docs/schemes.md#writing-your-own) introduces its parts.
#
# Take an equation whose noise is [multiplicative](../docs/glossary.md#multiplicative-noise):
# $du = (-Au + f(u))\, dt + g(u)\, dW^Q$. An Euler step freezes $g$ at the beginning of the step,
# although the noise moves $u$ by about $\sqrt{\tau}$ during it. So its paths are right only to the
# *strong* order $1/2$. The [strong error](../docs/glossary.md#strong-error) is the root mean
# square distance from the true path on the same noise, and is what counts if you need single paths
# and not means.
#
# Milstein's remedy adds the next term of the expansion,
# $\frac{1}{2} g g' (\Delta W^2 - E\, \Delta W^2)$, where $\Delta W(x)$ is the increment of the
# noise over the step. [Jentzen and Röckner (2015)](../docs/references.md#jentzen2015) carried it
# over to SPDEs, and the library has it as `milstein`. It needs the derivative $g'$. [Wang and
# Gan](../docs/references.md#wang2013) put a difference quotient in its place. With $P_n$ for the
# projection on $n$ modes, their step is
#
# $$ \begin{aligned}
# u \leftarrow e^{-\tau A} P_n \Big( & u + \tau f(u) + g(u)\, \Delta W \\
# & + \frac{g(u + \sqrt{\tau}\, g(u)) - g(u)}{2 \sqrt{\tau}}
# \left(\Delta W^2 - E\, \Delta W^2\right) \Big).
# \end{aligned} \tag{3} $$
#
# The products are taken point by point. So the code goes from the coefficients to values on a
# grid, follows (3), and goes back. There `step.variance` is $E\, \Delta W(x)^2$. We find
# $\Delta W$ on the grid as the change that it makes to $u$, which is right for any boundary
# values.

# %%
class WangGan(sp.Scheme):
    def advance(self, y, step):
        u, root = step.values(y), np.sqrt(step.tau)
        dW, g = step.values(y + step.dW) - u, step.g(u)
        quotient = (step.g(u + root * g) - g) / (2 * root)
        new = u + step.tau * step.f(u) + g * dW + quotient * (dW**2 - step.variance)
        return np.exp(-step.tau * step.lam) * step.project(new)


# %% [markdown]
# To measure its order we need a noise that is smooth in space, since the order 1 is claimed only
# for such noise, and a $g$ that matters. The reference takes far shorter steps on the same noise.
# It uses the library's `milstein`, so that a slip in our code cannot hide by being in both. For
# comparison we run `ee`, which is (3) without its last term. From here on, "new" means this second
# scheme.

# %%
smooth = sp.Problem(f="1 - u", g="(1 - u)/(1 + u^2)", q="i^-4", diffusion=0.01)
study = dict(n=24, tau=2.0 ** -np.arange(3, 8), tau_ref=2**-11, T=0.5, scheme_ref="milstein")
second = WangGan()
strong = {
    "new": sp.strong_errors(smooth, scheme=second, **study, **sampling),
    "ee": sp.strong_errors(smooth, scheme="ee", **study, **sampling),
}
stated = {"new": 1, "ee": 1 / 2}

ax = sp.plot_errors(strong, slope=[1 / 2, 1])
run.figure("strong", ax.figure, "The added term raises the strong order from 1/2 to 1.")
rows = [{"scheme": k, "measured": sp.fit_order(strong[k]), "stated": stated[k]} for k in strong]
run.table("strong", rows, "Strong orders in τ.")

# %% [markdown]
# The new step has about the order 1, and the paper's scheme about $1/2$. The ratio of their errors
# therefore grows as the step shrinks.
#
# ## Verdict
#
# The verdict on the weak orders of the first scheme is "holds if linearised" if the measured
# errors follow the closed form, to 15% and their error bars, and the closed form is within 0.25 of
# the stated orders at steps near $2^{-17}$. That is weaker evidence than a measured order, such as
# the strong one of the second scheme, which is confirmed if it lies within 10% of the stated one,
# allowing for its error bar. The claims are marked as ours for the classes `Matched` and
# `WangGan`, and as yours for a class of any other name.

# %% tags=["hide-input"] jupyter={"source_hidden": true}
claims.judge(
    run, noises, Phi,
    scheme=mine, free=free, kept=kept, errors=errors, strong=strong, strong_orders=stated,
    second=second,
)
run.verdict()

# %% [markdown]
# ## Exercises
#
# **1.** The trapezoidal rule has $R = 1/(1 + \lambda \tau/2)$, the decay $2R - 1$, the gain
# $R \tau$ and the spread $R \sqrt{\tau}$. Show that it too keeps every variance for $f = 0$. Then
# look at mode 32 at $T = 1$, from $u_0 = 0$ with $\tau = 2^{-4}$. What is the catch?
#
# <details>
# <summary>Solution</summary>
#
# The variance solves $\sigma^2 = (2R - 1)^2 \sigma^2 + q \tau R^2$. As
# $1 - (2R - 1)^2 = 2 \lambda \tau R^2$, it is $q/(2\lambda)$.
#
# ```python
# class Trapezoidal(sp.Scheme):
#     def coefficients(self, lam, tau):
#         R = 1 / (1 + lam * tau / 2)
#         return {"decay": 2 * R - 1, "gain": R * tau, "spread": R * np.sqrt(tau)}
#
#
# free = sp.Problem(f=0, q=1)
# for time in (None, 1):  # None is the limit
#     law = sp.exact.law(free, n=32, tau=2**-4, T=time, scheme=Trapezoidal())
#     print(time, np.round(law.variance / sp.exact.law(free, n=32).variance, 2)[[0, 31]])
# ```
#
# This prints:
#
# ```text
# None [1. 1.]
# 1 [1.   0.18]
# ```
#
# In the limit the fractions are 1. But for a high mode the decay is near $-1$ and not near 0, so
# that mode takes very long to reach its variance, and to forget its initial value. The right
# invariant measure is of little use if it is reached slowly.
#
# </details>
#
# **2.** Leave `step.variance` out of `WangGan`. What happens to its strong errors, and why?
#
# <details>
# <summary>Solution</summary>
#
# ```python
# class Slip(sp.Scheme):
#     def advance(self, y, step):
#         u, root = step.values(y), np.sqrt(step.tau)
#         dW, g = step.values(y + step.dW) - u, step.g(u)
#         quotient = (step.g(u + root * g) - g) / (2 * root)
#         new = u + step.tau * step.f(u) + g * dW + quotient * dW**2
#         return np.exp(-step.tau * step.lam) * step.project(new)
#
#
# smooth = sp.Problem(f="1 - u", g="(1 - u)/(1 + u^2)", q="i^-4", diffusion=0.01)
# study = dict(n=24, tau=[2**-4, 2**-5, 2**-6], tau_ref=2**-9, T=0.5, scheme=Slip())
# for reference in ("milstein", Slip()):
#     table = sp.strong_errors(smooth, scheme_ref=reference, **study)
#     print(f"order {sp.fit_order(table):.1f}")
# ```
#
# This prints:
#
# ```text
# order 0.1
# order 1.0
# ```
#
# Against `milstein` the errors hardly fall. The term $\Delta W^2$ has a mean of order $\tau$, so
# it adds a drift, and the scheme converges to Stratonovich's reading of the equation in place of
# Itô's. Against itself, in the second line, it converges well, and the slip would have gone
# unseen.
#
# </details>
