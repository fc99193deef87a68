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
# # Ergodicity: Tables 1, 2 and 3
#
# Does the scheme forget its start? If it is ergodic, the time average
#
# $$ \frac{1}{M + 1} \sum_{m = 0}^{M} E\, \Phi(Y_m), \qquad M = T/\tau, $$
#
# tends to a limit that depends on $\Phi$ but not on $u_0$. The paper shows this in its Tables 1 and
# 2, and shows in Table 3 that weak errors do not grow with $T$. The equation and the scheme are in
# the [overview](00_overview.ipynb). The defaults are the printed parameters, **except that Table 3
# stops at $T = 100$**. The full run is in [figures/](../figures/01_ergodicity.ipynb).

# %%
import numpy as np

import spdelib as sp
from spdelib import paper, plots, studies, verdicts
from spdelib.notebook import Run

# %% tags=["parameters"]
n = 100  # modes
tau = 2**-6  # step
times = [10, 20, 50, 100, 200, 500]  # final times in Tables 1 and 2
table3_times = [10, 20, 50, 100]  # final times in Table 3; the paper goes on to 500
table3_n = 50  # modes in its spatial column
table3_n_ref = 100  # modes of the reference there, and in its temporal column
table3_tau = 2**-5  # its step
table3_tau_ref = 2**-8  # the reference step in its temporal column
h1_taus = [2**-4, 2**-5, 2**-6, 2**-7, 2**-8, 2**-9]  # steps for the H1 moment
samples = 100  # paths
seed = 0  # fixes the noise
precision = "double"  # or "mixed", which is faster

# %%
run = Run(
    n=n, tau=tau, times=times, table3_times=table3_times, table3_n=table3_n,
    table3_n_ref=table3_n_ref, table3_tau=table3_tau, table3_tau_ref=table3_tau_ref,
    h1_taus=h1_taus, samples=samples, seed=seed, precision=precision,
)
problems, as_printed = paper.examples(), (run.n, run.tau) == (100, 2**-6)

# %% [markdown]
# ## Table 1: three starts
#
# The starts are $u_0^1 = 0$, $u_0^2 = \sqrt{2} \sin(\pi x)$ and
# $u_0^3 = \sum_i \sin(i \pi x)/i = \pi (1 - x)/2$. Their running averages should meet.

# %%
grid, averages = sorted({*studies.plot_times(run.tau, max(run.times)), *run.times}), {}
for k, p in problems.items():
    for start, u0 in paper.STARTS.items():
        averages[k, start] = sp.running_average(
            p.replace(u0=u0), paper.PHIS, run.n, run.tau, grid, **run.sampling
        )

# %%
panels = {k: {start: averages[k, start]["exp(-r²)"] for start in paper.STARTS} for k in problems}
figure = plots.curves(panels, "$T$", r"average of $\Phi$ over $[0, T]$", log="x")
run.figure("running_averages", figure, "Running averages from three starts meet")

# %%
table1 = verdicts.cells(
    {key: by_phi["exp(-r²)"] for key, by_phi in averages.items()}, "T", run.times
)
run.table(
    "table1", verdicts.beside(table1, paper.TABLE1, "T"), "Table 1. Time averages of exp(-r²)."
)

# %% [markdown]
# They do, and at the paper's limits. The columns share their noise, so what separates them is only
# the start-up, which fades like $c/T$. We measure $c$ path by path, which makes its error bar
# small, and read the paper's $c$ from its first row.

# %%
T, starts, startup = min(run.times), paper.STARTS | {"sin(πx)": "sin(pi*x)"}, {}
for k, p in problems.items():
    for start in ("u0²", "u0³", "sin(πx)"):
        pair = {"problem": p.replace(u0=0), "minus": p.replace(u0=starts[start])}
        gap = sp.time_average(phi=paper.PHI, n=run.n, tau=run.tau, T=T, **pair, **run.sampling)
        startup[k, T, start] = gap.affine(factor=T)
rows = verdicts.beside(startup, paper.STARTUP, "T")
run.table("startup", rows, "c = T × (the average from u0¹ less the average from another start).")

# %% [markdown]
# Our $c$ is larger than the paper's. A start of $\sin(\pi x)$, without the factor $\sqrt{2}$, comes
# close to its column $u_0^2$, so the difference may be one of normalisation. It has no effect on
# the limits.
#
# ## Table 2: three test functions
#
# From $u_0^2$, each $\Phi$ should have a limit of its own.

