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
# # 8. The invariant measure, and the scheme's
#
# The paper is about two measures: the equation's [invariant
# measure](../docs/glossary.md#invariant-measure) $\nu$, and the scheme's, $\nu^n_\tau$. The other
# chapters meet them mostly through one number, the mean of $\exp(-r^2)$. But each is a law on
# functions. In this chapter we set the two side by side. What does a typical function look like
# under each, where do they differ, and how fast does the one approach the other? The paper's main
# theorem bounds the answer to the last question, and here we measure it against the true $\nu$.
#
# We use the equation of the [overview](00_overview.ipynb). The run of this chapter that is on
# record is in [figures/](../figures/08_invariant_measure.ipynb).
#
# ## A formula for white noise
#
# A particle that slides down a potential $U$ and is shaken by noise,
# $d\xi = -U'(\xi)\, dt + \sqrt{q}\, dB$, has an invariant density proportional to $\exp(-2U/q)$.
# The same is true in any number of dimensions, if the noise is equally strong in all directions.
# Our equation with [white noise](../docs/glossary.md#white-noise) is of this kind. Its drift
# $\partial_x^2 u + f(u)$ is minus the gradient of the potential
#
# $$ U(u) = \int_0^1 \left(\tfrac{1}{2} u_x^2 - V(u)\right) dx, \qquad V' = f. \tag{1} $$
#
# That is, in the coefficients of $u$, an integration by parts gives
# $-\partial U/\partial y_i = -\lambda_i y_i + F_i(y)$. So $\nu$ weights each state by
# $\exp(-2U/q)$, and is called a [Gibbs measure](../docs/glossary.md#gibbs-measure):
#
# $$ \nu(du) \propto \exp\left(\frac{2}{q} \int_0^1 V(u)\, dx\right)
#    \exp\left(-\frac{1}{q} \int_0^1 u_x^2\, dx\right) du. \tag{2} $$
#
# There is no volume $du$ on a space of functions, but the last two factors together do have a
# meaning. Cut the interval into pieces of length $h$. They then say that the increments of $u$
# from piece to piece are independent and normal, with the variance $qh/2$. That is a Brownian
# motion *in the variable $x$*, pinned to zero at both ends: a standard Brownian bridge times
# $\sqrt{q/2}$. The first factor reweights its paths, in favour of those that keep $V$ large.
#
# For trace-class noise the modes are shaken unequally, and we know of no such formula.

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import cumulative_trapezoid

import spdelib as sp
from spdelib.display.notebook import Run
from spdelib.display.style import COLOUR
from spdelib.display.tables import typeset
from spdelib.replication import sliders
from spdelib.replication.claims import measures as claims

plt.style.use("spdelib.display.book")

# %% tags=["parameters"]
n = 256  # modes of the draws and of the schemes' measures
tau = 2**-6  # step of the schemes
T = 2  # time at which a path of the scheme counts as a draw
chains_T = 50  # length of each chain of a scheme's measure
chains_burn_in = 2  # its states count from here
chains_samples = 64  # chains in each measure
levels_ns = [4, 8, 16, 32]  # modes of the levels that approach the true measure
levels_taus = [2**-4, 2**-6, 2**-8, 2**-10]  # their steps, one for each n
levels_T = 200  # length of the time averages on those levels
wells_n = 128  # modes for the two wells
wells_tau = 2**-6  # their step
wells_T = 3  # their final time
samples = 2000  # paths for the two wells
seed = 0  # fixes the noise
precision = "double"  # or "mixed", which is faster

# %%
run = Run(globals())  # checks the parameters, and reads text such as "2^-6"
settings = dict(seed=seed, precision=precision)

white = sp.Problem(f="1 + u + sin(u)", q=1, u0="sqrt(2)*sin(pi*x)")
trace = white.replace(q="i^-1.005")
noises = {"white": white, "trace": trace}
Phi = "exp(-r^2)"  # the test function


