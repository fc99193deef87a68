import math

import pytest

from spdelib._reading import memory

TWO_GIB = str(2**31)


@pytest.fixture
def container(tmp_path, monkeypatch):
    def set_up(variable=None, version_2=None, version_1=None):
        files = {tmp_path / "2": version_2, tmp_path / "1": version_1}
        for path, text in files.items():
            if text:
                path.write_text(text + "\n")
        monkeypatch.setattr(memory, "FILES", list(files))
        monkeypatch.delenv("MEM_LIMIT", raising=False)
        if variable:
            monkeypatch.setenv("MEM_LIMIT", variable)
        memory.gigabytes.cache_clear()

    yield set_up
    memory.gigabytes.cache_clear()


@pytest.mark.parametrize(
    "limits",
    [
        (TWO_GIB, None, None),
        (None, TWO_GIB, None),
        (None, None, TWO_GIB),
        (TWO_GIB, "max", "9223372036854771712"),
        (str(2**33), TWO_GIB, None),
    ],
)
def test_the_lowest_limit_counts(container, limits):
    container(*limits)
    assert memory.gigabytes() == pytest.approx(0.7158, abs=1e-4)


@pytest.mark.parametrize("limits", [(), (None, "max"), ("0",), ("lots",), ("-1",)])
def test_what_is_no_number_of_bytes_is_no_limit(container, limits):
    container(*limits)
    assert memory.gigabytes() == math.inf
