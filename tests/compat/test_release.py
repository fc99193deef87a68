"""The two promises, for each release: programs keep working, and what was stored opens."""

import functools
import importlib
import json
import pickle
import runpy
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import yaml
from conftest import PHI, ROOT, SAMPLES, python
from matplotlib import pyplot

import spdelib as sp
from spdelib.command import catalogue, cli, records
from spdelib.engine import ensemble, fingerprint
from spdelib.engine.level import Level
from spdelib.reading.observables import Observable

COMMITS = ("04ce571", "472aa3c", "d53c985")
FIRST, SECOND, THIRD = RELEASES = [SAMPLES / f"release-{commit}" for commit in COMMITS]
RECORDS = {release: runpy.run_path(str(release / "record.py")) for release in RELEASES}
arguments = RECORDS[FIRST]["arguments"]


def read(release, name):
    return json.loads((release / f"{name}.json").read_bytes())


def skip_on_other_bytecode(name):
    if name.startswith("code: ") and sys.version_info[:2] != (3, 11):
        pytest.skip("the key or the pickle of a callable holds its bytecode")


def each(items):
    """A test for every item of every release."""
    pairs = [(release, item) for release in RELEASES for item in items(release)]
    ids = [f"{release.name[-7:]}-{item}" for release, item in pairs]
    return pytest.mark.parametrize("release, name", pairs, ids=ids)


# This limit takes a minute whatever the sizes, and nbval runs it in today's gallery.
SLOW = ("sp.ergodic_limit(crossing,", "sp.ergodic_limit(sp.Problem(),")
NOTEBOOKS = each(lambda release: sorted(path.stem for path in release.glob("notebooks/*.py")))


# All that a released `**options` took, with the defaults that it had. It refused any other name.
OPTIONS = {
    "projection": "galerkin",
    "grid": None,
    "tamed": False,
    "blocks": None,
    "checkpoint": None,
    "progress": None,
}


def accepts(new, old):
    """Whether every call that fitted the old parameters fits the new ones, and means the same."""
    if old[-1:] == [["options", "VAR_KEYWORD", ""]]:
        old = old[:-1] + [[name, "KEYWORD_ONLY", repr(value)] for name, value in OPTIONS.items()]
    positional = [p for p in old if p[1].startswith("POSITIONAL")]
    now = {name: (kind, default) for name, kind, default in new}
    kinds = {kind for kind, _ in now.values()}
    same_order = [p[0] for p in new[: len(positional)]] == [p[0] for p in positional]
    kept = all(
        kind in kinds if kind.startswith("VAR") else name in now and default in ("", now[name][1])
        for name, kind, default in old
    )
    added = [p for p in new if p[0] not in {name for name, *_ in old}]
    return same_order and kept and all(default or "VAR" in kind for _, kind, default in added)


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_every_module_has_its_names_and_their_arguments(release):
    for name, old in read(release, "names").items():
        home, path = name.split(":" if ":" in name else ".", 1)
        module = importlib.import_module(f"spdelib.{home}".rstrip("."))
        if old == "field":
            owner, field = path.split(".")
            kind = getattr(module, owner)
            taken = (parameter for parameter, *_ in arguments(kind) or ())
            assert field in {*dir(kind), *RECORDS[THIRD]["fields"](kind), *taken}, name
        elif path:
            thing = functools.reduce(getattr, path.split("."), module)
            assert old is None or accepts(arguments(thing), old), name


def test_instances_have_their_attributes(tmp_path):
    things, old = RECORDS[THIRD]["instances"](tmp_path), read(THIRD, "attributes")
    assert not [(name, key) for name in old for key in old[name] if not hasattr(things[name], key)]


def test_a_level_still_takes_the_arguments_of_the_limit():
    level = Level(sp.Problem(), 1, 0.5, sp.SCHEMES["ee"])
    for one, tail in [
        (level, 0),
        (replace(level, tail=5.0), 5),
        (replace(level, tail=5.0, n=2), 5),
    ]:
        assert one.measure(Observable("r^2"), np.array([[2.0]])) == pytest.approx(4 + tail)
        assert isinstance(one, Level) and one.tail == tail


def test_the_comparison_of_arguments_notices_a_break():
    old = arguments(lambda a, b=1: 0)
    changed = [lambda a, b=1, c=2: 0, lambda b, a=1: 0, lambda a, b=2: 0, lambda a, b=1, *, c: 0]
    assert [accepts(arguments(f), old) for f in changed] == [True, False, False, False]


