"""Calling the application's `on_selected`, which may be slow or may fail."""

import asyncio
import logging
from collections import Counter

from ..protocol.limits import PATIENCE_SECONDS
from ..transport.callbacks import call_back
from .relay import EmulatedRelay, Relay
from .win import Win

log = logging.getLogger("relaysplit")

# How many calls of one relay's async `on_selected` may be unfinished at once.
MOST_UNFINISHED = 1_000


class Callbacks:
    def __init__(self) -> None:
        self.unfinished: dict[asyncio.Task[None], str] = {}
        self._counts: Counter[str] = Counter()
        self._overrun: set[str] = set()

    def call(self, relay: Relay | EmulatedRelay, win: Win) -> None:
        name = relay.name
        if relay.on_selected is None:
            return
        if self._counts[name] >= MOST_UNFINISHED:
            if name not in self._overrun:
                self._overrun.add(name)
                log.warning(
                    "relay %r misses wins from round %d on, until its on_selected catches up: "
                    "%d calls have not returned",
                    *(name, win.round, MOST_UNFINISHED),
                )
            return
        if task := call_back(relay.on_selected, win, f"on_selected of relay {name!r}"):
            self.unfinished[task] = name
            self._counts[name] += 1
            task.add_done_callback(self._finished)

    async def finish(self) -> None:
        """Wait for the calls that are under way."""
        if self.unfinished:
            await asyncio.wait(self.unfinished, timeout=PATIENCE_SECONDS)
        if self.unfinished:
            name = min(self.unfinished.values())
            log.warning("waiting for on_selected of relay %r to return; the run is over", name)
            await asyncio.wait(self.unfinished)

    def _finished(self, task: "asyncio.Task[None]") -> None:
        name = self.unfinished.pop(task)
        self._counts[name] -= 1
        if not self._counts[name]:
            self._overrun.discard(name)
