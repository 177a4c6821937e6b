"""Measure the product beside a bare-socket floor, on one private broker. Use an idle machine."""

import json
from argparse import Namespace

from ..protocol.values import listed, one_of, real
from ..testbed.bench.cases import CASES, DEFAULT_CASES, benchmark
from ..testbed.bench.figures import Measurement
from ..testbed.launch.exits import run_until_stopped
from .arguments import Parser

VERDICTS = {True: "met", False: "MISSED", None: ""}


def configure(parser: Parser) -> None:
    def cases(text: str) -> list[str]:
        return list(map(one_of(*CASES), listed(text)))

    parser.option(
        "cases", cases, "CASE,CASE", f"of {', '.join(CASES)} (default: up to {DEFAULT_CASES[-1]})"
    )
    parser.option("scale", real(0.001, 1_000), "X", "multiplies the rounds of each case", 1.0)
    parser.flag("json", "print one JSON object instead")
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
