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
# # The order in time: Figure 1b
#
# How fast does the error fall with the step? The paper proves
#
# $$ \left| E\, \Phi(X^n(T)) - E\, \Phi(Y^n_M) \right| \le C \tau^{\beta - \epsilon}, $$
#
# so the order should be $1/2$ for white noise and 1 for trace-class noise. The equation and the
# scheme are in the [overview](00_overview.ipynb).
#
# The defaults are the printed parameters, **except for $T = 2$** in place of 20. The start is
# forgotten like $e^{-7.87\, t}$, so the law is the same to a factor $1.5 \times 10^{-7}$. The run
# with $T = 20$ is in [figures/](../figures/03_temporal_order.ipynb).

# %%
import numpy as np

import spdelib as sp
from spdelib import paper, plots, studies, tables, verdicts
from spdelib.notebook import Run

# %% tags=["parameters"]
n = 100  # modes
taus = [2**-5, 2**-6, 2**-7, 2**-8, 2**-9, 2**-10, 2**-11, 2**-12]  # steps
tau_ref = 2**-15  # step of the reference
T = 2  # final time; the paper has 20
powers = [0, 0.25, 0.5, 0.75, 1, 1.5, 2]  # the exponents p in q_i = i^-p
sweep_taus = [2**-7, 2**-8, 2**-9, 2**-10]  # steps for each exponent
sweep_tau_ref = 2**-10  # step of their reference, which uses etd2
sweep_T = 2  # their final time
sweep_burn_in = 1  # their errors are averaged from here to sweep_T
samples = 100  # paths
seed = 0  # fixes the noise
precision = "double"  # or "mixed", which is faster

# %%
run = Run(
    n=n, taus=taus, tau_ref=tau_ref, T=T, powers=powers, sweep_taus=sweep_taus,
    sweep_tau_ref=sweep_tau_ref, sweep_T=sweep_T, sweep_burn_in=sweep_burn_in, samples=samples,
    seed=seed, precision=precision,
)
problems = paper.examples()

# %% [markdown]
# ## Figure 1b
#
# All steps run on the same noise. Beside them are the closed form for the tangent $f = 1 + 2u$, and
# the errors that the paper prints for these steps in its Table 4.

# %%
errors, linear = {}, {}
for k, p in problems.items():
    errors[k] = sp.temporal_errors(
        p, paper.PHI, run.n, run.taus, run.tau_ref, run.T, **run.sampling
    )
    linear[k] = studies.linear_errors(p, "tau", run.taus, {"tau": run.tau_ref}, n=run.n, T=run.T)

# %%
panels = {
    k: {
        "ee, measured": errors[k], "ee, closed form for f = 1 + 2u": linear[k],
        "ee, paper": paper.table4(k, "ee"),
    }
    for k in errors
}
figure = plots.convergence(panels, {k: [beta] for k, beta in paper.BETA.items()})
run.figure("figure1b", figure, "Figure 1b: the error of ee against the step")
run.table(
    "figure1b", verdicts.against(errors, linear, "tau"), "Errors of ee against the reference."
)

# %% [markdown]
# All three agree. The white-noise slope is a little above $1/2$ and the trace-class slope a little
# below 1, and neither is sampling error.
#
# ## The reference has an error too
#
# What we measured is $C \left(\tau^\beta - \tau_{\mathrm{ref}}^\beta\right)$. For $\beta = 1/2$ and
# $\tau = 8\, \tau_{\mathrm{ref}}$ the second term is 35% of the first, which pulls the last points
# down and steepens the line. In closed form we can move the reference, and at last remove it.

# %%
references = {
    f"τ = {tables.power(run.tau_ref * m)}": {"tau": run.tau_ref * m} for m in (4, 1, 1 / 8, 1 / 64)
}
references |= {"τ → 0": {}, "τ → 0 and n → ∞": {"n": None}}
rows = [{"reference": label} for label in references]
for row, reference in zip(rows, references.values(), strict=True):
    for k, p in problems.items():
        row[k] = studies.slope(studies.linear_errors(p, "tau", run.taus, reference, n=run.n))
