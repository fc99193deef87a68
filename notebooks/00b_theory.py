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
# # The theory: why the scheme finds the invariant measure
#
# The [overview](00_overview.ipynb) quoted the paper's main result. This chapter explains why it is
# true. We give the setting, the assumptions and each main theorem under its number in [Chen, Gan
# and Wang](../docs/references.md#chen2020), with the idea of its proof and a computed picture of
# that idea. The wording and the pictures are ours, and the paper has the complete proofs.
#
# There are three processes in the story: the solution $X$ of the equation, its Galerkin
# approximation $X^n$ on $n$ modes in continuous time, and the scheme $Y^n_m$ after $m$ steps of
# length $\tau$. The argument has three moves.
#
# 1. Each process has exactly one invariant measure, and its time averages tend to the mean under
#    that measure.
# 2. At any time $T$, the means of a test function under the three processes are close, with a
#    bound that **does not grow with $T$**.
# 3. A bound that holds at every time holds for averages over time, and so for their limits.
#
# The second move is the hard one. The run of this chapter that is on record is in
# [figures/](../figures/00b_theory.ipynb).

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.integrate import quad_vec

import spdelib as sp
from spdelib.display.notebook import Run
from spdelib.display.style import COLOUR
from spdelib.replication.claims import theory as claims

plt.style.use("spdelib.display.book")

