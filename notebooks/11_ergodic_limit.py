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
# # 11. The quickest way to the limit
#
# A time average has two errors that a [burn-in](../docs/glossary.md#burn-in) cannot remove. Its
# sampling error falls only like $T^{-1/2}$, so each further digit takes a hundred times as long.
# And its [bias](../docs/glossary.md#bias), from $n$ and $\tau$, does not fall at all. This chapter
# shows how `sp.ergodic_limit` cuts both, with three ideas, the first of which we build by hand.
#
# 1. Subtract from the test function something that is known to have mean zero, and that takes most
#    of its variance away.
# 2. Put back the effect of the modes that are left out.
# 3. Measure what bias remains, by differences between levels, and count it in the error bar.
#
# None of this is in the paper. The notation is that of the [overview](00_overview.ipynb), and the
# run of this chapter that is on record is in [figures/](../figures/11_ergodic_limit.ipynb).
#
# In [chapter 5](05_higher_order.ipynb#Five-schemes-against-the-limit) we cut the variance with an
# affine equation that stayed close to ours. That works only if $f$ is nearly affine. Here we take
# the two wells of [chapter 7](07_your_own_equation.ipynb), $f = 15 (u - u^3)$ with white noise,
# which no affine equation describes. The scheme is
# [`etd2`](05_higher_order.ipynb#The-five-schemes).

# %%
import matplotlib.pyplot as plt
import numpy as np

import spdelib as sp
from spdelib.display.notebook import Run
from spdelib.display.style import COLOUR
from spdelib.display.tables import digits, level_rows
from spdelib.replication import costs
from spdelib.replication.claims import ergodic_limit as claims

plt.style.use("spdelib.display.book")

# %% tags=["parameters"]
n = 16  # modes of the control that we build by hand
tau = 2**-7  # its step
T = 8  # its final time
burn_in = 2  # its averages start here
tol = 3e-4  # half-width of the 95% interval for each limit
cost_tols = [1e-3, 1e-4, 1e-5]  # tolerances at which ergodic_limit is timed
plain_tols = [1e-2, 3e-3, 1e-3]  # the same without its control
samples = 100  # paths that fit the control, and as many again that test it
seed = 0  # fixes the noise
precision = "double"  # or "mixed", which is faster

# %%
run = Run(globals())  # checks the parameters, and reads text such as "2^-6"
wells = sp.Problem(f="15*(u - u^3)", q=1)
Phi = "exp(-r^2)"  # the test function of the limits

# %% [markdown]
# ## An identity
#
# On $n$ modes the equation is $dy_i = b_i(y)\, dt + \sqrt{q_i}\, dB_i$, with the drift
# $b_i = -\lambda_i y_i + F_i(y)$. Take any smooth function $\psi$ of the coefficients. By Itô's
# formula, its mean changes at the rate $E\, \mathcal{L} \psi$, where $\mathcal{L}$ is the
# [generator](../docs/glossary.md#generator):
#
# $$ \mathcal{L} \psi = \sum_i b_i\, \partial_i \psi + \frac{1}{2} \sum_i q_i\, \partial_i^2 \psi.
#    \tag{1} $$
#
# We met it as the right side of the Kolmogorov equation in the [theory chapter](00b_theory.ipynb).
# Under the invariant measure no mean changes. So
#
# $$ E\, \mathcal{L} \psi = 0 \tag{2} $$
#
# **for every such $\psi$** that does not grow too fast. This is remarkable, because we know it
# without knowing the law, and we can compute $\mathcal{L} \psi$ at any state from the equation
# alone.
#
# Let us test (2) on $\psi = y_1^2$, for which $\mathcal{L} \psi = 2 y_1 b_1 + 1$. We simulate some
# paths, keep their states after the burn-in, and find the drift at each by the midpoint rule, as
# in the overview. States along one path are correlated, so we first average along each path, and
# take the error bar from the spread between paths.

