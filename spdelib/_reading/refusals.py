"""Tell a refusal of bad input from a bug, and show a refusal directly under the user's own line.

This module does not import NumPy, because the command line needs it when it starts.
"""

import dis
import functools
import sys
import traceback
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

_P = ParamSpec("_P")
_Result = TypeVar("_Result")


def in_library(frame: Any) -> bool:
    """Return whether a stack frame runs code of one of spdelib's submodules."""
    return bool(frame.f_globals.get("__name__", "").startswith("spdelib."))


def is_refusal(error: BaseException) -> bool:
    """Return whether a caught error comes from a `raise` statement in spdelib.

    Such an error is deliberate, and its message is enough for the user. Any other error, such as
    a failed operation, is taken for a bug, which needs a traceback.
    """
    last: Any = error.__traceback__
    while last.tb_next:
        last = last.tb_next
    instruction = dis.opname[last.tb_frame.f_code.co_code[last.tb_lasti]]
    return in_library(last.tb_frame) and instruction == "RAISE_VARARGS"


def brief_refusals(function: Callable[_P, _Result]) -> Callable[_P, _Result]:
    """Decorate a public function, so that its refusals show none of the library's frames.

    A traceback stays whole if it passes through code of the user's, if the error is not a refusal,
    or if Python runs with ``-X dev``.
    """

    @functools.wraps(function)
    def call(*arguments: _P.args, **keywords: _P.kwargs) -> _Result:
        try:
            return function(*arguments, **keywords)
        except (ValueError, TypeError, OSError) as error:
            frames = (frame for frame, _ in traceback.walk_tb(error.__traceback__))
            # Cached properties and context managers put frames of these two modules between ours.
            others = {f.f_globals.get("__name__") for f in frames if not in_library(f)}
            if is_refusal(error) and others <= {"functools", "contextlib"}:
                if not in_library(sys._getframe(1)) and not sys.flags.dev_mode:
                    error.__traceback__ = None
            raise

    return call


def undecorated(function: Any) -> Any:
    """Return a function without `brief_refusals`, which must not enter a checkpoint's key."""
    return function.__wrapped__ if function.__globals__ is globals() else function
