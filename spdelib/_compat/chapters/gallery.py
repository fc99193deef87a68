"""A copy of the released notebook 10 calls this module to show its results."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import expm

from ..._analysis.estimate import Estimate
from ..._analysis.simulation import Paths
from ..._equation.problem import Problem
from ..._equation.space import gauss, sines
from ...display import plots
from ...replication import paper, verdicts
from ...replication.claims import gallery as claims
from . import chapter


def second_moment(g: float, n: int, T: float) -> float:
    """Return E r^2 at time T for du = u_xx dt + g u dW on n modes, with u(0) = sin(pi x).

    The noise is white. The matrix E y y' obeys a closed linear equation, which is solved exactly.
    """
    x, weights = gauss(4 * n + 20, 1.0)
    e, lam = sines(n, x, 1.0), (np.pi * np.arange(1, n + 1)) ** 2
    triple = np.einsum("x,xi,xj,xk->ijk", weights, e, e, e)
    rate = g**2 * np.einsum("iak,jbk->ijab", triple, triple).reshape(n * n, -1)
    rate -= np.diag(np.add.outer(lam, lam).ravel())
    return float(expm(T * rate)[:, 0].reshape(n, n).trace() / 2)


class Chapter(chapter.Chapter):
    """Each experiment passes its paths first, and then an estimate with its exact value."""

    def picture(self, name: str, paths: Paths, times: tuple[float, ...] = ()) -> None:
        self.name, self._paths = name, paths
        figure, axes = plots.layout([f"t = {t:g}" for t in times] or [name], 3.0)
        for ax, time in zip(axes, times or [None], strict=True):
            paths.plot(ax, time=time)
        self.run.figure(claims._file(name), figure, f"One path of {name}")

    def check(self, what: str, found: Estimate, truth: float, phi: Any = None) -> None:
        """Compare `found`, a mean of `phi`, with `truth`, after subtracting any estimated bias."""
        claims.check(self.run, self.name, self._paths, phi, what, found, truth)

    def orders(
        self,
        steps: Mapping[str, pd.DataFrame],
        modes: Mapping[str, pd.DataFrame],
        problem: Problem | None = None,
        phi: Any = paper.PHI,
    ) -> None:
        """Plot and judge the strong and weak errors against tau and against n."""
        claims.strong_and_weak(self.run, problem or Problem(paper.F), phi, steps, modes)
        stated = {"τ": {"strong": 0.25, "weak": 0.5}, "n": {"strong": 0.5, "weak": 1.0}}
        for (x, own), tables in zip(stated.items(), (steps, modes), strict=True):
            name = f"orders_{'tau' if x == 'τ' else x}"
            figure = plots.convergence({"white": tables}, {"white": list(own.values())}, "error")
            self.run.figure(name, figure, f"Strong and weak errors against {x}")

    def predicted(
        self, steps: pd.DataFrame, in_tau: float, modes: pd.DataFrame, in_n: float, phi: Any = None
    ) -> None:
        """Compare the weak errors of the current experiment with the theorems' orders."""
        errors, orders = {"tau": steps, "n": modes}, {"tau": in_tau, "n": in_n}
        claims.predicted(self.run, self.name, self._paths, phi, errors, orders)
        rows, file = [], claims._file(self.name)
        for x, table, order in [("τ", steps, in_tau), ("n", modes, in_n)]:
            name, order = f"{file}_{'tau' if x == 'τ' else x}", float(f"{order:.3g}")
            figure = plots.convergence({self.name: {"weak": table}}, {self.name: [order]})
            self.run.figure(name, figure, f"Weak errors of {self.name} against {x}")
            rows.append({"in": x, "measured": verdicts.order(table), "predicted": order})
        self.run.table(file, rows, "The weak orders, and those that the theorems predict.")

    def verdict(self) -> None:
        self.run.verdict()
