"""The log in which a device keeps each round's reading, so that a run can be audited afterwards."""

import csv
import io
import logging
import os
import time
from pathlib import Path
from typing import Self

from ..protocol.errors import BadInput
from ..protocol.search import Reading
from ..protocol.spreadsheet import text_cell
from .events import Sampled

log = logging.getLogger("relaysplit")

COLUMNS = ("time", "sink", "round", "relay", "metric", "status")
HEADER = ",".join(COLUMNS).encode() + b"\n"
OK, NONE = "ok", "none"
# Longer than any row, and than the zeros that a power cut may leave at the end of a file.
TAIL_BYTES = 1 << 16


class MetricLog:
    """Appends rows to a CSV file. Each is one write, so several processes may share the file.

    A relay goes on taking part if its log cannot be written. The audit then names the gap.
    """

    def __init__(self, path: str | Path) -> None:
        self._path = path
        self._failing = False
        try:
            self._file = open(path, "a+b", buffering=0)  # noqa: SIM115
            try:
                self._continue()
            except BaseException:
                self._file.close()
                raise
        except OSError as error:
            raise BadInput(f"cannot log metrics to {path}: {error.strerror or error}") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def write(self, name: str, sample: Sampled) -> None:
        sensed, row = sample.sensed, io.StringIO()
        reading = (sensed.metric, OK) if isinstance(sensed, Reading) else ("", sensed or NONE)
        where = text_cell(sample.sink), sample.round, text_cell(name)
        csv.writer(row, lineterminator="\n").writerow((f"{time.time():.3f}", *where, *reading))
        data = row.getvalue().encode()
        try:
            # A log that was emptied, as logrotate does, needs its header again.
            if self._failing or not os.fstat(self._file.fileno()).st_size:
                self._continue()
            while data:
                data = data[self._file.write(data) :]
        except (OSError, BadInput) as error:
            if not self._failing:
                log.warning(
                    "cannot write to %s, so it lacks rounds from %d on: %s",
                    *(self._path, sample.round, error),
                )
            self._failing = True
        else:
            self._failing = False

    def _continue(self) -> None:
        """Start the log or, if its last row was cut off, remove that part of a row."""
        fd = self._file.fileno()
        start, size = os.pread(fd, len(HEADER), 0), os.fstat(fd).st_size
        if not HEADER.startswith(start):
            raise BadInput(f"{self._path} exists and is not a log of metrics: name another file")
        tail = os.pread(fd, TAIL_BYTES, max(size - TAIL_BYTES, 0))
        if unfinished := len(tail.rpartition(b"\n")[2]):
            os.ftruncate(fd, size - unfinished)
        if start != HEADER:
            self._file.write(HEADER)
