"""Metrics for devices with no Python of their own: from a file, a command or standard input."""

import asyncio
import contextlib
import math
import os
import shlex
import shutil
import signal
import threading
from pathlib import Path

from ..protocol.errors import BadInput
from .relay import Metric

MAX_BYTES = 4096


def number_in(data: bytes) -> float:
    """The number on the last line that is not blank. Nothing, or NA, sits the round out."""
    encoding = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    text = data.decode(encoding, "replace").strip().rpartition("\n")[2].strip()
    return math.nan if text in ("", "NA") else float(text.replace("\N{MINUS SIGN}", "-"))


def from_file(path: Path) -> Metric:
    """Read the file afresh each round. It may appear later, and may be a growing log."""
    if path.is_dir():
        raise BadInput(f"--metric-file {path} is a folder")

    def read() -> float:
        with path.open("rb") as file:
            if file.seekable() and (size := os.fstat(file.fileno()).st_size) > 16 * MAX_BYTES:
                file.seek(size - MAX_BYTES)
            return number_in(file.read(16 * MAX_BYTES))

    return read


def from_command(command: str) -> Metric:
    """Run the command each round, without a shell, and read what it prints."""
    try:
        words = shlex.split(command)
    except ValueError as error:
        raise BadInput(f"cannot read --metric-command: {error}") from None
    if not words or not shutil.which(words[0]):
        raise BadInput(f"--metric-command: there is no program {(words or [''])[0]!r}")

    async def read() -> float:
        process = await asyncio.create_subprocess_exec(
            *words,
            stdin=asyncio.subprocess.DEVNULL,
            stdout=asyncio.subprocess.PIPE,
            process_group=0,
        )
        try:
            output, _ = await process.communicate()
        except asyncio.CancelledError:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            await process.wait()
            raise
        if process.returncode:
            raise RuntimeError(f"{words[0]} exited with {process.returncode}")
        return number_in(output)

    return read


def from_stdin() -> Metric:
    """The latest line of standard input, which stands until the next."""
    latest = b""

    def follow() -> None:
        nonlocal latest
        # Unbuffered, because a daemon thread must hold no lock when Python exits.
        with open(0, "rb", buffering=0, closefd=False) as stdin:
            while line := stdin.readline(MAX_BYTES):
                latest = line

    async def read() -> float:
        return number_in(latest)

    threading.Thread(target=follow, daemon=True).start()
    return read
