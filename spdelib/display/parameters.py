"""Read and check notebook parameters, however they arrive.

The end of a parameter's name says how it is read, and what stands before it puts it in a group:
`aee_T` must be a multiple of `aee_tau`, as `T` must of `tau`.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from .._discrete.job import PRECISIONS, Job
from .._discrete.level import Level
from .._equation import space
from .._equation.field import Field
from .._equation.problem import Problem
from .._equation.schemes import SCHEMES, scheme_names
from .._reading import inputs
from .._reading.grammar import shown
from .._reading.observables import Observable


def _as_given(name: str, value: Any) -> Any:
    """Formulas are checked together, by building the problem."""
    return value


def _absent(value: Any) -> bool:
    return str(value).strip().lower() in ("none", "null", "~")


def _optional_count(name: str, value: Any) -> int | None:
    return None if _absent(value) else inputs.count(name, value)


def _length(name: str, value: Any) -> float | list[float]:
    sizes = [inputs.positive(name, item) for item in space.items(value)]
    return sizes[0] if len(sizes) == 1 else sizes


def _equation(values: dict[str, Any]) -> Problem:
    """The problem that the parameters state. A covariance replaces a q that is left at 1."""
    names = (*_EQUATION, *_TERMS) if "f" in values else _EQUATION
    if "covariance" in names and _absent(values.get("covariance", "")):
        values["covariance"] = None
    given = {name: values[name] for name in names if name in values}
    if given.get("covariance") is not None and str(given.get("q")).strip() == "1":
        del given["q"]
    return Problem(**given)


READERS: dict[str, Callable[[str, Any], Any]] = {
    **dict.fromkeys(["n", "n_ref", "samples"], inputs.count),
    **dict.fromkeys(["tau", "tau_ref", "T", "tol", "max_work", "diffusion"], inputs.positive),
    **dict.fromkeys(["taus", "times", "tols"], partial(inputs.several, read=inputs.positive)),
    "length": _length,
    "ns": partial(inputs.several, read=inputs.count),
    "powers": partial(inputs.several, read=inputs.nonnegative),
    "burn_in": inputs.nonnegative,
    "seed": inputs.seed,
    "blocks": _optional_count,
    "dim": partial(inputs.count, most=3),
    "tamed": inputs.flag,
    "precision": partial(inputs.choice, names=PRECISIONS),
    "scheme": lambda name, value: inputs.choice(name, value, scheme_names()),
}
_MULTIPLES = [(span, step) for span in ("T", "times") for step in ("tau", "taus", "tau_ref")]
_MULTIPLES += [("tau", "tau_ref"), ("taus", "tau_ref")]
_BOUNDS = [("ns", "n_ref"), ("n", "n_ref"), ("burn_in", "T"), ("blocks", "samples")]
_EQUATION = ("f", "q", "u0", "dim", "diffusion", "length")
_TERMS = ("boundary", "g", "covariance")  # of the equation too, in a notebook that has an f


def _split(name: str) -> tuple[str, str]:
    """The group and the kind of a name."""
    kind = max((k for k in READERS if name == k or name.endswith(f"_{k}")), key=len, default="")
    return name.removesuffix(kind), kind


def known(name: str) -> bool:
    """Whether there is a rule for this name."""
    return bool(_split(name)[1]) or name in (*_EQUATION, *_TERMS, "phi")


def read(given: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters as plain numbers, lists and text, checked singly and against each other."""
    values = {name: READERS.get(_split(name)[1], _as_given)(name, v) for name, v in given.items()}

    def pairs(kinds: list[tuple[str, str]]) -> Any:
        for group in dict.fromkeys(_split(name)[0] for name in values):
            for a, b in ((group + a, group + b) for a, b in kinds):
                left, right = (v if isinstance(v := values.get(k), list) else [v] for k in (a, b))
                yield from ((a, x, b, y) for x in left for y in right if None not in (x, y))

    for pair in pairs(_MULTIPLES):
        inputs.steps(*pair)
    for pair in pairs(_BOUNDS):
        inputs.at_most(*pair)
    problem = _equation(values)
    if "phi" in values:
        if isinstance(values["phi"], list | dict):
            raise TypeError(f"phi = {shown(values['phi'])} must be one formula")
        Field(problem.space).check(Observable(values["phi"]))
    for name in values.keys() & {"n", "n_ref"}:  # too many modes, or too few values of q
        Job([Level(problem, values[name], 1.0, SCHEMES["lie"])], 1.0, [1], 1, 0, "double")
    return values
