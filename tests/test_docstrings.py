"""Every public name has a NumPy-style docstring that fits its signature, and its examples run.

A property needs a summary and a type only. The fields of a result may stand under Attributes,
and those that it inherits need not be repeated.
"""

import dataclasses
import doctest
import functools
import inspect
import re
import sys
import warnings

import matplotlib
import pytest
from conftest import python
from matplotlib import pyplot

import spdelib as sp

PROPERTIES = (property, functools.cached_property)


def ours(thing):
    return getattr(thing, "__module__", "").startswith("spdelib.")


def members(kind):
    """The public methods and properties of a class, with those that it inherits from ours."""
    for base in filter(ours, reversed(kind.__mro__)):
        for name, member in vars(base).items():
            function = getattr(member, "__func__", member)
            internal = name[0] == "_" or ":meta private:" in (function.__doc__ or "")
            if not internal and (inspect.isfunction(function) or isinstance(member, PROPERTIES)):
                yield name, function


def returned(function):
    """The classes of ours that a function's annotation names as its result."""
    module = sys.modules[function.__module__]
    for path in re.findall(r"[\w.]+", function.__annotations__.get("return", "")):
        kind = functools.reduce(lambda a, b: getattr(a, b, None), path.split("."), module)
        if inspect.isclass(kind) and ours(kind):
            yield kind


def discovered():
    """By name: what the package exports, the classes that it returns, and the members of all."""
    found, waiting = {}, [(name, getattr(sp, name)) for name in sp.__all__]
    while waiting:
        name, thing = waiting.pop(0)
        if any(thing is known for known in found.values()):
            continue
        if inspect.ismodule(thing):
            waiting += [(f"{name}.{part}", getattr(thing, part)) for part in thing.__all__]
            continue
        found[name] = thing
        if inspect.isclass(thing):
            waiting += [(f"{name}.{part}", member) for part, member in members(thing)]
        elif inspect.isfunction(thing):
            waiting += [(kind.__name__, kind) for kind in returned(thing)]
    return found


PUBLIC = discovered()


def each(wanted):
    return pytest.mark.parametrize("name", [name for name in PUBLIC if wanted(PUBLIC[name])])


def docstring(thing):
    """Its own, and not one that it inherits."""
    return inspect.cleandoc(thing.__doc__ or "")


def sections(thing):
    parts = re.split(r"^([A-Z][A-Za-z ]+)\n-{3,}\n", docstring(thing), flags=re.M)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def entries(section):
    """The names that a section describes, in order. Each must have a line of text under it."""
    heads = re.findall(r"^(\S.*?)(?: : .+)?\n    \S", section, re.M)
    return [name for head in heads for name in head.split(", ")]


def parameters(thing):
    """Those that a user can give, written as in a docstring."""
    if inspect.isclass(thing) and not (dataclasses.is_dataclass(thing) or ours(thing.__init__)):
        return {}
    stars = {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    return {
        stars.get(one.kind, "") + name: one
        for name, one in inspect.signature(thing).parameters.items()
        if name not in ("self", "cls") and name[0] != "_"
    }


def test_the_search_finds_members_and_returned_classes():
    some = {"Problem.eigenvalues", "Assumptions.hold", "exact.Gaussian.energy", "Estimate.of"}
    assert some | {"Step.solve", "SCHEMES", "BlowUpError", "exact.gibbs"} <= set(PUBLIC)


@each(lambda thing: True)
def test_it_opens_with_a_sentence_on_one_line(name):
    text = docstring(PUBLIC[name])
    summary = text.split("\n\n")[0]
    assert summary.endswith(".") and "\n" not in summary
    assert callable(PUBLIC[name]) or ":" not in summary, "Sphinx would take its start for a type"
    assert not re.search(r"^ *\$\w+$", text, re.M), "a shared text was not filled in"


@each(callable)
def test_its_parameters_are_those_of_its_signature(name):
    thing = PUBLIC[name]
    found, wanted = sections(thing), list(parameters(thing))
    if dataclasses.is_dataclass(thing) and "Parameters" not in found:
        attributes = entries(found.get("Attributes", ""))
        inherited = getattr(thing.__base__, "__dataclass_fields__", ())
        assert set(wanted) <= {*attributes, *inherited}
        assert all(one in wanted or hasattr(thing, one) for one in attributes)
    else:
        assert entries(found.get("Parameters", "")) == wanted
    assert "**options" not in wanted


@each(callable)
def test_the_defaults_that_it_states_are_true(name):
    actual = parameters(PUBLIC[name])
    section = sections(PUBLIC[name]).get("Parameters", "")
    for parameter, stated in re.findall(r"^(\w+) : .*, default:? (.+)$", section, re.M):
        assert eval(stated.strip("`")) == actual[parameter].default, parameter


@each(lambda thing: inspect.isfunction(thing) or isinstance(thing, PROPERTIES))
def test_its_result_is_typed_and_described(name):
    thing = PUBLIC[name]
    function = getattr(thing, "fget", None) or getattr(thing, "func", thing)
    result = function.__annotations__["return"]
    assert "Any" not in result
    if inspect.isfunction(thing):
        assert ("Returns" in sections(thing)) == (result != "None")


@each(lambda thing: not isinstance(thing, PROPERTIES))
def test_it_has_an_example(name):
    assert ">>> " in sections(PUBLIC[name]).get("Examples", "")


@each(lambda thing: ">>> " in docstring(thing))
def test_its_examples_run_by_themselves_and_without_warnings(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    scope, report = {"__name__": "__main__"}, []
    examples = doctest.DocTestParser().get_doctest(docstring(PUBLIC[name]), scope, name, None, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    with warnings.catch_warnings(action="error", category=UserWarning):
        outcome = runner.run(examples, out=report.append)
    pyplot.close("all")
    assert not outcome.failed, "".join(report)
    assert not list(tmp_path.iterdir()), "it left files in the user's folder"


def test_the_library_works_without_its_docstrings():
    code = "from spdelib import *; print(expectation.__doc__, simulate(Problem(), 4).times)"
    assert python("-OO", "-c", code, check=True).stdout == "None [0. 1.]\n"
