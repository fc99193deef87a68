"""Put our numbers beside the paper's, as rows of a table or as the text of a claim."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import pandas as pd

from .._analysis.estimate import Estimate
from .._equation.assumptions import Assumptions
from ..display.tables import digits, power
from . import paper
from .paper import Cell


def estimates(table: pd.DataFrame, key: str) -> dict[Any, Estimate]:
    """Return the rows of a result table as estimates, keyed by their entry in the column `key`."""
    values = table["error" if "error" in table else "value"].tolist()
    rows = zip(table[key].tolist(), values, table["stderr"].tolist(), strict=True)
    return {k: Estimate(value, stderr, table.attrs["samples"]) for k, value, stderr in rows}


def by_step(table: pd.DataFrame) -> dict[str, Estimate]:
    """Return the errors of a table as one row, with a column for each step."""
    return {power(tau): error for tau, error in estimates(table, "tau").items()}


def cells(
    tables: Mapping[tuple[str, str], pd.DataFrame], key: str, only: Collection[float] | None = None
) -> dict[Cell, Estimate]:
    """Return the estimates of several result tables, keyed by (noise, row, column).

    `tables` is keyed by (noise, column), and the column `key` of each table names its rows. If
    `only` is given, other rows are left out.
    """
    return {
        (noise, row, column): estimate
        for (noise, column), table in tables.items()
        for row, estimate in estimates(table, key).items()
        if only is None or row in only
    }


def against(
    measured: Mapping[str, pd.DataFrame], linear: Mapping[str, pd.DataFrame], key: str
) -> list[dict[str, Any]]:
    """Return rows for a table of measured errors beside their closed form for f = 1 + 2u.

    `measured` and `linear` have an error table for each noise, and `key` is "n" or "tau".
    """
    return [
        {"noise": noise, key.replace("tau", "τ"): row, "error": error, "f = 1 + 2u": digits(known)}
        for noise, table in measured.items()
        for (row, error), known in zip(
            estimates(table, key).items(), linear[noise]["error"], strict=True
        )
    ]


def last(
    printed: Mapping[Cell, float], ours: Mapping[Cell, Estimate], column: str, name: str
) -> tuple[str, str]:
    """Return the paper's entries and our entries in the last row of a column, as two texts.

    The row is the last that both tables have. If they share no row, each uses its own last row.
    `name` stands before the row's value in the text.
    """

    def entries(table: Mapping[Cell, Any]) -> str:
        in_column = [cell for cell in table if cell[2] == column]
        shared = [cell for cell in in_column if cell in printed and cell in ours]
        row = (shared or in_column)[-1][1]
        values = {noise: table[noise, row, column] for noise in paper.NOISES}
        return f"{name} = {power(row)}: {listing(values, 5)}"

    return entries(printed), entries(ours)


def beside(
    ours: Mapping[Cell, Any], printed: Mapping[Cell, float], row_name: str
) -> list[dict[str, Any]]:
    """Return rows for a table in which each of our columns is followed by the paper's, if any."""
    rows: dict[tuple[str, float], dict[str, Any]] = {}
    for (noise, row, column), value in ours.items():
        entries = rows.setdefault((noise, row), {"noise": noise, row_name: row})
        entries[column] = value
        if any(cell[2] == column for cell in printed):
            entries[f"{column} paper"] = printed.get((noise, row, column))
    return list(rows.values())


def unexamined_note(reports: Iterable[Assumptions]) -> str:
    """Return text for a claim that lists the assumptions that were not examined, if any."""
    rows = (row for report in reports for row in report.rows())
    names = dict.fromkeys(row["quantity"] for row in rows if row["holds"] == "not examined")
    return f"; not examined: {', '.join(names)}" if names else ""


def listing(values: Mapping[Any, Any], places: int = 3) -> str:
    """Format values as "value (label), ..." for the text of a claim.

    Floats get `places` significant digits, and None is shown as "no fit".
    """
    return ", ".join(
        f"{'no fit' if v is None else f'{v:.{places}g}' if isinstance(v, float) else v} ({label})"
        for label, v in values.items()
    )