# %%
table2 = verdicts.cells(
    {(k, phi): averages[k, "u0²"][phi] for k in problems for phi in paper.PHIS}, "T", run.times
)
run.table("table2", verdicts.beside(table2, paper.TABLE2, "T"), "Table 2. Time averages from u0².")

# %% [markdown]
# The limits agree again. The first column of this table is the same quantity as column $u_0^2$ of
# Table 1. In the paper the two differ in two cells, each time by two swapped digits, which we take
# for misprints; the verdict lists them.
#
# ## Table 3: errors do not grow with time
#
# The temporal error is the difference between two steps on the same noise, at time $T$. Like the
# paper, we print sizes without signs.

# %%
n_ref, step, errors = run.table3_n_ref, run.table3_tau, {}
for k, p in problems.items():
    table = sp.temporal_errors(
        p, paper.PHI, n_ref, step, run.table3_tau_ref, run.table3_times, **run.sampling
    )
    errors[k, "temporal"] = studies.sizes(table, run.table3_times)
temporal = verdicts.cells(errors, "T")
run.table(
    "table3_temporal", verdicts.beside(temporal, paper.TABLE3, "T"), "Table 3, temporal errors."
)

# %% [markdown]
# There is no trend in $T$. The scatter, ours and the paper's, is that of 100 samples.
#
# The spatial column compares $n = 50$ with $n = 100$ at $\tau = 2^{-5}$. But each step multiplies
# every mode above 50 by less than $e^{-800}$, so the Galerkin method must give a difference of
# zero. We run it, and also a common shortcut: finding $F$ by a sine transform of $f(u)$ on $n$
# points.

# %%
errors, levels = {}, (run.table3_n, n_ref, step, run.table3_times)
for k, p in problems.items():
    for column, rule in {"Galerkin": "galerkin", "n-point": "collocation"}.items():
        table = sp.spatial_errors(p, paper.PHI, *levels, projection=rule, **run.sampling)
        errors[k, column] = studies.sizes(table, run.table3_times)
spatial = verdicts.cells(errors, "T")
run.table("table3_spatial", verdicts.beside(spatial, paper.TABLE3, "T"), "Table 3, spatial errors.")

# %% [markdown]
# The Galerkin difference is zero, and the shortcut gives the paper's numbers. Since $f(0) = 1$ does
# not vanish on the boundary, a sine transform on $n$ points is wrong by $O(n^{-2})$. The column
# thus appears to measure quadrature error, which also explains why it is the same for both noises.
# The true spatial error is in [notebook 02](02_spatial_order.ipynb).
#
# ## What the proofs rest on
#
# **Contraction.** Two solutions on the same noise should close in at least as fast as
# $e^{-(\lambda_1 - L_F) t}$. We start them from $u_0^1$ and $u_0^2$, a distance 1 apart.

# %%
panels, span, worst = {}, (run.n, run.tau, studies.whole(1, run.tau)), {}
for k, p in problems.items():
    a, b = (
        sp.simulate(start, *span, save_every=run.tau, **run.sampling)
        for start in (p, p.replace(u0=0))
    )
    gap, bound = studies.distances(a, b), np.exp(-p.assumptions().contraction_rate * a.times)
    lines = {"bound": bound, "widest pair": gap.max(1), "closest pair": gap.min(1)}
    panels[k] = {label: plots.line(a.times, values) for label, values in lines.items()}
    worst[k] = float((gap.max(1) / bound)[1:].max())
run.figure(
    "contraction", plots.curves(panels, "$t$", "distance", log="y"), "Pairs of paths close in"
)

# %% [markdown]
# Every pair stays under the bound, and the bound is nearly sharp, because $f'$ is near 2 wherever
# $u$ is small.
#
# **Moments bounded in time.** The moments of $r$ should level off and stay there.

# %%
T, every = max(run.times), studies.whole(max(run.times) / 40, run.tau)
paths = {
    k: sp.simulate(p, run.n, run.tau, T, save_every=every, **run.sampling)
    for k, p in problems.items()
}
panels = {k: {f"$E\\,r^{m}$": studies.power_moment(paths[k], m) for m in (2, 4)} for k in paths}
run.figure("moments", plots.curves(panels, "$t$", "moment", log="y"), "Moments stay level in time")

# %% [markdown]
# They do, for as long as we look.
#
# **The $H^1$ moment.** The paper gets its invariant measure from a bound on
# $E \sum_i \lambda_i y_i^2$ that is uniform in time but not in the step: it is
# $C \tau^{\beta - 1 - \epsilon}$. So the moment may grow like $\tau^{-1/2}$ for white noise, and
# more slowly than any power for trace-class noise.

