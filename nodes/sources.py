"""Metrics for devices with no Python of their own: from a file, a command or standard input."""

import asyncio
import contextlib
import os
import shlex
import shutil
import signal
import stat
import threading
import time
from pathlib import Path

from ..protocol.errors import BadInput
from .lines import Lines, Notation
from .relay import Metric, SensorFailed

PIECE_BYTES = 1 << 16
RETRY_SECONDS = 0.002
# The share of the metric's time-out for which an empty file is read again.
RETRY_SHARE = 0.8


class MetricFile:
    """Reads a file afresh each round. It may be a growing log, or be rewritten with each value."""

    def __init__(
        self, path: Path, notation: Notation, timeout: float, max_age: float | None
    ) -> None:
        if path.is_dir():
            raise BadInput(f"--metric-file {path} is a folder")
        self._path = path
        self._notation = notation
        self._patience = RETRY_SHARE * timeout
        self._max_age = max_age
        # The file's last version, by its time and size, and when that was first seen.
        self._version: tuple[int, int] | None = None
        self._seen_at = 0.0
        self._waited_out: object = ()

    def __call__(self) -> float | None:
        """A writer empties or removes the file before it writes, so wait a little for a value.

        A file that stays empty is waited for once, and not again until it has changed.
        """
        deadline = time.monotonic() + self._patience
        while not (line := self._last_line()):
            if self._version == self._waited_out or time.monotonic() >= deadline:
                self._waited_out = self._version
                raise SensorFailed(
                    f"{self._path} {'is empty' if self._version else 'is not there'}"
                )
            time.sleep(RETRY_SECONDS)
        self._waited_out = ()
        if self._version and self._max_age:
            # The second term still holds when the wall clock has been set back.
            age = max(time.time() - self._version[0] / 1e9, time.monotonic() - self._seen_at)
            _check_age(age, self._max_age, f"{self._path} was last written")
        return self._notation.read(line)

    def _last_line(self) -> str:
        """The last whole line. Text without a line end counts only where it is all there is."""
        lines = Lines()
        try:
            with self._path.open("rb") as file:
                about = os.fstat(file.fileno())
                lines.feed(file.read(2))
                if stat.S_ISREG(about.st_mode) and about.st_size > PIECE_BYTES:
                    file.seek((about.st_size - PIECE_BYTES // 2) // 2 * 2)  # Even, for UTF-16.
                    lines.skip()
                lines.feed(file.read(PIECE_BYTES))
        except FileNotFoundError:
            self._version = None
            return ""
        except OSError as error:
            raise SensorFailed(f"cannot read {self._path}: {error.strerror}") from None
        if self._version != (version := (about.st_mtime_ns, about.st_size)):
            self._version, self._seen_at = version, time.monotonic()
        return lines.whole or lines.unfinished.strip()


def from_command(command: str, notation: Notation) -> Metric:
    """Run the command each round, without a shell, and read the last line that it prints."""
    try:
        words = shlex.split(command)
    except ValueError as error:
        raise BadInput(f"cannot read --metric-command: {error}") from None
    if not words or not shutil.which(words[0]):
        raise BadInput(f"--metric-command: there is no program {(words or [''])[0]!r}")

    async def read() -> float | None:
        process = await asyncio.create_subprocess_exec(
            *words,
            stdin=asyncio.subprocess.DEVNULL,
            stdout=asyncio.subprocess.PIPE,
            process_group=0,
        )
        lines, output = Lines(), process.stdout
        assert output
        try:
            while piece := await output.read(PIECE_BYTES):
                lines.feed(piece)
            await process.wait()
        except asyncio.CancelledError:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            while await output.read(PIECE_BYTES):  # The pipe closes only once it is empty.
                pass
            await process.wait()
            raise
        if process.returncode:
            raise SensorFailed(f"{words[0]} exited with {process.returncode}")
        # The command has ended, so its last line is whole even without a line end.
        if not (line := lines.unfinished.strip() or lines.whole):
            raise SensorFailed(f"{words[0]} printed nothing")
        return notation.read(line)

    return read


def from_stdin(notation: Notation, max_age: float | None) -> Metric:
    """The latest line of standard input, which stands until the next or until the input ends."""
    latest, ended = ("", time.monotonic()), False

    def follow() -> None:
        nonlocal latest, ended
        lines = Lines()
        # Unbuffered, because a daemon thread must hold no lock when Python exits.
        with contextlib.suppress(OSError):
            while piece := os.read(0, PIECE_BYTES):
                if lines.feed(piece):
                    latest = lines.whole, time.monotonic()
        ended = True

    async def read() -> float | None:
        if ended:
            raise SensorFailed("standard input has ended")
        line, written = latest
        if max_age:
            _check_age(time.monotonic() - written, max_age, "standard input last gave a line")
        return notation.read(line)

    threading.Thread(target=follow, daemon=True).start()
    return read


def _check_age(age: float, max_age: float, what: str) -> None:
    if age > max_age:
        raise SensorFailed(f"{what} {age:.1f} s ago, and --metric-max-age is {max_age:g}")
