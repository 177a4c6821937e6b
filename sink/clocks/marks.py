"""Making rounds suspect for the relays that may have missed them.

When a host with a thousand relays is lost, they all miss the same thousands of rounds. So gaps are
gathered for a moment, relays with the same gap are marked together, and each round is amended once.
"""

import math
from collections import defaultdict
from typing import NamedTuple, Self

from ...protocol.wire.account import Answer
from ..rounds import Round
from ..selection import name_relays
from ..state import SinkState

GATHER_SECONDS = 0.5
WHY = "a connection broke or stalled"

# A place in the order of a relay's answers: a tick and a round. All of a tick is (tick, inf).
Place = tuple[int, float]


class Gap(NamedTuple):
    """What comes after `since`, up to and with `until`, in the rounds that ended after `oldest`."""

    since: Place
    until: Place
    oldest: float = -math.inf
    # If it is one lost answer, the only round that it is about.
    only: int | None = None

    @classmethod
    def of(cls, answer: Answer) -> Self:
        return cls((answer[0] - 1, math.inf), answer, only=answer[1])

    def holds(self, round: Round, last_tick: int) -> bool:
        first, last = (round.attempt.first_tick, round.number), (last_tick, round.number)
        is_about = self.only in (None, round.number)
        return self.since < min(last, self.until) and first <= self.until and is_about


class Marks:
    def __init__(self, state: SinkState) -> None:
        self.pending: defaultdict[Gap, set[str]] = defaultdict(set)
        # Set when an open round has been missed. The clock must then run it again.
        self.open_round_missed = False
        self._state = state
        self._made_at = -math.inf

    def add(self, name: str, gap: Gap) -> None:
        state = self._state
        for round in state.rounds.open.values():
            self.open_round_missed |= gap.holds(round, state.ticks) and round.has(name)
        if next(state.rounds.ended_since(gap.since[0]), None) and gap.since < gap.until:
            # Relays that are lost within a second of each other then have the same gap.
            self.pending[gap._replace(oldest=max(gap.oldest, -1e18) // 1)].add(name)

    def make(self, now: float) -> None:
        """Mark the pending gaps, unless others were marked a moment ago."""
        if not self.pending or now < self._made_at + GATHER_SECONDS:
            return
        marked, missing = set[int](), set[str]()
        for gap, names in self.pending.items():
            if numbers := self._mark(gap, names):
                marked |= numbers
                missing |= names
        self.pending.clear()
        self._made_at = now if now < math.inf else self._made_at
        if marked:
            rounds, relays = f"{len(marked):,} round(s)", name_relays(missing)
            self._state.warn(f"{rounds} are suspect: {relays} may have missed them, as {WHY}")

    def _mark(self, gap: Gap, names: set[str]) -> set[int]:
        marked, members, among = set[int](), None, frozenset[str]()
        for round in self._state.rounds.ended_since(gap.since[0]):
            attempt = round.attempt
            if attempt.closed < gap.oldest:
                break
            if attempt.members is not members:
                members, among = attempt.members, frozenset(filter(round.has, names))
            if gap.holds(round, attempt.last_tick) and round.miss(among, WHY):
                self._state.changed(round)
                marked.add(round.number)
        return marked
