"""Reading the logs that devices keep with `--log-metrics`."""

import codecs
import csv
import io
import math
from array import array
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from ...nodes.events import FAILED
from ...nodes.metric_log import COLUMNS, NONE, OK
from ...protocol.errors import BadInput
from ...protocol.wire.fields import MAX_COUNT

# A row is far shorter. The limit keeps a file that is not a log from being read as one line.
LONGEST_LINE = 1 << 16
# A spreadsheet may have saved the log again with another delimiter.
DELIMITERS = ",;\t"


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

    def _read(self, path: Path, named: bool) -> None:
        """A file that is not a log is an error if it was `named`, and not if it is in a folder."""
        try:
            with path.open("rb") as file:
                lines = _lines(file)
                first = next(lines, "")
                if delimiter := next((d for d in DELIMITERS if _is_header(_cells(first, d))), ""):
                    self._take(lines, delimiter, path)
                elif ",".join(COLUMNS).startswith(first) and not any(lines):
                    self.warnings.append(f"{path} is empty")
                else:
                    what = f"{path} is not a log of --log-metrics"
                    if named:
                        raise BadInput(f"{what}: its first line is not {','.join(COLUMNS)}")
                    self.warnings.append(f"{what}, and was passed over")
        except OSError as error:
            self.warnings.append(f"cannot read the log {path}: {error.strerror}")

    def _take(self, lines: Iterator[str], delimiter: str, path: Path) -> None:
        damaged = []
        for number, line in enumerate(lines, start=2):
            row = _cells(line, delimiter)
            try:
                self._add(row, decimal_comma=delimiter != ",")
            except ValueError:
                if any(row) and not _is_header(row):  # Logs may have been joined end to end.
                    damaged.append(number)
        if damaged:
            self.warnings.append(
                f"{path} has {len(damaged):,} line(s) that are cut off or damaged, from line "
                f"{damaged[0]:,} on; they were passed over"
            )

    def _add(self, row: list[str], decimal_comma: bool) -> None:
        """The status comes last, so a row that was cut anywhere is never taken for a whole one."""
        _, sink, round, relay, metric, status = row[: len(COLUMNS)]
        number, value = int(round), math.nan
        if status == OK:
            value = float(metric.replace(",", ".") if decimal_comma else metric)
        if not 0 <= number <= MAX_COUNT or (math.isnan(value) and status not in (NONE, FAILED)):
            raise ValueError
        self.by_sink[sink.removeprefix("'")][relay.removeprefix("'")].add(number, value)


def _lines(file: io.BufferedReader) -> Iterator[str]:
    """A power cut may leave zeros, and logs that were joined may each have a byte-order mark."""
    wide = file.peek().startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    with io.TextIOWrapper(file, "UTF-16" if wide else "UTF-8", errors="replace") as text:
        while line := text.readline(LONGEST_LINE):
            yield line.strip("\0\n\ufeff")


def _is_header(row: list[str]) -> bool:
    return tuple(cell.strip().lower() for cell in row[: len(COLUMNS)]) == COLUMNS


def _cells(line: str, delimiter: str) -> list[str]:
    """Each line is read alone, so that a cut inside quotes cannot swallow the lines after it."""
    return next(csv.reader([line], delimiter=delimiter)) if '"' in line else line.split(delimiter)
