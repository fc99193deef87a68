"""Invariant measures of parabolic SPDEs by spectral Galerkin methods.

Names load on first use, so that the command line starts without NumPy.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import exact as exact
    from .averages import expectation as expectation
    from .averages import running_average as running_average
    from .averages import time_average as time_average
    from .convergence import PrecisionWarning as PrecisionWarning
    from .convergence import fit_order as fit_order
    from .convergence import spatial_errors as spatial_errors
    from .convergence import temporal_errors as temporal_errors
    from .estimate import Estimate as Estimate
    from .multilevel import Limit as Limit
    from .multilevel import ergodic_limit as ergodic_limit
    from .paths import Paths as Paths
    from .paths import simulate as simulate
    from .pilot import LimitError as LimitError
    from .problem import Problem as Problem
    from .schemes import SCHEMES as SCHEMES
    from .schemes import Scheme as Scheme
    from .solver import BlowUpError as BlowUpError

__version__ = "0.1.0"

_HOMES = {
    "averages": ["expectation", "running_average", "time_average"],
    "convergence": ["PrecisionWarning", "fit_order", "spatial_errors", "temporal_errors"],
    "estimate": ["Estimate"],
    "exact": ["exact"],
    "multilevel": ["Limit", "ergodic_limit"],
    "paths": ["Paths", "simulate"],
    "pilot": ["LimitError"],
    "problem": ["Problem"],
    "schemes": ["SCHEMES", "Scheme"],
    "solver": ["BlowUpError"],
}
__all__ = sorted(name for names in _HOMES.values() for name in names)


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            module = importlib.import_module(f"{__name__}.{home}")
            return module if name == home else getattr(module, name)
    raise AttributeError(f"module 'spdelib' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
