"""A reader who runs chapters in the browser, on a book of chapters 4 and 18 built without outputs.

JupyterLite edits and stores notebooks without Python, so only the last test needs a local Pyodide.
"""

import contextlib
import json
import re
import shutil
import struct

import nbformat
import numpy as np
import pytest
from book_hooks import runtime
from book_hooks.browser import FIRST_DOWNLOAD_MB
from books import ROOT, build, local_pyodide, serve, succeed
from playwright.sync_api import expect
from reader import Reader
from sphinx.errors import SphinxError

FOUR, EIGHTEEN = "04-mm1-and-its-finite-buffer", "18-size-a-link-from-a-trace"
CHECKSUM = 3742438094
WAIT, LONG_WAIT = 90_000, 900_000


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    book = tmp_path_factory.mktemp("browser")
    for folder in ("book/_ext", "book/_static", "qlib"):
        shutil.copytree(ROOT / folder, book / folder)
    files = [f"{FOUR}.ipynb", f"{EIGHTEEN}.ipynb", "bibliography.md", "downloads.md"]
    for name in files:
        shutil.copy(ROOT / "book" / name, book / "book")
    shutil.copy(ROOT / "pyproject.toml", book)
    settings = (ROOT / "_config.yml").read_text(encoding="utf-8")
    settings = settings.replace("execute_notebooks: cache", 'execute_notebooks: "off"')
    (book / "_config.yml").write_text(f"{settings}    suppress_warnings: [myst]\n", "utf-8")
    (book / "book" / "index.md").write_text("# Welcome", "utf-8")
    chapters = [{"file": f"book/{name}"} for name in files]
    contents = {"format": "jb-book", "root": "book/index", "chapters": chapters}
    (book / "_toc.yml").write_text(json.dumps(contents).replace(".ipynb", "").replace(".md", ""))
    succeed(build(book, BOOK_PYODIDE=""))
    return book


@pytest.fixture
def copy(book, tmp_path):
    """The built book, to be released again."""
    return shutil.copytree(book, tmp_path / "copy")