def test_the_comparison_of_arguments_wants_each_released_option_with_its_default():
    def signature(options):
        return [[name, "KEYWORD_ONLY", repr(value)] for name, value in options.items()]

    old = arguments(lambda **options: 0)
    assert accepts(signature(OPTIONS), old)
    assert not accepts(signature(OPTIONS)[1:], old)
    assert not accepts(signature(OPTIONS | {"tamed": True}), old)


@each(lambda release: read(release, "values"))
def test_seeded_numbers_and_checkpoint_keys_stay(release, name):
    """Other numbers under the same key would let an old checkpoint into a new run.

    A correction that has to change them gives its reason in _compat/old_keys.py.
    """
    skip_on_other_bytecode(name)
    if name in ("code: phi holds a Limit", "code: phi holds a Problem with a callable"):
        if int(pd.__version__.split(".")[0]) < 3:
            pytest.skip("under such old libraries, that release itself gives another key")
    found, old = RECORDS[release]["outcome"](name), read(release, "values")[name]
    np.testing.assert_allclose(found["values"], old["values"], rtol=0, atol=1e-6)
    assert (fingerprint.ENGINE, found["files"]) == (1, old["files"])


@pytest.mark.parametrize("name", read(SECOND, "stored"))
def test_stored_checkpoints_resume(name, tmp_path):
    if name not in ("formula", "limit") and sys.version_info[:2] != (3, 11):
        pytest.skip("the key of a callable holds its bytecode")
    folder, before = shutil.copytree(SECOND / "checkpoints", tmp_path / "c"), dict(ensemble.seconds)
    found = RECORDS[SECOND]["numbers"](RECORDS[SECOND]["stored"]()[name], folder)
    total, resumed = (ensemble.seconds[kind] - before[kind] for kind in ("total", "resumed"))
    assert resumed == pytest.approx(total) and total > 0
    np.testing.assert_allclose(found, read(SECOND, "stored")[name], rtol=0, atol=1e-9)


@pytest.mark.parametrize("name", read(THIRD, "stored"))
def test_checkpoints_of_the_third_release_resume_from_where_they_stopped(name, tmp_path):
    skip_on_other_bytecode(name)
    folder, before = shutil.copytree(THIRD / "checkpoints", tmp_path / "c"), dict(ensemble.seconds)
    found = RECORDS[THIRD]["numbers"](RECORDS[THIRD]["stored"]()[name](checkpoint=folder))
    total, resumed = (ensemble.seconds[kind] - before[kind] for kind in ("total", "resumed"))
    assert resumed > 0 and (resumed != pytest.approx(total)) == name.endswith("stopped")
    np.testing.assert_allclose(found, read(THIRD, "stored")[name], rtol=0, atol=1e-6)


# This message gave n and a step that is only just stable. It now gives a shorter, accurate step.
DROPPED_NUMBERS = {"an unstable step": {100, 2**-7}}


@pytest.mark.parametrize("name", read(THIRD, "warnings"))
def test_warnings_and_refusals_appear_when_they_did(name):
    """A message may be reworded and gain numbers, but it keeps its kind and those that it had."""

    def events(heard):
        return [*heard["warnings"], heard["raised"] or [None, []]]

    found, old = events(RECORDS[THIRD]["heard"](name)), events(read(THIRD, "warnings")[name])
    assert [kind for kind, _ in found] == [kind for kind, _ in old]
    for (_, now), (_, before) in zip(found, old, strict=True):
        assert set(before) - DROPPED_NUMBERS.get(name, set()) <= set(now)


@pytest.mark.filterwarnings("ignore:the paths have not mixed")
@pytest.mark.parametrize("name", read(SECOND, "larger"))
def test_runs_that_take_a_quicker_rule_keep_their_numbers_and_resume(name, tmp_path, either_path):
    if name == "scheme" and sys.version_info[:2] != (3, 11):
        pytest.skip("the key of a callable holds its bytecode")
    call = runpy.run_path(str(SECOND / "larger.py"))["calls"]()[name]
    folder, before = shutil.copytree(SECOND / "larger", tmp_path / "c"), ensemble.seconds["resumed"]
    assert [call(None), call(folder)] == pytest.approx([read(SECOND, "larger")[name]] * 2, abs=1e-6)
    assert ensemble.seconds["resumed"] > before


