"""Print a stored run's summary, and one round slot by slot if asked."""

import json
from argparse import Namespace
from pathlib import Path

from ..protocol.errors import RunFailed
from ..protocol.limits import MAX_ROUNDS
from ..protocol.values import whole
from ..research.load import load_run
from ..research.results import BaseResult
from .arguments import Parser, add_json
from .help import OUTPUT


def configure(parser: Parser) -> None:
    parser.example("Show the summary and the first round", "lab.db --show-round 0")
    parser.argument("store", "STORE", "a run's SQLite file", type=Path)
    add_summary_options(parser)


def execute(arguments: Namespace) -> int:
    return conclude(load_run(arguments.store, arguments.show_round), arguments.json)


def add_summary_options(parser: Parser) -> None:
    add_json(parser)
    with parser.group(OUTPUT):
        parser.option(
            "show_round",
            whole(0, MAX_ROUNDS),
            "N",
            "also show round N slot by slot, counting from 0",
        )


def conclude(result: BaseResult, as_json: bool) -> int:
    """Print a result, and fail if its work did."""
    print(json.dumps(result.summary) if as_json else result.text(), flush=True)
    if result.failure:
        raise RunFailed(result.failure)
    return 0