# %% tags=["parameters"]
tau = 2**-6  # step of the scheme whose Lyapunov function is drawn
terms_n = 400  # modes for the terms of the weak error in time
terms_taus = [2**-4, 2**-6, 2**-8, 2**-10, 2**-12]  # their steps
samples = 1000  # paths from each initial condition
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
# ## The setting and the assumptions
#
# The paper treats the state as a point of a Hilbert space $H$, which for us is $L^2(0, 1)$ with
# the norm $r = \|u\|$. The equation is then
#
# $$ dX = \left(-A X + F(X)\right) dt + dW^Q, \qquad X(0) = X_0, \tag{1} $$
#
# where $A = -\partial_x^2$, and $F(u)$ is the function $x \mapsto f(u(x))$. (The paper's $A$ is
# our $-A$.) With white noise $X$ is too rough for $AX$ to exist, so a *solution* means one of the
# integrated form
#
# $$ X(t) = e^{-tA} X_0 + \int_0^t e^{-(t - s)A} F(X(s))\, ds + \int_0^t e^{-(t - s)A}\, dW^Q(s).
#    \tag{2} $$
#
# This is the [mild solution](../docs/glossary.md#mild-solution), and Theorem 2.5 says that there
# is exactly one. Take (2) over a single step, freeze $F$ and both exponentials at $s = 0$, and
# keep $n$ modes. That is the exponential Euler scheme, in which $\Delta W$ is the increment of the
# noise:
#
# $$ Y_{m + 1} = e^{-\tau A} \left(Y_m + \tau F(Y_m) + \Delta W\right). \tag{3} $$
#
# > **Assumption 2.1.** $A$ is self-adjoint and positive definite, with a compact inverse.
#
# So $A$ has orthonormal eigenfunctions $e_i$, with eigenvalues
# $0 < \lambda_1 \le \lambda_2 \le \ldots$ that tend to infinity. The Laplacian is only an example.
# Powers of $A$ measure smoothness: $\|A^\gamma u\|^2 = \sum_i \lambda_i^{2\gamma} y_i^2$ is finite
# only if the coefficients fall fast enough. The main tool of the error bounds is Lemma 2.2, which
# says that diffusion smooths, at a price, and that a short time changes a smooth function little:
#
# $$ \|A^\gamma e^{-tA}\| \le C\, t^{-\gamma} e^{-\lambda_1 t/2} \quad (\gamma \ge 0), \qquad
#    \|A^{-\rho} (I - e^{-tA})\| \le C\, t^\rho \quad (0 \le \rho \le 1). \tag{4} $$
#
# Both are calculus, mode by mode. For instance, $1 - e^{-\lambda t}$ is below both 1 and
# $\lambda t$, and so below $(\lambda t)^\rho$.
#
# > **Assumption 2.3.** The noise, the initial condition and the reaction meet the following
# > conditions.
#
# - **The noise** has a covariance $Q$ that commutes with $A$, and its eigenvalues $q_i$ are
#   bounded and positive. For some $\beta \in (0, 1]$, the sum $\sum_i \lambda_i^{\beta - 1} q_i$
#   is finite. For white noise that is $\sum_i i^{2\beta - 2}$ up to a factor, so any $\beta < 1/2$
#   will do. Trace-class noise has $\beta = 1$.
# - **The initial condition** is not random, and $\sum_i \lambda_i^{\max(2\beta, 1)} y_i^2$ is
#   finite for it.
# - **The reaction** has $\langle u - w, F(u) - F(w) \rangle \le L_F \|u - w\|^2$ with
#   $L_F < \lambda_1$. For us that means $f' \le L_F$.
# - **Its derivatives** exist up to the second, with $\|F'\| \le L$, which for us means
#   $|f'| \le L$. Two further bounds hold in norms that a negative power of $A$ has weakened. For
#   some $\delta \in [1, 2)$ and $\eta \in [0, 1)$, and all $u$, $w$ and $w'$ for which the right
#   sides are finite,
#
# $$ \begin{aligned}
# \|A^{-\delta/2} F'(u)\, w\| &\le L \left(1 + \|A^{1/2} u\|\right) \|A^{-1/2} w\|, \\
# \|A^{-\eta} F''(u)(w, w')\| &\le L\, \|w\|\, \|w'\|.
# \end{aligned} \tag{5} $$
#
# The second is weakened because $F''(u)(w, w') = f''(u)\, w\, w'$ has a product of two functions
# of $L^2$, which need not be in $L^2$ itself.
#
# Only $L_F$ must be below $\lambda_1$. A strongly damping reaction such as $f = -100u$ is allowed,
# although its $L$ is large; Remark 2.4 names this as a gain over earlier work. The example has
# $|f'| \le 2$ and $f' \le 2$, and we take $L = L_F = 2$. Finally, a test function $\Phi$ is always
# of the class $C_b^2$: its first two derivatives are continuous and bounded, though it need not be
# bounded itself.
#
# ## First move: each process is ergodic
#
# > **Theorems 2.7 and 3.4.** The equation and its Galerkin approximation are ergodic, with unique
# > invariant measures $\nu$ and $\nu^n$.
# >
# > **Theorem 4.7.** If $\tau < (\lambda_1 - L_F)/(4 L^2)$, the scheme is ergodic too, with a
# > unique invariant measure $\nu^n_\tau$.
#
# A random process can fail to be ergodic in two ways. It can drift off to infinity, and then there
# is no invariant measure. Or it can stay for ever in whichever of several regions it began, and
# then there are many. The proofs rule out each in turn. For the equation the paper cites [Da Prato
# and Zabczyk (1996)](../docs/references.md#daprato1996). For $X^n$ it follows [Da Prato
# (2006)](../docs/references.md#daprato2006): the mean energy stays bounded (Theorem 3.1), and
# noise in every mode makes the process *irreducible*, or able to reach any ball, and *strong
# Feller*, which means that the probability of lying in a given set at a later time depends
# continuously on the initial condition. We look closely at the scheme. It is a *Markov chain*,
# since each state depends only on the one before and on fresh noise, and for it the same two ideas
# take the form of [Mattingly, Stuart and Higham (2002)](../docs/references.md#mattingly2002).
#
# ### The Lyapunov function: the chain comes back
#
# A [Lyapunov function](../docs/glossary.md#lyapunov-function) is a measure of size that falls on
# average wherever it is large. The paper takes $\mathcal{V}(y) = \|y\|^2 + 1$. (It writes $V$,
# which we keep for the antiderivative of $f$.) One step from $y$ gives a normal vector with the
# mean $\bar Y(y) = e^{-\tau A}(y + \tau F(y))$, so that exactly
#
# $$ E\, \mathcal{V}(Y_1) = \|\bar Y(y)\|^2 + \tau \sum_i q_i e^{-2 \lambda_i \tau} + 1. $$
#
# In $\|\bar Y(y)\|^2$, diffusion brings a factor of at most $e^{-2\lambda_1 \tau}$. Expanding
# $\|y + \tau F(y)\|^2$, the paper bounds the reaction's factor by $1 + 2 L_F \tau + 8 L^2 \tau^2$,
# apart from a constant for $F(0)$. The condition on $\tau$ is just what keeps that below
# $1 + 2\lambda_1 \tau$. Hence
#
# $$ E\, \mathcal{V}(Y_1) \le \alpha_1 \|y\|^2 + \alpha_2, \qquad
#    \alpha_1 = (1 + 2 \lambda_1 \tau)\, e^{-2 \lambda_1 \tau} < 1. \tag{6} $$
#
# We can draw both sides of (6) without sampling, since $\bar Y(y)$ is one step with the noise
# switched off. The constant $\alpha_2$ in the cell is the paper's, with $\|F(0)\| = 1$ and the
# noise's term kept exact.

