"""The `Chapter` classes of the released notebooks 07, 09 and 10: other equations and schemes.

`chapters_of_the_paper` says what these classes are for, and has their base class.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import expm

from .._analysis.estimate import Estimate
from .._analysis.paths import Paths
from .._equation.basis import Sines
from .._equation.problem import Problem
from .._equation.quadrature.rules import gauss
from .._equation.schemes import Scheme
from .._limit.multilevel import Limit
from ..display import plots
from ..display.tables import level_rows
from ..replication import paper, verdicts
from ..replication.claims import gallery, your_own_equation, your_own_scheme
from ..replication.claims._judge import TANGENT
from ..replication.closed_form import linear_errors, slope
from ..replication.comparison import by_step
from .chapters_of_the_paper import Chapter, released_follows


class YourOwnEquationChapter(Chapter):
    """The results of notebook 07, on the reader's own equation."""

    found: Limit | None = None
    refusal = ""

    def assumptions(self, report: Any) -> None:
        self.report = report
        self.run.table(
            "assumptions", report.rows(), f"The paper's assumptions for f = {self.run.f}."
        )

    def path(self, paths: Paths) -> None:
        self.run.figure("path", plots.fields({"one path": paths}), "One path of the equation")

    def limit(self, limit: Limit) -> None:
        self.found = limit
        self.run.table("levels", level_rows(limit), f"The terms of {limit}.")

    def no_limit(self, error: Exception) -> None:
        self.found, self.refusal = None, f"No limit was found: {error}"
        print(self.refusal)

    def running_average(self, table: pd.DataFrame) -> None:
        series = {"running average": table}
        if self.found:
            series["ergodic_limit"] = plots.line([self.run.tau, self.run.T], [self.found.value] * 2)
        figure = plots.curves(
            {"the approach to the limit": series}, "$T$", r"average of $\Phi$", log="x"
        )
        self.run.figure("running_average", figure, "A running average beside the limit")

    def verdict(self) -> None:
        your_own_equation.judge(
            self.run, self.problems["problem"], limit=self.found, refusal=self.refusal
        )
        self.run.verdict()


class YourOwnSchemeChapter(Chapter):
    """The results of notebook 09, on the reader's own scheme."""

    def law(
        self,
        ours: np.ndarray,
        lie: np.ndarray,
        equation: np.ndarray,
        problem: Problem | None = None,
    ) -> None:
        """Plot the variances of the modes for `problem`, which must have f = 0 and white noise."""
        self._results.update(free=problem or Problem(f=0, q=1), kept=ours / equation)
        self.defect, i = float(np.abs(ours / equation - 1).max()), np.arange(1, len(ours) + 1)
        series = {"yours": plots.line(i, ours / equation), "lie": plots.line(i, lie / equation)}
        figure = plots.curves(
            {"f = 0, white noise": series}, "mode $i$", "share of its variance kept", log="x"
        )
        self.run.figure(
            "variances", figure, "The variance of each mode under your scheme and under lie"
        )

    def orders(self, scheme: Scheme, **errors: pd.DataFrame) -> None:
        run, panels, rows, self.found = self.run, {}, [], {}
        self._results.update(scheme=scheme, errors=errors)
        self.fits = {k: verdicts.order(table) for k, table in errors.items()}
        for k, table in errors.items():
            p, reference = self.problems[k], {"tau": run.tau_ref, "scheme": "etd2"}
            linear = linear_errors(p, "tau", run.taus, reference, n=run.n, scheme=scheme)
            lie = linear_errors(p, "tau", run.taus, reference, n=run.n, scheme="lie")
            far = slope(linear_errors(p, "tau", [2**-16, 2**-18], {}, scheme=scheme))
            stated = scheme.orders[k == "trace"]
            self.found[k] = released_follows(table, linear, far, stated)
            panels[k] = {
                "yours, measured": table,
                f"yours, {TANGENT}": linear,
                f"lie, {TANGENT}": lie,
            }
            rows.append(
                {"noise": k, "measured": self.fits[k]}
                | {"closed form": slope(linear), "far out": far, "stated": stated}
            )
        figure = plots.convergence(panels, {"white": [0.5, 1], "trace": [1]})
        run.figure("orders", figure, "The errors of your scheme")
        caption = "Orders in τ. Far out is the closed form between 2^-16 and 2^-18, with all modes."
        run.table("orders", rows, caption)

    def curved(self, **errors: pd.DataFrame) -> None:
        rows = [
            {"noise": k, **by_step(table), "order": verdicts.order(table)}
            for k, table in errors.items()
        ]
        self.run.table("curved", rows, "Errors of your scheme for the curved f, by step.")

    def cost(self, errors: Mapping[str, pd.DataFrame], times: Mapping[str, Estimate]) -> None:
        """Plot error against cost. `times` has each scheme's nanoseconds per mode and step."""
        series = {
            name: pd.DataFrame(
                {
                    "x": times[name].value * self.run.n / table["tau"] / 1e3,
                    "y": table["error"].abs(),
                    "stderr": table["stderr"],
                }
            )
            for name, table in errors.items()
        }
        x_label = "microseconds for one path and unit of time"
        figure = plots.curves({"white": series}, x_label, r"error in $E\,\Phi$", log="xy")
        self.run.figure("cost", figure, "Error against cost, for your scheme and the built-in ones")

    def strong(self, errors: Mapping[str, pd.DataFrame], stated: Mapping[str, float]) -> None:
        """Compare each scheme's strong errors with its stated order."""
        title = "multiplicative noise"
        fits = {k: verdicts.order(table) for k, table in errors.items()}
        figure = plots.convergence(
            {title: errors}, {title: sorted(stated.values())}, "strong error"
        )
        self.run.figure("strong", figure, "The strong errors of your second scheme and of ee")
        rows = [{"scheme": k, "measured": fit, "stated": stated[k]} for k, fit in fits.items()]
        self.run.table("strong", rows, "Strong orders in τ.")
        self._results.update(strong=errors, strong_orders=stated)

    def verdict(self) -> None:
        results: dict[str, Any] = {"strong": {}, "strong_orders": {}} | self._results
        self._show_verdicts(your_own_scheme.judge, **results)


