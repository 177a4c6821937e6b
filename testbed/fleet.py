"""The emulated relays of one process."""

import json
import math
from collections.abc import Callable
from functools import partial
from pathlib import Path

from ..nodes.relay import EmulatedRelay, Win
from ..protocol.errors import BadInput
from .world import MetricIn, World, numbered, replay


def by_name(world: World, name: str, count: int | None, index: int | None) -> dict[str, MetricIn]:
    """`count` relays: numbered after `name`, or the trace's `index`-th share of that size."""
    if world.trace and (index or count):
        size = count or 1
        names = list(world.trace.values)[((index or 1) - 1) * size :][:size]
    else:
        names = numbered(name, count) if count else [name]
    return dict(zip(names, world.metrics_of(names), strict=True))


def from_file(world: World, path: Path) -> dict[str, MetricIn]:
    """From a JSON object that gives each name its metric in each round, or null to use the law."""
    try:
        listed = json.loads(path.read_bytes())
        drawn = [name for name, values in listed.items() if values is None]
        given = {
            name: replay([None if v is None or math.isnan(v) else float(v) for v in values])
            for name, values in listed.items()
            if values is not None
        }
    except OSError as error:
        raise BadInput(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        example = '{"a": [0.5, null], "b": null}'
        raise BadInput(f"{path} is not JSON such as {example}: {error}") from None
    return dict(zip(drawn, world.metrics_of(drawn), strict=True)) | given


def emulate(
    sources: dict[str, MetricIn], seed: int, on_selected: Callable[[str, Win], None] | None
) -> list[EmulatedRelay]:
    return [
        EmulatedRelay(name, source, seed, partial(on_selected, name) if on_selected else None)
        for name, source in sources.items()
    ]