# %%
def mean_step(starts, step):  # the mean after one step, from each row y of starts
    return sp.simulate(white.replace(q=0), start=starts, tau=step, T=step).coefficients[-1]


modes = 16
lam, L, r = white.eigenvalues(modes), 2, np.geomspace(0.03, 30, 60)
from_noise = tau * np.exp(-2 * lam * tau) @ white.noise_variances(modes)
alpha1 = (1 + 2 * lam[0] * tau) * np.exp(-2 * lam[0] * tau)
alpha2 = np.exp(-2 * lam[0] * tau) * (1 + 12 * tau**2 * L**2) / (6 * L**2) + from_noise + 1
bound, e = alpha1 * r**2 + alpha2, np.eye(modes)

figure, ax = plt.subplots()
after = {}
for label, direction in {"$y = r e_1$": e[0], "$y = -r e_1$": -e[0], "$y = r e_2$": e[1]}.items():
    after[label] = (mean_step(np.outer(r, direction), tau) ** 2).sum(axis=1) + from_noise + 1
    ax.semilogx(r, after[label] / (r**2 + 1), color=COLOUR["white"], label=label)
ax.semilogx(r, bound / (r**2 + 1), color="black", linestyle=":", label="the paper's bound")
ax.axhline(1, color="grey", linewidth=0.8)
ax.set(xlabel="norm $r$ of the state $y$", ylabel=r"$E\,\mathcal{V}(Y_1)\,/\,\mathcal{V}(y)$")
ax.legend()
run.figure("lyapunov", figure, "Far out, a step lowers the Lyapunov function by a fixed factor.")

# %% [markdown]
# Near zero the noise wins, and the ratio is a little above 1. Further out it levels off below 1,
# so that $\mathcal{V}$ shrinks geometrically and the chain keeps returning to a bounded set. The
# first mode is the slowest to be pulled back. The bound is generous, but any $\alpha_1 < 1$ will
# do.
#
# ### Minorisation: the chain forgets
#
# Coming back is not enough: two copies of the chain must also be able to meet. The [minorisation
# condition](../docs/glossary.md#minorisation) says that, from all initial states in a bounded set,
# the laws after some steps have a part in common. We can then let two copies draw from that part
# together, with a probability equal to its mass. From then on they are equal. The Lyapunov
# function gives them chance after chance, so in the end they meet, and the initial state is
# forgotten.
#
# The paper checks a sufficient condition on the unit ball (Assumption 4.5): the chain can reach
# any small ball around a given point, and it has a continuous density. Both hold because each step
# adds a normal number to every mode, which is why every $q_i$ must be positive. The same argument
# works on any larger ball, such as the one to which $\mathcal{V}$ brings the chain back.
#
# On one mode we can compute the laws outright. We lay a fine grid over the values of $y_1$, and
# fill a matrix with the probabilities of a step of length $2^{-6}$ from each point to each other.
# The rows of its $k$-th power are the laws after $k$ steps.

# %%
y, h = np.linspace(-2, 2, 401), 2**-6
dy, spread = y[1] - y[0], np.sqrt(h) * np.exp(-lam[0] * h)
P = np.exp(-((y - mean_step(y[:, None], h)) ** 2) / (2 * spread**2))
P /= P.sum(axis=1, keepdims=True)  # row j is the law after one step from y[j]

figure, axes = plt.subplots(1, 3, figsize=(9, 3), sharey=True)
common = {}
for ax, k in zip(axes, (1, 8, 24), strict=True):
    laws = np.linalg.matrix_power(P, k)[100:301]  # from each initial value in [-1, 1]
    common[k] = laws.min(axis=0).sum()
    for row, label in [(0, "from $-1$"), (100, "from 0"), (200, "from 1")]:
        ax.plot(y, laws[row] / dy, color=COLOUR["white"], label=label)
    ax.fill_between(y, laws.min(axis=0) / dy, color="0.75", label="in common")
    ax.set(title=f"after step {k}: mass {common[k]:.2g}", xlabel="$y_1$", xlim=(-1.3, 1.3))
