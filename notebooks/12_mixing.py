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
# # 12. Mixing: how long must a run be?
#
# Ergodicity says that a time average converges, but not how fast. How long a burn-in must be, and
# how small an error bar becomes, depend on something stronger: on how fast the process *mixes*, or
# forgets its past. In this chapter we measure that rate, and derive from it the error bar of a
# time average. We then meet an equation that mixes so slowly that time averages fail, and end by
# asking which method buys the most accuracy for its work.
#
# The equation is that of the [overview](00_overview.ipynb), with white noise. We use the two
# measures of [chapter 8](08_invariant_measure.ipynb), and the scheme
# [`etd2`](05_higher_order.ipynb#The-five-schemes) stands in for continuous time. The paper uses
# the semigroup of the first section; the rest goes beyond it. The run of this chapter that is on
# record is in [figures/](../figures/12_mixing.ipynb).

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import spdelib as sp
from spdelib.display.notebook import Run
from spdelib.display.style import COLOUR
from spdelib.display.times import whole
from spdelib.replication import sliders
from spdelib.replication.claims import mixing as claims

plt.style.use("spdelib.display.book")

# %% tags=["parameters"]
n = 16  # modes
tau = 2**-7  # step
T = 50  # length of each chain
burn_in = 2  # averages start here
chains_samples = 100  # chains that measure the autocorrelation
samples = 100  # paths in a time average; some experiments take many times more
work_ns = [4, 8, 16, 32]  # modes in the comparison of error against work
work_T = 100  # length of its time averages for ee and lie; the others run five times as long
seed = 0  # fixes the noise
precision = "double"  # or "mixed", which is faster

# %%
run = Run(globals())  # checks the parameters, and reads text such as "2^-6"
method = dict(n=n, tau=tau, scheme="etd2", precision=precision)

white = sp.Problem(f="1 + u + sin(u)", q=1, u0="sqrt(2)*sin(pi*x)")
Phi = "exp(-r^2)"  # the test function

# %% [markdown]
# ## The Markov semigroup
#
# The future of the solution depends on its past only through its present state. So all that can be
# said of its statistics is held in one family of operators.
#
# > **Definition.** The [Markov semigroup](../docs/glossary.md#markov-semigroup) $P_t$ takes a test
# > function $\Phi$ to its mean after a time $t$, as a function of the initial state $y$.
#
# $$ (P_t \Phi)(y) = E\left[\Phi(X(t)) \mid X(0) = y\right]. \tag{1} $$
#
# This is the function $v(t, y)$ of the [theory
# chapter](00b_theory.ipynb#The-Kolmogorov-equation:-mistakes-fade). Running for a time $s$ and
# then for a time $t$ is running for $s + t$, so $P_{s + t} = P_s P_t$, which explains the name.
# The Kolmogorov equation says that $P_t = e^{t \mathcal{L}}$, for the
# [generator](../docs/glossary.md#generator) $\mathcal{L}$.
#
# Write $\nu(\Phi)$ for the mean of $\Phi$ under the invariant measure. Invariance means that
# $\nu(P_t \Phi) = \nu(\Phi)$. The process is [mixing](../docs/glossary.md#mixing) if moreover
#
# $$ (P_t \Phi)(y) \to \nu(\Phi) \qquad (t \to \infty), \tag{2} $$
#
# whatever the initial state. That is more than ergodicity. A point that goes round a circle at a
# steady speed is ergodic, since its time averages converge, but it never forgets where it began.
#
# To see (2), we need a distance between laws. The [Wasserstein
# distance](../docs/glossary.md#wasserstein-distance) is the least mean distance between a draw
# from one law and a draw from the other, over all ways to pair the draws. Pairing paths by their
# noise is one such way, and by the [contraction](../docs/glossary.md#contraction) those pairs
# converge like $e^{-(\lambda_1 - L_F) t}$. So the Wasserstein distance must fall at least as fast.
#
# Now draw the initial state of one of the two paths from $\nu$, so that its law is $\nu$ at all
# times. If the gradient of $\Phi$ is bounded, the means of $\Phi$ under two laws differ by at most
# that bound times their Wasserstein distance. This gives (2), at the rate
# $\lambda_1 - L_F = 7.87$. It also tells us how long a burn-in must be: each further 0.3 units of
# time divide the bound on the bias by ten.
#
# To watch two laws converge, we begin far above and far below, and follow the first coefficient
# $y_1$. For plain numbers, the best pairing is to sort both samples.

