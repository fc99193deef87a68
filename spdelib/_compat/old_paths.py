"""Import the module paths of earlier releases, which programs and pickles still name.

The files in `names/` say where each released name lives today; `names/README.md` has their
format. An old path offers the names that it was released with, and no later ones.
"""

from __future__ import annotations

import functools
import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType, SimpleNamespace
from typing import Any

#: The packages that had these names before they became private.
_PACKAGES = ("reading", "equation", "engine", "analysis", "limit", "command")


@functools.cache
def _tables(file: str) -> dict[str, dict[str, Any]]:
    import tomllib  # These are imported here, so that `import spdelib` stays quick.
    from pathlib import Path

    return tomllib.loads((Path(__file__).parent / "names" / f"{file}.toml").read_text("utf-8"))


def _table(path: str) -> dict[str, Any] | None:
    """The entry of an old path such as "engine.job", or None if there was no such path."""
    package = path.partition(".")[0]
    if path.startswith("engine.compiled"):
        return _tables("compiled").get(path)
    if package.startswith("_") or package in ("core", "exact", "display"):
        return None  # No old path is in these packages.
    return _tables(package if package in _PACKAGES else "flat").get(path)


def exists(path: str) -> bool:
    """Whether an earlier release had the module `spdelib.<path>`, and this one has not."""
    return _table(path) is not None


def __getattr__(name: str) -> dict[str, list[str]]:
    """`spdelib.released.HOMES`: for each flat path, the modules that hold its names."""
    if name != "HOMES":
        raise AttributeError(name)
    return {path: list(table) for path, table in _tables("flat").items()}


def _module(path: str) -> ModuleType:
    return importlib.import_module(f"spdelib.{path}")


class OldModule(ModuleType):
    """A released module. Its names are read, set and deleted where they live today."""

    __slots__ = ("__places__",)
    __places__: dict[str, tuple[Any, str]]  #: for each old name, its module and name today

    def __getattr__(self, name: str) -> Any:
        if name == "__all__":
            return [name for name in self.__places__ if not name.startswith("_")]
        if name in self.__places__:
            return getattr(*self.__places__[name])
        if exists(path := f"{self.__name__.removeprefix('spdelib.')}.{name}"):
            return _module(path)
        raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self.__places__:
            return setattr(*self.__places__[name], value)
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        if name in self.__places__:
            return delattr(*self.__places__[name])
        super().__delattr__(name)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle it by name, so that a user's code that refers to it can go to a worker."""
        return importlib.import_module, (self.__name__,)

    @property
    def __dict__(self) -> dict[str, Any]:  # type: ignore[override]
        """What `vars` and `dir` list, and where a tool that patches finds what to put back."""
        return {name: getattr(*place) for name, place in self.__places__.items()} | super().__dict__


class Finder:
    """The entry in `sys.meta_path` that finds and loads the old paths."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        package, _dot, path = name.partition(".")
        if package != "spdelib" or not exists(path):
            return None
        spec = ModuleSpec(name, self, origin=__file__, is_package=True)  # type: ignore[arg-type]
        spec.has_location = True  # without a file, it would pass for a module of the user's own
        return spec

    def create_module(self, spec: ModuleSpec) -> OldModule:
        module = OldModule(spec.name)
        ModuleType.__setattr__(module, "__places__", {})
        return module

    def exec_module(self, module: OldModule) -> None:
        table = dict(_table(module.__name__.removeprefix("spdelib.")) or {})
        members, keywords = table.pop("members", {}), table.pop("keywords", {})
        if list(table.values()) == ["*"]:
            sys.modules[module.__name__] = _module(*table)
            return
        for path, names in table.items():
            home = _module(path)
            offered = [name for name in vars(home) if not name.startswith("_")]
            for old, new in _pairs(" ".join(offered) if names == "*" else names).items():
                module.__places__.setdefault(old, (home, new))
        for name, renamed in members.items():
            for old, new in _pairs(renamed).items():
                setattr(_find(name), old, _alias(new))
        for name, renamed in keywords.items():
            owner, _dot, function = name.rpartition(".")
            wrapper = _with_old_keywords(getattr(_find(owner), function), _pairs(renamed))
            if ":" in owner:
                setattr(_find(owner), function, wrapper)
            else:  # The library keeps its own function, which workers must find by its name.
                place = (_find(owner), function)
                old = next(old for old, new in module.__places__.items() if new == place)
                module.__places__[old] = (SimpleNamespace(**{old: wrapper}), old)


def _pairs(text: str) -> dict[str, str]:
    """Read "a b=c" as {"a": "a", "b": "c"}."""
    return {word.partition("=")[0]: word.rpartition("=")[2] for word in text.split()}


def _find(name: str) -> Any:
    """The module "path", or the class "path:Class" in it."""
    path, _colon, inside = name.partition(":")
    return getattr(_module(path), inside) if inside else _module(path)


def _alias(new: str) -> Any:
    """An attribute that stands for another one, such as `modes.active` of the same object."""
    *parents, last = new.split(".")

    class Alias:
        def __get__(self, thing: Any, kind: type) -> Any:
            if thing is None:
                return self if parents else getattr(kind, last, self)
            return getattr(functools.reduce(getattr, parents, thing), last)

        def __set__(self, thing: Any, value: Any) -> None:
            setattr(functools.reduce(getattr, parents, thing), last, value)

    return Alias()


def _with_old_keywords(function: Any, renamed: dict[str, str]) -> Any:
    """Wrap a function or a method, so that it takes arguments under their released names too."""
    import inspect

    old_names = {new: old for old, new in renamed.items()}

    @functools.wraps(function)
    def translated(*arguments: Any, **keywords: Any) -> Any:
        # `dataclasses.replace` passes every field under its new name, so the old name must win.
        given = {new: keywords.pop(old) for old, new in renamed.items() if old in keywords}
        return function(*arguments, **keywords | given)

    signature = inspect.signature(function)
    old = [p.replace(name=old_names.get(p.name, p.name)) for p in signature.parameters.values()]
    vars(translated)["__signature__"] = signature.replace(parameters=old)
    return translated
