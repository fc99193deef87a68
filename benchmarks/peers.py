"""The paper's white-noise example as it would be written without spdelib.

Each function takes (n, tau, steps, samples) and returns a callable that runs the experiment from
a seed and gives the squared L2 norm of every sample at the end. Set-up is outside that callable.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.fft

Run = Callable[[int], np.ndarray]


def _spectral(n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Eigenvalues, the sine matrix on n interior points, and the coefficients of u0."""
    i = np.arange(1, n + 1)
    return (np.pi * i) ** 2, np.sqrt(2) * np.sin(np.pi * np.outer(i, i) / (n + 1)), 1.0 * (i == 1)


def _textbook(n: int, tau: float, steps: int, samples: int, sine: Callable[..., Any]) -> Run:
    lam, _, start = _spectral(n)
    decay = np.exp(-lam * tau)

    def run(seed: int) -> np.ndarray:
        rng, y = np.random.default_rng(seed), np.tile(start, (samples, 1))
        for _ in range(steps):
            u = sine(y)
            drift = sine(1 + u + np.sin(u)) / (n + 1)
            y = decay * (y + tau * drift + np.sqrt(tau) * rng.standard_normal(y.shape))
        return np.asarray((y**2).sum(1))

    return run


def numpy_matrix(n: int, tau: float, steps: int, samples: int) -> Run:
    """Exponential Euler with the n-point rule, as a matrix product."""
    matrix = _spectral(n)[1]
    return _textbook(n, tau, steps, samples, lambda y: y @ matrix)


def numpy_dst(n: int, tau: float, steps: int, samples: int) -> Run:
    """Exponential Euler with the n-point rule, as a sine transform of type 1."""
    return _textbook(n, tau, steps, samples, lambda y: scipy.fft.dst(y, 1) / np.sqrt(2))


def jax_scan(n: int, tau: float, steps: int, samples: int, dtype: str, fft: bool) -> Run:
    """Exponential Euler with the n-point rule, jitted, with a matrix or an FFT."""
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    lam, matrix, start = _spectral(n)
    decay, matrix, start = (jnp.asarray(a, dtype) for a in (np.exp(-lam * tau), matrix, start))

    def sine(y: Any) -> Any:
        if not fft:
            return y @ matrix
        return -(2**0.5) * jnp.fft.rfft(jnp.pad(y, ((0, 0), (1, n + 1))))[:, 1 : n + 1].imag

    def step(y: Any, key: Any) -> tuple[Any, None]:
        u = sine(y)
        drift = sine(1 + u + jnp.sin(u)) / (n + 1)
        return decay * (y + tau * drift + tau**0.5 * jax.random.normal(key, y.shape, dtype)), None

    @jax.jit
    def solve(key: Any) -> Any:
        y, _ = jax.lax.scan(step, jnp.tile(start, (samples, 1)), jax.random.split(key, steps))
        return (y**2).sum(1)

    return lambda seed: np.asarray(solve(jax.random.key(seed)), float)


def diffrax_euler(n: int, tau: float, steps: int, samples: int, dtype: str) -> Run:
    """Finite differences on n interior points and explicit Euler-Maruyama: no transform at all."""
    import diffrax
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    h = 1 / (n + 1)
    profile = np.sqrt(2) * np.sin(np.pi * h * np.arange(1, n + 1))
    start = jnp.asarray(np.tile(profile, (samples, 1)), dtype)

    def drift(t: Any, u: Any, args: Any) -> Any:
        wide = jnp.pad(u, ((0, 0), (1, 1)))
        return (wide[:, 2:] - 2 * u + wide[:, :-2]) / h**2 + 1 + u + jnp.sin(u)

    @jax.jit
    def solve(key: Any) -> Any:
        import lineax

        path = diffrax.UnsafeBrownianPath(jax.ShapeDtypeStruct(start.shape, dtype), key)
        size = lineax.DiagonalLinearOperator(jnp.full_like(start, h**-0.5))
        terms = diffrax.MultiTerm(
            diffrax.ODETerm(drift), diffrax.ControlTerm(lambda *_: size, path)
        )
        t0, t1, dt = (jnp.asarray(t, dtype) for t in (0, steps * tau, tau))
        solution = diffrax.diffeqsolve(
            terms, diffrax.Euler(), t0, t1, dt, start,
            max_steps=steps + 1, adjoint=diffrax.ForwardMode(),
        )  # fmt: skip
        return h * (solution.ys[-1] ** 2).sum(1)

    return lambda seed: np.asarray(solve(jax.random.key(seed)), float)


def py_pde(n: int, tau: float, steps: int, samples: int) -> Run:
    """Finite differences on n cells and explicit Euler-Maruyama under numba, sample by sample."""
    import pde

    grid = pde.CartesianGrid([(0, 1)], n)
    start = pde.ScalarField.from_expression(grid, "sqrt(2) * sin(pi * x)")
    equation = pde.PDE({"u": "laplace(u) + 1 + u + sin(u)"}, bc={"value": 0}, noise=1)
    stepper = pde.solvers.EulerSolver(equation, backend="numba").make_stepper(start, dt=tau)

    def run(seed: int) -> np.ndarray:
        pde.backends.numba.utils.random_seed(seed)
        norms = np.empty(samples)
        for k in range(samples):
            field = start.copy()
            stepper(field, 0.0, steps * tau)
            norms[k] = (field.data**2).mean()
        return norms

    return run
