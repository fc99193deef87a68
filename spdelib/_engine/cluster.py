"""Run tasks on a Dask cluster, whose workers may come and go.

The user chooses the cluster through joblib, and `backend` is joblib's object for it. The tasks go
straight to Dask, because joblib would run them in this process whenever the cluster has one thread.
"""

import os
import time
from collections.abc import Iterable
from functools import partial
from typing import Any

from .._reading import inputs

WAIT = "SPDELIB_WAIT"  # This variable gives the seconds for which a cluster may have no worker.


def wait_for_worker(client: Any, seconds: float) -> None:
    """Return as soon as the cluster has a worker, or raise TimeoutError after so many seconds."""
    try:
        if not client.nthreads():  # This asks the scheduler for far less.
            client.wait_for_workers(1, timeout=seconds)
    except TimeoutError:
        raise TimeoutError(
            f"the Dask cluster has had no worker for {seconds:g} s. Start one, or set the "
            f"environment variable {WAIT} to the seconds to wait"
        ) from None


def run(backend: Any, tasks: Iterable[Any]) -> list[Any]:
    """Return the results of some `joblib.delayed` tasks. Dask repeats those of a lost worker."""
    wait = inputs.positive(WAIT, os.environ.get(WAIT) or backend.wait_for_workers_timeout or 10)
    submit = partial(backend.client.submit, pure=False, **backend.submit_kwargs)
    calls = (partial(function, *arguments) for function, arguments, _ in tasks)
    pending = dict(enumerate(map(submit, calls)))
    results: dict[int, Any] = {}
    with backend.retrieval_context():  # If this runs in a Dask worker, it frees its thread.
        while pending:
            wait_for_worker(backend.client, wait)
            time.sleep(0.02)
            # Fetch each result at once, as it would be lost with its worker.
            results |= {k: pending.pop(k).result() for k in list(pending) if pending[k].done()}
    return [results[k] for k in sorted(results)]
