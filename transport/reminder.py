"""Telling the user what a role is waiting for, once it has made no progress for a while."""

import asyncio
import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Self

from ..protocol.limits import PATIENCE_SECONDS
from .drops import log_warning


class Reminder:
    """Use it in a `with` statement inside a coroutine. It says one line for each long wait."""

    def __init__(self, say: Callable[[str], None] = log_warning) -> None:
        self._say = say
        self._what: str | Callable[[], str] = ""
        self._due = self._alarm = math.inf
        self._timer: asyncio.TimerHandle | None = None
        self._paused = False

    def __enter__(self) -> Self:
        self._loop = asyncio.get_running_loop()
        return self

    def __exit__(self, *_: object) -> None:
        if self._timer:
            self._timer.cancel()

    def waiting_for(self, what: str | Callable[[], str], extra: float = 0.0) -> None:
        """Note some progress, and name what must happen next, if anything. It may take `extra`
        seconds more than usual. A function is asked for the name when the time is up.

        This is cheap enough for every message, since the timer is only ever brought forward.
        """
        self._what, self._due = what, self._loop.time() + PATIENCE_SECONDS + extra
        if self._due < self._alarm:
            self._set_timer()

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        """Say nothing during a wait for something else."""
        self._paused = True
        try:
            yield
        finally:
            self._paused = False

    def _set_timer(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._alarm, self._timer = self._due, self._loop.call_at(self._due, self._ring)

    def _ring(self) -> None:
        rang_at, self._alarm = self._alarm, math.inf
        if self._due > rang_at:
            self._set_timer()
        elif self._paused:
            self.waiting_for(self._what)
        elif text := self._what if isinstance(self._what, str) else self._what():
            self._say(f"waiting for {text}")
