import math

import pytest

import spdelib as sp
from spdelib._reading import inputs, memory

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


def test_on_binder_what_would_kill_the_kernel_is_refused(container):
    container(TWO_GIB)
    with pytest.raises(ValueError, match=r"about 1.02 GB.* 0.716 GB, a third of this container's"):
        sp.simulate(sp.Problem(), 100, 2**-7, 10, samples=1000, save_every=2**-7)


def test_the_users_own_limit_comes_first_and_a_large_container_leaves_it_at_4(
    container, monkeypatch
):
    container(str(2**40))
    with pytest.raises(ValueError, match="the limit is 4 GB. Ask"):
        inputs.require_memory("this", 5e9, "Ask for less")
    container(TWO_GIB)
    monkeypatch.setenv("SPDELIB_MAX_GB", "1.5")
    inputs.require_memory("this", 1.4e9, "Ask for less")
