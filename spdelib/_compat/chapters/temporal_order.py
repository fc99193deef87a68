"""A copy of the released notebook 03 calls this module to show its results."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...display import plots
from ...display.tables import power
from ...replication import paper, verdicts
from ...replication.claims import temporal_order as claims
from ...replication.closed_form import linear_errors, slope
from ...replication.comparison import against
from . import chapter


class Chapter(chapter.Chapter):
    def figure1b(self, **errors: pd.DataFrame) -> None:
        run, self.errors = self.run, errors
        linear = {
            k: linear_errors(
                self.problems[k], "tau", run.taus, {"tau": run.tau_ref}, n=run.n, T=run.T
            )
            for k in errors
        }
        panels = {
            k: {
                "ee, measured": errors[k],
                f"ee, {chapter.TANGENT}": linear[k],
                "ee, paper": paper.table4(k, "ee"),
            }
            for k in errors
        }
        figure = plots.convergence(panels, {k: [beta] for k, beta in paper.BETA.items()})
        run.figure("figure1b", figure, "Figure 1b: the error of ee against the step")
        run.table("figure1b", against(errors, linear, "tau"), "Errors of ee against the reference.")

    def reference_bias(
        self, errors: Callable[..., pd.DataFrame], tau_refs: Sequence[float]
    ) -> None:
        """Tabulate orders by reference. `errors(problem, n, tau)` gives errors against each one."""
        n = self.run.n
        references: dict[str, tuple[Any, Any]] = {f"τ = {power(tau)}": (n, tau) for tau in tau_refs}
        references |= {"τ → 0": (n, None), "τ → 0 and n → ∞": (None, None)}
        rows = [
            {"reference": label, **{k: slope(errors(p, *level)) for k, p in self.problems.items()}}
            for label, level in references.items()
        ]
        self.run.table(
            "reference_bias", rows, "Closed-form orders over the same steps, by reference."
        )

    def sweep(self, errors: Mapping[float, pd.DataFrame]) -> None:
        """Show the order in tau from error tables given by the exponent p of q = i^-p."""
        run, rows, self._swept = self.run, [], errors
        self.fits = {p: verdicts.order(errors[p]) for p in sorted(errors)}
        far, found = {}, []
        for p, fit in self.fits.items():
            problem, beta = self.problems["white"].replace(q=f"i^-{p}"), min(1, (1 + p) / 2)
            linear = linear_errors(problem, "tau", run.sweep_taus, {}, n=run.n)
            far[p] = slope(linear_errors(problem, "tau", [2**-22, 2**-24], {}))
            found.append(chapter._follows(errors[p], linear, far[p], beta))
            rows.append(
                {"p": p, "β": beta, "measured": fit}
                | {"closed form, same steps": slope(linear), "closed form near τ = 2^-23": far[p]}
            )
        self.swept, dense = verdicts.weakest(found), np.linspace(0, max(*errors, 1), 201)
        series = {
            r"$\beta$": plots.line(dense, np.minimum(1, (1 + dense) / 2)),
            "measured": plots.points(self.fits),
            "closed form near τ = 2^-23": plots.line(list(far), list(far.values())),
        }
        figure = plots.curves({"$q_i = i^{-p}$": series}, "$p$", r"order in $\tau$")
        run.figure("beta", figure, "The order against p")
        run.table("beta", rows, "The order in τ as the noise gets smoother.")

    def verdict(self) -> None:
        claims.judge(self.run, self.problems, self._phi, errors=self.errors, sweep=self._swept)
        self.run.verdict()
