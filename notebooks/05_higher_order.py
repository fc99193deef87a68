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
# # Higher order, and the quickest way to the limit
#
# The aim of the paper is the mean of $\Phi$ under the invariant law. With white noise its scheme is
# still $10^{-3}$ off at its finest step, $2^{-15}$, because order $1/2$ is slow. What does better?
# The equation is in the [overview](00_overview.ipynb), and the recorded run is in
# [figures/](../figures/05_higher_order.ipynb).
#
# | scheme | idea | order, white | order, trace class |
# |---|---|---|---|
# | `ee` | the paper's exponential Euler | 1/2 | 1 |
# | `lie` | linear implicit Euler | 1/2 | 1 |
# | `aee` | the noise integrated exactly (Jentzen and Kloeden) | 1 | 1 |
# | `etd2` | `aee`, and a second stage that corrects the drift | 3/2 | 2 |
# | `postprocessed` | `lie` with shifted noise (Bréhier and Vilmart, arXiv:1505.05061) | 3/2 | 2 |
#
# These are the orders of the error in the invariant law as $\tau \to 0$, for an affine $f$, from
# the closed form. Here we measure them for nonlinear $f$, and one of them does not survive.

# %%
import spdelib as sp
from spdelib import costs, paper, plots, studies, tables, verdicts
from spdelib.notebook import Run

# %% tags=["parameters"]
n = 64  # modes that are sampled
taus = [2**-3, 2**-4, 2**-5, 2**-6]  # steps
T = 30  # length of each time average
burn_in = 2  # the averages start here
curved_taus = [2**-5, 2**-6, 2**-7, 2**-8]  # steps for the curved f
curved_tau_ref = 2**-10  # step of their reference, which uses etd2
curved_T = 6  # their final time
curved_burn_in = 1  # their errors are averaged from here to curved_T
tol = 1e-5  # half-width of the interval for the limit
cost_tols = [1e-2, 1e-3, 1e-4, 3e-5]  # tolerances at which ergodic_limit is timed
samples = 100  # paths
seed = 0  # fixes the noise
precision = "double"  # or "mixed", which is faster

# %%
run = Run(
    n=n, taus=taus, T=T, burn_in=burn_in, curved_taus=curved_taus, curved_tau_ref=curved_tau_ref,
    curved_T=curved_T, curved_burn_in=curved_burn_in, tol=tol, cost_tols=cost_tols,
    samples=samples, seed=seed, precision=precision,
)
problems = paper.examples()

# %% [markdown]
# ## The limit
#
# `ergodic_limit` is a multilevel method. It takes a long time average on a coarse level, and adds
# differences between coupled levels that double $n$ or halve $\tau$, until what remains is small.
# From each term it subtracts the same term for a fitted affine $f$ on the same noise, which removes
# most of the variance. It then adds that equation's own limit, a Gaussian integral.

# %%
limits = {
    k: sp.ergodic_limit(p, paper.PHI, run.tol, seed=run.seed, precision=run.precision)
    for k, p in problems.items()
}
exact = sp.exact.gibbs(problems["white"], paper.PHI)
run.table(
    "levels", studies.level_rows(limits["white"]),
    f"The terms of {limits['white']}, for white noise.",
)

# %% [markdown]
# Nearly all of the value is in the Gaussian terms, which take no time steps. The steps are spent on
# a small correction.
#
# ## Five schemes against the limit
#
# For white noise the limit is exact, and for trace-class noise it is the estimate above. To resolve
# errors of $10^{-4}$ we use the same control: only the difference from the affine equation is
# sampled, and that equation's error is added in closed form, with all of its modes. Cutting the
# sampled part off at $n = 64$ leaves a bias of a few $10^{-6}$, which the error bars do not show.

# %%
truth, errors, linear = limits | {"white": sp.Estimate(exact, 0, 2)}, {}, {}
sampling = {"n": run.n, "T": run.T, "burn_in": run.burn_in, **run.sampling}
for k, p in problems.items():
    for s in sp.SCHEMES:
        errors[k, s] = studies.errors_against(truth[k], p, "1 + 1.94*u", s, run.taus, **sampling)
        linear[k, s] = studies.linear_errors(p, "tau", run.taus, {}, scheme=s)

# %%
panels = {k: {s: errors[k, s] for s in sp.SCHEMES} for k in problems}
figure = plots.convergence(panels, {"white": [0.5, 1.5], "trace": [1, 2]})
run.figure("schemes", figure, "The errors of five schemes against the limit")
rows = [{"noise": k, "scheme": s, **verdicts.by_step(table)} for (k, s), table in errors.items()]
run.table("errors", rows, "The mean under each scheme less the limit, by step.")

# %% [markdown]
# The second-order schemes are far ahead: `etd2` at $\tau = 2^{-4}$ is closer to the white-noise
# limit than `ee` at $2^{-15}$. But steps this large, with $\lambda_1 \tau$ from 0.15 to 1.2, are
# not yet asymptotic, and at much smaller ones the errors drown in sampling noise. So we set each
# measured order beside the closed form for $f = 1 + 2u$, at the same steps and far out.

# %%
rows, far = [], {}
for (k, s), table in errors.items():
    far[k, s] = studies.slope(
        studies.linear_errors(problems[k], "tau", [2**-12, 2**-13], {}, scheme=s)
    )
    row = {
        "noise": k, "scheme": s, "measured": verdicts.order(table),
        "closed form": studies.slope(linear[k, s]),
    }
    rows.append(row | {"far out": far[k, s], "stated": sp.SCHEMES[s].orders[k == "trace"]})
