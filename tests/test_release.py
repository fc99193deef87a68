"""The two promises, for release 04ce571: programs keep working, and what was stored opens."""

import functools
import importlib
import json
import pickle
import runpy
import shutil

import numpy as np
import pytest
from conftest import PHI, SAMPLES

import spdelib as sp
from spdelib.command import catalogue, cli, records
from spdelib.engine import fingerprint

RELEASE = SAMPLES / "release-04ce571"
RECORD = runpy.run_path(str(RELEASE / "record.py"))
NAMES, VALUES = (json.loads((RELEASE / f"{k}.json").read_bytes()) for k in ("names", "values"))
NOTEBOOKS = pytest.mark.parametrize(
    "old", sorted(RELEASE.glob("notebooks/*.py")), ids=lambda p: p.stem
)


def accepts(new, old):
    """Whether every call that fitted the old parameters fits the new ones, and means the same."""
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


@pytest.mark.parametrize("module", sorted({name.split(".")[0] for name in NAMES}))
def test_every_module_has_its_names_and_their_arguments(module):
    loaded = importlib.import_module(f"spdelib.{module}")
    for name, old in NAMES.items():
        home, *path = name.split(".")
        if home == module:
            thing = functools.reduce(getattr, path, loaded)
            assert old is None or accepts(RECORD["arguments"](thing), old), name


def test_the_comparison_of_arguments_notices_a_break():
    old = RECORD["arguments"](lambda a, b=1: 0)
    changed = [lambda a, b=1, c=2: 0, lambda b, a=1: 0, lambda a, b=2: 0, lambda a, b=1, *, c: 0]
    assert [accepts(RECORD["arguments"](f), old) for f in changed] == [True, False, False, False]


@pytest.mark.parametrize("name", VALUES)
def test_seeded_numbers_and_checkpoint_keys_stay(name):
    """Other numbers under the same key would let an old checkpoint into a new run.

    A correction that has to change them must raise fingerprint.ENGINE, and record them anew.
    """
    found = RECORD["outcome"](name)
    np.testing.assert_allclose(found["values"], VALUES[name]["values"], rtol=0, atol=1e-6)
    assert (fingerprint.ENGINE, found["files"]) == (1, VALUES[name]["files"])


def test_pickled_results_open():
    paths, sine, scheme, estimate, law, report, limit = pickle.loads(
        (RELEASE / "results.pickle").read_bytes()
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


@NOTEBOOKS
def test_notebooks_keep_their_parameters_and_defaults(old):
    (before,), (now,) = (
        catalogue.plan([w], "quick", [], {}).values() for w in (str(old), old.stem)
    )
    assert before.items() <= now.items()


@NOTEBOOKS
def test_a_notebook_that_was_copied_out_runs_to_its_verdict(old, tmp_path):
    source = shutil.copy(old, tmp_path)
    least = (SAMPLES / "smallest.yaml").read_text("utf-8").splitlines()
    own = [line for line in least if line.split(":")[0] in catalogue.declared(old)]
    (tmp_path / "least.yaml").write_text("\n".join(own))
    words = [source, "-f", tmp_path / "least.yaml", "-o", tmp_path / "out", "--workers", 1]
    assert cli.main(["reproduce", *map(str, words)]) == 0
    assert records.load(tmp_path / "out" / old.stem)["claims"]
