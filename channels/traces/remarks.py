"""What the reader has to tell the user, gathered as it goes."""

import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field


@dataclass
class Remarks:
    layout: list[str] = field(default_factory=list)  # Encoding, delimiter, header.
    details: list[str] = field(default_factory=list)  # What was left out or counted as missing.
    warnings: list[str] = field(default_factory=list)

    def reading(self, shape: str) -> str:
        first = f"{shape} ({', '.join(self.layout)})."
        second = "; ".join(self.details)
        return f"{first} {second[0].upper()}{second[1:]}." if second else first


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: Sequence[str], most: int = 4) -> str:
    shown = ", ".join(items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def quoted(cell: str) -> str:
    return repr(cell if len(cell) <= 40 else f"{cell[:40]}...")


def folded(name: str) -> str:
    """The name whatever its case, and whichever way its accents and wide letters are encoded."""
    return unicodedata.normalize("NFKC", name).casefold()


def same_but_for_case(names: Iterable[str]) -> tuple[str, str] | None:
    """The first two names that differ only in case."""
    first: dict[str, str] = {}
    pairs = ((first.setdefault(folded(name), name), name) for name in names)
    return next(((earlier, name) for earlier, name in pairs if earlier != name), None)
