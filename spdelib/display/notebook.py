"""What a notebook uses to read its parameters and to show its tables, figures and verdicts."""

from __future__ import annotations

import base64
import html
import io
import json
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import joblib
from IPython.display import display
from matplotlib.figure import Figure
from PIL import Image

from .._analysis.convergence import PrecisionWarning
from .._engine import ensemble
from . import parameters
from .tables import _NO_MATHS, Row, Table

OUTPUT = "SPDELIB_OUTPUT"  # names the folder in which `spdelib reproduce` collects the files
SCHEDULER = "SPDELIB_SCHEDULER"  # the address of a Dask scheduler
PAPER, OURS, YOURS = "the paper", "ours", "yours"  # whose a claim is, if not another author's


def png(figure: Figure, dpi: int = 100) -> bytes:
    """A figure as a PNG file that holds no date or version."""
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=dpi, metadata={"Software": None})
    return file.getvalue()


def _small(picture: bytes) -> bytes:
    """A PNG file in 256 colours, which keeps a stored notebook small."""
    file = io.BytesIO()
    with Image.open(io.BytesIO(picture)) as image:
        few = image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=0)
    few.save(file, "png", optimize=True)
    return file.getvalue()


def _warn_plainly(message: Any, category: type, *_: Any) -> None:
    """Show a warning without the path of the file that raised it."""
    print(f"{category.__name__}: {message}", file=sys.stderr)


class Run:
    """One run of a notebook. It writes files only under `spdelib reproduce`.

    `Run(globals())` checks the notebook's parameters, and rebinds text such as "2^-6" as numbers.
    They can also be given by keyword. Either way they become attributes: `run.tau`.
    """

    def __init__(self, namespace: dict[str, Any] | None = None, /, **given: Any) -> None:
        plain = (str, int, float, list, tuple, type(None))
        found = {
            name: value
            for name, value in (namespace or {}).items()
            if name[0] != "_" and parameters.known(name) and isinstance(value, plain)
        }
        self.parameters = parameters.read(found | given)
        if namespace is not None:
            namespace.update({name: self.parameters[name] for name in found})
        self.claims: dict[str, dict[str, Any]] = {}
        self.folder = Path(os.environ[OUTPUT]) if OUTPUT in os.environ else None
        warnings.showwarning = _warn_plainly  # type: ignore[assignment]
        warnings.simplefilter("always", PrecisionWarning)
        if address := os.environ.get(SCHEDULER):
            from distributed import Client

            self.client = Client(address)
            joblib.parallel_config(backend="dask")

    def __getattr__(self, name: str) -> Any:
        try:
            return self.__dict__["parameters"][name]
        except KeyError:
            raise AttributeError(f"{name} was not given to Run") from None

    @property
    def sampling(self) -> dict[str, Any]:
        """The keywords that every simulation of the notebook shares."""
        return {name: self.parameters[name] for name in ("samples", "seed", "precision")}

    def _save(self, name: str, content: str | bytes) -> None:
        if self.folder:
            (self.folder / name).write_bytes(
                content.encode() if isinstance(content, str) else content
            )

    def table(self, name: str, rows: Sequence[Row], caption: str) -> None:
        """Show a table, and save it as CSV and LaTeX."""
        table = Table(rows, caption)
        display(table)
        self._save(f"{name}.csv", table.csv())
        self._save(f"{name}.tex", table.latex())

    def figure(self, name: str, figure: Figure, description: str) -> None:
        """Show a figure with `description` as its caption, and save it as PNG and PDF."""
        if pyplot := sys.modules.get("matplotlib.pyplot"):
            pyplot.close(figure)  # or it would be shown again when the cell ends
        picture = base64.b64encode(_small(png(figure))).decode()
        data = {"image/png": picture, "text/plain": description}
        display(data, raw=True, metadata={"image/png": {"alt": description}})
        caption = f'<p class="caption"><em class="{_NO_MATHS}">{html.escape(description)}</em></p>'
        display({"text/html": caption, "text/plain": description}, raw=True)
        if self.folder:
            self._save(f"{name}.png", png(figure, 150))
            figure.savefig(self.folder / f"{name}.pdf", metadata={"CreationDate": None})

    def claim(
        self, item: str, paper: str, here: str, verdict: str, figure: str = "", *, whose: str = ""
    ) -> None:
        """Note a claim for the closing table. The report shows the named figure beside it.

        `paper` is what the claim states, and `whose` says who states it, such as "the paper".
        """
        printed = paper if not whose or whose.startswith(PAPER) else "not in the paper"
        row = {"claim": item, "whose": whose, "stated": paper, "paper": printed, "here": here}
        self.claims[item] = {**row, "verdict": verdict, "figure": figure}

    def verdict(self) -> None:
        """Show the claims, and save them with the cost of the run."""
        attributed = any(claim.get("whose") for claim in self.claims.values())
        hidden = ("figure", "paper") if attributed else ("figure", "whose", "stated")
        rows = [{k: v for k, v in c.items() if k not in hidden} for c in self.claims.values()]
        self.table("verdict", rows, "Verdicts, computed from this run.")
        summary = {"claims": list(self.claims.values()), "seconds": ensemble.seconds}
        self._save("summary.json", json.dumps(summary))