# %%
level = dict(n=n, tau=tau, T=T, save_every=2 * tau, scheme="etd2", seed=seed, precision=precision)
paths = sp.simulate(wells, samples=2 * samples, **level)
late, x = paths.times >= burn_in, (np.arange(2 * n) + 0.5) / (2 * n)

y, u = paths.coefficients[late], paths.values(x)[late]  # shape (times, paths, modes or points)
lam, e = wells.eigenvalues(n), np.sqrt(2) * np.sin(np.pi * np.outer(x, np.arange(1, n + 1)))
b = -lam * y + 15 * (u - u**3) @ e / len(x)

Lpsi = 2 * y[..., 0] * b[..., 0] + 1
zero = sp.Estimate.of(Lpsi.mean(axis=0))
rows = [{"mean of Lψ": zero, "standard deviation of Lψ": digits(Lpsi.std(), 2)}]
run.table("identity", rows, "The generator applied to ψ = y₁², over time and paths.")

# %% [markdown]
# It varies a great deal, and its mean is zero within the error bar.
#
# ## A control variate
#
# So $\Phi - \mathcal{L} \psi$ has the same mean as $\Phi$, and we may choose $\psi$ to make it
# vary least. That makes $\mathcal{L} \psi$ a [control
# variate](../docs/glossary.md#control-variate). If $\psi$ solved the *Poisson equation*
#
# $$ \mathcal{L} \psi = \Phi - E\, \Phi, \tag{3} $$
#
# the difference would be a constant, and a single state would give the answer. This is the
# zero-variance principle of [Assaraf and Caffarel (1999)](../docs/references.md#assaraf1999),
# which [Mira, Solgi and Imparato (2013)](../docs/references.md#mira2013) brought to Markov chain
# Monte Carlo.
#
# We cannot solve (3) in $n$ variables, but few of them matter. The slow, large swings of $\Phi$
# come from $y_1$. The other modes act mostly through their energy. A fast mode has
# $\mathcal{L} y_i^2 \approx -2 \lambda_i y_i^2 + 1$, so to cancel its $y_i^2$ we need a multiple
# of $y_i^2/\lambda_i$ in $\psi$. One more variable therefore serves them all:
#
# $$ s = \sum_{i > 1} \frac{y_i^2}{\lambda_i}. \tag{4} $$
#
# We take $\psi$ to be a sum of monomials $y_1^j s^k$. The generator is linear, so we need it only
# for each monomial, and the product rule gives that. Neither the equation nor $\Phi$ changes if
# $u$ is replaced by $-u$, so even powers of $y_1$ will do.

# %%
y1, rest, w = y[..., 0], y[..., 1:], 1 / lam[1:]
s = rest**2 @ w
Ls, spread = 2 * (rest * b[..., 1:]) @ w + w.sum(), 4 * rest**2 @ w**2  # drift and variance of s


def L(j, k):  # of y1^j s^k, by the product rule
    in_y1 = j * y1 ** max(j - 1, 0) * b[..., 0] + j * (j - 1) / 2 * y1 ** max(j - 2, 0)
    in_s = k * s ** max(k - 1, 0) * Ls + k * (k - 1) / 2 * s ** max(k - 2, 0) * spread
    return in_y1 * s**k + y1**j * in_s


# %% [markdown]
# The best weights for the monomials are those that leave the least variance, and finding them is a
# problem of least squares. Half of the paths fit the weights, and the other half test them.
# Without that split, a fit to noise could pass for a gain, and would also bias the mean.

# %%
def controlled(values, powers):
    terms = np.stack([L(j, k) for j, k in powers] + [np.ones_like(values)], axis=-1)
    fitting, wanted = terms[:, :samples].reshape(-1, len(powers) + 1), values[:, :samples].ravel()
    weights = np.linalg.lstsq(fitting, wanted)[0][:-1]
    return (values - terms[..., :-1] @ weights)[:, samples:]


