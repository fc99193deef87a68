"""Carry a block of samples on for a while, on the NumPy path or the compiled one."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterator

import numpy as np

from .._discrete.blow_up import BlowUpError as BlowUpError
from .._discrete.blow_up import Culprit, Mismatch
from .._discrete.job import Job
from .._reading.fast_numpy import one_thread
from . import choice
from .block import DRAW as DRAW
from .block import FLUSH as FLUSH
from .block import Block as Block
from .block import State as State
from .coupling import Sum as Sum
from .storage.spot_checks import Witness

_WITNESSED = 0.2  # seconds: the shortest slice that repays a witness


def _kind(job: Job) -> type[Block]:
    if job.engine == "numpy" or choice.obstacle():  # a worker may lack what its parent has
        return Block
    from .compiled.block import CompiledBlock

    return CompiledBlock


def _retrace(job: Job, index: int, state: State | None, failed: int) -> None:
    """Take the steps to a blow-up again, with NumPy and with f and g watched, to name its cause."""
    block = Block(job, index, Culprit())
    if state is not None:
        block.restore(state)
    try:
        block.run(0)
        while block.step < failed:
            block.run(0)
    except BlowUpError as error:
        raise error from None


@contextlib.contextmanager
def _explained(block: Block, state: State | None) -> Iterator[None]:
    """Give a cause to a blow-up of this block, which ran on from `state`."""
    try:
        yield
    except BlowUpError:
        _retrace(block.job, block.index, state, block._failed)
        if type(block) is not Block:  # its round-off alone has left the domain of a function
            raise Mismatch from None
        raise


def advance(
    job: Job, index: int, state: State | None, seconds: float, witnessed: bool = False
) -> State:
    """Carry block `index` on from `state` for about `seconds`. Pausing changes no number.

    A block on which the compiled path goes astray starts again, and stays on the NumPy path.
    """
    began, before = time.monotonic(), state or {}
    if witnessed and seconds:
        seconds = max(seconds, _WITNESSED)
    try:
        with one_thread():
            block = Block(job, index) if "astray" in before else _kind(job)(job, index)
            if "step" in before:
                block.restore(before)
            block.witness = Witness() if witnessed else None
            with _explained(block, before if "step" in before else None):
                block.run(seconds)
            after = block.save() | (block.witness.statement(job, before) if block.witness else {})
    except Mismatch:
        lost = np.array(time.monotonic() - began + before.get("seconds", 0))
        return advance(job, index, {"astray": np.array(True), "seconds": lost}, seconds, witnessed)
    spent = time.monotonic() - began
    after["seconds"] = np.array(spent + before.get("seconds", 0))
    after["compiled"] = np.array(before.get("compiled", 0.0))
    if type(block) is not Block:
        after["compiled"] += spent
    if "astray" in before:
        after["astray"] = before["astray"]
    return after
