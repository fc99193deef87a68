"""Save and restore what a user's scheme keeps between steps: in itself, `c` or `step.memory`."""

from typing import Any

import numpy as np

from ..._discrete.chain import Chain
from .dependencies import Dependencies

Memory = dict[str, np.ndarray]
"""Its keys are "PLACE KIND NAME": "self", "c" or "step", then "number" or "array", then a name."""


def _places(chain: Chain) -> dict[str, dict[str, Any]]:
    memory = chain.adapter.step.memory if chain.adapter else {}
    return {"self": vars(chain.scheme), "c": chain.c, "step": memory}


def _is_numeric(value: Any) -> bool:
    return isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufc"


def _is_stored(name: Any, value: Any) -> bool:
    return isinstance(name, str) and (_is_numeric(value) or type(value) in (bool, int, float))


def restore(chain: Chain, memory: Memory) -> None:
    """Put a saved memory back into the scheme of a chain."""
    if chain.adapter:
        chain.adapter.begun = True
    for label, array in memory.items():
        place, kind, name = label.split(" ", 2)
        held = _places(chain)[place]
        old = held.get(name)
        if isinstance(old, np.ndarray) and (old.shape, old.dtype) == (array.shape, array.dtype):
            old[...] = array  # This is in place, as something else may be a view of it.
        else:
            held[name] = array.item() if kind == "number" else array.copy()[()]


def of(chain: Chain, fresh: Chain) -> Memory | None:
    """Return the arrays that turn a fresh chain's scheme into this one's, or None if none do."""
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
    ours, rebuilt = (Dependencies(one.scheme, one.c).digest for one in (chain, fresh))
    return memory if ours == rebuilt else None
