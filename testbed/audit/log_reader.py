"""Reading the logs that devices keep with `--log-metrics`."""

import codecs
import csv
import io
import math
from array import array
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from operator import itemgetter
from pathlib import Path

import numpy as np

from ...channels.cells import any_number, number, tidy
from ...nodes.events import FAILED
from ...nodes.metric_log import COLUMNS, NONE, OK
from ...protocol.errors import BadInput
from ...protocol.wire.fields import MAX_COUNT

# A row is far shorter. The limit keeps a file that is not a log from being read as one line.
LONGEST_LINE = 1 << 16
# A spreadsheet may have saved the log again with another delimiter.
DELIMITERS = ",;\t|"
# The header is looked for in so many lines, since a title may have been put above it.
HEAD_LINES = 20
NEEDED = COLUMNS[1:]

# Takes the needed cells from a row, in the order of NEEDED.
Picker = Callable[[list[str]], tuple[str, ...]]


class LoggedReadings:
    """One relay's readings under one sink. NaN stands for a round that the relay sat out."""

    def __init__(self) -> None:
        self._rounds, self._metrics = array("q"), array("d")

    def add(self, round: int, metric: float) -> None:
        self._rounds.append(round)
        self._metrics.append(metric)

    def sort(self) -> None:
        order = np.argsort(self._rounds, kind="stable")
        self._rounds = array("q", np.asarray(self._rounds)[order].tobytes())
        self._metrics = array("d", np.asarray(self._metrics)[order].tobytes())

    def of(self, round: int) -> set[float | None]:
        """The different things that were logged for a round. Normally there is one."""
        found = slice(bisect_left(self._rounds, round), bisect_right(self._rounds, round))
        return {None if math.isnan(metric) else metric for metric in self._metrics[found]}


class Logs:
    """The readings in some files or folders, by sink and then by relay.

    A log that is missing, empty or damaged in places is noted in `warnings`, and the rest is used.
    """

    def __init__(self, paths: Iterable[Path]) -> None:
        self.warnings: list[str] = []
        self.by_sink: dict[str, dict[str, LoggedReadings]] = defaultdict(
            lambda: defaultdict(LoggedReadings)
        )
        for path in paths:
            files = sorted(path.glob("[!.]*")) if path.is_dir() else [path]
            if not files:
                self.warnings.append(f"the folder {path} is empty")
            for file in files:
                self._read(file, named=file is path)
        for relays in self.by_sink.values():
            for readings in relays.values():
                readings.sort()
        if garbled := sorted({n for each in self.by_sink.values() for n in each if "\ufffd" in n}):
            self.warnings.append(f"the log that names {garbled[0]!r} must be saved again as UTF-8")

    def _read(self, path: Path, named: bool) -> None:
        """A file that is not a log is an error if it was `named`, and not if it is in a folder."""
        try:
            with path.open("rb") as file:
                lines, head = _lines(file), ""
                for _, line in islice(lines, HEAD_LINES):
                    if header := _header(line):
                        return self._take(lines, *header, path)
                    head += line
                if ",".join(COLUMNS).startswith(head) and not any(line for _, line in lines):
                    self.warnings.append(f"{path} is empty")
                else:
                    what = f"{path} is not a log of --log-metrics"
                    if named:
                        raise BadInput(f"{what}: it lacks the header {','.join(COLUMNS)}")
                    self.warnings.append(f"{what}, and was passed over")
        except OSError as error:
            self.warnings.append(f"cannot read the log {path}: {error.strerror}")

    def _take(
        self, lines: Iterator[tuple[int, str]], delimiter: str, pick: Picker, path: Path
    ) -> None:
        damaged = []
        for place, line in lines:
            row = _cells(line, delimiter)
            try:
                self._add(pick(row), decimal_comma=delimiter != ",")
            except (ValueError, IndexError):
                if header := _header(line):  # Logs may have been joined end to end.
                    delimiter, pick = header
                elif any(map(tidy, row)):
                    damaged.append(place)
        if damaged:
            self.warnings.append(
                f"{path} has {len(damaged):,} line(s) that are cut off or damaged, from line "
                f"{damaged[0]:,} on; they were passed over"
            )

    def _add(self, cells: tuple[str, ...], decimal_comma: bool) -> None:
        """A relay writes the status last, so a row that was cut is never taken for a whole one."""
        sink, round, relay, metric, status = map(str.strip, cells)
        status = status.lower()
        value = _metric(metric, decimal_comma) if status == OK else math.nan
        if not (sink and relay) or (math.isnan(value) and status not in (NONE, FAILED)):
            raise ValueError
        counted = _round(round)
        self.by_sink[sink.removeprefix("'")][relay.removeprefix("'")].add(counted, value)


def _metric(cell: str, decimal_comma: bool) -> float:
    """NaN if the cell spells no number, or if it could be two, as `1,234` between commas could."""
    point = number(cell, "point")
    if "," in cell and (comma := number(cell, "comma")) is not None:
        return comma if decimal_comma or point is None else math.nan
    return math.nan if point is None else point


def _round(cell: str) -> int:
    """It may have been saved as `7.0` or `1.234`, but must spell exactly one whole number."""
    if cell.isdecimal() and (plain := int(cell)) <= MAX_COUNT:
        return plain
    spelt = {any_number(cell), number(cell, "comma")}
    [whole] = (n for n in spelt if n is not None and 0 <= n <= MAX_COUNT and n % 1 == 0)
    return int(whole)


def _lines(file: io.BufferedReader) -> Iterator[tuple[int, str]]:
    """A power cut may leave zeros, and logs that were joined may each have a byte-order mark."""
    wide = file.peek().startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    with io.TextIOWrapper(file, "UTF-16" if wide else "UTF-8", errors="replace") as text:
        for place, line in enumerate(iter(lambda: text.readline(LONGEST_LINE), ""), start=1):
            yield place, line.strip("\0\n\x1a\ufeff")


def _header(line: str) -> tuple[str, Picker] | None:
    """If the line names the columns, in any order and among any others, how to read the rows."""
    for delimiter in DELIMITERS:
        names = [tidy(cell).lower() for cell in _cells(line, delimiter)]
        if set(NEEDED) <= set(names):
            return delimiter, itemgetter(*map(names.index, NEEDED))
    return None


def _cells(line: str, delimiter: str) -> list[str]:
    """Each line is read alone, so that a cut inside quotes cannot swallow the lines after it."""
    if '"' not in line:
        return line.split(delimiter)
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
