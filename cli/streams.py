"""Standard streams that are closed, full or no longer read do not stop a command's work."""

import contextlib
import logging
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TextIO


class Output:
    """Stands in for an output stream. It keeps the latest `error`, and raises it if `strict`."""

    def __init__(self, stream: TextIO, strict: bool = False) -> None:
        self.error: OSError | None = None
        self._stream = stream
        self._strict = strict

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        self._try(self._stream.write, text)
        return len(text)

    def writelines(self, lines: Iterable[str]) -> None:
        for line in lines:
            self.write(line)

    def flush(self) -> None:
        self._try(self._stream.flush)

    def finish(self) -> None:
        """Flush, or else discard what is left, so that Python does not fail on it as it exits."""
        try:
            self._stream.flush()
        except OSError as error:
            self.error = error
            with open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())

    def _try(self, action: Callable[..., object], *arguments: str) -> None:
        try:
            action(*arguments)
        except OSError as error:
            self.error = error
            if self._strict:
                raise


class ToStandardError(logging.Handler):
    """Looks up `sys.stderr` for each line, because a progress bar replaces it to print above."""

    def emit(self, record: logging.LogRecord) -> None:
        try:
            sys.stderr.write(self.format(record) + "\n")
        except Exception:
            self.handleError(record)


@contextlib.contextmanager
def guarded_streams(strict: bool) -> Iterator[Output]:
    """Puts an Output in place of standard output, which is yielded, and of standard error.

    A stream that was closed from the start becomes /dev/null. Otherwise a socket or a store would
    be given its file descriptor. With `strict`, writing to such a standard output still fails.
    """
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:
            unwritable = strict and name == "stdout"
            descriptor = os.open(os.devnull, os.O_RDONLY if unwritable else os.O_RDWR)
            os.set_inheritable(descriptor, True)
            setattr(sys, name, os.fdopen(descriptor, mode, errors="replace", closefd=False))
    sys.stdout.reconfigure(errors="replace")  # type: ignore[union-attr]
    earlier = sys.stdout, sys.stderr
    output, errors = Output(sys.stdout, strict), Output(sys.stderr)
    sys.stdout, sys.stderr = output, errors
    try:
        yield output
    finally:
        output.finish()
        errors.finish()
        sys.stdout, sys.stderr = earlier
