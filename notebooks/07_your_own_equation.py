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
# # 7. Your own equation
#
# So far we have studied one equation, for which the theory holds and the answer is known. Your
# equation will probably have neither comfort. This chapter is a form to fill in. It finds the
# long-run mean of your test function $\Phi$, for your equation
#
# $$ du = \left(\kappa\, \Delta u + f\right) dt + g\, dW^Q \tag{1} $$
#
# on a line, a rectangle or a box. Type it into the parameters as you would on paper, and run all
# cells. The chapter asks four questions in turn, and we suggest that you ask them of any new
# equation.
#
# 1. Does the theory cover it?
# 2. What do its paths do?
# 3. What is the limit?
# 4. Does a second, simpler method agree?
#
# The example that it comes with is the *Allen-Cahn* equation, with $f = 15 (u - u^3)$ and white
# noise. It is a standard model of a material with two phases. Near zero the reaction pushes harder
# than diffusion pulls, as $15 > \lambda_1 = \pi^2$, and far out the cubic pulls back. So without
# noise there are two stable states, one positive and one negative, which we call *wells*. Its run
# is on record in [figures/](../figures/07_your_own_equation.ipynb). A paragraph that begins with
# **In the example** describes this equation, and may not be true of yours. The other paragraphs,
# and all of the output, hold for any.
#
# ## Stating the equation
#
# Each part is a formula in plain text, such as `15*(u - u^3)`. The library reads it and never runs
# it as code, and it refuses what it cannot read with a message that says why. [Numbers and
# formulas](../docs/inputs.md) lists all that is understood. In JupyterLab you may also give `f`,
# `g` or `phi` as a Python function. Three parts deserve a word.
#
# - **The noise** is given by the strength `q` of each [mode](../docs/glossary.md#mode), as a
#   formula in the eigenvalue `lam` or, on a line, in the index `i`. The value 1 is [white
#   noise](../docs/glossary.md#white-noise), which is allowed on a line only, as [chapter
#   6](06_two_and_three_dimensions.ipynb) explains. If you know the noise by its correlation
#   between two points at a distance `d`, give `covariance` in its place.
# - **The boundary** may hold $u$ at zero (Dirichlet), hold its normal derivative at zero
#   (Neumann), or wrap round (periodic). With the last two, diffusion does nothing to a constant,
#   so $f$ alone must keep the mean of $u$ from wandering off.
# - **The test function** may use the $L^2$ norm `r`, a point value such as `u(0.5)`, an integral
#   such as `integral(u^4)`, or `max(u)`. A comparison counts as 0 or 1, so the mean of
#   `u(0.5) > 1` is a probability.
#
# The [gallery](10_gallery.ipynb) has examples of most of these. The parameters from `n` to
# `samples` serve the pictures only; the limit chooses its own.

# %%
import matplotlib.pyplot as plt

import spdelib as sp
from spdelib.display.notebook import Run
from spdelib.display.tables import level_rows
from spdelib.display.times import plot_times, whole
from spdelib.replication import sliders
from spdelib.replication.claims import your_own_equation as claims

plt.style.use("spdelib.display.book")

# %% tags=["parameters"]
f = "15*(u - u^3)"  # the reaction, a formula in u, and in x, t or u_x if need be
q = "1"  # eigenvalues of Q, a formula in lam (or in i, for dim 1); "1/lam" suits any dim
u0 = "sin(pi*x)"  # the initial condition, a formula in x, y and z
phi = "exp(-r^2)"  # the test function, a formula in r, u(0.5), integral(u^4) or max(u)
dim = 1  # 1, 2 or 3
diffusion = 1  # the coefficient of the Laplacian
length = 1  # the side of the domain, or a list with one for each direction
boundary = "dirichlet"  # or "neumann", "periodic", or boundary values such as "(-1, 1)"
g = "1"  # multiplies the noise; a formula in u, x and t
covariance = None  # in place of q, a formula in the distance d, such as "exp(-d/0.2)"
tol = 2e-3  # half-width of the 95% interval for the limit
max_work = 1e10  # budget for the limit, in grid points times steps; a few minutes
n = 32  # modes in each direction, for the pictures
tau = 2**-7  # their step
T = 10  # their final time
scheme = "etd2"  # their scheme: ee, lie, aee, etd2 or postprocessed
tamed = True  # whether they may tame f, which they do only if plain steps blow up
samples = 20  # paths in the running average
seed = 0  # fixes the noise
precision = "double"  # or "mixed", which is faster

