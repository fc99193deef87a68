"""Links, formulas and numbered equations are written so that every viewer shows them."""

import re

import pytest
from conftest import PAGES, ROOT, prose, section_links

EACH = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def test_each_link_to_a_section_names_an_id_that_jupyterlab_finds():
    """In a notebook that is the heading's own id. A page of the manual has an anchor for it."""
    links = section_links()
    assert len(links) > 80
    for page, anchor in links:
        if page.suffix == ".ipynb":
            headings = re.findall(r"^#+ (.*)", prose(page), re.M)
            assert anchor in [heading.replace(" ", "-") for heading in headings], page.name
        else:
            heading = re.search(rf'^<a id="{anchor}"></a>\n\n#+ (.*)', prose(page), re.M)
            assert heading, f'{page.name} needs <a id="{anchor}"></a> above the heading'
            assert re.sub(r"[^\w -]", "", heading[1].lower()).replace(" ", "-") == anchor


@EACH
def test_no_formula_spans_two_lines_of_a_quotation(page):
    """JupyterLab would typeset the ">" of the second line."""
    quoted = re.findall(r"^>.*", prose(page), re.M)
    assert [line for line in quoted if "$$" in line or line.count("$") % 2] == []


@EACH
def test_equations_are_numbered_in_order_and_each_that_is_cited_exists(page):
    text = re.sub(r"```.*?```", "", prose(page), flags=re.S)
    numbers = [int(number) for number in re.findall(r"\\tag\{(\d+)\}", text)]
    assert numbers == list(range(1, len(numbers) + 1))
    cited = re.findall(r"\s\((\d{1,2})\)", re.sub(r"\$+[^$]*\$+", "", text))
    assert not numbers or set(map(int, cited)) <= set(numbers)


def test_the_formula_of_etd2_stands_once():
    assert [page.stem for page in PAGES if "F(y^*) - F(y)" in prose(page)] == ["05_higher_order"]


def test_the_readme_opens_with_the_equation_the_paper_a_picture_and_the_core():
    top = (ROOT / "README.md").read_text("utf-8").split("\n## ")[0]
    assert all(part in top for part in ("$$", "arxiv.org", "approach.png", "spdelib/core", "make"))
