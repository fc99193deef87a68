"""Install as a user would, outside the checkout. Run by `make test-install`."""

import json
import os
import subprocess
import venv

import pytest
import yaml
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
    assert len(list(work.glob("results/*/record.json"))) == len(list(ROOT.glob("notebooks/*.py")))
    assert "0.0458270571" in (work / "results" / "04_ee_vs_lie" / "table4.csv").read_text("utf-8")
    run("spdelib", "copy", "mine")
    run("spdelib", "reproduce", "mine/00_overview.py", "-o", "again")
    assert (work / "again" / "index.html").exists()


def test_the_pins_agree_with_binders_base_image(tmp_path):
    """The Jupyter packages of repo2docker 2026.4, which Binder installs ours on top of."""
    base = [
        *("ipykernel==7.0.1", "ipython==9.6.0", "ipywidgets==8.1.7", "jupyter-server==2.17.0"),
        *("jupyter-offlinenotebook==0.3.2", "jupyter-resource-usage==1.2.0", "jupyterhub==5.4.0"),
        *("jupyterlab==4.4.9", "nbconvert==7.16.6", "notebook==7.4.7", "tornado==6.5.2"),
    ]
    listed = yaml.safe_load((ROOT / "binder" / "environment.yml").read_bytes())["dependencies"]
    venv.create(tmp_path / "env", with_pip=True)
    pip = [tmp_path / "env" / ("Scripts" if os.name == "nt" else "bin") / "python", "-m", "pip"]
    for words in (base, " ".join(listed[-1]["pip"]).split()):
        subprocess.run([*pip, "install", "--quiet", *words], cwd=ROOT / "binder", check=True)
    subprocess.run([*pip, "check"], check=True)