# %%
run = Run(globals())  # checks the parameters, and reads text such as "2^-6"

domain = dict(dim=dim, length=length, boundary=boundary)
noise = dict(q=q) if covariance is None else dict(covariance=covariance)
problem = sp.Problem(f=f, g=g, u0=u0, diffusion=diffusion, **domain, **noise)
method = dict(n=n, tau=tau, scheme=scheme, seed=seed, precision=precision)

# %% [markdown]
# ## Does the theory cover it?
#
# The [theory chapter](00b_theory.ipynb#The-setting-and-the-assumptions) lists the paper's
# assumptions. Three of them matter most here. A bound $L$ on $|f'|$ keeps an explicit step stable,
# if it is short enough. The bound $f' \le L_F < \lambda_1$ makes any two solutions on the same
# noise converge, so that the initial condition is forgotten at a known rate. And a noise with
# $\beta > 0$ gives $u$ a finite energy.
#
# In the table, "estimate" marks what the library found by trying values and not by proof. It takes
# the paper's sign for the operator, so that its $A$ is $\Delta$ and should be negative definite.
# The last four rows are the orders, the contraction rate and the longest allowed step that would
# follow if the assumptions held.

# %%
report, order = problem.assumptions(), ["quantity", "needed", "holds", "value", "known as"]
rows = [{column: row.get(column) for column in order} for row in report.rows()]
run.table("assumptions", rows, "The paper's assumptions, for this equation.")

if report.hold:
    print("The equation meets each assumption that was examined.")
else:
    print("The paper's theorems do not cover this equation. Not met:", *report.unmet, sep="\n- ")
print("The drift", "was" if report.dissipative else "was not", "found to pull a large u back.")

# %% [markdown]
# The theorems give sufficient conditions, not necessary ones, so a failed condition is no reason
# to stop. An invariant measure needs above all a drift that pulls a large $u$ back, for that gives
# a [Lyapunov function](../docs/glossary.md#lyapunov-function). The last line above says whether
# the library found one. If it did not, the solution may grow for ever, and there may be no limit
# to find.
#
# **In the example**, the cubic fails both conditions on $f'$, but it does pull a large $u$ back,
# and an invariant measure exists. Each of the two conditions names something that can go wrong
# when it fails.
#
# **If $L$ is infinite, the step can overshoot.** From a large value of $u$, one explicit step of
# $-u^3$ lands on a larger value of the other sign, and the next on a larger one still. The
# equation pulls back hard, and the scheme blows up. [Taming](../docs/glossary.md#taming) prevents
# that by bounding what the reaction can do in one step. With `tamed=True` the library replaces $F$
# by
#
# $$ \frac{F}{\sqrt{1 + \tau^2 \|F\|^2}}, \tag{2} $$
#
# which is almost $F$ where $\tau \|F\|$ is small, and never moves the state by more than 1. Where
# $\tau \|F\|$ is not small, (2) is the drift of another equation. So this chapter tames $f$ only
# if plain steps blow up although the drift pulls back, and it then says so.
#
# **If $L_F \ge \lambda_1$, the initial condition may be forgotten slowly.** There need be no
# contraction then. With two wells, a path forgets which it began in only when the noise has
# carried it over to the other. With weak noise that takes an exponentially long time, as [chapter
# 12](12_mixing.ipynb#Two-wells) shows.
#
# ## What do its paths do?
#
# It pays to look at a path before trusting any average. Unless you choose another, the scheme is
# `etd2` of [chapter 5](05_higher_order.ipynb#The-five-schemes), which is far more accurate than
# the paper's at the same step. On a line the picture shows the path over time. On a rectangle or a
# box it shows the last state.

