"""Find the notebooks and their parameters, and work out what a command asks to be run."""

from __future__ import annotations

import ast
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jupytext

from . import inputs, parameter_files, parameters

_HERE = Path(__file__).resolve().parent
# A wheel carries the notebooks inside the package; a checkout has them beside it.
FOLDER = _HERE / "notebooks" if (_HERE / "notebooks").is_dir() else _HERE.parent / "notebooks"
PROFILES = {"quick": None, "paper": _HERE / "paper_profile.yaml"}


@dataclass(frozen=True)
class Parameter:
    """A line of a notebook's `parameters` cell."""

    default: Any
    text: str
    meaning: str


def shipped() -> dict[str, Path]:
    """The source of each notebook, by its name."""
    return {path.stem: path for path in sorted(FOLDER.glob("[0-9][0-9]_*.py"))}


def find(word: str) -> Path:
    """A notebook by its name, its number, its name without the number, or its file."""
    path, known = Path(word), shipped()
    if path.suffix in (".py", ".ipynb") and path.is_file():
        return path.resolve()
    key = re.sub(r"\.(py|ipynb)$", "", word.strip().lower()).replace("-", "_")
    for name, source in known.items():
        if key in (name, name[3:], name[:2], name[:2].removeprefix("0")):
            return source
    raise ValueError(f"there is no notebook {word!r}: {inputs.nearest(key, known)}")


def read(source: Path) -> Any:
    """A notebook from either file of its pair."""
    try:
        return jupytext.reads(source.read_text("utf-8-sig"), fmt=source.suffix)
    except Exception as error:
        raise ValueError(f"cannot read the notebook {source}: {error}") from error


def declared(source: Path) -> dict[str, Parameter]:
    """The parameters of a notebook, read without running it."""
    result = {}
    for cell in read(source).cells:
        if "parameters" not in cell.metadata.get("tags", []):
            continue
        for node in ast.parse(cell.source).body:
            if isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Name):
                text = ast.get_source_segment(cell.source, node.value) or ""
                try:
                    default = ast.literal_eval(node.value)
                except ValueError:
                    default = text  # such as 2**-6, which the formula reader takes
                line = cell.source.splitlines()[(node.end_lineno or 1) - 1]
                comment = line.encode()[node.end_col_offset :].decode().strip(" #")
                result[node.targets[0].id] = Parameter(default, text, comment)
    return result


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
    values = {s: {name: p.default for name, p in declared(s).items()} for s in chosen}
    names = list(dict.fromkeys(name for own in values.values() for name in own))
    preset = PROFILES[inputs.choice("profile", profile, PROFILES)]
    layers = [parameter_files.load(path) for path in [preset, *files] if path]
    for layer in [*layers, overrides]:
        general = {k: v for k, v in layer.items() if not isinstance(v, dict) or k in names}
        _require(general, names, "the chosen notebooks have")
        for own in values.values():
            own |= {name: value for name, value in general.items() if name in own}
        for word in [word for word in layer if word not in general]:
            source = next((s for s in chosen if s.stem == word), None) or find(word)
            _require(layer[word], list(declared(source)), f"{source.stem} has")
            for other in chosen:
                if other.stem == source.stem:
                    values[other] |= layer[word]
    for source, own in values.items():
        try:
            values[source] = parameters.read(own)
        except (TypeError, ValueError) as error:
            raise ValueError(f"in {source.stem}, {error}") from None
    return values
