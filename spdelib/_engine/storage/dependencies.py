"""All that a user's code can be seen to depend on: code, values, the environment and files.

No reading of code is complete, so what the code does is checked too; see witness.py.
"""

from __future__ import annotations

import contextlib
import dis
import functools
import hashlib
import itertools
import json
import os
import re
import sys
import sysconfig
import types
from pathlib import Path
from typing import Any

import joblib
import numpy as np

from ..._discrete.trial import GENERATORS

_STANDARD = sysconfig.get_path("stdlib")
_PLAIN = (str, bytes, int, float, complex, type(None))
_HIDDEN = re.compile(r"_abc_impl|__(dict__|weakref|slot|firstlineno|doc__|dataclass)")


@functools.cache
def _library(name: str, file: str) -> bool:
    top, path = name.split(".")[0], Path(file)
    if top in ("spdelib", "numpy", "scipy", "pandas") or file.startswith(_STANDARD):
        return True
    homes = {"site-packages", "dist-packages"} & set(path.parts)
    return bool(homes) or any(any(p.glob(f"{top}-*.dist-info")) for p in path.parents if p.name)


def installed(thing: Any) -> bool:
    """Whether a module, or a function or class, belongs to Python or an installed package."""
    module = thing if isinstance(thing, types.ModuleType) else sys.modules.get(thing.__module__)
    if module is None or module.__name__ == "__main__":
        return False
    file = vars(module).get("__file__")
    return _library(module.__name__, file) if file else module.__name__ in sys.builtin_module_names


def checkpoint_name(kind: type) -> str:
    """The name under which an installed class enters a key. A renamed class states its old one."""
    return vars(kind).get("checkpoint_name", kind.__qualname__)


@functools.lru_cache(1024)
def _instructions(code: types.CodeType) -> list[dis.Instruction]:
    return list(dis.get_instructions(code))


def _names(code: types.CodeType, *operations: str) -> list[str]:
    """The names and strings that these operations of a function take, also in its inner ones."""
    inner = (_names(c, *operations) for c in code.co_consts if isinstance(c, types.CodeType))
    own = (i.argval for i in _instructions(code) if i.opname.startswith(operations))
    return list(dict.fromkeys(n for names in (own, *inner) for n in names if isinstance(n, str)))


def _undotted_names(code: types.CodeType) -> list[str]:
    """Every name that the code loads or imports, with a.b taken as a and b."""
    return [part for name in _names(code, "LOAD", "IMPORT") for part in name.split(".")]


def _own_imports(code: types.CodeType) -> list[types.ModuleType]:
    """The user's own modules that the code imports inside itself."""
    imported = (sys.modules.get(name) for name in _names(code, "IMPORT_NAME"))
    return [module for module in imported if module and not installed(module)]


class _Name(str):
    """The name of a function, a variable or an attribute. It names no file and no setting."""


def _named(mapping: Any) -> dict[Any, Any] | None:
    return mapping and {_Name(name): value for name, value in mapping.items()}


def _constants(code: types.CodeType) -> tuple[Any, ...]:
    """The constants of some code, with the keywords of its calls and imports marked as names."""
    lists = set()
    for this, following in itertools.pairwise(_instructions(code)):
        taken = this.opname == "LOAD_CONST" and following.opname in ("CALL_KW", "IMPORT_NAME")
        if taken or this.opname == "KW_NAMES":
            lists.add(this.arg)
    return tuple(
        tuple(map(_Name, constant)) if k in lists and constant else constant
        for k, constant in enumerate(code.co_consts)
    )


