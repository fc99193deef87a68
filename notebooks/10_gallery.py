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
# # 10. A gallery of other equations
#
# The paper's example has the Laplacian, zero boundary values, additive noise and a reaction that
# depends on $u$ alone. Much of the literature does not. Here are ten experiments of other kinds,
# each stated in a line or two, drawn, and checked against a number that needs no simulation.
# Finding such a number is the art in testing an SPDE solver, and each experiment shows another way
# to do it. The run of this chapter that is on record is in
# [figures/](../figures/10_gallery.ipynb).
#
# Where an equation comes from a particular work, we name it. Where we changed the boundary or
# chose the parameters, we say so: these are checks of the solver on published equations, and not
# replications of published figures. The checks are ours, and not those authors'. You can read them
# in any order.
#
# Unless we say otherwise, the scheme is `etd2` of [chapter
# 5](05_higher_order.ipynb#The-five-schemes). Other boundary conditions only change the modes, from
# sines to cosines or to both. A constant mode has $\lambda = 0$, and takes the limits of the
# scheme's weights. As in chapter 7, $\kappa$ is the coefficient of diffusion and $g$ the factor of
# the noise. In each experiment, `claims.check` sets the simulated number beside the exact one, and
# notes it for the verdict.

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy.linalg import expm

import spdelib as sp
from spdelib.display.notebook import Run
from spdelib.display.plots import one_scale
from spdelib.replication.claims import gallery as claims

plt.style.use("spdelib.display.book")

# %% tags=["parameters"]
tol = 1e-2  # half-width of the 95% interval for the limit
samples = 100  # paths in each check; some take many times more
seed = 0  # fixes the noise
precision = "double"  # or "mixed", which is faster

# %%
run = Run(globals())  # checks the parameters, and reads text such as "2^-6"
method = dict(scheme="etd2", seed=seed, precision=precision)
plt.rcParams["figure.figsize"] = 6.4, 3.2

# %% [markdown]
# ## Allen-Cahn in the plane
#
# The Allen-Cahn equation
#
# $$ du = \left(\kappa \Delta u + u - u^3\right) dt + g\, dW^Q \tag{1} $$
#
# separates into the phases $u = \pm 1$. [Lord, Powell and Shardlow
# (2014)](../docs/references.md#lord2014) solve it in their Example 10.40, on a periodic
# $2\pi \times 16$ rectangle with $\kappa = 10^{-3}$ and $g = 0.1$. We keep their rectangle and
# $g$. We take $\kappa = 0.02$, $u_0 = 0$, a smooth noise of our own, and Neumann boundary
# conditions, under which the normal derivative is zero.

# %%
plane = sp.Problem(
    f="u - u^3", g=0.1, q="exp(-10*lam)", diffusion=0.02,
    dim=2, length=(16, "2*pi"), boundary="neumann",
)
paths = sp.simulate(plane, n=48, tau=2**-3, T=10, samples=1, save_every=2, **method)

figure, axes = plt.subplots(1, 2, figsize=(9, 2.2))
for ax, time in zip(axes, (2, 10), strict=True):
    paths.plot(ax, time=time).set_title(f"$t = {time}$")
one_scale(axes)
run.figure("allen_cahn", figure, "Allen-Cahn: small ripples grow into two phases.")

# %% [markdown]
# Noise seeds the pattern, the reaction sharpens it, and the fronts meet the walls at right angles,
# as the boundary conditions demand.
#
# No formula gives the law of the pattern. But at first $u$ is so small that its cube does not
# count, and $E\, r^2$ must follow the exact Gaussian law for $f = u$. That tests the basis, the
# noise and the growth of each mode.

# %%
Phi = "r^2"
early = sp.expectation(plane, Phi, n=16, tau=2**-5, T=0.5, samples=samples, **method)
linear = sp.exact.law(plane.replace(f="u"), n=16, T=0.5).expectation(Phi)
claims.check(run, "Allen-Cahn", paths, Phi, "E r² while it is linear", early, linear)

