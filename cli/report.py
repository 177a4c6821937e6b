"""Make one HTML page of a run, a sweep or several runs, with its figures as SVG, PDF and CSV."""

import json
from argparse import Namespace
from pathlib import Path

from ..protocol.limits import MAX_ROUNDS
from ..protocol.values import whole
from ..reports.write import write_report
from .arguments import Parser, add_json


def configure(parser: Parser) -> None:
    parser.example("Compare two runs", "before.db after.db --out compared.html")
    parser.argument(
        "stores", "STORE", "a run or a sweep, or several runs to compare", type=Path, nargs="+"
    )
    parser.option(
        "out",
        Path,
        "FOLDER",
        "where to write; may be a name ending in .html",
        otherwise="beside the first store",
    )
    parser.option(
        "show_round",
        whole(0, MAX_ROUNDS),
        "N",
        "the round to draw, counting from 0",
        otherwise="a short one with every outcome",
    )
    parser.flag("png", "also write each figure as PNG")
    add_json(parser)


def execute(arguments: Namespace) -> int:
    page, *figures = write_report(
        arguments.stores, arguments.out, arguments.show_round, arguments.png
    )
    if arguments.json:
        print(json.dumps({"page": str(page), "figures": list(map(str, figures))}))
        return 0
    print(f"Report:  {page}")
    if figures:
        names = ", ".join(dict.fromkeys(path.stem for path in figures))
        print(f"Figures: {names}, in {figures[0].parent}")
    return 0
