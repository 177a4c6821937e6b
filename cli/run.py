"""Run a broker, a sink, a collector and relays on this machine, and print the summary."""

import sys
from argparse import Namespace

from ..protocol.errors import BadInput, RunFailed
from ..sink.collector import RESULTS
from ..testbed.launch import Launch
from ..testbed.plan import Plan
from ..testbed.resume import resumed_plan
from ..testbed.values import place
from .arguments import RUN_OPTIONS, Parser
from .progress import progress
from .show import add_summary_options, show
from .signals import Interrupted, run_until_stopped


def configure(parser: Parser) -> None:
    add_store_options(parser)
    add_summary_options(parser)
    parser.run_options(*(name for name in RUN_OPTIONS if name != "settle"))


def add_store_options(parser: Parser) -> None:
    parser.option("out", place, "STORE", "a new SQLite file, or a folder for one", RESULTS)
    parser.flag("resume", "continue the run stored at --out")


def execute(arguments: Namespace) -> int:
    out, resume = arguments.out, arguments.resume
    plan = resumed_plan(out, arguments.given) if resume else Plan(arguments.options)
    if (arguments.show_round or 0) >= plan.rounds:
        raise BadInput(f"--show-round: rounds count from 0, so the last is {plan.rounds - 1}")
    if plan.world.trace and not arguments.json and sys.stderr.isatty():
        for warning in plan.world.trace.warnings:  # Before a long run, as well as after it.
            print(f"Warning: {warning}", file=sys.stderr)
    with progress("rounds", f"starting {len(plan.names):,} relays") as on_stored:
        launch = Launch(plan, out, resume, on_stored)
        try:
            path = run_until_stopped(launch.run())
        except (Interrupted, RunFailed):
            if launch.path:
                print(
                    "The finished rounds are stored. To continue: "
                    f"relaysplit run --resume --out {launch.path}",
                    file=sys.stderr,
                )
            raise
    return show(path, arguments.json, arguments.show_round)
