"""Write the HTML report: a page for each notebook, and index.html, which lists all claims.

The report is for people who read the results without running anything. Its pages need no network
and no script. The content of index.html is built in `front_page`.
"""

import copy
import re
from html import escape
from itertools import pairwise
from pathlib import Path
from typing import Any
from urllib.parse import quote

from .._engine.storage import files
from . import catalogue, pages, records
from .front_page import changed_parameters, claims_of, evidence
from .front_page import index as index
from .records import Record

_CHAPTER_LINK = re.compile(r'<a (?:data-)?href="(\d\d[a-z]?_\w+)\.html')
#: The navigation bar, with places for the links to the previous and the next page.
_NAVIGATION = '<nav class="chapters">{}<a href="index.html">All claims</a>{}</nav>'


def _first_figure(notebook: Any) -> str:
    """Return a notebook's first PNG output as HTML, with the next output if that is a caption."""
    outputs: list[dict[str, str]] = [
        output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", ())
    ]
    for data, following in pairwise([*outputs, {}]):
        if "image/png" in data:
            alt, png = escape(data.get("text/plain", "")), escape(data["image/png"].strip())
            html = following.get("text/html", "")
            caption = html if html.startswith('<p class="caption"') else ""
            caption = re.sub(r' id="[^"]*"', "", caption, count=1)  # The original keeps the id.
            return f'<figure><img alt="{alt}" src="data:image/png;base64,{png}">{caption}</figure>'
    return ""


def _summary(notebook: Any, record: Record) -> str:
    """Return the section under the title of a page, with the first figure and the verdicts."""
    items = []
    for claim in claims_of(record["notebook"], record):
        whose = f" ({claim.whose})" if claim.whose else ""
        name = f"<span>{escape(claim.name + whose)} <small>{evidence(claim, record)}</small></span>"
        items.append(f"<li>{name} {pages.badge(claim.verdict)}")
    return f'<section class="brief">{_first_figure(notebook)}<ul>{"".join(items)}</ul></section>'


def _changes(notebook: Any, record: Record) -> str:
    """Return a notice if a chapter of the book ran with other parameters or other code."""

    def code(cells: list[Any]) -> list[str]:
        added = (catalogue.INJECTED_TAG, catalogue.DERIVED_TAG)
        own = [c for c in cells if c.cell_type == "code" and not catalogue.has_tag(c, *added)]
        return [cell.source.strip() for cell in own]

    sentences = changed_parameters(record["notebook"], record)
    source = catalogue.shipped().get(record["notebook"])
    if source and code(notebook.cells) != code(catalogue.read(source).cells):
        sentences.append("The code of this notebook differs from that of the book's chapter.")
    advice = "The prose describes the chapter as it comes; where they differ, trust the outputs."
    return f'<p class="changed">{" ".join(sentences)} {advice}</p>' if sentences else ""


def title(notebook: Any) -> str:
    """Return the first top-level heading of a notebook, or "" if it has none."""
    prose = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    return next(iter(re.findall(r"^# (.*)", prose, re.MULTILINE)), "")


def page(notebook: Any, record: Record, folder: Path | None = None) -> str:
    """Return an executed notebook as one HTML document.

    Images that its Markdown refers to are read from `folder`. The cells that the run added to set
    the parameters are left out, unless they have outputs.
    """
    meanings = {name: p.meaning for name, p in catalogue.parameters_of(notebook).items()}
    added = (catalogue.INJECTED_TAG, catalogue.DERIVED_TAG)
    pages.link_csv_files(notebook := copy.deepcopy(notebook), record)
    cells = [c for c in notebook.cells if c.get("outputs") or not catalogue.has_tag(c, *added)]
    head, title_end, body = pages.cells({**notebook, "cells": cells}, folder).partition("</h1>")
    summary = _changes(notebook, record) + (_summary(notebook, record) if record["claims"] else "")
    summary += pages.parameter_table(record, meanings)
    parts = [head, title_end, summary, body] if title_end else [summary, head]
    bar = _NAVIGATION.format("", "")
    return pages.document(record["title"], "\n".join([bar, *parts, pages.provenance(record), bar]))


def link(output: Path) -> None:
    """Write the index of an output folder, and link each page to the previous and the next."""
    runs = records.load_all(output)
    files.write(output / "index.html", index(runs))
    names = [name for name in runs if (output / f"{name}.html").exists()]

    def anchor(name: str, rel: str, template: str) -> str:
        label = template.format(pages.short_title(runs[name]))
        return f'<a rel="{rel}" href="{quote(name)}.html">{label}</a>'

    def enable_if_present(match: re.Match[str]) -> str:
        """Enable a link to a chapter that is in the folder. With `data-href` it is plain text."""
        return f'<a {"href" if match[1] in names else "data-href"}="{match[1]}.html'

    for k, name in enumerate(names):
        before = anchor(names[k - 1], "prev", "← {}") if k else ""
        after = anchor(names[k + 1], "next", "{} →") if k + 1 < len(names) else ""
        old = (output / f"{name}.html").read_text("utf-8")
        pieces = re.split(r'<nav class="chapters">.*?</nav>', old)
        new = _CHAPTER_LINK.sub(enable_if_present, _NAVIGATION.format(before, after).join(pieces))
        if new != old:
            files.write(output / f"{name}.html", new)
