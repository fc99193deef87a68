"""What the report's index and its chapter pages share."""

from __future__ import annotations

from collections.abc import Mapping
from html import escape
from pathlib import Path
from typing import Any
from urllib.parse import quote

from pygments.formatters import HtmlFormatter

from ..display.tables import text
from ..replication import verdicts
from . import records

Record = Mapping[str, Any]
_TONES = {
    verdicts.YES: "good",
    verdicts.CONFIRMED: "good",
    verdicts.NO: "bad",
    verdicts.REFUTED: "bad",
}


def document(heading: str, body: str) -> str:
    style = Path(__file__).with_name("report.css").read_text("utf-8")
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(heading)}</title>\n<style>\n{style}"
        f"{HtmlFormatter().get_style_defs('.highlight')}\n</style></head>\n"
        f"<body><main>\n{body}\n</main></body></html>\n"
    )


def plain(name: str, value: Any) -> str:
    """How the value of a parameter reads, before it is escaped."""
    items = value if isinstance(value, list) else [value]
    return ", ".join(text("τ" if "tau" in name else "", item) or "none" for item in items)


def parameters(record: Record, meanings: Mapping[str, str]) -> str:
    rows = (
        f"<tr><td><code>{escape(name)}</code><td>{escape(plain(name, value))}"
        f"<td>{escape(meanings.get(name, ''))}"
        for name, value in record["parameters"].items()
    )
    return (
        f"<details><summary>Parameters of this run (profile {escape(record['profile'])})</summary>"
        f'<table class="parameters">{"".join(rows)}</table></details>'
    )


def provenance(record: Record) -> str:
    versions = ", ".join(f"{name} {version}" for name, version in record["versions"].items())
    record = records.complete(record)
    tree = {True: ", with no changes", False: ", with changes", None: ""}[record["clean"]]
    commit = f" Commit {record['commit']}{tree}." if record["commit"] else ""
    caption = (
        f"Profile {record['profile']}, finished {record['finished']} on {record['machine']}. "
        f"The notebook took {record['seconds']:.0f} s. Its simulations took "
        f"{record['solver_seconds']:.0f} core-seconds, of which "
        f"{record['solver_seconds_resumed']:.0f} were resumed from checkpoints and "
        f"{record['solver_seconds_compiled']:.0f} ran on the compiled path. {versions}.{commit}"
    )
    folder = quote(record["notebook"])
    links = [f'<a href="{folder}.ipynb">notebook</a>']
    links += [f'<a href="{folder}/{quote(f)}">{escape(f)}</a>' for f in record["files"]]
    return (
        f"<details><summary>Versions and files</summary><p>{escape(caption)}</p>"
        f"<p>{', '.join(links)}</p></details>"
    )


def badge(verdict: str) -> str:
    return f'<span class="{_TONES.get(verdict, "plain")}">{escape(verdict)}</span>'


def short_title(record: Record) -> str:
    """A chapter's title up to its colon."""
    return escape(record["title"].split(":")[0])
