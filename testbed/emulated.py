"""The emulated relays of one process."""

import asyncio
import json
import math
from array import array
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from ..channels.base import Channel, MetricByRound, numbered
from ..channels.replayed import replay
from ..nodes.relay import EmulatedRelay
from ..nodes.service import RelayService
from ..nodes.win import Win
from ..protocol.errors import BadInput

# Connections are opened this far apart, so that the broker's queue of new ones does not overflow.
STAGGER_SECONDS = 0.003


def by_name(
    channel: Channel, name: str, count: int | None, index: int | None
) -> dict[str, MetricByRound]:
    """`count` relays: numbered after `name`, or the `index`-th such share of the channel's own."""
    if (own := channel.outline().names) and (index or count):
        size = count or 1
        names = list(own[((index or 1) - 1) * size :][:size])
    else:
        names = numbered(name, count) if count else [name]
    return {name: channel.metric_of(name) for name in names}


def write_file(channel: Channel, names: Sequence[str], rounds: int, path: Path) -> None:
    """Write what `from_file` reads, a relay at a time, so that a long trace is never all text."""
    with path.open("w") as file:
        for place, name in enumerate(names):
            values = list(map(channel.metric_of(name), range(rounds))) if channel.recorded else None
            file.write(f"{',' if place else '{'}{json.dumps(name)}:{json.dumps(values)}")
        file.write("}")


def from_file(channel: Channel, path: Path) -> dict[str, MetricByRound]:
    """From a JSON object that gives each name its metric in each round, or null to use the law."""
    try:
        listed = json.loads(path.read_bytes())
        drawn = [name for name, values in listed.items() if values is None]
        given = {
            name: replay(array("d", (math.nan if v is None else v for v in values)))
            for name, values in listed.items()
            if values is not None
        }
    except OSError as error:
        raise BadInput(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        example = '{"a": [0.5, null], "b": null}'
        raise BadInput(f"{path} is not JSON such as {example}: {error}") from None
    return {name: channel.metric_of(name) for name in drawn} | given


def emulate(
    sources: dict[str, MetricByRound], seed: int, on_selected: Callable[[str, Win], None] | None
) -> list[EmulatedRelay]:
    return [
        EmulatedRelay(name, source, seed, partial(on_selected, name) if on_selected else None)
        for name, source in sources.items()
    ]


async def run_together(services: Sequence[RelayService]) -> None:
    """Run them all to their ends. The first to fail stops the others."""

    async def run(service: RelayService, delay: float) -> None:
        await asyncio.sleep(delay)
        await service.run()

    tasks = [asyncio.create_task(run(s, i * STAGGER_SECONDS)) for i, s in enumerate(services)]
    try:
        await asyncio.gather(*tasks)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
