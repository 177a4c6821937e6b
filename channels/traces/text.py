"""From a file's bytes to its text: compression, size and encoding."""

import codecs
import gzip
import re
import zlib
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from ...protocol.errors import BadInput
from . import limits
from .remarks import Remarks, listed

# Byte-order marks. UTF-32's little-endian mark begins with UTF-16's, so it must be tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "UTF-32",
    codecs.BOM_UTF32_BE: "UTF-32",
    codecs.BOM_UTF16_LE: "UTF-16",
    codecs.BOM_UTF16_BE: "UTF-16",
    codecs.BOM_UTF8: "UTF-8",
}
_OTHER_FORMATS = {
    b"PK\x03\x04": "a spreadsheet (.xlsx, .ods) or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"BZh91AY": "compressed with bzip2",
    b"\xfd7zXZ": "compressed with xz",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
    b"PAR1\x15": "a Parquet file",
    b"\x89HDF": "an HDF5 file",
    b"\x93NUMPY": "a NumPy array",
    b"MATLAB 5.0 MAT": "a MATLAB file",
    b"SQLite format 3": "an SQLite database",
}
_CONTROLS = [chr(code) for code in (*range(0x09), *range(0x0E, 0x1A))]
_LOST = "\0" * 4  # Shorter runs are what a wrong encoding makes of UTF-16 or UTF-32.
_JSON_TITLE = re.compile(r'\{\s*".*\}[ \t]*\n(?=\s*\S)')
_MARKUP = re.compile(r'\s*(\{\s*"|\[\s*[\[{]|<\?xml|<!DOCTYPE|<html)')
_BLOCK_BYTES = 1 << 20
_SAVE_AS = (
    "a trace is CSV or similar text, plain or gzipped "
    "(docs/research/measurements.md shows how to convert)"
)


def read_text(path: Path, encoding: str | None, remarks: Remarks) -> Iterator[str]:
    """The file's text in blocks of whole lines. Every line but the last ends in a newline."""
    rows, held, damaged = 0, list[str](), list[int]()
    for text in _decode(_read_bytes(path, remarks), encoding, remarks):
        # A carriage return at the very end may be the first half of a line's ending.
        if end := max(text.rfind("\n"), text.rfind("\r", 0, -1)) + 1:
            yield (block := _cleaned("".join([*held, text[:end]]), rows, damaged))
            rows, held = rows + block.count("\n"), []
        held.append(text[end:])
    yield _cleaned("".join(held), rows, damaged).rstrip("\x1a")  # Ctrl-Z is DOS's end of file.
    if damaged:
        remarks.warnings.append(
            "NUL bytes, such as a power cut leaves, were skipped in row "
            f"{listed([str(row) for row in damaged])}, with any text before them in the row; "
            "readings may be lost there"
        )


def _cleaned(text: str, rows_before: int, damaged: list[int]) -> str:
    """Rows in which a run of NUL bytes was skipped are added to `damaged`."""
    # Files that were joined end to end have byte-order marks in the middle.
    text = text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")
    if _LOST in text and not any(control in text for control in _CONTROLS[1:]):
        lines = text.split("\n")
        damaged += [row for row, line in enumerate(lines, rows_before + 1) if _LOST in line]
        # What stands before the run was cut off, and what follows was written after the restart.
        text = "\n".join(line.rpartition(_LOST)[2] for line in lines)
    if controls := [text.index(control) for control in _CONTROLS if control in text]:
        row = rows_before + text.count("\n", 0, min(controls)) + 1
        raise BadInput(
            f"row {row} holds binary data ({text[min(controls)]!r}); {_SAVE_AS}. "
            "If it is text, give its --encoding"
        )
    return text if rows_before else _without_json_title(text)


def _without_json_title(text: str) -> str:
    """Turn a first line of JSON into a comment, and refuse a file that is no table at all."""
    if (title := _JSON_TITLE.match(text)) and not _MARKUP.match(text, title.end()):
        return "# title" + text[title.end() - 1 :]
    if _MARKUP.match(text):
        raise BadInput(f"the file is JSON, XML or HTML; {_SAVE_AS}")
    if text.startswith("version https://git-lfs"):
        raise BadInput("the file is a Git LFS pointer; fetch its data with `git lfs pull`")
    return text


def _read_bytes(path: Path, remarks: Remarks) -> Iterator[bytes]:
    try:
        with path.open("rb") as file:
            _check_size(path.stat().st_size)
            if zipped := file.peek(2).startswith(b"\x1f\x8b"):
                remarks.layout.append("gzipped")
            stream, size = gzip.GzipFile(fileobj=file) if zipped else file, 0
            while block := stream.read(_BLOCK_BYTES):
                _check_size(size := size + len(block))
                yield block
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise BadInput(f"the gzip data is cut short or damaged ({error})") from None
    except OSError as error:
        raise BadInput(f"cannot read the file: {error.strerror}") from None


def _check_size(size: int) -> None:
    if size > limits.MAX_BYTES:
        raise BadInput(f"a trace may hold at most {limits.MAX_BYTES >> 20} MiB of text; split it")


def _decode(blocks: Iterator[bytes], given: str | None, remarks: Remarks) -> Iterator[str]:
    first = next(blocks, b"")
    for magic, what in _OTHER_FORMATS.items():
        if first.startswith(magic):
            raise BadInput(f"the file is {what}; {_SAVE_AS}")
    marked = _marked_encoding(first)
    encoding = given or marked or "UTF-8"
    try:
        b"\n".decode(encoding, "ignore")  # This refuses codecs that do not give text, such as zip.
        decoder = codecs.getincrementaldecoder(encoding)()
    except (LookupError, ValueError):
        raise BadInput(f"--encoding {given!r} is not a known text encoding") from None
    remarks.layout.append(encoding)
    rows, all_ascii = 0, True
    # Half a character at the very end belongs to a line that was cut off, and is dropped.
    for data in chain([first], blocks):
        try:
            text = decoder.decode(data)
        except UnicodeError as error:
            row = rows + data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            if given or marked:
                raise BadInput(
                    f"row {row} is not {encoding} text; give the right --encoding"
                ) from None
            if not all_ascii or _mostly_utf8(data):
                raise BadInput(
                    f"row {row} is not UTF-8, though other rows are; mend it, or give --encoding"
                ) from None
            # Code pages agree on digits, so a wrong guess can misspell a name but not a value.
            data = decoder.getstate()[0] + data
            decoder = codecs.getincrementaldecoder("cp1252")("replace")
            text = decoder.decode(data)
            remarks.layout[remarks.layout.index(encoding)] = "Windows-1252"
            remarks.warnings.append(
                f"row {row} is not UTF-8, so the file was read as Windows-1252; "
                "if names look wrong, give --encoding (such as cp1250 or cp1251)"
            )
        rows, all_ascii = rows + data.count(b"\n"), all_ascii and text.isascii()
        yield text


def _mostly_utf8(data: bytes) -> bool:
    text = data.decode(errors="replace")
    beyond_ascii = len(text) - len(text.encode("ascii", errors="ignore"))
    return beyond_ascii > 2 * text.count("\ufffd")


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero beside each ASCII character.
    even, odd = data[0:4096:2].count(0), data[1:4096:2].count(0)
    if abs(even - odd) > min(len(data), 4096) / 4:
        return "UTF-16-BE" if even > odd else "UTF-16-LE"
    return None