axes[0].set_ylabel("density")
axes[-1].legend()
run.figure("minorisation", figure, "Laws from different initial values share more and more mass.")

# %% [markdown]
# After one step the common part is far too small to see. Its mass is no round-off, though: the two
# outer bells do overlap, eight standard deviations from their middles. After 24 steps, or $3/8$ of
# a unit of time, it is most of the law. The proof needs only that the mass is positive, and so it
# yields no useful rate, least of all one that is uniform in $n$. The error bounds get their rate
# from elsewhere.
#
# ## Second move: errors that do not grow with time
#
# A [weak error](../docs/glossary.md#weak-error) is a difference of means, such as
# $E\, \Phi(X^n(T)) - E\, \Phi(Y^n_M)$ with $T = M\tau$. The usual way to bound an error is to let
# each step's error grow at the worst possible rate. That is Gronwall's inequality, which gives a
# factor $e^{CT}$ and is of no use as $T \to \infty$. The paper asks instead how much a small
# mistake at time $t$ still matters at time $T$.
#
# ### The Kolmogorov equation: mistakes fade
#
# Let $v(t, y) = E\, \Phi(X^n(t))$ be the mean after a time $t$ from the initial state $y$. It
# solves the [Kolmogorov equation](../docs/glossary.md#kolmogorov-equation), a deterministic
# equation in the $n$ coefficients:
#
# $$ \partial_t v = \sum_i \left(-\lambda_i y_i + F_i(y)\right) \partial_i v
#    + \frac{1}{2} \sum_i q_i\, \partial_i^2 v, \qquad v(0, y) = \Phi(y). \tag{7} $$
#
# We never solve it. Its use is that a small change $h$ of the state at time $t$ changes the final
# mean by about $\langle Dv(T - t, y), h \rangle$, where $Dv$ is the gradient in $y$.
#
# > **Proposition 3.5.** Let $\gamma$, $\gamma_1$ and $\gamma_2$ be at least 0, with $\gamma < 1$
# > and $\gamma_1 + \gamma_2 < 1$. Then there are $C$ and $c > 0$ such that, for all $t$, $y$ and
# > $n$, and with the $\eta$ of (5), the two derivatives of $v$ decay as follows.
#
# $$ \begin{aligned}
# \|A^\gamma Dv(t, y)\| &\le C \left(1 + t^{-\gamma}\right) e^{-ct}, \\
# \|A^{\gamma_2} D^2 v(t, y)\, A^{\gamma_1}\|
# &\le C \left(1 + t^{-\eta} + t^{-\gamma_1 - \gamma_2}\right) e^{-ct}.
# \end{aligned} \tag{8} $$
#
# The factor $e^{-ct}$ says that old mistakes fade. The factor $A^\gamma$ says that mistakes in
# high modes matter little, and $t^{-\gamma}$ is the price for it, which has a finite integral just
# when $\gamma < 1$. That strict inequality is a source of the $\epsilon$ in the theorems.
#
# For the proof the paper refers to [Bréhier (2014)](../docs/references.md#brehier2014). For
# $\gamma = 0$ there is a short argument, which the paper does not state. Run two solutions on the
# same noise, and the noise cancels in their difference $d$. Then
# $\frac{1}{2} \frac{d}{dt} \|d\|^2 \le -(\lambda_1 - L_F) \|d\|^2$, so they converge at the rate
# $\lambda_1 - L_F = 7.87$ or faster. We call this the
# [contraction](../docs/glossary.md#contraction). As the gradient of $\exp(-r^2)$ is at most
# $\sqrt{2/e}$ in size, $\|Dv\| \le \sqrt{2/e}\, e^{-7.87\, t}$.
#
# To see it, we estimate $v$ by sampling, and its derivatives by central differences in the initial
# state, on the same noise. A far more accurate scheme, `etd2`, stands in for continuous time. How
# it works does not matter here, and [chapter 5](05_higher_order.ipynb#The-five-schemes) has its
# formula.

