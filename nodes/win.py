"""What a relay learns when it is selected."""

from typing import NamedTuple, Self


class _WinTuple(NamedTuple):
    round: int
    rank: int
    status: str


class Win(_WinTuple):
    """The relay was selected in `round`, as number `rank` from 1, and the round has `status`.

    Each sink numbers its rounds from 0, so it takes `sink`, the sink's id, to name a round. That
    is an attribute and no part of the tuple, which always unpacks into three values.
    """

    sink: str = ""

    def __new__(cls, round: int, rank: int, status: str, sink: str = "") -> Self:
        win = super().__new__(cls, round, rank, status)
        win.sink = sink
        return win
