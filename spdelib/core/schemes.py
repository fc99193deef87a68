"""The time steps: the paper's exponential Euler scheme, and the linear implicit Euler scheme.

Both treat each mode on its own, and have the form

    y <- decay y + gain F(y) + spread sqrt(q) z,

where z is standard normal. They differ only in the three weights, which depend on the eigenvalue
lam of the mode and on the step tau.
"""

import math

import numpy as np

from .basis import Function, eigenvalues, galerkin_drift

Weights = dict[str, np.ndarray]


def exponential_euler(lam: np.ndarray, tau: float) -> Weights:
    """Return the weights of the paper's scheme, y <- exp(-lam tau) (y + tau F(y) + dW)."""
    E = np.exp(-lam * tau)  # the semigroup E_n(tau)
    return {"decay": E, "gain": E * tau, "spread": E * math.sqrt(tau)}  # (4.1)


def linear_implicit_euler(lam: np.ndarray, tau: float) -> Weights:
    """Return the weights of its rival in Table 4, y <- (y + tau F(y) + dW) / (1 + lam tau)."""
    R = 1 / (1 + lam * tau)  # the resolvent
    return {"decay": R, "gain": R * tau, "spread": R * math.sqrt(tau)}


SCHEMES = {"ee": exponential_euler, "lie": linear_implicit_euler}


def step(weights: Weights, y: np.ndarray, F: Function, w: np.ndarray) -> None:
    """Take one step y <- decay y + gain F(y) + w, in place. The noise w is spread sqrt(q) z."""
    change = F(y)
    change *= weights["gain"]  # tau E_n(tau) P_n F(Y_m) in (4.1)
    change += w  # E_n(tau) P_n dW_m
    y *= weights["decay"]  # E_n(tau) Y_m
    y += change


class Chain:
    """The Markov chain Y_0, Y_1, ... of (4.1), for many samples at once.

    `y` holds the initial coefficients, of shape (n, samples), and is advanced in place. One step of
    length `tau` spans `stride` steps of the noise.
    """

    def __init__(
        self, f: Function, q: np.ndarray, y: np.ndarray, tau: float, scheme: str, stride: int
    ) -> None:
        n = len(y)
        self.y, self.stride, self.F = y, stride, galerkin_drift(f, n)
        self.weights = SCHEMES[scheme](eigenvalues(n)[:, None], tau)
        # A sum of `stride` standard normals has the variance `stride`.
        self.noise_factor = self.weights["spread"] * np.sqrt(q[:n, None] / stride)

    def advance(self, z: np.ndarray, step_number: int) -> None:
        """Take one step. `z` is the sum of the normals over that step."""
        step(self.weights, self.y, self.F, self.noise_factor * z)
