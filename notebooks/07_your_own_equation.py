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
# # Your own equation
#
# What is the long-run mean of your $\Phi$, for your equation
#
# $$ du = \left(\kappa\, \Delta u + f(u)\right) dt + dW^Q $$
#
# on a line, square or cube, with $u = 0$ on the boundary? Type it in the parameters below as you
# would on paper, and run all cells.
#
# The default is the Allen-Cahn equation $f = 15 (u - u^3)$ with white noise. As $15 > \lambda_1$,
# it has two wells, and it lies outside the theory of the [overview](00_overview.ipynb). The prose
# describes this default, whose recorded run is in
# [figures/](../figures/07_your_own_equation.ipynb).

# %%
import spdelib as sp
from spdelib import plots, sliders, studies, verdicts
from spdelib.notebook import Run

# %% tags=["parameters"]
f = "15*(u - u^3)"  # the reaction, a formula in u
q = "1"  # eigenvalues of Q, a formula in lam (or in i, for dim 1); "1/lam" suits any dim
u0 = "sin(pi*x)"  # the start, a formula in x, y and z
phi = "exp(-r^2)"  # the test function, a formula in the L2 norm r
dim = 1  # 1, 2 or 3
diffusion = 1  # the coefficient of the Laplacian
length = 1  # the side of the domain
tol = 2e-3  # half-width of the 95% interval for the limit
max_work = 1e10  # budget for the limit, in grid points times steps; a few minutes
n = 32  # modes in each direction, for the pictures
tau = 2**-7  # their step
T = 10  # their final time
scheme = "etd2"  # their scheme: ee, lie, aee, etd2 or postprocessed
tamed = True  # whether they tame f, so that a cubic stays finite
samples = 20  # paths in the running average
seed = 0  # fixes the noise
precision = "double"  # or "mixed", which is faster

# %%
run = Run(
    f=f, q=q, u0=u0, phi=phi, dim=dim, diffusion=diffusion, length=length, tol=tol,
    max_work=max_work, n=n, tau=tau, T=T, scheme=scheme, tamed=tamed, samples=samples, seed=seed,
    precision=precision,
)
problem = sp.Problem(run.f, run.q, run.u0, run.dim, run.diffusion, run.length)
method = {"scheme": run.scheme, "tamed": run.tamed, **run.sampling}

# %% [markdown]
# ## Which assumptions hold?
#
# The paper needs a bounded $f'$ that stays below $\lambda_1$, and a noise with $\beta > 0$.

# %%
run.table("assumptions", problem.assumptions().rows(), f"The paper's assumptions for f = {run.f}.")

# %% [markdown]
# This cubic fails both conditions on $f$, so the theorems say nothing here. An invariant law still
# exists, because $f$ points inwards for large $|u|$.
#
# ## Paths
#
# In dimension 1 the picture shows a path over time, and otherwise its last state.

# %%
every = studies.whole(run.T / 320, run.tau) if run.dim == 1 else run.T
path = sp.simulate(problem, run.n, run.tau, run.T, save_every=every, **method | {"samples": 1})
run.figure("path", plots.fields({"one path": path}), "One path of the equation")

# %% [markdown]
# The path lingers on one side of zero, and the noise then carries it to the other.
#
# The sliders draw this picture again with more or less noise, another step or another scheme. With
# a fifth of the noise, the path seldom leaves its well.

# %%
sliders.explore(problem, run.n, run.T, run.seed)

# %% [markdown]
# ## The limit
#
# `ergodic_limit` chooses its own levels, burn-in and samples. If there is no invariant law, if the
# chain does not forget its start, or if the budget is too small, it gives the reason and no number.
# An exact value exists for an affine $f$, and for any $f$ with constant $q$ in dimension 1, if
# $\Phi$ is built from $\exp(-s r^2)$ or $r^2$.

# %%
exact, limit, refusal = studies.exact_limit(problem, run.phi), None, ""
try:
    limit = sp.ergodic_limit(
        problem, run.phi, run.tol, max_work=run.max_work, seed=run.seed, precision=run.precision
    )
    run.table("levels", studies.level_rows(limit), f"The terms of {limit}.")
except ValueError as error:
    print(refusal := f"No limit: {error}")

# %% [markdown]
# A plain running average should head for the same value, up to the bias of its own $n$ and $\tau$.

# %%
times = studies.plot_times(run.tau, run.T)
series = {"running average": sp.running_average(problem, run.phi, run.n, run.tau, times, **method)}
if limit:
    series["ergodic_limit"] = plots.line([run.tau, run.T], [limit.value] * 2)
figure = plots.curves({"the approach to the limit": series}, "$T$", r"average of $\Phi$", log="x")
run.figure("running_average", figure, "A running average beside the limit")

# %% [markdown]
# ## Verdict

# %%
verdict = "they hold" if problem.assumptions().hold else "they do not hold"
run.claim(
    f"Assumptions for f = {run.f}", "needs L finite, L_F < λ1",
    f"L = {problem.assumptions().L:.3g}, L_F = {problem.assumptions().L_F:.3g}", verdict, "path",
)
if limit and exact is not None:
    here, verdict = f"{limit}; exactly {exact:.8g}", verdicts.near(limit, exact)
else:
    here, verdict = (f"{limit}", "no exact value") if limit else (refusal, "no limit")
run.claim(f"The limit of {run.phi}", "not tried", here, verdict, "running_average")
run.verdict()

# %% [markdown]
# **Things to try.** Set `q = "0.05"`: the wells become hard to leave, and `ergodic_limit` should
# refuse. Set `dim = 2`, `q = "20/lam"` and `f = "u - u^3"`. Set `f = "9*u"`, and then `"12*u"`.
