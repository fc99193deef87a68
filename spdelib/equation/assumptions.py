"""The constants in the paper's assumptions, found by sampling f where they are not known."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

Reaction = Callable[[np.ndarray], np.ndarray]
FAR = 1e6


@dataclass(frozen=True)
class Assumptions:
    """What the theorems of the paper need, and what they then predict."""

    beta: float  #: regularity of the noise, in (0, 1]; a supremum that need not be attained
    L: float  #: sup |f'|
    L_F: float  #: sup f'
    lam1: float  #: smallest eigenvalue of -A
    dissipative: bool  #: f(u)/u < lam1 for large |u|, which gives an invariant law
    estimated: frozenset[str]  #: those of "beta", "L" and "L_F" that were found by sampling
    beyond: tuple[str, ...] = ()  #: terms of the equation that the paper's form does not have

    @property
    def spatial_order(self) -> float:
        """Predicted weak order in n, up to an arbitrarily small loss."""
        return 2 * self.beta

    @property
    def temporal_order(self) -> float:
        """Predicted weak order of `ee` in tau, up to an arbitrarily small loss."""
        return self.beta

    @property
    def contraction_rate(self) -> float:
        """lam1 - L_F. If positive, solutions on common noise close in at least this fast."""
        return self.lam1 - self.L_F

    @property
    def step_bound(self) -> float:
        """(lam1 - L_F)/(4 L^2), below which the theorems cover tau; 0 if they cover none."""
        if not self.hold:
            return 0.0
        return self.contraction_rate / (4 * self.L**2) if self.L else math.inf

    @property
    def hold(self) -> bool:
        """Whether f is globally Lipschitz with L_F < lam1. Smoothness is not examined."""
        return math.isfinite(self.L) and self.contraction_rate > 0 and not self.beyond

    def rows(self) -> list[dict[str, str]]:
        """The report: for each quantity its value, how it is known and whether it is as needed."""
        rate = self.contraction_rate
        table: list[tuple[str, float, set[str], str, bool | None]] = [
            ("β, regularity of the noise", self.beta, {"beta"}, "β > 0", self.beta > 0),
            ("order in n, 2β", self.spatial_order, {"beta"}, "", None),
            ("order in τ, β", self.temporal_order, {"beta"}, "", None),
            ("L = sup |f'|", self.L, {"L"}, "finite", math.isfinite(self.L)),
            ("L_F = sup f'", self.L_F, {"L_F"}, f"below λ1 = {self.lam1:.4g}", rate > 0),
            ("contraction rate λ1 - L_F", rate, {"L_F"}, "positive", rate > 0),
            ("step bound (λ1 - L_F)/(4L²)", self.step_bound, {"L", "L_F"}, "positive", self.hold),
        ]
        form = {"value": "present", "known as": "exact", "needed": "absent", "holds": "no"}
        return [{"quantity": term, **form} for term in self.beyond] + [
            {
                "quantity": name,
                "value": f"{value:.3g}",
                "known as": "estimate" if sources & self.estimated else "exact",
                "needed": need,
                "holds": {True: "yes", False: "no", None: ""}[holds],
            }
            for name, value, sources, need, holds in table
        ]

    def __str__(self) -> str:
        return "\n".join(
            f"{row['quantity']:30}{row['value']:>7}  {row['known as']:9}"
            + (f"needed {row['needed']}: {row['holds']}" if row["needed"] else "")
            for row in self.rows()
        )


def _points(reach: float, count: int = 20_001) -> np.ndarray:
    """Points of [-reach, reach], dense near 0."""
    return np.sinh(np.linspace(-1, 1, count) * math.asinh(reach))


def slopes(f: Reaction, reach: float, count: int = 20_001) -> np.ndarray:
    """Difference quotients of f on [-reach, reach]; NaN where f is not finite."""
    u = _points(reach, count)
    with np.errstate(all="ignore"):
        return np.diff(f(u)) / np.diff(u)


def radius(f: Reaction, lam1: float) -> float:
    """The largest |u| at which f(u)/u >= lam1: beyond it, diffusion wins. Infinite if none."""
    u = _points(FAR * FAR)
    with np.errstate(all="ignore"):
        outward = np.abs(u[f(u) * u >= lam1 * u**2]).max(initial=0)
    return math.inf if outward > FAR * FAR / 10 else float(outward)


def _supremum(f: Reaction, part: Callable[[np.ndarray], np.ndarray]) -> float:
    """Sup of part(f'). It counts as infinite if it keeps growing with range or resolution."""
    coarse, fine = part(slopes(f, FAR / 1000)), part(slopes(f, FAR, 400_001))
    if np.isnan(coarse).all() or np.isnan(f(_points(FAR, 101))).any():
        return math.inf
    low, high = np.nanmax(coarse), np.nanmax(fine)
    return math.inf if high > low + 0.5 * abs(low) + 1e-6 else float(f"{high:.6g}")


def examine(
    f: Reaction, affine: tuple[float, float] | None, lam1: float, beta: float, exact_beta: bool
) -> Assumptions:
    """Collect the constants; those of an affine f are exact."""
    estimated = set() if exact_beta else {"beta"}
    if affine:
        L, L_F, dissipative = abs(affine[0]), affine[0], affine[0] < lam1
    else:
        L, L_F = _supremum(f, np.abs), _supremum(f, np.positive)
        dissipative = math.isfinite(radius(f, lam1))
        estimated |= {"L", "L_F"}
    return Assumptions(min(beta, 1.0), L, L_F, lam1, dissipative, frozenset(estimated))
