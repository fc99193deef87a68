"""Links and colours in the report and the site, in Chromium. Run by `make test-browser`."""

import os
import shutil

import pytest
from conftest import ROOT

pytestmark = pytest.mark.browser
SITE, REPORT = ROOT / "site", ROOT / "figures"
BOTH = pytest.mark.parametrize("folder", [REPORT, SITE / "figures"], ids=["report", "site"])
TYPESET = "async () => { await window.MathJax?.startup?.promise; await document.fonts.ready; }"

#: The texts whose contrast with what lies behind them is below 4.5, by the formula of WCAG 2.
FAINT_TEXT = """() => {
    const pen = new OffscreenCanvas(1, 1).getContext('2d', {willReadFrequently: true});
    const luminance = layers => {
        for (const colour of ['white', ...layers]) {
            pen.fillStyle = colour;
            pen.fillRect(0, 0, 1, 1);
        }
        const [r, g, b] = [...pen.getImageData(0, 0, 1, 1).data].map(v => v / 255)
            .map(v => v <= 0.04045 ? v / 12.92 : ((v + 0.055) / 1.055) ** 2.4);
        return 0.2126 * r + 0.7152 * g + 0.0722 * b + 0.05;
    };
    const faint = new Set();
    for (const element of document.querySelectorAll('main *')) {
        const text = [...element.childNodes].filter(n => n.nodeType == 3).map(n => n.data).join('');
        const shows = element.checkVisibility({visibilityProperty: true, opacityProperty: true});
        if (!text.trim() || !shows || element.closest('mjx-assistive-mml, .sr-only')) continue;
        const layers = [];
        for (let e = element; e; e = e.parentElement)
            layers.unshift(getComputedStyle(e).backgroundColor);
        const [a, b] = [layers, [...layers, getComputedStyle(element).color]].map(luminance);
        const ratio = Math.max(a / b, b / a);
        if (ratio < 4.5) faint.add(`${ratio.toFixed(1)} ${element.tagName}.${element.className}`);
    }
    return [...faint];
}"""
#: The tables whose cover for the shadow at the right edge has another colour than the page.
DARK_BARS = """() => [...document.querySelectorAll('.text_html, .output_html')]
    .filter(e => getComputedStyle(e).backgroundColor != 'rgba(0, 0, 0, 0)').length"""


@pytest.fixture
def page():
    from playwright.sync_api import sync_playwright

    names = (os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
    program = next(filter(None, map(shutil.which, names)), None)
    assert program, "install Chromium, or name it in the environment variable CHROMIUM"
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update"]
        browser = playwright.chromium.launch(executable_path=program, args=quiet)
        yield browser.new_page(viewport={"width": 1280, "height": 850}, offline=True)


def visit(page, address):
    page.goto(address if isinstance(address, str) else address.as_uri())
    page.evaluate(TYPESET)


def section_addresses(page, files):
    """The addresses of the sections, tables and figures to which the text of these files links."""
    found = set()
    for file in files:
        page.goto(file.as_uri())
        links = page.locator("article a[href*='#']:not(.headerlink), body > main a[href*='#']")
        found |= set(links.evaluate_all("all => all.filter(a => a.text.trim()).map(a => a.href)"))
    return sorted(address for address in found if address.startswith("file:"))


@pytest.mark.parametrize(
    "patterns",
    [["figures/*.html"], ["site/notebooks/*.html", "site/docs/*.html"]],
    ids=["report", "site"],
)
def test_every_link_to_a_section_lands_on_it(page, patterns):
    from playwright.sync_api import expect

    addresses = section_addresses(page, [file for one in patterns for file in ROOT.glob(one)])
    assert len(addresses) > 60
    for address in addresses:
        page.goto("about:blank")
        visit(page, address)
        target = page.locator(":target")
        expect(target, address).to_have_count(1)
        target = target if target.evaluate("e => e.offsetHeight") else page.locator(":target + *")
        expect(target, address).to_be_in_viewport()


@BOTH
def test_a_failed_claim_leads_to_its_table_its_figure_and_its_csv_file(page, folder):
    from playwright.sync_api import expect

    visit(page, folder / "index.html")
    row = page.locator("tr", has=page.get_by_text("Table 4: LIE", exact=True))
    for name, file in {"CSV": "table4.csv", "figure": "table4.png"}.items():
        address = row.get_by_role("link", name=name, exact=True).evaluate("a => a.href")
        assert address == (folder / "04_ee_vs_lie" / file).as_uri()
    row.get_by_role("link", name="table", exact=True).click()
    page.wait_for_url("**/04_ee_vs_lie.html#*")
    page.evaluate(TYPESET)
    expect(page.get_by_text("0.0723812355").first).to_be_in_viewport()
    link = page.locator(":target").get_by_role("link", name="CSV")
    assert link.evaluate("a => a.href") == (folder / "04_ee_vs_lie" / "table4.csv").as_uri()
    assert (folder / "04_ee_vs_lie" / "table4.csv").exists()


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_pages_follow_the_systems_colours_and_are_readable(page, scheme):
    page.emulate_media(color_scheme=scheme)
    files = [*REPORT.glob("*.html"), *SITE.glob("notebooks/*.html"), *SITE.glob("docs/*.html")]
    files += [SITE / "index.html", SITE / "README.html", SITE / "figures" / "04_ee_vs_lie.html"]
    files += [SITE / "api" / "spdelib.ergodic_limit.html"]
    faults = {}
    for file in files:
        visit(page, file)
        page.evaluate("document.querySelectorAll('main details').forEach(e => e.open = true)")
        ground = page.evaluate("getComputedStyle(document.body).backgroundColor")
        assert (int(ground.removeprefix("rgb(").split(",")[0]) < 128) == (scheme == "dark"), file
        assert page.evaluate(DARK_BARS) == 0, file
        if faint := page.evaluate(FAINT_TEXT):
            faults[str(file.relative_to(ROOT))] = faint
    assert faults == {}


@pytest.mark.parametrize("name", ["docs/comparison", "README"])
def test_a_phone_shows_the_verdicts_without_scrolling_sideways(page, name):
    page.set_viewport_size({"width": 390, "height": 800})
    visit(page, SITE / f"{name}.html")
    cells = page.locator("td").get_by_text("does not reproduce", exact=True)
    edges = cells.evaluate_all("all => all.map(e => e.getBoundingClientRect().right)")
    assert len(edges) == 4 and max(edges) <= 390


def test_the_contents_drawer_closes_when_a_section_is_chosen(page):
    from playwright.sync_api import expect

    page.set_viewport_size({"width": 390, "height": 800})
    visit(page, SITE / "docs" / "comparison.html")
    page.locator(".secondary-toggle:visible").click()
    page.locator("dialog[open] a[href='#table-4']").click()
    expect(page.locator("dialog[open]")).to_have_count(0)
    expect(page.locator("#table-4 > h2")).to_be_in_viewport()


def test_a_function_with_overloads_has_one_signature(page):
    visit(page, SITE / "api" / "spdelib.ergodic_limit.html")
    assert page.locator("article dt.sig").count() == 1