# %% [markdown]
# ## Computing with the formula
#
# On pieces of length $h$, formula (2) is a product in which each factor involves only two
# neighbouring values of $u$. So we can sum over the values one place at a time. (As $h \to 0$ that
# becomes a heat equation with a potential, by the [Feynman-Kac
# formula](../docs/glossary.md#feynman-kac-formula), which we do not need.) Put the values of $u$
# on a grid, and let the matrix
#
# $$ K(a, b) = \exp\left(\frac{h}{q} V(a) - \frac{(a - b)^2}{q h} + \frac{h}{q} V(b)\right)
#    \tag{3} $$
#
# be the weight of a piece over which $u$ goes from $a$ to $b$. Applying $K$ again and again to a
# spike at $u = 0$ gives $w_x(u)$, the total weight of all ways to go from 0 at the left end to the
# value $u$ at $x$. The way on to the right end has the weight $w_{1 - x}(u)$. So
#
# $$ \text{the density of } u(x) \text{ is proportional to } w_x(u)\, w_{1 - x}(u). \tag{4} $$
#
# This takes no modes, no time steps and no sampling, and it holds for the nonlinear equation.
# `sp.exact.measure` does the same, and also extrapolates in $h$. It returns $\nu$ as an object
# that we can ask for means, densities and draws.

# %%
u, h, q = np.linspace(-3, 3, 601), 1 / 200, white.noise_variances(1)[0]
V = cumulative_trapezoid(white.f(u), u, initial=0)
K = np.exp(h / q * (V[:, None] + V) - (u[:, None] - u) ** 2 / (q * h))
w = np.linalg.matrix_power(K / K.sum(axis=1).max(), 100)[300]  # from u = 0, over half the interval

nu = sp.exact.measure(white)
by_hand, library = np.average(u, weights=w * w), nu.expectation("u(0.5)").value
print(f"the mean of u(1/2) is {by_hand:.4f} by hand, and {library:.4f} by exact.measure")

# %% [markdown]
# ## Draws
#
# The same weights let us *draw* from $\nu$ with no time stepping. We call such draws exact, as
# their only error is that of the grids in $x$ and $u$, which the library refines until it is
# negligible. Begin with $u = 0$ at the left end. Given the value $a$ at $x$, draw the value $b$ at
# $x + h$ with a probability proportional to $K(a, b)\, w_{1 - x - h}(b)$. `nu.sample` does that,
# and keeps the first $n$ modes of each draw.
#
# To draw from $\nu^n_\tau$ we run the scheme. It forgets its initial condition like
# $e^{-7.87\, t}$, so its state at a time of 2 or so will do. (The first axis of `values` is time,
# so `[-1]` takes the last state.)

# %%
x = np.linspace(0, 1, 401)
draws = {
    r"the equation's $\nu$": nu.sample(3, n=n, seed=seed),
    rf"ee's $\nu^n_\tau$, at τ = {typeset(tau)}": sp.simulate(white, n, tau, T, 3, **settings),
}

figure, axes = plt.subplots(1, 2, figsize=(9, 3.2), sharey=True)
for ax, title, colour in zip(axes, draws, ("black", COLOUR["ee"]), strict=True):
    for one, shade in zip(draws[title].values(x)[-1], (1, 0.6, 0.3), strict=True):
        ax.plot(x, one, "-", color=colour, alpha=shade, linewidth=0.9)
    ax.set(title=title, xlabel="$x$", ylabel="$u$")
run.figure("draws", figure, "Three draws from each measure. The scheme's are far too smooth.")