# %%
window = dict(n=modes, tau=2**-6, T=0.75, save_every=2**-6, scheme="etd2", **sampling)
t = sp.simulate(white, **window).times


def v(y):  # the mean of Phi at each time t
    return sp.simulate(white.replace(u0=y), **window).observe(Phi).mean(axis=1)


figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5))
for size in (0, 1, 3):
    left.plot(t, v(size * e[0]), color=COLOUR["white"], label=f"$y = {size} e_1$")
start, slopes = 0.5 * e[:3].sum(axis=0), []
for i in range(3):
    slopes.append(np.abs(v(start + 0.01 * e[i]) - v(start - 0.01 * e[i])) / 0.02)
    right.semilogy(t, slopes[i], color=COLOUR["white"], label=f"along $e_{i + 1}$")
decay = np.sqrt(2 / np.e) * np.exp(-white.assumptions().contraction_rate * t)
right.semilogy(t, decay, color="black", linestyle=":", label="our bound")
left.set(xlabel="$t$", ylabel="$v(t, y)$")
right.set(xlabel="$t$", ylabel="size of the derivative of $v$", ylim=(1e-6, 2))
left.legend(), right.legend()
run.figure("kolmogorov", figure, "As t grows, v forgets y, and its derivatives fall exponentially.")


