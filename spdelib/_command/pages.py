"""The HTML building blocks of the report's pages.

`cells` renders a notebook with nbconvert, and turns its formulas into MathML, so that they can be
read offline. The functions after `cells` build the parts that the front page and the notebooks'
pages share.
"""

import logging
import re
from collections.abc import Mapping
from html import escape, unescape
from pathlib import Path
from typing import Any
from urllib.parse import quote
from xml.etree import ElementTree

import jinja2
import nbformat
from latex2mathml.converter import convert_to_element
from nbconvert import HTMLExporter
from nbconvert.filters.markdown_mistune import IPythonRenderer, MarkdownWithMath
from pygments.formatters import HtmlFormatter

from ..display import tables
from ..replication.verdicts import CONFIRMED, NO, REFUTED, YES
from .records import Record, with_defaults

_TEMPLATE = """
{%- extends 'classic/base.html.j2' -%}
{% block input %}
{% set tags = cell.metadata.get("tags", []) %}
{% set folded = "hide-input" in tags or "parameters" in tags and "show" not in tags %}
<details class="code"{{ " open" if not folded }}>
<summary>{{ "defaults" if "parameters" in tags else "code" }}</summary>
{{ cell.source | highlight_code }}</details>
{% endblock %}
{% block data_latex scoped %}{{ output.data['text/latex'] | markdown2html }}{% endblock %}
{% block rawcell scoped %}<pre>{{ cell.source | e }}</pre>{% endblock %}
"""
_HARMLESS_TAGS = "br|hr|b|i|u|em|strong|sub|sup|kbd|center|details|summary"
# The LaTeX environments that latex2mathml lacks, each with the nearest one that it has.
_ENVIRONMENTS = {r"aligned|(?:fl|x)align|eqnarray": "align*", r"gather(?:ed)?|multline": "matrix"}
_BADGE_CLASSES = {YES: "good", CONFIRMED: "good", NO: "bad", REFUTED: "bad"}


def _mathml(latex: str, display: str) -> str:
    """Convert a LaTeX formula to MathML. `display` is "inline" or "block"."""
    source = re.sub(r"\\(label|tag)\{[^}]*\}", "", latex)
    for names, substitute in _ENVIRONMENTS.items():
        source = re.sub(rf"\\(begin|end)\{{(?:{names})\*?\}}", rf"\\\1{{{substitute}}}", source)
    try:
        tree = convert_to_element(source, display=display)
    except Exception:  # latex2mathml raises many kinds of error. Show the LaTeX source instead.
        return f"<code>{escape(latex)}</code>"
    # latex2mathml keeps entities as text, and its own writer would leave "<" unescaped. So decode
    # the entities, and let ElementTree escape the text. HTML needs no namespace, and nbconvert
    # would turn one into a prefix in a heading.
    for element in tree.iter():
        element.text = element.text and unescape(element.text)
        element.attrib = {k: v for k, v in element.attrib.items() if k not in ("href", "xmlns")}
    text = ElementTree.tostring(tree, "unicode")
    if tag := re.search(r"\\tag\{([^}]*)\}", latex):
        text += f'<span class="number">({escape(tag[1])})</span>'
    return f'<span class="formula">{text}</span>' if display == "block" else text


class _Renderer(IPythonRenderer):
    """A Markdown renderer that escapes all HTML, except for a few tags without attributes."""

    def inline_html(self, html: str) -> str:
        return re.sub(f"&lt;(/?(?:{_HARMLESS_TAGS}) ?/?)&gt;", r"<\1>", self.escape_html(html))

    def block_html(self, html: str) -> str:
        safe = self.inline_html(html)
        if re.search("</?(details|summary)", safe):  # A div would break the collapsible section.
            return safe
        return f"<div>{safe}</div>"

    def inline_math(self, body: str) -> str:
        return _mathml(body, "inline")

    def block_math(self, body: str) -> str:
        return _mathml(body, "block")

    def latex_environment(self, name: str, body: str) -> str:
        return _mathml(f"\\begin{{{name}}}{body}\\end{{{name}}}", "block")

    def link(self, text: str, url: str, title: str | None = None) -> str:
        if url.startswith("../"):  # The target would lie outside the folder of the report.
            return text
        # Without the "./", Mistune would take a colon in the name of a section for a protocol's.
        url = re.sub(r"^(\w+)\.ipynb", r"./\1.html", url)
        return super().link(text, url, title).replace('href="./', 'href="', 1)

    def image(self, text: str, url: str, title: str | None = None) -> str:
        # Link to a remote image, so that a page fetches nothing.
        if re.match(r"(https?:)?//", url):
            return self.link(text or self.escape_html(url), url, title)
        return super().image(text, url, title)


class _Exporter(HTMLExporter):
    """The HTML exporter of nbconvert, with `_Renderer` for Markdown."""

    @jinja2.pass_context
    def markdown2html(self, context: Any, source: str) -> str:
        folder = context["resources"]["metadata"].get("path")
        renderer = _Renderer(
            allow_harmful_protocols=False,
            embed_images=bool(folder),
            anchor_link_text=" ",
            path=folder,
            attachments=context.get("cell", {}).get("attachments", {}),
        )
        return str(MarkdownWithMath(renderer=renderer).render(source))


