"""The relays that have been heard, and the processes that answer for them.

One `done` speaks for all the relays of a process. So being heard, the round trip and answering last
belong to the process, while bursts, failures and wins belong to each relay.
"""

import math
from collections import Counter, deque
from dataclasses import dataclass, field
from statistics import median
from typing import Any, NamedTuple

from ...protocol.wire.uplink import Bye, Done, Hello, Uplink
from .recent import Recent

MOST_RELAYS = 10_000
# A round trip is the median of this many, and answering last is counted over this many slots.
ROUND_TRIPS, SLOTS = 15, 200
COUNTS = ("bursts", "late", "failed", "wins")
COLUMNS = ("name", "gone", "of", "heard", "round_trip", "last", *COUNTS)


@dataclass(slots=True, eq=False)
class SeenProcess:
    """`name` is that of one of its relays, and `answered` the latest sink and tick it answered."""

    name: str
    heard: float = -math.inf
    of: int = 1
    gone: bool = False
    answered: tuple[str, int] = ("", -1)
    round_trips: deque[float] = field(default_factory=lambda: deque(maxlen=ROUND_TRIPS))

    @property
    def round_trip_ms(self) -> float | None:
        return round(1e3 * median(self.round_trips), 2) if self.round_trips else None


class LastAnswer(NamedTuple):
    """Who finished a lockstep slot, how many seconds after it opened, and after all the others."""

    process: SeenProcess
    took: float
    alone: float


@dataclass(slots=True)
class SeenRelay:
    """It has no `process` while it is known only from a result."""

    process: SeenProcess | None = None
    counts: Counter[str] = field(default_factory=Counter)


class SeenFleet:
    """When it is full, it forgets the relay that has been silent for longest."""

    def __init__(self) -> None:
        self.relays: Recent[str, SeenRelay] = Recent(MOST_RELAYS)
        self.last_answers: deque[LastAnswer] = deque(maxlen=SLOTS)
        self._processes: Recent[str, SeenProcess] = Recent(MOST_RELAYS)

    def hear(self, name: str, message: Uplink, now: float) -> SeenProcess:
        process = self._processes.get(message.id) or SeenProcess(name)
        self._processes.put(message.id, process)
        process.heard, process.gone = now, isinstance(message, Bye)
        if isinstance(message, Done | Hello):
            process.of = message.of
        relay = self._relay(name)
        if not (process.gone and relay.process):  # A Will may come after its relay's restart.
            relay.process = process
        return process

    def count(self, name: str, what: str) -> None:
        self._relay(name).counts[what] += 1

    def start_afresh(self) -> None:
        """A new sink has begun. Relays that had left are no part of its run."""
        self.last_answers.clear()
        for name, relay in list(self.relays.items()):
            relay.counts.clear()
            if not relay.process or relay.process.gone:
                del self.relays[name]

    def present(self) -> Counter[SeenProcess]:
        """The processes that have not said `bye`, with how many of their relays are known."""
        return Counter(r.process for r in self.relays.values() if r.process and not r.process.gone)

    def lasts(self) -> Counter[SeenProcess]:
        """In how many of the latest lockstep slots each process was the last to answer."""
        return Counter(last.process for last in self.last_answers)

    def snapshot(self, now: float) -> dict[str, Any]:
        """`unnamed` counts the relays that a process answers for, but whose names have not come."""
        lasts, slots = self.lasts(), len(self.last_answers)
        shared: dict[SeenProcess | None, list[Any]] = {None: [False, 1, None, None, None]}
        rows = []
        for name, relay in self.relays.items():
            if (process := relay.process) and process not in shared:
                last = round(lasts[process] / slots, 3) if slots else None
                heard = round(now - process.heard, 1)
                shared[process] = [process.gone, process.of, heard, process.round_trip_ms, last]
            rows.append([name, *shared[process], *(relay.counts.get(what, 0) for what in COUNTS)])
        unnamed = sum(max(process.of - known, 0) for process, known in self.present().items())
        unnamed = max(unnamed - sum(not relay.process for relay in self.relays.values()), 0)
        return {"columns": COLUMNS, "rows": rows, "unnamed": unnamed, "most": MOST_RELAYS}

    def _relay(self, name: str) -> SeenRelay:
        return self.relays.put(name, self.relays.get(name) or SeenRelay())
