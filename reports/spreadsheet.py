"""CSV in which text stays text when a spreadsheet opens it."""

import csv
from collections.abc import Container, Mapping, Sequence
from typing import Any, TextIO

from ..protocol.spreadsheet import text_cell


def write_csv(rows: Sequence[Mapping[str, Any]], file: TextIO, plain: Container[str] = ()) -> None:
    """The columns in `plain` hold no text of the user's, and are left as they are."""
    columns = list(dict.fromkeys(name for row in rows for name in row))
    if columns:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_cell, columns))
        for row in rows:
            writer.writerow(row.get(c) if c in plain else _cell(row.get(c)) for c in columns)


def _cell(value: object) -> object:
    return text_cell(value) if isinstance(value, str) else value
