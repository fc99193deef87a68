"""The report's first page: the outcome, the key, the claims by owner, and the notebooks."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from html import escape
from urllib.parse import quote

from ..replication import verdicts
from . import claim_lists, markup, outcome
from .claim_lists import Claim, Group
from .markup import Record

_PAPER = (
    '<p class="source">The paper is <cite>A full-discrete exponential Euler approximation of the '
    "invariant measure for parabolic stochastic partial differential equations</cite>, by Ziheng "
    "Chen, Siqing Gan and Xiaojie Wang.</p>"
)


def _contents(groups: Mapping[Group, Sequence[Claim]]) -> str:
    items = [
        f'<li><a href="#{group.anchor}">{group.heading}</a> ({len(claims)})'
        for group, claims in groups.items()
    ]
    items.append('<li><a href="#notebooks">Notebooks, parameters and files</a>')
    return f'<nav><ul class="contents">{"".join(items)}</ul></nav>'


def _key(groups: Mapping[Group, Sequence[Claim]]) -> str:
    """The meaning of each verdict on the page."""
    used = dict.fromkeys(claim.verdict for claims in groups.values() for claim in claims)
    meanings = {word: meaning for word, meaning in verdicts.MEANINGS.items() if word in used}
    meanings |= {word: "a notebook's own words" for word in used if word not in meanings}
    entries = "".join(
        f"<div><dt>{markup.badge(word)}</dt> <dd>{escape(meaning)}</dd></div>"
        for word, meaning in meanings.items()
    )
    return (
        f'<section class="key"><h2 id="key">Key to the verdicts</h2><dl>{entries}</dl>'
        "<p>spdelib prints one standard error after ±, unless the number is marked 95%.</p>"
        "</section>"
    )


def _row(claim: Claim, record: Record) -> str:
    folder, figure = quote(claim.notebook), ""
    if f"{claim.figure}.png" in record["files"]:
        image = f"{folder}/{quote(claim.figure)}.png"
        figure = f'<a href="{image}"><img src="{image}" alt="Figure for {escape(claim.name)}"></a>'
    return (
        f'<tr id="{escape(claim.anchor)}"><td class="claim"><strong>{escape(claim.name)}</strong>'
        f"<small>Whose: {escape(claim.whose or 'not recorded')}</small>"
        f'<small>Chapter: <a href="{folder}.html">{markup.short_title(record)}</a></small>'
        f'<td class="verdict">{markup.badge(claim.verdict)}'
        f'<td class="stated">{escape(claim.stated)}<td class="here">{escape(claim.here)}'
        f'<td class="figure">{figure}</tr>'
    )


def _section(group: Group, claims: Sequence[Claim], found: Mapping[str, Record]) -> str:
    return "\n".join(
        [
            f'<h2 id="{group.anchor}">{group.heading}</h2><table class="claims">',
            "<thead><tr><th>claim<th>verdict<th>stated<th>found here<th>figure</thead><tbody>",
            *(_row(claim, found[claim.notebook]) for claim in claims),
            "</tbody></table>",
        ]
    )


def _notebook(name: str, record: Record) -> str:
    heading = f'<h3><a href="{quote(name)}.html">{escape(record["title"])}</a></h3>'
    parameters = markup.parameters(record, {}) if record["parameters"] else ""
    return heading + parameters + markup.provenance(record)


def page(found: Mapping[str, Record]) -> str:
    groups = claim_lists.grouped(found)
    replication = claim_lists.concern_the_paper(found, groups)
    heading = "Replication report" if replication else "Report"
    parts = [f"<h1>{heading}</h1>"]
    if replication:
        parts.append(_PAPER)
    parts.append(f'<p class="outcome">{outcome.paragraph(found)}</p>')
    if groups:
        parts += [_contents(groups), _key(groups)]
    parts += [_section(group, claims, found) for group, claims in groups.items()]
    parts.append('<h2 id="notebooks">Notebooks, parameters and files</h2>')
    parts += [_notebook(name, record) for name, record in found.items()]
    return markup.document(heading, "\n".join(parts))
