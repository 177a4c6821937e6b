"""Check a stored run's winners against the logs that its relays kept with --log-metrics."""

import json
from argparse import Namespace
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ..collector.store import Store
from ..protocol.errors import RunFailed
from ..testbed.audit.by_logs import LogAudit
from ..testbed.audit.log_reader import Logs
from ..testbed.results.summary import is_exact
from .arguments import Parser, add_json

MOST_SHOWN = 10


def configure(parser: Parser) -> None:
    parser.example("Check a run against a folder of logs", "lab.db logs")
    parser.argument("store", "STORE", "a run's SQLite file", type=Path)
    parser.argument("logs", "LOG", "a relay's log, or a folder of logs", type=Path, nargs="+")
    add_json(parser)


def execute(arguments: Namespace) -> int:
    with Store(arguments.store) as store:
        summary, exact = LogAudit(store, Logs(arguments.logs)).summary(), is_exact(store.settings)
    print(json.dumps(summary) if arguments.json else "\n".join(_lines(summary)), flush=True)
    if not summary["audited_rounds"]:
        raise RunFailed("no round could be audited")
    if exact and summary["wrong_rounds"]:
        raise RunFailed(f"{summary['wrong_rounds']:,} round(s) selected the wrong relays")
    return 0


def _lines(s: Mapping[str, Any]) -> Iterator[str]:
    yield _verdict(s)
    wrong_rounds = [
        f"Round {w['round']} ({w['status']}) selected {_names(w['selected'])}, "
        f"but the logs give {_names(w['best'])}."
        for w in s["wrong"]
    ]
    absent = [
        f"Relay {a['relay']!r} was absent from {a['rounds']:,} round(s) between "
        f"{a['first_round']} and {a['last_round']}, unless its log lost them. "
        f"The sink marked {a['rounds'] - a['unmarked_rounds']:,} of those."
        for a in s["absent"]
    ]
    unchecked = [
        f"Not checked: {u['rounds']:,} round(s) from round {u['first_round']}, as {u['reason']}."
        for u in s["unchecked"]
    ]
    warnings = [f"Warning: {text}." for text in s["warnings"]]
    for lines in (wrong_rounds, absent, unchecked, warnings):
        if lines:
            yield ""
            yield from lines[:MOST_SHOWN]
        if len(lines) > MOST_SHOWN:
            yield "More are in --json."


def _verdict(s: Mapping[str, Any]) -> str:
    """What is not known comes first, so that "none wrong" is never read alone."""
    audited, parts = s["audited_rounds"], []
    if s["unchecked_rounds"]:
        parts.append(f"Could not check {s['unchecked_rounds']:,} of {s['rounds']:,} rounds")
    if absent := s["absent_rounds"]:
        unmarked = s["unmarked_absent_rounds"]
        parts.append(f"A member was absent from {absent:,} round(s), {unmarked:,} of them unmarked")
    found = ": none wrong" if audited else ""
    if wrong := s["wrong_rounds"]:
        found = f": {wrong:,} wrong, {wrong - s['unmarked_wrong_rounds']:,} of them marked suspect"
    return ". ".join([*parts, f"Audited {audited:,} of {s['rounds']:,} rounds{found}"])


def _names(names: list[str]) -> str:
    return ", ".join(map(repr, names)) or "nobody"
