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
# # Two and three dimensions
#
# The paper's theory covers dimensions up to 3, but its experiments are in dimension 1. Do the
# orders $2\beta$ in $n$ and $\beta$ in $\tau$ hold on the unit square and the unit cube? We keep
# $f = 1 + u + \sin u$ and $\Phi = \exp(-r^2)$ from the [overview](00_overview.ipynb), and $n$
# counts the modes in each direction. The recorded run is in
# [figures/](../figures/06_two_and_three_dimensions.ipynb).
#
# White noise is now too rough to give a solution in $L^2$. With $q = (\lambda/\lambda_1)^{-s}$ in
# dimension $d$, the sum $\sum \lambda^{\beta - 1} q$ is finite for $\beta < 1 + s - d/2$. We take a
# **rough** noise, $s = (d - 1)/2$, for which $\beta$ is just under $1/2$, and a **trace-class**
# noise, $s = d/2 + 0.05$, for which $\beta = 1$.

# %%
import spdelib as sp
from spdelib import paper, plots, studies, verdicts
from spdelib.notebook import Run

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
run = Run(
    plane_ns=plane_ns, plane_n_ref=plane_n_ref, cube_ns=cube_ns, cube_n_ref=cube_n_ref, taus=taus,
    tau_ref=tau_ref, T=T, burn_in=burn_in, samples=samples, seed=seed, precision=precision,
)
problems = {
    f"{d}D {noise}": paper.example_in(d, noise) for d in (2, 3) for noise in ("rough", "trace")
}
ns, n_ref = {2: run.plane_ns, 3: run.cube_ns}, {2: run.plane_n_ref, 3: run.cube_n_ref}
beta, step = {k: p.assumptions().beta for k, p in problems.items()}, max(run.taus)

# %% [markdown]
# ## Fields
#
# Here is one state at time $T$, from the scheme `aee`, which keeps the high modes alive. For the
# cube we show the section $z = 1/2$.

# %%
single = run.sampling | {"samples": 1, "scheme": "aee"}
paths = {k: sp.simulate(p, 2 * n_ref[p.dim], step, run.T, **single) for k, p in problems.items()}
run.figure("fields", plots.fields(paths), "Fields for rough and trace-class noise in 2D and 3D")

# %% [markdown]
# In each row the two fields share their normal numbers, so the right one is a smoothed left one.
#
# ## Ergodicity
#
# Running averages of the paper's scheme should meet, from $u_0 = 0$ and from the first basis
# function.

# %%
times, panels, gaps = studies.plot_times(step, 40 * run.T, 40), {}, {}
for k, p in problems.items():
    starts = {"from 0": p.replace(u0=0), "from the first mode": p}
    panels[k] = {
        label: sp.running_average(start, paper.PHI, n_ref[p.dim], step, times, **run.sampling)
        for label, start in starts.items()
    }
    a, b = (
        sp.simulate(start, n_ref[p.dim], step, studies.whole(0.5, step), **run.sampling)
        for start in starts.values()
    )
    gaps[k] = studies.closing_rate(a, b)
figure = plots.curves(panels, "$T$", r"average of $\Phi$ over $[0, T]$", log="x")
run.figure("running_averages", figure, "Running averages from two starts meet")

# %% [markdown]
# They do. The start is forgotten sooner than in dimension 1, as $\lambda_1 = d \pi^2$.
#
# ## The order in space
#
# As in [notebook 02](02_spatial_order.ipynb), we use `aee`, so that a large step does not hide the
# error. The lines are the closed form for $f = 1 + 2u$ with the same levels.

# %%
measured, linear, far, window = {}, {}, {}, {"T": run.T, "burn_in": run.burn_in, **run.sampling}
for k, p in problems.items():
    levels, fixed = (ns[p.dim], n_ref[p.dim], step), {"tau": step, "scheme": "aee"}
    measured["n", k] = sp.spatial_errors(p, paper.PHI, *levels, scheme="aee", **window)
    linear["n", k] = studies.linear_errors(p, "n", ns[p.dim], {"n": n_ref[p.dim]}, **fixed)
    far["n", k] = studies.slope(studies.linear_errors(p, "n", [32, 64], {}))
panels = {
    k: {"aee, measured": measured["n", k], "aee, closed form": linear["n", k]} for k in problems
}
run.figure(
    "spatial", plots.convergence(panels, {k: [2 * beta[k]] for k in beta}), "Errors against n"
)

# %% [markdown]
# The points follow the closed form. The curves bend, because the smallest $n$ are not asymptotic
# and the largest are close to the reference.
#
# ## The order in time
#
# Now the scheme is the paper's. The reference is `aee`, whose error is much smaller.

# %%
for k, p in problems.items():
    levels, reference = (n_ref[p.dim], run.taus, run.tau_ref), {"tau": run.tau_ref, "scheme": "aee"}
    measured["τ", k] = sp.temporal_errors(p, paper.PHI, *levels, scheme_ref="aee", **window)
    linear["τ", k] = studies.linear_errors(p, "tau", run.taus, reference, n=n_ref[p.dim])
    far["τ", k] = studies.slope(studies.linear_errors(p, "tau", [2**-13, 2**-14], {}))
panels = {
    k: {"ee, measured": measured["τ", k], "ee, closed form": linear["τ", k]} for k in problems
}
run.figure(
    "temporal", plots.convergence(panels, {k: [beta[k]] for k in beta}), "Errors against the step"
)

# %% [markdown]
# Again the points follow the closed form, but the slopes are flatter than $\beta$: at these steps
# $\lambda_1 \tau$ is not small. A run that fits in a minute cannot reach the asymptotic range, but
# the closed form can.

# %%
stated = {(x, k): beta[k] * (2 if x == "n" else 1) for x, k in measured}
fits = {key: verdicts.order(table) for key, table in measured.items()}
rows = [
    {
        "order in": key[0], "case": key[1], "measured": fits[key],
        "closed form": studies.slope(linear[key]), "far out": far[key], "theorem": stated[key],
    }
    for key in measured
]
run.table(
    "orders", rows,
    "Far out is n from 32 to 64, or τ from 2^-13 to 2^-14, against the equation itself.",
)

# %% [markdown]
# ## Verdict
#
# An order is confirmed if the errors follow the closed form, to 15% and their error bars, and the
# closed form is within 0.25 of the theorem far out. That is weaker than measuring the asymptotic
# order of the nonlinear equation directly.

# %%
contracts = all(gaps[k] >= p.assumptions().contraction_rate for k, p in problems.items())
here = f"slowest rate {verdicts.listing(gaps)}"
run.claim(
    "Contraction in 2D and 3D", "at rate dπ² - 2 or more", here, verdicts.holds(contracts),
    "running_averages",
)
for (x, k), table in measured.items():
    verdict = verdicts.follows(table, linear[x, k], far[x, k], stated[x, k])
    here = verdicts.listing({"measured": fits[x, k], "far out": far[x, k]})
    run.claim(
        f"Order in {x}, {k}", f"{stated[x, k]:g}", here, verdict,
        "spatial" if x == "n" else "temporal",
    )
run.verdict()

# %% [markdown]
# **Things to try.** Set `plane_n_ref = 64`, and the spatial curves straighten. Extend `taus` and
# `tau_ref` to `2**-11`, and the temporal slopes rise.
