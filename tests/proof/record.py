"""What happened in a schedule, as someone outside the roles would see it. Times are simulated."""

import math
from collections import Counter
from dataclasses import dataclass, field

from relaysplit.nodes import Win
from relaysplit.sink import Selection

# What a sensor can give in place of a number or None.
RAISED, TIMED_OUT = "raised", "timed out"


@dataclass(eq=False, kw_only=True)
class Life:
    """One role from its start to its stop."""

    started: float
    # The id that it uses on the wire.
    id: str = ""
    stopped: float = math.inf
    # Why it stopped: "killed", "refused", "ousted", "interrupted" while closing, "left" at the end
    # of the run, "quit" before that in good order, or "closed".
    fate: str = ""
    # From when to when it was frozen, or had a connection down.
    absences: list[tuple[float, float]] = field(default_factory=list)


@dataclass
class Told:
    """One call of `on_selected`."""

    name: str
    win: Win
    finished: bool = False


@dataclass(eq=False)
class ProcessLife(Life):
    names: list[str]
    until_end: bool
    # Whether it has these optional parts of the protocol.
    gives_accounts: bool
    knows_subjects: bool
    # What each relay's sensor gave, by the sink's id, the round and the relay's name.
    sensed: dict[tuple[str, int, str], float | str | None] = field(default_factory=dict)
    # The subject that it was asked about, by the same keys.
    subjects: dict[tuple[str, int, str], str | None] = field(default_factory=dict)
    # How often a sensor was called when it had already been read for every round.
    spare_calls: int = 0
    # From when to when each reading lasted, if it took any time.
    slow_readings: list[tuple[float, float]] = field(default_factory=list)
    told: list[Told] = field(default_factory=list)


@dataclass
class Asked:
    """One call of `select`. Without a `selection`, it was abandoned."""

    count: int
    about: str | None
    began: float
    ended: float = math.inf
    selection: Selection | None = None


@dataclass(eq=False)
class SinkLife(Life):
    asked: list[Asked] = field(default_factory=list)
    decisions: Counter = field(default_factory=Counter)
    # The latest selection that `on_amended` was given, by round.
    amended: dict[int, Selection] = field(default_factory=dict)
    # When the application called `end_run`, when that returned, and when it began to close.
    ending: float = math.inf
    ended: float = math.inf
    closing: float = math.inf
    # Whether a broadcast of the end has reached the broker, and had when `end_run` returned.
    end_left: bool = False
    end_had_left: bool = False
    # Each broadcast that it published, as (time, broadcast).
    sent: list = field(default_factory=list)
    # Each relay's message that reached it, as (time, process, name, message).
    received: list = field(default_factory=list)


@dataclass
class Record:
    processes: list[ProcessLife] = field(default_factory=list)
    sinks: list[SinkLife] = field(default_factory=list)
