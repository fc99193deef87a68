"""The report on the paper's assumptions, and estimates of the constants in them.

The constants L = sup |f'| and L_F = sup f' are exact for an affine f. Otherwise they are estimated
from difference quotients of f. `stability.examine` puts the whole report together.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

Reaction = Callable[[np.ndarray], np.ndarray]
FAR = 1e6  #: The largest |u| at which f' is sampled. f(u)/u is sampled up to its square.
_SMALL = np.geomspace(1e-14, 0.02, 2001)  # f(u)/u is also sampled here, for u in small units.
SLOPES_IN_F = "slopes of u in f"
MOBILITY = "a mobility that varies"
VARYING_G = "a g that varies"


class Condition(NamedTuple):
    """One of the paper's conditions, as `Assumptions.conditions` lists them.

    Parameters
    ----------
    quantity : str
        What the condition is about.
    needed : str
        What the paper asks of it.
    met : bool or None
        Whether it holds. None means that it was not examined.
    known : str
        ``"exact"``, or ``"estimate"`` if it was judged from samples.
    value : str
        The value of the quantity, if it has one.

    Examples
    --------
    >>> import spdelib as sp
    >>> sp.Problem().assumptions().conditions[0]
    Condition(quantity='Q', needed='bounded', met=True, known='exact', value='')
    """

    quantity: str
    needed: str
    met: bool | None
    known: str = ""
    value: str = ""


@dataclass(frozen=True)
class Assumptions:
    """What the theorems of the paper need, and what they then predict.

    `Problem.assumptions` returns it. Printing it shows the table of `rows`.

    Attributes
    ----------
    beta : float
        The regularity of the noise, at most 1. It is a supremum that need not be attained.
    L : float
        The supremum of the size of f'.
    L_F : float
        The supremum of f'.
    lam1 : float
        The smallest eigenvalue of A.
    dissipative : bool
        Whether the drift was found to be dissipative, as when f(u)/u < `lam1` for all large u.
    estimated : frozenset of str
        Those of ``"beta"``, ``"L"`` and ``"L_F"`` that were found by sampling.
    beyond : tuple of str
        The terms of the equation that the paper's form does not have.
    conditions : tuple of Condition
        The conditions on Q, u0, the smoothness of f and the test function. Each has a `quantity`,
        what is `needed` of it, and `met`, which is None if it was not examined.
    growth : float
        The α for which A grows like ``lam^α`` for large `lam`.

    Examples
    --------
    >>> import spdelib as sp
    >>> report = sp.Problem(f="1 + 2u").assumptions()
    >>> report.hold, report.beta, report.L_F
    (True, 0.5, 2.0)
    >>> round(report.contraction_rate, 3), round(report.step_bound, 3)  # pi^2 - 2, and that over 16
    (7.87, 0.492)
    """

    beta: float
    L: float
    L_F: float
    lam1: float
    dissipative: bool
    estimated: frozenset[str]
    beyond: tuple[str, ...] = ()
    conditions: tuple[Condition, ...] = ()
    growth: float = 1.0
    _contraction: float | None = field(default=None, repr=False)  # Only if the mobility varies.

    @property
    def spatial_order(self) -> float:
        """The predicted weak order ``2 growth beta`` in n, up to an arbitrarily small loss."""
        return 2 * self.growth * self.beta

    @property
    def temporal_order(self) -> float:
        """The predicted weak order `beta` of `ee` in the step, up to an arbitrarily small loss."""
        return self.beta

    @property
    def contraction_rate(self) -> float:
        """The gap ``lam1 - L_F``. If positive, paths on common noise converge at least this fast.

        With a mobility it is the least ``A - L_F M``, for paths of equal mean if that is conserved.
        """
        return self.lam1 - self.L_F if self._contraction is None else self._contraction

    @property
    def step_bound(self) -> float:
        """The step ``(lam1 - L_F) / (4 L^2)``, below which the theorems apply; 0 unless `hold`."""
        if not self.hold:
            return 0.0
        return self.contraction_rate / (4 * self.L**2) if self.L else math.inf

    @property
    def hold(self) -> bool:
        """Whether no condition was found to fail, with this `beta`. Some may not be examined."""
        return not self.unmet

    @property
    def unmet(self) -> tuple[str, ...]:
        """The conditions that fail, in words."""
        failed = [c for c in self._all() if c.met is False and c.quantity not in self.beyond]
        terms = [f"the equation has {term}" for term in self.beyond]
        return (*terms, *(f"{c.quantity}: {c.needed}" for c in failed))

    def _known(self, *sources: str) -> str:
        """Say how a quantity is known that is computed from these constants."""
        return "estimate" if self.estimated.intersection(sources) else "exact"

    def _all(self) -> list[Condition]:
        """List all the conditions, which are Assumptions 2.1 and 2.3 of the paper."""
        contracts = bool(self.contraction_rate > 0)
        operator = Condition("A", "negative definite", True, "exact")
        if self.lam1 <= 0:  # Moving a multiple of u from f to A gives the paper's form.
            known = self._known("L_F")
            operator = Condition("A, with a part of f", operator.needed, contracts, known)
        constants = [
            ("β, regularity of the noise", "β > 0", bool(self.beta > 0), "beta"),
            ("L = sup |f'|", "finite", math.isfinite(self.L), "L"),
            ("L_F = sup f'", f"below λ1 = {self.lam1:.4g}", contracts, "L_F"),
        ]
        listed = [Condition(term, "absent", False, "exact", "present") for term in self.beyond]
        for quantity, needed, met, name in constants:
            # L and L_F were sampled with the gradient at 0, and the paper's are those of M f.
            undecided = (met and SLOPES_IN_F in self.beyond) or MOBILITY in self.beyond
            verdict = None if undecided and name != "beta" else met
            value = f"{getattr(self, name):.3g}"
            listed.append(Condition(quantity, needed, verdict, self._known(name), value))
        return [*listed, operator, *self.conditions]

    def rows(self) -> list[dict[str, str]]:
        """List each condition, how it is known and whether it holds; and then what follows.

        Returns
        -------
        list of dict
            Rows for a `pandas.DataFrame`. Each has text under the keys ``"quantity"``, ``"value"``,
            ``"known as"``, ``"needed"`` and ``"holds"``.

        Examples
        --------
        >>> import pandas as pd
        >>> import spdelib as sp
        >>> rows = sp.Problem(f="12*sin(u)").assumptions().rows()
        >>> pd.DataFrame(rows[:3])
                             quantity value  known as           needed holds
        0  β, regularity of the noise   0.5     exact            β > 0   yes
        1                L = sup |f'|    12  estimate           finite   yes
        2                L_F = sup f'    12  estimate  below λ1 = 9.87    no
        """
        rate, factor = self.contraction_rate, f"{2 * self.growth:g}"
        formula = "A - L_F M" if MOBILITY in self.beyond else "λ1 - L_F"
        contraction = None if VARYING_G in self.beyond else rate  # Such noise also parts paths.
        bound = self.step_bound if self.hold else None
        consequences = [
            (f"order in n, {factor}β", "", None, self.spatial_order, ["beta"]),
            ("order in τ, β", "", None, self.temporal_order, ["beta"]),
            (f"contraction rate {formula}", "positive", bool(rate > 0), contraction, ["L_F"]),
            ("step bound (λ1 - L_F)/(4L²)", "positive", self.hold, bound, ["L", "L_F"]),
        ]
        table = self._all() + [
            Condition(quantity, needed, met, self._known(*sources), f"{value:.3g}")
            if value is not None
            else Condition(quantity, "", None, value="does not apply")
            for quantity, needed, met, value, sources in consequences
        ]
        words = {True: "yes", False: "no", None: "not examined"}
        return [
            {
                "quantity": c.quantity,
                "value": c.value,
                "known as": c.known if c.value or c.met is not None else "",
                "needed": c.needed,
                "holds": words[c.met] if c.needed else "",
            }
            for c in table
        ]

    def __str__(self) -> str:
        words = {"yes": "met", "no": "not met", "not examined": "not examined"}
        return "\n".join(
            f"{row['quantity']:30}{row['value']:>7}  {row['known as']:9}"
            + (f"needed {row['needed']}: {words[row['holds']]}" if row["needed"] else "")
            for row in self.rows()
        )


def points(largest: float, count: int = 20_001) -> np.ndarray:
    """Return points of [-largest, largest] that are dense near 0."""
    return np.sinh(np.linspace(-1, 1, count) * math.asinh(largest))


def slopes(f: Reaction, reach: float, count: int = 20_001) -> np.ndarray:
    """Return difference quotients of f on [-reach, reach]. They are not finite where f is not."""
    u = points(reach, count)
    with np.errstate(all="ignore"):
        return np.diff(f(u)) / np.diff(u)


def radius(f: Reaction, lam1: float) -> float:
    """Return the largest |u| at which f(u)/u >= lam1, or infinity if there seems to be no largest.

    Beyond that radius, diffusion is stronger than f.
    """
    u = np.r_[points(FAR * FAR), _SMALL, -_SMALL]
    with np.errstate(all="ignore"):
        outward = np.abs(u[f(u) * u >= lam1 * u**2]).max(initial=0)
    return math.inf if outward > FAR * FAR / 10 else float(outward)


def _supremum(f: Reaction, part: Callable[[np.ndarray], np.ndarray]) -> float:
    """Estimate sup part(f'). It counts as infinite if it grows with range or resolution."""
    coarse, fine = part(slopes(f, FAR / 1000)), part(slopes(f, FAR, 400_001))
    if np.isnan(coarse).all() or np.isnan(f(points(FAR, 101))).any():
        return math.inf
    low, high = np.nanmax(coarse), np.nanmax(fine)
    return math.inf if high > low + 0.5 * abs(low) + 1e-6 else float(f"{high:.6g}")


def examine(
    f: Reaction, affine: tuple[float, float] | None, lam1: float, beta: float, exact_beta: bool
) -> Assumptions:
    """Return a report with the constants of one function f(u). Those of an affine f are exact."""
    estimated = set() if exact_beta else {"beta"}
    if affine:
        L, L_F, dissipative = abs(affine[0]), affine[0], affine[0] < lam1
    else:
        L, L_F = _supremum(f, np.abs), _supremum(f, np.positive)
        dissipative = math.isfinite(radius(f, lam1))
        estimated |= {"L", "L_F"}
    return Assumptions(min(beta, 1.0), L, L_F, lam1, dissipative, frozenset(estimated))
