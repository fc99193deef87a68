"""Avoid slow operations of NumPy: integer powers, sines, and BLAS threads for small matrices.

`power` and `sine` compute nothing themselves. They return a list of calls which, run in order,
write the result into `out`. The list can be run again whenever the input array has changed.
"""

import contextlib
import threading
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.lib.introspect import opt_func_info
from threadpoolctl import ThreadpoolController

Calls = list[Callable[[], Any]]
# The instruction set that NumPy's float64 tangent uses on this processor.
_TAN_SIMD = (
    opt_func_info("^tan$", "float64").get("tan", {}).get("dd", {}).get("current", "baseline")
)


def power(base: np.ndarray, exponent: int, out: np.ndarray) -> Calls:
    """Return calls that compute base^exponent, for exponent >= 2, by repeated multiplication.

    np.power is tens of times slower on negative bases. `out` must not be `base`.
    """
    return [partial(np.multiply, factor, base, out) for factor in [base] + [out] * (exponent - 2)]


def sine(u: np.ndarray, out: np.ndarray) -> Calls:
    """Return calls that compute sin u, as 2t/(1 + t^2) with t = tan(u/2) where that is faster.

    The error is a few units in the last place.
    With AVX-512, NumPy vectorises its float64 tangent but not its sine, which takes 7 times longer.
    """
    if u.dtype != np.float64 or u.size < 512 or _TAN_SIMD.startswith("baseline"):
        return [partial(np.sin, u, out)]
    denominator, half, one = np.empty_like(u), np.array(0.5), np.array(1.0)
    return [
        partial(np.multiply, u, half, out),
        partial(np.tan, out, out),
        partial(np.square, out, denominator),
        partial(np.add, denominator, one, denominator),
        partial(np.add, out, out, out),
        partial(np.divide, out, denominator, out),
    ]


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401 (loads SciPy's own BLAS, so that the controller finds it)

    return ThreadpoolController()


_lock = threading.Lock()
# One entry for each `one_thread` block in progress, on any thread. The first entry holds the
# original numbers of threads.
_limits: list[Any] = []


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Limit BLAS to one thread and silence NumPy's floating-point warnings inside the block.

    With one thread, results do not depend on the number of cores.
    """
    with _lock:
        _limits.append(_thread_pools().limit(limits=1, user_api="blas"))
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        with _lock:  # the last thread to leave restores the original numbers of threads
            _limits.pop().restore_original_limits()
