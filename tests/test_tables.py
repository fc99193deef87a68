import csv
import io

import pytest

from spdelib import Estimate
from spdelib.tables import Table

TABLE = Table(
    [{"τ": 2.0**-6, "f": "-(u<b>&1)", "mean": Estimate(-3.61e-6, 8e-7, 100)}], "50% of <i>"
)


def test_text_stays_text_in_html():
    html = TABLE._repr_html_()
    assert "-(u&lt;b&gt;&amp;1)" in html and "&lt;i&gt;" in html and "<b>" not in html


def test_csv_has_every_digit():
    (row,) = csv.DictReader(io.StringIO(TABLE.csv()))
    assert row == {"τ": "0.015625", "f": "'-(u<b>&1)", "mean": "-3.61e-06", "mean stderr": "8e-07"}


@pytest.mark.parametrize("text", ["=u", "+u", "-u", "@u", " =u"])
def test_a_spreadsheet_cannot_take_text_for_a_formula(text):
    assert Table([{"f": text}]).csv() == f"f\n'{text}\n"


def test_latex():
    latex = TABLE.latex()
    assert r"$2^{-6}$ & -(u$<$b$>$\&1) & $(-3.6 \pm 0.8) \times 10^{-6}$ \\" in latex
    assert r"\caption{50\% of $<$i$>$}" in latex and latex.isascii()
