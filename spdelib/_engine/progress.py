"""Show how far a long computation has come, but only to someone who is watching."""

import contextlib
import os
import sys
import threading
import time
from collections.abc import Callable
from contextvars import copy_context
from pathlib import Path
from typing import Any

DELAY = 3.0  # Nothing is shown before so many seconds have passed.
STATUS = "SPDELIB_STATUS"  # It names a file from which `spdelib reproduce` reads the progress.


def in_live_notebook() -> bool:
    """Tell whether a person runs this cell. JupyterLab allows input; papermill and nbval do not."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    kernel = getattr(shell, "kernel", None)
    return bool(kernel and kernel.get_parent().get("content", {}).get("allow_stdin"))


def clock(seconds: float) -> str:
    """Write a span of time as minutes and seconds."""
    return "{}:{:02}".format(*divmod(round(seconds), 60))


class StatusLine:
    """A line of text that a thread renews every second, and that leaves nothing when it is closed.

    `text` is given the seconds that have passed. If `wanted` is None, the line shows only in a
    terminal or a live notebook. While one line is open, those of its stages stay hidden.
    """

    _in_use = threading.Lock()

    def __init__(self, text: Callable[[float], str], wanted: bool | None) -> None:
        self.notebook, self.status = in_live_notebook(), os.environ.get(STATUS)
        if wanted is None:
            wanted = self.notebook or bool(sys.stderr and sys.stderr.isatty())
        self.text, self.wanted, self.began = text, wanted, time.monotonic()
        self._closed, self._width = threading.Event(), 0
        self._display: Any = None
        self._thread = None
        if (wanted or self.status) and self._in_use.acquire(blocking=False):
            # With the caller's context, a notebook shows the line under the caller's cell.
            self._thread = threading.Thread(target=copy_context().run, args=[self._renew])
            self._thread.daemon = True
            self._thread.start()

    def _renew(self) -> None:
        if DELAY and self._closed.wait(DELAY):
            return
        self._show(self.text(time.monotonic() - self.began))
        while not self._closed.wait(1):
            self._show(self.text(time.monotonic() - self.began))
        self._show("")

    def _show(self, text: str) -> None:
        if self.status:
            with contextlib.suppress(OSError):  # The run itself will report a full disk.
                Path(self.status).write_text(text)
        if self.wanted and self.notebook:  # A widget would leave an error in the saved notebook.
            from IPython.display import display

            shown = {"text/plain": text}
            if self._display:
                self._display.update(shown if text else {}, raw=True)
            else:
                self._display = display(shown, raw=True, display_id=True)
        elif self.wanted:
            print(f"\r{text:{self._width}}\r", end="", file=sys.stderr, flush=True)
            self._width = len(text)

    def close(self) -> None:
        if self._thread and not self._closed.is_set():
            self._closed.set()
            self._in_use.release()
            self._thread.join()


class Progress(StatusLine):
    """Shows the part of a known amount of work that is done, and estimates the time left."""

    def __init__(self, total: int, wanted: bool | None) -> None:
        self.total, self.done, self.resumed, self._end = total, 0, 0, 0.0
        super().__init__(self._text, wanted)

    def update(self, amount: int, resumed: bool = False) -> None:
        """Count so much more work as done. Work `resumed` from a checkpoint is not in the rate."""
        self.done += amount
        self.resumed += amount * resumed
        if self.done > self.resumed:
            elapsed = time.monotonic() - self.began
            self._end = elapsed * (self.total - self.resumed) / (self.done - self.resumed)

    def _text(self, elapsed: float) -> str:
        left = f", about {clock(self._end - elapsed)} left" if self._end > elapsed else ""
        return f"{self.done / self.total:.0%} of this computation{left}"
