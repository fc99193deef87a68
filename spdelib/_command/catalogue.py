"""Find the notebooks, read their parameters, and decide with which values to run them.

A notebook declares its parameters in a cell tagged `parameters`, which is parsed and not
executed. `plan` replaces these defaults by values from a profile, from parameter files and from
the command line, and converts each value to the type that the notebook expects.

A parameter file is YAML or JSON. In format 1 it holds a mapping. A key is either a parameter, or
the name of a notebook with a mapping of parameters for that notebook alone. The key `format` is
optional.
"""

import ast
import contextlib
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jupytext
import nbformat
import yaml

from .._reading import inputs
from .._reading.grammar import shown
from .._reading.refusals import is_refusal
from ..display import parameters

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries the notebooks inside the package; a checkout has them beside the package.
FOLDER = (_PACKAGE if (_PACKAGE / "notebooks").is_dir() else _PACKAGE.parent) / "notebooks"
#: The parameter file of each profile. The quick profile keeps the notebooks' defaults.
PROFILES = {"quick": None, "paper": _PACKAGE / "_command" / "paper_profile.yaml"}
#: The tags of the cells that a run adds. The first cell is papermill's, with the changed values.
#: The second evaluates again the defaults that depend on those values, and repeats the values
#: after any later `parameters` cell.
INJECTED_TAG, DERIVED_TAG = "injected-parameters", "derived-parameters"
FILE_FORMAT = 1  #: the format of parameter files
MAX_FILE_BYTES = 1_000_000
# Matches a comment of any of three styles, or else a string (group 1), which may look like one.
_COMMENT = re.compile(r'("(?:\\.|[^"\\\n])*")|//[^\n]*|#[^\n]*|/\*.*?(?:\*/|\Z)', re.DOTALL)


# Notebooks


def shipped() -> dict[str, Path]:
    """Return the .py file of each notebook that comes with spdelib, by the notebook's name."""
    return {path.stem: path for path in sorted(FOLDER.glob("[0-9][0-9]*_*.py"))}


def find(word: str) -> Path:
    """Return a notebook's file, given its path, its number, or its name with or without number."""
    path, notebooks = Path(word), shipped()
    if path.suffix in (".py", ".ipynb") and path.is_file():
        return path.resolve()
    key = re.sub(r"\.(py|ipynb)$", "", word.strip().lower()).replace("-", "_")
    for name, source in notebooks.items():
        number, _, title = name.partition("_")
        if key in (name, title, number, number.removeprefix("0")):
            return source
    raise ValueError(f"there is no notebook {word!r}: {inputs.suggest_name(key, notebooks)}")


def read(source: Path) -> Any:
    """Read a notebook from an .ipynb file, or from a .py file in one of Jupytext's formats."""
    try:
        text = source.read_text("utf-8-sig")
        return nbformat.reads(text, 4) if source.suffix == ".ipynb" else jupytext.reads(text, ".py")
    except Exception as error:
        raise ValueError(f"cannot read the notebook {source}: {error}") from error


def has_tag(cell: Any, *tags: str) -> bool:
    """Return whether a cell has at least one of these tags."""
    return any(tag in cell.metadata.get("tags", []) for tag in tags)


# The parameters that a notebook declares


class Expression(str):
    """The source text of a default that only the running notebook can evaluate, such as `T/64`."""


@dataclass(frozen=True)
class Parameter:
    """An assignment in a notebook's `parameters` cell."""

    default: Any
    text: str  #: the source text of the default
    meaning: str  #: the comment that follows the assignment
    annotation: str = ""
    checked: bool = True  #: whether the notebook passes the parameter to `Run`, which checks it


def _parse_cell(source: str) -> ast.Module:
    """Return the syntax tree of a cell, with `pass` in place of IPython's % and ! lines."""
    return ast.parse(re.sub(r"^(\s*)[%!].*", r"\1pass", source, flags=re.MULTILINE))


