"""From rows to a rectangular table whose columns can be named by the user."""

import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from itertools import chain, islice

from ...protocol.errors import BadInput
from ...protocol.limits import MAX_RELAYS
from ..cells import Cells, tidy
from .header import Start, find_start, is_comment, trimmed
from .model import TraceFormat
from .remarks import Remarks, counted, listed, quoted
from .rows import TextRow, split_rows

_SAMPLE_ROWS = 200
_BATCH_CELLS = 500_000
_MAX_COLUMNS = 2 * MAX_RELAYS
_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average|avg|median|std):?", re.I)


@dataclass(eq=False)
class Column:
    number: int  # From 1.
    header: str | None
    # The cells, in batches that are joined by NUL. No cell holds a NUL, because text.py refuses it.
    # Keeping each cell as a string of its own would cost 50 bytes more for each.
    runs: list[str] = field(default_factory=list)

    def cells(self) -> list[str]:
        return "\0".join(self.runs).split("\0")

    def lazily(self) -> Iterator[str]:
        """The cells, for a caller that may stop early."""
        return chain.from_iterable(run.split("\0") for run in self.runs)

    def distinct(self) -> Iterator[str]:
        seen: set[str] = set()
        for cell in self.lazily():
            if cell not in seen:
                seen.add(cell)
                yield cell

    @property
    def name(self) -> str:
        """The name by which options refer to the column: its header, or else its number."""
        return self.header or str(self.number)

    def __str__(self) -> str:
        return f"column {self.number}" + (f" ({quoted(self.header)})" if self.header else "")


@dataclass
class TextTable:
    columns: list[Column]
    rows: Sequence[int]  # Each data row's line in the file.
    delimiter: str

    def place(self, column: Column, cell: str) -> str:
        """Where a cell first occurs, for a message."""
        return f"row {self.rows[column.cells().index(cell)]}, {column}"

    def find(self, wanted: str, option: str) -> Column:
        """The one column with this header or, failing that, this number."""
        name = tidy(wanted)
        found = (
            [c for c in self.columns if c.header == name]
            or [c for c in self.columns if c.name.casefold() == name.casefold()]
            or [c for c in self.columns if str(c.number) == name]
        )
        if len(found) > 1:
            raise BadInput(f"{option} {wanted!r} fits {found[0]} and {found[1]}; give its number")
        if not found:
            names = listed([column.name for column in self.columns], 12)
            raise BadInput(f"{option} {wanted!r} names no column; the columns are {names}")
        return found[0]

    def matching(self, globs: Iterable[str], option: str, remarks: Remarks) -> set[Column]:
        """The columns whose names match a glob. A number that matches no name picks that column."""
        matched: set[Column] = set()
        for glob in filter(None, map(tidy, globs)):
            found = (
                [c for c in self.columns if c.name == glob]
                or [c for c in self.columns if fnmatchcase(c.name.casefold(), glob.casefold())]
                or [c for c in self.columns if str(c.number) == glob]
            )
            if not found:
                remarks.warnings.append(f"{option} {glob!r} matches no column")
            matched.update(found)
        return matched


def read_table(text: str, format: TraceFormat, remarks: Remarks) -> TextTable:
    delimiter, all_rows = split_rows(text, format, remarks)
    rows = _not_empty(all_rows, remarks)
    head = list(islice(rows, _SAMPLE_ROWS))
    if not head:
        raise BadInput("the file is empty")
    if max(len(row.cells) for row in head) > _MAX_COLUMNS:
        raise BadInput(f"a trace may have at most {_MAX_COLUMNS:,} columns")
    start = find_start(head, format, remarks)
    columns = [
        Column(at + 1, start.header.cells[at] if start.header else None)
        for at in range(start.width)
    ]
    numbers = array("L")
    data = _data(chain(head[start.data :], rows), start, Cells(format.missing), remarks)
    while batch := list(islice(data, min(2_000, _BATCH_CELLS // start.width))):
        numbers.extend(row.number for row in batch)
        by_column = zip(*(row.cells for row in batch), strict=True)
        for column, cells in zip(columns, by_column, strict=True):
            column.runs.append("\0".join(cells))
    if not numbers:
        raise BadInput("the file has a header but no rows of data")
    return TextTable(columns, numbers, delimiter)


def _not_empty(rows: Iterable[TextRow], remarks: Remarks) -> Iterator[TextRow]:
    """Skip the rows whose cells are all empty.

    A spreadsheet saves a blank row as `,,,`, so such a row need not be a round with no readings.
    """
    skipped = 0
    for row in rows:
        if any(row.cells):
            yield row
        else:
            skipped += len(row.cells) > 1
    if skipped:
        remarks.details.append(f"skipped {counted(skipped, 'row')} of empty cells")


def _data(
    rows: Iterable[TextRow], start: Start, kinds: Cells, remarks: Remarks
) -> Iterator[TextRow]:
    """The rows of data, all of one width, without comments, repeated headers or a footer."""
    width, skipped = start.width, 0
    names = start.header.cells if start.header else None
    repeatable = names if names and not all(map(str.isdecimal, names)) else None
    notes: list[TextRow] = []  # Held back: they are a footer only if no data follows.
    for row in rows:
        number, cells = row
        if len(cells) > width and not any(cells[width:]):
            del cells[width:]
        if cells == repeatable or is_comment(cells, width):
            skipped += 1
        elif width > 1 and not any(cells[1:]) and kinds.kind(cells[0]) == "word":
            notes.append(row)
        elif width > 1 and _SUMMARY.fullmatch(cells[0]):
            raise BadInput(
                f"row {number} starts with {quoted(cells[0])}, so it sums up the others; "
                "delete it, or start it with '# '"
            )
        else:
            for held in (*notes, row):
                if len(held.cells) != width:
                    raise _ragged(held, start)
                yield held
            notes.clear()
    if skipped:
        remarks.details.append(f"skipped {counted(skipped, 'comment or repeated header')}")
    if notes:
        remarks.details.append(f"skipped the footer from row {notes[0].number}")


def _ragged(row: TextRow, start: Start) -> BadInput:
    count = len(row.cells) if len(row.cells) < start.width else len(trimmed(row.cells))
    other = f"the header in row {start.header.number} names" if start.header else "others have"
    return BadInput(
        f"row {row.number} has {counted(count, 'cell')}, but {other} {start.width}; "
        "mend the row (a comment starts with '# '), or give the right --delimiter"
    )
