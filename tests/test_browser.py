"""JupyterLab, on loopback, and the report, in the system's Chromium. Run by `make test-browser`."""

import json
import os
import re
import secrets
import shutil
import subprocess
import sys

import nbformat
import pytest
from conftest import PAGES, ROOT, section_links, wait_for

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
    shutil.copytree(ROOT / "docs", tmp_path / "docs")
    shutil.copy(ROOT / "README.md", tmp_path)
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
        "--expose-app-in-browser",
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
        [sys.executable, "-m", "jupyterlab", *options], cwd=tmp_path, env=environment
    )
    try:
        info = wait_for(
            lambda: "".join(p.read_text() for p in tmp_path.glob("runtime/jpserver-*.json"))
        )
        yield (
            f"http://127.0.0.1:{json.loads(info)['port']}/lab/tree/notebooks/{NAME}.ipynb?token={token}",
            folder,
        )
    finally:
        server.terminate()
        server.wait(60)


@pytest.fixture
def every_cell(tmp_path):
    """By default JupyterLab draws only the cells that are in sight."""
    settings = tmp_path / "settings" / "@jupyterlab" / "notebook-extension"
    settings.mkdir(parents=True)
    (settings / "tracker.jupyterlab-settings").write_text('{"windowingMode": "none"}')


def close_current_tab(page):
    page.evaluate("jupyterapp.shell.currentWidget.dispose()")


@pytest.mark.parametrize("suffix", [".md", ".ipynb"])
def test_every_link_to_a_section_lands_on_it_in_jupyterlab(suffix, lab, page):
    from playwright.sync_api import expect

    address, folder = lab
    targets = [(f"../{file.relative_to(ROOT)}", anchor) for file, anchor in section_links()]
    targets = [(file, anchor) for file, anchor in targets if file.endswith(suffix)]
    links = " ".join(f"[link {k}]({file}#{anchor})" for k, (file, anchor) in enumerate(targets))
    cell = nbformat.v4.new_markdown_cell(f"# Links\n\n{links}")  # A toolbar covers the first line.
    notebook = nbformat.v4.new_notebook(cells=[cell])
    notebook.metadata.kernelspec = {"name": "python3", "display_name": "Python 3"}
    nbformat.write(notebook, folder / "links.ipynb")
    page.goto(address.replace(NAME, "links"))
    for k, (file, anchor) in enumerate(targets):
        page.get_by_role("link", name=f"link {k}", exact=True).click()
        named = f'[data-jupyter-id="{anchor}"]'
        heading = page.locator(f"p:has(> {named}) + *" if suffix == ".md" else named)
        expect(heading, f"{file}#{anchor}").to_be_in_viewport(timeout=30_000)
        page.wait_for_timeout(700)  # Formulas above it are typeset late, and might push it away.
        expect(heading, f"{file}#{anchor}").to_be_in_viewport(timeout=1000)
        close_current_tab(page)


#: The formulas in which MathJax found a fault, or whose text has the ">" of a quotation.
BAD_FORMULAS = """() => [...jupyterapp.shell.currentWidget.node.querySelectorAll('mjx-container')]
    .filter(e => e.querySelector('mjx-merror, mjx-mtext[style*="red"]')
        || />\\s*[≤=<]/.test(e.textContent))
    .map(e => e.textContent)"""
STRAY_DOLLARS = """() => [...jupyterapp.shell.currentWidget.node.querySelectorAll('p, td, li')]
    .filter(e => [...e.childNodes].some(n => n.nodeType == Node.TEXT_NODE && n.data.includes('$')))
    .map(e => e.textContent)"""


def test_every_formula_is_typeset_in_jupyterlab(every_cell, lab, page):
    from playwright.sync_api import expect

    page.goto(lab[0])
    expect(page.get_by_text("Python 3 (ipykernel) | Idle")).to_be_visible()
    close_current_tab(page)
    texts = {}
    for file in PAGES:
        path = str(file.relative_to(ROOT))
        link = "path => jupyterapp.commands.execute('rendermime:handle-local-link', {path})"
        page.evaluate(link, path)
        expect(page.locator(".jp-MainAreaWidget:visible h1").first).to_be_visible()
        page.wait_for_function(f"({STRAY_DOLLARS})().length == 0")
        assert page.evaluate(BAD_FORMULAS) == [], path
        texts[file.stem] = page.locator("mjx-container[display]").all_text_contents()
        if file.suffix == ".ipynb":  # In a solution, words set the output apart from the code.
            between = page.locator(".jp-MarkdownOutput details pre + p:has(+ pre)")
            assert set(between.all_text_contents()) == {"This prints:"}
        close_current_tab(page)
    corollary = "|∫Φdν−∫Φdντn|≤C(λn−β+ϵ+τβ−ϵ)"
    assert any(corollary in text for text in texts["00b_theory"])


def test_run_slide_edit_and_save(every_cell, lab, page, tmp_path):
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
    expect(page.locator(".widget-readout", has_text="2⁻⁶")).to_be_visible()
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
    page.evaluate("jupyterapp.commands.execute('kernelmenu:shutdown')")
    page.reload()  # The saved notebook is opened again, with a new kernel.
    expect(page.get_by_text("Python 3 (ipykernel) | Idle")).to_be_visible()
    expect(output).to_have_text("found True")


@pytest.mark.parametrize("name", ["02_spatial_order", "08_invariant_measure", "12_mixing"])
def test_a_slider_draws_its_picture_again(name, every_cell, lab, page):
    from playwright.sync_api import expect

    address, folder = lab
    notebook = nbformat.read(folder / f"{name}.ipynb", 4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    last = next(k for k, cell in enumerate(cells) if "sliders.vary" in cell.source)
    notebook.cells, notebook.metadata.jupytext = cells[: last + 1], {}
    nbformat.write(notebook, folder / "part.ipynb")
    page.goto(address.replace(NAME, "part"))
    expect(page.get_by_text("Python 3 (ipykernel) | Idle")).to_be_visible()
    page.evaluate("jupyterapp.commands.execute('notebook:run-all-cells')")
    picture = page.locator("img.widget-image")
    expect(picture).to_have_attribute("src", re.compile("blob:"))
    before = picture.get_attribute("src")
    page.locator(".noUi-handle").first.press("ArrowRight")
    expect(picture).not_to_have_attribute("src", before)
    assert picture.evaluate("image => image.decode().then(() => image.naturalWidth)") > 300
