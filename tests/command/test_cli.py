"""The command, run on a small notebook. A run takes seconds, so tests share runs where they can."""

import contextlib
import errno
import io
import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import nbformat
import psutil
import pytest
from conftest import ROOT, SAMPLES, ended, python, wait_for

import spdelib
from spdelib._command import catalogue, cli, origin, records
from spdelib._engine import choice
from spdelib._engine.storage import files

pytestmark = pytest.mark.slow  # These tests start kernels.

TINY = SAMPLES / "tiny.py"


def reproduce(output, *words):
    return cli.main(["reproduce", str(TINY), "--output", str(output), *words])


def start(source, output, *words, **keywords):
    """Start the command in a process of its own, which reacts to Ctrl-C as in a terminal."""
    return subprocess.Popen(
        [sys.executable, "-m", "spdelib", "reproduce", source, "-o", output, *words],
        stdout=subprocess.DEVNULL,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
        **keywords,
    )


def options(**parameters):
    return [word for pair in parameters.items() for word in ("-p", *pair)]


def contents(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes()
        for path in folder.rglob("*")
        if path.is_file()
    }


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    output = tmp_path_factory.mktemp("finished")
    assert reproduce(output) == 0
    return output


@pytest.fixture
def output(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "output")


@pytest.fixture(scope="module")
def varied(tmp_path_factory):
    """Repeat the run of `finished` under all the conditions that must not change its numbers.

    The parameters are given as text, there are two workers, the checkpoints are kept, and Jupyter
    has a broken kernel named python3.
    """
    output, jupyter = tmp_path_factory.mktemp("varied"), tmp_path_factory.mktemp("jupyter")
    (spec := jupyter / "kernels" / "python3").mkdir(parents=True)
    kernel = {"argv": ["no-such-python"], "language": "python"}
    (spec / "kernel.json").write_text(json.dumps(kernel))
    words = options(tau="2^{-4}", ns="2 4", samples="6.4e1", tamed="false")
    words += ["--workers", "2", "--checkpoint", str(output / ".checkpoints")]
    with pytest.MonkeyPatch.context() as patch, contextlib.redirect_stdout(io.StringIO()) as stdout:
        patch.setenv("JUPYTER_PATH", str(jupyter))
        status = reproduce(output, *words)
    return SimpleNamespace(output=output, status=status, printed=stdout.getvalue())


@pytest.fixture(
    scope="module", params=[(1, "numpy"), (2, "compiled")], ids=["1-numpy", "2-compiled"]
)
def joined(request, tmp_path_factory):
    """Run on a chosen back end, into a folder that holds a record of an earlier format."""
    version, engine = request.param
    engine = "numpy" if choice.obstacle() else engine
    output = tmp_path_factory.mktemp("joined") / "output"
    (old,) = records.load_all(shutil.copytree(SAMPLES / f"results-{version}", output)).values()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(choice.ENGINE, engine)
        assert reproduce(output) == 0
    return SimpleNamespace(output=output, version=version, engine=engine, old=old)


@pytest.fixture
def saving_often(tmp_path_factory):
    """Return a copy of the small notebook that saves checkpoints without the usual 4 s wait."""
    source = tmp_path_factory.mktemp("source") / TINY.name
    cell = "# %%\nfrom spdelib._engine import workers\n\nworkers.SLICE = 0.3\n\n"
    source.write_text(cell + TINY.read_text("utf-8"), "utf-8")
    return source


def test_a_run_writes_its_files_and_its_record(finished):
    tables = [f"tiny/{name}.{end}" for name in ("errors", "verdict") for end in ("csv", "tex")]
    others = [
        "index.html",
        "tiny.html",
        "tiny.ipynb",
        "tiny/errors.png",
        "tiny/errors.pdf",
        "tiny/record.json",
    ]
    assert set(contents(finished)) == {*tables, *others}
    record = records.load(finished / "tiny")
    assert (record["parameters"]["seed"], record["parameters"]["tau"]) == (0, 2**-4)
    assert record["seconds"] > 0 and record["versions"]["spdelib"] == spdelib.__version__
    assert "<math" in (finished / "tiny.html").read_text("utf-8")
    for content in contents(finished).values():
        assert str(ROOT).encode() not in content and str(finished).encode() not in content


@pytest.mark.parametrize("cwd", [".", "notebooks", None])
def test_the_starting_folder_does_not_matter_and_stays_untouched(finished, tmp_path, cwd):
    folder = ROOT / cwd if cwd else tmp_path / "empty"
    folder.mkdir(exist_ok=True)
    watched = [ROOT / "notebooks", ROOT / "figures", *([] if cwd else [folder])]
    before, target = list(map(contents, watched)), tmp_path / "résultats d'été" / "n° 1"
    python("-m", "spdelib", "reproduce", TINY, "-o", target, cwd=folder, check=True)
    assert list(map(contents, watched)) == before
    assert contents(target)["tiny/errors.csv"] == contents(finished)["tiny/errors.csv"]


