"""Saving and loading: the memory that they need, what they call damaged, and what they replace."""

import errno
import hashlib
import os
import tracemalloc

import numpy as np
import pytest
from conftest import python

import spdelib as sp
from spdelib._engine.storage import archive, files

posix = pytest.mark.skipif(os.name != "posix", reason="needs links, modes and signals")


def zeros(*shape):
    return sp.Paths(sp.Problem(), np.arange(float(shape[0])), np.zeros(shape))


def peak_of(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_save_and_load_make_no_copy_of_the_states(tmp_path):
    paths, file = zeros(8, 1000, 1000), tmp_path / "run.npz"
    size = paths.coefficients.nbytes
    assert peak_of(lambda: paths.save(file)) < 0.6 * size  # NumPy writes pieces of 16 MiB.
    assert peak_of(lambda: sp.load(file)) < 1.1 * size


@pytest.mark.parametrize(
    "array",
    [
        np.arange(30000.0).reshape(100, 300).T[::2],
        np.arange(5, dtype=">i4"),
        np.zeros((0, 3)),
        np.array("é"),
        np.array(""),
        np.array([True, False]),
    ],
)
def test_the_digest_is_that_of_the_bytes_in_c_order(array):
    whole = f"a {array.dtype.str} {array.shape}".encode() + array.tobytes()
    assert archive.digest_of({"a": array}) == hashlib.sha256(whole).hexdigest()


@pytest.mark.parametrize("error", [MemoryError(), OSError(errno.EIO, "Input/output error")])
def test_a_failure_of_the_machine_is_not_blamed_on_a_file(error, tmp_path, monkeypatch):
    def run():
        return sp.simulate(sp.Problem(), 2, checkpoint=tmp_path / "checkpoints")

    def fail(*_, **__):
        raise error

    first = run()
    first.save(tmp_path / "run.npz")
    with monkeypatch.context() as patch:
        patch.setattr("numpy.lib.format.read_array", fail)
        for call in (lambda: sp.load(tmp_path / "run.npz"), run):
            with pytest.raises(type(error)):
                call()
    np.testing.assert_array_equal(run().coefficients, first.coefficients)


def test_a_damaged_header_that_asks_for_too_much_memory_is_damage(tmp_path):
    zeros(2, 100, 100).save(file := tmp_path / "run.npz")
    shape = b"(2, 100, 100), }" + b" " * 14
    assert shape in (content := file.read_bytes())
    file.write_bytes(content.replace(shape, b"(2, 100, 1000000000000000), }".ljust(len(shape))))
    with pytest.raises(ValueError, match="damaged"):
        sp.load(file)


def test_an_intact_file_whose_problem_is_refused_is_not_called_damaged(tmp_path):
    zeros(2, 1, 1).save(file := tmp_path / "run.npz")
    with archive.opened(file) as content:
        arrays = archive.verified(content)
    archive.write(file, arrays | {"problem": np.array('{"f": "sni(u)"}')})
    with pytest.raises(ValueError, match="is intact.*did you mean sin"):
        sp.load(file)


@posix
@pytest.mark.parametrize("exists", [True, False])
def test_saving_onto_a_link_writes_its_target(exists, tmp_path):
    (tmp_path / "disk").mkdir()
    (link := tmp_path / "run.npz").symlink_to("disk/large.npz")
    if exists:
        zeros(2, 1, 1).save(tmp_path / "disk/large.npz")
    zeros(3, 1, 1).save(link)
    assert link.is_symlink() and len(sp.load(tmp_path / "disk/large.npz").times) == 3


@posix
@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_the_mode_is_kept_from_the_first_byte(mode, tmp_path):
    (file := tmp_path / "run.npz").touch()
    file.chmod(mode)
    with files.replacing(file) as partial:
        assert os.fstat(partial.fileno()).st_mode & 0o777 == mode
    zeros(2, 1, 1).save(file)
    assert file.stat().st_mode & 0o777 == mode


@posix
def test_a_pipe_is_not_replaced_by_a_file(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with pytest.raises(OSError, match="not an ordinary file"):
        zeros(2, 1, 1).save(pipe)
    assert pipe.is_fifo()


KILLED = """
import os, pathlib, sys
from spdelib._engine.storage import files
with files.replacing(pathlib.Path(sys.argv[1])):
    os.kill(os.getpid(), 9)
"""


@posix
def test_the_next_save_removes_what_a_killed_one_left_and_nothing_else(tmp_path):
    zeros(2, 1, 1).save(file := tmp_path / "run[1].npz")
    python("-c", KILLED, file)
    assert len(os.listdir(tmp_path)) == 2 and len(sp.load(file).times) == 2
    others = [f".{file.name}.{os.getppid()}.partial", f".{file.name}.1st.partial"]
    for name in others:
        (tmp_path / name).touch()
    zeros(3, 1, 1).save(file)
    assert set(os.listdir(tmp_path)) == {file.name, *others}


def test_a_full_disk_names_the_file_and_keeps_the_old_one(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    zeros(2, 1, 1).save(file := tmp_path / "run.npz")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match=r"No space left on device: .*run\.npz'$"):
        zeros(3, 1, 1).save(file)
    assert list(tmp_path.iterdir()) == [file] and len(sp.load(file).times) == 2
