import importlib
import json
import threading
import warnings

import joblib
import numpy as np
import psutil
import pytest
from conftest import PHI, SAMPLES, python, wait_for
from distributed import Client, LocalCluster

import spdelib as sp
from spdelib._command import cli
from spdelib._engine import ensemble, workers

pytestmark = pytest.mark.slow  # These tests start clusters.

LOOPBACK = "127.0.0.1"


@pytest.fixture(scope="module")
def client():
    any_port = f"{LOOPBACK}:0"
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host=LOOPBACK,
        dashboard_address=any_port,
        worker_dashboard_address=any_port,
        silence_logs=50,
    )
    with cluster, Client(cluster) as client:
        yield client


def tasks_done(client):
    return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def study(T):
    problem = sp.Problem(lambda u: 1 + u + np.sin(u))
    return sp.spatial_errors(problem, PHI, [4, 8], 64, 2**-10, T, 64, blocks=4, scheme="lie")


def test_a_cluster_gives_the_local_numbers(client, example):
    before = tasks_done(client)
    with joblib.parallel_config(backend="dask"):
        remote = study(1), sp.ergodic_limit(example, PHI, 1e-3)
    assert tasks_done(client) >= before + 4
    assert remote[0].equals(study(1)) and remote[1] == sp.ergodic_limit(example, PHI, 1e-3)


def test_killing_a_worker_midway_changes_nothing(client, monkeypatch, tmp_path):
    monkeypatch.setattr(workers, "SLICE", 0.1)
    victim = psutil.Process(next(iter(client.run(lambda: psutil.Process().pid).values())))
    monkeypatch.setenv(ensemble.CHECKPOINT, str(tmp_path))

    def kill():
        wait_for(lambda: list(tmp_path.glob("*.npz")))
        victim.kill()

    killer = threading.Thread(target=kill)
    killer.start()
    with joblib.parallel_config(backend="dask"):
        remote = study(16)
    assert not killer.is_alive()
    client.wait_for_workers(2)
    monkeypatch.delenv(ensemble.CHECKPOINT)
    assert remote.equals(study(16))


def test_the_command_runs_on_a_scheduler(client, tmp_path):
    before, claims = tasks_done(client), []
    for name, options in {"remote": ["--scheduler", client.scheduler.address], "local": []}.items():
        python(
            "-m",
            "spdelib",
            "reproduce",
            SAMPLES / "tiny.py",
            "-o",
            tmp_path / name,
            *options,
            check=True,
        )
        claims.append(json.loads((tmp_path / name / "tiny" / "record.json").read_bytes())["claims"])
    assert claims[0] == claims[1] and tasks_done(client) > before


def test_a_cluster_follows_a_change_in_a_module_that_it_does_not_have(
    client, tmp_path, monkeypatch
):
    (tmp_path / "my_model.py").write_text("a = 2\ndef f(u): return a*u")
    monkeypatch.syspath_prepend(tmp_path)
    model, before = importlib.import_module("my_model"), tasks_done(client)
    for model.a in (2, 9):
        strict = warnings.catch_warnings(action="error", category=UserWarning)
        with joblib.parallel_config(backend="dask"), strict:
            remote = sp.expectation(sp.Problem(model.f), PHI, 4, T=1, blocks=2)
        assert remote == sp.expectation(sp.Problem(model.f), PHI, 4, T=1, blocks=2)
    assert tasks_done(client) >= before + 4


def test_a_scheduler_that_is_absent_or_has_no_worker_is_an_error(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("SPDELIB_WAIT", "1")
    words = ["reproduce", str(SAMPLES / "tiny.py"), "-o", str(tmp_path / "out"), "--scheduler"]
    with LocalCluster(n_workers=0, host=LOOPBACK, dashboard_address=f"{LOOPBACK}:0") as empty:
        address = empty.scheduler_address
        assert cli.main([*words, address]) == 1 and "has no worker" in capsys.readouterr().err
    assert cli.main([*words, address]) == 1 and "no Dask scheduler" in capsys.readouterr().err
