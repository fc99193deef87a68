"""The arguments that `Level` once took."""

import importlib
from typing import Any


class _LevelCall(type):
    """`Level` once took the limit's tail, missing and control. With them it makes a LimitLevel."""

    def __call__(
        cls,
        problem: Any,
        n: int,
        tau: float,
        scheme: Any,
        projection: str = "galerkin",
        grid: int | None = None,
        tamed: bool = False,
        tail: float = 0.0,
        missing: Any = None,
        control: Any = None,
        **others: Any,
    ) -> Any:
        if tail or missing or control:
            others |= {"tail": tail, "missing": missing, "control": control}
            cls = importlib.import_module("spdelib._limit.level").LimitLevel
        return type.__call__(cls, problem, n, tau, scheme, projection, grid, tamed, **others)


class _ReleasedLevel(metaclass=_LevelCall):
    tail: float = 0.0
    missing: Any = None
    control: Any = None
