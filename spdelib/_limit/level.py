"""The levels of `ergodic_limit`, which allow for the modes beyond n and subtract a control."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._discrete.level import Level
from .._equation.field import Field


@dataclass(frozen=True)
class LimitLevel(Level):
    tail: float = 0.0  #: added to r^2 in formulas for phi: the energy of the modes left out
    missing: Any = None  #: the spread of those modes, over which f and phi are then averaged
    control: Any = None  #: a function of the state and its drift, which is subtracted from phi

    @cached_property
    def field(self) -> Field:
        return replace(super().field, missing=self.missing, tail=self.tail)

    @property
    def _amends(self) -> bool:  # type: ignore[override]
        return self.control is not None

    def _recorded(self, values: np.ndarray, chain: Any) -> np.ndarray:
        return values - self.control(chain) if self.control else values

    @property
    def _key(self) -> dict[str, Any]:
        return {
            "missing": self.missing and self.missing.key,
            "control": self.control and self.control.key,
        }