plain = np.exp(-(y**2).sum(axis=-1))
few, more = [(2, 0), (4, 0)], [(j, k) for j in (0, 2, 4, 6, 8) for k in (0, 1, 2) if j + k]
series = {
    "Φ": plain[:, samples:], "2 terms": controlled(plain, few), "14 terms": controlled(plain, more),
}

figure, axes = plt.subplots(1, 3, figsize=(9, 2.8), sharey=True)
for ax, (label, values) in zip(axes, series.items(), strict=True):
    ax.plot(paths.times[late], values[:, 0], color=COLOUR["white"], linewidth=0.7)
    ax.set(title=label, xlabel="$t$")
axes[0].set_ylabel("value along one path")
run.figure("variance", figure, "Subtracting Lψ flattens the test function, and keeps its mean.")
rows = [{"averaged": k, "mean": sp.Estimate.of(series[k].mean(axis=0))} for k in series]
run.table("variance", rows, "Time averages on the paths that did not fit ψ.")

# %% [markdown]
# Two terms in $y_1$ take out the slow swings, which are what makes a time average converge slowly.
# The terms in $s$ take out much of the fast jitter as well. The error bar falls more than tenfold,
# and so the number of paths needed more than a hundredfold.
#
# There is a second gain. The identity (2) belongs to the equation and not to the scheme, so it is
# the *equation's* mean that $\Phi - \mathcal{L} \psi$ keeps. And a function that is nearly
# constant has nearly the same mean under any law, the scheme's included. The control thus removes
# much of the bias in $\tau$ as well.
#
# The library does the same with up to eight modes beside $s$, and hundreds of monomials. It passes
# each variable through $\operatorname{arsinh}$ first, since a polynomial would take rare, huge
# values and spoil the error bar.
#
# ## The modes that are missing
#
# The means above are for $n$ modes only. They lie near the limit, $0.8276$, but by luck. The modes
# beyond $n$ are missed twice: $r^2$ lacks their energy, and $f$ does not feel them. Each of these
# moves the mean by about $0.04/n$, here in opposite directions.
#
# Both can be mended without simulating those modes, because they are fast and nearly Gaussian,
# with a known variance at each point:
#
# $$ \sigma(x)^2 = \sum_{i > n} \frac{q_i}{2 \lambda_i}\, e_i(x)^2. \tag{5} $$
#
# So the library adds $\int \sigma^2 dx$ to $r^2$. And as the slow modes see only the average of
# $f$ over the fast ones, it replaces $f(u)$ by $\frac{1}{2} (f(u + \sigma) + f(u - \sigma))$,
# which for a cubic is exactly that average. With white noise, this removes the part of the bias
# that falls like $1/n$.
#
# ## The remaining bias, and the interval
#
# Neither idea is exact, so what bias remains is measured. Write $I_0, I_1, \ldots$ for the means
# on a sequence of *levels*, each of which doubles $n$ or halves $\tau$. Then
#
# $$ I_K = I_0 + (I_1 - I_0) + \ldots + (I_K - I_{K - 1}). \tag{6} $$
#
# This is the [multilevel](../docs/glossary.md#multilevel-monte-carlo) method, which [Giles
# (2015)](../docs/references.md#giles2015) surveys. The first term needs many samples, but they are
# coarse and cheap. Each difference is sampled with both of its levels on the same noise, so it has
# a small variance, and only a few of its expensive samples are needed. From the last differences
# the library estimates a bound on all that would follow. Its interval adds those bounds to the
# sampling error, and it stops when their sum is below `tol`.
#
# We try it on the two wells, on the curved $f$ of chapter 5, and on the paper's example. All three
# have exact values.

# %%
limits = {}
for reaction in ["15*(u - u^3)", "5*cos(3*u)", "1 + u + sin(u)"]:
    problem = sp.Problem(f=reaction, q=1)
    limit = sp.ergodic_limit(problem, Phi, tol=tol, seed=seed, precision=precision)
    limits[reaction] = limit, sp.exact.gibbs(problem, Phi)

