"""Run the grids of an experiment. Run again, it does only the points that its store lacks."""

import json
from argparse import Namespace
from pathlib import Path

from ..collector.service import RESULTS
from ..research.sweep import sweep
from ..testbed.options import place
from ..testbed.sweep.experiment import Experiment
from .arguments import Parser, add_json
from .show import conclude


def configure(parser: Parser) -> None:
    parser.example("Reproduce the paper, from a checkout", "experiments/paper.toml --out paper.db")
    parser.argument(
        "experiment", "EXPERIMENT.toml", "the grids to run; see docs/research/sweeps.md", type=Path
    )
    parser.option(
        "out", place, "STORE", "the sweep's SQLite file, or a folder for it", RESULTS, f"{RESULTS}/"
    )
    parser.flag("check", "check the file and count its points, and run nothing")
    add_json(parser)


def execute(arguments: Namespace) -> int:
    if not arguments.check:
        return conclude(sweep(arguments.experiment, out=arguments.out), arguments.json)
    count = len(Experiment(arguments.experiment).points)
    text = f"{arguments.experiment} is valid, and has {count:,} point(s)."
    print(json.dumps({"points": count}) if arguments.json else text)
    return 0
