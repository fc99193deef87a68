# %% [markdown]
# # A small notebook for the tests
#
# It finds $E \exp(-r^2)$.

# %%
import spdelib as sp
from spdelib import plots
from spdelib.notebook import Run

# %% tags=["parameters"]
f = "sin(u)"  # the reaction
ns = [2, 4]  # modes
tau = 2**-4  # step
T = 1  # final time
tamed = False  # whether to tame f
samples = 64  # paths
seed = 0  # fixes the noise

# %%
run = Run(f=f, ns=ns, tau=tau, T=T, tamed=tamed, samples=samples, seed=seed)
problem, sampling = sp.Problem(run.f), {"samples": run.samples, "seed": run.seed}
errors = sp.spatial_errors(
    problem, "exp(-r^2)", run.ns, 64, run.tau, run.T, scheme="aee", tamed=run.tamed, **sampling
)

# %%
run.table("errors", [{"f": run.f, "error": error} for error in errors["error"]], f"For {run.f}")
run.figure("errors", plots.convergence({"white": {"aee": errors}}, {}), "Errors against n")
run.claim(f"Errors for {run.f}", "none", repr(errors["error"].tolist()), "found", "errors")
run.verdict()
