"""The spectral Galerkin method (3.1), which keeps the first n sine modes of u.

The functions e_i(x) = sqrt(2) sin(i pi x) are orthonormal on (0, 1), and -e_i'' = lam_i e_i. With
u = y_1 e_1 + ... + y_n e_n, the equation becomes n stochastic differential equations,

    dy_i = (-lam_i y_i + F_i(y)) dt + sqrt(q_i) dB_i,    F_i(y) = integral of f(u(x)) e_i(x) dx,

for independent Brownian motions B_i. An array of coefficients y has the shape (n, samples).
Only the test function phi and the result of `simulate` have its transpose.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy.fft

Function = Callable[[np.ndarray], np.ndarray]

#: The number of modes above which the number of grid points must suit the fast Fourier transform.
MANY_MODES = 256


def eigenvalues(n: int) -> np.ndarray:
    """Return lam_1, ..., lam_n."""
    return (np.pi * np.arange(1, n + 1)) ** 2  # (2.5)


def coefficients_of_one(n: int, length: float = 1.0) -> np.ndarray:
    """Return the exact sine coefficients of the constant function 1 on (0, length)."""
    i = np.arange(1, n + 1)
    return 2 * math.sqrt(2 * length) * (i % 2) / (np.pi * i)


def grid_size(n: int) -> int:
    """Return the number m of grid points for n modes. The extra points reduce aliasing."""
    if n > MANY_MODES:
        return scipy.fft.next_fast_len(n + 12, real=True)
    return max(32, n + 12 + n % 2)


def to_values(y: np.ndarray, length: float = 1.0) -> np.ndarray:
    """Return u at the midpoints of m equal cells, by a discrete sine transform.

    `y` holds the coefficients, padded with zeros to m rows. It is overwritten.
    """
    y *= 1 / math.sqrt(2 * length)
    return scipy.fft.dst(y, 3, axis=0, overwrite_x=True)


def to_coefficients(values: np.ndarray, n: int, length: float = 1.0) -> np.ndarray:
    """Integrate `values` against e_1, ..., e_n by the midpoint rule. `values` is overwritten."""
    y = scipy.fft.dst(values, 2, axis=0, overwrite_x=True)[:n]
    y *= math.sqrt(length / 2) / len(values)
    return y


def galerkin_drift(f: Function, n: int) -> Function:
    """Return the function y -> F(y), which is P_n F in (3.1).

    The midpoint rule suits f(u) - f(0), which vanishes on the boundary as the sines do. It is
    accurate if f is smooth and the high modes of u are small. It is poor for the constant f(0), so
    that term is projected exactly.
    """
    m, f0 = grid_size(n), f(np.zeros((1, 1)))
    constant_term = f0 * coefficients_of_one(n)[:, None]

    def F(y: np.ndarray) -> np.ndarray:
        padded = np.zeros((m, y.shape[1]))
        padded[:n] = y
        u = to_values(padded)
        return to_coefficients(np.broadcast_to(f(u), u.shape) - f0, n) + constant_term

    return F