# %%
window = dict(T=whole(1, tau), save_every=whole(2**-5, tau), samples=10 * samples, seed=seed)
above, below = (sp.simulate(white.replace(u0=[y1]), **window, **method) for y1 in (5, -5))
first, second = (np.sort(paths.coefficients[:, :, 0], axis=1) for paths in (above, below))
t, rate = above.times, white.assumptions().contraction_rate
distance = pd.Series(np.abs(first - second).mean(axis=1), t)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.2))
for label, y1 in {"from above": first, "from below": second}.items():
    low, median, high = np.quantile(y1, [0.05, 0.5, 0.95], axis=1)
    left.plot(t, median, color=COLOUR["white"], label=label)
    left.fill_between(t, low, high, color=COLOUR["white"], alpha=0.2, linewidth=0)
right.semilogy(distance, marker=".", color=COLOUR["white"], label="measured")
right.semilogy(t, distance.iloc[0] * np.exp(-rate * t), ":", color="black", label="bound")
left.set(xlabel="$t$", ylabel="$y_1$: median, and 90% of the paths"), left.legend()
right.set(xlabel="$t$", ylabel="Wasserstein distance"), right.legend()
run.figure("closing", figure, "The laws from two distant initial states converge exponentially.")

# %% [markdown]
# On the left the two laws slide together, and their bands merge. On the right, the common noise
# lets us follow their distance far below what the eye can see. At first it falls faster than the
# bound, since $f' = 1 + \cos u$ averages only 1 over large values. Later it runs nearly parallel
# to the bound, since $f'$ is near 2 where $\nu$ lives.
#
# ## The spectral gap
#
# With white noise the process is *reversible*: under $\nu$, a film of it looks the same when it is
# run backwards. The generator is then a symmetric operator, for the inner product $\nu(\Phi \Psi)$
# of two test functions. Its eigenvalue 0 belongs to the constants, and all others are negative.
#
# > **Definition.** The [spectral gap](../docs/glossary.md#spectral-gap) $\lambda_{\mathrm{gap}}$
# > is the distance from 0 to the next eigenvalue of $\mathcal{L}$. It is the best rate in the
# > following bound, in which the variances are taken under $\nu$.
#
# $$ \operatorname{Var}(P_t \Phi) \le e^{-2 \lambda_{\mathrm{gap}} t} \operatorname{Var}(\Phi).
#    \tag{3} $$
#
# For an affine $f = c + au$, the coefficient $y_i$ minus its mean is an eigenfunction, with the
# eigenvalue $a - \lambda_i$. The gap is then $\lambda_1 - a$. For a nonlinear $f$ we can enclose
# it. By the contraction, the gradient of $P_t \Phi$ decays at the rate $\lambda_1 - L_F$ or
# faster, so no eigenfunction but the constants decays more slowly. For an upper bound, recall that
# $\nu$ has a density proportional to $e^{-2U/q}$. The generator is
# $\mathcal{L} \Phi = \frac{q}{2}\, e^{2U/q} \operatorname{div}(e^{-2U/q} D\Phi)$, so an
# integration by parts gives $-\nu(\Phi\, \mathcal{L} \Phi) = \frac{q}{2} \nu(\|D\Phi\|^2)$. As for
# any symmetric matrix, the gap is the least value of a Rayleigh quotient, over all $\Phi$ that are
# not constant:
#
# $$ \lambda_{\mathrm{gap}}
#    = \min_\Phi \frac{\frac{q}{2}\, \nu(\|D\Phi\|^2)}{\operatorname{Var}(\Phi)}.
#    \tag{4} $$
#
# The choice $\Phi = y_1$ has $\|D\Phi\| = 1$, and so
#
# $$ \lambda_1 - L_F \le \lambda_{\mathrm{gap}} \le \frac{q}{2 \operatorname{Var}(y_1)}. \tag{5} $$
#
# The exact measure knows that variance, so we need no simulation.