def _evaluate_constant(node: ast.expr) -> Any:
    """Evaluate a literal, or arithmetic on numbers such as 2**-6; else raise ValueError."""
    if isinstance(node, ast.List | ast.Tuple):
        return (list if isinstance(node, ast.List) else tuple)(map(_evaluate_constant, node.elts))
    with contextlib.suppress(ValueError):
        return ast.literal_eval(node)
    text = ast.unparse(node)
    has_names = any(isinstance(child, ast.Name) for child in ast.walk(node))
    if has_names or not re.fullmatch(r"[\d\s.e+\-*/()]+", text):
        raise ValueError(text)
    value = inputs.number("", text)
    return int(value) if value.is_integer() and not re.search(r"[./e]", text) else value


def _assignments(node: ast.stmt) -> Iterator[tuple[str, ast.expr, str]]:
    """Yield the name, the value and the annotation of each variable that a statement assigns."""
    if isinstance(node, ast.AnnAssign) and isinstance(node.target, ast.Name) and node.value:
        yield node.target.id, node.value, ast.unparse(node.annotation)
    elif isinstance(node, ast.Assign):
        for target in node.targets:
            pairs: Any = [(target, node.value)]
            if isinstance(target, ast.Tuple) and isinstance(node.value, ast.Tuple):
                pairs = zip(target.elts, node.value.elts, strict=False)
            yield from ((name.id, value, "") for name, value in pairs if isinstance(name, ast.Name))


def _passed_to_run(cells: list[Any]) -> set[str] | None:
    """Return the keywords of all calls of `Run` in these cells.

    Return None if a call may pass every parameter, as `Run(globals())` and `Run(**values)` do.
    """
    names: set[str] = set()
    for cell in cells:
        with contextlib.suppress(SyntaxError):
            for node in ast.walk(_parse_cell(cell.source)):
                if isinstance(node, ast.Call) and ast.unparse(node.func).split(".")[-1] == "Run":
                    if node.args or not all(keyword.arg for keyword in node.keywords):
                        return None
                    names |= {keyword.arg or "" for keyword in node.keywords}
    return names


def parameters_of(notebook: Any) -> dict[str, Parameter]:
    """Return the parameters of a loaded notebook by name, without running the notebook."""
    result, code = {}, [cell for cell in notebook.cells if cell.cell_type == "code"]
    passed = _passed_to_run(code) if any("spdelib" in cell.source for cell in code) else set()
    for cell in (cell for cell in code if has_tag(cell, "parameters")):
        for node in _parse_cell(cell.source).body:
            line = cell.source.splitlines()[(node.end_lineno or 1) - 1]
            comment = line.encode()[node.end_col_offset :].decode().partition("#")[2].strip()
            for name, value, annotation in _assignments(node):
                text = ast.get_source_segment(cell.source, value) or ""
                try:
                    default = _evaluate_constant(value)
                except (ValueError, TypeError):
                    default = Expression(text)
                checked = passed is None or name in passed
                result[name] = Parameter(default, text, comment, annotation, checked)
    return result


def declared(source: Path) -> dict[str, Parameter]:
    """Return the parameters of the notebook in a file by name, without running the notebook."""
    return parameters_of(read(source))


# Converting a given value to the type of its parameter


def _int_or_float(name: str, value: Any) -> int | float:
    """Read a number, as an int if it is whole.

    An integer of up to 70 digits is read exactly. Any other form, such as 1e3, gives an int only
    below 2^53 in magnitude.
    """
    if re.fullmatch(r"\s*[-+]?[0-9]{1,70}\s*", str(value)):
        return int(value)
    result = inputs.number(name, value)
    return int(result) if result.is_integer() and abs(result) < 2**53 else result


