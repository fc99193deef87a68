"""Time spdelib beside its peers on the paper's example, and see how it scales: `make benchmark`.

The contenders take turns on one core, after a first run that compiles, and each keeps its best
time. Only ratios within one run mean anything.
"""

from __future__ import annotations

import math
import os
import platform
import time
import tracemalloc
from collections.abc import Callable, Mapping
from functools import partial
from importlib.metadata import version
from typing import Any

import numpy as np
import peers
import threadpoolctl

import spdelib as sp
from spdelib.display.tables import Table
from spdelib.replication import paper

SAMPLES, ROUNDS = 100, 5
# n: (tau, steps). Every mode is live at these steps, and explicit finite differences are stable.
SIZES = {100: (2.0**-15, 2000), 1024: (2.0**-22, 300)}
EXAMPLE = paper.examples()["white"]


def ours(
    n: int, tau: float, steps: int, samples: int, f: Any = paper.F, **options: Any
) -> peers.Run:
    """The whole public call, with its checks and set-up."""
    run = partial(sp.simulate, EXAMPLE.replace(f=f), n, tau, steps * tau, samples, workers=1)
    return lambda seed: run(seed=seed, **options).norms()[-1] ** 2


def reaction(u: np.ndarray) -> np.ndarray:
    return 1 + u + np.sin(u)


OURS = {
    "spdelib mixed": partial(ours, precision="mixed"),
    "spdelib double": ours,
    "spdelib mixed, f a callable": partial(ours, f=reaction, precision="mixed"),
    "spdelib double, f a callable": partial(ours, f=reaction),
}
DOUBLE = {
    "NumPy, matrix": peers.numpy_matrix,
    "NumPy, DST": peers.numpy_dst,
    "JAX, matrix": partial(peers.jax_scan, dtype="float64", fft=False),
    "JAX, FFT": partial(peers.jax_scan, dtype="float64", fft=True),
    "diffrax (finite differences)": partial(peers.diffrax_euler, dtype="float64"),
    "py-pde (finite differences)": peers.py_pde,
}
SINGLE = {
    "JAX, matrix, all float32": partial(peers.jax_scan, dtype="float32", fft=False),
    "JAX, FFT, all float32": partial(peers.jax_scan, dtype="float32", fft=True),
    "diffrax (finite differences), all float32": partial(peers.diffrax_euler, dtype="float32"),
}


def race(runs: Mapping[str, Callable[[int], Any]]) -> tuple[dict[str, float], dict[str, list[Any]]]:
    """The best time of each run, and its results."""
    best = dict.fromkeys(runs, math.inf)
    results = {name: [run(0)] for name, run in runs.items()}
    for seed in range(1, ROUNDS + 1):
        for name, run in runs.items():
            began = time.perf_counter()
            results[name].append(run(seed))
            best[name] = min(best[name], time.perf_counter() - began)
    return best, results


def same_law(a: np.ndarray, b: np.ndarray) -> bool:
    """Whether two samples of r^2 agree in mean and in spread, to five standard errors."""
    size = 5 * math.sqrt(1 / len(a) + 1 / len(b))
    return bool(abs(a.mean() - b.mean()) < size * b.std() and abs(a.std() / b.std() - 1) < size)


def require(results: Mapping[str, np.ndarray], reference: np.ndarray) -> None:
    for name, values in results.items():
        if not same_law(values, reference):
            raise SystemExit(f"{name} computes another law")


def check(contenders: Mapping[str, Any]) -> None:
    """A sharper test than the timed runs allow: few modes and many samples."""
    size = (32, 2.0**-12, 256)
    reference = ours(*size, 20_000, scheme="etd2")(1)
    require({name: make(*size, 4000)(0) for name, make in contenders.items()}, reference)
    if same_law(ours(*size, 4000, f="1 + u")(0), reference):
        raise SystemExit("the check is too weak to notice a wrong f")


def compare() -> None:
    contenders: dict[str, Any] = {**OURS, **DOUBLE, **SINGLE}
    check(contenders)
    costs: dict[str, dict[str, float]] = {}
    for n, (tau, steps) in SIZES.items():
        best, results = race(
            {name: make(n, tau, steps, SAMPLES) for name, make in contenders.items()}
        )
        reference = ours(n, tau, steps, 20 * SAMPLES, precision="mixed")(ROUNDS + 1)
        require({name: np.concatenate(values) for name, values in results.items()}, reference)
        costs[f"n = {n}"] = {name: t * 1e9 / (n * steps * SAMPLES) for name, t in best.items()}
    rows = [
        {"code": name, **{n: f"{c[name]:.1f}" for n, c in costs.items()}} for name in contenders
    ]
    print(Table(rows, "\nNanoseconds for one mode, step and sample. All compute the same law."))
    groups: dict[str, Any] = {"float64 peer": DOUBLE, "peer of any precision": {**DOUBLE, **SINGLE}}
    rows = [
        {"code": name, "over the fastest": label}
        | {n: f"{min(c[peer] for peer in group) / c[name]:.2f}" for n, c in costs.items()}
        for label, group in groups.items()
        for name in OURS
    ]
    print(Table(rows, "\nSpeed on one core."))


def average(
    n: int = 1024, steps: int = 200, samples: int = SAMPLES, workers: int = 1
) -> Callable[[int], Any]:
    tau = 2.0**-30  # every mode is live at any of these n
    run = partial(sp.time_average, EXAMPLE, paper.PHI, n, tau, steps * tau, samples)
    return lambda seed: run(seed=seed, workers=workers, precision="mixed")


def peak(run: Callable[[int], Any]) -> int:
    tracemalloc.start()
    run(0)
    size = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return size


def scaling() -> None:
    pairs = {
        "one worker over two, n = 100": (average(100, 20_000), average(100, 20_000, workers=2)),
        "one worker over two, n = 1024": (average(steps=2000), average(steps=2000, workers=2)),
        "ten times the samples": (average(samples=1280), average(samples=128)),
        "ten times T": (average(steps=2000), average()),
        "ten times n, from 1024": (average(n=10_240), average()),
    }
    rows = []
    for label, (top, bottom) in pairs.items():
        best, _ = race({"top": top, "bottom": bottom})
        memory = "" if "worker" in label else f"{peak(top) / peak(bottom):.2f}"
        rows.append(
            {"ratio": label, "time": f"{best['top'] / best['bottom']:.2f}", "memory": memory}
        )
    print(Table(rows, "\nScaling of a time average in mixed precision."), flush=True)


def main() -> None:
    names = ("spdelib", "numpy", "scipy", "jax", "diffrax", "py-pde")
    kernels = {pool.get("architecture", "") for pool in threadpoolctl.threadpool_info()}
    print(f"Python {platform.python_version()} on {platform.machine()}, BLAS kernels", *kernels)
    print(", ".join(f"{name} {version(name)}" for name in names))
    scaling()
    if hasattr(os, "sched_setaffinity"):  # before JAX and numba start their threads
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    else:
        print("This system cannot pin a process to a core, so JAX may use more than one.")
    with threadpoolctl.threadpool_limits(1):
        compare()


if __name__ == "__main__":
    main()