# %%
variance = sp.exact.measure(white).spectrum(1)["value"][0]
print(f"the gap lies between {rate:.3f} and {1 / (2 * variance):.3f}")

# %% [markdown]
# ## Autocorrelation
#
# The gap is the rate of the slowest test function. A particular one may forget faster.
#
# > **Definition.** Let $X(0)$ have the law $\nu$. The
# > [autocorrelation](../docs/glossary.md#autocorrelation) $\rho(s)$ of $\Phi$ is the correlation
# > between $\Phi(X(0))$ and $\Phi(X(s))$. Its integral is the *autocorrelation time* $t_\Phi$.
#
# $$ \rho(s) = \frac{\nu(\Phi\, P_s \Phi) - \nu(\Phi)^2}{\operatorname{Var}(\Phi)}, \qquad
#    t_\Phi = \int_0^\infty \rho(s)\, ds. \tag{6} $$
#
# By (3), $\rho(s) \le e^{-\lambda_{\mathrm{gap}} s}$, and so
# $t_\Phi \le 1/\lambda_{\mathrm{gap}}$. For a bound in the other direction, expand $\Phi$ in
# eigenfunctions. That makes $\rho(s)$ a weighted mean of decaying exponentials, so by Jensen's
# inequality $\rho(s) \ge e^{\rho'(0)\, s}$. And $-\rho'(0)$ is the quotient in (4). For $y_1$ this
# gives $t_\Phi \ge 2 \operatorname{Var}(y_1)/q$.
#
# Unlike the exact measure, a scheme's measure keeps chains in order of time, so it can estimate
# both $\rho$ and $t_\Phi$. We ask it about the first two coefficients, and about our usual test
# function. The dotted lines are $e^{-(\lambda_i - 2) s}$, which would be exact for the tangent
# $f = 1 + 2u$.

# %%
chains = dict(T=T, burn_in=burn_in, samples=chains_samples, save_every=tau, seed=seed)
mu = sp.measure(white, **chains, **method)
observables = {"y₁": lambda y: y[:, 0], "exp(-r²)": Phi, "y₂": lambda y: y[:, 1]}
lags, longest = np.linspace(0, 0.5, 101), min(0.5, T - burn_in)

figure, ax = plt.subplots()
for (name, phi), colour in zip(observables.items(), ("#00407a", "#4a90c8", "0.45"), strict=True):
    sp.plot_band(mu.autocorrelation(phi, longest), ax=ax, label=name, color=colour, linestyle="-")
for lam in white.eigenvalues(2):
    ax.plot(lags, np.exp(-(lam - 2) * lags), ":", color="black")
ax.set(xlabel="lag $s$", ylabel=r"autocorrelation $\rho(s)$")
run.figure("autocorrelation", figure, "The first mode is the slowest, and its rate is the gap.")
times = {name: mu.autocorrelation_time(phi) for name, phi in observables.items()}
rows = [{"test function": name, "autocorrelation time": time} for name, time in times.items()]
run.table("autocorrelation", rows, "Autocorrelation times, in units of the equation's time.")

