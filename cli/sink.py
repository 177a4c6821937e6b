"""Open slots, count bursts, and hand each round to the collector. Started again in the middle of
a run, a sink goes on with the rounds that the collector lacks.
"""

from argparse import Namespace

from ..protocol.topics import DEFAULT_RUN
from ..sink import Sink
from ..sink.program import conduct
from ..testbed.options import BROKER, CLOCK, METRICS, POLICY, ROUNDS, TRACES
from ..testbed.plan import Plan
from .arguments import Parser
from .signals import run_until_stopped


def configure(parser: Parser) -> None:
    parser.flag("no_collector", "do not wait for a collector; results are only broadcast")
    parser.flag("stay", "when the run ends, stay and run again for the next collector")
    parser.run_options(ROUNDS, METRICS, TRACES, POLICY, CLOCK, BROKER)


def execute(arguments: Namespace) -> int:
    plan = Plan(arguments.options, whole=False)
    options = plan.options
    settings = None if arguments.no_collector else plan.sink_settings()

    async def work() -> None:
        while True:
            sink = Sink(options.connection(), options.run or DEFAULT_RUN)
            sink.scheme, sink.timing = plan.scheme, plan.timing
            await conduct(sink, options.select, plan.rounds, options.ci, settings)
            if not arguments.stay:
                return

    run_until_stopped(work())
    return 0
