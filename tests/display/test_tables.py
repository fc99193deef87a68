import csv
import io
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from spdelib import Estimate
from spdelib.display import times
from spdelib.display.tables import Table

TABLE = Table(
    [{"τ": 2.0**-6, "f": "-(u<b>&1)", "mean": Estimate(-3.61e-6, 8e-7, 100)}], "50% of <i>"
)


def test_text_stays_text_in_html():
    html = TABLE._repr_html_()
    assert "-(u&lt;b&gt;&amp;1)" in html and "&lt;i&gt;" in html and "<b>" not in html


def test_a_verdict_comes_first_in_html_and_keeps_its_column_elsewhere():
    table = Table([{"claim": "a<b", "whose": "", "<here>": "c&d", "verdict": "<held>"}])
    row = table._repr_html_().split("<tbody>")[1]
    cells = [re.sub("<[^>]*>", "", cell.replace("<br>", "|")) for cell in row.split("</td>")[:-1]]
    assert [cell.strip() for cell in cells] == ["&lt;held&gt;", "a&lt;b|&lt;here&gt;: c&amp;d"]
    assert table.csv() == "claim,whose,<here>,verdict\na<b,,c&d,<held>\n"
    assert repr(table).split()[:4] == table.columns and "claim & whose &" in table.latex()


def test_csv_has_every_digit():
    (row,) = csv.DictReader(io.StringIO(TABLE.csv()))
    assert row == {"τ": "0.015625", "f": "'-(u<b>&1)", "mean": "-3.61e-06", "mean stderr": "8e-07"}


@pytest.mark.parametrize("text", ["=u", "+u", "-u", "@u", " =u"])
def test_a_spreadsheet_cannot_take_text_for_a_formula(text):
    assert Table([{"f": text}]).csv() == f"f\n'{text}\n"


def test_the_name_of_a_column_stays_text():
    table = Table([{"=1+1": -1, "-u(0.5)": Estimate(-2.0, 0.5, 9)}])
    assert table.csv() == "'=1+1,'-u(0.5),'-u(0.5) stderr\n-1,-2.0,0.5\n"


@pytest.mark.parametrize("text", ["a\rb", "a\r\nb", "a\n=b", "a\r", 'a,"b"'])
def test_a_line_break_stays_in_its_cell(text):
    written = Table([{text: text, "n": 1}]).csv()
    assert list(csv.reader(io.StringIO(written, newline=""))) == [[text, "n"], [text, "1"]]


def test_times_of_a_notebook_are_the_decimals_that_were_meant():
    assert (times.whole(0.07, 0.01), times.whole(0.55, 0.1)) == (0.07, 0.6)
    assert times.plot_times(0.1, 0.7) == [k / 10 for k in range(1, 8)]


def test_latex():
    latex = TABLE.latex()
    assert r"$2^{-6}$ & -(u$<$b$>$\&1) & $(-3.6 \pm 0.8) \times 10^{-6}$ \\" in latex
    assert r"\caption{50\% of $<$i$>$}" in latex and latex.isascii()


PASTED = {
    "τ^(β − ε)": r"$\tau$\textasciicircum{}($\beta$ $-$ $\epsilon$)",
    "𝑢 – 2·𝑢⁵\u200b": r"u - 2$\cdot$u\textsuperscript{5}",
    "½ ≤ λ₁ Δ": r"1/2 $\le$ $\lambda$\textsubscript{1} $\Delta$",
    r"\input{𝜋}％": r"\textbackslash{}input\{$\pi$\}\%",
    "Bréhier": "Bréhier",
}
STORED = sorted((Path(__file__).parents[2] / "figures").glob("*/*.tex"))


@pytest.mark.parametrize(("text", "latex"), PASTED.items())
def test_pasted_text_in_latex(text, latex):
    assert f"\n{latex} \\\\\n" in Table([{"f": text}]).latex()


def test_stored_tables_hold_no_sign_that_latex_lacks():
    signs = {c for path in STORED for c in path.read_text("utf-8") if not c.isascii()}
    assert STORED and signs <= {"é"}  # of Bréhier, which the next test compiles


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_tables_compile_and_fit_the_page(tmp_path):
    pasted = Table([{"f": text} for text in [*PASTED, "αβγδεζηθικλμνξπρστυφχψω", "ΓΔΘΛΞΠΣΦΨΩ"]])
    body = "\\clearpage\n".join([pasted.latex(), *(p.read_text("utf-8") for p in STORED)])
    head = r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}"
    (tmp_path / "all.tex").write_text(head + body + r"\end{document}", "utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", "all.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, errors="replace")
    assert done.returncode == 0 and "Overfull" not in done.stdout, done.stdout
