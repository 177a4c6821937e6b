"""A rectangular table whose columns can be named by the user."""

import re
import shlex
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from itertools import chain, islice
from operator import indexOf

import numpy as np
from numpy.typing import NDArray

from ...protocol.errors import BadInput
from ..cells import tidy
from .column import Column
from .remarks import Remarks, listed

_MOST_GLOBS = 100  # Each that is tried takes a look at every column.


@dataclass
class TextTable:
    columns: list[Column]
    delimiter: str
    lines: list[Sequence[int]] = field(default_factory=list)  # Each row's line, in batches.
    kept: NDArray[np.bool_] | None = None  # Which of those rows --where has left.
    # If several files were joined: each one's name and rows, and the column that tells them apart.
    files: list[tuple[str, int]] = field(default_factory=list)
    source: Column | None = None

    def row(self, index: int) -> str:
        """Where a row is in its file, for a message."""
        if self.kept is not None:
            index = int(np.flatnonzero(self.kept)[index])
        row = f"row {next(islice(chain.from_iterable(self.lines), index, None))}"
        for name, size in self.files:
            if (index := index - size) < 0:
                return f"{row} of {name}"
        return row

    def place(self, column: Column, cell: str) -> str:
        """Where a cell first occurs, for a message."""
        return f"{self.row(indexOf(column.cells(), cell))}, {column}"

    def names(self) -> str:
        return listed([column.name for column in self.columns], 12)

    def find_all(self, wanted: str, option: str) -> tuple[Column, ...]:
        """The columns in a list such as `sink,round`, unless one column has that whole name."""
        whole = any(c.name.casefold() == tidy(wanted).casefold() for c in self.columns)
        return tuple(self.find(name, option) for name in ([wanted] if whole else wanted.split(",")))

    def find(self, wanted: str, option: str) -> Column:
        """The one column with this header or, failing that, this number."""
        name = tidy(wanted)
        found = (
            [c for c in self.columns if c.header == name]
            or [c for c in self.columns if c.name.casefold() == name.casefold()]
            or [c for c in self.columns if str(c.number) == name]
        )
        if len(found) > 1:
            raise BadInput(f"{option} {wanted!r} fits {found[0]} and {found[1]}; give its number")
        if not found:
            raise BadInput(f"{option} {wanted!r} names no column; the columns are {self.names()}")
        return found[0]

    def matching(self, globs: Iterable[str], option: str, remarks: Remarks) -> set[Column]:
        """The columns whose names match a glob. A number that matches no name picks that column."""
        matched: set[Column] = set()
        for glob in filter(None, map(tidy, globs)):
            found = (
                [c for c in self.columns if c.name == glob]
                or [c for c in self.columns if fnmatchcase(c.name.casefold(), glob.casefold())]
                or [c for c in self.columns if str(c.number) == glob]
            )
            if not found:
                remarks.warnings.append(f"{option} {glob!r} matches no column")
            matched.update(found)
        return matched

    def globs(self, columns: list[Column]) -> str:
        """A short list that `matching` takes for just these columns, ready to paste."""
        words, wanted, left = [], set(columns), set(columns)
        folded = {column: column.name.casefold() for column in self.columns}
        for column in columns[:_MOST_GLOBS]:
            stem = re.match(r"[^\W\d_]+", column.name)
            end = re.search(r"[_ ][^\W_]+$", column.name)
            for glob in (stem and f"{stem[0]}*", end and f"*{end[0]}"):
                if glob and column in left:
                    found = {c for c in self.columns if fnmatchcase(folded[c], glob.casefold())}
                    if len(found & left) > 1 and found <= wanted:
                        words.append(glob)
                        left -= found
        return shlex.quote(",".join([*words, *(c.word for c in columns if c in left)]))
