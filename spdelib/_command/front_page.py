"""Build index.html, the front page of the report, from the records of an output folder.

The page has a paragraph that summarises the outcome, a key to the verdicts, a table of claims for
each kind of owner, and a list of the notebooks. Every count and name comes from the records.
Throughout this module, `runs` maps the name of each notebook to its record.
"""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from urllib.parse import quote

from ..display.notebook import PAPER, YOURS
from ..replication import verdicts
from . import catalogue, pages
from .records import FORMAT, Record, with_defaults

_CITATION = (
    '<p class="source">The paper is <cite>A full-discrete exponential Euler approximation of the '
    "invariant measure for parabolic stochastic partial differential equations</cite>, by Ziheng "
    "Chen, Siqing Gan and Xiaojie Wang.</p>"
)
# The singular and the plural verb for each verdict, in the order in which the summary gives them.
_VERBS = {
    verdicts.YES: ("reproduces", "reproduce"),
    verdicts.NO: ("does not reproduce", "do not reproduce"),
    verdicts.MISPRINTS: ("appears to be misprinted", "appear to be misprinted"),
    verdicts.CONFIRMED: ("is confirmed", "are confirmed"),
    verdicts.NEAR: ("is only near its order", "are only near their orders"),
    verdicts.LINEARISED: ("holds if linearised", "hold if linearised"),
    verdicts.REFUTED: ("is not confirmed", "are not confirmed"),
    verdicts.OPEN: ("is inconclusive", "are inconclusive"),
    verdicts.OTHER: ("is not comparable", "are not comparable"),
}


# Claims, grouped by their owner


@dataclass(frozen=True)
class Group:
    """A section of the front page, which lists the claims of one kind."""

    anchor: str
    heading: str
    singular: str  #: what the summary calls one claim of the group
    plural: str  #: what the summary calls several


PRINTED = Group(
    "printed",
    "The paper's tables and figures",
    "tested result from the paper's tables and figures",
    "tested results from the paper's tables and figures",
)
STATEMENTS = Group(
    "statements",
    "The paper's theorems and other statements",
    "claim that rests on the paper's theorems or other statements",
    "claims that rest on the paper's theorems or other statements",
)
OTHERS = Group(
    "ours",
    "Our claims, and other authors'",
    "claim made by us or by other authors",
    "claims made by us or by other authors",
)
READERS = Group("yours", "Your claims", "claim marked as yours", "claims marked as yours")
UNOWNED = Group(
    "unowned",
    "Claims with no recorded owner",
    "claim with no recorded owner",
    "claims with no recorded owner",
)
GROUPS = (PRINTED, STATEMENTS, OTHERS, READERS, UNOWNED)


@dataclass(frozen=True)
class Claim:
    """A statement that a notebook has tested, with its verdict."""

    notebook: str
    number: int  #: the position among the notebook's claims, counted from 1
    name: str
    whose: str  #: who makes the claim, or "" if that is not recorded
    stated: str  #: what is claimed
    here: str  #: what the run found
    verdict: str
    figure: str  #: the name of the figure to show beside the claim
    table: str = ""  #: the name of the table that has the claim's numbers

    @property
    def anchor(self) -> str:
        return f"{self.notebook}-{self.number}"

    @property
    def about_table_or_figure(self) -> bool:
        """Whether the claim is about a table or a figure, judging by its name or its verdict."""
        by_name = re.match(r"(Table|Figure)s?\b", self.name)
        return bool(by_name) or self.verdict in (verdicts.YES, verdicts.NO, verdicts.MISPRINTS)

    @property
    def group(self) -> Group:
        """The group of the first owner in `whose`.

        That is the paper in both "the paper, Lemma 4.1" and "the paper (weak); ours".
        """
        owner = re.split(r"[,;:(]", self.whose)[0].strip().lower()
        if owner == PAPER:
            return PRINTED if self.about_table_or_figure else STATEMENTS
        if owner == YOURS:
            return READERS
        return OTHERS if self.whose else UNOWNED


_Runs = Mapping[str, Record]
_Grouped = Mapping[Group, Sequence[Claim]]


def claims_of(notebook: str, record: Record) -> list[Claim]:
    """Return the claims in a record of any format, with every entry converted to text."""
    entries = ("claim", "whose", "stated", "here", "verdict", "figure", "table")
    return [
        Claim(notebook, number, *(str(claim[entry]) for entry in entries))
        for number, claim in enumerate(with_defaults(record)["claims"], 1)
    ]


def evidence(claim: Claim, record: Record) -> str:
    """Return links to the table, the CSV file and the figure of a claim, as far as they exist.

    A claim without a table of its own has its numbers in the table of verdicts.
    """
    name, links = quote(claim.notebook), {}
    table = claim.table if f"{claim.table}.csv" in record["files"] else "verdict"
    if f"{table}.csv" in record["files"]:
        if record.get("format", FORMAT) >= 4:  # The tables of earlier runs have no ids.
            links["table"] = f"{name}.html#table-{quote(table)}"
        links["CSV"] = f"{name}/{quote(table)}.csv"
    if f"{claim.figure}.png" in record["files"]:
        links["figure"] = f"{name}/{quote(claim.figure)}.png"
    return ", ".join(f'<a href="{address}">{text}</a>' for text, address in links.items())