# %% [markdown]
# The first coefficient decays at the rate of the gap, and its time is about $1/7.9$. The second is
# nearly five times as fast. Our test function lies in between, because it is nearly
# $1 - \sum_i y_i^2$. The square of a *centred* Gaussian coefficient forgets twice as fast as the
# coefficient itself, which would give a time of about 0.06. But $y_1$ has a positive mean, so
# $y_1^2$ also has a linear part, which forgets at the slower rate.
#
# ## The central limit theorem behind the error bars
#
# Let $\bar\Phi_T$ be the average of $\Phi$ along one path of length $T$, whose initial state is
# drawn from $\nu$. Its variance is a double integral of covariances, and each of those is
# $\operatorname{Var}(\Phi)$ times $\rho$ of the distance in time:
#
# $$ \operatorname{Var}(\bar\Phi_T)
#    = \frac{\operatorname{Var}(\Phi)}{T^2} \int_0^T \int_0^T \rho(|t - s|)\, ds\, dt
#    \approx \frac{2\, t_\Phi \operatorname{Var}(\Phi)}{T} \qquad (T \gg t_\Phi). \tag{7} $$
#
# So a path is worth $T/(2 t_\Phi)$ independent samples, its *effective sample size*. The number of
# steps does not enter: halving $\tau$ doubles the work, and gains nothing in sampling error. A
# long path is also a sum of many nearly independent stretches. With a spectral gap, the central
# limit theorem therefore holds:
#
# $$ \sqrt{T} \left(\bar\Phi_T - \nu(\Phi)\right) \to
#    \mathcal{N}\left(0,\ 2\, t_\Phi \operatorname{Var}(\Phi)\right) \quad \text{in law}. \tag{8} $$
#
# We test the width in (8) as a prediction. (We centre the bell on the averages' own mean, which
# differs from $\nu(\Phi)$ by the bias of $n$ modes.) The chains above give $t_\Phi$ and
# $\operatorname{Var}(\Phi)$. New paths, on other noise, give a thousand averages over 10 units of
# time. We also draw the bell that would result if we wrongly took every step for an independent
# sample.

# %%
length, values = whole(10, tau), mu.paths.observe(Phi)
predicted = 2 * times["exp(-r²)"] * values.var() / length

averages = []
for k in range(1, 11):  # in ten batches, to save memory
    window = dict(T=whole(burn_in, tau) + length, save_every=tau, samples=samples, seed=seed + k)
    along_paths = sp.simulate(white, **window, **method).observe(Phi)
    averages += list(along_paths[-round(length / tau) :].mean(axis=0))

figure, ax = plt.subplots(figsize=(6.4, 3.4))
ax.hist(averages, bins=30, density=True, color=COLOUR["white"], alpha=0.35, label="path averages")
z, naive = np.linspace(-0.04, 0.04, 401), values.var() * tau / length
for label, v in {"predicted by (8)": predicted.value, "if steps were independent": naive}.items():
    ax.plot(np.mean(averages) + z, np.exp(-(z**2) / (2 * v)) / np.sqrt(2 * np.pi * v), label=label)
ax.set(xlabel=r"average of $\Phi$ along one path", ylabel="density"), ax.legend()
run.figure("limit_theorem", figure, "Time averages spread as the central limit theorem predicts.")

observed = sp.Estimate.of((averages - np.mean(averages)) ** 2)
rows = [{"observed": observed, "predicted by (7)": predicted, "if independent": f"{naive:.2g}"}]
run.table("limit_theorem", rows, "The variance of the average along one path.")

# %% [markdown]
# The prediction fits, although the histogram still leans a little to the left, as $\Phi$ itself
# does. Treating the steps as independent would make the error bar more than four times too short.
#
# The library does not need $t_\Phi$ for its error bars. It averages along each path first, and
# takes the standard error of those independent averages, as our histogram does. That is right
# however slowly the process mixes, provided that the paths have forgotten their initial condition.
# The next section shows what happens if they have not.
#
# ## Two wells
#
# Take $f = 15 (u - u^3) + 0.05$, with weak noise. The potential $U$ of [chapter
# 8](08_invariant_measure.ipynb#A-formula-for-white-noise) then has two wells, one with $u > 0$ and
# one with $u < 0$, and the small constant makes the first a little deeper. The paper's theorems do
# not cover this $f$, but its invariant measure is still unique. To leave the shallower well, a
# path must climb a barrier of some height $\Delta U$. It waits for that about
# $1/\lambda_{\mathrm{gap}}$ on average, and longer still in the deeper well. By Arrhenius's law,
#
# $$ \frac{1}{\lambda_{\mathrm{gap}}} \sim \exp\left(\frac{2\, \Delta U}{q}\right) \qquad (q \to 0).
#    \tag{9} $$
#
# Formula (4) shows why the gap is so small. Take a $\Phi$ that is 1 in one well and 0 in the
# other. Its variance is not small, but its gradient lives only on the barrier, where $\nu$ has
# almost no mass.