# %%
h1 = {k: studies.h1_moments(p, run.n, run.h1_taus, **run.sampling) for k, p in problems.items()}
linear = {k: studies.linear_h1_moments(p, run.n, run.h1_taus) for k, p in problems.items()}
panels = {k: {"ee, measured": h1[k], "ee, closed form for f = 1 + 2u": linear[k]} for k in h1}
figure = plots.convergence(
    panels, {"white": [-0.5], "trace": [-0.25]}, r"$E \sum_i \lambda_i y_i^2$"
)
run.figure("h1_moment", figure, "The H1 moment grows as the step falls")

# %% [markdown]
# The white-noise moment approaches the slope $-1/2$. The trace-class one bends away from every
# power: it grows like $\log(1/\tau)$ over any practical range, since $\sum_i q_i$ only just
# converges. Both follow the closed form for the tangent $f = 1 + 2u$, so the verdict reads the
# slopes from that at far smaller steps.
#
# ## Verdict
#
# A cell agrees with the paper's if their gap is within both sampling errors. For the limits we use
# the rows with $T \ge 100$, where the start-up no longer matters.

# %%
both = {1: (table1, paper.TABLE1, "u0²"), 2: (table2, paper.TABLE2, "sin r")}
for number, (ours, printed, column) in both.items():
    late = {cell: value for cell, value in ours.items() if cell[1] >= 100}
    evidence, verdict = verdicts.agreement(late, printed, as_printed, rounding=5e-6)
    theirs, here = verdicts.last(printed, ours, column, f"{column} at T")
    run.claim(f"Table {number}: limits", theirs, f"{here}; {evidence}", verdict, "running_averages")
evidence, verdict = verdicts.agreement(startup, paper.STARTUP, as_printed, rounding=1e-4)
theirs, here = verdicts.last(paper.STARTUP, startup, "u0²", "c for u0² at T")
run.claim(
    "Table 1: start-up", theirs, here, "differs a little" if verdict == verdicts.NO else verdict
)
swaps = paper.misprints()
run.claim(
    "Table 2: first column", " and ".join(map(str, swaps)),
    "Table 1 has " + " and ".join(map(str, swaps.values())), f"{len(swaps)} misprints",
)

# %%
as_printed = (n_ref, step, run.table3_tau_ref) == (100, 2**-5, 2**-8)
evidence, verdict = verdicts.agreement(temporal, paper.TABLE3, as_printed)
theirs, here = verdicts.last(paper.TABLE3, temporal, "temporal", "at T")
run.claim("Table 3: temporal", theirs, f"{here}; {evidence}", verdict)
evidence, verdict = verdicts.agreement(
    spatial, paper.TABLE3, (run.table3_n, n_ref, step) == (50, 100, 2**-5)
)
galerkin = max(estimate.value for cell, estimate in spatial.items() if cell[2] == "Galerkin")
theirs, here = verdicts.last(paper.TABLE3, spatial, "n-point", "at T")
verdict = "quadrature error" if verdict == verdicts.YES and galerkin < 1e-9 else verdict
run.claim(
    "Table 3: spatial", theirs, f"Galerkin {galerkin:.1g}; n-point rule {here}; {evidence}", verdict
)

# %%
here = f"distance over bound, at most {verdicts.listing(worst)}"
run.claim(
    "Contraction", "at rate λ1 - L_F or more", here, verdicts.holds(max(worst.values()) <= 1),
    "contraction",
)
trends = {k: studies.trend(paths[k], 2) for k in paths}
verdict = verdicts.weakest(verdicts.near(e, 0) if e else verdicts.OPEN for e in trends.values())
run.claim(
    "Moments", "bounded in time", f"late less early E r²: {verdicts.listing(trends)}", verdict,
    "moments",
)
far = {
    k: studies.slope(studies.linear_h1_moments(p, 2**14, [2**-22, 2**-24]))
    for k, p in problems.items()
}
verdict = verdicts.weakest(
    verdicts.follows(h1[k], linear[k], far[k], paper.BETA[k] - 1) for k in h1
)
run.claim(
    "H1 moment", "at most C τ^(β - 1 - ε)", f"slope near τ = 2^-23: {verdicts.listing(far)}",
    verdict, "h1_moment",
)
run.verdict()

# %% [markdown]
# **Things to try.** Set `tau = 2**-8`: the limits move, because they belong to the scheme and not
# to the equation. Set `table3_n = 25`, and the $n$-point error grows fivefold, as
# $25^{-2} - 100^{-2}$ predicts.
