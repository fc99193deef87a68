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
# # 6. Two and three dimensions
#
# The paper's theory covers domains of dimension up to 3, but its experiments are all on a line. Do
# the orders $2\beta$ in $n$ and $\beta$ in $\tau$ hold on the unit square and the unit cube? We
# keep the reaction $f = 1 + u + \sin u$ and the test function $\Phi = \exp(-r^2)$ from the
# [overview](00_overview.ipynb), and solve
#
# $$ du = \left(\Delta u + f(u)\right) dt + dW^Q, \qquad u = 0 \text{ on the boundary}. \tag{1} $$
#
# Little changes in the method, but one thing changes in the problem: white noise is no longer
# allowed. Seeing why is a good way to understand what $\beta$ means. The run of this chapter that
# is on record is in [figures/](../figures/06_two_and_three_dimensions.ipynb).
#
# ## Modes, and how many there are
#
# On the square the [modes](../docs/glossary.md#mode) are products of sines, and each has two
# indices:
#
# $$ e_{ij}(x_1, x_2) = 2 \sin(i \pi x_1) \sin(j \pi x_2), \qquad
#    \lambda_{ij} = \pi^2 (i^2 + j^2). $$
#
# On the cube they have three. From here on, $n$ counts the modes *in each direction*, so that
# there are $n^d$ in dimension $d$. The paper numbers all the modes in one row, by their
# eigenvalues. Its $\lambda_n$ stands for the largest eigenvalue that is kept; for us the smallest
# that is left out is about $\pi^2 n^2$, which plays the same part.
#
# Each coefficient obeys the same equation as on the line, and without $f$ it settles at the
# variance $q/(2\lambda)$. What is new is how many modes there are. The indices with an eigenvalue
# below $\lambda$ fill a part of a ball of radius $\sqrt{\lambda}/\pi$, so their number grows like
# $\lambda^{d/2}$. For white noise, the mean energy is then about
#
# $$ \sum \frac{1}{2 \lambda} \sim \int^\infty \frac{k^{d - 1}}{k^2}\, dk, \tag{2} $$
#
# where $k$ is the length of the vector of indices. That is finite for $d = 1$. It grows like a
# logarithm for $d = 2$, and faster for $d = 3$. The solution is then no function at all, but only
# a distribution, and $f(u)$ has no meaning. The library refuses that case.
#
# So the noise must be smoother. We take $q = (\lambda/\lambda_1)^{-s}$, where
# $\lambda_1 = d \pi^2$ is the least eigenvalue. By the same count, the sum
# $\sum \lambda^{\beta - 1} q$ of the paper's Assumption 2.3 is finite for
#
# $$ \beta < 1 + s - d/2. \tag{3} $$
#
# We choose a **rough** noise, $s = (d - 1)/2$, for which $\beta$ is just under $1/2$, and a
# **trace-class** noise, $s = d/2 + 0.05$, for which $\beta = 1$. They play the parts of the
# paper's two noises, and take their colours. A formula for `q` may use the eigenvalue `lam`, and
# so serves any dimension.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import spdelib as sp
from spdelib.display.notebook import Run
from spdelib.display.plots import one_scale
from spdelib.display.style import COLOUR
from spdelib.display.times import plot_times, whole
from spdelib.replication.claims import two_and_three_dimensions as claims

plt.style.use("spdelib.display.book")

# %% tags=["parameters"]
plane_ns = [2, 4, 8, 16]  # modes in each direction on the square
plane_n_ref = 32  # modes of the reference, and of every other run on the square
cube_ns = [2, 4, 6]  # modes in each direction on the cube
cube_n_ref = 12  # modes of the reference, and of every other run on the cube
taus = [2**-5, 2**-6, 2**-7, 2**-8]  # steps; the largest serves the spatial test
tau_ref = 2**-8  # step of the reference, which uses aee
T = 1  # final time
burn_in = 0.5  # errors are averaged from here to T
samples = 40  # paths
seed = 0  # fixes the noise
precision = "double"  # or "mixed", which is faster

# %%
run = Run(globals())  # checks the parameters, and reads text such as "2^-6"
sampling = run.sampling  # samples, seed and precision
modes, finest = {2: plane_ns, 3: cube_ns}, {2: plane_n_ref, 3: cube_n_ref}  # by dimension
step = max(taus)


def example(dim, s):
    first_mode = "*".join(f"sqrt(2)*sin(pi*{axis})" for axis in "xyz"[:dim])
    return sp.Problem(f="1 + u + sin(u)", q=f"(lam/({dim}*pi^2))^-{s}", u0=first_mode, dim=dim)


cases = {
    "2D rough": example(2, s=0.5), "2D trace": example(2, s=1.05),
    "3D rough": example(3, s=1), "3D trace": example(3, s=1.55),
}
Phi = "exp(-r^2)"  # the test function

