"""Ways around what is slow in NumPy: powers, sines, and threads for small matrices."""

from __future__ import annotations

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.introspect import opt_func_info
from threadpoolctl import ThreadpoolController

Calls = list[Callable[[], Any]]
_TANGENT = opt_func_info("^tan$", "float64").get("tan", {}).get("dd", {}).get("current", "baseline")


def power(base: np.ndarray, exponent: int, out: np.ndarray) -> Calls:
    """Repeated products, as np.power is tens of times slower on negative bases."""
    return [partial(np.multiply, factor, base, out) for factor in [base] + [out] * (exponent - 2)]


def sine(u: np.ndarray, out: np.ndarray) -> Calls:
    """sin u, as 2t/(1 + t^2) with t = tan(u/2) where that is faster; good to a few last places.

    With AVX-512, NumPy vectorises its float64 tangent but not its sine, which takes 7 times longer.
    """
    if u.dtype != np.float64 or u.size < 512 or _TANGENT.startswith("baseline"):
        return [partial(np.sin, u, out)]
    below, half, one = np.empty_like(u), np.array(0.5), np.array(1.0)
    return [
        partial(np.multiply, u, half, out),
        partial(np.tan, out, out),
        partial(np.square, out, below),
        partial(np.add, below, one, below),
        partial(np.add, out, out, out),
        partial(np.divide, out, below, out),
    ]


@functools.cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401 (it brings a BLAS of its own)

    return ThreadpoolController()


_lock = threading.Lock()
_limits: list[Any] = []  # one for each use in progress, on any thread; the first knows the original


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """BLAS on one thread, so that results do not depend on the cores, and no NumPy warnings."""
    with _lock:
        _limits.append(_thread_pools().limit(limits=1, user_api="blas"))
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        with _lock:  # whichever thread leaves last puts back what the first one found
            _limits.pop().restore_original_limits()
