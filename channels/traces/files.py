"""Several files as one table, with a further column that says which file each row is from."""

import re
from collections.abc import Sequence
from pathlib import Path

from ...protocol.errors import BadInput
from . import limits
from .column import Column
from .filling import read_table
from .header import NoRows
from .model import TraceFormat
from .remarks import Remarks, counted, listed
from .table import TextTable

_NOT_DATA = re.compile(r"\..*|.*\.md|(readme|licen[cs]e)(\.\w+)?", re.IGNORECASE)


def files_in(paths: Sequence[Path]) -> list[Path]:
    """The paths, with each folder replaced by its files. `gate-2` comes before `gate-10`."""
    files = []
    for path in paths:
        try:
            found = [path]
            if path.is_dir():
                found = [
                    f for f in path.iterdir() if f.is_file() and not _NOT_DATA.fullmatch(f.name)
                ]
        except OSError as error:
            raise BadInput(f"cannot read {path}: {error.strerror}") from None
        if not found:
            raise BadInput("the folder has no files of data")
        files += sorted(found, key=lambda f: (re.sub(r"\d+", lambda n: n[0].zfill(20), f.name), f))
    # Names must not depend on the folder from which the paths were given.
    return list(dict.fromkeys(file.parent.resolve() / file.name for file in files))


def read_tables(files: list[Path], format: TraceFormat, remarks: Remarks) -> TextTable:
    if len(files) == 1:
        return read_table(files[0], format, remarks)
    joined: TextTable | None = None
    source = Column(0, "file")
    remarks.layout.append(counted(len(files), "file"))
    for path, name in zip(files, _names(files), strict=True):
        own = Remarks()
        try:
            table = read_table(path, format, own)
            if joined:
                _append(joined, table, own)
        except NoRows as error:  # This is a log whose relay never took part.
            remarks.warnings.append(f"{path.name} was left out: {error}")
            continue
        except BadInput as error:
            raise BadInput(f"in {path.name}, {error}") from None
        joined = joined or table
        joined.files.append((path.name, table.columns[0].size))
        for at in range(0, table.columns[0].size, 10_000):
            source.extend([name] * min(10_000, table.columns[0].size - at))
        if source.size * len(joined.columns) > limits.MAX_CELLS:
            raise limits.too_many_cells()
        remarks.layout += [each for each in own.layout if each not in remarks.layout]
        remarks.details += [f"in {path.name}, {detail}" for detail in own.details]
        remarks.warnings += [f"in {path.name}, {warning}" for warning in own.warnings]
    if joined is None:
        raise BadInput("no file has rows of data")
    remarks.details[:] = [listed(remarks.details)] if remarks.details else []
    joined.add(source)
    joined.source = source
    return joined


def _names(files: list[Path]) -> list[str]:
    """Each file's name without its extension, or as much more as it takes to tell them apart."""
    stems = [Path(file.name.removesuffix(".gz")).stem for file in files]
    folders = [file.parent.parts for file in files]
    choices = [stems, [file.name for file in files]]
    for ends in choices[:]:
        for depth in range(1, max(map(len, folders)) + 1):
            pairs = zip(folders, ends, strict=True)
            choices.append([Path(*folder[-depth:], end).as_posix() for folder, end in pairs])
    return next(names for names in choices if len(set(names)) == len(files))


def _append(joined: TextTable, table: TextTable, remarks: Remarks) -> None:
    ours, theirs = ([column.name for column in each.columns] for each in (joined, table))
    columns, first = table.columns, joined.files[0][0]
    differ = f"the columns are {listed(theirs, 8)}, but {first} has {listed(ours, 8)}"
    if len(ours) != len(theirs):
        raise BadInput(f"{differ}; give files that have the same columns")
    if sorted(ours) == sorted(theirs) and len(set(ours)) == len(ours):
        columns = [columns[theirs.index(name)] for name in ours]
    elif ours != theirs:
        remarks.warnings.append(f"{differ}; they were matched by their order")
    for column, more in zip(joined.columns, columns, strict=True):
        column.runs += more.runs
        column.size += more.size
    joined.lines += table.lines