# %% [markdown]
# We use two schemes, which act on each mode just as they do on the line. They are the paper's
# `ee`, and the accelerated scheme `aee`, which keeps the variance of every mode. [Chapter
# 5](05_higher_order.ipynb#The-five-schemes) has both formulas.
#
# Only $F$ knows about the dimension. To find it, the library transforms the coefficients to a
# grid, one direction after another, applies $f$ there, and transforms back.
#
# ## Fields
#
# Before measuring anything, look at a solution. Here is one state at time $T$ from `aee`, with
# twice as many modes in each direction as we use later. For the cube we show the section at half
# height. (The library and its pictures call the coordinates $x$, $y$ and $z$.)

# %%
figure, axes = plt.subplots(2, 2, figsize=(8.4, 6))
for ax, (name, problem) in zip(axes.flat, cases.items(), strict=True):
    size = 2 * finest[problem.dim]
    sp.simulate(problem, n=size, tau=step, T=T, samples=1, scheme="aee", seed=seed).plot(ax)
    ax.set_title(name)
one_scale(axes[0]), one_scale(axes[1])
run.figure("fields", figure, "One state for each case. The rough noise leaves more fine grain.")

# %% [markdown]
# In each row the two fields share their colour scale and their normal numbers, so the right one is
# a smoothed left one. The section of the cube looks smoother than the square only because it has
# fewer modes in each direction. With more and more modes, the grain of the rough fields would get
# finer without end, though its energy stays finite.
#
# ## Ergodicity
#
# The [contraction](../docs/glossary.md#contraction) of [chapter
# 1](01_ergodicity.ipynb#Two-paths-on-one-noise) does not depend on the dimension: two solutions on
# the same noise converge at the rate $\lambda_1 - L_F$ or faster. It is stronger here, since
# $\lambda_1 = d \pi^2$. That gives a rate of at least 17.7 on the square and 27.6 on the cube,
# where the line had 7.87. Heat leaks out through more walls.
#
# To see it, we run the paper's scheme from $u_0 = 0$ and from the first mode, on the same noise.
# On the left we follow the most distant pair of paths. On the right we follow the time averages of
# $\Phi$ from both initial conditions. We draw their distance below 1, which is about the mean
# energy, and for the rough noise only.

# %%
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.7))
rates, times = {}, plot_times(step, 40 * T, count=40)
for name, problem in cases.items():
    level, zero = dict(n=finest[problem.dim], tau=step, **sampling), problem.replace(u0=0)
    a, b = (sp.simulate(p, T=whole(0.5, step), save_every=step, **level) for p in (problem, zero))
    t, gap = a.times, sp.Paths(problem, a.times, a.coefficients - b.coefficients).norms().max(1)
    rates[name] = np.log(gap[0] / max(gap[-1], 1e-300)) / t[-1]
    print(f"{name}: the slowest pair converges at the rate {rates[name]:.1f}")
    if "rough" in name:
        look = dict(color=COLOUR["rough"], marker={2: "s", 3: "^"}[problem.dim], markersize=4)
        left.semilogy(t, gap, linestyle="none", label=f"{problem.dim}D", **look)
        bound = gap[0] * np.exp(-problem.assumptions().contraction_rate * t)
        left.semilogy(t, bound, ":", color="black", label="bound" if problem.dim == 3 else None)
        for start, line, label in [(problem, "-", "the first mode"), (zero, "--", "0")]:
            curve = sp.running_average(start, Phi, times=times, **level)
            label = f"{problem.dim}D, from {label}"
            right.loglog(curve["T"], 1 - curve["value"], ls=line, markevery=5, label=label, **look)
left.set(xlabel="$t$", ylabel="distance between two paths"), left.legend()
right.set(xlabel="$T$", ylabel=r"1 $-$ average of $\Phi$ over $[0, T]$"), right.legend()
run.figure("running_averages", figure, "Paths meet exponentially, and their averages like 1/T.")


