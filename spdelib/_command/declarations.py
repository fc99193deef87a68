"""Read a notebook's `parameters` cell without running it, and new values by their defaults."""

from __future__ import annotations

import ast
import contextlib
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from .._reading import inputs
from .._reading.grammar import shown


class Expression(str):
    """The text of a default that only the notebook can work out, such as `T/64`."""


@dataclass(frozen=True)
class Parameter:
    """A line of a notebook's `parameters` cell."""

    default: Any
    text: str
    meaning: str
    annotation: str = ""
    checked: bool = True  #: whether the notebook hands it to Run, whose rules then apply


def _tree(source: str) -> ast.Module:
    """A cell's code without its magics."""
    return ast.parse(re.sub(r"^(\s*)[%!].*", r"\1pass", source, flags=re.MULTILINE))


def _value(node: ast.expr) -> Any:
    """A literal, or arithmetic on numbers such as 2**-6. Anything else raises ValueError."""
    if isinstance(node, ast.List | ast.Tuple):
        return (list if isinstance(node, ast.List) else tuple)(map(_value, node.elts))
    with contextlib.suppress(ValueError):
        return ast.literal_eval(node)
    text = ast.unparse(node)
    if not re.fullmatch(r"[\d\s.e+\-*/()]+", text) or any(
        isinstance(n, ast.Name) for n in ast.walk(node)
    ):
        raise ValueError(text)
    value = inputs.number("", text)
    return int(value) if value.is_integer() and not re.search(r"[./e]", text) else value


def _assignments(node: ast.stmt) -> Iterator[tuple[str, ast.expr, str]]:
    if isinstance(node, ast.AnnAssign) and isinstance(node.target, ast.Name) and node.value:
        yield node.target.id, node.value, ast.unparse(node.annotation)
    for target in node.targets if isinstance(node, ast.Assign) else ():
        pairs: Any = [(target, node.value)]  # type: ignore[attr-defined]
        if isinstance(target, ast.Tuple) and isinstance(pairs[0][1], ast.Tuple):
            pairs = zip(target.elts, pairs[0][1].elts, strict=False)
        yield from ((name.id, value, "") for name, value in pairs if isinstance(name, ast.Name))


def _given_to_run(cells: list[Any]) -> set[str] | None:
    """The names that calls of Run mention, or None if one takes them all."""
    names: set[str] = set()
    for cell in cells:
        with contextlib.suppress(SyntaxError):
            for node in ast.walk(_tree(cell.source)):
                if isinstance(node, ast.Call) and re.fullmatch(
                    r"(.*\.)?Run", ast.unparse(node.func)
                ):
                    if node.args or not all(keyword.arg for keyword in node.keywords):
                        return None
                    names |= {keyword.arg or "" for keyword in node.keywords}
    return names


def declared(notebook: Any) -> dict[str, Parameter]:
    """The parameters of a notebook."""
    result, code = {}, [cell for cell in notebook.cells if cell.cell_type == "code"]
    handed = _given_to_run(code) if any("spdelib" in cell.source for cell in code) else set()
    for cell in (cell for cell in code if "parameters" in cell.metadata.get("tags", [])):
        for node in _tree(cell.source).body:
            line = cell.source.splitlines()[(node.end_lineno or 1) - 1]
            comment = line.encode()[node.end_col_offset :].decode().partition("#")[2].strip()
            for name, value, annotation in _assignments(node):
                text = ast.get_source_segment(cell.source, value) or ""
                try:
                    default = _value(value)
                except (ValueError, TypeError):
                    default = Expression(text)
                checked = handed is None or name in handed
                result[name] = Parameter(default, text, comment, annotation, checked)
    return result


def _number(name: str, value: Any) -> int | float:
    """A whole number as an int, with all of its digits."""
    if re.fullmatch(r"\s*[-+]?[0-9]{1,70}\s*", str(value)):
        return int(value)
    result = inputs.number(name, value)
    return int(result) if result.is_integer() and abs(result) < 2**53 else result


def _guess(name: str, value: Any) -> Any:
    """With no type to go by, text is a flag, None or a number if it can be, and otherwise text."""
    if isinstance(value, dict):
        return {key: _guess(name, item) for key, item in value.items()}
    if isinstance(value, str) and re.fullmatch(r"\[[^\[\]]*\]", value):
        value = [item.strip().strip("'\"") for item in inputs.split(value)]
    if isinstance(value, list):
        return [_guess(name, item) for item in value]
    words = {"true": True, "false": False, "none": None, "null": None}
    if isinstance(value, str) and re.search(r"\d|pi", value):
        with contextlib.suppress(ValueError):
            return _number(name, value)
    return words.get(value.lower(), value) if isinstance(value, str) else value


def like(name: str, value: Any, default: Any, annotation: str = "") -> Any:
    """A value that was typed or loaded, as the type of its annotation or else of its default.

    A whole default without an annotation also takes fractions, as `T = 1` must.
    """
    if "None" in annotation or "Optional" in annotation or default is None:
        if str(value).lower() in ("none", "null", "~"):
            return None
    examples = {"int": 0, "float": 0.0, "bool": False, "str": ""}
    kind = re.sub(r"(typing\.)?Optional\[|\]$|None|[| ]", "", annotation)
    default = examples.get(kind, default)
    if isinstance(default, bool):
        return inputs.flag(name, value)
    if isinstance(default, float):
        return inputs.number(name, value)
    if isinstance(default, int):
        if isinstance(result := _number(name, value), float) and kind == "int":
            raise ValueError(f"{name} = {shown(value)} must be a whole number")
        return result
    if isinstance(default, list | tuple) and default:
        items = inputs.split(value) if isinstance(value, str) else value
        items = items if isinstance(items, list | tuple) else [items]
        items = [item.strip().strip("'\"") if isinstance(item, str) else item for item in items]
        one = default[0] if len({type(item) for item in default}) == 1 else None
        return [like(name, item, one) for item in items]
    if isinstance(default, dict) and not isinstance(value, dict):
        raise TypeError(f"{name} = {shown(value)} must be a mapping; give it in a parameter file")
    if type(default) is str:
        return value if isinstance(value, str) else str(value)
    return _guess(name, value)
