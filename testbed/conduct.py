"""A whole run from the sink's side: so many rounds, each handed to the collector."""

import asyncio
import contextlib
import logging
from collections.abc import Iterator, Sequence
from typing import Any

from ..analysis.tally import Tally
from ..collector.handover import BACKLOG, Handover
from ..protocol.broadcast import TIMED
from ..sink.service import Sink

log = logging.getLogger("relaysplit")

LEAST_ROUNDS_FOR_CI = 500


async def conduct(
    sink: Sink, select: int, rounds: int, ci: float | None, settings: dict[str, Any] | None
) -> None:
    """Run the rounds that the collector lacks, or until the mean's 95% half-width is `ci`.

    With `settings` of None there is no collector.
    """
    async with contextlib.AsyncExitStack() as stack:
        handover = None if settings is None else Handover(sink)
        if handover:
            log.addHandler(handover)
            stack.callback(log.removeHandler, handover)
            sink.on_doubt = handover.add
        await stack.enter_async_context(sink)
        have: Sequence[tuple[int, int]] = ()
        if handover and settings is not None:
            await stack.enter_async_context(handover)
            have = await handover.begin(settings)
        await _play(sink, select, _missing(rounds, have), ci, handover)
        await sink.end_run()
        if handover:
            await handover.finish()


async def _play(
    sink: Sink, select: int, numbers: Iterator[int], ci: float | None, handover: Handover | None
) -> None:
    tally = Tally()
    precise = False

    async def caller() -> None:
        nonlocal precise
        while not precise and (number := next(numbers, None)) is not None:
            selection = await sink.select(select, number=number)
            if ci:
                tally.add(selection.slots, sum(selection.bursts), selection.status, None)
                if tally.rounds >= LEAST_ROUNDS_FOR_CI and (tally.ci95 or 0) <= ci:
                    precise = True
            if handover:
                handover.add(selection)
                await handover.room()

    # Enough calls wait that the next round is at hand when one ends. Timed results come late.
    count = 2 * sink.settings.parallel + (BACKLOG if sink.settings.clock == TIMED else 1)
    callers = asyncio.gather(*(tasks := [asyncio.create_task(caller()) for _ in range(count)]))
    if handover:
        tasks.append(asyncio.create_task(handover.keep_sending()))
    try:
        watched: list[asyncio.Future[Any]] = [callers, *tasks[count:]]
        first, _ = await asyncio.wait(watched, return_when=asyncio.FIRST_COMPLETED)
        first.pop().result()
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(callers, *tasks, return_exceptions=True)


def _missing(rounds: int, have: Sequence[tuple[int, int]]) -> Iterator[int]:
    start = 0
    for first, last in sorted(have):
        yield from range(start, min(first, rounds))
        start = max(start, last + 1)
    yield from range(start, rounds)
