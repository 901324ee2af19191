"""Columns of dates and clock times.

A stamp is cut into its seconds and the rest. The rest changes once a minute at most, so it is
parsed once for many rows, and the seconds keep every digit.
"""

import re
from array import array
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from qlib.numerics.arrays import Array
from qlib.traces.rows import Column

_DAY = 86_400
_STAMP = re.compile(
    r"\[?(\d{4}-\d\d-\d\d.|.*?(?<!\d))(\d\d?:\d\d)(?::([0-6]\d(?:[.,]\d+)?))?([^\]]*)\]?", re.ASCII
)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)")
_SUFFIX = re.compile(
    r" *(?:([AP])\.?M\b\.?)? *(?:(?:UTC|GMT)?([+-])([01]?\d)(?::?([0-5]\d))?(?: [A-Z]+)?"
    r"|([^\W\d][^\d,;|\t]*))?",
    re.IGNORECASE,
)
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +")
_DATE = re.compile(r"(\d+|[a-z]{3,9})[-/. ]+(\d+|[a-z]{3,9})(?:[-/., ]+(\d+))?(?:t|[_:, ]+)")


class _Minute(NamedTuple):
    days: tuple[int | None, int | None] | None  # if the day comes first, and if the month does
    seconds: int  # into the day, less the zone's offset
    zone: str  # empty if there is none, and UTC if its offset is known


def is_stamp(field: str) -> bool:
    try:
        day, clock, seconds, suffix = _cut(field)
        _minute(day, clock, suffix, bool(seconds))
    except ValueError:
        return False
    return True


def is_date(field: str) -> bool:
    return is_stamp(f"{field} 00:00")


def stamp_seconds(column: Column, dates: Column | None = None) -> Array:
    """Seconds from the first row's minute. The date may be in a column of its own."""
    known: dict[tuple[str, str, str], int] = {}
    minutes, first_rows = [], []
    which, within = array("q"), array("d")
    fields = column if dates is None else map("{} {}".format, dates, column)
    for row, field in enumerate(fields):
        try:
            day, clock, seconds, suffix = _cut(field)
            if (key := (day, clock, suffix)) not in known:
                known[key] = len(known)
                minutes.append(_minute(day, clock, suffix, bool(seconds)))
                first_rows.append(row)
                _require_alike(minutes[0], minutes[-1])
            within.append(second := float(seconds.replace(",", ".")) if seconds else 0.0)
            if second >= 61:  # 60 is a leap second
                raise ValueError("has more than 60 seconds")
        except ValueError as cause:
            on = "" if dates is None else f"on {field.rpartition(' ')[0]!r} "
            raise column.problem(row, f"{on}{cause}") from None
        which.append(known[key])
    starts = np.array([minute.seconds for minute in minutes])
    if minutes[0].days is None:
        return _past_midnight((starts - starts[0])[which]) + within
    starts += _DAY * _days(minutes, first_rows, dates or column)
    return (starts - starts[0])[which] + np.asarray(within)


def _cut(field: str) -> tuple[str, ...]:
    found = _STAMP.fullmatch(field) or _STAMP.fullmatch(_COMPACT.sub(r"\1-\2-\3T\4:\5:\6", field))
    if not found:
        raise ValueError("is not a date and time, such as 2024-03-01T12:00:00.25")
    return found.groups("")


def _minute(day: str, clock: str, suffix: str, has_seconds: bool) -> _Minute:
    ending = _SUFFIX.fullmatch(suffix)
    if not ending or not (day or has_seconds):
        raise ValueError("is not a time that can be read; write it as 2024-03-01T12:00:00.25")
    half, sign, zone_hours, zone_minutes, zone = ending.groups("")
    hour, minute = map(int, clock.split(":"))
    if hour > (12 if half else 23) or minute > 59:
        raise ValueError("is not a time of day")
    if half:
        hour = hour % 12 + 12 * (half.upper() == "P")
    offset = int(f"{sign}1") * (60 * int(zone_hours) + int(zone_minutes or 0)) if sign else 0
    zone = "UTC" if sign or zone.upper() in ("Z", "UTC", "GMT") else zone
    return _Minute(_readings(day) if day else None, 60 * (60 * hour + minute - offset), zone)


def _readings(text: str) -> tuple[int | None, int | None]:
    found = _DATE.fullmatch(_WEEKDAY.sub("", text.lower()))
    if not found:
        raise ValueError("does not begin with a date, such as 2024-03-01")
    first, second, third = found.groups("")
    if len(first) == 4 and first.isdigit():
        readings = (_ordinal(first, second, third) if third else _day_of_year(first, second),) * 2
    elif first.isalpha() or second.isalpha():
        month, day = (first, second) if first.isalpha() else (second, first)
        readings = (_ordinal(third, month, day),) * 2
    else:
        readings = _ordinal(third, second, first), _ordinal(third, first, second)
    if readings == (None, None):
        raise ValueError("does not have a whole, real date")
    return readings


def _ordinal(year: str, month: str, day: str) -> int | None:
    try:
        number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
        return date(int(year) + 2000 * (len(year) == 2), number, int(day)).toordinal()
    except (ValueError, OverflowError):
        return None


def _day_of_year(year: str, day: str) -> int | None:
    if not (len(day) == 3 and day.isdigit() and 1 <= int(day) <= 366):
        return None
    return (date(int(year), 1, 1) + timedelta(int(day) - 1)).toordinal()


def _require_alike(first: _Minute, minute: _Minute) -> None:
    if (first.days is None) != (minute.days is None):
        raise ValueError("differs from the first row, since only one of them has a date")
    if first.zone != minute.zone:
        raise ValueError(
            f"is in another time zone ({minute.zone or 'none'}) than the first row "
            f"({first.zone or 'none'}); give every row an offset such as +01:00, or use epoch times"
        )


def _days(minutes: list[_Minute], rows: list[int], column: Column) -> Array:
    """01/02/2024 has two readings, which matters only if they give different gaps."""
    table = np.array([minute.days for minute in minutes], dtype=float)
    table -= table[0]
    unreal = np.isnan(table)
    if unreal.any(axis=0).all():
        row = rows[unreal.argmax(axis=0).max()]
        raise column.problem(row, "has its day and month in another order than the rows above it")
    usable = table[:, ~unreal.any(axis=0)]
    if (differing := np.flatnonzero(usable[:, 0] != usable[:, -1])).size:
        raise column.problem(
            rows[differing[0]],
            "is ambiguous, since the day or the month may come first; write dates as 2024-03-01",
        )
    return usable[:, 0].astype(int)


def _past_midnight(seconds: Array) -> Array:
    """Without dates, a clock that goes back by more than half a day has passed midnight."""
    steps = np.diff(seconds, prepend=0)
    days = np.cumsum(steps < -_DAY / 2)
    # A row that is slightly out of order can step back over midnight too.
    return seconds + _DAY * (days - np.cumsum(steps > _DAY - 600))
