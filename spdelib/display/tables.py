"""Tables of results as plain text, HTML, CSV and LaTeX.

The text of a cell is escaped, so that it is never read as markup or as a spreadsheet formula.
"""

from __future__ import annotations

import csv
import html
import io
import math
import numbers
import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._analysis.estimate import Estimate
from .._limit.multilevel import Limit

Row = Mapping[str, Any]
#: These HTML classes stop MathJax from reading dollar signs as the start of a formula.
NO_MATHS = "tex2jax_ignore mathjax_ignore"

_SYMBOL_COMMANDS = {
    **{"±": "pm", "∞": "infty", "×": "times", "→": "to", "√": "surd", "÷": "div", "≈": "approx"},
    **{"≤": "le", "≥": "ge", "≠": "ne", "·": "cdot", "⋅": "cdot", "∙": "cdot", "∗": "ast"},
    **{  # the Greek letters that have a command; Unicode spells one of them "lamda"
        c: unicodedata.name(c).split()[-1].lower().replace("lamda", "lambda")
        for c in "αβγδεζηθικλμνξπρστυφχψω"
    },
}
_LATEX_ESCAPES = {
    **{c: "\\" + c for c in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}"},
    **dict.fromkeys("^ˆ", r"\textasciicircum{}"),
    **{c: f"${c}$" for c in "<>|"},
    **{"[": "{[}", "*": "{*}", "−": "$-$", "∣": "$|$", "∕": "/", "⁄": "/"},
    **{c: f"$\\{name}$" for c, name in _SYMBOL_COMMANDS.items()},
    **{c: f"$\\{_SYMBOL_COMMANDS[c.lower()].title()}$" for c in "ΓΔΘΛΞΠΣΦΨΩ"},
}


def power(value: float) -> str:
    """Format a step: as in "2^-6" if it is a power of 2 below 1, and otherwise to six digits."""
    mantissa, exponent = math.frexp(value)
    return f"2^{exponent - 1}" if mantissa == 0.5 and value < 1 else f"{value:.6g}"


def typeset(value: float) -> str:
    """Format a step for the label of a figure, as in "2⁻⁶"."""
    base, _, exponent = power(value).partition("^")
    return base + exponent.translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))


def text(column: str, value: Any) -> str:
    """Return the text of a cell. Floats in a column whose name starts with τ are shown as steps."""
    if value is None:
        return ""
    if isinstance(value, float):
        return power(value) if column.startswith("τ") else f"{value:.12g}"
    return str(value)


def digits(value: float, count: int = 3) -> float:
    """Round a value that has no error bar to `count` significant digits."""
    return float(f"{value:.{count}g}")


def _latex_character(c: str) -> str:
    """Escape one character for pdfLaTeX. Accented letters and other scripts are left unchanged."""
    if c in _LATEX_ESCAPES:
        return _LATEX_ESCAPES[c]
    if (normalised := unicodedata.normalize("NFKC", c)) != c:  # as in ³, ½ or a PDF's italic u
        inner = "".join(map(_latex_character, normalised))
        script = re.match("<(super|sub)>", unicodedata.decomposition(c))
        return rf"\text{script[1]}script{{{inner}}}" if script else inner
    # Every dash becomes a hyphen, and invisible characters are dropped.
    return {"Pd": "-", "Cf": "", "Cc": ""}.get(unicodedata.category(c), c)


def _latex_cell(cell: str) -> str:
    """Return a cell in LaTeX, with numbers and steps such as 2^-6 typeset as mathematics."""
    if number := re.fullmatch(r"(\(?[-\d.]+(?: ± [\d.]+)?\)?)(?:e([-+]?\d+))?", cell):
        scale = rf" \times 10^{{{int(number[2])}}}" if number[2] else ""
        return "$" + number[1].replace("±", r"\pm") + scale + "$"
    pieces = re.split(r"\b2\^(-\d+)\b", " ".join(cell.split()))
    return "".join(
        f"$2^{{{piece}}}$" if k % 2 else "".join(map(_latex_character, piece))
        for k, piece in enumerate(pieces)
    )


def _csv_cell(value: Any) -> Any:
    """Return a cell for CSV, with an apostrophe before text that looks like a formula."""
    if isinstance(value, numbers.Real) or value is None:
        return value
    return f"'{value}" if str(value).lstrip()[:1] in ("=", "+", "-", "@") else str(value)


def _csv_line(cells: Sequence[Any]) -> str:
    """Return a line of CSV. The writer's own line ending makes it quote both CR and LF in cells."""
    csv.writer(file := io.StringIO()).writerow(map(_csv_cell, cells))
    return file.getvalue().removesuffix("\r\n") + "\n"


def _html_row(tag: str, cells: Sequence[str]) -> str:
    """Return a row of HTML cells. Cells shorter than 28 characters are not wrapped."""
    wrap = ["white-space:nowrap" if len(cell) < 28 else "" for cell in cells]
    parts = (
        f'<{tag} style="text-align:left;{style}">{html.escape(cell)}</{tag}>'
        for cell, style in zip(cells, wrap, strict=True)
    )
    return f"<tr>{''.join(parts)}</tr>"