# %% [markdown]
# ## Ginzburg-Landau on a circle
#
# [Salvi, Lemercier and Gerasimovičs (2022)](../docs/references.md#salvi2022) train a neural
# network on solutions of
#
# $$ du = \left(u_{xx} + 3u - u^3\right) dt + g\, dW, \tag{2} $$
#
# with periodic boundary conditions and white noise. Their data have the amplitude $g = 0.1$, and
# cover a short time. We take $g = 1$ and a long one. The constant mode feels no diffusion, so only
# the reaction holds it, near $\pm \sqrt{3}$. The check is the formula for the invariant measure
# from [chapter 8](08_invariant_measure.ipynb#A-formula-for-white-noise), which holds on a circle
# too.

# %%
circle = sp.Problem(f="3*u - u^3", u0="x*(1 - x)", boundary="periodic")
paths = sp.simulate(circle, n=64, tau=2**-6, T=4, samples=1, save_every=2**-6, **method)
run.figure("ginzburg_landau", paths.plot().figure, "Ginzburg-Landau: the field moves as one.")

Phi = "r^2"
late = sp.time_average(circle, Phi, n=64, tau=2**-5, T=12, burn_in=6, samples=samples, **method)
exact = sp.exact.gibbs(circle, Phi)
claims.check(run, "Ginzburg-Landau", paths, Phi, "E r² within a well", late, exact)

# %% [markdown]
# The whole field moves as one, and stays on one side of zero for long. Paths that seldom cross
# cannot show the weights of the two wells, which is what the warning says. But $r^2$ is the same
# in both, so here the average is right all the same.
#
# ## Burgers
#
# In Burgers's equation
#
# $$ du = \left(\kappa u_{xx} - u u_x\right) dt + dW^Q, \tag{3} $$
#
# the nonlinear term steepens fronts and moves energy to high modes, where the viscosity $\kappa$
# removes it. It is studied with noise by, among many, [Bertini and Giacomin
# (1997)](../docs/references.md#bertini1997), whose noise is rougher than ours. We take
# $\kappa = 0.05$, periodic boundary conditions, and $q = k^{-2}$ for $k > 0$. Here $k$ counts the
# whole waves of a mode round the circle, and there is a sine and a cosine for each $k$. In the
# library an eigenvalue includes the coefficient of diffusion, so $\lambda = \kappa (2 \pi k)^2$.
#
# The check is a balance of energy. The term $u u_x$ creates none, since $\int u^2 u_x\, dx = 0$ on
# a circle. So by Itô's formula, in the long run the dissipation balances what the noise feeds in:
#
# $$ E \sum_i \lambda_i y_i^2 = \frac{1}{2} \sum_i q_i. \tag{4} $$
#
# That is exact on any number of modes, but only if the product is computed on a grid so fine that
# there is no aliasing, in which high modes are mistaken for low ones.

# %%
burgers = sp.Problem(f="-u*u_x", q="(k > 0)/max(k, 1)^2", diffusion=0.05, boundary="periodic")
level = dict(n=33, tau=2**-8, **method)
paths = sp.simulate(burgers, T=4, samples=1, save_every=2**-6, **level)
run.figure("burgers", paths.plot().figure, "Burgers: steep fronts form, move and fade.")

lam, supply = burgers.eigenvalues(33), burgers.noise_variances(33).sum() / 2


def dissipation(y):
    return y**2 @ lam


loss = sp.time_average(burgers, dissipation, T=4, burn_in=2, samples=samples, **level)
claims.check(run, "Burgers", paths, dissipation, "dissipation", loss, supply)

# %% [markdown]
# ## KPZ with smooth noise
#
# The interface of [Kardar, Parisi and Zhang (1986)](../docs/references.md#kardar1986) grows along
# its normal:
#
# $$ du = \left(u_{xx} + u_x^2\right) dt + dW^Q. \tag{5} $$
#
# With white noise $u_x^2$ is infinite and the library refuses it, so we take a smooth noise on a
# circle.
#
# The check is a change of variable. By the Cole-Hopf transform, $Z = e^u$ solves a linear
# equation. Itô's formula adds a term $c Z/2$ to it, where $c$ is the variance of the noise at a
# point. From $u_0 = 0$, therefore, $E\, Z = \exp(c\, t/2)$.

# %%
kpz = sp.Problem(f="u_x^2", q="4*exp(-k^2/4)", length=4, boundary="periodic")
level = dict(n=15, tau=2**-6, **method)
paths = sp.simulate(kpz, T=4, samples=1, save_every=2**-6, **level)
run.figure("kpz", paths.plot().figure, "KPZ: the height of a growing interface.")

