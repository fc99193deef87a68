"""The `Chapter` classes of the released notebooks 00 to 04, and the base class of all chapters.

Copies of the notebooks of release 472aa3c import these classes as `Chapter`, from old paths such as
`spdelib.replication.ergodicity`; see `names/flat.toml`. The classes draw the figures that today's
notebooks draw in their cells, and take their verdicts from `replication.claims`. Their public
attributes were released, so each must stay even if it is unused.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._analysis.averages import time_average
from .._analysis.estimate import Estimate
from .._analysis.orders import rows_of_scheme
from .._analysis.paths import Paths
from .._equation.problem import Problem
from .._limit.multilevel import Limit
from ..display import plots
from ..display.notebook import Run
from ..display.tables import gathered, power
from ..display.times import whole
from ..replication import paper, verdicts
from ..replication.claims import ee_vs_lie, ergodicity, overview, spatial_order, temporal_order
from ..replication.claims._judge import TANGENT, Judge
from ..replication.closed_form import linear_errors, linear_h1_moments, slope
from ..replication.comparison import against, beside

STATED = spatial_order.STATED_ORDERS
SLOPES = {k: [order] for k, order in STATED.items()}
PAIR, THREE = ("ee", "lie"), ("ee", "lie", "aee")


def released_follows(*arguments: Any) -> str:
    """Return `verdicts.follows` in the released words, where agreement was called "confirmed"."""
    verdict = verdicts.follows(*arguments)
    return verdicts.CONFIRMED if verdict == verdicts.LINEARISED else verdict


class Chapter:
    """A chapter shows each result of a notebook, and keeps the results for the verdict.

    Results are passed by keyword, under the names of the problems: `white=..., trace=...`.
    """

    def __init__(self, run: Run, phi: Any = paper.PHI, **problems: Problem) -> None:
        self.run, self.problems, self._phi = run, problems, phi
        #: This is true if the equations and the test function are still the paper's.
        self.as_printed = Judge(run, problems, phi).intact
        self._results: dict[str, Any] = {}

    def _show_verdicts(self, judge: Callable[..., None], **results: Any) -> None:
        """Judge the results with the `judge` of a module in `claims`, and show the verdicts."""
        judge(self.run, self.problems, self._phi, **results)
        self.run.verdict()


class OverviewChapter(Chapter):
    """The results of notebook 00, the overview."""

    def paths(self, **paths: Paths) -> None:
        figure = plots.fields(paths)
        self.run.figure("paths", figure, "One path for each noise, over time and space")

    def by_hand(self, ours: np.ndarray, library: Estimate, affine: np.ndarray, law: float) -> None:
        """Compare means of phi under the notebook's own scheme with the library's values."""
        self.hand, self.library, self.affine = (
            Estimate.of(ours),
            library,
            Estimate.of(affine),
        )
        self.law = round(law, 6)
        columns = ("f", "by hand", "beside", "which gives")
        rows = [
            dict(zip(columns, (paper.F, self.hand, "sp.expectation", library), strict=True)),
            dict(zip(columns, ("1 + 2u", self.affine, "sp.exact.law", self.law), strict=True)),
        ]
        self.run.table("by_hand", rows, "The mean of exp(-r²) under the scheme, for white noise.")

    def assumptions(self, **found: Any) -> None:
        self.found = found
        rows = [{"noise": k, **row} for k, report in found.items() for row in report.rows()]
        self.run.table("assumptions", rows, "The paper's assumptions, for its example.")

    def limit(self, truth: float, **pairs: tuple[Limit, Estimate]) -> None:
        self.exact, self.white = round(truth, 9), pairs["white"][0]
        rows = [
            {
                "noise": k,
                "exact": self.exact if k == "white" else None,
                "ergodic_limit": limit,
                "scheme": scheme,
            }
            for k, (limit, scheme) in pairs.items()
        ]
        self.run.table("limit", rows, "The mean of exp(-r²) under the invariant law.")

    def verdict(self) -> None:
        self._show_verdicts(
            overview.judge,
            nonlinear=(self.hand, self.library),
            affine=(self.affine, self.law),
            limit=self.white,
            truth=self.exact,
        )


def means(times: np.ndarray, values: np.ndarray) -> pd.DataFrame:
    """Return the means of an array of shape (times, samples) as a table of T, value and stderr."""
    results = [Estimate.of(row) for row in values]
    return pd.DataFrame(
        {"T": times, "value": [e.value for e in results], "stderr": [e.stderr for e in results]}
    )


def distances(a: Paths, b: Paths) -> np.ndarray:
    """Return the L2 distances between matching paths, in an array of shape (times, samples)."""
    return Paths(a.problem, a.times, a.coefficients - b.coefficients).norms()


def power_moment(paths: Paths, power: float) -> pd.DataFrame:
    """Return E r^power at each saved time."""
    return means(paths.times, paths.norms() ** power)


def trend(paths: Paths, power: float) -> Estimate | None:
    """Return the change in E r^power from the first half to the second half of the run.

    Times before `paper.SETTLED` are left out. The result is None if fewer than two times remain.
    """
    return ergodicity.moment_change(paths, power)


def sizes(table: pd.DataFrame, times: Sequence[float]) -> pd.DataFrame:
    """Return the absolute errors of one level at these times, as the paper prints them."""
    return table.assign(T=sorted(times), error=table["error"].abs())


def h1_moments(
    problem: Problem, n: int, taus: Sequence[float], seed: int, **run: Any
) -> pd.DataFrame:
    """Return the stationary mean of sum(lam y^2) under `ee`, in the column `error` for fitting."""
    lam, results = problem.eigenvalues(n), []
    for k, tau in enumerate(taus):
        T = whole(2, tau)
        results.append(
            time_average(problem, lambda y: y**2 @ lam, n, tau, T, burn_in=1, seed=seed + k, **run)
        )
    return gathered(taus, results)


class ErgodicityChapter(Chapter):
    """The results of notebook 01, on ergodicity (Tables 1 to 3)."""

    def table1(
        self,
        starts: Mapping[str, Any] = paper.STARTS,
        phis: Mapping[str, Any] = paper.PHIS,
        **averages: Mapping[str, Mapping[str, pd.DataFrame]],
    ) -> None:
        """Show running averages, given by noise, initial condition and test function."""
        self._results.update(starts=starts, phis=phis, averages=averages)
        self.averages, self.first = averages, ergodicity.table1_cells(self.run, averages)
        panels = {k: {u0: averages[k][u0]["exp(-r²)"] for u0 in averages[k]} for k in averages}
        figure = plots.curves(panels, "$T$", r"average of $\Phi$ over $[0, T]$", log="x")
        self.run.figure("running_averages", figure, "Running averages from three starts meet")
        ergodicity.table1(self.run, averages)

    def startup(self, **gaps: Mapping[str, Estimate]) -> None:
        T = min(self.run.times)
        self._results["c"] = {k: {u0: T * gap for u0, gap in gaps[k].items()} for k in gaps}
        self.c = ergodicity.startup_cells(self.run, self._results["c"])
        ergodicity.startup(self.run, self._results["c"])

    def table2(self) -> None:
        self.second = ergodicity.table2_cells(self.run, self.averages)
        ergodicity.table2(self.run, self.averages)

    def table3_temporal(self, **errors: pd.DataFrame) -> None:
        self._results["temporal"] = errors
        self.temporal = ergodicity.table3_cells(self.run, {"temporal": errors})
        ergodicity.table3_temporal(self.run, errors)

    def table3_spatial(self, **errors: Sequence[pd.DataFrame]) -> None:
        """Tabulate each noise's errors under the Galerkin projection and the n-point rule."""
        galerkin, n_point = ({k: pair[j] for k, pair in errors.items()} for j in (0, 1))
        self._results.update(galerkin=galerkin, n_point=n_point)
        cells = ergodicity.table3_cells(self.run, {"Galerkin": galerkin, "n-point": n_point})
        self.spatial = {cell: cells[cell] for k in errors for cell in cells if cell[0] == k}
        ergodicity.table3_spatial(self.run, galerkin, n_point)

    def contraction(self, **pairs: Sequence[Paths]) -> None:
        panels, self.worst, self._results["pairs"] = {}, {}, pairs
        for k, (a, b) in pairs.items():
            gap = distances(a, b)
            bound = gap[0, 0] * np.exp(-a.problem.assumptions().contraction_rate * a.times)
            lines = {"bound": bound, "widest pair": gap.max(1), "closest pair": gap.min(1)}
            panels[k] = {label: plots.line(a.times, values) for label, values in lines.items()}
            self.worst[k] = float((gap.max(1) / bound)[1:].max())
        figure = plots.curves(panels, "$t$", "distance", log="y")
        self.run.figure("contraction", figure, "Pairs of paths close in")

    def moments(self, **paths: Paths) -> None:
        self._results["moments"] = paths
        self.trends = {k: trend(paths[k], 2) for k in paths}
        panels = {k: {f"$E\\,r^{m}$": power_moment(paths[k], m) for m in (2, 4)} for k in paths}
        figure = plots.curves(panels, "$t$", "moment", log="y")
        self.run.figure("moments", figure, "Moments stay level in time")

    def h1_moment(
        self, phi: Callable[..., Any] | None = None, **moments: Sequence[Estimate]
    ) -> None:
        run = self.run
        self._results["h1_phi"] = phi
        self.h1 = {k: gathered(run.h1_taus, moments[k]) for k in moments}
        self.linear = {k: linear_h1_moments(self.problems[k], run.n, run.h1_taus) for k in moments}
        panels = {
            k: {"ee, measured": self.h1[k], f"ee, {TANGENT}": self.linear[k]} for k in moments
        }
        figure = plots.convergence(
            panels, {"white": [-0.5], "trace": [-0.25]}, r"$E \sum_i \lambda_i y_i^2$"
        )
        run.figure("h1_moment", figure, "The H1 moment grows as the step falls")

    def verdict(self) -> None:
        self._show_verdicts(ergodicity.judge, h1=self.h1, **self._results)


