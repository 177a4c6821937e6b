"""Print a stored run, one row a round."""

import csv
import json
import sys
from argparse import Namespace
from pathlib import Path

from ..sink.store import Store
from ..testbed.rows import COLUMNS, round_rows
from ..testbed.values import one_of
from .arguments import Parser


def configure(parser: Parser) -> None:
    parser.add_argument("store", type=Path, metavar="STORE")
    parser.option("format", one_of("jsonl", "csv"), "jsonl|csv", "of the rows", "jsonl")


def execute(arguments: Namespace) -> int:
    with Store(arguments.store) as store:
        if arguments.format == "jsonl":
            sys.stdout.writelines(json.dumps(row) + "\n" for row in round_rows(store))
            return 0
        sys.stdout.reconfigure(encoding="utf-8")  # type: ignore[union-attr]
        writer = csv.DictWriter(sys.stdout, COLUMNS, lineterminator="\n")
        writer.writeheader()
        for row in round_rows(store):
            # As a JSON list, names are never a spreadsheet's formula or number.
            writer.writerow(row | {"selected": json.dumps(row["selected"], ensure_ascii=False)})
    return 0
