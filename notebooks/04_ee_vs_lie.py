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
# # Exponential against linear implicit Euler: Table 4
#
# Is the paper's scheme (EE) more accurate than the linear implicit Euler scheme (LIE)? Its Table 4
# says so, by a factor of 1.6 to 5. With $F = P_n f$ and $z$ standard normal, the two steps are
#
# $$ \text{EE:} \quad y \leftarrow e^{-\lambda \tau} \left(y + \tau F + \sqrt{q \tau}\, z\right),
#    \qquad
#    \text{LIE:} \quad y \leftarrow \frac{y + \tau F + \sqrt{q \tau}\, z}{1 + \lambda \tau}. $$
#
# The paper does not print its LIE formula, so we use this standard one. We find the paper's numbers
# for EE, but **not for LIE, and the ranking reverses**. Its theorems are not affected.
#
# The defaults are the printed parameters, **except for $T = 2$** in place of 20. The start is
# forgotten like $e^{-7.87\, t}$, so the law is the same to a factor $1.5 \times 10^{-7}$. The run
# with $T = 20$ is in [figures/](../figures/04_ee_vs_lie.ipynb), and the equation is in the
# [overview](00_overview.ipynb).

# %%
import numpy as np

import spdelib as sp
from spdelib import costs, paper, plots, studies, tables, verdicts
from spdelib.notebook import Run

# %% tags=["parameters"]
n = 100  # modes
taus = [2**-5, 2**-6, 2**-7, 2**-8, 2**-9, 2**-10]  # steps
tau_ref = 2**-15  # step of the reference, which uses ee
T = 2  # final time; the paper has 20
aee_taus = [2**-4, 2**-5, 2**-6, 2**-7]  # steps for the comparison with aee
aee_tau_ref = 2**-9  # step of its reference, which uses etd2
aee_T = 10  # its final time
aee_burn_in = 1  # its errors are averaged from here to aee_T
samples = 100  # paths
seed = 0  # fixes the noise
precision = "double"  # or "mixed", which is faster

# %%
run = Run(
    n=n, taus=taus, tau_ref=tau_ref, T=T, aee_taus=aee_taus, aee_tau_ref=aee_tau_ref, aee_T=aee_T,
    aee_burn_in=aee_burn_in, samples=samples, seed=seed, precision=precision,
)
problems, pair = paper.examples(), ["ee", "lie"]

# %% [markdown]
# ## Table 4
#
# Both schemes run on the same noise, against the same reference.

# %%
levels = (run.n, run.taus, run.tau_ref, run.T)
errors = {
    k: sp.temporal_errors(p, paper.PHI, *levels, scheme=pair, **run.sampling)
    for k, p in problems.items()
}
table4 = verdicts.cells({(k, s): studies.of(errors[k], s) for k in errors for s in pair}, "tau")
run.table(
    "table4", verdicts.beside(table4, paper.TABLE4, "τ"), "Table 4. Errors against the reference."
)

# %%
panels = {k: {} for k in problems}
for k, p in problems.items():
    for s in pair:
        reference = {"tau": run.tau_ref, "scheme": "ee"}
        linear = studies.linear_errors(p, "tau", run.taus, reference, n=run.n, T=run.T, scheme=s)
        panels[k] |= {f"{s}, measured": studies.of(errors[k], s), f"{s}, paper": paper.table4(k, s)}
        panels[k][f"{s}, closed form for f = 1 + 2u"] = linear
figure = plots.convergence(panels, {k: [beta] for k, beta in paper.BETA.items()})
run.figure("table4", figure, "Table 4: our LIE errors lie below EE, and the paper's above")

# %% [markdown]
# For EE, our points fall in the paper's circles. For LIE, ours lie at about half the error of EE,
# where the closed form puts them, and the paper's lie well above.
#
# ## A check by hand
#
# Take $f = 0$. Each mode is then a linear recursion, whose stationary variance is
#
# $$ \frac{q}{2 \lambda} \cdot \frac{2x}{e^{2x} - 1} \quad \text{(EE)}, \qquad
#    \frac{q}{2 \lambda} \cdot \frac{2x}{2x + x^2} \quad \text{(LIE)}, \qquad x = \lambda \tau, $$
#
# where the equation has $q/(2\lambda)$. As $e^{2x} - 1 > 2x + 2x^2$, both fall short, and EE falls
# shorter in every mode at every step. The mean of $\exp(-r^2)$ is $\prod_i (1 + 2 v_i)^{-1/2}$,
# which falls as any variance $v_i$ grows. So for $f = 0$, EE has the larger error for every $q$,
# $n$ and $\tau$.

# %%
x = np.geomspace(0.01, 100, 200)
shares = {"ee": 2 * x / np.expm1(2 * x), "lie": 2 / (2 + x), "aee (exact)": np.ones_like(x)}
panel = {"f = 0": {label: plots.line(x, share) for label, share in shares.items()}}
figure = plots.curves(panel, r"$\lambda \tau$", "share of a mode's variance kept", log="x")
run.figure("variances", figure, "EE keeps less of each mode's variance than LIE")

