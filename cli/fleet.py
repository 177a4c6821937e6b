"""List the relays that are connected to a run, without disturbing it. On a broker with logins, give
it the sink's.
"""

import json
from argparse import Namespace
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from ..protocol.settings import BROKER
from ..sink.selection import name_relays
from ..testbed.fleet.survey import Survey
from ..testbed.launch.exits import run_until_stopped
from .arguments import Parser, add_json

HEADINGS = ("name", "host", "version", "abilities", "metrics", "round trip")


def configure(parser: Parser) -> None:
    parser.example("See which relays are there", "--broker mqtt://hub --run lab")
    parser.lead_with("broker", "run", "json")
    add_json(parser)
    parser.run_options(BROKER)


def execute(arguments: Namespace) -> int:
    options = arguments.options
    fleet = run_until_stopped(Survey(options.connection(), options.topics).take())
    print(json.dumps(fleet) if arguments.json else "\n".join(_lines(fleet)))
    return 0


def _lines(fleet: Mapping[str, Any]) -> Iterator[str]:
    relays = fleet["relays"]
    yield f"{len(relays) + fleet['unnamed']:,} relay(s) answered on run {fleet['run']!r}."
    if relays:
        yield ""
        table = [HEADINGS, *map(_cells, relays)]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        yield from ("  ".join(map(str.ljust, row, widths)).rstrip() for row in table)
    if fleet["unnamed"]:
        yield f"\n{fleet['unnamed']:,} of them share a process with a listed one, and gave no name."
    if twins := [name for name, n in Counter(row["name"] for row in relays).items() if n > 1]:
        yield f"\nWarning: several processes have the name of {name_relays(twins)}."
    if fleet["sink"]:
        yield (
            f"\nSink {fleet['sink']} is using the run. So a relay that gives no card is listed "
            "only if it happened to be heard."
        )


def _cells(row: Mapping[str, Any]) -> tuple[str, ...]:
    abilities, trip = row["abilities"], row["round_trip_ms"]
    faults = f"; injects {row['network']}" if row["network"] else ""
    return (
        *(row[key] or "?" for key in ("name", "host", "version")),
        "?" if abilities is None else _printable(",".join(abilities)) or "none",
        (row["source"] or "?") + faults,
        "?" if trip is None else f"{trip:,.1f} ms",
    )


def _printable(text: str) -> str:
    return text if text.isprintable() else repr(text)
