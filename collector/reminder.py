"""Telling the user what a command is waiting for, once it has made no progress for a while."""

import asyncio
import contextlib
import logging
from collections.abc import Iterator
from typing import Self

from ..protocol.limits import PATIENCE_SECONDS

log = logging.getLogger("relaysplit")


class Reminder:
    """Use it in a `with` statement inside a coroutine. It logs one line for each long wait."""

    def __init__(self) -> None:
        self._timer: asyncio.TimerHandle | None = None
        self._paused = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._timer:
            self._timer.cancel()

    def waiting_for(self, what: str) -> None:
        """Note some progress, and name what must happen next."""
        if self._timer:
            self._timer.cancel()
        self._timer = asyncio.get_running_loop().call_later(PATIENCE_SECONDS, self._remind, what)

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        """Say nothing during a wait for something else."""
        self._paused = True
        try:
            yield
        finally:
            self._paused = False

    def _remind(self, what: str) -> None:
        if self._paused:
            self.waiting_for(what)
        else:
            log.warning("waiting for %s", what)
