"""The two solvers that `Step` offers: for a fixed point G(v) = v, and for the flow of u' = f(u).

A fixed point is sought by plain iteration while that contracts, and otherwise by a damped
Newton-Krylov method. Arrays have the samples first. A solver returns None if it finds no solution.
"""

import math
from collections.abc import Callable

import numpy as np

Map = Callable[[np.ndarray], np.ndarray]

# For the type in which F is evaluated: the residual that is sought, relative to the size of the
# state, and the residual that is accepted if round-off allows no smaller one.
_RESIDUALS = {np.float64: (1e-13, 1e-9), np.float32: (1e-7, 2e-5)}
_CONTRACTS = 0.5  # Plain iteration goes on while it cuts every residual by this factor.
_NEWTON_STEPS, _HALVINGS = 60, 12  # These are enough for a cubic f from u = 1e5.
_DIRECTIONS = 80  # The linear solve of a Newton step has at most so many search directions.
_INEXACT = 1e-3  # It ends once it has cut the residual by this factor.
_FLOW_ERROR = 1e-8  # The relative error of a substep at the worst point, for 1e-6 in a flow.
_SUBSTEPS = 2000


def _norms(v: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("si,si->s", v, v))


def _newton_step(J: Map, r: np.ndarray) -> np.ndarray:
    """Solve J d = r for each row, by the generalised conjugate residual method.

    SciPy's solvers would take all samples for one system, in which the hardest holds up the rest.
    """
    d, goal, r = np.zeros_like(r), _INEXACT * _norms(r), r.copy()
    directions: list[tuple[np.ndarray, np.ndarray]] = []
    while len(directions) < min(_DIRECTIONS, r.shape[1]) and (_norms(r) > goal).any():
        p = r / (_norms(r)[:, None] + 1e-300)
        image = J(p)
        for earlier, its_image in directions:
            overlap = np.einsum("si,si->s", image, its_image)[:, None]
            p, image = p - overlap * earlier, image - overlap * its_image
        size = np.where(_norms(r) > goal, _norms(image), np.inf)[:, None] + 1e-300
        directions.append((p := p / size, image := image / size))
        length = np.einsum("si,si->s", r, image)[:, None]
        d, r = d + length * p, r - length * image
    return np.nan_to_num(d)


def _newton(G: Map, v: np.ndarray, size: Map, dtype: type) -> np.ndarray | None:
    """Apply Newton's method, with differences for G'. Halve a step until the residual falls."""
    (sought, enough), delta = _RESIDUALS[dtype], math.sqrt(np.finfo(dtype).eps)  # type: ignore[index]
    r = G(v) - v
    busy = _norms(r) > sought * size(v)
    for _ in range(_NEWTON_STEPS):
        h = delta * np.where(size(v) > 0, size(v), _norms(r) + 1e-200)[:, None]
        d = _newton_step(lambda p: p - (G(v + h * p) - v - r) / h, r * busy[:, None])  # noqa: B023
        waiting = busy.copy()
        for _ in range(_HALVINGS):
            tried = v + d * waiting[:, None]
            left = G(tried) - tried
            gains = waiting & (_norms(left) < _norms(r))
            v, r = np.where(gains[:, None], tried, v), np.where(gains[:, None], left, r)
            waiting, d = waiting & ~gains, d / 2
            if (_norms(r) <= enough * size(v))[waiting].all():
                break
        busy &= ~waiting & (_norms(r) > sought * size(v))
        if not busy.any():
            break
    return v if (_norms(r) <= enough * size(v)).all() else None


def fixed_point(G: Map, guess: np.ndarray, dtype: type) -> np.ndarray | None:
    """Solve G(v) = v, by plain iteration if that is quick, and otherwise by Newton's method."""

    def flat(v: np.ndarray) -> np.ndarray:
        return np.reshape(G(v.reshape(guess.shape).copy()), v.shape)

    def size(v: np.ndarray) -> np.ndarray:
        return np.maximum(_norms(v), 1e-3 * _norms(first))  # the solution itself may be 0

    v = first = guess.reshape(len(guess), -1)
    before = np.full(len(v), np.inf)
    sought, enough = _RESIDUALS[dtype]  # type: ignore[index]
    while True:
        after = flat(v)
        residual = _norms(after - v)
        slow = ~(residual < _CONTRACTS * before) | ~np.isfinite(residual)
        done = residual <= np.where(slow, enough, sought) * size(v)
        if done.all():
            return after.reshape(guess.shape)
        if (slow & ~done).any():
            found = _newton(flat, first, size, dtype)
            return None if found is None else found.reshape(guess.shape)
        v, before = after, residual


def flow(
    f: Callable[[np.ndarray, float], np.ndarray], u: np.ndarray, span: float
) -> np.ndarray | None:
    """Solve u' = f(u, s) up to s = span, by Dormand and Prince's adaptive method of order 8."""
    from scipy.integrate import DOP853  # slow to import

    if not np.isfinite(f(u, 0.0)).all():
        return None
    tolerance = max(_FLOW_ERROR / math.sqrt(u.size), 1e-13)  # its error is a root mean square
    solver = DOP853(
        lambda s, v: f(v.reshape(u.shape), s).ravel(),
        0.0,
        u.ravel(),
        span,
        first_step=span,
        rtol=tolerance,
        atol=tolerance * min(np.abs(u).max() or 1.0, 1.0),
    )
    for _ in range(_SUBSTEPS):
        solver.step()
        if solver.status != "running":
            break
    return solver.y.reshape(u.shape) if solver.status == "finished" else None
