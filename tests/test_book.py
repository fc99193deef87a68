"""The site that `make book` has built works from a folder. `make test` builds it first."""

import functools
import json
import re
import sys
import tempfile
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
from conftest import ROOT

import spdelib as sp

SITE = ROOT / "site"
PAGES = sorted(path for path in SITE.rglob("*.html") if path.parent.name != "_static")
CHAPTERS = sorted(path.stem for path in ROOT.glob("notebooks/*.ipynb"))

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not SITE.exists(), reason="run make book first")]


class Page(HTMLParser):
    """The anchors of a page, the links that a reader may follow, and what a browser loads."""

    def __init__(self, path):
        super().__init__()
        self.anchors, self.links, self.loads, self.descriptions = {""}, [], [], []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        found = dict(attributes)
        self.anchors.add(found.get("id"))
        addresses = [found[name] for name in ("href", "src", "action") if found.get(name)]
        (self.links if tag == "a" else self.loads).extend(addresses)
        if tag == "img":
            self.descriptions.append(found.get("alt") or "")


read = functools.cache(Page)


def leads_somewhere(path, address):
    """To a file inside the site, and to an anchor that it has."""
    parts = urlsplit(address)
    if parts.scheme or parts.netloc:
        return parts.scheme == "data"
    target = (path.parent / unquote(parts.path)).resolve() if parts.path else path
    if not (target.is_file() and target.is_relative_to(SITE.resolve())):
        return False
    return target.suffix != ".html" or unquote(parts.fragment) in read(target).anchors


def test_every_script_style_and_image_is_in_the_site():
    loads = {(path.resolve(), address) for path in PAGES for address in read(path).loads}
    assert loads and [load for load in loads if not leads_somewhere(*load)] == []


def test_no_style_sheet_loads_from_a_network():
    outside = re.compile(r"""(url\(|@import)\s*["']?(https?:)?//""")
    files = [*SITE.rglob("*.css"), *PAGES]
    assert [path for path in files if outside.search(path.read_text("utf-8"))] == []


def test_every_internal_link_and_anchor_resolves():
    links = {(path.resolve(), address) for path in PAGES for address in read(path).links}
    internal = [link for link in links if not link[1].startswith("https://")]
    assert internal and [link for link in internal if not leads_somewhere(*link)] == []


def test_no_page_names_a_folder_of_the_machine_that_built_it():
    folders = {ROOT, Path.home(), Path(sys.prefix), Path(sys.base_prefix)}
    folders.add(Path(tempfile.gettempdir()))
    names = "|".join(re.escape(f"{folder.as_posix()}/") for folder in folders)
    pattern = re.compile(rf"(?<![\w.])({names})")
    files = [*PAGES, SITE / "searchindex.js"]
    assert [path for path in files if pattern.search(path.read_text("utf-8"))] == []


def test_every_figure_is_described():
    descriptions = [text for path in PAGES for text in read(path).descriptions]
    assert descriptions and [text for text in descriptions if not text or ".png" in text] == []


def test_the_menu_has_the_chapters_in_order_and_every_page_of_the_docs():
    links = list(dict.fromkeys(link.split("#")[0] for link in read(SITE / "index.html").links))
    assert [Path(link).stem for link in links if link.startswith("notebooks/")] == CHAPTERS
    assert {f"docs/{path.stem}.html" for path in ROOT.glob("docs/*.md")} <= set(links)


def test_the_reference_has_every_public_name():
    names = [f"spdelib.{name}" for name in sp.__all__ if name != "exact"]
    for name in names + [f"spdelib.exact.{name}" for name in sp.exact.__all__]:
        assert name in read(SITE / "api" / f"{name}.html").anchors


def test_a_stored_run_says_which_it_is_and_stays_out_of_the_search():
    script = (SITE / "searchindex.js").read_text("utf-8")
    index = json.loads(script.removeprefix("Search.setIndex(").removesuffix(")"))
    found = set()
    for pages in [*index["terms"].values(), *index["titleterms"].values()]:
        found |= set(pages) if isinstance(pages, list) else {pages}
    found |= {page for places in index["alltitles"].values() for page, _ in places}
    searched = {index["docnames"][page] for page in found}
    assert {f"notebooks/{name}" for name in CHAPTERS} <= searched
    for run in ROOT.glob("figures/*.ipynb"):
        assert f"figures/{run.stem}" not in searched
        text = (SITE / "figures" / f"{run.stem}.html").read_text("utf-8")
        assert '"admonition-title">This is the run with' in text
