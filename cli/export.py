"""Print a stored run, one row a round, or a sweep, one row a point."""

import csv
import json
import logging
import sys
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..collector.store import Store
from ..protocol.errors import BadInput
from ..protocol.values import one_of
from ..reports.spreadsheet import write_csv
from ..testbed.audit.by_channel import Audit
from ..testbed.results.rows import COLUMNS, round_rows
from ..testbed.sweep import read_rows
from ..testbed.sweep.store import is_sweep
from .arguments import Parser

log = logging.getLogger("relaysplit")

LISTS = ("selected", "metrics", "missed")


def configure(parser: Parser) -> None:
    parser.example("Print the rounds for a spreadsheet", "lab.db --format csv")
    parser.argument("store", "STORE", "a run's or a sweep's SQLite file", type=Path)
    parser.option("format", one_of("jsonl", "csv"), "jsonl|csv", "the format of the rows", "jsonl")
    parser.flag("earlier", "add a sweep's stored points that have left its experiment file")


def execute(arguments: Namespace) -> int:
    if is_sweep(arguments.store):
        return _export_sweep(arguments)
    if arguments.earlier:
        raise BadInput(f"--earlier needs a sweep's store, which {arguments.store} is not")
    with Store(arguments.store) as store:
        audit = Audit(store)
        _print_rounds(round_rows(audit), arguments.format)
    for warning in audit.warnings():
        log.warning("%s", warning)
    return 0


def _print_rounds(rows: Iterable[dict[str, Any]], format: str) -> None:
    if format == "jsonl":
        sys.stdout.writelines(json.dumps(row) + "\n" for row in rows)
        return
    sys.stdout.reconfigure(encoding="utf-8")  # type: ignore[union-attr]
    writer = csv.DictWriter(sys.stdout, COLUMNS, lineterminator="\n")
    writer.writeheader()
    for row in rows:
        # In a JSON list, a name or a metric is never a spreadsheet's formula or number.
        lists = {key: json.dumps(row[key], ensure_ascii=False) for key in LISTS}
        writer.writerow(row | lists)


def _export_sweep(arguments: Namespace) -> int:
    rows = read_rows(arguments.store, arguments.earlier)
    if arguments.format == "jsonl":
        sys.stdout.writelines(json.dumps(row) + "\n" for row in rows)
    else:
        sys.stdout.reconfigure(encoding="utf-8")  # type: ignore[union-attr]
        write_csv(rows, sys.stdout, plain=("point", "created", "version"))
    return 0