# %% [markdown]
# The measured rates are just above the bounds, for either noise. The averages meet far more
# slowly, as on the line, and only towards $T = 40$ do they come close. Their limits are within
# 0.02 of 1, which means that there is very little energy. That is partly true of the equation,
# whose slowest mode has a variance of only $1/(2 d \pi^2)$. But it is mostly the doing of the
# step: $\lambda_1 \tau$ is already 0.6 on the square and 0.9 on the cube, so `ee` has wiped out
# most of the energy, and with it the difference between the two noises. A step that served on the
# line is too long here.
#
# ## The order in space
#
# As on the line, the weak error in space is about the energy of the modes that are left out. Those
# have an index vector longer than about $n$, so their energy is
#
# $$ \sum \frac{q}{2 \lambda} \sim \int_n^\infty k^{-2s - 2}\, k^{d - 1}\, dk
#    \sim n^{-(2 + 2s - d)}. \tag{4} $$
#
# For the rough noise the exponent is 1, and for the trace-class noise it is 2.1, in either
# dimension. These are the theorem's $2\beta$, or a little better where the theorem stops at
# $\beta = 1$.
#
# We measure against a [reference](../docs/glossary.md#reference) with more modes on the same
# noise. The scheme is `aee`, so that the long step does not hide the high modes, and we average
# the errors over time after a [burn-in](../docs/glossary.md#burn-in). The markers are the
# measurements, and the dashed lines are the [closed form](../docs/glossary.md#closed-form) for the
# tangent $f = 1 + 2u$, with the same levels.

# %%
def closed_form(problem, name, values, reference, **fixed):  # name is "n" or "tau"
    def mean(**level):
        law = sp.exact.law(problem.replace(f="1 + 2*u"), **fixed | level)
        return law.expectation("exp(-r^2)")

    finer = mean(**reference)
    return pd.DataFrame({name: value, "error": mean(**{name: value}) - finer} for value in values)


def draw(measured, linear, slopes):  # a panel for each dimension
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.9), sharey=True)
    for ax, title in zip(axes, ("2D", "3D"), strict=True):
        names = {noise: f"{title} {noise}" for noise in ("rough", "trace")}
        sp.plot_errors({k: measured[name] for k, name in names.items()}, slopes, ax=ax, ls="")
        sp.plot_errors({k: linear[name] for k, name in names.items()}, ax=ax)
        ax.set_title(title)
    return figure


# %%
spatial, in_n = {}, {}
for name, problem in cases.items():
    sizes, most, method = modes[problem.dim], finest[problem.dim], dict(tau=step, scheme="aee")
    spatial[name] = sp.spatial_errors(
        problem, Phi, ns=sizes, n_ref=most, T=T, burn_in=burn_in, **method, **sampling
    )
    in_n[name] = closed_form(problem, "n", sizes, {"n": most}, **method)

figure = draw(spatial, in_n, slopes=[1, 2])
run.figure("spatial", figure, "The errors in space follow the closed form, bends included.")

# %% [markdown]
# The points follow the closed form. The curves bend, for two reasons that we know from the line.
# The smallest $n$ are too small for (4), and the largest are so close to the reference that a good
# part of their error is in the reference too. That second effect is worse here, because a fine
# reference is so expensive: each doubling of $n$ costs four times as much on the square, and eight
# times on the cube.
#
# So the same order in $n$ is not the same efficiency. To halve the error for rough noise takes
# twice the modes on a line, but eight times the modes in a cube.
#
# ## The order in time
#
# Now the scheme under test is the paper's, which loses most of the variance of the modes with
# $\lambda \tau > 1$. By (4), with $n$ about $\tau^{-1/2}$, their energy is of order $\tau^\beta$.
# The reference is `aee`, whose error is much smaller, on the same modes and the same noise.

# %%
temporal, in_tau = {}, {}
for name, problem in cases.items():
    most, levels = finest[problem.dim], dict(taus=taus, tau_ref=tau_ref, T=T, burn_in=burn_in)
    temporal[name] = sp.temporal_errors(problem, Phi, most, scheme_ref="aee", **levels, **sampling)
    in_tau[name] = closed_form(problem, "tau", taus, {"tau": tau_ref, "scheme": "aee"}, n=most)

figure = draw(temporal, in_tau, slopes=[1 / 2, 1])
run.figure("temporal", figure, "At these steps, the errors in time have a lower order than β.")

# %% [markdown]
# Again the points follow the closed form, but the slopes are clearly flatter than $\beta$. This
# does not contradict the theorem, which bounds the error by $C \tau^\beta$ and allows it to lie
# below. At these steps $\lambda_1 \tau$ is not small, and an error cannot go on growing with the
# step once all of the energy is lost. The curves must flatten on the right, and we are looking at
# that flat end.
#
# In space the plain slopes would flatter us. The near reference steepens them, the small $n$
# flatten them, and what is left happens to lie near the theorem's orders; `sp.fit_order` would
# warn of the reference. So for the orders in $n$ we pass `reference`, which fits
# $C (n^{-p} - n_{\mathrm{ref}}^{-p})$.
#
# A run that fits in a minute cannot reach the levels at which the slope has settled. The closed
# form can get nearer. The table gives its order for the same levels and reference as the
# measurement. It then gives the order against its own limit, first for those levels and then for
# much finer ones: $n$ from 32 to 64, or $\tau$ from $2^{-13}$ to $2^{-14}$.

