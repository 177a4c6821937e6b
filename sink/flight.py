"""A round from its opening until its result can be trusted."""

from dataclasses import dataclass, field
from typing import NamedTuple

from ..protocol.broadcast import Opening
from ..protocol.policies import Scheme
from ..protocol.search import Heard, Search
from .selection import Selection


class Request(NamedTuple):
    round: int
    select: int
    load: float
    reruns: int = 0


@dataclass(slots=True)
class Flight:
    request: Request
    search: Search
    members: tuple[str, ...]
    first_tick: int
    opened: float
    closed: float = 0.0
    bursts: list[int] = field(default_factory=list)
    slot_ms: list[float] = field(default_factory=list)
    counted: set[tuple[int, str]] = field(default_factory=set)
    late: int = 0
    doubt: str = ""

    def opening(self) -> Opening:
        search = self.search
        return Opening(self.request.round, search.outcomes, search.rules, search.asked)

    def close_slot(self, sent: Heard, scheme: Scheme, began: float, now: float) -> None:
        slot = len(self.bursts) + 1
        self.bursts.append(len(sent))
        self.slot_ms.append(round(1e3 * (now - began), 3))
        self.counted.update((slot, name) for name in sent)
        self.closed = now
        heard, noise = scheme.radio.hear(scheme.seed, self.request.round, slot, sent)
        self.search.close_slot({name: sent[name] for name in heard}, noise)

    def late_burst(self, name: str, slot: int) -> bool:
        """Count a burst that missed its slot. False for a copy of one that was counted."""
        if slot > len(self.bursts) or (slot, name) in self.counted:
            return False
        self.counted.add((slot, name))
        self.late += 1
        self.doubt = "a burst came late"
        return True

    def selection(self, epoch: float) -> Selection:
        search = self.search
        assert search.status
        return Selection(
            round=self.request.round,
            names=tuple(search.selected),
            status="suspect" if self.doubt else search.status,
            outcomes=search.outcomes,
            reason=self.doubt or search.reason,
            members=self.members,
            rules=search.rules,
            bursts=tuple(self.bursts),
            slot_ms=tuple(self.slot_ms),
            late=self.late,
            reruns=self.request.reruns,
            opened=epoch + self.opened,
            closed=epoch + self.closed,
        )
