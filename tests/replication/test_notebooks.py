import os
import re
import shutil

import nbformat
import pytest
from conftest import SAMPLES, python

from spdelib._command import catalogue, cli, pages, stored

NOTEBOOKS = pytest.mark.parametrize("source", catalogue.shipped().values(), ids=lambda p: p.stem)


def nbval(path):
    options = ["--nbval", "--nbval-current-env", "-p", "no:cacheprovider", "-q", "--color=no"]
    return python("-m", "pytest", *options, path, env={**os.environ, "SPDELIB_WORKERS": "1"})


def faults(source):
    """What nbval would miss: twins that differ, and cells that it would not compare."""
    script, book = catalogue.read(source), nbformat.read(source.with_suffix(".ipynb"), 4)
    texts = [
        [(c.cell_type, c.source, c.metadata.get("tags")) for c in b.cells] for b in (script, book)
    ]
    found = ["the twins differ"] if texts[0] != texts[1] else []
    for cell in (cell for cell in book.cells if cell.cell_type == "code"):
        if cell.execution_count is None:
            found.append("a cell was not run")
        if stored.TIMING in cell.metadata.get("tags", []) and not cell.outputs:
            found.append("a timing was cleared")
    return found


@pytest.mark.slow
@NOTEBOOKS
def test_stored_outputs(source, tmp_path):
    """Timings are not compared, so they are not run. test_claims.py runs their cells."""
    book = nbformat.read(source.with_suffix(".ipynb"), 4)
    book.cells = [c for c in book.cells if stored.TIMING not in c.metadata.get("tags", [])]
    nbformat.write(book, tmp_path / "untimed.ipynb")
    result = nbval(tmp_path / "untimed.ipynb")
    assert result.returncode == 0, result.stdout


@NOTEBOOKS
def test_pairs_agree(source):
    assert faults(source) == []


@NOTEBOOKS
def test_only_timings_escape_comparison(source):
    assert "NBVAL" not in source.read_text("utf-8")
    for cell in catalogue.read(source).cells:
        if cell.cell_type == "code":
            tags = set(cell.metadata.get("tags", [])) - {"parameters", "show", "hide-input"}
            assert tags == ({stored.TIMING} if re.search(r"costs\.\w+\(", cell.source) else set())


@pytest.mark.slow
@NOTEBOOKS
def test_every_formula_is_set_on_the_page(source):
    page = pages.cells(nbformat.read(source.with_suffix(".ipynb"), 4))
    assert "<math" in page and not re.search(r"<code>[^<]*\\", page)


@pytest.fixture(scope="module")
def refreshed(tmp_path_factory):
    source = tmp_path_factory.mktemp("pair") / "tiny.py"
    timed = '\n# %% tags=["nbval-ignore-output"]\nprint(__import__("time").time())\n'
    source.write_text((SAMPLES / "tiny.py").read_text("utf-8") + timed, "utf-8")
    assert cli.main(["refresh", str(source)]) == 0
    return source


@pytest.fixture
def pair(refreshed, tmp_path):
    source = shutil.copytree(refreshed.parent, tmp_path / "pair") / "tiny.py"
    return source, source.with_suffix(".ipynb")


@pytest.mark.slow
def test_a_refreshed_pair_passes_and_a_second_refresh_changes_nothing(pair):
    source, book = pair
    before = book.read_bytes()
    assert faults(source) == [] and nbval(book).returncode == 0
    assert cli.main(["refresh", str(source)]) == 0 and book.read_bytes() == before


@pytest.mark.slow
def test_one_changed_digit_fails(pair):
    text = pair[1].read_text("utf-8")
    pair[1].write_text(
        re.sub(r"(?<=0\.0\d{3})\d", lambda m: str(9 - int(m[0])), text, count=1), "utf-8"
    )
    assert nbval(pair[1]).returncode == 1


@pytest.mark.slow
def test_a_cleared_output_fails(pair):
    source, path = pair
    book = nbformat.read(path, 4)
    book.cells[-2].outputs = []
    nbformat.write(book, path)
    assert nbval(path).returncode == 1
    book.cells[-2].execution_count = None  # as JupyterLab clears it, which nbval would skip
    nbformat.write(book, path)
    assert faults(source) == ["a cell was not run"]


@pytest.mark.slow
def test_a_script_edited_without_its_twin_fails(pair):
    source = pair[0]
    source.write_text(source.read_text("utf-8").replace("It finds", "It seeks"), "utf-8")
    assert faults(source) == ["the twins differ"]
