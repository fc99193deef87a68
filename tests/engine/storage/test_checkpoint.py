import contextlib
import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
from conftest import PHI, SAMPLES, ended, python, wait_for

import spdelib as sp
from spdelib._engine import ensemble, workers
from spdelib._engine.storage import checkpoint

SCRIPT = """
import sys
import numpy as np
import spdelib as sp
from spdelib._engine import ensemble, workers

workers.SLICE = 0.02
problem = sp.Problem(lambda u: 1 + u + np.sin(u))
table = sp.temporal_errors(
    problem, "exp(-r^2)", 64, [2**-4, 2**-6], 2**-10, 16, 40, 1, scheme="aee", workers=2,
    checkpoint=sys.argv[1] or None,
)
print(table.to_numpy().tobytes().hex(), ensemble.seconds["resumed"] > 0)
"""


def small(folder, problem=None, phi=PHI, **changes):
    arguments = {"n": 4, "tau": 2**-6, "T": 8, "samples": 6, "blocks": 2} | changes
    return sp.time_average(
        problem or sp.Problem("1 + u + sin(u)"), phi, checkpoint=folder, **arguments
    )


@pytest.mark.slow
def test_a_run_killed_twice_ends_with_the_numbers_of_an_unbroken_one(tmp_path):
    def stamps():
        return {path: path.stat().st_mtime_ns for path in tmp_path.glob("*.npz")}

    for _ in range(2):
        before = stamps()
        process = subprocess.Popen(
            [sys.executable, "-c", SCRIPT, tmp_path], stderr=subprocess.DEVNULL
        )
        wait_for(lambda: stamps() != before)  # noqa: B023
        workers = psutil.Process(process.pid).children(recursive=True)
        process.kill()
        assert process.wait() != 0 and workers
        wait_for(lambda: all(map(ended, workers)))  # noqa: B023
    resumed, unbroken = (
        python("-c", SCRIPT, folder, check=True).stdout.split() for folder in (tmp_path, "")
    )
    assert resumed == [unbroken[0], "True"]


def test_dying_during_a_write_leaves_the_state_before_it(tmp_path, monkeypatch):
    writes = []

    def dying(descriptor):
        writes.append(descriptor)
        if len(writes) == 2:
            raise SystemExit

    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(workers, "SLICE", 0)
        patch.setattr("os.fsync", dying)
        patch.setattr(Path, "unlink", lambda *_, **__: None)  # a killed process tidies nothing
        small(tmp_path)
    (partial,) = tmp_path.glob(".*.partial")
    partial.write_bytes(partial.read_bytes()[:100])
    before = ensemble.seconds["resumed"]
    assert small(tmp_path) == small(None) and ensemble.seconds["resumed"] > before


def test_a_finished_run_is_not_computed_again(tmp_path, monkeypatch):
    first = small(tmp_path)
    monkeypatch.setattr(workers, "advance", None)
    assert small(tmp_path, workers=2) == first


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        *({"n": 3}, {"tau": 2**-5}, {"T": 4}, {"samples": 7}, {"seed": 1}, {"burn_in": 1}),
        *({"scheme": "lie"}, {"precision": "mixed"}, {"tamed": True}, {"blocks": 1}, {"grid": 5}),
        *({"projection": "collocation"}, {"phi": "exp(-2*r^2)"}),
        *(
            {"problem": sp.Problem("1 + u + sin(u)", **{k: 2})}
            for k in ("q", "u0", "diffusion", "length")
        ),
        {"problem": sp.Problem("1 + u + cos(u)")},
    ],
    ids=str,
)
def test_a_changed_parameter_never_picks_up_old_state(tmp_path, change):
    assert small(tmp_path) != small(tmp_path, **change) == small(None, **change)


def test_a_change_in_what_a_callable_refers_to_is_noticed(tmp_path):
    scope = {"np": np, "place": 0.3, "scale": 1}
    bump = eval("lambda u: 50.0 * (np.abs(u - place) < 1e-3)", scope)  # too narrow to be probed
    phi = eval("lambda y: scale * y[:, 0]", scope)
    results = []
    for change in ({}, {"place": 0.2}, {"scale": 2}):
        scope |= change
        results.append(small(tmp_path, sp.Problem(bump), phi))
        assert results[-1] == small(None, sp.Problem(bump), phi)
    assert len(set(results)) == 3


