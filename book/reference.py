"""Write the pages of the API reference, one for each public name of the package."""

import inspect
import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import Any

import spdelib
import spdelib.core
import spdelib.exact
from spdelib.display import style

INTRODUCTION = """\
These pages are made from the docstrings. After ``import spdelib as sp``, ``spdelib.Problem`` is
``sp.Problem``.
"""
HELPERS = """\
The chapters use these to read their parameters, and to show their tables and figures. Each is
imported from the module in its name, as in ``from spdelib.display.notebook import Run``.

.. autoclass:: spdelib.display.notebook.Run

A verdict is any text. The report knows those of the :doc:`method page </docs/method>`.

Colours and markers
-------------------

These are in ``spdelib.display.style``.

.. automodule:: spdelib.display.style

.. py:data:: COLOUR
             MARKER

   Dictionaries of Matplotlib colours and markers, with the keys {keys}.

Times
-----

These are in ``spdelib.display.times``.

.. automodule:: spdelib.display.times
"""
#: What else the chapters' cells call, by module.
OTHERS = {
    "spdelib.display.tables": ["digits", "gathered", "level_rows", "power", "typeset"],
    "spdelib.display.plots": ["one_scale"],
    "spdelib.replication.comparison": ["against", "by_step"],
    "spdelib.replication.paper": ["table4"],
    "spdelib.replication.costs": ["step_costs", "plain_costs", "limit_costs"],
    "spdelib.replication.sliders": ["vary", "explore"],
}


def public(module: ModuleType) -> dict[str, Any]:
    """What a module exports, apart from other modules, by full name."""
    found = {f"{module.__name__}.{name}": getattr(module, name) for name in module.__all__}
    return {name: thing for name, thing in found.items() if not inspect.ismodule(thing)}


def functions(thing: Any) -> Iterator[Any]:
    """A function itself, or the public methods and properties of a class."""
    if inspect.isfunction(thing):
        yield inspect.unwrap(thing)
    elif inspect.isclass(thing):
        for name, member in vars(thing).items():
            if isinstance(member, property):
                member = member.fget
            elif isinstance(member, cached_property):
                member = member.func
            internal = name.startswith("_") or ":meta private:" in (member.__doc__ or "")
            if inspect.isfunction(member) and not internal:
                yield inspect.unwrap(member)


def returned(things: list[Any]) -> dict[str, Any]:
    """The other classes of the package that these are annotated to return, by full name."""
    found = {}
    for function in (function for thing in things for function in functions(thing)):
        for name in re.findall(r"[\w.]+", str(function.__annotations__.get("return"))):
            first, *rest = name.split(".")
            kind = function.__globals__.get(first)
            for part in rest:
                kind = getattr(kind, part, None)
            ours = inspect.isclass(kind) and kind.__module__.startswith("spdelib.")
            if ours and kind not in things and not kind.__name__.startswith("_"):
                found[f"{kind.__module__}.{kind.__name__}"] = kind
    return dict(sorted(found.items()))


def heading(text: str, line: str) -> str:
    return f"{text}\n{line * len(text)}\n\n"


def page(name: str, thing: Any) -> str:
    module, _, short = name.rpartition(".")
    if inspect.isclass(thing):
        directive = "autoexception" if issubclass(thing, BaseException) else "autoclass"
        body = f".. {directive}:: {short}\n"
    elif callable(thing):
        body = f".. autofunction:: {short}\n"
        if thing.__module__ == "spdelib.core.estimators":  # Its docstring has their arguments.
            body += f"\n.. automodule:: {thing.__module__}\n   :no-members:\n   :no-index:\n"
            body += "   :no-inherited-members:\n"
    else:
        body = f".. autodata:: {short}\n   :no-value:\n"
    title = name.removeprefix("spdelib.") if module in ("spdelib.core", "spdelib.exact") else short
    return f"{heading(title, '=')}.. currentmodule:: {module}\n\n{body}"


def write(folder: Path) -> None:
    library, exact = public(spdelib), public(spdelib.exact)
    groups = {
        "Functions": {k: v for k, v in library.items() if inspect.isfunction(v)},
        "Classes and constants": {k: v for k, v in library.items() if not inspect.isfunction(v)},
        "Exact values, in spdelib.exact": exact,
        "The paper's method alone, in spdelib.core": public(spdelib.core),
        "Other classes that these return": returned([*library.values(), *exact.values()]),
    }
    folder.mkdir()
    index = heading("API reference", "=") + INTRODUCTION
    for title, group in groups.items():
        if group:
            index += f"\n{heading(title, '-')}.. autosummary::\n   :signatures: none\n\n"
            index += "".join(f"   ~{name}\n" for name in group)
        for name, thing in group.items():
            (folder / f"{name}.rst").write_text(page(name, thing), "utf-8")
    title = "Helpers for notebooks"
    helpers = HELPERS.format(keys=", ".join(f'``"{key}"``' for key in style.COLOUR))
    for module, names in OTHERS.items():
        helpers += f"\n{heading(f'In {module}', '-')}"
        helpers += "".join(f".. autofunction:: {module}.{name}\n" for name in names)
    (folder / "helpers.rst").write_text(heading(title, "=") + helpers, "utf-8")
    index += f"\n{heading(title, '-')}These have :doc:`a page of their own <helpers>`.\n"
    index += "\n.. toctree::\n   :hidden:\n\n"
    index += "".join(f"   {name}\n" for group in groups.values() for name in group)
    (folder / "index.rst").write_text(index + "   helpers\n", "utf-8")