Phi, c = "integral(exp(u))/4", kpz.noise_variances(15).sum() / 4
Z = sp.expectation(kpz, Phi, T=0.5, samples=10 * samples, **level)
claims.check(run, "KPZ", paths, Phi, "E exp(u) at T = 1/2", Z, np.exp(c / 4))

# %% [markdown]
# ## A diffusion conditioned to cross
#
# [Stuart, Voss and Wiberg (2004)](../docs/references.md#stuart2004) turn the problem round. They
# want to sample the paths of $d\xi = -U'(\xi)\, dx + dB$ that go from one well of $U$ to the
# other, which is too rare an event to wait for. So they solve an SPDE whose invariant measure is
# the law of those paths. Its space variable $x$ is the diffusion's time, and its boundary values
# are the first and the last point of the path:
#
# $$ du = \left(u_{xx} - U' U'' + \tfrac{1}{2} U^{(3)}\right) dt + \sqrt{2}\, dW. \tag{6} $$
#
# We take $U = (u^2 - 1)^2/4$ on an interval of length 2. The reaction is a quintic, so we
# [tame](../docs/glossary.md#taming) it.

# %%
crossing = sp.Problem(f="3*u - (u^3 - u)*(3*u^2 - 1)", q=2, length=2, boundary=(-1, 1))
level = dict(n=64, tau=2**-7, tamed=True, **method)
paths = sp.simulate(crossing, T=8, samples=1, save_every=2**-5, **level)
run.figure("crossing", paths.plot().figure, "Each vertical slice is one crossing, from -1 to 1.")

Phi = "r^2"
limit = sp.ergodic_limit(crossing, Phi, tol=tol, seed=seed, precision=precision)
exact = sp.exact.gibbs(crossing, Phi)
claims.check(run, "Crossing", paths, Phi, "the limit of E r²", limit, exact)

# %% [markdown]
# As the SPDE's own time goes on, the place where the path crosses wanders.
#
# ## The heat equation with multiplicative noise
#
# In the equation
#
# $$ du = u_{xx}\, dt + c\, u\, dW, \tag{7} $$
#
# read in Itô's sense, the noise is strongest where $u$ is large. [Bertini and Cancrini
# (1995)](../docs/references.md#bertini1995) study it on the whole line. We take the unit interval
# and $c = 0.4$, so that $g = 0.4u$. The scheme now multiplies the noise by $g$ on a grid before it
# weights the modes.
#
# The equation is linear in $u$, so the second moments $C_{ij} = E\, y_i y_j$ obey a closed
# equation. With $S_{ilk} = \int e_i e_l e_k\, dx$, Itô's formula gives
#
# $$ C_{ij}' = -(\lambda_i + \lambda_j)\, C_{ij}
#    + c^2 \sum_{k, l, m} S_{ilk} S_{jmk}\, C_{lm}. \tag{8} $$
#
# A matrix exponential solves (8) exactly in time, and the trace of $C$ is $E\, r^2$.

# %%
heat = sp.Problem(g="0.4*u", u0="sin(pi*x)")
level = dict(n=16, tau=2**-8, **method)
paths = sp.simulate(heat, T=0.25, samples=1, save_every=2**-8, **level)
run.figure("multiplicative", paths.plot().figure, "Multiplicative noise fades with the solution.")

x, lam = (np.arange(400) + 0.5) / 400, heat.eigenvalues(16)
e = np.sqrt(2) * np.sin(np.outer(x, np.sqrt(lam)))
S = np.einsum("xi,xl,xk->ilk", e, e, e) / len(x)
rate = 0.4**2 * np.einsum("ilk,jmk->ijlm", S, S).reshape(256, 256)
rate -= np.diag(np.add.outer(lam, lam).ravel())
exact = expm(0.5 * rate)[:, 0].reshape(16, 16).trace() / 2  # at t = 0 only C_11 = 1/2

Phi = "r^2"
energy = sp.expectation(heat, Phi, T=0.5, samples=10 * samples, **level)
claims.check(run, "Multiplicative", paths, Phi, "E r² at T = 1/2", energy, exact)

