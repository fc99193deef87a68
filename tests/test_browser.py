"""Drive real JupyterLab, on loopback, in the system's Chromium. Run by `make test-browser`."""

import json
import os
import secrets
import shutil
import subprocess
import sys

import pytest
from conftest import ROOT, wait_for

from spdelib.command import cli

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
        yield playwright.chromium.launch(executable_path=browser).new_page(
            viewport={"width": 1300, "height": 1000}
        )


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
    expect(page.locator(".jp-OutputArea td", has_text="confirmed")).to_have_count(1)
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
