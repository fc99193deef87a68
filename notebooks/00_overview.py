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
# # Overview: the equation, the scheme and the limit
#
# Left to itself, a stochastic heat equation forgets its initial condition. Its solution never
# comes to rest, because the noise keeps stirring it, but its *statistics* do: the probability law
# of the solution settles to a limit $\nu$, called the [invariant
# measure](../docs/glossary.md#invariant-measure). Long-run averages of the solution are means
# under $\nu$. How closely can a computer find such a mean, and how can we tell?
#
# This book answers with one paper, one scheme and many experiments. The paper is by Ziheng Chen,
# Siqing Gan and Xiaojie Wang, [*A full-discrete exponential Euler approximation of the invariant
# measure for parabolic stochastic partial differential
# equations*](../docs/references.md#chen2020). You need not have read it. We assume that you know
# Fourier series, Brownian motion, Itô's formula and a little NumPy; [Higham
# (2001)](../docs/references.md#higham2001) is a short way in. Other terms are explained where they
# first appear, and again in the [glossary](../docs/glossary.md).
#
# The paper's example is a stochastic partial differential equation (SPDE) for a function $u(t, x)$
# on the unit interval:
#
# $$ du = \left(\partial_x^2 u + 1 + u + \sin u\right) dt + dW^Q, \qquad u(t, 0) = u(t, 1) = 0.
#    \tag{1} $$
#
# Three things compete in it. Diffusion pulls $u$ towards zero, the reaction
# $f(u) = 1 + u + \sin u$ pushes it away, and the noise $W^Q$ shakes it. In this chapter we turn
# the equation into a system of ordinary ones, write the paper's scheme in a dozen lines, and find
# that its long-run average misses the true one by far more than its error bar. The rest of the
# book is about that gap.
#
# Every chapter begins with the same three cells. The first loads the library `spdelib`, the second
# holds the parameters that you may change, and the third states the equation. The object `run`
# shows tables and figures and saves them, and `claims` judges the results at the end. The
# simulations and the exact values come from the calls that begin with `sp.`, and a cell works out
# anything else in plain NumPy. You can copy both into a script of your own.

# %%
import inspect

import matplotlib.pyplot as plt
import numpy as np
from IPython.display import Markdown

import spdelib as sp
from spdelib import core
from spdelib.display.notebook import Run
from spdelib.display.plots import one_scale
from spdelib.display.times import whole
from spdelib.replication import paper
from spdelib.replication.claims import overview as claims

plt.style.use("spdelib.display.book")

# %% tags=["parameters"]
n = 100  # modes
tau = 2**-10  # step
T = 20  # final time of the time averages
burn_in = 1  # time averages start here
tol = 1e-4  # half-width of the 95% interval for the limit
samples = 100  # paths in a time average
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
# ## The equation, mode by mode
#
# The functions $e_i(x) = \sqrt{2} \sin(i \pi x)$ vanish on the boundary and are orthonormal. They
# are also eigenfunctions of the diffusion: $-\partial_x^2 e_i = \lambda_i e_i$, with
# $\lambda_i = \pi^2 i^2$. We call them [modes](../docs/glossary.md#mode), and write
# $u = \sum_i y_i e_i$. The noise is built from the same modes, with independent Brownian motions
# $B_i$ and strengths $q_i$:
#
# $$ W^Q(t, x) = \sum_i \sqrt{q_i}\, B_i(t)\, e_i(x). $$
#
# Put both series into (1), and let $F_i(y) = \int_0^1 f(u)\, e_i\, dx$ be the coefficients of the
# reaction. The SPDE becomes an infinite system of ordinary stochastic differential equations,
#
# $$ dy_i = \left(-\lambda_i y_i + F_i(y)\right) dt + \sqrt{q_i}\, dB_i, \tag{2} $$
#
# in which only $F$ couples one mode to another. We use the paper's two noises throughout. [White
# noise](../docs/glossary.md#white-noise) has $q_i = 1$, and shakes every mode equally hard.
# [Trace-class noise](../docs/glossary.md#trace-class-noise) has a finite sum of the $q_i$; the
# paper takes $q_i = i^{-1.005}$, for which that sum only just converges. Code and figures shorten
# its name to "trace".
#
# Without $F$, each line of (2) would be a linear equation by itself, whose solution is called an
# Ornstein-Uhlenbeck process. By Itô's formula, $E\, y_i^2$ then changes at the rate
# $q_i - 2 \lambda_i E\, y_i^2$, where $E$ is the mean over the noise. So the mode forgets its
# initial value in a time of about $1/\lambda_i$, and settles at a normal law with the variance
#
# $$ \operatorname{Var} y_i = \frac{q_i}{2 \lambda_i}. \tag{3} $$
#
# High modes are thus small and fast, and $F$ hardly moves them. Keep (3) in mind, because it
# explains nearly every result in the book.
#
# Here is one path for each noise. Both start from $e_1$, and the same seed gives them the same
# normal numbers. The library never rounds a time, so `whole` moves the two times up to whole
# numbers of steps, in case you choose a step that does not divide them.

