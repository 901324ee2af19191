"""From lines to fields, and from fields to the columns that are wanted."""

import csv
import re
import unicodedata
from array import array
from collections.abc import Iterator
from itertools import chain

from qlib.traces.decoding import FileProblem

Lines = Iterator[tuple[int, str]]

SPACES, NO_DELIMITER = " ", "\n"
# In order of preference, where several explain a file equally well.
DELIMITERS = ("\t", ";", "|", SPACES, ",", NO_DELIMITER)

_PADDING = " \t\n\"'\ufeff\u200b\x1a"
_CHUNK = 2**15
# A spreadsheet writes #N/A or ##### for a value that it lacks, and such a row is not a comment.
_COMMENT = re.compile(r'\s*"?(?:#(?!N/A|[A-Z/0]+[!?]|#+[,;\t]\s*\d)|//|% )')
_TOTAL = re.compile(r"(?:(?:grand )?totals?|sum):?", re.IGNORECASE)
# tshark's frame.time has spaces and a comma in it, and by default is not quoted.
_TSHARK_DATE = r"[A-Z][a-z]{2} +\d\d?, \d{4} +\d+:"
_COMMA_FIELD = re.compile(rf",('[^']*'(?![^,])|(?:{_TSHARK_DATE})?[^,]*)")
_SPACED_FIELD = re.compile(
    r"""'[^']*'(?!\S)|"[^"]*"(?!\S)|\[[^\]]*\]|(?i:date +time\b)"""
    rf"|{_TSHARK_DATE}\S+(?: (?:[A-Z]{{3,5}}|[+-]\d\d(?:\d\d)?)\b)?"
    r"|\d+[-/.]\d+[-/.]\d+ +\d+:\S+(?: +(?:[AP]M|UTC|[+-]\d\d:?\d\d)\b)*"
    r"|\S+(?: \([^\s)]*\))?"
)


def clean(field: str) -> str:
    if not field.isascii():
        field = unicodedata.normalize("NFKC", field).replace("\u2212", "-")
    return field.strip(_PADDING)


def is_comment(line: str) -> bool:
    return _COMMENT.match(line) is not None


def is_blank(line: str) -> bool:
    return not clean(line).strip(_PADDING + ",;|")


def split(line: str, delimiter: str, width: int = 0, following: Lines | None = None) -> list[str]:
    """The fields of one row. A quoted field may run on into the ``following`` lines."""
    line = line.rstrip("\n")
    if delimiter == SPACES:
        fields = line.split()
        return fields if len(fields) == width and '"' not in line else _SPACED_FIELD.findall(line)
    if '"' not in line or delimiter == NO_DELIMITER:
        fields = line.split(delimiter)
        if delimiter == "," and len(fields) > width:
            return _COMMA_FIELD.findall(f",{line}")
        return fields
    if line[0] == '"' == line[-1]:
        # Wireshark quotes every field, but its versions differ in how they escape a quote.
        fields = line[1:-1].split(f'"{delimiter}"')
        if len(fields) == width:
            return fields
    text = chain([line + "\n"], (more for _, more in following or ()))
    reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        return next(reader)
    except csv.Error:
        if reader.line_num > 1 or len(line) > csv.field_size_limit():
            return []
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))


class Column:
    """The text of one field of every row. It is kept joined in chunks, to save memory."""

    def __init__(self, role: str, lines: "array[int]") -> None:
        self.role, self.lines = role, lines
        self.chunks: list[str] = []

    def extend(self, fields: list[str]) -> None:
        text = "\n".join(fields)
        edges = f"\n{text}\n"
        padded = any(f"\n{mark}" in edges or f"{mark}\n" in edges for mark in _PADDING)
        if padded or not text.isascii() or text.count("\n") >= len(fields):
            text = "\n".join([clean(field).replace("\n", " ") for field in fields])
        self.chunks.append(text)

    @property
    def first(self) -> str:
        return self.chunks[0].partition("\n")[0]

    def __iter__(self) -> Iterator[str]:
        return chain.from_iterable(chunk.split("\n") for chunk in self.chunks)

    def find(self, pattern: str) -> int | None:
        """The first row at whose start the pattern matches."""
        search = re.compile(f"^(?:{pattern})", re.MULTILINE | re.ASCII).search
        for index, chunk in enumerate(self.chunks):
            if found := search(chunk):
                return index * _CHUNK + chunk.count("\n", 0, found.start())
        return None

    def problem(self, row: int, cause: str) -> FileProblem:
        field = self.chunks[row // _CHUNK].split("\n")[row % _CHUNK]
        what = f"{field[:60]!r} {cause}" if field else "is missing"
        return FileProblem(f"the {self.role} {what}", self.lines[row])


def read_columns(
    lines: Lines, delimiter: str, width: int, wanted: dict[str, int], *, labelled: bool
) -> dict[str, Column]:
    """The columns at the ``wanted`` positions. In a ``labelled`` table rows begin with text."""
    numbers = array("q")
    columns = {role: Column(role, numbers) for role in wanted}
    fields: list[str] = []  # flat, since a list for each row keeps the garbage collector busy
    row: list[str] = []

    def store() -> None:
        for role, position in wanted.items():
            columns[role].extend(fields[position::width])
        fields.clear()

    for number, line in lines:
        if not (line[0].isalnum() or line[1:2].isdigit() and line[0] == '"'):
            if is_blank(line):
                continue
            if is_comment(line):
                if labelled:
                    _require_plain_comment(number, line, delimiter, width, wanted["time"])
                continue
        row = split(line, delimiter, width, lines)
        if len(row) != width:
            _require_width(number, row, width)
            del row[width:]
        fields += row
        numbers.append(number)
        if len(numbers) % _CHUNK == 0:
            store()
    if fields:
        store()
    if any(_TOTAL.fullmatch(clean(field)) for field in row):
        raise FileProblem("the last row holds totals and is not an arrival; remove it", numbers[-1])
    return columns


def _require_plain_comment(number: int, line: str, delimiter: str, width: int, time: int) -> None:
    row = split(line, delimiter, width)
    if len(row) == width and clean(row[time])[:1].isdigit() and not re.match(r"\W+\s", line):
        raise FileProblem(
            "this may be a comment or a row; for a comment put a space after its mark, "
            "and for a row remove the mark",
            number,
        )


def _require_width(number: int, row: list[str], width: int) -> None:
    if not row:
        raise FileProblem("a quotation mark opens a field that is not properly closed", number)
    if len(row) < width or any(map(clean, row[width:])):
        hint = "; a field with the delimiter in it needs quotes" if len(row) > width else ""
        raise FileProblem(
            f"the table has {width} column{'s' * (width != 1)}, but this row has {len(row)}{hint}",
            number,
        )
