"""Show how far a long computation has come, but only to someone who is watching."""

import os
import sys
import time
import warnings
from pathlib import Path
from typing import Any

DELAY = 3.0  # Nothing is shown before so many seconds have passed.
STATUS = "SPDELIB_STATUS"  # It names a file from which `spdelib reproduce` reads the progress.


def in_live_notebook() -> bool:
    """Tell whether a person runs this cell. JupyterLab allows input; papermill and nbval do not."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    kernel = getattr(shell, "kernel", None)
    return bool(kernel and kernel.get_parent().get("content", {}).get("allow_stdin"))


class Progress:
    """A progress bar with an estimate of the time left.

    If `wanted` is None, the bar shows only in a terminal or a live notebook.
    """

    def __init__(self, total: int, wanted: bool | None) -> None:
        if wanted is None:
            wanted = in_live_notebook() or bool(sys.stderr and sys.stderr.isatty())
        self.wanted, self.total, self.done, self.resumed = wanted, total, 0, 0
        self.status = os.environ.get(STATUS)
        self.began = time.monotonic()
        self.bar: Any = None

    def update(self, amount: int, resumed: bool = False) -> None:
        """Count so much more work as done. Work `resumed` from a checkpoint is not in the rate."""
        self.done += amount
        self.resumed += amount * resumed
        elapsed = time.monotonic() - self.began
        if elapsed < DELAY or self.done == self.resumed or not (self.wanted or self.status):
            return
        with warnings.catch_warnings(action="ignore"):
            from tqdm.auto import tqdm
        left = elapsed * (self.total - self.done) / (self.done - self.resumed)
        text = f"{tqdm.format_interval(left)} left"
        if self.status:
            Path(self.status).write_text(
                f"{self.done / self.total:.0%} of this computation, {text}"
            )
        if self.wanted:
            if self.bar is None:
                layout = "{percentage:3.0f}%|{bar}| {desc}"
                self.bar = tqdm(total=self.total, bar_format=layout, leave=False)
            self.bar.set_description_str(text, refresh=False)
            self.bar.update(self.done - self.bar.n)

    def close(self) -> None:
        """Remove the bar, and empty the status file."""
        if self.bar is not None:
            self.bar.close()
        if self.status:
            Path(self.status).write_text("")