# %%
window = dict(T=whole(2, tau), save_every=whole(2**-8, tau))

figure, axes = plt.subplots(1, 2, figsize=(9, 3.3))
for ax, (noise, problem) in zip(axes, noises.items(), strict=True):
    sp.simulate(problem, n=n, tau=tau, samples=1, seed=seed, **window).plot(ax)
    ax.set_title(f"{noise} noise")
one_scale(axes)
run.figure("paths", figure, "One path for each noise, over time and space. The colour is u.")


# %% [markdown]
# The bright initial condition has faded by $t \approx 0.3$. From then on the large features of the
# two pictures agree, because $q_1 = 1$ for both noises, while white noise adds more fine grain.
# Neither path settles down. Bright and dark spells keep coming, but their probabilities no longer
# change with time.
#
# > **Definition.** A probability measure $\nu$ on the states is *invariant* if a solution whose
# > initial condition is drawn from $\nu$ has the law $\nu$ at every later time.
#
# ## The scheme in a dozen lines
#
# A computer needs two approximations. The first keeps only the modes $i \le n$, and is called the
# [spectral Galerkin method](../docs/glossary.md#spectral-galerkin-method). The second advances
# time in steps of length $\tau$.
#
# The obvious step is Euler's, $y_i \leftarrow (1 - \lambda_i \tau)\, y_i + \ldots$, but it blows
# up unless $\tau < 2/\lambda_n$. For $n = 100$ that asks for some 50,000 steps in each unit of
# time. The paper's scheme avoids this. It first adds the reaction and the noise of a whole step,
# and then lets the diffusion act *exactly* for a time $\tau$. With $z_i$ standard normal, this
# [exponential Euler](../docs/glossary.md#exponential-euler) step is
#
# $$ y_i \leftarrow e^{-\lambda_i \tau} \left(y_i + \tau F_i(y) + \sqrt{q_i \tau}\, z_i\right).
#    \tag{4} $$
#
# The library calls it `ee`. To find $F$ we sum the modes on a grid, apply $f$ there, and integrate
# against each $e_i$ by the midpoint rule. Each row of `y` is one independent path, or *sample*.

# %%
def exponential_euler(f, rng, n=16, tau=2**-6, T=1, samples=4000, q=1):
    i, x = np.arange(1, n + 1), (np.arange(4 * n) + 0.5) / (4 * n)
    lam = (np.pi * i) ** 2
    e = np.sqrt(2) * np.sin(np.pi * np.outer(i, x))  # shape (n, points)
    y = np.tile(1.0 * (i == 1), (samples, 1))  # shape (samples, n); u0 is e_1
    for _ in range(round(T / tau)):
        F = f(y @ e) @ e.T / len(x)
        dW = np.sqrt(q * tau) * rng.standard_normal(y.shape)
        y = np.exp(-lam * tau) * (y + tau * F + dW)
    return np.exp(-(y**2).sum(axis=1))  # exp(-r^2), for each sample


# %% [markdown]
# A law on functions is too large to print, so we look at it through a [test
# function](../docs/glossary.md#test-function) $\Phi$, which turns a state into one number. The
# paper's is $\Phi = \exp(-r^2)$, where $r$ is the $L^2$ norm of $u$:
#
# $$ r^2 = \int_0^1 u^2\, dx = \sum_i y_i^2. \tag{5} $$
#
# We call $r^2$ the *energy*. The more energy a state has, the smaller is $\Phi$. Unless we say
# otherwise, this is our test function too, and $E\, \Phi$ is its mean over the noise.
#
# A new program deserves a check, and we make two. For the $f$ of the third cell it should agree
# with the library, which draws other random numbers. The second check needs no random numbers at
# all. Near zero the paper's $f$ is close to its tangent $1 + 2u$, and for such an *affine* $f$
# each mode follows a linear recursion. The scheme's law is then Gaussian, and `sp.exact.law` gives
# its means and variances by formula. We call that the [closed
# form](../docs/glossary.md#closed-form), and it will be our yardstick in most chapters.

