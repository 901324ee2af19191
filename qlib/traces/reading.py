"""``read_trace`` (chapter 18)."""

import os
import warnings
from collections.abc import Mapping
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from qlib.models import checks
from qlib.models.arrivals.trace import Trace
from qlib.models.types import Time
from qlib.traces import names
from qlib.traces.captures import is_capture, read_capture
from qlib.traces.decoding import Lines, unpacked
from qlib.traces.problems import FileProblem, Report
from qlib.traces.tables import Request, read_table


def read_trace(
    path: str | os.PathLike[str],
    time: str | int | None = None,
    size: str | int | None = None,
    *,
    unit: str | Time | None = None,
    gaps: bool = False,
    where: Mapping[Any, Any] | None = None,
    skip_bad: bool = False,
) -> Trace:
    """Read arrival times, and sizes if there are any, from a capture, a table or a log.

    It reads pcap and pcapng, tables such as Wireshark's CSV, JSON lines and web access logs,
    compressed or not. The columns are found by their usual names, or given as ``time`` and
    ``size``, each a name or a position counted from 0. If no sizes are found, every size is 1.

    ``unit`` is that of times that are numbers: "s", "ms", "us", "ns", "min", "h", "days", or a
    number of seconds. With ``gaps`` each is the time since the row above. ``where`` maps columns
    to the value that a row must have, or to a list of values.

    A row that cannot be read raises a ``ValueError`` that names its line. With ``skip_bad`` it is
    left out, and a warning says how many were. Times out of order are sorted, with a warning.
    """
    checks.instance("path", path, str | os.PathLike, "the name of a file")
    if not isinstance(where, Mapping | None):
        raise ValueError(f"where must map columns to values, as in {{'port': 80}}, not {where!r}")
    chosen = [pair for pair in [("time", time), ("size", size)] if pair[1] is not None]
    for name, given in *chosen, *(("where", key) for key in where or ()):
        if isinstance(given, bool) or not isinstance(given, str | Integral):
            raise ValueError(f"{name} must give a column's name or its position, not {given!r}")
    request, report = Request(time, size, _per_second(unit), gaps, where or {}), Report(skip_bad)
    try:
        with Path(path).expanduser().open("rb") as file:
            stream, opening = unpacked(file)
            if not is_capture(opening):
                times, sizes = read_table(Lines(stream, report), request, report)
            elif request == (None, None, None, False, {}):
                times, sizes = read_capture(stream, report)
            else:
                raise FileProblem(
                    "is a capture, which has no columns or units to choose; to pick packets, run "
                    "tshark -r link.pcap -Y 'ip.src == 192.0.2.1' -w picked.pcap, and read that"
                )
    except FileProblem as problem:
        raise ValueError(f"{path}{problem}{report.losses() if report.skipped else ''}") from None
    for doubt in [report.losses(), *report.doubts] if report.skipped else report.doubts:
        warnings.warn(f"{path}{doubt}", stacklevel=2)
    order = np.argsort(times, kind="stable")
    return Trace(times=times[order], sizes=sizes[order])


def _per_second(unit: str | Time | None) -> float | None:
    if not isinstance(unit, str):
        return None if unit is None else 1 / checks.positive("unit", unit, time=True)
    if names.words(unit) not in names.PER_SECOND:
        raise ValueError(f"unit must be 's', 'ms', 'us', 'ns', 'min', 'h' or 'days', not {unit!r}")
    return names.PER_SECOND[names.words(unit)]
