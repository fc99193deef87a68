"""`Run`, with which a notebook reads its parameters and shows tables, figures and verdicts."""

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
from .._engine.storage import checkpoint
from .._reading.refusals import brief_refusals
from . import parameters
from .tables import NO_MATHS, Row, Table

#: This environment variable names the folder in which `spdelib reproduce` collects the files.
OUTPUT = "SPDELIB_OUTPUT"
#: This environment variable holds the address of a Dask scheduler.
SCHEDULER = "SPDELIB_SCHEDULER"
#: These say who makes a claim: the paper, this book or its reader. Other authors are named.
PAPER, OURS, YOURS = "the paper", "ours", "yours"


def png(figure: Figure, dpi: int = 100) -> bytes:
    """Return a figure as the bytes of a PNG file that holds no date or version."""
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=dpi, metadata={"Software": None})
    return file.getvalue()


def _reduce_colours(picture: bytes) -> bytes:
    """Return a PNG file reduced to 256 colours, which keeps a stored notebook small."""
    file = io.BytesIO()
    with Image.open(io.BytesIO(picture)) as image:
        reduced = image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=0)
    reduced.save(file, "png", optimize=True)
    return file.getvalue()


def _show_warning(message: Any, category: type, *_: Any) -> None:
    """Show a warning without the path of the file that raised it."""
    print(f"{category.__name__}: {message}", file=sys.stderr)


class Run:
    """One run of a notebook: its parameters, and the tables, figures and claims that it shows.

    `Run(globals())` checks the notebook's parameters, and replaces text such as "2^-6" by its
    number in the notebook's variables. Parameters can also be given by keyword. Either way they
    become attributes, such as `run.tau`.

    Files are written only under `spdelib reproduce`.
    """

    @brief_refusals
    def __init__(self, namespace: dict[str, Any] | None = None, /, **given: Any) -> None:
        plain_types = (str, int, float, list, tuple, type(None))
        variables = {
            name: value
            for name, value in (namespace or {}).items()
            if name[0] != "_" and parameters.known(name) and isinstance(value, plain_types)
        }
        self.parameters = parameters.read(variables | given)
        if namespace is not None:
            namespace.update({name: self.parameters[name] for name in variables})
        self.claims: dict[str, dict[str, Any]] = {}
        self._anchors: set[str] = set()  # the ids of the tables and figures that have been shown
        self.folder = Path(os.environ[OUTPUT]) if OUTPUT in os.environ else None
        warnings.showwarning = _show_warning  # type: ignore[assignment]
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
        """The keywords `samples`, `seed` and `precision`, which the simulations share."""
        return {name: self.parameters[name] for name in ("samples", "seed", "precision")}

    def _save(self, name: str, content: str | bytes) -> None:
        """Write a file into the output folder, if this run has such a folder."""
        if self.folder:
            (self.folder / name).write_bytes(
                content.encode() if isinstance(content, str) else content
            )

    def table(self, name: str, rows: Sequence[Row], caption: str) -> None:
        """Show a table, and save it as CSV and LaTeX."""
        links = {item: self._evidence(claim) for item, claim in self.claims.items()}
        table = Table(rows, caption, f"table-{name}", links)
        self._anchors.add(table.anchor)
        display(table)
        self._save(f"{name}.csv", table.csv())
        self._save(f"{name}.tex", table.latex())

    def figure(self, name: str, figure: Figure, description: str) -> None:
        """Show a figure with `description` as its caption, and save it as PNG and PDF."""
        if pyplot := sys.modules.get("matplotlib.pyplot"):
            pyplot.close(figure)  # Jupyter would show an open figure again when the cell ends
        picture = base64.b64encode(_reduce_colours(png(figure))).decode()
        data = {"image/png": picture, "text/plain": description}
        display(data, raw=True, metadata={"image/png": {"alt": description}})
        self._anchors.add(anchor := f"figure-{name}")
        caption = (  # The margin brings the picture into view when a link leads to its caption.
            f'<p class="caption" id="{html.escape(anchor)}" style="scroll-margin-top:60vh">'
            f'<em class="{NO_MATHS}">{html.escape(description)}</em></p>'
        )
        display({"text/html": caption, "text/plain": description}, raw=True)
        if self.folder:
            self._save(f"{name}.png", png(figure, 150))
            figure.savefig(self.folder / f"{name}.pdf", metadata={"CreationDate": None})

    def _evidence(self, claim: dict[str, Any]) -> str:
        """Return the id of a claim's table, or else of its figure, or "" if neither was shown."""
        anchors = (f"{kind}-{claim.get(kind)}" for kind in ("table", "figure"))
        return next((anchor for anchor in anchors if anchor in self._anchors), "")

    def claim(
        self,
        item: str,
        paper: str,
        here: str,
        verdict: str,
        figure: str = "",
        *,
        whose: str = "",
        table: str = "",
    ) -> None:
        """Record a claim for the table that `verdict` shows.

        `item` names the claim, `paper` is what the claim states, and `here` is what this run found.
        `whose` says who makes the claim, such as "the paper". `figure` and `table` name the claim's
        evidence, to which the verdict and the report link. By default the table is the one that has
        the name of the figure.
        """
        printed = paper if not whose or whose.startswith(PAPER) else "not in the paper"
        row = {"claim": item, "whose": whose, "stated": paper, "paper": printed, "here": here}
        self.claims[item] = {**row, "verdict": verdict, "figure": figure, "table": table or figure}

    def verdict(self) -> None:
        """Show the table of claims and verdicts, and save the claims with the cost of the run."""
        attributed = any(claim.get("whose") for claim in self.claims.values())
        hidden = ["figure", "table", *(["paper"] if attributed else ["whose", "stated"])]
        rows = [{k: v for k, v in c.items() if k not in hidden} for c in self.claims.values()]
        self.table("verdict", rows, "Verdicts, computed from this run.")
        # A repeated call reads this run's own checkpoints, which does not make it a resumed run.
        seconds = ensemble.seconds | {"resumed": sum(checkpoint.inherited_seconds.values())}
        summary = {"claims": list(self.claims.values()), "seconds": seconds}
        self._save("summary.json", json.dumps(summary))
