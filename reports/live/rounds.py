"""Rounds, pieced together from the broadcasts and bursts of one sink.

The wire does not say how many slots a round took. That is the last slot which was opened before
its result.
"""

from dataclasses import dataclass, field

from ...collector.handover import BACKLOG
from ...protocol.limits import MAX_PARALLEL
from ...protocol.wire.broadcast import Opening, Result
from ...protocol.wire.uplink import Burst
from .recent import Recent

# A sink may hold results back until they are stored, so many rounds can be waiting for theirs.
MOST_OPEN = BACKLOG + 2 * MAX_PARALLEL
# Of each round, so many slots are kept, and of each slot so many names.
MOST_SLOTS, MOST_NAMES = 40, 64


@dataclass(slots=True)
class SeenSlot:
    tick: int
    asked: tuple[str, ...] | None
    ends: tuple[str, str] | None
    bursts: int = 0
    names: list[str] = field(default_factory=list)


@dataclass(slots=True)
class SeenRound:
    """`last` is its latest round line, with only the first outcomes, and `length` is that line's
    slot. `slots` lacks those that were opened before the watcher came.
    """

    last: Opening
    length: int = 0
    reruns: int = 0
    slots: dict[int, SeenSlot] = field(default_factory=dict)


class OpenRounds:
    def __init__(self) -> None:
        self._rounds: Recent[int, SeenRound] = Recent(MOST_OPEN)

    def open(self, opening: Opening, tick: int) -> None:
        slot, round = opening.slot, self._rounds.get(opening.round)
        if slot > MOST_SLOTS:
            opening = opening._replace(outcomes=opening.outcomes[:MOST_SLOTS])
        if round is None:
            round = SeenRound(opening)
        elif slot <= round.length:
            round = SeenRound(opening, reruns=round.reruns + 1)
        round.last, round.length = opening, slot
        if slot <= MOST_SLOTS:
            ends = None if opening.rules else opening.ends
            round.slots[slot] = SeenSlot(tick, opening.asked, ends)
        self._rounds.put(opening.round, round)

    def burst(self, name: str, burst: Burst) -> None:
        round = self._rounds.get(burst.round)
        slot = round.slots.get(burst.slot) if round else None
        if slot and slot.tick == burst.tick:
            slot.bursts += 1
            if len(slot.names) < MOST_NAMES:
                slot.names.append(name)

    def close(self, result: Result) -> SeenRound | None:
        """The round that has ended, unless none of its slots was heard."""
        return self._rounds.pop(result.round, None)