# %% [markdown]
# On the left the three means merge. On the right, at $y = (e_1 + e_2 + e_3)/2$, all three
# derivatives stay below the bound. Those along higher modes first drop much faster, as the factor
# $A^\gamma$ suggests. What is left of them later is the small part that $f$ has passed on to the
# slow first mode, and is uncertain by sampling error.
#
# ### The weak error in space
#
# > **Theorem 3.6.** The weak error in space has the following bound, with a $C$ that depends on
# > neither $T$ nor $n$.
#
# $$ \left| E\, \Phi(X(T)) - E\, \Phi(X^n(T)) \right| \le C \lambda_n^{-\beta + \epsilon}.
#    \tag{9} $$
#
# Both of the paper's bounds on a weak error rest on one identity. Let $v$ solve (7) for a process
# with more modes, and follow $v(T - t, X^n(t))$ along the coarser process. At $t = 0$ it is the
# finer process's mean from the initial state $X^n(0)$, and at $t = T$ it is $\Phi(X^n(T))$. Write
# $\mathcal{L} v$ for the right side of (7), and $\mathcal{L}^n v$ for the same with the drift and
# the noise of the coarser process. As $\partial_t v = \mathcal{L} v$, Itô's formula gives
#
# $$ v(T, X^n(0)) - E\, \Phi(X^n(T))
#    = \int_0^T E\, (\mathcal{L} - \mathcal{L}^n)\, v(T - t, X^n(t))\, dt. \tag{10} $$
#
# So the error is the integral over time of whatever the two equations do not share, weighted by
# the derivatives of $v$.
#
# The Galerkin approximation lacks three things in the modes above $n$: the initial condition, the
# reaction and the noise. The missing part of the initial condition costs $\lambda_n^{-\beta}$,
# which is why Assumption 2.3 asks it to be smooth. The missing reaction is a vector $h$ in the
# modes above $n$, and enters (10) as $\langle Dv, h \rangle$. Move a power of $A$ from one factor
# to the other:
#
# $$ |\langle Dv, h \rangle| \le \|A^\gamma Dv\|\, \|A^{-\gamma} h\|
#    \le \lambda_n^{-\gamma}\, \|A^\gamma Dv\|\, \|h\|. $$
#
# By (8) we may take $\gamma = 1 - \epsilon$, so this part is at most
# $C \lambda_n^{-1 + \epsilon}$. The missing noise enters as
# $\frac{1}{2} \sum_{i > n} q_i\, \partial_i^2 v$, and (8) bounds $\partial_i^2 v$ by a multiple of
# $\lambda_i^{-1 + \epsilon}$. So what counts is
#
# $$ \sum_{i > n} q_i \lambda_i^{-1 + \epsilon}
#    \le \lambda_n^{-\beta + \epsilon} \sum_i \lambda_i^{\beta - 1} q_i, $$
#
# whose last sum is finite by Assumption 2.3. In both parts the integral over time has the weight
# $e^{-c(T - t)}$, and so stays bounded as $T$ grows.
#
# ### The weak error in time
#
# > **Theorem 4.10.** Under the same bound on $\tau$ as above, the weak error in time has the
# > following bound, with a $C$ that depends on none of $T$, $n$ and $\tau$.
#
# $$ \left| E\, \Phi(X^n(T)) - E\, \Phi(Y^n_M) \right| \le C \tau^{\beta - \epsilon}. \tag{11} $$
#
# To use Itô's formula we fill in the time between the steps. At a time $s$ into the step from $Y$,
# let $\tilde Y = e^{-sA} (Y + s F(Y) + \Delta W)$, with $\Delta W$ the noise so far. This process
# has the exact linear part. But its reaction is $e^{-sA} F(Y)$ in place of $F(\tilde Y)$, and its
# noise is damped by $e^{-sA}$. **Theorem 4.8**, a formula from [Wang
# (2016)](../docs/references.md#wang2016), is the identity (10) for this process: the weak error is
# the integral over time of just these defects. The proof of Theorem 4.10 splits them as follows,
# with $v$ taken at $(T - t, \tilde Y)$:
#
# $$ \begin{aligned}
# J_1 &= \int_0^T E\, \langle Dv,\ F(\tilde Y) - F(Y) \rangle\, dt, \\
# J_2 &= \int_0^T E\, \langle Dv,\ (I - e^{-sA}) F(Y) \rangle\, dt, \\
# J_3 + J_4 &= \frac{1}{2} \int_0^T E \sum_i q_i \left(1 - e^{-2 \lambda_i s}\right)
# \partial_i^2 v\, dt.
# \end{aligned} \tag{12} $$
#
# We call them the *frozen reaction*, the *damped reaction* and the *damped noise*. We argue as in
# space, with the second bound in (4): moving $A^\rho$ onto the derivative of $v$ makes
# $I - e^{-sA}$ as small as $\tau^\rho$. That gives $\tau^{1 - \epsilon}$ for $J_2$, and
# $\tau^{\beta - \epsilon}$ for $J_3 + J_4$. The term $J_1$ is the delicate one. Within a step,
# $\tilde Y - Y$ has a mean square of at most $C \tau^{\beta - \epsilon}$ (Lemma 4.9), so its size
# alone would give only half the order. But the fresh noise in it has mean zero, and drops out of
# the first term of a Taylor expansion. The rest is bounded by (5), and by two bounds on the
# scheme's moments, which hold at all steps $m$:
#
# $$ \begin{aligned}
# \text{Lemma 4.1:} \quad E\, \|A^\gamma Y_m\|^2 &\le C \qquad (0 \le \gamma < \beta/2), \\
# \text{Lemma 4.2:} \quad E\, \|A^{1/2} Y_m\|^2 &\le C \tau^{\beta - 1 - \epsilon}.
# \end{aligned} \tag{13} $$
#
# [Chapter 1](01_ergodicity.ipynb#Two-bounds-that-the-proofs-need) tests Lemma 4.1 for $\gamma = 0$
# only, and measures how the left side of Lemma 4.2 grows as $\tau$ falls.
#
# Like the paper, we here take the error as the true mean minus the scheme's. Which term matters?
# For the tangent $f = 1 + 2u$ and $\Phi = r^2$ we can compute them all, as $T \to \infty$. (This
# $\Phi$ has an unbounded gradient, but for a Gaussian process the formula still holds.) Mode $i$
# then relaxes at the rate $a = \lambda_i - 2$ to the mean $\bar y = b/a$, where $b$ is the
# coefficient of the constant 1. Up to a constant, its part of $v(t, y)$ is
# $(\bar y + e^{-at}(y - \bar y))^2$. The sums over all past steps are geometric, which leaves one
# integral over $s$. You may take the cell on trust, because the verdict checks that its terms add
# up to the error.

