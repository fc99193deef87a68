"""Split a formula into terms a(x) h(u, t): a function of the position, times one of the rest."""

from __future__ import annotations

import functools
from collections.abc import Collection
from typing import NamedTuple

from ..._reading.grammar import OPERATIONS, Program

_MOST = 64  # terms, beyond which a formula is taken as a whole
_HIGHEST = 8  # power that is multiplied out

Factors = tuple[tuple[float | str, ...], ...]
"""The programs whose product is h, in a fixed order."""
Terms = dict[Factors, Program]
"""For each h, the program of its a."""


class _Part(NamedTuple):
    program: Program
    terms: Terms | None  #: None if it does not split

    def of_position(self) -> bool:
        return self.terms is not None and not any(self.terms)


def _sum(pairs: list[tuple[Factors, Program]]) -> Terms | None:
    terms: Terms = {}
    for h, a in pairs:
        terms[h] = [*terms[h], *a, "+"] if h in terms else a
    return terms if len(terms) <= _MOST and sum(map(len, terms.values())) < 10**4 else None


def _product(first: Terms | None, second: Terms | None) -> Terms | None:
    if first is None or second is None:
        return None
    return _sum(
        [
            (tuple(sorted(h + k, key=repr)), [*a, *b, "*"])
            for h, a in first.items()
            for k, b in second.items()
        ]
    )


def _multiplied_out(operation: str, operands: list[_Part], axes: Collection[str]) -> Terms | None:
    """The terms of an operation, if it distributes over those of its operands."""
    each = [one.terms for one in operands if one.terms is not None]
    if len(each) < len(operands):
        return None
    first, last, other = each[0], each[-1], operands[-1].program
    if operation == "+":
        return _sum([*first.items(), *last.items()])
    if operation in ("-", "neg"):
        kept = list(first.items()) if operation == "-" else []
        return _sum([*kept, *((h, [*a, "neg"]) for h, a in last.items())])
    if operation in ("*", "&", "square"):
        return _product(first, last)
    if operation == "/" and operands[1].of_position():
        return {h: [*a, *other, "/"] for h, a in first.items()}
    if operation == "/" and not set(axes) & set(other):
        return _product(first, {((1.0, *other, "/"),): [1.0]})
    if operation == "power" and len(other) == 1 and other[0] in range(1, _HIGHEST + 1):
        return functools.reduce(_product, [first] * (int(other[0]) - 1), first)  # type: ignore[arg-type]
    if operation == "where" and operands[0].of_position():
        condition = operands[0].program
        return _sum(
            [(h, [*condition, *a, 0.0, "where"]) for h, a in each[1].items()]
            + [(h, [*condition, 0.0, *a, "where"]) for h, a in last.items()]
        )
    return None


def _multiplies_sums(operation: str, operands: list[_Part]) -> bool:
    sums = [len(one.terms or ()) > 1 for one in operands]
    return sums[0] if operation in ("power", "square") else operation == "*" and all(sums)


def split(program: Program, axes: Collection[str], sparing: bool = False) -> Terms | None:
    """The terms of a program, with polynomials multiplied out. None if it has none, as sin(x*u).

    If `sparing`, no digits may cancel, as they would in (u - 300)^3. What has no position then
    stays one factor, and a program that multiplies sums with a position has no terms.
    """
    stack: list[_Part] = []
    for item in program:
        if isinstance(item, float) or item in axes:
            stack.append(_Part([item], {(): [item]}))
        elif item not in OPERATIONS:
            stack.append(_Part([item], {((item,),): [1.0]}))
        else:
            operands = [stack.pop() for _ in range(OPERATIONS[item].nin)][::-1]
            whole = [*(entry for one in operands for entry in one.program), item]
            placed = bool(set(axes) & set(whole))
            terms: Terms | None = None
            if all(one.of_position() for one in operands):
                terms = {(): whole}
            elif not sparing or placed and not _multiplies_sums(item, operands):
                terms = _multiplied_out(item, operands, axes)
            if terms is None and not placed:
                terms = {(tuple(whole),): [1.0]}
            stack.append(_Part(whole, terms))
    return stack[0].terms
