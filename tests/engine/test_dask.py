import importlib
import json
import threading
import warnings

import joblib
import numpy as np
import psutil
import pytest
from conftest import PHI, SAMPLES, ended, python, wait_for
from distributed import Client, LocalCluster, get_worker

import spdelib as sp
from spdelib._analysis.settings import Settings
from spdelib._command import cli
from spdelib._engine import ensemble, workers
from spdelib._engine.cluster import run
from spdelib._engine.storage.checkpoint import Checkpoint

pytestmark = pytest.mark.slow  # These tests start clusters.

LOOPBACK = "127.0.0.1"


def small_cluster(size):
    any_port = f"{LOOPBACK}:0"
    return LocalCluster(
        n_workers=size,
        threads_per_worker=1,
        host=LOOPBACK,
        dashboard_address=any_port,
        worker_dashboard_address=any_port,
        silence_logs=50,
    )


@pytest.fixture(scope="module")
def client():
    with small_cluster(2) as cluster, Client(cluster) as client:
        yield client


def tasks_done(client):
    return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def study(T):
    problem = sp.Problem(lambda u: 1 + u + np.sin(u))
    return sp.spatial_errors(problem, PHI, [4, 8], 64, 2**-10, T, 64, blocks=4, scheme="lie")


def midway(monkeypatch, folder, action):
    """Let the next run pause at its first chance, and call `action` before it goes on."""
    save, usual = Checkpoint.save, workers.SLICE

    def save_and_act(store, block, state):
        assert "generator" in state  # Only an unfinished block has one.
        save(store, block, state)
        monkeypatch.setattr(workers, "SLICE", usual)
        monkeypatch.setattr(Checkpoint, "save", save)
        action()

    monkeypatch.setattr(workers, "SLICE", 0)
    monkeypatch.setattr(Checkpoint, "save", save_and_act)
    monkeypatch.setenv(ensemble.CHECKPOINT, str(folder))


def test_a_cluster_gives_the_local_numbers(client, example):
    before = tasks_done(client)
    with joblib.parallel_config(backend="dask"):
        remote = study(1), sp.ergodic_limit(example, PHI, 1e-3)
    assert tasks_done(client) >= before + 4
    assert remote[0].equals(study(1)) and remote[1] == sp.ergodic_limit(example, PHI, 1e-3)


def test_killing_a_worker_midway_changes_nothing(client, monkeypatch, tmp_path):
    victim = psutil.Process(next(iter(client.run(lambda: psutil.Process().pid).values())))
    midway(monkeypatch, tmp_path, victim.kill)
    with joblib.parallel_config(backend="dask"):
        remote = study(16)
    wait_for(lambda: ended(victim))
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
        assert cli.main([*words, address]) == 1 and "had no worker" in capsys.readouterr().err
    assert cli.main([*words, address]) == 1 and "no Dask scheduler" in capsys.readouterr().err


@pytest.fixture
def lone():
    """A client whose cluster has one worker with one thread."""
    with small_cluster(1) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.mark.parametrize("setting", [{}, {"n_jobs": 4}])
def test_a_cluster_with_one_thread_computes(lone, example, monkeypatch, setting):
    local = study(1), sp.expectation(example, PHI, 4, T=1, blocks=2)
    monkeypatch.delattr(workers.Pool, "_here")
    with joblib.parallel_config(backend="dask", client=lone, **setting):
        assert study(1).equals(local[0])
        assert sp.expectation(example, PHI, 4, T=1, blocks=2) == local[1]
    assert tasks_done(lone) >= 6


def test_a_blow_up_on_a_cluster_keeps_its_type(client):
    with joblib.parallel_config(backend="dask"), pytest.raises(sp.BlowUpError):
        sp.expectation(sp.Problem("u^3", u0=20), PHI, 4, T=1, blocks=2)


@pytest.mark.parametrize("returns", [True, False])
def test_all_workers_may_vanish_midway_for_as_long_as_the_wait(
    lone, monkeypatch, tmp_path, returns
):
    monkeypatch.setenv("SPDELIB_WAIT", "600" if returns else "1")
    local = study(16)

    def interrupt():
        lone.cluster.scale(0)
        wait_for(lambda: not lone.nthreads())
        if returns:  # A second is longer than joblib's own wait.
            threading.Timer(1, lone.cluster.scale, [2]).start()

    midway(monkeypatch, tmp_path, interrupt)
    with joblib.parallel_config(backend="dask", client=lone, wait_for_workers_timeout=0.1):
        if returns:
            assert study(16).equals(local)
        else:
            with pytest.raises(TimeoutError, match="no worker for 1 s.*SPDELIB_WAIT"):
                study(16)
    assert study(16).equals(local)  # from the checkpoints


def test_a_run_may_start_before_the_workers_and_uses_all_that_come(example, monkeypatch):
    monkeypatch.setenv("SPDELIB_WAIT", "600")
    settings = Settings(samples=6, seed=0, workers=None, precision="double", options={})
    job = settings.job([settings.level(example, 4, 0.1, "ee")], output_steps=[1])
    with small_cluster(0) as cluster, Client(cluster) as client:
        with joblib.parallel_config(backend="dask", wait_for_workers_timeout=0.1):
            pool = workers.Pool(job, None, False)
        threading.Timer(1, cluster.scale, [3]).start()
        assert len(list(pool.advance({0: None}))) == 1
        client.wait_for_workers(3)
        list(pool.advance({0: None}))
        assert pool.size == 3


def test_a_finished_task_is_not_left_on_its_worker(lone):
    def wait_until_fetched():
        worker = get_worker()
        wait_for(lambda: worker.state.executed_count and not worker.data, 30)
        return "second"

    tasks = [joblib.delayed(str)("first"), joblib.delayed(wait_until_fetched)()]
    with joblib.parallel_config(backend="dask", client=lone):
        backend, _ = joblib.parallel.get_active_backend()
        assert run(backend, tasks) == ["first", "second"]
