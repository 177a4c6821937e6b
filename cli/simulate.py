"""Play the rounds of `run` with no network, and print the summary."""

from argparse import Namespace

from ..research.simulate import GROUPS, simulate
from ..testbed.options import place
from .arguments import Parser
from .follow import add_following_options
from .help import LEADING, OUTPUT, RANDOM_SEED
from .show import add_summary_options, conclude


def configure(parser: Parser) -> None:
    parser.example(
        "Find the mean slots for the best 2 of 1,000 relays",
        "--nodes 1000 --select 2 --rounds 100000",
    )
    parser.example(
        "Find the outage on a fading channel", "--channel one-hop:snr=0 --rate 2 --seed 1"
    )
    parser.lead_with(*LEADING, "channel", "load", "show_round", "out", "json")
    with parser.group(OUTPUT):
        parser.option(
            "out", place, "STORE", "store every round in this new SQLite file, or in this folder"
        )
    add_summary_options(parser)
    add_following_options(parser)
    parser.run_options(*GROUPS)
    parser.reword("seed", default=RANDOM_SEED)


def execute(arguments: Namespace) -> int:
    own = {name: getattr(arguments, name) for name in ("out", "show_round", "follow", "margin")}
    return conclude(simulate(**own, **arguments.given), arguments.json)