first = next(iter(limits.values()))[0]
run.table("levels", level_rows(first), f"For the two wells, these terms add up to {first}.")
rows = []
for reaction, (limit, truth) in limits.items():
    rows += [{"f": reaction, "ergodic_limit": limit, "exact": round(truth, 8)}]
    rows[-1]["variance cut by"] = f"{limit.gain:.0e}"
run.table("limits", rows, "The mean of exp(-r²) under the invariant measure.")

# %% [markdown]
# The corrections in the first table are small: with only eight modes, the coarse level is already
# close to the limit. In the second, each interval holds the exact value, and the control has cut
# the variance by a factor of a thousand or more.
#
# ## Cost against tolerance
#
# We return to the paper's example, and compare three methods. The first is the paper's: a time
# average of its scheme `ee`. We give it its best chance, with only the modes that survive each
# step, and just enough samples. An error $\varepsilon$ then needs $\tau \sim \varepsilon^2$,
# $n \sim \tau^{-1/2}$ and a total time $\varepsilon^{-2}$, so its cost grows like
# $\varepsilon^{-5}$. The second is the multilevel sum with the missing modes but no control, and
# the third has all three ideas.
#
# The helpers in `costs` only run these calls and time them, in NumPy on one core. Every marker was
# run. The dashed line **extrapolates** by the law above.

# %% tags=["nbval-ignore-output"]
example = sp.Problem(f="1 + u + sin(u)", q=1)
truth = sp.exact.gibbs(example, "exp(-r^2)")
timed = {
    "ee time average": costs.plain_costs(example, seed, most=2e7),
    "plain multilevel": costs.limit_costs(example, truth, plain_tols, seed, control=False),
    "ergodic_limit": costs.limit_costs(example, truth, cost_tols, seed),
}

figure, ax = plt.subplots(figsize=(7, 4.4))
looks = [(COLOUR["ee"], "^"), ("0.35", "s"), (COLOUR["etd2"], "o")]
for (name, table), (colour, marker) in zip(timed.items(), looks, strict=True):
    ax.loglog(table["error"], table["seconds"], "-", marker=marker, color=colour, label=name)
last, errors = timed["ee time average"].iloc[-1], np.array([1, 1e-3])
line = last.error * errors, last.seconds / errors**5
ax.loglog(*line, "--", color=COLOUR["ee"], label=r"ee, extrapolated like $\varepsilon^{-5}$")
for words, seconds in {"a minute": 60, "a day": 86400, "a year": 3.16e7}.items():
    ax.axhline(seconds, color="0.7", linestyle="-", linewidth=0.7)
    ax.text(0.01, seconds, words, transform=ax.get_yaxis_transform(), va="bottom", color="0.3")
ax.set(xlabel=r"error $\varepsilon$, falling to the right", ylabel="CPU seconds", ylim=(1e-3, 1e9))
ax.invert_xaxis(), ax.legend(loc="center right")
run.figure("cost", figure, "What would take ee years takes ergodic_limit a second or so.")
rows = [
    {"method": k, "error": digits(t.error.iloc[-1], 1), "CPU seconds": f"{t.seconds.iloc[-1]:.2g}"}
    for k, t in timed.items()
]
run.table("cost", rows, "The last run of each method. Timings vary from run to run.")

# %% [markdown]
# The error of `ee` is its bias, from the [closed form](../docs/glossary.md#closed-form), plus its
# 95% margin. That of the other two is the half-width of the interval, or the distance from the
# limit if that is larger. The plain multilevel sum reaches a far smaller error than `ee` in a like
# time, and the control gains a further large factor.
#
# These runs are short, and much of their time goes to finding their own settings, which is why
# their curves are nearly flat. So the figure does not show how their cost grows as the tolerance
# falls further. With a fixed control, it cannot in the end grow more slowly than the
# $\varepsilon^{-2}$ of sampling.
#
# ## Verdict
#
# A single interval that holds the truth says little. The [performance
# page](../docs/performance.md#coverage-of-its-interval) counts how often it does so, for many
# equations with 100 seeds each. The bounds on the bias are estimates and not theorems. Where paths
# seldom visit a well, the library answers from the exact measure if there is one, and otherwise
# widens the interval; but it cannot allow for a well that its search does not find. The [method
# page](../docs/method.md#the-ergodic-limit) says what they assume.

