"""Show how a file of measurements is read, without a run."""

from argparse import Namespace

from ..channels.replayed import TraceChannel
from ..protocol.settings import TRACES
from .arguments import Parser


def configure(parser: Parser) -> None:
    parser.add_argument("file", metavar="FILE")
    parser.run_options(TRACES)


def execute(arguments: Namespace) -> int:
    trace = TraceChannel(arguments.file, arguments.options.of(TRACES)).trace
    print(trace.reading, *(f"Warning: {warning}" for warning in trace.warnings), sep="\n")
    return 0
