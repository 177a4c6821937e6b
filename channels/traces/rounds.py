"""Which round each row of a long file belongs to."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from itertools import pairwise

from ...protocol.errors import BadInput
from ..cells import any_number, tidy
from .remarks import Remarks, quoted
from .table import Column, TextTable

_DATE = re.compile(r"(\d{1,4})([-/.])(\d\d?)\2(\d{1,4})(?:[T, ]+|$)")
_CLOCK = re.compile(r"(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([AP]M)?(?: ?UTC)?", re.IGNORECASE)
_UNITS = {"ns": 1e9, "us": 1e6, "ms": 1e3}


def by_label(table: TextTable, column: Column) -> list[int]:
    """Each row's round, where rows with the same label in `column` form one round.

    Labels that are numbers or times are sorted. Others are numbered in order of first appearance.
    """
    cells = column.cells()
    if "" in cells:
        raise BadInput(f"{table.place(column, '')} is empty, so the row has no round; fill it in")
    labels = list(dict.fromkeys(cells))
    if all(label.isdecimal() and len(label) < 100 for label in labels):
        rounds = _ranks([int(label) for label in labels])  # Exact, however many digits.
    elif len(readings := _readings(labels)) == 1 or (
        readings and _ranks(readings[0]) == _ranks(readings[1])
    ):
        rounds = _ranks(readings[0])
    else:
        rounds = list(range(len(labels)))
    lookup = dict(zip(labels, rounds, strict=True))
    return [lookup[cell] for cell in cells]


def by_gap(table: TextTable, column: Column, gap: float, remarks: Remarks) -> list[int]:
    """Each row's round, where a pause of over `gap` seconds between readings starts a new one."""
    cells = column.cells()
    readings = _readings(cells)
    if not readings:
        bad = next((cell for cell in cells if not _readings([cell])), cells[-1])
        raise BadInput(
            f"{table.place(column, bad)}: {quoted(bad)} is not a time in seconds or in a form such "
            "as 2024-01-31 12:00:00.25; mend it, or give another --time-column or --round-column"
        )
    unit = _unit(readings[0][0], column.name)
    if unit:
        remarks.details.append(f"times are in {unit}")
    choices = [_split(times, gap, _UNITS.get(unit, 1)) for times in readings]
    if choices[0] != choices[-1]:
        raise BadInput(
            f"{table.place(column, cells[0])}: dates such as {quoted(cells[0])} could be day first "
            "or month first; write them year first, or give --round-column"
        )
    return choices[0]


def suggest_gap(cells: list[str], relays: list[str]) -> float | None:
    """A value to suggest for --round-gap: a power of ten well under the usual pause between rounds.

    There is none if the cells are not times, or if equal times already group the rows into rounds.
    """
    readings = _readings(cells)
    if not readings or 1.5 * len(set(cells)) <= len(cells):
        return None
    scale = _UNITS.get(_unit(readings[0][0], ""), 1)
    pauses = sorted((b - a for a, b in pairwise(sorted(readings[0]))), reverse=True)
    rounds = max(Counter(relays).values())
    usual = pauses[(rounds - 1) // 2] / scale if pauses else 0
    return float(10 ** math.floor(math.log10(usual / 2))) if 1e-9 < usual < math.inf else None


def _ranks(keys: Sequence[float]) -> list[int]:
    rank = {key: at for at, key in enumerate(sorted(set(keys)))}
    return [rank[key] for key in keys]


def _split(times: list[float], gap: float, scale: float) -> list[int]:
    ordered = sorted(set(times))
    rounds = {ordered[0]: 0}
    for before, time in pairwise(ordered):
        # A float holds a Unix time only to a fraction of a microsecond. That error must not make a
        # pause of exactly `gap` seem longer.
        slack = 2 * math.ulp(time) if gap else 0
        rounds[time] = rounds[before] + (time - before > gap * scale + slack)
    return [rounds[time] for time in times]


def _unit(time: float, header: str) -> str:
    """The unit of a column of times: "ms", "us" or "ns", or "" for seconds.

    Either the header names it, or a Unix time is so large that it must be in that unit.
    """
    words = re.findall(r"[a-z]+", header.casefold().replace("millis", " ms "))
    return next(
        (unit for unit, scale in _UNITS.items() if unit in words or time >= 1e8 * scale), ""
    )


def _readings(cells: list[str]) -> list[list[float]]:
    """The cells as numbers that stand for times, once for each way in which they can all be read.

    Dates may be day first or month first, so there can be two lists. If some cell is not a time,
    there is none.
    """
    found: list[list[float]] = []
    for day_first in (True, False):
        with suppress(ValueError, OverflowError):
            found.append([_seconds(cell, day_first) for cell in cells])
        if found and not _DATE.match(tidy(cells[0])):
            break
    return found


def _seconds(cell: str, day_first: bool) -> float:
    value = any_number(cell)
    if value is not None and math.isfinite(value):
        return value
    cell = tidy(cell)
    with suppress(ValueError):
        moment = datetime.fromisoformat(cell)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    midnight = 0.0
    if date := _DATE.match(cell):
        a, b, c = int(date[1]), int(date[3]), int(date[4])
        if len(date[1]) == 4:
            year, month, day = a, b, c
        else:
            year = c if c > 99 else 2000 + c
            day, month = (a, b) if day_first or date[2] == "." else (b, a)
        midnight = datetime(year, month, day, tzinfo=UTC).timestamp()
        cell = cell[date.end() :] or "0:00"
    clock = _CLOCK.fullmatch(cell)
    if not clock:
        raise ValueError(cell)
    hour = int(clock[1])
    if clock[4]:
        hour = hour % 12 + 12 * (clock[4].upper() == "PM")
    return midnight + 3600 * hour + 60 * int(clock[2]) + float((clock[3] or "0").replace(",", "."))