def cells(notebook: Any, folder: Path | None = None) -> str:
    """Return the Markdown, the code and the outputs of a notebook as HTML.

    Code is collapsible. A cell starts collapsed if it is tagged `hide-input`, or `parameters` and
    not `show`.
    Images that the Markdown refers to are read from `folder` and embedded.
    """
    exporter = _Exporter(
        raw_template=_TEMPLATE,
        template_name="classic",
        exclude_input_prompt=True,
        exclude_output_prompt=True,
        log=logging.Logger("quiet", logging.ERROR),
    )
    notebook = nbformat.from_dict({**notebook, "metadata": {"language_info": {"name": "python"}}})
    for output in (output for cell in notebook.cells for output in cell.get("outputs", ())):
        for kind in [kind for kind in output.get("data", ()) if kind.startswith("application/")]:
            del output.data[kind]  # Widgets and scripts need a server, so their plain form shows.
    resources = {"metadata": {"path": str(folder or "")}}
    return str(exporter.from_notebook_node(notebook, resources)[0])


def link_csv_files(notebook: Any, record: Record) -> None:
    """Add a link to its CSV file after the caption of each table in an executed notebook."""

    def with_link(caption: re.Match[str]) -> str:
        if (file := f"{unescape(caption[1])}.csv") not in record["files"]:
            return caption[0]
        return f'{caption[0]} <a href="{quote(record["notebook"])}/{quote(file)}">CSV</a>'

    for output in (output for cell in notebook.cells for output in cell.get("outputs", ())):
        if text := output.get("data", {}).get("text/html"):
            output.data["text/html"] = re.sub(
                r'id="table-([^"]*)">\n<p><em>.*</em>', with_link, text
            )


def document(heading: str, body: str) -> str:
    """Return a whole HTML document with this title and body, and with the style sheet inlined."""
    style = Path(__file__).with_name("report.css").read_text("utf-8")
    light, dark = (
        HtmlFormatter(style=name).get_style_defs(".highlight") for name in ("xcode", "github-dark")
    )
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(heading)}</title>\n<style>\n{style}"
        f"@media (prefers-color-scheme: light) {{\n{light}\n}}\n"
        f"@media (prefers-color-scheme: dark) {{\n{dark}\n}}\n</style></head>\n"
        f"<body><main>\n{body}\n</main></body></html>\n"
    )


def format_value(name: str, value: Any) -> str:
    """Return the value of a parameter as text, which is not yet escaped for HTML."""
    items = value if isinstance(value, list) else [value]
    return ", ".join(tables.text("τ" if "tau" in name else "", item) or "none" for item in items)


def parameter_table(record: Record, meanings: Mapping[str, str]) -> str:
    """Return a collapsed table of a run's parameters, or "" if the run has none."""
    rows = "".join(
        f"<tr><td><code>{escape(name)}</code><td>{escape(format_value(name, value))}"
        f"<td>{escape(meanings.get(name, ''))}"
        for name, value in record["parameters"].items()
    )
    summary = f"<summary>Parameters of this run (profile {escape(record['profile'])})</summary>"
    return f'<details>{summary}<table class="parameters">{rows}</table></details>' if rows else ""


def provenance(record: Record) -> str:
    """Return a collapsed section with a run's times, versions, commit and links to its files."""
    versions = ", ".join(f"{name} {version}" for name, version in record["versions"].items())
    record = with_defaults(record)
    changes = {True: ", with no changes", False: ", with changes"}.get(record["clean"], "")
    commit = f" Commit {record['commit']}{changes}." if record["commit"] else ""
    caption = (
        f"Profile {record['profile']}, finished {record['finished']} on {record['machine']}. "
        f"The notebook took {record['seconds']:.0f} s. Its simulations took "
        f"{record['solver_seconds']:.0f} core-seconds, of which "
        f"{record['solver_seconds_resumed']:.0f} were resumed from checkpoints and "
        f"{record['solver_seconds_compiled']:.0f} ran on the compiled path. {versions}.{commit}"
    )
    folder = quote(record["notebook"])
    links = [f'<a href="{folder}.ipynb">notebook</a>']
    links += [f'<a href="{folder}/{quote(file)}">{escape(file)}</a>' for file in record["files"]]
    return (
        f"<details><summary>Versions and files</summary><p>{escape(caption)}</p>"
        f"<p>{', '.join(links)}</p></details>"
    )


def badge(verdict: str) -> str:
    """Return a verdict as a label, whose CSS class says whether it is good, bad or neither."""
    return f'<span class="{_BADGE_CLASSES.get(verdict, "plain")}">{escape(verdict)}</span>'


def short_title(record: Record) -> str:
    """Return a notebook's title up to its first colon, escaped for HTML."""
    return escape(record["title"].split(":")[0])