# %% [markdown]
# Without the noise, $E\, r^2$ would be $2.59 \times 10^{-5}$. The noise has mean zero, and yet it
# adds energy.
#
# ## Giles's example, and what an error bar hides
#
# The survey of multilevel Monte Carlo methods by [Giles (2015)](../docs/references.md#giles2015)
# has the example $du = u_{xx}\, dt + 10\, dB$, with one Brownian motion for all $x$, and asks for
# $E\, r^2$ at $T = 1/4$. That noise has the covariance 100 between any two points. We run the
# library's default, which is the paper's scheme
# $y \leftarrow e^{-\lambda \tau} (y + \tau F + \Delta W)$ at $\tau = 2^{-6}$, and we ask for the
# [bias](../docs/glossary.md#bias) too.

# %%
giles = sp.Problem(covariance=100)
paths = sp.simulate(giles, tau=2**-9, T=0.25, samples=1, save_every=2**-9, **method)
run.figure("giles", paths.plot().figure, "One Brownian motion shakes all points together.")

Phi = "r^2"
energy = sp.expectation(giles, Phi, n=16, T=0.25, samples=30 * samples, seed=seed, bias=True)
exact = sp.exact.law(giles, T=0.25).expectation(Phi)
claims.check(run, "Giles", paths, Phi, "E r² at T = 1/4", energy, exact)

# %% [markdown]
# The plain estimate is low by many times its error bar, and nothing in that bar shows it. With
# `bias=True` the library finds the gap from finer levels on the same noise, without knowing the
# exact value.
#
# ## Strong orders beside weak ones
#
# The paper measures [weak errors](../docs/glossary.md#weak-error), which compare laws. A [strong
# error](../docs/glossary.md#strong-error) compares paths: it is the root mean square distance from
# a reference on the same noise. A lost mode counts by its size in one, and by its energy, the
# square of its size, in the other. So for white noise we expect half the paper's weak orders:
# $1/4$ in $\tau$, and $1/2$ in $n$. We use its $f$, from $u_0 = 0$. The study in time runs its
# scheme `ee`. The study in space runs `aee`, so that the step does not hide the high modes.
#
# [Davie and Gaines (2001)](../docs/references.md#davie2001) ask when such orders can be improved,
# for finite differences and the heat equation. With additive noise they find that one can do
# better for averages in space, or by drawing other functionals of the noise than its increments,
# as `aee` does.

# %%
example, taus, ns = sp.Problem(f="1 + u + sin(u)"), 2.0 ** -np.arange(6, 10), [2, 4, 8, 16]
Phi, window = "exp(-r^2)", dict(T=1, burn_in=0.5, samples=samples, seed=seed)
steps = dict(n=128, tau_ref=2**-10, scheme_ref="aee", **window)
modes = dict(n_ref=256, tau=2**-6, scheme="aee", **window)
in_tau = {
    "strong": sp.strong_errors(example, tau=taus, **steps),
    "weak": sp.temporal_errors(example, Phi, taus=taus, **steps),
}
in_n = {
    "strong": sp.strong_errors(example, n=ns, **modes),
    "weak": sp.spatial_errors(example, Phi, ns=ns, **modes),
}

for name, x, tables, weak in [("tau", "τ", in_tau, 1 / 2), ("n", "n", in_n, 1)]:
    ax = sp.plot_errors(tables["strong"], weak / 2, label="white, strong", marker="s")
    sp.plot_errors(tables["weak"], weak, ax=ax, label="white, weak")
    orders = " and ".join(str(sp.fit_order(table)) for table in tables.values())
    run.figure(f"orders_{name}", ax.figure, f"The strong and weak orders in {x} are {orders}.")
claims.strong_and_weak(run, example, Phi, in_tau, in_n)

# %% [markdown]
# In both studies the weak error is far smaller than the strong one, and falls about twice as fast.
#
# ## Fractional diffusion
#
# The paper's theorems are not about the Laplacian alone. They allow other self-adjoint, positive
# operators $A$ in $du = (-Au + f)\, dt + dW$, if the eigenvalues $\lambda_i$ grow fast enough for
# the noise, and $\lambda_1$ is still above $L_F$. Take the power $A = (-\Delta)^\alpha$, so that
# $\lambda_i = (\pi i)^{2\alpha}$. For $\alpha < 1$ it damps fine ripples less than the Laplacian
# does, and so the paths are rougher.
#
# The theorems measure that by the largest $\beta$ up to which $\sum \lambda_i^{\beta - 1}$ is
# finite, and here that is $\beta = 1 - 1/(2\alpha)$. They bound the weak error by about
# $\tau^\beta$ and $\lambda_n^{-\beta}$. For $\alpha = 3/4$ they therefore predict the order $1/3$
# in $\tau$ and $1/2$ in $n$, where the Laplacian has $1/2$ and 1. We keep the paper's $f$, and
# again run `ee` in time and `aee` in space.