# %%
def terms(problem, step):
    tangent = problem.replace(f="1 + 2*u")
    exact, ee = sp.exact.law(tangent, n=terms_n), sp.exact.law(tangent, n=terms_n, tau=step)
    lam, q = problem.eigenvalues(terms_n), problem.noise_variances(terms_n)
    a, mu, m, var = lam - 2, exact.mean, ee.mean, ee.variance  # Y has mean m and variance var

    def integrands(s):
        damp, F = np.exp(-lam * s), a * mu + 2 * m  # F is the mean of F(Y)
        mean, cov = damp * (m + s * F), damp * (1 + 2 * s) * var  # of Y~, and of Y~ with Y
        spread = damp * (1 + 2 * s) * cov + damp**2 * q * s  # the variance of Y~
        S1, S2 = (np.exp(-k * a * (step - s)) / -np.expm1(-k * a * step) for k in (1, 2))
        Dv, D2v = 2 * (S1 * mu + S2 * (mean - mu)), 2 * S2  # means, summed over past steps
        J1 = 2 * (Dv * (mean - m) + D2v * (spread - cov))
        J2 = (1 - damp) * (Dv * F + D2v * 2 * cov)
        return np.sum([J1, J2, D2v * q * (1 - damp**2) / 2], axis=1)

    J1, J2, J34 = quad_vec(integrands, 0, step, epsrel=1e-9)[0]
    error = exact.expectation("r^2") - ee.expectation("r^2")
    return {"tau": step, "J1": J1, "J2": J2, "J3 + J4": J34, "error": error}


found = {k: pd.DataFrame(terms(p, step) for step in terms_taus) for k, p in noises.items()}

# %%
figure, axes = plt.subplots(1, 2, figsize=(9, 3.7), sharey=True)
for ax, noise, beta in zip(axes, noises, (1 / 2, 1), strict=True):
    table = found[noise]
    sp.plot_errors(table, slope=beta, ax=ax, label="weak error", color="black", linestyle="-")
    for name, label, marker in [("J3 + J4", "J₃ + J₄", "o"), ("J1", "J₁", "s"), ("J2", "J₂", "^")]:
        part = table.assign(error=table[name])
        sp.plot_errors(part, ax=ax, label=label, color=COLOUR[noise], marker=marker)
        print(f"{noise}: the order of {name} is {sp.fit_order(part, default=np.nan):.2f}")
    ax.set_title(f"{noise} noise")
run.figure("terms", figure, "The damped noise, J₃ + J₄, makes up most of the weak error.")

# %% [markdown]
# The damped noise is most of the error, and it sets the order. (For trace-class noise its slope
# nears 1 only slowly, for a logarithm that [chapter
# 3](03_temporal_order.ipynb#The-reference-has-an-error-too) explains.) The two terms of the
# reaction are smaller, and for this affine $f$ their order tends to 1. A curved $f$ would add to
# $J_1$ a part in $f''$, which the proof bounds by the order $\beta$ too. But the low order is
# there even for $f = 0$: it is the price of damping a whole step's noise as if all of it had
# arrived at the beginning of the step. A scheme that mends this term should do much better. In
# [chapter 4](04_ee_vs_lie.ipynb) one does, and it mends $J_2$ as well.
#
# ## Third move: pass to the limit
#
# By the first move, each invariant mean is the limit of a time average of $E\, \Phi$. By the
# second, the things averaged differ by at most a fixed bound, and then so do the limits.
#
# > **Theorems 3.7 and 4.11.** Under the same bound on $\tau$, the means of $\Phi$ under $\nu$ and
# > $\nu^n$ differ by at most $C \lambda_n^{-\beta + \epsilon}$, and those under $\nu^n$ and
# > $\nu^n_\tau$ by at most $C \tau^{\beta - \epsilon}$.
# >
# > **Corollary 4.13.** Under that bound on $\tau$, the two errors add up as follows, with a $C$
# > that depends on neither $n$ nor $\tau$.
#
# $$ \left| \int \Phi \, d\nu - \int \Phi \, d\nu^n_\tau \right|
#    \le C \left(\lambda_n^{-\beta + \epsilon} + \tau^{\beta - \epsilon}\right). \tag{14} $$
#
# Note what is not claimed. The constant $C$ is not known, and may grow as $\epsilon$ shrinks. The
# result is an upper bound, so it takes experiments to show that the orders are no better; [chapter
# 8](08_invariant_measure.ipynb#The-main-theorem,-measured) measures the left side of (14). And it
# says nothing of a rough $\Phi$, of a cubic $f$, or of the sampling error of a finite run.
#
# ## The theorems by number
#
# | in the paper | what it gives |
# |---|---|
# | Assumptions 2.1 and 2.3 | the operator, the noise, the initial condition and the reaction |
# | Lemma 2.2 | the smoothing by the diffusion |
# | Theorems 2.5 and 3.1 | the solutions $X$ and $X^n$, and a bounded energy for $X^n$ |
# | Theorems 2.7, 3.4 and 4.7 | the ergodicity of $X$, of $X^n$ and of the scheme |
# | Theorems 3.3 and 4.6 | the general criteria for that, from other works |
# | Proposition 3.5 | the decay of $Dv$ and $D^2 v$ |
# | Theorems 3.6 and 3.7 | the error in space: at any time, and of the invariant measure |
# | Lemmas 4.1, 4.2 and 4.9 | bounds on the moments of the scheme |
# | Theorem 4.8 | a formula for the weak error in time |
# | Theorems 4.10 and 4.11 | the error in time: at any time, and of the invariant measure |
# | Corollary 4.13 | both errors together |
#
# ## Verdict
#
# A computation cannot prove a theorem. These checks show that each inequality or identity holds in
# the cases that we drew.

