"""The limit on memory follows MEM_LIMIT, which JupyterHub and Binder set."""

import gc
import tracemalloc

import pytest

import spdelib as sp
from spdelib._reading import inputs

TWO_GIB = str(2**31)


def test_on_binder_what_would_kill_the_kernel_is_refused(monkeypatch):
    monkeypatch.setenv("MEM_LIMIT", TWO_GIB)
    with pytest.raises(ValueError, match=r"about 1.02 GB.* 0.716 GB, a third of this container's"):
        sp.simulate(sp.Problem(), 100, 2**-7, 10, samples=1000, save_every=2**-7)


@pytest.mark.parametrize("text", [str(2**40), "", "0", "lots", "-1"])
def test_a_large_container_or_no_number_of_bytes_leaves_the_limit_at_4(text, monkeypatch):
    monkeypatch.setenv("MEM_LIMIT", text)
    with pytest.raises(ValueError, match="the limit is 4 GB. Ask"):
        inputs.require_memory("this", 5e9, "Ask for less")


def test_the_users_own_limit_comes_first(monkeypatch):
    monkeypatch.setenv("MEM_LIMIT", TWO_GIB)
    monkeypatch.setenv("SPDELIB_MAX_GB", "1.5")
    inputs.require_memory("this", 1.4e9, "Ask for less")


def test_the_law_of_a_scheme_frees_its_arrays_without_the_garbage_collector():
    """Or a loop over steps, as in chapter 6, would fill Binder's memory."""
    cube = sp.Problem("1 + 2*u", "lam^-2", dim=3)
    sp.exact.law(cube, 32, 2**-4)
    gc.disable()
    tracemalloc.start()
    try:
        sp.exact.law(cube, 32, 2**-5)
        kept, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
        gc.enable()
    assert kept < 8 * 32**3  # less than one array
