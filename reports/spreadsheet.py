"""CSV in which text stays text when a spreadsheet opens it."""

import csv
import re
from collections.abc import Container, Mapping, Sequence
from typing import Any, TextIO

# Matches text that a spreadsheet might convert: anything that does not start with a letter, a truth
# value, or a date such as `Mar-1`.
_CONVERTED = re.compile(
    r"[\W\d_]|(true|false)\s*$|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[\W]*\d",
    re.IGNORECASE,
)


def write_csv(rows: Sequence[Mapping[str, Any]], file: TextIO, plain: Container[str] = ()) -> None:
    """Text that would become a formula, a number or a date gets a leading apostrophe.

    The columns in `plain` hold no text of the user's, and are left as they are.
    """
    columns = list(dict.fromkeys(name for row in rows for name in row))
    if columns:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_cell, columns))
        for row in rows:
            writer.writerow(row.get(c) if c in plain else _cell(row.get(c)) for c in columns)


def _cell(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and _CONVERTED.match(value) else value
