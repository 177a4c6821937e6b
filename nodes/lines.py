"""Finding a sensor's reading in the text that it writes."""

import codecs
import math
import re
from collections.abc import Iterable

from ..channels.cells import Cells, DecimalMark, number
from .relay import SensorFailed

PIECE_BYTES = 1 << 16
LONGEST_LINE = 4_096
# Stands for the part of a line that was cut off, so that the rest is not taken for a number.
CUT = "\N{HORIZONTAL ELLIPSIS}"
_LINE_END = re.compile("[\r\n]")


class Lines:
    """Takes text in pieces, and keeps its last whole line that is not blank.

    The text is UTF-8, or UTF-16 if it starts with a byte-order mark. Memory stays bounded.
    """

    def __init__(self) -> None:
        self.whole = ""
        # What has come since the last line ended. Its writer may not have finished it.
        self.unfinished = ""
        self._head = b""
        self._decoder: codecs.IncrementalDecoder | None = None

    def feed(self, data: bytes) -> bool:
        """Take in more text. True if that gave a new last line."""
        if self._decoder is None:
            data = self._head = self._head + data
            if data in (b"", b"\xff", b"\xfe"):
                return False
            wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
            self._decoder = codecs.getincrementaldecoder("utf-16" if wide else "utf-8-sig")(
                "replace"
            )
        *lines, rest = _LINE_END.split(self.unfinished + self._decoder.decode(data))
        self.unfinished = rest if len(rest) <= LONGEST_LINE else CUT
        for line in reversed(lines):
            if line.strip():
                self.whole = line.strip()
                return True
        return False

    def skip(self) -> None:
        """The next piece starts further on, perhaps in the middle of a line."""
        self.whole, self.unfinished = "", CUT


class Notation:
    """Reads a line as a trace reads a cell: `-67 dBm`, `87%` and `3,71` are all numbers.

    `missing` lists further marks for no reading, and `decimal` is the decimal mark, if it is known.
    """

    def __init__(self, missing: Iterable[str] = (), decimal: DecimalMark | None = None) -> None:
        self._cells = Cells(missing)
        self._marks: tuple[DecimalMark, ...] = (decimal,) if decimal else ("point", "comma")

    def read(self, line: str) -> float | None:
        """The line's number, or None if it says that there is no reading."""
        if line[:1] == line[-1:] == '"':
            line = line[1:-1]
        if self._cells.is_missing(line):
            return None
        values = [value for mark in self._marks if (value := number(line, mark)) is not None]
        if not values:
            raise SensorFailed(f"{line[:60]!r} is not a number")
        if "," in line and values[0] != values[-1]:
            raise SensorFailed(
                f"{line[:60]!r} could be {values[0]:g} or {values[-1]:g}: "
                "give --decimal point or --decimal comma"
            )
        value = values[0]
        return None if math.isnan(value) or value in self._cells.missing_numbers else value
