"""From text to rows of cells: the delimiter and quoting."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from ...protocol.errors import BadInput
from ..cells import any_number
from . import limits
from .model import TraceFormat
from .remarks import Remarks

# In order of preference.
_NAMES = {"\t": "tab", ";": "semicolon", "|": "pipe", ",": "comma", " ": "space"}
_SPELLINGS = {name: character for character, name in _NAMES.items()} | {"\\t": "\t"}
_EXCEL_HINT = re.compile(r'"?sep=([^"\n])"?[,;]*\n', re.IGNORECASE)


class TextRow(NamedTuple):
    number: int  # The line of the file, from 1, as an editor or a spreadsheet shows it.
    cells: list[str]


def split_rows(text: str, format: TraceFormat, remarks: Remarks) -> tuple[str, Iterator[TextRow]]:
    """The delimiter, and the rows other than blank lines."""
    delimiter = format.delimiter
    if hint := _EXCEL_HINT.match(text):
        text, delimiter = text[hint.end() - 1 :], delimiter or hint[1]
    if delimiter is None:
        delimiter = _detect(text, format)
    delimiter = _SPELLINGS.get(delimiter, delimiter)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise BadInput(f"--delimiter must be one character, tab or space, not {delimiter!r}")
    if _too_many_cells(text, delimiter):
        raise BadInput(f"a trace may hold at most {limits.MAX_CELLS:,} cells; split it")
    if delimiter in text:
        remarks.layout.append(f"{_NAMES.get(delimiter, repr(delimiter))}-separated")
    return delimiter, _rows(text, delimiter)


def _too_many_cells(text: str, delimiter: str) -> bool:
    cells = text.count(delimiter) + text.count("\n")
    if delimiter == " " and cells > limits.MAX_CELLS:
        # Aligned columns have many spaces to a cell.
        step = 1 << 20
        cells = sum(len(text[at : at + step].split()) for at in range(0, len(text), step))
    return cells > limits.MAX_CELLS


def _rows(text: str, delimiter: str) -> Iterator[TextRow]:
    lines = (line[0] for line in re.finditer(r".*\n|.+", text))
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    number = 1
    try:
        for cells in reader:
            if cells:
                yield TextRow(number, list(map(str.strip, cells)))
            number = reader.line_num + 1
    except csv.Error as error:
        raise BadInput(
            f"row {number} cannot be split into cells ({error}); "
            "look for an unmatched quote, or give --delimiter"
        ) from None


def _detect(text: str, format: TraceFormat) -> str:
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
        with suppress(BadInput):
            for row in islice(_rows(head, delimiter), 100):
                rows.append(row.cells)
        rows = rows[len(rows) // 2 :]  # Past any title.
        split = [row for row in rows if len(row) > 1]
        if split and 2 * len(split) >= len(rows):
            scores[delimiter] = sum(
                len(cell) for row in split for cell in row[:200] if any_number(cell) is not None
            )
    # If nothing splits the rows, the file has one column. A semicolon keeps a decimal comma whole.
    return max(scores, key=lambda delimiter: scores[delimiter], default=";")