# The summary paragraph. Its sentences are HTML.


def _join_with_and(items: Sequence[str]) -> str:
    return items[0] if len(items) == 1 else f"{', '.join(items[:-1])} and {items[-1]}"


def _verb(verdict: str, count: int) -> str:
    """Return the verb for `count` claims with a verdict, which may be in a notebook's own words."""
    quoted = f"the verdict “{escape(verdict)}”"
    singular, plural = _VERBS.get(verdict, (f"has {quoted}", f"have {quoted}"))
    return singular if count == 1 else plural


def _scope_sentence(runs: _Runs) -> str:
    """Return a sentence on how many notebooks the report covers, and with which profiles."""
    profiles = Counter(f"the {escape(record['profile'])} profile" for record in runs.values())
    notebooks = f"{len(runs)} notebooks"
    if len(runs) == 1:
        notebooks = f"one notebook, “{escape(next(iter(runs.values()))['title'])}”"
    if len(profiles) == 1:
        return f"This report covers {notebooks}, run with {next(iter(profiles))}."
    shares = [f"{count} run with {profile}" for profile, count in profiles.items()]
    return f"This report covers {notebooks}: {_join_with_and(shares)}."


def changed_parameters(name: str, record: Record) -> list[str]:
    """Return a sentence on how a shipped notebook's run differs from its profile, if it does."""
    if name not in catalogue.shipped() or record["profile"] not in catalogue.PROFILES:
        return []
    (usual,) = catalogue.plan([name], record["profile"], [], {}).values()
    given = record["parameters"].items()
    changed = [f"{k} = {pages.format_value(k, v)}" for k, v in given if usual.get(k, v) != v]
    return [escape(f"Unlike its profile, {name} has {_join_with_and(changed)}.")] if changed else []


def _distinct_verdicts(claims: Sequence[Claim]) -> list[str]:
    """Return each verdict on these claims once: in the order of `_VERBS`, and then any others."""
    given = [claim.verdict for claim in claims]
    return [verdict for verdict in dict.fromkeys([*_VERBS, *given]) if verdict in given]


def _deserves_mention(claim: Claim) -> bool:
    """Return whether the summary names a claim: it may be the paper's, and was not borne out."""
    if claim.group == STATEMENTS:
        return claim.verdict == verdicts.REFUTED
    if claim.group in (PRINTED, UNOWNED) and claim.about_table_or_figure:
        return claim.verdict not in (verdicts.YES, verdicts.CONFIRMED, verdicts.LINEARISED)
    return False


def _count_sentence(group: Group, claims: Sequence[Claim]) -> str:
    """Return a sentence that counts the claims of a group by their verdict."""
    counts = Counter(claim.verdict for claim in claims)
    if len(counts) == 1:
        subject = f"one {group.singular}" if len(claims) == 1 else f"{len(claims)} {group.plural}"
        return f"The {subject} {_verb(claims[0].verdict, len(claims))}."
    shares = [f"{counts[word]} {_verb(word, counts[word])}" for word in _distinct_verdicts(claims)]
    return f"Of the {len(claims)} {group.plural}, {_join_with_and(shares)}."


def _naming_sentence(verdict: str, claims: Sequence[Claim]) -> str:
    """Return a sentence that names, with a link, each of these claims that has the verdict."""
    named = [claim for claim in claims if claim.verdict == verdict]
    links = _join_with_and([f'“<a href="#{quote(c.anchor)}">{escape(c.name)}</a>”' for c in named])
    if len(named) == len(claims):
        return f"{'It is' if len(named) == 1 else 'They are'} {links}."
    if len(named) == 1:
        return f"The one that {_verb(verdict, 1)} is {links}."
    return f"Those that {_verb(verdict, len(named))} are {links}."


def _how_to_compare(runs: _Runs, claims: Sequence[Claim]) -> list[str]:
    """Return sentences on why these claims are not comparable, and on what to run instead.

    A record does not say which setting was at fault, so the sentences blame no single setting.
    """
    sentences = [
        "A claim is not comparable if its run had other parameters, another equation or another "
        "test function than the claim is made for."
    ]
    shipped = catalogue.shipped()
    claims = [claim for claim in claims if claim.notebook in shipped]
    if any(c.about_table_or_figure and runs[c.notebook]["profile"] == "quick" for c in claims):
        sentences.append("The quick profile scales some experiments down to save time.")
    if names := list(dict.fromkeys(claim.notebook for claim in claims)):
        sentences.append(
            f"To get the comparison, run <code>spdelib reproduce {escape(' '.join(names))} "
            f"--profile paper</code>, with the {'notebook' if len(names) == 1 else 'notebooks'} "
            "unedited."
        )
    return sentences


