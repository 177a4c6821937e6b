"""Turns columns of text into metrics, allowing for the decimal mark and for missing values."""

import math
import shlex
from collections.abc import Sequence

from ...protocol.errors import BadInput
from ..cells import Cells, DecimalMark, any_number, number
from .model import TraceFormat
from .remarks import Remarks, listed, quoted
from .table import Column, TextTable


def read_metrics(
    table: TextTable, columns: Sequence[Column], format: TraceFormat, remarks: Remarks
) -> list[list[float | None]]:
    """For each column, its value in every row, with None where there is no reading."""
    mark = format.decimal or _detect_mark(table, columns)
    if mark == "comma":
        remarks.layout.append("decimal commas")
    kinds = Cells(format.missing)
    markers: dict[str, None] = {}
    metrics = []
    for column in columns:
        cells = column.cells()
        if mark == "point" and (plain := _all_plain(column, cells, kinds)):
            metrics.append(plain)
            continue
        meaning: dict[str, float | None] = dict.fromkeys(cells)
        for cell in meaning:
            value = number(cell, mark)
            if value in kinds.missing_numbers:
                markers[f"{value:.15g}"] = None
            elif value is not None and math.isfinite(value):
                meaning[cell] = value
            elif kinds.is_missing(cell) or (value is not None and math.isnan(value)):
                markers[quoted(cell) if cell else "an empty cell"] = None
            else:
                problem = _problem(cell, value, mark, column, wide=len(columns) > 1)
                raise BadInput(f"{table.place(column, cell)}: {quoted(cell)} {problem}")
        metrics.append([meaning[cell] for cell in cells])
    if markers:
        remarks.details.append(f"counted as missing: {listed(list(markers))}")
    return metrics


def _all_plain(column: Column, cells: list[str], kinds: Cells) -> list[float | None] | None:
    """Read a column quickly if it holds only ordinary numbers. Otherwise return None."""
    try:
        values = list(map(float, cells))
    except ValueError:
        return None
    if any("_" in run for run in column.runs) or not math.isfinite(sum(values)):
        return None
    return [*values] if kinds.missing_numbers.isdisjoint(values) else None


def _problem(cell: str, value: float | None, mark: DecimalMark, column: Column, wide: bool) -> str:
    declare = f"if it means no reading, give --missing={shlex.quote(cell[:40])}"
    if value is not None:
        return f"is infinite; {declare}"
    if any_number(cell) is not None:
        return f"is not written with a decimal {mark}; use one mark throughout, or give --decimal"
    if wide:
        ignore = f"--ignore-columns {shlex.quote(column.name)}"
        return f"is not a number; {declare}, and if the column is not a relay, {ignore}"
    return f"is not a number; {declare}"


def _detect_mark(table: TextTable, columns: Sequence[Column]) -> DecimalMark:
    """The mark of the first number that can be read in only one way."""
    doubt = None
    for column in columns:
        if not any("," in run or "." in run for run in column.runs):
            continue
        for cell in column.distinct():
            if "," not in cell and "." not in cell:
                continue
            point, comma = number(cell, "point"), number(cell, "comma")
            if (point is None) != (comma is None):
                return "point" if comma is None else "comma"
            if point is not None and doubt is None:
                doubt = column, cell
    if doubt is None:
        return "point"
    # Only numbers such as 1.234 are left. Trust the mark that goes with the delimiter.
    column, cell = doubt
    usual: DecimalMark = "comma" if table.delimiter == ";" and len(table.columns) > 1 else "point"
    if ("," in cell) == (usual == "comma"):
        return usual
    raise BadInput(
        f"{table.place(column, cell)}: {quoted(cell)} could hold a decimal mark or a thousands "
        "separator; give --decimal point or --decimal comma"
    )