# %%
def solve(function, *arguments, **options):  # with plain steps if they stay finite
    try:
        return function(problem, *arguments, **options, **method)
    except sp.BlowUpError:
        if not (tamed and report.dissipative):
            raise
        print("Plain steps blew up, so f is tamed here.")
        return function(problem, *arguments, **options, **method, tamed=True)


path = solve(sp.simulate, T=T, samples=1, save_every=whole(T / 320, tau) if dim == 1 else T)
run.figure("path", path.plot().figure, "One path of your equation. The colour is u.")

# %% [markdown]
# Ask two things of such a picture. How long does the path stay in one state? A time average must
# span many such stays. And how fine are its features? The $n$ modes must resolve the finest that
# $f$ makes, such as a front between two phases. If either answer is unclear, change `T` or `n` and
# look again.
#
# In JupyterLab, the next cell shows sliders that draw this picture again with more or less noise,
# another step or another scheme. The first slider multiplies the variance of the noise.
#
# **In the example**, the path lingers on one side of zero for up to a few units of time, and the
# noise then carries it to the other. With the first slider at 0.2, about half of all paths stay in
# their first well for the whole of this time.

# %%
sliders.explore(problem, n=n, T=T, seed=seed)

# %% [markdown]
# ## What is the limit?
#
# A time average has three errors: the effect of its initial condition, its sampling error, and the
# [bias](../docs/glossary.md#bias) from $n$ and $\tau$. Its error bar shows only the second.
# `sp.ergodic_limit` looks after all three, and needs only a tolerance.
#
# It finds its [burn-in](../docs/glossary.md#burn-in) by watching paths from far above and far
# below, on the same noise, until they meet. It then refines $n$ and $\tau$, and adds samples,
# until the sampling error and the estimated biases together fit in `tol`. If nothing keeps the
# paths from drifting off, if they do not forget their initial condition, or if the budget is too
# small, it gives the reason and no number. [Chapter 11](11_ergodic_limit.ipynb) explains how it
# works.

# %%
limit, refusal = None, ""
try:
    limit = sp.ergodic_limit(
        problem, phi, tol=tol, max_work=max_work, seed=seed, precision=precision
    )
    run.table("levels", level_rows(limit), f"The limit is {limit}. It is the sum of these terms.")
except ValueError as error:
    refusal = f"No limit was found: {error}"
    print(refusal)

# %% [markdown]
# The column `term` says what each row is.
#
# | term | meaning |
# |---|---|
# | base | a time average on a coarse level |
# | space, time | the change when $n$ is doubled or $\tau$ halved, measured on common noise |
# | Gaussian, Gaussian space | the limit for an affine $f$, and its change when $n$ is doubled |
# | exact, draws | the whole answer, from the exact measure, if paths seldom change wells |
#
# **In the example**, the first row is a time average and the later rows are corrections. Their
# small sizes are the evidence that little bias is left.
#
# Small corrections are evidence and not proof. The interval assumes that further corrections keep
# shrinking, and it cannot allow for a region that no path has visited. If your equation has a deep
# well that is seldom reached, the interval can miss. Where the library finds such a well, it
# answers from the exact measure if there is one, and otherwise widens the interval. The [method
# page](../docs/method.md#the-ergodic-limit) lists all that is assumed.
#
# ## Does a simpler method agree?
#
# A clever method deserves a plain check. A running average of the paths that we drew should head
# for the same value, up to the bias of its own $n$ and $\tau$.

# %%
average = solve(sp.running_average, phi, times=plot_times(tau, T), samples=samples)
t, value, band = average["T"], average["value"], 2 * average["stderr"]

figure, ax = plt.subplots()
ax.semilogx(t, value, label="running average")
ax.fill_between(t, value - band, value + band, color="0.85", label="two standard errors")
if limit is not None:
    ax.axhline(limit.value, color="black", linestyle=":", label="ergodic_limit")
ax.set(xlabel="$T$", ylabel=r"average of $\Phi$ over $[0, T]$")
ax.legend()
run.figure("running_average", figure, "A plain running average, and the limit that it should near.")

