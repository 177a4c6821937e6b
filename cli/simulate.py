"""Play the rules with no network, and print the summary."""

from argparse import Namespace

from ..testbed.options import METRICS, POLICY, ROUNDS, TRACES
from ..testbed.plan import Plan
from ..testbed.summary import summarise_simulation
from .arguments import Parser
from .progress import progress
from .text import conclude


def configure(parser: Parser) -> None:
    parser.flag("json", "print one JSON object instead")
    parser.run_options(ROUNDS, METRICS, TRACES, POLICY)


def execute(arguments: Namespace) -> int:
    plan = Plan(arguments.options)
    with progress("rounds") as on_played:
        summary = summarise_simulation(plan, on_played)
    return conclude(summary, arguments.json)
