"""Tell the library's refusals of bad input from its own faults, which need a traceback."""

from __future__ import annotations

import dis
import re
from typing import Any


def is_refusal(error: BaseException) -> bool:
    """Whether a `raise` of the library's began it, and not an operation that failed."""
    last: Any = error.__traceback__
    while last.tb_next:
        last = last.tb_next
    ours = last.tb_frame.f_globals.get("__name__", "").startswith("spdelib.")
    return ours and dis.opname[last.tb_frame.f_code.co_code[last.tb_lasti]] == "RAISE_VARARGS"


def in_a_cell(traceback: list[str]) -> str:
    """A kernel's traceback as plain lines, if an operation failed inside the library; else ""."""
    text = re.sub(r"\x1b\[[\d;]*m", "", "\n".join(traceback))
    inside = re.search(r"^File .*\bspdelib[/\\]\w+[/\\][\w/\\]+\.py", text, re.M)
    marked = re.findall(r"^-*> *\d+ +(.*)", text, re.M)
    return f"\n{text}" if inside and marked and not marked[-1].startswith("raise") else ""