# %% [markdown]
# **In the example**, the average climbs from its initial value and reaches the limit, within a
# band that is far wider than the interval above.
#
# If your average levels off somewhere else, halve $\tau$ and double $n$, and see which way it
# moves.
#
# ## Verdict
#
# The first claim is that your equation meets the assumptions. If it is "not confirmed", as for the
# example, that is a fact about the equation and not a failure of the run.
#
# Where an exact value exists, the second claim sets the limit beside it. That takes a constant
# $g$, and either an affine $f$, or any $f(x, u)$ with a constant $q$ on a line. And $\Phi$ must be
# of a simple kind, such as $\exp(-s r^2)$, $r^2$, the integral of a function of $u$, or a function
# of one point value. Otherwise there is nothing to compare with, and the verdict is
# "inconclusive". If your equation has no exact value, a near relative may have one, and is worth
# running first.

# %% tags=["hide-input"] jupyter={"source_hidden": true}
claims.judge(run, problem, limit=limit, refusal=refusal, phi=phi)
run.verdict()

# %% [markdown]
# ## Exercises
#
# **1.** Start the Allen-Cahn equation from $10 \sin(\pi x)$ with $\tau = 2^{-6}$, with and without
# taming. From about what size of $u$ should the plain step fail?
#
# <details>
# <summary>Solution</summary>
#
# For large $u$ the reaction's step is about $u \leftarrow u\,(1 - 15 \tau u^2)$, which makes $|u|$
# grow once $15 \tau u^2 > 2$. That is from $u \approx 3$ on, and somewhat later with the help of
# diffusion.
#
# ```python
# wells = sp.Problem(f="15*(u - u^3)", u0="10*sin(pi*x)")
# for tame in (False, True):
#     try:
#         print(sp.expectation(wells, "r^2", n=32, tau=2**-6, T=2, scheme="etd2", tamed=tame))
#     except sp.BlowUpError:
#         print("blew up")
# print(f"the limit is {sp.exact.gibbs(wells, 'r^2'):.3f}")
# ```
#
# This prints:
#
# ```text
# blew up
# 0.185 ± 0.014
# the limit is 0.200
# ```
#
# The tamed paths come down from their large initial values, and by $T = 2$ their mean energy is
# about one standard error from the limit.
#
# </details>
#
# **2.** By symmetry, the long-run probability that $u(1/2) > 0$ is $1/2$. Estimate it by a time
# average up to $T = 20$ from $u_0 = \sin(\pi x)$, for $q = 1$ and for $q = 0.05$.
#
# <details>
# <summary>Solution</summary>
#
# ```python
# import warnings
#
# for strength in (1, 0.05):
#     wells = sp.Problem(f="15*(u - u^3)", q=strength, u0="sin(pi*x)")
#     with warnings.catch_warnings(record=True) as caught:
#         warnings.simplefilter("always")
#         share = sp.time_average(wells, "u(0.5) > 0", n=16, T=20, burn_in=2, scheme="etd2")
#     print(f"q = {strength}: {share},", "with a warning" if caught else "no warning")
# ```
#
# This prints:
#
# ```text
# q = 1: 0.500 ± 0.009, no warning
# q = 0.05: 1.000 ± 0.020, with a warning
# ```
#
# With weak noise no path has left its well, so the average is far from $1/2$, by many times its
# error bar. The paths agree with each other and are all wrong. (Their spread is 0, but as a
# hundred samples cannot rule out a [rare event](../docs/method.md#rare-values), the library gives
# a small error bar all the same.) Its warning says that the paths have not mixed.
#
# </details>
#
# **3.** Find the long-run mean of $\int u^4\, dx$ for $f = u - u^3$ on a circle, with white noise,
# to within 0.01. Why does $f = 0$ have no such limit?
#
# <details>
# <summary>Solution</summary>
#
# ```python
# circle = sp.Problem(f="u - u^3", boundary="periodic")
# print(sp.ergodic_limit(circle, "integral(u^4)", tol=0.01))
# print(f"{sp.exact.gibbs(circle, 'integral(u^4)'):.4f}")
# ```
#
# This prints:
#
# ```text
# 1.4276 ± 0.0009 (95%)
# 1.4276
# ```
#
# On a circle the constant mode has $\lambda = 0$. With $f = 0$ it is a Brownian motion, whose
# variance grows for ever.
#
# </details>
