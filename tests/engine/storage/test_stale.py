"""A result belongs to the equation that was asked for, on any workers and from any checkpoint."""

import importlib
import os
import sys
import sysconfig
import threading
import warnings

import joblib
import numpy as np
import pytest
from conftest import PHI, python
from scipy.interpolate import interp1d

import spdelib as sp
from spdelib._engine import workers
from spdelib._engine.storage import dependencies

MODEL = """
import os, pathlib, types
import numpy as np
import spdelib as sp
from {0} import config
import {0}.config

a, data = 2, pathlib.Path(__file__).with_name("a.txt")
settings = types.SimpleNamespace(a=2)

def attribute(u): return a*u
def nested(u): return {0}.config.level*u
def namespace(u): return settings.a*u
def environment(u): return float(os.environ["SLOPE"])*u
def file(u): return float(data.read_text())*u
def inner(u):
    from {0}.config import level
    return level*u
def hidden(u): return float(os.environ["epols"[::-1].upper()])*u
def far(u): return np.where(u > 3, hidden(u), 0)

class Instance:
    __slots__ = ("a",)
    def __call__(self, u): return self.a*u
instance = Instance()
instance.a = 2

class Clipped(sp.Scheme):
    def __init__(self, f): self.f = f
    def coefficients(self, lam, tau): return sp.SCHEMES["lie"].coefficients(lam, tau)
    def step(self, c, y, F, w):
        super().step(c, y, F, w)
        y += self.f(y)/100
"""
READERS = [
    "attribute",
    "nested",
    "namespace",
    "environment",
    "file",
    "inner",
    "instance",
    "hidden",
    "far",
]


@pytest.fixture
def model(tmp_path, monkeypatch):
    name = f"package_{os.urandom(4).hex()}"
    (folder := tmp_path / name).mkdir()
    (folder / "__init__.py").touch()
    (folder / "config.py").write_text("level = 2")
    (folder / "model.py").write_text(MODEL.format(name))
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module(f"{name}.model")

    monkeypatch.setenv("SLOPE", "")
    change(module, 2)
    return module


def change(model, value):
    model.a = model.config.level = model.settings.a = model.instance.a = value
    model.data.write_text(str(value))
    os.environ["SLOPE"] = str(value)


def run(model, reader, role, **options):
    g = getattr(model, reader)
    parts = {
        "f": {"f": g},
        "q": {"q": lambda lam: g(4 + 0 * lam)},
        "u0": {"u0": lambda x: g(4 + x)},
    }
    problem = sp.Problem(**{"u0": 5} | parts.get(role, {}))
    phi = (lambda y: g(y[:, 0])) if role == "phi" else "r"
    scheme = model.Clipped(g) if role == "scheme" else "ee"
    return sp.time_average(problem, phi, 4, 2**-6, 1, 6, scheme=scheme, blocks=2, **options)


def cases(*roles):
    """Every reader as f. The other roles take one that a name leads to, and the two hidden ones."""
    others = [(reader, role) for reader in ("nested", "hidden", "far") for role in roles]
    return pytest.mark.parametrize(("reader", "role"), [(one, "f") for one in READERS] + others)


@cases("q", "u0", "phi", "scheme")
def test_a_checkpoint_follows_every_change_and_is_kept_through_it(
    model, reader, role, tmp_path, monkeypatch
):
    folder = tmp_path / "checkpoints"
    old = run(model, reader, role, checkpoint=folder)
    change(model, 9)
    assert old != run(model, reader, role, checkpoint=folder) == run(model, reader, role)
    change(model, 2)
    monkeypatch.setattr(workers, "advance", None)
    assert run(model, reader, role, checkpoint=folder) == old


@cases("u0", "phi", "scheme")
def test_workers_follow_every_change(model, reader, role):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        old = run(model, reader, role, workers=2)
        change(model, 9)
        assert old != run(model, reader, role, workers=2) == run(model, reader, role, workers=1)
    assert all("runs here alone" in str(warning.message) for warning in caught)
    assert not [str(w.message) for w in caught] or reader in (
        "inner",
        "hidden",
        "far",
    )  # all others stay on the workers


def test_a_reloaded_module_reaches_the_workers(model, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    old, path = run(model, "attribute", "f", workers=2), model.data.with_name("model.py")
    path.write_text(path.read_text().replace("return a*u", "return a*u + 10"))
    importlib.reload(model)
    assert old != run(model, "attribute", "f", workers=2) == run(model, "attribute", "f", workers=1)


def test_an_attribute_of_a_scheme_that_acts_only_on_large_values(tmp_path):
    class Clipping(type(sp.SCHEMES["lie"])):
        def step(self, c, y, F, w):
            super().step(c, y, F, w)
            np.clip(y, -self.clip, self.clip, y)

    scheme, results = Clipping(), []
    for scheme.clip in (2, 100):
        for folder in (tmp_path, None):
            results.append(
                sp.expectation(sp.Problem(u0=50), PHI, 4, T=0.25, scheme=scheme, checkpoint=folder)
            )
    assert results[0] == results[1] != results[2] == results[3]


@pytest.mark.parametrize(
    "f", [interp1d([-9, 9], [1, 2]), np.poly1d([1, 2]), np.vectorize(abs), np.sin]
)
def test_common_callables_stay_on_the_workers(f):
    with warnings.catch_warnings(action="error"):
        results = [sp.expectation(sp.Problem(f), PHI, 4, T=1, blocks=2, workers=k) for k in (1, 2)]
    assert results[0] == results[1]


def test_what_cannot_be_sent_runs_here():
    lock = threading.Lock()
    problem = sp.Problem(lambda u: u * (not lock.locked()))
    with pytest.warns(UserWarning, match="runs here alone"):
        two = sp.expectation(problem, PHI, 4, T=1, blocks=2, workers=2)
    assert two == sp.expectation(problem, PHI, 4, T=1, blocks=2, workers=1)


def test_a_callable_with_sets_resumes_in_a_new_process(tmp_path):
    code = """if True:
    import sys, numpy as np, spdelib as sp
    from spdelib._engine import ensemble
    names = frozenset("abcdefg")
    f = lambda u: np.sin(u) * len(names) * ("a" in {"a", "b", "c", "d"})
    sp.expectation(sp.Problem(f), "r", 4, T=1, checkpoint=sys.argv[1])
    print(ensemble.seconds["resumed"] > 0)
    """
    runs = [python("-c", code, tmp_path, env=os.environ | {"PYTHONHASHSEED": k}) for k in "12"]
    assert [result.stdout for result in runs] == ["False\n", "True\n"]


def test_a_library_is_known_wherever_it_was_found(tmp_path):
    (tmp_path / "tool-1.0.dist-info").mkdir()
    found = [
        dependencies._is_library(k, str(tmp_path / k / "x.py")) for k in ("numpy", "tool", "mine")
    ]
    assert found == [True, True, False]
    (tmp_path / "linked").symlink_to(sysconfig.get_path("purelib"))
    code = "import numpy as np, spdelib as sp\n"
    code += "sp.simulate(sp.Problem(lambda u: np.clip(u, 0, 1)), checkpoint='c')"
    python(
        "-c",
        code,
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path / "linked")},
        check=True,
    )


def test_joblibs_own_setting_is_obeyed(monkeypatch):
    monkeypatch.setattr(workers, "SMALL", 0)
    seen = []
    with joblib.parallel_config(n_jobs=1):
        sp.expectation(sp.Problem(), lambda y: seen.append(len(y)) or y[:, 0], 4, T=1, blocks=2)
    assert seen.count(50) + seen.count(52) + seen.count(48) == 2
