"""The claims of notebook 10. One about an experiment that a reader adds is the reader's own."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from ..._analysis.estimate import Estimate
from ..._analysis.simulation import Paths
from ..._equation.problem import Problem
from ...display.notebook import OURS, PAPER, YOURS, Run
from .. import paper, verdicts
from ..comparison import listing
from ._judge import Judge, Tables, is_h1_moment, same

#: The arguments of each experiment's problem, and the test function that its check is made for.
_STATED: dict[str, tuple[dict[str, Any], str | None]] = {
    "Allen-Cahn": (
        dict(
            f="u - u^3",
            g=0.1,
            q="exp(-10*lam)",
            diffusion=0.02,
            dim=2,
            length=(16, "2*pi"),
            boundary="neumann",
        ),
        "r^2",
    ),
    "Ginzburg-Landau": (dict(f="3*u - u^3", u0="x*(1 - x)", boundary="periodic"), "r^2"),
    "Burgers": (
        dict(f="-u*u_x", q="(k > 0)/max(k, 1)^2", diffusion=0.05, boundary="periodic"),
        None,  # the sum of lam y^2, as a callable
    ),
    "KPZ": (
        dict(f="u_x^2", q="4*exp(-k^2/4)", length=4, boundary="periodic"),
        "integral(exp(u))/4",
    ),
    "Crossing": (dict(f="3*u - (u^3 - u)*(3*u^2 - 1)", q=2, length=2, boundary=(-1, 1)), "r^2"),
    "Multiplicative": (dict(g="0.4*u", u0="sin(pi*x)"), "r^2"),
    "Giles": (dict(covariance=100), "r^2"),
    "Fractional diffusion": (dict(f=paper.F, operator="lam^0.75"), paper.PHI),
    "Cahn-Hilliard": (dict(f="u - u^3", operator="lam^2", mobility="lam", q="lam"), "r^2"),
}


def _file(name: str) -> str:
    """The name of an experiment's figure and table."""
    return "_".join("".join(c if c.isalpha() else " " for c in name.lower()).split())


def _judge(run: Run, name: str, paths: Paths, phi: Any) -> Judge:
    """None for phi is not checked."""
    if name not in _STATED:
        return Judge(run, {})
    arguments, stated = _STATED[name]
    judge = Judge(run, {name: paths.problem}, stated={name: Problem(**arguments)})
    if phi is not None and stated is None:
        judge.expect(is_h1_moment(phi, paths.problem, paths.coefficients.shape[-1]))
    elif phi is not None:
        judge.expect(same(phi, stated))
    return judge


def check(
    run: Run, name: str, paths: Paths, phi: Any, what: str, found: Estimate, truth: float
) -> None:
    """Show and judge a mean of phi for the equation of these paths, less its bias if it has one."""
    row = {"quantity": what, "computed": found, "exact": float(f"{truth:.6g}")}
    if isinstance(bias := found.bias, Estimate):
        plain = Estimate(found.value, found.stderr, found.samples)
        spread = math.hypot(found.stderr, bias.stderr)
        found = Estimate(found.value - bias.value, spread, min(found.samples, bias.samples))
        row |= {"computed": plain, "its bias": bias, "less its bias": found}
    run.table(_file(name), [row], f"{name}: the simulation beside the exact value.")
    _judge(run, name, paths, phi).claim(
        f"{name}: {what}",
        OURS if name in _STATED else YOURS,
        f"{truth:.6g}, found without sampling",
        str(found),
        verdicts.near(found, truth),
        _file(name),
    )


def strong_and_weak(run: Run, problem: Problem, phi: Any, in_tau: Tables, in_n: Tables) -> None:
    """Judge the orders of tables "strong" and "weak", for the paper's f with white noise."""
    judge = Judge(run, {"white": problem}, phi, {"white": Problem(paper.F)})
    for x, figure, tables, stated in [
        ("τ", "orders_tau", in_tau, {"strong": 0.25, "weak": 0.5}),
        ("n", "orders_n", in_n, {"strong": 0.5, "weak": 1.0}),
    ]:
        fits = {kind: verdicts.order(table) for kind, table in tables.items()}
        item, whose = f"Strong and weak orders in {x}", f"{PAPER} (weak); {OURS} (strong)"
        verdict = verdicts.orders(fits, stated)
        judge.claim(item, whose, listing(stated), listing(fits), verdict, figure)


def predicted(
    run: Run, name: str, paths: Paths, phi: Any, errors: Tables, orders: Mapping[str, float]
) -> None:
    """Judge weak errors in "tau" and in "n" by the orders that the theorems give them."""
    judge = _judge(run, name, paths, phi)
    for x, table in errors.items():
        fit, order = verdicts.order(table), float(f"{orders[x]:.3g}")
        item = f"{name}: the weak order in {x.replace('tau', 'τ')}"
        verdict = verdicts.orders({x: fit}, {x: order})
        judge.claim(item, PAPER, f"{order:g}", str(fit), verdict, f"{_file(name)}_{x}")
