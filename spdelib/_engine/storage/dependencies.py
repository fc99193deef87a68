"""Find all that a user's code can be seen to depend on: code, values, the environment and files.

A checkpoint may be resumed only if the user's functions and schemes are unchanged, and a worker
must be given the same ones. So `Dependencies` walks from those objects through their bytecode,
closures, attributes and global names, and hashes what it meets. Any string on the way might name an
environment variable or a file, whose contents then count too. The walk does not follow the global
names that the functions of an installed package read.

No reading of code is complete, so `spot_checks` also tests what the code does. Checkpoint keys hold
these digests: any change in what is walked, or in its order, makes stored checkpoints unusable.
"""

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
from ..._reading.refusals import undecorated

_STANDARD_LIBRARY = sysconfig.get_path("stdlib")
_PLAIN = (str, bytes, int, float, complex, type(None))
# These members of a class are bookkeeping or documentation, and the walk leaves them out.
_IGNORED_MEMBERS = re.compile(
    r"_abc_impl|__(dict__|weakref|slot|firstlineno|doc__|dataclass|static_attributes|classdictcell)"
    # From Python 3.14, the form of the annotations depends on whether anything has read them.
    + ("|__annotat" if sys.version_info >= (3, 14) else "")
)


@functools.cache
def _is_library(name: str, file: str) -> bool:
    """Tell whether the module with this name and file is part of Python or of a package."""
    top, path = name.split(".")[0], Path(file)
    if top in ("spdelib", "numpy", "scipy", "pandas") or file.startswith(_STANDARD_LIBRARY):
        return True
    in_packages = bool({"site-packages", "dist-packages"} & set(path.parts))
    return in_packages or any(any(p.glob(f"{top}-*.dist-info")) for p in path.parents if p.name)


def installed(thing: Any) -> bool:
    """Tell whether a module, function or class belongs to Python or an installed package."""
    module = thing if isinstance(thing, types.ModuleType) else sys.modules.get(thing.__module__)
    if module is None or module.__name__ == "__main__":
        return False
    name, file = module.__name__, vars(module).get("__file__")
    return _is_library(name, file) if file else name in sys.builtin_module_names


def checkpoint_name(kind: type) -> str:
    """Return the name of an installed class in a key. A renamed class states its old name."""
    return vars(kind).get("checkpoint_name", kind.__qualname__)


@functools.lru_cache(1024)
def _instructions(code: types.CodeType) -> list[dis.Instruction]:
    return list(dis.get_instructions(code))


def _names(code: types.CodeType, *operations: str) -> list[str]:
    """Return the names and strings that these bytecode operations take, also in inner functions."""
    inner = (_names(c, *operations) for c in code.co_consts if isinstance(c, types.CodeType))
    own = (i.argval for i in _instructions(code) if i.opname.startswith(operations))
    return list(dict.fromkeys(n for names in (own, *inner) for n in names if isinstance(n, str)))


def _undotted_names(code: types.CodeType) -> list[str]:
    """Return every name that the code loads or imports, with a.b taken as a and b."""
    return [part for name in _names(code, "LOAD", "IMPORT") for part in name.split(".")]


def _user_imports(code: types.CodeType) -> list[types.ModuleType]:
    """Return the user's own modules that the code imports inside itself."""
    imported = (sys.modules.get(name) for name in _names(code, "IMPORT_NAME"))
    return [module for module in imported if module and not installed(module)]


class _Name(str):
    """The name of a function, a variable or an attribute, which names no file or setting."""


def _as_names(mapping: Any) -> dict[Any, Any] | None:
    """Return a copy of a mapping whose keys are marked as names."""
    return mapping and {_Name(name): value for name, value in mapping.items()}


def _constants(code: types.CodeType) -> tuple[Any, ...]:
    """Return the constants of some code, with the keywords of calls and imports marked as names."""
    name_lists = set()
    for this, following in itertools.pairwise(_instructions(code)):
        loads = this.opname == "LOAD_CONST" and following.opname in ("CALL_KW", "IMPORT_NAME")
        if loads or this.opname == "KW_NAMES":
            name_lists.add(this.arg)
    return tuple(
        tuple(map(_Name, constant)) if k in name_lists and constant else constant
        for k, constant in enumerate(code.co_consts)
    )


