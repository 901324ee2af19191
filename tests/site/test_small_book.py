"""The hook, the style sheet and the widgets' script, on a small book with the real settings."""

import io
import re
import shutil
import sys
import zipfile

import pytest
from books import ROOT, build, serve, succeed, write_notebook
from books import run as run_command
from nbformat.v4 import new_code_cell
from PIL import Image
from reader import PHONE, Reader

import run

MARKUP = "<a href='x'>a</a></script><img src=x>"
LONG_SUM = "+".join("abcdefghijklmnopqrstuvw")
WIDGET = f"""
from qlib import Slider, explore

def draw(axes, load, name):
    axes[0].bar([0, 1], [1, load], label=name)
    axes[0].set(title=name, xlabel=name)
    axes[0].text(0, 1, name)
    axes[0].legend()
    axes[1].figure.colorbar(axes[1].imshow([[0, load]]), ax=axes[1])

load = Slider([1, 2, 8], label=r"Load $\\rho$", unit="Erl", start=2, printed=[1, 8])
explore(draw, panels=2, load=load, name=[{MARKUP!r}, "b"])
"""
BLUES = """
import matplotlib.pyplot as plt
plt.bar([0, 1], [1, 1], color=["#0072B2", "#56B4E9"]);
"""
WORKING = "zygomorphic"  # a word that only the worked solution has
BACK_MATTER = ["answers", "bibliography", "reference", "downloads", "terms"]
# An ASCII locale, with Python's own defences against it switched off, and no known repository.
BARE = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0", "GITHUB_REPOSITORY": ""}


def figure(source, alt="Two bars"):
    metadata = {"tags": ["hide-input"], "mystnb": {"image": {"alt": alt}}}
    return new_code_cell(source, metadata=metadata)


def write_solution(book, answer):
    (book / "solutions").mkdir(exist_ok=True)
    write_notebook(
        book / "solutions" / "one.ipynb",
        "# Solutions to chapter 1",
        f"## Problem 1.1 (halves)\n\nThe {WORKING} way, as in [it](../book/two.ipynb): $x^2$.",
        new_code_cell("print(111 * 111)"),
        f"> **Answer.** {answer}",
    )


def write_back_matter(folder):
    for name in ("answers", "downloads", "terms"):
        shutil.copy(ROOT / "book" / f"{name}.md", folder)
    works = "- **Bell (1950).** B.\n- **Takács (1962).** T."
    (folder / "bibliography.md").write_text(f"# Bibliography\n\n{works}", "utf-8")
    members = "\n".join([".. autofunction:: qlib.erlang_b", ".. autoclass:: qlib.BirthDeath"])
    (folder / "reference.md").write_text(f"# qlib\n\n```{{eval-rst}}\n{members}\n```", "utf-8")


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    book = tmp_path_factory.mktemp("small")
    for folder in ("book/_ext", "book/_static", "qlib"):
        shutil.copytree(ROOT / folder, book / folder)
    settings = (ROOT / "_config.yml").read_text(encoding="utf-8")
    (book / "_config.yml").write_text(re.sub(r"(?m)^  url: .*", '  url: ""', settings), "utf-8")
    shutil.copy(ROOT / "pyproject.toml", book)
    rest = [{"file": f"book/{name}"} for name in ["two", *BACK_MATTER]]
    parts = [{"chapters": [{"file": "book/one"}]}, {"caption": "I. Part", "chapters": rest}]
    (book / "_toc.yml").write_text(f"format: jb-book\nroot: book/index\nparts: {parts}", "utf-8")
    (book / "book" / "index.md").write_text("# Welcome\n\nSee [one](one.ipynb).", "utf-8")
    write_notebook(
        book / "book" / "one.ipynb",
        f"# 1. One\n\nA queue is 待ち行列, and ρ ≤ 1 in ${LONG_SUM}$.",
        f"> **Result (a sum).**\n>\n> $${LONG_SUM}$$",
        figure(WIDGET),
        "**Figure 1.1.** A caption.",
        "## Deeper ★\n\n> **Definition (load).** The <dfn>load</dfn> is due to\n"
        '> [Takács (1962)](bibliography.md), like <dfn title="Erlang\'s law; proof of">this</dfn>.',
        figure(BLUES, alt="Dark and light blue"),
        "## Summary\n\nRead [`qlib/analysis/mmck.py`](../qlib/analysis/mmck.py).\n\n"
        "| Quantity | Formula | Equation |\n|---|---|---|\n| Load | $\\dfrac{a}{b}$ | (1.1) |",
        "> **Exercise 1.1.** Multiply.",
        "<details><summary>Solution</summary>\n\nSo.\n\n</details>",
        new_code_cell("print(6 * 7)", metadata={"tags": ["hide-cell"]}),
        "## Problems",
        "> **Problem 1.1 (halves) ★.** *Hard.* Halve it.\n>\n> *Hint.* Divide.",
    )
    write_solution(book, "Seventeen.")
    write_back_matter(book / "book")
    write_notebook(book / "book" / "two.ipynb", "# 2. Two", new_code_cell("1 + 1"))
    succeed(build(book, **BARE))
    return book


