"""A copy of the released notebook 02 calls this module to show its results."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import pandas as pd

from ..._equation.problem import Problem
from ...display import plots
from ...display.tables import power
from ...replication.claims import spatial_order as claims
from ...replication.closed_form import linear_errors, slope
from ...replication.comparison import against
from . import chapter

STATED = claims._STATED
SLOPES = {k: [order] for k, order in STATED.items()}


class Chapter(chapter.Chapter):
    def figure1a(self, **errors: pd.DataFrame) -> None:
        run, self.ee = self.run, errors
        linear = {
            k: linear_errors(self.problems[k], "n", run.ns, {"n": run.n_ref}, tau=run.tau, T=run.T)
            for k in errors
        }
        panels = {
            k: {"ee, measured": errors[k], f"ee, {chapter.TANGENT}": linear[k]} for k in errors
        }
        run.figure(
            "figure1a", plots.convergence(panels, SLOPES), "Figure 1a: the error of ee against n"
        )
        run.table("figure1a", against(errors, linear, "n"), "Errors of ee against the reference.")

    def damping(
        self, errors: Callable[[Problem, float | None], pd.DataFrame], taus: Sequence[float | None]
    ) -> None:
        """Show the spatial errors at each step. `errors(problem, tau)` gives their closed form."""
        steps = {f"τ = {power(tau)}" if tau else "τ → 0": tau for tau in taus}
        panels = {
            k: {label: errors(p, tau) for label, tau in steps.items()}
            for k, p in self.problems.items()
        }
        self.run.figure(
            "damping",
            plots.convergence(panels, {}, floor=1e-8),
            "A coarse step hides the spatial error",
        )
        rows = [
            {"step": label, **{k: slope(panels[k][label]) for k in panels}}
            for label in list(steps)[-3:]
        ]
        self.run.table("damping", rows, "Closed-form orders for n = 2, ..., 128 against 1024.")

    def aee(self, **errors: pd.DataFrame) -> None:
        run, self.fast = self.run, errors
        linear = {
            k: linear_errors(self.problems[k], "n", run.aee_ns, {"n": run.aee_n_ref})
            for k in errors
        }
        label = f"aee, {chapter.TANGENT} and τ → 0"
        panels = {k: {"aee, measured": errors[k], label: linear[k]} for k in errors}
        run.figure("aee", plots.convergence(panels, SLOPES), "The error of aee against n")
        run.table(
            "aee", against(errors, linear, "n"), f"Errors of aee at τ = {power(run.aee_tau)}."
        )

    def verdict(self) -> None:
        claims.judge(self.run, self.problems, self._phi, ee=self.ee, aee=self.fast)
        self.run.verdict()
