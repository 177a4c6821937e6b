"""The steps from a file to a trace."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...protocol.errors import BadInput
from ..cells import Cells
from .choice import add_fields, keep_rows
from .column import Column, where
from .files import files_in, read_tables
from .long import read_long
from .model import Metrics, Trace, TraceFormat, win_shares
from .names import RELAY, ROUND
from .profiles import Profile
from .remarks import Remarks, counted, listed
from .shape import find_long
from .suspects import marker_warnings, odd_relays
from .table import TextTable
from .wide import read_wide

_DETECT = TraceFormat()


def read_trace(path: Path | Sequence[Path], format: TraceFormat = _DETECT) -> Trace:
    """Read a wide or long file, or several files or a folder with one row a reading.

    A BadInput gives the place of a fault and the option that mends it.
    """
    paths = [path] if isinstance(path, Path) else path
    try:
        return _read(files_in(paths), format)
    except BadInput as error:
        raise BadInput(f"{listed([str(each) for each in paths], 2)}: {error}") from None


def _read(files: list[Path], format: TraceFormat) -> Trace:
    remarks = Remarks()
    table = read_tables(files, format, remarks)
    add_fields(table, [format.value_column, format.relay_column, format.time_column])
    filtered = keep_rows(table, format.where, remarks)
    kept = table.matching(format.keep_columns, "--keep-columns", remarks)
    left_out = dict.fromkeys(filtered, "--where") | _left_out(table, format, remarks)
    kinds = Cells(format.missing)
    profiles = [Profile(column, kinds) for column in table.columns]
    chosen = [p for p in profiles if p.column in kept or p.column not in left_out]
    free = [p for p in profiles if p.column not in kept and _may_be_long(p, left_out, len(chosen))]
    if long := find_long(table, free, format):
        names, metrics = read_long(table, long, format, remarks)
    else:
        columns, metrics = read_wide(table, chosen, kept, left_out, format, remarks)
        names = [column.name for column in columns]
    unheard = int(np.isnan(metrics).all(axis=1).sum())
    if unheard == len(names):
        raise BadInput("every value is missing; check --missing and the choice of columns")
    if unheard:
        remarks.details.append(f"{counted(unheard, 'relay')} never heard")
    odd = odd_relays(metrics, wide=not long)
    if not long:
        odd = {at: why for at, why in odd.items() if columns[at] not in kept}
    if odd:
        if long:
            advice = " ".join(where(long.relay, "!=", names[at]) for at in odd)
            advice = f"if so, give {advice}"
        else:
            advice = _leave_out(table, columns, [columns[at] for at in odd], format)
        titles = names if long else [column.header or str(column) for column in columns]
        remarks.warnings.append(f"{_unlike(titles, metrics, odd)}; {advice}")
    remarks.warnings += marker_warnings(row for at, row in enumerate(metrics) if at not in odd)
    shape = (
        f"{counted(len(names), 'relay')} and {counted(metrics.shape[1], 'round')}, "
        f"from {'files' if table.source else 'a file'} with one row a "
        + ("reading" if long else "round")
    )
    return Trace(tuple(names), metrics, remarks.reading(shape), tuple(remarks.warnings))


def _left_out(table: TextTable, format: TraceFormat, remarks: Remarks) -> dict[Column, str]:
    """The columns that options leave out, each with the option."""
    left_out = {}
    if format.columns:
        if not (only := table.matching(format.columns, "--columns", remarks)):
            raise BadInput(f"--columns matches no column; the columns are {table.names()}")
        left_out = {column: "--columns" for column in table.columns if column not in only}
    ignored = table.matching(format.ignore_columns, "--ignore-columns", remarks)
    return left_out | dict.fromkeys(ignored, "--ignore-columns")


def _may_be_long(profile: Profile, left_out: dict[Column, str], chosen: int) -> bool:
    """Whether a long file may use the column. `--columns rssi` leaves it its relays and rounds."""
    if left_out.get(profile.column) == "--columns" and chosen == 1:
        return profile.is_time or profile.named(RELAY, ROUND)
    return left_out.get(profile.column) in (None, "--where")


def _unlike(names: list[str], metrics: Metrics, odd: dict[int, str]) -> str:
    """Say which relays are odd and why, starting with those that win most."""
    wins = win_shares(metrics)
    worst = sorted(odd, key=lambda at: -wins[at])
    shown = [
        f"{names[at]} ({np.nanmin(metrics[at]):g} to {np.nanmax(metrics[at]):g}, {odd[at]})"
        for at in worst
    ]
    return (
        f"{listed(shown, 6)} may not measure what the other relays do, and "
        f"{'wins' if len(odd) == 1 else 'win'} {wins[worst].sum():.0%} of the rounds"
    )


def _leave_out(
    table: TextTable, relays: list[Column], odd: list[Column], format: TraceFormat
) -> str:
    """The shorter of the options that leave the odd columns out, and the one that keeps them."""
    globs, unwanted = table.globs(odd), set(odd)
    options = [f"--ignore-columns {globs}"]
    if not format.columns:
        options.append(f"--columns {table.globs([c for c in relays if c not in unwanted])}")
    shortest = options[0] if len(odd) == 1 else min(options, key=len)
    return f"if so, give {shortest}, and otherwise --keep-columns {globs}"