# %%
rng, small = np.random.default_rng(seed), dict(n=16, tau=2**-6, T=1)
example = sp.Problem(f=white.f.text, q=1, u0=[1])  # a list gives the first coefficients of u0

by_hand = sp.Estimate.of(exponential_euler(example.f, rng))
library = sp.expectation(example, "exp(-r^2)", samples=4000, seed=seed, **small)

affine = sp.Estimate.of(exponential_euler(lambda u: 1 + 2 * u, rng))
law = sp.exact.law(example.replace(f="1 + 2*u"), **small).expectation("exp(-r^2)")

rows = [
    {"f": example.f.text, "by hand": by_hand, "beside": "sp.expectation", "which gives": library},
    {"f": "1 + 2*u", "by hand": affine, "beside": "sp.exact.law", "which gives": round(law, 6)},
]
run.table("by_hand", rows, "The mean of exp(-r²) at T = 1 under the scheme, for white noise.")

# %% [markdown]
# A mean over random samples is itself random, and the number after ± is its [standard
# error](../docs/glossary.md#standard-error): the standard deviation of the samples, divided by the
# square root of their number. So the two values in a row should differ by no more than two or
# three standard errors, and the verdict at the end of the chapter tests that. Throughout the book
# ± means one standard error unless it is marked 95%, and bars and bands in figures span two
# standard errors each way unless they are labelled otherwise.
#
# ## The library's own step and loop
#
# The heart of the library is hardly longer. The package `spdelib.core` holds the paper's whole
# method, on NumPy and SciPy alone, and the rest of `spdelib` is built on it. The next cell prints
# three of its functions as they stand in the source. They write our step (4) as
# `decay * y + gain * F + spread * sqrt(q) * z`. The first function gives those three weights, and
# the second takes a step with them. Their comments use the paper's notation and its numbers, such
# as (4.1): $E_n(\tau)$ is the factor $e^{-\lambda_i \tau}$, and $P_n$ keeps $n$ modes.

# %%
parts = [core.schemes.exponential_euler, core.schemes.step, core.loop.run]
Markdown("```python\n" + "\n\n".join(map(inspect.getsource, parts)) + "```")

# %% [markdown]
# The third function is the loop over time. It does one thing that our dozen lines do not: it
# advances several *steppers*, each with its own $n$ and $\tau$, on the same noise. Here `step`
# counts the shortest steps. A stepper whose own step is `stride` times as long waits for its turn,
# and then takes the sum of the normal numbers that it has missed, which `sums` has collected. That
# is how chapters 2 to 4 measure errors. An *observer* records something along the way, such as the
# running sum for a time average.
#
# The core takes plain functions and arrays. Here it computes one cell of the paper's Table 1: the
# average of $\exp(-r^2)$ over $0 \le t \le 20$, for white noise and the initial condition $e_1$.

# %%
def exp_of_energy(y):  # y has a row of coefficients for each sample
    return np.exp(-(y**2).sum(axis=1))


cell = sp.Estimate(*core.time_average(
    example.f, np.ones(100), exp_of_energy, n=100, tau=2**-6, T=20, u0=[1], samples=100, seed=seed
), samples=100)
rows = [{"the core": cell, "the paper's Table 1": paper.TABLE1["white", 20, "u0²"]}]
run.table("core", rows, "The average of exp(-r²) up to T = 20, with n = 100 and τ = 2^-6.")

# %% [markdown]
# The paper's value comes from 100 paths too, so it has about the same standard error as ours. What
# the rest of the library adds to the core is speed, checks, formulas as text, and other equations.
#
# ## What the paper proves
#
# The paper shows that the scheme, like the equation, has exactly one invariant measure, which we
# call $\nu^n_\tau$. It then bounds the gap between the two measures. For a $\Phi$ with two bounded
# derivatives, a step that is not too long and any $\epsilon > 0$, its Corollary 4.13 is
#
# $$ \left| \int \Phi \, d\nu - \int \Phi \, d\nu^n_\tau \right|
#    \le C \left(\lambda_n^{-\beta + \epsilon} + \tau^{\beta - \epsilon}\right). \tag{6} $$
#
# Here $\beta$ measures how smooth the noise is. It is 1 for trace-class noise, and any number
# below $1/2$ for white noise. An error that falls like $\tau^p$ or $n^{-p}$ is said to have the
# [order](../docs/glossary.md#order) $p$. As $\lambda_n$ grows like $n^2$, the orders are $2\beta$
# in $n$ and $\beta$ in $\tau$, less an $\epsilon$ that we may take as small as we like.
#
# Why these orders? Here is our own rough argument. A mode that is missing takes its variance (3)
# out of the energy. For white noise, the modes above $n$ add up to about $1/(2 \pi^2 n)$, which is
# order 1 in $n$. The step truncates the series too: the factor $e^{-\lambda_i \tau}$ takes most of
# the variance from the modes with $\lambda_i \tau > 1$, which are those above
# $i \approx 1/(\pi \sqrt{\tau})$. Put that number for $n$, and the order in $\tau$ is $1/2$.
#
# The [next chapter](00b_theory.ipynb) states the theorems in full, and shows how they are proved.
# Their main assumption is that diffusion beats the reaction even in the slowest mode: the largest
# value of $f'$, called $L_F$, must be below $\lambda_1 = \pi^2$. They also need $|f'|$ to be
# bounded, which rules out a cubic. A `Problem` examines the assumptions as far as it can. We show
# its main findings here, and `print(white.assumptions())` gives them all.