class SpatialOrderChapter(Chapter):
    """The results of notebook 02, on the order in n (Figure 1a)."""

    def figure1a(self, **errors: pd.DataFrame) -> None:
        run, self.ee = self.run, errors
        linear = {
            k: linear_errors(self.problems[k], "n", run.ns, {"n": run.n_ref}, tau=run.tau, T=run.T)
            for k in errors
        }
        panels = {k: {"ee, measured": errors[k], f"ee, {TANGENT}": linear[k]} for k in errors}
        figure = plots.convergence(panels, SLOPES)
        run.figure("figure1a", figure, "Figure 1a: the error of ee against n")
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
        figure = plots.convergence(panels, {}, floor=1e-8)
        self.run.figure("damping", figure, "A coarse step hides the spatial error")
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
        label = f"aee, {TANGENT} and τ → 0"
        panels = {k: {"aee, measured": errors[k], label: linear[k]} for k in errors}
        run.figure("aee", plots.convergence(panels, SLOPES), "The error of aee against n")
        run.table(
            "aee", against(errors, linear, "n"), f"Errors of aee at τ = {power(run.aee_tau)}."
        )

    def verdict(self) -> None:
        self._show_verdicts(spatial_order.judge, ee=self.ee, aee=self.fast)


class TemporalOrderChapter(Chapter):
    """The results of notebook 03, on the order in tau (Figure 1b)."""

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
                f"ee, {TANGENT}": linear[k],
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
        far, outcomes = {}, []
        for p, fit in self.fits.items():
            problem, beta = self.problems["white"].replace(q=f"i^-{p}"), min(1, (1 + p) / 2)
            linear = linear_errors(problem, "tau", run.sweep_taus, {}, n=run.n)
            far[p] = slope(linear_errors(problem, "tau", [2**-22, 2**-24], {}))
            outcomes.append(released_follows(errors[p], linear, far[p], beta))
            rows.append(
                {"p": p, "β": beta, "measured": fit}
                | {"closed form, same steps": slope(linear), "closed form near τ = 2^-23": far[p]}
            )
        self.swept, grid = verdicts.weakest(outcomes), np.linspace(0, max(*errors, 1), 201)
        series = {
            r"$\beta$": plots.line(grid, np.minimum(1, (1 + grid) / 2)),
            "measured": plots.points(self.fits),
            "closed form near τ = 2^-23": plots.line(list(far), list(far.values())),
        }
        figure = plots.curves({"$q_i = i^{-p}$": series}, "$p$", r"order in $\tau$")
        run.figure("beta", figure, "The order against p")
        run.table("beta", rows, "The order in τ as the noise gets smoother.")

    def verdict(self) -> None:
        self._show_verdicts(temporal_order.judge, errors=self.errors, sweep=self._swept)


