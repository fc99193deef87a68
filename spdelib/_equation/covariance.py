"""Turn the covariance function c(x, x') of a noise into a matrix in the basis.

Its entries are Q_ij = the double integral of e_i(x) c(x, x') e_j(x'). The function c is a number, a
function of the distance d = |x - x'|, or a callable of the two points.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.special import exprel

from .._reading import inputs
from .._reading.fast_numpy import one_thread
from .._reading.formula import Formula
from .._reading.functions import Pointwise, pointwise, required_parameters
from .basis import Sines
from .quadrature.integrand import warn_if_unresolved
from .quadrature.panels import Partition
from .quadrature.rules import gauss
from .space import Space

NODES = 10  #: The number of Gauss nodes in a panel.


def read(value: Any, dim: int) -> Formula | Pointwise:
    """Read the argument `covariance` of a problem."""
    kernel = pointwise("covariance", value, ["d"])
    if dim > 1 and getattr(kernel, "constant", None) is None:
        raise ValueError(
            f"covariance = {kernel!r} needs dim = 1. In dim = {dim}, give a number or q"
        )
    return kernel


def _double_integrals(
    c: Callable[..., np.ndarray], space: Space, n: int, panels: int
) -> np.ndarray:
    """Return the matrix Q, by the Gauss rule on each pair of equal panels.

    c may have a kink where the points meet, or are opposite on a circle. Such a pair of panels is
    cut along the kink into two triangles, on which the basis functions are interpolated.
    """
    (line,) = space.lines
    (t, w), h = gauss(NODES, 1.0), line.length / panels
    left = np.arange(panels) * h
    x = (left[:, None] + h * t).ravel()
    basis, s, v = line.values(n, x), *gauss(2 * NODES, 1.0)
    a, b = np.repeat(s, len(s)), np.outer(s, s).ravel()
    a, b, weights = np.r_[a, b], np.r_[b, a], np.tile(np.outer(s * v, v).ravel(), 2)
    inverse = np.linalg.inv(legvander(2 * t - 1, NODES - 1))
    first, second = (legvander(2 * z - 1, NODES - 1) @ inverse for z in (a, b))
    total = np.zeros((n, n))
    for p in range(panels):
        own = slice(p * NODES, (p + 1) * NODES)
        row = c(*np.meshgrid(x[own], x, indexing="ij")) * np.outer(w, np.tile(w, panels))
        for other in {p, (p + space.periodic * panels // 2) % panels}:
            values = c(left[p] + h * a, left[other] + h * b) * weights
            row[:, other * NODES : (other + 1) * NODES] = (first.T * values) @ second
        total += basis[own].T @ (row @ basis)
    return total * h**2


def _of_distance(c: Callable[..., np.ndarray], space: Space, n: int) -> np.ndarray:
    """Return Q for a function c of the distance alone, however narrow it is.

    One integral is done in closed form. That over the distance takes the Gauss rule on panels of c.
    """
    (line,), i = space.lines, np.arange(1, n + 1)
    L, a = line.length, line.frequencies(i)
    farthest = L / 2 if space.periodic else L
    ((d, w),) = Partition(c, [farthest]).rules(n)
    w, angles = w * c(d), np.outer(a, d)
    if space.periodic:
        return np.diag(2 * np.cos(angles) @ w)
    sines, cosines = np.sin(angles) @ w, np.cos(angles) @ (w * (L - d))
    of_difference = -np.subtract.outer(sines, sines) / np.subtract.outer(a, a)
    of_sum = np.add.outer(sines, sines) / np.add.outer(a, a)
    np.fill_diagonal(of_difference, cosines)
    norms = np.full(n, np.sqrt(2 / L))
    if not isinstance(line, Sines):
        of_sum = -of_sum
        of_sum[0, 0], norms[0] = cosines[0], np.sqrt(1 / L)
    return (of_difference + of_sum) * np.outer(norms, norms) * (np.add.outer(i, i) % 2 == 0)


def _relative_gap(coarse: np.ndarray, fine: np.ndarray) -> float:
    return float(np.abs(coarse - fine).max() / (np.abs(fine).max() + 1e-300))


@one_thread()
def _matrix(kernel: Formula | Pointwise, space: Space, n: int) -> tuple[np.ndarray, bool]:
    """Return Q, and whether `_of_distance` had to correct the rule on equal panels."""
    name, corrected, panels = f"covariance = {kernel!r}", False, 2 * max(64, n // 4 + 1)

    def c(x: np.ndarray, other: np.ndarray) -> np.ndarray:
        if of_points:
            return kernel(x, other)
        d = np.abs(x - other)
        return kernel(np.minimum(d, space.volume - d) if space.periodic else d)

    if (constant := getattr(kernel, "constant", None)) is not None:
        matrix = constant * np.outer(space.one(n), space.one(n))
    else:
        of_points = isinstance(kernel, Pointwise) and len(required_parameters(kernel.function)) != 1
        x = np.linspace(0, space.volume, 7)
        with np.errstate(all="ignore"):
            finite = np.isfinite(kernel.checked(*[x, x] if of_points else [0 * x])).all()
            kernel.checked(*[x, x[::-1]] if of_points else [x / 2])
            matrix = _double_integrals(c, space, n, panels)
            if finite and of_points:
                few = min(n, 8)
                error = _relative_gap(matrix[:few, :few], _double_integrals(c, space, few, 150))
                warn_if_unresolved(name, error, "Give a formula in the distance d")
            elif finite:
                exact = _of_distance(kernel, space, n)
                if corrected := _relative_gap(matrix, exact) > 1e-6:
                    matrix = exact
        if not (finite and np.isfinite(matrix).all()):
            raise ValueError(f"{name} must be finite, also at d = 0. For white noise give q")
    size = np.abs(matrix).max()
    asymmetric = np.abs(matrix - matrix.T).max() > 1e-8 * size
    if asymmetric or np.linalg.eigvalsh(matrix)[0] < -1e-5 * size:
        circle = ", with d measured around the circle" if space.periodic else ""
        raise ValueError(
            f"{name} is not symmetric and positive semi-definite{circle}, so no noise has it. "
            "Try 'exp(-d/0.2)'"
        )
    return (matrix + matrix.T) / 2, corrected


@functools.lru_cache(16)
def formula_matrix(text: str, space: Space, n: int) -> tuple[np.ndarray, bool]:
    """Cache the result of `_matrix` for a covariance that is given as a formula."""
    return _matrix(Formula("covariance", text, ["d"]), space, n)


def matrix(kernel: Formula | Pointwise, space: Space, n: int) -> np.ndarray:
    """Return Q, the covariance per unit time of the Brownian motions of the flattened modes."""
    what = f"covariance with n = {n} in dim = {len(space.lines)}"
    inputs.require_memory(what, 100.0 * n ** (2 * len(space.lines)), "Lower n")
    if isinstance(kernel, Formula):
        return formula_matrix(kernel.text, space, n)[0]
    return _matrix(kernel, space, n)[0]


def convolved(covariance: np.ndarray, lam: np.ndarray, tau: float) -> np.ndarray:
    """Return the covariance of the stochastic convolutions over a step, scaled to Q's diagonal.

    Unscaled, it is Q_ij (1 - exp(-(lam_i + lam_j) tau))/(lam_i + lam_j).
    """
    overlap = exprel(-np.add.outer(lam.ravel(), lam.ravel()) * tau)
    return covariance * overlap / np.sqrt(np.outer(overlap.diagonal(), overlap.diagonal()))


@one_thread()
def root(covariance: np.ndarray) -> np.ndarray:
    """Return the symmetric square root, which unlike Cholesky's factor is stable at low rank."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(values * (values > 1e-13 * values[-1]))) @ vectors.T
