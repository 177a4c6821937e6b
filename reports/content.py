"""What a report is made of."""

from dataclasses import dataclass, field
from typing import Any

from matplotlib.figure import Figure


@dataclass(frozen=True)
class PageTable:
    headings: list[str]
    rows: list[list[str]]


@dataclass(frozen=True)
class Chart:
    """`name` names its files. `data` is all that `figure` plots, as the rows of a CSV file."""

    name: str
    title: str
    caption: str
    figure: Figure
    data: list[dict[str, Any]]
    table: PageTable | None = None


@dataclass
class Content:
    """`facts` are short and come first. `settings` is the text that reproduces the results."""

    title: str
    notes: str = ""
    facts: list[tuple[str, str]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    charts: list[Chart] = field(default_factory=list)
    settings: str = ""
    footer: str = ""