# %%
rows = []
for x, measured, linear, finer, factor in [
    ("n", spatial, in_n, [32, 64], 2), ("tau", temporal, in_tau, [2**-13, 2**-14], 1),
]:
    for name, problem in cases.items():
        fit = dict(reference=finest[problem.dim] if x == "n" else False, default=np.nan)
        to_limit = closed_form(problem, x, linear[name][x], {})
        rows += [{
            "order in": x, "case": name, "measured": sp.fit_order(measured[name], **fit),
            "closed form": round(sp.fit_order(linear[name], **fit), 2),
            "against its limit": round(sp.fit_order(to_limit, default=np.nan), 2),
            "much finer": round(sp.fit_order(closed_form(problem, x, finer, {})), 2),
            "theorem": factor * problem.assumptions().beta,
        }]
run.table("orders", rows, "Orders: measured, and of the closed form at these and finer levels.")

# %% [markdown]
# The first two columns of numbers agree, which shows that the solver and the closed form describe
# the same thing where both can go. The third has no reference, and so is the true slope at these
# levels. In $n$ the first two fall somewhat short of it, because the error is not yet a pure power
# of $n$, as their fit assumes. The fourth column is near the theorem's orders. For trace-class
# noise in time it is still short of 1, because this noise too is only just of trace class, and
# brings the logarithm of [chapter 3](03_temporal_order.ipynb#The-reference-has-an-error-too).
#
# ## Verdict
#
# An order "holds if linearised" if the errors follow the closed form, to 15% and their error bars,
# and the closed form is within 0.25 of the theorem at the much finer levels. That is weaker than
# measuring the order of the nonlinear equation directly. The measured orders do not show the
# theorem's by themselves.

# %% tags=["hide-input"] jupyter={"source_hidden": true}
claims.judge(run, cases, Phi, rates=rates, spatial=spatial, temporal=temporal)
run.verdict()

# %% [markdown]
# ## Exercises
#
# **1.** Show that the mean energy for white noise on the square grows like $\log(n)/(4\pi)$. What
# does the library say if you ask for that equation?
#
# <details>
# <summary>Solution</summary>
#
# In polar coordinates, the sum of $1/(2 \pi^2 k^2)$ over a quarter of the plane is about
# $\frac{\pi}{2} \int dk/(2 \pi^2 k)$. Each doubling of $n$ should add $\log(2)/(4\pi) = 0.0552$.
#
# ```python
# def energy(n):
#     i = np.arange(1, n + 1)
#     return (1 / (2 * np.pi**2 * (i[:, None] ** 2 + i**2))).sum()
#
#
# print([f"{energy(2 * n) - energy(n):.4f}" for n in (8, 64, 512)])
# try:
#     sp.Problem(q=1, dim=2)
# except ValueError:
#     print("refused")
# ```
#
# This prints:
#
# ```text
# ['0.0498', '0.0545', '0.0551']
# refused
# ```
#
# A simulation at one $n$ would run, and give a plausible number that means nothing. That is why it
# is refused, with a message that suggests a smoother noise.
#
# </details>
#
# **2.** For the noise $q = 1/\lambda$, what orders do the theorems give on the square and on the
# cube?
#
# <details>
# <summary>Solution</summary>
#
# Here $s = 1$, so by (3) $\beta$ may be anything below $2 - d/2$. That is 1 on the square, and
# $1/2$ on the cube.
#
# ```python
# for d in (2, 3):
#     report = sp.Problem(f="1 + u + sin(u)", q="1/lam", dim=d).assumptions()
#     print(f"{d}D: {report.spatial_order:.1f} in n, {report.temporal_order:.1f} in τ")
# ```
#
# This prints:
#
# ```text
# 2D: 2.0 in n, 1.0 in τ
# 3D: 1.0 in n, 0.5 in τ
# ```
#
# The same formula for $q$ is a rougher noise in a higher dimension.
#
# </details>
#
# **3.** The reaction $f = 15u$ has no invariant measure on the unit interval. Has it one on the
# unit square? And on a square with sides of length 2?
#
# <details>
# <summary>Solution</summary>
#
# We need $15 < \lambda_1$, and on a square of side $\ell$ the least eigenvalue is
# $2 \pi^2/\ell^2$.
#
# ```python
# for side in (1, 2):
#     report = sp.Problem(f="15*u", q="lam^-2", dim=2, length=side).assumptions()
#     print(f"side {side}: λ1 - L_F = {report.contraction_rate:.2f}")
# ```
#
# This prints:
#
# ```text
# side 1: λ1 - L_F = 4.74
# side 2: λ1 - L_F = -10.07
# ```
#
# The unit square has an invariant measure, and the larger one has none. The paper's condition is
# as much about the size of the domain as about $f$.
#
# </details>
