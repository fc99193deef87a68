"""The paper's example (5.1), and the four experiments of its Section 5.

The example is du = (u_xx + 1 + u + sin(u)) dt + dW^Q, from u0 = sqrt(2) sin(pi x), which is the
first basis function. Each experiment takes the noise, `WHITE` or `TRACE_CLASS`.

The paper's orders depend on the regularity beta of the noise, in (2.7). White noise has any
beta < 1/2, and noise of trace class has beta = 1. The weak error is of order almost 2 beta in 1/n,
and almost beta in tau. The same holds for the error of the invariant measure (4.29).

The default sizes take seconds. The docstrings give the paper's sizes, at which the notebooks
compare each result with the printed one.
"""

from collections.abc import Sequence

import numpy as np

from .estimators import Level, time_average, weak_errors
from .statistics import Mean

WHITE = np.ones(1024)
TRACE_CLASS = np.arange(1.0, 1025) ** -1.005
U0 = (1.0,)


def f(u: np.ndarray) -> np.ndarray:
    """Return the reaction term of the example."""
    return 1 + u + np.sin(u)  # (5.1)


def phi(y: np.ndarray) -> np.ndarray:
    """Return the test function exp(-|u|^2). The L2 norm of u is that of its coefficients."""
    return np.exp(-np.sum(y**2, axis=1))


def ergodicity(q: np.ndarray, T: float = 10) -> list[Mean]:
    """Return the time averages of Table 1, from its three initial conditions.

    They approach one limit as T grows. The paper goes up to T = 500.
    """
    sawtooth = 1 / (np.sqrt(2) * np.arange(1, 101))  # the sum of sin(i pi x)/i
    return [time_average(f, q, phi, n=100, tau=2**-6, T=T, u0=u0) for u0 in ((), U0, sawtooth)]


def spatial_errors(
    q: np.ndarray, ns: Sequence[int] = (2, 4, 8), n_ref: int = 64, tau: float = 2**-14, T: float = 1
) -> Mean:
    """Return the weak errors of Figure 1a, for each number of modes in `ns`.

    The paper has n_ref = 2^10, tau = 2^-20 and T = 20. So short a step is needed because the scheme
    damps the modes with lam tau > 1 too much, in the reference too, which hides part of the error.
    """
    levels = [(n, tau, "ee") for n in ns]
    return weak_errors(f, q, phi, levels=levels, reference=(n_ref, tau, "ee"), T=T, u0=U0)


def temporal_errors(
    q: np.ndarray,
    taus: Sequence[float] = (2**-5, 2**-6, 2**-7),
    tau_ref: float = 2**-13,
    T: float = 1,
    scheme: str = "ee",
) -> Mean:
    """Return the weak errors of Figure 1b, for each step in `taus`.

    The paper has tau_ref = 2^-15 and T = 20.
    """
    levels: list[Level] = [(100, tau, scheme) for tau in taus]
    return weak_errors(f, q, phi, levels=levels, reference=(100, tau_ref, "ee"), T=T, u0=U0)


def ee_against_lie(q: np.ndarray, tau_ref: float = 2**-13, T: float = 1) -> dict[str, Mean]:
    """Return the temporal errors of both schemes against one reference, as in Table 4.

    The paper finds "ee" the more accurate. Here "lie" is; the fourth notebook examines that.
    """
    return {name: temporal_errors(q, tau_ref=tau_ref, T=T, scheme=name) for name in ("ee", "lie")}
