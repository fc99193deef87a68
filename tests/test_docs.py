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
from spdelib.replication.paper import NOISES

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
    printed = [claim for name, claim in CLAIMS.items() if name.startswith(("Table", "Figure"))]
    assert rows("docs/comparison.md", "claim", "verdict", "whose", "stated", "here") == [
        [claim[k] for k in ("claim", "verdict", "whose", "stated", "here")] for claim in printed
    ]


def test_the_page_on_schemes_has_the_recorded_verdicts():
    header = (
        "scheme",
        "what is proved",
        "curved $f$, white noise",
        "curved $f$, trace-class noise",
    )
    for scheme, _, *found in rows("docs/schemes.md", *header):
        names = (f"Order of {scheme.strip('`')}, for a curved f and {k} noise" for k in NOISES)
        assert found == [CLAIMS[name]["verdict"] for name in names]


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
    with (ROOT / "figures" / "04_ee_vs_lie" / "longer_steps.csv").open(encoding="utf-8") as file:
        for cells, row in zip(recorded, csv.DictReader(file), strict=True):
            cells.append(plus_minus(float(row["lie"]), float(row["lie stderr"])))
    header = ("noise", "τ", "EE, paper", "EE, here", "LIE, paper", "LIE, here", "LIE at 20τ, here")
    assert [row[2:] for row in rows("docs/comparison.md", *header)] == recorded


def test_the_readme_has_the_recorded_verdicts_and_numbers():
    table = rows("README.md", "result", "verdict", "whose", "in short")
    assert [row[0] for row in table] == [n for n in CLAIMS if n.startswith(("Table", "Figure"))]
    for name, verdict, whose, summary in table:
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
