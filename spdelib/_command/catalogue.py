"""Find the notebooks and their parameters, and work out what a command asks to be run."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jupytext
import nbformat

from .._reading import inputs
from ..display import parameters
from . import declarations, parameter_files
from .declarations import Expression, Parameter
from .faults import is_refusal

_HERE = Path(__file__).resolve().parents[1]
# A wheel carries the notebooks inside the package; a checkout has them beside it.
FOLDER = _HERE / "notebooks" if (_HERE / "notebooks").is_dir() else _HERE.parent / "notebooks"
PROFILES = {"quick": None, "paper": _HERE / "_command" / "paper_profile.yaml"}


def shipped() -> dict[str, Path]:
    """The source of each notebook, by its name."""
    return {path.stem: path for path in sorted(FOLDER.glob("[0-9][0-9]*_*.py"))}


def find(word: str) -> Path:
    """A notebook by its name, its number, its name without the number, or its file."""
    path, known = Path(word), shipped()
    if path.suffix in (".py", ".ipynb") and path.is_file():
        return path.resolve()
    key = re.sub(r"\.(py|ipynb)$", "", word.strip().lower()).replace("-", "_")
    for name, source in known.items():
        number, _, title = name.partition("_")
        if key in (name, title, number, number.removeprefix("0")):
            return source
    raise ValueError(f"there is no notebook {word!r}: {inputs.nearest(key, known)}")


def read(source: Path) -> Any:
    """A notebook from either file of its pair."""
    try:
        text = source.read_text("utf-8-sig")
        return nbformat.reads(text, 4) if source.suffix == ".ipynb" else jupytext.reads(text, ".py")
    except Exception as error:
        raise ValueError(f"cannot read the notebook {source}: {error}") from error


def declared(source: Path) -> dict[str, Parameter]:
    """The parameters of a notebook, read without running it."""
    return declarations.declared(read(source))


def _typed(own: Mapping[str, Parameter], given: Mapping[str, Any]) -> dict[str, Any]:
    """Every parameter: by the rules of Run where they apply, and else by its default's type."""
    values = {name: given.get(name, p.default) for name, p in own.items()}
    ruled = {name for name, p in own.items() if p.checked and parameters.known(name)}
    for name in given.keys() - ruled:
        values[name] = declarations.like(name, given[name], own[name].default, own[name].annotation)
    return values | parameters.read(
        {k: v for k, v in values.items() if k in ruled and not isinstance(v, Expression)}
    )


def _require(given: Mapping[str, Any], names: Sequence[str], where: str) -> None:
    for name in given:
        if name not in names:
            raise ValueError(f"{where} no parameter {name!r}: {inputs.nearest(name, names)}")


def plan(
    words: Sequence[str], profile: str, files: Sequence[Path], overrides: Mapping[str, Any]
) -> dict[Path, dict[str, Any]]:
    """Every checked parameter of every chosen notebook.

    Later sources win: the defaults, the profile, each file, the overrides. Within a file, a
    notebook's own section wins.
    """
    chosen = list(dict.fromkeys(map(find, words))) or list(shipped().values())
    if len({source.stem for source in chosen}) < len(chosen):
        raise ValueError("two of the notebooks have the same name; run them into separate folders")
    known = {source: declared(source) for source in chosen}
    values: dict[Path, dict[str, Any]] = {source: {} for source in chosen}
    names = list(dict.fromkeys(name for own in known.values() for name in own))
    preset = PROFILES[inputs.choice("profile", profile, PROFILES)]
    layers = [parameter_files.load(path) for path in [preset, *files] if path]
    for layer in [*layers, overrides]:
        general = {k: v for k, v in layer.items() if not isinstance(v, dict) or k in names}
        _require(general, names, "the chosen notebooks have")
        for source, own in values.items():
            own |= {name: value for name, value in general.items() if name in known[source]}
        for word in [word for word in layer if word not in general]:
            source = next((s for s in chosen if s.stem == word), None) or find(word)
            _require(layer[word], list(declared(source)), f"{source.stem} has")
            for other in chosen:
                if other.stem == source.stem:
                    values[other] |= {k: v for k, v in layer[word].items() if k in known[other]}
    for source, own in values.items():
        try:
            values[source] = _typed(known[source], own)
        except (TypeError, ValueError) as error:
            if not is_refusal(error):
                raise
            raise ValueError(f"in {source.stem}, {error}") from None
    return values
