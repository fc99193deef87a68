"""One line shows how far a computation has come, to someone who is watching, and is then erased."""

import re
import time

import pytest
from conftest import PHI

import spdelib as sp
from spdelib._engine import progress
from spdelib._limit import multilevel


@pytest.fixture(autouse=True)
def no_delay(monkeypatch):
    monkeypatch.setattr(progress, "DELAY", 0)


def lines(capsys):
    return [line for line in capsys.readouterr().err.split("\r") if line]


def test_a_line_shows_only_when_wanted_and_is_erased(example, capsys):
    sp.expectation(example, PHI, T=1)
    assert not lines(capsys)
    sp.expectation(example, PHI, T=1, progress=True)
    *shown, last = lines(capsys)
    assert "% of this computation" in shown[0] and last == " " * len(shown[-1])


def test_resumed_work_does_not_count_in_the_time_left(monkeypatch):
    line = progress.Progress(100, False)
    monkeypatch.setattr(time, "monotonic", lambda: line.began + 30)
    line.update(40, resumed=True)
    line.update(10)
    assert line.text(30) == "50% of this computation, about 2:30 left"


def test_a_limit_has_one_line_for_all_its_stages(example, monkeypatch, capsys):
    tasks, text = [], multilevel._progress
    monkeypatch.setattr(multilevel, "_progress", lambda *a: tasks.append(a[0]) or text(*a))
    limit = sp.ergodic_limit(example, PHI, 1e-3, max_work=1e8, progress=True)
    assert all("of max_work" in line for line in lines(capsys)[:-1])
    width, percent = re.match(r"half-width (\S+) .* after (\S+)%", text(tasks[0], 1)).groups()
    assert float(width) == pytest.approx(limit.margin(), 0.15)
    assert float(percent) == pytest.approx(limit.work / 1e6, abs=0.06)


def test_a_refusal_closes_the_line(example, capsys):
    with pytest.raises(sp.LimitError):
        sp.ergodic_limit(example, PHI, max_work=10, progress=True)
    assert lines(capsys)[-1].isspace()
    sp.expectation(example, PHI, T=1, progress=True)
    assert lines(capsys)
