"""Measure speed beside that of bare sockets, on a private broker. Use an idle machine."""

import json
from argparse import Namespace

from ..protocol.values import listed, one_of, real
from ..testbed.bench.cases import CASES, DEFAULT_CASES, benchmark
from ..testbed.bench.figures import Measurement
from ..testbed.launch.exits import run_until_stopped
from .arguments import Parser, add_json

VERDICTS = {True: "met", False: "MISSED", None: ""}


def configure(parser: Parser) -> None:
    def cases(text: str) -> list[str]:
        return list(map(one_of(*CASES), listed(text)))

    parser.example("Take a quick look at the simulator's speed", "--cases simulator --scale 0.1")
    parser.option(
        "cases",
        cases,
        "CASE,CASE",
        f"what to measure: {', '.join(CASES)}",
        otherwise=f"all up to {DEFAULT_CASES[-1]}",
    )
    parser.option("scale", real(0.001, 1_000), "X", "multiplies the rounds of each case", 1.0)
    add_json(parser)
    parser.run_options("private_broker")


def execute(arguments: Namespace) -> int:
    figures: list[Measurement] = []

    async def work() -> None:
        cases = arguments.cases or DEFAULT_CASES
        async for figure in benchmark(cases, arguments.private_broker, arguments.scale):
            figures.append(figure)
            if not arguments.json:
                case, name, value, target, met = figure
                line = f"{case:10}{name:38}{value:12,.2f}  {target:16}{VERDICTS[met]}"
                print(line.rstrip(), flush=True)

    run_until_stopped(work())
    if arguments.json:
        print(json.dumps({"figures": [figure._asdict() for figure in figures]}))
    return int(any(figure.met is False for figure in figures))
