"""The rules that every notebook keeps, checked without running it."""

import re

import nbformat
import pytest
from books import PAGES, ROOT

NOTEBOOKS = sorted((ROOT / "book").glob("*.ipynb"))
CHAPTERS = [path for path in NOTEBOOKS if path.name[0].isdigit()]


def each(paths):
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.stem)


def cells(path, kind):
    return [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == kind]


def source(path, kind):
    return "\n\n".join(cell.source for cell in cells(path, kind))


def test_the_table_of_contents_lists_every_page_and_no_other():
    files = [*NOTEBOOKS, *(ROOT / "book").glob("*.md")]
    assert sorted(f"book/{path.stem}" for path in files) == sorted(PAGES)


@each(NOTEBOOKS)
def test_no_outputs_are_stored(path):
    assert [c.source for c in cells(path, "code") if c.outputs or c.execution_count] == []
    assert "widgets" not in nbformat.read(path, 4).metadata


@each(NOTEBOOKS)
def test_the_markdown_is_what_jupyterlab_can_show(path):
    assert re.findall(r"(?m)^(?:```|:::)\{.*|\{[a-z:]+\}`.*", source(path, "markdown")) == []


@each(NOTEBOOKS)
def test_what_the_site_hides_is_folded_in_jupyterlab_too(path):
    for cell in cells(path, "code"):
        if {"hide-input", "hide-cell", "remove-cell"} & set(cell.metadata.get("tags", [])):
            assert cell.metadata.get("jupyter", {}).get("source_hidden"), cell.source


@each(CHAPTERS)
def test_a_chapter_has_a_widget_and_checks_its_numbers(path):
    code = source(path, "code")
    assert re.search(r"(?m)^(qlib\.)?explore\(", code)
    assert re.search(r"(?m)^\s*(assert |(np\.testing\.)?assert_)", code)


@each(CHAPTERS)
def test_a_chapter_has_its_number_its_ending_and_a_solution_to_each_exercise(path):
    text = source(path, "markdown")
    assert text.startswith(f"# {int(path.name[:2])}. ")
    assert re.findall(r"(?m)^## (.*)", text)[-3:] == ["Summary", "Exercises", "Sources"]
    assert text.count("> **Exercise ") == text.count("<summary>Solution</summary>") > 0


@each(CHAPTERS)
@pytest.mark.parametrize(
    "label",
    [r"(?m)^\*\*Figure (\d+\.\d+)\.\*\*", r"> \*\*Exercise (\d+\.\d+)", r"\\tag\{(\d+\.\d+)\}"],
    ids=["figures", "exercises", "equations"],
)
def test_numbers_run_in_order(path, label):
    numbers = re.findall(label, source(path, "markdown"))
    assert numbers == [f"{int(path.name[:2])}.{n + 1}" for n in range(len(numbers))]


def test_no_page_tells_the_reader_to_install_the_unrelated_package_called_qlib():
    pages = [*NOTEBOOKS, *ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("book/*.md")]
    command = re.compile(r"pip3? install\s+(-\S+\s+)*(py)?qlib\b")
    assert [page.name for page in pages if command.search(page.read_text(encoding="utf-8"))] == []
