"""Each chapter ends with exercises, whose solutions print what the page says that they do."""

import re
import symtable
import warnings

import matplotlib.pyplot as plt
import pytest

from spdelib._command import catalogue

SOLUTION = re.compile(r"<details>\n<summary>Solution</summary>\n\n(.*?)\n\n</details>", re.S)
BLOCKS = re.compile(r"^```python\n(.*?)^```\n\nThis prints:\n\n```text\n(.*?)^```", re.S | re.M)


def cells(source, kind):
    return [cell.source for cell in catalogue.read(source).cells if cell.cell_type == kind]


def solutions(source):
    return SOLUTION.findall(cells(source, "markdown")[-1])


SOURCES = catalogue.shipped().values()
EXERCISES = {
    f"{source.stem}-{k}": (source, text)
    for source in SOURCES
    for k, text in enumerate(solutions(source), 1)
}


@pytest.mark.parametrize("source", SOURCES, ids=lambda path: path.stem)
def test_a_chapter_ends_with_two_or_three_solved_exercises(source):
    exercises = cells(source, "markdown")[-1].split("## Exercises")[1]
    assert len(re.findall(r"^\*\*\d\.\*\*", exercises, re.M)) == len(solutions(source)) in (2, 3)


@pytest.mark.slow
@pytest.mark.parametrize(("source", "text"), EXERCISES.values(), ids=EXERCISES)
def test_a_solution_prints_what_the_page_shows(source, text, capsys, monkeypatch):
    monkeypatch.setenv("SPDELIB_WORKERS", "1")
    ((code, shown),), names = BLOCKS.findall(text), {"__name__": "__main__"}
    with warnings.catch_warnings(), plt.rc_context():  # which undo what a notebook sets
        for cell in [*cells(source, "code")[:3], code]:
            exec(cell, names)
    assert capsys.readouterr().out.splitlines() == shown.splitlines()


@pytest.mark.parametrize("source", SOURCES, ids=lambda path: path.stem)
def test_a_chapter_draws_in_its_cells_and_leaves_its_parameters_alone(source):
    """A cell that rebound a parameter would change what an earlier one does when run again."""
    code = "\n".join(cells(source, "code")[2:])
    assert "run.figure(" in code and "chapter." not in code
    bound = symtable.symtable(code, source.name, "exec").get_symbols()
    assert not {name.get_name() for name in bound if name.is_assigned()} & {
        *catalogue.declared(source)
    }