@pytest.mark.parametrize("damage", ["empty", "cut", "flipped", "swapped"])
def test_a_damaged_file_is_reported_and_recomputed(tmp_path, damage):
    expected = small(tmp_path)
    path, other = sorted(tmp_path.glob("*.npz"))
    content = path.read_bytes()
    at = content.index(np.load(path)["records"].tobytes())
    flipped = content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :]
    path.write_bytes(
        {"empty": b"", "cut": content[:500], "flipped": flipped, "swapped": other.read_bytes()}[
            damage
        ]
    )
    with pytest.warns(UserWarning, match=f"{path.name} is damaged"):
        assert small(tmp_path) == expected


def test_a_newer_format_is_refused_and_kept(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(checkpoint, "FORMAT", 99)
        small(tmp_path)
    with pytest.raises(ValueError, match="format 99"):
        small(tmp_path)
    assert len(list(tmp_path.iterdir())) == 2


def test_none_is_the_same_as_no_keyword(tmp_path, monkeypatch):
    monkeypatch.setenv(ensemble.CHECKPOINT, str(tmp_path))
    small(None)
    assert len(list(tmp_path.iterdir())) == 2
    monkeypatch.setenv(ensemble.CHECKPOINT, "")
    monkeypatch.setenv(workers.WORKERS, "")
    assert small(None) == small(tmp_path)


NAMES = """
import types, numpy as np, spdelib as sp
from spdelib._engine import ensemble
settings = types.SimpleNamespace(TURN=2, mode="out")
def f(u):
    return np.log(settings.TURN + u**2, where=True, out=u) * (settings.mode == "out")
sp.expectation(sp.Problem(f), "r", 4, T=1, checkpoint="progress")
print(ensemble.seconds["resumed"] > 0)
"""


def test_names_in_code_and_the_file_of_the_output_do_not_prevent_resuming(tmp_path):
    for turn in "12":
        for name in ("log", "f", "where", "numpy"):
            (tmp_path / name).write_text(turn)
        with (tmp_path / "out").open("a") as out:
            command = [sys.executable, "-P", "-c", NAMES]
            subprocess.run(command, cwd=tmp_path, env=os.environ | {"TURN": turn}, stdout=out)
    assert (tmp_path / "out").read_text().split() == ["False", "True"]


def test_a_closure_with_an_empty_cell(tmp_path):
    def f(u):
        return later(u) if u is None else np.sin(u)

    assert small(tmp_path, sp.Problem(f)) == small(None, sp.Problem(f))
    later = np.cos


EARLIER = SAMPLES / "checkpoints-of-code"
CALLS = runpy.run_path(str(EARLIER / "record.py"), run_name="record")["CALLS"]


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="the keys hold Python's bytecode")
@pytest.mark.parametrize(
    ("release", "name", "doubt"),
    [
        ("04ce571", "callables", ""),
        ("04ce571", "weights", ""),
        ("04ce571", "variable", "files, variables and modules"),
        ("04ce571", "step", "code of a scheme's step"),
        ("472aa3c", "name", ""),
        ("472aa3c", "step", ""),
        ("472aa3c", "state", "shared what a scheme keeps"),
        ("472aa3c", "rates", "own rates"),
        ("472aa3c", "cutoff", "dropped modes"),
        ("472aa3c", "iteration", "wrong times"),
        ("472aa3c", "cosine", "cos 0"),
        ("472aa3c", "type", "compiled copy of your code"),
    ],
)
def test_a_releases_checkpoint_resumes_or_is_kept_with_a_reason(
    release, name, doubt, tmp_path, monkeypatch
):
    folder = shutil.copytree(EARLIER / release / name, tmp_path / name)
    stored = {path: path.read_bytes() for path in folder.iterdir()}
    monkeypatch.setenv("SLOPE", "2")
    monkeypatch.setitem(ensemble.seconds, "resumed", 0)
    with pytest.warns(UserWarning, match=doubt) if doubt else contextlib.nullcontext():
        result = CALLS[name](checkpoint=folder)
    assert (ensemble.seconds["resumed"] > 0) == (not doubt)
    assert all(path.read_bytes() == content for path, content in stored.items())
    for again in (folder, None):  # and the message does not come twice
        np.testing.assert_allclose(result, CALLS[name](checkpoint=again), atol=1e-6)


def test_the_stored_sample_of_format_1_resumes(tmp_path):
    """Its first block is finished and its second is part of the way through."""
    folder = shutil.copytree(SAMPLES / "checkpoint-1", tmp_path / "sample")
    steps = [int(np.load(path, allow_pickle=False)["step"]) for path in sorted(folder.iterdir())]
    assert steps == [512, 128]
    assert small(folder).value == pytest.approx(small(None).value, abs=1e-6)
    assert len(list(folder.iterdir())) == 2