# %%
rows = []
for noise, problem in noises.items():
    report = problem.assumptions()
    rows += [{
        "noise": noise, "β up to": round(report.beta, 3), "L_F": round(report.L_F, 3),
        "longest step": round(report.step_bound, 3), "all that were examined hold": report.hold,
    }]
run.table("assumptions", rows, "The paper's assumptions, for its example.")

# %% [markdown]
# The paper states that its example meets all the assumptions. The library finds $L_F$ by trying
# values of $u$, so we confirm it by hand: $f' = 1 + \cos u$ lies between 0 and 2. The longest step
# that the theorems allow is far above any that the paper uses.
#
# ## The limit
#
# > **Definition.** A process with the invariant measure $\nu$ is
# > [ergodic](../docs/glossary.md#ergodic) if, for every test function, its time average tends to
# > the mean under $\nu$:
#
# $$ \frac{1}{T} \int_0^T \Phi(u(t))\, dt \to \int \Phi\, d\nu \qquad (T \to \infty). \tag{7} $$
#
# That makes the limit computable. We leave out a first stretch of time, the
# [burn-in](../docs/glossary.md#burn-in), and average over the rest of each path. But the paths are
# those of the scheme, so we find the mean under $\nu^n_\tau$. Its difference from the mean under
# $\nu$ is the [bias](../docs/glossary.md#bias), whose size (6) bounds. The bias stays however long
# we run, and no error bar shows it.
#
# Two references let us see the bias. With white noise there is a formula for $\nu$, which [chapter
# 8](08_invariant_measure.ipynb) explains, and `sp.exact.gibbs` evaluates it to about ten digits.
# For either noise, `sp.ergodic_limit` estimates the limit with an interval that allows for the
# biases, as far as it can measure them; that is the subject of [chapter
# 11](11_ergodic_limit.ipynb).

# %%
truth = sp.exact.gibbs(white, Phi)

rows, limits = [], {}
for noise, problem in noises.items():
    limits[noise] = sp.ergodic_limit(problem, Phi, tol=tol, seed=seed, precision=precision)
    average = sp.time_average(problem, Phi, n=n, tau=tau, T=T, burn_in=burn_in, **sampling)
    exact = round(truth, 9) if noise == "white" else None
    rows += [{"noise": noise, "exact": exact, "ergodic_limit": limits[noise], "scheme": average}]
run.table("limit", rows, "The equation's long-run mean of exp(-r²), and the scheme's time average.")

# %% [markdown]
# The scheme damps the high modes too strongly, so it has too little energy, and its mean of
# $\exp(-r^2)$ lies too high. For white noise the gap is about 0.008, more than ten standard
# errors, although we took a thousand steps in each unit of time. At order $1/2$, one more correct
# digit would take a hundred times as many. For trace-class noise, at order 1, the gap is about a
# fifth as large, and this run can barely tell it from zero. Outside the theory chapter, which
# follows the paper, an error with a sign is always the scheme's mean minus the true mean. So here
# it is positive.
#
# ## Verdict
#
# Each chapter ends by judging its claims, and says whose each one is: the paper's, another
# author's or ours. A claim links to its table or figure. The verdicts are computed from the
# results above by [fixed rules](../docs/method.md#error-bars-and-verdicts), so they can change
# when you change the parameters; the prose describes the values that the chapter came with. A
# claim is made for one equation and test function. If you edit those in the third cell, its
# verdict is "not comparable". The run of this chapter that is on record is in
# [figures/](../figures/00_overview.ipynb).

# %% tags=["hide-input"] jupyter={"source_hidden": true}
claims.judge(
    run, noises, Phi,
    nonlinear=(by_hand, library), affine=(affine, law), limit=limits["white"], truth=truth,
    cell=cell,
)
run.verdict()

