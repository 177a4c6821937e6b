"""Be the sink, which opens slots, counts bursts and hands each round to the collector. If it is
restarted during a run, it goes on with the rounds that the collector lacks.
"""

from argparse import Namespace

from ..protocol.settings import BROKER, CLOCK, FAULTS, METRICS, POLICY, ROUNDS, TRACES
from ..testbed.launch.exits import run_until_stopped
from ..testbed.loading import watching
from ..testbed.run import Run
from ..testbed.run_loop import RunLoop
from .arguments import Parser


def configure(parser: Parser) -> None:
    parser.example(
        "Wait for 5 relays and a collector, and select the best 100 times",
        "--broker mqtt://hub --run lab --nodes 5 --rounds 100",
    )
    parser.lead_with("broker", "run", "nodes", "select", "rounds", "policy", "assume", "clock")
    parser.flag("no_collector", "do not wait for a collector; results are only broadcast")
    parser.flag("stay", "when the run ends, run again for the next collector")
    parser.run_options(ROUNDS, METRICS, TRACES, POLICY, CLOCK, FAULTS, BROKER)
    parser.reword("nodes", default="those that join")


def execute(arguments: Namespace) -> int:
    arguments.load_code()
    settings = Run(arguments.options, whole=False).settings

    async def work() -> None:
        while True:
            await RunLoop(settings, collector=not arguments.no_collector).run()
            if not arguments.stay:
                return

    with watching(settings):
        run_until_stopped(work())
    return 0