def _html_claim(row: Mapping[str, str], anchor: str) -> str:
    """Return a claim as a row of two HTML cells, which is narrow enough for a phone.

    The first cell has the verdict. The second has the claim, with its other columns beneath it. The
    styles are inline, because JupyterLab and the book show the table without a style sheet of ours.
    The claim links to the element with the id `anchor`, unless that is empty.
    """
    lines = [f"<strong>{html.escape(row['claim'])}</strong>"]
    if anchor:
        lines = [f'<a href="#{html.escape(anchor)}">{lines[0]}</a>']
    for column, cell in row.items():
        if cell and column not in ("claim", "verdict"):
            lines.append(f"<em>{html.escape(column)}:</em> {html.escape(cell)}")
    style = "text-align:left;vertical-align:top"
    return (
        f'<tr><td style="{style}"><strong>{html.escape(row["verdict"])}</strong></td>'
        f'<td style="{style};overflow-wrap:anywhere">{"<br>".join(lines)}</td></tr>'
    )


class Table:
    """A table with a caption. Each row maps column names to text, numbers or estimates.

    `anchor` is the id of the table on a page. In a table of claims, `links` maps a claim to the id
    of its evidence.
    """

    def __init__(
        self,
        rows: Sequence[Row],
        caption: str = "",
        anchor: str = "",
        links: Mapping[str, str] | None = None,
    ) -> None:
        self.rows, self.caption, self.anchor, self.links = rows, caption, anchor, links or {}
        self.columns = list(dict.fromkeys(column for row in rows for column in row))
        self.cells = [[text(column, row.get(column)) for column in self.columns] for row in rows]

    def __repr__(self) -> str:
        lines = [self.columns, *self.cells]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        body = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]
        return "\n".join([self.caption, *body])

    def _repr_html_(self) -> str:
        if {"claim", "verdict"} <= set(self.columns):
            head = _html_row("th", ["verdict", "claim"])
            claims = [dict(zip(self.columns, row, strict=True)) for row in self.cells]
            body = [_html_claim(row, self.links.get(row["claim"], "")) for row in claims]
        else:
            head = _html_row("th", self.columns)
            body = [_html_row("td", row) for row in self.cells]
        anchor = f' id="{html.escape(self.anchor)}"' if self.anchor else ""
        return "\n".join(
            [
                f'<div class="{NO_MATHS}"{anchor}>',
                f"<p><em>{html.escape(self.caption)}</em></p>",
                '<div style="overflow-x:auto"><table style="table-layout:auto">',
                f"<thead>{head}</thead><tbody>",
                *body,
                "</tbody></table></div></div>",
            ]
        )

    def csv(self) -> str:
        """Return the table as CSV, with every digit.

        An estimate gets a further column for its standard error, and another for its bias if it has
        a bias.
        """
        records: list[dict[str, Any]] = [{} for _ in self.rows]
        for column in self.columns:
            for row, record in zip(self.rows, records, strict=True):
                value = row.get(column)
                record[column] = value.value if isinstance(value, Estimate) else value
                if isinstance(value, Estimate):
                    record[f"{column} stderr"] = value.stderr
                    if value.bias:
                        record[f"{column} bias"] = float(value.bias)
        present = {name for record in records for name in record}
        names = [c + end for c in self.columns for end in ("", " stderr", " bias")]
        names = [name for name in names if name in present]
        lines = (_csv_line([record.get(name) for name in names]) for record in records)
        return _csv_line(names) + "".join(lines)

    def latex(self) -> str:
        """Return the table as a LaTeX float, which is shrunk if it is wider than the text.

        The document needs the packages booktabs and graphicx.
        """
        widths = [max(map(len, cells)) for cells in zip(self.columns, *self.cells, strict=True)]
        layout = "".join("l" if width < 28 else r"p{0.25\linewidth}" for width in widths)
        head, *body = (
            " & ".join(map(_latex_cell, line)) + r" \\" for line in [self.columns, *self.cells]
        )
        return "\n".join(
            [
                r"\begin{table}\centering\footnotesize\setlength{\tabcolsep}{3pt}",
                rf"\caption{{{_latex_cell(self.caption)}}}",
                r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
                rf"\begin{{tabular}}{{{layout}}}",
                *(r"\toprule", head, r"\midrule", *body, r"\bottomrule"),
                "\\end{tabular}}\n\\end{table}\n",
            ]
        )


def level_rows(limit: Limit) -> list[dict[str, Any]]:
    """Return the terms of an ergodic limit as rows for a table."""
    return [
        {
            "term": term.kind,
            "n": term.n,
            "τ": term.tau or None,
            "samples": term.samples,
            "value": Estimate(term.value, term.stderr, term.samples),
            "work": f"{term.work:.0e}",
        }
        for term in limit.levels.itertuples()
    ]


def gathered(taus: Sequence[float], results: Sequence[Estimate], shared: float = 0) -> pd.DataFrame:
    """Put independent estimates, one for each step, into a table for `fit_order` or `plot_errors`.

    `shared` is a standard error that is common to them all, such as that of a reference value.
    """
    covariance = np.diag([result.stderr**2 for result in results]) + shared**2
    errors = [result.value for result in results]
    table = pd.DataFrame({"tau": taus, "error": errors, "stderr": np.sqrt(np.diag(covariance))})
    table.attrs = {
        "samples": results[0].samples,
        "errors": [errors],
        "covariance": [covariance.tolist()],
    }
    return table
