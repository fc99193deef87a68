"""The claims in a folder's records, sorted by whose they are."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from ..display.notebook import PAPER, YOURS
from ..replication import verdicts
from . import catalogue, records


@dataclass(frozen=True)
class Group:
    anchor: str
    heading: str
    one: str  # how a sentence names one of its claims,
    many: str  # and several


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
    notebook: str
    number: int  # its place in the notebook, from 1
    name: str
    whose: str
    stated: str
    here: str
    verdict: str
    figure: str

    @property
    def anchor(self) -> str:
        return f"{self.notebook}-{self.number}"

    @property
    def on_print(self) -> bool:
        """Whether it is about a table or a figure, by its name or by the kind of its verdict."""
        named = re.match(r"(Table|Figure)s?\b", self.name)
        return bool(named) or self.verdict in (verdicts.YES, verdicts.NO, verdicts.MISPRINTS)

    @property
    def group(self) -> Group:
        """The first owner decides, as in "the paper, Lemma 4.1" or "the paper (weak); ours"."""
        owner = re.split(r"[,;:(]", self.whose)[0].strip().lower()
        if owner == PAPER:
            return PRINTED if self.on_print else STATEMENTS
        if owner == YOURS:
            return READERS
        return OTHERS if self.whose else UNOWNED


def of(notebook: str, record: Mapping[str, Any]) -> list[Claim]:
    """The claims of a record of any format, with every entry as text."""
    entries = ("claim", "whose", "stated", "here", "verdict", "figure")
    return [
        Claim(notebook, number, *(str(claim[entry]) for entry in entries))
        for number, claim in enumerate(records.complete(record)["claims"], 1)
    ]


def grouped(found: Mapping[str, Mapping[str, Any]]) -> dict[Group, list[Claim]]:
    """The groups that have a claim, in the order of the report."""
    claims = [claim for name, record in found.items() for claim in of(name, record)]
    groups = {group: [claim for claim in claims if claim.group == group] for group in GROUPS}
    return {group: members for group, members in groups.items() if members}


def concern_the_paper(notebooks: Iterable[str], groups: Mapping[Group, list[Claim]]) -> bool:
    """False for a folder that holds only a reader's notebooks on other matters."""
    shipped = catalogue.shipped()
    return PRINTED in groups or STATEMENTS in groups or any(name in shipped for name in notebooks)
