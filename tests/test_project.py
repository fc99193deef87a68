import ast
import sys
import tomllib

import yaml
from conftest import ROOT, python
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from packaging.utils import canonicalize_name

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


def test_installing_on_colab_leaves_its_kernel_alone():
    wanted = {r.name: r.specifier for r in map(Requirement, PROJECT["dependencies"])}
    assert "6.17.1" in wanted["ipykernel"] and "7.34.0" in wanted["ipython"]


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
