"""The shape of a table, judged from its opening lines: its delimiter, header and first row."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache

from qlib.traces import names
from qlib.traces.decoding import FileProblem
from qlib.traces.numerals import is_number
from qlib.traces.rows import DELIMITERS, NO_DELIMITER, SPACES, clean, is_blank, is_comment, split
from qlib.traces.stamps import is_stamp

# What stands for a lost value, and so begins a bad row and not a title.
_LIKE_A_VALUE = re.compile(r"[-+.,]?\d|#|(?:-|\?|nan?|n/a|nat|null|none|-?inf|\*ref\*)$", re.I)
_COMMENT_MARK = re.compile(r"^\W*(?:fields\b:?\s*)?", re.I)


@dataclass
class Layout:
    delimiter: str
    width: int
    header: list[str] | None
    header_line: int
    first_line: int
    examples: list[list[str]]  # the opening rows that have the table's usual form
    doubtful_comma: bool = False  # each row may instead be one time with a decimal comma


@lru_cache(maxsize=4096)
def is_value(field: str) -> bool:
    return len(field) < 100 and (is_number(field) or is_stamp(field))


def _form(row: list[str]) -> tuple[bool, ...]:
    return tuple(map(is_value, row))


class _Reading:
    """The opening lines as one delimiter divides them.

    The right delimiter is the one that turns the most text into numbers and times, in rows of
    one form.
    """

    def __init__(self, lines: list[tuple[int, str]], delimiter: str, asked: list[str]) -> None:
        self.delimiter, self.asked = delimiter, asked
        self.comments = {number: line for number, line in lines if is_comment(line)}
        self.rows = {n: self._fields(line) for n, line in lines if n not in self.comments}
        explained: Counter[tuple[bool, ...]] = Counter()
        for row in self.rows.values():
            if len(row) > 1 or delimiter == NO_DELIMITER:
                explained[_form(row)] += sum(len(field) + 1 for field in row if is_value(field))
        self.form, self.explained = (explained.most_common(1) or [((), 0)])[0]
        self.usual = {n: row for n, row in self.rows.items() if _form(row) == self.form}
        self.above = {n: row for n, row in self.rows.items() if n < min(self.usual, default=0)}
        self.header_line, self.header = self._header()

    def _fields(self, line: str) -> list[str]:
        return [clean(field) for field in split(line, self.delimiter)]

    def merit(self) -> tuple[int, bool]:
        return self.explained, len(self.header or ()) == len(self.form)

    def _known(self, row: list[str]) -> bool:
        return bool(names.usual("time", row)) or any(names.named(n, row) for n in self.asked)

    def _header(self) -> tuple[int, list[str] | None]:
        above = list(self.above.items())[::-1]
        for number, row in above:
            if self._known(row) and (len(row) == len(self.form) or not any(_form(row))):
                return number, row
        for number, line in reversed(self.comments.items()):
            if number < min(self.usual, default=0) and (row := self._commented_header(line)):
                return number, row
        return above[0] if above and self._unusual_names(above[0][1]) else (0, None)

    def _unusual_names(self, row: list[str]) -> bool:
        """As against a title, which is a phrase, or is padded with empty fields."""
        if len(row) != len(self.form) or any(map(_LIKE_A_VALUE.match, row)):
            return False
        if self.delimiter in (SPACES, NO_DELIMITER):
            return len(" ".join(row).split()) == 1
        return all(name for name, filled in zip(row[1:], self.form[1:]) if filled)

    def _commented_header(self, line: str) -> list[str]:
        """As numpy, Zeek and web servers write it. A remark can mention time, so more is asked."""
        for row in self._fields(_COMMENT_MARK.sub("", line)), self._fields(line):
            named_in_full = self.asked or len(row) != 2 or names.usual("size", row)
            if len(row) == len(self.form) and self._known(row) and named_in_full:
                return row
        return []

    def layout(self) -> Layout:
        if self.header:
            width = max(i for i, name in enumerate(["-", *self.header]) if name)
            width = max(width, len(self.header) * any(self.form[width:]))
            first_line = self.header_line + 1
        else:
            width = len(self.form)
            first_line = min(n for n, row in self.rows.items() if self._may_be_a_row(row))
        header = self.header and self.header[:width]
        examples = list(self.usual.values())
        return Layout(self.delimiter, width, header, self.header_line, first_line, examples)

    def _may_be_a_row(self, row: list[str]) -> bool:
        if len(row) == len(self.form) and any(_form(row)):
            return True
        return bool(row and _LIKE_A_VALUE.match(row[0]))


def find_layout(lines: list[tuple[int, str]], asked: list[str], *, two_asked: bool) -> Layout:
    """``asked`` are the names that the caller wants, and ``two_asked`` says that it wants sizes."""
    lines = [(number, line) for number, line in lines if not is_blank(line)]
    readings = {delimiter: _Reading(lines, delimiter, asked) for delimiter in DELIMITERS}
    best, whole = max(readings.values(), key=_Reading.merit), readings[NO_DELIMITER]
    if not best.explained:
        raise _no_values(whole)
    layout = best.layout()
    if best.delimiter == "," and best.merit() == whole.merit() and not two_asked:
        if any(re.fullmatch(r"0\d+", row[-1]) for row in layout.examples):
            return whole.layout()  # no size is written 007
        layout.doubtful_comma = layout.width == 2 and _rising_as_decimals(layout.examples)
    return layout


def _rising_as_decimals(rows: list[list[str]]) -> bool:
    times = [(len(whole), whole, fraction) for whole, fraction in rows]
    return times == sorted(times)


def _no_values(whole: _Reading) -> FileProblem:
    for number, (line,) in whole.rows.items():
        if re.search(r"\d", line):
            return FileProblem(
                f"no number of seconds, and no date and time such as 2024-03-01T12:00:00.25, "
                f"is found in {line[:80]!r} or the lines after it",
                number,
            )
    return FileProblem("has no rows of data")
