"""Start a broker, a sink, a collector and relays on this machine, select the relays with the
highest metrics round after round, and print a summary.
"""

import shlex
import sys
from argparse import Namespace
from functools import partial
from pathlib import Path

from ..collector.service import RESULTS
from ..protocol.settings import LAUNCH
from ..research.load import load_run
from ..research.run import QUICK_PARALLEL, carry_out, plan
from ..research.run import run as run_in_python
from ..testbed.loading import BASES, names_own
from ..testbed.options import OPTIONS, place
from ..testbed.run import Run
from .arguments import Parser
from .follow import add_following_options
from .help import LEADING, OUTPUT, RANDOM_SEED
from .show import add_summary_options, conclude
from .watch import add_watch_options, live_page

OWN_OPTIONS = ("out", "resume", "fleet", "show_round", "watch", "watch_port", "follow", "margin")


def configure(parser: Parser) -> None:
    parser.example("Select the best of 50 relays, 1,000 times")
    parser.example(
        "Select the best 3 of 20, and show one round slot by slot",
        "--nodes 20 --select 3 --metric rayleigh:10 --show-round 0",
    )
    parser.example("Watch a run in a browser", "--rounds 5000 --watch")
    parser.example(
        "Replay your own measurements, with a policy that learns their law",
        "--trace rssi.csv --policy adaptive",
    )
    parser.lead_with(*LEADING, "clock", "broker", "watch", "show_round", "out")
    add_store_options(parser)
    add_summary_options(parser)
    add_watch_options(parser)
    add_following_options(parser)
    with parser.group(LAUNCH):
        parser.flag(
            "fleet", "start no relays; wait for --nodes of those already on --broker and --run"
        )
    parser.run_options(*OPTIONS)
    plain = f"{QUICK_PARALLEL} with no options but --seed, --private-broker and those for output"
    parser.reword("parallel", default=f"{plain}; otherwise 1")
    parser.reword("seed", default=RANDOM_SEED)
    parser.reword("broker", default="a private one")
    parser.reword("run", default="random")


def add_store_options(parser: Parser) -> None:
    with parser.group(OUTPUT):
        store = "where to store the rounds: a new SQLite file, or a folder that exists or ends in /"
        parser.option("out", place, "STORE", store, RESULTS, f"{RESULTS}/")
        parser.flag(
            "resume",
            "continue the run at --out, with its stored settings or a new --rounds or --ci",
        )


def execute(arguments: Namespace) -> int:
    out, resume, number = arguments.out, arguments.resume, arguments.show_round
    if arguments.follow or arguments.margin is not None:
        own = {name: getattr(arguments, name) for name in OWN_OPTIONS}
        return conclude(run_in_python(**own, **arguments.given), arguments.json)
    arguments.load_code()
    run = plan(arguments.given, out, resume, arguments.fleet, number)
    if not arguments.json and sys.stderr.isatty():
        for warning in run.channel.outline().warnings:  # Before a long run, as well as after it.
            print(f"Warning: {warning}", file=sys.stderr)
    with live_page(arguments) as watcher:
        path = carry_out(run, out, resume, watcher, partial(_say_how_to_resume, run))
        return conclude(load_run(path, number), arguments.json)


def _say_how_to_resume(run: Run, path: Path) -> None:
    words = ["relaysplit", "run", "--resume", "--out", str(path)]
    for option, value in run.settings.of(*BASES).items():
        words += [f"--{option}", value] * names_own(option, value)
    hint = f"The finished rounds are stored. To continue: {shlex.join(words)}"
    print(hint + ", with the same --broker, --run and logins" * run.settings.fleet, file=sys.stderr)
