"""The examples of the README and the docs run, and their numbers are those in figures/."""

import csv
import re
import shlex
import unicodedata

import pytest
from conftest import ROOT, python

from spdelib._analysis.estimate import plus_minus
from spdelib._command import catalogue, cli, records, runner
from spdelib.display.tables import digits

DOCUMENTS = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PAGES = pytest.mark.parametrize("page", DOCUMENTS, ids=lambda page: page.name)
RECORDS = records.load_all(ROOT / "figures")
CLAIMS = {claim["claim"]: claim for record in RECORDS.values() for claim in record["claims"]}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def rows(page, *header):
    lines = (ROOT / page).read_text("utf-8").split(f"| {' | '.join(header)} |\n")[1]
    return [line[2:-2].split(" | ") for line in lines.split("\n\n")[0].splitlines()[1:]]


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [p for p in DOCUMENTS if blocks(p, "python")], ids=lambda p: p.name
)
def test_python_examples_run(page, tmp_path):
    code = "\n".join(block for block in blocks(page, "python") if "SLURMCluster" not in block)
    (tmp_path / "example.py").write_text(code, "utf-8")
    result = python("example.py", cwd=tmp_path)
    assert result.returncode == 0, result.stderr


@PAGES
def test_commands_and_parameter_files_are_accepted(page, tmp_path, monkeypatch):
    """Up to the execution of the notebooks, which test_notebooks.py covers."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(runner, "reproduce", lambda *_: None)
    for line in "".join(blocks(page, "sh")).splitlines():
        program, *words = shlex.split(re.sub(r"^SPDELIB_\w+=\S+", "", line), comments=True)
        assert program == "make" or (program == "spdelib" and cli.main(words) == 0), line
    for text in blocks(page, "yaml"):
        (tmp_path / "p.yaml").write_text(text, "utf-8")
        assert cli.main(["reproduce", "-f", "p.yaml"]) == 0
    targets = re.findall(r"^([a-z0-9-]+):", (ROOT / "Makefile").read_text("utf-8"), re.M)
    assert set(re.findall(r"(?:^|`)make ([a-z0-9-]+)", page.read_text("utf-8"), re.M)) <= set(
        targets
    )


@pytest.mark.parametrize("page", [*DOCUMENTS, *catalogue.shipped().values()], ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\(([\w./-]+)[#)]", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_figures_holds_the_paper_profile_of_every_notebook():
    plan = catalogue.plan([], "paper", [], {})
    assert {s.stem: values for s, values in plan.items()} == {
        name: record["parameters"] for name, record in RECORDS.items()
    }
    for name, record in RECORDS.items():
        assert all((ROOT / "figures" / name / file).exists() for file in record["files"])
        assert f"../figures/{name}.ipynb" in catalogue.find(name).read_text("utf-8")


def test_the_comparison_lists_the_recorded_claims_on_the_papers_experiments():
    columns = ("claim", "whose", "stated", "here", "verdict")
    printed = [claim for name, claim in CLAIMS.items() if name.startswith(("Table", "Figure"))]
    assert rows("docs/comparison.md", *columns) == [
        [claim[k] for k in columns] for claim in printed
    ]


def test_the_comparison_has_the_recorded_table_4():
    with (ROOT / "figures" / "04_ee_vs_lie" / "table4.csv").open(encoding="utf-8") as file:
        recorded = [
            [
                text
                for s in ("ee", "lie")
                for text in (
                    f"{float(row[f'{s} paper']):.3g}",
                    plus_minus(float(row[s]), float(row[f"{s} stderr"])),
                )
            ]
            for row in csv.DictReader(file)
        ]
    header = ("noise", "τ", "EE, paper", "EE, here", "LIE, paper", "LIE, here")
    assert [row[2:] for row in rows("docs/comparison.md", *header)] == recorded


def test_the_readme_has_the_recorded_verdicts_and_numbers():
    table = rows("README.md", "result", "whose", "verdict", "in short")
    assert [row[0] for row in table] == [n for n in CLAIMS if n.startswith(("Table", "Figure"))]
    for name, whose, verdict, summary in table:
        claim = CLAIMS[name]
        assert (whose, verdict.strip("*")) == (claim["whose"], claim["verdict"])
        for number in re.findall(r"\d+\.\d+(?: ± [\d.]*\d)?", summary):
            assert number in f"{claim['stated']} {claim['here']}", (name, number)


def test_the_times_to_an_answer_are_those_of_the_stored_table():
    """To the digits shown, with a star on just those that are extrapolated."""
    with (ROOT / "docs" / "answers.csv").open(encoding="utf-8") as file:
        stored = [row for row in csv.DictReader(file) if float(row["tolerance"]) in (1e-3, 1e-4)]
    header = ("the paper's example, 10⁻³", "10⁻⁴", "two wells, f = 15(u - u³), 10⁻³", "10⁻⁴")
    for code, *cells in rows("docs/performance.md", "seconds", *header):
        own = [row for row in stored if row["code"] == code.strip("*")]
        for cell, row in zip(cells, own, strict=True):
            guessed = row["extrapolated"] == "True"
            shown = unicodedata.normalize("NFKC", cell.rstrip("*").replace("·10", "e"))
            assert cell.endswith("*") == guessed
            assert float(shown) == digits(float(row["seconds"]), 1 if guessed else 2)
