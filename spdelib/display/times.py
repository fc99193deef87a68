"""Times that are multiples of the step, for a notebook whose step is a parameter."""

from __future__ import annotations

import math

import numpy as np

from .._reading.inputs import as_decimal


def whole(span: float, tau: float) -> float:
    """Return the smallest multiple of tau that is at least `span`."""
    return as_decimal(math.ceil(as_decimal(span / tau)) * tau)


def plot_times(tau: float, T: float, count: int = 60) -> list[float]:
    """Return at most `count` multiples of tau up to T, spread evenly on a logarithmic axis."""
    steps = np.unique(np.geomspace(1, round(T / tau), count).round())
    return [as_decimal(tau * k) for k in steps.tolist()]
