"""The same equations as they would be solved without spdelib.

Each function takes a case, n, tau, steps and samples, and does its set-up. What it returns takes a
seed, and yields the squared L2 norm of every sample after each stretch of that many steps.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft

import spdelib as sp

Run = Callable[[int], Iterator[np.ndarray]]


@dataclass(frozen=True)
class Case:
    """An equation that starts from its first mode. The noise is white on a line, else 1/lam."""

    text: str  #: f, for spdelib and py-pde
    f: Callable[[Any, Any], Any]  #: the same, of u and the module that holds `sin`
    dim: int = 1
    periodic: bool = False
    #: A term to add to f, as text and as a function of x, t and that module; and likewise g, of u.
    source: tuple[str, Callable[[Any, Any, Any], Any]] | None = None
    g: tuple[str, Callable[[Any], Any]] | None = None

    def drift(self, u: Any, x: Any, t: Any, xp: Any) -> Any:
        return self.f(u, xp) + self.source[1](x, t, xp) if self.source else self.f(u, xp)

    @property
    def problem(self) -> sp.Problem:
        if self.periodic:
            return sp.Problem(self.text, u0=1, boundary="periodic")
        if self.dim == 2:
            return sp.Problem(self.text, "1/lam", "2*sin(pi*x)*sin(pi*y)", dim=2)
        f = f"{self.text} + {self.source[0]}" if self.source else self.text
        return sp.Problem(f, u0="sqrt(2)*sin(pi*x)", g=self.g[0] if self.g else 1)


PAPER = Case("1 + u + sin(u)", lambda u, xp: 1 + u + xp.sin(u))
WELLS = Case("15*(u - u**3)", lambda u, xp: 15 * (u - u * u * u))


def _spectral(case: Case, n: int, tau: float) -> tuple[list[np.ndarray], float]:
    """The decay, the size of the noise, the start and the basis at n points; and their weight."""
    i, h = np.arange(1, n + 1), 1 / (n + 1 - case.periodic)
    w, x = (2 * np.pi * (i // 2), (i - 0.75) * h) if case.periodic else (np.pi * i, i * h)
    matrix = np.sqrt(2) * np.sin(np.outer(w, x) + case.periodic * (1 - i % 2)[:, None] * np.pi / 2)
    matrix[w == 0] = 1
    lam = w**2 if case.dim == 1 else np.add.outer(w**2, w**2)
    size = np.sqrt(tau if case.dim == 1 else tau / lam)
    return [np.exp(-lam * tau), size, 1.0 * (lam == lam.min()), matrix], h**case.dim


def _times(y: Any, matrix: Any) -> Any:
    return y @ matrix if y.ndim == 2 else matrix.T @ (y @ matrix)


def textbook(case: Case, n: int, tau: float, steps: int, samples: int, fft: bool = False) -> Run:
    """Exponential Euler with the n-point rule: a matrix product, or a sine transform of type 1."""
    (decay, size, start, matrix), h = _spectral(case, n, tau)

    def transform(y: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        return scipy.fft.dst(y, 1) / np.sqrt(2) if fft else _times(y, matrix)

    def run(seed: int) -> Iterator[np.ndarray]:
        rng, y = np.random.default_rng(seed), np.repeat(start[None], samples, 0)
        x = h * np.arange(1, n + 1)
        while True:
            for k in range(steps):
                u, z = transform(y, matrix), rng.standard_normal(y.shape)
                f = case.drift(u, x, k * tau, np)
                if case.g:  # white noise is drawn at the points, and shares the transform of f
                    kick = tau * h * f + (tau * h) ** 0.5 * case.g[1](u) * z
                    y = decay * (y + transform(kick, matrix.T))
                else:
                    y = decay * (y + tau * h * transform(f, matrix.T) + size * z)
            yield (y**2).reshape(samples, -1).sum(1)

    return run


def _jitted(solve: Callable[[Any, Any], Any], start: Any, weight: float) -> Run:
    import jax

    @jax.jit
    def stretch(y: Any, key: Any) -> Any:
        key, used = jax.random.split(key)
        y = solve(y, used)
        return y, key, weight * (y**2).reshape(len(y), -1).sum(1)

    def run(seed: int) -> Iterator[np.ndarray]:
        y, key = start, jax.random.key(seed)
        while True:
            y, key, norms = stretch(y, key)
            yield np.asarray(norms, float)

    return run


def jax_scan(
    case: Case, n: int, tau: float, steps: int, samples: int, dtype: str, fft: bool
) -> Run:
    """The textbook loop, jitted."""
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    arrays, h = _spectral(case, n, tau)
    decay, size, start, matrix = (jnp.asarray(a, dtype) for a in arrays)

    def transform(y: Any, matrix: Any) -> Any:
        if not fft:
            return _times(y, matrix)
        return -(2**0.5) * jnp.fft.rfft(jnp.pad(y, ((0, 0), (1, n + 1))))[:, 1 : n + 1].imag

    def step(y: Any, key: Any) -> tuple[Any, None]:
        drift = transform(case.f(transform(y, matrix), jnp), matrix.T)
        return decay * (y + tau * h * drift + size * jax.random.normal(key, y.shape, dtype)), None

    def solve(y: Any, key: Any) -> Any:
        return jax.lax.scan(step, y, jax.random.split(key, steps))[0]

    return _jitted(solve, jnp.repeat(start[None], samples, 0), 1.0)


def diffrax(
    case: Case, n: int, tau: float, steps: int, samples: int, dtype: str, solver: str = "Euler"
) -> Run:
    """Finite differences on n points of a line, and an explicit solver: no transform at all."""
    import diffrax as dx
    import jax
    import jax.numpy as jnp
    import lineax

    jax.config.update("jax_enable_x64", True)
    (*_, matrix), h = _spectral(case, n, tau)
    start = jnp.asarray(np.tile(matrix[0], (samples, 1)), dtype)
    x = jnp.asarray(h * np.arange(1, n + 1), dtype)
    area = dx.SpaceTimeLevyArea if solver == "ShARK" else dx.BrownianIncrement

    def drift(t: Any, u: Any, args: Any) -> Any:
        wide = jnp.pad(u, ((0, 0), (1, 1)), "wrap" if case.periodic else "constant")
        return (wide[:, 2:] - 2 * u + wide[:, :-2]) / h**2 + case.drift(u, x, t, jnp)

    def amplitude(t: Any, u: Any, args: Any) -> Any:
        g = case.g[1](u) if case.g else jnp.ones_like(start)
        return lineax.DiagonalLinearOperator(g * h**-0.5)

    def solve(u: Any, key: Any) -> Any:
        path = dx.UnsafeBrownianPath(jax.ShapeDtypeStruct(start.shape, dtype), key, area)
        terms = dx.MultiTerm(dx.ODETerm(drift), dx.ControlTerm(amplitude, path))
        t0, t1, dt = (jnp.asarray(t, dtype) for t in (0, steps * tau, tau))
        solution = dx.diffeqsolve(
            terms, getattr(dx, solver)(), t0, t1, dt, u,
            max_steps=steps + 2, adjoint=dx.ForwardMode(),
        )  # fmt: skip
        return solution.ys[-1]

    return _jitted(solve, start, h)


def py_pde(case: Case, n: int, tau: float, steps: int, samples: int) -> Run:
    """Finite differences on n cells and explicit Euler-Maruyama under numba, sample by sample."""
    import pde

    grid = pde.CartesianGrid([(0, 1)], n)
    start = pde.ScalarField.from_expression(grid, "sqrt(2) * sin(pi * x)")
    equation = pde.PDE({"u": f"laplace(u) + {case.text}"}, bc={"value": 0}, noise=1)
    stepper = pde.solvers.EulerSolver(equation, backend="numba").make_stepper(start, dt=tau)

    def run(seed: int) -> Iterator[np.ndarray]:
        pde.backends.numba.utils.random_seed(seed)
        fields = [start.copy() for _ in range(samples)]
        for _ in itertools.count():
            for field in fields:
                stepper(field, 0.0, steps * tau)
            yield np.array([field.data @ field.data / n for field in fields])

    return run