# %% tags=["hide-input"] jupyter={"source_hidden": true}
lyapunov, derivatives = np.array([*after.values()]) / bound, np.array(slopes) / decay
claims.judge(
    run, noises, Phi, lyapunov=lyapunov, common=common, derivatives=derivatives, terms=found
)
run.verdict()

# %% [markdown]
# ## Exercises
#
# **1.** For which $\beta$ does the noise $q_i = i^{-s}$ meet Assumption 2.3? What orders do the
# theorems give for $s = 1/2$?
#
# <details>
# <summary>Solution</summary>
#
# The sum $\sum_i i^{2\beta - 2 - s}$ is finite for $\beta < (1 + s)/2$, and $\beta$ may not
# pass 1. For $s = 1/2$ the orders are therefore $3/2$ in $n$ and $3/4$ in $\tau$, each less
# $\epsilon$.
#
# ```python
# report = white.replace(q="i^-0.5").assumptions()
# print(f"{report.spatial_order:.2f} {report.temporal_order:.2f}")
# ```
#
# This prints:
#
# ```text
# 1.50 0.75
# ```
#
# </details>
#
# **2.** The equation with $f = -100u$ meets all the assumptions. Find the paper's bound on the
# step. Then find, by hand, whether the first mode of the scheme is stable at $\tau = 2^{-6}$ and
# at $2^{-5}$.
#
# <details>
# <summary>Solution</summary>
#
# Here $L = 100$ and $L_F = -100$. A step multiplies the first mode by
# $e^{-\pi^2 \tau} (1 - 100 \tau)$, which must be below 1 in size.
#
# ```python
# print(f"bound: {sp.Problem(f='-100*u').assumptions().step_bound:.4f}")
# for step in (2**-6, 2**-5):
#     print(f"{step}: factor {np.exp(-np.pi**2 * step) * (1 - 100 * step):.2f}")
# ```
#
# This prints:
#
# ```text
# bound: 0.0027
# 0.015625: factor -0.48
# 0.03125: factor -1.56
# ```
#
# The bound is cautious, since the scheme is stable at more than five times that step. But some
# bound is needed: at $2^{-5}$ the scheme has no invariant measure, although the equation is very
# strongly damped.
#
# </details>
#
# **3.** For $f = 1 + 2u$ and $\Phi = r^2$, the weak error in space has two parts as
# $T \to \infty$. The missing reaction costs the squared means of the modes above $n$, and the
# missing noise their variances. Find the order of each for white noise.
#
# <details>
# <summary>Solution</summary>
#
# The coefficients of the constant 1 fall like $1/i$, so the means fall like $i^{-3}$, and their
# squares above $n$ add up to order $n^{-5}$. The variances fall like $i^{-2}$, and add up to order
# $n^{-1}$.
#
# ```python
# law = sp.exact.law(white.replace(f="1 + 2*u"), n=2**14)
# for name, parts in {"reaction": law.mean**2, "noise": law.variance}.items():
#     table = pd.DataFrame({"n": k, "error": parts[k:].sum()} for k in (16, 32, 64))
#     print(f"{name}: {sp.fit_order(table):.1f}")
# ```
#
# This prints:
#
# ```text
# reaction: 5.0
# noise: 1.0
# ```
#
# As in time, the noise sets the order. The reaction's part is far below the proof's bound, which
# must hold for any $F$ with values in $L^2$.
#
# </details>