run.table("reference_bias", rows, "Closed-form orders over the same steps, by reference.")

# %% [markdown]
# Against the equation itself, the white-noise slope comes down to $1/2$. The trace-class slope
# stays below 1 for another reason: $\sum_i i^{-1.005}$ only just converges, so over any practical
# range the error goes like $\tau \log(1/\tau)$. The $\epsilon$ in the theorem allows for that.
#
# ## From white to smooth noise
#
# For $q_i = i^{-p}$ the theorem has $\beta = \min(1, (1 + p)/2)$. To keep the reference out of the
# slope we now compute it with the second-order scheme `etd2` of
# [notebook 05](05_higher_order.ipynb), and we average the errors over time.

# %%
sweep, linear_sweep, far = {}, {}, {}
levels = (run.n, run.sweep_taus, run.sweep_tau_ref, run.sweep_T)
for power in sorted(run.powers):
    p = problems["white"].replace(q=f"i^-{power}")
    sweep[power] = sp.temporal_errors(
        p, paper.PHI, *levels, burn_in=run.sweep_burn_in, scheme_ref="etd2", **run.sampling
    )
    linear_sweep[power] = studies.linear_errors(p, "tau", run.sweep_taus, {}, n=run.n)
    far[power] = studies.slope(studies.linear_errors(p, "tau", [2**-22, 2**-24], {}))

# %%
betas = {power: min(1, (1 + power) / 2) for power in sweep}
sweep_fits = {power: verdicts.order(table) for power, table in sweep.items()}
dense = np.linspace(0, max(*sweep, 1), 201)
series = {
    r"$\beta$": plots.line(dense, np.minimum(1, (1 + dense) / 2)),
    "measured": plots.points(sweep_fits),
}
series["closed form near τ = 2^-23"] = plots.line(list(far), list(far.values()))
run.figure(
    "beta", plots.curves({"$q_i = i^{-p}$": series}, "$p$", r"order in $\tau$"),
    "The order against p",
)

# %%
rows = [
    {
        "p": power, "β": betas[power], "measured": sweep_fits[power],
        "closed form, same steps": studies.slope(linear_sweep[power]),
        "closed form near τ = 2^-23": far[power],
    }
    for power in sweep
]
run.table("beta", rows, "The order in τ as the noise gets smoother.")

# %% [markdown]
# The order rises with $p$ and levels off below 1. At practical steps the corner at $p = 1$ is
# rounded off by the logarithm. The closed form has the same rounding at the same steps, and at far
# smaller ones it closes in on $\beta$.
#
# ## Verdict
#
# An order is accepted within 0.25 of the stated one. Its error bar allows for the levels sharing
# their noise, and measures sampling only. The sweep is confirmed if its errors follow the closed
# form, and that has the order $\beta$ far out.

# %%
as_printed = (run.n, sorted(run.taus), run.tau_ref) == (100, paper.TAUS, 2**-15)
as_printed &= run.T >= paper.SETTLED
fits = {k: verdicts.order(table) for k, table in errors.items()}
verdict = verdicts.printed_orders(fits, paper.BETA, as_printed)
run.claim(
    "Figure 1b: order in τ", verdicts.listing(paper.BETA), verdicts.listing(fits), verdict,
    "figure1b",
)
verdict = verdicts.weakest(
    verdicts.follows(sweep[p], linear_sweep[p], far[p], betas[p]) for p in sweep
)
ends = {f"p = {power:g}": sweep_fits[power] for power in (min(sweep), max(sweep))}
run.claim(
    "Order in τ, from white to smooth noise", "β = min(1, (1 + p)/2)", verdicts.listing(ends),
    verdict, "beta",
)
run.verdict()

# %% [markdown]
# **Things to try.** Set `tau_ref = 2**-13`, and compare the fitted order with the table of
# references. Set `n = 8`: with few modes every noise is smooth, and both orders move towards 1.
