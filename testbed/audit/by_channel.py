"""Checking stored winners against the truth, after the fact.

`run` and `collector` store their verdicts when they stop. A process that is killed stores none, so
whatever reads a store audits the rounds that lack a verdict, without writing to it.
"""

import asyncio
import contextlib
import math
from collections.abc import AsyncIterator, Callable, Iterator
from functools import cached_property, partial
from pathlib import Path

from ...analysis.tally import is_wrong
from ...channels.base import Channel, MetricByRound
from ...collector.database import when_unlocked
from ...collector.store import Store, StoredRound
from ...protocol.errors import BadInput, RunFailed
from ...sink.selection import Selection
from ..options import Options, stored_channel

# A run that has failed or was interrupted waits only this long for a locked store.
LAST_TRY_SECONDS = 1.0


class Audit:
    """Judges a store's rounds by `channel`, or else by the channel that the store describes."""

    def __init__(self, store: Store, channel: Channel | None = None) -> None:
        self._unaudited = 0
        self._obstacle = ""
        self.store = store
        self._given = channel
        self._select = store.settings.get("select", Options.select)
        self._members: tuple[str, ...] | None = None
        self._sources: list[MetricByRound] | None = None

    def rounds(self) -> Iterator[StoredRound]:
        """The stored rounds, each with its verdict if one is stored or can be reached now."""
        for selection, wrong in self.store.rounds():
            yield StoredRound(selection, self.judge(selection) if wrong is None else wrong)

    def judge(self, selection: Selection) -> bool | None:
        """Whether a round is wrong among its own members. An aborted round claims no winner."""
        if (metrics := self.true_metrics(selection)) is None:
            self._unaudited += 1
            return None
        return selection.status != "aborted" and is_wrong(selection.names, metrics, self._select)

    def true_metrics(self, selection: Selection) -> dict[str, float] | None:
        """The metric of each member that had one in the round, if the truth is known."""
        if selection.members is not self._members:
            self._members, self._sources = selection.members, self._look_up(selection.members)
        if self._sources is None:
            return None
        values = (source(selection.round) for source in self._sources)
        named = zip(selection.members, values, strict=True)
        return {name: value for name, value in named if value is not None}

    def warnings(self) -> list[str]:
        """Why rounds could not be judged, unless the store never said what its metrics were."""
        if not self._obstacle:
            return []
        return [f"{self._unaudited:,} round(s) could not be audited: {self._obstacle}"]

    def _look_up(self, members: tuple[str, ...]) -> list[MetricByRound] | None:
        """A single member whose metric is unknown may have been the best, so all are needed."""
        try:
            return list(map(self._channel.metric_of, members)) if self._channel else None
        except BadInput as error:
            self._obstacle = self._obstacle or str(error)
            return None

    @cached_property
    def _channel(self) -> Channel | None:
        if self._given or not (settings := self.store.testbed_settings):
            return self._given
        try:
            channel = stored_channel(settings)
            channel.check_unchanged(settings)
        except BadInput as error:
            self._obstacle = str(error)
            return None
        return channel


@contextlib.asynccontextmanager
async def audit_afterwards(
    path: Callable[[], Path | None], channel: Channel | None
) -> AsyncIterator[None]:
    """However the body ends, store the verdicts that are missing at `path()`, if it is known."""
    try:
        yield
    except (RunFailed, asyncio.CancelledError):
        with contextlib.suppress(RunFailed, BadInput):  # The first failure is the one to report.
            await _store_verdicts(path(), channel, LAST_TRY_SECONDS)
        raise
    await _store_verdicts(path(), channel, math.inf)


async def _store_verdicts(path: Path | None, channel: Channel | None, limit: float) -> None:
    if path is None:
        return
    with await when_unlocked(partial(Store, path, wait=False), limit) as store:
        audit, first = Audit(store, channel), 0
        while page := await when_unlocked(partial(store.page, first), limit):
            verdicts = []
            for selection, stored in page:
                if stored is None and (wrong := audit.judge(selection)) is not None:
                    verdicts.append((wrong, selection.round))
                await asyncio.sleep(0)  # A long audit can be interrupted.
            await when_unlocked(partial(store.mark, verdicts), limit)
            first = page[-1].selection.round + 1