def _convert_by_content(name: str, value: Any) -> Any:
    """Convert a value of no known type: text becomes a list, number, bool or None if it is one."""
    if isinstance(value, dict):
        return {key: _convert_by_content(name, item) for key, item in value.items()}
    if isinstance(value, str) and re.fullmatch(r"\[[^\[\]]*\]", value):
        value = [item.strip().strip("'\"") for item in inputs.split(value)]
    if isinstance(value, list):
        return [_convert_by_content(name, item) for item in value]
    constants = {"true": True, "false": False, "none": None, "null": None}
    if isinstance(value, str) and re.search(r"\d|pi", value):
        with contextlib.suppress(ValueError):
            return _int_or_float(name, value)
    return constants.get(value.lower(), value) if isinstance(value, str) else value


def convert(name: str, value: Any, default: Any, annotation: str = "") -> Any:
    """Convert a given value to the type of the parameter's annotation, or else of its default.

    A parameter whose default is an int also accepts fractions unless it is annotated as `int`,
    because a default such as `T = 1` does not mean that T must be whole.
    """
    if "None" in annotation or "Optional" in annotation or default is None:
        if str(value).lower() in ("none", "null", "~"):
            return None
    examples = {"int": 0, "float": 0.0, "bool": False, "str": ""}
    type_name = re.sub(r"(typing\.)?Optional\[|\]$|None|[| ]", "", annotation)
    default = examples.get(type_name, default)
    if isinstance(default, bool):
        return inputs.flag(name, value)
    if isinstance(default, float):
        return inputs.number(name, value)
    if isinstance(default, int):
        if isinstance(result := _int_or_float(name, value), float) and type_name == "int":
            raise ValueError(f"{name} = {shown(value)} must be a whole number")
        return result
    if isinstance(default, list | tuple) and default:
        items = inputs.split(value) if isinstance(value, str) else value
        items = items if isinstance(items, list | tuple) else [items]
        items = [item.strip().strip("'\"") if isinstance(item, str) else item for item in items]
        example = default[0] if len({type(item) for item in default}) == 1 else None
        return [convert(name, item, example) for item in items]
    if isinstance(default, dict) and not isinstance(value, dict):
        raise TypeError(f"{name} = {shown(value)} must be a mapping; give it in a parameter file")
    if type(default) is str:  # An Expression is a str too, but says nothing about the type.
        return value if isinstance(value, str) else str(value)
    return _convert_by_content(name, value)


