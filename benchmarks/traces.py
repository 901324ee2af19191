"""Reading a trace: a million rows in a few seconds, with time and memory in proportion."""

import tempfile
import tracemalloc
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.timing import Figure, seconds
from qlib import fit_mmpp, read_trace, replay

ROWS = 10**6
FORMS = {
    "tshark": ("frame.time_epoch\tframe.len", "{epoch:.9f}\t{size}"),
    "Wireshark": (
        '"No.","Time","Source","Destination","Protocol","Length","Info"',
        '"{row}","{time:.6f}","192.0.2.1","192.0.2.7","TCP","{size}","443 > 5122 [PSH, ACK]"',
    ),
    "ISO log": ("timestamp,bytes", "{stamp}Z,{size}"),
}


def write(path: Path, form: str, rows: int) -> Path:
    """A synthetic trace of a thousand arrivals a second."""
    rng = np.random.default_rng(1)
    times, sizes = np.cumsum(rng.exponential(1e-3, rows)), rng.integers(40, 1500, rows)
    stamps = np.datetime64("2024-03-01") + (times * 1e9).astype("timedelta64[ns]")
    header, line = FORMS[form]
    with path.open("w", encoding="utf-8") as file:
        print(header, file=file)
        for row, (time, size, stamp) in enumerate(zip(times.tolist(), sizes.tolist(), stamps)):
            text = line.format(row=row, time=time, epoch=1.7e9 + time, size=size, stamp=stamp)
            print(text, file=file)
    return path


def peak_memory(path: Path) -> int:
    tracemalloc.start()
    read_trace(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def figures() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        paths = {form: write(Path(name, form), form, ROWS) for form in FORMS}
        taken = {form: seconds(partial(read_trace, path), 1) for form, path in paths.items()}
        for form, time in taken.items():
            yield Figure(f"read a million rows, {form}", time, "s", at_most=6)
        tenth = write(Path(name, "tenth"), "Wireshark", ROWS // 10)
        growth = taken["Wireshark"] / seconds(partial(read_trace, tenth))
        yield Figure("time to read ten times the rows", growth, "times", at_most=15)
        # Tracing memory is slow, so it is done on smaller files.
        few, many = (write(Path(name, str(n)), "tshark", n) for n in (ROWS // 40, ROWS // 4))
        growth = peak_memory(many) / peak_memory(few)
        yield Figure("memory to read ten times the rows", growth, "times", at_most=12)
        trace = read_trace(paths["Wireshark"])
    yield Figure("replay a million", seconds(lambda: replay(trace, link_rate=1e6)), "s")
    yield Figure("fit an MMPP to a million", seconds(lambda: fit_mmpp(trace)), "s")
