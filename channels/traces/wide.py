"""A wide file: each row is a round, and each column is a relay unless it seems to be otherwise."""

import re
import shlex

from ...protocol.errors import BadInput
from ...protocol.limits import MAX_RELAYS
from ...protocol.topics import check_name
from . import names
from .metrics import read_metrics
from .model import TraceFormat
from .profiles import Profile
from .remarks import Remarks, listed, quoted
from .table import Column, TextTable

_COUNTER = "a counter"
# A column with text such as "-70 mW" holds readings that we cannot read. It must give an error,
# and not be left out as a column of notes would be.
_NUMBER_LIKE = re.compile(r"[^\w\s]{0,2}\d[\d.,]*(\s.*|[a-zA-Z]{0,3}\W?)")


def read_wide(
    table: TextTable,
    profiles: list[Profile],
    kept: set[Column],
    format: TraceFormat,
    remarks: Remarks,
) -> dict[str, list[float | None]]:
    """`profiles` are those of the columns that --ignore-columns leaves."""
    _check_not_one_column(table, format)
    considered = {profile.column for profile in profiles}
    left_out = {"--ignore-columns": [c for c in table.columns if c not in considered]}
    keys = {
        table.find(wanted, option): option
        for option, wanted in [
            ("--time-column", format.time_column),
            ("--round-column", format.round_column),
        ]
        if wanted is not None
    }
    relays: list[Column] = []
    for profile in profiles:
        column = profile.column
        reason = keys.get(column)
        if reason is None and column not in kept:
            reason = _why_not_a_relay(profile, leading=not relays, last=column is table.columns[-1])
        if reason is None:
            relays.append(column)
        else:
            left_out.setdefault(reason, []).append(column)
        if reason == _COUNTER and column.header:
            remarks.warnings.append(
                f"{column} only counts upwards, so it was left out; "
                f"if it is a relay, give --keep-columns {shlex.quote(column.name)}"
            )
    summary = ", ".join(
        f"{listed([c.header or f'column {c.number}' for c in columns])} ({reason})"
        for reason, columns in left_out.items()
        if columns
    )
    if not relays:
        raise BadInput(
            f"no column holds a relay's values: left out {summary}; "
            "check --delimiter and --header, or name the relays with --keep-columns"
        )
    if summary:
        remarks.details.append(f"left out {summary}")
    _check_names(relays, kept)
    metrics = read_metrics(table, relays, format, remarks)
    return {column.name: values for column, values in zip(relays, metrics, strict=True)}


def _why_not_a_relay(profile: Profile, leading: bool, last: bool) -> str | None:
    column = profile.column
    if (column.header == "" or (column.header is None and last)) and not any(column.cells()):
        return "empty"
    if profile.named(names.TIME) or profile.kind == "time":
        return "time"
    if profile.named(names.INDEX) and (leading or column.header):
        return "an index"
    if profile.kind == "word":
        readings = profile.holds_a_number() or any(map(_NUMBER_LIKE.fullmatch, column.cells()))
        return None if readings else "text"
    if profile.named(names.ROUND) and (leading or profile.steps):
        return "an index"
    steps = profile.steps
    if leading and (steps or len(column.cells()) == 1):
        if profile.named(names.SHORT_TIME):
            return "time"
        if profile.named(names.SHORT_INDEX) and set(steps) <= {1} and column.cells()[0].isdecimal():
            return "an index"
    if profile.holds_times and (leading or len(steps) >= 10):
        return "time"
    # A relay's metric can rise for a few rounds, but hardly by one each time, or for twenty.
    if set(steps) == {1} and len(steps) >= (4 if leading else 19):
        return _COUNTER
    if leading and sum(step > 0 for step in steps) >= 19:
        return _COUNTER
    return None


def _check_not_one_column(table: TextTable, format: TraceFormat) -> None:
    """Refuse a file with rows like `-70,5`, which could be two relays or one decimal number."""
    if table.delimiter != "," or len(table.columns) != 2 or format.delimiter or format.decimal:
        return
    whole, fraction = (column.cells() for column in table.columns)
    if (
        table.columns[0].header is None
        and all(map(str.isdecimal, fraction))
        and all(re.fullmatch(r"-\d+", cell) for cell in whole)
    ):
        raise BadInput(
            f"row {table.rows[0]}: {quoted(f'{whole[0]},{fraction[0]}')} could be one number or "
            "two; give --decimal comma or --delimiter comma"
        )


def _check_names(relays: list[Column], kept: set[Column]) -> None:
    if len(relays) > MAX_RELAYS:
        raise BadInput(f"{len(relays):,} relays are more than the limit of {MAX_RELAYS:,}")
    seen: dict[str, Column] = {}
    for column in relays:
        fix = f"rename it, or give --ignore-columns {column.number}"
        if column.header == "" and column not in kept:
            raise BadInput(f"{column} has values but no name in the header; {fix}")
        try:
            check_name(column.name)
        except BadInput as error:
            raise BadInput(f"{column}: {error}; {fix}") from None
        if (first := seen.setdefault(column.name, column)) is not column:
            raise BadInput(f"{column} has the same name as column {first.number}; {fix}")