# %% [markdown]
# ## The rest of the book
#
# The theory comes next. Chapters 1 to 4 then repeat the paper's experiments, most of which
# reproduce. When we speak of a *printed* number, we mean one that is printed in the paper. The
# later chapters go beyond the paper. They all use chapter 5; read 7 before 8 and 11, and 8
# before 12.
#
# | chapter | question |
# |---|---|
# | [Theory](00b_theory.ipynb) | Why does the scheme work? |
# | [1. Ergodicity](01_ergodicity.ipynb) | Is the initial condition forgotten? Tables 1 to 3. |
# | [2. Space](02_spatial_order.ipynb) | Is the order in space $2\beta$? Figure 1a. |
# | [3. Time](03_temporal_order.ipynb) | Is the order in time $\beta$? Figure 1b. |
# | [4. A rival](04_ee_vs_lie.ipynb) | Does it beat linear implicit Euler? Table 4. |
# | [5. Higher order](05_higher_order.ipynb) | Which schemes do better? |
# | [6. Dimensions](06_two_and_three_dimensions.ipynb) | And on a square or a cube? |
# | [7. Your equation](07_your_own_equation.ipynb) | What is your equation's limit? |
# | [8. The measure](08_invariant_measure.ipynb) | How near is $\nu^n_\tau$ to $\nu$? |
# | [9. Your scheme](09_your_own_scheme.ipynb) | How good is your scheme? |
# | [10. Gallery](10_gallery.ipynb) | Which other equations can it run? |
# | [11. The limit](11_ergodic_limit.ipynb) | What is the quickest way to the limit? |
# | [12. Mixing](12_mixing.ipynb) | How long must a run be, and when does none suffice? |
#
# ## Exercises
#
# The code of a solution runs in a new cell, once you have run the first three cells of its
# chapter.
#
# **1.** For $f = 0$ and white noise, find the long-run mean of the energy $r^2$ on paper. How many
# modes hold 99% of it?
#
# <details>
# <summary>Solution</summary>
#
# The variances add up to $\sum_i 1/(2 \pi^2 i^2) = 1/12$. Those above $n$ hold about
# $1/(2 \pi^2 n)$, which is 1% of the whole for $n \approx 600/\pi^2$, or 61 modes.
#
# ```python
# free = sp.Problem(f=0, q=1)
# for modes in (10, 61, None):  # None means all of them
#     print(modes, f"{12 * sp.exact.law(free, n=modes).expectation('r^2'):.4f}")
# ```
#
# This prints:
#
# ```text
# 10 0.9421
# 61 0.9901
# None 1.0000
# ```
#
# </details>
#
# **2.** The paper's Table 1 uses $\tau = 2^{-6}$. Predict the bias at that step from the 0.008
# that we found at $2^{-10}$, and then measure it.
#
# <details>
# <summary>Solution</summary>
#
# The step is 16 times as long, so at order $1/2$ the bias should be 4 times as large, or about
# 0.033.
#
# ```python
# average = sp.time_average(white, Phi, n=100, tau=2**-6, T=20, burn_in=1)
# print(average - sp.exact.gibbs(white, Phi))
# ```
#
# This prints:
#
# ```text
# 0.0336 ± 0.0007
# ```
#
# </details>
#
# **3.** For $f = 0$, mode $i$ of the scheme is $y \leftarrow a\,(y + \sqrt{q \tau}\, z)$ with
# $a = e^{-\lambda \tau}$. Find the variance at which it settles. What fraction of the true
# variance do the first five modes keep at $\tau = 2^{-6}$?
#
# <details>
# <summary>Solution</summary>
#
# The variance solves $\sigma^2 = a^2 (\sigma^2 + q \tau)$, so
# $\sigma^2 = q \tau/(e^{2 \lambda \tau} - 1)$. Divided by (3), that is $2\theta/(e^{2\theta} - 1)$
# with $\theta = \lambda \tau$. The library confirms it.
#
# ```python
# free = sp.Problem(f=0, q=1)
# theta = free.eigenvalues(5) * 2**-6
# print(np.round(2 * theta / np.expm1(2 * theta), 3))
# print(np.round(sp.exact.law(free, 5, 2**-6).variance / sp.exact.law(free, 5).variance, 3))
# ```
#
# This prints:
#
# ```text
# [0.854 0.507 0.184 0.036 0.003]
# [0.854 0.507 0.184 0.036 0.003]
# ```
#
# At this step the scheme all but ignores the fifth mode and those beyond it, however large $n$ is.
#
# </details>