class EeVsLieChapter(Chapter):
    """The results of notebook 04, which compares `ee` with `lie` (Table 4)."""

    def table4(self, **errors: pd.DataFrame) -> None:
        run, self.errors, self.ours = self.run, errors, ee_vs_lie.scheme_cells(errors, *PAIR)
        panels: dict[str, dict[str, pd.DataFrame]] = {k: {} for k in errors}
        reference = {"tau": run.tau_ref, "scheme": "ee"}
        for k, series in panels.items():
            for s in PAIR:
                linear = linear_errors(
                    self.problems[k], "tau", run.taus, reference, n=run.n, T=run.T, scheme=s
                )
                series |= {
                    f"{s}, measured": rows_of_scheme(errors[k], s),
                    f"{s}, paper": paper.table4(k, s),
                }
                series[f"{s}, {TANGENT}"] = linear
        figure = plots.convergence(panels, {k: [beta] for k, beta in paper.BETA.items()})
        run.figure("table4", figure, "Table 4: the errors of EE and LIE, ours and the paper's")
        ee_vs_lie.table4(run, errors)

    def variances(self, x: np.ndarray, **shares: np.ndarray) -> None:
        series = {label: plots.line(x, share) for label, share in shares.items()}
        series["aee (exact)"] = plots.line(x, np.ones_like(x))
        figure = plots.curves(
            {"f = 0": series}, r"$\lambda \tau$", "share of a mode's variance kept", log="x"
        )
        self.run.figure("variances", figure, "EE keeps less of each mode's variance than LIE")

    def guess(self, error: Callable[[Problem, float], float]) -> None:
        """Tabulate `error(problem, tau)`, which is a guess at the paper's entry for LIE."""
        ee_vs_lie.guess(self.run, self.problems, error)

    def aee(self, **errors: pd.DataFrame) -> None:
        self.every = errors
        panels = {k: {s: rows_of_scheme(table, s) for s in THREE} for k, table in errors.items()}
        figure = plots.convergence(panels, {"white": [0.5, 1], "trace": [1]})
        self.run.figure("aee", figure, "aee beside ee and lie")
        rows = beside(ee_vs_lie.scheme_cells(errors, *THREE), {}, "τ")
        self.run.table("aee", rows, "Errors against etd2, averaged over time.")

    def cost(self, times: Mapping[str, Estimate]) -> None:
        rows = [{"scheme": s, "time": time} for s, time in times.items()]
        self.run.table("cost", rows, "Nanoseconds for one mode, step and sample.")

    def verdict(self) -> None:
        self._show_verdicts(ee_vs_lie.judge, errors=self.errors, with_aee=self.every)
