"""Print a stored run's summary, and one round slot by slot if asked."""

from argparse import Namespace
from pathlib import Path

from ..collector.store import Store
from ..protocol.limits import MAX_ROUNDS
from ..protocol.values import whole
from ..testbed.results.rows import slot_rows
from ..testbed.results.summary import summarise
from .arguments import Parser
from .text import conclude


def configure(parser: Parser) -> None:
    parser.add_argument("store", type=Path, metavar="STORE")
    add_summary_options(parser)


def execute(arguments: Namespace) -> int:
    return show(arguments.store, arguments.json, arguments.show_round)


def add_summary_options(parser: Parser) -> None:
    parser.flag("json", "print one JSON object instead")
    parser.option("show_round", whole(0, MAX_ROUNDS), "N", "also show this round, from 0, by slot")


def show(path: Path, as_json: bool, number: int | None = None) -> int:
    with Store(path) as store:
        summary = summarise(store)
        if number is not None:
            summary["round_shown"] = {"number": number, "slots": slot_rows(store, number)}
    return conclude(summary, as_json)
