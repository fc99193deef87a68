"""Read and check notebook parameters, however they arrive.

The end of a parameter's name says how it is read, and what stands before it puts it in a group:
`aee_T` must be a multiple of `aee_tau`, as `T` must of `tau`.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from ..engine.job import PRECISIONS, Job, Level
from ..equation.problem import Problem
from ..equation.schemes import SCHEMES
from ..reading import inputs
from ..reading.functions import Observable
from ..reading.grammar import shown


def _as_given(name: str, value: Any) -> Any:
    """Formulas are checked together, by building the problem."""
    return value


def _optional_count(name: str, value: Any) -> int | None:
    absent = value is None or str(value).strip().lower() in ("none", "null", "~")
    return None if absent else inputs.count(name, value)


READERS: dict[str, Callable[[str, Any], Any]] = {
    **dict.fromkeys(["n", "n_ref", "samples"], inputs.count),
    **dict.fromkeys(
        ["tau", "tau_ref", "T", "tol", "max_work", "diffusion", "length"], inputs.positive
    ),
    **dict.fromkeys(["taus", "times", "tols"], partial(inputs.several, read=inputs.positive)),
    "ns": partial(inputs.several, read=inputs.count),
    "powers": partial(inputs.several, read=inputs.nonnegative),
    "burn_in": inputs.nonnegative,
    "seed": inputs.seed,
    "blocks": _optional_count,
    "dim": partial(inputs.count, most=3),
    "tamed": inputs.flag,
    "precision": partial(inputs.choice, names=PRECISIONS),
    "scheme": partial(inputs.choice, names=SCHEMES),
}
_MULTIPLES = [(span, step) for span in ("T", "times") for step in ("tau", "taus", "tau_ref")]
_MULTIPLES += [("tau", "tau_ref"), ("taus", "tau_ref")]
_BOUNDS = [("ns", "n_ref"), ("n", "n_ref"), ("burn_in", "T"), ("blocks", "samples")]
_EQUATION = ("f", "q", "u0", "dim", "diffusion", "length")


def _split(name: str) -> tuple[str, str]:
    """The group and the kind of a name."""
    kind = max((k for k in READERS if name == k or name.endswith(f"_{k}")), key=len, default="")
    return name.removesuffix(kind), kind


def known(name: str) -> bool:
    """Whether there is a rule for this name."""
    return bool(_split(name)[1]) or name in (*_EQUATION, "phi")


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
    problem = Problem(**{name: values[name] for name in _EQUATION if name in values})
    if "phi" in values:
        if isinstance(values["phi"], list | dict):
            raise TypeError(f"phi = {shown(values['phi'])} must be one formula in r")
        Observable(values["phi"])
    for name in values.keys() & {"n", "n_ref"}:  # too many modes, or too few values of q
        Job([Level(problem, values[name], 1.0, SCHEMES["lie"])], 1.0, [1], 1, 0, "double")
    return values
