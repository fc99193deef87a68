"""The claims of notebook 10, the gallery of other equations.

A check of an experiment that the reader adds is recorded as the reader's own claim.
"""

import math
from collections.abc import Mapping
from typing import Any

from ..._analysis.estimate import Estimate
from ..._analysis.paths import Paths
from ..._equation.problem import Problem
from ...display.notebook import OURS, PAPER, YOURS, Run
from .. import paper, verdicts
from ._judge import Judge, Tables, is_h1_moment, same

#: The arguments of each experiment's problem, and the test function that its check is made for.
_EXPERIMENTS: dict[str, tuple[dict[str, Any], str | None]] = {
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


def file_name(name: str) -> str:
    """Return the file name for an experiment's figure and table, such as "allen_cahn"."""
    return "_".join("".join(c if c.isalpha() else " " for c in name.lower()).split())


def _make_judge(run: Run, name: str, paths: Paths, phi: Any) -> Judge:
    """Return a judge that expects the problem and the test function of the named experiment.

    The test function is not checked if phi is None. Nothing is checked for an experiment that the
    reader has added.
    """
    if name not in _EXPERIMENTS:
        return Judge(run, {})
    arguments, stated = _EXPERIMENTS[name]
    judge = Judge(run, {name: paths.problem}, stated={name: Problem(**arguments)})
    if phi is not None and stated is None:
        judge.expect(is_h1_moment(phi, paths.problem, paths.coefficients.shape[-1]))
    elif phi is not None:
        judge.expect(same(phi, stated))
    return judge


def check(
    run: Run, name: str, paths: Paths, phi: Any, what: str, found: Estimate, truth: float
) -> None:
    """Show and judge `found`, a sampled mean of phi, against the exact value `truth`.

    `paths` supplies the equation, and `what` describes the quantity. If `found` has an estimate of
    its bias, the bias is subtracted first.
    """
    row = {"quantity": what, "computed": found, "exact": float(f"{truth:.6g}")}
    if isinstance(bias := found.bias, Estimate):
        uncorrected = Estimate(found.value, found.stderr, found.samples)
        stderr = math.hypot(found.stderr, bias.stderr)
        found = Estimate(found.value - bias.value, stderr, min(found.samples, bias.samples))
        row |= {"computed": uncorrected, "its bias": bias, "minus its bias": found}
    run.table(file_name(name), [row], f"{name}: the simulation beside the exact value.")
    _make_judge(run, name, paths, phi).claim(
        f"{name}: {what}",
        OURS if name in _EXPERIMENTS else YOURS,
        f"{truth:.6g}, found without sampling",
        str(found),
        verdicts.near(found, truth),
        file_name(name),
    )


def strong_and_weak(run: Run, problem: Problem, phi: Any, in_tau: Tables, in_n: Tables) -> None:
    """Judge the strong and weak orders in tau and in n, for the paper's f with white noise.

    `in_tau` and `in_n` each have the error tables "strong" and "weak".
    """
    judge = Judge(run, {"white": problem}, phi, {"white": Problem(paper.F)})
    for x, figure, tables, stated in [
        ("τ", "orders_tau", in_tau, {"strong": 0.25, "weak": 0.5}),
        ("n", "orders_n", in_n, {"strong": 0.5, "weak": 1.0}),
    ]:
        for kind, whose in {"strong": OURS, "weak": PAPER}.items():
            fit, item = verdicts.order(tables[kind]), f"The {kind} order in {x}"
            verdict = verdicts.orders({kind: fit}, stated)
            judge.claim(item, whose, f"{stated[kind]:g}", str(fit), verdict, figure)


def predicted(
    run: Run, name: str, paths: Paths, phi: Any, errors: Tables, orders: Mapping[str, float]
) -> None:
    """Judge weak errors against the orders that the theorems predict.

    `errors` and `orders` both have the keys "tau" and "n".
    """
    judge = _make_judge(run, name, paths, phi)
    for x, table in errors.items():
        fit, order = verdicts.order(table), float(f"{orders[x]:.3g}")
        item = f"{name}: the weak order in {x.replace('tau', 'τ')}"
        verdict = verdicts.orders({x: fit}, {x: order})
        whose, file = f"{PAPER}, Theorems 3.7 and 4.11, as we apply them", file_name(name)
        judge.claim(item, whose, f"{order:g}", str(fit), verdict, f"{file}_{x}", file)
