"""Carry a block of samples on for a while, on the NumPy path or the compiled one.

This is the piece of work that a worker is given. If the block blows up, the piece is run again with
f and g inspected, so that the error can name its cause.
"""

import time

import numpy as np

from .._discrete.blow_up import BlowUpError, CompiledMismatch, FailureFinder
from .._discrete.job import Job
from .._reading.fast_numpy import one_thread
from . import choice
from .block import Block
from .storage.spot_checks import SpotChecks, State

_SHORTEST_CHECKED = 0.2  # In fewer seconds than this, spot checks would cost more than the steps.


def _block_class(job: Job) -> type[Block]:
    if choice.backend(job) == "numpy" or choice.obstacle():  # A worker may lack the compiler.
        return Block
    from .compiled.block import CompiledBlock

    return CompiledBlock


def _raise_with_cause(failed: Block, state: State | None) -> None:
    """Rerun a blow-up from `state` with NumPy, to find whether f or g failed first."""
    block = Block(failed.job, failed.index, FailureFinder())
    if state is not None:
        block.restore(state)
    try:
        block.run(0)
        while block.step < failed.failed_step:
            block.run(0)
    except BlowUpError as error:
        raise error from None
    if type(failed) is not Block:  # Only the round-off of the compiled path made it fail.
        raise CompiledMismatch from None


def advance(
    job: Job, index: int, state: State | None, seconds: float, spot_checked: bool = False
) -> State:
    """Carry block `index` on from `state` for about so many seconds. A pause changes no number.

    If the compiled path departs from NumPy, the block starts again and stays on the NumPy path. Its
    state then has the entry "astray".
    """
    began, before = time.monotonic(), state or {}
    if spot_checked and seconds:
        seconds = max(seconds, _SHORTEST_CHECKED)
    try:
        with one_thread():
            block = (Block if "astray" in before else _block_class(job))(job, index)
            if "step" in before:
                block.restore(before)
            block.view.spot_checks = checks = SpotChecks() if spot_checked else None
            try:
                block.run(seconds)
            except BlowUpError:
                _raise_with_cause(block, before if "step" in before else None)
                raise
            after = block.save() | (checks.summary(job, before) if checks else {})
    except CompiledMismatch:
        lost = np.array(time.monotonic() - began + before.get("seconds", 0))
        afresh = {"astray": np.array(True), "seconds": lost}
        return advance(job, index, afresh, seconds, spot_checked)
    spent = time.monotonic() - began
    after["seconds"] = np.array(spent + before.get("seconds", 0))
    after["compiled"] = np.array(before.get("compiled", 0.0) + spent * (type(block) is not Block))
    if "astray" in before:
        after["astray"] = before["astray"]
    return after