# %% tags=["hide-input"] jupyter={"source_hidden": true}
claims.judge(run, {"wells": wells}, Phi, zero=zero, limits=limits)
run.verdict()

# %% [markdown]
# ## Exercises
#
# **1.** For $f = 0$ and $\Phi = r^2$, solve the Poisson equation (3) exactly. What is
# $\Phi - \mathcal{L} \psi$? What does it give on paths of the paper's scheme with a long step?
#
# <details>
# <summary>Solution</summary>
#
# As $\mathcal{L} y_i^2 = -2 \lambda_i y_i^2 + q_i$, the function
# $\psi = -\sum_i y_i^2/(2 \lambda_i)$ has $\mathcal{L} \psi = r^2 - \sum_i q_i/(2 \lambda_i)$. So
# $\Phi - \mathcal{L} \psi$ is the constant $\sum_i q_i/(2\lambda_i)$, at every state.
#
# ```python
# free = sp.Problem(f=0, q=1)
# y = sp.simulate(free, n=8, tau=2**-4, T=2, samples=1000).coefficients[-1]
# energy, lam = (y**2).sum(axis=1), free.eigenvalues(8)
# Lpsi = (-2 * lam * y**2 + 1) @ (-1 / (2 * lam))
# print(f"plain      {sp.Estimate.of(energy)}")
# print(f"controlled {(energy - Lpsi).min():.6f} to {(energy - Lpsi).max():.6f}")
# print(f"exact      {sp.exact.law(free, n=8).expectation('r^2'):.6f}")
# ```
#
# This prints:
#
# ```text
# plain      0.0266 ± 0.0012
# controlled 0.077380 to 0.077380
# exact      0.077380
# ```
#
# A perfect control has neither a sampling error nor a bias in $\tau$, however poor the scheme.
#
# </details>
#
# **2.** The identity (2) is also a test of a scheme that needs no exact value. For the two wells,
# estimate the mean of $\mathcal{L} y_1^2$ under `ee` and under `etd2`, at $\tau = 2^{-6}$.
#
# <details>
# <summary>Solution</summary>
#
# ```python
# x = (np.arange(64) + 0.5) / 64
# for name in ("ee", "etd2"):
#     paths = sp.simulate(wells, n=16, tau=2**-6, T=10, samples=400, save_every=2**-4, scheme=name)
#     y1, u = paths.coefficients[32:, :, 0], paths.values(x)[32:]  # from t = 2 on
#     b1 = -np.pi**2 * y1 + 15 * (u - u**3) @ (np.sqrt(2) * np.sin(np.pi * x)) / len(x)
#     print(f"{name}: {sp.Estimate.of((2 * y1 * b1 + 1).mean(axis=0))}")
# ```
#
# This prints:
#
# ```text
# ee: 0.348 ± 0.014
# etd2: 0.020 ± 0.015
# ```
#
# A mean that is many standard errors from zero proves that a scheme's law is not the equation's on
# these modes. A mean near zero does not prove the opposite, as it tests one $\psi$ only.
#
# </details>
#
# **3.** We said that leaving out the energy of the missing modes moves the mean of $\exp(-r^2)$ by
# about $0.04/n$. Derive that number.
#
# <details>
# <summary>Solution</summary>
#
# The missing energy is about $1/(2 \pi^2 n)$. Leaving it out multiplies $\Phi$ by about 1 plus
# that energy, and the mean of $\Phi$ is 0.83.
#
# ```python
# print(f"{sp.exact.gibbs(wells, Phi) / (2 * np.pi**2):.3f}")
# ```
#
# This prints:
#
# ```text
# 0.042
# ```
#
# </details>
