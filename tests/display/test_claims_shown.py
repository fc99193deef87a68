"""Whose a claim is shows in the notebook, the record and the report."""

import json
import warnings
from html import escape

import nbformat
import pytest
from conftest import SAMPLES

from spdelib._command import records, report
from spdelib.display.notebook import OURS, OUTPUT, Run


def closing_table(folder, monkeypatch, **whose):
    monkeypatch.setenv(OUTPUT, str(folder))
    with warnings.catch_warnings():  # which undoes what Run sets
        run = Run()
    run.claim("Contraction", "rate 7.87", "8", "confirmed", **whose)
    run.verdict()
    (claim,) = json.loads((folder / "summary.json").read_bytes())["claims"]
    return (folder / "verdict.csv").read_text("utf-8").splitlines(), claim["paper"]


def test_our_claim_is_never_filed_under_the_paper(tmp_path, monkeypatch):
    lines, paper = closing_table(tmp_path, monkeypatch, whose=OURS)
    assert lines == ["claim,whose,stated,here,verdict", "Contraction,ours,rate 7.87,8,confirmed"]
    assert paper == "not in the paper"


def test_a_notebook_that_names_no_owner_keeps_its_columns(tmp_path, monkeypatch):
    lines, paper = closing_table(tmp_path, monkeypatch)
    assert lines == ["claim,paper,here,verdict", "Contraction,rate 7.87,8,confirmed"]
    assert paper == "rate 7.87"


@pytest.mark.parametrize("version", range(1, records.FORMAT + 1))
def test_a_record_of_each_format_shows_whole_in_the_report(version):
    path = SAMPLES / f"results-{version}" / "00_overview" / records.NAME
    written, loaded = json.loads(path.read_bytes()), records.load(path.parent)
    assert written["format"] == version
    index = report.index({"00_overview": loaded})
    for old, new in zip(written["claims"], loaded["claims"], strict=True):
        assert old.items() <= new.items()
        cells = (old.get("whose", "not recorded"), old.get("stated", old["paper"]), old["here"])
        (row,) = (row for row in index.split("<tr") if f">{escape(old['claim'])}<" in row)
        assert all(escape(cell) in row for cell in (*cells, old["verdict"]))
    page = report.page(nbformat.v4.new_notebook(), loaded)
    assert ("white noise (ours)" in page) == (version >= 3)