def _summary(runs: _Runs, groups: _Grouped, is_replication: bool) -> str:
    """Return the content of the paragraph that opens the report."""
    if not runs:
        return "This folder holds no results."
    all_claims = [claim for claims in groups.values() for claim in claims]
    sentences = [_scope_sentence(runs)]
    for name, record in runs.items():
        sentences += changed_parameters(name, record)
    if not groups:
        sentences.append("It records no claims." if len(runs) == 1 else "They record no claims.")
    elif is_replication and all(c.whose and not c.about_table_or_figure for c in all_claims):
        sentences.append("No result from the paper's tables and figures is tested here.")
    incomparable = [claim for claim in all_claims if claim.verdict == verdicts.OTHER]
    for group, claims in groups.items():
        sentences.append(_count_sentence(group, claims))
        mentioned = [claim for claim in claims if _deserves_mention(claim)]
        sentences += [_naming_sentence(word, claims) for word in _distinct_verdicts(mentioned)]
        if incomparable and incomparable[0].group == group:  # Explain it where it first occurs.
            sentences += _how_to_compare(runs, incomparable)
    return " ".join(sentences)


# The rest of the page


def _table_of_contents(groups: _Grouped) -> str:
    items = [f'<li><a href="#{g.anchor}">{g.heading}</a> ({len(groups[g])})' for g in groups]
    items.append('<li><a href="#notebooks">Notebooks, parameters and files</a>')
    return f'<nav><ul class="contents">{"".join(items)}</ul></nav>'


def _key_to_verdicts(groups: _Grouped) -> str:
    """Return the section that explains each verdict that occurs on the page."""
    used = dict.fromkeys(claim.verdict for claims in groups.values() for claim in claims)
    meanings = {word: meaning for word, meaning in verdicts.MEANINGS.items() if word in used}
    meanings |= {word: "a notebook's own words" for word in used if word not in meanings}
    entries = "".join(
        f"<div><dt>{pages.badge(word)}</dt> <dd>{escape(meaning)}</dd></div>"
        for word, meaning in meanings.items()
    )
    return (
        f'<section class="key"><h2 id="key">Key to the verdicts</h2><dl>{entries}</dl>'
        "<p>spdelib prints one standard error after ±, unless the number is marked 95%.</p>"
        "</section>"
    )


def _claim_row(claim: Claim, record: Record) -> str:
    folder, figure = quote(claim.notebook), ""
    if f"{claim.figure}.png" in record["files"]:
        image = f"{folder}/{quote(claim.figure)}.png"
        figure = f'<a href="{image}"><img src="{image}" alt="Figure for {escape(claim.name)}"></a>'
    return (
        f'<tr id="{escape(claim.anchor)}"><td class="claim"><strong>{escape(claim.name)}</strong>'
        f"<small>Whose: {escape(claim.whose or 'not recorded')}</small>"
        f'<small>Chapter: <a href="{folder}.html">{pages.short_title(record)}</a></small>'
        f'<small class="evidence">{evidence(claim, record)}</small>'
        f'<td class="verdict">{pages.badge(claim.verdict)}'
        f'<td class="stated">{escape(claim.stated)}<td class="here">{escape(claim.here)}'
        f'<td class="figure">{figure}</tr>'
    )


def index(records: _Runs) -> str:
    """Return the front page as an HTML document, given the record of each notebook by its name.

    The page is called a replication report, and cites the paper, if the folder holds a shipped
    notebook or one of the paper's claims.
    """
    claims = [claim for name, record in records.items() for claim in claims_of(name, record)]
    groups = {g: members for g in GROUPS if (members := [c for c in claims if c.group == g])}
    has_shipped = any(name in records for name in catalogue.shipped())
    is_replication = has_shipped or PRINTED in groups or STATEMENTS in groups
    heading = "Replication report" if is_replication else "Report"
    parts = [f"<h1>{heading}</h1>"]
    if is_replication:
        parts.append(_CITATION)
    parts.append(f'<p class="outcome">{_summary(records, groups, is_replication)}</p>')
    if groups:
        parts += [_table_of_contents(groups), _key_to_verdicts(groups)]
    for group, members in groups.items():
        parts += [
            f'<h2 id="{group.anchor}">{group.heading}</h2><table class="claims">',
            "<thead><tr><th>claim<th>verdict<th>stated<th>found here<th>figure</thead><tbody>",
            *(_claim_row(claim, records[claim.notebook]) for claim in members),
            "</tbody></table>",
        ]
    parts.append('<h2 id="notebooks">Notebooks, parameters and files</h2>')
    for name, record in records.items():
        title = f'<h3><a href="{quote(name)}.html">{escape(record["title"])}</a></h3>'
        parts.append(title + pages.parameter_table(record, {}) + pages.provenance(record))
    return pages.document(heading, "\n".join(parts))
