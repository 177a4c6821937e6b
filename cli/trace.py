"""Show how a file of measurements is read, without a run. Several files, or a folder, are read as
one file for each relay.
"""

import json
from argparse import Namespace
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ..channels.traces import Trace, TraceFormat, read_trace
from ..protocol.errors import BadInput
from ..protocol.settings import TRACES
from ..reports.trace import describe, write_wide
from .arguments import Parser, add_json

SHOWN = 40


def configure(parser: Parser) -> None:
    parser.example(
        "Check a file in which 100 means that nothing was heard", "rssi.csv --missing 100"
    )
    parser.argument("files", "FILE", "a CSV file, or a folder", type=Path, nargs="+")
    parser.lead_with("out", "json")
    # RELAYSPLIT_OUT is where runs are stored.
    parser.option_without_variable(
        "out", Path, "CSV", "write what was read, with one column a relay"
    )
    add_json(parser)
    parser.run_options(TRACES)


def execute(arguments: Namespace) -> int:
    trace = read_trace(arguments.files, TraceFormat(**arguments.given))
    facts = describe(trace)
    if arguments.out:
        write_wide(trace, arguments.out)
        if not _reads_as(arguments.out, trace):
            first = "1"
            while first in trace.names:
                first = f"0{first}"
            facts["warnings"].append(
                f"a relay in {arguments.out} looks like another kind of column; to read that "
                f"file, give --keep-columns '*' --round-column {first}"
            )
    print(json.dumps(facts) if arguments.json else "\n".join(_lines(facts)))
    return 0


def _reads_as(path: Path, trace: Trace) -> bool:
    """A relay may be called `time`, or have values that only count upwards."""
    try:
        return read_trace(path).names == trace.names
    except BadInput:
        return False


def _lines(facts: Mapping[str, Any]) -> Iterator[str]:
    relays = sorted(facts["relays"], key=lambda relay: -relay["win_share"])
    width = max(len("Relay"), *(len(relay["name"]) for relay in relays[:SHOWN]))
    yield facts["trace_reading"]
    yield facts["about_rounds"]
    if facts["about_columns"]:
        yield f"\n{facts['about_columns']}"
    yield f"\n{'Relay':{width}}  Readings      Lowest      Median     Highest     Wins"
    for relay in relays[:SHOWN]:
        figures = (relay[name] for name in ("lowest", "median", "highest"))
        cells = "".join(f" {'-' if value is None else f'{value:g}':>11}" for value in figures)
        yield f"{relay['name']:{width}}{relay['readings']:10,}{cells}{relay['win_share']:9.1%}"
    if rest := relays[SHOWN:]:
        share = sum(relay["win_share"] for relay in rest)
        yield f"{len(rest):,} more, which win {share:.1%}, are in --json."
    for warning in facts["warnings"]:
        yield f"\nWarning: {warning}"
