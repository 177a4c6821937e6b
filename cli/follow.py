"""Follow the best relays as their metrics change, and print a line of JSON at first and for each
change. The relays need --allow-polling.
"""

import asyncio
import contextlib
import dataclasses
import json
import math
from argparse import Namespace

from ..protocol.errors import BadInput
from ..protocol.settings import BROKER
from ..protocol.values import duration
from ..protocol.wire.topics import DEFAULT_RUN
from ..sink import Sink
from ..sink.following.contest import NO_MARGIN
from ..testbed.launch.exits import Interrupted, run_until_stopped
from ..testbed.options import Options
from .arguments import Parser
from .help import FOLLOWING


def configure(parser: Parser) -> None:
    parser.example(
        "Keep a winner that no relay beats by more than 3", "--broker mqtt://hub --margin 3"
    )
    parser.lead_with("margin", "select", "broker", "run")
    add_margin(parser)
    parser.list_option(
        "about", "SUBJECT", "follow the best for each of these subjects; may be repeated"
    )
    parser.run_options("select", BROKER)


def add_margin(parser: Parser) -> None:
    with parser.group(FOLLOWING):
        parser.option(
            "margin",
            duration(),
            "M",
            "required for following: how far another relay's metric may exceed a winner's",
        )


def add_following_options(parser: Parser) -> None:
    with parser.group(FOLLOWING):
        parser.flag(
            "follow",
            "compare following the best with other ways, taking each round as a step in time",
        )
    add_margin(parser)


def execute(arguments: Namespace) -> int:
    options: Options = arguments.options
    margin, subjects = arguments.margin, dict.fromkeys(arguments.about or [None])
    if margin is None:
        raise BadInput(NO_MARGIN)

    async def print_changes(sink: Sink, about: str | None) -> None:
        async for best in sink.follow(options.select, margin=margin, about=about):
            metrics = [metric if math.isfinite(metric) else None for metric in best.metrics]
            print(json.dumps(dataclasses.asdict(best) | {"metrics": metrics}), flush=True)

    async def work() -> None:
        async with Sink(options.connection(), options.run or DEFAULT_RUN) as sink:
            tasks = [asyncio.create_task(print_changes(sink, about)) for about in subjects]
            try:
                await asyncio.gather(*tasks)
            finally:
                for task in tasks:
                    task.cancel()

    with contextlib.suppress(Interrupted):
        run_until_stopped(work())
    return 0
