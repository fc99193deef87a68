"""A user's classes and annotations act alike on every Python, whatever it keeps about them."""

import sys
import types
import warnings

import pytest

import spdelib as sp
from spdelib._engine.storage.dependencies import Dependencies

MODEL = """
import dataclasses, enum, functools, typing
import numpy as np
import spdelib as sp
if typing.TYPE_CHECKING:
    from numpy.typing import NDArray

@dataclasses.dataclass
class Data:
    a: float = 2.0
    def __call__(self, u: ARRAY) -> ARRAY: return self.a*np.sin(u)

@dataclasses.dataclass(frozen=True, slots=True)
class Frozen:
    a: ARRAY
    def __call__(self, u): return self.a[:1][0]*np.sin(u[:])

class Named(typing.NamedTuple):
    a: float
    def __call__(self, u): return self.a*np.sin(u)

class Plain:
    def __init__(self): self.slope_of_f = 2.0
    def __call__(self, u): return self.slope_of_f*np.sin(u)

class Theta(sp.Scheme):
    theta: float = 0.75
    def advance(self, y: ARRAY, step: sp.Step) -> ARRAY:
        x = step.tau*step.lam
        return ((1 - (1 - self.theta)*x)*y + step.tau*step.F(y) + step.noise(y))/(1 + self.theta*x)

def function(u: ARRAY, a: float = 2.0) -> ARRAY: return a*np.sin(u)
def of_two(u: ARRAY, x: ARRAY) -> ARRAY: return 2*np.sin(u) + 0*x
def first(y: ARRAY) -> ARRAY: return y[:, 0]
def initial(x: ARRAY) -> ARRAY: return np.sin(np.pi*x)
data, frozen, named, plain, theta = Data(), Frozen(np.array([2.0])), Named(2.0), Plain(), Theta()
partial = functools.partial(function, a=2.0)
"""
# Before Python 3.14, an annotation with an undefined name must be quoted or postponed.
STYLES = {
    "evaluated": MODEL.replace("ARRAY", "np.ndarray"),
    "postponed": "from __future__ import annotations" + MODEL.replace("ARRAY", "NDArray"),
    "undefined": MODEL.replace("ARRAY", "NDArray" if sys.version_info >= (3, 14) else "'NDArray'"),
}
DRIFTS = ["data", "frozen", "named", "plain", "function", "of_two", "partial"]


@pytest.fixture
def load(tmp_path, monkeypatch):
    def load(text):
        module = types.ModuleType("annotated_model")
        monkeypatch.setitem(sys.modules, module.__name__, module)
        exec(compile(text, tmp_path / "annotated_model.py", "exec"), vars(module))
        return module

    return load


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("name", DRIFTS)
def test_the_workers_run_it(load, style, name):
    model = load(STYLES[style])
    sizes = {"n": 4, "tau": 2**-6, "T": 0.25, "samples": 8, "blocks": 2, "scheme": model.theta}
    with warnings.catch_warnings(action="error", category=UserWarning):
        problem = sp.Problem(getattr(model, name), u0=model.initial)
        found = sp.expectation(problem, model.first, workers=2, **sizes)
    typed = sp.expectation(sp.Problem("2*sin(u)", u0="sin(pi*x)"), model.first, workers=1, **sizes)
    assert found.value == pytest.approx(typed.value, rel=1e-5)


@pytest.mark.parametrize("name", ["data", "frozen", "plain", "function", "partial", "theta"])
def test_the_digest_follows_the_code_and_not_its_place_or_what_has_read_it(load, name):
    def digest(text):
        return Dependencies(getattr(load(text), name)).digest

    text = STYLES["undefined"]
    assert digest(text) == digest("# A comment.\n" + text)
    assert digest(text) == digest(text + "Theta.__annotations__, Data.__annotations__")
    assert digest(text) != digest(text.replace("np.sin", "np.cos").replace("0.75", "0.5"))


def test_an_attribute_names_no_file(load, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "slope_of_f").touch()
    assert not Dependencies(load(STYLES["evaluated"]).plain).files