@pytest.fixture(scope="module")
def chapter(book):
    with serve(book / "_build" / "html") as address:
        yield f"{address}book/one.html"


@pytest.fixture
def copy(book, tmp_path):
    """The built book, to be changed."""
    return shutil.copytree(book, tmp_path / "copy")


def html(book, page):
    return (book / "_build" / "html" / "book" / f"{page}.html").read_text(encoding="utf-8")


def test_the_keyboard_moves_the_plot_while_the_axes_hold_still(browser, chapter):
    state = "plot => [plot.data[1].y, plot.layout.yaxis.range]"
    with Reader(browser, chapter) as reader:
        slider = reader.page.get_by_role("slider", name="Load ρ")
        plot = reader.page.locator(".explore-plot").first
        heights, limits = plot.evaluate(state)
        assert (heights, slider.get_attribute("aria-valuetext")) == ([1, 2], "2 Erl")
        slider.press("ArrowRight")
        reader.wait_for(reader.widgets()[0])
        assert plot.evaluate(state) == [[1, 8], limits]
        assert reader.page.get_by_role("img", name="Two bars").count() == 1
        assert reader.page.locator("img.only-dark").evaluate("e => e.naturalWidth") == 0
        assert reader.dead_sliders() == ["name"]  # it changes only the lettering
        assert reader.errors == reader.outside_requests == []


def test_labels_stay_text(browser, chapter):
    with Reader(browser, chapter) as reader:
        for part in ("explore-title", "explore-legend", "xtitle", "annotation-text"):
            assert reader.page.locator(f".{part}").first.text_content() == MARKUP
        assert reader.page.locator(".explore-readout").last.text_content() == MARKUP
        assert reader.page.locator(".explore a, .explore img[src=x]").count() == 0


def test_on_a_dark_phone_panels_stack_and_lettering_is_light(browser, book):
    page = (book / "_build" / "html" / "book" / "one.html").as_uri()
    with Reader(browser, page, viewport=PHONE, scheme="dark") as reader:
        first, second = (p.bounding_box() for p in reader.page.locator(".explore-plot").all())
        assert second["y"] >= first["y"] + first["height"]
        colour = reader.page.locator(".xtitle").first.evaluate("e => getComputedStyle(e).fill")
        assert min(map(int, re.findall(r"\d+", colour))) > 180
        assert reader.page.locator("div.math").evaluate("e => e.scrollWidth > e.clientWidth")
        assert reader.sideways_scroll() == 0


def test_without_javascript_a_widget_is_a_picture_and_a_solution_still_folds(browser, chapter):
    with Reader(browser, chapter, scripts=False) as reader:
        assert reader.page.get_by_alt_text("Two bars").is_visible()
        assert "Load ρ: 2 Erl" in reader.page.locator(".explore-start").inner_text()
        assert reader.page.locator("article img:visible").count() == 2  # no printed frame, no twin
        answer = reader.page.locator(".solution .cell_output")
        assert not answer.is_visible()
        reader.page.get_by_text("Solution", exact=True).first.click()
        assert answer.inner_text().strip() == "42"


def test_boxes_captions_and_japanese_reach_the_page(book):
    for expected in ('class="result ', 'class="exercise ', 'class="bookcaption ', "待ち行列"):
        assert expected in html(book, "one")


def follow(reader, name):
    """Click a link, and give the text of the place where it lands."""
    reader.page.locator("article").get_by_role("link", name=name, exact=True).first.click()
    reader.page.wait_for_url("**#*")
    return reader.page.locator(":target").inner_text()


