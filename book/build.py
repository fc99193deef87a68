"""Build the book into site/, from the outputs that the notebooks store. Run by `make book`.

Sphinx reads a temporary copy of the pages, which has the folders of the repository, so that a
link that works on GitHub works in the book. Any warning makes the exit status 1.
"""

import re
import shutil
import sys
import tempfile
from pathlib import Path

import nbformat
import reference
from sphinx.cmd.build import build_main

from spdelib._command import pages, records

BOOK = Path(__file__).resolve().parent
ROOT = BOOK.parent
SITE = ROOT / "site"

LINK = re.compile(r"\]\(([\w./-]+)[#)]")
REPORT_LINK = re.compile(r"\[([^][]+)\]\(((?:\.\./)?figures)(?:/|/index\.html)?\)")
# These two serve JupyterLab. MyST gives each heading an id in lower case, without punctuation.
ANCHOR = re.compile(r'<a id="[\w-]+"></a>\n\n')
NOTEBOOK_SECTION = re.compile(r"(?<=\.ipynb#)[^)]*")
BACK_MATTER = ["docs/glossary", "docs/references"]
NOTICE = """~~~{{admonition}} This is the run with the `paper` profile
:class: note
`make figures` stored it, and [the report](../figures) gathers its verdicts.
[The chapter itself](../notebooks/{name}) is run with the default parameters.
~~~"""


def adapt(text: str, page: Path, source: Path) -> str:
    """Copy the files that a page links to, and point a link to figures/ at the report in it."""
    text = ANCHOR.sub("", text)
    text = NOTEBOOK_SECTION.sub(lambda link: re.sub(r"[^\w-]", "", link[0].lower()), text)
    text = REPORT_LINK.sub(r'<a href="\2/index.html">\1</a>', text)
    for link in LINK.findall(text):
        file = (page.parent / link).resolve()
        if file.is_file() and file.suffix not in (".md", ".ipynb"):
            shutil.copy(file, place(file, source))
    return text


def place(file: Path, source: Path) -> Path:
    """Where the copy of a file of the repository goes."""
    copy = source / file.relative_to(ROOT)
    copy.parent.mkdir(parents=True, exist_ok=True)
    return copy


def copy_notebook(page: Path, source: Path) -> None:
    notebook = nbformat.read(page, as_version=4)
    if page.parent.name == "figures":
        notebook.metadata.update(orphan=True, nosearch=True)
        pages.link_csv_files(notebook, records.load(page.with_suffix("")))
        notebook.cells.insert(0, nbformat.v4.new_markdown_cell(NOTICE.format(name=page.name)))
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cell.source = adapt(cell.source, page, source)
    nbformat.write(notebook, place(page, source))


def toctree(caption: str, names: list[str]) -> str:
    return "\n".join(["", "```{toctree}", ":hidden:", f":caption: {caption}", *names, "```", ""])


def contents() -> str:
    """The chapters in the order of their files, and the manual in that of the README's table."""
    chapters = [f"notebooks/{page.stem}" for page in sorted(ROOT.glob("notebooks/*.ipynb"))]
    readme = (ROOT / "README.md").read_text("utf-8")
    listed = re.findall(r"^\| \[[^]]+\]\((docs/[\w-]+)\.md\)", readme, re.MULTILINE)
    found = [f"docs/{page.stem}" for page in sorted(ROOT.glob("docs/*.md"))]
    manual = [page for page in dict.fromkeys(listed + found) if page not in BACK_MATTER]
    return (
        toctree("Chapters", chapters)
        + toctree("Manual", ["The project in brief <README>", *manual])
        + toctree("Look up", ["api/index", *BACK_MATTER])
    )


def gather(source: Path) -> None:
    """Write every page that Sphinx is to read."""
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        place(page, source).write_text(adapt(page.read_text("utf-8"), page, source), "utf-8")
    for page in [*ROOT.glob("notebooks/*.ipynb"), *ROOT.glob("figures/*.ipynb")]:
        copy_notebook(page, source)
    welcome = (BOOK / "index.md").read_text("utf-8").replace("](../", "](")
    welcome = adapt(welcome, ROOT / "index.md", source)
    (source / "index.md").write_text(welcome + contents(), "utf-8")
    reference.write(source / "api")


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        source, output = Path(folder, "source").resolve(), Path(folder, "html")
        gather(source)
        options = ["--fail-on-warning", "--quiet", "--conf-dir", str(BOOK)]
        status = build_main(
            [*options, "--doctree-dir", f"{folder}/trees", str(source), str(output)]
        )
        shutil.rmtree(SITE, ignore_errors=True)
        # The report and its files come first: the book's page of each run replaces the report's.
        shutil.copytree(ROOT / "figures", SITE / "figures", ignore=shutil.ignore_patterns(".*"))
        if output.exists():
            shutil.copytree(output, SITE, dirs_exist_ok=True)
    print("The book has the faults above." if status else "Open site/index.html")
    return status


if __name__ == "__main__":
    sys.exit(main())
