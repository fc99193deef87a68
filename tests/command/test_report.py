"""The report says what its folder holds, whatever that is."""

import html
import re
import shlex
from urllib.parse import unquote

import nbformat
import pytest
from conftest import ROOT, SAMPLES
from nbformat import v4

from spdelib._command import cli, records, report, runner
from spdelib.replication import verdicts
from spdelib.replication.verdicts import CONFIRMED, LINEARISED, MISPRINTS, NO, OTHER, REFUTED, YES

BLANK = records.load(SAMPLES / "results-3" / "00_overview")
PAPER = "the paper"
WHY = (
    "A claim is not comparable if its run had other parameters, another equation or another test "
    "function than the claim is made for."
)


def notebook(name, *claims, profile="quick"):
    """A folder of one record, whose claims are each a name, an owner and a verdict."""
    rows = [
        {"claim": c, "whose": w, "stated": "1", "here": "2", "verdict": v, "figure": ""}
        for c, w, v in claims
    ]
    return {
        name: BLANK
        | {"notebook": name, "title": "A", "profile": profile, "claims": rows, "parameters": {}}
    }


def outcome(folder):
    paragraph = re.search(r'<p class="outcome">(.*?)</p>', report.index(folder))[1]
    return html.unescape(re.sub("<[^>]*>", "", paragraph))


def sections(folder):
    """The names of the claims under each heading."""
    parts = report.index(folder).split('<h2 id="')[1:]
    found = {part.split('"')[0]: re.findall("<strong>(.*?)</strong>", part) for part in parts}
    return {anchor: list(map(html.unescape, names)) for anchor, names in found.items() if names}


def test_the_paper_profile():
    printed = [("Table 1", PAPER, NO), ("Table 2", PAPER, MISPRINTS), ("Table 3", PAPER, NO)]
    folder = notebook("01_ergodicity", *printed, ("a", "ours", REFUTED), profile="paper")
    claims = [("Figure 1b", PAPER, YES), ("b", f"{PAPER}, Theorem 4.11", LINEARISED)]
    folder |= notebook("03_temporal_order", *claims, ("c", "ours", CONFIRMED), profile="paper")
    assert outcome(folder) == (
        "This report covers 2 notebooks, run with the paper profile. Of the 4 tested results from "
        "the paper's tables and figures, 1 reproduces, 2 do not reproduce and 1 appears to be "
        "misprinted. Those that do not reproduce are “Table 1” and “Table 3”. The one that "
        "appears to be misprinted is “Table 2”. The one claim that rests on the paper's theorems "
        "or other statements holds if linearised. Of the 2 claims made by us or by other authors, "
        "1 is confirmed and 1 is not confirmed."
    )


@pytest.mark.parametrize("output", [ROOT / "figures", SAMPLES / "release-472aa3c" / "results"])
def test_a_stored_run_has_its_failures_named_and_no_success(output):
    folder = records.load_all(output)
    said = outcome(folder)
    for claim in (claim for record in folder.values() for claim in record["claims"]):
        if claim["claim"].startswith(("Table", "Figure")) and claim["whose"] in (PAPER, ""):
            assert (f"“{claim['claim']}”" in said) == (claim["verdict"] not in (YES, CONFIRMED))


def test_the_paragraph_follows_the_verdicts():
    folder = records.load_all(ROOT / "figures")
    for record in folder.values():
        for claim in record["claims"]:
            claim["verdict"] = YES if claim["verdict"] in (NO, MISPRINTS) else claim["verdict"]
    assert not re.search("not reproduce|misprint|Table 4", outcome(folder))


def test_the_quick_profile_says_how_to_get_the_comparison(monkeypatch):
    folder = notebook("02_spatial_order", ("Figure 1a", PAPER, OTHER))
    folder |= notebook("04_ee_vs_lie", ("Table 4: EE", PAPER, YES), ("Table 4: LIE", PAPER, NO))
    command = "spdelib reproduce 02_spatial_order --profile paper"
    assert outcome(folder) == (
        "This report covers 2 notebooks, run with the quick profile. Of the 3 tested results from "
        "the paper's tables and figures, 1 reproduces, 1 does not reproduce and 1 is not "
        "comparable. The one that does not reproduce is “Table 4: LIE”. The one that is not "
        f"comparable is “Figure 1a”. {WHY} The quick profile scales some experiments down to save "
        f"time. To get the comparison, run {command}, with the notebook unedited."
    )
    monkeypatch.setattr(runner, "reproduce", lambda *_: None)
    assert cli.main(shlex.split(command)[1:]) == 0


