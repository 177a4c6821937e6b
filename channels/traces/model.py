"""What a caller says about a trace file, and what it gets back."""

import math
from dataclasses import dataclass
from typing import Literal

from ...protocol.errors import BadInput


@dataclass(frozen=True)
class TraceFormat:
    """How to read a file. Each field is the command-line option of the same name.

    What is left at its default is worked out from the file.
    A column is given by its header or by its number, counted from 1.
    """

    missing: tuple[str, ...] = ()
    ignore_columns: tuple[str, ...] = ()
    keep_columns: tuple[str, ...] = ()
    relay_column: str | None = None
    value_column: str | None = None
    round_column: str | None = None
    time_column: str | None = None
    round_gap: float | None = None
    header: Literal["yes", "no"] | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: Literal["point", "comma"] | None = None
    columns: tuple[str, ...] = ()
    where: tuple[str, ...] = ()
    round_window: float | None = None
    round_by: Literal["repeat", "position"] | None = None
    name_case: Literal["keep", "ignore"] | None = None

    def __post_init__(self) -> None:
        if self.header not in (None, "yes", "no"):
            raise BadInput(f"--header must be yes or no, not {self.header!r}")
        if self.decimal not in (None, "point", "comma"):
            raise BadInput(f"--decimal must be point or comma, not {self.decimal!r}")
        if self.round_gap is not None:
            if not 0 <= self.round_gap < math.inf:
                raise BadInput(f"--round-gap must be 0 or more seconds, not {self.round_gap}")
            if self.round_column is not None:
                raise BadInput("give --round-column or --round-gap, not both")


@dataclass(frozen=True)
class Trace:
    """Each relay's value in each round, with None where it sits the round out.

    `reading` tells the user in words how the file was read.
    """

    values: dict[str, list[float | None]]
    rounds: int
    reading: str
    warnings: tuple[str, ...]