def test_a_problem_leads_to_its_answer_and_back_and_a_citation_to_its_work(browser, chapter):
    with Reader(browser, chapter) as reader:
        assert reader.page.locator(".problem .difficulty").inner_text() == "Hard"
        assert not reader.page.get_by_text("Divide.").is_visible()
        reader.page.get_by_text("Hint", exact=True).click()
        assert reader.page.get_by_text("Divide.").is_visible()
        assert follow(reader, "Answer") == "Answer to problem 1.1. Seventeen."
        assert "Halve it." in follow(reader, "problem 1.1")
        assert follow(reader, "Takács (1962)") == "Takács (1962). T."


def test_the_index_has_the_marked_terms_and_no_others(browser, chapter):
    with Reader(browser, chapter.replace("one.html", "terms.html")) as reader:
        entries = reader.page.locator(".terms p").all_inner_texts()
        assert entries == ["E", "Erlang’s law", "proof of, 1", "L", "load, 1"]
        assert follow(reader, "1") == "this"


def test_a_chapter_and_the_reference_lead_to_the_source(browser, chapter):
    with Reader(browser, chapter, viewport=PHONE) as reader:
        reader.page.get_by_role("link", name="qlib/analysis/mmck.py").click()
        reader.page.wait_for_url("**/mmck.py.html")
        source = (ROOT / "qlib" / "analysis" / "mmck.py").read_text(encoding="utf-8")
        assert reader.page.locator(".source pre").text_content() == source
        assert reader.sideways_scroll() == 0
        reader.page.get_by_role("link", name="qlib.errors", exact=True).click()
        reader.page.wait_for_url("**/qlib/errors.py.html")
        reader.page.get_by_role("link", name="qlib reference").click()
        assert (
            "birth_rates: ArrayLike" in reader.page.locator("[id='qlib.BirthDeath']").inner_text()
        )
        assert follow(reader, "[source]").startswith("def erlang_b(")


def test_a_dark_figure_has_no_paper_and_its_light_blue_is_still_the_lighter(browser, chapter):
    with Reader(browser, chapter, scheme="dark") as reader:
        shot = reader.page.get_by_role("img", name="Dark and light blue").screenshot()
        picture = Image.open(io.BytesIO(shot)).convert("RGB")
        paper, dark, light = (
            picture.getpixel((x * picture.width, picture.height / 2)) for x in (0.53, 0.3, 0.8)
        )
        page = reader.page.evaluate("getComputedStyle(document.body).backgroundColor")
        assert page == f"rgb{paper}"
        assert sum(paper) + 150 < sum(dark) < sum(light) - 100
        assert all(red < green < blue for red, green, blue in (dark, light))


def test_the_downloads_have_the_answers_and_no_dead_link(book):
    with zipfile.ZipFile(book / "_build" / "html" / "downloads" / "queueing-book.zip") as archive:
        assert b"Seventeen." in archive.read("queueing-book/answers.md")
        assert b"load, [1](one.ipynb" in archive.read("queueing-book/terms.md")
        assert b"Read `qlib/analysis/mmck.py`." in archive.read("queueing-book/one.ipynb")
    assert "queueing-book.pdf" not in html(book, "downloads")


def files_with_the_working(folder):
    contents = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    for path in folder.rglob("*.zip"):
        with zipfile.ZipFile(path) as archive:
            contents[path] = b"".join(map(archive.read, archive.namelist()))
    stem = WORKING.removesuffix("ic").encode()  # as the search index would have it
    return [path for path, content in contents.items() if stem in content]


@pytest.fixture
def command(copy, monkeypatch):
    """Runs a command of run.py on the copy, in this Python."""
    monkeypatch.setattr(run, "ROOT", copy)
    monkeypatch.setattr(run, "PYTHON", sys.executable)
    monkeypatch.setattr(run, "install", lambda requirements: None)
    monkeypatch.setenv("PYTHONPATH", str(copy))
    return lambda name: run.COMMANDS[name]([])


def test_worked_solutions_are_built_for_a_lecturer_and_are_nowhere_else(browser, copy, command):
    assert files_with_the_working(copy / "_build") == []
    command("solutions")
    page = copy / "_build" / "solutions" / "chapters" / "one.html"
    with Reader(browser, page.as_uri()) as reader:
        text = reader.page.locator("article").inner_text()
        assert re.search(rf"(?s)Halve it.*{WORKING}.*12321.*Seventeen", text)
        assert reader.page.locator("article mjx-container").count() == 1
        assert reader.errors == reader.outside_requests == []
    assert page in files_with_the_working(copy / "_build" / "solutions")
    assert files_with_the_working(copy / "_build" / "html") == []


