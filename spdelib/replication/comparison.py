"""Set our numbers beside the paper's: as rows of a table, and as the text of a claim."""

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
    """The rows of a result table as estimates, by their entry in the column `key`."""
    values = table["error" if "error" in table else "value"].tolist()
    rows = zip(table[key].tolist(), values, table["stderr"].tolist(), strict=True)
    return {k: Estimate(value, stderr, table.attrs["samples"]) for k, value, stderr in rows}


def by_step(table: pd.DataFrame) -> dict[str, Estimate]:
    """The errors of a table as one row, with a column for each step."""
    return {power(tau): error for tau, error in estimates(table, "tau").items()}


def cells(
    tables: Mapping[tuple[str, str], pd.DataFrame], key: str, only: Collection[float] | None = None
) -> dict[Cell, Estimate]:
    """Result tables, each under its (noise, column), as the cells of one table."""
    return {
        (noise, row, column): estimate
        for (noise, column), table in tables.items()
        for row, estimate in estimates(table, key).items()
        if only is None or row in only
    }


def against(
    measured: Mapping[str, pd.DataFrame], linear: Mapping[str, pd.DataFrame], key: str
) -> list[dict[str, Any]]:
    """Rows for a table of errors beside their closed form."""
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
    """The paper's entries and ours, in the last row of a column; a row that both have, if any."""

    def entries(table: Mapping[Cell, Any]) -> str:
        own = [cell for cell in table if cell[2] == column]
        row = ([cell for cell in own if cell in printed and cell in ours] or own)[-1][1]
        values = {k: table[k, row, column] for k in paper.NOISES}
        return f"{name} = {power(row)}: {listing(values, 5)}"

    return entries(printed), entries(ours)


def beside(
    ours: Mapping[Cell, Any], printed: Mapping[Cell, float], row_name: str
) -> list[dict[str, Any]]:
    """Rows for a table in which each column is followed by the paper's, where it has one."""
    rows: dict[tuple[str, float], dict[str, Any]] = {}
    for (noise, row, column), value in ours.items():
        line = rows.setdefault((noise, row), {"noise": noise, row_name: row})
        line[column] = value
        if any(cell[2] == column for cell in printed):
            line[f"{column} paper"] = printed.get((noise, row, column))
    return list(rows.values())


def _unexamined(reports: Iterable[Assumptions]) -> str:
    """For the text of a claim: what its verdict on the assumptions leaves out."""
    rows = (row for report in reports for row in report.rows())
    names = dict.fromkeys(row["quantity"] for row in rows if row["holds"] == "not examined")
    return f"; not examined: {', '.join(names)}" if names else ""


def listing(values: Mapping[Any, Any], places: int = 3) -> str:
    """Values with their labels, for the text of a claim."""
    return ", ".join(
        f"{'no fit' if v is None else f'{v:.{places}g}' if isinstance(v, float) else v} ({label})"
        for label, v in values.items()
    )
