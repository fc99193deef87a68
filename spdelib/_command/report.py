"""HTML for those who only read: a page for each notebook and an index of claims.

The pages need no network and no script.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from html import escape
from itertools import pairwise
from pathlib import Path
from typing import Any
from urllib.parse import quote

from .._engine.storage import files
from . import claim_lists, declarations, front_page, markup, pages, records

Record = markup.Record
_CHAPTER_LINK = re.compile(r'<a (?:data-)?href="(\d\d[a-z]?_\w+)\.html')
_NAVIGATION = '<nav class="chapters"><a href="index.html">All claims</a></nav>'


def _first_figure(notebook: Any) -> str:
    """A notebook's first picture, with its caption if the next output is one."""
    outputs: list[dict[str, str]] = [
        out.get("data", {}) for cell in notebook.cells for out in cell.get("outputs", ())
    ]
    for data, following in pairwise([*outputs, {}]):
        if "image/png" in data:
            picture = (
                f'<img alt="{escape(data.get("text/plain", ""))}" '
                f'src="data:image/png;base64,{escape(data["image/png"].strip())}">'
            )
            html = following.get("text/html", "")
            caption = html if html.startswith('<p class="caption"') else ""
            return f"<figure>{picture}{caption}</figure>"
    return ""


def _brief(notebook: Any, record: Record) -> str:
    """The first figure and the verdicts, to stand under the title."""
    items = []
    for claim in claim_lists.of(record["notebook"], record):
        whose = f" ({claim.whose})" if claim.whose else ""
        items.append(f"<li><span>{escape(claim.name + whose)}</span> {markup.badge(claim.verdict)}")
    return f'<section class="brief">{_first_figure(notebook)}<ul>{"".join(items)}</ul></section>'


def title(notebook: Any) -> str:
    """The first heading of a notebook."""
    prose = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    return next(iter(re.findall(r"^# (.*)", prose, re.MULTILINE)), "")


def page(notebook: Any, record: Record, folder: Path | None = None) -> str:
    """An executed notebook as one file. Pictures that its prose names come from `folder`."""
    meanings = {name: p.meaning for name, p in declarations.declared(notebook).items()}
    injected = {"injected-parameters", "derived-parameters"}
    cells = [
        cell
        for cell in notebook.cells
        if cell.get("outputs") or not injected & {*cell.metadata.get("tags", ())}
    ]
    head, end, body = pages.cells({**notebook, "cells": cells}, folder).partition("</h1>")
    top = _brief(notebook, record) * bool(record["claims"])
    top += markup.parameters(record, meanings) * bool(record["parameters"])
    parts = [head, end, top, body] if end else [top, head]
    return markup.document(
        record["title"], "\n".join([_NAVIGATION, *parts, markup.provenance(record), _NAVIGATION])
    )


def link(output: Path) -> None:
    """Write the index of a folder, and point each page to those before and after it."""
    found = records.load_all(output)
    files.write(output / "index.html", index(found))
    names = [name for name in found if (output / f"{name}.html").exists()]

    def anchor(name: str, rel: str, form: str) -> str:
        label = form.format(markup.short_title(found[name]))
        return f'<a rel="{rel}" href="{quote(name)}.html">{label}</a>'

    def if_there(match: re.Match[str]) -> str:
        """A link to a chapter that was not run waits as plain text, until it is."""
        return f'<a {"href" if match[1] in names else "data-href"}="{match[1]}.html'

    for k, name in enumerate(names):
        before = "".join(anchor(other, "prev", "← {}") for other in names[:k][-1:])
        after = "".join(anchor(other, "next", "{} →") for other in names[k + 1 : k + 2])
        old = (output / f"{name}.html").read_text("utf-8")
        bar = _NAVIGATION.replace("<a ", f"{before}<a ").replace("</nav>", f"{after}</nav>")
        new = _CHAPTER_LINK.sub(
            if_there, bar.join(re.split(r'<nav class="chapters">.*?</nav>', old))
        )
        if new != old:
            files.write(output / f"{name}.html", new)


def index(records: Mapping[str, Record]) -> str:
    """The outcome in a paragraph, a key to the verdicts, then every claim, the paper's first."""
    return front_page.page(records)
