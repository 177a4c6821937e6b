"""Recognises what a column holds, such as times or a counter, from the cells in it."""

from collections import Counter
from functools import cached_property
from itertools import islice, pairwise

from ..cells import Cells, Kind, any_number
from . import names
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
        """The commonest kind among the column's first distinct cells, ignoring missing ones."""
        found: Counter[Kind] = Counter()
        for cell in self.column.distinct():
            if (kind := self._kinds.kind(cell)) != "missing":
                found[kind] += 1
                if found.total() == 9:
                    break
        return max(found, key=lambda kind: (found[kind], kind == "number"), default="missing")

    @cached_property
    def steps(self) -> list[float]:
        """The increase from each row to the next, if the column counts upwards as a clock does.

        The list is empty unless the numbers start at 0 or more, never fall, and end higher.
        """
        values: list[float] = []
        for cell in self.column.lazily():
            value = any_number(cell)
            if value is None or not value >= (values[-1] if values else 0):
                return []
            values.append(value)
        return [b - a for a, b in pairwise(values)] if values[-1] > values[0] else []

    @property
    def restarts(self) -> bool:
        """Whether it rises and then starts again, as rounds do in a file sorted by relay."""
        cells = list(islice(self.column.lazily(), 100_000))
        again = cells.index(cells[0], 1) if cells.count(cells[0]) > 1 else 0
        if again < 3 or cells[again : again + 3] != cells[:3]:
            return False
        values = [any_number(cell) or 0 for cell in cells[:again]]
        return all(0 <= a < b for a, b in pairwise(values))

    @property
    def holds_times(self) -> bool:
        if self.kind == "time":
            return True
        first, *second = islice(self.column.lazily(), 2)
        return (any_number(first) or 0) >= _UNIX_2001 and (not second or bool(self.steps))

    def holds_a_number(self) -> bool:
        return any(self._kinds.kind(cell) == "number" for cell in self.column.distinct())