# %% [markdown]
# A draw from $\nu$ is as rough as a Brownian path: continuous, and nowhere differentiable. Ours
# are so down to the scale $1/n$. The scheme's draws have the same $n$ modes, but at this step only
# the first three or four are left in them.
#
# ## Profiles and densities
#
# Three draws are an anecdote. `sp.measure` runs many independent paths of a scheme, or *chains*,
# and keeps their states after a [burn-in](../docs/glossary.md#burn-in). It returns an object that
# answers the same questions as `nu`. Its answers have error bars, from the spread between the
# chains.
#
# We take the paper's scheme `ee`, its rival `lie` of [chapter 4](04_ee_vs_lie.ipynb), and the more
# accurate `etd2` of [chapter 5](05_higher_order.ipynb#The-five-schemes), all at one step. A
# *profile* is a statistic of $u(x)$ as a function of $x$, such as its mean or its variance.
# `covariance` pairs its two arguments point by point, so `covariance(x, x)` is the variance.

# %%
chains = dict(T=chains_T, burn_in=chains_burn_in, samples=chains_samples, **settings)
mu = {name: sp.measure(white, n, tau, scheme=name, **chains) for name in ("ee", "lie", "etd2")}
x, exact_line = np.linspace(0, 1, 41), dict(color="black", linestyle="--", label="the equation")

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4))
for name, m in mu.items():
    sp.plot_band(m.profile(x), ax=left, label=name, linestyle="-")
    sp.plot_band(m.covariance(x, x), ax=right, label=name, linestyle="-")
sp.plot_band(nu.profile(x), ax=left, **exact_line).set_ylabel("mean of $u(x)$")
sp.plot_band(nu.covariance(x, x), ax=right, **exact_line).set_ylabel("variance of $u(x)$")
right.get_legend().remove()
run.figure("pointwise", figure, "The means are close, but ee and lie lose variance.")

# %% [markdown]
# For $f = 0$ the mean would be zero, and the variance that of the scaled bridge, $x (1 - x)/2$.
# Our $f$ is positive at zero, which lifts the mean to about 0.16 in the middle. It is also
# increasing, which weakens the pull back to zero, and raises the variance there from 0.125 to
# about 0.15.
#
# `lie` and `etd2` have the right mean, within their error bands, and that of `ee` is about 8% low.
# The variance is a harder test: `ee` loses over a quarter of the variance in the middle, and more
# towards the boundary; `lie` loses a little over half as much. The curves of `etd2` follow the
# exact ones. Neighbouring points come from the same chains, so they stray together.
#
# The whole law of one value, $u(1/2)$, tells the same story.

# %%
edges = np.linspace(-1.2, 1.5, 46)

figure, ax = plt.subplots(figsize=(6.4, 3.4))
for name, m in mu.items():
    sp.plot_band(m.density("u(0.5)", edges), ax=ax, label=name, linestyle="-")
sp.plot_band(nu.density("u(0.5)", edges), ax=ax, **exact_line).set_xlabel("$u(1/2)$")
run.figure("density", figure, "The density of u(1/2) is too narrow under ee and lie.")

# %% [markdown]
# The exact density is close to a Gaussian, because $f$ is close to affine over this range. That is
# why the [closed form](../docs/glossary.md#closed-form) for the tangent $f = 1 + 2u$ predicts the
# paper's experiments so well.
#
# ## Spectra
#
# Where did the variance go? The *spectrum* of a measure is the variance of each coefficient $y_i$.
# Under $\nu$ it is about $1/(2 \lambda_i)$, which falls like $i^{-2}$.

# %%
figure, ax = plt.subplots()
for name, m in mu.items():
    sp.plot_band(m.spectrum(), ax=ax, label=name, linestyle="-")
sp.plot_band(nu.spectrum(n), ax=ax, **exact_line).set(xlabel="mode $i$", ylim=(1e-8, 0.2))
run.figure("spectra", figure, "Both Euler schemes drain the high modes, and ee does so abruptly.")