# %%
def crossings(q, ax=None):  # two paths from u = 0
    window = dict(T=whole(40, tau), save_every=whole(2**-4, tau), samples=2, seed=seed, **method)
    paths = sp.simulate(sp.Problem(f="15*(u - u^3) + 0.05", q=q), **window)
    ax = ax or plt.subplots(figsize=(7, 3))[1]
    for middle, colour in zip(paths.values(0.5).T, (COLOUR["white"], "0.65"), strict=True):
        ax.plot(paths.times, middle, "-", color=colour, linewidth=0.7)
    ax.set(title=f"$q = {q}$", xlabel="$t$", ylabel="$u(1/2)$", ylim=(-1.3, 1.3))
    return ax.figure


figure, axes = plt.subplots(3, 1, figsize=(8, 5.4), sharex=True)
for ax, strength in zip(axes, (0.4, 0.15, 0.05), strict=True):
    crossings(strength, ax), ax.label_outer()
run.figure("wells", figure, "Two paths for each q. As the noise weakens, they stop crossing.")
sliders.vary(crossings, q=[0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.6, 1])

# %% [markdown]
# At $q = 0.05$ each path falls into a well and stays there. We now ask for the long-run
# probability that $u(1/2) > 0$. We try time averages from $u_0 = 0$ and from inside the deeper
# well, then independent draws from the exact measure, and then `sp.ergodic_limit`.

# %%
wells, upper = sp.Problem(f="15*(u - u^3) + 0.05", q=0.05), "u(0.5) > 0"
nu, window = sp.exact.measure(wells), dict(T=T, burn_in=burn_in, samples=samples, seed=seed)
truth, inside = nu.expectation(upper).value, wells.replace(u0="0.7*sin(pi*x)")

found = {
    "time average from 0": sp.time_average(wells, upper, **window, **method),
    "time average from a well": sp.time_average(inside, upper, **window, **method),
    "exact draws": sp.Estimate.of(nu.sample(100 * samples, n=64, seed=seed).observe(upper)[0]),
    "ergodic_limit": sp.ergodic_limit(wells, upper, tol=1e-3, seed=seed),
}
rows = [{"method": name, "probability": value} for name, value in found.items()]
run.table("wells", rows, f"The probability that u(1/2) > 0, whose true value is {truth:.5f}.")