run.table("orders", rows, "Orders in τ. Far out is between 2^-12 and 2^-13.")

# %% [markdown]
# Far out, the closed form approaches the stated orders. Several trace-class orders fall short by
# about 0.1, for the logarithm met in [notebook 03](03_temporal_order.ipynb). The measured orders
# match the closed form, with one exception: `postprocessed` with white noise.
#
# ## A strongly curved $f$
#
# That exception is a warning. The paper's $f$ is nearly affine, so we try $f = 5 \cos 3u$, and
# measure against `etd2` at a finer step on the same noise.

# %%
curved, levels = {}, (run.n, run.curved_taus, run.curved_tau_ref, run.curved_T)
window = {"burn_in": run.curved_burn_in, "scheme_ref": "etd2", **run.sampling}
for k, p in paper.examples("5*cos(3*u)").items():
    table = sp.temporal_errors(p, paper.PHI, *levels, scheme=list(sp.SCHEMES), **window)
    curved[k] = {s: studies.of(table, s) for s in sp.SCHEMES}

# %%
figure = plots.convergence(curved, {"white": [0.5, 1.5], "trace": [1, 2]})
run.figure("curved", figure, "With a curved f, postprocessed loses its high order")
curved_fits = {s: {k: verdicts.order(curved[k][s]) for k in curved} for s in sp.SCHEMES}
run.table(
    "curved", [{"scheme": s, **curved_fits[s]} for s in sp.SCHEMES],
    "Measured orders for f = 5 cos 3u.",
)

# %% [markdown]
# With white noise `etd2` keeps its order, but `postprocessed` falls to about $1/2$. A likely cause
# is that its postprocessor restores the variance of the high modes in what is observed, but not in
# the argument of $f$, where a part of order $\tau^{1/2}$ is still missing. An affine $f$ cannot
# feel that, and a curved one does. This contradicts no theorem: Bréhier and Vilmart prove the
# higher order in a linear case. It is why `ergodic_limit` uses `etd2`.
#
# ## Error against CPU time
#
# The paper's method is a time average of `ee`. We give it its best chance: for each step, only the
# modes that survive, and just enough samples. An error $\varepsilon$ then needs
# $\tau \sim \varepsilon^{1/\beta}$, $n \sim \tau^{-1/2}$ and a total time $\varepsilon^{-2}$. So
# its cost grows like $\varepsilon^{-5}$ for white noise and $\varepsilon^{-3.5}$ for trace-class
# noise. The dashed lines **extrapolate** by those laws; every marker was run, on one core.

# %% tags=["nbval-ignore-output"]
panels, rows = {}, []
for k, p in problems.items():
    plain = costs.plain_costs(p, run.seed)
    quick = costs.limit_costs(p, truth[k].value, run.cost_tols, run.seed)
    beyond = costs.extrapolated(plain, quick["error"].min(), paper.BETA[k])
    panels[k] = {"ee time average": plain, "ee, extrapolated": beyond, "ergodic_limit": quick}
    rows.append(
        {
            "noise": k, "error": tables.digits(quick["error"].min(), 1),
            "ergodic_limit": tables.digits(quick["seconds"].max(), 2),
            "ee, extrapolated": f"{beyond['seconds'].iloc[-1]:.0e}",
        }
    )
run.figure("cost", plots.curves(panels, "CPU seconds", "error", log="xy"), "Error against CPU time")
run.table("cost", rows, "CPU seconds to reach the same error. Timings vary from run to run.")

# %% [markdown]
# The error of `ee` is its bias, from the closed form, plus its 95% margin. That of `ergodic_limit`
# is its half-width, or its distance from the limit if that is larger. In about a second it reaches
# an error that is far beyond the reach of a plain time average.
#
# ## Verdict
#
# A scheme's order is confirmed if its errors follow the closed form, to 15% and their error bars,
# and the closed form is within 0.25 of the stated order far out.

# %%
for s, scheme in sp.SCHEMES.items():
    stated = dict(zip(problems, scheme.orders, strict=True))
    fits = {k: verdicts.order(errors[k, s]) for k in problems}
    verdict = verdicts.weakest(
        verdicts.follows(errors[k, s], linear[k, s], far[k, s], stated[k]) for k in problems
    )
    limiting = {k: far[k, s] for k in problems}
    here = f"measured {verdicts.listing(fits)}; far out {verdicts.listing(limiting)}"
    run.claim(
        f"Order of {s}", verdicts.listing(stated) if s == "ee" else "not measured", here, verdict,
        "schemes",
    )

# %%
for s in ("etd2", "postprocessed"):
    fit = {"white": curved_fits[s]["white"]}
    verdict = verdicts.orders(fit, {"white": sp.SCHEMES[s].orders[0]})
    run.claim(
        f"{s} keeps order 3/2 for a curved f", "not tried", verdicts.listing(fit), verdict, "curved"
    )
found = f"{limits['white']}; exactly {exact:.9f}"
run.claim(
    "ergodic_limit finds the limit", "not tried", found, verdicts.near(limits["white"], exact),
    "cost",
)
run.verdict()

# %% [markdown]
# **Things to try.** Add `2**-7` to `taus` and set `T = 400`, to follow the second-order schemes one
# step further. Add `1e-5` to `cost_tols`.