# %% [markdown]
# The scheme `ee` all but loses the modes with $\lambda_i \tau > 3$. Under `lie` the spectrum falls
# like $i^{-4}$, and under `etd2` it is the equation's. [Chapter
# 4](04_ee_vs_lie.ipynb#A-check-by-hand) derives the first two by hand.
#
# However many modes we take, a draw from `ee` or `lie` has a derivative with a finite mean square,
# while a draw from $\nu$ has none. So one look at the roughness tells the scheme's measure from
# $\nu$ with certainty, at any step. This is why the paper's theorem is for smooth test functions,
# which hardly feel the high modes. It would be false for a $\Phi$ that is merely bounded, such as
# the one that is 1 if $\int u_x^2\, dx$ is finite, and 0 otherwise.
#
# In JupyterLab, the sliders below draw the spectrum of the closed form for any step and scheme.

# %%
def spectrum(tau, scheme):
    tangent, i = white.replace(f="1 + 2*u"), np.arange(1, n + 1)
    figure, ax = plt.subplots()
    kept = sp.exact.law(tangent, n, tau, scheme=scheme).variance
    ax.loglog(i, kept, color=COLOUR[scheme], label=scheme)
    ax.loglog(i, sp.exact.law(tangent, n).variance, **exact_line)
    ax.set(xlabel="mode $i$", ylabel="variance", ylim=(1e-8, 0.2)), ax.legend()
    return figure


sliders.vary(spectrum, {"scheme": "ee"}, tau=2.0 ** -np.arange(20, 2, -1), scheme=list(mu))

# %% [markdown]
# ## The main theorem, measured
#
# The paper's Corollary 4.13 says that, for a test function with two bounded derivatives,
#
# $$ \left| \int \Phi \, d\nu - \int \Phi \, d\nu^n_\tau \right|
#    \le C \left(\lambda_n^{-\beta + \epsilon} + \tau^{\beta - \epsilon}\right). \tag{5} $$
#
# It asks for no relation between $n$ and $\tau$. But its two terms balance if $\lambda_n \tau$ is
# constant, that is, if we double $n$ whenever we divide $\tau$ by 4. We call a pair $(n, \tau)$ a
# [level](../docs/glossary.md#level). First we watch the measure of `ee` approach $\nu$ along such
# levels.

# %%
levels = list(zip(levels_ns, levels_taus, strict=True))
shades = plt.cm.Greens(np.linspace(0.4, 0.95, len(levels)))

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4))
for (modes, step), shade in zip(levels, shades, strict=True):
    m, look = sp.measure(white, modes, step, **chains), dict(color=shade, linestyle="-")
    label = f"n = {modes}, τ = {typeset(step)}"
    sp.plot_band(m.density("u(0.5)", edges), ax=left, label=label, **look)
    sp.plot_band(m.covariance(x, x), ax=right, label=label, **look)
sp.plot_band(nu.density("u(0.5)", edges), ax=left, **exact_line).set_xlabel("$u(1/2)$")
sp.plot_band(nu.covariance(x, x), ax=right, **exact_line).set_ylabel("variance of $u(x)$")
left.get_legend().remove(), right.legend(loc="center left", bbox_to_anchor=(1, 0.5))
run.figure("approach", figure, "As n and τ are refined, the scheme's measure nears the equation's.")

# %% [markdown]
# Each level closes about half of the gap that is left, which is the order $1/2$ in $\tau$. To put
# a number on it, `sp.invariant_errors` finds the mean of $\Phi$ on each level by a long time
# average, and subtracts the true mean. For white noise that comes from (2). For trace-class noise
# it comes from `sp.ergodic_limit`, whose uncertainty joins the error bars.
#
# Chapters 2 and 3 measured each term of (5) by itself, against a finer run of the same scheme.
# Here there is no such reference, and so none of its bias. For contrast, we also refine $\tau$
# alone, with two modes throughout.

# %%
window = dict(T=levels_T, burn_in=chains_burn_in, samples=chains_samples, **settings)
errors = {k: sp.invariant_errors(noises[k], Phi, levels_ns, levels_taus, **window) for k in noises}
tau_alone = sp.invariant_errors(white, Phi, 2, levels_taus, **window)

