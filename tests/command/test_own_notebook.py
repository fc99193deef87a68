"""A user's own notebook runs as in JupyterLab, and nothing of theirs is lost."""

import nbformat
import pytest
from conftest import SAMPLES

from spdelib._command import catalogue, cli, pages, records, report

pytestmark = pytest.mark.slow  # These tests start kernels.

MINE = r"""# %% [markdown]
# # Mine

# %% tags=["parameters"]
from pathlib import Path

reps = 3
h = 0.5
plot = True
m: int = 2
n, T = 0, 1
f = "data.csv"
sizes = [1, 2]
limit = None
twice = 2 * reps
target = Path("mine.txt")

# %%
import neighbour
import spdelib as sp

target.write_text(repr([reps, h, plot, m, n, T, sizes, limit, twice, Path(f).read_text()]))
sp.expectation(sp.Problem(neighbour.f), "r", 4, T=1, blocks=2, workers=2)
"""


@pytest.fixture
def mine(tmp_path):
    texts = {"mine.py": MINE, "data.csv": "1,2", "neighbour.py": "def f(u): return u"}
    for name, text in (texts | {"types.py": "x = 1", "random.py": "x = 1"}).items():
        (tmp_path / name).write_text(text)
    return tmp_path / "mine.py"


def test_it_runs_in_its_folder_with_parameters_of_its_own_types(mine, tmp_path):
    given = {
        "reps": "5",
        "h": "2**-3",
        "plot": "false",
        "m": "4",
        "T": "0.5",
        "sizes": "3 3",
        "limit": "1e3",
    }
    words = ["reproduce", str(mine), "-o", str(tmp_path / "out")]
    assert cli.main([*words, *(w for pair in given.items() for w in ("-p", *pair))]) == 0
    assert (
        tmp_path / "mine.txt"
    ).read_text() == "[5, 0.125, False, 4, 0, 0.5, [3, 3], 1000, 10, '1,2']"
    result = nbformat.read(tmp_path / "out" / "mine.ipynb", 4)
    assert "alone" not in str(result.cells[-1].outputs)
    result.cells.append(nbformat.v4.new_markdown_cell("my notes"))
    nbformat.write(result, tmp_path / "out" / "mine.ipynb")
    assert (
        cli.main(words) == 0 and "my notes" in (tmp_path / "out" / "mine.ipynb.1.bak").read_text()
    )


@pytest.mark.parametrize(
    "given", [{"m": "2.5"}, {"plot": "maybe"}, {"h": "wide"}, {"sizes": "a b"}]
)
def test_a_value_of_another_type_is_refused(mine, given):
    with pytest.raises(ValueError, match=f"{next(iter(given))} = "):
        catalogue.plan([str(mine)], "quick", [], given)


@pytest.mark.parametrize("recorded", [True, False])
def test_refresh_loses_no_cell_attachment_or_metadata(tmp_path, capsys, recorded):
    source, target = tmp_path / "a.py", tmp_path / "a.ipynb"
    source.write_text("# %% [markdown]\n# ![p](attachment:p.png)\n\n# %%\nprint(1)\n")
    assert cli.main(["refresh", str(source)]) == 0
    book = nbformat.read(target, 4)
    book.cells[0].attachments, book.metadata["authors"] = {"p.png": {"image/png": "AAAA"}}, []
    if not recorded:
        del book.metadata["spdelib"]
    book.cells.append(nbformat.v4.new_code_cell("precious = 1"))
    nbformat.write(book, target)
    source.write_text(source.read_text().replace("(1)", "(2)"))
    assert cli.main(["refresh", str(source)]) == 2 and "precious" in capsys.readouterr().err
    assert cli.main(["refresh", str(source), "--overwrite"]) == 0
    new = nbformat.read(target, 4)
    assert (
        new.cells[0].attachments
        and "authors" in new.metadata
        and new.cells[1].outputs[0].text == "2\n"
    )
    assert "precious" in (tmp_path / "a.ipynb.1.bak").read_text()


def test_a_link_to_a_section_of_another_chapter_may_hold_a_colon():
    cell = nbformat.v4.new_markdown_cell("[there](01_ergodicity.ipynb#Table-3:-errors)")
    html = pages.cells(nbformat.v4.new_notebook(cells=[cell]))
    assert '<a href="01_ergodicity.html#Table-3:-errors">there</a>' in html


def test_a_page_shows_every_formula_and_output_and_text_stays_text():
    v4 = nbformat.v4
    prose = [
        r"\begin{align} a &= b \\ c &= d \end{align}",
        r"$$\begin{aligned} a &= b \\ c &= d \end{aligned}$$",
        r"$\text{x<y <script>}$ and <script>alert(1)</script> [a](javascript:alert(1))",
        '<img src="x" onerror="alert(1)">',
        "![far](https://example.org/a.png)",
    ]
    data = [
        {"text/markdown": "**bold** <script>"},
        {"text/latex": r"$\displaystyle \frac{7}{9}$"},
        {"image/svg+xml": "<svg xmlns='http://www.w3.org/2000/svg'/>"},
        {"application/vnd.jupyter.widget-view+json": {}, "text/plain": "a <widget>"},
    ]
    outputs = [v4.new_output("display_data", {"text/plain": "plain", **one}) for one in data]
    cells = [*map(v4.new_markdown_cell, prose), v4.new_code_cell("1 < 2", outputs=outputs)]
    record = records.load(SAMPLES / "results-1" / "00_overview")
    page = report.page(v4.new_notebook(cells=cells), record)
    assert page.count("<mtr>") == 4 and "<mi>&amp;</mi>" not in page
    for shown in ("x&lt;y", "<strong>bold", "<mfrac>", "data:image/svg+xml", "a &lt;widget&gt;"):
        assert shown in page
    for absent in ("<script", 'href="javascript', "<img onerror", 'src="x"/', 'src="http'):
        assert absent not in page


TWO_CELLS = """# %% tags=["parameters"]
T = 1

# %%
steps = 4

# %% tags=["parameters"]
word = "a"
m = 2
h = T / m / steps

# %%
open("used.txt", "w").write(repr([T, word, m, h]))
"""


def test_values_are_used_in_every_cell_that_is_tagged_parameters(tmp_path):
    (source := tmp_path / "two.py").write_text(TWO_CELLS)
    words = ["-p", "T", "8", "-p", "m", "4", "-p", "word", 'it\'s "b"']
    assert cli.main(["reproduce", str(source), "-o", str(tmp_path / "out"), *words]) == 0
    assert (tmp_path / "used.txt").read_text() == repr([8, 'it\'s "b"', 4, 0.5])
    again = ["reproduce", str(tmp_path / "out" / "two.ipynb"), "-o", str(tmp_path / "again")]
    assert cli.main(again) == 0  # The executed copy does not keep the values of its run.
    assert (tmp_path / "out" / "used.txt").read_text() == repr([1, "a", 2, 0.125])
