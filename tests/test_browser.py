"""JupyterLab, on loopback, and the report, in the system's Chromium. Run by `make test-browser`."""

import json
import os
import secrets
import shutil
import subprocess
import sys

import nbformat
import pytest
from conftest import ROOT, wait_for

from spdelib._command import cli, records, report
from spdelib.display.tables import Table

pytestmark = pytest.mark.browser
NAME = "07_your_own_equation"


@pytest.fixture
def page():
    from playwright.sync_api import expect, sync_playwright

    names = (os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
    browser = next(filter(None, map(shutil.which, names)), None)
    assert browser, "install Chromium, or name it in the environment variable CHROMIUM"
    expect.set_options(timeout=120_000)
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(
            executable_path=browser, args=["--disable-background-networking"]
        )
        yield chromium.new_page(viewport={"width": 1300, "height": 1000})


@pytest.fixture
def lab(tmp_path):
    """The address of a notebook in a server that has a copy of them all, and their folder."""
    folder, token = tmp_path / "notebooks", secrets.token_hex()
    assert cli.main(["copy", str(folder)]) == 0
    settings = tmp_path / "settings" / "@jupyterlab" / "notebook-extension"
    settings.mkdir(parents=True)
    (settings / "tracker.jupyterlab-settings").write_text('{"windowingMode": "none"}')
    places = {
        "JUPYTER_RUNTIME_DIR": "runtime",
        "JUPYTER_CONFIG_DIR": "config",
        "JUPYTER_DATA_DIR": "data",
        "JUPYTERLAB_SETTINGS_DIR": "settings",
        "JUPYTERLAB_WORKSPACES_DIR": "workspaces",
    }
    options = [
        "--ip=127.0.0.1",
        "--port=0",
        "--no-browser",
        "--allow-root",
        "--LabApp.news_url=None",
        "--LabApp.extension_manager=readonly",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    ]
    environment = {
        **os.environ,
        "JUPYTER_TOKEN": token,
        **{k: str(tmp_path / v) for k, v in places.items()},
    }
    server = subprocess.Popen(
        [sys.executable, "-m", "jupyterlab", *options], cwd=folder, env=environment
    )
    try:
        info = wait_for(
            lambda: "".join(p.read_text() for p in tmp_path.glob("runtime/jpserver-*.json"))
        )
        yield (
            f"http://127.0.0.1:{json.loads(info)['port']}/lab/tree/{NAME}.ipynb?token={token}",
            folder,
        )
    finally:
        server.terminate()
        server.wait(60)


def test_run_slide_edit_and_save(lab, page, tmp_path):
    from playwright.sync_api import expect

    address, folder = lab
    page.goto(address)
    expect(page.get_by_text("Python 3 (ipykernel) | Idle")).to_be_visible()
    expect(page.locator(".jp-MarkdownOutput mjx-container").first).to_be_visible()
    page.get_by_role("menuitem", name="Run", exact=True).click()
    page.locator(".lm-Menu").get_by_text("Run All Cells", exact=True).click()
    picture = page.locator("img.widget-image")
    expect(picture).to_be_attached()
    expect(page.locator(".jp-InputPrompt", has_text="[*]")).to_have_count(0)
    expect(page.locator(".jp-OutputArea td").get_by_text("confirmed", exact=True)).to_have_count(1)
    expect(
        page.locator("mjx-merror, [data-mime-type='application/vnd.jupyter.stderr']")
    ).to_have_count(0)
    widths = page.locator(".jp-OutputArea img").evaluate_all("all => all.map(i => i.naturalWidth)")
    assert len(widths) == 3 and min(widths) > 300

    before = picture.get_attribute("src")
    page.locator(".noUi-handle").nth(1).press("ArrowRight")
    expect(page.locator(".widget-label", has_text="τ = 2^-6")).to_be_visible()
    expect(picture).not_to_have_attribute("src", before)
    picture.scroll_into_view_if_needed()
    page.screenshot(path=tmp_path / "sliders.png")

    page.locator(".cm-line", has_text="seed = 0").click()
    page.keyboard.press("End")
    page.keyboard.type(" for good")
    page.keyboard.press("ControlOrMeta+s")
    wait_for(lambda: "# fixes the noise for good\n" in (folder / f"{NAME}.py").read_text("utf-8"))


def test_the_report_reads_offline(page):
    pages = sorted((ROOT / "figures").glob("*.html"))
    assert len(pages) == len(list(ROOT.glob("notebooks/*.py"))) + 1
    requests = []
    page.on("request", lambda request: requests.append(request.url.split(":")[0]))
    for path in pages:
        page.goto(path.as_uri())
        assert page.evaluate(
            "document.images.length && [...document.images].every(i => i.naturalWidth)"
        )
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        assert "$" not in " ".join(page.locator(".text_cell p").all_inner_texts())
    assert set(requests) <= {"file", "data"}


SOLUTION = r"""What is the order?

<details>
<summary>Solution</summary>

It is $1/2$, as

$$e = C \sqrt{\tau}.$$

```python
print(0.5)
```

```text
0.5
```

</details>

The next exercise."""
WIDTHS = pytest.mark.parametrize("width", [390, 1280])


@pytest.fixture(scope="module")
def rewritten(tmp_path_factory):
    """The pages of figures/ as this code writes them, each with a verdict table and an exercise."""
    output = shutil.copytree(ROOT / "figures", tmp_path_factory.mktemp("report") / "figures")
    columns, v4 = ("claim", "whose", "stated", "here", "verdict"), nbformat.v4
    for name, record in records.load_all(output).items():
        table = Table([{k: claim[k] for k in columns} for claim in record["claims"]])
        shown = v4.new_output("display_data", {"text/html": table._repr_html_()})
        notebook = nbformat.read(output / f"{name}.ipynb", 4)
        notebook.cells += [v4.new_code_cell(outputs=[shown]), v4.new_markdown_cell(SOLUTION)]
        (output / f"{name}.html").write_text(report.page(notebook, record), "utf-8")
    report.link(output)
    return output


def in_sight(elements):
    """The text of those elements that show whole without scrolling sideways."""
    return elements.evaluate_all(
        """all => all.filter(element => {
            const box = element.getBoundingClientRect();
            return box.width > 0 && box.left >= 0 && box.right <= innerWidth;
        }).map(element => element.innerText)"""
    )


@WIDTHS
def test_every_verdict_shows_without_scrolling_sideways(page, rewritten, width):
    page.set_viewport_size({"width": width, "height": 800})
    every = []
    for name, record in records.load_all(rewritten).items():
        verdicts = [claim["verdict"] for claim in record["claims"]]
        every += verdicts
        page.goto((rewritten / f"{name}.html").as_uri())
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth"), name
        assert in_sight(page.locator(".brief li > :last-child")) == verdicts
        cells = in_sight(page.locator(".output_html").last.locator("td"))
        assert cells[::2] == verdicts and len(cells) == 2 * len(verdicts)
    page.goto((rewritten / "index.html").as_uri())
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert sorted(in_sight(page.locator(".verdict span"))) == sorted(every)
    assert set(in_sight(page.locator(".key dt span"))) == set(every)
    assert page.locator(".outcome").bounding_box()["y"] < 400


@WIDTHS
def test_a_solution_is_folded_until_it_is_opened(page, rewritten, width):
    page.set_viewport_size({"width": width, "height": 800})
    page.goto((rewritten / f"{NAME}.html").as_uri())
    exercise = page.locator(".text_cell").last
    inside = exercise.locator("math, pre").all()
    assert len(inside) == 4 and not any(part.is_visible() for part in inside)
    assert exercise.get_by_text("The next exercise.").is_visible()
    exercise.get_by_text("Solution").click()
    assert all(part.is_visible() for part in inside)


def test_progress_shows_in_a_notebook_and_leaves_nothing(lab, page, tmp_path):
    from playwright.sync_api import expect

    address, folder = lab
    code = """import time, spdelib as sp
def f(u):
    time.sleep(0.003)
    return u - u**3
print("found", sp.ergodic_limit(sp.Problem(f), "r^2", 3e-5, workers=1).value > 0)"""
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)])
    notebook.metadata.kernelspec = {"name": "python3", "display_name": "Python 3"}
    nbformat.write(notebook, file := folder / "long.ipynb")
    page.goto(address.replace(NAME, "long"))
    expect(page.get_by_text("Python 3 (ipykernel) | Idle")).to_be_visible()
    page.locator(".cm-line").first.click()
    page.keyboard.press("ControlOrMeta+Enter")
    output = page.locator(".jp-OutputArea")
    expect(output.get_by_text("of max_work")).to_have_count(1)
    page.screenshot(path=tmp_path / "progress.png")
    expect(output).to_have_text("found True")
    page.keyboard.press("ControlOrMeta+s")
    wait_for(lambda: "found True" in file.read_text())
    assert "max_work" not in file.read_text() and "widget" not in file.read_text()