# %% [markdown]
# Both time averages are wrong by many times their error bars. The first reports how often a path
# *falls* into the upper well, and the second only where it began. The process is still ergodic.
# But the barrier is about $\Delta U = 0.275$, so the exponential in (9) is about
# $e^{11} \approx 6 \cdot 10^4$, far longer than these runs. (In the second row every path gave 1.
# Its error bar is the library's allowance for [rare values](../docs/method.md#rare-values) that no
# path has seen.) The library's warnings say that the paths have not mixed.
#
# The exact draws are right, because they are made from left to right in $x$ and never have to
# cross the barrier in time. `sp.ergodic_limit` notices that paths do not mix, and answers from the
# exact measure too. That way out exists only for white noise on a line. Otherwise, compare runs
# from different initial conditions before you trust any of them.
#
# ## Error against work
#
# We return to the paper's example, and to the mean of $\exp(-r^2)$. If only $\nu$ is wanted, a
# chain need not follow the dynamics at all. The Metropolis-adjusted Langevin algorithm, `mala`,
# treats a long step from $y$ to $y'$ as a mere *proposal*. Let $p(y, y')$ be the density of that
# proposal, and $\pi \propto e^{-2U/q}$ that of the Gibbs measure on $n$ modes. The chain moves to
# $y'$ with the probability
#
# $$ \min\left(1,\ \frac{\pi(y')\, p(y', y)}{\pi(y)\, p(y, y')}\right), \tag{10} $$
#
# and otherwise stays at $y$. This Metropolis-Hastings rule leaves $\pi$ exactly invariant, so
# there is no bias in $\tau$, and the step can be as long as mixing allows. The proposal is that of
# [Beskos, Roberts, Stuart and Voss (2008)](../docs/references.md#beskos2008): a trapezoidal step,
# shortened for each higher mode so that all modes relax at one rate. Its rate of acceptance does
# not fall as $n$ grows.
#
# A fair comparison must count both the bias and the sampling error. `sp.invariant_errors` gives
# the bias $b$ of each [level](../docs/glossary.md#level), its standard error $\mathrm{se}$, and
# the work $W$ of the run, in grid points times evaluations of $f$. By (7), $\mathrm{se}^2$ falls
# like $1/W$. So a run whose sampling error is as small as its bias needs the work
#
# $$ W \left(\frac{\mathrm{se}}{b}\right)^2, \tag{11} $$
#
# and we plot $b$ against that. This leaves out the burn-in, so it understates the work for a large
# bias, where a very short run would do. The first three schemes get a shorter step for each larger
# $n$, while `etd2` and `mala` keep one step throughout.

# %%
ns = np.array(work_ns)
steps = {"ee": 1 / ns**2, "lie": 1 / ns**2, "aee": 1 / (4 * ns), "etd2": 2**-5, "mala": 2**-3}
errors, balanced = {}, {}
for name, step in steps.items():
    length = whole(work_T if name in ("ee", "lie") else 5 * work_T, 1)
    window = dict(T=length, burn_in=burn_in, samples=samples, seed=seed, precision=precision)
    table = errors[name] = sp.invariant_errors(white, Phi, ns, step, scheme=name, **window)
    balanced[name] = table.assign(work=table["work"] * (table["stderr"] / table["error"]) ** 2)

ax = sp.plot_errors(balanced, x="work")
ax.set_xscale("log", base=10)
ax.set(xlabel="work for a sampling error as small as the bias", ylabel="bias")
run.figure("work", ax.figure, "For the same work, ee and lie have the largest errors.")
rows = [
    {"scheme": name, "n": row.n, "τ": row.tau, "bias": sp.Estimate(row.error, row.stderr, samples)}
    | {"work by (11)": f"{row.work:.0e}"}
    for name, table in balanced.items()
    for row in table.tail(1).itertuples()
]
run.table("work", rows, "The finest level of each scheme.")

# %% [markdown]
# We can predict how the work grows as $b \to 0$. A bias $b$ needs $n \sim 1/b$ modes, and a
# sampling error of that size needs a total time of about $1/b^2$. What remains is the number of
# steps in each unit of time.
#
# | scheme | step for the bias $b$ | work |
# |---|---|---|
# | `ee`, `lie` | $\tau \sim b^2$ | $b^{-5}$ |
# | `aee` | $\tau \sim b$ | $b^{-4}$ |
# | `etd2` | $\tau \sim b^{2/3}$ | $b^{-11/3}$ |
# | `mala` | any | $b^{-3}$ |
#
# The row for `etd2` assumes the order $3/2$ that chapter 5 observes. Over our short range the work
# of every scheme grows more slowly than the table predicts. The main reason is that the library
# never uses fewer than 32 grid points, so that the grid hardly grows with $n$. For `etd2` we also
# keep the step fixed.
#
# At the right end of the figure, `ee` and `lie` have about four times the bias of the best two for
# the same work. There `etd2` and `mala` are level: the bias of `etd2` is nearly all that of the
# missing modes, so `mala` has little to remove. For a bias above about 0.004, `aee` is the
# cheapest, because we give `etd2` a shorter step than so large a bias needs. The figure counts
# work and not seconds: `mala` is written in plain NumPy, and also evaluates $V$ at each step.
#
# None of these five escapes the bias of $n$ or the $1/b^2$ of sampling. [Chapter
# 11](11_ergodic_limit.ipynb) attacks both.
#
# ## Verdict
#
# An estimate confirms a value if it lies within its error bar of it, at a confidence of 99.9%.