def second_moment(g: float, n: int, T: float) -> float:
    """Return E r^2 at time T for du = u_xx dt + g u dW on n modes, with u(0) = sin(pi x).

    The noise is white. The matrix E y y' obeys a closed linear equation, which is solved exactly.
    """
    x, weights = gauss(4 * n + 20, 1.0)
    e, lam = Sines(1.0).values(n, x), (np.pi * np.arange(1, n + 1)) ** 2
    triple = np.einsum("x,xi,xj,xk->ijk", weights, e, e, e)
    rate = g**2 * np.einsum("iak,jbk->ijab", triple, triple).reshape(n * n, -1)
    rate -= np.diag(np.add.outer(lam, lam).ravel())
    return float(expm(T * rate)[:, 0].reshape(n, n).trace() / 2)


class GalleryChapter(Chapter):
    """The results of notebook 10, the gallery of other equations.

    Each experiment passes its paths first, and then an estimate with its exact value.
    """

    def picture(self, name: str, paths: Paths, times: tuple[float, ...] = ()) -> None:
        self.name, self._paths = name, paths
        figure, axes = plots.layout([f"t = {t:g}" for t in times] or [name], 3.0)
        for ax, time in zip(axes, times or [None], strict=True):
            paths.plot(ax, time=time)
        self.run.figure(gallery.file_name(name), figure, f"One path of {name}")

    def check(self, what: str, found: Estimate, truth: float, phi: Any = None) -> None:
        """Compare `found`, a mean of `phi`, with `truth`, after subtracting any estimated bias."""
        gallery.check(self.run, self.name, self._paths, phi, what, found, truth)

    def orders(
        self,
        steps: Mapping[str, pd.DataFrame],
        modes: Mapping[str, pd.DataFrame],
        problem: Problem | None = None,
        phi: Any = paper.PHI,
    ) -> None:
        """Plot and judge the strong and weak errors against tau and against n."""
        gallery.strong_and_weak(self.run, problem or Problem(paper.F), phi, steps, modes)
        stated = {"τ": {"strong": 0.25, "weak": 0.5}, "n": {"strong": 0.5, "weak": 1.0}}
        for (x, orders), tables in zip(stated.items(), (steps, modes), strict=True):
            name = f"orders_{'tau' if x == 'τ' else x}"
            figure = plots.convergence({"white": tables}, {"white": list(orders.values())}, "error")
            self.run.figure(name, figure, f"Strong and weak errors against {x}")

    def predicted(
        self, steps: pd.DataFrame, in_tau: float, modes: pd.DataFrame, in_n: float, phi: Any = None
    ) -> None:
        """Compare the weak errors of the current experiment with the theorems' orders."""
        errors, orders = {"tau": steps, "n": modes}, {"tau": in_tau, "n": in_n}
        gallery.predicted(self.run, self.name, self._paths, phi, errors, orders)
        rows, file = [], gallery.file_name(self.name)
        for x, table, order in [("τ", steps, in_tau), ("n", modes, in_n)]:
            name, order = f"{file}_{'tau' if x == 'τ' else x}", float(f"{order:.3g}")
            figure = plots.convergence({self.name: {"weak": table}}, {self.name: [order]})
            self.run.figure(name, figure, f"Weak errors of {self.name} against {x}")
            rows.append({"in": x, "measured": verdicts.order(table), "predicted": order})
        self.run.table(file, rows, "The weak orders, and those that the theorems predict.")

    def verdict(self) -> None:
        self.run.verdict()
