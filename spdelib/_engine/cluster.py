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


def run(backend: Any, tasks: Iterable[Any]) -> list[Any]:
    """Return the results of some `joblib.delayed` tasks. Dask repeats those of a lost worker."""
    wait = inputs.positive(WAIT, os.environ.get(WAIT) or backend.wait_for_workers_timeout or 10)
    client, deadline = backend.client, time.monotonic() + wait
    calls = (partial(function, *arguments) for function, arguments, _ in tasks)
    pending = {
        k: client.submit(call, pure=False, **backend.submit_kwargs) for k, call in enumerate(calls)
    }
    results: dict[int, Any] = {}
    with backend.retrieval_context():  # If this runs in a Dask worker, it frees its thread.
        while pending:
            if client.nthreads():
                deadline = time.monotonic() + wait
            elif time.monotonic() > deadline:
                raise TimeoutError(
                    f"the Dask cluster has had no worker for {wait:g} s. Start one, or set the "
                    f"environment variable {WAIT} to the seconds to wait"
                )
            time.sleep(0.02)
            # Fetch each result at once, as it would be lost with its worker.
            results |= {k: pending.pop(k).result() for k in list(pending) if pending[k].done()}
    return [results[k] for k in sorted(results)]
