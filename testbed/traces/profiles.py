"""What a column's content says about it."""

from collections import Counter
from functools import cached_property
from itertools import pairwise

from . import names
from .cells import Cells, Kind, any_number
from .table import Column

_UNIX_2001 = 1e9


class Profile:
    def __init__(self, column: Column, kinds: Cells) -> None:
        self.column, self._kinds = column, kinds

    def named(self, *patterns: names.Pattern) -> bool:
        header = self.column.header
        return header is not None and any(names.says(pattern, header) for pattern in patterns)

    @cached_property
    def kind(self) -> Kind:
        """What most of its first distinct cells hold, apart from missing markers."""
        found: Counter[Kind] = Counter()
        for cell in dict.fromkeys(self.column.cells()):
            if (kind := self._kinds.kind(cell)) != "missing":
                found[kind] += 1
                if found.total() == 25:
                    break
        return max(found, key=lambda kind: (found[kind], kind == "number"), default="missing")

    @cached_property
    def steps(self) -> list[float]:
        """The steps from row to row if its numbers rise from 0 or more and never fall."""
        values: list[float] = []
        for cell in self.column.cells():
            value = any_number(cell)
            if value is None or not value >= (values[-1] if values else 0):
                return []
            values.append(value)
        return [b - a for a, b in pairwise(values)] if values[-1] > values[0] else []

    @property
    def holds_times(self) -> bool:
        if self.kind == "time":
            return True
        return bool(self.steps) and (any_number(self.column.cells()[0]) or 0) >= _UNIX_2001

    def holds_a_number(self) -> bool:
        return any(self._kinds.kind(cell) == "number" for cell in set(self.column.cells()))