def test_typed_parameters_give_the_same_run(finished, varied):
    assert contents(varied.output)["tiny/errors.csv"] == contents(finished)["tiny/errors.csv"]


@pytest.mark.parametrize(
    "words",
    [
        options(tau="2^-4", ns="[2,4]", samples="6.4e1", tamed="false"),
        ["-y", "{tau: 625e-4, ns: 2 4, f: Sin(u)}"],
        ["-f", "p.yaml"],
    ],
    ids=["-p", "-y", "-f"],
)
def test_papermill_itself_takes_the_same_forms(finished, tmp_path, words):
    (tmp_path / "p.yaml").write_text("tau: 2**-4\nns: 2,4\nsamples: '64'\n")
    notebook = nbformat.read(finished / "tiny.ipynb", 4)
    notebook.cells = [
        c for c in notebook.cells if "injected-parameters" not in c.metadata.get("tags", [])
    ]
    nbformat.write(notebook, tmp_path / "in.ipynb")
    python("-m", "papermill", "in.ipynb", "out.ipynb", *words, cwd=tmp_path, check=True)
    expected = records.load(finished / "tiny")["claims"][0]["here"]
    assert expected in (tmp_path / "out.ipynb").read_text("utf-8")


def test_a_formula_stays_text(tmp_path):
    assert reproduce(tmp_path, "-p", "f", "-((u<e)&(u>0))") == 0
    written = contents(tmp_path)
    for page in ("index.html", "tiny.html"):
        assert b"u&lt;e)&amp;(u&gt;0" in written[page] and b"u<e" not in written[page]
    assert b"\n'-((u<e)&(u>0))," in written["tiny/errors.csv"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["-p", "sampels", "5"], "did you mean samples"),
        (["ergodicty"], "did you mean 01_ergodicity"),
        (["--profile", "papr"], "did you mean paper"),
        (["-p", "tau", "0.3"], "whole multiple"),
        (["-p", "f", "open('f')"], "unknown name"),
        (["-f", "missing.yaml"], "missing.yaml"),
        (["--workers", "0"], "workers"),
    ],
)
def test_a_mistake_is_refused_before_anything_runs(tmp_path, monkeypatch, capsys, words, cause):
    monkeypatch.chdir(tmp_path)
    assert cli.main(["reproduce", *words]) == 2
    assert cause in capsys.readouterr().err and not os.listdir(tmp_path)