# %%
fractional = sp.Problem(f="1 + u + sin(u)", operator="lam^0.75")
paths = sp.simulate(fractional, n=256, tau=2**-8, T=1, samples=1, save_every=2**-8, **method)
run.figure("fractional_diffusion", paths.plot().figure, "Fractional diffusion leaves more grain.")

Phi, theory = "exp(-r^2)", fractional.assumptions()
window = dict(T=2, burn_in=1, samples=samples, seed=seed)
steps = dict(n=2048, taus=2.0 ** -np.arange(6, 10), tau_ref=2**-9, scheme_ref="aee", **window)
modes = dict(ns=[4, 8, 16, 32], n_ref=2048, tau=2**-5, scheme="aee", **window)
errors = {
    "tau": sp.temporal_errors(fractional, Phi, **steps),
    "n": sp.spatial_errors(fractional, Phi, **modes),
}
predicted = {"tau": theory.temporal_order, "n": theory.spatial_order}

rows = []
for name, table in errors.items():
    ax = sp.plot_errors(table, predicted[name], label="white")
    caption = f"The weak error in {name.replace('tau', 'τ')}. The line has the predicted slope."
    run.figure(f"fractional_diffusion_{name}", ax.figure, caption)
    rows += [{"in": name, "measured": sp.fit_order(table), "predicted": round(predicted[name], 3)}]
run.table("fractional_diffusion", rows, "The weak orders, and those that the theorems predict.")
claims.predicted(run, "Fractional diffusion", paths, Phi, errors, predicted)

# %% [markdown]
# Both slopes lie above the prediction, and that in $\tau$ is only near it. Errors that fall so
# slowly leave even the reference with a part of them, and these steps are not yet short. For the
# tangent $f = 1 + 2u$ the exact law has neither trouble, so it can show where the slope in $\tau$
# is heading.

# %%
tangent = fractional.replace(f="1 + 2*u")
truth = sp.exact.law(tangent).expectation(Phi)
coarse, fine = (sp.exact.law(tangent, tau=t).expectation(Phi) - truth for t in (2**-15, 2**-16))
print(f"Between the steps 2^-15 and 2^-16 the order is {np.log2(coarse / fine):.3f}.")

# %% [markdown]
# ## Cahn-Hilliard has the law of Allen-Cahn
#
# Cahn and Hilliard's equation describes an alloy that separates into two phases, and [Cook
# (1970)](../docs/references.md#cook1970) added thermal noise to it. Matter moves only by flowing,
# so the whole drift of Allen-Cahn is passed through the *mobility* $M = -\Delta$, and the noise
# through its square root:
#
# $$ du = -\Delta \left(\Delta u + u - u^3\right) dt + (-\Delta)^{1/2}\, dW. \tag{9} $$
#
# In the library's form $du = (-Au + Mf)\, dt + dW^Q$, that is $A = \Delta^2$ and $Q = M$. We take
# $u = \Delta u = 0$ on the boundary, through which matter can pass. The mobility speeds up each
# mode's drift and its noise in the same proportion. So it changes how the field moves, but not how
# much time it spends in any state: the invariant measure is that of
# $du = (\Delta u + u - u^3)\, dt + dW$, for which there is a formula.

# %%
alloy = sp.Problem(f="u - u^3", operator="lam^2", mobility="lam", q="lam")
paths = sp.simulate(alloy, n=64, tau=2**-11, T=2**-3, samples=1, save_every=2**-11, **method)
run.figure("cahn_hilliard", paths.plot().figure, "Cahn-Hilliard: the same states, visited faster.")

Phi, allen_cahn = "r^2", sp.Problem(f="u - u^3")
limit = sp.ergodic_limit(alloy, Phi, tol=tol / 50, seed=seed, precision=precision)
exact = sp.exact.gibbs(allen_cahn, Phi)
claims.check(run, "Cahn-Hilliard", paths, Phi, "the limit of E r² is Allen-Cahn's", limit, exact)