def test_plotly_is_loaded_only_where_there_is_a_widget(book):
    assert "plotly.min.js" in html(book, "one")
    assert "plotly.min.js" not in html(book, "two")


def test_source_links_appear_only_when_the_repository_is_known(book, copy):
    assert "btn-source" not in html(book, "two")
    succeed(build(copy, GITHUB_SERVER_URL="https://git.example", GITHUB_REPOSITORY="owner/name"))
    assert re.search(r"https://git.example/owner/name/blob/.*/book/two.ipynb", html(copy, "two"))


def test_a_draw_that_breaks_at_one_value_fails_the_build(copy):
    source = "import qlib\nqlib.explore(lambda ax, load: ax.plot(1 / (1 - load)), load=[0, 1, 2])"
    write_notebook(copy / "book" / "two.ipynb", "# 2. Two", figure(source))
    finished = build(copy)
    assert finished.returncode != 0
    assert "draw failed at load=1" in finished.stdout


def test_editing_a_chapter_runs_only_that_chapter_and_editing_qlib_runs_all(copy):
    def notebooks_run():
        return sorted(re.findall(r"(\w+)\.ipynb ran", succeed(build(copy))))

    write_notebook(copy / "book" / "two.ipynb", "# 2. Two", new_code_cell("2 + 2"))
    write_solution(copy, "Eighteen.")
    assert notebooks_run() == ["two"]
    assert "Eighteen." in html(copy, "answers")
    (copy / "qlib" / "new.py").touch()
    assert notebooks_run() == ["one", "two"]
    assert (copy / "_build" / "html" / "source" / "qlib" / "new.py.html").exists()


@pytest.fixture
def typeset(copy, command):
    if not all(map(shutil.which, ["xelatex", "latexmk", "pdftotext"])):
        pytest.skip("TeX or pdftotext is not installed")

    def typeset():
        command("pdf")
        return copy / "_build" / "latex" / "queueing-book.pdf"

    return typeset


def test_the_pdf_has_every_part_and_the_site_then_offers_it(copy, typeset):
    # As after an update: the PDF's build reads every page again before the site's does.
    (copy / "book" / "_ext" / "book_hooks" / "new.py").write_text("# A change", "utf-8")
    pdf = typeset()
    text = succeed(run_command("pdftotext", "-layout", "-enc", "UTF-8", pdf, "-"))
    pages = [" ".join(page.split()) for page in text.split("\f")][2:]  # after the contents

    def page_of(words):
        return next(number for number, page in enumerate(pages, 1) if words in page)

    whole = " ".join(pages)
    for expected in ("I. Part", "待ち行列", "[Hard]", "Hint. Divide.", "qlib/analysis/mmck.py"):
        assert expected in whole
    for absent in ("def draw", "2 Erl", WORKING):
        assert absent not in whole
    assert page_of(": 1 Erl") == page_of(": 8 Erl") == page_of("Figure 1.1.")
    images = succeed(run_command("pdfimages", "-list", pdf))
    assert len(images.splitlines()[2:]) == 3  # two frames and the bars, without their dark twin
    assert re.search("Multiply.*Halve it.*Solution to exercise 1.1.* 42 ", whole)
    assert f"Multiply. Solution on page {page_of('Solution to exercise')}" in whole
    assert f"Answer on page {page_of('Seventeen.')}" in whole
    assert f"Seventeen. Problem on page {page_of('Halve it.')}" in whole
    assert f"load, {page_of('Definition (load)')}" in pages[page_of("Each entry leads") - 1]
    assert len(re.findall(r"Deeper\s★", text)) == 2  # the heading, and its line in the contents
    bookmarks = run_command("pdftohtml", "-xml", "-stdout", "-i", "-enc", "UTF-8", pdf)
    assert re.search(r">Deeper\s★</item>", succeed(bookmarks))

    assert 'href="../downloads/queueing-book.pdf"' in html(copy, "downloads")
    assert (copy / "_build" / "html" / "downloads" / pdf.name).read_bytes() == pdf.read_bytes()


def test_an_equation_too_wide_for_the_pdf_is_reported_with_its_chapter(copy, typeset):
    write_notebook(copy / "book" / "two.ipynb", f"# 2. Two\n\n$${LONG_SUM}={LONG_SUM}$$")
    with pytest.raises(run.Failure, match=r"(?s)Overfull.*2\. Two.*a\+b\+c"):
        typeset()
    assert not (copy / "_build" / "queueing-book.pdf").exists()  # or the site would offer it
