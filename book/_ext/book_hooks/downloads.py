"""Offers the notebooks, qlib's wheel and a zip of them all, on the page ``book/downloads.md``."""

import html
import shutil
import subprocess
import sys
import tempfile
import tomllib
import zipfile
from pathlib import Path

import nbformat
from sphinx.application import Sphinx
from sphinx.errors import SphinxError

from .execution import library_folder

PAGE = "book/downloads"
ARCHIVE = "queueing-book"


def connect(app: Sphinx) -> None:
    app.connect("env-get-outdated", lambda app, env, *_: {PAGE} & env.found_docs)
    app.connect("source-read", fill_in_page)
    app.connect("build-finished", write_downloads)


def fill_in_page(app: Sphinx, page: str, source: list[str]) -> None:
    if page != PAGE:
        return
    settings = (library_folder().parent / "pyproject.toml").read_text(encoding="utf-8")
    version = tomllib.loads(settings)["project"]["version"]
    items = [
        f'<li><a href="../downloads/{path.name}" download>{html.escape(_title(path))}</a></li>'
        for path in _sources(app)
        if path.suffix == ".ipynb"
    ]
    fields = {
        "{{wheel}}": f"queueing_book-{version}-py3-none-any.whl",
        "{{notebooks}}": "\n".join(["<ul>", *items, "</ul>"]),
    }
    for field, text in fields.items():
        source[0] = source[0].replace(field, text)


def write_downloads(app: Sphinx, error: Exception | None) -> None:
    if error or app.builder.format != "html" or PAGE not in app.env.found_docs:
        return
    folder = Path(app.outdir, "downloads")
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for source in _sources(app):  # with the back matter, to which the notebooks link
        shutil.copyfile(source, folder / source.name)
    _build_wheel(folder)
    files = sorted(folder.iterdir())
    with zipfile.ZipFile(folder / f"{ARCHIVE}.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for file in files:
            archive.write(file, f"{ARCHIVE}/{file.name}")


def _sources(app: Sphinx) -> list[Path]:
    """The other pages' files, in the order of the table of contents."""
    root = app.config.external_site_map.root
    return [Path(app.env.doc2path(n)) for n in (root.docname, *root.child_files()) if n != PAGE]


def _title(notebook: Path) -> str:
    return nbformat.read(notebook, 4).cells[0].source.splitlines()[0].lstrip("# ")


def _build_wheel(folder: Path) -> None:
    """Build from a copy, since setuptools litters its source and packs what it left last time."""
    library = library_folder()
    with tempfile.TemporaryDirectory() as copy:
        shutil.copytree(library, Path(copy, "qlib"), ignore=shutil.ignore_patterns("__pycache__"))
        for pattern in ("pyproject.toml", "README*", "LICEN[CS]E*"):
            for file in library.parent.glob(pattern):
                shutil.copy(file, copy)
        command = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", str(folder)]
        done = subprocess.run(
            command, cwd=copy, capture_output=True, encoding="utf-8", errors="replace"
        )
    if done.returncode:
        raise SphinxError(f"qlib's wheel could not be built:\n{done.stdout}{done.stderr}")