# %% [markdown]
# For small $x$ the shares are $1 - x$ and $1 - x/2$, which is where the factor of two comes from.
#
# What, then, is the paper's LIE column? It lies near standard LIE at 16 times the stated step. This
# is a guess at the cause and no more.

# %%
guess, reference = {}, {"tau": 2**-15, "scheme": "ee"}
for k, p in problems.items():
    steps = paper.table4(k, "lie")["tau"].tolist()
    table = studies.linear_errors(p, "tau", [16 * t for t in steps], reference, n=100, scheme="lie")
    guess |= {(k, t, "lie"): tables.digits(e) for t, e in zip(steps, table["error"], strict=True)}
run.table(
    "guess", verdicts.beside(guess, paper.TABLE4, "τ"),
    "LIE at 16 τ, in closed form for f = 1 + 2u.",
)

# %% [markdown]
# ## An exponential scheme that does win
#
# EE loses because it damps the noise of a whole step as if all of it had arrived at the start. The
# accelerated scheme `aee` of Jentzen and Kloeden integrates the noise exactly:
#
# $$ y \leftarrow e^{-\lambda \tau} y + \frac{1 - e^{-\lambda \tau}}{\lambda} F
#    + \sqrt{q\, \frac{1 - e^{-2 \lambda \tau}}{2 \lambda}}\, z. $$
#
# Its error can be smaller than that of the paper's reference, so here the reference is the
# second-order scheme `etd2` of [notebook 05](05_higher_order.ipynb).

# %%
three, levels, every = [*pair, "aee"], (run.n, run.aee_taus, run.aee_tau_ref, run.aee_T), {}
for k, p in problems.items():
    every[k] = sp.temporal_errors(
        p, paper.PHI, *levels, burn_in=run.aee_burn_in, scheme=three, scheme_ref="etd2",
        **run.sampling,
    )
panels = {k: {s: studies.of(every[k], s) for s in three} for k in every}
run.figure(
    "aee", plots.convergence(panels, {"white": [0.5, 1], "trace": [1]}), "aee beside ee and lie"
)
beside = verdicts.cells({(k, s): panels[k][s] for k in panels for s in three}, "tau")
run.table("aee", verdicts.beside(beside, {}, "τ"), "Errors against etd2, averaged over time.")

# %% [markdown]
# At $\tau = 2^{-6}$, `aee` has about 30 (white) and 20 (trace class) times less error than EE, and
# its order approaches 1 for both noises.
#
# ## Cost of a step
#
# All three schemes are diagonal in the sine basis, and need two transforms and one evaluation of
# $f$. So a step should cost the same for each.

# %% tags=["nbval-ignore-output"]
cost = costs.step_costs(problems["white"], three, run.n)
run.table(
    "cost", [{"scheme": s, "time": cost[s]} for s in three],
    "Nanoseconds for one mode, step and sample.",
)

# %% [markdown]
# It does, to within the noise of a timing, so the ranking by error is also the ranking by cost. At
# large steps EE is cheaper, but only because the modes that it has wiped out can be skipped.
#
# ## Verdict
#
# A cell agrees with the paper's if their gap is within both sampling errors.

# %%
as_printed = (run.n, run.tau_ref) == (100, 2**-15) and run.T >= paper.SETTLED
for s in pair:
    ours = {cell: value for cell, value in table4.items() if cell[2] == s}
    evidence, verdict = verdicts.agreement(ours, paper.TABLE4, as_printed)
    theirs, here = verdicts.last(paper.TABLE4, ours, s, "at τ")
    run.claim(f"Table 4: {s.upper()}", theirs, f"{here}; {evidence}", verdict, "table4")

# %%
ranking = verdicts.weakest(verdicts.exceeds(table, "ee", "lie") for table in errors.values())
here = {verdicts.CONFIRMED: "LIE is more accurate at every step"}.get(ranking, "no clear reversal")
verdict = (
    {verdicts.CONFIRMED: verdicts.NO}.get(ranking, verdicts.OPEN) if as_printed else verdicts.OTHER
)
run.claim("Table 4: ranking", "EE is more accurate", here, verdict, "variances")

# %%
step = min(run.aee_taus, key=lambda t: abs(t - 2**-6))
gains = {k: verdicts.ratio(table[table["tau"] == step], "ee", "aee") for k, table in every.items()}
verdict = verdicts.weakest(
    verdicts.exceeds(table, s, "aee") for table in every.values() for s in pair
)
run.claim(
    "aee beats both", "not tried",
    f"EE over aee at τ = {tables.power(step)}: {verdicts.listing(gains)}", verdict, "aee",
)
run.verdict()

# %% [markdown]
# **Things to try.** Change `seed`, or set `samples = 400`: the ranking stays. Set `n = 1`, and the
# ratio of the two errors at small steps can be worked out on paper.
