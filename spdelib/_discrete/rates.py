"""The operator whose stochastic convolution a user's coefficients stand for."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._equation.schemes import Scheme, has_advance
from .level import built_in
from .trial import Trial

EXACT = 1e-12  # two factors of at most 1 that differ by less are the same but for round-off


def _no_drift(y: Any) -> float:
    return 0.0


def rates(scheme: Scheme, lam: np.ndarray, tau: float) -> np.ndarray | None:
    """The rates in the convolution that a scheme's z stands for, unless they are lam.

    They are its own if it is exact for some other operator: two steps then fade as one double step.
    """
    if built_in(scheme) or has_advance(scheme):
        return None
    with np.errstate(all="ignore"):
        once, twice = (Trial(scheme, lam, h).step(1, _no_drift, 0)[..., 0] for h in (tau, 2 * tau))
        if np.allclose(once, np.exp(-lam * tau), 0, EXACT):
            return None
        if (once < 0).any() or not np.allclose(once**2, twice, 0, EXACT):
            return None
    return -np.log(np.maximum(once, np.finfo(float).tiny)) / tau
