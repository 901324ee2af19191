"""Columns of numbers, with a decimal point or a decimal comma."""

import re
from collections.abc import Iterator
from itertools import chain

from qlib.traces.rows import Column

_GROUPING = {".": ", '’", ",": ". '’"}


def _number(mark: str) -> str:
    groups = "|".join(rf"(?:[{separator}]\d{{3}})+" for separator in _GROUPING[mark])
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{groups}))"
    digits = rf"{whole}(?:\.\d*)?|\.\d+" if mark == "." else rf"{whole}(?:,\d+)?"
    return rf"[+-]?(?:{digits})(?:[eE][+-]?\d{{1,3}})?"


_NUMBER = {mark: _number(mark) for mark in _GROUPING}
_EITHER = re.compile("|".join(_NUMBER.values()), re.ASCII)


def is_number(field: str) -> bool:
    return _EITHER.fullmatch(field) is not None


def possible_marks(column: Column) -> str:
    """The decimal marks with which every field is a number."""
    failures = {mark: column.find(f"(?!{number}$)") for mark, number in _NUMBER.items()}
    if marks := "".join(mark for mark, row in failures.items() if row is None):
        return marks
    row = max(row or 0 for row in failures.values())
    if row == column.find(f"(?!(?:{_EITHER.pattern})$)"):
        raise column.problem(row, "is not a number")
    raise column.problem(row, "does not have the decimal mark of the rows above it")


def decimal_mark(column: Column, marks: str, other_marks: str, delimiter: str) -> str:
    """Only 1,234 and 1.234 are in doubt. The other column settles it, or else the delimiter."""
    if len(marks) == 1:
        return marks
    if len(other_marks) == 1:
        return other_marks
    is_time = column.role == "time"
    if (row := column.find(".*,")) is not None:
        if delimiter == (";" if is_time else ","):
            return "," if is_time else "."
    elif is_time or delimiter != ";" or (row := column.find(r".*\.")) is None:
        return "."
    raise column.problem(
        row,
        "is ambiguous, since its mark may set off decimals or thousands; "
        "save the numbers with no thousands separator, or with more than three decimals",
    )


def plain_numbers(column: Column, mark: str) -> Iterator[str]:
    """The fields as Python writes numbers."""
    table = str.maketrans(mark, ".", _GROUPING[mark])
    return chain.from_iterable(chunk.translate(table).split("\n") for chunk in column.chunks)