@pytest.mark.parametrize("place", ["catalogue.find", "catalogue.parameters.read"])
def test_a_fault_in_the_library_is_not_taken_for_bad_input(place, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(f"spdelib._command.{place}", lambda: None)  # it takes too few arguments
    assert reproduce(tmp_path) == 1
    said = capsys.readouterr().err
    assert said.startswith("Traceback") and "TypeError" in said


def test_a_fault_under_a_cell_shows_its_traceback(tmp_path, capsys):
    cells = ["import spdelib as sp", "sp.Problem.eigenvalues = 5", "sp.simulate(sp.Problem())"]
    (source := tmp_path / "broken.py").write_text("".join(f"# %%\n{cell}\n" for cell in cells))
    assert cli.main(["reproduce", str(source), "-o", str(tmp_path / "out")]) == 1
    assert "Traceback" in capsys.readouterr().err


def test_a_kernel_that_dies_has_its_last_words_shown(tmp_path, capsys):
    cell = "import os, time; os.write(2, b'last words'); time.sleep(1); os._exit(1)"
    (source := tmp_path / "dying.py").write_text(f"# %%\n{cell}\n")
    assert cli.main(["reproduce", str(source), "-o", str(tmp_path / "out")]) == 1
    assert "last words" in capsys.readouterr().err


def test_files_that_are_not_results_are_never_overwritten(tmp_path, capsys):
    (tmp_path / "tiny.ipynb").write_text("mine")
    assert reproduce(tmp_path) == 2 and "choose another --output" in capsys.readouterr().err
    assert contents(tmp_path) == {"tiny.ipynb": b"mine"}


def test_a_failing_notebook_gives_its_cause_and_keeps_finished_results(finished, output, capsys):
    assert reproduce(output, "-p", "f", "sqrt(u)") == 1
    assert "stopped being finite" in capsys.readouterr().err
    assert contents(finished).items() <= contents(output).items()


def test_a_full_disk_keeps_finished_results(finished, output, monkeypatch, capsys):
    write = files.write

    def filling(path, content):
        if path.suffix == ".html":
            raise OSError(errno.ENOSPC, "No space left on device")
        write(path, content)

    monkeypatch.setattr(files, "write", filling)
    assert reproduce(output, "-p", "seed", "1") == 1 and "No space" in capsys.readouterr().err
    assert contents(finished).items() <= contents(output).items()


def test_a_full_disk_gives_one_line_wherever_it_is_met(tmp_path, monkeypatch, capsys):
    full = "def full(*_, **__): raise OSError(28, 'No space left on device')"
    cells = [full, "import os; os.fsync = full", "import spdelib as sp; sp.simulate(sp.Problem())"]
    (source := tmp_path / "saving.py").write_text("".join(f"# %%\n{cell}\n" for cell in cells))
    exec(full, scope := {})
    monkeypatch.setattr(shutil, "copyfile", scope["full"])
    for notebook in (source, TINY):  # The disk fills at a checkpoint, and then at the results.
        assert cli.main(["reproduce", str(notebook), "-o", str(tmp_path / "out")]) == 1
        (line,) = (one for one in capsys.readouterr().err.splitlines() if not one.startswith("["))
        assert line.count("No space left on device") == 1


def test_a_file_that_is_held_open_leaves_all_the_old_results(output, monkeypatch, capsys):
    """Windows refuses to replace or to rename a file that Excel has open."""
    held, replace = output / "tiny" / "verdict.csv", os.replace

    def refusing(source, target):
        if held in (Path(source), Path(target)):
            raise PermissionError(errno.EACCES, "Access is denied", str(held))
        replace(source, target)

    def results():
        return {name: content for name, content in contents(output).items() if name[0] != "."}

    record = records.load(output / "tiny")
    record["files"] = [*(set(record["files"]) - {"errors.tex"}), "outdated.csv"]
    (output / "tiny" / "outdated.csv").write_text("1")  # And errors.tex is now the user's own.
    (output / "tiny" / records.NAME).write_text(records.dumps(record), "utf-8")
    before = results()
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", refusing)
        assert reproduce(output, "-p", "seed", "1") == 1
    said = capsys.readouterr()
    assert "verdict.csv" in said.err and "close it" in said.err and "kept as" not in said.out
    assert results() == before and not (output / ".tiny.partial").exists()
    assert reproduce(output, "-p", "seed", "1") == 0
    assert results().keys() ^ before.keys() == {"tiny/outdated.csv", "tiny/errors.tex.1.bak"}
    assert results()["tiny/errors.csv"] != before["tiny/errors.csv"]


@pytest.mark.parametrize(
    "old, new",
    [
        ("\n}", ""),
        *((f'"{key}"', f'"{key}x"') for key in ("format", "title", "files", "claims", "verdict")),
        ('"seconds": ', '"seconds": "1", "was": '),
        ('"claims": [', '"claims": [1, '),
    ],
)
def test_a_bad_record_is_found_before_the_run_and_its_advice_works(
    output, old, new, monkeypatch, capsys
):
    path = output / "tiny" / records.NAME
    path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")
    monkeypatch.setattr("spdelib._command.execution.execute", lambda *_: sys.exit("it runs"))
    assert reproduce(output) == 2
    assert "Move the folder tiny, with any tiny.ipynb and tiny.html" in capsys.readouterr().err
    shutil.rmtree(output / "tiny")
    assert reproduce(output) == 2 and "tiny.ipynb, tiny.html in" in capsys.readouterr().err
    for name in ("tiny.ipynb", "tiny.html"):
        (output / name).unlink()
    with pytest.raises(SystemExit, match="it runs"):
        reproduce(output)


def test_a_record_that_an_editor_saved_in_another_encoding_is_read(finished, output):
    path = output / "tiny" / records.NAME
    path.write_text(path.read_text("utf-8"), "utf-8-sig", newline="\r\n")
    assert records.load_all(output) == records.load_all(finished)


def test_an_index_of_the_users_own_is_not_overwritten(tmp_path):
    (tmp_path / "index.html").write_text("<h1>Report</h1>")
    assert reproduce(tmp_path) == 2


def test_a_call_that_is_repeated_does_not_make_a_resumed_run(tmp_path, capsys):
    again = "sp.simulate(sp.Problem('sin(u)'), T=20)\n"
    cells = ["import spdelib as sp", again * 2, "from spdelib.notebook import Run; Run().verdict()"]
    (source := tmp_path / "twice.py").write_text("".join(f"# %%\n{cell}\n" for cell in cells))
    words = ["reproduce", source, "-o", tmp_path / "out", "--checkpoint", tmp_path / "kept"]
    for resumed in (False, True):
        assert cli.main(list(map(str, words))) == 0
        assert ("resumed from" in capsys.readouterr().out) == resumed


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_an_interrupted_run_leaves_whole_results_checkpoints_and_no_process(
    finished, output, saving_often, name
):
    words = ["-p", "T", "1e6", "--workers", "2"]
    process = start(saving_often, output, *words, stderr=subprocess.PIPE, text=True)
    try:
        wait_for(lambda: list(output.glob(".checkpoints/tiny/*.npz")))
        family = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(getattr(signal, name))
        lines = process.communicate(timeout=60)[1].splitlines()
        assert process.returncode != 0 and len(family) >= 3
        if name == "SIGINT":
            (said,) = (line for line in lines if not line.startswith("[1/1]"))
            assert said == "spdelib: interrupted; the same command resumes the run"
        wait_for(lambda: all(map(ended, family)), 30)
    finally:
        process.kill()
    assert contents(finished).items() <= contents(output).items()
    assert list(output.glob(".checkpoints/tiny/*.npz"))


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
def test_runs_into_one_folder_leave_each_others_checkpoints(saving_often, tmp_path):
    def saved():
        return set(tmp_path.glob(".checkpoints/tiny/*.npz"))

    arguments = (saving_often, tmp_path, "--workers", "1")
    long, paused = start(*arguments, "-p", "T", "1e6"), []
    try:
        theirs = wait_for(saved)
        # A paused kernel takes no processor time, and cannot write a lost checkpoint again.
        paused = psutil.Process(long.pid).children()
        for kernel in paused:
            kernel.suspend()
        others = [start(*arguments, "--fresh"), start(*arguments, "-p", "seed", "1")]
        assert [run.wait() for run in others] == [0, 0] and long.poll() is None
    finally:
        left = saved()
        for kernel in paused:
            kernel.resume()
        long.terminate()
        long.wait()
    assert left == saved() == theirs and (tmp_path / "tiny" / "record.json").exists()


def test_the_command_resumes_by_default(finished, varied, tmp_path, capsys):
    assert "done in" in varied.printed and "resumed" not in varied.printed
    output = shutil.copytree(varied.output, tmp_path / "output")
    assert reproduce(output) == 0 and "resumed" in capsys.readouterr().out
    assert contents(output)["tiny/errors.csv"] == contents(finished)["tiny/errors.csv"]
    assert not (output / ".checkpoints").exists()


def test_another_kernel_named_python3_is_not_used(varied):
    assert varied.status == 0


def test_a_stored_record_joins_a_new_report(joined):
    old, version = joined.old, joined.version
    assert old["format"] == version and (old["commit"] is None) == (version == 1)
    index = (joined.output / "index.html").read_text("utf-8")
    assert old["claims"][-1]["here"] in index and "Errors for sin(u)" in index
    assert version == 1 or f"Commit {old['commit']}, with no changes" in index


def test_the_record_names_the_path_and_the_commit(joined):
    record, engine = records.load_all(joined.output)["tiny"], joined.engine
    assert record["engine"] == engine
    assert record["commit"] == origin.describe(joined.output)["commit"]
    assert record["solver_seconds_compiled"] == record["solver_seconds"] * (engine == "compiled")


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_a_checkout_is_clean_whatever_its_output_folder_holds(tmp_path):
    def git(*words):
        identity = ["-c", "user.name=test", "-c", "user.email=test@localhost"]
        return subprocess.check_output(["git", *identity, *words], cwd=tmp_path, text=True).strip()

    package, output = tmp_path / "spdelib", tmp_path / "figures"
    for folder in (package, output):
        folder.mkdir()
        (folder / "__init__.py").touch()
    git("init", "-q")
    git("commit", "-q", "--allow-empty", "--no-gpg-sign", "-m", "a user's own project")
    assert origin.describe(output, package) == {"commit": None, "clean": None}
    git("add", "spdelib")
    git("commit", "-q", "--no-gpg-sign", "-m", "the package")
    assert origin.describe(output, package) == {"commit": git("rev-parse", "HEAD"), "clean": True}
    assert origin.describe(tmp_path.parent / "elsewhere", package)["clean"] is False
    (package / "__init__.py").write_text("changed")
    assert [origin.describe(to, package)["clean"] for to in (output, tmp_path)] == [False, False]


def test_copy_and_list(tmp_path, capsys):
    assert cli.main(["copy", str(tmp_path)]) == 0 and len(contents(tmp_path)) == 2 * len(
        catalogue.shipped()
    )
    (tmp_path / "00_overview.py").write_text("edited")
    assert cli.main(["copy", str(tmp_path)]) == 2
    assert (tmp_path / "00_overview.py").read_text() == "edited"
    assert (
        cli.main(["list", "07"]) == 0 and "the reaction, a formula in u" in capsys.readouterr().out
    )


@pytest.mark.parametrize("flag", ["--help", "--version"])
def test_help_and_version_load_nothing_heavy(flag):
    result = python("-X", "importtime", "-m", "spdelib", flag, check=True)
    assert "spdelib" in result.stdout and "numpy" not in result.stderr