def test_mixed_profiles_blame_the_quick_one_only_where_it_was_used():
    folder = notebook("00_overview", ("Limit", "ours", CONFIRMED))
    folder |= notebook("02_spatial_order", ("Figure 1a", PAPER, OTHER), profile="paper")
    assert outcome(folder) == (
        "This report covers 2 notebooks: 1 run with the quick profile and 1 run with the paper "
        "profile. The one tested result from the paper's tables and figures is not comparable. "
        f"It is “Figure 1a”. {WHY} To get the comparison, run spdelib reproduce 02_spatial_order "
        "--profile paper, with the notebook unedited. The one claim made by us or by other "
        "authors is confirmed."
    )


def test_a_single_notebook_that_tests_nothing_printed():
    claims = [("Order", "the paper, Theorem 4.11", LINEARISED), ("Moments", PAPER, REFUTED)]
    assert outcome(notebook("05_higher_order", *claims)) == (
        "This report covers one notebook, “A”, run with the quick profile. No result from the "
        "paper's tables and figures is tested here. Of the 2 claims that rest on the paper's "
        "theorems or other statements, 1 holds if linearised and 1 is not confirmed. The one that "
        "is not confirmed is “Moments”."
    )


@pytest.mark.parametrize(
    ("claims", "said"),
    [
        ([], "It records no claims."),
        ([("a", "yours", CONFIRMED)] * 2, "The 2 claims marked as yours are confirmed."),
        ([("Table 1", "yours", OTHER)], f"The one claim marked as yours is not comparable. {WHY}"),
        ([("a", "", "found")], "The one claim with no recorded owner has the verdict “found”."),
        ([("a", "yours", True)], "The one claim marked as yours has the verdict “True”."),
    ],
)
def test_a_notebook_of_your_own_is_not_called_a_replication(claims, said):
    folder = notebook("mine", *claims)
    scope = "This report covers one notebook, “A”, run with the quick profile."
    assert outcome(folder) == f"{scope} {said}"
    assert not re.search("Replication|Chen", report.index(folder))


def test_an_empty_folder():
    assert outcome({}) == "This folder holds no results."


@pytest.mark.parametrize(("version", "count"), [(1, 2), (2, 3)])
def test_a_record_with_no_owners_is_credited_to_nobody(version, count):
    folder = records.load_all(SAMPLES / f"results-{version}")
    assert outcome(folder).endswith(f". The {count} claims with no recorded owner are confirmed.")
    folder["00_overview"]["claims"][0] |= {"claim": "Table 4: LIE", "verdict": NO}
    assert outcome(folder).endswith("The one that does not reproduce is “Table 4: LIE”.")
    assert list(sections(folder)) == ["unowned"]


def test_claims_stand_in_the_order_of_their_owners():
    expected = {
        "printed": [("Table 1: limits", PAPER, YES), ("Figure 1a", PAPER, OTHER)],
        "statements": [
            ("a", PAPER, CONFIRMED),
            ("b", "the paper, Theorem 3.7, as we apply it", LINEARISED),
            ("c", "the paper (weak); ours (strong)", CONFIRMED),
        ],
        "ours": [
            ("Table 3: as quadrature error", "ours", YES),
            ("d", "Bréhier, 2014, for white noise; else ours", CONFIRMED),
            ("e", "the paper of Smith", CONFIRMED),
        ],
        "yours": [("f", "yours", REFUTED)],
        "unowned": [("g", "", CONFIRMED)],
    }
    folder = notebook("mine", *(claim for group in reversed(expected.values()) for claim in group))
    assert list(sections(folder).items()) == [
        (anchor, [claim[0] for claim in group]) for anchor, group in expected.items()
    ]


@pytest.mark.parametrize("verdict", verdicts.MEANINGS)
def test_every_verdict_has_a_verb_and_an_unfolded_key(verdict):
    folder = notebook("mine", ("a", "ours", verdict))
    unfolded = report.index(folder).split("<details")[0]
    assert html.escape(verdicts.MEANINGS[verdict]) in unfolded
    assert "the verdict “" not in outcome(folder)


@pytest.mark.slow
def test_every_claim_is_listed_once_and_every_link_leads_somewhere():
    folder = records.load_all(ROOT / "figures")
    folder["00_overview"]["claims"][0]["figure"] = "never_drawn"
    names = [claim["claim"] for record in folder.values() for claim in record["claims"]]
    assert sorted(sum(sections(folder).values(), [])) == sorted(names)
    index = report.index(folder)
    for link in map(unquote, re.findall(r'(?:href|src)="([^"]*)"', index)):
        file, _, anchor = link.partition("#")
        assert (ROOT / "figures" / file).exists()
        if anchor:
            text = (ROOT / "figures" / file).read_text("utf-8") if file else index
            assert f'id="{anchor}"' in text, link


