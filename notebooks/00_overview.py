# ---
# jupyter:
#   jupytext:
#     formats: ipynb,py:percent
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Overview: the equation, the scheme and the limit
#
# Left to itself, a dissipative stochastic heat equation forgets where it started, and its law
# settles to an invariant measure $\nu$. How closely can a computer find a mean under $\nu$?
#
# These notebooks follow Ziheng Chen, Siqing Gan and Xiaojie Wang, *A full-discrete exponential
# Euler approximation of the invariant measure for parabolic stochastic partial differential
# equations*. The paper's example is
#
# $$ du = \left(\partial_x^2 u + 1 + u + \sin u\right) dt + dW^Q, \qquad u(t, 0) = u(t, 1) = 0. $$
#
# In the basis $e_i = \sqrt{2} \sin(i \pi x)$, the operator $-\partial_x^2$ has the eigenvalues
# $\lambda_i = \pi^2 i^2$, and the noise drives mode $i$ with variance $q_i$ per unit time. We use
# the paper's two noises throughout: **white**, $q_i = 1$, and **trace class**,
# $q_i = i^{-1.005}$.
#
# The scheme keeps $n$ modes and takes exponential Euler steps. With $F_i(y)$ the coefficients of
# $f(u) = 1 + u + \sin u$, and $z_i$ standard normal,
#
# $$ y_i \leftarrow e^{-\lambda_i \tau} \left(y_i + \tau F_i(y) + \sqrt{q_i \tau}\, z_i\right). $$
#
# Let $f$ be smooth with $|f'| \le L$ and $f' \le L_F < \lambda_1$, let
# $\sum_i \lambda_i^{\beta - 1} q_i$ be finite for some $\beta \in (0, 1]$, and let
# $\tau < (\lambda_1 - L_F)/(4 L^2)$. The paper proves that the scheme is then ergodic, and that its
# invariant measure $\nu^n_\tau$ satisfies, for every $\epsilon > 0$ and smooth bounded $\Phi$,
#
# $$ \left| \int \Phi \, d\nu - \int \Phi \, d\nu^n_\tau \right|
#    \le C \left(\lambda_n^{-\beta + \epsilon} + \tau^{\beta - \epsilon}\right). $$
#
# The same bound holds at every finite time $T$, with a constant that does not grow with $T$. The
# orders are thus $2\beta$ in $n$ and $\beta$ in $\tau$. Unless we say otherwise,
# $\Phi = \exp(-r^2)$, where $r$ is the $L^2$ norm of $u$.

# %%
import spdelib as sp
from spdelib import paper, plots, studies, verdicts
from spdelib.notebook import Run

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
run = Run(
    n=n, tau=tau, T=T, burn_in=burn_in, tol=tol, samples=samples, seed=seed, precision=precision
)
problems = paper.examples()

# %% [markdown]
# ## Sample paths
#
# Both paths start from $\sqrt{2} \sin(\pi x)$ and use the same normal numbers.

# %%
span = {"T": studies.whole(2, run.tau), "save_every": studies.whole(2**-8, run.tau)}
single = run.sampling | {"samples": 1}
paths = {k: sp.simulate(p, run.n, run.tau, **span, **single) for k, p in problems.items()}
run.figure("paths", plots.fields(paths), "One path for each noise, over time and space")

# %% [markdown]
# The start has faded by $t \approx 0.3$. The large features then agree, because $q_1 = 1$ for both
# noises, while white noise adds more fine grain.
#
# ## The assumptions
#
# A `Problem` examines itself. It finds $L$, $L_F$ and the decay of $q$ by sampling them, and marks
# what it found that way as an estimate. By hand, $f' = 1 + \cos u$ gives $L = L_F = 2$.

# %%
rows = [{"noise": k, **row} for k, p in problems.items() for row in p.assumptions().rows()]
run.table("assumptions", rows, "The paper's assumptions, for its example.")

# %% [markdown]
# All of them hold, and the step bound is far above any step that the paper uses. For white noise
# every $\beta$ below $1/2$ is allowed, but not $1/2$ itself.
#
# ## The limit
#
# With white noise, $\nu$ is a Brownian bridge reweighted by $\exp\left(2 \int V(u)\, dx\right)$,
# where $V' = f$. So `exact.gibbs` can find the mean of $\Phi$ to about ten digits with no sampling.
# `ergodic_limit` estimates the same mean for any noise, with an interval that includes its biases.
# Beside them is a time average of the paper's scheme.

# %%
exact = {"white": round(sp.exact.gibbs(problems["white"], paper.PHI), 9)}
limits, rows = {}, []
for k, p in problems.items():
    limits[k] = sp.ergodic_limit(p, paper.PHI, run.tol, seed=run.seed, precision=run.precision)
    scheme = sp.time_average(
        p, paper.PHI, run.n, run.tau, run.T, burn_in=run.burn_in, **run.sampling
    )
    rows.append({"noise": k, "exact": exact.get(k), "ergodic_limit": limits[k], "scheme": scheme})
run.table("limit", rows, "The mean of exp(-r²) under the invariant law.")

# %% [markdown]
# The scheme damps the high modes too strongly, so it has too little energy and its mean of
# $\exp(-r^2)$ lies too high: by nearly $0.01$ for white noise at $\tau = 2^{-10}$. Here and in
# every notebook, a number after ± is one standard error unless it is marked 95%, and bars and bands
# in figures span two standard errors each way.
#
# ## Verdict

# %%
hold = all(p.assumptions().hold for p in problems.values())
rate = verdicts.listing({k: p.assumptions().contraction_rate for k, p in problems.items()})
run.claim(
    "The example meets the assumptions", "it does", f"λ1 - L_F = {rate}", verdicts.holds(hold),
    "paths",
)
found = f"{limits['white']}; exactly {exact['white']}"
run.claim(
    "The ergodic limit, white noise", "not given", found,
    verdicts.near(limits["white"], exact["white"]),
)
run.verdict()

# %% [markdown]
# ## The other notebooks
#
# | notebook | question |
# |---|---|
# | [01_ergodicity](01_ergodicity.ipynb) | Is the start forgotten? Tables 1 to 3. |
# | [02_spatial_order](02_spatial_order.ipynb) | Is the order in space $2\beta$? Figure 1a. |
# | [03_temporal_order](03_temporal_order.ipynb) | Is the order in time $\beta$? Figure 1b. |
# | [04_ee_vs_lie](04_ee_vs_lie.ipynb) | Does it beat linear implicit Euler? Table 4. |
# | [05_higher_order](05_higher_order.ipynb) | What is the quickest way to the limit? |
# | [06_two_and_three_dimensions](06_two_and_three_dimensions.ipynb) | And beyond 1D? |
# | [07_your_own_equation](07_your_own_equation.ipynb) | What is your equation's limit? |
#
# The record of this notebook in the full-scale run is in
# [figures/](../figures/00_overview.ipynb).
#
# **Things to try.** Set `tol = 1e-5`, and see how many more digits agree with the exact value. Set
# `tau = 2**-6`, the step of the paper's Table 1, and watch the scheme's mean move away.
