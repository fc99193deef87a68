"""The `spdelib` command, which runs notebooks and writes their results as an HTML report.

Start at `cli`, then read `catalogue` and `runner`.

- `cli` parses the command line and turns errors into exit statuses.
- `catalogue` finds the notebooks, reads their parameters and decides what to run.
- `runner` is `spdelib reproduce`: it runs the notebooks into an output folder.
- `stored` is `spdelib copy` and `spdelib refresh`.
- `execution` executes one notebook on a Jupyter kernel.
- `records` reads and writes the JSON record of a run.
- `origin` finds the git commit of spdelib, for that record.
- `report` writes the page of each notebook, and links the pages to each other.
- `front_page` builds index.html, which summarises and lists all claims.
- `pages` has the HTML building blocks of both kinds of page.

`is_refusal` is defined here because both `cli` and `catalogue` need it, and `cli` must load
without NumPy.
"""

import dis
from typing import Any


def is_refusal(error: BaseException) -> bool:
    """Return whether a caught error comes from a `raise` statement in spdelib.

    Such an error is deliberate, and its message is enough for the user. Any other error, such as
    a failed operation, is taken for a bug, which needs a traceback.
    """
    last: Any = error.__traceback__
    while last.tb_next:
        last = last.tb_next
    in_spdelib = last.tb_frame.f_globals.get("__name__", "").startswith("spdelib.")
    return in_spdelib and dis.opname[last.tb_frame.f_code.co_code[last.tb_lasti]] == "RAISE_VARARGS"