ax = sp.plot_errors(errors, slope=[1 / 2, 1], x="tau", label="n grows")
sp.plot_errors(tau_alone, x="tau", ax=ax, label="white, n = 2", linestyle=":", mfc="white")
run.figure("corollary", ax.figure, "The error falls to zero only if both n and τ are refined.")
rows = [
    {"noise": k, "n": e.n, "τ": e.tau, "error": sp.Estimate(e.error, e.stderr, chains_samples)}
    for k in noises
    for e in errors[k].itertuples()
]
run.table("corollary", rows, "The mean of exp(-r²) under the measure of ee, minus the true mean.")
for noise, table in errors.items():
    print(f"{noise}: order {sp.fit_order(table, default='not defined')} in τ")

# %% [markdown]
# With white noise the error has about the order $1/2$ that (5) allows. With trace-class noise it
# falls faster, but at these steps its slope is only about $3/4$, clearly below 1. The longest step
# is far from small, and the logarithm of [chapter
# 3](03_temporal_order.ipynb#The-reference-has-an-error-too) flattens the rest. This does not
# contradict (5), since an error of the size $\tau \log(1/\tau)$ is below $C \tau^{1 - \epsilon}$
# for every $\epsilon > 0$, with a $C$ that depends on $\epsilon$. Along such levels, the closed
# form has the slope 0.69 from $\tau = 2^{-4}$ to $2^{-6}$, then 0.81 and 0.85, and still only 0.93
# at $\tau = 2^{-20}$.
#
# On these levels the step has already wiped out the modes above $n$, so the whole error is that of
# $\tau$, and more modes would not lower it. The first term of (5) shows when $n$ is too small for
# the step: with two modes throughout, the error levels off near 0.02, which is the error in space
# that this term bounds.
#
# ## Two wells
#
# The Allen-Cahn reaction $f = 15 (u - u^3)$ of [chapter 7](07_your_own_equation.ipynb) makes
# $u = 0$ unstable, and $\nu$ is then far from Gaussian. Formula (2) still holds, and so do the
# exact draws. Beside the exact density we put the final states of many paths of `etd2`. They begin
# at zero, so that by symmetry both wells fill equally, and no path has to cross between them.

# %%
wells, x, edges = {}, np.linspace(0, 1, 401), np.linspace(-1.6, 1.6, 41)
level = dict(n=wells_n, tau=wells_tau, T=wells_T, samples=samples, **settings)

figure, axes = plt.subplots(2, 2, figsize=(9, 5.4))
for (left, right), strength in zip(axes, (1, 0.2), strict=True):
    problem = sp.Problem(f="15*(u - u^3)", q=strength)
    exact, wells[strength] = sp.exact.measure(problem), sp.simulate(problem, scheme="etd2", **level)
    six = exact.sample(6, n=wells_n, seed=seed).values(x)[-1]
    left.plot(x, six.T, "-", color="black", alpha=0.6, linewidth=0.8)
    left.set(title=f"$q = {strength}$: six exact draws", xlabel="$x$", ylabel="$u$")
    middle = wells[strength].values(0.5)[-1]
    right.hist(middle, edges, density=True, color=COLOUR["etd2"], alpha=0.4, label="etd2")
    sp.plot_band(exact.density("u(0.5)", edges), ax=right, **exact_line).set_xlabel("$u(1/2)$")
    right.set_ylim(0, 1.3 * right.get_ylim()[1]), right.legend(loc="upper center", ncols=2)
run.figure("wells", figure, "With less noise, the two wells separate.")

