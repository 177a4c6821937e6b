"""A long file: each row is one reading by one relay."""

from ...protocol.errors import BadInput
from ...protocol.limits import MAX_RELAYS
from ...protocol.topics import check_name
from ..cells import tidy
from . import limits
from .metrics import read_metrics
from .model import TraceFormat
from .remarks import Remarks, counted
from .rounds import by_gap, by_label, suggest_gap
from .shape import Long
from .table import Column, TextTable


def read_long(
    table: TextTable, long: Long, format: TraceFormat, remarks: Remarks
) -> dict[str, list[float | None]]:
    cells = long.relay.cells()
    names = _names(table, long.relay)
    rounds, rule = _rounds(table, long, format, remarks)
    count = max(rounds) + 1
    if len(names) * count > limits.MAX_CELLS:
        raise BadInput(
            f"{len(names):,} relays in {count:,} rounds are more than {limits.MAX_CELLS:,} cells; "
            "check --relay-column and the rounds, or split the file"
        )
    remarks.details.append(f"relays are in {long.relay} and values in {long.value}, and {rule}")
    if unused := len(table.columns) - 3:
        remarks.details.append(f"left out {counted(unused, 'other column')}")
    [metrics] = read_metrics(table, [long.value], format, remarks)
    values: dict[str, list[float | None]] = {name: [None] * count for name in names.values()}
    repeats = 0
    for cell, round_, metric in zip(cells, rounds, metrics, strict=True):
        if metric is not None:
            series = values[names[cell]]
            repeats += series[round_] is not None
            series[round_] = metric
    if repeats:
        remarks.details.append(
            f"kept the last where a relay repeats in a round ({counted(repeats, 'time')})"
        )
    if repeats > len(cells) / 4:
        remarks.warnings.append(
            f"{repeats:,} of {len(cells):,} readings were replaced by a later one from the same "
            "relay in the same round; check --round-gap or --round-column"
        )
    return values


def _names(table: TextTable, column: Column) -> dict[str, str]:
    """The relay's name for each distinct cell, in order of first appearance."""
    cells = dict.fromkeys(column.cells())
    if len(cells) > MAX_RELAYS:
        raise BadInput(f"{column} names more than {MAX_RELAYS:,} relays; check --relay-column")
    names = {}
    for cell in cells:
        try:
            names[cell] = check_name(tidy(cell))
        except BadInput as error:
            raise BadInput(f"{table.place(column, cell)}: {error}; check --relay-column") from None
    return names


def _rounds(
    table: TextTable, long: Long, format: TraceFormat, remarks: Remarks
) -> tuple[list[int], str]:
    """Each row's round, and the rule in words."""
    key, gap = long.key, format.round_gap
    if gap is not None:
        rule = f"a gap over {gap:g} s in {key} starts a round"
        return by_gap(table, key, gap, remarks), rule
    rounds, relays = by_label(table, key), long.relay.cells()
    if format.round_column is None and 1.5 * (max(rounds) + 1) > len(rounds) > len(set(relays)) > 1:
        suggestion = suggest_gap(key.cells(), relays) if long.timed else None
        raise BadInput(
            f"few rows share a value in {key}, so it does not give rounds by itself; give "
            + (
                f"--round-gap {suggestion:g}, or whatever pause in seconds starts a round"
                if suggestion
                else "--round-column, or --time-column with --round-gap"
            )
        )
    return rounds, f"equal values in {key} make a round"
