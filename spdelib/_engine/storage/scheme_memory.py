"""What a user's step keeps, in itself, `c` or `step.memory`, as arrays for a block's state."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._discrete.chain import Chain
from .dependencies import Reach

Memory = dict[str, np.ndarray]
"""By "PLACE KIND NAME". The place is "self", "c" or "step"; the kind is "number" or "array"."""


def _places(chain: Chain) -> dict[str, dict[str, Any]]:
    memory = chain._stepper.memory if chain._stepper else {}
    return {"self": vars(chain.scheme), "c": chain.c, "step": memory}


def _is_numeric(value: Any) -> bool:
    return isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufc"


def _is_stored(name: Any, value: Any) -> bool:
    return isinstance(name, str) and (_is_numeric(value) or type(value) in (bool, int, float))


def restore(chain: Chain, memory: Memory) -> None:
    if chain._stepper:
        chain._stepper._begun = True
    for label, array in memory.items():
        place, kind, name = label.split(" ", 2)
        held = _places(chain)[place]
        old = held.get(name)
        if isinstance(old, np.ndarray) and (old.shape, old.dtype) == (array.shape, array.dtype):
            old[...] = array  # in place, as something else may be a view of it
        else:
            held[name] = array.item() if kind == "number" else array.copy()[()]


def of(chain: Chain, fresh: Chain) -> Memory | None:
    """What turns a fresh chain's scheme into this one's, or None if arrays cannot do that."""
    memory = {}
    for place, held in _places(chain).items():
        for name, value in held.items():
            if _is_stored(name, value):
                if not np.array_equal(value, _places(fresh)[place].get(name, np.nan)):
                    kind = "array" if _is_numeric(value) else "number"
                    memory[f"{place} {kind} {name}"] = np.array(value)
            elif place == "step":
                return None
    restore(fresh, memory)
    ours, rebuilt = (Reach(one.scheme, one.c).digest for one in (chain, fresh))
    return memory if ours == rebuilt else None
