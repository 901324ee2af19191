"""From the bytes of a file to its lines of text."""

import bz2
import codecs
import gzip
import io
import lzma
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

_OPENING = 2**16
_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_PCAP = (b"\xa1\xb2\xc3\xd4", b"\xd4\xc3\xb2\xa1", b"\xa1\xb2\x3c\x4d", b"\x4d\x3c\xb2\xa1")
_PCAPNG = b"\x0a\x0d\x0d\x0a"
_OTHER_FORMATS = {
    b"PK\x03\x04": "is a zip archive or a workbook; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "is a workbook; save the sheet as CSV",
    b"\x28\xb5\x2f\xfd": "is compressed with zstd; unpack it first",
}
# UTF-32 comes first, since its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


class FileProblem(Exception):
    """Why a file cannot be read. The message follows the file's name."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(f" {cause}" if line is None else f", line {line}: {cause}")


@contextmanager
def text_lines(path: Path) -> Iterator[Iterator[tuple[int, str]]]:
    """Each line with its number, whatever the file's compression, encoding and line ends."""
    with ExitStack() as stack:
        stream: Any = stack.enter_context(path.open("rb", buffering=_OPENING))
        try:
            for magic, unpack in _COMPRESSED.items():
                if stream.peek(8).startswith(magic):
                    stream = stack.enter_context(io.BufferedReader(unpack(stream), _OPENING))
            opening = stream.peek(_OPENING)
            _refuse_other_formats(opening, path)
            text = io.TextIOWrapper(stream, _encoding(opening), errors="replace")
            yield enumerate(stack.enter_context(text), start=1)
        except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
            raise FileProblem(f"is damaged or cut short: {error}") from error


def _refuse_other_formats(opening: bytes, path: Path) -> None:
    if opening.startswith(_PCAP) or (opening.startswith(_PCAPNG) and b"\0" in opening[:12]):
        raise FileProblem(
            "is a binary packet capture (pcap); convert it with\n"
            f'    tshark -r "{path}" -T fields -E header=y -e frame.time_epoch -e frame.len'
            " > trace.tsv\nand read trace.tsv"
        )
    for magic, advice in _OTHER_FORMATS.items():
        if opening.startswith(magic):
            raise FileProblem(advice)
    if opening.lstrip(b"[ \t\r\n").startswith(b"{"):
        raise FileProblem("is JSON; export the times and sizes as columns of text, such as CSV")


def _encoding(opening: bytes) -> str:
    """Times and sizes are ASCII, so any legacy code page can be read as Windows' western one."""
    for mark, encoding in _MARKS.items():
        if opening.startswith(mark):
            return encoding
    even, odd = opening[0::2].count(0), opening[1::2].count(0)
    if max(even, odd) > len(opening) / 4 > 10 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    if b"\0" in opening[:16] or opening.count(0) > 16 + len(opening) / 100:
        raise FileProblem("is not a text file; export the times and sizes as CSV")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(opening)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"
