"""One table as text, HTML, CSV and LaTeX. Text in a cell stays text in all four."""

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
_NO_MATHS = "tex2jax_ignore mathjax_ignore"  # HTML classes under which a dollar sign stays one

_SIGNS = {
    **{"±": "pm", "∞": "infty", "×": "times", "→": "to", "√": "surd", "÷": "div", "≈": "approx"},
    **{"≤": "le", "≥": "ge", "≠": "ne", "·": "cdot", "⋅": "cdot", "∙": "cdot", "∗": "ast"},
    **{  # the Greek letters that have a command; Unicode spells one of them "lamda"
        c: unicodedata.name(c).split()[-1].lower().replace("lamda", "lambda")
        for c in "αβγδεζηθικλμνξπρστυφχψω"
    },
}
_LATEX = {
    **{c: "\\" + c for c in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}"},
    **dict.fromkeys("^ˆ", r"\textasciicircum{}"),
    **{c: f"${c}$" for c in "<>|"},
    **{"[": "{[}", "*": "{*}", "−": "$-$", "∣": "$|$", "∕": "/", "⁄": "/"},
    **{c: f"$\\{name}$" for c, name in _SIGNS.items()},
    **{c: f"$\\{_SIGNS[c.lower()].title()}$" for c in "ΓΔΘΛΞΠΣΦΨΩ"},
}


def power(value: float) -> str:
    """A step as 2^-6 if it is a power of 2 below 1."""
    mantissa, exponent = math.frexp(value)
    return f"2^{exponent - 1}" if mantissa == 0.5 and value < 1 else f"{value:.6g}"


def text(column: str, value: Any) -> str:
    """How a cell reads. Columns whose name starts with τ hold steps."""
    if value is None:
        return ""
    if isinstance(value, float):
        return power(value) if column.startswith("τ") else f"{value:.12g}"
    return str(value)


def digits(value: float, count: int = 3) -> float:
    """A value without an error bar, rounded to so many significant digits."""
    return float(f"{value:.{count}g}")


def _character(c: str) -> str:
    """One character for pdfLaTeX. Accented letters and other scripts pass as they are."""
    if c in _LATEX:
        return _LATEX[c]
    if (plain := unicodedata.normalize("NFKC", c)) != c:  # as in ³, ½ or a PDF's italic u
        inner = "".join(map(_character, plain))
        script = re.match("<(super|sub)>", unicodedata.decomposition(c))
        return rf"\text{script[1]}script{{{inner}}}" if script else inner
    return {"Pd": "-", "Cf": "", "Cc": ""}.get(unicodedata.category(c), c)  # dashes; invisibles


def _latex(cell: str) -> str:
    if number := re.fullmatch(r"(\(?[-\d.]+(?: ± [\d.]+)?\)?)(?:e([-+]?\d+))?", cell):
        scale = rf" \times 10^{{{int(number[2])}}}" if number[2] else ""
        return "$" + number[1].replace("±", r"\pm") + scale + "$"
    pieces = re.split(r"\b2\^(-\d+)\b", " ".join(cell.split()))
    return "".join(
        f"$2^{{{piece}}}$" if k % 2 else "".join(map(_character, piece))
        for k, piece in enumerate(pieces)
    )


def _inert(value: Any) -> Any:
    """Stop a spreadsheet from taking text for a formula."""
    if isinstance(value, numbers.Real) or value is None:
        return value
    return f"'{value}" if str(value).lstrip()[:1] in ("=", "+", "-", "@") else str(value)


def _html_row(tag: str, cells: Sequence[str]) -> str:
    wrap = ["white-space:nowrap" if len(cell) < 28 else "" for cell in cells]
    parts = (
        f'<{tag} style="text-align:left;{style}">{html.escape(cell)}</{tag}>'
        for cell, style in zip(cells, wrap, strict=True)
    )
    return f"<tr>{''.join(parts)}</tr>"


def _html_claim(row: Mapping[str, str]) -> str:
    """The verdict, then the claim with its other cells beneath it, which fits a phone.

    The styles are inline, as JupyterLab and the book show this without a style sheet of ours.
    """
    lines = [f"<strong>{html.escape(row['claim'])}</strong>"]
    for column, cell in row.items():
        if cell and column not in ("claim", "verdict"):
            lines.append(f"<em>{html.escape(column)}:</em> {html.escape(cell)}")
    style = "text-align:left;vertical-align:top"
    return (
        f'<tr><td style="{style}"><strong>{html.escape(row["verdict"])}</strong></td>'
        f'<td style="{style};overflow-wrap:anywhere">{"<br>".join(lines)}</td></tr>'
    )


class Table:
    """Rows of text, numbers and estimates, under a caption."""

    def __init__(self, rows: Sequence[Row], caption: str = "") -> None:
        self.rows, self.caption = rows, caption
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
            body = [_html_claim(dict(zip(self.columns, row, strict=True))) for row in self.cells]
        else:
            head = _html_row("th", self.columns)
            body = [_html_row("td", row) for row in self.cells]
        return "\n".join(
            [
                f'<div class="{_NO_MATHS}">',
                f"<p><em>{html.escape(self.caption)}</em></p>",
                '<div style="overflow-x:auto"><table style="table-layout:auto">',
                f"<thead>{head}</thead><tbody>",
                *body,
                "</tbody></table></div></div>",
            ]
        )

    def csv(self) -> str:
        """Every digit. An estimate takes a second column for its standard error."""
        flat: list[dict[str, Any]] = [{} for _ in self.rows]
        for column in self.columns:
            for row, out in zip(self.rows, flat, strict=True):
                value = row.get(column)
                out[column] = value.value if isinstance(value, Estimate) else _inert(value)
                if isinstance(value, Estimate):
                    out[f"{column} stderr"] = value.stderr
                    if value.bias:
                        out[f"{column} bias"] = float(value.bias)
        present = {name for row in flat for name in row}
        names = [c + end for c in self.columns for end in ("", " stderr", " bias")]
        file = io.StringIO()
        writer = csv.DictWriter(file, [n for n in names if n in present], lineterminator="\n")
        writer.writeheader()
        writer.writerows(flat)
        return file.getvalue()

    def latex(self) -> str:
        """A table float, shrunk if it is wider than the text. It needs booktabs and graphicx."""
        widths = [max(map(len, cells)) for cells in zip(self.columns, *self.cells, strict=True)]
        layout = "".join("l" if width < 28 else r"p{0.25\linewidth}" for width in widths)
        head, *body = (
            " & ".join(map(_latex, line)) + r" \\" for line in [self.columns, *self.cells]
        )
        return "\n".join(
            [
                r"\begin{table}\centering\footnotesize\setlength{\tabcolsep}{3pt}",
                rf"\caption{{{_latex(self.caption)}}}",
                r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
                rf"\begin{{tabular}}{{{layout}}}",
                *(r"\toprule", head, r"\midrule", *body, r"\bottomrule"),
                "\\end{tabular}}\n\\end{table}\n",
            ]
        )


def level_rows(limit: Limit) -> list[dict[str, Any]]:
    """The terms of an ergodic limit, as rows for a table."""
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
    matrix = np.diag([result.stderr**2 for result in results]) + shared**2
    errors = [result.value for result in results]
    table = pd.DataFrame({"tau": taus, "error": errors, "stderr": np.sqrt(np.diag(matrix))})
    table.attrs = {
        "samples": results[0].samples,
        "errors": [errors],
        "covariance": [matrix.tolist()],
    }
    return table