LIMIT = """
import sys, spdelib as sp
from spdelib.engine.ensemble import seconds
print(sp.ergodic_limit(sp.Problem("5*cos(3*u)"), "exp(-r^2)", 3e-4, checkpoint=sys.argv[1]).value)
print(seconds["resumed"] / seconds["total"])
"""


@pytest.mark.slow
def test_a_limit_that_the_release_began_with_a_control_resumes(tmp_path):
    """Its keys hold the bits of a fit, so the release itself must write them on this machine."""
    run_and_resume(LIMIT, "472aa3c", tmp_path)


HOLD_A_LAW = """
import sys, spdelib as sp
from spdelib.engine.ensemble import seconds
p, folder = sp.Problem("1 - u^3", boundary="neumann"), sys.argv[1]
mean = sp.exact.law(sp.Problem("1 - x*u"), 4).mean
limit = sp.ergodic_limit(p, "exp(-r^2)", 2e-3, checkpoint=folder)
print(limit.value + sp.expectation(p, lambda y: y @ mean, 4, T=0.25, checkpoint=folder).value)
print(seconds["resumed"] / seconds["total"])
"""


@pytest.mark.slow
def test_checkpoints_resume_if_their_keys_hold_the_bits_of_an_exact_law(tmp_path):
    """A limit takes its high modes from such a law, and a user's phi may hold one."""
    run_and_resume(HOLD_A_LAW, "d53c985", tmp_path)


def run_and_resume(program, commit, tmp_path):
    """Run a program under a release, and then resume all of it under today's code."""
    command = ["git", "archive", "--format=zip", "-o", tmp_path / "old.zip", commit, "spdelib"]
    if not shutil.which("git") or subprocess.run(command, cwd=ROOT).returncode:
        pytest.skip("it needs the git history")
    shutil.unpack_archive(tmp_path / "old.zip", tmp_path / "old")
    old, new = (
        python("-c", program, tmp_path / "c", cwd=folder, check=True).stdout.split()
        for folder in (tmp_path / "old", ROOT)
    )
    assert old[0] == new[0] and (float(old[1]), float(new[1])) == (0, pytest.approx(1))


BY_NAME = """
import sys, spdelib as sp
from spdelib import ergodic_limit, expectation, fit_order, load, simulate
from spdelib.engine.ensemble import seconds
from spdelib.exact import gibbs, law
held = [sp.SCHEMES["ee"].coefficients, sp.SCHEMES["ee"].step, sp.SCHEMES["implicit"].advance]
def phi(y):
    named = [held, ergodic_limit, expectation, fit_order, gibbs, load, simulate]
    return y[:, 0] * len(named) + law(sp.Problem(), 2).energy
print(expectation(sp.Problem("sin(u)"), phi, 4, T=0.25, checkpoint=sys.argv[1]).value)
print(seconds["resumed"] / seconds["total"])
"""


@pytest.mark.slow
def test_a_checkpoint_resumes_if_its_code_names_functions_of_the_library(tmp_path):
    skip_on_other_bytecode("code: by name")
    run_and_resume(BY_NAME, "d53c985", tmp_path)


def test_pickled_results_of_the_first_release_open():
    paths, sine, scheme, estimate, law, report, limit = pickle.loads(
        (FIRST / "results.pickle").read_bytes()
    )
    again = sp.simulate(paths.problem.replace(), 3, 0.25, 1, 2)
    np.testing.assert_allclose(paths.values([0.3, 2]), again.values([0.3, 2]), atol=1e-6)
    np.testing.assert_allclose(paths.norms(1), again.norms(1), atol=1e-6)
    assert sp.expectation(sine, PHI, 4, T=1, scheme=scheme).value == pytest.approx(
        sp.expectation(sp.Problem("sin(u)"), PHI, 4, T=1, scheme="etd2").value
    )
    assert estimate.interval == pytest.approx((0.47816, 0.52184), abs=1e-5)
    assert law.expectation("r^2") == pytest.approx((1 + 1 / 4 + 1 / 9) / (2 * np.pi**2))
    assert (report.hold, str(limit)) == (False, "0.90000 ± 0.00021 (95%)") and "L_F" in str(report)


def skip_on_older_pandas():
    if int(pd.__version__.split(".")[0]) < 3:
        pytest.skip("pandas 2 cannot read a table that pandas 3 has pickled")


