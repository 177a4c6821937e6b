"""From a file's bytes to its text: compression, size and encoding."""

import codecs
import gzip
import re
import zlib
from io import BufferedIOBase
from pathlib import Path

from ...protocol.errors import BadInput
from . import limits
from .remarks import Remarks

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
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_SAVE_AS = "a trace is CSV or similar text, plain or gzipped"


def read_text(path: Path, encoding: str | None, remarks: Remarks) -> str:
    """The file's text, with every line ending as a newline."""
    data = _read_bytes(path, remarks)
    for magic, what in _OTHER_FORMATS.items():
        if data.startswith(magic):
            raise BadInput(f"the file is {what}; {_SAVE_AS}")
    text = _decode(data, encoding, remarks)
    # Files that were joined end to end have byte-order marks in the middle.
    # Ctrl-Z is DOS's end of file.
    text = text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if control := _CONTROL.search(text):
        row = text.count("\n", 0, control.start()) + 1
        raise BadInput(
            f"row {row} holds binary data ({control[0]!r}); {_SAVE_AS}. "
            "If it is text, give its --encoding"
        )
    if re.match(r'\s*(\{\s*"|\[\s*[\[{]|<\?xml|<!DOCTYPE|<html)', text):
        raise BadInput(f"the file is JSON, XML or HTML; {_SAVE_AS}")
    if text.startswith("version https://git-lfs"):
        raise BadInput("the file is a Git LFS pointer; fetch its data with `git lfs pull`")
    return text


def _read_bytes(path: Path, remarks: Remarks) -> bytearray:
    try:
        if path.is_dir():
            raise BadInput("this is a directory; name one file in it")
        with path.open("rb") as file:
            _check_size(path.stat().st_size)
            if not file.peek(2).startswith(b"\x1f\x8b"):
                return _drain(file)
            remarks.layout.append("gzipped")
            with gzip.GzipFile(fileobj=file) as unzipped:
                return _drain(unzipped)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise BadInput(f"the gzip data is cut short or damaged ({error})") from None
    except OSError as error:
        raise BadInput(f"cannot read the file: {error.strerror}") from None


def _drain(file: BufferedIOBase) -> bytearray:
    data = bytearray()
    while block := file.read(1 << 20):
        data += block
        _check_size(len(data))
    return data


def _check_size(size: int) -> None:
    if size > limits.MAX_BYTES:
        raise BadInput(f"a trace may hold at most {limits.MAX_BYTES >> 20} MiB of text; split it")


def _decode(data: bytearray, given: str | None, remarks: Remarks) -> str:
    marked = _marked_encoding(data)
    encoding = given or marked or "UTF-8"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        row = data.count(b"\n", 0, error.start) + 1
        if given or marked:
            raise BadInput(f"row {row} is not {encoding} text; give the right --encoding") from None
        if _mostly_utf8(data):
            raise BadInput(
                f"row {row} is not UTF-8, though other rows are; mend it, or give --encoding"
            ) from None
        # Code pages agree on digits, so a wrong guess can misspell a name but not change a value.
        text, encoding = data.decode("cp1252", errors="replace"), "Windows-1252"
        remarks.warnings.append(
            f"row {row} is not UTF-8, so the file was read as Windows-1252; "
            "if names look wrong, give --encoding (such as cp1250 or cp1251)"
        )
    except (LookupError, ValueError):
        raise BadInput(f"--encoding {given!r} is not a known text encoding") from None
    remarks.layout.append(encoding)
    return text


def _mostly_utf8(data: bytearray) -> bool:
    text = data.decode(errors="replace")
    beyond_ascii = len(text) - len(text.encode("ascii", errors="ignore"))
    return beyond_ascii > 2 * text.count("\ufffd")


def _marked_encoding(data: bytearray) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero beside each ASCII character.
    even, odd = data[0:4096:2].count(0), data[1:4096:2].count(0)
    if abs(even - odd) > min(len(data), 4096) / 4:
        return "UTF-16-BE" if even > odd else "UTF-16-LE"
    return None
