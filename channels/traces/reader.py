"""The steps from a file to a trace."""

from pathlib import Path

from ...protocol.errors import BadInput
from ..cells import Cells
from .long import read_long
from .model import Trace, TraceFormat
from .profiles import Profile
from .remarks import Remarks, counted
from .shape import find_long
from .suspects import find_suspects
from .table import read_table
from .text import read_text
from .wide import read_wide

_DETECT = TraceFormat()


def read_trace(path: Path, format: TraceFormat = _DETECT) -> Trace:
    """Read a wide or long trace, or raise BadInput with the place and the option that mends it."""
    try:
        return _read(path, format)
    except BadInput as error:
        raise BadInput(f"{path}: {error}") from None


def _read(path: Path, format: TraceFormat) -> Trace:
    remarks = Remarks()
    table = read_table(read_text(path, format.encoding, remarks), format, remarks)
    kept = table.matching(format.keep_columns, "--keep-columns", remarks)
    ignored = table.matching(format.ignore_columns, "--ignore-columns", remarks) - kept
    kinds = Cells(format.missing)
    profiles = [Profile(column, kinds) for column in table.columns if column not in ignored]
    if long := find_long(table, profiles, kept, format):
        values = read_long(table, long, format, remarks)
    else:
        values = read_wide(table, profiles, kept, format, remarks)
    rounds = len(next(iter(values.values())))
    unheard = sum(series.count(None) == rounds for series in values.values())
    if unheard == len(values):
        raise BadInput("every value is missing; check --missing and the choice of columns")
    if unheard:
        remarks.details.append(f"{counted(unheard, 'relay')} never heard")
    shape = (
        f"{counted(len(values), 'relay')} and {counted(rounds, 'round')}, "
        f"from a file with one row a {'reading' if long else 'round'}"
    )
    warnings = (*remarks.warnings, *find_suspects(values, wide=long is None))
    return Trace(values, rounds, remarks.reading(shape), warnings)
