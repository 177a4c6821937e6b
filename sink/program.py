"""A whole run from the sink's side: so many rounds, each handed to the collector."""

import asyncio
import contextlib
import logging
from collections.abc import Iterator, Sequence
from typing import Any

from ..analysis.tally import Tally
from ..protocol.broadcast import TIMED
from .recorder import BACKLOG, Recorder
from .service import Sink

log = logging.getLogger("relaysplit")

LEAST_ROUNDS_FOR_CI = 500


async def conduct(
    sink: Sink, select: int, rounds: int, ci: float | None, settings: dict[str, Any] | None
) -> None:
    """Run the rounds that the collector lacks, or until the mean's 95% half-width is `ci`.

    With `settings` of None there is no collector.
    """
    async with contextlib.AsyncExitStack() as stack:
        recorder = None if settings is None else Recorder(sink)
        if recorder:
            log.addHandler(recorder)
            stack.callback(log.removeHandler, recorder)
            sink.on_doubt = recorder.add
        await stack.enter_async_context(sink)
        have: Sequence[tuple[int, int]] = ()
        if recorder and settings is not None:
            await stack.enter_async_context(recorder)
            have = await recorder.begin(settings)
        await _play(sink, select, _missing(rounds, have), ci, recorder)
        await sink.end_run()
        if recorder:
            await recorder.finish()


async def _play(
    sink: Sink, select: int, numbers: Iterator[int], ci: float | None, recorder: Recorder | None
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
            if recorder:
                recorder.add(selection)
                await recorder.room()

    # Enough calls wait that the next round is at hand when one ends. Timed results come late.
    count = 2 * sink.timing.parallel + (BACKLOG if sink.timing.clock == TIMED else 1)
    callers = asyncio.gather(*(tasks := [asyncio.create_task(caller()) for _ in range(count)]))
    if recorder:
        tasks.append(asyncio.create_task(recorder.keep_sending()))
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