def _content(cell: types.CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # its variable has no value yet
        return _Name("empty cell")


def _is_output(path: str) -> bool:
    """Whether this process prints to that file, which then changes in every run."""
    for descriptor in (1, 2):
        with contextlib.suppress(OSError):
            if os.path.samestat(os.fstat(descriptor), os.stat(path)):
                return True
    return False


class Dependencies:
    """A walk from some objects. `digest` holds no file name of code and no address."""

    def __init__(self, *things: Any) -> None:
        self.builtins: set[str] = set()  # the names in use that no module of the user's defines
        self.names: set[str] = set()
        self.files: set[str] = set()
        self.has_generator = False  # whether a random generator was met
        self.modules: dict[str, set[str]] = {}  #: the user's own, with the attributes in use
        self.environment: dict[str, str | None] = {}  #: every string that may name a variable
        self._seen: dict[int, Any] = {}  # held, so that no address is used twice
        description = json.dumps([self._walk(thing, 0) for thing in things])
        self.digest = hashlib.sha256(description.encode()).hexdigest()

    def _text(self, text: str) -> Any:
        """A string, with the variable or the file that it may name."""
        content = None
        if text.isidentifier():
            self.environment[text] = os.environ.get(text)
        with contextlib.suppress(OSError, ValueError):
            if os.path.isfile(text) and not _is_output(text):
                self.files.add(text)
                with open(text, "rb") as file:
                    content = hashlib.file_digest(file, "sha256").hexdigest()
        return [text, self.environment.get(text), content]

    def _name(self, name: str) -> Any:
        """As a string that names nothing."""
        self.names.add(name)
        return [name, None, None]

    def _attributes(self, things: list[Any], names: list[str]) -> list[Any]:
        """What these names lead to in the modules among `things`, and in the modules in those."""
        modules = [thing for thing in things if isinstance(thing, types.ModuleType)]
        found: list[Any] = []
        for module in modules:  # the list grows as further ones are found
            own = not installed(module)
            if own:
                self.modules.setdefault(module.__name__, set()).update(names)
            for value in (vars(module)[name] for name in names if name in vars(module)):
                is_module = isinstance(value, types.ModuleType)
                if is_module and value not in modules:
                    modules.append(value)
                if is_module or own or isinstance(value, _PLAIN):
                    found.append(value)
        return found

    def _globals(self, function: types.FunctionType) -> list[Any]:
        """The values of the global names that a function reads."""
        scope, loaded = function.__globals__, _names(function.__code__, "LOAD_GLOBAL", "LOAD_NAME")
        self.builtins.update(name for name in loaded if name not in scope)
        return [scope[name] for name in loaded if name in scope]

    def _function(self, function: types.FunctionType) -> list[Any]:
        """What a function holds; and for a user's own, what it reads from outside itself."""
        code, defaults = function.__code__, function.__defaults__
        closure = [_content(cell) for cell in function.__closure__ or ()]
        held = [_Name(function.__qualname__), closure, defaults, _named(function.__kwdefaults__)]
        if installed(function):
            return [*held, code.co_code]
        self.modules.setdefault(function.__module__, set())
        used = self._globals(function)
        # In `settings.rate`, the name is known but not its module, so all in sight are searched.
        in_sight = [*used, *closure, *(defaults or ()), *_own_imports(code)]
        attributes = self._attributes(in_sight, _undotted_names(code))
        return [*held, code, _named(vars(function)), used, attributes]

    def _parts(self, thing: Any) -> Any:
        if isinstance(thing, types.CodeType):
            return [thing.co_code, _constants(thing), tuple(map(_Name, thing.co_names))]
        if isinstance(thing, types.FunctionType):
            return self._function(thing)
        if isinstance(thing, types.ModuleType):
            if installed(thing):
                return [_Name(thing.__name__)]
            # Any code may hold a module for its settings, so those count as in use.
            plain = {k: v for k, v in vars(thing).items() if k[0] != "_" and isinstance(v, _PLAIN)}
            self.modules.setdefault(thing.__name__, set()).update(plain)
            return [(_Name(name), plain[name]) for name in sorted(plain)]
        if isinstance(thing, type):
            if installed(thing):
                return [_Name(checkpoint_name(thing))]
            self.modules.setdefault(thing.__module__, set())
            members = {**vars(thing), "__module__": _Name(thing.__module__)}
            own = [v for k, v in sorted(members.items()) if not _HIDDEN.match(k)]
            own = [v for v in own if not isinstance(v, types.MemberDescriptorType)]
            return [_Name(thing.__name__), thing.__bases__, own]
        if isinstance(thing, types.MethodType):
            return [thing.__func__, thing.__self__]
        if isinstance(thing, staticmethod | classmethod | property | functools.cached_property):
            return [getattr(thing, name, None) for name in ("fget", "__func__", "func")]
        if isinstance(thing, functools.partial):
            return [thing.func, thing.args, _named(thing.keywords)]
        if isinstance(thing, set | frozenset):  # their order differs from process to process
            return sorted(thing, key=repr)
        if isinstance(thing, list | tuple | dict):
            return list(thing.items() if isinstance(thing, dict) else thing)
        if isinstance(thing, types.SimpleNamespace):
            return [_named(vars(thing))]
        if not installed(type(thing)) or type(thing).__module__.startswith("spdelib."):
            state: Any = object.__getstate__(thing)  # a dict, or one and another of the slots
            parts = state if isinstance(state, tuple) else [state]
            return [type(thing), {_Name(k): v for part in parts for k, v in (part or {}).items()}]
        if hasattr(thing, "__wrapped__") or isinstance(thing, np.vectorize):
            return [thing.pyfunc if isinstance(thing, np.vectorize) else thing.__wrapped__]
        self.has_generator |= isinstance(thing, GENERATORS)
        if thing is not os.environ:
            with contextlib.suppress(Exception):  # such as a lock or an open file
                return [joblib.hash(thing)]
        return [type(thing)]

    def _walk(self, thing: Any, depth: int) -> Any:
        if isinstance(thing, _Name):
            return self._name(thing)
        if isinstance(thing, str | Path):
            return self._text(str(thing))
        if isinstance(thing, _PLAIN):
            return repr(thing)
        if id(thing) in self._seen or depth > 100:
            return "seen"
        if not isinstance(thing, tuple | frozenset):  # equal constants may or may not be shared
            self._seen[id(thing)] = thing
        return [self._walk(part, depth + 1) for part in self._parts(thing)]
