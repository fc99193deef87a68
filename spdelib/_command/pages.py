"""The cells of a notebook as HTML, through nbconvert. Formulas become MathML, to read offline."""

from __future__ import annotations

import html
import logging
import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import jinja2
import nbformat
from latex2mathml.converter import convert_to_element
from nbconvert import HTMLExporter
from nbconvert.filters.markdown_mistune import IPythonRenderer, MarkdownWithMath

_TEMPLATE = """
{%- extends 'classic/base.html.j2' -%}
{% block input %}
{% set tags = cell.metadata.get("tags", []) %}
<details class="code"{{ " open" if "parameters" not in tags or "show" in tags }}>
<summary>{{ "defaults" if "parameters" in tags else "code" }}</summary>
{{ cell.source | highlight_code }}</details>
{% endblock %}
{% block data_latex scoped %}{{ output.data['text/latex'] | markdown2html }}{% endblock %}
{% block rawcell scoped %}<pre>{{ cell.source | e }}</pre>{% endblock %}
"""
_HARMLESS = re.compile(
    r"&lt;(/?(?:br|hr|b|i|u|em|strong|sub|sup|kbd|center|details|summary) ?/?)&gt;"
)
# Environments that latex2mathml lacks, and the nearest that it has.
_ENVIRONMENTS = {r"aligned|(?:fl|x)align|eqnarray": "align*", r"gather(?:ed)?|multline": "matrix"}


def _mathml(latex: str, display: str) -> str:
    source = re.sub(r"\\label\{[^}]*\}", "", latex)
    for names, other in _ENVIRONMENTS.items():
        source = re.sub(rf"\\(begin|end)\{{(?:{names})\*?\}}", rf"\\\1{{{other}}}", source)
    try:
        tree = convert_to_element(source, display=display)
    except Exception:  # latex2mathml has many kinds of error; the source is the best fallback
        return f"<code>{html.escape(latex)}</code>"
    for element in tree.iter():  # it holds entities as text, and would write "<" as it is
        element.text = element.text and html.unescape(element.text)
        element.attrib = {k: v for k, v in element.attrib.items() if k != "href"}
    text = ElementTree.tostring(tree, "unicode")
    return f'<span class="formula">{text}</span>' if display == "block" else text


class _Renderer(IPythonRenderer):
    """HTML in Markdown stays text, but for a few tags without attributes."""

    def inline_html(self, html: str) -> str:
        return _HARMLESS.sub(r"<\1>", self.escape_html(html))

    def block_html(self, html: str) -> str:
        safe = self.inline_html(html)
        if re.search("</?(details|summary)", safe):  # a div around these would break the fold
            return safe
        return f"<div>{safe}</div>"

    def inline_math(self, body: str) -> str:
        return _mathml(body, "inline")

    def block_math(self, body: str) -> str:
        return _mathml(body, "block")

    def latex_environment(self, name: str, body: str) -> str:
        return _mathml(f"\\begin{{{name}}}{body}\\end{{{name}}}", "block")

    def link(self, text: str, url: str, title: str | None = None) -> str:
        if url.startswith("../"):  # it would dangle in a folder that stands on its own
            return text
        return super().link(text, re.sub(r"^(\w+)\.ipynb", r"\1.html", url), title)

    def image(self, text: str, url: str, title: str | None = None) -> str:
        if re.match(r"(https?:)?//", url):  # a page fetches nothing
            return self.link(text or self.escape_html(url), url, title)
        return super().image(text, url, title)


class _Exporter(HTMLExporter):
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
    """Prose, every kind of output, and code. Only the cell of parameters starts folded.

    Pictures in the prose come from `folder`.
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
            del output.data[kind]  # widgets and scripts need a server; their plain form shows
    resources = {"metadata": {"path": str(folder or "")}}
    return str(exporter.from_notebook_node(notebook, resources)[0])
