"""Store a sink's rounds, and print the summary when the run ends. Given the relays' --metric or
--channel and --seed, or their --trace, it audits the winners too.
"""

from argparse import Namespace

from ..collector.service import Collector
from ..protocol.settings import BROKER, FAULTS, METRICS, TRACES
from ..research.load import load_run
from ..research.progress import progress
from ..testbed.audit.by_channel import audit_afterwards
from ..testbed.fleet.readings import fetch_readings
from ..testbed.launch.exits import Interrupted, run_until_stopped
from ..testbed.options import DATA, SOURCE, Options
from ..testbed.run import Run
from .arguments import Parser
from .run import add_store_options
from .show import add_summary_options, conclude


def configure(parser: Parser) -> None:
    parser.example(
        "Store the next run of the sink on a broker", "--broker mqtt://hub --run lab --out lab.db"
    )
    parser.lead_with("broker", "run", "out", "resume", "json", "show_round")
    add_store_options(parser)
    add_summary_options(parser)
    parser.run_options(METRICS, TRACES, DATA, FAULTS, BROKER)


def execute(arguments: Namespace) -> int:
    arguments.load_code()
    options: Options = arguments.options
    options.check_data()
    known = arguments.given.keys() & SOURCE
    run = Run(options, whole=False) if known else None
    stop = None

    async def work() -> None:
        async with audit_afterwards(lambda: collector.path, run.channel if run else None):
            await collector.run()
            await fetch_readings(collector.path, options.connection(), options.topics)

    with progress("rounds", "waiting for the sink and the relays") as on_stored:
        collector = Collector(
            options.connection(),
            options.topics,
            arguments.out,
            run.testbed_settings() if run else {},
            arguments.resume,
            on_stored,
        )
        try:
            run_until_stopped(work())
        except Interrupted as interruption:
            stop = interruption
    if collector.path:
        conclude(load_run(collector.path, None if stop else arguments.show_round), arguments.json)
    if stop:
        raise stop
    return 0
