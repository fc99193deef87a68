import ast
import graphlib
import os
import re
import sys
import tomllib
import traceback
from unittest import mock

import yaml
from conftest import ROOT, python
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from packaging.utils import canonicalize_name

import spdelib as sp
from spdelib._engine import choice

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]

PACKAGES = {"yaml": "pyyaml", "PIL": "pillow"}  # that differ from the names of their modules


def dependencies(path):
    return yaml.safe_load((ROOT / path).read_text("utf-8"))["dependencies"]


def test_the_pins_satisfy_pyproject():
    lines = (ROOT / "requirements.txt").read_text("utf-8").splitlines()
    pins = [Requirement(line) for line in lines if not line.startswith("#")]
    extras = PROJECT["optional-dependencies"]
    for wanted in map(
        Requirement,
        PROJECT["dependencies"]
        + [r for k in ("test", "dask", "binder", "book", "fast") for r in extras[k]],
    ):
        versions = [
            str(pin.specifier) for pin in pins if pin.name == canonicalize_name(wanted.name)
        ]
        assert versions, f"{wanted.name} is not pinned: run make pins"
        assert all(version.removeprefix("==") in wanted.specifier for version in versions)


def test_every_imported_package_is_declared():
    extras = PROJECT["optional-dependencies"]
    wanted = PROJECT["dependencies"] + extras["fast"] + extras["dask"] + extras["xarray"]
    declared = {canonicalize_name(Requirement(line).name) for line in wanted}
    declared |= {"spdelib", "distributed"}  # the second comes with dask[distributed]
    imported = set()
    for path in [*ROOT.glob("spdelib/**/*.py"), *ROOT.glob("notebooks/*.py")]:
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name.split(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.split(".")[0])
    foreign = imported - sys.stdlib_module_names
    assert {canonicalize_name(PACKAGES.get(name, name)) for name in foreign} <= declared


def test_the_conda_environment_installs_the_project_with_its_pins():
    pip = {"pip": ["-r requirements.txt", "-e ."]}
    assert dependencies("environment.yml") == [f"python{PROJECT['requires-python']}", "pip", pip]


def test_binder_has_an_exact_python_and_paths_from_its_own_folder():
    version, *rest = dependencies("binder/environment.yml")
    assert version.removeprefix("python=") in SpecifierSet(PROJECT["requires-python"])
    assert rest == ["pip", {"pip": ["-c ../requirements.txt", "-e ..[binder,fast]"]}]


def test_the_library_loads_neither_matplotlib_nor_jupyter():
    code = (
        "import sys; from spdelib import *; expectation(Problem(), 'r', T=1); print(*sys.modules)"
    )
    loaded = {name.split(".")[0] for name in python("-c", code, check=True).stdout.split()}
    assert "numpy" in loaded
    assert not loaded & {
        "matplotlib",
        "IPython",
        "ipywidgets",
        "nbformat",
        "jupytext",
        "papermill",
        "llvmlite",
    }


def test_the_compiled_path_is_not_skipped_for_want_of_its_extra():
    assert "spdelib[fast]" not in choice.obstacle()


LAYERS = ["reading", "equation", "engine", "analysis", "exact", "limit"]
LAYERS += ["display", "replication", "command"]


def test_each_folder_imports_only_from_those_above_it():
    folders = {path.parent.name for path in ROOT.glob("spdelib/*/__init__.py")}
    assert folders == set(LAYERS)
    for k, layer in enumerate(LAYERS):
        for path in ROOT.glob(f"spdelib/{layer}/**/*.py"):
            dots = len(path.relative_to(ROOT).parts) - 1
            pattern = rf"^\s*from (?:\.{{{dots}}}|spdelib\.?)(\w*)[\w.]* import (\w+)"
            used = {a or b for a, b in re.findall(pattern, path.read_text("utf-8"), re.M)}
            assert used <= {*LAYERS[:k], "__version__", "released"}, path


def test_no_modules_import_each_other():
    """Imports inside a function, or for types alone, count too."""
    paths = {
        ".".join(p.relative_to(ROOT).with_suffix("").parts): p
        for p in ROOT.glob("spdelib/*/**/*.py")
    }
    graph = {name: set() for name in paths}
    for name, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                home = ".".join([*name.split(".")[: -node.level], *filter(None, [node.module])])
                graph[name] |= {home, *(f"{home}.{one.name}" for one in node.names)} & set(paths)
    assert "spdelib.engine.choice" in graph["spdelib.engine.job"]
    graphlib.TopologicalSorter(graph).prepare()  # or CycleError


def test_the_way_from_expectation_to_the_step_is_short():
    def step(self, *_):
        names = [frame.name for frame in traceback.extract_stack()]
        ways.append(names[names.index("expectation") :])

    ways = []
    with (
        mock.patch.object(sp.Scheme, "step", step),
        mock.patch.dict(os.environ, SPDELIB_ENGINE="numpy"),
    ):
        sp.expectation(sp.Problem("sin(u)"), "r", 4, 0.25, 0.25, 1)
    assert [len(way) for way in ways if "run" in way] == [8]


def test_a_released_path_is_the_module_that_it_became(monkeypatch):
    import spdelib.ensemble
    from spdelib import studies, verdicts
    from spdelib._engine import ensemble
    from spdelib.replication import verdicts as rules

    monkeypatch.setattr(verdicts, "FEWEST", 3)
    assert spdelib.ensemble is ensemble and rules.FEWEST == 3 and "whole" in studies.__all__
    monkeypatch.undo()
    with mock.patch("spdelib.verdicts.FEWEST", 4):
        assert rules.FEWEST == 4 and "FEWEST" in dir(verdicts)
    assert verdicts.FEWEST == rules.FEWEST > 4
