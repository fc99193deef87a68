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
# # The order in space: Figure 1a
#
# How fast does the error fall as modes are added? The paper proves
#
# $$ \left| E\, \Phi(X(T)) - E\, \Phi(X^n(T)) \right| \le C \lambda_n^{-\beta + \epsilon}, $$
#
# so the order in $n$ should be 1 for white noise and 2 for trace-class noise. The equation and the
# scheme are in the [overview](00_overview.ipynb).
#
# The paper takes $n = 2, 4, \ldots, 128$ (its text has $2^{-i}$ for $2^i$) against 1024, with
# $\tau = 2^{-20}$ and $T = 20$. That takes many hours, so **the defaults are smaller**. The `paper`
# profile has the printed values, except for $T = 2$: the start is forgotten like $e^{-7.87\, t}$,
# so the law is then the same to a factor $1.5 \times 10^{-7}$. That run is in
# [figures/](../figures/02_spatial_order.ipynb).

# %%
import spdelib as sp
from spdelib import paper, plots, studies, tables, verdicts
from spdelib.notebook import Run

# %% tags=["parameters"]
ns = [2, 4, 8, 16]  # modes; the paper goes to 128
n_ref = 128  # modes of the reference; the paper has 1024
tau = 2**-14  # step; the paper has 2^-20
T = 1  # final time; the paper has 20
aee_ns = [2, 4, 8, 16, 32, 64, 128]  # modes for the scheme aee
aee_n_ref = 1024  # modes of its reference
aee_tau = 2**-6  # its step
aee_T = 20  # its final time
aee_burn_in = 1  # its errors are averaged from here to aee_T
samples = 100  # paths
blocks = None  # how many pieces Figure 1a is cut into; on a cluster, one for each core
seed = 0  # fixes the noise
precision = "double"  # or "mixed", which is faster; Figure 1a only

# %%
run = Run(
    ns=ns, n_ref=n_ref, tau=tau, T=T, aee_ns=aee_ns, aee_n_ref=aee_n_ref, aee_tau=aee_tau,
    aee_T=aee_T, aee_burn_in=aee_burn_in, samples=samples, blocks=blocks, seed=seed,
    precision=precision,
)
problems, stated = paper.examples(), {k: 2 * beta for k, beta in paper.BETA.items()}
slopes = {k: [order] for k, order in stated.items()}

# %% [markdown]
# ## Figure 1a
#
# All levels run on the same noise. Beside them is the closed form for the tangent $f = 1 + 2u$,
# which should be close, since $u$ stays small. Under the `paper` profile the smallest error comes
# within ten times the floor of mixed precision, and a warning says so.

# %%
errors, linear = {}, {}
for k, p in problems.items():
    levels = (run.ns, run.n_ref, run.tau, run.T)
    errors[k] = sp.spatial_errors(p, paper.PHI, *levels, blocks=run.blocks, **run.sampling)
    linear[k] = studies.linear_errors(p, "n", run.ns, {"n": run.n_ref}, tau=run.tau, T=run.T)

# %%
panels = {
    k: {"ee, measured": errors[k], "ee, closed form for f = 1 + 2u": linear[k]} for k in errors
}
run.figure("figure1a", plots.convergence(panels, slopes), "Figure 1a: the error of ee against n")
run.table("figure1a", verdicts.against(errors, linear, "n"), "Errors of ee against the reference.")

# %% [markdown]
# The errors follow the closed form. They run parallel to the reference slopes at first, and then
# fall a little faster. The reason is the step.
#
# ## Why the step must be so small
#
# The spatial error is, in the main, the energy of the modes above $n$. With $f = 0$, the equation
# gives mode $i$ the variance $q_i/(2\lambda_i)$. The scheme gives it that times
#
# $$ \frac{2 \lambda_i \tau}{e^{2 \lambda_i \tau} - 1}, $$
#
# which falls quickly to 0 beyond $\lambda_i \tau = 1$. The reference then lacks the very modes
# whose absence we want to measure. The closed form shows what each step would make of the paper's
# experiment.

# %%
steps, panels = {f"τ = 2^-{j}": 2.0**-j for j in (10, 14, 17, 20)} | {"τ → 0": None}, {}
for k, p in problems.items():
    panels[k] = {
        label: studies.linear_errors(p, "n", paper.NS, {"n": 1024}, tau=step)
        for label, step in steps.items()
    }
run.figure(
    "damping", plots.convergence(panels, {}, floor=1e-8), "A coarse step hides the spatial error"
)

# %%
rows = [
    {"step": label, **{k: studies.slope(panels[k][label]) for k in panels}}
    for label in list(steps)[2:]
]
run.table("damping", rows, "Closed-form orders for n = 2, ..., 128 against 1024.")

# %% [markdown]
# Each curve drops away near $n = 1/(\pi \sqrt{\tau})$. To see $n = 128$ at all takes about the
# paper's $\tau = 2^{-20}$, and even that steepens the slopes by 0.1 or more.
#
# ## The same order in seconds
#
# The accelerated scheme `aee` of Jentzen and Kloeden integrates the noise exactly over a step, so
# high modes keep their variance at any $\tau$. We can also average the error over time, which
# narrows its error bar at no cost.

# %%
fast, levels = {}, (run.aee_ns, run.aee_n_ref, run.aee_tau, run.aee_T, run.samples, run.aee_burn_in)
for k, p in problems.items():
    fast[k] = sp.spatial_errors(p, paper.PHI, *levels, scheme="aee", seed=run.seed)
undamped = {
    k: studies.linear_errors(p, "n", run.aee_ns, {"n": run.aee_n_ref}) for k, p in problems.items()
}

# %%
panels = {
    k: {"aee, measured": fast[k], "aee, closed form for f = 1 + 2u and τ → 0": undamped[k]}
    for k in fast
}
run.figure("aee", plots.convergence(panels, slopes), "The error of aee against n")
run.table(
    "aee", verdicts.against(fast, undamped, "n"),
    f"Errors of aee at τ = {tables.power(run.aee_tau)}.",
)

# %% [markdown]
# With a step thousands of times larger than the paper's, the points lie on the curve for
# $\tau \to 0$.
#
# ## Verdict
#
# An order is accepted within 0.25 of the stated one. Its error bar allows for the levels sharing
# their noise, and measures sampling only, not the bend of the curve.

# %%
as_printed = (sorted(run.ns), run.n_ref, run.tau) == (paper.NS, 1024, 2**-20)
as_printed &= run.T >= paper.SETTLED
fits = {k: verdicts.order(table) for k, table in errors.items()}
verdict = verdicts.printed_orders(fits, stated, as_printed)
run.claim(
    "Figure 1a: order in n", verdicts.listing(stated), verdicts.listing(fits), verdict, "figure1a"
)
fits = {k: verdicts.order(table) for k, table in fast.items()}
run.claim(
    "Order in n, with aee", verdicts.listing(stated), verdicts.listing(fits),
    verdicts.orders(fits, stated), "aee",
)
run.verdict()

# %% [markdown]
# **Things to try.** Set `tau = 2**-8`, and watch the measured errors collapse as the closed form
# says. Set `aee_ns = [16, 32, 64, 128]` and `aee_n_ref = 4096`, to get nearer to the asymptotic
# orders.