# %% tags=["hide-input"] jupyter={"source_hidden": true}
stderr = np.hypot(observed.stderr, predicted.stderr) / predicted.value
claims.judge(
    run, {"white": white}, Phi, distance=distance, time=times["y₁"], variance=variance,
    spread=sp.Estimate(observed.value / predicted.value, stderr, samples),
    wells=wells, found=found, truth=truth, errors=errors,
)
run.verdict()

# %% [markdown]
# ## Exercises
#
# **1.** For $f = 0$ and white noise, find the autocorrelation times of $y_1$ and of $y_1^2$ on
# paper. How long must one path be, to give the mean of $y_1^2$ with a standard error of 1%?
#
# <details>
# <summary>Solution</summary>
#
# The coefficient $y_1$ is an Ornstein-Uhlenbeck process, with $\rho(s) = e^{-\pi^2 s}$. For
# centred Gaussian variables, the correlation of the squares is the square of the correlation. So
# the times are $1/\pi^2 = 0.101$ and $1/(2\pi^2) = 0.051$. The variance of $y_1^2$ is twice the
# square of its mean, so (7) asks for $T = 2 \cdot 0.051 \cdot 2/0.01^2$, or about 2000.
#
# ```python
# mu = sp.measure(sp.Problem(f=0, q=1), n=1, tau=2**-7, T=32, burn_in=1, samples=400, scheme="aee")
# for power in (1, 2):
#     print(mu.autocorrelation_time(lambda y, power=power: y[:, 0] ** power))
# ```
#
# This prints:
#
# ```text
# 0.1001 ± 0.0016
# 0.0497 ± 0.0007
# ```
#
# </details>
#
# **2.** Use the upper bound in (5) to see the gap close for $f = 15 (u - u^3)$ as $q$ falls. Does
# it show the exponential law (9)?
#
# <details>
# <summary>Solution</summary>
#
# ```python
# for q in (1, 0.2, 0.1, 0.05):
#     variance = sp.exact.measure(sp.Problem(f="15*(u - u^3)", q=q)).spectrum(1)["value"][0]
#     print(f"q = {q}: the gap is at most {q / (2 * variance):.2f}")
# ```
#
# This prints:
#
# ```text
# q = 1: the gap is at most 3.05
# q = 0.2: the gap is at most 0.52
# q = 0.1: the gap is at most 0.23
# q = 0.05: the gap is at most 0.11
# ```
#
# The variance of $y_1$ stays near the square of its value in a well, so this bound falls only like
# $q$. The true gap falls exponentially. The test function $y_1$ is a poor choice in (4), because
# its gradient is as large in the wells as on the barrier.
#
# </details>
#
# **3.** Does `mala` cure the two wells? Try it at $q = 0.05$, first from $u_0 = 0$, and then from
# exact draws.
#
# <details>
# <summary>Solution</summary>
#
# ```python
# import warnings
#
# wells = sp.Problem(f="15*(u - u^3) + 0.05", q=0.05)
# draws = sp.exact.measure(wells).sample(400, n=16)
# window = dict(n=16, tau=2**-4, T=20, burn_in=5, samples=400, scheme="mala")
# warnings.filterwarnings("ignore", ".*not mixed")
# print("from 0:    ", sp.time_average(wells, "u(0.5) > 0", **window))
# print("from draws:", sp.time_average(wells, "u(0.5) > 0", start=draws, **window))
# ```
#
# This prints:
#
# ```text
# from 0:     0.545 ± 0.025
# from draws: 0.867 ± 0.017
# ```
#
# It does not. The Metropolis rule removes the bias of the step, but the proposals are local, and
# must still climb the barrier. From exact draws the answer agrees with the true 0.846, but only
# because the chains began in the right wells.
#
# </details>