class Student:
    def __init__(self, reader):
        self.reader, self.page = reader, reader.page
        self.jupyter = self.page.frame_locator("iframe")
        self.notebook = self.jupyter.locator(".jp-NotebookPanel:visible")
        self.page.on("dialog", lambda dialog: dialog.accept())

    def press(self, name):
        self.page.get_by_role("button", name=name).click(timeout=WAIT)

    def ask(self, expression):
        """Evaluate JavaScript that may use `app`, and the open notebook's `panel` and `model`."""
        return self.page.evaluate(
            f"""() => {{ const app = frames[0].jupyterapp;
            const panel = [...app.shell.widgets("main")].find((widget) => widget.isVisible);
            const model = panel?.context?.model; return {expression}; }}"""
        )

    def wait_for_notebook(self):
        expect(self.page.get_by_role("button", name="Run all")).to_be_enabled(timeout=WAIT)

    def open(self, site, chapter):
        self.page.goto(f"{site}run/index.html?notebook={chapter}.ipynb")
        self.wait_for_notebook()

    def text(self):
        return self.ask("model.toJSON().cells.map((cell) => cell.source).join('\\n')")

    def set_parameters(self, line):
        """Type a last line into the parameters, and wait until it has been saved unasked."""
        self.wait_for_notebook()
        self.ask("""void panel.content.scrollToItem([...model.cells].findIndex(
            (cell) => cell.getMetadata("tags")?.includes("parameters")))""")
        self.notebook.locator(".cm-content", has_text=re.compile("lam_backup =|GAPS =")).click()
        self.page.keyboard.press("Control+End")
        self.page.keyboard.insert_text(f"\n{line}")
        self.wait_until("!model.dirty")

    def wait_until(self, expression, timeout=WAIT):
        for _ in range(timeout // 250):
            if self.ask(expression):
                return
            self.page.wait_for_timeout(250)
        raise TimeoutError(expression)

    def run_all(self):
        """What the notebook prints."""
        self.press("Run all")
        self.wait_until("[...model.cells].some((cell) => cell.executionState === 'running')")
        self.wait_until("[...model.cells].every((c) => c.executionState !== 'running')", LONG_WAIT)
        outputs = self.ask("model.toJSON().cells.flatMap((cell) => cell.outputs ?? [])")
        assert [output for output in outputs if output["output_type"] == "error"] == []
        assert any("image/png" in output.get("data", {}) for output in outputs)
        return "".join(output.get("text", "") for output in outputs)


@contextlib.contextmanager
def visit(browser, address):
    with Reader(browser, f"{address}book/{FOUR}.html") as reader:
        yield Student(reader)


def revise(book, chapter):
    notebook = nbformat.read(book / "book" / f"{chapter}.ipynb", 4)
    notebook.cells[0].source += "\n\nSecond edition."
    nbformat.write(notebook, book / "book" / f"{chapter}.ipynb")


def test_python_is_asked_for_only_after_the_click_and_a_failure_is_explained(browser, book):
    with serve(book / "_build" / "html") as address, visit(browser, address) as student:
        page = student.page
        assert f"about {FIRST_DOWNLOAD_MB} MB" in page.locator(".run-here").inner_text()
        assert student.reader.outside_requests == []
        page.get_by_role("link", name="Run in your browser").click()
        expect(page.get_by_role("alert")).to_contain_text(
            "could not be loaded from cdn.jsdelivr.net", timeout=WAIT
        )
        assert set(student.reader.outside_requests) == {
            "https://cdn.jsdelivr.net/pyodide/v314.0.3/full/pyodide.mjs"
        }

        def follow(name):
            cell = f"[...model.cells].findIndex((c) => c.sharedModel.source.includes('[{name}]'))"
            student.ask(f"void panel.content.scrollToItem({cell})")
            # By keyboard, since a click waits in vain while the notebook is still scrolling.
            student.notebook.get_by_role("link", name=name).first.press("Enter")

        with page.expect_popup() as popup:
            follow("Wolff (1982)")
        assert popup.value.locator(":target").inner_text().startswith("Wolff (1982).")
        student.open(address, EIGHTEEN)
        follow("chapter 4")
        page.wait_for_url(f"**?notebook={FOUR}.ipynb")


def test_a_page_opened_from_disk_says_what_to_do(browser, book):
    with visit(browser, f"{(book / '_build' / 'html').as_uri()}/") as student:
        student.page.get_by_role("link", name="Run in your browser").click()
        expect(student.page.get_by_text("python -m http.server")).to_be_visible()
        assert student.reader.errors == student.reader.outside_requests == []


def test_edits_outlast_a_release_and_what_was_not_edited_follows_it(browser, copy):
    with serve(copy / "_build") as host, visit(browser, f"{host}html/") as student:
        site = f"{host}html/"
        student.open(site, EIGHTEEN)
        student.ask("app.commands.execute('docmanager:save')")  # as running it would
        student.open(site, FOUR)
        student.set_parameters("lam = 0.7  # ρ")
        names = student.page.evaluate("indexedDB.databases().then((all) => all.map((d) => d.name))")
        assert "queueing-book:/some/book/html/" in names  # released: it must never change

        revise(copy, FOUR)
        revise(copy, EIGHTEEN)
        succeed(build(copy, BOOK_PYODIDE=""))
        student.open(site, EIGHTEEN)
        assert "Second edition." in student.text()
        shutil.copytree(copy / "_build" / "html", copy / "_build" / "other")
        student.open(f"{host}other/", FOUR)
        assert "lam = 0.7  # ρ" not in student.text()
        student.open(site, FOUR)
        assert "lam = 0.7  # ρ" in student.text() and "Second edition." not in student.text()
        expect(student.page.get_by_text("has a newer version")).to_be_visible()

        with student.page.expect_download() as download:
            student.press("Download my copy")
        mine = copy / download.value.suggested_filename
        download.value.save_as(mine)
        student.press("Back to the original")
        student.wait_until("model?.toString().includes('Second edition.')")
        assert "lam = 0.7  # ρ" not in student.text()
        student.page.locator("#chooser").set_input_files(mine)
        student.wait_until("model?.toString().includes('lam = 0.7  # ρ')")


def test_a_stored_notebook_of_the_first_release_is_still_understood(browser, book):
    cells = [{"source": "# Title ρ"}, {"source": ""}, {"source": ["x = 1\n", "x"]}]
    notebook = {"cells": cells, "metadata": {"queueing_book": {"original": CHECKSUM}}}
    with serve(book / "_build" / "html") as address, visit(browser, address) as student:
        read = "(n) => import('../run/saved.js').then((s) => [s.checksum(n), s.originalOf(n)])"
        assert student.page.evaluate(read, notebook) == [CHECKSUM, CHECKSUM]


def test_a_wrong_local_copy_is_refused_with_the_remedy(book, tmp_path, monkeypatch):
    wheel = next(book.glob("_build/html/downloads/*.whl"))
    monkeypatch.setenv("BOOK_PYODIDE", str(tmp_path))
    with pytest.raises(SphinxError, match="lacks pyodide.mjs.*or unset it"):
        runtime.publish(tmp_path, wheel)
    for name in runtime.CORE:
        (tmp_path / name).write_text('"0.27.0"')
    with pytest.raises(SphinxError, match="not version 314.0.3"):
        runtime.publish(tmp_path, wheel)


def capture(packets):
    """A synthetic pcap file of Poisson arrivals."""
    times = np.random.default_rng(1).exponential(2000, packets).cumsum().astype(int)
    records = (struct.pack("<4I", *divmod(t, 10**6), 0, 1000) for t in times.tolist())
    return struct.pack("<IHH4I", 0xA1B2C3D4, 2, 4, 0, 0, 96, 1) + b"".join(records)


def test_with_a_local_pyodide_a_reader_edits_runs_drags_and_comes_back(browser, request):
    local_pyodide()
    copy, sent = request.getfixturevalue("copy"), set()
    succeed(build(copy))
    with serve(copy / "_build" / "html", sent) as address, visit(browser, address) as student:
        page = student.page
        sent.clear()
        page.get_by_role("link", name="Run in your browser").click()
        expect(page.locator("#status")).to_contain_text(re.compile("ing Python"), timeout=WAIT)
        student.set_parameters("lam = 0.7")
        assert re.search(r"formula: +\[0.3 +0.21 +0.147 ", student.run_all())
        megabytes = sum(path.stat().st_size for path in sent) / 1e6
        assert megabytes == pytest.approx(FIRST_DOWNLOAD_MB, rel=0.15)

        widget = "[...model.cells].findIndex((cell) => /^explore/m.test(cell.sharedModel.source))"
        student.ask(f"void panel.content.scrollToItem({widget})")
        picture = student.notebook.locator("img.widget-image").first
        before = picture.get_attribute("src")
        student.notebook.locator(".noUi-handle").first.press("ArrowRight")
        expect(picture).not_to_have_attribute("src", before, timeout=WAIT)
        student.wait_until("!model.dirty")

        with (copy / "qlib" / "__init__.py").open("a") as library:
            library.write("EDITION = 'second'\n")
        succeed(build(copy))
        page.reload()
        student.wait_for_notebook()
        assert "\nlam = 0.7\n" in student.text()
        expect(page.locator("#status")).to_contain_text("Python is ready", timeout=LONG_WAIT)
        reply = student.ask("""panel.sessionContext.session.kernel.requestExecute(
            {code: "import qlib; qlib.EDITION"}).done.then((reply) => reply.content.status)""")
        assert reply == "ok"

        student.open(address, EIGHTEEN)
        page.evaluate(
            """(bytes) => {
              const dataTransfer = new DataTransfer();
              dataTransfer.items.add(new File([new Uint8Array(bytes)], "link.pcap"));
              frames[0].document.body.dispatchEvent(new DragEvent("drop", { dataTransfer }));
            }""",
            list(capture(9000)),
        )
        expect(page.locator("#notice")).to_contain_text('TRACE_FILE = "link.pcap"', timeout=WAIT)
        student.set_parameters('TRACE_FILE = "link.pcap"')
        assert re.search(r"\b(5,?9|6,?0)\d\d packets", student.run_all())  # two thirds of it
        assert student.reader.outside_requests == []
