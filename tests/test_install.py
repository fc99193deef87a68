"""Install as a user would, outside the checkout. Run by `make test-install`."""

import json
import os
import subprocess
import venv

import pytest
from conftest import ROOT, python

pytestmark = pytest.mark.install


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_a_plain_install_reproduces_in_an_empty_folder(tmp_path, route):
    target = f"git+{ROOT.as_uri()}"  # what is committed
    if route == "wheel":
        python("-m", "pip", "wheel", "--no-deps", "-w", tmp_path, ROOT, check=True)
        (target,) = tmp_path.glob("*.whl")
    venv.create(tmp_path / "env", with_pip=True)
    scripts = tmp_path / "env" / ("Scripts" if os.name == "nt" else "bin")
    (work := tmp_path / "work").mkdir()
    (decoy := tmp_path / "kernels" / "python3").mkdir(parents=True)
    (decoy / "kernel.json").write_text(
        json.dumps({"argv": ["no-such-python"], "language": "python"})
    )

    def run(program, *words):
        environment = {**os.environ, "JUPYTER_PATH": str(tmp_path)}
        subprocess.run([scripts / program, *words], cwd=work, env=environment, check=True)

    run("python", "-m", "pip", "install", "--quiet", target)
    run("spdelib", "reproduce", "-p", "samples", "10")
    assert len(list(work.glob("results/*/record.json"))) == 8
    assert "0.0458270571" in (work / "results" / "04_ee_vs_lie" / "table4.csv").read_text("utf-8")
    run("spdelib", "copy", "mine")
    run("spdelib", "reproduce", "mine/00_overview.py", "-o", "again")
    assert (work / "again" / "index.html").exists()