def _cell_content(cell: types.CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # Its variable has no value yet.
        return _Name("empty cell")


def _is_output(path: str) -> bool:
    """Tell whether this process prints to that file, which then changes in every run."""
    for descriptor in (1, 2):
        with contextlib.suppress(OSError):
            if os.path.samestat(os.fstat(descriptor), os.stat(path)):
                return True
    return False


class Dependencies:
    """Collects what some objects depend on. `digest` is a hash of all of that.

    The digest holds no file name of code and no memory address, so two processes can compare it.
    """

    ignored_members = _IGNORED_MEMBERS

    def __init__(self, *things: Any) -> None:
        self.builtins: set[str] = set()  #: The names in use that their module does not define.
        self.names: set[str] = set()  #: The names of functions, variables and attributes.
        self.files: set[str] = set()  #: The files that some string names.
        self.has_generator = False  #: Whether a random generator was met.
        self.modules: dict[str, set[str]] = {}  #: The user's modules, with the names in use.
        self.environment: dict[str, str | None] = {}  #: Each string that may name a variable.
        self._seen: dict[int, Any] = {}  # Holding these objects keeps their ids from being reused.
        description = json.dumps([self._walk(thing, 0) for thing in things])
        self.digest = hashlib.sha256(description.encode()).hexdigest()

    def _text(self, text: str) -> Any:
        """Describe a string, with the environment variable or the file that it may name."""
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
        """Describe a name, in the same form as a string that names no variable and no file."""
        self.names.add(name)
        return [name, None, None]

    def _attributes(self, things: list[Any], names: list[str]) -> list[Any]:
        """Return the values of these names in the modules among `things`, and in modules in those.

        Of an installed module, only its plain values and its modules count.
        """
        modules = [thing for thing in things if isinstance(thing, types.ModuleType)]
        values: list[Any] = []
        for module in modules:  # The list grows as further modules are found.
            is_users = not installed(module)
            if is_users:
                self.modules.setdefault(module.__name__, set()).update(names)
            for value in (vars(module)[name] for name in names if name in vars(module)):
                is_module = isinstance(value, types.ModuleType)
                if is_module and value not in modules:
                    modules.append(value)
                if is_module or is_users or isinstance(value, _PLAIN):
                    values.append(value)
        return values

    def _globals(self, function: types.FunctionType) -> list[Any]:
        """Return the values of the global names that a function reads."""
        scope, loaded = function.__globals__, _names(function.__code__, "LOAD_GLOBAL", "LOAD_NAME")
        self.builtins.update(name for name in loaded if name not in scope)
        return [scope[name] for name in loaded if name in scope]

    def _function(self, function: types.FunctionType) -> list[Any]:
        """Return what a function holds, and for a user's function what it reads from outside."""
        code, defaults = function.__code__, function.__defaults__
        closure = [_cell_content(cell) for cell in function.__closure__ or ()]
        held = [_Name(function.__qualname__), closure, defaults, _as_names(function.__kwdefaults__)]
        if installed(function):
            return [*held, code.co_code]
        self.modules.setdefault(function.__module__, set())
        used = self._globals(function)
        # In `settings.rate`, the name is known but not its module, so every candidate is tried.
        candidates = [*used, *closure, *(defaults or ()), *_user_imports(code)]
        attributes = self._attributes(candidates, _undotted_names(code))
        return [*held, code, _as_names(vars(function)), used, attributes]

    def _parts(self, thing: Any) -> Any:
        """Return the objects that the walk visits next from this one."""
        if isinstance(thing, types.CodeType):
            return [thing.co_code, _constants(thing), tuple(map(_Name, thing.co_names))]
        if isinstance(thing, types.FunctionType):
            return self._function(undecorated(thing))
        if isinstance(thing, types.ModuleType):
            if installed(thing):
                return [_Name(thing.__name__)]
            # Any code may hold a module for its settings, so its plain values count as in use.
            plain = {k: v for k, v in vars(thing).items() if k[0] != "_" and isinstance(v, _PLAIN)}
            self.modules.setdefault(thing.__name__, set()).update(plain)
            return [(_Name(name), plain[name]) for name in sorted(plain)]
        if isinstance(thing, type):
            if installed(thing):
                return [_Name(checkpoint_name(thing))]
            self.modules.setdefault(thing.__module__, set())
            members = {**vars(thing), "__module__": _Name(thing.__module__)}
            own = [v for k, v in sorted(members.items()) if not self.ignored_members.match(k)]
            own = [v for v in own if not isinstance(v, types.MemberDescriptorType)]
            return [_Name(thing.__name__), thing.__bases__, own]
        if isinstance(thing, types.MethodType):
            return [thing.__func__, thing.__self__]
        if isinstance(thing, staticmethod | classmethod | property | functools.cached_property):
            return [getattr(thing, name, None) for name in ("fget", "__func__", "func")]
        if isinstance(thing, functools.partial):
            return [thing.func, thing.args, _as_names(thing.keywords)]
        if isinstance(thing, set | frozenset):  # Their order differs from process to process.
            return sorted(thing, key=repr)
        if isinstance(thing, list | tuple | dict):
            return list(thing.items() if isinstance(thing, dict) else thing)
        if isinstance(thing, types.SimpleNamespace):
            return [_as_names(vars(thing))]
        if not installed(type(thing)) or type(thing).__module__.startswith("spdelib."):
            state: Any = object.__getstate__(thing)  # A dict, or a pair of dicts with __slots__.
            parts = state if isinstance(state, tuple) else [state]
            return [type(thing), {_Name(k): v for part in parts for k, v in (part or {}).items()}]
        if hasattr(thing, "__wrapped__") or isinstance(thing, np.vectorize):
            return [thing.pyfunc if isinstance(thing, np.vectorize) else thing.__wrapped__]
        self.has_generator |= isinstance(thing, GENERATORS)
        if thing is not os.environ:
            with contextlib.suppress(Exception):  # A lock or an open file cannot be hashed.
                return [joblib.hash(thing)]
        return [type(thing)]

    def _walk(self, thing: Any, depth: int) -> Any:
        """Describe an object as nested lists of strings, which JSON can hold."""
        if isinstance(thing, _Name):
            return self._name(thing)
        if isinstance(thing, str | Path):
            return self._text(str(thing))
        if isinstance(thing, _PLAIN):
            return repr(thing)
        if id(thing) in self._seen or depth > 100:
            return "seen"
        if not isinstance(thing, tuple | frozenset):  # Equal constants may or may not be shared.
            self._seen[id(thing)] = thing
        return [self._walk(part, depth + 1) for part in self._parts(thing)]
