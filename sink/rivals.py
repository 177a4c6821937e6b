"""Two sinks on one run: the older stays, and the newer stops."""

import math

from ..protocol.wire.broadcast import Broadcast, Claim

# A sink that is younger than this yields to one that has broadcast more often than it has.
YOUNG_SECONDS = 2.0
CLAIM_SECONDS = 0.5
REMEMBERED = 100


class Rivals:
    """A sink answers another's broadcast with a claim, which gives its own age.

    It cannot leave that to its ordinary broadcasts, since those may be minutes apart. Each sink
    gives the age that it had when it first heard the other. So both compare the same two numbers,
    and exactly one of them yields. Sinks that make no claims are judged by their ticks.
    """

    def __init__(self, id: str, now: float) -> None:
        # Whether this sink has been without the broker, so that its ticks do not show its age.
        self.fell_behind = False
        self._id = id
        self._started = now
        self._ages: dict[str, int] = {}
        self._claimed_at = -math.inf

    def knows(self, rival: str) -> bool:
        return rival in self._ages

    def must_yield(self, header: Broadcast, own_tick: int, now: float) -> bool:
        is_new, age = header.sink not in self._ages, now - self._started
        if is_new:
            self._ages[header.sink], self._claimed_at = round(1e3 * age), -math.inf
            if len(self._ages) > REMEMBERED:
                del self._ages[next(iter(self._ages))]
        if header.claim:
            older = (header.claim.age_ms, header.sink) > (self._ages[header.sink], self._id)
            return header.claim.rival == self._id and older
        return is_new and age < YOUNG_SECONDS and header.tick > own_tick and not self.fell_behind

    def claim(self, rival: str, now: float) -> Claim | None:
        """The claim to send to a rival that this sink does not yield to, unless one just went."""
        if now < self._claimed_at + CLAIM_SECONDS:
            return None
        self._claimed_at = now
        return Claim(rival, self._ages[rival])
