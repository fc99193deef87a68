"""Times that are multiples of the step, for a notebook whose step is a parameter."""

from __future__ import annotations

import math

import numpy as np


def whole(span: float, tau: float) -> float:
    """Return the smallest multiple of tau that is at least `span`."""
    return math.ceil(span / tau) * tau


def plot_times(tau: float, T: float, count: int = 60) -> list[float]:
    """Return at most `count` multiples of tau up to T, spread evenly on a logarithmic axis."""
    return [tau * k for k in np.unique(np.geomspace(1, round(T / tau), count).round()).tolist()]
