"""The paragraph that opens the report. Every count and name in it comes from the records."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from html import escape
from urllib.parse import quote

from ..replication import verdicts
from . import catalogue, claim_lists
from .claim_lists import Claim, Group
from .markup import Record, plain

# Each verdict as said of one claim and of several, in the order of the telling.
_VERBS = {
    verdicts.YES: ("reproduces", "reproduce"),
    verdicts.NO: ("does not reproduce", "do not reproduce"),
    verdicts.MISPRINTS: ("appears to be misprinted", "appear to be misprinted"),
    verdicts.CONFIRMED: ("is confirmed", "are confirmed"),
    verdicts.LINEARISED: ("holds if linearised", "hold if linearised"),
    verdicts.REFUTED: ("is not confirmed", "are not confirmed"),
    verdicts.OPEN: ("is inconclusive", "are inconclusive"),
    verdicts.OTHER: ("is not comparable", "are not comparable"),
}


def _listed(items: Sequence[str]) -> str:
    return items[0] if len(items) == 1 else f"{', '.join(items[:-1])} and {items[-1]}"


def _verb(verdict: str, count: int) -> str:
    """A notebook may also give a verdict in words of its own."""
    own = f"the verdict “{escape(verdict)}”"
    one, many = _VERBS.get(verdict, (f"has {own}", f"have {own}"))
    return one if count == 1 else many


def _scope(found: Mapping[str, Record]) -> str:
    profiles = Counter(f"the {escape(record['profile'])} profile" for record in found.values())
    if len(found) == 1:
        (record,) = found.values()
        notebooks = f"one notebook, “{escape(record['title'])}”"
    else:
        notebooks = f"{len(found)} notebooks"
    if len(profiles) == 1:
        return f"This report covers {notebooks}, run with {next(iter(profiles))}."
    shares = [f"{count} run with {profile}" for profile, count in profiles.items()]
    return f"This report covers {notebooks}: {_listed(shares)}."


def _changes(name: str, record: Record) -> list[str]:
    """A sentence on the parameters of one of our notebooks that are not those of its profile."""
    if name not in catalogue.shipped() or record["profile"] not in catalogue.PROFILES:
        return []
    (usual,) = catalogue.plan([name], record["profile"], [], {}).values()
    given = record["parameters"].items()
    changed = [f"{k} = {plain(k, v)}" for k, v in given if usual.get(k, v) != v]
    return [escape(f"Unlike its profile, {name} has {_listed(changed)}.")] if changed else []


def _verdicts(claims: Sequence[Claim]) -> list[str]:
    """The verdicts on these claims, each once, in the order of the telling."""
    given = [claim.verdict for claim in claims]
    return [verdict for verdict in dict.fromkeys([*_VERBS, *given]) if verdict in given]


def _named(claim: Claim) -> bool:
    """Whether a claim may be the paper's and was not borne out. Such a claim is named."""
    if claim.group == claim_lists.STATEMENTS:
        return claim.verdict == verdicts.REFUTED
    if claim.group in (claim_lists.PRINTED, claim_lists.UNOWNED) and claim.on_print:
        return claim.verdict not in (verdicts.YES, verdicts.CONFIRMED, verdicts.LINEARISED)
    return False


def _tally(group: Group, claims: Sequence[Claim]) -> str:
    counts = Counter(claim.verdict for claim in claims)
    if len(counts) == 1:
        subject = f"one {group.one}" if len(claims) == 1 else f"{len(claims)} {group.many}"
        return f"The {subject} {_verb(claims[0].verdict, len(claims))}."
    shares = [f"{counts[word]} {_verb(word, counts[word])}" for word in _verdicts(claims)]
    return f"Of the {len(claims)} {group.many}, {_listed(shares)}."


def _names(verdict: str, claims: Sequence[Claim]) -> str:
    """A sentence that names all of the claims that have this verdict."""
    links = [
        f'“<a href="#{quote(claim.anchor)}">{escape(claim.name)}</a>”'
        for claim in claims
        if claim.verdict == verdict
    ]
    if len(links) == len(claims):
        return f"{'It is' if len(links) == 1 else 'They are'} {_listed(links)}."
    if len(links) == 1:
        return f"The one that {_verb(verdict, 1)} is {links[0]}."
    return f"Those that {_verb(verdict, len(links))} are {_listed(links)}."


def _how_to_compare(found: Mapping[str, Record], claims: Sequence[Claim]) -> list[str]:
    """Why these claims are not comparable, and what to run.

    A record does not say which setting was at fault, so no single one is blamed.
    """
    sentences = [
        "A claim is not comparable if its run had other parameters, another equation or another "
        "test function than the claim is made for."
    ]
    shipped = catalogue.shipped()
    ours = [claim for claim in claims if claim.notebook in shipped]
    if any(claim.on_print and found[claim.notebook]["profile"] == "quick" for claim in ours):
        sentences.append("The quick profile scales some experiments down to save time.")
    if names := list(dict.fromkeys(claim.notebook for claim in ours)):
        sentences.append(
            f"To get the comparison, run <code>spdelib reproduce {escape(' '.join(names))} "
            f"--profile paper</code>, with the {'notebook' if len(names) == 1 else 'notebooks'} "
            "unedited."
        )
    return sentences


def paragraph(found: Mapping[str, Record]) -> str:
    """The outcome of a folder's notebooks, as the HTML inside a paragraph."""
    if not found:
        return "This folder holds no results."
    groups = claim_lists.grouped(found)
    every = [claim for claims in groups.values() for claim in claims]
    sentences = [_scope(found)]
    for name, record in found.items():
        sentences += _changes(name, record)
    if not groups:
        sentences.append("It records no claims." if len(found) == 1 else "They record no claims.")
    elif claim_lists.concern_the_paper(found, groups):
        if all(claim.whose and not claim.on_print for claim in every):
            sentences.append("No result from the paper's tables and figures is tested here.")
    incomparable = [claim for claim in every if claim.verdict == verdicts.OTHER]
    for group, claims in groups.items():
        sentences.append(_tally(group, claims))
        named = [claim for claim in claims if _named(claim)]
        sentences += [_names(verdict, claims) for verdict in _verdicts(named)]
        if incomparable and incomparable[0].group == group:  # explain it where it first comes
            sentences += _how_to_compare(found, incomparable)
    return " ".join(sentences)
