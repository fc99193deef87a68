"""How notebook 10 presents and judges its results."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.linalg import expm

from ..analysis.estimate import Estimate
from ..analysis.paths import Paths
from ..display import plots
from ..equation.space import gauss, sines
from . import chapter, verdicts
from .comparison import listing


def second_moment(g: float, n: int, T: float) -> float:
    """E r^2 for du = u_xx dt + g u dW on n modes from sin(pi x), with white noise, exact in time.

    The matrix E y y' obeys a closed linear equation.
    """
    x, weights = gauss(4 * n + 20, 1.0)
    e, lam = sines(n, x, 1.0), (np.pi * np.arange(1, n + 1)) ** 2
    triple = np.einsum("x,xi,xj,xk->ijk", weights, e, e, e)
    rate = g**2 * np.einsum("iak,jbk->ijab", triple, triple).reshape(n * n, -1)
    rate -= np.diag(np.add.outer(lam, lam).ravel())
    return float(expm(T * rate)[:, 0].reshape(n, n).trace() / 2)


class Chapter(chapter.Chapter):
    """Each experiment hands in its paths, and then a sampled number with what it should be."""

    def picture(self, name: str, paths: Paths, times: tuple[float, ...] = ()) -> None:
        self.name = name
        figure, axes = plots.layout([f"t = {t:g}" for t in times] or [name], 3.0)
        for ax, time in zip(axes, times or [None], strict=True):
            paths.plot(ax, time=time)
        self.run.figure(self._file, figure, f"One path of {name}")

    @property
    def _file(self) -> str:
        return "_".join("".join(c if c.isalpha() else " " for c in self.name.lower()).split())

    def check(self, what: str, found: Estimate, truth: float) -> None:
        """An estimate with a bias is first corrected by it."""
        row = {"quantity": what, "computed": found, "exact": float(f"{truth:.6g}")}
        if isinstance(bias := found.bias, Estimate):
            plain = Estimate(found.value, found.stderr, found.samples)
            found = Estimate(
                found.value - bias.value,
                math.hypot(found.stderr, bias.stderr),
                min(found.samples, bias.samples),
            )
            row |= {"computed": plain, "its bias": bias, "less its bias": found}
        self.run.table(self._file, [row], f"The check of {self.name}.")
        self.run.claim(
            f"{self.name}: {what}",
            f"exactly {truth:.6g}",
            str(found),
            verdicts.near(found, truth),
            self._file,
        )

    def orders(self, steps: Mapping[str, pd.DataFrame], modes: Mapping[str, pd.DataFrame]) -> None:
        """Strong and weak error tables against tau, and against n."""
        stated = {"τ": {"strong": 0.25, "weak": 0.5}, "n": {"strong": 0.5, "weak": 1.0}}
        for (x, own), tables in zip(stated.items(), (steps, modes), strict=True):
            name = f"orders_{'tau' if x == 'τ' else x}"
            figure = plots.convergence({"white": tables}, {"white": list(own.values())}, "error")
            self.run.figure(name, figure, f"Strong and weak errors against {x}")
            fits = {kind: verdicts.order(table) for kind, table in tables.items()}
            self.run.claim(
                f"Strong and weak orders in {x}",
                listing(own),
                listing(fits),
                verdicts.orders(fits, own),
                name,
            )

    def verdict(self) -> None:
        self.run.verdict()