# %% [markdown]
# On so short an interval nothing separates, as $f'(0) = 1$ is below $\pi^2$. But note the time
# axis: the slowest mode relaxes about ten times as fast as under Allen-Cahn. The error bar of the
# limit is small enough to show the effect of the reaction, without which it would be
# $1/12 = 0.0833$.
#
# ## Verdict
#
# A check is confirmed if it holds within its error bar, at a confidence of 99.9%. That bar covers
# sampling only, except for the two limits and for Giles's example. So each check also shows that
# its own $n$ and $\tau$ are fine enough for this many samples; with far more samples, their biases
# would show. An order is confirmed if the slope is within 10% of it, allowing for the error bar.
# It is "only near" if the slope is further off, but by at most 0.25 and at most half of the order.
# For the fractional diffusion, the sharper evidence is the closed form's order at tiny steps.

# %%
run.verdict()

# %% [markdown]
# ## Exercises
#
# **1.** Give the Cahn-Hilliard equation Neumann boundary conditions and $u_0 = 0.3$. Show that the
# mass $\int u\, dx$ never changes. What does that mean for its invariant measure?
#
# <details>
# <summary>Solution</summary>
#
# The mass is the coefficient of the constant mode. That mode has $\lambda = 0$, so its operator,
# its mobility and its noise all vanish.
#
# ```python
# closed = sp.Problem(
#     f="u - u^3", operator="lam^2", mobility="lam", q="lam", boundary="neumann", u0=0.3
# )
# paths = sp.simulate(closed, n=32, tau=2**-10, T=2**-4, save_every=2**-8, scheme="etd2")
# mass = paths.observe("integral(u)")
# print(f"from {mass.min():.10f} to {mass.max():.10f}")
# ```
#
# This prints:
#
# ```text
# from 0.3000000000 to 0.3000000000
# ```
#
# The initial condition is never wholly forgotten, and there is one invariant measure for each
# mass.
#
# </details>
#
# **2.** Test the nonlinear term of Burgers's equation without noise. By the Cole-Hopf transform,
# with zero boundary values (3) has the solution
# $u = 2 \kappa \pi D \sin(\pi x)/(2 + D \cos(\pi x))$, where $D = e^{-\pi^2 \kappa t}$. Measure
# the order of `etd2` against it.
#
# <details>
# <summary>Solution</summary>
#
# ```python
# start = "0.2*pi*sin(pi*x)/(2 + cos(pi*x))"
# calm = sp.Problem(f="-u*u_x", q=0, diffusion=0.1, u0=start)
# x, D = np.linspace(0, 1, 51), np.exp(-0.1 * np.pi**2)
# true = 0.2 * np.pi * D * np.sin(np.pi * x) / (2 + D * np.cos(np.pi * x))
# gaps = []
# for step in (2**-5, 2**-6):
#     u = sp.simulate(calm, n=32, tau=step, T=1, samples=1, scheme="etd2").values(x)[-1, 0]
#     gaps.append(np.abs(u - true).max())
# print(f"error {gaps[1]:.0e}, order {np.log2(gaps[0] / gaps[1]):.1f}")
# ```
#
# This prints:
#
# ```text
# error 4e-06, order 2.0
# ```
#
# Switching off the noise is often the sharpest test of a drift, since there is no sampling error
# to hide in.
#
# </details>
#
# **3.** How weak may the fractional diffusion be, if the noise is white? Find the least $\alpha$,
# and the orders for $\alpha = 0.6$.
#
# <details>
# <summary>Solution</summary>
#
# The energy $\sum_i (\pi i)^{-2\alpha}/2$ is finite only for $\alpha > 1/2$, and
# $\beta = 1 - 1/(2\alpha)$ is then positive.
#
# ```python
# report = sp.Problem(operator="lam^0.6").assumptions()
# print(f"{report.temporal_order:.3f} in τ, {report.spatial_order:.3f} in n")
# ```
#
# This prints:
#
# ```text
# 0.167 in τ, 0.200 in n
# ```
#
# At the order $1/6$, one more digit would take a million times as many steps of `ee`.
#
# </details>
