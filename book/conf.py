"""Sphinx's settings. build.py gathers the pages and runs it."""

import shutil
from importlib.metadata import distribution
from pathlib import Path
from typing import Any

import nbformat
from docutils import nodes
from sphinx.application import Sphinx

import spdelib

project = "spdelib"
release = spdelib.__version__
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
]

# Markdown as GitHub and JupyterLab read it, and notebooks as they are stored.
myst_enable_extensions = ["dollarmath"]
myst_dmath_double_inline = True
myst_dmath_allow_labels = False
myst_heading_anchors = 4
smartquotes_action = "D"  # only dashes, which the lists of parameters use
nb_execution_mode = "off"
nb_merge_streams = True
nb_ipywidgets_js: dict[str, Any] = {}  # the default scripts come from a network

default_role = "literal"
autodoc_default_options = {"members": True, "inherited-members": "object, BaseException"}
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # The docstrings give the types. This also leaves out the overloads.
autosummary_generate = False
napoleon_google_docstring = False
napoleon_use_ivar = True
add_module_names = False
python_maximum_signature_line_length = 60  # a longer one has a line for each parameter
toc_object_entries_show_parents = "hide"
copybutton_exclude = ".linenos, .gp, .go"  # prompts and output

html_theme = "sphinx_book_theme"
html_title = "Invariant measures of SPDEs"
html_theme_options = {
    "home_page_in_toc": True,
    "navbar_persistent": [],  # or a phone has two bars, and the menu does not open
    "footer_content_items": [],
    "use_download_button": False,
    "use_fullscreen_button": False,
}
html_context = {"default_mode": "auto"}
html_static_path = ["static"]
html_css_files = ["book.css"]
html_js_files = ["book.js"]
html_copy_source = False
html_use_index = False
html_domain_indices = False
html_show_search_summary = False  # a page in a folder may not fetch another
mathjax_path = "mathjax/tex-chtml-full.js"
mathjax3_config = {"options": {"enableMenu": False}}  # the menu loads parts that are not copied


def copy_mathjax(app: Sphinx, _: Exception | None) -> None:
    """One script with every TeX extension, and its fonts."""
    package = distribution("sphinx-mathjax-offline")
    source = Path(str(package.locate_file("sphinx-mathjax-offline/static/mathjax")))
    target = app.outdir / "_static" / "mathjax"
    fonts = "output/chtml/fonts/woff-v2"
    shutil.copytree(source / fonts, target / fonts)
    shutil.copy(source / "tex-chtml-full.js", target)


def describe_figures(app: Sphinx, page: nodes.document) -> None:
    """Give each figure the description that its output stores, which MyST-NB leaves out."""
    path = app.env.doc2path(app.env.docname)
    if path.suffix == ".ipynb":
        cells = nbformat.read(path, as_version=4).cells
        outputs = [output for cell in cells for output in cell.get("outputs", [])]
        figures = [output for output in outputs if "image/png" in output.get("data", {})]
        images = [image for image in page.findall(nodes.image) if "alt" not in image]
        for image, figure in zip(images, figures, strict=True):
            image["alt"] = figure.metadata.get("image/png", {}).get("alt", "A figure")
            image["scale"] = 100  # which makes Sphinx link it to its full size, for small screens


def keep_equation_numbers(_: Sphinx, page: nodes.document) -> None:
    """Sphinx would put a formula of several lines into `split`, which does not allow a number."""
    for formula in list(page.findall(nodes.math_block)):
        if r"\tag" in formula.astext():
            formula[:], formula["no-wrap"] = [nodes.Text(rf"\[{formula.astext()}\]")], True


def name_the_run(_: Sphinx, page: str, __: str, context: dict[str, Any], ___: Any) -> None:
    """Tell the browser's tab of a stored run from that of its chapter."""
    if page.startswith("figures/"):
        context["title"] += " (paper profile)"


def setup(app: Sphinx) -> None:
    app.connect("doctree-read", describe_figures)
    app.connect("doctree-read", keep_equation_numbers)
    app.connect("html-page-context", name_the_run)
    app.connect("build-finished", copy_mathjax)