# %% [markdown]
# With $q = 1$ the noise blurs the two wells, and leaves only a shallow dip between them. With a
# fifth of it they separate, and most draws keep one sign except near the boundary. The paper's
# theorems do not cover this $f$, but $\nu$ is still the only invariant measure, since the noise
# can carry a path anywhere. However, a single path now needs a long time to see all of it.
# [Chapter 12](12_mixing.ipynb#Two-wells) shows what that does to a time average.
#
# ## Verdict
#
# A curve is confirmed if every sampled point lies within its error bar, at a confidence of 99.9%
# for the whole curve. The test takes ten points of each profile, 20 bins of each density apart
# from nearly empty ones, and up to 14 modes of each spectrum. So it confirms shapes, and not
# digits. An order is confirmed if the slope is within 10% of it, allowing for the error bar, and
# is "only near" if the slope is within 0.25. It is "inconclusive" if the slope lies just beyond
# that band, within its error bar.

# %% tags=["hide-input"] jupyter={"source_hidden": true}
claims.judge(run, noises, Phi, mu=mu, errors=errors, wells=wells)
run.verdict()

# %% [markdown]
# ## Exercises
#
# **1.** For a constant $f = c$ and white noise, find the mean and the variance of $u(1/2)$ on
# paper.
#
# <details>
# <summary>Solution</summary>
#
# The equation is linear, so its mean is the state of rest, with $u_{xx} + c = 0$. That is
# $c\, x (1 - x)/2$, or $c/8$ in the middle. What is left is the scaled bridge, whose variance
# there is $1/8$ for any $c$.
#
# ```python
# constant = sp.Problem(f=4, q=1)
# first, second = (sp.exact.gibbs(constant, text) for text in ("u(0.5)", "u(0.5)^2"))
# print(f"mean {first:.6f}, variance {second - first**2:.6f}")
# ```
#
# This prints:
#
# ```text
# mean 0.500000, variance 0.125000
# ```
#
# </details>
#
# **2.** The *quadratic variation* of a function is the sum of its squared increments over a fine
# grid. It is $q/2$ for a draw from $\nu$, and tends to 0 for a smooth function. Measure it on 100
# pieces for draws from `etd2` and from `ee`, with 2048 modes.
#
# <details>
# <summary>Solution</summary>
#
# ```python
# for name in ("etd2", "ee"):
#     paths = sp.simulate(white, n=2048, tau=2**-6, T=1, samples=20, scheme=name)
#     increments = np.diff(paths.values(np.linspace(0, 1, 101))[-1])
#     print(f"{name}: {sp.Estimate.of((increments**2).sum(axis=1))}")
# ```
#
# This prints:
#
# ```text
# etd2: 0.503 ± 0.013
# ee: 0.0085 ± 0.0024
# ```
#
# The reweighting by $V$ does not change the roughness, so `etd2` gives about the bridge's $1/2$.
# By this test function, `ee` is wrong by nearly everything, although its mean of $\exp(-r^2)$ is
# off by only 4%.
#
# </details>
#
# **3.** Under the invariant measure, diffusion must remove energy just as fast as the noise feeds
# it in. Use this to find the long-run mean of $\int u_x^2\, dx$ for $f = 0$ and $q_i = i^{-2}$,
# and check it by a time average.
#
# <details>
# <summary>Solution</summary>
#
# By Itô's formula, the noise adds to $E\, r^2$ at the rate $\sum_i q_i$, and diffusion takes away
# twice the mean of $\int u_x^2\, dx = \sum_i \lambda_i y_i^2$. So that mean is
# $\frac{1}{2} \sum_i i^{-2} = \pi^2/12 = 0.822$. The modes above 200 hold 0.0025 of that.
#
# ```python
# smooth = sp.Problem(f=0, q="i^-2")
# print(sp.time_average(smooth, "integral(u_x^2)", n=200, T=10, burn_in=1, scheme="aee"))
# ```
#
# This prints:
#
# ```text
# 0.810 ± 0.007
# ```
#
# So the draws have a derivative with a finite mean square just when the noise is of trace class.
#
# </details>