def test_a_failed_claim_links_to_its_own_table_and_csv_file():
    rows = report.index(records.load_all(ROOT / "figures")).split("<tr id=")
    failed = [row for row in rows[1:] if 'class="bad"' in row]
    assert len(failed) > 4 and not any("verdict.csv" in row for row in failed)
    assert all("#table-" in row and ".csv" in row for row in failed)


def test_a_page_says_at_its_top_what_was_changed():
    record = records.load(ROOT / "figures" / "04_ee_vs_lie")
    stored = nbformat.read(ROOT / "figures" / "04_ee_vs_lie.ipynb", 4)
    assert 'class="changed"' not in report.page(stored, record)
    record["parameters"]["samples"] = 30
    stored.cells.append(v4.new_code_cell("print(1)"))
    top = report.page(stored, record).split('<section class="brief">')[0]
    assert "has samples = 30." in top and "code of this notebook differs" in top


def test_formulas_in_headings_and_numbers_of_equations():
    source = "## On $b$\n\n$$ b < 1 \\tag{7} $$"
    page = report.page(v4.new_notebook(cells=[v4.new_markdown_cell(source)]), BLANK)
    assert re.search("<h2[^>]*>On <math", page) and "ns0" not in page
    assert '<span class="number">(7)</span>' in page and "tag{" not in page


def test_text_stays_text():
    text = '"><script>'
    folder = notebook(text, (f"Table {text}", f"{PAPER}, {text}", NO), (text, text, text))
    record = folder[text]
    record |= {"title": text, "profile": text, "files": [f"{text}.png"]}
    record["claims"][0] |= {"stated": text, "here": text, "figure": text}
    assert "<script" not in report.index(folder) + report.page(v4.new_notebook(), record)


def test_only_parameters_and_hidden_code_start_folded():
    tags = [[], ["parameters"], ["show"], ["hide-input"]]
    cells = [v4.new_code_cell("a = 1", metadata={"tags": some}) for some in tags]
    page = report.page(v4.new_notebook(cells=cells), BLANK)
    assert re.findall('<details class="code"( open)?', page) == [" open", "", " open", ""]


def test_the_first_figure_takes_its_caption_under_the_title():
    caption = '<p class="caption">Paths.</p>'
    data = [{"image/png": "AAAA"}, {"text/html": caption}]
    cell = v4.new_code_cell(outputs=[v4.new_output("display_data", one) for one in data])
    page = report.page(v4.new_notebook(cells=[cell]), BLANK)
    assert page.count(caption) == 2 and f"{caption}</figure>" in page


@pytest.mark.parametrize("gap", ["", "\n", "\n\n"])
def test_a_solution_stays_inside_its_fold(gap):
    body = "As $a<b$,\n\n```python\nprint(1)\n```\n\n```text\n1 < 2\n```"
    source = f"<details>{gap}<summary>Solution</summary>\n\n{body}\n\n</details>\n\nNext."
    page = report.page(v4.new_notebook(cells=[v4.new_markdown_cell(source)]), BLANK)
    fold = re.search(r"<details>\s*<summary>Solution</summary>(.*?)</details>", page, re.S)[1]
    assert "<math" in fold and fold.count("<pre>") == 2 and "1 &lt; 2" in fold
    depth = 0
    for closing in re.findall("<(/?)div", fold):
        depth += -1 if closing else 1
        assert depth >= 0
    assert depth == 0 and "Next." not in fold


def test_parameters_that_are_not_the_profiles_are_named():
    folder = notebook("07_your_own_equation")
    folder["07_your_own_equation"]["parameters"] = {"f": "u<1", "dim": 1, "boundary": "periodic"}
    assert "07_your_own_equation has f = u<1 and boundary = periodic." in outcome(folder)


def test_a_chapter_is_linked_to_once_it_is_in_the_folder(tmp_path):
    for name, links in [("00_overview", 0), ("03_temporal_order", 1)]:
        (tmp_path / name).mkdir()
        (tmp_path / name / records.NAME).write_text(records.dumps(notebook(name)[name]), "utf-8")
        (tmp_path / f"{name}.html").write_text('<a href="03_temporal_order.html#x">3</a>')
        report.link(tmp_path)
        assert (tmp_path / "00_overview.html").read_text().count('<a href="03_') == links