def _resolve(declarations: Mapping[str, Parameter], given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the converted value of every parameter, with its default if none is given.

    A parameter that the notebook passes to `Run` is read by the rule that `Run` has for its name.
    The other given values are read by `convert`.
    """
    values = {name: given.get(name, p.default) for name, p in declarations.items()}
    with_rule = {name for name, p in declarations.items() if p.checked and parameters.known(name)}
    for name in given.keys() - with_rule:
        parameter = declarations[name]
        values[name] = convert(name, given[name], parameter.default, parameter.annotation)
    return values | parameters.read(
        {k: v for k, v in values.items() if k in with_rule and not isinstance(v, Expression)}
    )


# Parameter files


def _unique_mapping(pairs: list[tuple[Any, Any]]) -> dict[str, Any]:
    """Return the pairs as a dict. Raise ValueError if a key is repeated or is not text."""
    result: dict[str, Any] = {}
    for key, value in pairs:
        if not isinstance(key, str) or key.strip() in result:
            raise ValueError(f"{key!r} is given twice or is not a name; give each parameter once")
        result[key.strip()] = value
    return result


class _TextLoader(yaml.BaseLoader):
    """A YAML loader that leaves every scalar as text, so that 010 is not 8 and 1:30 is not 90."""

    def construct_mapping(self, node: Any, deep: bool = False) -> dict[Any, Any]:
        return _unique_mapping(self.construct_pairs(node, deep=True))

    def compose_node(self, parent: Any, index: Any) -> Any:
        if self.check_event(yaml.AliasEvent):
            self.aliases = getattr(self, "aliases", 0) + 1
            if self.aliases > 20:  # Nested aliases can stand for billions of items.
                raise ValueError("it has more than 20 aliases; write the values out")
        return super().compose_node(parent, index)


def _parse_json_or_yaml(text: str) -> Any:
    """Parse the text as JSON, which may have comments here, and if that fails as YAML."""
    uncommented = _COMMENT.sub(lambda match: match[1] or " ", text)
    try:
        return json.loads(uncommented, object_pairs_hook=_unique_mapping)
    except json.JSONDecodeError:
        text = uncommented if uncommented.lstrip().startswith("{") else text
        return yaml.load(text.expandtabs(4), _TextLoader)


def load_parameter_file(path: Path) -> dict[str, Any]:
    """Return the mapping in a parameter file of any encoding, with its values not yet converted."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
        if len(raw) > MAX_FILE_BYTES:
            raise ValueError(f"it is larger than {MAX_FILE_BYTES:,} bytes")
        # A byte of a legacy code page is harmless in a comment, and refused in a name or a value.
        text = raw.decode(json.detect_encoding(raw), "replace").lstrip("\ufeff").rstrip("\x1a")
        content = _parse_json_or_yaml(re.sub(r"\r\n?", "\n", text).replace("\xa0", " "))
        if not isinstance(content, dict):
            raise ValueError("it must hold lines such as 'samples: 100', or a JSON object")
        if (stated := inputs.count("format", content.pop("format", FILE_FORMAT))) != FILE_FORMAT:
            raise ValueError(f"it has format {stated}, and this spdelib reads format {FILE_FORMAT}")
        return dict(content)
    except (OSError, TypeError, ValueError, RecursionError, yaml.YAMLError) as error:
        raise ValueError(f"cannot read the parameter file {path}: {error}") from None


# The plan of a run


def _require_declared(given: Mapping[str, Any], names: Sequence[str], subject: str) -> None:
    """Raise ValueError if a given parameter is not in `names`. `subject` opens the message."""
    for name in given:
        if name not in names:
            raise ValueError(f"{subject} no parameter {name!r}: {inputs.suggest_name(name, names)}")


def plan(
    words: Sequence[str], profile: str, files: Sequence[Path], overrides: Mapping[str, Any]
) -> dict[Path, dict[str, Any]]:
    """Return the checked values of all parameters, for each notebook that `words` names.

    With no words, all shipped notebooks are chosen. Values come from the defaults, the profile,
    each file and the overrides, and a later one of these replaces an earlier one. Within a file, a
    notebook's own section takes precedence over the general values.
    """
    chosen = list(dict.fromkeys(map(find, words))) or list(shipped().values())
    if len({source.stem for source in chosen}) < len(chosen):
        raise ValueError("two of the notebooks have the same name; run them into separate folders")
    declarations = {source: declared(source) for source in chosen}
    values: dict[Path, dict[str, Any]] = {source: {} for source in chosen}
    names = list(dict.fromkeys(name for source in chosen for name in declarations[source]))
    preset = PROFILES[inputs.choice("profile", profile, PROFILES)]
    layers = [load_parameter_file(path) for path in [preset, *files] if path]
    for layer in [*layers, overrides]:
        general = {k: v for k, v in layer.items() if not isinstance(v, dict) or k in names}
        _require_declared(general, names, "the chosen notebooks have")
        for source in chosen:
            values[source] |= {k: v for k, v in general.items() if k in declarations[source]}
        for word, section in ((k, v) for k, v in layer.items() if k not in general):
            named = next((source for source in chosen if source.stem == word), None) or find(word)
            _require_declared(section, list(declared(named)), f"{named.stem} has")
            for source in (source for source in chosen if source.stem == named.stem):
                values[source] |= {k: v for k, v in section.items() if k in declarations[source]}
    for source in chosen:
        try:
            values[source] = _resolve(declarations[source], values[source])
        except (TypeError, ValueError) as error:
            if not is_refusal(error):
                raise
            raise ValueError(f"in {source.stem}, {error}") from None
    return values
