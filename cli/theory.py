"""Compute the paper's results: the mean slots of a round, their bounds and their distribution."""

import json
from argparse import Namespace
from collections.abc import Iterator, Mapping
from typing import Any

from ..analysis import theory
from ..protocol.values import real, whole
from .arguments import Parser, add_json

FIGURES = {
    "optimal_load": "Optimal load for large n",
    "limit_recursive": "Limit, recursive form",
    "limit_markov": "Limit, non-recursive form",
    "lower_bound_recursive": "Lower bound, {terms} recursive terms",
    "lower_bound_markov": "Lower bound, {terms} non-recursive terms",
    "upper_bound": "Upper bound (Corollary 1)",
}
SHOWN_SLOTS = 20


def configure(parser: Parser) -> None:
    parser.example("Find the slots that the best of 50 relays takes", "--nodes 50")
    parser.lead_with("nodes", "select", "load")
    parser.option(
        "nodes",
        whole(1, 10**9),
        "N",
        "how many relays, if one is selected",
        otherwise="the limit for many",
    )
    parser.option(
        "quantile", real(0, 1), "P", "give the slots within which this share of rounds ends", 0.999
    )
    parser.option("terms", whole(1, 10**6), "K", "how many terms the lower bounds keep", 4)
    parser.flag("table", "print the paper's Table I, the optimum for each Q up to --select or 6")
    add_json(parser)
    parser.run_options("select", "load")


def execute(arguments: Namespace) -> int:
    facts: dict[str, Any]
    if arguments.table:
        facts = {"table": theory.table(arguments.select or 6), "fcfs": theory.fcfs_limit()}
    else:
        facts = theory.describe(
            arguments.select or 1,
            arguments.load,
            arguments.nodes,
            arguments.quantile,
            arguments.terms,
        )
    lines = _table(facts) if arguments.table else _setting(facts)
    print(json.dumps(facts) if arguments.json else "\n".join(lines))
    return 0


def _table(facts: Mapping[str, Any]) -> Iterator[str]:
    yield "   Q   load     slots  saved over Q selections of one"
    for row in facts["table"]:
        saved = "" if row["improvement"] is None else f"  {row['improvement']:5.1%}"
        yield f"{row['select']:4}  {row['load']:.3f}  {row['mean_slots']:8.3f}{saved}"
    load, rate = facts["fcfs"]["load"], facts["fcfs"]["selections_per_slot"]
    yield f"\nFor large Q, as in FCFS: load {load:.3f}, {rate:.3f} selections a slot"


def _setting(facts: Mapping[str, Any]) -> Iterator[str]:
    among = f" of {facts['nodes']:,} relays" if facts["nodes"] else ""
    yield (
        f"Best {facts['select']}{among} at load {facts['load']:.4f}: "
        f"{facts['mean_slots']:.5f} slots on average ({facts['basis']})\n"
    )
    for key, label in FIGURES.items():
        if key in facts:
            yield f"{label.format_map(facts):38} {facts[key]:.5f}"
    if "deadline" in facts:
        yield f"\n{100 * facts['quantile']:.10g}% of rounds end within {facts['deadline']} slots.\n"
        yield "slots    chance    so far"
        total = 0.0
        for slots, chance in list(facts["distribution"].items())[:SHOWN_SLOTS]:
            total += chance
            yield f"{slots:>5}  {chance:8.3%}  {total:8.3%}"