def test_pickled_results_of_the_second_release_open():
    skip_on_older_pandas()
    typed, called, estimate, report, law, limit = pickle.loads(
        (SECOND / "results.pickle").read_bytes()
    )
    for paths in (typed, called):
        again = sp.simulate(paths.problem.replace(), 3, 0.25, 1, 2)
        np.testing.assert_allclose(paths.values([0.3, 1]), again.values([0.3, 1]), atol=1e-6)
    assert "bias" in str(estimate) and not report.hold and "a g that varies" in str(report)
    assert law.expectation("r^2") == pytest.approx(4 / np.pi**4 * (1 + 1 / 81))
    assert limit.interval[0] < 0.92245223629 < limit.interval[1] and len(limit.levels)


@pytest.mark.parametrize("name", read(THIRD, "results"))
def test_pickled_results_of_the_third_release_open_and_work(name):
    skip_on_other_bytecode(name)
    if name in ("limit", "limit with a control", "table"):
        skip_on_older_pandas()
    thing = pickle.loads(pickle.loads((THIRD / "results.pickle").read_bytes())[name])
    found = RECORDS[THIRD]["use"](thing)
    np.testing.assert_allclose(found, read(THIRD, "results")[name], rtol=0, atol=1e-6)


def test_saved_paths_of_the_third_release_load_whole():
    loaded, again = sp.load(THIRD / "paths.npz"), RECORDS[THIRD]["saved_paths"]()
    assert repr(loaded.problem) == repr(again.problem)
    for part in ("times", "coefficients", "noise"):
        np.testing.assert_allclose(getattr(loaded, part), getattr(again, part), rtol=0, atol=1e-6)
    old = read(THIRD, "results")["paths with noise"]
    np.testing.assert_allclose(RECORDS[THIRD]["use"](loaded), old, rtol=0, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("release, count", [(SECOND, 12), (THIRD, 13)], ids=COMMITS[1:])
def test_every_stored_record_joins_a_new_report(release, count, tmp_path):
    output = shutil.copytree(release / "results", tmp_path / "output")
    old = records.load_all(output)
    assert cli.main(["reproduce", str(SAMPLES / "tiny.py"), "-o", str(output)]) == 0
    index = (output / "index.html").read_text("utf-8")
    assert len(old) == count and all(f"{name}.html" in index for name in old)
    assert {name: records.load(output / name) for name in old} == old


@NOTEBOOKS
def test_notebooks_keep_their_parameters_and_defaults(release, name):
    old = str(release / "notebooks" / f"{name}.py")
    (before,), (now,) = (catalogue.plan([w], "quick", [], {}).values() for w in (old, name))
    assert before.items() <= now.items()


def changed_since(release):
    """A notebook that is still today's runs at these sizes in tests/replication/test_claims.py."""
    for path in sorted(release.glob("notebooks/*.py")):
        today = ROOT / "notebooks" / path.name
        if not today.exists() or today.read_bytes() != path.read_bytes():
            yield path.stem


@pytest.mark.slow
@each(changed_since)
def test_a_notebook_that_was_copied_out_runs_to_its_verdict(release, name, tmp_path, monkeypatch):
    """Cell by cell in this process, as a kernel for each would take longer than the run.

    Each figure is drawn once, and not again for each of its files.
    """

    def draw(run, name, figure, description):
        figure.draw_without_rendering()
        pyplot.close(figure)

    monkeypatch.setattr("spdelib.display.notebook.Run.figure", draw)
    monkeypatch.setenv("SPDELIB_OUTPUT", str(tmp_path))
    monkeypatch.setenv("SPDELIB_WORKERS", "1")
    least, scope = yaml.safe_load((SAMPLES / "smallest.yaml").read_bytes()), {}
    for cell in catalogue.read(release / "notebooks" / f"{name}.py").cells:
        if cell.cell_type == "code":
            exec(cell.source.replace(*SLOW), scope)
        if "parameters" in cell.metadata.get("tags", []):
            scope |= {k: v for k, v in least.items() if k in scope}
    claims = json.loads((tmp_path / "summary.json").read_bytes())["claims"]
    assert claims and not any("not the claim's" in claim["here"] for claim in claims)
    for variable, names in read(SECOND, "chapters")[name].items() if release == SECOND else ():
        assert [one for one in names if not hasattr(scope[variable], one)] == []
