"""Read and check the parameters of a notebook, whether they come as text or as numbers.

The end of a parameter's name is its kind, which says how it is read. The prefix before the kind is
its group. Parameters are checked against others of the same group: `aee_T` must be a multiple of
`aee_tau`, as `T` must be a multiple of `tau`.
"""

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
    """Return the value unchanged. `read` checks formulas together, by building the problem."""
    return value


def _means_none(value: Any) -> bool:
    """Return whether a value is None, or text that stands for None in Python or YAML."""
    return str(value).strip().lower() in ("none", "null", "~")


def _optional_count(name: str, value: Any) -> int | None:
    return None if _means_none(value) else inputs.count(name, value)


def _side_lengths(name: str, value: Any) -> float | list[float]:
    """Read the size of the domain: one positive number, or a list with one for each side."""
    sizes = [inputs.positive(name, item) for item in space.items(value)]
    return sizes[0] if len(sizes) == 1 else sizes


def _build_problem(values: dict[str, Any]) -> Problem:
    """Return the problem that the parameters state.

    A covariance replaces a q that is left at 1. A covariance such as "none" is set to None in
    `values` itself.
    """
    names = (*_PROBLEM_NAMES, *_NAMES_WITH_F) if "f" in values else _PROBLEM_NAMES
    if "covariance" in names and _means_none(values.get("covariance", "")):
        values["covariance"] = None
    given = {name: values[name] for name in names if name in values}
    if given.get("covariance") is not None and str(given.get("q")).strip() == "1":
        del given["q"]
    return Problem(**given)


#: For each kind of parameter, this holds the function that reads and checks its value.
READERS: dict[str, Callable[[str, Any], Any]] = {
    **dict.fromkeys(["n", "n_ref", "samples"], inputs.count),
    **dict.fromkeys(["tau", "tau_ref", "T", "tol", "max_work", "diffusion"], inputs.positive),
    **dict.fromkeys(["taus", "times", "tols"], partial(inputs.several, read=inputs.positive)),
    "length": _side_lengths,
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
# In each of these pairs, the first parameter must be a multiple of the second.
_MULTIPLES = [(span, step) for span in ("T", "times") for step in ("tau", "taus", "tau_ref")]
_MULTIPLES += [("tau", "tau_ref"), ("taus", "tau_ref")]
# In each of these pairs, the first parameter must not exceed the second.
_BOUNDS = [("ns", "n_ref"), ("n", "n_ref"), ("burn_in", "T"), ("blocks", "samples")]
# These parameters are arguments of `Problem`.
_PROBLEM_NAMES = ("f", "q", "u0", "dim", "diffusion", "length")
# These are arguments of `Problem` only in a notebook that also has the parameter f.
_NAMES_WITH_F = ("boundary", "g", "covariance")


def _group_and_kind(name: str) -> tuple[str, str]:
    """Split a name such as "aee_tau" into ("aee_", "tau"). The kind is "" if there is no reader."""
    kind = max((end for end in READERS if f"_{name}".endswith(f"_{end}")), key=len, default="")
    return name.removesuffix(kind), kind


def known(name: str) -> bool:
    """Return whether this is the name of a parameter that `read` can check."""
    return bool(_group_and_kind(name)[1]) or name in (*_PROBLEM_NAMES, *_NAMES_WITH_F, "phi")


def read(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the parameters as numbers, lists and text, checked singly and against each other."""
    values = {
        name: READERS.get(_group_and_kind(name)[1], _as_given)(name, v) for name, v in given.items()
    }

    def value_pairs(kinds: list[tuple[str, str]]) -> Any:
        """Yield (name, value, name, value) for each pair of kinds in each group, item by item."""
        for group in dict.fromkeys(_group_and_kind(name)[0] for name in values):
            for a, b in ((group + a, group + b) for a, b in kinds):
                left, right = (v if isinstance(v := values.get(k), list) else [v] for k in (a, b))
                yield from ((a, x, b, y) for x in left for y in right if None not in (x, y))

    for pair in value_pairs(_MULTIPLES):
        inputs.steps(*pair)
    for pair in value_pairs(_BOUNDS):
        inputs.at_most(*pair)
    problem = _build_problem(values)
    if "phi" in values:
        if isinstance(values["phi"], list | dict):
            raise TypeError(f"phi = {shown(values['phi'])} must be one formula")
        Field(problem.space).check(Observable(values["phi"]))
    # Building a job raises an error if there are too many modes, or too few values of q.
    for name in values.keys() & {"n", "n_ref"}:
        Job([Level(problem, values[name], 1.0, SCHEMES["lie"])], 1.0, [1], 1, 0, "double")
    return values
