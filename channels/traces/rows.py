"""From text to rows of cells: the delimiter and quoting."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import accumulate, chain, islice
from typing import NamedTuple

from ...protocol.errors import BadInput
from ..cells import any_number
from .model import TraceFormat
from .remarks import Remarks

# In order of preference.
_NAMES = {"\t": "tab", ";": "semicolon", "|": "pipe", ",": "comma", " ": "space"}
_SPELLINGS = {name: character for character, name in _NAMES.items()} | {"\\t": "\t"}
_EXCEL_HINT = re.compile(r'"?sep=([^"\n])"?[,;]*\n', re.IGNORECASE)


class TextRow(NamedTuple):
    number: int  # The line of the file, from 1, as an editor or a spreadsheet shows it.
    cells: list[str]


class TextRows:
    """The rows of a text, to be taken a few at a time."""

    def __init__(self, blocks: Iterator[str], delimiter: str) -> None:
        self.delimiter = delimiter
        self.unfinished = 0  # The number of the last line, once it is known to have no newline.
        lines: Iterator[str] = chain.from_iterable(self._lines(blocks))
        if delimiter == " ":
            lines = (line.replace("\t", " ").strip() for line in lines)
        self._reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)

    def _lines(self, blocks: Iterator[str]) -> Iterator[Iterator[str]]:
        count = 0
        for block in blocks:
            count += block.count("\n")
            if block and not block.endswith("\n"):
                self.unfinished = count + 1
            yield io.StringIO(block)

    def take(self, most: int) -> tuple[Sequence[int], list[list[str]]]:
        """The next rows' numbers, and their cells with any spaces around them."""
        first, rows = self._reader.line_num + 1, list[list[str]]()
        try:
            rows.extend(islice(self._reader, most))
        except csv.Error as error:
            if (number := _numbers(first, rows)[-1]) != self.unfinished or number == 1:
                raise BadInput(
                    f"row {number} cannot be split into cells ({error}); look for an unmatched "
                    "quote, or give --delimiter. A cell of JSON must be quoted, or have no spaces"
                ) from None
            rows.append(["..."])  # It was cut off inside quotes, so it stands as a short row.
        if self._reader.line_num + 1 - first == len(rows):
            return range(first, first + len(rows)), rows
        return _numbers(first, rows)[:-1], rows


def _numbers(first: int, rows: list[list[str]]) -> list[int]:
    """The line on which each row starts, and the line after them. A cell may hold newlines."""
    return list(accumulate((1 + "".join(cells).count("\n") for cells in rows), initial=first))


def stripped(numbers: Sequence[int], rows: list[list[str]]) -> Iterator[TextRow]:
    """The rows other than blank lines, without the spaces around their cells."""
    for number, cells in zip(numbers, rows, strict=True):
        if cells:
            yield TextRow(number, list(map(str.strip, cells)))


def split_rows(blocks: Iterator[str], format: TraceFormat, remarks: Remarks) -> TextRows:
    head = list(islice(blocks, 2))
    delimiter = format.delimiter
    if hint := _EXCEL_HINT.match(head[0]):
        head[0], delimiter = head[0][hint.end() - 1 :], delimiter or hint[1]
    if delimiter is None:
        # A file that nothing splits has one column. A semicolon keeps a decimal comma whole.
        delimiter = _detect("".join(head), format) or ";"
    delimiter = _SPELLINGS.get(delimiter, delimiter)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise BadInput(f"--delimiter must be one character, tab or space, not {delimiter!r}")
    if delimiter in head[0]:
        remarks.layout.append(f"{_NAMES.get(delimiter, repr(delimiter))}-separated")
    return TextRows(chain(head, blocks), delimiter)


def _detect(text: str, format: TraceFormat) -> str | None:
    """Guess the delimiter.

    A candidate must split at least half of the sampled rows. Of those that do, the best is the one
    that leaves the most characters in cells that read as numbers.
    """
    head = re.sub(r"(?m)^# .*", "", text[:200_000])
    scores: dict[str, int] = {}
    for delimiter in _NAMES:
        if delimiter == " " and scores:
            break  # Names and dates hold spaces, so the space is the last resort.
        if delimiter == "," and format.decimal == "comma" and '"' not in head:
            continue
        rows: list[list[str]] = []
        sample = TextRows(iter([head]), delimiter)
        with suppress(BadInput):
            while len(rows) < 100 and (taken := sample.take(1))[1]:
                rows += [row.cells for row in stripped(*taken)]
        if sample.unfinished and len(rows) == 2 and len(rows[1]) == 1 and delimiter != " ":
            rows.pop()  # A header, and a first row that was cut off.
        rows = rows[len(rows) // 2 :]  # Past any title.
        split = [row for row in rows if len(row) > 1]
        if split and 2 * len(split) >= len(rows):
            scores[delimiter] = sum(
                len(cell) for row in split for cell in row[:200] if any_number(cell) is not None
            )
    return max(scores, key=lambda delimiter: scores[delimiter], default=None)
