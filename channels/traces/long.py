"""A long file: each row is one reading by one relay."""

import numpy as np

from ...protocol.errors import BadInput
from ...protocol.limits import MAX_RELAYS
from ...protocol.wire.topics import check_name
from ..cells import tidy
from . import limits
from .advice import ENOUGH_COMPANY, suggest_rule
from .column import Column, Labels, chunks, option, where
from .metrics import read_metrics
from .model import Metrics, TraceFormat
from .remarks import Remarks, counted, folded, listed, quoted, same_but_for_case
from .shape import Long
from .splits import Grouped, check_rounds
from .table import TextTable


def read_long(
    table: TextTable, long: Long, format: TraceFormat, remarks: Remarks
) -> tuple[list[str], Metrics]:
    names, relays = _relays(table, long.relay, format, remarks)
    rule = long.rule
    rounds = rule.rounds(table, relays, remarks)
    count = int(rounds.max()) + 1
    if rule.exact and not rule.keys and ENOUGH_COMPANY * count > len(rounds) > len(names) > 1:
        better = suggest_rule(table, long.others, relays)
        raise BadInput(
            f"few rows share a value in {rule.time}, so it does not give rounds by itself; give "
            + (better.options() if better else "--round-column, --round-gap or --round-window")
        )
    if len(names) * count > limits.MAX_CELLS:
        raise BadInput(
            f"{len(names):,} relays in {count:,} rounds are more than {limits.MAX_CELLS:,} cells; "
            "check --relay-column and the rounds, or split the file"
        )
    remarks.details.append(f"relays are in {long.relay} and values in {long.value}, and {rule}")
    used = (long.relay, long.value, table.source, *rule.columns)
    if unused := [c.header or str(c) for c in table.columns if c not in used]:
        remarks.details.append(f"left out {listed(unused, 8)}")
    [values] = read_metrics(table, [long.value], format, remarks)
    heard = ~np.isnan(values)
    metrics = np.full((len(names), count), np.nan)
    parts = chunks(len(values))
    for part in parts:  # Where a place is given twice, numpy keeps the last value.
        rows = heard[part]
        metrics[relays[part][rows], rounds[part][rows]] = values[part][rows]
    replaced = int(heard.sum() - (~np.isnan(metrics)).sum())
    changed = replaced > 0 and any(
        (heard[part] & (metrics[relays[part], rounds[part]] != values[part])).any()
        for part in parts
    )
    del values
    if replaced:
        remarks.details.append(
            f"kept the last where a relay repeats in a round ({counted(replaced, 'time')})"
        )
    if format.value_column is None and not (metrics < 0).any():
        for other in [p.column for p in long.others if p.is_signal][:1]:
            remarks.warnings.append(
                f"the values are from {long.value}, though {other} holds what look like levels in "
                f"dBm; to use those, give {option('--value-column', other)}, and otherwise "
                + option("--value-column", long.value)
            )
    grouped = Grouped(table, long, relays, rounds, heard, replaced, changed)
    remarks.warnings += check_rounds(grouped, format.flags())
    return names, metrics


def _relays(table: TextTable, column: Column, format: TraceFormat, remarks: Remarks) -> Labels:
    """The relays' names, in order of first appearance, and each row's relay."""
    if column.labels is None:
        raise BadInput(f"{column} names more than {MAX_RELAYS:,} relays; check --relay-column")
    first: dict[str, str] = {}
    names = []
    for cell in column.labels.names:
        try:
            name = check_name(tidy(cell))
        except BadInput as error:
            raise BadInput(
                f"{table.place(column, cell)}: {error}; check --relay-column, or leave such rows "
                f"out with {where(column, '!=', cell)}"
            ) from None
        key = folded(name) if format.name_case == "ignore" else name
        names.append(first.setdefault(key, name))
    if format.name_case is None and (twins := same_but_for_case(names)):
        remarks.warnings.append(
            f"{' and '.join(map(quoted, twins))} in {column} differ only in case, and were read as "
            "two relays; if they are one, give --name-case ignore, and otherwise --name-case keep"
        )
    return column.labels.merged(names)
